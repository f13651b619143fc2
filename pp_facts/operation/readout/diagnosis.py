"""The likeliest cause of an infeasible state. Faults of the data are tried first, since no device mends those."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_facts.elements.control_models import GENERATES
from pp_facts.elements.kinds import SIDES
from pp_facts.errors import listed
from pp_facts.grid.equipment.names import SHUNTS, TAPS
from pp_facts.grid.findings import fixed_voltage_nodes, without_reactive_range
from pp_facts.grid.injections import P
from pp_facts.grid.ratings import placeholder_ratings
from pp_facts.grid.topology import islands
from pp_facts.kernels.records import Array
from pp_facts.operation.readout.binding import broken_limits
from pp_facts.operation.readout.lifted_limits import LiftedLimits
from pp_facts.operation.solution import Solution

_SHOWN_ROWS = 5
# No grid loses this share of its demand and keeps its limits.
_MOST_LOSSES = 0.1
_LOWER_THE_MINIMUM = 'pass commitment="relaxed", take some out of service, or lower min_p_mw'


class Cause(NamedTuple):
    """A clause, and a sentence of advice. `for_devices` tells whether FACTS devices are a sensible remedy."""

    cause: str
    remedy: str = ""
    for_devices: bool = False

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}".rstrip()


def likeliest_cause(solution: Solution, k: int) -> Cause:
    state = _InfeasibleState(solution, k)
    suspects = (
        state.lacks_generation,
        state.has_too_much_generation,
        state.has_no_point,
        state.breaks_placeholders,
        state.has_fixed_voltages,
        state.needs_another_slack_voltage,
        state.lacks_reactive_range,
    )
    return next(filter(None, (suspect() for suspect in suspects)), None) or state.unexplained()


def short_table(broken: pd.DataFrame) -> str:
    """The first rows of a table of broken limits, as lines of text."""
    rows = broken.head(_SHOWN_ROWS)
    table = pd.DataFrame({"element": rows["name"], "limit": rows.limit})
    if "state" in rows and (rows.state != "base").any():
        table.insert(0, "state", rows.state)
    for column in ("value", "bound"):
        table[column] = [f"{value:,.5g}" for value in rows[column]]
    table["unit"] = rows.unit
    more = f"\nand {len(broken) - len(rows):,} more, in .violations" if len(broken) > len(rows) else ""
    return table.to_string(index=False) + more


class _InfeasibleState:
    def __init__(self, solution: Solution, k: int) -> None:
        self.data = solution.data
        self.solution = solution
        self.k = k
        self.grid = self.data.grid
        self.injections = self.data.injections
        self.broken = broken_limits(solution, k)

    def _rows(self, pattern: str) -> pd.DataFrame:
        return self.broken[self.broken.limit.str.contains(pattern)]

    def _lifted(self) -> LiftedLimits:
        return LiftedLimits(self.solution, self.k)

    @cached_property
    def _island(self) -> Array:
        """By injection."""
        return islands(self.data.n_grid_nodes, self.grid.branches[self.data.topology.on[self.k]])[self.injections.node]

    def _by_island(self, bound: Array, sign: int) -> Array:
        """The sum of a bound on the active power, in MW, over what feeds in or over what draws."""
        counts = self.data.topology.alive[self.k] & (self.injections.sign == sign)
        power = np.where(counts, bound[self.data.table.row[self.k], :, P], 0.0)
        return np.bincount(self._island, power) * self.grid.sn_mva

    def _unit_names(self, chosen: Array) -> str:
        injections = self.injections
        units = np.flatnonzero(chosen & self.data.topology.alive[self.k])
        return listed((self.grid.label(injections.table[unit], injections.index[unit]) for unit in units), 3)

    @cached_property
    def _least_outputs_are_at_fault(self) -> bool:
        lifted = self._lifted()
        return lifted.free_least_outputs() and lifted.is_feasible()

    def lacks_generation(self) -> Cause | None:
        """In some island, before any losses."""
        data = self.data
        injections = self.injections
        may_shed = data.rules.shedding_price or (data.reschedules and not data.table.is_normal[self.k])
        has_plants = GENERATES[self.solution.controls["model"][self.k]].any()
        if may_shed or has_plants or data.formulation.growth is not None or injections.is_dcline.any():
            return None
        supply = self._by_island(injections.high, 1)
        demand = self._by_island(injections.low, -1)
        worst = int((demand - supply).argmax())
        demand_mw = demand[worst]
        supply_mw = supply[worst]
        if demand_mw <= supply_mw:
            return None
        names = self._unit_names(injections.is_machine & (self._island == worst))
        cause = f"the demand of {demand_mw:,.5g} MW is above the {supply_mw:,.5g} MW that generation can give ({names})"
        return Cause(cause, "Raise max_p_mw, or lower the demand.")

    def has_too_much_generation(self) -> Cause | None:
        """In some island. The solver then burns the rest in losses, which breaks limits that are not at fault."""
        injections = self.injections
        if self.data.formulation.growth is not None or not self.data.table.is_normal[self.k]:
            return None
        supply = self._by_island(injections.low, 1)
        demand = self._by_island(injections.high, -1)
        worst = int((supply - demand).argmax())
        if supply[worst] <= demand[worst]:
            return None
        is_plain = supply[worst] > (1 + _MOST_LOSSES) * demand[worst] and not injections.is_dcline.any()
        if not (is_plain or self._least_outputs_are_at_fault):
            return None
        must_run = (injections.sign > 0) & (injections.low[self.data.table.row[self.k], :, P] > 0)
        names = self._unit_names(must_run & ~injections.is_dcline & (self._island == worst))
        cause = (
            f"the least generation is above the demand of {demand[worst]:,.5g} MW: "
            f"the minimum outputs add up to {supply[worst]:,.5g} MW ({names})"
        )
        return Cause(cause, f"Make fixed units controllable, {_LOWER_THE_MINIMUM}.")

    def has_no_point(self) -> Cause | None:
        if not self.solution.failed[self.k] and len(self.broken):
            return None
        cause = "the solver did not converge to any operating point, not even one outside the limits"
        remedy = (
            "The net may be far beyond what it can carry, or have units with costs but no limits. "
            "See what pp_facts.check and a power flow give."
        )
        return Cause(cause, remedy)

    def breaks_placeholders(self) -> Cause | None:
        net = self.grid.net
        flows = self._rows("flow")
        placeholders = {
            (table, index) for table in SIDES for index in net[table].index[placeholder_ratings(net, table)]
        }
        flows = flows[np.array([row in placeholders for row in zip(flows.et, flows.element, strict=True)], bool)]
        if flows.empty:
            return None
        cause = f"the rating of {listed(flows['name'], 2)} is a placeholder of {flows.bound.iloc[0]:,.5g} MVA"
        return Cause(cause, "Enter the true limits there, or set max_loading_percent to NaN.")

    def has_fixed_voltages(self) -> Cause | None:
        nodes = np.flatnonzero(fixed_voltage_nodes(self.grid, self.injections))
        if not len(nodes):
            return None
        lifted = self._lifted()
        lifted.free_voltages(nodes)
        if not lifted.is_feasible():
            return None
        names = listed((self.grid.label("bus", bus) for bus in self.grid.node_bus[nodes]), 2)
        return Cause(f"min_vm_pu equals max_vm_pu at {names}", "Widen those limits: the state is feasible then.")

    def needs_another_slack_voltage(self) -> Cause | None:
        lifted = self._lifted()
        slacks = np.flatnonzero(lifted.pinned_slacks())
        if not len(slacks):
            return None
        lifted.free_slack_voltages()
        if not lifted.is_feasible():
            return None
        names = listed(
            (self.grid.label(self.injections.table[slack], self.injections.index[slack]) for slack in slacks), 2
        )
        cause = f"the voltage of {names} is held, which breaks the {self._worst(self.broken)}"
        return Cause(
            cause,
            'If it can move, pass controls="slack_voltage", with a range at its bus: the state is feasible then.',
            True,
        )

    def lacks_reactive_range(self) -> Cause | None:
        if self._rows("voltage|reactive").empty:
            return None
        lifted = self._lifted()
        lifted.free_reactive_power()
        if not lifted.is_feasible():
            return None
        if count := without_reactive_range(self.injections).sum():
            cause = (
                f"min_q_mvar and max_q_mvar are both 0 for {count:,} of {self.injections.is_machine.sum():,} generators"
            )
            return Cause(cause, "Enter their reactive ranges: without those limits the state is feasible.")
        cause = f"the generators reach their reactive limits, and so cannot keep the {self._worst(self.broken)}"
        return Cause(cause, "Check min_q_mvar and max_q_mvar: without them the state is feasible.", True)

    def unexplained(self) -> Cause:
        """The limits that are broken. Devices may mend them, even where lower outputs would too."""
        found = self._worst_limits()
        if not (found.for_devices and self.data.table.is_normal[self.k] and self._least_outputs_are_at_fault):
            return found
        advice = f"It is feasible if units may run below their minimum outputs: {_LOWER_THE_MINIMUM}."
        return found._replace(remedy=f"{found.remedy} {advice}".lstrip())

    def _worst_limits(self) -> Cause:
        """By the kind of limit with the largest shortfall per unit."""
        per_unit = self.broken.shortfall / np.where(self.broken.unit.str.startswith("M"), self.grid.sn_mva, 1.0)
        kind = self.broken.limit.str.removeprefix("min ").str.removeprefix("max ")
        worst = per_unit.groupby(kind).sum().idxmax()
        rows = self.broken[kind == worst]
        names = listed(rows["name"], 2)
        if worst == "active power missing":
            cause = f"generation cannot cover the demand and the losses, by {rows.shortfall.sum():,.4g} MW at {names}"
            return Cause(cause, "Raise max_p_mw, or lower the demand.")
        if worst == "active power in excess":
            cause = f"the least generation is {rows.shortfall.sum():,.4g} MW more than can be taken, at {names}"
            return Cause(cause, "Lower min_p_mw, or make fixed units controllable.")
        if worst.startswith("reactive power"):
            return Cause(f"{rows.shortfall.sum():,.4g} Mvar of {worst} at {names}", "", True)
        if worst == "flow":
            return Cause(f"no dispatch keeps the flow on {names} within its limit", "", True)
        if worst == "voltage" and (overloaded := self._behind_high_voltages(rows)):
            return Cause(f"no dispatch keeps the flow on {overloaded} within its limit", "", True)
        if worst.startswith("voltage"):
            remedy = ""
            if not {TAPS, SHUNTS} <= set(self.grid.moves):
                remedy = 'Taps and shunts stay as they are set: check those and the limits, or pass controls="all".'
            return Cause(f"no dispatch keeps the {worst} of {names} within its limits", remedy, True)
        return Cause(f"no dispatch keeps the {worst} of {names} within its limit", "", True)

    def _behind_high_voltages(self, voltages: pd.DataFrame) -> str:
        """The branches whose current the solver has held down by voltages above their limits; empty if none."""
        prices = self.solution.multipliers(np.array([self.k])).flow[0, : len(self.grid.branches)].sum(axis=1)
        if not (voltages.limit.iloc[0] == "max voltage" and prices.max(initial=0.0) > 0):
            return ""
        lifted = self._lifted()
        lifted.free_flows()
        dearest = [site for site in np.argsort(-prices, kind="stable") if prices[site] > 0.01 * prices.max()]
        names = dict.fromkeys(self.grid.label(*self.grid.branch_names[site]) for site in dearest)
        return listed(names, 2) if lifted.is_feasible() else ""

    @staticmethod
    def _worst(rows: pd.DataFrame) -> str:
        first = rows.iloc[0]
        return f"{first.limit.removesuffix(' missing').removesuffix(' in excess')} limit of {first['name']}"
