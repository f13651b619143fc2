"""How long each row of a time series lasts, and whether the rows make up their year."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.studies.scenarios.times import Times
from pp_facts.units import HOURS_A_YEAR

_ADVICE = "add a column 'hours' with the hours that each row stands for"


@dataclass(frozen=True)
class DurationSettings:
    # A series has a step of its own if this share of its steps are like the one before or after.
    regular: float = 0.75
    # Steps that differ by less are alike, as months are.
    alike: float = 1.15
    # Up to here a series is a typical day or two, which plainly stands for the year.
    typical_hours: int = 48
    # As shares of a year: less than the first is a part of it, and less than the second only spills over into it.
    whole_year: float = 0.9
    sliver: float = 0.02


SETTINGS = DurationSettings()


def durations(times: Times, years: np.ndarray) -> np.ndarray:
    """In hours, by row. Rows that have no step of their own count equally."""
    start = times.start if times.instant is None else times.instant
    hours = _from_steps(start) if times.hours is None else times.hours.to_numpy()
    if hours is None:
        return np.ones(len(years))
    if (hours <= 0).any():
        raise InputError(f"Scenario row {listed(times.start.index[hours <= 0])}: it ends before it starts. Correct it.")
    covered = np.bincount(years, hours)
    if (is_sliver := covered[years] < SETTINGS.sliver * covered.max()).any():
        raise InputError(
            f"Scenario row {listed(times.start.index[is_sliver])}: {hours[is_sliver].sum():g} h would stand for a "
            "whole year. If times mark the end of each step, take 'year' from its start; or else remove these rows."
        )
    least = covered[years].min()  # years between those studied have no rows
    has_gaps = _warn_of_gaps(start, hours, years)
    if not has_gaps and covered.max() > SETTINGS.typical_hours and least < SETTINGS.whole_year * HOURS_A_YEAR:
        _warn(
            f"The scenarios cover {least / 24:.3g} days of a year, and stand for all of it. If the other "
            "seasons differ, so does the benefit: add them."
        )
    return hours


def warn_of_slivers(rows: pd.Index, weights: np.ndarray, years: np.ndarray) -> None:
    totals = np.bincount(years, weights)
    if (is_sliver := (totals[years] < SETTINGS.sliver * totals.max()) & (totals[years] > 0)).any():
        _warn(
            f"Scenario row {listed(rows[is_sliver])} stands for a whole year, though it weighs little beside the "
            "other years. If it belongs to one of those, correct its 'year'."
        )


def _from_steps(start: pd.Series) -> np.ndarray | None:
    """Each row lasts until the next. Before a gap, and when the clocks change, it lasts as long as its neighbours."""
    distinct, position = np.unique(start.to_numpy(), return_inverse=True)
    steps = np.diff(distinct) / np.timedelta64(1, "h")
    if not len(steps):
        return None
    if steps.max() < SETTINGS.alike * steps.min():
        return np.full(len(start), steps.mean())
    if (own_steps := regular_steps(steps)) is None:
        rows = start.index[np.isin(position, np.flatnonzero(steps > SETTINGS.alike * steps.min()) + 1)]
        _warn(f"The scenarios' times are uneven, with a gap before row {listed(rows)}. Rows count equally: {_ADVICE}.")
        return None
    goes_back = (steps == own_steps[:-1] - 1) & _holds_a_change_of_the_clock(distinct)
    return np.minimum(own_steps, np.r_[steps + goes_back, np.inf])[position]


def _holds_a_change_of_the_clock(times: np.ndarray) -> np.ndarray:
    """By step: whether it ends on a Sunday of spring or autumn, which is when nearly all countries change theirs."""
    ends = pd.DatetimeIndex(times[1:])
    return (ends.dayofweek == 6) & ends.month.isin((3, 4, 9, 10, 11))


def regular_steps(steps: np.ndarray) -> np.ndarray | None:
    """By row: the nearest of the `steps` between rows that is like its neighbour. None if few are."""
    before = np.r_[np.nan, steps[:-1]]
    after = np.r_[steps[1:], np.nan]
    is_regular = ((steps == before) | (steps == after) | (len(steps) == 1)) & (steps > 0)
    if is_regular.mean() < SETTINGS.regular:
        return None
    return pd.Series(np.r_[np.where(is_regular, steps, np.nan), np.nan]).ffill().bfill().to_numpy()


def is_gap(steps: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    """In hours. Summer time skips one."""
    return steps > np.maximum(SETTINGS.alike * lasting, lasting + 1)


def _warn_of_gaps(start: pd.Series, hours: np.ndarray, years: np.ndarray) -> bool:
    order = np.argsort(start.to_numpy(), kind="stable")
    steps = np.diff(start.to_numpy()[order]) / np.timedelta64(1, "h")
    gaps = is_gap(steps, hours[order][:-1]) & (np.diff(years[order]) == 0)
    if gaps.any():
        _warn(
            f"The scenarios' times have a gap before row {listed(start.index[order[1:][gaps]])}. All rows are "
            f"scaled alike to fill the year. If that is wrong, {_ADVICE}."
        )
    return bool(gaps.any())


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)
