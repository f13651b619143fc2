"""A working set as linear functions of the OPF's variables, around the point of one sweep.

The variables are those of the state, then three for each of its controls, then three for each reaction.
"""

from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.kernels.records import ANCHOR, Array, Points
from pp_facts.kernels.views import join_records
from pp_facts.operation.limits.additions import Extras, Terms
from pp_facts.operation.limits.keys import SIDE, among, excess, is_flow
from pp_facts.operation.limits.reactions import Reactions, can_react, reach
from pp_facts.operation.preventive.linearisation import Linear, linearise
from pp_facts.operation.preventive.sweep import Sweep
from pp_facts.operation.preventive.working_set import WorkingSet

# Per unit: a flow is aimed this far below its limit, which leaves room for the error of its row.
_ROOM = 1e-6
# With many variables, a slope below this share of its row's largest is left out. That changes no limit.
_NEGLIGIBLE_SLOPE = 1e-4
_MANY_VARIABLES = 1000
# A control gets a reaction to an outage if its range moves a limit there by this much, per unit.
_WORTH_A_REACTION = 1e-4
# A row's curvature counts if its multiplier is this share of the largest.
_NOTABLE_MULTIPLIER = 1e-3
# The length of a step counts one per unit of power like a third of a device's range.
_SETTING_WEIGHT = 10.0
_LEAST_RANGE = 0.01
# Per unit of excess, for a step of length one.
_USUAL_CURVATURE = 0.01
# Slopes that differ by this share of their length are from two sides of a kink. With many variables a row is dear,
# and only a sharp kink gets one.
_UNLIKE = 1e-5
_VERY_UNLIKE = 0.03
_MOST_CUTS_A_ROW = 3
_MOST_EARLIER_CUTS = 24
# Outages that cost less than this share of the dearest are all in one sum.
_SMALLEST_SUM = 1e-4


class Weights(NamedTuple):
    """In the squared length of a step: of each node's voltage, if it is held, and of one per unit of power."""

    voltages: Array
    dispatch: float = 1.0


class Cuts(NamedTuple):
    """Linear estimates of the excess of the pairs `key`, a row of `slopes` each, with their values at one point.

    That point is at most `distance` away from the one at which a cut was made.
    """

    key: Array = np.zeros(0, np.int64)
    slopes: Array = np.zeros((0, 0))
    excess: Array = np.zeros(0)
    distance: Array = np.zeros(0)

    def take(self, kept: Array) -> "Cuts":
        return Cuts(*(array[kept] for array in self))


class _Sums(NamedTuple):
    """Broken pairs as a few rows, whose excess at the `price` costs what theirs does."""

    slopes: Array = np.zeros((0, 0))
    excess: Array = np.zeros(0)
    price: float = 0.0


class Outcome(NamedTuple):
    """What the model expects after a step of this squared `length`: each cut's excess, and a change in its costs.

    `voltage_step` is by node, and zero where no machine holds the voltage.
    """

    length: float
    excess: Array
    added_cost: float
    voltage_step: Array


