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
from pp_facts.grid.powerflow.replay import replay
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import DEAD, Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.formulation import Formulation
from pp_facts.operation.readout.voltage_stability import VoltageStability
from pp_facts.operation.solution import Solution
from pp_facts.studies.objectives.base import Objective
from pp_facts.studies.objectives.operation import Cost, Losses


class SolvedState:
    """What a user's objective receives: it reads like the solved net.

    These are at hand at once: `vm_pu`, `va_degree`, `l_index` and `vcpi` (Series by bus), `losses_mw`, and `cost` (of
    the OPF's own objective). Any other attribute, such as `res_line`, runs pandapower's power flow first, which takes
    far longer.
    """

    def __init__(self, solution: Solution, k: int, devices: Callable[[], tuple[Device, ...]]) -> None:
        self._solution = solution
        self._k = k
        self._devices = devices
        self.cost = float(solution.cost[k])

    def _by_bus(self, by_node: Array) -> pd.Series:
        """NaN where a bus is not energised."""
        grid = self._solution.data.grid
        is_dead = self._solution.states.nodes["kind"][self._k, grid.bus_node] == DEAD
        return pd.Series(np.where(is_dead | (grid.bus_node < 0), np.nan, by_node[grid.bus_node]), grid.net.bus.index)

    @property
    def vm_pu(self) -> pd.Series:
        return self._by_bus(self._solution.vm[self._k])

    @property
    def va_degree(self) -> pd.Series:
        return self._by_bus(np.degrees(self._solution.va[self._k]))

    @property
    def losses_mw(self) -> float:
        return float(self._solution.losses[self._k]) * self._solution.data.grid.sn_mva

    @cached_property
    def _stability(self) -> VoltageStability:
        return VoltageStability(self._solution, self._k)

    @property
    def l_index(self) -> pd.Series:
        return self._by_bus(self._stability.l_index)

    @property
    def vcpi(self) -> pd.Series:
        return self._by_bus(self._stability.vcpi)

    @cached_property
    def net(self) -> pandapowerNet:
        return replay(self._solution.point(self._k, self._devices()), checked=False).net

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "net":
            raise AttributeError(name)
        return getattr(self.net, name)

    def __getitem__(self, name: str) -> Any:
        return self.net[name]


@dataclass(frozen=True)
class Custom(Objective):
    """Devices are set to lower `function` of each state. An OPF dispatches for cost, or for losses without costs."""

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
            value = self.function(SolvedState(solution, k, devices))
            if not isinstance(value, Real) or np.isnan(float(value)):
                raise InputError(f"Your objective must return a number, but returned {value!r}.")
            costs[k] = value
        return costs

    def settings(self) -> dict[str, Any]:
        return {"function": code_name(self.function)}
