"""After a search: its best plan is scored on all states, cleared of idle devices and sized with care.

None of this counts against the search's limits. It is the check of its answer.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..kernels.records import SERIES_VOLTAGE
from ..search.planning import Sites, Standing, without
from ..studies.problem import Solution
from ..studies.sizing import Scored, Sizer
from .oracle import Hints, StudyOracle

_ROUNDS = 20
# Scores closer than this share of the study's scale differ by the solver's tolerance only.
_EQUAL = 1e-7
_SAME_PRICE = 1e-3
# Smaller starts for each size, as long as the plan's states have this many nodes in all.
_SMALLER_STARTS, _RESTART_WORK = (0.6, 0.3), 3e4


@dataclass
class Found:
    """`searched` is the best genome's score, and `solution` is set where its own points are the answer."""

    sizer: Sizer
    plan: Sites
    scored: Scored
    standing: Standing
    known: dict[Sites, Scored]
    notes: list[str] = field(default_factory=list)
    searched: Scored | None = None
    solution: Solution | None = None


def best_plan(oracle: StudyOracle) -> Sites:
    """Of equal plans the cheapest, and of those the first by its candidates' numbers: rounding must not choose."""
    bar = min(scored.score for scored in oracle.known.values()) + _EQUAL * oracle.sizer.study.scale
    prices = {plan: scored.investment for plan, scored in oracle.known.items() if scored.score <= bar}
    dearest = min(prices.values()) * (1 + _SAME_PRICE)
    return min((plan for plan in prices if prices[plan] <= dearest), key=lambda plan: (len(plan), plan))


class Conclusion:
    """A `hurried` one takes sizes as the search left them. A `thorough` one tries the plan without each device."""

    def __init__(self, exact: StudyOracle, hurried: bool, thorough: bool, upfc_threshold_pu: float) -> None:
        self.exact, self.sizer, self.known = exact, exact.sizer, exact.known
        self.thorough, self.threshold = thorough, upfc_threshold_pu
        self.resizes = self.sizer.sizes_by_cuts and not hurried
        self._resized: set[Sites] = {()}

    def score(self, plan: Sites, hints: Hints) -> Scored:
        if plan not in self.known:
            self.known[plan] = self.sizer.score(plan, self.sizer.start_from(plan, hints), self.exact.workers.threads)
        return self.known[plan]

    def best(self) -> Sites:
        plan = best_plan(self.exact)
        while (smaller := self._without_weak_upfcs(plan)) != plan or (
            smaller := self._without_idle_device(plan)
        ) != plan:
            plan = smaller
        study = self.sizer.study
        if self.resizes and len(plan) * len(study) * study.problem.n_nodes <= _RESTART_WORK:
            # The worth of a size need not be concave: each state's need can be a local optimum.
            for candidate in plan:
                sizes = self.exact.sizes_of(plan)
                for share in _SMALLER_STARTS:
                    self._resize(plan, sizes | {candidate: [share * size for size in sizes[candidate]]})
        return plan

    def _resize(self, plan: Sites, hints: Hints) -> None:
        again = self.sizer.score(plan, self.sizer.start_from(plan, hints), self.exact.workers.threads, _ROUNDS)
        self.known[plan] = min(self.known[plan], again, key=lambda option: option.score)

    def _careful_score(self, plan: Sites, hints: Hints) -> float:
        self.score(plan, hints)
        if self.resizes and plan not in self._resized:
            self._resized.add(plan)
            self._resize(plan, hints)
        return self.known[plan].score

    def _without_idle_device(self, plan: Sites) -> Sites:
        whole = self._careful_score(plan, self.exact.sizes_of(plan))
        sizes = self.exact.sizes_of(plan)
        rests = [without(plan, candidate) for candidate in plan if self.thorough or not any(sizes[candidate])]
        scores = {rest: self._careful_score(rest, sizes) for rest in rests}
        return plan if min(scores.values(), default=math.inf) >= whole else min(scores, key=scores.__getitem__)

    def _without_weak_upfcs(self, plan: Sites) -> Sites:
        """Balamurugan's rule, unless the plan needs them to be feasible."""
        if not self.threshold or not plan:
            return plan
        pricing = self.sizer.pricing(plan)
        use = self.sizer.note_currents(pricing, self.sizer.solve(pricing, np.array(self.known[plan].sizes))).max(axis=0)
        weak = (pricing.controls["model"] == SERIES_VOLTAGE) & (use < self.threshold - 1e-6)
        rest = without(plan, *(plan[pricing.owner[control]] for control in np.flatnonzero(weak)))
        return rest if self.score(rest, self.exact.sizes_of(plan)).violation <= self.known[plan].violation else plan
