"""One CSV file as cells that know their line, and those cells as numbers."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, warn_user
from pp_facts.studies.scenarios.cells import to_numbers

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 20
_CUT_OFF = "If the file is cut off or damaged, export it again."
_WORDS = {"": np.nan, "nan": np.nan, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf, "true": 1.0, "false": 0.0}
# A line's geometry can be longer than the csv module's default of 131,072 characters.
_LONGEST_CELL = 1 << 26


def read_cells(name: str, text: str, is_header: Callable[[str], bool], skipped: int = 0) -> pd.DataFrame:
    """The cells as text under their headers, indexed by line.

    Titles may precede the header, which `is_header` recognises by its cells after the first `skipped`.
    """
    usual_limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        separator, start = _layout(text, is_header, skipped)
        rows = _rows(name, text, separator, start)
        header = next(rows, (0, []))[1]
        if not header:
            raise InputError(f"{name}, line 1: the file is empty. {_CUT_OFF}")
        body = {line: _fitted(name, line, row, len(header)) for line, row in rows if row != header}
    finally:
        csv.field_size_limit(usual_limit)
    if body and not text.endswith("\n"):
        warn_user(f"{name}, line {max(body)}, has no line end, though PyPSA writes one. {_CUT_OFF}")
    cells = np.array(list(body.values()), object).reshape(len(body), len(header))
    if header[0] and header.count("") == 1 and _counts_rows(cells[:, header.index("")]):
        cells = np.roll(cells, -header.index(""), axis=1)
        header = np.roll(header, -header.index("")).tolist()
    is_used = np.array([position == 0 or bool(word) for position, word in enumerate(header)])
    if (stray := (cells[:, ~is_used] != "").any(axis=1)).any():
        raise InputError(f"{name}, line {list(body)[stray.argmax()]}: a value has no header. Give its column one.")
    return pd.DataFrame(cells[:, is_used], list(body), np.array(header, object)[is_used])


def _counts_rows(column: np.ndarray) -> bool:
    """Whether it is the index that pandas writes, which has no header and belongs in front."""
    return set(column) == set(map(str, range(len(column))))


def _layout(text: str, is_header: Callable[[str], bool], skipped: int) -> tuple[str, int]:
    """The separator and the line that give the most known headers. Without any, the first line counts."""
    best = (0, ",", 0)
    for number, line in enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            known = sum(is_header(cell.strip()) for cell in cells[skipped:])
            if known > best[0]:
                best = (known, separator, number)
    return best[1:]


def _rows(name: str, text: str, separator: str, start: int) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text)
    for _ in range(start):
        next(lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = start + 1
    for row in reader:
        end = start + reader.line_num
        if end > line and text.count('"') % 2:
            raise InputError(f"{name}, line {line}: a quote is not closed. {_CUT_OFF}")
        cells = [cell.strip() for cell in row]
        is_comment = bool(cells) and cells[0].startswith(("#", "```")) and not any(cells[1:])
        if any(cells) and not is_comment:
            yield line, cells
        line = end + 1


def _fitted(name: str, line: int, row: list[str], width: int) -> list[str]:
    if len(row) < width or any(row[width:]):
        raise InputError(f"{name}, line {line}: it has {len(row)} values, and the header has {width}. {_CUT_OFF}")
    return row[:width]


def as_numbers(name: str, cells: pd.DataFrame) -> pd.DataFrame:
    """True is 1, and an empty cell is NaN."""
    text = cells.to_numpy()
    try:
        numbers = np.select([text == "", text == "True", text == "False"], [np.nan, 1.0, 0.0], text).astype(float)
    except ValueError:
        return _typed_numbers(name, cells)
    return pd.DataFrame(numbers, cells.index, cells.columns)


def _typed_numbers(name: str, cells: pd.DataFrame) -> pd.DataFrame:
    """Numbers as a spreadsheet writes them, by the rules for scenario files."""
    cells = cells.map(lambda cell: unicodedata.normalize("NFKC", cell))
    words = cells.map(str.lower)
    is_word = words.isin(list(_WORDS))
    shares = [column for column in cells if re.search(r"_pu\b|efficiency", f"{name} {column}")]
    try:
        numbers = pd.DataFrame(_parsed(cells.mask(is_word, "0"), shares), cells.index)
    except InputError as error:
        if len(cells) > 1 and (~is_word.iloc[0]).any() and not re.search(r"\d", "".join(cells.iloc[0])):
            where = f"{name}, line {cells.index[0]}"
            raise InputError(
                f"{where}: it has no number. If it is a row of units, remove it, and use PyPSA's."
            ) from None
        fault = str(error).split(". ")[0].replace("Scenario column", "column").replace("row ", "line ")
        fault = fault.replace("The scenarios", "its cells").replace("In the scenarios, ", "")
        raise InputError(f"{name}: {fault}. Write plain numbers with a decimal point.") from None
    return numbers.mask(is_word, words.map(lambda word: _WORDS.get(word, np.nan)))


def _parsed(cells: pd.DataFrame, shares: list[str]) -> dict[str, np.ndarray]:
    try:
        return to_numbers(cells, shares, None, ".")
    except InputError:
        # A spreadsheet leaves some columns as text, with their points. Each must then prove its own decimal mark.
        return {column: to_numbers(cells[[column]], shares, None, None)[column] for column in cells}
