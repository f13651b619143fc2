"""Operating points written as genes, and scored by power flows with penalties."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pp_facts.grid.dependence import make_dependent
from pp_facts.grid.equipment.stepped import at_shunt_steps
from pp_facts.kernels.flow.newton import OFF, PQ, PV, SET_POINT, SLACK, Members
from pp_facts.kernels.opf.solver import FEASIBLE
from pp_facts.kernels.records import DEAD, FAILED, INFEASIBLE, OPTIMAL, REFERENCE, VIRTUAL, Array, Points, States
from pp_facts.kernels.solvers import Solvers, new_members
from pp_facts.kernels.views import Variables
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.arrays.dependence import cost_of_following, following_power
from pp_facts.operation.capability import curved_units
from pp_facts.operation.coupling import rescheduled
from pp_facts.operation.directions import close_counterflows, reversible_links
from pp_facts.operation.solution import Solution
from pp_facts.planning.genomes.genes import Genes, UnitGenes, balancing_units, node_genes, regulated_nodes
from pp_facts.studies.state_set import StateSet

# Sets the starting voltages of a batch, from another solver; receives the members' states and points.
Presolve = Callable[[Members, Array, Points], None]


class DispatchGenes:
    """The genes of the units, followed by those of the nodes. `start` encodes the solution without a plan.

    Taps and shunts stay where that solution has them.
    """

    def __init__(self, states: StateSet) -> None:
        self.problem = problem = states.problem.whole
        base, _ = states.base.state(0)
        self.data = data = problem.data
        regulated = regulated_nodes(data)
        units = base.states.units
        self._balancing = balancing_units(data, units, regulated)
        self._merit_order = np.argsort(units["c1"][0], kind="stable")
        self._unit_genes = UnitGenes(data, units, self._balancing)
        self._usual_unit_genes = self._unit_genes.within(data.states.units)
        self._node_genes = node_genes(data, regulated)
        self._set_points = _set_points(base, regulated)
        self._base = base
        self._links = reversible_links(data)
        self._curved_units = [curved_units(data, k) for k in range(len(data))]
        self._to_nodes = [_injection_matrix(data, k, base.variables.positions()) for k in range(len(data))]
        self.start = self._encoded_base()
        if data.formulation.growth is not None and self._collapses_halfway():
            self._node_genes = node_genes(data, regulated, keeps_growth_low=True)
            self.start = self._encoded_base()

    def _encoded_base(self) -> Array:
        base = self._base
        return np.r_[self._unit_genes.within(base.states.units).encode(base.dispatch), self._node_genes.encode(base.vm)]

    def _collapses_halfway(self) -> bool:
        """With each growth variable in the middle of its range. Hardly any random genome then has a power flow."""
        genes = self.start.copy()
        genes[len(self._unit_genes) :][self._node_genes.variable >= self.data.growth_nodes.start] = 0.5
        points, _ = self.solve(genes[None], self._base.points.controls[None])
        return bool((points.outcome["status"] == FAILED).any())

    def solve(self, genes: Array, controls: Array, presolve: Presolve | None = None) -> tuple[Points, Array]:
        """Score genomes whose `controls` are (genome, state, control). Points and costs come genome by genome."""
        data = self.data
        rows = np.arange(len(genes) * len(data)).reshape(len(genes), len(data))
        points = self.problem.solvers.new_points(data.states, controls.reshape(rows.size, -1), rows.size)
        variables = Variables(points.x.reshape(*rows.shape, -1), data.n_nodes)
        self._decode(genes, data.states.units, self._usual_unit_genes, variables)
        cost_offsets = np.tile(data.cost_offset, (len(genes), 1))
        if not data.reschedules:
            self._score(data.states, points, rows.ravel(), presolve)
            return points, points.outcome["cost"].reshape(rows.shape) + cost_offsets

        is_normal = data.table.is_normal
        self._score(data.states, points, rows[:, is_normal].ravel(), presolve)
        for genome in range(len(genes)):
            states, cost_offsets[genome] = rescheduled(data, variables[genome].dispatch)
            moved = Variables(np.zeros_like(variables.x[:1]), data.n_nodes)
            self._decode(genes[[genome]], states.units, self._unit_genes.within(states.units), moved)
            variables.x[genome, ~is_normal] = moved.x[0, ~is_normal]
            self._score(states, points, rows[genome, ~is_normal], presolve)
        return points, points.outcome["cost"].reshape(rows.shape) + cost_offsets

    def _decode(self, genes: Array, units: Array, of_units: Genes, variables: Variables) -> None:
        """Write genomes into `variables`, shaped (genome, state)."""
        of_nodes = self._node_genes
        n_unit_genes = len(self._unit_genes)
        rests_at_low = np.isfinite(units["low"]) & (units["high"] != 0)
        variables.dispatch[:] = np.where(rests_at_low, units["low"], np.clip(0.0, units["low"], units["high"]))
        variables.dispatch[:, of_units.state, of_units.variable] = of_units.decode(genes[:, :n_unit_genes])
        variables.vm[:] = self.data.states.nodes["v_start"]
        variables.vm[:, of_nodes.state, of_nodes.variable] = of_nodes.decode(genes[:, n_unit_genes:])
        if self._links:
            self._choose_directions(variables.dispatch, units)
        if self.data.formulation.covers_losses is not None:
            for k in range(len(self.data)):
                self._balance_source(k, variables[:, k], units[k])

    def _choose_directions(self, dispatch: Array, units: Array) -> None:
        for genome, k in np.ndindex(dispatch.shape[:2]):
            closed = units[k].copy()
            if close_counterflows(self._links, closed, dispatch[genome, k]):
                dispatch[genome, k] = np.clip(dispatch[genome, k], closed["low"], closed["high"])

    def _balance_source(self, k: int, variables: Variables, units: Array) -> None:
        """A transfer's source must follow its sink, so it moves by what is lacking, each unit by its room."""
        nodes = self.data.states.nodes[k]
        shares = self.data.states.shares[k]
        balance = len(nodes) - 1
        lacking = nodes["demand"][balance].real - (self._to_nodes[k] @ variables.x.T)[balance].real
        for share in shares[(shares["node"] == balance) & (shares["s"].real > 0)]:  # a source with factors
            limits = nodes[share["source"]]
            growth = variables.vm[:, share["source"]]
            moved = np.clip(growth + lacking / share["s"].real, limits["v_min"], limits["v_max"]) - growth
            growth += moved
            lacking -= moved * share["s"].real

        sources = np.flatnonzero((units["node2"] == balance) & (units["s2"] != 0))
        output = variables.dispatch[:, sources]
        widest = self._unit_genes.widest
        room_up = np.minimum(units["high"][sources] - output, widest)
        room_down = np.maximum(units["low"][sources] - output, -widest)
        room = np.where(lacking[:, None] > 0, room_up, room_down)
        share_of_room = np.minimum(np.abs(lacking) / (np.abs(room).sum(axis=1) + 1e-300), 1.0)
        variables.dispatch[:, sources] += room * share_of_room[:, None]

    def _score(self, states: States, points: Points, rows: Array, presolve: Presolve | None) -> None:
        which = rows % len(self.data)
        for positions in filter(len, self._base.by_branches(which)):
            solvers = self.problem.solvers.on_branches(self._base.branches(which[positions[0]]))
            self._score_alike(solvers, states, points, rows[positions], presolve)

    def _score_alike(
        self, solvers: Solvers, states: States, points: Points, rows: Array, presolve: Presolve | None
    ) -> None:
        """Score rows of `points` that have the same branches."""
        data = self.data
        which = rows % len(data)
        is_whole = len(rows) == len(points.x)
        part = points if is_whole else Points(*(array[rows] for array in points))
        injected = np.empty((len(rows), data.n_nodes), complex)
        for k in np.unique(which) if len(data) > 1 else [0]:
            in_state = which == k
            injected[in_state] = (self._to_nodes[k] @ part.x[in_state].T).T
        nodes = self._set_points.take(which, axis=0)
        if len(data.network.dependence):
            injected += self._follow_voltages(nodes, states, which, Variables(part.x, data.n_nodes))
        holds_voltage = (nodes["kind"] == PV) | (nodes["kind"] == SLACK)
        np.copyto(nodes["v"], Variables(part.x, data.n_nodes).vm, where=holds_voltage)

        members = new_members(nodes, states.branch_on[which], injected, part.controls)
        if presolve:
            presolve(members, which, part)
        solvers.power_flows(members, tolerance=1e-9, iterations=12)
        members.power[nodes["kind"] == OFF] = 0.0
        solvers.score(states, which, members, self._balancing, self._merit_order, part)
        if len(data.network.dependence) or data.injections.curves:
            self._complete_scores(states, which, part)
        if not is_whole:
            for array, values in zip(points, part, strict=True):
                array[rows] = values

    def _follow_voltages(self, nodes: Array, states: States, which: Array, variables: Variables) -> Array:
        """Give the members' nodes the dependence of their units. Returns the constant power that this replaces."""
        drawn = np.empty(nodes.shape, complex)
        for k in np.unique(which):
            drawn[which == k] = following_power(
                nodes.shape[1], states.units[k], states.shares[k], variables[which == k]
            )
        return make_dependent(nodes, self.data.network.dependence, drawn)

    def _complete_scores(self, states: States, which: Array, points: Points) -> None:
        """Add what the kernel does not score: units that follow the voltage, and capability curves."""
        outcome = points.outcome
        for k in np.unique(which):
            solved = (which == k) & (outcome["status"] != FAILED)
            variables = Variables(points.x[solved], self.data.n_nodes)
            dependence = self.data.network.dependence
            outcome["cost"][solved] += cost_of_following(dependence, states.units[k], states.shares[k], variables)
            for unit in self._curved_units[k]:
                outcome["violation"][solved] += np.maximum(unit.excess(variables.x), 0.0) ** 2
        outcome["status"][(outcome["status"] == OPTIMAL) & (outcome["violation"] > FEASIBLE**2)] = INFEASIBLE


