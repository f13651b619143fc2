"""Which of a search's own limits hold its answer back: a range, a count or the budget.

Each is relaxed in turn, and a few plans near the answer are scored. The best is then confirmed on the finalists'
states. So a search with that limit relaxed can gain what is found here, and perhaps more.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_facts.elements.tables import Device
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.economics import Economics
from pp_facts.investment.scoring import TIE, PlanScore
from pp_facts.investment.sizing import Hints, Sizer
from pp_facts.planning.cache import EvaluationCache, OutOfEvaluations
from pp_facts.planning.clock import Clock
from pp_facts.planning.evaluator import PlanEvaluator, is_unused
from pp_facts.planning.final_evaluation import SizedPlan
from pp_facts.planning.rounds import Choice
from pp_facts.search.auto import extend, improve
from pp_facts.search.planning import Sites


@dataclass(frozen=True)
class RelaxingSettings:
    # A limit binds if relaxing it adds this share to the gain.
    notable_share: float = 5e-3
    # Without a feasible base case there is no gain, and this share of the objective stands for it.
    in_place_of_a_gain: float = 0.02
    # One more device is tried at this share of as many sites as the search scored plans, within these numbers.
    share_of_the_search: float = 0.05
    trials: tuple[int, int] = (4, 16)
    # Without the budget, any device may be swapped too.
    trials_without_a_budget: int = 4
    effort_without_a_budget: float = 0.02
    # Sizes from a sample get so many rounds on the finalists' states.
    confirming_rounds: int = 3
    at_its_range: float = 0.99


SETTINGS = RelaxingSettings()


class Limit(Enum):
    RANGE = auto()
    COUNT = auto()
    BUDGET = auto()


class Binding(NamedTuple):
    """With the `limit` relaxed, the `plan` of this `catalogue` has a `better` score than the answer's `own`.

    A range is that of a `group` of candidates.
    """

    limit: Limit
    catalogue: Catalogue
    plan: Sites
    own: PlanScore
    better: PlanScore
    group: int = -1


def binding_limits(choice: Choice, max_devices: int) -> list[Binding]:
    relaxer = _Relaxer(choice, max_devices)
    found = [*relaxer.ranges(), relaxer.count(), relaxer.budget()]
    return [binding for binding in found if binding]


def doubled_ranges(template: Device) -> dict[str, float]:
    """Each end goes twice as far from zero, but only half the way to what no device can reach."""
    if "rating_factor" in template.row:
        return {"rating_factor": 2 * template.row["rating_factor"] - 1}
    ends = {}
    for part in template.parts:
        model = part.model
        most = 90.0 if model.in_degrees else 1.0 if model.scales_reactance or part.angle else np.inf
        for column, outward in ((part.high, 1), (part.low, -1)):
            if column and (reach := outward * template.row[column]) > 0:
                ends[column] = outward * min(2 * reach, max((reach + most) / 2, reach))
    return ends


class _Relaxer:
    def __init__(self, choice: Choice, max_devices: int) -> None:
        self._searching = choice.searching
        self._finalists = choice.finalists
        self._max_devices = max_devices
        self._catalogue = choice.finalists.sizer.catalogue
        self._economics = choice.finalists.sizer.economics
        self._answer = choice.answer
        self._plan = choice.answer.plan
        self._sizes = choice.answer.sizer.sizes_by_candidate(self._plan, choice.answer.scored)
        self._trials = int(np.clip(SETTINGS.share_of_the_search * len(self._searching.known), *SETTINGS.trials))

    def ranges(self) -> Iterator[Binding | None]:
        """Of each group: in the answer, and in the best other plan that one of its ranges has held back."""
        own = self._searching
        others = sorted(own.known, key=lambda plan: own.known[plan].score)
        for group, template in enumerate(self._catalogue.templates):
            held_back = {self._plan: self._sizes} if self._is_at_its_range(group, self._sizes) else {}
            for plan in others:
                is_another = plan != self._plan and group in self._catalogue.group[list(plan)]
                if is_another and self._is_at_its_range(group, sizes := own.sizes_of(plan)):
                    held_back[plan] = sizes
                    break
            if held_back:
                groups = list(self._catalogue.groups)
                groups[group] = groups[group]._with(groups[group].max_count, **doubled_ranges(template))
                relaxed = self._evaluator(self._catalogue.with_groups(groups, self._economics), self._economics)
                relaxed.evaluate(list(held_back), list(held_back.values()))
                yield self._confirmed(Limit.RANGE, relaxed, bool, group)

    def _is_at_its_range(self, group: int, sizes: Hints) -> bool:
        """A size does not say on which side it is used, so the nearer end counts."""
        if "rating_factor" in self._catalogue.templates[group].row:
            return group in self._catalogue.group[list(sizes)]
        controls = self._catalogue.template_controls(group)
        reach = np.array([controls["high"], -controls["low"]])
        nearer = SETTINGS.at_its_range * np.where(reach > 0, reach, np.inf).min(axis=0)
        return any(
            (own >= nearer).any() for candidate, own in sizes.items() if self._catalogue.group[candidate] == group
        )

    def count(self) -> Binding | None:
        catalogue = self._catalogue
        groups = [group._with(None) for group in catalogue.groups]
        without_counts = catalogue.with_groups(groups, self._economics)
        is_barred = without_counts.addable(self._plan) & (catalogue.max_count[catalogue.group] > 0)
        if len(self._plan) < self._max_devices:
            is_barred &= ~catalogue.addable(self._plan)
        if not is_barred.any():
            return None
        relaxed = self._evaluator(without_counts, self._economics, len(self._plan) + 1)
        relaxed.evaluate([self._plan], [self._sizes])
        extend(relaxed, self._plan, self._trials, is_barred)
        return self._confirmed(Limit.COUNT, relaxed, lambda plan: len(plan) > len(self._plan))

    def budget(self) -> Binding | None:
        if self._economics is None or (budget := self._economics.budget) is None:
            return None
        most = SETTINGS.trials_without_a_budget * self._trials
        relaxed = self._evaluator(self._catalogue, replace(self._economics, budget=None), most_trials=most)
        with suppress(OutOfEvaluations):
            relaxed.evaluate([self._plan], [self._sizes])
            if len(self._plan) < relaxed.slots:
                extend(relaxed, self._plan, self._trials)
            improve(relaxed, relaxed.best_plan(), SETTINGS.effort_without_a_budget)
        return self._confirmed(Limit.BUDGET, relaxed, lambda plan: relaxed.known[plan].investment > budget)

    def _evaluator(
        self, catalogue: Catalogue, economics: Economics | None, slots: int = 0, most_trials: int | None = None
    ) -> PlanEvaluator:
        """On the search's states. Its scores are no evaluations of the search."""
        sizer = Sizer(self._searching.states, catalogue, economics, self._searching.sizer.rounds)
        cache = EvaluationCache(Clock(), most_trials, is_quiet=True)
        return PlanEvaluator(sizer, slots or self._searching.slots, cache, "relaxed")

    def _confirmed(
        self, limit: Limit, relaxed: PlanEvaluator, goes_beyond: Callable[[Sites], bool], group: int = -1
    ) -> Binding | None:
        def counts(plan: Sites) -> bool:
            sizes: Sequence[list[float]] = list(relaxed.sizes_of(plan).values())
            return relaxed.known[plan].feasible and goes_beyond(plan) and not any(map(is_unused, sizes))

        plan = min(filter(counts, relaxed.known), key=lambda plan: relaxed.known[plan].score, default=None)
        if plan is None:
            return None
        better = relaxed.known[plan]
        finalists = self._finalists
        states = finalists.states
        if self._searching is not finalists or states.problem.rules.is_rough:
            if self._plan in self._searching.known and better.score >= self._searching.known[self._plan].score:
                return None
            sizer = Sizer(states.with_exact_security(), relaxed.sizer.catalogue, relaxed.sizer.economics)
            better = sizer.score(plan, relaxed.sizes_of(plan), SETTINGS.confirming_rounds)
        best, own = self._to_beat
        is_notable = self._margin(own, best) - self._margin(better, plan) > self._notable(own)
        return Binding(limit, relaxed.sizer.catalogue, plan, own, better, group) if is_notable else None

    @cached_property
    def _to_beat(self) -> tuple[Sites, PlanScore]:
        """The best plan on the finalists' states. An estimate of it would not compare with an exact score."""
        finalists = self._finalists
        if not finalists.states.problem.rules.is_rough:
            return finalists.best_plan(), finalists.known[finalists.best_plan()]
        if not finalists.states.is_sample:
            return self._plan, self._answer.scored
        exact = finalists.states.with_exact_security()
        return self._plan, SizedPlan.on(exact, self._answer.sizer, self._plan, self._answer.scored).scored

    def _margin(self, scored: PlanScore, plan: Sites) -> float:
        return self._finalists.sizer.scoring.with_margin(scored, len(plan))

    def _notable(self, own: PlanScore) -> float:
        """In units of score."""
        states = self._finalists.states
        nothing = self._finalists.known[()]
        gain = nothing.score - own.score if nothing.feasible else SETTINGS.in_place_of_a_gain * states.scale
        if states.objective.is_excess and own.cost <= 0:  # only the price is left to gain
            gain = own.score
        return max(SETTINGS.notable_share * gain, 2 * TIE * states.scale)
