"""Where an OPF has put the existing equipment, and what each move is worth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.grid.equipment.names import DCLINES, SLACK_VOLTAGE
from pp_facts.grid.equipment.stepped import SteppedEquipment, at_tap_positions, table_values
from pp_facts.grid.flows import DEAD_VOLTAGE, lagrangian_terms, state_flows
from pp_facts.grid.injections import P, set_voltage
from pp_facts.kernels.records import TAP, Array
from pp_facts.operation.solution import Solution

# A share of a move that is short enough to give its slope.
_PROBE = 1e-4


class Move(NamedTuple):
    """The `column` of an element, as the net has it and as an OPF would. `worth` is its saving, to first order."""

    et: str
    element: int
    name: str
    column: str
    set: float
    optimal: float
    worth: float = 0.0


def equipment_table(solution: Solution, k: int) -> pd.DataFrame:
    table = pd.DataFrame(list(moves(solution, k)), columns=Move._fields).drop(columns="worth")
    return table.astype({"element": int, "set": float, "optimal": float}).set_index(["et", "element"])


def moves(solution: Solution, k: int, frozen: "FrozenState | None" = None) -> Iterator[Move]:
    """All that may move in state k. They have a worth if that state is given as solved with them `frozen`."""
    data = solution.data
    grid = data.grid
    injections = data.injections
    controls = solution.controls[k, 0]
    worth = frozen.worth_of_steps(grid.stepped, controls) if frozen else np.zeros(len(grid.stepped))
    for mover, position, saving in zip(grid.stepped.movers, grid.stepped.positions(controls), worth, strict=True):
        if not mover.follows:
            name = grid.label(mover.table, mover.element)
            yield Move(mover.table, mover.element, name, mover.column, mover.present, position, saving)

    alive = data.topology.alive[k]
    for slack in np.flatnonzero(injections.slack & alive & (SLACK_VOLTAGE in grid.moves)):
        table, index, node = injections.table[slack], int(injections.index[slack]), injections.node[slack]
        vm_pu = solution.vm[k, node]
        saving = frozen.worth_of_voltage(node, vm_pu) if frozen else 0.0
        as_set = set_voltage(grid.net, injections, slack)
        yield Move(table, index, grid.label(table, index), "vm_pu", as_set, vm_pu, saving)
    for near in np.flatnonzero((injections.partner >= 0) & alive & (DCLINES in grid.moves)):
        index = int(injections.index[near])
        ends = [int(near), int(injections.partner[near])]
        drawn = solution.powers[k, ends, P]
        sending = int(drawn.argmax())
        p_mw = drawn[sending] * grid.sn_mva * (-1 if injections.at_to[ends[sending]] else 1)
        saving = frozen.worth_of_powers(ends, drawn) if frozen else 0.0
        yield Move("dcline", index, grid.label("dcline", index), "p_mw", grid.net.dcline.p_mw.at[index], p_mw, saving)


class FrozenState:
    """A solved state, whose multipliers say what a change would save."""

    def __init__(self, solution: Solution, k: int) -> None:
        self._solution = solution
        self._k = k
        self._branches = solution.branches(k)
        self._nodes = solution.nodes(k)
        self._voltage = solution.variables[k].voltage + DEAD_VOLTAGE
        self._price = solution.variables[k].price

    def _of_branches(self, branches: Array, voltage: Array) -> Array:
        """By branch: its terms of the Lagrangian."""
        solution = self._solution
        flows = state_flows(branches, solution.states.branch_on[self._k], voltage, solution.points.controls[self._k])
        end_prices = np.stack([self._price[branches["f"]], self._price[branches["t"]]])
        flow_prices = solution.multipliers(self._k).flow.T
        return lagrangian_terms(
            flows, end_prices, flow_prices, branches["limit"].T, solution.data.network.limit_is_current
        )

    def worth_of_steps(self, stepped: SteppedEquipment, solved: Array) -> Array:
        """By mover: of going from its present position to that in the `solved` controls."""
        present = stepped.controls
        nudged = present.copy()
        nudged["u"] += _PROBE * (solved["u"][IS_STEPPED[solved["model"]]] - present["u"])
        is_tap = present["model"] == TAP
        worth = np.zeros(len(present))

        as_built = self._solution.data.branches_in(self._k)
        before, after = (
            self._of_branches(at_tap_positions(as_built, controls, stepped.pieces), self._voltage)
            for controls in (present, nudged)
        )
        worth[is_tap] = (before - after)[present["site"][is_tap]]
        nodes = present["site"][~is_tap]
        added = (table_values(nudged, stepped.pieces) - table_values(present, stepped.pieces))[~is_tap, 0]
        worth[~is_tap] = -(self._price[nodes] * added).real * np.abs(self._voltage[nodes]) ** 2
        return worth / _PROBE

    def worth_of_voltage(self, node: int, vm_pu: float) -> float:
        vm = abs(self._voltage[node])
        change = _PROBE * (vm_pu - vm)
        nudged = self._voltage.copy()
        nudged[node] *= 1 + change / vm
        of_branches = self._of_branches(self._branches, nudged) - self._of_branches(self._branches, self._voltage)
        drawn = (self._nodes["current"][node] + 2 * vm * self._nodes["shunt"][node].conjugate()) * change
        return -float(of_branches.sum() + (self._price[node].conjugate() * drawn).real) / _PROBE

    def worth_of_powers(self, injections: list[int], drawn: Array) -> float:
        """Of letting these injections draw other active powers."""
        nodes = self._solution.data.injections.node[injections]
        return float(self._price[nodes].real @ (self._solution.powers[self._k, injections, P] - drawn))
