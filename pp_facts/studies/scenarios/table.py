"""Checks a table of states, and turns it into names, hours, years and columns of numbers."""

import re
import unicodedata
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.studies.scenarios.cells import is_blank, to_numbers
from pp_facts.studies.scenarios.columns import TIMES, WEIGHTS, canonical, is_factor, is_group_factor, is_known, target
from pp_facts.studies.scenarios.durations import durations, warn_of_slivers
from pp_facts.studies.scenarios.extra_rows import check_for_totals, without_unit_row
from pp_facts.studies.scenarios.times import Times, joined, read_times
from pp_facts.units import HOURS_A_YEAR

# Lower numbers count years, and are no dates.
_EARLIEST_DATE = 1000
# A longer one is a slip, such as 230 for 2030.
_LONGEST_GAP = 100


class Table(NamedTuple):
    """Checked states. Every array has one entry for each name.

    `years` count from 0. If the table gave calendar years, `first_year` is that of year 0. It is only for showing.
    """

    names: list[str]
    hours: np.ndarray
    years: np.ndarray
    columns: dict[str, np.ndarray]
    first_year: int = 0


def checked_table(
    frame: pd.DataFrame,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    usual: str | None = ".",
    is_export: bool = True,
) -> Table:
    """The states in a frame whose index labels the rows in messages. An export may hold a row of totals."""
    if not len(frame):
        raise InputError("The scenario table has no rows. Give one row for each state.")
    frame = _with_standard_headers(frame)
    labels = [name for name in ("name", *TIMES) if name in frame]
    frame, unit_sizes = without_unit_row(frame, labels)
    ratios = [name for name in frame if is_factor(name) or name == "weight" or name.endswith(".scaling")]
    names, times = _names(_with_whole_dates(frame[labels], frame.get("year")), dayfirst)
    columns = to_numbers(frame.drop(columns=labels), ratios, decimal, usual)
    for name, size in unit_sizes.items():
        columns[name] *= np.where(frame[name].astype(str).str.contains("%"), 1.0, size)
    if is_export and times is None:
        check_for_totals(names if labels else None, columns, frame.index)
    _check_values(frame, columns, ratios)

    years, first_year = _years(frame, columns.pop("year", np.zeros(len(frame))))
    given = [columns.pop(name) for name in WEIGHTS if name in columns]
    if len(given) > 1:
        raise InputError("The scenarios have both 'weight' and 'hours', which mean the same. Keep one.")
    if times is not None and not given:
        weights = durations(times, years)
    else:
        weights = given[0] if given else np.ones(len(frame))
        warn_of_slivers(frame.index, weights, years)
    return Table(_unique(frame, names, years, times), _hours(frame, weights, years), years, columns, first_year)


def _check_values(frame: pd.DataFrame, columns: dict[str, np.ndarray], ratios: list[str]) -> None:
    for name, values in columns.items():
        if is_group_factor(name) and np.median(values) > 20:
            warnings.warn(
                f"Scenario column '{name}' multiplies the net's values by about {np.median(values):.3g}. If it holds "
                "percentages, divide it by 100; if it holds MW, by the net's own MW.",
                stacklevel=4,
            )
        may_change_sign = target(name).column in ("p_scale", "q_scale")  # as a storage's P does, or a load's Q
        if (name in ratios or name in WEIGHTS) and not may_change_sign:
            _refuse(frame, values < 0, f"'{name}' is negative. Use zero or more.")
        elif target(name).column == "vm_pu":
            _refuse(frame, (values <= 0) | (values > 2), f"'{name}' must be in per unit, near 1.")
    if len(steps := np.diff(columns.get("hours", []))) >= 23 and np.mean(steps == 1) > 0.9:
        raise InputError(
            "Scenario column 'hours' counts upwards, but it should hold each state's duration. "
            "Call it 'hour' if it numbers the hours, or 'weight' if these are durations."
        )


