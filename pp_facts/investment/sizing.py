"""Finds the sizes that make the best of a plan's devices, against their price.

With one state the price goes into the OPF itself. With several, one size must serve them all, and cutting
planes from the multipliers on each range find it.
"""

import math
from dataclasses import dataclass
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
from pp_facts.operation.limits.security import NO_SECURITY
from pp_facts.operation.preventive.state import has_many_outages
from pp_facts.search.planning import Sites
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import OperatingCost, StateSet

# Sizes to start from, by candidate.
Hints = dict[int, list[float]]


@dataclass(frozen=True)
class SizingSettings:
    # A size stays a hair above its use, which leaves the OPF an interior.
    spare: float = 1 + 1e-5
    # A size below this share of its range is the solver's distance from zero.
    unused: float = 1e-5
    # The Python around a solve takes as long as this many nodes.
    overhead_nodes: int = 30
    # Solves with a price in the OPF, and the change in that price which is worth another. Prices are nearly linear.
    repricings: int = 4
    notable_change: float = 0.02
    # Rounds of cutting planes while plans are only compared.
    rounds: int = 6
    # For the answer: as many as this work allows, but within these numbers.
    final_work: float = 6e6
    final_rounds: tuple[int, int] = (3, 20)
    # They stop once they promise less than this share of the gain. An estimate is no better than the second.
    worth_a_round: float = 1e-4
    worth_a_rough_round: float = 5e-3
    # Each size of the answer starts again from these shares of itself, while all those solves have so few nodes.
    smaller_starts: tuple[float, ...] = (0.6, 0.3)
    restart_nodes: float = 3e4


SETTINGS = SizingSettings()


def use_of(solution: StudySolution) -> Array:
    """|u| of the new controls, as (state, control)."""
    return np.fmax(setting_sizes(solution.new_controls), 0.0).max(axis=1)


