"""What each of a plan's devices adds to the others, and what a device at every site would."""

import math

import numpy as np
import pandas as pd

from pp_facts.analysis.business import yearly_costs
from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.existing_equipment import equipment_mends
from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.analysis.years import in_each_year, share_of_hours
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.sensitivities import candidate_sensitivities
from pp_facts.investment.sizing import Sizer


def contributions_table(plan: SolvedPlan) -> pd.DataFrame:
    """A row a device. A long study of one year is judged by a sample."""
    states = plan.states
    money = states.objective.money
    has_years = money and states.table.year.any()
    scale = 1.0
    if states.problem.is_long and money and not has_years and states.base.feasible.all():
        states, scale = plan.sample()
    with_all = plan.evaluated_in(states) if states.is_sample else plan.after

    rows = []
    years = plan.build_years
    for position, costs in enumerate(plan.device_costs()):
        others = plan.devices[:position] + plan.devices[position + 1 :]
        without = plan.evaluated_with(states, others, years[:position] + years[position + 1 :])
        fuel = with_all._running_cost - without._running_cost
        gain = states.objective.sign * (without.figures["objective"] - with_all.figures["objective"])
        if states.is_sample and not math.isnan(gain):
            gain = scale * states.total(without._solution.cost - with_all._solution.cost) - fuel
        charge = states.objective.money_weight * costs.hourly
        is_needed = math.isnan(gain) and not equipment_mends(without)
        mean_charge = charge * share_of_hours(plan.study.scenarios, years[position])
        row = {"gain": gain, "net_gain": gain - mean_charge, "needed": is_needed}
        if has_years:
            row["pays_from_year"] = _first_paying_year(without, with_all, charge, years[position])
        rows.append(row)
    figures = pd.DataFrame(rows or np.zeros(0, [("gain", float), ("net_gain", float), ("needed", bool)]))
    return plan.table.filter(["kind", "site", "investment", "build_year"]).join(figures)


def _first_paying_year(without: Evaluation, with_all: Evaluation, hourly_cost: float, build_year: int) -> float:
    """Counted from 0; NaN if there is none. A device pays in any year that is infeasible without it."""
    table = without._states.table
    years = np.arange(build_year, table.year.max() + 1)
    cost_without = in_each_year(without, yearly_costs, years)
    cost_with = in_each_year(with_all, lambda stage: yearly_costs(stage) + hourly_cost * table.hours, years)
    pays = np.isnan(cost_without) | (cost_with < cost_without)
    return float(years[pays.argmax()]) if pays.any() else math.nan


def gain_everywhere(plan: SolvedPlan) -> float:
    states = plan.states
    catalogue = Catalogue(states, plan.search.devices, plan.search.economics)
    gain, _ = candidate_sensitivities(Sizer(states, catalogue, None), states.base)
    # One device a place, the likeliest; no plants, which are generation and not control.
    by_place: dict[int, int] = {}
    for candidate in np.argsort(-gain, kind="stable").tolist():
        if not catalogue.template_of(candidate).kind.is_plant:
            by_place.setdefault(catalogue.place[candidate], candidate)
    everywhere = plan.evaluated_with(states, tuple(map(catalogue.device, sorted(by_place.values()))))
    return states.objective.sign * (plan.before.figures["objective"] - everywhere.figures["objective"])
