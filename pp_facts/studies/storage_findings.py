"""What a study assumes of its storages, and where their energy does not add up."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pp_facts.elements.finding import NOTE, WARNING, Finding
from pp_facts.grid.ratings import flags, numbers
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.storage.schedule import Schedule
from pp_facts.studies.storage.storages import Storages, energy_as_set, storage_units

_GIVE_TIMES = "Pass scenarios with a column 'time' of whole dates, in which rows follow one another and weigh alike"
_AT_WILL = "it takes or gives any power within its range, whatever it holds"
# A set power may miss the balance by this share of what it moves, as rounded data do.
_ROUNDING = 0.01
# SimBench's. Its efficiency in percent is a share, and may be of one way or of both.
_OTHER_COLUMNS = {
    "efficiency_percent": ("charge_efficiency", "discharge_efficiency"),
    "self-discharge_percent_per_day": ("self_discharge_percent",),
}


def findings_of_a_net(grid: StudyGrid) -> Iterator[Finding]:
    return _unbalanced(grid, "one state alone has no energy balance", _GIVE_TIMES)


def findings_of_a_study(study: StudyDefinition, base: StudySolution) -> Iterator[Finding]:
    grid = base.problem.grid
    if len(study.scenarios) == 1:
        yield from findings_of_a_net(grid)
        return
    yield from _of_other_columns(grid.net.storage)
    if schedule := base.schedule or base.problem.schedule:
        yield from _of_the_schedule(schedule)
    else:
        fault = f"the objective {study.objective.name!r} studies each state by itself, without an energy balance"
        yield from _unbalanced(grid, fault, "If its energy cannot be relied on, set controllable=False")
    if len(as_set := storage_units(grid.net.storage, base.problem.injections, controllable=False)):
        yield from _of_set_powers(study._storages(as_set))


def _unbalanced(grid: StudyGrid, fault: str, remedy: str) -> Iterator[Finding]:
    if len(grid.net.storage):
        injections = grid.injections()
        if len(units := storage_units(grid.net.storage, injections, controllable=True)):
            yield Finding(NOTE, "storage", injections.index[units].tolist(), fault, _AT_WILL, remedy)


def _of_other_columns(table: pd.DataFrame) -> Iterator[Finding]:
    for theirs, ours in _OTHER_COLUMNS.items():
        is_lost = ~np.isnan(numbers(table, theirs)) & np.isnan(numbers(table, ours[0]))
        if (is_lost := is_lost & flags(table, "controllable", False)).any():
            remedy = f"Enter {' and '.join(ours)}"
            yield Finding(WARNING, "storage", table.index[is_lost].tolist(), f"{theirs} is not read", "no loss", remedy)


def _of_the_schedule(schedule: Schedule) -> Iterator[Finding]:
    storages = schedule.storages
    every = np.ones(len(storages), bool)
    remedy = "A part of a device's gain may be a better schedule: compare the storage with the plan and without"
    if not schedule.is_settled:
        yield from _about(storages, every, WARNING, "the schedule has not settled", "the best one found", remedy)
    elif schedule.has_jumps:
        fault = "the cost of some states jumps with their power"
        yield from _about(storages, every, NOTE, fault, "a schedule that no small change improves", remedy)
    can_fill = storages.most_mw.clip(0) + storages.inflow_mw
    never_fills = (can_fill.max(axis=0) == 0) & (storages.least_mw.min(axis=0) < 0)
    fault = "max_p_mw lets it never charge"
    yield from _about(storages, never_fills, WARNING, fault, "it stays idle", "Enter its charging power there")
    if not storages.periods.are_in_order:
        assumed = "their energy is balanced over the states' weights in each year, as if they had no limit on it"
        yield from _about(storages, every, NOTE, "the states are not in time order", assumed, _GIVE_TIMES)
        return
    is_unlimited = np.isinf(storages.most_mwh)
    yield from _about(storages, is_unlimited, NOTE, "no max_e_mwh", "any capacity", "Enter one")
    is_outside = np.abs(storages.resting_mwh - storages.start_mwh) > 1e-9
    fault = "soc_percent lies outside min_e_mwh and max_e_mwh"
    yield from _about(storages, is_outside, WARNING, fault, "the nearer limit", "Correct it")


def _of_set_powers(storages: Storages) -> Iterator[Finding]:
    periods = storages.periods
    added_mwh = energy_as_set(storages)
    seen_mwh = added_mwh if periods.are_in_order else added_mwh[periods.ends]
    moved_mwh = periods.duration_h @ np.abs(storages.least_mw) / len(periods.runs)
    # From the start that is stated, or else from the one that suits it best.
    start_mwh = storages.start_mwh if periods.are_in_order else np.nan
    held_mwh = np.where(np.isnan(start_mwh), storages.most_mwh, start_mwh) - storages.least_mwh
    room_mwh = storages.most_mwh - np.where(np.isnan(start_mwh), storages.least_mwh, start_mwh)
    rounding_mwh = _ROUNDING * moved_mwh
    # One without a capacity must still get back what it gives.
    is_a_source = np.isinf(held_mwh) & (-added_mwh[periods.ends].min(axis=0) > rounding_mwh)
    assumed = "it runs as it is set"
    remedy = "Set controllable=True to have it scheduled, or make its p_mw in the states add up"
    gives_more = is_a_source | (-seen_mwh.min(axis=0) > held_mwh + rounding_mwh)
    takes_more = ~gives_more & (seen_mwh.max(axis=0) > room_mwh + rounding_mwh) & ~storages.inflow_mw.any(axis=0)
    yield from _about(storages, gives_more, WARNING, "its p_mw gives more energy than it holds", assumed, remedy)
    yield from _about(storages, takes_more, NOTE, "its p_mw takes more energy than it holds", assumed, remedy)


def _about(storages: Storages, marked: Array, severity: str, *words: str) -> Iterator[Finding]:
    if marked.any():
        yield Finding(severity, "storage", storages.index[marked].tolist(), *words)
