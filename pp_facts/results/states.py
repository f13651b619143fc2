"""The table of a study's solved states."""

import numpy as np
import pandas as pd

from pp_facts.elements.tables import Device
from pp_facts.kernels.records import Array
from pp_facts.studies.chunks import StudySolution
from pp_facts.studies.study import Study

# MW are shown to ten watts, so that the solver's distance from a bound reads as zero.
_DECIMALS = 5


def state_table(study: Study, solution: StudySolution, devices: tuple[Device, ...]) -> pd.DataFrame:
    table = study.table
    outages = [outage.key for outage in table.outages]
    columns = {
        "scenario": np.array(study.options.scenarios.names, object)[table.scenario],
        "outage": np.array([*outages, None], object)[table.outage],  # NO_OUTAGE is last
        "year": table.year,
        "hours": table.hours,
        "feasible": solution.feasible,
    }
    for name, values in _figures(study, solution, devices).items():
        columns[name] = np.where(solution.feasible, values, np.nan)
    return pd.DataFrame(columns, pd.Index(map(study.state_name, range(len(study))), name="state"))


def _figures(study: Study, solution: StudySolution, devices: tuple[Device, ...]) -> dict[str, Array]:
    objective = study.objective
    sn_mva = study.grid.sn_mva
    kept = solution.figures
    figures = {
        "value": objective.sign * study.state_costs(solution, lambda: devices),
        "load_mw": kept.load * sn_mva,
        "losses_mw": kept.losses * sn_mva,
    }
    if objective.money or study.table.outages:
        figures["shed_mw"] = (kept.shed * sn_mva).round(_DECIMALS)
    if objective.money:
        figures["rescheduled_mw"] = (kept.rescheduled * sn_mva).round(_DECIMALS)
        figures["curtailed_mw"] = (kept.curtailed * sn_mva).round(_DECIMALS)
        figures["remedies"] = kept.remedies
        figures["shedding_cost"] = kept.shedding.round(_DECIMALS)
    if objective.is_scheduled:
        figures["redispatched_mw"] = (kept.redispatched * sn_mva).round(_DECIMALS)
    if study.problem.rules.prices_violations:
        figures["excess_mva"] = (kept.excess * sn_mva).round(_DECIMALS)
        figures["violation_cost"] = kept.violations
    if study.options.is_preventive:
        figures["unserved_mwh"] = kept.cut_off * sn_mva * study.table.hours
    return figures
