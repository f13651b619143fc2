"""The interface of an objective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, is_dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pp_facts.elements.tables import Device
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.formulation import Formulation
from pp_facts.operation.solution import Solution
from pp_facts.released import also_named
from pp_facts.studies.problem import StudyProblem, StudySolution


class Objective(ABC):
    """Formulates the operating problem, whose cost a plan should lower. Its attributes say what else it needs.

    Attributes
    ----------
    name : what users pass as `objective`, and what plan files store. Required.
    unit : of its figure. Required.
    aim : a sentence for the report.
    sign : the figure shown is this times the cost. The OPF always minimises, so to maximise a quantity, give it a
        negative price and set this to −1.
    money : it is money per hour. Only then can it pay for a device.
    worst_case : each scenario counts by its worst outage, and not by its expectation over them.
    worst_scenario : and the scenarios count by their worst too.
    is_excess : it is the excess over limits itself, so a plan must first remove that and then be cheap.
    solved_by_opf : it is the cost that the OPF minimises, so that the OPF's multipliers are its slopes.
    needs_ratings : it says little about a net without branch ratings.
    frees_voltages : it lets the generators' and slacks' voltages move, whatever the net says.
    is_ordinary : it is cost or losses, so its first state shows how the net runs as it stands.
    counts_plants : its figure includes what new plants burn or feed in, which the OPF's cost leaves out.
    goes_by_scenario : it makes one row of each scenario, from that scenario alone. A year is then formulated in parts.
    is_scheduled : it counts from the net's schedule, which may lie outside the units' limits.
    gain_unit : a unit of gain in words and its size, for the price of a gain; by default one `unit`.
    """

    name: ClassVar[str]
    aim: ClassVar[str] = ""
    sign: ClassVar[int] = 1
    money: ClassVar[bool] = False
    worst_case: ClassVar[bool] = False
    worst_scenario: ClassVar[bool] = False
    is_excess: ClassVar[bool] = False
    solved_by_opf: ClassVar[bool] = True
    needs_ratings: ClassVar[bool] = True
    frees_voltages: ClassVar[bool] = False
    is_ordinary: ClassVar[bool] = False
    counts_plants: ClassVar[bool] = False
    goes_by_scenario: ClassVar[bool] = False
    is_scheduled: ClassVar[bool] = False
    gain_unit: ClassVar[tuple[str, float] | None] = None

    @property
    @abstractmethod
    def unit(self) -> str: ...

    @property
    def operating_unit(self) -> str:
        """That of a study without a plan, which has no investment to divide by."""
        return self.unit

    @property
    def money_weight(self) -> float:
        """What one more of money per hour, such as the charge for a device, adds to its cost."""
        return 1.0 if self.money else 0.0

    @property
    def violation_weight(self) -> float:
        """What one of money weighs in its unit, for the default price of a broken limit. A MW counts as 50 per hour.

        A margin would gladly break a limit for more of itself, so there that price is a bar and no cost.
        """
        return 1.0 if self.money or self.worst_case else 1 / 50

    @property
    def figure_names(self) -> tuple[str, ...]:
        """What `figures` holds beside the objective."""
        return ("losses_mw",)

    @property
    def per_investment(self) -> bool:
        """Whether plans are ranked by their gain over their price."""
        return False

    @property
    def has_own_state_costs(self) -> bool:
        """Whether it needs the detail of each state, and not just the cost of its OPF."""
        return type(self).state_costs is not Objective.state_costs

    @property
    def has_own_figures(self) -> bool:
        """Whether its figure can be other than the cost with its sign."""
        return type(self).figures is not Objective.figures

    def grid_to_study(self, grid: StudyGrid) -> StudyGrid:
        """The user's, with any elements that the objective adds."""
        return grid

    @abstractmethod
    @also_named(who="injections")
    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        """`injections` has one row a scenario."""

    def state_costs(self, problem: ProblemData, solution: Solution, devices: Callable[[], tuple[Device, ...]]) -> Array:
        """What each state of a chunk contributes; by default the cost that its OPF minimised."""
        return solution.cost

    def left_out(self, solution: StudySolution) -> Array:
        """By state: the part of the OPF's cost that is not in the figure shown. A margin is shown without a penalty."""
        if self.worst_case and solution.securities:
            return np.nan_to_num(solution.figures.violations)
        return np.zeros(len(solution))

    def figures(self, problem: StudyProblem, solution: StudySolution, weights: Array, cost: float) -> dict[str, float]:
        """The "objective" in its own unit and sign, and any figures that go with it.

        `weights` are those of the states in `cost`.
        """
        return {"objective": self.sign * cost}

    def one_mw(self, problem: StudyProblem) -> float | None:
        """A gain of one MW in the objective's unit; None if it is not a power."""
        return 1.0 if self.unit == "MW" else None

    def zones(self, grid: Grid) -> pd.Series | None:
        """The areas of the study, by bus, for a net that has none."""
        return None

    def _settled(self, n_states: int, solve: Callable[["Objective"], StudySolution]) -> "Objective":
        """With any choice made that all states have in common. `solve` gives the base case under an objective."""
        return self

    def settings(self) -> dict[str, Any]:
        """Plain JSON data: the keywords that make it again."""
        given: dict[str, Any] = asdict(self) if is_dataclass(self) else {}
        return {name: value.tolist() if hasattr(value, "tolist") else value for name, value in given.items()}


@also_named(who="injections")
def each_scenario(injections: Injections) -> tuple[Array, Array]:
    """`scenario` and `draw` of a formulation with one row a scenario."""
    count = len(injections.value)
    return np.arange(count), np.zeros(count, int)


@also_named(who="injections")
def priced_by_power(injections: Injections, price: Array) -> Injections:
    """The injections with no cost but `price` on their active power: per unit, and in each one's own sign."""
    poly = np.zeros_like(injections.poly)
    poly[..., P, 1] = price
    ones = np.ones_like(injections.cost_scale)
    return replace(injections, steps={}, poly=poly, cost_scale=ones, knee=np.nan * ones, slope_below_knee=0 * ones)


def held(injections: Injections, which: Array, quantities: slice | int = slice(None)) -> Injections:
    """The injections with those marked `which` fixed at their set values."""
    low = injections.low.copy()
    high = injections.high.copy()
    low[:, which, quantities] = high[:, which, quantities] = injections.value[:, which, quantities]
    return replace(injections, low=low, high=high, tied=injections.tied & ~which)
