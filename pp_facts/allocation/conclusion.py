"""After a search: its best plan is scored on all states, cleared of idle devices and sized with care.

None of this counts against the search's limits. It is the check of its answer.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pp_facts.allocation.evaluator import Hints, PlanEvaluator
from pp_facts.investment.sizing import PlanScore, Sizer
from pp_facts.kernels.records import FAILED, SERIES_VOLTAGE
from pp_facts.search.planning import Sites, Standing, without
from pp_facts.studies.analysis.diagnosis import likeliest_cause
from pp_facts.studies.problem import Solution

_ROUNDS = 20
# Scores closer than this share of the study's scale differ by the solver's tolerance only.
_EQUAL = 1e-7
_SAME_PRICE = 1e-3
# Smaller starts for each size, as long as the plan's states have this many nodes in all.
_SMALLER_STARTS, _RESTART_WORK = (0.6, 0.3), 3e4
# A device is a rounding error of the sizing if its rating is below all of these: a size in Mvar, a share of the
# demand, and a share of its rating at full range.
_SMALLEST_MVAR, _SHARE_OF_DEMAND, _SHARE_OF_RANGE = 0.05, 1e-3, 0.05
# A plan that leaves the net infeasible is shown only if it leaves at most this share of the violation.
_NEARLY_MENDED = 0.5


@dataclass
class SearchResult:
    """`searched` is the best genome's score, and `solution` is set where its own points are the answer."""

    sizer: Sizer
    plan: Sites
    scored: PlanScore
    standing: Standing
    known: dict[Sites, PlanScore]
    notes: list[str] = field(default_factory=list)
    searched: PlanScore | None = None
    solution: Solution | None = None


def best_plan(evaluator: PlanEvaluator) -> Sites:
    """Of equal plans the cheapest, and of those the first by its candidates' numbers: rounding must not choose."""
    sizer = evaluator.sizer
    scores = {plan: scored.score + sizer.negligible_gain(scored, len(plan)) for plan, scored in evaluator.known.items()}
    bar = min(scores.values()) + _EQUAL * sizer.study.scale
    prices = {plan: evaluator.known[plan].investment for plan in scores if scores[plan] <= bar}
    dearest = min(prices.values()) * (1 + _SAME_PRICE)
    return min((plan for plan in prices if prices[plan] <= dearest), key=lambda plan: (len(plan), plan))


class Conclusion:
    """A `hurried` one takes sizes as the search left them. A `thorough` one tries the plan without each device."""

    def __init__(self, exact: PlanEvaluator, hurried: bool, thorough: bool, upfc_threshold_pu: float) -> None:
        self.exact, self.sizer, self.known = exact, exact.sizer, exact.known
        self.thorough, self.threshold = thorough, upfc_threshold_pu
        self.resizes = self.sizer.sizes_by_cuts and not hurried
        self._resized: set[Sites] = {()}

    def score(self, plan: Sites, hints: Hints) -> PlanScore:
        if plan not in self.known:
            self.known[plan] = self.sizer.score(plan, self.sizer.start_from(plan, hints), self.exact.workers.threads)
        return self.known[plan]

    def best(self) -> Sites:
        plan = best_plan(self.exact)
        if not self.known[plan].feasible and not self._comes_close(plan):
            return ()
        plan = self._trimmed(plan)
        study = self.sizer.study
        if self.resizes and len(plan) * len(study) * study.problem.n_nodes <= _RESTART_WORK:
            # The worth of a size need not be concave: each state's need can be a local optimum.
            for candidate in plan:
                sizes = self.exact.sizes_of(plan)
                for share in _SMALLER_STARTS:
                    self._resize(plan, sizes | {candidate: [share * size for size in sizes[candidate]]})
        return self._trimmed(plan) if self._tiny_devices(plan) else plan

    def _comes_close(self, plan: Sites) -> bool:
        """Whether an infeasible plan is a step towards a solution, and not a patch on faulty data or a failed solve."""
        study = self.sizer.study
        outcome = study.base.points.outcome
        if (outcome["status"] == FAILED).any() or self.known[
            plan
        ].violation > _NEARLY_MENDED * study.base_value.violation:
            return False
        return likeliest_cause(study.problem, study.base, int(outcome["violation"].argmax())).for_devices

    def _trimmed(self, plan: Sites) -> Sites:
        for trim in (self._without_weak_upfcs, self._without_idle_device, self._without_tiny_device):
            if (smaller := trim(plan)) != plan:
                return self._trimmed(smaller)
        return plan

    def _tiny_devices(self, plan: Sites) -> list[int]:
        problem, pricing = self.sizer.study.problem, self.sizer.pricing(plan)
        pricing.note_currents(self.known[plan].currents)
        demand_mw = problem.form.injections.least_demand.sum(axis=1).max() * problem.grid.sn_mva
        smallest = min(_SMALLEST_MVAR, _SHARE_OF_DEMAND * demand_mw or _SMALLEST_MVAR)
        ratings = np.array(pricing.ratings(np.array(self.known[plan].sizes)))
        full_ratings = np.array(pricing.ratings(pricing.reach))
        idle = ratings < _SHARE_OF_DEMAND * smallest  # on a branch that carries no current
        tiny = (ratings < smallest) & (ratings < _SHARE_OF_RANGE * full_ratings)
        return [plan[position] for position in np.flatnonzero(idle | tiny)]

    def _without_tiny_device(self, plan: Sites) -> Sites:
        """Unless a feasible plan needs it."""
        for candidate in self._tiny_devices(plan):
            rest = without(plan, candidate)
            if self.score(rest, self.exact.sizes_of(plan)).feasible or not self.known[plan].feasible:
                return rest
        return plan

    def _resize(self, plan: Sites, hints: Hints) -> None:
        again = self.sizer.score(plan, self.sizer.start_from(plan, hints), self.exact.workers.threads, _ROUNDS)
        self.known[plan] = min(self.known[plan], again, key=lambda option: option.score)

    def _careful_score(self, plan: Sites, hints: Hints) -> float:
        self.score(plan, hints)
        if self.resizes and plan not in self._resized:
            self._resized.add(plan)
            self._resize(plan, hints)
        return self.known[plan].score + self.sizer.negligible_gain(self.known[plan], len(plan))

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
