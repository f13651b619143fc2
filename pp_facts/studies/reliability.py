"""Generation adequacy of one area: capacity outage table, LOLE and capacity benefit margin.

The method is equations 3.19 and 3.20 of Jirapong's thesis on transfer capability. Units fail
independently, and are either fully available or out.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pp_facts.errors import InputError, listed
from pp_facts.units import HOURS_A_YEAR

_RTS_HOURS = 8736  # 52 weeks, the customary year of reliability studies
_MAX_LEVELS = 200_000
_TOLERANCE_MW = 1e-7

# IEEE Reliability Test System (1979), in percent: each week's peak of the year's, each day's of
# the week's from Monday, and each hour's of the day's for a weekday and a weekend day.
_WEEKS = """86.2 90.0 87.8 83.4 88.0 84.1 83.2 80.6 74.0 73.7 71.5 72.7 70.4 75.0 72.1 80.0 75.4 83.7
    87.0 88.0 85.6 81.1 90.0 88.7 89.6 86.1 75.5 81.6 80.1 88.0 72.2 77.6 80.0 72.9 72.6 70.5
    78.0 69.5 72.4 72.4 74.3 74.4 80.0 88.1 88.5 90.9 94.0 89.0 94.2 97.0 100.0 95.2"""
_DAYS = "93 100 98 96 94 77 75"
_WINTER = (
    "67 63 60 59 59 60 74 86 95 96 96 95 95 95 93 94 99 100 100 96 91 83 73 63",
    "78 72 68 66 64 65 66 70 80 88 90 91 90 88 87 87 91 100 99 97 94 92 87 81",
)
_SUMMER = (
    "64 60 58 56 56 58 64 76 87 95 99 100 99 100 100 97 96 96 93 92 92 93 87 72",
    "74 70 66 65 64 62 62 66 81 86 91 93 93 92 91 91 92 94 95 95 100 93 88 80",
)
_SPRING_AND_AUTUMN = (
    "63 62 60 58 59 65 72 85 95 99 100 99 93 92 90 88 90 92 96 98 96 90 80 70",
    "75 73 69 66 65 65 68 74 83 89 92 94 91 90 90 86 85 88 92 100 97 95 90 85",
)


def capacity_outage_table(capacity_mw: ArrayLike, forced_outage_rate: ArrayLike) -> pd.DataFrame:
    """The probability of each amount of capacity being out, smallest outage first.

    The table is exact up to 200,000 distinct outages. Beyond that, capacities are placed on a grid
    of as many steps, each shared between its two neighbours so that the expected outage is kept.

    Args:
        capacity_mw: each unit's capacity in MW.
        forced_outage_rate: the probability, 0 to 1, that a unit is out. One number, or one a unit.

    Returns:
        Columns `outage_mw`, `available_mw`, `probability` (of exactly that outage) and
        `cumulative_probability` (of that outage or more).
    """
    capacity, rate = _units(capacity_mw, forced_outage_rate)
    outage, probability = _exact(capacity, rate) or _on_grid(capacity, rate)
    return pd.DataFrame(
        {
            "outage_mw": outage,
            "available_mw": np.maximum(capacity.sum() - outage, 0.0),
            "probability": probability,
            "cumulative_probability": np.cumsum(probability[::-1])[::-1],
        }
    )


def lole(capacity_mw: ArrayLike, forced_outage_rate: ArrayLike, load_mw: ArrayLike, import_mw: float = 0.0) -> float:
    """Loss-of-load expectation: the hours a year in which load exceeds available capacity and import.

    `load_mw` holds hourly loads in MW. A series of 8,736 to 8,784 hours is a year as it stands; any
    other length is a sample of the year and is scaled to 8,760 hours. `import_mw` never fails.
    """
    if not np.isfinite(import_mw):
        raise InputError(f"import_mw must be a finite number of MW, not {import_mw}.")
    return _lole(capacity_outage_table(capacity_mw, forced_outage_rate), _loads(load_mw) - import_mw)


def capacity_benefit_margin(
    capacity_mw: ArrayLike, forced_outage_rate: ArrayLike, load_mw: ArrayLike, lole_hours: float = 2.4
) -> float:
    """The least firm import in MW that brings `lole` down to `lole_hours` a year; 0 if none is needed."""
    if not lole_hours >= 0:
        raise InputError(f"lole_hours is {lole_hours}. Give the hours a year allowed, zero or more.")
    table = capacity_outage_table(capacity_mw, forced_outage_rate)
    load = _loads(load_mw)
    if _lole(table, load) <= lole_hours:
        return 0.0
    low = 0.0
    high = float(load.max())
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if _lole(table, load - middle) <= lole_hours else (middle, high)
    return round(high + _TOLERANCE_MW, 9)


def rts_load_profile() -> np.ndarray:
    """The 8,736 hourly loads of the IEEE Reliability Test System (1979), per unit of the year's peak."""

    def fractions(text: str) -> np.ndarray:
        return np.array(text.split(), float) / 100

    seasons = 8 * [_WINTER] + 9 * [_SPRING_AND_AUTUMN] + 13 * [_SUMMER]
    seasons += 13 * [_SPRING_AND_AUTUMN] + 9 * [_WINTER]
    return np.concatenate(
        [
            week * day * fractions(season[weekday >= 5])
            for week, season in zip(fractions(_WEEKS), seasons, strict=True)
            for weekday, day in enumerate(fractions(_DAYS))
        ]
    )


