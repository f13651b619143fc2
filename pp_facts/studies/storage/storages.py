"""The rows of `net.storage` over the scenarios of a study, as arrays."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.grid.injections import NO_LIMIT_MVA, Injections
from pp_facts.grid.ratings import flags, numbers
from pp_facts.kernels.records import Array
from pp_facts.studies.scenarios import Scenarios
from pp_facts.studies.scenarios.chronology import chronology
from pp_facts.studies.scenarios.resolve import Resolver, in_service_by_element


class Periods(NamedTuple):
    """A storage ends each of the `runs` of scenarios as full as it began it. Without a time order, each year is one."""

    runs: list[Array]
    duration_h: Array
    are_in_order: bool

    @classmethod
    def of(cls, scenarios: Scenarios) -> "Periods":
        # Reduced hours keep their times, but each stands for others too.
        if scenarios.full is None and (order := chronology(scenarios._table)):
            return cls(order.runs, order.duration_h, True)
        years = scenarios.years
        return cls([np.flatnonzero(years == year) for year in np.unique(years)], scenarios.hours, False)

    def _by_scenario(self, values: list[Array]) -> Array:
        return np.concatenate(values)[np.argsort(np.concatenate(self.runs))]

    def cumulated(self, values: Array) -> Array:
        """From the start of each run."""
        return self._by_scenario([np.cumsum(values[run], axis=0) for run in self.runs])

    @property
    def ends(self) -> list[int]:
        return [run[-1] for run in self.runs]

    @property
    def run_of(self) -> Array:
        return self._by_scenario([np.full(len(run), number) for number, run in enumerate(self.runs)])

    @property
    def before(self) -> Array:
        """The scenario that each follows. The first of a run follows its last."""
        return self._by_scenario([np.roll(run, 1) for run in self.runs])


@dataclass(frozen=True)
class Storages:
    """Some storages, in MW and MWh. Each array has the storage as its last axis.

    Attributes
    ----------
    index, units : its row in the table, and its position among the injections.
    least_mw, most_mw, inflow_mw : by scenario: the range of the power that it takes, and what flows in besides.
    start_mwh : NaN where the net states none, so that the schedule chooses it.
    self_discharge : by scenario: the share of its energy that it loses in an hour.
    """

    periods: Periods
    index: Array
    units: Array
    least_mw: Array
    most_mw: Array
    inflow_mw: Array
    least_mwh: Array
    most_mwh: Array
    start_mwh: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    self_discharge: Array

    def __len__(self) -> int:
        return len(self.index)

    def take(self, columns: Array) -> "Storages":
        arrays = {name: values[..., columns] for name, values in vars(self).items() if name != "periods"}
        return Storages(self.periods, **arrays)

    def within(self, most_mw: float) -> "Storages":
        """With this limit on the power wherever there is none."""
        least, most = (np.nan_to_num(limit, neginf=-most_mw, posinf=most_mw) for limit in (self.least_mw, self.most_mw))
        return replace(self, least_mw=least, most_mw=most)

    def idle_where(self, is_out: Array) -> "Storages":
        """There it keeps its energy."""
        by_scenario = ("least_mw", "most_mw", "inflow_mw", "self_discharge")
        return replace(self, **{name: np.where(is_out, 0.0, getattr(self, name)) for name in by_scenario})  # type: ignore[arg-type]

    def between(self, start_mw: Array, end_mw: Array, share_back: Array) -> "Storages":
        """Limited to the way from one schedule to another, which stops short by a share in each scenario."""
        share_back = share_back[:, None]
        furthest_mw = np.where(share_back < 1, end_mw - share_back * (end_mw - start_mw), start_mw)
        return replace(self, least_mw=np.minimum(start_mw, furthest_mw), most_mw=np.maximum(start_mw, furthest_mw))

    def stored_mwh(self, taken_mw: Array) -> Array:
        """By scenario: what these powers add to the energy, without any inflow."""
        efficiency = np.where(taken_mw > 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        return self.periods.duration_h[:, None] * efficiency * taken_mw

    def power_for(self, stored_mwh: Array, otherwise_mw: Array) -> Array:
        """The inverse of `stored_mwh`. A scenario that lasts no time has none."""
        efficiency = np.where(stored_mwh > 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        per_mw = self.periods.duration_h[:, None] * efficiency
        return np.divide(stored_mwh, per_mw, out=otherwise_mw.copy(), where=per_mw > 0)

    @property
    def retention(self) -> Array:
        """By scenario: the share of the energy before it that is left at its end."""
        return (1 - self.self_discharge) ** (self.periods.are_in_order * self.periods.duration_h[:, None])

    @property
    def energy_limits(self) -> Array:
        """As (lower or upper, storage). One without a capacity cannot use more than all that it could take."""
        if not self.periods.are_in_order:
            return np.outer([-np.inf, np.inf], np.ones(len(self)))
        ample_mwh = self.least_mwh + self.periods.duration_h @ (self.most_mw.clip(0) + self.inflow_mw)
        return np.array([self.least_mwh, np.where(np.isfinite(self.most_mwh), self.most_mwh, ample_mwh)])

    @property
    def resting_mwh(self) -> Array:
        """What each holds if it never runs. NaN without a time order."""
        if not self.periods.are_in_order:
            return np.full(len(self), np.nan)
        return np.clip(np.nan_to_num(self.start_mwh), *self.energy_limits)

    @property
    def energy_range(self) -> Array:
        """The same by scenario, with each run ending at the start that is stated."""
        limits = self.energy_limits
        by_scenario = np.repeat(limits[:, None], len(self.least_mw), axis=1)
        ends = np.where(np.isnan(self.start_mwh), limits, np.clip(self.start_mwh, *limits))
        by_scenario[:, self.periods.ends] = ends[:, None]
        return by_scenario


def energy_as_set(storages: Storages) -> Array:
    """Of storages that are not controllable: the MWh that they have gained since each scenario's run began."""
    periods = storages.periods
    return periods.cumulated(storages.stored_mwh(storages.least_mw) + periods.duration_h[:, None] * storages.inflow_mw)


