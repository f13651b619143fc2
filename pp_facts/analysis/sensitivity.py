"""What a plan's devices, at their sizes, are worth when an assumption changes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.analysis.business import business_case, returns_of
from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.analysis.years import evaluation_with, warn_of_the_horizon
from pp_facts.elements.tables import check_same_site
from pp_facts.errors import InputError, listed
from pp_facts.grid.injections import REDISPATCH_PRICES
from pp_facts.grid.ratings import numbers
from pp_facts.investment.economics import DeviceCosts
from pp_facts.studies.definition import StudyDefinition, split_arguments
from pp_facts.studies.objectives import Redispatch
from pp_facts.studies.scenarios import Scenarios
from pp_facts.studies.state_set import StateSet

# How far each assumption is moved to either side: as a share of itself, or for the interest by so many points.
_CHANGES = {"prices": 0.3, "interest": 0.02, "load": 0.05, "fuel": 0.25}


def sensitivity_table(plan: SolvedPlan) -> pd.DataFrame:
    """Prices and interest change no solution. Load and fuel take solves, on a sample where the states are many."""
    states = plan.states
    after = plan.after
    financing = plan.search.financing
    sample, scale = plan.sample()
    as_planned = returns_of(plan.before, after, plan.device_costs(), financing).npv
    planned_saving = states.total(states.base.cost - plan.levelised(after).cost)

    def npv_at_prices(factor: float) -> float:
        costs = [DeviceCosts(*(factor * cost for cost in own)) for own in plan.device_costs()]
        prices = plan.search.economics and replace(financing, price_factor=factor * financing.price_factor)
        with_fuel = evaluation_with(states, after._solution, after._devices, prices)
        return returns_of(plan.before, with_fuel, costs, financing).npv

    def npv_at_interest(rate: float) -> float:
        terms = replace(financing, interest_rate=rate)
        return returns_of(plan.before, after, plan.device_costs(terms), terms).npv

    def npv_with(changes: Mapping[str, Any]) -> float:
        changed = sample.in_study(plan.study_with(**changes))
        with_plan = plan.levelised(plan.evaluated_in(changed))
        if not (changed.base.feasible.all() and with_plan.feasible.all()):
            return math.nan
        saving = scale * changed.total(changed.base.cost - with_plan.cost)
        return as_planned + (saving - planned_saving) / (states.capital_charge or math.nan)

    npv_at = {
        "prices": npv_at_prices,
        "interest": npv_at_interest,
        "load": lambda factor: npv_with(_scaled(plan.study, {"load_scale": factor})),
        "fuel": lambda factor: npv_with(_with_fuel_times(factor, states)),
    }
    rows = {}
    for name, change in _CHANGES.items():
        centre = financing.interest_rate if name == "interest" else 1.0
        sides = max(centre - change, 0.0), centre + change
        rows[name] = (*sides, *map(npv_at[name], sides))
    table = pd.DataFrame.from_dict(rows, "index", columns=["low", "high", "npv_low", "npv_high"])
    n_scenarios = len(np.unique(sample.table.scenario)) if sample.is_sample else 0
    table.attrs.update(npv=as_planned, currency=financing.currency, scenarios=n_scenarios)
    return table.rename_axis("assumption")


def _scaled(study: StudyDefinition, factors: Mapping[str, float]) -> dict[str, Any]:
    """Its scenarios, with these columns multiplied or added."""
    table = study.scenarios._table
    ones = np.ones(len(table.names))
    columns = {header: table.columns.get(header, ones) * factor for header, factor in factors.items()}
    return {"scenarios": Scenarios._of(table._replace(columns=table.columns | columns))}


def _with_fuel_times(factor: float, states: StateSet) -> dict[str, Any]:
    """All units' costs, or the prices of a redispatch. Those of demand, shedding and violations stay."""
    objective = states.objective
    if isinstance(objective, Redispatch):
        prices = {name: factor * price for name, price in objective.settings().items()}
        net = states.grid.net_as_given()
        for column in net.poly_cost.columns.intersection(REDISPATCH_PRICES):
            net.poly_cost[column] = factor * numbers(net.poly_cost, column)
        return {"objective": replace(objective, **prices), "net": net}
    net = states.grid.net
    priced = pd.concat([net.poly_cost[["et", "element"]], net.pwl_cost[["et", "element"]]]).drop_duplicates()
    units = [(et, int(index)) for et, index in priced.itertuples(index=False) if et in ("gen", "sgen", "ext_grid")]
    in_table = states.problem.formulator.resolver.headers("cost_scale")
    return _scaled(states.study, {in_table.get(unit, "{}.{}.cost_scale".format(*unit)): factor for unit in units})


def futures_table(plan: SolvedPlan, futures: Mapping[str, Any]) -> pd.DataFrame:
    if not isinstance(futures, Mapping) or not futures:
        raise InputError('Name each future, as in {"high demand": scenarios, "no coal": {"net": other_net}}.')
    rows = {}
    for name, future in futures.items():
        study = plan.study_with(**_changes_in(future))
        if not study.objective.money:
            raise InputError(f"A future needs an objective in money, not {study.objective.name!r}.")
        _check_same_start(plan, study.scenarios, name)
        if study.scenarios.years.max() > plan.study.scenarios.years.max():  # else the plan has said it
            warn_of_the_horizon(study, plan.search.financing)
        for device in plan.devices:
            check_same_site(study._net, plan.study._net, device)
        before, after = plan.before_and_after_in(study)
        case = business_case(before, after, plan.device_costs(), plan.search.financing)
        is_feasible = after.feasible and bool(plan.levelised(after).feasible.all())
        # Means over years that end before a device is built would say nothing of it.
        has_all_devices = study.scenarios.years.max() >= max(plan.build_years, default=0)
        means = (case.benefit, case.net_benefit) if has_all_devices else (math.nan,) * 2
        figures = (case.npv, *means) if is_feasible else (math.nan,) * 3
        rows[name] = (*figures, is_feasible, bool(before._solution.feasible.all()))
    columns = ["npv", "benefit", "net_benefit", "feasible", "feasible_without"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("future")


def _check_same_start(plan: SolvedPlan, future: Scenarios, name: str) -> None:
    """Build years count from year 0, so another one would move them."""
    own = plan.study.scenarios._table.first_year
    other = future._table.first_year
    if any(plan.build_years) and own and other and own != other:
        raise InputError(f"The future {name!r} starts in {other}, and the staged plan in {own}. Let it start in {own}.")


def _changes_in(future: Any) -> dict[str, Any]:
    """A future is a net, scenarios, or a dict of `net` and arguments of `evaluate`."""
    if isinstance(future, pandapowerNet):
        return {"net": future}
    if isinstance(future, Mapping):
        of_study, others = split_arguments(future)
        if of_study and others:
            raise InputError(f"A future takes `net` and the arguments of evaluate, not {listed(others)}.")
        if not others:
            return of_study
    return {"scenarios": future}
