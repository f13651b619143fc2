"""The table of a study's solved states."""

import numpy as np
import pandas as pd

from pp_facts.elements.tables import Device
from pp_facts.grid.injections import P
from pp_facts.kernels.records import Array
from pp_facts.studies.analysis.market import Settlement
from pp_facts.studies.problem.solution import Solution
from pp_facts.studies.study import Study

# MW are shown to ten watts, so that the solver's distance from a bound reads as zero.
_DECIMALS = 5


def state_table(study: Study, solution: Solution, devices: tuple[Device, ...]) -> pd.DataFrame:
    table = study.table
    outages = [f"{outage.table} {outage.element}" for outage in table.outages]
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


def _figures(study: Study, solution: Solution, devices: tuple[Device, ...]) -> dict[str, Array]:
    objective = study.objective
    injections = study.data.injections
    sn_mva = study.grid.sn_mva
    p_mw = solution.powers[..., P] * sn_mva
    figures = {
        "value": objective.sign * objective.state_costs(study.data, solution, lambda: devices),
        "load_mw": p_mw @ injections.is_load + solution.impedance_demand.sum(axis=1) * sn_mva,
        "losses_mw": solution.losses * sn_mva,
    }
    if objective.money or study.table.outages:
        figures["shed_mw"] = (solution.shed * sn_mva).round(_DECIMALS)
    if objective.money:
        topology = study.data.topology
        is_ordered = topology.alive & ~topology.stranded & (injections.sign > 0)
        moved = np.abs(p_mw - p_mw[study.table.normal])
        figures["rescheduled_mw"] = moved.sum(axis=1, where=is_ordered).round(_DECIMALS)
        unused = np.nan_to_num(injections.high[study.table.row, :, P] * sn_mva - p_mw, posinf=0)
        figures["curtailed_mw"] = unused[:, injections.table == "sgen"].sum(axis=1).round(_DECIMALS)
        figures["remedies"] = Settlement(solution, study.time_shares).remedies
    return figures
