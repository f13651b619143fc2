"""Devices with given build years: what they do, what they cost, and their best sizes.

The NPV counts every year of the horizon with the devices that exist in it, and interpolates it from the studied years
around it. So a state counts in several stages, and its *levelised* cost is their mean by present value:

    levelised cost = Σ stages  share(stage, the state's year) · cost(state, the stage's devices)

With that for its cost, and each device's price from its build year on, a plan is scored and sized as any other.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from pp_facts.elements.tables import Device
from pp_facts.investment.cost_model import CostModel
from pp_facts.investment.economics import DeviceCosts, Economics, present_weights
from pp_facts.investment.investment import Investment, solve_with
from pp_facts.investment.scoring import PlanScore
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import Array
from pp_facts.operation.limits.security import WorstLoadings
from pp_facts.operation.readout.figures import StateFigures, worst_loadings
from pp_facts.search.planning import Sites
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.staged_solution import StagedSolution, stage_years
from pp_facts.studies.state_set import StateSet
from pp_facts.workers.deadline import stop_if_due


def solve_in_stages(states: StateSet, devices: Sequence[Device], build_years: Sequence[int]) -> StudySolution:
    """As `solve_with`, with each device from its year on."""
    if not any(build_years):
        return solve_with(states, devices)
    stages = {
        year: solve_with(states, [device for device, built in zip(devices, build_years, strict=True) if built <= year])
        for year in stage_years(build_years)
    }
    owner = [position for position, device in enumerate(devices) for _ in device.parts]
    return StagedSolution(stages, build_years, owner)


def stage_shares(states: StateSet, economics: Economics, firsts: Sequence[int]) -> Array:
    """As (stage, state): the share of a state's present value that falls to the stages which start in these years.

    A state past the horizon has no present value. It falls to the last stage, which must keep its limits.
    """
    studied = states.study.scenarios._studied_years
    spans = zip(firsts, [*firsts[1:], math.inf], strict=True)
    weights = np.array([present_weights(economics, studied, *span) for span in spans])
    weights[-1, ~weights.any(axis=0)] = 1.0
    return (weights / weights.sum(axis=0))[:, np.searchsorted(studied, states.table.year)]


def share_from(year: int, economics: Economics) -> float:
    """Of the horizon's present value."""
    return economics._present_years_from(year) / economics._present_years


def levelised(states: StateSet, solution: StudySolution, economics: Economics) -> StudySolution:
    """The solution as it counts in the NPV. Without stages, that is itself."""
    if not isinstance(solution, StagedSolution):
        return solution
    return _LevelisedSolution(solution, stage_shares(states, economics, list(solution.stages)))


class _LevelisedSolution(StagedSolution):
    """Its costs, figures and multipliers are means over the stages that count. Any detail is the `staged` one's."""

    def __init__(self, staged: StagedSolution, shares: Array) -> None:
        super().__init__(staged.stages, staged.build_years, staged.owner)
        stages = list(staged.stages.values())
        self._shares = shares
        outcomes = np.stack([stage.outcome for stage in stages])
        worst = np.where(shares > 0, outcomes["status"], -1).argmax(axis=0)
        self.cost = self._mean([stage.cost for stage in stages])
        self.outcome = outcomes[worst, np.arange(len(worst))]
        self.outcome["violation"] = self._mean([stage.violation for stage in stages])

        # Each stage stands as a further copy of the grid. Sizing takes the highest use of those, and sums their slopes.
        copies = [staged.controls_from(year) for year in staged.stages]
        for controls, share in zip(copies, shares, strict=True):
            controls["gradient"] *= share[:, None, None, None]
            for name in ("u", "gradient", "current"):
                controls[name][share == 0] = 0.0
        self.new_controls = np.concatenate(copies, axis=1, dtype=copies[0].dtype)
        self.new_controls["current"][:, 0] = np.abs([controls["current"][:, 0] for controls in copies]).max(axis=0)

    def _mean(self, by_stage: Sequence[Array]) -> Array:
        """A stage that does not count in a state need have no solution there."""
        values = np.array(by_stage)
        values[self._shares == 0] = 0.0
        return np.einsum("ij,ij...->j...", self._shares, values)

    @cached_property
    def figures(self) -> StateFigures:
        by_figure = zip(*(stage.figures for stage in self.stages.values()), strict=True)
        return StateFigures(*map(self._mean, by_figure))

    @property
    def worst_loadings(self) -> WorstLoadings:
        """Devices are rated by these, so the years before the first is built do not count."""
        states = np.flatnonzero(self.problem.table.year >= min(self.build_years))
        return WorstLoadings.of_all([worst_loadings(*part) for part in self.parts(states if len(states) else None)])


class _StagedInvestment(Investment):
    """Its yearly costs and its fuel are level amounts over the whole horizon."""

    def __init__(self, cost_model: CostModel, plan: Sites, currents: Array, build_years: Sequence[int]) -> None:
        super().__init__(cost_model, plan, currents)
        assert self.economics is not None
        self._financing = self.economics
        self._build_years = build_years
        self._shares = np.array([share_from(year, self.economics) for year in build_years])
        self.running_price = self.running_price * self._shares[self.owner]

    def _costs_at(self, device: int, rating: float) -> DeviceCosts:
        costs = self._financing._built_in(self._build_years[device], super()._costs_at(device, rating))
        return costs.for_a_share(self._shares[device])


class StagedSizer(Sizer):
    """A `Sizer` for plans whose candidates have these `build_years`."""

    def __init__(self, at_once: Sizer, build_years: Mapping[int, int]) -> None:
        super().__init__(at_once.states, at_once.catalogue, at_once.economics, at_once.rounds)
        self._at_once = at_once
        self._build_years = build_years

    @property
    def _is_one_opf(self) -> bool:
        return False

    def _years_of(self, plan: Sequence[int]) -> list[int]:
        return [self._build_years[candidate] for candidate in plan]

    def investment(self, plan: Sites) -> Investment:
        return _StagedInvestment(self.cost_model, plan, self._base_currents, self._years_of(plan))

    def solve(self, investment: Investment, sizes: Array) -> StudySolution:
        return self._levelised(investment, self._solve_stages(investment, sizes))

    def _solve_again(
        self, investment: Investment, sizes: Array, last: StudySolution, unchanged: Array | None
    ) -> StudySolution:
        return self.solve(investment, sizes)

    def in_stages(self, plan: Sites, sizes: Array) -> tuple[PlanScore, StudySolution]:
        """The score at these sizes, and each state as it is in its own year."""
        investment = self.investment(plan)
        solution = self._solve_stages(investment, sizes)
        return self.scoring.score_solution(investment, sizes, self._levelised(investment, solution)), solution

    def _solve_stages(self, investment: Investment, sizes: Array) -> StudySolution:
        years = self._years_of(investment.plan)
        stages = {}
        for first in stage_years(years):
            existing = tuple(candidate for candidate in investment.plan if self._build_years[candidate] <= first)
            own_sizes = sizes[np.array(years, int)[investment.owner] <= first]
            stop_if_due()
            stages[first] = self._at_once.solve(self._at_once.investment(existing), own_sizes)
        return StagedSolution(stages, years, investment.owner) if any(years) else stages[0]

    def _levelised(self, investment: Investment, solution: StudySolution) -> StudySolution:
        assert self.economics is not None
        solution = levelised(self.states, solution, self.economics)
        investment.note_solution(solution)
        return solution
