"""The business case of a plan."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_facts.investment.economics import DeviceCosts, Economics, years_of_life
from pp_facts.results.evaluation import Evaluation
from pp_facts.results.indicators import split_by_source, split_by_time


@dataclass(frozen=True, repr=False)
class BusinessCase:
    """Money per year, unless it is the `investment` or the `npv`.

    `cost_without` and `cost_with` are the expected operating costs, averaged over the years studied.
    `net_benefit` is their difference less the `yearly_charge` for the investment, the `upkeep` and the
    `device_losses`. `npv`, `payback_years` and `benefit_cost_ratio` run over the devices' life, in which years past
    those studied repeat the last; benefits come at the end of each year. Payback is not discounted. With all prices
    times the `break_even_price_factor`, the NPV is zero.

    Of the `benefit`, `benefit_from_violations` rests on the violation price and `benefit_from_shedding` on the price
    of shedding. Nobody pays those, so the case is as good as they are. `by_source` splits the whole benefit. So do
    `by_month` and `by_hour` of the day, which are empty unless the scenarios have times.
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
    upkeep: float = 0.0
    device_losses: float = 0.0
    break_even_price_factor: float = math.nan
    by_source: pd.Series = field(default_factory=pd.Series)
    by_month: pd.Series = field(default_factory=pd.Series)
    by_hour: pd.Series = field(default_factory=pd.Series)

    def summary(self) -> pd.Series:
        """The single figures."""
        return pd.Series({name: value for name, value in vars(self).items() if isinstance(value, float)})

    def __repr__(self) -> str:
        return self.summary().to_string(float_format=lambda value: f"{value:,.2f}")


def business_case(
    without_plan: Evaluation, with_plan: Evaluation, costs: DeviceCosts, running: float, economics: Economics
) -> BusinessCase:
    """`costs` are those of all devices. `running` is the plants' cost per hour."""
    before = without_plan.states
    after = with_plan.states
    sign = with_plan._study.objective.sign
    by_state = before[["year", "hours"]].assign(
        cost_without=sign * before.value * before.hours, cost_with=(sign * after.value + running) * after.hours
    )
    by_state["benefit"] = by_state.cost_without - by_state.cost_with
    by_year = by_state.drop(columns="hours").groupby("year").agg(lambda column: column.sum(skipna=False))
    by_year["net_benefit"] = by_year.benefit - costs.charge - costs.upkeep - costs.losses

    standing_for, lived, discount = years_of_life(economics, len(by_year))
    benefits = by_year.benefit.to_numpy()[standing_for]
    present = float((benefits * lived) @ discount)
    present_fuel = running * by_state.hours.sum() / len(by_year) * float(lived @ discount)
    means = by_year.mean(skipna=False)
    by_month, by_hour = split_by_time(by_state.benefit / len(by_year), before.scenario)
    is_priced = costs.present > 0
    return BusinessCase(
        investment=float(costs.investment),
        yearly_charge=float(costs.charge),
        cost_without=float(means.cost_without),
        cost_with=float(means.cost_with),
        benefit=float(means.benefit),
        net_benefit=float(means.net_benefit),
        npv=present - costs.present,
        payback_years=_payback_years(costs.investment, benefits - costs.upkeep - costs.losses, lived),
        benefit_cost_ratio=present / costs.present if is_priced else math.nan,
        by_year=by_year,
        by_state=by_state,
        benefit_from_violations=_saved(before, after, "violation_cost") / len(by_year),
        benefit_from_shedding=_saved(before, after, "shedding_cost") / len(by_year),
        upkeep=float(costs.upkeep),
        device_losses=float(costs.losses),
        break_even_price_factor=float((present + present_fuel) / (costs.present + present_fuel))
        if is_priced
        else math.nan,
        by_source=split_by_source(without_plan, with_plan, running),
        by_month=by_month,
        by_hour=by_hour,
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
