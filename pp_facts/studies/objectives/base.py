"""The interface of an objective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.studies.problem import Formulation, Problem, Solution


class Objective(ABC):
    """Formulates the operating problem, whose cost a plan should lower.

    The objective is `sign` times that cost: its expectation over the states, or with `worst_case` over
    the scenarios, each at its worst outage. Only a `money` objective can pay for a device.
    """

    name: ClassVar[str]
    sign: ClassVar[int] = 1
    money: ClassVar[bool] = False
    worst_case: ClassVar[bool] = False

    @property
    @abstractmethod
    def unit(self) -> str: ...

    @property
    def figure_names(self) -> tuple[str, ...]:
        """What `figures` holds beside the objective."""
        return ("losses_mw",)

    @property
    def per_investment(self) -> bool:
        """Whether plans are ranked by their gain over their price."""
        return False

    @abstractmethod
    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        """`injections` has one state a scenario."""

    def state_costs(self, problem: Problem, solution: Solution, devices: Callable[[], tuple]) -> Array:
        """What each state contributes; by default the cost that its OPF minimised."""
        return solution.cost

    def figures(self, problem: Problem, solution: Solution, weights: Array, cost: float) -> dict[str, float]:
        """The "objective" in its own unit and sign, and any figures that go with it.

        `weights` are those of the states in `cost`.
        """
        return {"objective": self.sign * cost}

    def one_mw(self, problem: Problem) -> float | None:
        """A gain of one MW in the objective's unit; None if it is not a power."""
        return 1.0 if self.unit == "MW" else None

    def zones(self, grid: Grid) -> pd.Series | None:
        """The areas of the study, by bus, for a net that has none."""
        return None


def each_scenario(injections: Injections) -> tuple[Array, Array]:
    """`scenario` and `sample` of a formulation with one state a scenario."""
    return np.arange(len(injections.value)), np.zeros(len(injections.value), int)


def priced_by_power(injections: Injections, price: Array) -> Injections:
    """The injections with no cost but `price` on their active power."""
    poly = np.zeros_like(injections.poly)
    poly[..., P, 1] = price
    return replace(injections, steps={}, poly=poly, cost_scale=np.ones_like(injections.cost_scale))


def loss_prices(injections: Injections) -> Array:
    """The prices that make the cost the losses: what is injected less what is drawn. A dcline's count too."""
    return injections.sign * ~np.isin(injections.table, ("dcline", "dcline_far"))


def held(injections: Injections, which: Array, quantities: slice | int = slice(None)) -> Injections:
    """The injections with those marked `which` fixed at their set values."""
    low, high = injections.low.copy(), injections.high.copy()
    low[:, which, quantities] = high[:, which, quantities] = injections.value[:, which, quantities]
    return replace(injections, low=low, high=high, tied=injections.tied & ~which)
