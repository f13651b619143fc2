"""The business case of a plan."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_facts.investment.economics import Economics, years_of_life


@dataclass(frozen=True, repr=False)
class BusinessCase:
    """Money per year, unless it is the `investment` or the `npv`.

    `cost_without` and `cost_with` are the expected operating costs, averaged over the years studied.
    `net_benefit` is their difference less the `yearly_charge` for the investment. `npv`, `payback_years`
    and `benefit_cost_ratio` run over the devices' life, in which years past those studied repeat the last;
    benefits come at the end of each year. Payback is not discounted.

    Of the `benefit`, `benefit_from_violations` rests on the violation price and `benefit_from_shedding` on the price
    of shedding. Nobody pays those, so the case is as good as they are.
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

    def summary(self) -> pd.Series:
        """The single figures."""
        return pd.Series({name: value for name, value in vars(self).items() if isinstance(value, float)})

    def __repr__(self) -> str:
        return self.summary().to_string(float_format=lambda value: f"{value:,.2f}")


def business_case(
    before: pd.DataFrame, after: pd.DataFrame, sign: int, investment: float, running: float, economics: Economics
) -> BusinessCase:
    """From the `states` tables without and with the plan. `running` is the plants' cost per hour."""
    by_state = before[["year", "hours"]].assign(
        cost_without=sign * before.value * before.hours, cost_with=(sign * after.value + running) * after.hours
    )
    by_state["benefit"] = by_state.cost_without - by_state.cost_with
    by_year = by_state.drop(columns="hours").groupby("year").agg(lambda column: column.sum(skipna=False))
    charge = investment * economics.recovery_factor
    by_year["net_benefit"] = by_year.benefit - charge

    standing_for, lived, discount = years_of_life(economics, len(by_year))
    benefits = by_year.benefit.to_numpy()[standing_for]
    present = float((benefits * lived) @ discount)
    means = by_year.mean(skipna=False)
    return BusinessCase(
        investment=float(investment),
        yearly_charge=float(charge),
        cost_without=float(means.cost_without),
        cost_with=float(means.cost_with),
        benefit=float(means.benefit),
        net_benefit=float(means.net_benefit),
        npv=present - investment,
        payback_years=_payback_years(investment, benefits, lived),
        benefit_cost_ratio=present / investment if investment > 0 else math.nan,
        by_year=by_year,
        by_state=by_state,
        benefit_from_violations=_saved(before, after, "violation_cost") / len(by_year),
        benefit_from_shedding=_saved(before, after, "shedding_cost") / len(by_year),
    )


def _saved(before: pd.DataFrame, after: pd.DataFrame, column: str) -> float:
    """Over all years."""
    return float(((before[column] - after[column]) * before.hours).sum(skipna=False)) if column in before else 0.0


def _payback_years(investment: float, benefits: np.ndarray, lived: np.ndarray) -> float:
    earned = np.cumsum(benefits * lived)
    if investment > 0 and (earned >= investment).any():
        year = int((earned >= investment).argmax())
        return float(year + lived[year] - (earned[year] - investment) / benefits[year])
    if np.isnan(earned[-1]):
        return math.nan
    return math.inf if investment > 0 else 0.0
