"""Turns a proposal into powers that keep the energy balance exactly, and never charge and discharge at once.

A pass backwards finds the energies from which a run can still end as it began. A pass forwards stays among them.
"""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.studies.storage.storages import Storages

# The rounding of a sum of energies, as a share of a step's largest one.
_ROUNDING = 1e-11


class Balanced(NamedTuple):
    """As (scenario, storage). `energy_mwh` is at each scenario's end, and NaN where they have no order."""

    taken_mw: Array
    energy_mwh: Array


def balanced(storages: Storages, taken_mw: Array, wanted_mwh: Array, keeps_its_power: Array) -> Balanced:
    """A storage takes `taken_mw` where it `keeps_its_power`, and elsewhere heads for the energy that is wanted."""
    periods = storages.periods
    duration_h = periods.duration_h[:, None]
    inflow_mwh = duration_h * storages.inflow_mw
    # What a scenario can add to the energy. Its inflow may be spilled.
    least_rise = storages.stored_mwh(storages.least_mw)
    most_rise = storages.stored_mwh(storages.most_mw) + inflow_mwh
    kept_rise = np.where(keeps_its_power, storages.stored_mwh(taken_mw), np.nan)
    by_scenario = np.array([storages.retention, least_rise, most_rise, kept_rise, inflow_mwh, wanted_mwh])
    limits = np.transpose(storages.energy_limits)

    energy_mwh = np.zeros(taken_mw.shape)
    rise = np.zeros(taken_mw.shape)
    for run in periods.runs:
        for column, (least, most) in enumerate(limits.tolist()):
            energy_mwh[run, column], rise[run, column] = _follow(by_scenario[:, run, column].T.tolist(), least, most)

    # Of the powers that give this rise with some of the inflow, the nearest to the one proposed.
    lowest = np.maximum(storages.power_for(rise - inflow_mwh, taken_mw), storages.least_mw)
    highest = np.minimum(storages.power_for(rise, taken_mw), storages.most_mw)
    nearest = np.clip(np.clip(taken_mw, lowest, highest), storages.least_mw, storages.most_mw)
    is_rounding = np.abs(nearest - taken_mw) <= _ROUNDING * (storages.most_mw - storages.least_mw)
    return Balanced(
        np.where(is_rounding, taken_mw, nearest), energy_mwh if periods.are_in_order else energy_mwh * np.nan
    )


def _follow(run: list[list[float]], least: float, most: float) -> tuple[list[float], list[float]]:
    """One storage through one run: its energy after each scenario, and what that has added."""
    start = low = high = min(max(run[-1][-1], least), most)
    reachable = []
    for retention, least_rise, most_rise, *_ in reversed(run):
        reachable.append((low, high))
        low = max((low - most_rise) / retention, least)
        high = min((high - least_rise) / retention, most)

    energy = start
    energies = []
    rises = []
    for (retention, least_rise, most_rise, kept_rise, inflow, wanted), (low, high) in zip(
        run, reversed(reachable), strict=True
    ):
        left = retention * energy
        if kept_rise == kept_rise:  # not NaN
            least_rise, most_rise = kept_rise, kept_rise + inflow
        energy = min(max(wanted, left + least_rise), left + most_rise)
        energy = min(max(energy, low), high)
        energies.append(energy)
        rises.append(energy - left)
    return energies, rises
