"""From the scenarios of a study to the formulation of any of its rows, so that a year need not be in memory at once."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_facts.errors import InputError, listed
from pp_facts.grid.commitment import RELAXED, with_relaxed_commitment
from pp_facts.grid.injections import Injections
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation
from pp_facts.operation.planned_outages import cut_off_demand, during, planned_outages
from pp_facts.studies.objectives import Objective
from pp_facts.studies.objectives.sides import buses_of
from pp_facts.studies.scenarios import Scenarios
from pp_facts.studies.scenarios.features import scenario_features
from pp_facts.studies.scenarios.resolve import Resolver, in_service_by_element
from pp_facts.studies.storage.schedule import Schedule

_ROWS_OF_A_TEMPLATE = 64


class ScenarioFormulator:
    """`scenario` and `draw` are by row. An objective that does not go scenario by scenario is formulated whole.

    `planned` has each scenario's planned outage. Only a study that `may_shed` lets one cut off demand.
    """

    def __init__(
        self, grid: StudyGrid, objective: Objective, scenarios: Scenarios, commitment: str, may_shed: bool = False
    ) -> None:
        self._grid = grid
        self._objective = objective
        self._commitment = commitment
        self.resolver = Resolver(scenarios._table, grid.net)
        self.planned = planned_outages(grid, in_service_by_element(scenarios._table, grid.net), self._as_given)
        if not may_shed:
            self._refuse_cut_off_demand(scenarios.names)
        self.scenario = np.arange(len(scenarios))
        self.draw = np.zeros(len(self.scenario), int)
        self.schedule: Schedule | None = None
        self._bare = self
        self._whole: Formulation | None = None
        if not objective.goes_by_scenario or len(self.scenario) <= _ROWS_OF_A_TEMPLATE:
            self._whole = self._of_scenarios(self.scenario)
            self.scenario = self._whole.scenario
            self.draw = self._whole.draw

    def _as_given(self, scenarios: Array) -> Injections:
        injections = self._grid.injections(self.resolver.values(scenarios), len(scenarios))
        if self._commitment == RELAXED:
            injections = with_relaxed_commitment(injections, self._grid.net)
        return injections

    def _in_service(self, scenarios: Array) -> Injections:
        injections = self._as_given(scenarios)
        return injections if self.planned is None else during(self.planned[scenarios], injections)

    def _of_scenarios(self, scenarios: Array) -> Formulation:
        return self._objective.formulate(self._grid, self._in_service(scenarios))

    def _refuse_cut_off_demand(self, names: list[str]) -> None:
        if self.planned is None:
            return
        with_dark_nodes = np.flatnonzero([not planned.energised.all() for planned in self.planned])
        for first in range(0, len(with_dark_nodes), _ROWS_OF_A_TEMPLATE):
            scenarios = with_dark_nodes[first : first + _ROWS_OF_A_TEMPLATE]
            injections = self._in_service(scenarios)
            if (cut_off := cut_off_demand(injections)).any():
                states = listed(repr(names[scenario]) for scenario in scenarios[cut_off.any(axis=1)])
                buses = listed(np.unique(buses_of(self._grid, injections)[cut_off.any(axis=0)]))
                raise InputError(
                    f"In the state {states}, what is out of service leaves the demand at bus {buses} without supply. "
                    "Take that demand out of service there too, or pass a shedding_price with an objective in money."
                )

    @property
    def with_each_planned_outage(self) -> Injections:
        """Those of the `template`, or else a row for each planned outage."""
        if self.planned is None:
            return self.template.injections
        _, rows = np.unique([planned.number for planned in self.planned[self.scenario]], return_index=True)
        return self.of_rows(np.sort(rows)).injections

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
