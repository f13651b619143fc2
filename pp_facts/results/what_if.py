"""What a plan's devices, at their sizes, are worth when the study changes."""

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device, check_same_site
from pp_facts.errors import InputError
from pp_facts.investment.cost_model import plants_cost
from pp_facts.investment.economics import DeviceCosts, Economics
from pp_facts.investment.investment import solve_with
from pp_facts.investment.screening import systematic_sample
from pp_facts.kernels.records import Array
from pp_facts.planning.request import discounted_study
from pp_facts.results.business import business_case
from pp_facts.results.evaluation import Evaluation
from pp_facts.studies.chunks import StudySolution
from pp_facts.studies.objectives import Redispatch
from pp_facts.studies.options import StudyOptions
from pp_facts.studies.scenarios import Scenarios
from pp_facts.studies.study import Study
from pp_facts.studies.workers import Workers
from pp_facts.units import HOURS_A_YEAR

# A sample of the scenarios has this work in nodes of OPFs, but at least so many of them.
_SAMPLE_WORK = 6e4
_LEAST_SCENARIOS = 16
# How far each assumption is moved to either side: as a share of itself, or for the interest by so many points.
_CHANGES = {"prices": 0.3, "interest": 0.02, "load": 0.05, "fuel": 0.25}


class Sample:
    """The scenarios, or some that stand for all, as one year in which each weighs by its present value.

    A benefit there is scaled so that the plan's own is what it is on all of them.
    """

    def __init__(self, before: Evaluation, after: Evaluation) -> None:
        self._study = study = before._study
        scenario = study.table.scenario
        weight = np.bincount(scenario, study.weight)
        saved = np.bincount(scenario, study.weight * (before._solution.cost - after._solution.cost))
        saved_an_hour = saved / np.maximum(weight, 1e-300)
        count = max(int(_SAMPLE_WORK * len(weight) / (study.work * study.problem.relative_cost)), _LEAST_SCENARIOS)
        self.is_whole = len(weight) <= count
        if not self.is_whole:
            chance = (weight / weight.sum() + np.abs(saved) / np.abs(saved).sum()) / 2
            weight = systematic_sample(weight, chance, np.argsort(saved_an_hour, kind="stable"), count)
        kept = np.flatnonzero(weight)
        shares = weight[kept] / weight.sum()
        self._scale = 1.0 if self.is_whole else saved.sum() / (shares @ saved_an_hour[kept])
        table = study.options.scenarios.subset(kept.tolist())._table
        self.scenarios = Scenarios._of(table._replace(hours=shares * HOURS_A_YEAR, years=np.zeros(len(kept), int)))

    def study(self, **changes: Any) -> Study:
        options = replace(self._study.options, **{"scenarios": self.scenarios, **changes})
        return Study(self._study.grid, options, self._study.problem.workers)

    def benefit(self, study: Study, without: StudySolution, with_more: StudySolution) -> float:
        """As a level amount per hour; NaN if either is infeasible."""
        if not (without.feasible.all() and with_more.feasible.all()):
            return math.nan
        return self._scale * float(study.time_shares @ (without.cost - with_more.cost))

    def scaled(self, factors: Mapping[str, float]) -> Scenarios:
        """With these columns of factors multiplied, or added."""
        table = self.scenarios._table
        ones = np.ones(len(table.names))
        columns = {header: table.columns.get(header, ones) * factor for header, factor in factors.items()}
        return Scenarios._of(table._replace(columns=table.columns | columns))


def device_costs(devices: pd.DataFrame, economics: Economics | None) -> list[DeviceCosts]:
    """From a plan's table."""
    if economics is None:
        return [DeviceCosts()] * len(devices)
    return [economics._costs(row.kind, row.investment, row.rating_mvar) for row in devices.itertuples()]


