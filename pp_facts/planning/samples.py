"""The default search on a study of many states: on a sample of them, with the finalists scored on all."""

from collections.abc import Callable

import numpy as np

from pp_facts.investment.screening import screened
from pp_facts.kernels.records import Array
from pp_facts.planning.conclusion import best_plan, is_unused
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.planning.sample_error import SampleError
from pp_facts.search.auto import Auto, improve
from pp_facts.search.planning import Sites, Standing
from pp_facts.studies.study import Study

# The first sample has this many nodes, but within these numbers of states. It must leave out a third of them.
_SAMPLE_NODES = 1500
_SAMPLE_STATES = (12, 40)
_LARGEST_SHARE = 2 / 3
_MOST_SAMPLES = 3
FINALISTS = 3
# A further plan is a finalist if it could be the best within so many deviations, and is among so many of the sample.
_DEVIATIONS = 2.0
_CONTENDERS = 60
# As shares of the first search's work: for those, and for a larger sample.
_WORK_FOR_FINALISTS = 0.2
_WORK_FOR_A_LARGER_SAMPLE = 0.5
# As a share of the gain: the error of a device that calls for a larger sample.
_TOLERATED_ERROR = 2e-3
# So many plans are carried over to it, and improving the best takes about so many scores a device.
_CARRIED_OVER = 8
_SCORES_A_DEVICE = 4


def first_sample_size(study: Study, effort: float) -> int | None:
    """None if the search should take all states."""
    size = int(max(effort, 1.0) * np.clip(_SAMPLE_NODES / study.problem.n_nodes, *_SAMPLE_STATES))
    return size if size < _LARGEST_SHARE * len(study) and study.objective.solved_by_opf else None


def leading_plans(evaluator: PlanEvaluator, count: int) -> list[Sites]:
    """The best first. One with an idle device only repeats a smaller plan, if that is known."""
    known = evaluator.known
    leading: dict[Sites, Sites] = {}
    for plan in sorted(known, key=lambda plan: known[plan].score):
        in_use = tuple(candidate for candidate, sizes in evaluator.sizes_of(plan).items() if not is_unused(sizes))
        leading.setdefault(in_use, plan)
        if len(leading) == count:
            break
    return list(leading.values())


class SampleSearch:
    """`evaluator_of` gives that of a sample and its number. `work` is that of all scores so far, in nodes of OPFs."""

    def __init__(self, exact: PlanEvaluator, evaluator_of: Callable[[Study, int], PlanEvaluator]) -> None:
        self._exact = exact
        self._study = exact.sizer.study
        self._evaluator_of = evaluator_of
        self._evaluators: list[PlanEvaluator] = []
        self._forced = np.zeros(0, int)

    @property
    def work(self) -> float:
        return sum((len(each.known) - 1) * each.work for each in (self._exact, *self._evaluators))

    def run(self, auto: Auto, size: int) -> Standing:
        """It searches again with any states that the best plan leaves infeasible."""
        study = self._study
        for _ in range(_MOST_SAMPLES):
            searching = self._draw(size)
            standing = auto.run(searching)
            self._score_exactly(leading_plans(searching, FINALISTS), searching)
            missed = np.setdiff1d(self._deciding_states(best_plan(self._exact)), searching.sizer.study.positions)
            if not len(missed):
                break
            self._forced = np.r_[self._forced, missed[:size]]
        # A stand-in has an error of its own, and an estimate of the cost of security one that no size cures.
        if not (study.is_sample or study.objective.worst_case or study.problem.rules.secured is not None):
            self._correct(searching, size, auto.effort)
        return standing.on_a_sample(len(self._evaluators[-1].sizer.study), len(study))

    def _draw(self, size: int) -> PlanEvaluator:
        sample = screened(self._study, self._exact.sizer.catalogue, size, self._forced)
        self._evaluators.append(self._evaluator_of(sample.rough() or sample, len(self._evaluators) + 1))
        return self._evaluators[-1]

    def _score_exactly(self, plans: list[Sites], searching: PlanEvaluator) -> None:
        self._exact.evaluate(plans, list(map(searching.sizes_of, plans)))

    def _deciding_states(self, plan: Sites) -> Array:
        """The states that no sample may leave out: those that the plan leaves infeasible, or else a group's worst."""
        if not self._exact.known[plan].feasible:
            return np.flatnonzero(~self._exact.solution_of(plan).feasible)
        if self._study.objective.worst_case:
            return np.flatnonzero(self._study.state_weights(self._exact.solution_of(plan)))
        return np.zeros(0, int)

    def _correct(self, searching: PlanEvaluator, size: int, effort: float) -> None:
        """Score more finalists. If the sample has turned out too rough, improve the best on a larger one."""
        exact = self._exact
        work_so_far = self.work
        error = self._score_contenders(searching, _WORK_FOR_FINALISTS * work_so_far)
        gain = exact.known[()].score - exact.known[best_plan(exact)].score
        if error is None or not error.of_a_device > _TOLERATED_ERROR * gain > 0:
            return
        scores = _CARRIED_OVER + _SCORES_A_DEVICE * exact.slots
        affordable = _WORK_FOR_A_LARGER_SAMPLE * work_so_far / (scores * searching.work)
        growth = min((error.of_a_device / (_TOLERATED_ERROR * gain)) ** 2, affordable)
        if growth < 1.5:
            return

        larger = self._draw(int(growth * size))
        plans = [*leading_plans(exact, FINALISTS), *self._contenders(searching, error)][:_CARRIED_OVER]
        larger.evaluate(plans, [(exact if plan in exact.known else searching).sizes_of(plan) for plan in plans])
        improve(larger, best_plan(larger), effort)
        self._score_exactly([best_plan(larger)], larger)
        self._score_contenders(larger, exact.work)

    def _score_contenders(self, searching: PlanEvaluator, most_work: float) -> SampleError | None:
        """Two at a time, for two threads. Returns what is then known of the error."""
        for _ in range(max(int(most_work / self._exact.work / 2), 1)):
            error = self._error_of(searching)
            if error is None or not (contenders := self._contenders(searching, error)):
                return error
            self._score_exactly(contenders[:2], searching)
        return self._error_of(searching)

    def _error_of(self, searching: PlanEvaluator) -> SampleError | None:
        """None unless two feasible plans have both scores."""
        errors = {
            plan: scored.score - searching.known[plan].score
            for plan, scored in self._exact.known.items()
            if plan and scored.feasible and plan in searching.known and searching.known[plan].feasible
        }
        return SampleError(errors) if len(errors) > 1 else None

    def _contenders(self, searching: PlanEvaluator, error: SampleError) -> list[Sites]:
        """The plans that could beat the best one by their corrected scores, the likeliest first."""
        known = self._exact.known
        plans = [plan for plan in leading_plans(searching, _CONTENDERS) if plan not in known]
        if not plans:
            return []
        expected, deviation = error.of(plans)
        at_best = np.array([searching.known[plan].score for plan in plans]) + expected - _DEVIATIONS * deviation
        bar = known[best_plan(self._exact)].score
        return [plans[i] for i in np.argsort(at_best, kind="stable") if at_best[i] < bar]
