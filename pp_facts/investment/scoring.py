"""How plans compare: one score from their operating cost, their price and their violations."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pp_facts.investment.cost_model import CostModel
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.investment import Investment
from pp_facts.kernels.records import SETTLED_ACCURACY, Array
from pp_facts.operation.limits.security import NO_SECURITY
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import OperatingCost, StateSet

# The share of the study's scale that a device must gain to be worth a mention.
TIE = 1e-6
MILLION = 1e6


@dataclass(frozen=True)
class ScoreSettings:
    # Where the objective is not money, a price of 100 per hour weighs this share of the study's scale.
    price_as_tie: float = 1e-5
    # Where the objective is the excess itself, that price weighs this share, and any excess at all a whole one.
    price_of_a_fix: float = 1e-2
    # Each infeasible plan scores worse than each feasible one.
    infeasible: float = 1e3
    # For an objective in MW: what a device must gain for each million that it costs, up to one million. That is ten
    # times what a MW of losses is worth over a device's life.
    least_mw: float = 0.01
    # At any price a device must gain this share of the objective, taken as 100 W at least and a kW at most.
    least_share: float = 1e-4
    floor_mw: tuple[float, float] = (1e-4, 1e-3)


SETTINGS = ScoreSettings()


class PlanScore(NamedTuple):
    """`score` ranks plans, the lower the better. `cost` is the operating cost, a plant's fuel included.

    `surcharge` is what upkeep, own losses and a life of their own add to the hourly charge for the `investment`.
    `left_out` is the part of the cost that the objective's figure does not show.
    """

    score: float
    cost: float = math.inf
    violation: float = math.inf
    investment: float = 0.0
    sizes: tuple[float, ...] = ()
    currents: tuple[float, ...] = ()
    surcharge: float = 0.0
    left_out: float = 0.0

    @property
    def feasible(self) -> bool:
        return self.violation == 0


def best_of(*scores: PlanScore) -> PlanScore:
    return min(scores, key=lambda scored: scored.score)


def money_weight(states: StateSet) -> float:
    """What a unit of hourly cost weighs in the score."""
    if states.objective.per_investment:
        return 0.0
    share = SETTINGS.price_of_a_fix if states.objective.is_excess else SETTINGS.price_as_tie
    return states.objective.money_weight or share * states.scale / 100


class Scoring:
    def __init__(self, states: StateSet, cost_model: CostModel) -> None:
        self.states = states
        self.cost_model = cost_model

    def merit(self, cost: Any, costs: DeviceCosts, n_devices: Any) -> Any:
        """The score of feasible plans, from numbers or arrays."""
        states = self.states
        price = costs.investment
        if states.objective.per_investment:
            millions = np.maximum(price, 1e-3) / MILLION
            score = np.where(price > 0, states.scale * (cost - states.base_cost.cost) / millions, 0.0)
        else:
            score = cost + self.cost_model.weight * costs.present
        if states.objective.is_excess:
            score = score + states.scale * (cost > 0)
        return score + TIE * states.scale * n_devices

    def score(self, investment: Investment, sizes: Array, value: OperatingCost) -> PlanScore:
        cost = value.cost + investment.running_cost(sizes)
        costs = DeviceCosts.total(investment.device_costs(sizes))
        if math.isinf(value.violation):
            score = math.inf
        elif value.violation:
            penalty = SETTINGS.infeasible * self.states.scale * (1 + value.violation)
            score = cost + self.cost_model.weight * costs.present + penalty
        else:
            score = float(self.merit(cost, costs, len(investment.plan)))
        currents = tuple(investment.currents.tolist()) if investment.rated_by_operation else ()
        figures = score, cost, value.violation, costs.investment
        return PlanScore(*figures, tuple(sizes.tolist()), currents, self.surcharge(costs), value.left_out)

    def score_solution(self, investment: Investment, sizes: Array, solution: StudySolution) -> PlanScore:
        return self.score(investment, sizes, self.states.cost_of(solution, lambda: investment.devices(sizes)))

    def surcharge(self, costs: DeviceCosts) -> Any:
        economics = self.cost_model.economics
        return costs.hourly - economics.hourly(costs.investment) if economics else 0 * costs.hourly

    def hourly_charge(self, scored: PlanScore) -> float:
        """What a plan's devices add to the objective: nothing, unless that holds money."""
        economics = self.cost_model.economics
        charge = economics.hourly(scored.investment) + scored.surcharge if economics else 0.0
        return self.states.objective.money_weight * charge

    def objective(self, scored: PlanScore) -> float:
        """The figure that a plan with this score would show, but for a constant such as the CBM."""
        if self.states.objective.per_investment:
            return self.fitness(scored)
        return self.fitness(scored) - self.states.objective.sign * scored.left_out

    def fitness(self, scored: PlanScore) -> float:
        """What the search optimised, in the objective's sign; for a transfer, net of any losses."""
        if not scored.feasible:
            return math.nan
        if not self.states.objective.per_investment:
            return self.states.objective.sign * (scored.cost + self.hourly_charge(scored))
        saved = self.states.base_cost.cost - scored.cost
        return saved / (scored.investment / MILLION) if scored.investment else 0.0

    def with_margin(self, scored: PlanScore, n_devices: int) -> float:
        """The score that a plan must hold against smaller ones."""
        return scored.score + self._negligible_gain(scored, n_devices)

    def _negligible_gain(self, scored: PlanScore, n_devices: int) -> float:
        """The gain in score below which a feasible plan is not worth building."""
        if not scored.feasible or self.states.objective.per_investment:
            return 0.0
        if self.states.objective.is_excess and scored.cost <= 0:
            return 0.0
        least = n_devices * self._uncertainty
        if (one_mw := self._one_mw) is None:
            return least
        for_the_price = SETTINGS.least_mw * one_mw * min(scored.investment / MILLION, n_devices)
        at_any_price = float(np.clip(SETTINGS.least_share * self.states.scale / one_mw, *SETTINGS.floor_mw)) * one_mw
        return max(least, for_the_price, n_devices * at_any_price)

    @cached_property
    def _uncertainty(self) -> float:
        """How far the solver may be from the optimum of the net as it stands."""
        states = self.states
        if states.problem.rules.secured is not None:
            accuracy = np.array([states.base.securities.get(k, NO_SECURITY).accuracy for k in range(len(states))])
            return max(states.total(accuracy), SETTLED_ACCURACY * states.scale)
        of_storage = states.base.schedule.promise if states.schedules_storage and states.base.schedule else 0.0
        return of_storage + SETTLED_ACCURACY * states.scale * bool(states.base.outcome["settled"].any())

    @cached_property
    def _one_mw(self) -> float | None:
        return self.states.objective.one_mw(self.states.problem)
