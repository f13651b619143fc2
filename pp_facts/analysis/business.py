"""The business case of a plan. `BusinessCase` defines its figures."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_facts.analysis.cash_flows import CashFlows
from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.indicators import split_by_source, split_by_time
from pp_facts.analysis.years import build_years_of, in_each_year, level_running_cost, mean_costs, stages_of
from pp_facts.investment.economics import DeviceCosts, Economics, years_of_life
from pp_facts.kernels.records import Array
from pp_facts.results.business_case import BusinessCase, Returns

# By device, each as if it were built at once. The evaluation with the plan knows when it is.
Costs = Sequence[DeviceCosts]


def cash_flows_of(before: Evaluation, after: Evaluation, costs: Costs, economics: Economics) -> CashFlows:
    states = before._states
    studied = states.study.scenarios._studied_years
    build_years = build_years_of(after)
    years, lived, discount = years_of_life(economics, max([studied[-1], *build_years]))

    def penalty_saved(stage: Evaluation) -> Array:
        return (before._solution.figures.violations - stage._solution.figures.violations) * states.table.hours

    benefit = in_each_year(after, lambda stage: yearly_costs(before) - yearly_costs(stage), years)
    penalty = in_each_year(after, penalty_saved, years) if states.problem.rules.prices_violations else 0.0
    devices = list(map(economics._built_in, build_years, costs))
    return CashFlows(devices, build_years, benefit * lived, penalty * lived, lived, discount, len(studied))


def returns_of(before: Evaluation, after: Evaluation, costs: Costs, economics: Economics) -> Returns:
    return cash_flows_of(before, after, costs, economics).returns()


def business_case(before: Evaluation, after: Evaluation, by_device: Costs, economics: Economics) -> BusinessCase:
    flows = cash_flows_of(before, after, by_device, economics)
    returns = flows.returns()
    costs = mean_costs(by_device, after, economics)
    by_state = before.states[["year", "hours"]].assign(cost_without=yearly_costs(before), cost_with=yearly_costs(after))
    by_state["benefit"] = by_state.cost_without - by_state.cost_with
    by_year = by_state.drop(columns="hours").groupby("year").agg(lambda column: column.sum(skipna=False))
    existing = DeviceCosts.total(
        own.for_a_share(by_year.index.to_numpy() >= year)
        for own, year in zip(by_device, flows.build_years, strict=True)
    )
    by_year["net_benefit"] = by_year.benefit - existing.charge - existing.upkeep - existing.losses
    means = by_year.mean(skipna=False)
    by_month, by_hour = split_by_time(by_state.benefit / returns.years, before.states.scenario)

    # A price factor scales the plants' fuel with the devices' prices.
    fuel_a_year = level_running_cost(after, economics) * by_state.hours.sum() / returns.years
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
        currency=economics.currency,
    )


def yearly_costs(evaluation: Evaluation) -> Array:
    """By state: the cost of its hours in its year. NaN where it is infeasible."""
    running_cost = np.zeros(len(evaluation._states))
    for first, stage in stages_of(evaluation).items():
        running_cost[evaluation._states.table.year >= first] = stage._running_cost
    hourly = evaluation._state_costs + running_cost
    return np.where(evaluation._solution.feasible, hourly, np.nan) * evaluation._states.table.hours


def _saved(before: pd.DataFrame, after: pd.DataFrame, column: str) -> float:
    """Over all years."""
    return float(((before[column] - after[column]) * before.hours).sum(skipna=False)) if column in before else 0.0
