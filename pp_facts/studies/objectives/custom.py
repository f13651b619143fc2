"""A user's own objective."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device
from pp_facts.errors import InputError, code_name
from pp_facts.grid.injections import Injections
from pp_facts.grid.powerflow.operating_point import OperatingPoint
from pp_facts.grid.powerflow.replay import replay
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.formulation import Formulation
from pp_facts.operation.solution import Solution
from pp_facts.studies.objectives.base import Objective
from pp_facts.studies.objectives.operation import Cost, Losses


class SolvedState:
    """What a user's objective receives: it reads like the solved net.

    `vm_pu` and `va_degree` (Series by bus) and `cost` (of the OPF's own objective) are at hand at once.
    Any other attribute, such as `res_line`, runs pandapower's power flow first, which takes far longer.
    """

    def __init__(self, point: OperatingPoint, cost: float) -> None:
        self._point = point
        self.cost = cost

    @property
    def vm_pu(self) -> pd.Series:
        return pd.Series(self._point.at_buses(self._point.vm), self._point.grid.net.bus.index)

    @property
    def va_degree(self) -> pd.Series:
        return pd.Series(np.degrees(self._point.at_buses(self._point.va)), self._point.grid.net.bus.index)

    @cached_property
    def net(self) -> pandapowerNet:
        return replay(self._point, checked=False).net

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "net":
            raise AttributeError(name)
        return getattr(self.net, name)

    def __getitem__(self, name: str) -> Any:
        return self.net[name]


@dataclass(frozen=True)
class Custom(Objective):
    """Minimises `function` of each solved state. An OPF dispatches for cost, or for losses without costs."""

    function: Callable[[SolvedState], float]
    name = "custom"
    aim = "The aim is the lowest value of a function that the study's author wrote."
    solved_by_opf = False

    @property
    def unit(self) -> str:
        return ""

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        return (Cost() if injections.has_costs else Losses()).formulate(grid, injections)

    def state_costs(self, problem: ProblemData, solution: Solution, devices: Callable[[], tuple[Device, ...]]) -> Array:
        costs = np.full(len(solution), np.inf)
        for k in np.flatnonzero(~solution.failed).tolist():
            value = self.function(SolvedState(solution.point(k, devices()), float(solution.cost[k])))
            if not isinstance(value, Real) or np.isnan(float(value)):
                raise InputError(f"Your objective must return a number, but returned {value!r}.")
            costs[k] = value
        return costs

    def settings(self) -> dict[str, Any]:
        return {"function": code_name(self.function)}
