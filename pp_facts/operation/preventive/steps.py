"""One solve of the OPF with a linear model, and the trial that takes a few."""

from typing import NamedTuple, Protocol

import numpy as np

from pp_facts.kernels.records import OPTIMAL, Array, Points
from pp_facts.kernels.solvers import Effort
from pp_facts.kernels.views import join_records
from pp_facts.operation.limits.additions import Extras
from pp_facts.operation.limits.keys import among, excess, look_up
from pp_facts.operation.limits.reactions import Reactions
from pp_facts.operation.preventive.model import Cuts, LinearModel, Outcome
from pp_facts.operation.preventive.pace import Pace
from pp_facts.operation.preventive.verdicts import Verdicts
from pp_facts.operation.preventive.working_set import WorkingSet, is_paid, is_worth_summing

# A trial gives up the pairs that keep this share of the largest excess, and in its last solve all that keep any.
_AMONG_THE_WORST = 0.3
_SOLVES_A_TRIAL = 3
# Per unit: the excess of a row that the OPF has not kept.
_NOT_KEPT = 1e-5
# As a share of the cost: the price of all reactions at their whole range.
_REACTION_PRICE = 1e-5
# A row binds if its multiplier is this share of the largest.
_BINDS = 1e-5


class Optimise(Protocol):
    def __call__(self, controls: Array, warm: Points | None, extras: Extras, effort: Effort = ...) -> Points: ...


class Step(NamedTuple):
    """Where the OPF went with a `model`. `working` has that solve's prices and multipliers, and so have the cuts."""

    model: LinearModel
    points: Points
    reactions: Reactions
    working: WorkingSet
    expected: Outcome
    cut_multipliers: Array

    def error(self, pairs: Array, paid_for: Array, prices: Array) -> float:
        """By how much the Lagrangian is higher than expected. Of the `pairs` at its end, some are `paid_for`."""
        rows, summed = self.working
        actual = look_up(rows["key"], pairs["key"], excess(pairs))
        error = self.cut_multipliers @ (actual[self.model.row_of] - self.expected.excess) - self.expected.added_cost
        if len(summed):  # a sum does not know where its pairs cease to be broken, or where others begin to
            beside_rows = ~among(paid_for["key"], rows["key"]) & is_worth_summing(paid_for)
            beside_rows |= among(paid_for["key"], summed["key"])
            error += prices[beside_rows] @ excess(paid_for[beside_rows]) - summed["price"] @ excess(summed)
        return error

    def cuts_to_keep(self) -> Cuts:
        """At its end. A row that is paid for would pay once for each cut, so it keeps none."""
        rows = self.working.rows
        worth = np.where(is_paid(rows), 0.0, rows["multiplier"])[self.model.row_of]
        binds = np.flatnonzero(worth > _BINDS * worth.max(initial=0.0))
        dearest = binds[np.lexsort((self.model.cuts.distance[binds], -self.cut_multipliers[binds]))]
        cuts = self.model.cuts.take(dearest)
        moved = np.sqrt(self.expected.length)
        return cuts._replace(excess=self.expected.excess[dearest], distance=cuts.distance + moved)


class Stepper:
    """`node` is a live one, at which the reactions stand."""

    def __init__(self, optimise: Optimise, verdicts: Verdicts, pace: Pace, node: int) -> None:
        self._optimise = optimise
        self._verdicts = verdicts
        self._pace = pace
        self._node = node
        self.headroom: Array | None = None

    def step(self, model: LinearModel) -> Step | None:
        """None if the OPF fails."""
        prices = self._verdicts.prices(model.working.pairs)
        effort = Effort.NEAR if self._pace.is_near else Effort.FEASIBLE
        return self._solve(model, prices, self._pace.damping, self._pace.room, effort)

    def trial(self, model: LinearModel, on_trial: Array) -> None:
        """Enforce the rows that the OPF can keep. One that it cannot may be in the way of others, and goes first."""
        rows, summed = model.working
        for solves_left in reversed(range(_SOLVES_A_TRIAL)):
            prices = self._verdicts.prices(model.working.pairs, np.r_[on_trial, np.zeros(len(summed), bool)])
            step = self._solve(model, prices, damping=0.0, room=0.0, effort=Effort.FEASIBLE)
            left = np.where(on_trial, excess(rows) if step is None else step.expected.excess[: len(rows)], 0.0)
            least = _AMONG_THE_WORST * left.max() if solves_left and step is not None else 0.0
            self._verdicts.give_up(rows[left > max(least, _NOT_KEPT)])
            on_trial = on_trial & ~self._verdicts.is_given_up(rows)
            if left.max() <= _NOT_KEPT or not on_trial.any():
                break
        self._verdicts.enforce(rows[on_trial])

    def _solve(self, model: LinearModel, prices: Array, damping: float, room: float, effort: Effort) -> Step | None:
        rows = model.working.rows.copy()
        rows["price"] = prices[: len(rows)]
        extras = model.extras(rows["price"], damping, room)._replace(headroom=self.headroom)
        own = model.points.controls[0]
        free = model.free_reactions
        controls = own
        if len(free):
            price = _REACTION_PRICE * self._pace.scale / max(int(free.sum()), 1)
            controls = join_records([own, model.reactions.records(own, self._node, free, price)])
        solved = self._optimise(controls, model.points, extras, effort)
        if solved.outcome["status"][0] != OPTIMAL:
            return None
        multipliers = extras.multipliers
        rows["multiplier"] = np.bincount(model.row_of, multipliers, len(rows))
        points = solved._replace(controls=solved.controls[:, : len(own)].copy())
        reactions = model.reactions.as_solved(solved.controls[0, len(own) :], free)
        working = model.working._replace(rows=rows)
        return Step(model, points, reactions, working, model.outcome(points, reactions), multipliers)
