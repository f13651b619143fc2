"""The rounds of a securing: sequential linearisation of the limits after outages, with the OPF as the subproblem.

Each round sweeps the outages at the present point, and solves the OPF with rows for the pairs that matter. Whatever
happens on the way, the answer is judged by a sweep at the point that it ends on.
"""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import FAILED, OPTIMAL, Array, Points
from pp_facts.kernels.solvers import Solvers
from pp_facts.studies.problem.additions import Extras
from pp_facts.studies.problem.data import ProblemData
from pp_facts.studies.problem.limit_keys import PAIR, Limit, among, either_end, excess, is_broken, look_up
from pp_facts.studies.problem.preventive.balancing import Balancing
from pp_facts.studies.problem.preventive.model import Cut, LinearModel
from pp_facts.studies.problem.preventive.pace import Pace
from pp_facts.studies.problem.preventive.steps import Optimise, Step, Stepper
from pp_facts.studies.problem.preventive.sweep import Sweep
from pp_facts.studies.problem.preventive.verdicts import Verdicts
from pp_facts.studies.problem.preventive.working_set import WorkingSet, is_paid, most_telling
from pp_facts.studies.problem.reactions import Reactions
from pp_facts.studies.problem.security import NO_SECURITY, Security
from pp_facts.studies.problem.states import NO_OUTAGE

_MOST_ROUNDS = 120
_MOST_RETREATS = 6
_MOST_TRIALS = 3
# Where excess makes up less than this share of the cost, that is nearly flat in the voltages.
_LITTLE_EXCESS = 0.05
# With more nodes than this over all outages, those that have not mattered are swept only now and then.
_WATCHED_FROM_NODES = 50_000


class _Position(NamedTuple):
    """Points with their sweep and the `pairs` that it found, and the `working` set and the `cuts` that led there."""

    points: Points
    sweep: Sweep
    pairs: Array
    working: WorkingSet
    cuts: list[Cut]

    @property
    def unsolved(self) -> Array:
        return self.pairs["outage"][self.pairs["kind"] == Limit.SOLUTION]


def watches(data: ProblemData) -> bool:
    return len(data.rules.secured or ()) * data.n_nodes > _WATCHED_FROM_NODES


def secure(
    data: ProblemData,
    k: int,
    solvers: Solvers,
    optimise: Optimise,
    controls: Array,
    warm: Points | None,
    known: Security | None,
) -> tuple[Points, Security]:
    """Solve state k. `known` is the security of the `warm` start, if that is the same state."""
    if known is not None and warm is not None and warm.outcome["status"][0] == OPTIMAL:
        start = warm._replace(controls=controls[None].copy())
        return _Securing(data, k, solvers, optimise, start, known).solve(is_an_optimum=False)
    start = optimise(controls, warm, Extras())
    if start.outcome["status"][0] != OPTIMAL:
        return start, NO_SECURITY
    return _Securing(data, k, solvers, optimise, start, known or NO_SECURITY).solve(is_an_optimum=True)


