"""The electric buses, and the loads and shunts at them."""

import json
import math

import numpy as np
import pandapower as pp
import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import USUAL_VM_PU
from pp_facts.kernels.records import Array
from pp_facts.networks.pypsa.draft import Draft, varies
from pp_facts.networks.pypsa.tables import Network

# PyPSA-Eur puts the demand of a sector-coupled network at buses of this carrier.
LOW_VOLTAGE = "low voltage"
_ELECTRIC = ("ac", "dc", "electricity", LOW_VOLTAGE)


def electric_buses(network: Network) -> pd.Index:
    """Those of an electric carrier, and any at a line or a transformer."""
    buses = network["buses"].static
    ends = [network[table][port] for table in ("lines", "transformers") for port in ("bus0", "bus1")]
    is_electric = buses.carrier.str.lower().isin(_ELECTRIC) | buses.index.isin(np.concatenate(ends))
    if not is_electric.any():
        raise InputError(f"No bus is electric: the carriers are {listed(buses.carrier.unique())}. Use the carrier AC.")
    return buses.index[is_electric]


def peak_snapshot(network: Network, buses: pd.Index) -> int:
    loads = network["loads"]
    counts = loads["active"] & loads.static.bus.isin(buses).to_numpy()
    return int((loads.values("p_set") @ (-loads["sign"] * counts)).argmax())


def has_carrier(draft: Draft, carrier: str) -> Array:
    """By row of net.bus."""
    return (draft.net.bus.carrier.str.lower() == carrier).to_numpy()


def add_buses(draft: Draft) -> None:
    buses = draft.network["buses"]
    buses = buses.subset(buses.static.index.isin(draft.buses))
    buses.refuse(buses["v_nom"] <= 0, "v_nom is not above zero. Enter the voltage in kV.")
    index = pp.create_buses(draft.net, len(buses), buses["v_nom"], name=buses.names)
    has_low = buses["v_mag_pu_min"] > 0
    has_high = np.isfinite(buses["v_mag_pu_max"])
    set_points = buses.values("v_mag_pu_set")
    low = np.where(has_low, buses["v_mag_pu_min"], np.minimum(USUAL_VM_PU[0], set_points.min(axis=0)))
    high = np.where(has_high, buses["v_mag_pu_max"], np.maximum(USUAL_VM_PU[1], set_points.max(axis=0)))
    buses.refuse(low > high, "the lower limit of the voltage is above the upper one. Correct v_mag_pu_min and _max.")
    draft.describe("bus", index, carrier=buses["carrier"], min_vm_pu=low, max_vm_pu=high)
    if buses["x"].any() or buses["y"].any():
        points = zip(buses["x"].tolist(), buses["y"].tolist(), strict=True)
        draft.net.bus["geo"] = [json.dumps({"coordinates": point, "type": "Point"}) for point in points]
    assumed = f"{USUAL_VM_PU[0]} to {USUAL_VM_PU[1]} pu"
    rows = index[~(has_low & has_high)]
    draft.assume("bus", rows, "PyPSA gives no voltage limits", assumed, "Enter min_vm_pu and max_vm_pu")


def add_loads(draft: Draft, power_factor: float) -> None:
    """The `power_factor` counts only if no load has a reactive power."""
    loads = draft.electric("loads")
    if not len(loads):
        return
    p_mw = -loads["sign"] * loads.values("p_set")
    q_mvar = -loads["sign"] * loads.values("q_set")
    index = pp.create_loads(draft.net, draft.bus(loads), 0.0, name=loads.names, in_service=loads["active"])
    remedy = "Check that loads-p_set.csv is there and whole"
    if p_mw.any():
        draft.assume("load", index[~p_mw.any(axis=0)], "no demand in any snapshot", "none", remedy, "note")
    else:
        draft.depart("load", index, "no load has a demand", "none", remedy)
    if not q_mvar.any():
        q_mvar = p_mw * math.tan(math.acos(power_factor))
        remedy = "Pass load_power_factor to from_pypsa, or give the loads a q_set"
        draft.assume("load", index, "PyPSA gives no reactive demand", f"a power factor of {power_factor:g}", remedy)
    draft.describe("load", index, carrier=loads["carrier"], controllable=False)
    draft.set("load", index, "p_mw", p_mw)
    # A scenario that gave P alone would move Q with it.
    draft.set("load", index, "q_mvar", q_mvar, also=varies(p_mw) & q_mvar.any(axis=0))


def add_shunts(draft: Draft) -> None:
    shunts = draft.electric("shunt_impedances")
    if not len(shunts):
        return
    bus = draft.bus(shunts)
    kv = draft.net.bus.vn_kv.to_numpy()[bus]
    mva = -shunts["sign"] * (shunts["g"] - 1j * shunts["b"]) * kv**2
    pp.create_shunts(draft.net, bus, mva.imag, mva.real, vn_kv=kv, name=shunts.names, in_service=shunts["active"])
