"""The kernels as plain Python calls. Each thread gets its own working memory."""

import operator
import threading
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_DISC, IS_SERIES
from pp_facts.kernels.flow.aftermath import Sharing, solve_aftermaths
from pp_facts.kernels.flow.compensation import Intact, Results, factor_intact, new_room, solve_outages
from pp_facts.kernels.flow.fitness import score_members
from pp_facts.kernels.flow.lanes import Lanes, new_lanes
from pp_facts.kernels.flow.newton import Members, solve_power_flows
from pp_facts.kernels.flow.sensitivity import Seeds, Slopes, find_slopes, read_loadings
from pp_facts.kernels.opf.solver import solve_states, strategies
from pp_facts.kernels.opf.workspace import Workspace, new_workspace
from pp_facts.kernels.records import (
    DEAD,
    FAILED,
    NO_ADDITIONS,
    OPTIMAL,
    OUTCOME,
    QUADRATURE_VOLTAGE,
    UNUSED,
    Additions,
    Array,
    Network,
    Points,
    States,
    multiplier_offsets,
)
from pp_facts.kernels.views import Variables
from pp_facts.workers.deadline import stop_if_due

_STRATEGIES = strategies()
# The closer a state is to the one that it starts from, the smaller the barrier that takes the fewest iterations.
_NEAR_STRATEGIES = _STRATEGIES[np.r_[0, 0, : len(_STRATEGIES)]]
_NEAR_STRATEGIES[["within", "mu", "nearest", "iterations"]][:2] = [(0.01, 1e-7, 0.0003, 15), (0.1, 1e-5, 0.003, 15)]
# Hundreds of devices take many short steps, above all UPFCs on short lines, and a cold start would take more.
_PATIENT_STRATEGIES = _STRATEGIES[[0, 0, 1, 4]]
_PATIENT_STRATEGIES[["iterations", "stalled", "screen"]][:2] = 100, 40, False
_PATIENT_STRATEGIES[["mu", "fastest", "boundary", "turn"]][1] = 0.1, 0.2, 0.95, 0.1

COLD = -1
_NODES_A_CALL = 5000
_COLLAPSED_VM_PU = 0.7
ROUGH_TOLERANCE = 1e-4


class Effort(Enum):
    """FULL makes every attempt, and QUICK only the first. So does ROUGH, which stops at `ROUGH_TOLERANCE`."""

    FULL = auto()
    QUICK = auto()
    ROUGH = auto()


class Near(NamedTuple):
    """For a state that has a solution, about this `gain` below its warm start, in typical marginal costs."""

    gain: float

    def attempts(self) -> Array:
        """A warm one and a cold one. A barrier that starts at a share of the gain saves a third of the iterations."""
        attempts = _STRATEGIES[:2].copy()
        mu = min(max(0.03 * self.gain, 1e-5), 1e3)
        attempts[["mu", "nearest", "iterations", "stalled"]][0] = mu, min(max(0.05 * mu**0.5, 0.001), 0.1), 60, 12
        return attempts