class _Securing:
    def __init__(
        self, data: ProblemData, k: int, solvers: Solvers, optimise: Optimise, start: Points, known: Security
    ) -> None:
        cases = data.rules.secured
        assert cases is not None
        self._data = data
        self._k = k
        self._solvers = solvers
        self._start = start
        self._known = known
        self._outages = np.arange(len(cases))
        self._watches = watches(data)
        self._balancing = Balancing(data, k, cases)
        outcome = start.outcome[0]
        self._verdicts = Verdicts(data, known, outcome["penalty"])
        self._pace = Pace(_size_of_cost(start), outcome["price"], data.n_nodes)
        self._stepper = Stepper(optimise, self._verdicts, self._pace, data.injections.node[cases.slacks[0]])
        self._trials = 0
        self._retreats = 0

    def solve(self, is_an_optimum: bool) -> tuple[Points, Security]:
        """`is_an_optimum` says whether the start solves the OPF of these controls, or only that of others."""
        pairs = self._known.pairs
        pairs = pairs[(pairs["outage"] != NO_OUTAGE) & (pairs["multiplier"] > 0)]
        working = WorkingSet(pairs[~is_broken(pairs)], pairs[is_broken(pairs)])
        reactions = self._known.reactions.within(self._start.controls[0])
        here = self._position(self._start, reactions, working, [])
        if is_an_optimum:
            here = self._after_all_outages(here)
            if not is_broken(here.pairs).any():
                return here.points, self._security(here)

        here = self._rounds(here)
        if here.points is self._start and not is_an_optimum:
            failed = here.points._replace(outcome=here.points.outcome.copy())
            failed.outcome["status"] = FAILED
            return failed, NO_SECURITY
        return here.points, self._security(here)

    def _rounds(self, here: _Position) -> _Position:
        pace = self._pace
        sweeps_all = not self._data.rules.watched_only
        looks_further = False
        for _ in range(_MOST_ROUNDS):
            there = self._advance(here, may_try=looks_further)
            if there is None:
                break
            here = there
            is_exact = pace.accuracy <= pace.tolerance and not self._unforeseen(here).any()
            looks_further = is_exact or pace.has_just_calmed
            if sweeps_all and (looks_further or pace.has_found_its_bearings):
                here = self._after_all_outages(here)
            if is_exact and not (self._unforeseen(here).any() or self._awaits_trial(here).any()):
                return here
        return self._after_all_outages(here) if sweeps_all else here

    def _position(self, points: Points, reactions: Reactions, working: WorkingSet, cuts: list[Cut]) -> _Position:
        """After the outages that are watched."""
        sweep = Sweep(self._data, self._k, self._solvers, self._balancing, points, reactions)
        outages = np.unique(working.pairs["outage"]) if self._watches else self._outages
        return _Position(points, sweep, sweep.pairs(outages, working.pairs), working, cuts)

    def _after_all_outages(self, here: _Position) -> _Position:
        return here._replace(pairs=here.sweep.pairs(self._outages, here.working.pairs)) if self._watches else here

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
                there = self._position(step.points, step.reactions, step.working, step.binding_cuts())
                if not may_retreat or among(there.unsolved, np.r_[here.unsolved, verdicts.unpriced]).all():
                    self._take_stock(step, there)
                    return there
            elif not may_retreat:
                return None
            self._retreats += 1
            self._pace.retreat(here.points.outcome["price"][0])

    def _model(self, here: _Position, may_try: bool) -> LinearModel:
        """For the next step, after a trial of the pairs that await one."""
        verdicts = self._verdicts
        waiting = here.pairs[self._awaits_trial(here) & may_try]
        tried = either_end(waiting[most_telling(waiting, least_first=True)])
        pairs = here.pairs[self._counts(here.pairs)]
        on_trial = among(either_end(pairs), tried) & is_broken(pairs)
        working = here.working.next(pairs, verdicts.is_given_up(pairs), on_trial)
        working.summed["price"] = working.summed["multiplier"] = verdicts.prices(working.pairs)[len(working.rows) :]
        model = LinearModel(here.sweep, here.points, working, here.cuts, self._pace.voltage_weights)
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
        paid_for = there.pairs[self._paid_for(there)]
        charged = verdicts.charged(paid_for) @ excess(paid_for)
        pace.scale = _size_of_cost(step.points) + charged / 2  # most flows are broken at both ends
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
        verdicts.give_up(pairs[is_broken(pairs)])
        before = self._known.unsecured
        lost = among(before["outage"], here.unsolved) & (before["kind"] != Limit.SOLUTION)
        pairs = np.concatenate([pairs, before[lost]], dtype=PAIR)
        reactions = here.sweep.reactions
        return Security(pairs, verdicts.enforced, verdicts.given_up, verdicts.unpriced, reactions, self._pace.accuracy)


def _size_of_cost(points: Points) -> float:
    """A cost of zero needs a tolerance too."""
    outcome = points.outcome[0]
    return abs(outcome["cost"]) + outcome["price"] / 10
