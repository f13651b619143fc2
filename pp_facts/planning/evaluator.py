"""Some states as a search method sees them: plans in, scores out."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pp_facts.investment.scoring import PlanScore
from pp_facts.investment.sensitivities import candidate_sensitivities
from pp_facts.investment.sizing import Hints, Sizer
from pp_facts.kernels.records import Array
from pp_facts.planning.bound.bounder import Bounder, work_of_a_bound
from pp_facts.planning.bound.lagrangian import Bounded
from pp_facts.planning.bound.validity import why_no_bound
from pp_facts.planning.cache import EvaluationCache
from pp_facts.search.planning import Sensitivities, Sites
from pp_facts.studies.problem import StudySolution
from pp_facts.workers.sharing import Pool, current_workers, share_out


def is_unused(sizes: Sequence[float]) -> bool:
    """Of one device. A line has no sizes."""
    return len(sizes) > 0 and not any(sizes)


def _score(sizer: Sizer, item: tuple[Sites, Hints]) -> PlanScore:
    return sizer.score(*item)


class PlanEvaluator:
    """Implements `search.planning.Evaluator`. A plan holds `slots` devices at most.

    `stage` names its part of the cache, and `known` is that part: the scores so far, by plan.
    """

    def __init__(self, sizer: Sizer, slots: int, cache: EvaluationCache, stage: str) -> None:
        self.sizer = sizer
        self.states = sizer.states
        self.slots = slots
        self.cache = cache
        self.stage = stage
        self.group = sizer.catalogue.group
        self.place = sizer.catalogue.place
        self.max_count = sizer.catalogue.max_count
        self.work = sizer.work
        self.budget = cache.max_evaluations
        if stage not in cache.known:
            cache.note(stage, (), sizer.score(()))
        self.known: dict[Sites, PlanScore] = cache.known[stage]
        # The bound of all plans, once `relax` has found it.
        self.relaxed: Bounded | None = None
        self._is_untried = True
        self._relaxed_sizes: Hints = {}
        self._sensitivities: dict[Sites, Sensitivities] = {}

    def scores(self, plans: Sequence[Sites], parent: Sites = ()) -> Array:
        hints = self._relaxed_sizes | self.sizes_of(parent)
        return np.array([scored.score for scored in self.evaluate(plans, [hints] * len(plans))])

    def evaluate(self, plans: Sequence[Sites], hints: Sequence[Hints]) -> list[PlanScore]:
        """Size and score the plans that are new, each starting from its `hints`, and add them to `known`."""

        def compute(positions: list[int]) -> list[PlanScore]:
            items = [(plans[i], hints[i]) for i in positions]
            if self._shares_out_states(len(items)):
                return [_score(self.sizer, item) for item in items]
            problem = self.states.problem
            return list(share_out(_score, self.sizer, items, Pool.NONE if problem.is_tiny else problem.pool))

        return self.cache.scores(self.stage, plans, compute, self.work)

    def _shares_out_states(self, n_plans: int) -> bool:
        """Whether the workers do better with the states of one plan after another than with whole plans."""
        problem = self.states.problem
        workers = current_workers()
        is_on_threads = workers.cluster is None and problem.pool is Pool.THREADS and not problem.is_tiny
        return problem.is_long or (is_on_threads and len(problem) > 1 and n_plans < workers.count)

    def hints_for(self, plan: Sites) -> Hints:
        return self.sizes_of(plan) if plan in self.known else self._relaxed_sizes

    def sizes_of(self, plan: Sites) -> Hints:
        return self.sizer.sizes_by_candidate(plan, self.known[plan])

    def solution_of(self, plan: Sites) -> StudySolution:
        """A scored plan at its sizes."""
        return self.sizer.solve(self.sizer.investment(plan), np.array(self.known[plan].sizes))

    def best_plan(self) -> Sites:
        """Of equal plans the cheapest, and of those the first by its candidates' numbers: rounding must not choose."""
        known = self.known
        scores = {plan: self.sizer.scoring.with_margin(scored, len(plan)) for plan, scored in known.items()}
        bar = min(scores.values()) + 1e-7 * self.states.scale  # the solver's tolerance
        prices = {plan: known[plan].investment for plan in scores if scores[plan] <= bar}
        dearest = min(prices.values()) * 1.001  # the tolerance of a size
        return min((plan for plan in prices if prices[plan] <= dearest), key=lambda plan: (len(plan), plan))

    def leading_plans(self, count: int) -> list[Sites]:
        """The best first. One with an idle device only repeats a smaller plan, if that is known."""
        leading: dict[Sites, Sites] = {}
        for plan in sorted(self.known, key=lambda plan: self.known[plan].score):
            in_use = tuple(candidate for candidate, sizes in self.sizes_of(plan).items() if not is_unused(sizes))
            leading.setdefault(in_use, plan)
            if len(leading) == count:
                break
        return list(leading.values())

    def worth(self, plan: Sites) -> Sensitivities:
        if plan not in self._sensitivities:
            self.cache.stop_at_a_limit()
            self._sensitivities[plan] = Sensitivities(*candidate_sensitivities(self.sizer, self.solution_of(plan)))
        return self._sensitivities[plan]

    def addable(self, plan: Sites) -> Array:
        return self.sizer.catalogue.addable(plan)

    @cached_property
    def bounder(self) -> Bounder:
        return Bounder(self.sizer, self.slots)

    def relax(self) -> Bounded | None:
        """None if the study has no bound, or its OPF fails."""
        if self._is_untried and not why_no_bound(self.states, self.sizer.catalogue):
            self.cache.stop_at_a_limit()
            self.relaxed = self.bounder.of_all_plans()
            self._relaxed_sizes = self.bounder.sizes_in(self.relaxed) if self.relaxed else {}
        self._is_untried = False
        return self.relaxed

    def relaxed_sites(self, most_work: float) -> Sites:
        if work_of_a_bound(self.states, self.sizer.catalogue) > most_work or not (relaxed := self.relax()):
            return ()
        return tuple(relaxed.likeliest(relaxed.is_in_use).tolist())
