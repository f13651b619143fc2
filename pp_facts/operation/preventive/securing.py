"""The rounds of a securing: sequential linearisation of the limits after outages, with the OPF as the subproblem.

Each round sweeps the outages at the present point, and solves the OPF with rows for the pairs that matter. Whatever
happens on the way, the answer is judged by a sweep at the point that it ends on.
"""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import FAILED, OPTIMAL, Array, Points
from pp_facts.kernels.views import join_records
from pp_facts.operation.limits.additions import Extras
from pp_facts.operation.limits.keys import Limit, among, either_end, excess, is_broken, look_up, worse_ends
from pp_facts.operation.limits.reactions import Reactions
from pp_facts.operation.limits.security import NO_SECURITY, Security, WorstLoadings
from pp_facts.operation.preventive.headroom import headroom_for, is_cured, needs_headroom
from pp_facts.operation.preventive.model import Cuts, LinearModel, Weights
from pp_facts.operation.preventive.pace import Pace
from pp_facts.operation.preventive.state import SecuredState, has_many_outages
from pp_facts.operation.preventive.steps import Optimise, Step, Stepper
from pp_facts.operation.preventive.survey import survey
from pp_facts.operation.preventive.sweep import Sweep
from pp_facts.operation.preventive.verdicts import Verdicts
from pp_facts.operation.preventive.working_set import WorkingSet, is_paid, most_telling
from pp_facts.workers.deadline import stop_if_due

_MOST_ROUNDS = 120
_MOST_RETREATS = 6
_MOST_TRIALS = 3
# Where excess makes up less than this share of the cost, that is nearly flat in the voltages.
_LITTLE_EXCESS = 0.05
# The rounds of an estimate.
_ROUGH_ROUNDS = 3
# The worst outage of a branch is watched from this share of its limit on.
_NEAR_THE_LIMIT = 0.9
_NO_OUTAGES = np.zeros(0, int)


class LikeState(NamedTuple):
    """Another state of the same problem that has been secured, and resembles this one."""

    k: int
    points: Points
    security: Security


class _Position(NamedTuple):
    """Points with their sweep and the `pairs` that it found, and the `working` set and the `cuts` that led there.

    It has the `worst` loadings if that was a sweep of all outages.
    """

    points: Points
    sweep: Sweep
    pairs: Array
    working: WorkingSet
    cuts: Cuts
    worst: WorstLoadings | None = None

    @property
    def is_surveyed(self) -> bool:
        return self.worst is not None

    @property
    def broken(self) -> Array:
        return self.pairs[is_broken(self.pairs) | (self.pairs["kind"] == Limit.SOLUTION)]

    @property
    def unsolved(self) -> Array:
        return self.pairs["outage"][self.pairs["kind"] == Limit.SOLUTION]


def secure(
    state: SecuredState,
    optimise: Optimise,
    controls: Array,
    warm: Points | None,
    known: Security | None,
    like: LikeState | None,
) -> tuple[Points, Security]:
    """`known` is the security of the state in another solve. That is the `warm` start, unless a `like` state is."""
    if like is not None:
        start = like.points._replace(controls=controls[None].copy())
        start.controls["u"] = like.points.controls["u"]
        if found := _Securing(state, optimise, start, known or NO_SECURITY).from_a_like_state(like):
            return found
    elif known is not None and warm is not None and warm.outcome["status"][0] == OPTIMAL:
        return _Securing(state, optimise, warm._replace(controls=controls[None].copy()), known).from_other_controls()
    start = optimise(controls, warm, Extras())
    if start.outcome["status"][0] != OPTIMAL:
        return start, NO_SECURITY
    return _Securing(state, optimise, start, known or NO_SECURITY).from_an_optimum()


