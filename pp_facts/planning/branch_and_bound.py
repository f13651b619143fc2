"""Branch and bound: splits the plans into sets until none can beat the best plan by more than a gap.

The set with the lowest bound goes first. Sets are bounded in batches of a fixed size, so that the answer does not
depend on the workers.
"""

import heapq
import math
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from pp_facts.investment.scoring import TIE, best_of
from pp_facts.investment.sizing import Sizer
from pp_facts.planning.bound.lagrangian import Bounded
from pp_facts.planning.bound.plan_sets import PlanSet, SetBound
from pp_facts.planning.bound.price_lines import PRESENT_COST, prices_at
from pp_facts.planning.bound.validity import refutes
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.search.planning import Sites, completed, joined
from pp_facts.workers.sharing import on_threads


@dataclass(frozen=True)
class BranchSettings:
    # Sets that are bounded side by side. A larger batch works on sets that a better plan would have closed.
    batch: int = 16
    # A plan that is scored is ruled out for good, so its sizing must not stop early.
    rounds_of_sizing: int = 30
    # A bound takes as long as several OPFs. So for the last device, so many candidates are scored in its place: the
    # second number where a score takes rounds of sizing.
    last_devices: tuple[int, int] = (12, 2)
    # The answer is sized once more and may lose a device that gains next to nothing, so a little less gap is aimed at.
    share_of_the_gap: float = 0.98
    # A range of ratings is split where its price line misses this share of what the bound lacks.
    loose_price: float = 0.5
    # A split this near an end of the range would tighten nothing.
    near_an_end: float = 0.02


SETTINGS = BranchSettings()


class _Open(NamedTuple):
    """A set with its parent's bound and multipliers. The `number` decides between equals."""

    lower: float
    number: int
    plans: PlanSet
    multipliers: tuple[float, ...]


def _sizing_with_care(exact: PlanEvaluator) -> PlanEvaluator:
    sizer = exact.sizer
    if not sizer.sizes_by_cuts:
        return exact
    careful = Sizer(sizer.states, sizer.catalogue, sizer.economics, SETTINGS.rounds_of_sizing)
    return PlanEvaluator(careful, exact.slots, exact.cache, "branching")