def _set_points(base: Solution, regulated: Array) -> Array:
    """The power flows' nodes in each state, without the units, and starting from the solution without a plan."""
    nodes = base.data.states.nodes
    kind = nodes["kind"]
    points = np.zeros(nodes.shape, SET_POINT)
    points["kind"] = np.select([np.isin(kind, (DEAD, VIRTUAL)), kind == REFERENCE, regulated], [OFF, SLACK, PV], PQ)
    points["injection"] = np.where(kind == VIRTUAL, 0.0, -nodes["demand"])
    points["current"] = nodes["current"]
    for k, controls in enumerate(base.points.controls):
        points["shunt"][k] = at_shunt_steps(nodes["shunt"][k], controls, base.data.network.pieces)
    points["q_min"] = -np.inf
    points["q_max"] = np.inf

    cold_start = nodes["v_start"] * np.exp(1j * nodes["angle_start"])
    # The optimum of a margin can lie at the nose, from where no power flow converges.
    is_a_good_start = base.feasible & (base.data.formulation.growth is None)
    start = np.where(is_a_good_start[:, None], base.variables.voltage, cold_start)
    start[points["kind"] == OFF] = 1.0
    points["v"] = np.abs(start)
    points["direction"] = start / np.abs(start)
    return points


def _injection_matrix(data: ProblemData, k: int, positions: Variables) -> sparse.csr_matrix:
    """From the variables of state k to the power that they inject at each node."""
    units = data.states.units[k]
    shares = data.states.shares[k]
    entries = np.r_[units["s"], units["s2"], shares["s"]]
    rows = np.r_[units["node"], units["node2"], shares["node"]]
    columns = np.r_[positions.dispatch, positions.dispatch, positions.vm[shares["source"]]]
    return sparse.csr_matrix((entries, (rows, columns)), shape=(data.n_nodes, len(positions.x)))