class _Securing:
    def __init__(self, state: SecuredState, optimise: Optimise, start: Points, known: Security) -> None:
        data = state.data
        self._state = state
        self._start = start
        self._known = known
        self._outages = np.arange(len(state.cases))
        self._watches = has_many_outages(data)
        self._worst: WorstLoadings | None = None
        self._verdicts = Verdicts(data, known, start.outcome["penalty"][0])
        self._pace = Pace(self._size_of_cost(start), start.outcome["price"][0], data.n_nodes)
        self._stepper = Stepper(optimise, self._verdicts, self._pace, data.injections.node[state.cases.slacks[0]])
        self._trials = 0
        self._retreats = 0
        self._best: _Position | None = None

    def from_an_optimum(self) -> tuple[Points, Security]:
        """The start solves the OPF without outages."""
        here = self._after_all_outages(self._resumed(self._state, self._known))
        if is_broken(here.pairs).any():
            here = self._rounds(here)
        return here.points, self._security(here)

    def from_other_controls(self) -> tuple[Points, Security]:
        """The start is this state as it is `known`, before its controls have had their say."""
        here = self._rounds(self._resumed(self._state, self._known))
        if here.points is not self._start:
            return here.points, self._security(here)
        failed = here.points._replace(outcome=here.points.outcome.copy())
        failed.outcome["status"] = FAILED
        return failed, NO_SECURITY

    def from_a_like_state(self, like: LikeState) -> tuple[Points, Security] | None:
        """The rows of that state nearly hold in this one, and its voltages nearly suit it. None if they do not."""
        state = self._state
        there = self._resumed(SecuredState(state.data, like.k, state.solvers), like.security)
        self._pace.start_near_the_end()
        model = self._model(there, may_try=False, dispatch_weight=0.0)
        if (step := self._stepper.step(model)) is None:
            return None
        here = self._rounds(self._position(state, step.points, step.reactions, step.working, Cuts()))
        security = self._security(here)
        # A long step from a poor start may have lost what can be secured.
        expected = np.concatenate([either_end(like.security.unsecured), either_end(self._known.unsecured)])
        return (here.points, security) if among(either_end(security.unsecured), expected).all() else None

    def _resumed(self, state: SecuredState, security: Security) -> _Position:
        self._worst = security.worst
        self._stepper.headroom = security.headroom
        reactions = security.reactions.within(self._start.controls[0])
        return self._position(state, self._start, reactions, WorkingSet.resumed(security.pairs), Cuts())

    def _rounds(self, here: _Position) -> _Position:
        pace = self._pace
        sweeps_all = not self._state.data.rules.is_rough
        looks_further = False
        for _ in range(_MOST_ROUNDS if sweeps_all else _ROUGH_ROUNDS):
            stop_if_due()
            there = self._advance(here, may_try=looks_further)
            if there is None:
                break
            here = there
            is_exact = pace.accuracy <= pace.tolerance and not self._unforeseen(here).any()
            looks_further = is_exact or pace.has_just_calmed
            is_last = is_exact and not self._awaits_trial(here).any()
            if sweeps_all and (is_last or pace.has_found_its_bearings or (looks_further and not self._trials)):
                here = self._after_all_outages(here)
            if (is_exact or here.is_surveyed) and not (self._unforeseen(here).any() or self._awaits_trial(here).any()):
                self._best = self._better(here)
                if is_exact:
                    return self._best
        return self._better(self._after_all_outages(here)) if sweeps_all else here

    def _better(self, here: _Position) -> _Position:
        """The rounds may circle around a kink, and end further from it than they have been."""
        best = self._best
        if best is None or not among(best.broken["key"], here.broken["key"]).all():
            return here

        def cost(position: _Position) -> float:
            broken = worse_ends(position.broken)
            return position.points.outcome["cost"][0] + self._verdicts.charged(broken) @ np.fmax(excess(broken), 0.0)

        return best if cost(best) < cost(here) - self._pace.least_gain else here

    def _position(
        self, state: SecuredState, points: Points, reactions: Reactions, working: WorkingSet, cuts: Cuts
    ) -> _Position:
        """After the outages that are watched."""
        sweep = Sweep(state, points, reactions)
        if not self._watches:
            pairs, self._worst, _ = survey(sweep, self._outages, working.pairs)
            return _Position(points, sweep, pairs, working, cuts, self._worst)
        near = _NO_OUTAGES if self._worst is None else self._worst.outage[self._worst.share > _NEAR_THE_LIMIT]
        watched = np.union1d(working.pairs["outage"], near)
        return _Position(points, sweep, survey(sweep, watched, working.pairs).pairs, working, cuts)

    def _after_all_outages(self, here: _Position) -> _Position:
        if here.is_surveyed:
            return here
        pairs, self._worst, rise = survey(here.sweep, self._outages, here.working.pairs)
        headroom = self._stepper.headroom
        if headroom is not None or needs_headroom(pairs):
            # Once the dispatch has settled, it only grows, so that the rounds end.
            least = headroom if headroom is not None and self._pace.is_calm else 0.0
            self._stepper.headroom = np.maximum(headroom_for(self._state, rise), least)
        return here._replace(pairs=pairs, worst=self._worst)

    def _counts(self, pairs: Array) -> Array:
        return (pairs["kind"] != Limit.SOLUTION) & ~among(pairs["outage"], self._verdicts.unpriced)

    def _unforeseen(self, here: _Position) -> Array:
        return here.working.unforeseen(here.pairs) & self._counts(here.pairs)

    def _paid_for(self, here: _Position) -> Array:
        return is_broken(here.pairs) & self._counts(here.pairs) & ~here.working.unforeseen(here.pairs)

    def _awaits_trial(self, here: _Position) -> Array:
        return self._paid_for(here) & self._verdicts.is_untried(here.pairs) & (self._trials < _MOST_TRIALS)

    def _advance(self, here: _Position, may_try: bool) -> _Position | None:
        """A step that fails, or after which a power flow does, is taken back and made shorter."""
        verdicts = self._verdicts
        if may_try:  # these have had their chance to find a solution
            verdicts.unpriced = np.union1d(verdicts.unpriced, here.unsolved)
        model = self._model(here, may_try)
        while True:
            step = self._stepper.step(model)
            may_retreat = self._retreats < _MOST_RETREATS
            if step is not None:
                there = self._position(self._state, step.points, step.reactions, step.working, step.cuts_to_keep())
                if not may_retreat or among(there.unsolved, np.r_[here.unsolved, verdicts.unpriced]).all():
                    self._take_stock(step, there)
                    return there
            elif not may_retreat:
                return None
            if step is None and self._stepper.headroom is not None:
                self._stepper.headroom = self._stepper.headroom / 2
            self._retreats += 1
            self._pace.retreat(here.points.outcome["price"][0])

    def _model(self, here: _Position, may_try: bool, dispatch_weight: float = 1.0) -> LinearModel:
        """For the next step, after a trial of the pairs that await one."""
        verdicts = self._verdicts
        pairs = here.pairs[self._counts(here.pairs)]
        if (headroom := self._stepper.headroom) is not None:
            pairs = pairs[~is_cured(self._state, headroom, pairs, here.sweep.variables.vm)]
        tried = _NO_OUTAGES
        if may_try and len(waiting := here.pairs[self._awaits_trial(here)]):
            tried = either_end(waiting[most_telling(waiting, least_first=True)])
        on_trial = among(either_end(pairs), tried) & is_broken(pairs)
        working = here.working.next(pairs, verdicts.is_given_up(pairs), on_trial)
        if len(working.summed):
            working.summed["price"] = working.summed["multiplier"] = verdicts.prices(working.pairs)[len(working.rows) :]
        weights = Weights(self._pace.voltage_weights, dispatch_weight)
        model = LinearModel(here.sweep, here.points, working, here.cuts, weights)
        if len(tried):
            self._trials += 1
            enforced = len(verdicts.enforced)
            self._stepper.trial(model, among(either_end(working.rows), tried))
            if len(verdicts.enforced) > enforced:
                self._pace.start_afresh()
        return model

    def _take_stock(self, step: Step, there: _Position) -> None:
        """Set the pace, and give up what twice could not be enforced after all."""
        verdicts = self._verdicts
        rows = step.working.rows
        before = step.model.working.rows
        was_paid = is_paid(before) & (before["price"] >= rows["price"])
        verdicts.give_up(rows[verdicts.is_enforced(rows) & is_paid(rows) & was_paid])

        pace = self._pace
        unforeseen = self._unforeseen(there)
        paid_for = there.pairs[is_broken(there.pairs) & self._counts(there.pairs) & ~unforeseen]
        charged = verdicts.charged(paid_for) @ excess(paid_for)
        pace.scale = self._size_of_cost(step.points) + charged / 2  # most flows are broken at both ends
        error = step.error(there.pairs, paid_for, verdicts.prices(paid_for))
        is_flat = charged < _LITTLE_EXCESS * pace.scale
        pace.note_step(step.expected.length, error, step.expected.voltage_step if is_flat else None)
        pace.note_surprise(excess(there.pairs[unforeseen]).max(initial=0.0), rows["multiplier"][~is_paid(rows)].sum())

    def _security(self, here: _Position) -> Security:
        """An outage that has lost its solution since the warm start keeps its excess: a collapse is no saving."""
        verdicts = self._verdicts
        pairs = here.pairs[(here.pairs["kind"] == Limit.SOLUTION) | ~among(here.pairs["outage"], here.unsolved)]
        in_opf = here.working.pairs
        pairs["multiplier"] = look_up(pairs["key"], in_opf["key"], in_opf["multiplier"])
        verdicts.unpriced = np.union1d(self._known.unpriced, here.unsolved)
        pairs["price"] = verdicts.charged(pairs)
        if self._state.data.rules.is_rough:  # what is left to secure would cost about its shadow price
            left_to_secure = ~verdicts.is_given_up(pairs)
            shadow_price = np.maximum(pairs["multiplier"], here.points.outcome["price"][0])
            pairs["price"][left_to_secure] = np.minimum(shadow_price, pairs["price"])[left_to_secure]
        else:
            verdicts.give_up(pairs[is_broken(pairs)])
        before = self._known.unsecured
        lost = among(before["outage"], here.unsolved) & (before["kind"] != Limit.SOLUTION)
        return Security(
            pairs=join_records([pairs, before[lost]]),
            enforced=verdicts.enforced,
            given_up=verdicts.given_up,
            unpriced=verdicts.unpriced,
            reactions=here.sweep.reactions,
            worst=here.worst or self._worst,
            headroom=self._stepper.headroom,
            accuracy=self._pace.accuracy,
        )

    def _size_of_cost(self, points: Points) -> float:
        """With or without its fixed part, whichever is more. A cost of zero needs a tolerance too."""
        outcome = points.outcome[0]
        whole = outcome["cost"] + self._state.data.cost_offset[self._state.k]
        return max(abs(outcome["cost"]), abs(whole)) + outcome["price"] / 10
