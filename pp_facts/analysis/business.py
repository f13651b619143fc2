"""The business case of a plan. docs/economics.md defines its figures."""

import math

import numpy as np
import pandas as pd

from pp_facts.analysis.cash_flows import CashFlows
from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.indicators import split_by_source, split_by_time
from pp_facts.investment.economics import DeviceCosts, Economics
from pp_facts.kernels.records import Array
from pp_facts.results.business_case import BusinessCase, Returns


def cash_flows_of(before: Evaluation, after: Evaluation, costs: DeviceCosts, economics: Economics) -> CashFlows:
    """`costs` are those of all devices."""
    states = before._states
    _, year = np.unique(states.table.year, return_inverse=True)
    benefit = np.bincount(year, _yearly_costs(before) - _yearly_costs(after))
    penalty: Array = np.zeros(len(benefit))
    if states.problem.rules.prices_violations:
        hourly = before._solution.figures.violations - after._solution.figures.violations
        penalty = np.bincount(year, hourly * states.table.hours)
    return CashFlows.of(benefit, penalty, costs, economics)


def returns_of(before: Evaluation, after: Evaluation, costs: DeviceCosts, economics: Economics) -> Returns:
    return cash_flows_of(before, after, costs, economics).returns()


def business_case(before: Evaluation, after: Evaluation, costs: DeviceCosts, economics: Economics) -> BusinessCase:
    flows = cash_flows_of(before, after, costs, economics)
    returns = flows.returns()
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
        residual_value=flows.residual_value,
        cash_flows=flows.table(),
    )


def _yearly_costs(evaluation: Evaluation) -> Array:
    """By state: the cost of its hours in its year. NaN where it is infeasible."""
    hourly = evaluation._state_costs + evaluation._running_cost
    return np.where(evaluation._solution.feasible, hourly, np.nan) * evaluation._states.table.hours


def _saved(before: pd.DataFrame, after: pd.DataFrame, column: str) -> float:
    """Over all years."""
    return float(((before[column] - after[column]) * before.hours).sum(skipna=False)) if column in before else 0.0
