"""Hosting capacity: how much load or generation can be connected at some buses."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp

from pp_facts.errors import InputError, listed
from pp_facts.grid.injections import Injections, P, Q
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation
from pp_facts.studies.objectives.base import Objective, each_scenario, held, priced_by_power
from pp_facts.studies.objectives.sides import as_buses
from pp_facts.studies.problem import StudyProblem, StudySolution

_TABLES = {"load": "load", "generation": "sgen"}


@dataclass(frozen=True)
class Hosting(Objective):
    """The most "load" or "generation" that can be connected at these `buses` together, in MW and at unity power factor.

    All other demand stays as it is, and the units are dispatched to make room. It is the least over all scenarios and
    outages. A solved net has the connections as its last loads or sgens.
    """

    buses: int | Iterable[int]
    kind: str = "load"

    name = "hosting"
    aim = "The aim is to connect the most power. Prices only bound the plan and break ties."
    sign = -1
    worst_case = True
    worst_scenario = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "buses", as_buses("hosting", self.buses))
        if self.kind not in tuple(_TABLES):
            raise InputError(f'Hosting takes "load" or "generation", not {self.kind!r}.')

    @property
    def unit(self) -> str:
        """That of the objective."""
        return "MW"

    @property
    def figure_names(self) -> tuple[str, ...]:
        return "losses_mw", "hosted_mw"

    @property
    def _buses(self) -> tuple[int, ...]:
        return self.buses  # type: ignore[return-value]  # made a tuple on creation

    def grid_to_study(self, grid: StudyGrid) -> StudyGrid:
        """With a connection at each bus."""
        supplied = grid.net.bus.index[grid.bus_node >= 0]
        if absent := [bus for bus in self._buses if bus not in supplied]:
            raise InputError(f"Hosting names the buses {listed(absent)}, which net.bus lacks or leaves without supply.")
        net = copy.deepcopy(grid.net)
        create = pp.create_loads if self.kind == "load" else pp.create_sgens
        create(net, list(self._buses), 0.0, name="hosted")
        hosting = StudyGrid(net, grid.flow_limit)
        hosting.given_sn_mva = grid.given_sn_mva
        return hosting

    def _connections(self, injections: Injections) -> Array:
        connections = np.zeros(len(injections), bool)
        connections[np.flatnonzero(injections.table == _TABLES[self.kind])[-len(self._buses) :]] = True
        return connections

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        new = self._connections(injections)
        injections = held(injections, injections.is_load)
        value = injections.value.copy()
        value[:, new] = injections.low[:, new] = injections.high[:, new, Q] = 0.0
        injections.high[:, new, P] = np.inf
        priced = priced_by_power(replace(injections, value=value), -grid.sn_mva * new)
        return Formulation(priced, *each_scenario(injections))

    def figures(self, problem: StudyProblem, solution: StudySolution, weights: Array, cost: float) -> dict[str, float]:
        new = self._connections(problem.injections)
        hosted = weights @ solution.by_state(lambda part: part.powers[..., P] @ new)
        return {"objective": 0.0 - cost, "hosted_mw": float(hosted * problem.grid.sn_mva)}
