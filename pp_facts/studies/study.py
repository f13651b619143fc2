"""A study: one net, its states and its objective. It says what a set of controls is worth."""

import copy
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_facts.errors import InputError, check_number
from pp_facts.grid.findings import Finding
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.investment.economics import Economics, present_hours
from pp_facts.kernels.records import CONTROL, FAILED, Array
from pp_facts.studies.contingencies import HOURS_A_YEAR, Contingencies, as_contingencies, list_outages
from pp_facts.studies.objectives import Objective, as_objective
from pp_facts.studies.problem import Problem, Solution
from pp_facts.studies.scenarios import Scenarios, as_scenarios

NO_CONTROLS = np.zeros(0, CONTROL)


@dataclass(frozen=True)
class StudyOptions:
    """The checked arguments that define a study, beside the net."""

    objective: Objective
    scenarios: Scenarios
    contingencies: Contingencies | None
    flow_limit: str
    loading_margin: float | None
    shedding_price: float | None

    @classmethod
    def checked(
        cls,
        objective: Any,
        scenarios: Any = None,
        contingencies: Any = None,
        flow_limit: str = "current",
        loading_margin: float | None = None,
        shedding_price: float | None = None,
    ) -> "StudyOptions":
        objective = as_objective(objective)
        if loading_margin is not None:
            check_number("loading_margin", loading_margin)
            if objective.worst_case:
                raise InputError(
                    f"loading_margin does not go with the objective {objective.name!r}, which is a margin itself."
                )
        if shedding_price is not None:
            check_number("shedding_price", shedding_price, above=True)
            if not objective.money:
                raise InputError('shedding_price needs the objective "cost" or "welfare".')
        return cls(
            objective,
            as_scenarios(scenarios),
            as_contingencies(contingencies),
            flow_limit,
            loading_margin or None,
            shedding_price,
        )


@dataclass(frozen=True)
class Value:
    """The operating cost over all states, and the sum of their violations: 0 if feasible, inf without a solution."""

    cost: float
    violation: float


class Study:
    """States of one `group` count by their worst, and groups by their `weight`. `base` has no plan.

    With `financing`, a money objective weighs each year by its present value over the devices' life, and a unit
    of investment by `capital_charge`. A plan's gain is then in proportion to its NPV.
    """

    def __init__(
        self,
        net: pandapowerNet | StudyGrid,
        setting: StudyOptions,
        threads: Executor | None = None,
        financing: Economics | None = None,
    ) -> None:
        self.setting, self.objective, scenarios = setting, setting.objective, setting.scenarios
        self.grid = grid = net if isinstance(net, StudyGrid) else StudyGrid(net, setting.flow_limit)
        form = self.objective.formulate(grid, grid.injections(scenarios.resolve(grid.net), len(scenarios)))
        outages = list_outages(setting.contingencies, grid, self.objective.zones(grid))
        self.problem = problem = Problem(
            grid, form, outages, setting.contingencies, setting.loading_margin, setting.shedding_price
        )

        self.scenario = form.scenario[problem.row]
        out = np.array([outage.hours for outage in outages]) / HOURS_A_YEAR
        self.hours = (
            scenarios.hours[self.scenario] * np.r_[out, 1 - out.sum()][problem.outage] * (form.sample[problem.row] == 0)
        )
        if self.objective.worst_case:
            self.group, self.weight = self.scenario, scenarios.hours / scenarios.hours.sum()
        else:
            self.group, self.weight = np.arange(len(problem)), self.hours / self.hours.sum()
        self.findings: list[Finding] | None = None  # `findings_of` fills them in
        self.capital_charge: float | None = None
        if financing is not None and self.objective.money:
            present = present_hours(financing, self.hours, scenarios.years[self.scenario])
            self.weight, self.capital_charge = present / present.sum(), 1 / present.sum()
        self.shift, self.kept = 0.0, np.arange(len(problem))
        self.base = problem.solve(NO_CONTROLS, threads=threads)
        self.base_value = self.value(self.base)
        own = np.abs(self.base.points.outcome["cost"])
        self.scale = (
            max(abs(self.base_value.cost), self.total(own), 1e-3) if math.isfinite(self.base_value.cost) else 1.0
        )

    def __len__(self) -> int:
        return len(self.problem)

    @property
    def is_small(self) -> bool:
        """Whether a solve of all states takes less time than the Python around it."""
        return len(self) * self.problem.n_nodes < 60

    def subset(self, kept: Array, weight: Array) -> "Study":
        """The study of some states, which stand for all with these group weights. Without a plan it costs the same."""
        part = copy.copy(self)
        part.problem, part.scenario, part.hours = (self.problem.subset(kept), self.scenario[kept], self.hours[kept])
        part.group, part.weight = np.unique(self.group[kept], return_inverse=True)[1], weight
        base = self.base
        part.base = Solution(
            type(base.states)(*(a[kept] for a in base.states)),
            type(base.points)(*(a[kept] for a in base.points)),
            base.cost[kept],
        )
        part.shift, part.kept = 0.0, kept
        if math.isfinite(self.base_value.cost):
            part.shift = self.base_value.cost - part.value(part.base).cost
        part.base_value = part.value(part.base)
        return part

    def by_group(self, costs: Array) -> Array:
        """The worst of each group."""
        if not self.objective.worst_case:
            return costs
        worst = np.full(len(self.weight), -np.inf)
        np.maximum.at(worst, self.group, costs)
        return worst

    def total(self, costs: Array) -> float:
        return float(self.weight @ self.by_group(costs))

    def state_weights(self, solution: Solution, near: float = 0.0) -> Array:
        """The weight of each state in the total. Of a group, those within `near` (a share) of its worst split it."""
        if not self.objective.worst_case:
            return self.weight
        worst = self.by_group(solution.cost)[self.group]
        counts = solution.cost >= worst - near * np.abs(worst)
        if not near:
            counts = np.isin(
                np.arange(len(self)), [np.flatnonzero(counts & (self.group == g))[0] for g in range(len(self.weight))]
            )
        return counts * (self.weight / np.bincount(self.group, counts))[self.group]

    def value(self, solution: Solution, devices: Callable[[], tuple] = tuple) -> Value:
        outcome = solution.points.outcome
        if (outcome["status"] == FAILED).any():
            return Value(math.inf, math.inf)
        costs = self.objective.state_costs(self.problem, solution, devices)
        return Value(self.total(costs) + self.shift, float(outcome["violation"].sum()))

    def state_name(self, k: int) -> str:
        problem = self.problem
        scenarios, sample = self.setting.scenarios, problem.form.sample[problem.row[k]]
        parts = [scenarios.names[self.scenario[k]]] if len(scenarios) > 1 or problem.outage[k] < 0 else []
        parts += [f"draw {sample}"] * bool(sample)
        if problem.outage[k] >= 0:
            outage = problem.outages[problem.outage[k]]
            parts.append(f"{outage.table} {outage.element} out")
        return ", ".join(parts)