def with_index_as_names(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with an index that carries information moved into its columns."""
    index = frame.index
    if all(map(is_known, index.names)):
        return frame.reset_index(allow_duplicates=True)
    named = any(is_known(header) and canonical(header) in ("name", *TIMES) for header in frame)
    if named or (index.dtype.kind in "iu" and index.name is None):
        return frame if index.is_unique else frame.reset_index(drop=True)
    label = "time" if isinstance(index, pd.DatetimeIndex) else "name"
    return frame.reset_index(drop=True).assign(**{label: index.to_flat_index()})


def _refuse(frame: pd.DataFrame, rows: np.ndarray, fault: str) -> None:
    if rows.any():
        raise InputError(f"Scenario row {listed(frame.index[rows])}: {fault}")


def _with_standard_headers(frame: pd.DataFrame) -> pd.DataFrame:
    headers: dict[int, str] = {}
    saved_index = None
    for position, header in enumerate(frame.columns):
        if not is_blank(header) and not re.fullmatch(r"Unnamed: \d+", str(header)):
            headers[position] = canonical(header)
        elif not frame.iloc[:, position].map(is_blank).all():
            if position:
                raise InputError(f"Scenario column {position + 1} has values but no header. Give it one.")
            saved_index = frame.iloc[:, 0]  # pandas writes its index without a header
    if doubled := [name for name, count in pd.Series(headers).value_counts().items() if count > 1]:
        raise InputError(f"The scenarios have the column {listed(doubled)} more than once. Keep one.")
    frame = frame.iloc[:, list(headers)].set_axis(list(headers.values()), axis=1)
    if saved_index is None or saved_index.astype(str).str.isdigit().all():
        return frame
    if "time" in frame:
        raise InputError("Scenario column 1 has values but no header. Give it one.")
    return frame.assign(time=saved_index)


def _with_whole_dates(labels: pd.DataFrame, year: pd.Series | None) -> pd.DataFrame:
    """Numbers for the year, the month and the day make a date."""
    if year is None or not {"month", "day"} <= set(labels) or "date" in labels:
        return labels
    parts = pd.DataFrame({"year": year, "month": labels.month, "day": labels.day}).apply(pd.to_numeric, errors="coerce")
    dates = pd.to_datetime(parts, errors="coerce")
    return labels if dates.isna().any() else labels.drop(columns="month").assign(day=dates.dt.strftime("%Y-%m-%d"))


def _names(labels: pd.DataFrame, dayfirst: bool | None) -> tuple[pd.Series, Times | None]:
    """Each state's name, and its time if the table has dates."""
    if labels.columns.empty:
        return pd.Series([f"state {number}" for number in range(len(labels))], index=labels.index), None
    for name, column in labels.items():
        _refuse(labels, column.map(is_blank).to_numpy(), f"'{name}' is empty. Fill it in or remove the row.")
    text = labels.map(lambda cell: " ".join(unicodedata.normalize("NFC", str(cell)).split()))
    totals = text.iloc[:, 0].str.fullmatch(r"(?i)(grand )?(totals?|sum):?").to_numpy()
    _refuse(labels, totals & (len(labels) > 1), "this looks like a total, not a state. Remove or rename it.")
    of_time = text.drop(columns="name", errors="ignore")
    times = read_times(of_time, dayfirst) if of_time.shape[1] else None
    if times is None:
        return joined(text), None
    start = times.start
    clock = " %H:%M:%S" if start.dt.second.any() else " %H:%M"
    stamp = start.dt.strftime("%Y-%m-%d" + (clock if (start != start.dt.normalize()).any() else ""))
    return joined(text.drop(columns=of_time.columns).assign(time=stamp)), times


def _years(frame: pd.DataFrame, year: np.ndarray) -> tuple[np.ndarray, int]:
    """Counted from 0, and the calendar year of the first, or 0."""
    _refuse(frame, year % 1 != 0, "'year' must be a whole number.")
    studied = np.unique(year)
    if (np.diff(studied) > _LONGEST_GAP).any():
        raise InputError(
            f"The scenarios' years are {listed(map(int, studied))}, with a gap of over {_LONGEST_GAP} years. "
            "Write all as calendar years, or count all from 0."
        )
    first = int(studied[0])
    return (year - first).astype(int), first if first >= _EARLIEST_DATE else 0


def _hours(frame: pd.DataFrame, weights: np.ndarray, years: np.ndarray) -> np.ndarray:
    totals = np.bincount(years, weights)[years]
    _refuse(frame, totals == 0, "all weights of the year are zero. Give one a positive weight.")
    return weights * (HOURS_A_YEAR / totals)


def _unique(frame: pd.DataFrame, names: pd.Series, years: np.ndarray, times: Times | None) -> list[str]:
    if years.any() and names.duplicated().any():
        names = names + [f", year {year}" for year in years]
    if times is not None and (again := names.duplicated()).any():
        if times.instant is None or times.instant[again].isin(times.instant[~again]).any():
            warnings.warn(
                f"Scenario row {listed(frame.index[again])} repeats an earlier time. It is kept as a state of "
                "its own, which is right when the clocks go back.",
                stacklevel=4,
            )
        names = names.mask(again, names + " (" + (names.groupby(names).cumcount() + 1).astype(str) + ")")
    doubled = names.duplicated(keep=False).to_numpy()
    _refuse(frame, doubled, f"the name {listed(names[doubled].unique())} is used twice. Rename one.")
    return names.tolist()
