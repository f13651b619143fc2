"""Operating points written as genes, and scored by power flows with penalties.

The genes of a state are its free units, its regulated voltages and its growth variables. The slacks'
active power and the regulators' reactive power follow from the power flow.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pp_facts.grid.arrays import HIGHEST_VM_PU, LOWEST_VM_PU
from pp_facts.grid.flows import phasors
from pp_facts.kernels.flow.newton import OFF, PQ, PV, SET_POINT, SLACK, Members
from pp_facts.kernels.records import DEAD, REFERENCE, VIRTUAL, Array, Points, States
from pp_facts.kernels.solvers import Solvers, new_members
from pp_facts.studies.problem import Problem, Solution
from pp_facts.studies.problem.offers import SHEDDING

# Sets the starting voltages of a batch, from another solver; receives the members' states and points.
Presolve = Callable[[Members, Array, Points], None]
_USUAL_VM_PU = (0.9, 1.1)
_TOLERANCE, _ITERATIONS = 1e-9, 12


class DispatchGenes:
    """A gene g sets its variable to `near` + (`far` − `near`)·g^`power`.

    Where many variables share one resource, a power above 1 keeps a random genome near what that allows.
    """

    def __init__(self, problem: Problem, base: Solution) -> None:
        self.problem, built, injections = problem, problem.built, problem.form.injections
        nodes, n = built.states.nodes, problem.n_nodes
        units, self.first_unit = base.states.units, 4 * n
        real = len(problem.grid.nodes)
        regulated = np.zeros((len(problem), real), bool)
        state, machine = np.nonzero(built.alive & injections.regulates)
        regulated[state, injections.node[machine]] = True
        regulated = np.pad(np.tile(regulated, problem.copies), ((0, 0), (0, n - real * problem.copies)))

        owners = np.r_[built.offers.owner, built.offers.owner[built.movable]]
        of_slack = np.pad(built.slack[:, owners], ((0, 0), (0, units.shape[1] - len(owners))), constant_values=True)
        at_regulated = np.take_along_axis(regulated, units["node"].astype(int), axis=1)
        at_slack = np.take_along_axis(nodes["kind"] == REFERENCE, units["node"].astype(int), axis=1)
        linked = (units["node2"] != units["node"]) & (units["node"] >= real)
        self.balancing = np.ascontiguousarray(
            np.where(units["s"].real == 0, at_regulated, of_slack & at_slack & ~linked)
        )
        self.order = np.argsort(units["c1"][0], kind="stable")

        # Outage states have their ranges only once the normal dispatch is known, so theirs are all genes.
        waits = (problem.outage >= 0)[:, None] & np.isin(np.arange(units.shape[1]), np.r_[built.movable, built.lowered])
        unit_genes = ((units["high"] > units["low"]) | waits) & ~self.balancing
        voltage_genes = (regulated | (nodes["kind"] == VIRTUAL)) & (nodes["v_max"] > nodes["v_min"])
        self.state_of_unit, self.unit = np.nonzero(unit_genes)
        self.state_of_node, self.node = np.nonzero(voltage_genes)
        falls = np.isin(self.unit, np.r_[np.flatnonzero(built.offers.role == SHEDDING), built.lowered])
        self.falls, self.unit_power = falls, np.where(falls | waits[unit_genes], 8.0, 1.0)
        self.widest = float(np.abs(nodes["demand"]).sum(axis=1).max()) + 1.0
        self._node_ranges(nodes[voltage_genes])

        self.points = np.zeros(nodes.shape, SET_POINT)
        self.points["kind"] = np.select(
            [np.isin(nodes["kind"], (DEAD, VIRTUAL)), nodes["kind"] == REFERENCE, regulated], [OFF, SLACK, PV], PQ
        )
        self.points["injection"], self.points["shunt"] = (-nodes["demand"] * (nodes["kind"] != VIRTUAL), nodes["shunt"])
        self.points["q_min"], self.points["q_max"] = -np.inf, np.inf
        start = np.where(
            base.feasible[:, None], phasors(base.points.x, n), nodes["v_start"] * np.exp(1j * nodes["angle_start"])
        )
        start[self.points["kind"] == OFF] = 1.0
        self.points["v"], self.points["direction"] = np.abs(start), start / np.abs(start)
        self.to_nodes = [self._incidence(k) for k in range(len(problem))]
        self._ranges = self._unit_ranges(built.states.units)
        self.start = self._encode(base)

    def __len__(self) -> int:
        return len(self.unit) + len(self.node)

    def _node_ranges(self, nodes: Array) -> None:
        virtual, growth = nodes["kind"] == VIRTUAL, self.problem.form.growth
        self.node_low = np.where(
            nodes["v_min"] > LOWEST_VM_PU,
            nodes["v_min"],
            np.where(virtual, nodes["v_min"] / 4, np.minimum(_USUAL_VM_PU[0], nodes["v_max"])),
        )
        self.node_high = np.where(
            nodes["v_max"] < HIGHEST_VM_PU, nodes["v_max"], np.maximum(_USUAL_VM_PU[1], self.node_low)
        )
        self.node_power = np.ones(len(nodes))
        if growth is not None:
            variable = self.node[virtual] - len(self.problem.grid.nodes)
            self.node_high[virtual] = growth.likely[self.problem.row[self.state_of_node[virtual]], variable]
            self.node_power[virtual] = min(len(growth), 4)

    def _incidence(self, k: int) -> Array | sparse.csr_matrix:
        """From a row of x to the power injected at each node."""
        units, shares, n = (
            self.problem.built.states.units[k],
            self.problem.built.states.shares[k],
            self.problem.n_nodes,
        )
        columns = self.first_unit + np.arange(len(units))
        entries = np.r_[units["s"], units["s2"], shares["s"]]
        at = (np.r_[columns, columns, 4 * shares["source"] + 1], np.r_[units["node"], units["node2"], shares["node"]])
        return sparse.csr_matrix((entries, at[::-1]), shape=(n, self.first_unit + len(units)))

    def _unit_ranges(self, units: Array) -> tuple[Array, Array]:
        own = units[self.state_of_unit, self.unit]
        low, high = (
            np.maximum(own["low"], np.minimum(-self.widest, own["high"])),
            np.minimum(own["high"], np.maximum(self.widest, own["low"])),
        )
        return np.where(self.falls, high, low), np.where(self.falls, low, high)

    def _encode(self, base: Solution) -> Array:
        near, far = (
            np.r_[ends, nodes]
            for ends, nodes in zip(self._unit_ranges(base.states.units), (self.node_low, self.node_high), strict=True)
        )
        x = np.r_[
            base.points.x[self.state_of_unit, self.first_unit + self.unit],
            base.points.x[self.state_of_node, 4 * self.node + 1],
        ]
        share = np.divide(x - near, far - near, out=np.zeros_like(x), where=far != near)
        return np.clip(share, 0, 1) ** (1 / np.r_[self.unit_power, self.node_power])

    def _fill(self, x: Array, genes: Array, units: Array) -> None:
        """Write genomes into x, shaped (genome, state, variable)."""
        near, far = self._ranges if units is self.problem.built.states.units else self._unit_ranges(units)
        x[..., self.first_unit :] = np.where(
            np.isfinite(units["low"]) & (units["high"] != 0), units["low"], np.clip(0.0, units["low"], units["high"])
        )
        x[:, self.state_of_unit, self.first_unit + self.unit] = (
            near + (far - near) * genes[:, : len(near)] ** self.unit_power
        )
        x[..., 1 : self.first_unit : 4] = self.problem.built.states.nodes["v_start"]
        x[:, self.state_of_node, 4 * self.node + 1] = (
            self.node_low + (self.node_high - self.node_low) * genes[:, len(near) :] ** self.node_power
        )
        if self.problem.form.covers_losses is not None:
            self._balance_source(x, units)

    def _balance_source(self, x: Array, units: Array) -> None:
        """A transfer's source must follow its sink, so it moves by what is lacking, each unit by its room."""
        last = self.problem.n_nodes - 1
        for k, to_nodes in enumerate(self.to_nodes):
            lacking = self.problem.built.states.nodes["demand"][k, last].real - (to_nodes @ x[:, k].T)[last].real
            shares = self.problem.built.states.shares[k]
            for share in shares[(shares["node"] == last) & (shares["s"].real > 0)]:  # a source with factors
                node, t = (self.problem.built.states.nodes[k, share["source"]], x[:, k, 4 * share["source"] + 1])
                moved = np.clip(t + lacking / share["s"].real, node["v_min"], node["v_max"]) - t
                t += moved
                lacking -= moved * share["s"].real
            tied = np.flatnonzero((units["node2"][k] == last) & (units["s2"][k] != 0))
            values = x[:, k, self.first_unit + tied]
            room = np.where(
                lacking[:, None] > 0,
                np.minimum(units["high"][k, tied] - values, self.widest),
                np.maximum(units["low"][k, tied] - values, -self.widest),
            )
            x[:, k, self.first_unit + tied] += (
                room * np.minimum(np.abs(lacking) / (np.abs(room).sum(axis=1) + 1e-300), 1.0)[:, None]
            )

    def solve(self, genes: Array, controls: Array, presolve: Presolve | None = None) -> tuple[Points, Array]:
        """Score genomes whose `controls` are (genome, state, control). Points and costs come genome by genome."""
        problem, built = self.problem, self.problem.built
        count, n_states = len(genes), len(problem)
        out = problem.solvers.new_points(built.states, controls.reshape(count * n_states, -1), count * n_states)
        x = out.x.reshape(count, n_states, -1)
        self._fill(x, genes, built.states.units)
        offsets = np.tile(built.offset, (count, 1))
        self._score(built.states, out, np.arange(count * n_states), presolve)
        if problem.reschedules:
            after = np.flatnonzero(problem.outage >= 0)
            for genome in range(count):
                states, offsets[genome] = problem.rescheduled(x[genome])
                moved = np.zeros_like(x[:1])
                self._fill(moved, genes[[genome]], states.units)
                x[genome, after] = moved[0, after]
                self._score(states, out, genome * n_states + after, presolve, outages=True)
        return out, out.outcome["cost"].reshape(count, n_states) + offsets

    def _score(
        self, states: States, out: Points, rows: Array, presolve: Presolve | None, outages: bool = False
    ) -> None:
        problem = self.problem
        if problem.reschedules and not outages:
            rows = rows[problem.outage[rows % len(problem)] < 0]
        for branches, positions in problem.by_branches(rows % len(problem)):
            self._score_alike(problem.solvers.on_branches(branches), states, out, rows[positions], presolve)

    def _score_alike(
        self, solvers: Solvers, states: States, out: Points, rows: Array, presolve: Presolve | None
    ) -> None:
        """Score members that have the same branches."""
        problem = self.problem
        which, whole = rows % len(problem), len(rows) == len(out.x)
        part = out if whole else Points(*(array[rows] for array in out))
        extra = np.empty((len(rows), problem.n_nodes), complex)
        for k in np.unique(which) if len(problem) > 1 else [0]:
            mine = which == k
            extra[mine] = (self.to_nodes[k] @ part.x[mine].T).T
        nodes = self.points.take(which, axis=0)
        held = (nodes["kind"] == PV) | (nodes["kind"] == SLACK)
        np.copyto(nodes["v"], part.x[:, 1 : self.first_unit : 4], where=held)
        members = new_members(nodes, states.branch_on[which], extra, part.controls)
        if presolve:
            presolve(members, which, part)
        solvers.power_flows(members, 0, len(rows), _TOLERANCE, _ITERATIONS)
        off = nodes["kind"] == OFF
        members.power[off] = 0.0
        solvers.score(states, which, members, self.balancing, self.order, part)
        if not whole:
            for array, values in zip(out, part, strict=True):
                array[rows] = values
