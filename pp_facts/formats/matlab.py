"""Splits MATLAB text into statements, and reads its literals. Nothing is ever run or evaluated."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pp_facts.errors import InputError

# Stands for a line end that "..." has cancelled: white space to a row, but still counted as a line.
_JOINED = "\v"
_STRING = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_CODE = re.compile(rf"""(?:[^%#'".]+|\.(?!\.\.)|(?<![\w\])}}])(?:{_STRING})|['"])*""")
_TOKEN = re.compile(rf"(?<![\w\])}}])(?:{_STRING})|[\[\]{{}}();,\n]")
_BRACKET = re.compile(rf"(?<![\w\])}}])(?:{_STRING})|[\[\]{{}}()]")
_CELL = re.compile(rf"{_STRING}|[;\n]|[^\s,;]+")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*=(?!=)\s*(.*)", re.DOTALL)
_HARMLESS = re.compile(r"define_constants|\[[\w\s,~]*\]\s*=\s*idx_\w+|clc|clear( all)?")
_PAIRS = {"[": "]", "{": "}", "(": ")"}
HEADER = re.compile(r"function\b\s*(?:\[?\s*(\w+)\s*\]?\s*=)?")
ENDINGS = ("return", "end", "endfunction")


class Assignment(NamedTuple):
    """`target = source`, with the line on which the source starts."""

    target: str
    source: str
    line: int


class Matrix(NamedTuple):
    """Numbers, and the line of each row."""

    values: np.ndarray
    lines: list[int]


def without_comments(text: str) -> str:
    """Every line keeps its number."""
    lines: list[str] = []
    open_blocks: list[int] = []
    for number, line in enumerate(text.replace(_JOINED, " ").split("\n"), 1):
        mark = line.strip()
        if mark in ("%{", "#{"):
            open_blocks.append(number)
        if open_blocks or mark.startswith(("%", "#")):
            if open_blocks and mark in ("%}", "#}"):
                open_blocks.pop()
            # A comment on a line of its own does not end a continued row.
            lines.append(_JOINED if lines and lines[-1].endswith(_JOINED) else "\n")
        elif "%" in line or "#" in line or "..." in line:
            end = _CODE.match(line).end()  # type: ignore[union-attr]
            lines.append(line[:end] + (_JOINED if line.startswith("...", end) else "\n"))
        else:
            lines.append(line + "\n")
    if open_blocks:
        raise InputError(f"the comment opened on line {open_blocks[0]} is never closed. Is the file cut short?")
    return "".join(lines)


def last_line(text: str) -> int:
    return text.rstrip().count("\n") + 1


def _count_lines(text: str) -> int:
    return text.count("\n") + text.count(_JOINED)


def statements(code: str) -> Iterator[tuple[int, str]]:
    """Each statement of code without comments, with the number of its first line."""
    start = position = 0
    line = 1
    awaited: list[str] = []
    while token := (_BRACKET if awaited else _TOKEN).search(code, position):
        position = token.end()
        mark = token[0]
        if mark in _PAIRS:
            awaited.append(_PAIRS[mark])
        elif mark in _PAIRS.values():
            if not awaited or awaited.pop() != mark:
                line += _count_lines(code[start:position])
                raise InputError(f"line {line} closes a bracket that was never opened.")
        elif mark in (";", ",", "\n"):
            if statement := code[start : token.start()].strip():
                yield line, statement
            line += _count_lines(code[start:position])
            start = position
    if awaited:
        end = line + _count_lines(code[start:].rstrip())
        raise InputError(f"the bracket opened on line {line} is never closed. Is the file cut short at line {end}?")
    if statement := code[start:].strip():
        yield line, statement


def is_harmless(statement: str) -> bool:
    """Whether it only names MATPOWER's columns, or clears the workspace."""
    return bool(_HARMLESS.fullmatch(statement))


def assignment(statement: str, line: int) -> Assignment | None:
    match = _ASSIGNMENT.fullmatch(statement)
    return match and Assignment(match[1], match[2], line + _count_lines(statement[: match.start(2)]))


def code_error(statement: str, line: int, remedy: str) -> InputError:
    shown = " ".join(statement[:200].split())[:70]
    return InputError(
        f"line {line} is code, not data: `{shown}`. It may alter the data, and files are never run. {remedy}"
    )


def read_words(source: str) -> str | list[str] | None:
    """A string, or a cell as the list of its first entries. None if the source is neither."""
    if re.fullmatch(_STRING, source):
        return _unquoted(source)
    if source.startswith("{") and source.endswith(("}", "}'")):
        return _cell(source[1 : source.rindex("}")])
    return None


def _unquoted(word: str) -> str:
    quote = word[0]
    return word[1:-1].replace(2 * quote, quote).strip() if quote in "'\"" else word


def _cell(body: str) -> list[str]:
    rows: list[list[str]] = [[]]
    for word in _CELL.findall(body):
        if word in (";", "\n"):
            rows.append([])
        else:
            rows[-1].append(_unquoted(word))
    rows = [row for row in rows if row]
    return rows[0] if len(rows) == 1 else [row[0] for row in rows]


def _number(word: str) -> float | None:
    if "_" in word:  # Python would read 1_0 as 10
        return None
    try:
        return float(word.lower().replace("d", "e"))  # MATLAB also takes 1d3 for 1e3
    except ValueError:
        return None


def read_matrix(given: Assignment, names: Mapping[str, float] | None = None, ragged: bool = False) -> Matrix | None:
    """A matrix or a single number. None if the source is neither.

    `names` are the words that stand for numbers. If it may be `ragged`, short rows are filled with NaN.
    """
    source = given.source
    if not (source.startswith("[") and source.endswith("]")):
        number = _number(source)
        return None if number is None else Matrix(np.array([[number]]), [given.line])
    rows = []
    lines = []
    line = given.line
    for text in source[1:-1].replace(",", " ").split("\n"):
        for words in filter(None, map(str.split, text.split(";"))):
            rows.append(_row(words, names or {}, given.target, line))
            lines.append(line)
        line += 1 + text.count(_JOINED)
    if not rows:
        return Matrix(np.empty((0, 0)), lines)
    widths = np.array([len(row) for row in rows])
    usual = np.bincount(widths).argmax()
    if (widths == usual).all():
        return Matrix(np.array(rows), lines)
    if ragged:
        widest = widths.max()
        return Matrix(np.array([row + [np.nan] * (widest - len(row)) for row in rows]), lines)
    odd = int(np.argmax(widths != usual))
    raise InputError(
        f"line {lines[odd]}: this row of {given.target} has {widths[odd]} values and most have {usual}. "
        "Look for a missing value or a decimal comma."
    )


def _row(words: list[str], names: Mapping[str, float], target: str, line: int) -> list[float]:
    row = []
    for word in words:
        number = names[word] if word in names else _number(word)
        if number is None:
            fault = "is not a number, nor a name that is read" if names else "is not a number"
            raise InputError(
                f"line {line}: `{word[:70]}` in {target} {fault}. Expressions are not evaluated: write the value."
            )
        row.append(number)
    return row
