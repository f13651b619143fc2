"""A study: one net, its states and its objective. It says what a solution is worth."""

import copy
import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device
from pp_facts.errors import InputError, counted, listed
from pp_facts.grid.equipment.names import ALL_CONTROLS
from pp_facts.grid.findings import Finding
from pp_facts.grid.injections import Injections
from pp_facts.grid.rating_sets import RatingSets
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.contingencies import Outage, list_outages
from pp_facts.operation.outage_cases import OutageCases
from pp_facts.operation.preventive.state import has_many_outages
from pp_facts.operation.states import StateTable
from pp_facts.studies.chunks import StudyProblem, StudySolution
from pp_facts.studies.formulator import ScenarioFormulator
from pp_facts.studies.options import StudyOptions
from pp_facts.studies.workers import Workers

# Gives each state's weight in a net present value, from its hours and its year.
Discounting = Callable[[Array, Array], Array]
# A solve of this many nodes in all takes less time than the Python around it.
_SMALL_NODES = 60
# In nodes of plain OPFs.
_DEAR_WORK = 1e6
# Over all states and outages: hours of work for each plan, and gigabytes of figures.
_MOST_NODES = 2e9
_MOST_STATES = 2e7
# The least `scale`, for an objective that is zero.
_LEAST_SCALE = 1e-3


def check_size(n_nodes: int, n_scenarios: int, n_outages: int) -> None:
    if is_too_large(n_nodes, n_scenarios, n_outages):
        cases = n_scenarios * (1 + n_outages)
        raise InputError(
            f"This study is too large: {counted(n_scenarios, 'scenario')} and {counted(n_outages, 'outage')} make "
            f"{cases:,} states of {n_nodes:,} buses. The most is {_MOST_STATES:,.0f} states, and {_MOST_NODES:,.0f} "
            "buses in all. Pass fewer hours, as from Scenarios.reduce, or list the outages that matter."
        )


def is_too_large(n_nodes: int, n_scenarios: int, n_outages: int) -> bool:
    cases = n_scenarios * (1 + n_outages)
    return cases > _MOST_STATES or cases * n_nodes > _MOST_NODES


def _with_lost_shunts_held(grid: StudyGrid, outages: list[Outage]) -> StudyGrid:
    """An outage takes a shunt's admittance as it is set."""
    lost = [index for outage in outages for table, index in outage.elements if table == "shunt"]
    if moving := [mover.element for mover in grid.stepped.movers if mover.table == "shunt" and mover.element in lost]:
        warnings.warn(f"net.shunt rows {listed(moving)} are lost in outages, and so stay as set.", stacklevel=4)
    return grid.holding_shunts(lost) if lost else grid


@dataclass(frozen=True)
class Value:
    """The operating cost over all states, and the sum of their violations: 0 if feasible, inf without a solution."""

    cost: float
    violation: float


