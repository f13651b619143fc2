"""The power flows after outages, from one solved state."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.grid.dependence import make_dependent
from pp_facts.grid.equipment.stepped import at_shunt_steps, at_tap_positions
from pp_facts.grid.injections import P, Q
from pp_facts.grid.topology import sum_by_node
from pp_facts.kernels.flow.aftermath import GONE, MOST_RELEASES, STAGE, Sharing
from pp_facts.kernels.flow.newton import CONVERGED, OFF, PQ, PV, SET_POINT, SLACK, Members
from pp_facts.kernels.records import QUADRATURE_VOLTAGE, Array, Points
from pp_facts.kernels.simd import LANES
from pp_facts.kernels.solvers import new_members
from pp_facts.kernels.views import Variables
from pp_facts.operation.arrays.powers import injection_powers
from pp_facts.operation.limits.reactions import Reactions
from pp_facts.operation.pairs import among
from pp_facts.operation.preventive.collapse import critical_points, share_left
from pp_facts.operation.preventive.devices import OutageDevices
from pp_facts.operation.preventive.state import SecuredState

_TOLERANCE = 1e-8
# Losses that several machines share settle only linearly, and slowly in a stressed grid.
_ITERATIONS = 50
# Nodes over all members of a batch, which then fits the cache; and of those that a sweep keeps, for their cuts.
_NODES_A_BATCH = 120_000
_NODES_KEPT = 800_000


class Solved(NamedTuple):
    """The power flows of some `outages`, and the `stages` in which their machines have shared the power.

    An outage without a solution is solved as far as it can be. The share of the way that is `left` is then above zero,
    and the reactive output at the `deciding` nodes says how far that is.
    """

    outages: Array
    members: Members
    stages: Array
    left: Array
    deciding: Array

    def take(self, rows: Array) -> "Solved":
        members = Members(*(array[rows] for array in self.members))
        return Solved(self.outages[rows], members, self.stages[rows], self.left[rows], self.deciding[rows])

    def put(self, rows: Array, others: "Solved") -> None:
        for array, values in zip((*self.members, *self[2:]), (*others.members, *others[2:]), strict=True):
            array[rows] = values

    @property
    def diverged(self) -> Array:
        return self.members.status != CONVERGED

    @property
    def has_collapsed(self) -> Array:
        return (self.left > 0) | self.diverged


def in_batches(items: Array, size: int) -> list[Array]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def sum_by_area(values: Array, areas: Array, count: int) -> Array:
    """As (member, area), from a row of `areas` for each. A last column, which `GONE` indexes, has the rest."""
    cells = (count + 1) * np.arange(len(areas))[:, None] + areas % (count + 1)
    weights = np.broadcast_to(values, areas.shape).ravel()
    return np.bincount(cells.ravel(), weights, len(areas) * (count + 1)).reshape(len(areas), -1)


class Sweep:
    """From the state as `points` has it. A node's reactive limits count from what its machines fed in then."""

    def __init__(self, state: SecuredState, points: Points, reactions: Reactions) -> None:
        self.state = state
        self.data = data = state.data
        self.cases = cases = state.cases
        self.reactions = reactions
        self._kept: list[Solved] = []
        self._left = np.zeros(len(cases))
        self.variables = Variables(points.x[0], data.n_nodes)
        self.solved_controls = points.controls[0].reshape(data.copies, -1)[0]
        self.untapped = branches = state.solvers.network.branches
        if len(data.grid.stepped):
            branches = at_tap_positions(branches, self.solved_controls, data.network.pieces)
        self.solvers = state.solvers.on_branches(branches)
        self.devices = OutageDevices(self.solved_controls, branches, self.variables, data.rules.devices_react)

        power = injection_powers(data, self.variables[None], np.array([state.k]))[0]
        self.injected = (power[:, P] + 1j * power[:, Q]) * data.injections.sign
        self.machines = state.machines.copy()
        self.machines["power"] = active = self.injected.real[cases.machines]
        self.machines["low"] = np.minimum(self.machines["low"], active)
        self.machines["high"] = np.maximum(self.machines["high"], active)
        self._q_range = state.q_range(self.injected.real)
        self._intact_nodes = self._nodes(np.zeros(1, int), self._q_range[:, None])

    def _nodes(self, variants: Array, q_range: Array) -> Array:
        """A row for each. `q_range` is (lower or upper, one or each, injection)."""
        data = self.data
        injections = data.injections
        areas = self.state.areas
        alive = areas.of_injections[variants] != GONE
        holds = alive & injections.regulates
        injected = self.injected * alive
        room = np.where(holds, q_range - injected.imag, 0.0)
        stacked = np.array([injected.real, injected.imag, holds, *room])
        p, q, holders, q_min, q_max = sum_by_node(data.n_nodes, injections.node, stacked)

        nodes = np.zeros(p.shape, SET_POINT)
        in_grid = nodes[:, : data.n_grid_nodes]
        nodes["injection"] = p + 1j * q
        # A capability curve can leave a unit less than it gave before the outage.
        nodes["q_min"] = q_min
        nodes["q_max"] = q_max
        nodes["v"] = nodes["direction"] = 1.0
        nodes["area"] = GONE
        in_grid["area"] = areas.of_nodes[variants]
        in_grid["v"] = self.variables.vm[: data.n_grid_nodes]
        in_grid["direction"] = np.exp(1j * self.variables.va[: data.n_grid_nodes])
        nodes["kind"] = np.where(nodes["area"] == GONE, OFF, np.where(holders, PV, PQ))
        rows, slacks = np.nonzero(areas.roles["slack"][variants])
        nodes["kind"][rows, self.machines["node"][slacks]] = SLACK

        shunts = data.shunts_in(self.state.k)
        if len(data.grid.stepped):
            shunts = at_shunt_steps(shunts, self.solved_controls, data.network.pieces)
        in_grid["shunt"] = shunts
        if len(data.grid.dependence):
            following = injected * data.grid.follows_voltage(injections)
            for own, fed_in in zip(in_grid, sum_by_node(data.n_grid_nodes, injections.node, following), strict=True):
                own["injection"] += make_dependent(own, data.grid.dependence, -fed_in)
        return nodes

    def intact(self) -> Members:
        """The state itself, as a solved member."""
        nodes = self._intact_nodes
        controls = self.devices.controls[None].copy()
        members = new_members(nodes, self.state.in_grid[None], np.zeros(nodes.shape, complex), controls)
        members.voltage[:] = nodes["v"] * nodes["direction"]
        return members

    @property
    def batch_size(self) -> int:
        return max(_NODES_A_BATCH // self.data.n_nodes // LANES, 1) * LANES

    def for_each(self, work: Callable[[Array], Any], batches: list[Array]) -> list[Any]:
        """On any threads that are idle."""
        threads = self.state.threads
        return list((threads.map if threads and len(batches) > 1 else map)(work, batches))

    def can_keep(self, count: int) -> bool:
        """Whether the power flows of so many more outages may stay in memory."""
        return (count + sum(len(solved.outages) for solved in self._kept)) * self.data.n_nodes <= _NODES_KEPT

    def solve(self, outages: Array, keep: bool = False) -> Solved:
        """The outages must come in rising order. Those to `keep` need not be solved again by `solve_each`."""
        solved = self.attempt(outages, self._left[outages])
        has_sssc = (self.devices.controls["model"] == QUADRATURE_VOLTAGE).any()
        if has_sssc and len(failed := np.flatnonzero(solved.diverged)):
            solved.put(failed, self.attempt(outages[failed], solved.left[failed], turned=True))
        if len(failed := np.flatnonzero(solved.diverged)):
            self._left[outages[failed]] = share_left(self, outages[failed])
            solved.put(failed, self.attempt(outages[failed], self._left[outages[failed]]))
        if keep:
            self._kept.append(solved)
        return solved

    def solve_each(self, outages: Array) -> Solved:
        """A member for each, though they may repeat and come in any order. A collapse is at its critical point."""
        each = self._from_those_kept(outages)
        if each is None:
            solved = self.solve(np.unique(outages))
            each = solved.take(solved.outages.searchsorted(outages))
        if len(collapsed := np.flatnonzero(each.left)):
            each.put(collapsed, critical_points(self, each.take(collapsed)))
        return each

    def _from_those_kept(self, outages: Array) -> Solved | None:
        """A member for each, gathered from the batches that were kept. None if any is missing."""
        each = None
        missing = np.ones(len(outages), bool)
        for solved in reversed(self._kept):
            rows = np.flatnonzero(missing & among(outages, solved.outages))
            places = solved.outages.searchsorted(outages).clip(max=len(solved.outages) - 1)
            if each is not None:
                each.put(rows, solved.take(places[rows]))
            elif len(rows):
                each = solved.take(places)
            missing[rows] = False
            if not missing.any():
                return each._replace(outages=outages) if each else None
        return None

    def attempt(
        self,
        outages: Array,
        left: Array,
        turned: bool = False,
        releases: Array | int = MOST_RELEASES,
        tolerance: float = _TOLERANCE,
    ) -> Solved:
        """With these shares of the way `left` (`collapse.py`), and any SSSC's current `turned` round."""
        variants = self.cases.variant[outages]
        roles = self._roles(variants)
        stages = np.empty((len(outages), 2, len(self.machines)), STAGE)
        most_releases = np.zeros(len(outages), int) + releases
        sharing = Sharing(self.machines, roles, left, stages, bool(self.cases.slack_weight.any()), most_releases)

        def run(nodes: Array) -> Members:
            members = self._members(outages, nodes, turned)
            self.solvers.aftermaths(members, sharing, tolerance, _ITERATIONS)
            return members

        nodes = self._intact_nodes.repeat(len(outages), axis=0)
        if (differs := variants > 0).any():
            nodes[differs] = self._nodes(variants[differs], self._q_range[:, None])
        members = run(nodes)
        # A unit that takes a share moves along its capability curve.
        for _ in range(2 if self.data.injections.curves else 0):
            powers = np.tile(self.injected.real, (len(outages), 1))
            powers[:, self.cases.machines] = stages["power"][:, 1]
            members = run(self._nodes(variants, np.stack([self.state.q_range(own) for own in powers], axis=1)))
        return Solved(outages, members, stages, left, members.holds & (members.nodes["kind"] != OFF))

    def _members(self, outages: Array, nodes: Array, turned: bool) -> Members:
        cases = self.cases
        count = len(outages)
        on = self.state.in_grid[None].repeat(count, axis=0)
        on[np.arange(count)[:, None], cases.branches[outages]] *= cases.shares[outages, None]
        controls = self.devices.controls[None].repeat(count, axis=0)
        if len(self.reactions.outage):
            self._react(outages, controls)
        if turned:
            controls["u"][controls["model"] == QUADRATURE_VOLTAGE, 1] += np.pi
        for row, outage in enumerate(outages.tolist() if cases.shunts or cases.controls else ()):
            self.devices.take_out(controls[row], cases.controls.get(outage, []))
            for node, admittance in cases.shunts.get(outage, ()):
                nodes["shunt"][row, node] -= admittance
        return new_members(nodes, on, np.zeros(nodes.shape, complex), controls)

    def _react(self, outages: Array, controls: Array) -> None:
        reactions = self.reactions
        rows, own = reactions.matching(outages)
        reacting = reactions.control[own]
        controls["u"][rows, reacting, 0] = reactions.u[own, 0] * self.devices.sign[reacting]
        in_disc = IS_DISC[controls["model"][rows, reacting]]
        controls["u"][rows[in_disc], reacting[in_disc], 1] = reactions.u[own[in_disc], 1]

    def _roles(self, variants: Array) -> Array:
        """The main part of an island has lost all of it that is no longer there. Any other has lost its exchange."""
        areas = self.state.areas
        roles = areas.roles[variants]
        if len(rows := np.flatnonzero(variants)):
            own = variants[rows]
            island = self.cases.island
            of_islands = np.bincount(island[self.data.injections.node], self.injected.real)
            of_areas = sum_by_area(self.injected.real, areas.of_injections[own], self.cases.parts.most)
            before = areas.is_main[own] * of_islands[island[self.machines["node"]]]
            roles["lost"][rows] = before - np.take_along_axis(of_areas, roles["area"][rows], axis=1)
        return roles
