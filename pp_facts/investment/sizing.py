"""Finds the sizes that make the best of a plan's devices, against their price.

With one state the price goes into the OPF itself. With several, one size must serve them all, and cutting
planes from the multipliers on each range find it.
"""

import math
from concurrent.futures import Executor
from functools import cached_property

import numpy as np

from pp_facts.grid.controls import setting_sizes
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.cost_model import CostModel
from pp_facts.investment.cutting_planes import CuttingPlanes
from pp_facts.investment.economics import Economics
from pp_facts.investment.investment import Investment
from pp_facts.investment.scoring import TIE, PlanScore, Scoring, best_of, money_weight
from pp_facts.kernels.records import Array
from pp_facts.search.planning import Sites
from pp_facts.studies.chunks import StudySolution
from pp_facts.studies.study import Study, Value

# Sizes to start from, by candidate.
Hints = dict[int, list[float]]
# A size stays a hair above its use, which leaves the OPF an interior.
_SPARE = 1 + 1e-5
# A size below this share of its range is the solver's distance from zero.
_UNUSED = 1e-5
# The Python around a solve takes as long as this many nodes.
_OVERHEAD_NODES = 30
# Solves with a price in the OPF, and the change in that price which is worth another.
_REPRICINGS = 4
_NOTABLE_CHANGE = 0.02
# Cutting planes stop once they promise less than this share of the gain so far. An estimate is no better
# than the second.
_WORTH_A_ROUND = 1e-4
_WORTH_A_ROUGH_ROUND = 5e-3


def use_of(solution: StudySolution) -> Array:
    """|u| of the new controls, as (state, control)."""
    return np.fmax(setting_sizes(solution.new_controls), 0.0).max(axis=1)


