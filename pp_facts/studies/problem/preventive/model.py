"""A working set as linear functions of the OPF's variables, around the point of one sweep.

The variables are those of the state, then three for each of its controls, then three for each reaction.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.kernels.records import ANCHOR, Array, Points
from pp_facts.studies.problem.additions import Extras, Term
from pp_facts.studies.problem.limit_keys import SIDE, among, excess, is_flow
from pp_facts.studies.problem.preventive.linearisation import Linear, linearise
from pp_facts.studies.problem.preventive.sweep import Sweep
from pp_facts.studies.problem.preventive.working_set import WorkingSet
from pp_facts.studies.problem.reactions import Reactions, can_react, reach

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
# Outages that cost less than this share of the dearest are all in one sum.
_SMALLEST_SUM = 1e-4


class _Slopes(NamedTuple):
    variables: Array
    coefficients: Array

    def times(self, vector: Array) -> float:
        return float(self.coefficients @ vector[self.variables])


class Cut(NamedTuple):
    """A linear estimate of the excess of the pair `key`, with its value and its multiplier at one point.

    That point is at most `distance` away from the one at which the cut was made.
    """

    key: int
    slopes: _Slopes
    excess: float
    multiplier: float
    distance: float = 0.0


class _Sum(NamedTuple):
    """Broken pairs as one row, whose excess costs what theirs does."""

    slopes: _Slopes
    excess: float
    price: float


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

    def __init__(
        self, sweep: Sweep, points: Points, working: WorkingSet, earlier: Sequence[Cut], voltage_weights: Array
    ) -> None:
        self.sweep = sweep
        self.points = points
        self.working = working
        self.reactions = sweep.reactions
        self._can_react = can_react(sweep.solved_controls) & sweep.data.rules.devices_react

        rows = working.rows
        keys = rows["key"].tolist()
        slopes = self._of_each(rows, SIDE[rows["kind"]])
        self.cuts = list(map(Cut, keys, slopes, excess(rows), rows["multiplier"]))
        row_of = {key: row for row, key in enumerate(keys)}
        for cut in earlier:
            if cut.key in row_of:
                actual = self.cuts[row_of[cut.key]].excess
                # The excess need not be convex. A cut is lowered by what it may be off, or it would make a false kink.
                doubt = max(abs(actual - cut.excess), _USUAL_CURVATURE * cut.distance**2)
                self.cuts.append(cut._replace(excess=actual - doubt, multiplier=0.0))
        self.row_of = np.array([row_of[cut.key] for cut in self.cuts], int)

        # |S| curves at right angles to S, and a line would miss what reactive flows add to it.
        notable = rows["multiplier"] > _NOTABLE_MULTIPLIER * rows["multiplier"].max(initial=0.0)
        curved = rows[is_flow(rows) & notable & (rows["value"] > 0)]
        self._across = list(self._of_each(curved, np.full(len(curved), 1j)))
        self._curvatures = curved["multiplier"] / curved["value"]
        self._sums = self._of_sums(working.summed)

        self.free_reactions = among(self.reactions.outage, working.pairs["outage"])
        self._centre = self._vector(points, self.reactions)
        self._weights = self._step_weights(voltage_weights)

    def _of_each(self, pairs: Array, weights: Array) -> Iterator[_Slopes]:
        for first in range(0, len(pairs), self.sweep.batch_size):
            batch = slice(first, first + self.sweep.batch_size)
            outages, rows = np.unique(pairs["outage"][batch], return_inverse=True)
            solved = self.sweep.solve(outages).take(rows)
            linear = linearise(self.sweep, solved, np.arange(len(rows)), pairs[batch], weights[batch])
            yield from map(_sparse, self._with_reactions(linear, solved.outages, np.ones(len(rows))))

    def _of_sums(self, pairs: Array) -> list[_Sum]:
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
        return [
            _Sum(_sparse(row / price), cost / price, price)
            for row, cost in zip(totals, np.bincount(group, costs), strict=True)
        ]

    def _with_reactions(self, linear: Linear, outages: Array, sizes: Array) -> Array:
        """The slopes in all variables. Each function has the size of so many limits."""
        devices = self.sweep.devices
        controls = self.sweep.solved_controls
        settings = linear.settings
        if not self._can_react.any():
            return linear.variables + np.tensordot(settings, devices.chain, 2)
        effect = np.abs(settings[:, : len(controls)]).sum(axis=2) * reach(controls)
        worth_it = (effect > _WORTH_A_REACTION * sizes[:, None]) & self._can_react
        self.reactions = self.reactions.with_new(outages, worth_it, controls)

        rows, own = self.reactions.matching(outages)
        reacting = self.reactions.control[own]
        of_reactions = np.zeros((len(outages), 3 * len(self.reactions.outage)))
        of_reactions[rows, 3 * own] = settings[rows, reacting, 0] * devices.sign[reacting]
        of_reactions[rows, 3 * own + 1] = settings[rows, reacting, 1] * IS_DISC[controls["model"][reacting]]
        settings[rows, reacting] = 0.0
        return np.hstack([linear.variables + np.tensordot(settings, devices.chain, 2), of_reactions])

    def _vector(self, points: Points, reactions: Reactions) -> Array:
        settings = np.zeros((points.controls.shape[1] + len(reactions.u), 3))
        settings[:, :2] = np.vstack([np.nan_to_num(points.controls["u"][0]), reactions.u])
        return np.concatenate([points.x[0], settings.ravel()])

    def _step_weights(self, voltage_weights: Array) -> Array:
        """By variable. The others follow from the units, the voltages that they hold, and the settings."""
        sweep = self.sweep
        injections = sweep.data.injections
        weights = np.zeros(len(self._centre))
        first_setting = len(sweep.variables.x)
        of_state = sweep.variables.like(weights[:first_setting])
        held = injections.node[injections.regulates]
        of_state.vm[held] = voltage_weights[held]
        of_state.dispatch[:] = 1.0
        own = self.points.controls[0]
        controls = np.concatenate([own, own[self.reactions.control]], dtype=own.dtype)
        moves = controls["high"] > controls["low"]
        of_settings = weights[first_setting:].reshape(-1, 3)
        of_settings[moves, 0] = _SETTING_WEIGHT / np.maximum(reach(controls[moves]), _LEAST_RANGE) ** 2
        of_settings[:, 1] = np.where(IS_DISC[controls["model"]], of_settings[:, 0], 0.0)
        return weights

    def extras(self, prices: Array, damping: float, room: float) -> Extras:
        """With these prices of the rows, each aimed inside by that much more `room`. A step costs damping·length/2."""
        centre = self._centre
        rooms = (room + np.where(is_flow(self.working.rows), _ROOM, 0.0))[self.row_of]
        limits = [
            Term(
                *cut.slopes,
                cut.slopes.times(centre) - cut.excess - inside,
                price,
                multiplier=min(cut.multiplier, price),
            )
            for cut, inside, price in zip(self.cuts, rooms, prices[self.row_of], strict=True)
        ]
        costs = [
            Term(*slopes, slopes.times(centre), curvature=curvature)
            for slopes, curvature in zip(self._across, self._curvatures, strict=True)
        ]
        limits += [
            Term(*slopes, slopes.times(centre) - over, price, multiplier=price) for slopes, over, price in self._sums
        ]
        anchored = np.flatnonzero(damping * self._weights)
        anchors = np.zeros(len(anchored), ANCHOR)
        anchors["variable"] = anchored
        anchors["weight"] = damping * self._weights[anchored]
        anchors["centre"] = centre[anchored]
        return Extras(limits, costs, anchors, np.zeros(len(limits)))

    def outcome(self, points: Points, reactions: Reactions) -> Outcome:
        step = self._vector(points, reactions) - self._centre
        across = np.array([slopes.times(step) for slopes in self._across])
        of_sums = sum(price * max(slopes.times(step), -over) for slopes, over, price in self._sums)
        return Outcome(
            length=self._weights @ step**2,
            excess=np.array([cut.excess + cut.slopes.times(step) for cut in self.cuts]),
            added_cost=of_sums + self._curvatures @ across**2 / 2,
            voltage_step=self.sweep.variables.like(np.where(self._weights > 0, step, 0.0)).vm,
        )


def _sparse(row: Array) -> _Slopes:
    size = np.abs(row)
    share = _NEGLIGIBLE_SLOPE if len(row) > _MANY_VARIABLES else _NEGLIGIBLE_SLOPE**2
    variables = np.flatnonzero(size > share * size.max())
    return _Slopes(variables, row[variables])
