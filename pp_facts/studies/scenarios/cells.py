"""Numbers and dates as people type them. What could mean two things is refused, never guessed."""

import re
import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "none", "null", "<na>"}
_GROUPING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_YEAR_LAST = re.compile(r"(\d{1,2})([./-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)")


def is_blank(cell: object) -> bool:
    """Whether a cell holds nothing at all."""
    return not cell.strip() if isinstance(cell, str) else bool(pd.isna(cell))


def to_numbers(
    frame: pd.DataFrame, ratios: Collection[str], decimal: str | None, usual: str | None
) -> dict[str, np.ndarray]:
    """Every column as finite floats.

    The columns in `ratios` may hold percentages. Without `decimal` the mark is inferred from the
    whole table; `usual` is the mark to assume if the cells use no other and prove nothing.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    typed = {name: column.map(_tidy) for name, column in frame.items() if column.dtype.kind not in "iuf"}
    mark = decimal or _decimal_mark(typed, usual)
    numbers = {}
    for name, column in frame.items():
        cells = typed.get(name, column)
        if (missing := cells.isna()).any():
            raise InputError(
                f"Scenario column '{name}' has no value in row {listed(frame.index[missing])}. "
                "Fill it in or remove the row."
            )
        if name in typed:
            cells = cells.map(lambda cell, percent=name in ratios: _number(cell, mark, percent))
        numbers[name] = cells.to_numpy(float, copy=True)
        if (bad := ~np.isfinite(numbers[name])).any():
            raise InputError(
                f"Scenario column '{name}', row {listed(frame.index[bad])}: '{column[bad].iloc[0]}' is "
                f"not a finite number with the decimal mark '{mark}'. Write plain numbers, without units."
            )
    return numbers


def _tidy(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = _GROUPING.sub("", cell.strip().lstrip("'").replace("−", "-"))
    return None if text.lower() in _MISSING else text


def _number(cell: object, mark: str, percent: bool) -> float:
    if not isinstance(cell, str):
        return float(cell) if pd.api.types.is_number(cell) and not pd.api.types.is_bool(cell) else np.nan  # type: ignore[arg-type]
    if percent and cell.endswith("%"):
        return _number(cell[:-1].strip(), mark, False) / 100
    if not _NUMBER[mark].fullmatch(cell):
        return np.nan
    return float(cell.replace("," if mark == "." else ".", "").replace(",", "."))


def _decimal_mark(typed: dict[str, pd.Series], usual: str | None) -> str:
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for name, column in typed.items():
        for row, cell in column.drop_duplicates().items():
            text = cell.rstrip("% \xa0") if isinstance(cell, str) else ""
            fits = [mark for mark in ".," if _NUMBER[mark].fullmatch(text)]
            if len(fits) == 1:
                proofs.setdefault(fits[0], f"'{cell}' (column '{name}', row {row})")
            elif _EITHER.fullmatch(text):
                doubts.setdefault(text[-4], f"'{cell}' (column '{name}', row {row})")
    if len(proofs) == 2:
        raise InputError(f"The scenarios mix decimal marks: {proofs['.']} and {proofs[',']}. Use one throughout.")
    if proofs:
        return next(iter(proofs))
    doubts.pop(usual or "", None)
    if doubts:
        raise InputError(
            f"In the scenarios, {next(iter(doubts.values()))} may have a decimal mark or a thousands "
            "separator. Settle it with decimal='.' or decimal=',' in Scenarios.read."
        )
    return usual or "."


def to_times(column: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """The column as local clock times, or None if it holds mere labels such as 1, 2 or 08:00."""
    text = column.astype(str).str.strip()
    dated = text.str.contains(r"\d[./-]\s?\d{1,2}[./-]\s?\d|[A-Za-z]{3}.*\d{4}|\d-[A-Za-z]{3}-\d")
    if not dated.any():
        return None
    parts = text.str.extract(rf"^{_YEAR_LAST.pattern}(.*)").dropna()
    if len(parts):
        first = parts[0].astype(int)
        second = parts[2].astype(int)
        if dayfirst is None:
            dayfirst = _day_comes_first(first, second, parts[1], text[parts.index])
        day, month = (parts[0], parts[2]) if dayfirst else (parts[2], parts[0])
        year = parts[3].where(parts[3].str.len() == 4, "20" + parts[3])
        text[parts.index] = year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[4]
    # A name shows the clock time as written, whatever its zone.
    text = text.str.replace(r"(:\d\d(?:\.\d+)?)\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$", r"\1", regex=True)
    midnight = text.str.contains(r"[ T]24:00(?::00)?$")
    text = text.str.replace(r"[ T]24:00(?::00)?$", " 00:00", regex=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        times = pd.to_datetime(text, format="mixed", errors="coerce")
    # The parser would swap day and month rather than fail on a month above 12.
    bad = times.isna() | ~dated | text.str.match(r"\d{4}-(?:1[3-9]|[2-9]\d)-")
    if bad.any():
        raise InputError(
            f"Scenario row {listed(column.index[bad])}: '{column[bad].iloc[0]}' is not a date. "
            "Write dates as 2030-01-31 18:00, or call the column 'name'."
        )
    return times + pd.to_timedelta(midnight.astype(int), unit="D")


def _day_comes_first(first: pd.Series, second: pd.Series, separator: pd.Series, text: pd.Series) -> bool:
    if (first > 12).any() or (second > 12).any():
        return bool((first > 12).any())
    if (separator == ".").all() or (first == second).all():  # dots are never written month first
        return True
    row = (first != second).idxmax()
    raise InputError(
        f"Scenario row {row}: the date '{text[row]}' may start with the day or with the month. "
        "Settle it with dayfirst=True or dayfirst=False in Scenarios.read."
    )
