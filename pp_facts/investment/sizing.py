"""Scores a plan: finds the sizes that make the best of its devices, against their price.

With one state the price goes into the OPF itself. With several, one size must serve them all, and cutting
planes from the multipliers on each range find it.
"""

import math
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pp_facts.grid.controls import setting_sizes
from pp_facts.grid.flows import branch_flows, phasors
from pp_facts.investment.candidates import Catalogue, Sites
from pp_facts.investment.cost_model import CostModel, Investment
from pp_facts.investment.cutting_planes import CuttingPlanes
from pp_facts.investment.economics import Economics
from pp_facts.kernels.records import FAILED, SETTLED_ACCURACY, Array
from pp_facts.studies.problem import Solution
from pp_facts.studies.study import Study, Value

# Shares of the study's scale: what a device must gain to be worth a mention, and what a price of
# 100 per hour weighs where the objective is not money.
_TIE, _PRICE_AS_TIE = 1e-6, 1e-5
# Each infeasible plan scores worse than each feasible one.
_INFEASIBLE = 1e3
# For an objective in MW: what a device must gain for each million that it costs, up to one million. That is ten
# times what a MW of losses is worth over a device's life. At any price a device must gain this share of the
# objective, taken as 100 W at least and a kW at most.
_LEAST_MW, _MILLION = 0.01, 1e6
_LEAST_SHARE, _FLOOR_MW = 1e-4, (1e-4, 1e-3)
# A size stays a hair above its use, which leaves the OPF an interior.
_SPARE = 1 + 1e-5


class PlanScore(NamedTuple):
    """`score` ranks plans, the lower the better. `cost` is the operating cost, a plant's fuel included."""

    score: float
    cost: float = math.inf
    violation: float = math.inf
    investment: float = 0.0
    sizes: tuple[float, ...] = ()
    currents: tuple[float, ...] = ()

    @property
    def feasible(self) -> bool:
        return self.violation == 0


