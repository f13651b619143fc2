"""The power flows after outages, from one solved state."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.grid.dependence import make_dependent
from pp_facts.grid.equipment.stepped import at_shunt_steps, at_tap_positions
from pp_facts.grid.injections import P, Q
from pp_facts.kernels.flow.newton import CONVERGED, OFF, PQ, PV, SET_POINT, SLACK, Members
from pp_facts.kernels.records import QUADRATURE_VOLTAGE, Array, Points
from pp_facts.kernels.simd import LANES
from pp_facts.kernels.solvers import new_members
from pp_facts.kernels.views import Variables
from pp_facts.operation.arrays.powers import injection_powers
from pp_facts.operation.limits.keys import among
from pp_facts.operation.limits.reactions import Reactions
from pp_facts.operation.preventive.devices import OutageDevices
from pp_facts.operation.preventive.state import SecuredState

_TOLERANCE = 1e-9
_ITERATIONS = 12
_SHARING_ROUNDS = 12
# Nodes over all members that are in memory at once.
_NODES_A_BATCH = 400_000
# Where the power flow has no solution, these shares of what is lost are left in service, to find out what would help.
_PARTIAL_OUTAGES = ((0.02, 0.15), (0.08, 0.35), (0.3, 0.6))


class Solved(NamedTuple):
    """The power flows of some `outages`, and the P of each injection in them. The `partial` ones had no solution."""

    outages: Array
    members: Members
    active_powers: Array
    partial: Array

    def take(self, rows: Array) -> "Solved":
        members = Members(*(array[rows] for array in self.members))
        return Solved(self.outages[rows], members, self.active_powers[rows], self.partial[rows])


class Sweep:
    """From the state as `points` has it."""

    def __init__(self, state: SecuredState, points: Points, reactions: Reactions) -> None:
        self.state = state
        self.data = data = state.data
        self.cases = state.cases
        self.balancing = state.balancing
        self.reactions = reactions
        self._latest: Solved | None = None
        self.variables = Variables(points.x[0], data.n_nodes)
        self.solved_controls = points.controls[0].reshape(data.copies, -1)[0]
        self.untapped = branches = state.solvers.network.branches
        if len(data.grid.stepped):
            branches = at_tap_positions(branches, self.solved_controls, data.network.pieces)
        self.solvers = state.solvers.on_branches(branches)
        n_variables = points.x.shape[1] + 3 * points.controls.shape[1]
        self.devices = OutageDevices(
            self.solved_controls, branches, self.variables, n_variables, data.rules.devices_react
        )

        injections = data.injections
        power = injection_powers(data, self.variables[None], np.array([state.k]))[0]
        self.injected = (power[:, P] + 1j * power[:, Q]) * injections.sign
        self._intact_nodes = self._nodes(self.injected, injections.regulates, self.cases.slacks)

    def at_nodes(self, values: Array) -> Array:
        return np.bincount(self.data.injections.node, values, self.data.n_nodes)

    def _nodes(self, injected: Array, regulates: Array, slacks: Array) -> Array:
        data = self.data
        injections = data.injections
        p = self.at_nodes(injected.real)
        q = self.at_nodes(np.where(regulates, 0.0, injected.imag))
        nodes = np.zeros(data.n_nodes, SET_POINT)
        nodes["injection"] = p + 1j * q
        nodes["kind"] = np.where(self.at_nodes(regulates) > 0, PV, PQ)
        nodes["kind"][injections.node[slacks]] = SLACK
        nodes["kind"][data.n_grid_nodes :] = OFF
        q_range = np.where(regulates, self.state.q_range(injected), 0.0)
        nodes["q_min"], nodes["q_max"] = map(self.at_nodes, q_range)
        nodes["v"] = np.where(nodes["kind"] == OFF, 1.0, self.variables.vm)
        nodes["direction"] = np.exp(1j * self.variables.va)

        in_grid = nodes[: data.n_grid_nodes]
        in_grid["shunt"] = data.shunts_in(self.state.k)
        if len(data.grid.stepped):
            in_grid["shunt"] = at_shunt_steps(in_grid["shunt"], self.solved_controls, data.network.pieces)
        if len(data.grid.dependence):
            following = np.where(data.grid.follows_voltage(injections), injected, 0.0)
            drawn = -(self.at_nodes(following.real) + 1j * self.at_nodes(following.imag))[: len(in_grid)]
            in_grid["injection"] += make_dependent(in_grid, data.grid.dependence, drawn)
        return nodes

    def intact(self) -> Members:
        """The state itself, as a solved member."""
        nodes = self._intact_nodes[None]
        members = new_members(
            nodes, self.state.in_grid[None], np.zeros(nodes.shape, complex), self.devices.controls[None].copy()
        )
        members.voltage[:] = nodes["v"] * nodes["direction"]
        return members

    @property
    def batch_size(self) -> int:
        return max(_NODES_A_BATCH // self.data.n_nodes // LANES, 1) * LANES

    def batches(self, outages: Array) -> Iterator[Solved]:
        for first in range(0, len(outages), self.batch_size):
            yield self.solve(outages[first : first + self.batch_size])

    def solve(self, outages: Array) -> Solved:
        """The outages must come in rising order. The latest batch is not solved again."""
        latest = self._latest
        if latest is not None and among(outages, latest.outages).all():
            return latest.take(latest.outages.searchsorted(outages))
        solved = self._attempt(outages)
        has_sssc = (self.devices.controls["model"] == QUADRATURE_VOLTAGE).any()
        retries = [{"turned": True}] * bool(has_sssc) + [{"left": left} for left in _PARTIAL_OUTAGES]
        for retry in retries:
            failed = np.flatnonzero(solved.members.status != CONVERGED)
            if not len(failed):
                break
            again = self._attempt(outages[failed], **retry)
            for array, values in zip((*solved.members, *solved[2:]), (*again.members, *again[2:]), strict=True):
                array[failed] = values
        self._latest = solved
        return solved

    def solve_each(self, outages: Array) -> Solved:
        """A member for each, though they may repeat and come in any order."""
        if self._latest is None or not among(outages, self._latest.outages).all():
            self.solve(np.unique(outages))
        assert self._latest is not None
        return self._latest.take(self._latest.outages.searchsorted(outages))

    def _attempt(self, outages: Array, left: tuple[float, float] = (0.0, 0.0), turned: bool = False) -> Solved:
        """With these shares of the lost branches and powers `left` in service, and any SSSC's current `turned`."""
        cases = self.cases
        count = len(outages)
        nodes = self._intact_nodes[None].repeat(count, axis=0)
        on = self.state.in_grid[None].repeat(count, axis=0)
        powers = self.injected.real[None].repeat(count, axis=0)
        shares = np.maximum(cases.shares[outages], left[0])
        for row, outage in enumerate(outages.tolist()):
            if (loss := cases.losses.get(outage)) is not None:
                injected = self._after_loss(outage, left[1])
                regulates = self.data.injections.regulates.copy()
                regulates[loss.lost] = False
                nodes[row] = self._nodes(injected, regulates, loss.slacks)
                nodes["kind"][row, loss.dark] = OFF
                powers[row] = injected.real
                shares[row] = cases.shares[outage]
            for node, admittance in cases.shunts.get(outage, ()):
                nodes["shunt"][row, node] -= admittance
        on[np.arange(count)[:, None], cases.branches[outages]] = shares[:, None]

        controls = self.devices.controls[None].repeat(count, axis=0)
        if len(self.reactions.outage):
            self._react(outages, controls)
        if turned:
            controls["u"][controls["model"] == QUADRATURE_VOLTAGE, 1] += np.pi

        members = new_members(nodes, on, np.zeros(nodes.shape, complex), controls)
        self.solvers.power_flows(members, _TOLERANCE, _ITERATIONS)
        self._settle_slacks(outages, members, powers)
        return Solved(outages, members, powers, np.full(count, any(left)))

    def _react(self, outages: Array, controls: Array) -> None:
        reactions = self.reactions
        rows, own = reactions.matching(outages)
        reacting = reactions.control[own]
        controls["u"][rows, reacting, 0] = reactions.u[own, 0] * self.devices.sign[reacting]
        in_disc = IS_DISC[controls["model"][rows, reacting]]
        controls["u"][rows[in_disc], reacting[in_disc], 1] = reactions.u[own[in_disc], 1]

    def _after_loss(self, outage: int, left: float) -> Array:
        """What the injections feed in once the lost power is shared out."""
        shares = self.balancing.shares(outage)
        injected = self.injected.copy()
        injected[self.cases.losses[outage].lost] *= left
        return injected + shares.lost * (self.injected - injected).real[shares.counted].sum()

    def _settle_slacks(self, outages: Array, members: Members, powers: Array) -> None:
        """Give each slack what its node lacks, or share that out and solve again."""
        cases = self.cases
        if self.balancing.is_distributed:
            shares = np.array([self.balancing.shares(outage).other for outage in outages.tolist()])
            node_shares = np.array([self.at_nodes(own) for own in shares])
            slack_islands = cases.node_island[self.data.injections.node[cases.any_slack]]
            is_shared = (slack_islands == cases.island[outages, None]) & shares.any(axis=1, keepdims=True)
            for _ in range(_SHARING_ROUNDS):
                lacking = self.lacking(outages, members).real.sum(axis=1, where=is_shared)
                if np.abs(lacking).max() < _TOLERANCE:
                    break
                powers += shares * lacking[:, None]
                members.extra[:] += node_shares * lacking[:, None]
                self.solvers.power_flows(members, _TOLERANCE, _ITERATIONS)
        powers[:, cases.any_slack] += self.lacking(outages, members).real

    def lacking(self, outages: Array, members: Members) -> Array:
        """As (member, `any_slack`): the power at its node beyond the set-point, if it is a slack and that is known."""
        nodes = self.data.injections.node[self.cases.any_slack]
        lacking = members.power[:, nodes] - members.nodes["injection"][:, nodes] - members.extra[:, nodes]
        return np.where(self.cases.is_slack[outages] & np.isfinite(lacking), lacking, 0.0)
