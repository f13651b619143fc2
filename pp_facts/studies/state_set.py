"""States with their weights and their base case: the value that says what a solution is worth."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_facts.elements.finding import Finding
from pp_facts.elements.tables import Device
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.preventive.state import has_many_outages
from pp_facts.operation.problem import NetworkChange, Problem
from pp_facts.operation.readout.figures import gain_from_higher_losses
from pp_facts.operation.states import StateTable
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.findings import study_findings
from pp_facts.studies.in_memory import InMemoryProblem
from pp_facts.studies.objectives import Objective
from pp_facts.studies.problem import StudyProblem, StudySolution
from pp_facts.studies.storage_rounds import solve_rescheduled

# Gives each state's weight in a net present value, from its hours and its year.
Discounting = Callable[[Array, Array], Array]


class OperatingCost(NamedTuple):
    """Over all states, with the sum of their violations: 0 if feasible, and inf without a solution.

    `left_out` is the part of the cost that the objective's figure does not show.
    """

    cost: float
    violation: float
    left_out: float = 0.0


@dataclass(frozen=True, eq=False)
class StateSet:
    """All states of a study, or a sample that stands for them.

    Attributes
    ----------
    problem, base : their OPFs, and the solution without a plan.
    positions : where they are among all states of the `study`.
    group, weight : states of one group count by their worst, and groups by their weight. Most objectives have a group
        for each state.
    capital_charge : what a unit of investment weighs in the cost, where years weigh by their present value. A plan's
        gain is then in proportion to its NPV.
    scale : the size of the objective, which tolerances are shares of.
    cost_of_the_rest : what a sample adds, so that without a plan it costs as much as all states.
    schedules_storage : each plan gets its own schedule. That takes all states, so it is never true of a sample.
    """

    study: StudyDefinition
    problem: StudyProblem
    base: StudySolution
    positions: Array
    group: Array
    weight: Array
    capital_charge: float | None = None
    scale: float = 1.0
    cost_of_the_rest: float = 0.0
    is_sample: bool = False
    schedules_storage: bool = False

    @classmethod
    def of(cls, study: StudyDefinition, discounting: Discounting | None = None, in_memory: bool = False) -> "StateSet":
        """All states. `in_memory` keeps their arrays, however many they are."""
        study = study._settled
        problem = study._problem
        table = problem.table
        positions = np.arange(len(table))
        if in_memory and problem.is_long:
            schedule = study._base.schedule if problem.rules.storages else None
            base = (problem.with_schedule(schedule) if schedule else problem).take(positions).solve()
            base.schedule = schedule
        else:
            base = study._base

        group = positions
        hours = table.hours
        capital_charge = None
        if study.objective.worst_scenario:
            group = np.zeros(len(table), int)
            hours = np.ones(1)
        elif study.objective.worst_case:
            group = table.scenario
            hours = study.scenarios.hours
        elif discounting is not None and study.objective.money_weight:
            # A part of a year stands for all of it, or no device would pay. The plan warns of that.
            hours = discounting(table.hours / study.scenarios._share_of_a_year, table.year)
            capital_charge = 1 / hours.sum()
        states = cls(study, base.problem, base, positions, group, hours / hours.sum(), capital_charge)
        states = replace(states, schedules_storage=bool(problem.rules.storages))

        cost = states.base_cost.cost
        if not math.isfinite(cost):
            return states
        variable_cost = states.total(np.abs(base.outcome["cost"])) if study.objective.solved_by_opf else 0.0
        if study.objective.is_excess:  # so that a plan's price weighs far less than any excess, and far more than noise
            return replace(states, scale=max(cost / 100, 1e-5))
        return replace(states, scale=max(abs(cost), variable_cost, 1e-3))  # an objective can be zero

    def take(self, kept: Array, weight: Array) -> "StateSet":
        """Some states in rising order, which stand for all with these weights of their groups."""
        if self.schedules_storage and self._storage_can_bid:
            return self._bidding(self.base, kept, weight)
        problem = self.problem.take(kept)
        return self._sample(self.base.take(problem, kept), kept, weight)

    def apart(self, solution: StudySolution | None = None, may_bid: bool = True) -> "StateSet":
        """All states, no longer tied together by storage. That bids around the schedule of a `solution`, or keeps it.

        By default it is the base case's. A plan is then scored by one solve, which only estimates its own schedule.
        """
        if not self.schedules_storage:
            return self
        if may_bid and self._storage_can_bid:
            return self._bidding(solution or self.base, np.arange(len(self)), self.weight)
        if solution is None or solution.schedule is None:
            return replace(self, schedules_storage=False)
        return self._sample(solution.problem.solve(), np.arange(len(self)), self.weight)

    @property
    def _storage_can_bid(self) -> bool:
        """A bid would hide that energy is lacking, or would offer it as a remedy after an outage."""
        is_plain = self.objective.solved_by_opf and self.table.is_normal.all() and not self.objective.is_excess
        return bool(is_plain and self.base.feasible.all())

    def _bidding(self, solution: StudySolution, kept: Array, weight: Array) -> "StateSet":
        assert solution.schedule is not None
        problem = self.problem.with_schedule(replace(solution.schedule, bids=True))
        return self._sample((problem if len(kept) == len(self) else problem.take(kept)).solve(), kept, weight)

    def _sample(self, base: StudySolution, kept: Array, weight: Array) -> "StateSet":
        sample = replace(
            self,
            problem=base.problem,
            base=base,
            schedules_storage=False,
            positions=self.positions[kept],
            group=np.unique(self.group[kept], return_inverse=True)[1],
            weight=weight,
            cost_of_the_rest=0.0,
            is_sample=self.is_sample or len(kept) < len(self),
        )
        if not math.isfinite(self.base_cost.cost):
            return sample
        return replace(sample, cost_of_the_rest=self.base_cost.cost - sample.base_cost.cost)

    def in_study(self, other: StudyDefinition) -> "StateSet":
        """The same states and weights in a study that has other loads, costs or controls. They cost what they do."""

        def solve(study: StudyDefinition) -> StudySolution:
            if (schedule := self.problem.schedule) and not self.schedules_storage:
                return study._problem.with_schedule(schedule).take(self.positions).solve()
            return study._problem.take(self.positions).solve() if self.is_sample else study._base

        # A sample does not show all that is unsecurable, so its own waivers stay.
        outages = self.study.contingencies
        other = other._with_waivers(solve, outages.waivers if outages and self.is_sample else ())
        base = solve(other)
        return replace(self, study=other, problem=base.problem, base=base, cost_of_the_rest=0.0)

    def with_base(self, base: StudySolution) -> "StateSet":
        """With another way to run the net without a plan. What has been found about the net stays."""
        states = replace(self, base=base)
        vars(states)["findings"] = self.findings
        return states

    def by_hours(self) -> "StateSet":
        """All states as they weigh in the objective's figure, which is a plain mean over the years."""
        return replace(self, weight=self.time_shares, capital_charge=None) if self.is_discounted else self

    def solved_by(self, whole: Problem) -> "StateSet":
        """With plans solved by another form of the same problem. The base case stays."""
        return replace(self, problem=InMemoryProblem.holding(whole, like=self.problem))

    def with_estimated_security(self) -> "StateSet":
        """The cost of preventive security is then estimated in a few rounds. Itself, unless that saves much."""
        problem = self.problem
        if problem.is_long or problem.rules.is_rough or not has_many_outages(problem.whole.data):
            return self
        return self.solved_by(problem.whole.with_rules(is_rough=True))

    def with_exact_security(self) -> "StateSet":
        is_rough = self.problem.rules.is_rough
        return self.solved_by(self.problem.whole.with_rules(is_rough=False)) if is_rough else self

    def solve(self, change: NetworkChange) -> StudySolution:
        """With a plan, starting from the base case."""
        if self.schedules_storage:
            return solve_rescheduled(self.problem, change, self.base)
        return self.problem.solve(change, self.base)

    def __len__(self) -> int:
        return len(self.problem)

    @property
    def objective(self) -> Objective:
        return self.study.objective

    @property
    def grid(self) -> StudyGrid:
        return self.problem.grid

    @property
    def table(self) -> StateTable:
        return self.problem.table

    @property
    def time_shares(self) -> Array:
        """Each state's share of all hours."""
        return self.table.hours / self.table.hours.sum()

    @cached_property
    def is_discounted(self) -> bool:
        """Whether the states weigh otherwise than by their hours, because they lie in several years."""
        return self.capital_charge is not None and not np.allclose(self.weight, self.time_shares, rtol=1e-9)

    @cached_property
    def base_cost(self) -> OperatingCost:
        return self.cost_of(self.base)

    @cached_property
    def findings(self) -> list[Finding]:
        return study_findings(self.study, self.base)

    def cost_of(self, solution: StudySolution, devices: Callable[[], tuple[Device, ...]] = tuple) -> OperatingCost:
        """`devices` gives those that it was solved for, should the objective ask."""
        if solution.failed.any():
            return OperatingCost(math.inf, math.inf)
        cost = self.total(self.state_costs(solution, devices)) + self.cost_of_the_rest
        left_out = self.objective.left_out(solution)
        in_total = float(self.state_weights(solution) @ left_out) if left_out.any() else 0.0
        burnt = self.total(self.gain_from_higher_losses(solution)) if self.has_negative_prices else 0.0
        return OperatingCost(cost + burnt, float(solution.violation.sum()), in_total + burnt)

    @cached_property
    def has_negative_prices(self) -> bool:
        """Whether, without a plan, losses earn money in any state because a unit pays to run."""
        if not self.objective.money_weight or self.objective.worst_case or self.base.failed.any():
            return False
        return bool(self.base.figures.negative_price.any())

    def gain_from_higher_losses(self, solution: StudySolution) -> Array:
        """By state. No plan is chosen for it, so a plan's cost counts without it."""
        if not self.has_negative_prices or solution is self.base:
            return np.zeros(len(self))
        return gain_from_higher_losses(self.base.figures, solution.figures, self.base.cost - solution.cost)

    def state_costs(self, solution: StudySolution, devices: Callable[[], tuple[Device, ...]] = tuple) -> Array:
        if not self.objective.has_own_state_costs:
            return solution.cost
        return solution.by_state(lambda part: self.objective.state_costs(part.data, part, devices))

    def total(self, costs: Array) -> float:
        return float(self.weight @ self.worst_by_group(costs))

    def worst_by_group(self, costs: Array) -> Array:
        if not self.objective.worst_case:
            return costs
        worst = np.full(len(self.weight), -np.inf)
        np.maximum.at(worst, self.group, costs)
        return worst

    def state_weights(self, solution: StudySolution, near: float = 0.0) -> Array:
        """The weight of each state in the total. Of a group, those within `near` (a share) of its worst split it."""
        return self.weights_at(solution.cost, near)

    def weights_at(self, costs: Array, near: float = 0.0) -> Array:
        if not self.objective.worst_case:
            return self.weight
        worst = self.worst_by_group(costs)[self.group]
        counting = np.flatnonzero(costs >= worst - near * np.abs(worst))
        if not near:  # of equals, the first
            _, firsts = np.unique(self.group[counting], return_index=True)
            counting = counting[firsts]
        groups = self.group[counting]
        weights = np.zeros(len(self))
        weights[counting] = self.weight[groups] / np.bincount(groups)[groups]
        return weights

    @cached_property
    def names(self) -> list[str]:
        """Of the states, such as "winter, line 4 out"."""
        table = self.table
        scenarios = self.study.scenarios.names
        names = []
        for k, (scenario, draw) in enumerate(zip(table.scenario.tolist(), table.draw.tolist(), strict=True)):
            outage = table.outage_in(k)
            parts = [scenarios[scenario]] if len(scenarios) > 1 or outage is None else []
            if draw:
                parts.append(f"draw {draw}")
            if outage is not None:
                parts.append(f"{outage.key} out")
            names.append(", ".join(parts))
        return names