class LinearModel:
    """Each row has a cut at this point. The `earlier` cuts of rows stay too: a machine that reaches a reactive limit
    after an outage puts a kink into its flows, and an optimum on a kink needs a cut for each side.

    `row_of` gives each cut's row. `reactions` are those of the sweep, and the new ones that the pairs need.
    """

    def __init__(self, sweep: Sweep, points: Points, working: WorkingSet, earlier: Cuts, weights: Weights) -> None:
        self.sweep = sweep
        self.points = points
        self.working = working
        self.reactions = sweep.reactions
        controls = sweep.solved_controls
        self._can_react = can_react(controls) & sweep.data.rules.devices_react

        # |S| curves at right angles to S, and a line would miss what reactive flows add to it.
        rows = working.rows
        notable = rows["multiplier"] > _NOTABLE_MULTIPLIER * rows["multiplier"].max(initial=0.0)
        curved = rows[is_flow(rows) & notable & (rows["value"] > 0)]
        self._curvatures = curved["multiplier"] / curved["value"]
        directions = np.concatenate([SIDE[rows["kind"]], np.full(len(curved), 1j)])
        by_batch = self._of_each(join_records([rows, curved]), directions)
        sums = self._of_sums(working.summed) if len(working.summed) else _Sums()

        self.free_reactions = among(self.reactions.outage, working.pairs["outage"])
        self._centre = self._vector(points, self.reactions)
        self._weights = self._step_weights(weights)
        slopes = self._stacked(by_batch)
        self._across = slopes[len(rows) :]
        self._sums = sums._replace(slopes=self._stacked([sums.slopes]))
        self.cuts, self.row_of = self._with_earlier(slopes[: len(rows)], earlier)

    def _stacked(self, matrices: list[Array]) -> Array:
        """An earlier one may know fewer reactions."""
        stacked = np.zeros((sum(map(len, matrices)), len(self._centre)))
        first = 0
        for matrix in matrices:
            stacked[first : first + len(matrix), : matrix.shape[1]] = matrix
            first += len(matrix)
        return stacked

    def _with_earlier(self, slopes: Array, earlier: Cuts) -> tuple[Cuts, Array]:
        rows = self.working.rows
        actual = excess(rows)
        kept, row_of = np.nonzero(earlier.key[:, None] == rows["key"])
        earlier = earlier.take(kept)
        distinct = _distinct(slopes, self._stacked([earlier.slopes]), row_of)
        earlier = earlier.take(distinct)
        row_of = row_of[distinct]
        # The excess need not be convex. A cut is lowered by what it may be off, or it would make a false kink.
        doubt = np.maximum(np.abs(actual[row_of] - earlier.excess), _USUAL_CURVATURE * earlier.distance**2)
        cuts = Cuts(
            key=np.concatenate([rows["key"], earlier.key]),
            slopes=self._stacked([slopes, earlier.slopes]),
            excess=np.concatenate([actual, actual[row_of] - doubt]),
            distance=np.concatenate([np.zeros(len(rows)), earlier.distance]),
        )
        return cuts, np.concatenate([np.arange(len(rows)), row_of])

    def _of_each(self, pairs: Array, weights: Array) -> list[Array]:
        by_batch = []
        for first in range(0, len(pairs), self.sweep.batch_size):
            batch = slice(first, first + self.sweep.batch_size)
            solved = self.sweep.solve_each(pairs["outage"][batch])
            count = len(solved.outages)
            linear = linearise(self.sweep, solved, np.arange(count), pairs[batch], weights[batch])
            by_batch.append(_thinned(self._with_reactions(linear, solved.outages, np.ones(count))))
        return by_batch

    def _of_sums(self, pairs: Array) -> _Sums:
        """The outages are summed by the size of their cost, so that a small one cannot promise to save much."""
        outages, position = np.unique(pairs["outage"], return_inverse=True)
        costs = np.bincount(position, pairs["price"] * excess(pairs))
        least = max(_SMALLEST_SUM * costs.max(initial=0.0), np.finfo(float).tiny)
        doublings = np.floor(np.log2(np.maximum(costs, least)))
        sizes, group = np.unique(doublings, return_inverse=True)
        totals = np.zeros((len(sizes), 0))
        for solved in self.sweep.batches(outages):
            own = pairs[among(pairs["outage"], solved.outages)]
            function = np.searchsorted(solved.outages, own["outage"])
            linear = linearise(self.sweep, solved, function, own, SIDE[own["kind"]] * own["price"])
            slopes = self._with_reactions(linear, solved.outages, np.bincount(function, own["price"]))
            added = np.zeros((len(sizes), slopes.shape[1]))
            np.add.at(added, group[np.searchsorted(outages, solved.outages)], slopes)
            added[:, : totals.shape[1]] += totals  # a later batch may have more reactions
            totals = added
        price = pairs["price"].max(initial=0.0)
        return _Sums(_thinned(totals / price), np.bincount(group, costs) / price, price)

    def _with_reactions(self, linear: Linear, outages: Array, sizes: Array) -> Array:
        """The slopes in all variables. Each function has the size of so many limits."""
        devices = self.sweep.devices
        controls = self.sweep.solved_controls
        settings = linear.settings
        if not self._can_react.any():
            return linear.variables + devices.in_variables(settings)
        effect = np.abs(settings[:, : len(controls)]).sum(axis=2) * reach(controls)
        worth_it = (effect > _WORTH_A_REACTION * sizes[:, None]) & self._can_react
        self.reactions = self.reactions.with_new(outages, worth_it, controls)

        rows, own = self.reactions.matching(outages)
        reacting = self.reactions.control[own]
        of_reactions = np.zeros((len(outages), 3 * len(self.reactions.outage)))
        of_reactions[rows, 3 * own] = settings[rows, reacting, 0] * devices.sign[reacting]
        of_reactions[rows, 3 * own + 1] = settings[rows, reacting, 1] * IS_DISC[controls["model"][reacting]]
        settings[rows, reacting] = 0.0
        return np.hstack([linear.variables + devices.in_variables(settings), of_reactions])

    def _vector(self, points: Points, reactions: Reactions) -> Array:
        settings = np.zeros((points.controls.shape[1] + len(reactions.u), 3))
        settings[:, :2] = np.concatenate([points.controls["u"][0], reactions.u])
        settings[np.isnan(settings)] = 0.0
        return np.concatenate([points.x[0], settings.ravel()])

    def _step_weights(self, given: Weights) -> Array:
        """By variable. The others follow from the units, the voltages that they hold, and the settings."""
        sweep = self.sweep
        injections = sweep.data.injections
        weights = np.zeros(len(self._centre))
        first_setting = len(sweep.variables.x)
        of_state = sweep.variables.like(weights[:first_setting])
        held = injections.node[injections.regulates]
        of_state.vm[held] = given.voltages[held]
        of_state.dispatch[:] = given.dispatch
        own = self.points.controls[0]
        if not len(own):
            return weights
        controls = join_records([own, own[self.reactions.control]])
        moves = controls["high"] > controls["low"]
        of_settings = weights[first_setting:].reshape(-1, 3)
        of_settings[moves, 0] = _SETTING_WEIGHT / np.maximum(reach(controls[moves]), _LEAST_RANGE) ** 2
        of_settings[:, 1] = np.where(IS_DISC[controls["model"]], of_settings[:, 0], 0.0)
        return weights

    def extras(self, prices: Array, damping: float, room: float) -> Extras:
        """With these prices of the rows, each aimed inside by that much more `room`. A step costs damping·length/2."""
        centre = self._centre
        rows = self.working.rows
        cuts = self.cuts
        sums = self._sums
        inside = (room + _ROOM * is_flow(rows))[self.row_of]
        multipliers = np.zeros(len(inside))
        multipliers[: len(rows)] = np.minimum(rows["multiplier"], prices)
        bound = _times(cuts.slopes, centre) - cuts.excess - inside
        limits = [Terms.of_matrix(cuts.slopes, bound=bound, price=prices[self.row_of], multiplier=multipliers)]
        if len(sums.excess):
            price = np.array(sums.price)
            bound = _times(sums.slopes, centre) - sums.excess
            limits.append(Terms.of_matrix(sums.slopes, bound=bound, price=price, multiplier=price))
        costs = [Terms.of_matrix(self._across, bound=_times(self._across, centre), curvature=self._curvatures)]

        anchored = np.flatnonzero(damping * self._weights)
        anchors = np.zeros(len(anchored), ANCHOR)
        anchors["variable"] = anchored
        anchors["weight"] = damping * self._weights[anchored]
        anchors["centre"] = centre[anchored]
        return Extras(limits, costs, anchors, np.zeros(len(inside)))

    def outcome(self, points: Points, reactions: Reactions) -> Outcome:
        step = self._vector(points, reactions) - self._centre
        sums = self._sums
        of_sums = sums.price * np.maximum(_times(sums.slopes, step), -sums.excess).sum()
        return Outcome(
            length=self._weights @ step**2,
            excess=self.cuts.excess + _times(self.cuts.slopes, step),
            added_cost=of_sums + self._curvatures @ _times(self._across, step) ** 2 / 2,
            voltage_step=self.sweep.variables.like(step * (self._weights > 0)).vm,
        )


