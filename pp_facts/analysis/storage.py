"""The table of what the storages do."""

import numpy as np
import pandas as pd

from pp_facts.grid.injections import P
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet
from pp_facts.studies.storage.storages import energy_as_set, storage_units


def storage_table(states: StateSet, solution: StudySolution) -> pd.DataFrame:
    """After an outage a storage has the energy of its scenario, since outages are too short to count in the balance."""
    injections = states.problem.injections
    units = np.flatnonzero(injections.table == "storage")
    scenario = states.table.scenario
    p_mw, e_mwh, lam_p = np.full((3, len(states), len(units)), np.nan)

    as_set = storage_units(states.grid.net.storage, injections, controllable=False)
    if len(as_set) and (fixed := states.study._storages(as_set)).periods.are_in_order:
        e_mwh[:, np.isin(units, as_set)] = (fixed.start_mwh + energy_as_set(fixed))[scenario]
    if schedule := solution.schedule or states.problem.schedule:
        is_scheduled = np.isin(units, schedule.storages.units)
        price = solution.figures.storage_price
        p_mw[:, is_scheduled] = np.where(np.isnan(price), 0.0, schedule.taken_mw[scenario])
        e_mwh[:, is_scheduled] = schedule.energy_mwh[scenario]
        lam_p[:, is_scheduled] = price if states.objective.money else np.nan
    if (others := np.isnan(p_mw[0])).any():
        p_mw[:, others] = states.grid.sn_mva * solution.by_state(lambda part: part.powers[:, units[others], P])

    index = pd.MultiIndex.from_product([states.names, injections.index[units]], names=["state", "storage"])
    return pd.DataFrame({"p_mw": p_mw.ravel() + 0.0, "e_mwh": e_mwh.ravel(), "lam_p": lam_p.ravel()}, index)
