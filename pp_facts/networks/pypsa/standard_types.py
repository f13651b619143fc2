"""PyPSA's standard types, which its files name and do not hold.

Most are pandapower's. The values here are those of PyPSA 1.4 (MIT licence) for the types that pandapower lacks or has
since changed. PyPSA takes the bundled conductors from Oeding and Oswald, *Elektrische Kraftwerke und Netze*.
"""

import pandas as pd
from pandapower.std_types import basic_line_std_types, basic_trafo_std_types

from pp_facts.errors import listed
from pp_facts.networks.pypsa.tables import Components

_LINE_COLUMNS = {
    "r_ohm_per_km": "r_per_length",
    "x_ohm_per_km": "x_per_length",
    "c_nf_per_km": "c_per_length",
    "type": "mounting",
}
_LINES = {
    "Al/St 240/40 2-bundle 220.0": (0.06, 0.301, 12.5, "ol"),
    "Al/St 240/40 3-bundle 300.0": (0.04, 0.265, 13.2, "ol"),
    "Al/St 240/40 4-bundle 380.0": (0.03, 0.246, 13.8, "ol"),
    "Al/St 490/64 4-bundle 380.0": (0.015, 0.16, 16.5, "ol"),
    "HTLS 4-bundle 380.0": (0.02, 0.26, 13.9, "ol"),
    "Al/St 560/50 4-bundle 750.0": (0.013, 0.276, 13.13, "ol"),
    # Direct current charges no capacitance.
    "HVDC XLPE 1000": (0.0022, 1e-6, 0.0, "cs"),
    "HVDC Oil filled 1400": (0.00264, 1e-6, 0.0, "cs"),
}
_TRANSFORMER_COLUMNS = {
    "sn_mva": "s_nom",
    "vk_percent": "vsc",
    "vkr_percent": "vscr",
    "pfe_kw": "pfe",
    "i0_percent": "i0",
    "shift_degree": "phase_shift",
    "tap_step_percent": "tap_step",
}
# vsc, vscr, pfe and i0.
_TRANSFORMERS = {
    "25 MVA 110/10 kV": (10.04, 0.276, 28.51, 0.073),
    "25 MVA 110/20 kV": (11.2, 0.282, 29.0, 0.071),
    "40 MVA 110/10 kV": (10.04, 0.295, 30.45, 0.076),
    "40 MVA 110/20 kV": (11.2, 0.302, 31.0, 0.08),
    "63 MVA 110/10 kV": (10.04, 0.31, 31.51, 0.078),
    "63 MVA 110/20 kV": (11.2, 0.322, 33.0, 0.086),
}


def types_of(branches: Components, own: Components) -> pd.DataFrame:
    """A row for each branch, empty for one without a type. The network's `own` types come first."""
    standard = _line_types() if branches.table == "lines" else _transformer_types()
    known = standard.drop(index=own.names, errors="ignore")
    if len(own):
        known = pd.concat([known, own.static])
    is_unknown = (branches["type"] != "") & ~branches.static["type"].isin(known.index).to_numpy()
    names = listed(map(repr, dict.fromkeys(branches["type"][is_unknown])), 3)
    branches.refuse(is_unknown, f"the type {names} is not known. Add it to {own.table}, or give r and x and no type.")
    return known.reindex(branches["type"]).set_axis(branches.static.index)


def _line_types() -> pd.DataFrame:
    pandapowers = pd.DataFrame.from_dict(basic_line_std_types(), orient="index")[list(_LINE_COLUMNS)]
    added = pd.DataFrame.from_dict(_LINES, orient="index", columns=list(_LINE_COLUMNS))
    types = pd.concat([pandapowers.drop(index=added.index, errors="ignore"), added])
    return types.rename(columns=_LINE_COLUMNS).assign(f_nom=50.0)


def _transformer_types() -> pd.DataFrame:
    types = pd.DataFrame.from_dict(basic_trafo_std_types(), orient="index").rename(columns=_TRANSFORMER_COLUMNS)
    types = types[[*_TRANSFORMER_COLUMNS.values(), "tap_neutral", "tap_min", "tap_max"]].astype(float)
    types.loc[list(_TRANSFORMERS), ["vsc", "vscr", "pfe", "i0"]] = list(_TRANSFORMERS.values())
    return types.assign(tap_side=0.0)
