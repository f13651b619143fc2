"""Finds the scenario table in a CSV file or an Excel workbook."""

import csv
import io
import os
import zipfile
from typing import Any

import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.studies.scenarios.cells import is_blank
from pp_facts.studies.scenarios.columns import is_known
from pp_facts.text import read_bytes, read_text

# A file of one column fits them all. The comma is late, so that its decimal commas stay whole.
_SEPARATORS = ";\t|, "
_HEADER_WITHIN = 50
_NO_HEADER = "No header row was found. It needs columns such as name, hours, load_scale, wind_scale or load.3.p_mw."

_Rows = dict[int, list[Any]]


def read_cells(
    path: str | os.PathLike[str], sheet: str | int | None, sep: str | None, encoding: str | None
) -> tuple[pd.DataFrame, str | None]:
    """The raw cells under their headers, indexed by row number, and the file's usual decimal mark."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or password-protected workbook. Save it as plain .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        if sep or encoding:
            raise InputError("sep and encoding apply to CSV files, and this is a workbook. Leave them out.")
        return _frame(_sheet_rows(data, sheet)), None
    if sheet is not None:
        raise InputError("sheet applies to Excel workbooks, and this is a text file. Leave it out.")
    if sep is not None and len(sep) != 1:
        raise InputError(f"sep must be one character, not {sep!r}.")
    text = read_text(path, encoding)
    head = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    sep = sep or max(_SEPARATORS, key=lambda mark: _header(_csv_rows(head, mark))[1])
    frame = _frame(_csv_rows(text, sep))
    return frame, "." if sep == "," or frame.shape[1] == 1 else None


def _csv_rows(text: str, sep: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True)
    try:
        return {reader.line_num: row for row in reader}  # noqa: B035 (it advances)
    except csv.Error as error:
        raise InputError(f"Row {reader.line_num} is not CSV ({error}). Look for an unclosed quote.") from None


def _sheet_rows(data: bytes, sheet: str | int | None) -> _Rows:
    try:
        import openpyxl
    except ImportError:
        raise InputError("Reading Excel needs openpyxl: pip install 'pp_facts[excel]'.") from None
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError):
        raise InputError("This is not a readable workbook. Save it as .xlsx or CSV.") from None
    sheets = {
        page.title: {number: list(row) for number, row in enumerate(page.iter_rows(values_only=True), 1)}
        for page in book.worksheets
    }
    if sheet is not None:
        by_position: dict[str | int, _Rows] = dict(enumerate(sheets.values()))
        if (rows := sheets.get(sheet, by_position.get(sheet))) is None:
            raise InputError(f"There is no sheet {sheet!r}. The workbook has {listed(sheets)}.")
        return rows
    found = [name for name, rows in sheets.items() if _header(rows)[1]]
    if len(found) > 1:
        raise InputError(f"The sheets {listed(found)} all look like scenarios. Choose one with sheet=.")
    return sheets[found[0]] if found else {}


def _header(rows: _Rows) -> tuple[int, int]:
    """The number of the early row with the most known headers, and how many it has."""
    counts = {number: sum(map(is_known, row)) for number, row in rows.items() if number <= _HEADER_WITHIN}
    return max(counts.items(), key=lambda item: item[1], default=(0, 0))


def _frame(rows: _Rows) -> pd.DataFrame:
    start, known = _header(rows)
    if not known:
        raise InputError(_NO_HEADER)
    header = rows[start]
    body = {
        number: row
        for number, row in rows.items()
        if number > start and row != header and not all(map(is_blank, row)) and not _is_comment(row)
    }
    if long := [number for number, row in body.items() if not all(map(is_blank, row[len(header) :]))]:
        raise InputError(
            f"Row {listed(long)} has more values than the header has columns. "
            "If commas both separate values and mark decimals, save the file with semicolons."
        )
    cells = [(row + [None] * len(header))[: len(header)] for row in body.values()]
    return pd.DataFrame(cells, index=list(body), columns=header, dtype=object)


def _is_comment(row: list[Any]) -> bool:
    """A row that starts with "# ", or with "#" and holds nothing else. "#1" may be a state's name."""
    first = str(row[0]).lstrip()
    return first.startswith("# ") or (first[:2] != "#N" and first[:1] == "#" and len(row) == 1)