class Study:
    """States of one `group` count by their worst, and groups by their `weight`. `base` has no plan.

    With `discounting`, a money objective weighs each year by its present value over the devices' life, and a unit
    of investment by `capital_charge`. A plan's gain is then in proportion to its NPV.

    `scale` is the size of the objective, which tolerances are shares of. `in_one_piece` keeps the arrays of all
    states, however many.
    """

    def __init__(
        self,
        net: pandapowerNet | StudyGrid,
        options: StudyOptions,
        workers: Workers | None = None,
        discounting: Discounting | None = None,
        in_one_piece: bool = False,
    ) -> None:
        self.options = options
        self.objective = options.objective
        grid = net if isinstance(net, StudyGrid) else StudyGrid(net, options.flow_limit)
        # A grid that comes from another study has had its warnings.
        self.grid = grid = grid.with_controls(options.controls, quietly=grid is net)

        workers = workers or Workers(1)
        self.outages = list_outages(options.contingencies, grid, self.objective.zones(grid))
        self.grid = grid = _with_lost_shunts_held(grid, self.outages)
        check_size(len(grid.nodes), len(options.scenarios), len(self.outages))
        formulator = ScenarioFormulator(grid, options)
        self.resolver = formulator.resolver
        ratings = RatingSets(grid, self.resolver.of_branches(), len(options.scenarios))
        rules = replace(options.rules, ratings=ratings)
        # In a preventive study an outage is no state of its own, but a limit on the normal one.
        if options.is_preventive and self.outages:
            rules = replace(rules, secured=OutageCases(grid, formulator.template.injections, self.outages))
        table = StateTable.of(
            formulator,
            () if options.is_preventive else self.outages,
            options.scenarios.hours,
            options.scenarios.years,
            ratings,
        )
        self.problem = StudyProblem(grid, formulator, table, rules, workers, in_one_piece)

        self.capital_charge: float | None = None
        self._weigh_states(discounting)
        # A sample of another study's states has their positions there, and makes up for the others' cost.
        self.is_sample = False
        self.positions = np.arange(len(table))
        self.cost_of_the_rest = 0.0

        with nullcontext() if self.is_long else self.problem.bar(len(self)):
            self.base = self.problem.solve(threads=workers.threads)
        self.base_value = self.value(self.base)
        self.scale = 1.0
        if math.isfinite(self.base_value.cost):
            variable_cost = self.total(np.abs(self.base.outcome["cost"]))
            self.scale = max(abs(self.base_value.cost), variable_cost, _LEAST_SCALE)
        self.findings: list[Finding] | None = None  # `findings_of` fills them in

    def _weigh_states(self, discounting: Discounting | None) -> None:
        if self.objective.worst_case:
            hours = self.options.scenarios.hours
            self.group = self.table.scenario
            self.weight = hours / hours.sum()
            return
        self.group = np.arange(len(self))
        self.weight = self.time_shares
        if discounting is not None and self.objective.money:
            present_hours = discounting(self.table.hours, self.table.year)
            self.weight = present_hours / present_hours.sum()
            self.capital_charge = 1 / present_hours.sum()

    def __len__(self) -> int:
        return len(self.problem)

    @property
    def injections(self) -> Injections:
        return self.problem.injections

    @property
    def table(self) -> StateTable:
        return self.problem.table

    @property
    def time_shares(self) -> Array:
        """Each state's share of all hours."""
        return self.table.hours / self.table.hours.sum()

    @property
    def is_discounted(self) -> bool:
        """Whether the states weigh otherwise than by their hours, because they lie in several years."""
        return self.objective.money and not np.allclose(self.weight, self.time_shares, rtol=1e-9)

    @property
    def work(self) -> int:
        """The nodes of all its OPFs: the measure of what a solve takes."""
        return len(self) * self.problem.n_nodes

    @property
    def is_long(self) -> bool:
        """Whether it is solved in chunks."""
        return self.problem.whole is None

    @property
    def is_dear(self) -> bool:
        """Whether a search can afford to solve it for a plan or two only."""
        return self.is_long or self.work * self.problem.relative_cost > _DEAR_WORK

    @property
    def is_small(self) -> bool:
        return self.work < _SMALL_NODES

    def sample(self, kept: Array, weight: Array) -> "Study":
        """The study of some states, which stand for all with these group weights. Without a plan it costs the same."""
        sample = copy.copy(self)
        sample.problem = self.problem.take(kept)
        sample._keep(kept, weight)
        sample.base = self.base.take(sample.problem, kept)
        if math.isfinite(self.base_value.cost):
            sample.cost_of_the_rest = self.base_value.cost - sample.value(sample.base).cost
        sample.base_value = sample.value(sample.base)
        return sample

    def rough(self) -> "Study | None":
        """The study that only estimates the cost of preventive security. None unless that saves much."""
        whole = self.problem.whole
        if whole is None or whole.data.rules.is_rough or not has_many_outages(whole.data):
            return None
        other = copy.copy(self)
        other.problem = self.problem.holding(whole.with_rules(is_rough=True))
        return other

    def with_all_controls(self, kept: Array, weight: Array) -> "Study | None":
        """As `sample`, with all existing equipment moving, and at its own cost. None if no more could move."""
        if self.options.controls == ALL_CONTROLS:
            return None
        other = copy.copy(self)
        other.options = replace(self.options, controls=ALL_CONTROLS)
        other.grid = self.grid.with_controls(ALL_CONTROLS, quietly=True)
        formulator = ScenarioFormulator(other.grid, other.options)
        same_steps = len(other.grid.stepped) == len(self.grid.stepped)
        if same_steps and formulator.template.injections.has_the_ranges_of(self.problem.formulator.template.injections):
            return None
        other.problem = self.problem.rebuilt(other.grid, formulator, kept)
        other._keep(kept, weight)
        other.base = other.problem.solve()
        other.base_value = other.value(other.base)
        return other

    def _keep(self, kept: Array, weight: Array) -> None:
        self.is_sample |= len(kept) < len(self.group)
        self.group = np.unique(self.group[kept], return_inverse=True)[1]
        self.weight = weight
        self.positions = self.positions[kept]
        self.cost_of_the_rest = 0.0

    def by_group(self, costs: Array) -> Array:
        """The worst of each group."""
        if not self.objective.worst_case:
            return costs
        worst = np.full(len(self.weight), -np.inf)
        np.maximum.at(worst, self.group, costs)
        return worst

    def total(self, costs: Array) -> float:
        return float(self.weight @ self.by_group(costs))

    def state_weights(self, solution: StudySolution, near: float = 0.0) -> Array:
        """The weight of each state in the total. Of a group, those within `near` (a share) of its worst split it."""
        if not self.objective.worst_case:
            return self.weight
        worst = self.by_group(solution.cost)[self.group]
        counting = np.flatnonzero(solution.cost >= worst - near * np.abs(worst))
        if not near:  # of equals, the first
            counting = counting[np.unique(self.group[counting], return_index=True)[1]]
        groups = self.group[counting]
        weights = np.zeros(len(self))
        weights[counting] = self.weight[groups] / np.bincount(groups)[groups]
        return weights

    def state_costs(self, solution: StudySolution, devices: Callable[[], tuple[Device, ...]]) -> Array:
        if not self.objective.has_own_state_costs:
            return solution.cost
        return solution.by_state(lambda part: self.objective.state_costs(part.data, part, devices))

    def value(self, solution: StudySolution, devices: Callable[[], tuple[Device, ...]] = tuple) -> Value:
        """`devices` gives those that it was solved for, should the objective ask."""
        if solution.failed.any():
            return Value(math.inf, math.inf)
        costs = self.state_costs(solution, devices)
        return Value(self.total(costs) + self.cost_of_the_rest, float(solution.violation.sum()))

    @cached_property
    def _scenario_names(self) -> list[str]:
        return self.options.scenarios.names

    def state_name(self, k: int) -> str:
        outage = self.table.outage_in(k)
        parts = []
        if len(self._scenario_names) > 1 or outage is None:
            parts.append(self._scenario_names[self.table.scenario[k]])
        if self.table.draw[k]:
            parts.append(f"draw {self.table.draw[k]}")
        if outage is not None:
            parts.append(f"{outage.key} out")
        return ", ".join(parts)
