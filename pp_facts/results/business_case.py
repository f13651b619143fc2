"""What a plan earns."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from pp_facts.results.figures import FIGURES, shown
from pp_facts.results.tables import as_card, for_display


class Returns(NamedTuple):
    """The figures of a business case that a plan prints, and the number of `years` that were studied.

    `npv_without_penalty` is NaN unless the plan changes the penalty on broken limits.
    """

    npv: float
    payback_years: float
    benefit_cost_ratio: float
    years: int
    npv_without_penalty: float = math.nan


@dataclass(frozen=True, repr=False)
class BusinessCase:
    """Money per year, unless it is the `investment` or the `npv`.

    `cost_without` and `cost_with` are the expected operating costs, averaged over the years studied.
    `net_benefit` is their difference less the `yearly_charge` for the investment, the `upkeep` and the
    `device_losses`. `npv`, `payback_years` and `benefit_cost_ratio` run over the devices' life, in which years between
    those studied are interpolated and later ones repeat the last; benefits come at the end of each year. In a staged
    plan a device's yearly costs count from its build year, and payback from the first. Payback is not discounted.
    With all prices times the `break_even_price_factor`, the NPV is zero.

    Of the `benefit`, `benefit_from_violations` rests on the violation price and `benefit_from_shedding` on the price
    of shedding. Nobody pays those, so the case is as good as they are. `npv_without_penalty` leaves the first out.
    `by_source` splits the whole benefit. So do
    `by_month` and `by_hour` of the day, which are empty unless the scenarios have times.

    `cash_flows` has a row for each year from 0 on, and its `present_value` adds up to the NPV. A device that
    outlasts those years leaves a `residual_value` in the last. `currency` is that of the `Economics`.
    """

    investment: float
    yearly_charge: float
    cost_without: float
    cost_with: float
    benefit: float
    net_benefit: float
    npv: float
    payback_years: float
    benefit_cost_ratio: float
    by_year: pd.DataFrame
    by_state: pd.DataFrame
    benefit_from_violations: float = 0.0
    benefit_from_shedding: float = 0.0
    npv_without_penalty: float = math.nan
    upkeep: float = 0.0
    device_losses: float = 0.0
    break_even_price_factor: float = math.nan
    by_source: pd.Series = field(default_factory=pd.Series)
    by_month: pd.Series = field(default_factory=pd.Series)
    by_hour: pd.Series = field(default_factory=pd.Series)
    residual_value: float = 0.0
    cash_flows: pd.DataFrame = field(default_factory=pd.DataFrame)
    currency: str = ""

    def __post_init__(self) -> None:
        money = self.currency or "money"
        without_times = "The scenarios have no times."
        vars(self).update(
            by_year=for_display(self.by_year, f"In {money} a year."),
            by_state=for_display(self.by_state, f"In {money}, for the state's hours in its year."),
            by_source=for_display(self.by_source, f"In {money} a year."),
            by_month=for_display(self.by_month, f"In {money} a year.", without_times),
            by_hour=for_display(self.by_hour, f"In {money} a year.", without_times),
            cash_flows=for_display(self.cash_flows, f"In {money}."),
        )

    @property
    def _has_penalty(self) -> bool:
        return abs(self.npv - self.npv_without_penalty) > 0

    def summary(self) -> pd.Series:
        """The single figures."""
        figures = pd.Series({name: value for name, value in vars(self).items() if isinstance(value, float)})
        applies = {"residual_value": self.residual_value, "npv_without_penalty": self._has_penalty}
        names = [name for name in figures.index if name not in applies]
        before_npv = names.index("npv")
        names[before_npv:before_npv] = [name for name in applies if applies[name]]
        return for_display(figures[names])

    @property
    def _in_words(self) -> pd.DataFrame:
        """By attribute."""
        figures = self.summary()
        names = [name for name in FIGURES if name in figures]
        return pd.DataFrame(
            {
                "figure": [FIGURES[name].name for name in names],
                "value": [shown(name, figures[name], self.currency) for name in names],
            },
            names,
        )

    def __repr__(self) -> str:
        return self._in_words.to_string(header=False)

    def _repr_html_(self) -> str:
        return as_card("Business case", for_display(self._in_words))
