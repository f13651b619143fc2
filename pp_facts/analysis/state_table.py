"""The table of a study's solved states."""

import numpy as np
import pandas as pd

from pp_facts.kernels.records import Array
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet

# MW are shown to ten watts, so that the solver's distance from a bound reads as zero.
_DECIMALS = 5


def state_table(states: StateSet, solution: StudySolution, costs: Array) -> pd.DataFrame:
    """`costs` are what each state contributes to the objective."""
    table = states.table
    keys = [outage.key for outage in table.outages]
    names = [outage.name for outage in table.outages]
    columns = {
        "scenario": np.array(states.study.scenarios.names, object)[table.scenario],
        "outage": np.array([*keys, None], object)[table.outage],  # NO_OUTAGE is last
        "outage_name": np.array([*names, None], object)[table.outage],
        "year": table.year,
        "hours": table.hours,
        "feasible": solution.feasible,
    }
    for name, values in _figures(states, solution, costs).items():
        columns[name] = np.where(solution.feasible, values, np.nan)
    return pd.DataFrame(columns, pd.Index(states.names, name="state"))


def _figures(states: StateSet, solution: StudySolution, costs: Array) -> dict[str, Array]:
    objective = states.objective
    sn_mva = states.grid.sn_mva
    kept = solution.figures
    figures = {
        "value": objective.sign * costs,
        "load_mw": kept.load * sn_mva,
        "losses_mw": kept.losses * sn_mva,
    }
    if objective.money_weight or states.table.outages:
        figures["shed_mw"] = (kept.shed * sn_mva).round(_DECIMALS)
    if objective.money_weight:
        figures["rescheduled_mw"] = (kept.rescheduled * sn_mva).round(_DECIMALS)
        figures["curtailed_mw"] = (kept.curtailed * sn_mva).round(_DECIMALS)
        figures["remedies"] = kept.remedies
        figures["shedding_cost"] = kept.shedding.round(_DECIMALS)
    if objective.is_scheduled:
        figures["redispatched_mw"] = (kept.redispatched * sn_mva).round(_DECIMALS)
    if states.problem.rules.prices_violations:
        figures["excess_mva"] = (kept.excess * sn_mva).round(_DECIMALS)
        figures["violation_cost"] = kept.violations
    if states.study._is_preventive:
        figures["unserved_mwh"] = kept.cut_off * sn_mva * states.table.hours
    return figures
