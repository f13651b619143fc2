"""Reads the literal assignments and unit conversions of a MATLAB case file. Nothing in the file is ever run."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pp_facts.errors import InputError
from pp_facts.networks.matpower.conversions import Conversions, is_per_phase, per_phase_numbers

# Stands for a line end that "..." has cancelled: white space to a row, but still counted as a line.
_JOINED = "\v"
_STRING = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_CODE = re.compile(rf"""(?:[^%#'".]+|\.(?!\.\.)|(?<![\w\])}}])(?:{_STRING})|['"])*""")
_TOKEN = re.compile(rf"(?<![\w\])}}])(?:{_STRING})|[\[\]{{}}();,\n]")
_BRACKET = re.compile(rf"(?<![\w\])}}])(?:{_STRING})|[\[\]{{}}()]")
_CELL = re.compile(rf"{_STRING}|[;\n]|[^\s,;]+")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*=(?!=)\s*(.*)", re.DOTALL)
_HEADER = re.compile(r"function\b\s*(?:\[?\s*(\w+)\s*\]?\s*=)?")
_HARMLESS = re.compile(r"define_constants|\[[\w\s,~]*\]\s*=\s*idx_\w+|clc|clear( all)?")
_SWITCHED_BLOCK = re.compile(r"if\s+(\w+)")
_CONTROL_FLOW = re.compile(r"(if|elseif|else|for|parfor|while|switch|try)\b")
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def parse(text: str) -> dict[str, Any]:
    """The case's fields by name: matrices and numbers as 2-D arrays, cells as lists of first entries."""
    code = _without_comments(text)
    if is_per_phase(code):
        code = per_phase_numbers(code)
    fields: dict[str, Any] = {}
    struct = "mpc"
    conversions = Conversions(struct, fields)
    statements = _statements(code)
    for position, (line, statement) in enumerate(statements):
        header = _HEADER.match(statement)
        switch = _SWITCHED_BLOCK.fullmatch(statement)
        if header and position == 0:
            struct = header[1] or ("" if "=" in statement else struct)
            conversions = Conversions(struct, fields)
        elif statement in ("return", "end", "endfunction"):
            break
        elif switch and conversions.is_false(switch[1]):
            _skip_block(statements)
        elif not _HARMLESS.fullmatch(statement) and not conversions.apply(statement):
            _assign(fields, struct, statement, line, conversions)
    return fields


def _skip_block(statements: Iterator[tuple[int, str]]) -> None:
    """Pass over a block that the file itself has switched off. One with further branches is refused."""
    for line, statement in statements:
        if statement in ("end", "endif"):
            return
        if _CONTROL_FLOW.match(statement):
            raise _code_error(statement, line)


def _assign(fields: dict[str, Any], struct: str, statement: str, line: int, conversions: Conversions) -> None:
    match = _ASSIGNMENT.fullmatch(statement)
    if match is None:
        raise _code_error(statement, line)
    target, source = match.groups()
    if target == struct:
        if not re.fullmatch(r"struct(\(\s*\))?|\[\s*\]", source):
            raise _code_error(statement, line)
        fields.clear()
    elif target.startswith(f"{struct}.") or (not struct and target in _VERSION_1):
        value = _literal(source, target, line + _count_lines(statement[: match.start(2)]))
        if value is None:
            raise _code_error(statement, line)
        fields[target.removeprefix(f"{struct}.")] = value
    else:
        # Any other variable reaches the tables only through a known conversion, or through code that is refused.
        conversions.define(target, source)


def _code_error(statement: str, line: int) -> InputError:
    shown = " ".join(statement[:200].split())[:70]
    return InputError(
        f"line {line} is code, not data: `{shown}`. It may alter the case, and files are never run. "
        "In MATLAB or Octave, savecase('plain.m', loadcase('this file')) writes the finished tables."
    )


def _without_comments(text: str) -> str:
    lines: list[str] = []
    depth = 0
    for line in text.replace(_JOINED, " ").split("\n"):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        if depth or mark.startswith(("%", "#")):
            depth -= depth > 0 and mark in ("%}", "#}")
            # A comment on a line of its own does not end a continued row.
            lines.append(_JOINED if lines and lines[-1].endswith(_JOINED) else "\n")
        elif "%" in line or "#" in line or "..." in line:
            end = _CODE.match(line).end()  # type: ignore[union-attr]
            lines.append(line[:end] + (_JOINED if line.startswith("...", end) else "\n"))
        else:
            lines.append(line + "\n")
    return "".join(lines)


def _count_lines(text: str) -> int:
    return text.count("\n") + text.count(_JOINED)


def _statements(code: str) -> Iterator[tuple[int, str]]:
    """Each statement with the number of its first line."""
    start = position = depth = 0
    line = 1
    while token := (_BRACKET if depth else _TOKEN).search(code, position):
        position = token.end()
        depth += (token[0] in "[{(") - (token[0] in "]})")
        if depth < 0:
            line += _count_lines(code[start:position])
            raise InputError(f"line {line} closes a bracket that was never opened.")
        if token[0] in ";,\n":
            if statement := code[start : token.start()].strip():
                yield line, statement
            line += _count_lines(code[start:position])
            start = position
    if depth:
        raise InputError(f"the bracket opened on line {line} is never closed. Is the file cut short?")
    if statement := code[start:].strip():
        yield line, statement


def _literal(source: str, name: str, line: int) -> Any:
    """The value of a literal, or None if the source is an expression."""
    if re.fullmatch(_STRING, source):
        return _unquoted(source)
    if source.startswith("{") and source.endswith(("}", "}'")):
        return _cell(source[1 : source.rindex("}")])
    if source.startswith("[") and source.endswith("]"):
        return _matrix(source[1:-1], name, line)
    number = _number(source)
    return None if number is None else np.array([[number]])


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
    try:
        return float(word.lower().replace("d", "e"))  # MATLAB also takes 1d3 for 1e3
    except ValueError:
        return None


def _matrix(body: str, name: str, line: int) -> np.ndarray:
    rows: list[list[Any]] = []
    lines = []
    for text in body.replace(",", " ").split("\n"):
        for words in filter(None, map(str.split, text.split(";"))):
            try:
                rows.append(list(map(float, words)))
            except ValueError:
                rows.append(list(map(_number, words)))
                if None in rows[-1]:
                    raise InputError(
                        f"line {line}: `{words[rows[-1].index(None)]}` in {name} is not a number. "
                        "Expressions are not evaluated: write the value."
                    ) from None
            lines.append(line)
        line += 1 + text.count(_JOINED)
    if not rows:
        return np.empty((0, 0))
    widths = np.array([len(row) for row in rows])
    usual = np.bincount(widths).argmax()
    if (widths == usual).all():
        return np.array(rows)
    if name.endswith("cost"):
        # Each cost row states its own length, so a short one is unambiguous.
        return np.array([row + [np.nan] * (widths.max() - len(row)) for row in rows])
    odd = int(np.argmax(widths != usual))
    raise InputError(
        f"line {lines[odd]}: this row of {name} has {widths[odd]} values and most have {usual}. "
        "Look for a missing value or a decimal comma."
    )
