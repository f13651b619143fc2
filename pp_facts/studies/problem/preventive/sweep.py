"""The power flows after outages, from one solved state, and the limits that they break."""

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
from pp_facts.kernels.solvers import Solvers, new_members
from pp_facts.kernels.views import Variables
from pp_facts.studies.problem.data import ProblemData
from pp_facts.studies.problem.limit_keys import BROKEN, NO_PAIRS, PAIR, SIDE, Limit, among, new_pairs
from pp_facts.studies.problem.powers import injection_powers
from pp_facts.studies.problem.preventive.balancing import Balancing
from pp_facts.studies.problem.preventive.devices import OutageDevices
from pp_facts.studies.problem.reactions import Reactions

_TOLERANCE = 1e-9
_ITERATIONS = 12
_SHARING_ROUNDS = 12
# Nodes over all members that are in memory at once.
_NODES_A_BATCH = 60_000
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
    """From state k as `points` has it. `solvers` have that state's branches."""

    def __init__(
        self, data: ProblemData, k: int, solvers: Solvers, balancing: Balancing, points: Points, reactions: Reactions
    ) -> None:
        cases = data.rules.secured
        assert cases is not None
        self.data = data
        self.k = k
        self.cases = cases
        self.balancing = balancing
        self.reactions = reactions
        self._latest: Solved | None = None
        self.variables = Variables(points.x[0], data.n_nodes)
        self.solved_controls = points.controls[0].reshape(data.copies, -1)[0]
        self.untapped = solvers.network.branches
        self.solvers = solvers.on_branches(at_tap_positions(self.untapped, self.solved_controls, data.network.pieces))
        n_variables = points.x.shape[1] + 3 * points.controls.shape[1]
        branches = self.solvers.network.branches
        self.devices = OutageDevices(
            self.solved_controls, branches, self.variables, n_variables, data.rules.devices_react
        )

        injections = data.injections
        power = injection_powers(data, self.variables[None], np.array([k]))[0]
        self.injected = (power[:, P] + 1j * power[:, Q]) * injections.sign
        self._q_range = self._q_range_at(self.injected)
        self._limits = data.limits_in(k, after_outage=True)
        self._flow_limits = np.full((len(branches), 2), np.inf)
        self._flow_limits[: len(self._limits.own)] = self._limits.tightest()
        self.voltage_limits = self._limits_on_voltages()
        self._intact_nodes = self._nodes(self.injected, np.ones(len(injections), bool), cases.slacks)
        self._in_grid = (np.arange(len(branches)) < len(data.grid.branches)).astype(float)

    def _q_range_at(self, injected: Array) -> Array:
        """As (lower or upper, injection): what those that hold a voltage can feed in."""
        injections = self.data.injections
        limits = injections.limits_at(injected.real * injections.sign, self.data.table.row[self.k])
        return np.where(injections.regulates, np.sort([bound[:, Q] * injections.sign for bound in limits], axis=0), 0.0)

    def _limits_on_voltages(self) -> Array:
        """As (lower or upper, node). As in the OPF, a voltage that is held overrides the limits of its bus."""
        data = self.data
        limits = np.array([np.zeros(data.n_nodes), np.full(data.n_nodes, np.inf)])
        nodes = data.states.nodes[self.k, : data.n_grid_nodes]
        low, high = data.emergency_voltages
        is_held = nodes["v_min"] == nodes["v_max"]
        limits[0, : len(nodes)] = np.where(is_held, np.minimum(low, nodes["v_min"]), low)
        limits[1, : len(nodes)] = np.where(is_held, np.maximum(high, nodes["v_max"]), high)
        return limits

    def at_nodes(self, values: Array) -> Array:
        return np.bincount(self.data.injections.node, values, self.data.n_nodes)

    def _nodes(self, injected: Array, alive: Array, slacks: Array) -> Array:
        data = self.data
        injections = data.injections
        regulates = injections.regulates & alive
        p = self.at_nodes(injected.real)
        q = self.at_nodes(np.where(regulates, 0.0, injected.imag))
        nodes = np.zeros(data.n_nodes, SET_POINT)
        nodes["injection"] = p + 1j * q
        nodes["kind"] = np.where(self.at_nodes(regulates) > 0, PV, PQ)
        nodes["kind"][injections.node[slacks]] = SLACK
        nodes["kind"][data.n_grid_nodes :] = OFF
        q_range = self._q_range_at(injected) if injections.curves else self._q_range
        nodes["q_min"], nodes["q_max"] = (self.at_nodes(np.where(alive, bound, 0.0)) for bound in q_range)
        nodes["v"] = np.where(nodes["kind"] == OFF, 1.0, self.variables.vm)
        nodes["direction"] = np.exp(1j * self.variables.va)

        in_grid = nodes[: data.n_grid_nodes]
        in_grid["shunt"] = at_shunt_steps(data.shunts_in(self.k), self.solved_controls, data.network.pieces)
        if len(data.grid.dependence):
            following = np.where(data.grid.follows_voltage(injections), injected, 0.0)
            drawn = -(self.at_nodes(following.real) + 1j * self.at_nodes(following.imag))[: len(in_grid)]
            in_grid["injection"] += make_dependent(in_grid, data.grid.dependence, drawn)
        return nodes

    def intact(self) -> Members:
        """The state itself, as a solved member."""
        nodes = self._intact_nodes[None]
        members = new_members(
            nodes, self._in_grid[None], np.zeros(nodes.shape, complex), self.devices.controls[None].copy()
        )
        members.voltage[:] = nodes["v"] * nodes["direction"]
        return members

    def slacks(self, outage: int) -> Array:
        loss = self.cases.losses.get(outage)
        return self.cases.slacks if loss is None else loss.slacks

    @property
    def batch_size(self) -> int:
        return max(_NODES_A_BATCH // self.data.n_nodes // LANES, 1) * LANES

    def batches(self, outages: Array) -> Iterator[Solved]:
        for first in range(0, len(outages), self.batch_size):
            yield self.solve(outages[first : first + self.batch_size])

    def solve(self, outages: Array) -> Solved:
        """The outages must come in rising order. The latest batch is not solved again."""
        if self._latest is not None and among(outages, self._latest.outages).all():
            return self._latest.take(np.searchsorted(self._latest.outages, outages))
        self._latest = solved = self._attempt(outages)
        has_sssc = (self.devices.controls["model"] == QUADRATURE_VOLTAGE).any()
        retries = [{"turned": True}] * bool(has_sssc) + [{"left": left} for left in _PARTIAL_OUTAGES]
        for retry in retries:
            failed = np.flatnonzero(solved.members.status != CONVERGED)
            if not len(failed):
                break
            again = self._attempt(outages[failed], **retry)
            for array, values in zip((*solved.members, *solved[2:]), (*again.members, *again[2:]), strict=True):
                array[failed] = values
        return solved

    def _attempt(self, outages: Array, left: tuple[float, float] = (0.0, 0.0), turned: bool = False) -> Solved:
        """With these shares of the lost branches and powers `left` in service, and any SSSC's current `turned`."""
        cases = self.cases
        count = len(outages)
        nodes = self._intact_nodes[None].repeat(count, axis=0)
        on = self._in_grid[None].repeat(count, axis=0)
        powers = self.injected.real[None].repeat(count, axis=0)
        shares = np.maximum(cases.shares[outages], left[0])
        for row, outage in enumerate(outages.tolist()):
            if (loss := cases.losses.get(outage)) is not None:
                injected = self._after_loss(outage, left[1])
                alive = np.ones(len(injected), bool)
                alive[loss.lost] = False
                nodes[row] = self._nodes(injected, alive, loss.slacks)
                nodes["kind"][row, loss.dark] = OFF
                powers[row] = injected.real
                shares[row] = cases.shares[outage]
        on[np.arange(count)[:, None], cases.branches[outages]] = shares[:, None]

        controls = self.devices.controls[None].repeat(count, axis=0)
        reactions = self.reactions
        rows, own = reactions.matching(outages)
        reacting = reactions.control[own]
        controls["u"][rows, reacting, 0] = reactions.u[own, 0] * self.devices.sign[reacting]
        in_disc = IS_DISC[controls["model"][rows, reacting]]
        controls["u"][rows[in_disc], reacting[in_disc], 1] = reactions.u[own[in_disc], 1]
        if turned:
            controls["u"][controls["model"] == QUADRATURE_VOLTAGE, 1] += np.pi

        members = new_members(nodes, on, np.zeros(nodes.shape, complex), controls)
        self.solvers.power_flows(members, 0, count, _TOLERANCE, _ITERATIONS)
        self._settle_slacks(outages, members, powers)
        return Solved(outages, members, powers, np.full(count, any(left)))

    def _after_loss(self, outage: int, left: float) -> Array:
        """What the injections feed in once the lost power is shared out."""
        shares = self.balancing.shares(outage)
        injected = self.injected.copy()
        injected[self.cases.losses[outage].lost] *= left
        return injected + shares.lost * (self.injected - injected).real[shares.counted].sum()

    def _settle_slacks(self, outages: Array, members: Members, powers: Array) -> None:
        """Give each slack what its node lacks, or share that out and solve again."""
        node = self.data.injections.node
        if self.balancing.is_distributed:
            shares = np.array([self.balancing.shares(outage).other for outage in outages.tolist()])
            node_shares = np.array([self.at_nodes(own) for own in shares])
            in_island = self.cases.node_island == self.cases.island[outages, None]
            for _ in range(_SHARING_ROUNDS):
                lacking = (self._lacking(members)[:, : in_island.shape[1]].real * in_island).sum(axis=1) * shares.any(
                    axis=1
                )
                if np.abs(lacking).max() < _TOLERANCE:
                    break
                powers += shares * lacking[:, None]
                members.extra[:] += node_shares * lacking[:, None]
                self.solvers.power_flows(members, 0, len(outages), _TOLERANCE, _ITERATIONS)
        rows, slacks = self._slacks_of(outages)
        powers[rows, slacks] += self._lacking(members, (rows, node[slacks])).real

    def _slacks_of(self, outages: Array) -> tuple[Array, Array]:
        """Pairs of a position in `outages` and a slack after that outage."""
        by_outage = [self.slacks(outage) for outage in outages.tolist()]
        return np.repeat(np.arange(len(outages)), list(map(len, by_outage))), np.concatenate(by_outage)

    @staticmethod
    def _lacking(members: Members, where: tuple[Array, Array] | slice = slice(None)) -> Array:
        """At slack nodes: the power beyond their set-point."""
        lacking = members.power[where] - members.nodes["injection"][where] - members.extra[where]
        return np.where((members.nodes["kind"][where] == SLACK) & np.isfinite(lacking), lacking, 0.0)

    def flow_limits(self, solved: Solved) -> Array:
        """As (member, branch, end). A row that has lost a circuit has lost its rating too."""
        limits = np.broadcast_to(self._flow_limits, (len(solved.outages), *self._flow_limits.shape))
        shares = self.cases.shares[solved.outages]
        changed = np.flatnonzero(((shares > 0) & (shares < 1)) | solved.partial)
        if len(changed):
            limits = limits.copy()
        for row in changed:
            branches = self.cases.branches[solved.outages[row]]
            if shares[row] < 1:
                limits[row, branches] = self._limits.tightest(shares[row])[branches] if shares[row] else np.inf
        return limits

    def pairs(self, outages: Array, wanted: Array = NO_PAIRS) -> Array:
        """By key: those that are broken, and the `wanted` ones of these outages, which must come in rising order."""
        found = [self._pairs_of(solved, wanted) for solved in self.batches(outages)]
        pairs = np.concatenate([NO_PAIRS, *found], dtype=PAIR)
        return pairs[np.argsort(pairs["key"])]

    def _pairs_of(self, solved: Solved, wanted: Array) -> Array:
        members = solved.members
        outages = solved.outages
        converged = members.status == CONVERGED
        loading = self.solvers.loadings(members)
        flow_limits = self.flow_limits(solved)
        vm = np.where(members.nodes["kind"] == OFF, np.nan, np.abs(members.voltage))
        rows, slacks = self._slacks_of(outages)
        slack_nodes = (rows, self.data.injections.node[slacks])
        q = np.full(solved.active_powers.shape, np.nan)
        q[rows, slacks] = self._lacking(members, slack_nodes).imag
        q_limits = np.zeros((2, *q.shape))
        q_limits[:, rows, slacks] = members.nodes["q_min"][slack_nodes], members.nodes["q_max"][slack_nodes]
        p = np.where(self._moves(solved, rows, slacks), solved.active_powers, np.nan)
        families = (
            (Limit.FLOW_FROM, loading[..., 0], flow_limits[..., 0]),
            (Limit.FLOW_TO, loading[..., 1], flow_limits[..., 1]),
            (Limit.MIN_VOLTAGE, vm, self.voltage_limits[0]),
            (Limit.MAX_VOLTAGE, vm, self.voltage_limits[1]),
            (Limit.MIN_P, p, self.balancing.low),
            (Limit.MAX_P, p, self.balancing.high),
            (Limit.MIN_Q, q, q_limits[0]),
            (Limit.MAX_Q, q, q_limits[1]),
        )

        wanted = wanted[among(wanted["outage"], outages)]
        wanted_rows = np.searchsorted(outages, wanted["outage"])
        unsolved = outages[solved.partial | ~converged]
        found = [new_pairs(unsolved, Limit.SOLUTION, np.zeros(len(unsolved), int), np.nan, np.nan)]
        for kind, value, bound in families:
            is_found = value > bound + BROKEN[kind] if SIDE[kind] > 0 else value < bound - BROKEN[kind]
            own = wanted["kind"] == kind
            is_found[wanted_rows[own], wanted["site"][own]] = True
            is_found[~converged] = False
            at = np.nonzero(is_found)
            if len(at[0]):
                found.append(new_pairs(outages[at[0]], kind, at[1], value[at], np.broadcast_to(bound, value.shape)[at]))
        return np.concatenate(found, dtype=PAIR)

    def _moves(self, solved: Solved, rows: Array, slacks: Array) -> Array:
        """As (member, injection): the machines whose active power the outage changes."""
        moves = np.zeros(solved.active_powers.shape, bool)
        moves[rows, slacks] = True
        for row, outage in enumerate(solved.outages.tolist()):
            if self.balancing.is_distributed or outage in self.cases.losses:
                shares = self.balancing.shares(outage)
                moves[row] |= (shares.lost > 0) | (shares.other > 0)
        return moves
