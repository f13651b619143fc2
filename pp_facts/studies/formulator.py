"""From the scenarios of a study to the formulation of any of its rows, so that a year need not be in memory at once."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_facts.grid.commitment import RELAXED, with_relaxed_commitment
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation
from pp_facts.studies.objectives import Objective
from pp_facts.studies.scenarios import Scenarios
from pp_facts.studies.scenarios.features import scenario_features
from pp_facts.studies.scenarios.resolve import Resolver
from pp_facts.studies.storage.schedule import Schedule

_ROWS_OF_A_TEMPLATE = 64


class ScenarioFormulator:
    """`scenario` and `draw` are by row. An objective that does not go scenario by scenario is formulated whole."""

    def __init__(self, grid: StudyGrid, objective: Objective, scenarios: Scenarios, commitment: str) -> None:
        self._grid = grid
        self._objective = objective
        self._commitment = commitment
        self.resolver = Resolver(scenarios._table, grid.net)
        self.scenario = np.arange(len(scenarios))
        self.draw = np.zeros(len(self.scenario), int)
        self.schedule: Schedule | None = None
        self._bare = self
        self._whole: Formulation | None = None
        if not objective.goes_by_scenario or len(self.scenario) <= _ROWS_OF_A_TEMPLATE:
            self._whole = self._of_scenarios(self.scenario)
            self.scenario = self._whole.scenario
            self.draw = self._whole.draw

    def _of_scenarios(self, scenarios: Array) -> Formulation:
        injections = self._grid.injections(self.resolver.values(scenarios), len(scenarios))
        if self._commitment == RELAXED:
            injections = with_relaxed_commitment(injections, self._grid.net)
        return self._objective.formulate(self._grid, injections)

    def of_rows(self, rows: Array) -> Formulation:
        """In rising order."""
        if self._whole is None:
            formulation = replace(self._of_scenarios(rows), scenario=rows)
        else:
            formulation = self._whole if len(rows) == len(self.scenario) else self._whole.take(rows)
        return self.schedule.entered_in(formulation, self._grid.sn_mva) if self.schedule else formulation

    def with_schedule(self, schedule: Schedule) -> "ScenarioFormulator":
        """Its `template` and `features` stay those without one."""
        scheduled = copy.copy(self)
        vars(scheduled).update(schedule=schedule, template=self.template)
        return scheduled

    @cached_property
    def template(self) -> Formulation:
        """The whole formulation, or some rows that are spread over it."""
        return self._whole or self.of_rows(np.linspace(0, len(self.scenario) - 1, _ROWS_OF_A_TEMPLATE).astype(int))

    @cached_property
    def features(self) -> Array:
        return self._bare.features if self.schedule else scenario_features(self.resolver)
