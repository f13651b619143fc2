"""Reads a `pypsa.Network` in memory by its attributes, so that PyPSA need not be imported. Nothing is written to it."""

from typing import Any

import pandas as pd

from pp_facts.errors import InputError
from pp_facts.networks.pypsa.attributes import CONVERTED, is_read_as_series
from pp_facts.networks.pypsa.tables import STOCHASTIC, RawNetwork


def read_live(network: Any) -> RawNetwork:
    if not (hasattr(network, "buses") and hasattr(network, "snapshot_weightings")):
        raise InputError(f"Pass a pypsa.Network, its netCDF file or its CSV folder, not a {type(network).__name__}.")
    snapshots = pd.DataFrame(network.snapshot_weightings)
    labels = ["period", "timestep"] if snapshots.index.nlevels == 2 else ["snapshot"]
    raw = RawNetwork(str(getattr(network, "name", "")), str(getattr(network, "pypsa_version", "")))
    raw.snapshots = snapshots.rename_axis(labels).reset_index()
    for table in CONVERTED:
        # Newer versions have an object that holds all of a table, and older ones a frame with its series beside it.
        part = getattr(getattr(network, "c", None), table, None)
        if part is None and (part := getattr(network, table, None)) is None:
            continue
        is_frame = isinstance(part, pd.DataFrame)
        static = part if is_frame else part.static
        dynamic = getattr(network, f"{table}_t", {}) if is_frame else part.dynamic
        if static.index.nlevels > 1:
            raise InputError(STOCHASTIC)
        raw.static[table] = static
        for attribute, frame in dynamic.items():
            if frame.shape[1] and is_read_as_series(table, attribute):
                raw.series[table, attribute] = frame.reindex(snapshots.index)
            elif frame.shape[1]:
                raw.unread.append((table, attribute))
        curves = {} if is_frame else getattr(part, "piecewise", {})
        raw.piecewise += [(table, attribute) for attribute, frame in curves.items() if not frame.empty]
    return raw
