"""The likeliest cause of an infeasible state. Faults of the data are tried first, since no device mends those."""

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
from pp_facts.operation.readout.binding import broken_limits
from pp_facts.operation.readout.lifted_limits import LiftedLimits
from pp_facts.operation.solution import Solution

_SHOWN_ROWS = 5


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
        state.has_no_point,
        state.breaks_placeholders,
        state.has_fixed_voltages,
        state.needs_another_slack_voltage,
        state.lacks_reactive_range,
    )
    return next(filter(None, (suspect() for suspect in suspects)), None) or state.worst_limits()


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

    def lacks_generation(self) -> Cause | None:
        """In some island, before any losses."""
        data = self.data
        injections = self.injections
        row = data.table.row[self.k]
        may_shed = data.rules.shedding_price or (data.reschedules and not data.table.is_normal[self.k])
        has_plants = GENERATES[self.solution.controls["model"][self.k]].any()
        if may_shed or has_plants or data.formulation.growth is not None or injections.is_dcline.any():
            return None
        island = islands(data.n_grid_nodes, self.grid.branches[data.topology.on[self.k]])[injections.node]
        alive = data.topology.alive[self.k]
        supply = np.bincount(island, np.where(alive & (injections.sign > 0), injections.high[row, :, P], 0.0))
        demand = np.bincount(island, np.where(alive & (injections.sign < 0), injections.low[row, :, P], 0.0))
        worst = int((demand - supply).argmax())
        if demand[worst] <= supply[worst]:
            return None
        units = np.flatnonzero(alive & injections.is_machine & (island == worst))
        names = listed((self.grid.label(injections.table[unit], injections.index[unit]) for unit in units), 3)
        demand_mw = demand[worst] * self.grid.sn_mva
        supply_mw = supply[worst] * self.grid.sn_mva
        cause = f"the demand of {demand_mw:,.5g} MW is above the {supply_mw:,.5g} MW that generation can give ({names})"
        return Cause(cause, "Raise max_p_mw, or lower the demand.")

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
        cause = f"the generators reach their reactive limits, which breaks the {self._worst(self.broken)}"
        return Cause(cause, "Check min_q_mvar and max_q_mvar: without them the state is feasible.", True)

    def worst_limits(self) -> Cause:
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
        if worst.startswith("voltage"):
            remedy = ""
            if not {TAPS, SHUNTS} <= set(self.grid.moves):
                remedy = 'Taps and shunts stay as they are set: check those and the limits, or pass controls="all".'
            return Cause(f"no dispatch keeps the {worst} of {names} within its limits", remedy, True)
        return Cause(f"no dispatch keeps the {worst} of {names} within its limit", "", True)

    @staticmethod
    def _worst(rows: pd.DataFrame) -> str:
        first = rows.iloc[0]
        return f"{first.limit.removesuffix(' missing').removesuffix(' in excess')} limit of {first['name']}"