def _series(values: ArrayLike, name: str) -> np.ndarray:
    try:
        series = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers.") from None
    if series.ndim != 1:
        raise InputError(f"{name} must be one series of numbers, not an array of shape {series.shape}.")
    if len(bad := np.flatnonzero(~np.isfinite(series))):
        raise InputError(f"{name} has no finite value at position {listed(bad)}. Fill it in.")
    return series


def _units(capacity_mw: ArrayLike, forced_outage_rate: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    capacity = _series(capacity_mw, "capacity_mw")
    rate = _series(forced_outage_rate, "forced_outage_rate")
    if len(rate) not in (1, len(capacity)):
        raise InputError(f"There are {len(capacity)} capacities and {len(rate)} outage rates. Give one each.")
    if len(bad := np.flatnonzero(capacity < 0)):
        raise InputError(f"capacity_mw is negative at position {listed(bad)}. Leave those units out.")
    if len(bad := np.flatnonzero((rate < 0) | (rate > 1))):
        raise InputError(f"forced_outage_rate at position {listed(bad)} must be a fraction: 0.02 for 2 %.")
    return capacity, np.broadcast_to(rate, capacity.shape)


def _loads(load_mw: ArrayLike) -> np.ndarray:
    load = _series(load_mw, "load_mw")
    if not len(load):
        raise InputError("load_mw is empty. Give the hourly loads in MW.")
    return load


def _exact(capacity: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """P(X) = (1 − U)·P'(X) + U·P'(X − C), one unit at a time. None if the table grows too long."""
    outage: np.ndarray = np.zeros(1)
    probability: np.ndarray = np.ones(1)
    for size, out in zip(capacity, rate, strict=True):
        outage, level = np.unique(np.round(np.r_[outage, outage + size], 9), return_inverse=True)
        probability = np.bincount(level, np.r_[probability * (1 - out), probability * out])
        outage = outage[probability > 0]
        probability = probability[probability > 0]
        if len(outage) > _MAX_LEVELS:
            return None
    return outage, probability


def _on_grid(capacity: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    step = capacity.sum() / _MAX_LEVELS
    probability: np.ndarray = np.ones(1)
    for size, out in zip(capacity / step, rate, strict=True):
        below = int(size)
        share = size % 1
        before = probability
        probability = np.r_[before * (1 - out), np.zeros(below + 1)]
        probability[below:-1] += before * (out * (1 - share))
        probability[below + 1 :] += before * (out * share)
    levels = np.flatnonzero(probability)
    return levels * step, probability[levels]


def _lole(table: pd.DataFrame, load: np.ndarray) -> float:
    available = table.available_mw.to_numpy()[::-1]
    at_most = np.r_[0.0, table.cumulative_probability.to_numpy()[::-1]]
    # A load equal to the available capacity is served, whatever the rounding.
    risk = at_most[np.searchsorted(available, load - _TOLERANCE_MW)]
    return float(risk.sum() if _RTS_HOURS <= len(load) <= HOURS_A_YEAR + 24 else risk.mean() * HOURS_A_YEAR)