class Sizer:
    """Scores the plans of one study. A score depends on its arguments alone, never on earlier calls."""

    def __init__(self, study: Study, catalogue: Catalogue, economics: Economics | None, rounds: int = 6) -> None:
        self.study, self.catalogue, self.economics = study, catalogue, economics
        if study.objective.per_investment:
            self.money = 0.0
        else:
            self.money = 1.0 if study.objective.money else _PRICE_AS_TIE * study.scale / 100
        self.cost_model = CostModel(
            catalogue, economics, self.money, study.problem.form.loss_price, study.capital_charge
        )
        flows = branch_flows(study.grid.branches, phasors(study.base.points.x, study.problem.n_nodes) + 1e-12)
        self._base_currents = np.append(flows.loading(True).max(axis=(0, 1)), 0.0)
        self.rounds = rounds

    @property
    def work(self) -> float:
        """What a score costs, in nodes of OPFs. Each solve has an overhead worth some thirty nodes."""
        study = self.study
        solves = (
            1 if self.economics is None or not study.objective.money else 1.5 if len(study) == 1 else 1.5 * self.rounds
        )
        return solves * (len(study) * study.problem.n_nodes + 30) * study.problem.solvers.relative_cost

    @property
    def sizes_by_cuts(self) -> bool:
        """Whether cutting planes size the plans, so that more rounds can do better."""
        economics, study = self.economics, self.study
        if economics is not None and economics.budget is not None:
            return True
        return not self._single and (
            bool(self.cost_model.fixed.any()) or (economics is not None and study.objective.money)
        )

    @property
    def _single(self) -> bool:
        """Whether there is one OPF, whose cost is the objective."""
        return len(self.study) == self.study.problem.copies == 1 and self.study.objective.name != "custom"

    @cached_property
    def full_prices(self) -> tuple[Array, Array]:
        """By candidate, as they weigh in the objective: the fixed price, and that of each part's whole range."""
        cost_model, every = self.cost_model, np.arange(len(self.catalogue))
        currents, reach = self._base_currents[self.catalogue.branch], cost_model.reach[every]
        fixed, whole = (
            cost_model.weight * cost_model.investments(every, sizes, currents) for sizes in (0 * reach, reach)
        )
        mvar = cost_model.per_size(every, currents) * reach * cost_model.sizable[every]
        return fixed, (whole - fixed)[:, None] * mvar / np.maximum(mvar.sum(axis=1, keepdims=True), 1e-300)

    def start_from(self, plan: Sites, hints: dict[int, list[float]]) -> tuple[float, ...] | None:
        """The `start` of `score`, from the sizes that some candidates had in another plan."""
        if not hints:
            return None
        parts = [len(self.catalogue.templates[self.catalogue.group[candidate]].parts) for candidate in plan]
        return tuple(
            size for candidate, n in zip(plan, parts, strict=True) for size in hints.get(candidate, [math.nan] * n)
        )

    def pricing(self, plan: Sites) -> Investment:
        return Investment(self.cost_model, plan, self._base_currents)

    def merit(self, cost: Any, investment: Any, n_devices: Any) -> Any:
        """The score of feasible plans, from numbers or arrays."""
        study = self.study
        if study.objective.per_investment:
            score = (
                study.scale * (cost - study.base_value.cost) / (np.maximum(investment, 1e-3) / 1e6) * (investment > 0)
            )
        else:
            score = cost + self.cost_model.weight * investment
        return score + _TIE * study.scale * n_devices

    def negligible_gain(self, scored: PlanScore, n_devices: int) -> float:
        """The gain in score below which a feasible plan is not worth building."""
        study = self.study
        if not scored.feasible or study.objective.per_investment:
            return 0.0
        least = n_devices * self._uncertainty
        if (per_mw := self._per_mw) is not None:
            for_the_price = _LEAST_MW * per_mw * min(scored.investment / _MILLION, n_devices)
            at_any_price = float(np.clip(_LEAST_SHARE * study.scale / per_mw, *_FLOOR_MW)) * per_mw
            least = max(least, for_the_price, n_devices * at_any_price)
        return least

    @cached_property
    def _uncertainty(self) -> float:
        """How far the solver may be from the optimum of the net as it stands."""
        return SETTLED_ACCURACY * self.study.scale if self.study.base.points.outcome["settled"].any() else 0.0

    @cached_property
    def _per_mw(self) -> float | None:
        return self.study.objective.one_mw(self.study.problem)

    def scored(self, pricing: Investment, sizes: Array, value: Value) -> PlanScore:
        study = self.study
        cost, investment = value.cost + float(pricing.running @ sizes), sum(pricing.investments(sizes))
        if math.isinf(value.violation):
            score = math.inf
        elif value.violation:
            score = cost + self.cost_model.weight * investment + _INFEASIBLE * study.scale * (1 + value.violation)
        else:
            score = float(self.merit(cost, investment, len(pricing.plan)))
        currents = tuple(pricing.currents.tolist()) if pricing.by_operation else ()
        return PlanScore(score, cost, value.violation, investment, tuple(sizes.tolist()), currents)

    def solve(self, pricing: Investment, sizes: Array, threads: Executor | None = None) -> Solution:
        """All states with the devices at these sizes."""
        solution = (
            self.study.problem.solve(pricing.sized(sizes), self.study.base, threads=threads)
            if pricing.plan
            else self.study.base
        )
        self.note_currents(pricing, solution)
        return solution

    def solve_as_scored(self, pricing: Investment, scored: PlanScore, threads: Executor | None) -> Solution:
        """The solution behind a score. Where a warm start finds another local optimum, a cold one gets its turn."""
        sizes = np.array(scored.sizes)

        def excess(solution: Solution) -> float:
            return (
                self.scored(pricing, sizes, self.study.value(solution, partial(pricing.devices, sizes))).score
                - scored.score
            )

        solution = self.solve(pricing, sizes, threads)
        if pricing.plan and not self.study.objective.per_investment and excess(solution) > _TIE * self.study.scale:
            solution = min(solution, self.study.problem.solve(pricing.sized(sizes), threads=threads), key=excess)
        return solution

    def score(
        self,
        plan: Sites,
        start: tuple[float, ...] | None = None,
        threads: Executor | None = None,
        rounds: int | None = None,
    ) -> PlanScore:
        """`start` suggests sizes; NaN stands for a device's whole range."""
        pricing = self.pricing(plan)
        if not plan:
            return self.scored(pricing, np.zeros(0), self.study.base_value)
        if self.economics is None and not pricing.fixed.any():
            return self._at(pricing, pricing.reach, threads)
        sizes = pricing.reach if start is None else np.where(np.isnan(start), pricing.reach, start)
        best = None
        if self._single:
            best = self._priced_in_opf(pricing)
            # A suggestion serves only where the budget binds, and the plan is sized again.
            sizes = np.array(best.sizes) if start is None else np.where(np.isnan(start), best.sizes, start)
        if best is None or not pricing.fits_budget(np.array(best.sizes)):
            affordable = pricing.within_budget(sizes)
            if affordable is None:
                return PlanScore(math.inf, sizes=tuple(sizes.tolist()))
            best = self._by_cutting_planes(pricing, affordable, threads, rounds or self.rounds)
        if pricing.fixed.any() and math.isfinite(best.score):
            options = {tuple(pricing.commercial(np.array(best.sizes), upwards)) for upwards in (False, True)}
            fitting = [sizes for sizes in map(np.array, sorted(options)) if pricing.fits_budget(sizes)]
            best = min((self._at(pricing, sizes, threads) for sizes in fitting), key=lambda scored: scored.score)
        return best

    def _at(self, pricing: Investment, sizes: Array, threads: Executor | None) -> PlanScore:
        solution = self.solve(pricing, sizes, threads)
        return self.scored(pricing, sizes, self.study.value(solution, lambda: pricing.devices(sizes)))

    def note_currents(self, pricing: Investment, solution: Solution) -> Array:
        """Note the devices' highest currents, and return |u| as (state, control)."""
        controls = self.study.problem.new_controls(solution)
        pricing.note_solution(controls)
        return np.fmax(setting_sizes(controls), 0.0).max(axis=1)

    def _needed(self, pricing: Investment, use: Array, sizes: Array) -> Array:
        needed = np.minimum(np.maximum(use.max(axis=0) * _SPARE + 1e-8, pricing.least), sizes)
        needed[needed < 1e-5 * pricing.reach] = 0.0
        return np.where(pricing.sizable & (pricing.fixed | (self.economics is not None)), needed, sizes)

    def _priced_in_opf(self, pricing: Investment) -> PlanScore:
        """Start from the average price of the full size, the lowest there is, and move to the marginal one."""
        study, controls = self.study, pricing.controls.copy()
        controls["price"] = pricing.prices(pricing.reach, average=True)
        solution, best = study.base, None
        for _ in range(4):
            solution = study.problem.solve(controls, solution)
            sizes = self._needed(pricing, self.note_currents(pricing, solution), pricing.reach)
            scored = self.scored(pricing, sizes, study.value(solution))
            if best is not None and scored.score > best.score - 1e-7 * study.scale:
                return min(best, scored, key=lambda option: option.score)
            best, prices = scored, pricing.prices(sizes)
            # Another solve can matter only to a size that is in use, and that would be priced differently.
            dearer = (prices > 1.02 * controls["price"]) & (sizes > 0)
            cheaper = (prices < 0.98 * controls["price"]) & (sizes > 0) & (sizes < pricing.reach)
            if not (study.objective.money and scored.feasible and (dearer | cheaper).any()):
                break
            controls["price"] = prices
        assert best is not None
        return best

    def _by_cutting_planes(self, pricing: Investment, sizes: Array, threads: Executor | None, rounds: int) -> PlanScore:
        study, problem = self.study, self.study.problem
        budgeted = self.economics is not None and self.economics.budget is not None
        if not (study.objective.money or budgeted or pricing.fixed.any()):
            rounds = 1
        cuts = CuttingPlanes(study, pricing)
        solution, unchanged, best, centre, radius = study.base, None, None, sizes, 1.0
        for _ in range(rounds):
            solution = problem.solve(pricing.sized(sizes), solution if best else study.base, unchanged, threads)
            use = self.note_currents(pricing, solution)
            sizes = self._needed(pricing, use, sizes) if not pricing.fixed.all() else sizes
            scored = self.scored(pricing, sizes, study.value(solution, partial(pricing.devices, sizes)))
            if not pricing.fits_budget(sizes):  # a rating by the operating current has grown
                scored = PlanScore(math.inf, sizes=scored.sizes)
            if best is None or scored.score < best.score:
                best, centre = scored, sizes
            else:
                radius /= 2
            if (solution.points.outcome["status"] == FAILED).any() or len(cuts.heights) + 1 == rounds:
                break
            cuts.add(solution, use, sizes)
            proposal, promise = cuts.lowest(centre, radius)
            wanted = pricing.within_budget(proposal)
            gain = abs(study.base_value.cost - best.cost) if best.feasible else 0.0
            if wanted is None or (best.feasible and promise < 1e-4 * gain + _TIE * study.scale):
                break
            # A state that used less than both the old and the new size has the same solution.
            unchanged = ((use < 0.999 * np.minimum(sizes, wanted)) & ~pricing.fixed | (wanted == sizes)).all(axis=1)
            sizes = wanted
        assert best is not None
        return best