def storage_units(table: pd.DataFrame, injections: Injections, controllable: bool) -> Array:
    """The positions among the injections of the storages that are `controllable`, or of the others."""
    units = np.flatnonzero(injections.table == "storage")
    is_controllable = flags(table, "controllable", False)[table.index.get_indexer(injections.index[units])]
    return units[is_controllable == controllable]


def read_storages(
    net: pandapowerNet, injections: Injections, units: Array, scenarios: Scenarios, resolver: Resolver
) -> Storages:
    """One that is not controllable has its set power at both ends of its range."""
    rows = net.storage.index.get_indexer(injections.index[units])
    own = net.storage.iloc[rows]
    values = resolver.values(np.arange(len(scenarios)), ["storage"])

    def by_scenario(column: str, default: float) -> Array:
        given = values.peek("storage", column)[:, rows]
        return np.where(np.abs(given) < NO_LIMIT_MVA, given, default)

    set_mw = by_scenario("p_mw", 0.0) * by_scenario("scaling", 1.0)
    is_controllable = flags(own, "controllable", False)
    least_mwh = numbers(own, "min_e_mwh", 0.0)
    most_mwh = numbers(own, "max_e_mwh", np.inf)
    start_mwh = numbers(own, "soc_percent") / 100 * np.where(np.isfinite(most_mwh), most_mwh, np.nan)
    storages = Storages(
        periods=Periods.of(scenarios),
        index=own.index.to_numpy(),
        units=units,
        least_mw=np.where(is_controllable, by_scenario("min_p_mw", -np.inf), set_mw),
        most_mw=np.where(is_controllable, by_scenario("max_p_mw", np.inf), set_mw),
        inflow_mw=by_scenario("inflow_mw", 0.0),
        least_mwh=least_mwh,
        most_mwh=most_mwh,
        start_mwh=start_mwh,
        charge_efficiency=numbers(own, "charge_efficiency", 1.0),
        discharge_efficiency=numbers(own, "discharge_efficiency", 1.0),
        self_discharge=by_scenario("self_discharge_percent", 0.0) / 100,
    )
    _check(storages, is_controllable)
    in_service = in_service_by_element(scenarios._table, net)
    is_in = [in_service.get(("storage", index), np.ones(len(scenarios), bool)) for index in own.index]
    return storages.idle_where(~np.transpose(is_in))


def _check(storages: Storages, is_controllable: Array) -> None:
    efficiencies = np.array([storages.charge_efficiency, storages.discharge_efficiency])
    faults = {
        "a charge_efficiency or discharge_efficiency that is not above 0 and at most 1. Give it as a share": (
            (efficiencies <= 0) | (efficiencies > 1)
        ).any(axis=0),
        "a self_discharge_percent that is not from 0 to below 100. Give what an hour loses": (
            (storages.self_discharge < 0) | (storages.self_discharge >= 1)
        ).any(axis=0),
        "a negative inflow_mw. Enter what draws energy as a load": (storages.inflow_mw < 0).any(axis=0),
        "min_e_mwh above max_e_mwh. Swap or correct them": is_controllable & (storages.least_mwh > storages.most_mwh),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"net.storage rows {listed(storages.index[rows])} have {fault}.")
