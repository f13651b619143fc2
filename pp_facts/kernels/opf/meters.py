"""Limits on weighted sums of active flows. Each is a term of the border that is linearised anew at every iterate.

The branches and controls write the flow at their from end into `Workspace.metered`, with its slopes. They read the
price on that flow from there too, and so add its curvature.
"""

import numpy as np

from pp_facts.kernels.jit import inner
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import METER_ENTRIES, Array


@inner
def price_meters(w: Workspace) -> None:
    """Before the branches are evaluated. One that is out stays at zero."""
    meters = w.border.additions.meters
    for meter in meters:
        reading = w.metered[meter["branch"]]
        reading["price"] = reading["p"] = reading["u"] = reading["tap"] = 0
        for i in range(METER_ENTRIES - 1):
            reading["slopes"][i] = 0.0
    for meter in meters:
        w.metered[meter["branch"]]["price"] += meter["weight"] * w.rows.z[w.sizes[0]["first_border"] + meter["term"]]


@inner
def read_meters(w: Workspace, branches: Array) -> None:
    """Write the terms' entries, and their values into the rows."""
    additions = w.border.additions
    sizes = w.sizes[0]
    for meter in additions.meters:
        w.rows.h[sizes["first_border"] + meter["term"]] = -additions.terms[meter["term"]]["bound"]
    for meter in additions.meters:
        reading = w.metered[meter["branch"]]
        f = 4 * np.int64(branches[meter["branch"]]["f"])
        t = 4 * np.int64(branches[meter["branch"]]["t"])
        # Terms number the controls as if no units had been added.
        u = np.int64(max(reading["u"] - sizes["added_units"], 0))
        tap = np.int64(max(reading["tap"] - sizes["added_units"], 0))
        variables = (t, f, f + 1, t + 1, u, u + 1, tap)
        for i in range(METER_ENTRIES):
            slope = reading["slopes"][i - 1] if i else -reading["slopes"][0]
            additions.variable[meter["entry"] + i] = variables[i]
            additions.coefficient[meter["entry"] + i] = meter["weight"] * slope
        w.rows.h[sizes["first_border"] + meter["term"]] += meter["weight"] * reading["p"]
