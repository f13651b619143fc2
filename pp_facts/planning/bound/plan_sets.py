"""Sets of plans, and what their candidates cost at least."""

from typing import NamedTuple

import numpy as np

from pp_facts.investment.cost_model import MOST_PARTS
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import Array
from pp_facts.planning.bound.price_lines import PriceLines, lines_below, prices_at
from pp_facts.search.planning import Sites


class PlanSet(NamedTuple):
    """The plans that hold all that is `chosen` and nothing that is `excluded`.

    `ratings` narrows those of chosen candidates: each entry is a candidate, its lowest rating and its highest.
    """

    chosen: Sites = ()
    excluded: Sites = ()
    ratings: tuple[tuple[int, float, float], ...] = ()

    def holds(self, plan: Sites) -> bool:
        """At whatever ratings."""
        return set(self.chosen) <= set(plan) and not set(plan) & set(self.excluded)


class SetBound(NamedTuple):
    """No plan of a set has a merit below `lower`. The rest says how to go on, unless that is high enough.

    `likeliest` are undecided candidates, and `split` is a chosen one with the rating at which to split its range.
    """

    lower: float
    multipliers: tuple[float, ...] = ()
    likeliest: Sites = ()
    split: tuple[int, float] | None = None


class Choices:
    """The candidates of plans with `slots` devices at most. `owner` gives the candidate of each control.

    A unit of present cost adds `money` to a plan's merit.
    By control: its `entries` in the cost model's arrays, its `mvar_per_size` and its `running_price`.
    By candidate: its `lowest` and `highest` rating.
    """

    def __init__(self, sizer: Sizer, slots: int, owner: Array) -> None:
        self.cost_model = cost_model = sizer.cost_model
        self.money = cost_model.weight if sizer.states.objective.money_weight else 0.0
        self.catalogue = cost_model.catalogue
        self.slots = slots
        candidates = np.arange(len(self.catalogue))
        part = np.arange(len(owner)) - np.searchsorted(owner, owner)
        self.entries = entries = owner * MOST_PARTS + part

        # A rating that follows the operating current could be as low as zero.
        mvar = cost_model.mvar_per_size(candidates, np.zeros(len(candidates))).take(entries)
        by_size = cost_model.rated_by_size.take(entries)
        self.mvar_per_size = np.where(by_size, mvar, 0.0)
        self.running_price = cost_model.running_price.take(entries)
        self.lowest = np.bincount(owner, np.where(by_size, 0.0, mvar))
        self.highest = self.lowest + np.bincount(owner, self.mvar_per_size * cost_model.largest.take(entries))
        self._lines = lines_below(cost_model, candidates, self.lowest, self.highest)
        _, self._least_investment = prices_at(cost_model, candidates, self.lowest)

    def undecided(self, plans: PlanSet) -> Array:
        """Which candidates some of the plans hold, and others do not."""
        free = self.catalogue.addable(plans.chosen) & (len(plans.chosen) < self.slots)
        free[list(plans.excluded)] = False
        if (budget := self.cost_model.budget) is not None:
            free &= self._least_investment <= budget - self._least_investment[list(plans.chosen)].sum()
        return free

    def price_lines(self, plans: PlanSet) -> PriceLines:
        if not plans.ratings:
            return self._lines
        candidates, lowest, highest = map(np.array, zip(*plans.ratings, strict=True))
        lines = PriceLines(*map(np.copy, self._lines))
        for line, narrowed in zip(lines, lines_below(self.cost_model, candidates, lowest, highest), strict=True):
            line[:, candidates] = narrowed
        return lines

    def rating_range(self, plans: PlanSet, candidate: int) -> tuple[float, float]:
        narrowed = {own: (lowest, highest) for own, lowest, highest in plans.ratings}
        return narrowed.get(candidate, (float(self.lowest[candidate]), float(self.highest[candidate])))

    def split(self, plans: PlanSet, candidate: int, rating: float) -> list[PlanSet]:
        """The plans with a chosen candidate below that rating, and those with it above."""
        lowest, highest = self.rating_range(plans, candidate)
        others = tuple(entry for entry in plans.ratings if entry[0] != candidate)
        halves = (candidate, lowest, rating), (candidate, rating, highest)
        return [plans._replace(ratings=(*others, half)) for half in halves]
