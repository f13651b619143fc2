"""The solution of a study whose new devices are built in different years."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_facts.elements.tables import Device
from pp_facts.kernels.records import Array
from pp_facts.kernels.views import join_records
from pp_facts.operation.readout.figures import Congestion, StateFigures
from pp_facts.studies.problem import SolvedChunk, StudyProblem, StudySolution
from pp_facts.studies.storage.schedule import Schedule


def stage_years(build_years: Sequence[int]) -> list[int]:
    """Those in which a stage starts. A stage lasts until more is built, and the first may have no device."""
    return sorted({0, *build_years})


class StagedSolution(StudySolution):
    """Each state as it is solved in the stage of its year.

    `stages` are by their first year, and each has all states: a year between two studied ones needs its own devices
    solved in both. `build_years` are by device, and `owner` has the device of each new control.
    """

    def __init__(self, stages: Mapping[int, StudySolution], build_years: Sequence[int], owner: Sequence[int]) -> None:
        self.stages = stages
        self.build_years = tuple(build_years)
        self.owner = owner
        last = stages[max(stages)]
        self.problem = last.problem
        self.built = last.built
        self._stage = np.searchsorted(list(stages), self.problem.table.year, "right") - 1

        self.cost = self._picked(lambda stage: stage.cost)
        self.outcome = self._picked(lambda stage: stage.outcome)
        self.new_controls = self._of_each_state([self.controls_from(year) for year in stages])
        self.securities = {
            k: stage.securities[k]
            for stage, states in self.by_stage()
            for k in states.tolist()
            if k in stage.securities
        }
        self.schedule = self._joined_schedule()

    def _joined_schedule(self) -> Schedule | None:
        """No storage carries energy into another year, so each year can have its own stage's."""
        schedules = [stage.schedule for stage in self.stages.values() if stage.schedule]
        if len(schedules) < len(self.stages):
            return None
        scenarios, first_states = np.unique(self.problem.table.scenario, return_index=True)
        own = self._stage[first_states], scenarios
        taken_mw = np.array([schedule.taken_mw for schedule in schedules])[own]
        energy_mwh = np.array([schedule.energy_mwh for schedule in schedules])[own]
        return replace(schedules[-1], taken_mw=taken_mw, energy_mwh=energy_mwh)

    def _of_each_state(self, by_stage: Sequence[Array]) -> Array:
        return np.stack(by_stage, dtype=np.result_type(*by_stage))[self._stage, np.arange(len(self._stage))]

    def _picked(self, figure: Callable[[StudySolution], Array]) -> Array:
        return self._of_each_state([figure(stage) for stage in self.stages.values()])

    def controls_from(self, year: int) -> Array:
        """All new controls in the stage that starts then. Those of later devices are at rest, and carry nothing."""
        controls = self.stages[max(self.stages)].new_controls.copy()
        for name in ("u", "gradient", "current"):
            controls[name] = 0.0
        exists = np.array([self.build_years[device] <= year for device in self.owner], bool)
        if exists.any():
            controls[..., exists] = self.stages[year].new_controls
        return controls

    def by_stage(self) -> Iterator[tuple[StudySolution, Array]]:
        for number, stage in enumerate(self.stages.values()):
            if len(states := np.flatnonzero(self._stage == number)):
                yield stage, states

    def devices_in(self, k: int, devices: tuple[Device, ...]) -> tuple[Device, ...]:
        year = self.problem.table.year[k]
        return tuple(device for device, built in zip(devices, self.build_years, strict=True) if built <= year)

    @cached_property
    def figures(self) -> StateFigures:
        by_figure = zip(*(stage.figures for stage in self.stages.values()), strict=True)
        return StateFigures(*map(self._of_each_state, by_figure))

    @cached_property
    def congestion(self) -> Congestion:
        by_figure = zip(*(stage.congestion for stage in self.stages.values()), strict=True)
        return Congestion(*map(self._of_each_state, by_figure))

    @property
    def highest_currents(self) -> Array:
        """A stage counts with the states of other years too, so this may overstate them."""
        return np.max([stage.highest_currents for stage in self.stages.values()], axis=0)

    @property
    def rents(self) -> Array:
        by_stage = ((stage.rents, states) for stage, states in self.by_stage())
        return join_records([rents[np.isin(rents["state"], states)] for rents, states in by_stage])

    def parts(self, states: Array | None = None) -> Iterator[SolvedChunk]:
        for stage, own in self.by_stage():
            yield from stage.parts(own if states is None else np.intersect1d(own, states))

    def take(self, problem: StudyProblem, kept: Array) -> StudySolution:
        stages = {year: stage.take(problem, kept) for year, stage in self.stages.items()}
        return StagedSolution(stages, self.build_years, self.owner)
