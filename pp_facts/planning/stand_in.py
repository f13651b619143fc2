"""A search on a study that is too dear to solve for each plan, such as a year or a national grid with all its outages.

A *stand-in* takes its place: a large sample of its states, with the cost of security only estimated. The plan is chosen
and sized there. The study itself is then solved once, and that gives every figure of the answer.
"""

from contextlib import nullcontext

import numpy as np

from pp_facts.errors import counted
from pp_facts.investment.screening import by_congestion
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import Array
from pp_facts.planning.bound.validity import why_not_in
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.conclusion import SearchResult
from pp_facts.planning.methods import gap_asked_by
from pp_facts.planning.request import Request
from pp_facts.planning.run import ALL_STATES, Run
from pp_facts.progress import patiently, tell_of_delay
from pp_facts.search import Exhaustive
from pp_facts.search.planning import INTERRUPTED, Standing
from pp_facts.studies.study import Study
from pp_facts.studies.workers import Workers
from pp_facts.threads import until

# The sample has this share of the states or this work in nodes of OPFs, but within these numbers of states.
_SHARE_OF_THE_STATES = 0.04
_MOST_WORK = 1.5e5
_STATES = (100, 400)
_MOST_ATTEMPTS = 3
_MOST_MISSED = 40
_CHECKING = "The best plan is still being solved in full."


class Allocation:
    """A `Run` on the study, or on its stand-in. `found` is the answer once it has been concluded."""

    def __init__(self, study: Study, request: Request, cache: EvaluationCache, workers: Workers) -> None:
        self.study = study
        self.request = request
        self.cache = cache
        self.workers = workers
        self.found: SearchResult | None = None
        self._run = self._new_run(np.zeros(0, int), attempt=1)

    def _new_run(self, forced: Array, attempt: int) -> Run:
        stand_in = self._stand_in(forced)
        stage = ALL_STATES if stand_in is self.study else f"stand-in {attempt}"
        return Run(stand_in, self.request, self.cache, self.workers, stage)

    def _stand_in(self, forced: Array) -> Study:
        study = self.study
        is_a_sum = study.objective.solved_by_opf and not study.objective.worst_case
        is_exact = isinstance(self.request.method, Exhaustive) or self.request.needs_one_piece
        is_exact |= gap_asked_by(self.request.method) is not None and not why_not_in(study)
        if is_exact or not (study.is_dear and is_a_sum) or study.base.failed.any():
            return study
        affordable = _MOST_WORK / (study.problem.n_nodes * study.problem.relative_cost)
        count = int(np.clip(min(_SHARE_OF_THE_STATES * len(study), affordable), *_STATES))
        sample = by_congestion(study, count, forced) if len(study) > 2 * count else study
        return sample.rough() or sample

    def search(self) -> Standing:
        return self._run.search()

    def estimate(self, standing: Standing) -> SearchResult:
        """The answer on the stand-in, if there is one."""
        return self._run.conclude(standing)

    def conclude(self, standing: Standing) -> SearchResult:
        """Where the plan leaves states infeasible that the stand-in lacks, they join it and the search starts again."""
        if self.found is not None:
            return self.found
        found = self.estimate(standing)
        if self._run.study is self.study:
            self.found = found
            return found
        forced = np.zeros(0, int)
        for attempt in range(2, _MOST_ATTEMPTS + 2):
            answer = self._check(found)
            assert answer.solution is not None
            missed = np.setdiff1d(answer.solution.most_violated(_MOST_MISSED), self._run.study.positions)
            if not len(missed) or not found.scored.feasible or found.standing.is_hurried or attempt > _MOST_ATTEMPTS:
                break
            forced = np.r_[forced, missed]
            self._run = self._new_run(forced, attempt)
            found = self._run.conclude(self._run.search())
        return answer

    def _check(self, found: SearchResult) -> SearchResult:
        """No limit calls this off, and only a second Ctrl-C."""
        if was_interrupted := found.standing.detail == INTERRUPTED:
            tell_of_delay(_CHECKING)
        with nullcontext() if was_interrupted else patiently(_CHECKING), until():
            self.found = self._on_the_study(found)
        return self.found

    def _on_the_study(self, found: SearchResult) -> SearchResult:
        study = self.study
        sizer = Sizer(study, found.sizer.catalogue, self.request.economics)
        plan = found.plan
        investment = sizer.investment(plan)
        sizes = np.array(found.scored.sizes)
        solution = sizer.solve(investment, sizes, self.workers.threads)
        scored = sizer.scoring.score_solution(investment, sizes, solution)

        notes = list(found.notes)
        nothing = sizer.score(())
        if (
            plan
            and nothing.feasible
            and scored.score + sizer.scoring.negligible_gain(scored, len(plan)) > nothing.score
        ):
            notes.append(f"A plan of {counted(len(plan), 'device')} seemed to pay, but does not when solved in full.")
            plan = ()
            scored = nothing
            solution = study.base
        self.cache.close_with(ALL_STATES, scored)
        standing = found.standing.on_a_stand_in(len(found.study), len(study))
        work = found.work + 2 * study.work * study.problem.relative_cost
        return SearchResult(sizer, plan, scored, standing, {}, notes, solution=solution, work=work, estimate=found)
