"""After a search: its best plan is scored on all states, cleared of idle devices and sized with care.

None of this counts against the search's limits. It is the check of its answer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.investment.scoring import PlanScore, best_of
from pp_facts.investment.sizing import Hints, Sizer, use_of
from pp_facts.operation.readout.diagnosis import likeliest_cause
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.search.planning import Sites, Standing, without
from pp_facts.studies.chunks import StudySolution
from pp_facts.studies.study import Study

# Rounds of sizing: as many as this work allows, in nodes of OPFs, but within these numbers.
_SIZING_WORK = 6e6
_ROUNDS = (3, 20)
# Scores closer than this share of the study's scale differ by the solver's tolerance only.
_EQUAL = 1e-7
_SAME_PRICE = 1e-3
# Smaller starts for each size, as long as the plan's states have this many nodes in all.
_SMALLER_STARTS = (0.6, 0.3)
_RESTART_WORK = 3e4
# A device is a rounding error of the sizing if its rating is below all of these: a size in Mvar, a share of the
# demand, and a share of its rating at full range.
_SMALLEST_MVAR = 0.05
_SHARE_OF_DEMAND = 1e-3
_SHARE_OF_RANGE = 0.05
# A plan that leaves the net infeasible is shown only if it leaves at most this share of the violation.
_NEARLY_MENDED = 0.5


@dataclass
class SearchResult:
    """`genome_score` is the best genome's score, and `solution` is set where its own points are the answer.

    `work` is what the search took, in nodes of OPFs. `estimate` is what it found on a stand-in, if it used one.
    No plan has a merit below `lower`, if the search has bounded them all.
    """

    sizer: Sizer
    plan: Sites
    scored: PlanScore
    standing: Standing
    known: dict[Sites, PlanScore]
    notes: list[str] = field(default_factory=list)
    genome_score: PlanScore | None = None
    solution: StudySolution | None = None
    work: float = 0.0
    estimate: "SearchResult | None" = None
    lower: float | None = None

    @property
    def study(self) -> Study:
        return self.sizer.study


def is_unused(sizes: Sequence[float]) -> bool:
    """Of one device. A line has no sizes."""
    return len(sizes) > 0 and not any(sizes)


def best_plan(evaluator: PlanEvaluator) -> Sites:
    """Of equal plans the cheapest, and of those the first by its candidates' numbers: rounding must not choose."""
    scoring = evaluator.sizer.scoring
    scores = {
        plan: scored.score + scoring.negligible_gain(scored, len(plan)) for plan, scored in evaluator.known.items()
    }
    bar = min(scores.values()) + _EQUAL * scoring.study.scale
    prices = {plan: evaluator.known[plan].investment for plan in scores if scores[plan] <= bar}
    dearest = min(prices.values()) * (1 + _SAME_PRICE)
    return min((plan for plan in prices if prices[plan] <= dearest), key=lambda plan: (len(plan), plan))


class Conclusion:
    """A `hurried` one takes sizes as the search left them. A `thorough` one tries the plan without each device."""

    def __init__(self, exact: PlanEvaluator, hurried: bool, thorough: bool, upfc_threshold_pu: float) -> None:
        self.exact = exact
        self.sizer = exact.sizer
        self.known = exact.known
        self.thorough = thorough
        self.threshold = upfc_threshold_pu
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
        if self.resizes and len(plan) * self.sizer.study.work <= _RESTART_WORK:
            # The worth of a size need not be concave: each state's need can be a local optimum.
            for candidate in plan:
                sizes = self.exact.sizes_of(plan)
                for share in _SMALLER_STARTS if sizes[candidate] else ():
                    self._resize(plan, sizes | {candidate: [share * size for size in sizes[candidate]]})
        # Resizing may have shrunk a device to nothing.
        return self._trimmed(plan) if self._tiny_devices(plan) else plan

    def _comes_close(self, plan: Sites) -> bool:
        """Whether an infeasible plan is a step towards a solution, and not a patch on faulty data or a failed solve."""
        study = self.sizer.study
        if study.base.failed.any() or self.known[plan].violation > _NEARLY_MENDED * study.base_value.violation:
            return False
        return likeliest_cause(*study.base.state(int(study.base.violation.argmax()))).for_devices

    def _trimmed(self, plan: Sites) -> Sites:
        for trim in (self._without_weak_upfcs, self._without_idle_device, self._without_tiny_device):
            if (smaller := trim(plan)) != plan:
                return self._trimmed(smaller)
        return plan

    def _tiny_devices(self, plan: Sites) -> list[int]:
        study = self.sizer.study
        demand_mw = study.injections.least_demand.sum(axis=1).max() * study.grid.sn_mva
        smallest = min(_SMALLEST_MVAR, _SHARE_OF_DEMAND * demand_mw) if demand_mw else _SMALLEST_MVAR
        investment, sizes = self.sizer.investment_as_scored(plan, self.known[plan])
        ratings = np.where(self.sizer.catalogue.is_line[list(plan)], np.inf, investment.needed_ratings(sizes))
        full_ratings = np.array(investment.needed_ratings(investment.largest))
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
        study = self.sizer.study
        rounds = int(np.clip(_SIZING_WORK / (study.work * study.problem.relative_cost), *_ROUNDS))
        again = self.sizer.score(plan, self.sizer.start_from(plan, hints), self.exact.workers.threads, rounds)
        self.known[plan] = best_of(self.known[plan], again)

    def _careful_score(self, plan: Sites, hints: Hints) -> float:
        self.score(plan, hints)
        if self.resizes and plan not in self._resized:
            self._resized.add(plan)
            self._resize(plan, hints)
        return self.known[plan].score + self.sizer.scoring.negligible_gain(self.known[plan], len(plan))

    def _without_idle_device(self, plan: Sites) -> Sites:
        whole = self._careful_score(plan, self.exact.sizes_of(plan))
        sizes = self.exact.sizes_of(plan)
        rests = [without(plan, candidate) for candidate in plan if self.thorough or is_unused(sizes[candidate])]
        scores = {rest: self._careful_score(rest, sizes) for rest in rests}
        return plan if min(scores.values(), default=math.inf) >= whole else min(scores, key=scores.__getitem__)

    def _without_weak_upfcs(self, plan: Sites) -> Sites:
        """Balamurugan drops UPFCs whose series voltage stays below a threshold. We keep those that mend the net."""
        investment = self.sizer.investment(plan)
        if not self.threshold or not len(investment.controls):
            return plan
        use = use_of(self.exact.solution_of(plan)).max(axis=0)
        weak = IS_DISC[investment.controls["model"]] & (use < self.threshold - 1e-6)
        rest = without(plan, *(plan[investment.owner[control]] for control in np.flatnonzero(weak)))
        return rest if self.score(rest, self.exact.sizes_of(plan)).violation <= self.known[plan].violation else plan