class BranchAndBound:
    """No plan has a merit below `lower`, also where a limit has stopped it. Plans that it meets go to `exact`."""

    def __init__(self, exact: PlanEvaluator, of_all: Bounded, gap: float) -> None:
        self.lower = of_all.lower
        self._exact = exact
        self._careful = _sizing_with_care(exact)
        self._bounder = exact.bounder
        self._choices = exact.bounder.choices
        self._of_all = of_all
        self._gap = gap
        self._numbers = count()
        self._open = [_Open(of_all.lower, next(self._numbers), PlanSet(), tuple(of_all.multipliers))]
        self._lowest_closed = math.inf
        self._best = min((self._bounder.merit(plan, scored), plan) for plan, scored in exact.known.items())

    @property
    def _bar(self) -> float:
        """A set with a bound above this holds no plan that is better by the gap."""
        states = self._exact.states
        merit, _ = self._best
        gain = states.base_cost.cost - merit
        return merit - max(gain / (1 - SETTINGS.share_of_the_gap * self._gap) - gain, TIE * states.scale)

    @property
    def is_refuted(self) -> bool:
        return self._is_refuted(PlanSet(), self._of_all)

    def run(self) -> None:
        while batch := self._next_batch():
            met: list[Sites] = []
            for parent, bound in zip(batch, self._bounds(batch), strict=True):
                met += self._branch(parent, bound)
            self._score(met)
            self.lower = min(self._best[0], self._lowest_closed, *(first.lower for first in self._open[:1]))
            self._show_gap()

    def _score(self, plans: list[Sites]) -> None:
        known = self._exact.known
        self._careful.evaluate(plans, [self._exact.hints_for(plan) for plan in plans])
        for plan in plans:
            scored = self._careful.known[plan]
            known[plan] = best_of(scored, known.get(plan, scored))
            self._best = min(self._best, (self._bounder.merit(plan, known[plan]), plan))

    def _show_gap(self) -> None:
        merit, _ = self._best
        if (bound := self._exact.states.base_cost.cost - self.lower) > 0:
            self._exact.cache.show(f"gap {(merit - self.lower) / bound:.1%}")

    def _next_batch(self) -> list[_Open]:
        batch: list[_Open] = []
        while self._open and self._open[0].lower < self._bar and len(batch) < SETTINGS.batch:
            batch.append(heapq.heappop(self._open))
        return batch

    def _bounds(self, batch: list[_Open]) -> list[SetBound]:
        def compute(positions: list[int]) -> list[SetBound]:
            return list(on_threads(self._judge, [batch[i] for i in positions]))

        return self._exact.cache.bounds([parent.plans for parent in batch], compute, self._exact.work)

    def _judge(self, parent: _Open) -> SetBound:
        plans = parent.plans
        bounded = self._bounder.of_some(plans, np.array(parent.multipliers), self._of_all, self._bar)
        if bounded is None or self._is_refuted(plans, bounded):
            return SetBound(parent.lower, parent.multipliers, self._likeliest(plans, self._of_all))
        lower = max(bounded.lower, parent.lower)
        if lower >= self._bar:
            return SetBound(lower)
        multipliers = tuple(bounded.multipliers.tolist())
        return SetBound(lower, multipliers, self._likeliest(plans, bounded), self._loose_rating(plans, bounded))

    def _is_refuted(self, plans: PlanSet, bounded: Bounded) -> bool:
        merit, plan = self._best
        return not plans.ratings and plans.holds(plan) and refutes(self._exact.states, merit, bounded.lower)

    def _likeliest(self, plans: PlanSet, bounded: Bounded) -> Sites:
        most = max(SETTINGS.last_devices[self._exact.sizer.sizes_by_cuts], self._choices.slots - len(plans.chosen))
        return tuple(bounded.likeliest(self._choices.undecided(plans))[:most].tolist())

    def _loose_rating(self, plans: PlanSet, bounded: Bounded) -> tuple[int, float] | None:
        """A chosen candidate and its rating, if its price line is far below its price there."""
        choices = self._choices
        if not plans.chosen or not choices.money:
            return None
        chosen = np.array(plans.chosen)
        rating = bounded.rating[chosen]
        lowest, highest = np.transpose([choices.rating_range(plans, candidate) for candidate in plans.chosen])
        is_inside = np.minimum(rating - lowest, highest - rating) > SETTINGS.near_an_end * (highest - lowest)
        fixed, per_mvar = (line[PRESENT_COST, chosen] for line in choices.price_lines(plans))
        price = prices_at(choices.cost_model, chosen, rating, in_steps=False)[PRESENT_COST]
        missed = is_inside * choices.money * (price - fixed - per_mvar * rating)
        if missed.sum() < SETTINGS.loose_price * (self._bar - bounded.lower):
            return None
        return int(chosen[missed.argmax()]), float(rating[missed.argmax()])

    def _branch(self, parent: _Open, bound: SetBound) -> list[Sites]:
        """Open the parts of a set, and return the plans to score: those that no part holds, and a likely one."""
        if bound.lower >= self._bar:
            self._lowest_closed = min(self._lowest_closed, bound.lower)
            return []
        plans = parent.plans
        met = [completed(self._exact, plans.chosen, bound.likeliest)]
        if bound.split:
            parts = self._choices.split(plans, *bound.split)
        elif len(plans.chosen) == self._choices.slots - 1:
            met += [joined(plans.chosen, candidate) for candidate in bound.likeliest]
            parts = [plans._replace(excluded=plans.excluded + bound.likeliest)]
        else:
            first = bound.likeliest[:1]
            parts = [plans._replace(chosen=joined(plans.chosen, candidate)) for candidate in first]
            parts.append(plans._replace(excluded=plans.excluded + first))
        for part in parts:
            if self._choices.undecided(part).any():
                heapq.heappush(self._open, _Open(bound.lower, next(self._numbers), part, bound.multipliers))
            else:
                met.append(part.chosen)
        return met
