"""A study as a search method sees it: plans in, scores out."""

from collections.abc import Sequence

import numpy as np

from pp_facts.allocation.cache import EvaluationCache
from pp_facts.allocation.workers import Workers
from pp_facts.investment.sensitivities import first_order_gains
from pp_facts.investment.sizing import PlanScore, Sizer
from pp_facts.kernels.records import Array
from pp_facts.search.planning import Sensitivities, Sites

# Sizes to start from, by candidate.
Hints = dict[int, list[float]]
# States this close to a group's worst share its weight in the ranking.
_NEARLY_WORST = 0.01


def _score(sizer: Sizer, item: tuple[Sites, tuple[float, ...] | None]) -> PlanScore:
    return sizer.score(*item)


def candidate_sensitivities(
    sizer: Sizer, plan: Sites, sizes: Sequence[float], workers: Workers | None = None
) -> Sensitivities:
    """The first-order worth of each candidate beside a plan. While that is infeasible, relief counts most."""
    study, catalogue = sizer.study, sizer.catalogue
    solution = sizer.solve(sizer.pricing(plan), np.array(sizes), workers.threads if workers else None)
    weights = study.state_weights(solution, _NEARLY_WORST) if solution.feasible.all() else 1.0 * ~solution.feasible
    states = np.flatnonzero(weights)
    gains = np.tensordot(weights[states], first_order_gains(study.problem, solution, catalogue, states), 1)
    if study.objective.name == "custom":
        # The multipliers are those of the OPF's own cost. They can order the candidates, but rule none out.
        order = np.argsort(np.argsort(np.abs(gains).sum(axis=1), kind="stable"))
        return Sensitivities(1e12 * study.scale * (1.0 + order), np.zeros(len(catalogue)))
    fixed, by_part = sizer.full_prices
    # A part that does not pay for itself would be left out.
    used = gains > by_part
    used[~used.any(axis=1), 0] = True
    gain, variable = (gains * used).sum(axis=1), (by_part * used).sum(axis=1)
    if sizer.economics is not None and sizer.economics.budget is not None and sizer.cost_model.weight:
        left = sizer.cost_model.weight * sizer.economics.budget - fixed
        affordable = np.clip(left / np.maximum(variable, 1e-300), 0.0, 1.0)
        gain, variable = gain * affordable, variable * affordable
    return Sensitivities(gain, fixed + variable)


class PlanEvaluator:
    """Implements `search.planning.Oracle`. `stage` names its part of the ledger."""

    def __init__(self, sizer: Sizer, slots: int, cache: EvaluationCache, workers: Workers, stage: str) -> None:
        self.sizer, self.slots, self.cache, self.workers, self.stage = sizer, slots, cache, workers, stage
        catalogue = sizer.catalogue
        self.group, self.place, self.max_count, self.work = (
            catalogue.group,
            catalogue.place,
            catalogue.max_count,
            sizer.work,
        )
        self.budget = cache.most
        self._worth: dict[Sites, Sensitivities] = {}
        if () not in cache.known.get(stage, {}):
            cache.give(stage, (), sizer.score(()))

    @property
    def known(self) -> dict[Sites, PlanScore]:
        return self.cache.known[self.stage]

    def scores(self, plans: Sequence[Sites], parent: Sites = ()) -> Array:
        return np.array([scored.score for scored in self.scored(plans, self.sizes_of(parent))])

    def sizes_of(self, plan: Sites) -> Hints:
        sizes = iter(self.known[plan].sizes)
        return {c: [next(sizes) for _ in self.sizer.catalogue.device(c).parts] for c in plan}

    def scored(self, plans: Sequence[Sites], hints: Hints) -> list[PlanScore]:
        def compute(positions: list[int]) -> list[PlanScore]:
            items = [(plans[i], self.sizer.start_from(plans[i], hints)) for i in positions]
            if (
                len(items) < self.workers.count
                and len(self.sizer.study) > 1
                and not self.sizer.study.is_small
                and self.workers.cluster is None
            ):
                return [self.sizer.score(*item, self.workers.threads) for item in items]
            return self.workers.map(_score, self.sizer, items, light=self.sizer.study.is_small)

        return self.cache.scores(self.stage, plans, compute)

    def worth(self, plan: Sites) -> Sensitivities:
        if plan not in self._worth:
            self.cache.check()
            self._worth[plan] = candidate_sensitivities(self.sizer, plan, self.known[plan].sizes, self.workers)
        return self._worth[plan]

    def addable(self, plan: Sites) -> Array:
        return self.sizer.catalogue.addable(plan)
