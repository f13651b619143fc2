"""One solved state, solved again without some of its limits: to see what they cost, or whether they are at fault."""

from dataclasses import replace

import numpy as np

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.grid.arrays import USUAL_VM_PU
from pp_facts.grid.injections import P
from pp_facts.kernels.records import OPTIMAL, Array, States
from pp_facts.operation.refinement import RefinedState
from pp_facts.operation.solution import Solution


class LiftedLimits:
    """A private copy of state k. Each `free_*` lifts some of its limits."""

    def __init__(self, solution: Solution, k: int) -> None:
        # What is at fault, or what a limit costs, is asked of the state itself.
        rules = replace(solution.data.rules, secured=None, remedies=None, violation_price=None)
        self._data = data = replace(solution.data, rules=rules)
        self._k = k
        self._solvers = solution.solvers(k)
        self._states = States(*(array[[k]] for array in solution.states))
        self._controls = solution.points.controls[k].copy()
        stepped = IS_STEPPED[self._controls["model"]]
        self._controls["low"][stepped] = 0.0
        self._controls["high"][stepped] = (self._controls["step"] * (self._controls["positions"] - 1))[stepped]
        self._cost_offset = float(data.cost_offset[k])
        # As (copy, node), since a loading margin has a second copy of the grid.
        self._nodes = self._states.nodes[0, : data.n_grid_nodes * data.copies].reshape(data.copies, -1)

    def pinned_slacks(self) -> Array:
        """The slacks whose voltage is held."""
        injections = self._data.injections
        nodes = self._nodes[0, injections.node]
        return injections.slack & self._data.topology.alive[self._k] & (nodes["v_min"] == nodes["v_max"])

    def free_slack_voltages(self) -> None:
        self.free_voltages(self._data.injections.node[self.pinned_slacks()])

    def free_voltages(self, nodes: Array) -> None:
        """Give held nodes the limits of their bus, or the usual ones where those leave no range."""
        limits = self._data.grid.nodes[nodes]
        has_range = limits["v_min"] < limits["v_max"]
        low = np.where(has_range, limits["v_min"], USUAL_VM_PU[0])
        high = np.where(has_range, limits["v_max"], USUAL_VM_PU[1])
        self._nodes["v_min"][:, nodes] = np.minimum(self._nodes["v_min"][:, nodes], low)
        self._nodes["v_max"][:, nodes] = np.maximum(self._nodes["v_max"][:, nodes], high)

    def free_reactive_power(self) -> None:
        """Let every machine that runs give or take any reactive power."""
        injections = self._data.injections
        nodes = np.unique(injections.node[injections.is_machine & self._data.topology.alive[self._k]])
        self._add_units(nodes, 1j, -np.inf, np.inf)

    def free_flows(self) -> None:
        branches = self._solvers.network.branches.copy()
        branches["limit"] = np.inf
        self._solvers = self._solvers.on_branches(branches)

    def free_least_outputs(self) -> bool:
        """Let every unit that feeds in fall to zero. False if all can already."""
        injections = self._data.injections
        least = injections.low[self._data.table.row[self._k], :, P] * (injections.sign > 0) * ~injections.is_dcline
        must_run = np.flatnonzero((least > 0) & self._data.topology.alive[self._k])
        self._add_units(injections.node[must_run], -1.0, 0.0, least[must_run])
        return len(must_run) > 0

    def _add_units(self, nodes: Array, feeds_in: complex, low: float, high: Array | float) -> None:
        added = np.zeros((1, len(nodes)), self._states.units.dtype)
        added["node"] = added["node2"] = added["block"] = nodes
        added["s"] = feeds_in
        added["low"] = low
        added["high"] = high
        self._states = self._states._replace(
            units=np.concatenate([self._states.units, added], axis=1, dtype=added.dtype)
        )

    def cost(self) -> float:
        """The optimum in the objective's unit, for a normal state; NaN if it is still infeasible."""
        points, _ = RefinedState(self._data, self._k, self._solvers, self._states).solve(self._controls)
        outcome = points.outcome[0]
        return float(outcome["cost"] + self._cost_offset) if outcome["status"] == OPTIMAL else np.nan

    def is_feasible(self) -> bool:
        return not np.isnan(self.cost())
