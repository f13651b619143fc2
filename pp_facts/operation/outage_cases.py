"""The outages of a preventive study, as arrays for the power flows that follow them.

What an outage takes and which islands run on is decided in `outages.py` and `islands.py`, as for a corrective study.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import NO_LIMIT_MVA, Injections
from pp_facts.grid.planned_outage import PlannedOutage
from pp_facts.grid.ratings import numbers
from pp_facts.grid.slacks import reference_slacks
from pp_facts.grid.topology import find_bridges
from pp_facts.kernels.flow.aftermath import GONE, ROLE
from pp_facts.kernels.records import Array
from pp_facts.operation.contingencies import GROUP
from pp_facts.operation.islands import Parts, Separation, separate, with_both_ends
from pp_facts.operation.outages import Outage, generating_ext_grids, lost_controls, lost_shunts, taken_out

_NOTHING = Outage(GROUP, 0, 0.0, 0.0)
_RANGE = (("min_p_mw", -np.inf), ("max_p_mw", np.inf))
# So many planned outages keep their cases, which bounds the memory. States are solved in their order.
_MOST_KEPT = 32


class Areas(NamedTuple):
    """The synchronous areas that are left, with a row for each variant of the grid.

    Attributes
    ----------
    of_nodes, of_injections : the area of each, or `GONE`.
    roles : by machine, for the kernels.
    is_main : by machine: it is the slack of the largest part that is left of its island.
    """

    of_nodes: Array
    of_injections: Array
    roles: Array
    is_main: Array


class OutageCases:
    """Arrays run over the `outages`. The intact grid is what the first planned outage of the injections leaves.

    Attributes
    ----------
    branches, shares : the branches that it takes out, padded by repeats, and the share of them that stays in service.
    variant : its row in the `Areas`. That is 0, the intact grid's, unless it takes an injection or splits the grid.
    is_void : all that it would take is out already.
    shunts, controls : by outage, where it takes any: their nodes and admittances; their positions.
    island : by node, in the intact grid.
    machines : the positions of the gens and ext_grids among the injections.
    slack_weight, stated_range, is_unit, is_slack : by machine. The range is (lower or upper, machine).
    """

    def __init__(self, grid: Grid, injections: Injections, outages: Sequence[Outage]) -> None:
        self.outages = tuple(outages)
        self._grid = grid
        self._with_each_planned = injections
        self._during: dict[int, OutageCases] = {}
        _, injections = next(injections.by_planned_outage())
        self._injections = injections
        planned = injections.planned_outage
        self._energised = np.ones(len(grid.nodes), bool) if planned is None else planned.energised
        left = [outage.without(planned.gone if planned else ()) for outage in outages]
        self.is_void = np.array([outage is None for outage in left], bool)
        outages = [outage or _NOTHING for outage in left]
        self.shunts = {number: own for number, outage in enumerate(outages) if (own := lost_shunts(grid, outage))}
        self.controls = {number: lost for number, outage in enumerate(outages) if (lost := lost_controls(grid, outage))}
        self.machines = np.flatnonzero(injections.is_machine)
        self.slack_weight = np.maximum(self._of_machines(grid, "slack_weight", 0.0), 0.0)
        self.stated_range = np.array([self._of_machines(grid, *column) for column in _RANGE]) / grid.sn_mva
        self.is_slack = injections.slack[self.machines]
        is_gen = injections.table[self.machines] == "gen"
        self.is_unit = is_gen | np.isin(injections.index[self.machines], generating_ext_grids(grid.net))
        if not self.slack_weight[is_gen].any():  # pandapower gives every ext_grid one
            self.slack_weight[:] = 0.0

        intact = separate(grid, injections, None)
        self.island = intact.island
        self._separations = [intact]
        self.variant = np.zeros(len(outages), int)
        roots = injections.node[reference_slacks(injections, intact.island, intact.slack)]
        first, last = np.zeros((2, len(grid.branches)), int)
        walk, first[intact.on], last[intact.on] = find_bridges(len(grid.nodes), grid.branches[intact.on], roots)
        by_outage = []
        for number, outage in enumerate(outages):
            branches, gone = taken_out(grid, injections, outage)
            if len(branches) > 1 or gone.any() or (last > first)[branches].any():
                island = None
                if len(branches) <= 1:  # the walk knows what a single branch cuts off
                    island = intact.island.copy()
                    for branch in branches:
                        island[walk[first[branch] : last[branch]]] = island.max() + 1
                self.variant[number] = len(self._separations)
                self._separations.append(separate(grid, injections, outage, island))
            by_outage.append(grid.branches_of(outage.table, outage.element) if outage.circuits > 1 else branches)

        width = max(map(len, by_outage), default=1) or 1
        self.branches = np.array([np.resize(branches, width) for branches in by_outage], int).reshape(-1, width)
        self.shares = np.array([o.circuit_share if len(b) else 1.0 for o, b in zip(outages, by_outage, strict=True)])
        self.parts = Parts.of(injections, self._separations, intact.island)
        self._areas: dict[bytes, Areas] = {}

    def _of_machines(self, grid: Grid, column: str, none: float) -> Array:
        injections = self._injections
        values = np.full(len(injections), none)
        for table in ("gen", "ext_grid"):
            own = injections.table == table
            frame = grid.net[table]
            values[own] = numbers(frame, column, none)[frame.index.get_indexer(injections.index[own])]
        values = np.where(np.abs(values) < NO_LIMIT_MVA, values, none)
        return np.where(injections.is_connected[0], values, 0.0)[self.machines]

    def __len__(self) -> int:
        return len(self.outages)

    def during(self, planned: PlannedOutage | None) -> "OutageCases":
        """The same outages, on top of one of the injections' planned ones."""
        if planned is None:
            return self
        if (cases := self._during.get(planned.number)) is None:
            injections = self._with_each_planned
            assert injections.planned is not None
            rows = np.flatnonzero([own.number == planned.number for own in injections.planned])
            cases = OutageCases(self._grid, injections.in_states(rows), self.outages)
            self._during = dict([*self._during.items(), (planned.number, cases)][-_MOST_KEPT:])
        return cases

    def with_more_circuits(self, lines: Sequence[tuple[str, int]]) -> "OutageCases":
        """Each of these has one more, and so its outage cuts nothing off."""
        if not lines:
            return self
        other = copy.copy(self)
        other._during = {}
        other.outages = tuple(outage.with_more_circuits(lines) for outage in self.outages)
        is_changed = np.array([new is not old for new, old in zip(other.outages, self.outages, strict=True)])
        other.shares = np.where(is_changed, [outage.circuit_share for outage in other.outages], self.shares)
        other.variant = np.where(is_changed, 0, self.variant)
        return other

    def areas(self, running: Array) -> Areas:
        """In a state where these of the `parts` are running. Most states have the same ones."""
        running = running.copy()
        running[self.island] = self._energised
        if (key := running.tobytes()) not in self._areas:
            by_variant = map(self._areas_of, self._separations, np.split(running, self.parts.first[1:-1]))
            self._areas[key] = Areas(*map(np.array, zip(*by_variant, strict=True)))
        return self._areas[key]

    def _areas_of(self, separation: Separation, running: Array) -> Areas:
        injections = self._injections
        of_nodes = np.where(running[separation.island], separation.island, GONE).astype(np.int32)
        alive = with_both_ends(injections, separation.alive & (of_nodes[injections.node] != GONE))
        of_injections = np.where(alive, of_nodes[injections.node], GONE)

        slacks = reference_slacks(injections, separation.island, separation.slack & alive)
        largest_first = slacks[np.argsort(-np.bincount(separation.island)[of_injections[slacks]], kind="stable")]
        main = largest_first[np.unique(self.island[injections.node[largest_first]], return_index=True)[1]]
        is_slack, is_main = np.zeros((2, len(injections)), bool)
        is_slack[slacks] = is_main[main] = True
        roles = np.zeros(len(self.machines), ROLE)
        roles["area"] = of_injections[self.machines]
        roles["slack"] = is_slack[self.machines]
        return Areas(of_nodes, of_injections, roles, is_main[self.machines])
