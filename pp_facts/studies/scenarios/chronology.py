"""Which states follow one another in time, and how long each lasts. The states' names hold their times."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_facts.kernels.records import Array
from pp_facts.studies.scenarios.durations import is_gap, regular_steps
from pp_facts.studies.scenarios.table import Table

_TIME_IN_A_NAME = r"(\d{4}-\d\d-\d\d(?: \d\d:\d\d(?::\d\d)?)?)"
# Weights are the states' own durations if this share of them is in proportion to the steps of the times.
_MOSTLY = 0.9


class Chronology(NamedTuple):
    """`runs` are states that follow one another without a gap, within one year. `duration_h` is by state."""

    runs: list[Array]
    duration_h: Array


def chronology(table: Table) -> Chronology | None:
    """None unless every state has a time, and a neighbour that it follows or precedes."""
    stamps = pd.Series(table.names).str.extract(_TIME_IN_A_NAME)[0]
    times = pd.to_datetime(stamps, format="ISO8601", errors="coerce")
    if times.isna().any():
        return None
    clock_h = ((times - times.min()) / pd.Timedelta(hours=1)).to_numpy()
    runs = []
    duration_h = np.zeros(len(clock_h))
    for year in np.unique(table.years):
        states = _in_time_order(np.flatnonzero(table.years == year), clock_h)
        steps = np.diff(clock_h[states])
        if (lasting := _durations(steps, table.hours[states])) is None:
            return None
        duration_h[states] = lasting
        runs += np.split(states, 1 + np.flatnonzero(is_gap(steps, lasting[:-1])))
    return Chronology(runs, duration_h) if 2 * len(runs) <= len(clock_h) else None


def _in_time_order(states: Array, clock_h: Array) -> Array:
    """Rows that only go back with the clocks, once a year, are in order already."""
    steps = np.diff(clock_h[states])
    goes_back = steps[steps < 0]
    is_in_order = len(goes_back) <= 1 and (goes_back > -1).all()
    return states if is_in_order else states[np.argsort(clock_h[states], kind="stable")]


def _durations(steps: Array, weights: Array) -> Array | None:
    """Typical days weigh differently, and their hours do not last any longer for that."""
    is_forward = steps > 0
    if not is_forward.any():
        return None
    weight_an_hour = weights[:-1][is_forward] / steps[is_forward]
    usual = np.median(weight_an_hour)
    if usual > 0 and np.isclose(weight_an_hour, usual).mean() >= _MOSTLY and weights.all():
        return (weights / usual).round(9)
    return regular_steps(steps)
