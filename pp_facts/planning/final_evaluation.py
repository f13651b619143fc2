"""After a search: its best plan is sized with care, cleared of idle devices, and solved on all states.

None of this counts against `max_evaluations`. It is the check of the search's answer.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.elements.tables import Device
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.scoring import PlanScore
from pp_facts.investment.sizing import Hints, Sizer, use_of
from pp_facts.operation.readout.diagnosis import likeliest_cause
from pp_facts.planning.evaluator import PlanEvaluator, is_unused
from pp_facts.search.planning import Sites, without
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet


@dataclass(frozen=True)
class TrimSettings:
    # A device is a rounding error of the sizing if its rating is below all three: a size that nobody sells, a share
    # of the demand (for low-voltage nets), and a share of its rating at full range (for ranges that are meant small).
    smallest_mvar: float = 0.05
    share_of_demand: float = 1e-3
    share_of_range: float = 0.05
    # An infeasible plan is a step towards a solution only if it leaves at most this share of the violation.
    nearly_mended: float = 0.5


SETTINGS = TrimSettings()


@dataclass(frozen=True, eq=False)
class SizedPlan:
    """A plan with its sizes, and the `solution` that they give in the states of its `sizer`.

    If it comes from staging, it has `build_years`. Its `costs` are still those of building each device at once.
    """

    sizer: Sizer
    plan: Sites
    scored: PlanScore
    solution: StudySolution
    build_years: tuple[int, ...] = ()

    @classmethod
    def on(cls, states: StateSet, sizer: Sizer, plan: Sites, scored: PlanScore) -> "SizedPlan":
        """Solve the `states` for a plan that the `sizer` has sized, on them or on a sample. No size changes."""
        # Devices that are set by a search end a little elsewhere in the ranges that were bought.
        if sizer.states is states and states.objective.solved_by_opf:
            return cls(sizer, plan, scored, sizer.solve_as_scored(plan, scored))
        if sizer.states is not states:
            sizer = Sizer(states, sizer.catalogue, sizer.economics)
        investment = sizer.investment(plan)
        sizes = np.array(scored.sizes)
        solution = sizer.solve(investment, sizes)
        return cls(sizer, plan, sizer.scoring.score_solution(investment, sizes, solution), solution)

    @property
    def states(self) -> StateSet:
        return self.sizer.states

    @cached_property
    def devices(self) -> tuple[Device, ...]:
        """With their range columns cut to the sizes."""
        investment, sizes = self.sizer.investment_as_scored(self.plan, self.scored)
        return investment.devices(sizes)

    @property
    def ratings(self) -> list[float]:
        investment, sizes = self.sizer.investment_as_scored(self.plan, self.scored)
        return investment.ratings(sizes)

    @cached_property
    def costs(self) -> list[DeviceCosts]:
        investment, sizes = self.sizer.investment_as_scored(self.plan, self.scored)
        return investment.device_costs(sizes)


class FinalEvaluation:
    """Picks the answer among the plans that an `evaluator` knows, and enters any better scores there.

    Unless it `resizes`, sizes stay as the search left them. A `thorough` one tries the plan without each device.
    """

    def __init__(self, evaluator: PlanEvaluator, resizes: bool, thorough: bool, upfc_threshold_pu: float) -> None:
        self._evaluator = evaluator
        self._states = evaluator.states
        self._sizer = evaluator.sizer
        self._known = evaluator.known
        self._resizes = resizes
        self._thorough = thorough
        self._upfc_threshold_pu = upfc_threshold_pu
        self._resized: set[Sites] = {()}

    def score(self, plan: Sites, hints: Hints) -> PlanScore:
        if plan not in self._known:
            self._known[plan] = self._sizer.score(plan, hints)
        return self._known[plan]

    def best(self) -> Sites:
        plan = self._evaluator.best_plan()
        if not self._known[plan].feasible and not self._comes_close(plan):
            return ()
        plan = self._trimmed(plan)
        if self._resizes:
            self._known[plan] = self._sizer.from_smaller_starts(plan, self._known[plan])
        # Resizing may have shrunk a device to nothing.
        return self._trimmed(plan) if self._tiny_devices(plan) else plan

    def _comes_close(self, plan: Sites) -> bool:
        """Whether an infeasible plan is a step towards a solution, and not a patch on faulty data or a failed solve."""
        base = self._states.base
        if base.failed.any() or self._known[plan].violation > SETTINGS.nearly_mended * base.violation.sum():
            return False
        return likeliest_cause(*base.state(int(base.violation.argmax()))).for_devices

    def _trimmed(self, plan: Sites) -> Sites:
        for trim in (self._without_weak_upfcs, self._without_idle_device, self._without_tiny_device):
            if (smaller := trim(plan)) != plan:
                return self._trimmed(smaller)
        return plan

    def _without_weak_upfcs(self, plan: Sites) -> Sites:
        """Balamurugan drops UPFCs whose series voltage stays below a threshold. We keep those that mend the net."""
        investment = self._sizer.investment(plan)
        if not self._upfc_threshold_pu or not len(investment.controls):
            return plan
        use = use_of(self._evaluator.solution_of(plan)).max(axis=0)
        is_weak = IS_DISC[investment.controls["model"]] & (use < self._upfc_threshold_pu - 1e-6)
        rest = without(plan, *(plan[investment.owner[control]] for control in np.flatnonzero(is_weak)))
        is_no_worse = self.score(rest, self._evaluator.sizes_of(plan)).violation <= self._known[plan].violation
        return rest if is_no_worse else plan

    def _without_idle_device(self, plan: Sites) -> Sites:
        whole = self._careful_score(plan, self._evaluator.sizes_of(plan))
        sizes = self._evaluator.sizes_of(plan)
        rests = [without(plan, candidate) for candidate in plan if self._thorough or is_unused(sizes[candidate])]
        scores = {rest: self._careful_score(rest, sizes) for rest in rests}
        return plan if min(scores.values(), default=math.inf) >= whole else min(scores, key=scores.__getitem__)

    def _careful_score(self, plan: Sites, hints: Hints) -> float:
        scored = self.score(plan, hints)
        if self._resizes and plan not in self._resized:
            self._resized.add(plan)
            scored = self._known[plan] = self._sizer.resized(plan, scored, hints)
        return self._sizer.scoring.with_margin(scored, len(plan))

    def _without_tiny_device(self, plan: Sites) -> Sites:
        """Unless a feasible plan needs it."""
        for candidate in self._tiny_devices(plan):
            rest = without(plan, candidate)
            if self.score(rest, self._evaluator.sizes_of(plan)).feasible or not self._known[plan].feasible:
                return rest
        return plan

    def _tiny_devices(self, plan: Sites) -> list[int]:
        return tiny_devices(self._sizer, plan, self._known[plan])


def tiny_devices(sizer: Sizer, plan: Sites, scored: PlanScore) -> list[int]:
    states = sizer.states
    demand_mw = states.problem.injections.least_demand.sum(axis=1).max() * states.grid.sn_mva
    smallest = min(SETTINGS.smallest_mvar, SETTINGS.share_of_demand * demand_mw or math.inf)
    investment, sizes = sizer.investment_as_scored(plan, scored)
    ratings = np.where(sizer.catalogue.is_line[list(plan)], np.inf, investment.needed_ratings(sizes))
    full_ratings = np.array(investment.needed_ratings(investment.largest))
    is_idle = ratings < SETTINGS.share_of_demand * smallest  # on a branch that carries no current
    is_tiny = (ratings < smallest) & (ratings < SETTINGS.share_of_range * full_ratings)
    return [plan[position] for position in np.flatnonzero(is_idle | is_tiny)]
