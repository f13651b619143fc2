"""The interface of an objective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from ...grid.arrays import Grid
from ...grid.participants import P, Participants
from ...grid.study_grid import StudyGrid
from ...kernels.records import Array
from ..problem import Formulation, Problem, Solution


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
    def formulate(self, grid: StudyGrid, who: Participants) -> Formulation:
        """`who` has one state a scenario."""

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


def each_scenario(who: Participants) -> tuple[Array, Array]:
    """`scenario` and `sample` of a formulation with one state a scenario."""
    return np.arange(len(who.value)), np.zeros(len(who.value), int)


def priced_by_power(who: Participants, price: Array) -> Participants:
    """The participants with no cost but `price` on their active power."""
    poly = np.zeros_like(who.poly)
    poly[..., P, 1] = price
    return replace(who, steps={}, poly=poly, cost_scale=np.ones_like(who.cost_scale))


def loss_prices(who: Participants) -> Array:
    """The prices that make the cost the losses: what is injected less what is drawn. A dcline's count too."""
    return who.sign * ~np.isin(who.table, ("dcline", "dcline_far"))


def held(who: Participants, which: Array, quantities: slice | int = slice(None)) -> Participants:
    """The participants with those marked `which` fixed at their set values."""
    low, high = who.low.copy(), who.high.copy()
    low[:, which, quantities] = high[:, which, quantities] = who.value[:, which, quantities]
    return replace(who, low=low, high=high, tied=who.tied & ~which)
