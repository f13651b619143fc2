"""Numbers as people type them. What could mean two things is refused, never guessed."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.studies.scenarios.columns import is_status

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "none", "null", "<na>"}
_TRUE = re.compile(r"true|yes|1([.,]0*)?")
_FALSE = re.compile(r"false|no|0([.,]0*)?")
_GROUPING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def is_blank(cell: object) -> bool:
    """Whether a cell holds nothing at all."""
    return not cell.strip() if isinstance(cell, str) else bool(pd.isna(cell))


def to_numbers(
    frame: pd.DataFrame, ratios: Collection[str], decimal: str | None, usual: str | None
) -> dict[str, np.ndarray]:
    """Every column as finite floats, with 1 and 0 for in and out of service.

    The columns in `ratios` may hold percentages. Without `decimal` the mark is inferred from the
    whole table; `usual` is the mark to assume if the cells use no other and prove nothing.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    frame = frame.assign(**{name: _statuses(name, frame[name]) for name in filter(is_status, frame)})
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


def _statuses(name: str, column: pd.Series) -> np.ndarray:
    """A missing one is NaN."""
    codes, distinct = pd.factorize(column)
    words = [_tidy(str(cell).lower()) for cell in distinct]
    for code, word in enumerate(words):
        if word is not None and not (_TRUE.fullmatch(str(word)) or _FALSE.fullmatch(str(word))):
            raise InputError(
                f"Scenario column '{name}', row {listed(column.index[codes == code])}: '{distinct[code]}' says "
                "neither in nor out of service. Write TRUE or FALSE, yes or no, or 1 or 0."
            )
    numbers = [np.nan if word is None else float(bool(_TRUE.fullmatch(str(word)))) for word in words]
    return np.array([*numbers, np.nan])[codes]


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
