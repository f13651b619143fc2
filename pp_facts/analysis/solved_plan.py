"""Where every further solve of a plan starts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.years import evaluation_with, mean_costs
from pp_facts.elements.tables import Device
from pp_facts.errors import InputError, LostCode
from pp_facts.investment.economics import DeviceCosts, Economics
from pp_facts.investment.stages import levelised, solve_in_stages
from pp_facts.operation.emergency import UNSECURABLE
from pp_facts.planning.options import SearchOptions
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.plain_data import study_to_dict
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.sampling import draw_sample
from pp_facts.studies.state_set import StateSet


@dataclass(frozen=True)
class WhatIfSettings:
    # A changed study is solved for this work, which takes about a second, but for so many scenarios at least.
    sample_work: float = 6e4
    least_scenarios: int = 16


SETTINGS = WhatIfSettings()


class Asked(NamedTuple):
    """The arguments of `allocate` that a plan's study does not keep. It has a table in place of "unsecurable"."""

    waives_unsecurable: bool = False
    n_jobs: int | None = None
    progress: bool | None = None


@dataclass(frozen=True, eq=False)
class SolvedPlan:
    """The `study` and the `search` that made a plan, and what it builds.

    `devices` have their ranges, and their settings in the first state that has them. `table` is the plan's own, with
    their prices and any build years. A plan from a file has no `solved` evaluation, and solves its study again when
    first asked.
    """

    study: StudyDefinition
    search: SearchOptions
    devices: tuple[Device, ...]
    table: pd.DataFrame
    asked: Asked
    solved: Evaluation | None = None

    def working(self) -> Any:
        """The block in which it is solved further."""
        return self.study._working(self.asked.n_jobs, progress=self.asked.progress)

    @property
    def unsettled(self) -> dict[str, Any]:
        """The arguments that make a changed study find its own unsecurable limits, where the plan's did."""
        outages = self.study.contingencies
        return (
            {"contingencies": replace(outages, waive=UNSECURABLE)} if outages and self.asked.waives_unsecurable else {}
        )

    def study_with(self, **changes: Any) -> StudyDefinition:
        return self.study._derived(**self.unsettled | changes)

    @property
    def can_be_studied(self) -> bool:
        """Not once a file has lost an objective that was the user's own code."""
        return not isinstance(self.study.objective, LostCode)

    @cached_property
    def request(self) -> dict[str, Any]:
        """The arguments of `allocate`, as plain data."""
        return study_to_dict(self.study) | self.search.to_dict()

    @property
    def states(self) -> StateSet:
        return self.after._states

    @cached_property
    def before(self) -> Evaluation:
        return Evaluation(self.states, self.states.base)

    @cached_property
    def after(self) -> Evaluation:
        if self.solved is not None:
            return self.solved
        with self.working():
            return self.evaluated_in(self.search.states_of(self.study))

    @property
    def build_years(self) -> tuple[int, ...]:
        return tuple(self.table.build_year.tolist()) if self.search.staged else (0,) * len(self.devices)

    def evaluated_in(self, states: StateSet) -> Evaluation:
        """The plan's devices, at their sizes and from their years on."""
        return self.evaluated_with(states, self.devices, self.build_years)

    def evaluated_with(
        self, states: StateSet, devices: tuple[Device, ...], build_years: tuple[int, ...] = ()
    ) -> Evaluation:
        """Other devices in their place."""
        return evaluation_with(states, solve_in_stages(states, devices, build_years), devices, self.search.economics)

    def levelised(self, evaluation: Evaluation) -> StudySolution:
        """Its states as they count in the NPV."""
        return levelised(evaluation._states, evaluation._solution, self.search.financing)

    def before_and_after_in(self, study: StudyDefinition) -> tuple[Evaluation, Evaluation]:
        states = self.search.by_default_method().states_of(study)
        return Evaluation(states, states.base), self.evaluated_in(states)

    @cached_property
    def on_all_hours(self) -> tuple[Evaluation, Evaluation]:
        if (full := self.study.scenarios.full) is None:
            raise InputError(
                "The plan's scenarios were not reduced, so it has been scored on all of them. See Scenarios.reduce."
            )
        return self.before_and_after_in(self.study_with(scenarios=full))

    def device_costs(self, economics: Economics | None = None) -> list[DeviceCosts]:
        """Of each if built at once, at the prices that were paid, with the plan's financing or other `economics`."""
        if self.search.economics is None:
            return [DeviceCosts()] * len(self.table)
        terms = economics or self.search.economics
        rows = self.table.to_dict("records")
        return [terms._costs(row["kind"], row["investment"], terms._priced_rating(row["kind"], row)) for row in rows]

    @property
    def costs(self) -> DeviceCosts:
        return mean_costs(self.device_costs(), self.after, self.search.financing)

    def sample(self) -> tuple[StateSet, float]:
        """States on which a changed study or plan can be judged quickly, and a factor for what is saved there.

        With that factor, the plan's own saving is what it is on all states.
        """
        states = self.states
        count = max(int(SETTINGS.sample_work * len(states) / states.problem.work), SETTINGS.least_scenarios)
        if len(states) <= count or len(self.study.scenarios) <= SETTINGS.least_scenarios:
            return states, 1.0
        saved = states.base.cost - self.levelised(self.after).cost
        sample = draw_sample(states, count, saved, by_weight=0.5)
        in_sample = sample.weight @ saved[sample.positions]
        if states.schedules_storage:  # a state's own saving holds energy that has only moved in time
            in_sample = sample.total(sample.base.cost - self.levelised(self.evaluated_in(sample)).cost)
        return sample, states.weight @ saved / in_sample if in_sample else 1.0
