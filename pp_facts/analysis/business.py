"""The business case of a plan. docs/economics.md defines its figures."""

import math

import numpy as np
import pandas as pd

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.indicators import split_by_source, split_by_time
from pp_facts.investment.economics import DeviceCosts, Economics, years_of_life
from pp_facts.kernels.records import Array
from pp_facts.results.business_case import BusinessCase, Returns

# A penalty below this share of the benefit is what the solver has left undone.
_TRACE = 1e-3


def returns_of(before: Evaluation, after: Evaluation, costs: DeviceCosts, economics: Economics) -> Returns:
    """`costs` are those of all devices. It makes no table, so every plan can afford it."""
    _, year = np.unique(before._states.table.year, return_inverse=True)
    by_year = np.bincount(year, _yearly_costs(before) - _yearly_costs(after))
    standing_for, lived, discount = years_of_life(economics, len(by_year))
    benefits = by_year[standing_for]
    present = float((benefits * lived) @ discount)
    penalty = (
        (before._solution.figures.violations - after._solution.figures.violations)
        if before._states.problem.rules.prices_violations
        else 0.0
    )
    of_penalty = float((np.bincount(year, penalty * before._states.table.hours)[standing_for] * lived) @ discount)
    has_penalty = abs(of_penalty) > _TRACE * abs(present)
    return Returns(
        npv=present - costs.present,
        payback_years=_payback_years(costs.investment, benefits - costs.upkeep - costs.losses, lived),
        benefit_cost_ratio=present / costs.present if costs.present > 0 else math.nan,
        years=len(by_year),
        npv_without_penalty=present - of_penalty - costs.present if has_penalty else math.nan,
    )


def business_case(before: Evaluation, after: Evaluation, costs: DeviceCosts, economics: Economics) -> BusinessCase:
    returns = returns_of(before, after, costs, economics)
    by_state = before.states[["year", "hours"]].assign(
        cost_without=_yearly_costs(before), cost_with=_yearly_costs(after)
    )
    by_state["benefit"] = by_state.cost_without - by_state.cost_with
    by_year = by_state.drop(columns="hours").groupby("year").agg(lambda column: column.sum(skipna=False))
    by_year["net_benefit"] = by_year.benefit - costs.charge - costs.upkeep - costs.losses
    means = by_year.mean(skipna=False)
    by_month, by_hour = split_by_time(by_state.benefit / returns.years, before.states.scenario)

    # A price factor scales the plants' fuel with the devices' prices.
    fuel_a_year = after._running_cost * by_state.hours.sum() / returns.years
    priced = costs.present + fuel_a_year * economics._present_years
    return BusinessCase(
        investment=float(costs.investment),
        yearly_charge=float(costs.charge),
        cost_without=float(means.cost_without),
        cost_with=float(means.cost_with),
        benefit=float(means.benefit),
        net_benefit=float(means.net_benefit),
        npv=returns.npv,
        payback_years=returns.payback_years,
        benefit_cost_ratio=returns.benefit_cost_ratio,
        by_year=by_year,
        by_state=by_state,
        benefit_from_violations=_saved(before.states, after.states, "violation_cost") / returns.years,
        benefit_from_shedding=_saved(before.states, after.states, "shedding_cost") / returns.years,
        npv_without_penalty=returns.npv if math.isnan(returns.npv_without_penalty) else returns.npv_without_penalty,
        upkeep=float(costs.upkeep),
        device_losses=float(costs.losses),
        break_even_price_factor=float(1 + returns.npv / priced) if costs.present > 0 else math.nan,
        by_source=split_by_source(before, after),
        by_month=by_month,
        by_hour=by_hour,
    )


def _yearly_costs(evaluation: Evaluation) -> Array:
    """By state: the cost of its hours in its year. NaN where it is infeasible."""
    hourly = evaluation._state_costs + evaluation._running_cost
    return np.where(evaluation._solution.feasible, hourly, np.nan) * evaluation._states.table.hours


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