def _times(matrix: Array, vector: Array) -> Array:
    """BLAS would start threads of its own for this, which then spin and take the cores."""
    return np.einsum("ij,j->i", matrix, vector)


def _distinct(fresh: Array, earlier: Array, row_of: Array) -> Array:
    """The first few of the `earlier` slopes that are unlike the others of their row."""
    share = _VERY_UNLIKE if fresh.shape[1] > _MANY_VARIABLES else _UNLIKE
    kept: list[int] = []
    by_row: dict[int, list[Array]] = {}
    for cut, row in enumerate(row_of.tolist()):
        others = by_row.setdefault(row, [fresh[row]])
        least = share**2 * (fresh[row] @ fresh[row])
        if len(others) <= _MOST_CUTS_A_ROW and all((gap := earlier[cut] - other) @ gap > least for other in others):
            others.append(earlier[cut])
            kept.append(cut)
    return np.array(kept[:_MOST_EARLIER_CUTS], int)


def _thinned(slopes: Array) -> Array:
    size = np.abs(slopes)
    share = _NEGLIGIBLE_SLOPE if slopes.shape[1] > _MANY_VARIABLES else _NEGLIGIBLE_SLOPE**2
    return np.where(size > share * size.max(axis=1, keepdims=True), slopes, 0.0)