def sensitivity_table(
    before: Evaluation, after: Evaluation, devices: pd.DataFrame, economics: Economics | None
) -> pd.DataFrame:
    terms = economics or Economics()
    running = after._extra_cost

    def npv(terms: Economics, factor: float = 1.0) -> float:
        costs = DeviceCosts.total(device_costs(devices, economics and terms))
        return business_case(before, after, costs._replace(present=factor * costs.present), factor * running, terms).npv

    sample = Sample(before, after)
    study = before._study
    as_planned = npv(terms)
    planned_benefit = float(study.weight @ (before._solution.cost - after._solution.cost))

    def npv_with(**changes: Any) -> float:
        changed = sample.study(**changes)
        with_plan = solve_with(changed, after._devices, study.problem.workers.threads)
        benefit = sample.benefit(changed, changed.base, with_plan)
        return as_planned + (benefit - planned_benefit) / (study.capital_charge or math.nan)

    factors = {name: (1 - change, 1 + change) for name, change in _CHANGES.items()}
    rates = (max(terms.interest_rate - _CHANGES["interest"], 0.0), terms.interest_rate + _CHANGES["interest"])
    rows = {
        "prices": (*factors["prices"], *(npv(terms, factor) for factor in factors["prices"])),
        "interest": (*rates, *(npv(replace(terms, interest_rate=rate)) for rate in rates)),
        "load": (*factors["load"], *(npv_with(scenarios=sample.scaled({"load_scale": f})) for f in factors["load"])),
        "fuel": (*factors["fuel"], *(npv_with(**_with_fuel_times(f, study, sample)) for f in factors["fuel"])),
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["low", "high", "npv_low", "npv_high"])
    table.attrs.update(
        npv=as_planned, currency=terms.currency, scenarios=0 if sample.is_whole else len(sample.scenarios)
    )
    return table.rename_axis("assumption")


def _with_fuel_times(factor: float, study: Study, sample: Sample) -> dict[str, Any]:
    """All units' costs, or the prices of a redispatch. Those of demand, shedding and violations stay."""
    objective = study.objective
    if isinstance(objective, Redispatch):
        return {
            "objective": replace(objective, **{name: factor * price for name, price in objective.settings().items()})
        }
    net = study.grid.net
    priced = pd.concat([net.poly_cost[["et", "element"]], net.pwl_cost[["et", "element"]]]).drop_duplicates()
    in_table = study.resolver.headers("cost_scale")
    units = [(et, int(index)) for et, index in priced.itertuples(index=False) if et in ("gen", "sgen", "ext_grid")]
    return {
        "scenarios": sample.scaled({in_table.get(unit, "{}.{}.cost_scale".format(*unit)): factor for unit in units})
    }


def futures_table(
    futures: Mapping[str, Any],
    planned: Study,
    devices: tuple[Device, ...],
    costs: DeviceCosts,
    economics: Economics | None,
) -> pd.DataFrame:
    if not isinstance(futures, Mapping) or not futures:
        raise InputError('Name each future, as in {"high demand": scenarios, "no coal": {"net": other_net}}.')
    rows = {}
    for name, future in futures.items():
        net, options = _study_of(future, planned)
        for device in devices:
            check_same_site(net, planned.grid.net, device)
        with closing(Workers(None)) as workers:
            study = discounted_study(net, options, economics, workers)
            solution = solve_with(study, devices, workers.threads)
        running = plants_cost(study, economics, devices)
        after = Evaluation(study, solution, devices, running)
        case = business_case(Evaluation(study, study.base), after, costs, running, economics or Economics())
        figures = (case.npv, case.benefit, case.net_benefit) if after.feasible else (math.nan,) * 3
        rows[name] = (*figures, after.feasible, bool(study.base.feasible.all()))
    columns = ["npv", "benefit", "net_benefit", "feasible", "feasible_without"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("future")


def _study_of(future: Any, planned: Study) -> tuple[pandapowerNet, StudyOptions]:
    """A future is a net, scenarios, or a dict of `net` and arguments of `evaluate`."""
    names = {"net", *(option.name for option in fields(StudyOptions))}
    changes = {"net" if isinstance(future, pandapowerNet) else "scenarios": future}
    if isinstance(future, Mapping) and set(future) <= names:
        changes = dict(future)
    net = changes.pop("net", planned.grid.net)
    options = StudyOptions.checked(**vars(planned.options) | changes)
    if not options.objective.money:
        raise InputError(f"A future needs an objective in money, not {options.objective.name!r}.")
    return net, options


def first_paying_year(study: Study, saved: Array, hourly_cost: float) -> float:
    """Counted from 0; NaN if there is none. `saved` is by state, per hour."""
    table = study.table
    pays = np.bincount(table.year, table.hours * np.nan_to_num(saved - hourly_cost, posinf=1e30)) > 0
    return float(pays.argmax()) if pays.any() else math.nan
