"""A study as a search method sees it: plans in, scores out."""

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
from pp_facts.studies.chunks import StudySolution
from pp_facts.studies.workers import Workers


def _score(sizer: Sizer, item: tuple[Sites, tuple[float, ...] | None]) -> PlanScore:
    return sizer.score(*item)


class PlanEvaluator:
    """Implements `search.planning.Evaluator`. A plan holds `slots` devices at most.

    `stage` names its part of the cache.
    """

    def __init__(self, sizer: Sizer, slots: int, cache: EvaluationCache, workers: Workers, stage: str) -> None:
        self.sizer = sizer
        self.slots = slots
        self.cache = cache
        self.workers = workers
        self.stage = stage
        self.group = sizer.catalogue.group
        self.place = sizer.catalogue.place
        self.max_count = sizer.catalogue.max_count
        self.work = sizer.work
        self.budget = cache.max_evaluations
        # The bound of all plans, once `relax` has found it.
        self.relaxed: Bounded | None = None
        self._is_untried = True
        self._relaxed_sizes: Hints = {}
        self._sensitivities: dict[Sites, Sensitivities] = {}
        if () not in cache.known.get(stage, {}):
            cache.enter_base(stage, sizer.score(()))

    @property
    def known(self) -> dict[Sites, PlanScore]:
        return self.cache.known[self.stage]

    def scores(self, plans: Sequence[Sites], parent: Sites = ()) -> Array:
        hints = self._relaxed_sizes | self.sizes_of(parent)
        return np.array([scored.score for scored in self.evaluate(plans, [hints] * len(plans))])

    def hints_for(self, plan: Sites) -> Hints:
        return self.sizes_of(plan) if plan in self.known else self._relaxed_sizes

    def sizes_of(self, plan: Sites) -> Hints:
        sizes = iter(self.known[plan].sizes)
        catalogue = self.sizer.catalogue
        return {candidate: [next(sizes) for _ in catalogue.template_of(candidate).parts] for candidate in plan}

    def evaluate(self, plans: Sequence[Sites], hints: Sequence[Hints]) -> list[PlanScore]:
        """Size and score the plans that are new, each starting from its `hints`, and add them to `known`."""
        study = self.sizer.study
        workers = self.workers
        can_split_states = len(study) > 1 and not study.is_small and workers.cluster is None

        def compute(positions: list[int]) -> list[PlanScore]:
            items = [(plans[i], self.sizer.start_from(plans[i], hints[i])) for i in positions]
            if study.is_long or (can_split_states and len(items) < workers.count):
                return [self.sizer.score(*item, workers.threads) for item in items]
            return workers.map(_score, self.sizer, items, light=study.is_small)

        return self.cache.scores(self.stage, plans, compute)

    def solution_of(self, plan: Sites) -> StudySolution:
        """A scored plan at its sizes."""
        return self.sizer.solve(self.sizer.investment(plan), np.array(self.known[plan].sizes), self.workers.threads)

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
        if self._is_untried and not why_no_bound(self.sizer.study, self.sizer.catalogue):
            self.cache.stop_at_a_limit()
            with self.cache.in_time():
                self.relaxed = self.bounder.of_all_plans(self.workers.threads)
            self._relaxed_sizes = self.bounder.sizes_in(self.relaxed) if self.relaxed else {}
        self._is_untried = False
        return self.relaxed

    def relaxed_sites(self, most_work: float) -> Sites:
        if work_of_a_bound(self.sizer.study, self.sizer.catalogue) > most_work or not (relaxed := self.relax()):
            return ()
        return tuple(relaxed.likeliest(relaxed.is_in_use).tolist())