class Start(NamedTuple):
    """State k starts from the point `source[k]`, or `COLD`. The points may be those that the same solve fills.

    If they are `near`, the first attempt stays close to them. A `patient` solve holds on to them for long.
    Unless a start `is_of_this_grid`, with these branches and this demand, its points are no power flows here.
    """

    points: Points
    source: Array
    near: bool = False
    patient: bool = False
    is_of_this_grid: bool = True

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
        attempts = _STRATEGIES
        if start is not None and (start.near or start.patient):
            attempts = _NEAR_STRATEGIES if start.near else _PATIENT_STRATEGIES
        # Python hears of Ctrl-C only between kernels.
        size = max(_NODES_A_CALL // states.nodes.shape[1], 1)
        for first in range(0, len(which), size):
            stop_if_due()
            self._optimise(states, which[first : first + size], out, start, NO_ADDITIONS, attempts)
        if start is None or not start.patient:  # that has started from rest
            self._again_from_rest(states, which, out, NO_ADDITIONS)

    def confirm(self, states: States, which: Array, out: Points) -> None:
        """Lets another engine solve the states again, at the settings in `out`."""

    def optimise_one(
        self,
        state: States,
        controls: Array,
        warm: Points | None,
        additions: Additions,
        effort: Effort | Near = Effort.FULL,
    ) -> Points:
        """Solve the only state, with `additions`."""
        out = self.new_points(state, controls)
        attempts = _STRATEGIES
        if isinstance(effort, Near):
            attempts = effort.attempts()
        elif effort != Effort.FULL:
            warm = warm if warm is not None and warm.outcome["status"][0] == OPTIMAL else None
            attempts = _STRATEGIES[_STRATEGIES["warm"] == (warm is not None)][:1]
        if effort == Effort.ROUGH:
            attempts["tolerance"] = ROUGH_TOLERANCE
        self._optimise(state, np.zeros(1, int), out, None if warm is None else Start.same(warm), additions, attempts)
        if effort == Effort.FULL:
            self._again_from_rest(state, np.zeros(1, int), out, additions)
        return out

    def _again_from_rest(self, states: States, which: Array, out: Points, additions: Additions) -> None:
        """A wide series device can lead the solver to collapsed voltages, though at rest it does no harm.

        Such a state is solved with those devices at rest, and then from there with their ranges.
        """
        for k in which[out.outcome["status"][which] != OPTIMAL].tolist():
            controls = out.controls[k]
            steers = IS_SERIES[controls["model"]] & (controls["high"] > controls["low"])
            vm = Variables(out.x[k], states.nodes.shape[1]).vm[states.nodes["kind"][k] < DEAD]
            if not steers.any() or (out.outcome["status"][k] != FAILED and vm.min() > _COLLAPSED_VM_PU):
                continue
            state = States(*(array[k : k + 1] for array in states))
            resting = self.new_points(state, controls)
            at_rest = np.clip(0.0, controls["low"], controls["high"])[steers]
            for field in (resting.controls["low"], resting.controls["high"], resting.controls["u"][..., 0]):
                field[0, steers] = at_rest
            resting.controls["u"][0, steers & IS_DISC[controls["model"]], 1] = 0.0
            self._optimise(state, np.zeros(1, int), resting, None, additions, _STRATEGIES)
            if resting.outcome["status"][0] != OPTIMAL:
                continue
            resting.controls[["low", "high"]][0] = controls[["low", "high"]]
            moving = self.new_points(state, resting.controls)
            self._optimise(state, np.zeros(1, int), moving, Start.same(resting), additions, _PATIENT_STRATEGIES)
            for array, solved in zip(out, moving if moving.outcome["status"][0] == OPTIMAL else resting, strict=True):
                array[k] = solved[0]

    def _optimise(
        self, states: States, which: Array, out: Points, start: Start | None, additions: Additions, attempts: Array
    ) -> None:
        n_units = states.units.shape[1] + len(additions.excesses)
        n_terms = len(additions.terms)
        workspace = self._workspace(
            n_units, states.shares.shape[1], out.controls.shape[1], n_terms, n_terms - additions.n_local
        )
        if additions is not NO_ADDITIONS:
            workspace = workspace._replace(border=workspace.border._replace(additions=additions))
        if start is None:
            start = Start(out, np.full(len(out.x), COLD))
        if out.controls.size and (out.controls["model"] == QUADRATURE_VOLTAGE).any() and (start.source == COLD).any():
            # An SSSC has to know which way its current flows, so the net is first solved without it.
            bare = self.new_points(states, out.controls)
            bare.controls["model"][bare.controls["model"] == QUADRATURE_VOLTAGE] = UNUSED
            solve_states(workspace, self.network, states, which, bare, np.full(len(out.x), COLD), bare, attempts)
            start = Start.same(bare)
        solve_states(workspace, self.network, states, which, start.points, start.source, out, attempts)

    def power_flows(self, members: Members, tolerance: float, iterations: int) -> None:
        if len(members.status):
            solve_power_flows(self._lanes(members), self.network, members, tolerance, iterations)

    def aftermaths(self, members: Members, sharing: Sharing, tolerance: float, iterations: int) -> None:
        """See `flow/aftermath.py`."""
        if len(members.status):
            solve_aftermaths(self._lanes(members), self.network, members, sharing, tolerance, iterations)

    def after_outages(self, intact: Intact, outages: Array, out: Results, tolerance: float, iterations: int) -> None:
        """See `flow/compensation.py`."""
        if not hasattr(self._local, "room"):
            self._local.room = new_room(len(intact.nodes))
        solve_outages(self._local.room, self.network, intact, outages, out, tolerance, iterations)

    def factors(self, intact: Members) -> Array:
        """Of the Jacobian at the start of the only member."""
        lanes = self._lanes(intact)
        factors = np.empty((len(lanes.upper), 2, 2, 2))
        factor_intact(lanes, self.network, intact, factors)
        return factors

    def loadings(self, members: Members) -> Array:
        """As (member, branch, 3): the limited flow at each end, and the active one. Zero without a solution."""
        loading = np.empty((len(members.extra), len(self.network.branches), 3))
        read_loadings(self._lanes(members).jets, self.network, members, loading)
        return loading

    def slopes(self, intact: Members, after: Members, seeds: Seeds, nudged: Array) -> Slopes:
        """See `flow/sensitivity.py`."""
        shape = after.extra.shape
        of_settings = np.zeros((2, *after.controls.shape, 2))
        of_nudged = np.zeros((shape[0], len(nudged)))
        adjoint, of_intact, voltages = np.zeros((3, *shape), complex)
        out = Slopes(adjoint, of_intact, voltages, of_settings[0], of_settings[1], of_nudged)
        find_slopes(self._lanes(after), self.network, intact, after, seeds, nudged, out)
        return out

    def score(
        self, states: States, which: Array, members: Members, balancing: Array, order: Array, out: Points
    ) -> None:
        score_members(self.network, states, which, members, balancing, order, out, self._lanes(members).jets)

    def _workspace(self, *sizes: int) -> Workspace:
        held = getattr(self._local, "sizes", (-1,) * len(sizes))
        if any(map(operator.gt, sizes, held)):
            units, shares, controls, terms, bordering = sizes
            # These grow from one round of a solve to the next.
            roomy = (units + bordering, shares, 2 * controls + 8, 2 * terms, bordering * 3 // 2)
            self._local.sizes = tuple(map(max, roomy, held))
            self._local.workspace = new_workspace(self.network, *self._local.sizes)
        return self._local.workspace

    def _lanes(self, members: Members) -> Lanes:
        lanes = getattr(self._local, "lanes", None)
        if lanes is None or lanes.eliminated.shape[1] < members.controls.shape[1]:
            lanes = self._local.lanes = new_lanes(self.network, members.controls.shape[1])
        return lanes


def new_members(nodes: Array, branch_on: Array, extra: Array, controls: Array) -> Members:
    """A batch of power flows with room for its results. `extra` has a row a member."""
    results = np.empty_like(extra), np.empty_like(extra), np.empty(extra.shape, bool), np.empty(len(extra), np.int32)
    return Members(nodes, np.asarray(branch_on, float), extra, controls, *results)
