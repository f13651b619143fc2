"""The kernels as plain Python calls. Each thread gets its own working memory."""

import operator
import threading
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from pp_facts.kernels.flow.fitness import score_members
from pp_facts.kernels.flow.lanes import Lanes, new_lanes
from pp_facts.kernels.flow.newton import Members, solve_power_flows
from pp_facts.kernels.opf.solver import solve_states, strategies
from pp_facts.kernels.opf.workspace import Workspace, new_workspace
from pp_facts.kernels.records import (
    NO_INEQUALITIES,
    OPTIMAL,
    OUTCOME,
    QUADRATURE_VOLTAGE,
    UNUSED,
    Array,
    Inequalities,
    Network,
    Points,
    States,
    multiplier_offsets,
)

_STRATEGIES = strategies()


COLD = -1
ROUGH_TOLERANCE = 1e-4


class Effort(Enum):
    """FULL makes every attempt, and QUICK only the first. So does ROUGH, which stops at `ROUGH_TOLERANCE`."""

    FULL = auto()
    QUICK = auto()
    ROUGH = auto()


class Start(NamedTuple):
    """State k starts from the point `source[k]`, or `COLD`. The points may be those that the same solve fills."""

    points: Points
    source: Array

    @classmethod
    def same(cls, points: Points) -> "Start":
        """Each state from its own point in another solution."""
        return cls(points, np.arange(len(points.x)))


class Solvers:
    """The OPF and the power flow of one network. Safe to share between threads, and to pickle."""

    relative_cost = 1.0  # what a solve costs, relative to these kernels

    def __init__(self, network: Network) -> None:
        self.network = network
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Solvers, (self.network,)

    def on_branches(self, branches: Array) -> "Solvers":
        """The solvers of this network with other values in its branches. They share the working memory."""
        if branches is self.network.branches:
            return self
        changed = type(self)(self.network._replace(branches=branches))
        changed._local = self._local
        return changed

    def new_points(self, states: States, controls: Array, count: int | None = None) -> Points:
        """Room for solutions, with `controls` (one row for all, or one each) filled in."""
        n_states, n_nodes = states.nodes.shape
        count = n_states if count is None else count
        n_units = states.units.shape[1]
        n_shares = states.shares.shape[1]
        n_limits = multiplier_offsets(n_nodes, len(self.network.branches), n_units, n_shares)[-1]
        rows = controls.copy() if controls.ndim == 2 else controls[None].repeat(count, axis=0)
        x = np.zeros((count, 4 * n_nodes + n_units))
        z = np.zeros((count, n_limits))
        return Points(x, z, rows, np.zeros(count, OUTCOME))

    def optimise(self, states: States, which: Array, out: Points, start: Start | None = None) -> None:
        """Solve the OPFs of the states `which` into `out`."""
        self._optimise(states, which, out, start, NO_INEQUALITIES, _STRATEGIES)

    def confirm(self, states: States, which: Array, out: Points) -> None:
        """Lets another engine solve the states again, at the settings in `out`."""

    def optimise_one(
        self, state: States, controls: Array, warm: Points | None, rows: Inequalities, effort: Effort = Effort.FULL
    ) -> Points:
        """Solve the only state, within further `rows`."""
        out = self.new_points(state, controls)
        attempts = _STRATEGIES
        if effort != Effort.FULL:
            warm = warm if warm is not None and warm.outcome["status"][0] == OPTIMAL else None
            attempts = _STRATEGIES[_STRATEGIES["warm"] == (warm is not None)][:1]
        if effort == Effort.ROUGH:
            attempts["tolerance"] = ROUGH_TOLERANCE
        self._optimise(state, np.zeros(1, int), out, None if warm is None else Start.same(warm), rows, attempts)
        return out

    def _optimise(
        self, states: States, which: Array, out: Points, start: Start | None, rows: Inequalities, attempts: Array
    ) -> None:
        sizes = states.units.shape[1], states.shares.shape[1], out.controls.shape[1], len(rows.bound)
        workspace = self._workspace(*sizes)
        if len(rows.bound):
            workspace = workspace._replace(border=workspace.border._replace(rows=rows))
        if start is None:
            start = Start(out, np.full(len(out.x), COLD))
        if out.controls.size and (out.controls["model"] == QUADRATURE_VOLTAGE).any() and (start.source == COLD).any():
            # An SSSC has to know which way its current flows, so the net is first solved without it.
            bare = self.new_points(states, out.controls)
            bare.controls["model"][bare.controls["model"] == QUADRATURE_VOLTAGE] = UNUSED
            solve_states(workspace, self.network, states, which, bare, np.full(len(out.x), COLD), bare, attempts)
            start = Start.same(bare)
        solve_states(workspace, self.network, states, which, start.points, start.source, out, attempts)

    def power_flows(self, members: Members, first: int, last: int, tolerance: float, iterations: int) -> None:
        solve_power_flows(self._lanes(members), self.network, members, first, last, tolerance, iterations)

    def score(
        self, states: States, which: Array, members: Members, balancing: Array, order: Array, out: Points
    ) -> None:
        score_members(self.network, states, which, members, balancing, order, out, self._lanes(members).jets)

    def _workspace(self, *sizes: int) -> Workspace:
        held = getattr(self._local, "sizes", (-1, -1, -1, -1))
        if any(map(operator.gt, sizes, held)):
            self._local.sizes = tuple(map(max, sizes, held, (0, 0, 8, 0)))
            self._local.workspace = new_workspace(self.network, *self._local.sizes)
        return self._local.workspace

    def _lanes(self, members: Members) -> Lanes:
        lanes = getattr(self._local, "lanes", None)
        if lanes is None or lanes.eliminated.shape[1] < members.controls.shape[1]:
            lanes = self._local.lanes = new_lanes(self.network, members.controls.shape[1])
        return lanes


def new_members(nodes: Array, branch_on: Array, extra: Array, controls: Array) -> Members:
    """A batch of power flows with room for its results. `extra` has a row a member."""
    results = np.empty_like(extra), np.empty_like(extra), np.empty(len(extra), np.int32)
    return Members(nodes, branch_on, extra, controls, *results)
