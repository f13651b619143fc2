"""The table of the branches and interfaces that are at their limit."""

import numpy as np
import pandas as pd

from pp_facts.elements.anchors import INTERFACE_TABLE
from pp_facts.operation.states import NO_OUTAGE
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet


def congestion_table(states: StateSet, solution: StudySolution) -> pd.DataFrame:
    grid = states.grid
    rents = pd.DataFrame(solution.rents)
    names = [*map(tuple, grid.branch_names), *((INTERFACE_TABLE, index) for index in grid.interfaces.index.tolist())]
    rents["hours"] = states.table.hours[rents.state] / len(np.unique(states.table.year))
    rents["rent"] *= rents.hours
    rents["limit"] = [names[site] for site in rents.site]  # a three-winding transformer has three branches
    rows = []
    for (table, index), own in rents.groupby("limit", sort=False):
        outage = own.groupby("outage").rent.sum().idxmax()
        cause = None if outage == NO_OUTAGE else states.problem.outages[outage].name
        rows.append(
            (table, index, grid.label(table, index), own.drop_duplicates("state").hours.sum(), own.rent.sum(), cause)
        )
    congestion = pd.DataFrame(rows, columns=["et", "element", "name", "hours", "rent", "outage"])
    return congestion.sort_values("rent", ascending=False, kind="stable", ignore_index=True)