class Sizer:
    """Sizes and scores the plans of one study. A score depends on its arguments alone, never on earlier calls."""

    def __init__(self, study: Study, catalogue: Catalogue, economics: Economics | None, rounds: int = 6) -> None:
        self.study = study
        self.catalogue = catalogue
        self.economics = economics
        self.rounds = rounds
        self.cost_model = CostModel(study, catalogue, economics, money_weight(study))
        self.scoring = Scoring(study, self.cost_model)
        # By branch, with a last entry for `NO_BRANCH`.
        self._base_currents = np.append(study.base.highest_currents, 0.0)

    @property
    def _prices_count(self) -> bool:
        return self.economics is not None and self.study.objective.money

    @property
    def _is_one_opf(self) -> bool:
        """Whether there is one OPF, whose cost is the objective."""
        study = self.study
        rules = study.problem.rules
        return len(study) == rules.copies == 1 and study.objective.solved_by_opf and not rules.devices_react

    @property
    def work(self) -> float:
        """What a score costs, in nodes of OPFs."""
        study = self.study
        solves = 1.0
        if self._prices_count:
            solves = 1.5 if len(study) == 1 else 1.5 * self.rounds
        return solves * (study.work + _OVERHEAD_NODES) * study.problem.relative_cost

    @property
    def sizes_by_cuts(self) -> bool:
        """Whether cutting planes size the plans, so that more rounds can do better."""
        if self.cost_model.budget is not None:
            return True
        return not self._is_one_opf and (self._prices_count or bool(self.cost_model.is_plant.any()))

    @cached_property
    def full_prices(self) -> tuple[Array, Array]:
        """By candidate, as they weigh in the score: the fixed price, and that of each part's whole range."""
        cost_model = self.cost_model
        candidates = np.arange(len(self.catalogue))
        currents = self.base_currents
        largest = cost_model.largest[candidates]
        fixed, whole = (
            cost_model.weight * cost_model.costs(candidates, sizes, currents, in_steps=False).present
            for sizes in (np.zeros_like(largest), largest)
        )
        mvar = np.where(
            cost_model.rated_by_size[candidates], cost_model.mvar_per_size(candidates, currents) * largest, 0
        )
        return fixed, (whole - fixed)[:, None] * mvar / np.maximum(mvar.sum(axis=1, keepdims=True), 1e-300)

    @cached_property
    def present_per_investment(self) -> Array:
        """By candidate, at its whole range."""
        candidates = np.arange(len(self.catalogue))
        costs = self.cost_model.costs(candidates, self.cost_model.largest[candidates], self.base_currents)
        return np.divide(costs.present, costs.investment, out=np.ones(len(candidates)), where=costs.investment > 0)

    @property
    def base_currents(self) -> Array:
        """By candidate: the highest without a plan."""
        return self._base_currents[self.catalogue.branch]

    def investment(self, plan: Sites) -> Investment:
        return Investment(self.cost_model, plan, self._base_currents)

    def investment_as_scored(self, plan: Sites, scored: PlanScore) -> tuple[Investment, Array]:
        """With its sizes. Ratings by the operating current are those at which it was priced."""
        investment = self.investment(plan)
        investment.note_currents(scored.currents)
        return investment, np.array(scored.sizes)

    def start_from(self, plan: Sites, hints: Hints) -> tuple[float, ...] | None:
        """The `start` of `score`, from the sizes that some candidates had in another plan."""
        if not hints:
            return None
        start: list[float] = []
        for candidate in plan:
            start += hints.get(candidate, [math.nan] * len(self.catalogue.template_of(candidate).parts))
        return tuple(start)

    def solve(self, investment: Investment, sizes: Array, threads: Executor | None = None) -> StudySolution:
        """All states with the devices at these sizes."""
        solution = self.study.base
        if investment.plan:
            solution = self.study.problem.solve(investment.change(sizes), solution, threads=threads)
        investment.note_solution(solution)
        return solution

    def solve_as_scored(self, plan: Sites, scored: PlanScore, threads: Executor | None) -> StudySolution:
        """The solution behind a score. Where a warm start finds another local optimum, a cold one gets its turn."""
        study = self.study
        investment = self.investment(plan)
        sizes = np.array(scored.sizes)

        def excess(solution: StudySolution) -> float:
            return self.scoring.score_solution(investment, sizes, solution).score - scored.score

        warm = self.solve(investment, sizes, threads)
        if not plan or study.objective.per_investment or not excess(warm) > TIE * study.scale:
            return warm
        cold = study.problem.solve(investment.change(sizes), threads=threads)
        return min(warm, cold, key=excess)

    def score(
        self,
        plan: Sites,
        start: tuple[float, ...] | None = None,
        threads: Executor | None = None,
        rounds: int | None = None,
    ) -> PlanScore:
        """`start` suggests sizes; NaN stands for a device's whole range."""
        investment = self.investment(plan)
        if not plan:
            return self.scoring.score(investment, np.zeros(0), self.study.base_value)
        has_plants = investment.is_plant.any()
        if not investment.fits_budget(investment.smallest):
            return PlanScore(math.inf, sizes=tuple(investment.smallest.tolist()))
        if not len(investment.controls) or (self.economics is None and not has_plants):
            return self._score_at(investment, investment.largest, threads)

        investment.as_sold = False
        best = self._priced_in_opf(investment) if self._is_one_opf else None
        if best is None or not investment.fits_budget(np.array(best.sizes)):
            sizes = investment.largest if best is None else np.array(best.sizes)
            if start is not None:
                sizes = np.where(np.isnan(start), sizes, start)
            affordable = investment.within_budget(sizes)
            if affordable is None:
                return PlanScore(math.inf, sizes=tuple(sizes.tolist()))
            best = self._by_cutting_planes(investment, affordable, threads, rounds or self.rounds)
        investment.as_sold = True
        if (has_plants or investment.comes_in_steps) and math.isfinite(best.score):
            tries_both_sides = rounds is not None or not self.study.is_sample
            best = self._as_sold(investment, best, threads, tries_both_sides)
        return best

    def _score_at(self, investment: Investment, sizes: Array, threads: Executor | None) -> PlanScore:
        return self.scoring.score_solution(investment, sizes, self.solve(investment, sizes, threads))

    def _as_sold(
        self, investment: Investment, found: PlanScore, threads: Executor | None, tries_both_sides: bool
    ) -> PlanScore:
        """At the nearest sizes that are sold. Then each device tries the one on the other side."""
        sizes, other = investment.sold_sizes(np.array(found.sizes))
        if not investment.fits_budget(sizes):
            sizes, other = np.minimum(sizes, other), np.maximum(sizes, other)

        def scored(sizes: Array) -> PlanScore:
            if not investment.fits_budget(sizes):
                return PlanScore(math.inf, sizes=tuple(sizes.tolist()))
            if np.array_equal(sizes, found.sizes) and not investment.is_plant.any():
                investment.note_currents(found.currents)
                return self.scoring.score(investment, sizes, Value(found.cost, found.violation))
            return self._score_at(investment, sizes, threads)

        best = scored(sizes)
        for device in range(len(investment.plan)):
            changed = np.where(np.equal(investment.owner, device), other, best.sizes)
            if (tries_both_sides or not best.feasible) and not np.array_equal(changed, best.sizes):
                best = best_of(best, scored(changed))
        return best

    def _priced_in_opf(self, investment: Investment) -> PlanScore:
        """Start from the average price of the full size, the lowest there is, and move to the marginal one."""
        study = self.study
        controls = investment.controls.copy()
        controls["price"] = investment.marginal_costs(investment.largest, average=True)
        solution = study.base
        best = None
        for _ in range(_REPRICINGS):
            solution = study.problem.solve(investment.with_controls(controls), solution)
            investment.note_solution(solution)
            sizes = _needed_sizes(investment, use_of(solution), investment.largest)
            scored = self.scoring.score_solution(investment, sizes, solution)
            if best is not None and scored.score > best.score - 1e-7 * study.scale:
                return best_of(best, scored)
            best = scored

            # Another solve can matter only to a size that is in use, and that would be priced differently.
            prices = investment.marginal_costs(sizes)
            dearer = prices > (1 + _NOTABLE_CHANGE) * controls["price"]
            cheaper = (prices < (1 - _NOTABLE_CHANGE) * controls["price"]) & (sizes < investment.largest)
            if not (study.objective.money and scored.feasible and ((dearer | cheaper) & (sizes > 0)).any()):
                break
            controls["price"] = prices
        assert best is not None
        return best

    def _by_cutting_planes(
        self, investment: Investment, sizes: Array, threads: Executor | None, rounds: int
    ) -> PlanScore:
        """Each round solves all states, and moves the sizes within a trust region around the best so far."""
        study = self.study
        if not (study.objective.money or self.cost_model.budget is not None or investment.is_plant.any()):
            rounds = 1
        cuts = CuttingPlanes(study, investment)
        solution = study.base
        unchanged = None
        best = None
        centre = sizes
        radius = 1.0
        for rounds_left in reversed(range(rounds)):
            solution = study.problem.solve(investment.change(sizes), solution, unchanged, threads)
            investment.note_solution(solution)
            use = use_of(solution)
            if not investment.is_plant.all():
                sizes = _needed_sizes(investment, use, sizes)
            scored = self.scoring.score_solution(investment, sizes, solution)
            if not investment.fits_budget(sizes):  # a rating by the operating current has grown
                scored = PlanScore(math.inf, sizes=scored.sizes)
            if best is None or scored.score < best.score:
                best = scored
                centre = sizes
            else:
                radius /= 2
            if solution.failed.any() or not rounds_left:
                break

            cuts.add(solution, use, sizes)
            proposal, promise = cuts.lowest(centre, radius)
            wanted = investment.within_budget(proposal)
            if wanted is None or self._is_good_enough(best, promise):
                break
            # A state that used less than both the old and the new size has the same solution.
            has_room = (use < 0.999 * np.minimum(sizes, wanted)) & ~investment.is_plant
            unchanged = (has_room | (wanted == sizes)).all(axis=1)
            sizes = wanted
        assert best is not None
        return best

    def _is_good_enough(self, best: PlanScore, promise: float) -> bool:
        gain = abs(self.study.base_value.cost - best.cost)
        share = _WORTH_A_ROUGH_ROUND if self.study.problem.rules.is_rough else _WORTH_A_ROUND
        return best.feasible and promise < share * gain + TIE * self.study.scale


def _needed_sizes(investment: Investment, use: Array, sizes: Array) -> Array:
    """The sizes, cut to their highest `use`."""
    needed = np.minimum(np.maximum(use.max(axis=0) * _SPARE + 1e-8, investment.smallest), sizes)
    needed[needed < _UNUSED * investment.largest] = 0.0
    return np.where(investment.follows_use, needed, sizes)
