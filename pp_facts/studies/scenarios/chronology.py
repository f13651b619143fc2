"""Which states follow one another in time, and how long each lasts. The states' names hold their times."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_facts.kernels.records import Array
from pp_facts.studies.scenarios.durations import is_gap, regular_steps
from pp_facts.studies.scenarios.table import Table
from pp_facts.units import HOURS_A_YEAR

_TIME_IN_A_NAME = r"(\d{4}-\d\d-\d\d(?: \d\d:\d\d(?::\d\d)?)?)"
_TIME_OF_A_DAY = r"^(\d\d?:\d\d)(?::00)?(?:, year \d+)?$"
# Weights that differ by less are the same, but for rounding.
_ALIKE = 1e-3
# Of the steps. With more gaps than that, the states are snapshots.
_MOST_IRREGULAR = 0.15


class Chronology(NamedTuple):
    """`runs` are states that follow one another without a gap, within one year. `duration_h` is by state.

    Every hour of a run weighs the same. Energy that moved to a heavier hour would count for more than was stored.
    """

    runs: list[Array]
    duration_h: Array


def chronology(table: Table) -> Chronology | None:
    """None unless every state has a time, and most have a neighbour that they follow or precede."""
    if (clock_h := _clock_hours(table.names)) is None:
        return None
    runs = []
    duration_h = np.zeros(len(clock_h))
    for year in np.unique(table.years):
        states = _in_time_order(np.flatnonzero(table.years == year), clock_h)
        steps = np.diff(clock_h[states])
        if (lasting := _durations(steps, table.hours[states])) is None:
            return None
        duration_h[states] = lasting
        weight_an_hour = table.hours[states] / lasting
        weighs_alike = np.isclose(weight_an_hour[1:], weight_an_hour[:-1], rtol=_ALIKE, atol=0)
        runs += np.split(states, 1 + np.flatnonzero(is_gap(steps, lasting[:-1]) | ~weighs_alike))
    return Chronology(runs, duration_h) if 2 * len(runs) <= len(clock_h) else None


def _clock_hours(names: list[str]) -> Array | None:
    """Since the first state. Times without a date are those of one day."""
    stamps = pd.Series(names).str.extract(_TIME_IN_A_NAME)[0]
    times = pd.to_datetime(stamps, format="ISO8601", errors="coerce")
    if times.isna().all():
        times = pd.to_timedelta(pd.Series(names).str.extract(_TIME_OF_A_DAY)[0].astype(str) + ":00", errors="coerce")
    return None if times.isna().any() else ((times - times.min()) / pd.Timedelta(hours=1)).to_numpy()


def _in_time_order(states: Array, clock_h: Array) -> Array:
    """Rows that only go back with the clocks, once a year, are in order already."""
    steps = np.diff(clock_h[states])
    goes_back = steps[steps < 0]
    is_in_order = len(goes_back) <= 1 + np.ptp(clock_h[states]) // HOURS_A_YEAR and (goes_back > -1).all()
    return states if is_in_order else states[np.argsort(clock_h[states], kind="stable")]


def _durations(steps: Array, weights: Array) -> Array | None:
    """The weights are the durations if they say what the times do: they know uneven steps and changes of the clock.

    Otherwise the times decide. Typical days weigh differently, and their hours do not last any longer for that.
    """
    is_forward = steps > 0
    if not is_forward.any():
        return None
    by_times = regular_steps(steps)
    usual = np.median(weights[:-1][is_forward] / steps[is_forward])
    if usual > 0 and weights.all():
        by_weights = (weights / usual).round(9)
        disagrees = ~np.isclose(by_weights[:-1], steps, rtol=_ALIKE)
        # Only a step that is irregular itself may disagree: a gap, or a change of the clock.
        is_regular = np.zeros(len(steps), bool) if by_times is None else steps == by_times[:-1]
        is_too_long = by_weights[:-1] > steps + 1
        last_agrees = by_times is None or by_weights[-1] <= (1 + _ALIKE) * by_times[-1]
        if last_agrees and not (disagrees & (is_regular | is_too_long)).any() and disagrees.mean() <= _MOST_IRREGULAR:
            return by_weights
    return by_times
