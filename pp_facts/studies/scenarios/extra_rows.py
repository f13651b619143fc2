"""The rows of a sheet that are no states: units under the header, and totals or averages at an end."""

import re
import warnings

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.studies.scenarios.cells import is_blank
from pp_facts.studies.scenarios.columns import WEIGHTS, is_factor, is_status

_RATIOS = {"": 1.0, "pu": 1.0, "%": 0.01}
# By the end of a column's name: the units that it may come in, and their sizes.
_UNITS = {
    "_per_mw2": {},
    "_per_mw": {},
    "_eur": {},
    "_mw": {"": 1.0, "w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3},
    "_mvar": {"": 1.0, "var": 1e-6, "kvar": 1e-3, "mvar": 1.0},
    "_ka": {"": 1.0, "a": 1e-3, "ka": 1.0},
    "_pu": _RATIOS,
    "scale": _RATIOS,
    "scaling": _RATIOS,
    "_percent": {"": 1.0, "%": 1.0},
    "_nminus1": {"": 1.0, "%": 1.0},
}
_KNOWN_UNITS = {"h", *(unit for units in _UNITS.values() for unit in units)} - {""}
_PER_KILOWATT = re.compile(r"/k|ct")
# A sheet may end on a total, an average, a highest and a lowest value.
_MOST_SUMMARY_ROWS = 4
# Among fewer states, one may well be the mean or the sum of the others.
_MANY_STATES = 6


def without_unit_row(frame: pd.DataFrame, labels: list[str]) -> tuple[pd.DataFrame, dict[str, float]]:
    """And the factor that turns each column into its own unit, where that is not one."""
    first = frame.drop(columns=labels).iloc[0]
    if len(frame) < 2 or not all(isinstance(cell, str) or is_blank(cell) for cell in first):
        return frame, {}
    units = {name: _bare(cell) for name, cell in first.items()}
    if any(re.match(r"[+-]?[.,]?\d", unit) for unit in units.values()):
        return frame, {}
    names_a_unit = any(unit in _KNOWN_UNITS or ("/" in unit and "mw" in unit) for unit in units.values())
    has_only_dashes = bool(labels) and not any(units.values()) and all(map(is_blank, frame[labels].iloc[0]))
    if not (names_a_unit or has_only_dashes):
        return frame, {}
    factors = {name: _size(name, unit, first[name]) for name, unit in units.items()}
    return frame.iloc[1:].infer_objects(), {name: factor for name, factor in factors.items() if factor != 1}


def _bare(cell: object) -> str:
    """Such as "pu" for "[p.u.]"."""
    unit = "" if is_blank(cell) else re.sub(r"[\[\]().\s]|^in ", "", str(cell).strip().lower())
    return "" if unit in ("-", "–", "1") and str(cell).strip() != "1" else unit


def _size(header: str, unit: str, cell: object) -> float:
    allowed = next((units for ending, units in _UNITS.items() if header.endswith(ending)), {})
    if unit in allowed or not (allowed or _PER_KILOWATT.search(unit)):
        return allowed.get(unit, 1.0)
    remedy = f"Give it in {listed(filter(None, allowed)) or 'money per MWh'}."
    if is_factor(header):
        remedy = (
            "It is a factor on the net's values: divide it by those, or give a power in a column such as load.3.p_mw."
        )
    raise InputError(f"Scenario column '{header}' has the unit '{cell}'. {remedy}")


def check_for_totals(names: pd.Series | None, columns: dict[str, np.ndarray], rows: pd.Index) -> None:
    """A row that sums up the others in every column is refused, or warned of where that could be chance."""
    columns = {name: values for name, values in columns.items() if name != "year" and not is_status(name)}
    count = len(rows)
    at_the_end = [
        (row, slice(first)) for first in range(max(count - _MOST_SUMMARY_ROWS, 2), count) for row in range(first, count)
    ]
    for row, others in [*at_the_end, (0, slice(1, None))] if count > 2 and columns else ():
        is_named = names is not None and not re.search(r"\d", names.iloc[row])
        weights = next((columns[name][others] for name in WEIGHTS if name in columns), None)
        kinds = [_summary_kind(values[row], values[others], weights, is_named) for values in columns.values()]
        if None in kinds or set(kinds) == {"constant"}:
            continue
        message = (
            f"Scenario row {rows[row]}: this looks like {'a total' if 'sum' in kinds else 'an average'} of the other "
            "rows. Remove it, or move it between them if it is a state."
        )
        if is_named and (len(rows[others]) >= _MANY_STATES or kinds.count("sum") > 1):
            raise InputError(message)
        if is_named or (len(rows[others]) >= _MANY_STATES and (names is None or "sum" in kinds)):
            warnings.warn(message, stacklevel=4)
            return


def _summary_kind(value: float, others: np.ndarray, weights: np.ndarray | None, is_rounded: bool) -> str | None:
    if (others == value).all():
        return "constant"
    digits = next((digits for digits in range(9) if round(value, digits) == value), 9)
    shown_digits = next((digits for digits in range(9) if (others.round(digits) == others).all()), 9)
    tolerance = 0.51 * 10.0 ** -max(digits, min(shown_digits, 2)) if is_rounded else 1e-9
    figures = [("sum", others.sum()), ("mean", others.mean())]
    if weights is not None and weights.sum() > 0:
        figures += [("mean", np.average(others, weights=weights)), ("sum", others @ weights)]
    return next((kind for kind, figure in figures if abs(value - figure) <= tolerance + 1e-9 * abs(figure)), None)
