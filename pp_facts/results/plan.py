"""The figures of a plan."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from pp_facts.errors import qualified
from pp_facts.results.business_case import Returns
from pp_facts.results.tables import as_card, for_display, readable, unit_in_words
from pp_facts.results.verification import Verification


class EquipmentGains(NamedTuple):
    """In the objective's unit: the gain of the existing equipment alone (`free`), and the plan's beside it.

    A gain is NaN where either of its sides is infeasible. The equipment `mends` a study that is infeasible without
    devices. `names` are its chief moves, in words. `states` is the size of the sample, or 0 if all were solved.
    """

    free: float
    residual: float
    mends: bool = False
    names: str = ""
    states: int = 0


class OptimalityGap(NamedTuple):
    """No plan gains more than `at_most` beyond this one. It is NaN where there is no bound, and `why_none` says why."""

    at_most: float
    why_none: str = ""


@dataclass(frozen=True)
class PlanDetails:
    """What a plan needs to print itself, beside its public figures.

    Attributes
    ----------
    sign, money : as in its `Objective`.
    gain_unit : a unit of gain in words, and its size. None unless a price for each makes sense.
    running_cost : what new plants burn, per hour.
    untried : the usual rivals that were no candidates, in words.
    returns, equipment, optimality_gap : None where the search had no time for them, or an older file lacks them.
    first_year : the calendar year of year 0, or 0 if the scenarios have none.
    """

    sign: int
    money: bool
    currency: str
    gain_unit: tuple[str, float] | None
    running_cost: float
    caveats: list[str]
    untried: list[str]
    returns: Returns | None
    equipment: EquipmentGains | None
    optimality_gap: OptimalityGap | None
    first_year: int = 0


@dataclass(frozen=True, repr=False, eq=False)
class PlanResult:
    """The figures of a plan that are fixed when it is made. `pp_facts.Plan` explains each."""

    devices: pd.DataFrame
    objective_name: str
    unit: str
    objective: float
    base_objective: float
    feasible: bool
    verification: Verification
    standing: str
    standing_detail: str
    reason: str
    notes: list[str]
    method: str
    evaluations: int
    seconds: float
    history: pd.DataFrame
    runners_up: pd.DataFrame
    search_objective: float
    versions: dict[str, str]
    _details: PlanDetails

    def __post_init__(self) -> None:
        in_its_unit = f"The objective is in {unit_in_words(self.unit, self._details.currency)}."
        vars(self).update(
            devices=for_display(self.devices, "Settings are those of the first state.", "The plan has no devices."),
            history=for_display(self.history, in_its_unit),
            runners_up=for_display(self.runners_up, in_its_unit, "No other feasible plan was scored."),
        )

    @property
    def investment(self) -> float:
        """The price of all devices."""
        return float(self.devices.investment.sum())

    @property
    def gain(self) -> float:
        """How much better the objective is with the plan, net of its price where the objective is money."""
        return self._details.sign * (self.base_objective - self.objective) + 0.0  # no −0


@dataclass(frozen=True, repr=False)
class Score:
    """One given plan at its best sizes. `objective`, `gain` and `investment` mean what they do in a `Plan`.

    It is `feasible` if every state is inside all limits and the price inside the budget. Otherwise the objective and
    the gain are NaN, and so is the gain where the net is infeasible without the plan, or units without limits run
    away in it. `ratings_mvar` are in the order in which the devices were given. `unit` is that of the
    objective and the gain.
    """

    objective: float
    gain: float
    investment: float
    feasible: bool
    ratings_mvar: tuple[float, ...]
    unit: str = field(default="", compare=False)

    def __repr__(self) -> str:
        ratings = f"ratings {', '.join(map(readable, self.ratings_mvar)) or 'none'} Mvar" * bool(self.ratings_mvar)
        price = qualified(f"investment {readable(self.investment)}", ratings)
        if not self.feasible:
            return f"Infeasible; {price}"
        figures = (f"{readable(value)} {self.unit}".rstrip() for value in (self.objective, self.gain))
        return "objective {}, gain {}; ".format(*figures) + price

    def _repr_html_(self) -> str:
        return as_card(repr(self))


def relative_gap(gain: float, bound: float) -> float:
    """The share of the best gain that a plan could be missing."""
    if bound == gain:
        return 0.0
    # Over several years a plan is chosen by its NPV, and its mean gain can be negative.
    return 1 - gain / bound if gain > 0 or math.isnan(bound) else 1.0
