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
    """What a plan earns. Money is per year, but for the `investment`, the `residual_value` and the NPVs.

    Attributes:
        investment: the price of all devices.
        cost_without: the expected operating cost without the plan, as a mean over the years studied.
        cost_with: the same with the plan.
        benefit: their difference.
        benefit_from_violations: the part of the benefit that rests on the violation price, which nobody pays.
        benefit_from_shedding: the part that rests on the shedding price, which nobody pays either.
        yearly_charge: the investment, spread over each device's life. A staged device is charged once it is built.
        upkeep: what the devices cost to maintain.
        device_losses: what their own losses cost.
        net_benefit: the benefit less those three.
        npv: the sum of the cash flows, discounted at the interest rate.
        npv_without_penalty: the same without `benefit_from_violations`.
        residual_value: what the devices' remaining life is worth in the last year. It is negative for a device that
            must be renewed before then.
        payback_years: from the first build year until the benefit, less upkeep and own losses, adds up to the
            investment. It is not discounted.
        benefit_cost_ratio: the benefit, over the investment, upkeep and own losses less the residual value. All are
            discounted.
        break_even_price_factor: the factor on all prices at which the NPV is zero.
        cash_flows: rows 0 to `lifetime_years`. Row t has what is bought at the start of year t, and the other flows of
            the year that ends then.
        by_source: the benefit from losses, curtailment, redispatch, unserved energy and violations. Energy counts at
            the loads' mean nodal price of its hour. Cheaper dispatch is the rest.
        by_year: the costs and the benefit in each year that was studied.
        by_state: the same for each state.
        by_month: the benefit by month. It needs scenarios with times, and means little on reduced ones.
        by_hour: the same by the hour of the day.
        currency: that of the `Economics`.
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