class Sizer:
    """Sizes and scores the plans of one study. A score depends on its arguments alone, never on earlier calls."""

    def __init__(
        self, states: StateSet, catalogue: Catalogue, economics: Economics | None, rounds: int | None = None
    ) -> None:
        self.states = states
        self.catalogue = catalogue
        self.economics = economics
        self.rounds = rounds or SETTINGS.rounds
        self.cost_model = CostModel(states, catalogue, economics, money_weight(states))
        self.scoring = Scoring(states, self.cost_model)
        # By branch, with a last entry for `NO_BRANCH`.
        self._base_currents = np.append(states.base.highest_currents, 0.0)

    @property
    def _prices_count(self) -> bool:
        return self.economics is not None and self._weighs_prices

    @property
    def _weighs_prices(self) -> bool:
        """Else they only break ties."""
        return self.states.objective.money_weight > 0 or self.states.objective.is_excess

    @property
    def _is_one_opf(self) -> bool:
        """Whether there is one OPF, whose cost is the objective."""
        states = self.states
        rules = states.problem.rules
        is_its_cost = states.objective.solved_by_opf and not states.has_negative_prices
        return len(states) == rules.copies == 1 and is_its_cost and not rules.devices_react

    @cached_property
    def _is_noisy(self) -> bool:
        """Whether a gain is known to about a percent: by an estimate, or by hours that are each secured roughly."""
        problem = self.states.problem
        return problem.rules.is_rough or (problem.rules.is_one_of_many and has_many_outages(problem.prototype.data))

    @property
    def work(self) -> float:
        """What a score costs, in nodes of OPFs."""
        states = self.states
        solves = 1.0
        if self._prices_count:
            solves = 1.5 if len(states) == 1 else 1.5 * self.rounds
        return solves * (states.problem.size + SETTINGS.overhead_nodes) * states.problem.relative_cost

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

    def sizes_by_candidate(self, plan: Sites, scored: PlanScore) -> Hints:
        sizes = iter(scored.sizes)
        return {candidate: [next(sizes) for _ in self.catalogue.template_of(candidate).parts] for candidate in plan}

    def _starting_sizes(self, plan: Sites, hints: Hints, usual: Array) -> Array:
        """The hints where there are any, and else the `usual` sizes."""
        hinted: list[float] = []
        for candidate in plan:
            hinted += hints.get(candidate, [math.nan] * len(self.catalogue.template_of(candidate).parts))
        return np.where(np.isnan(hinted), usual, hinted)

    def solve(self, investment: Investment, sizes: Array) -> StudySolution:
        """All states with the devices at these sizes."""
        solution = self.states.base
        if investment.plan:
            solution = self.states.solve(investment.change(sizes))
        investment.note_solution(solution)
        return solution

    def solve_as_scored(self, plan: Sites, scored: PlanScore) -> StudySolution:
        """The solution behind a score. Where a warm start finds another local optimum, a cold one gets its turn."""
        states = self.states
        investment = self.investment(plan)
        sizes = np.array(scored.sizes)

        def excess(solution: StudySolution) -> float:
            return self.scoring.score_solution(investment, sizes, solution).score - scored.score

        warm = self.solve(investment, sizes)
        if not plan or states.objective.per_investment or not excess(warm) > TIE * states.scale:
            return warm
        cold = states.problem.solve(investment.change(sizes))
        return min(warm, cold, key=excess)

    def score(self, plan: Sites, hints: Hints | None = None, rounds: int | None = None) -> PlanScore:
        """Size a plan and score it. `hints` are the sizes that some of its candidates had in another plan."""
        investment = self.investment(plan)
        if not plan:
            return self.scoring.score(investment, np.zeros(0), self.states.base_cost)
        has_plants = investment.is_plant.any()
        if not investment.fits_budget(investment.smallest):
            return PlanScore(math.inf, sizes=tuple(investment.smallest.tolist()))
        if not len(investment.controls) or (self.economics is None and not has_plants):
            return self._score_at(investment, investment.largest)

        investment.as_sold = False
        best = self._priced_in_opf(investment) if self._is_one_opf else None
        if best is None or not investment.fits_budget(np.array(best.sizes)):
            sizes = investment.largest if best is None else np.array(best.sizes)
            if self._is_cheap(investment):
                rounds = 1
            elif hints:
                sizes = self._starting_sizes(plan, hints, sizes)
            affordable = investment.within_budget(sizes)
            if affordable is None:
                return PlanScore(math.inf, sizes=tuple(sizes.tolist()))
            best = self._by_cutting_planes(investment, affordable, rounds or self.rounds)
        investment.as_sold = True
        if (has_plants or investment.comes_in_steps) and math.isfinite(best.score):
            tries_both_sides = rounds is not None or not self.states.is_sample
            best = self._as_sold(investment, best, tries_both_sides)
        return best

    def resized(self, plan: Sites, scored: PlanScore, hints: Hints) -> PlanScore:
        """With the care that an answer deserves: more rounds of cutting planes, if those size it."""
        if not self.sizes_by_cuts or self._is_cheap(self.investment(plan)):
            return scored
        rounds = int(np.clip(SETTINGS.final_work / self.states.problem.work, *SETTINGS.final_rounds))
        return best_of(scored, self.score(plan, hints, rounds))

    def without_estimates(self, plan: Sites, scored: PlanScore) -> PlanScore:
        """An estimate takes a long step on trust, and so buys ranges that no state can use. These are sized again."""
        if not (plan and self.states.problem.rules.is_rough):
            return scored
        if not self.sizes_by_cuts or self._is_cheap(self.investment(plan)):
            return scored
        exact = Sizer(self.states.with_exact_security(), self.catalogue, self.economics)
        return exact.score(plan, self.sizes_by_candidate(plan, scored), SETTINGS.final_rounds[0])

    def _is_cheap(self, investment: Investment) -> bool:
        """Whether the price of its whole ranges is lost in the error of an estimate. One solve then sizes it."""
        states = self.states
        if not self._is_noisy or self.cost_model.budget is not None or investment.is_plant.any():
            return False
        penalty = states.total(np.array([states.base.securities.get(k, NO_SECURITY).cost for k in range(len(states))]))
        return self.cost_model.weight * investment.price(investment.largest) < SETTINGS.worth_a_rough_round * penalty

    def from_smaller_starts(self, plan: Sites, scored: PlanScore) -> PlanScore:
        """The worth of a size need not be concave: each state's need can be a local optimum. Estimates cannot tell."""
        if len(plan) * self.states.problem.size > SETTINGS.restart_nodes or self._is_noisy:
            return scored
        for candidate in plan:
            sizes = self.sizes_by_candidate(plan, scored)
            for share in SETTINGS.smaller_starts if sizes[candidate] else ():
                scored = self.resized(plan, scored, sizes | {candidate: [share * size for size in sizes[candidate]]})
        return scored

    def score_at_shares(self, plan: Sites, shares: Array) -> PlanScore:
        """With each size at this share of its range, and all shrunk alike if the budget demands."""
        investment = self.investment(plan)
        if not plan:
            return self.score(plan)
        sizes = investment.smallest + shares * (investment.largest - investment.smallest)
        sizes = np.where(investment.rated_by_size, sizes, investment.largest)
        affordable = investment.within_budget(sizes)
        if affordable is None:
            return PlanScore(math.inf, sizes=tuple(sizes.tolist()))
        if investment.is_plant.any():  # a plant cannot run below the size that is bought
            return self._as_sold(investment, PlanScore(math.inf, sizes=tuple(affordable.tolist())), False)
        return self._score_at(investment, affordable)

    def _score_at(self, investment: Investment, sizes: Array) -> PlanScore:
        return self.scoring.score_solution(investment, sizes, self.solve(investment, sizes))

    def _as_sold(self, investment: Investment, found: PlanScore, tries_both_sides: bool) -> PlanScore:
        """At the nearest sizes that are sold. Then each device tries the one on the other side."""
        sizes, other = investment.sold_sizes(np.array(found.sizes))
        if not investment.fits_budget(sizes):
            sizes, other = np.minimum(sizes, other), np.maximum(sizes, other)

        def scored(sizes: Array) -> PlanScore:
            if not investment.fits_budget(sizes):
                return PlanScore(math.inf, sizes=tuple(sizes.tolist()))
            if np.array_equal(sizes, found.sizes) and not investment.is_plant.any():
                investment.note_currents(found.currents)
                return self.scoring.score(investment, sizes, OperatingCost(found.cost, found.violation, found.left_out))
            return self._score_at(investment, sizes)

        best = scored(sizes)
        for device in range(len(investment.plan)):
            changed = np.where(np.equal(investment.owner, device), other, best.sizes)
            if (tries_both_sides or not best.feasible) and not np.array_equal(changed, best.sizes):
                best = best_of(best, scored(changed))
        return best

    def _priced_in_opf(self, investment: Investment) -> PlanScore:
        """Start from the average price of the full size, the lowest there is, and move to the marginal one."""
        states = self.states
        controls = investment.controls.copy()
        controls["price"] = investment.marginal_costs(investment.largest, average=True)
        solution = states.base
        best = None
        for _ in range(SETTINGS.repricings):
            solution = states.problem.solve(investment.with_controls(controls), solution)
            investment.note_solution(solution)
            sizes = _needed_sizes(investment, use_of(solution), investment.largest)
            scored = self.scoring.score_solution(investment, sizes, solution)
            if best is not None and scored.score > best.score - 1e-7 * states.scale:
                return best_of(best, scored)
            best = scored

            # Another solve can matter only to a size that is in use, and that would be priced differently.
            prices = investment.marginal_costs(sizes)
            dearer = prices > (1 + SETTINGS.notable_change) * controls["price"]
            cheaper = (prices < (1 - SETTINGS.notable_change) * controls["price"]) & (sizes < investment.largest)
            if not (self._weighs_prices and scored.feasible and ((dearer | cheaper) & (sizes > 0)).any()):
                break
            controls["price"] = prices
        assert best is not None
        return best

    def _by_cutting_planes(self, investment: Investment, sizes: Array, rounds: int) -> PlanScore:
        """Each round solves all states, and moves the sizes within a trust region around the best so far."""
        states = self.states
        if not (self._weighs_prices or self.cost_model.budget is not None or investment.is_plant.any()):
            rounds = 1
        elif states.objective.is_excess:  # half of them end short of a fix
            rounds *= 2
        cuts = CuttingPlanes(states, investment)
        solution = states.base
        unchanged = None
        best = None
        centre = sizes
        radius = 1.0
        for rounds_left in reversed(range(rounds)):
            solution = self._solve_again(investment, sizes, solution, unchanged)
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

    def _solve_again(
        self, investment: Investment, sizes: Array, last: StudySolution, unchanged: Array | None
    ) -> StudySolution:
        """At other sizes than the `last` solution's, which stays for the states that are `unchanged`."""
        solution = self.states.problem.solve(investment.change(sizes), last, unchanged)
        investment.note_solution(solution)
        return solution

    def _is_good_enough(self, best: PlanScore, promise: float) -> bool:
        gain = abs(self.states.base_cost.cost - best.cost)
        if self.states.objective.is_excess and best.cost <= 0:  # only the price is left to gain
            gain = 10 * best.score
        share = SETTINGS.worth_a_rough_round if self._is_noisy else SETTINGS.worth_a_round
        return best.feasible and promise < share * gain + TIE * self.states.scale


def _needed_sizes(investment: Investment, use: Array, sizes: Array) -> Array:
    """The sizes, cut to their highest `use`."""
    needed = np.minimum(np.maximum(use.max(axis=0) * SETTINGS.spare + 1e-8, investment.smallest), sizes)
    needed[needed < SETTINGS.unused * investment.largest] = 0.0
    return np.where(investment.follows_use, needed, sizes)
