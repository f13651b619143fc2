"""Storage units and stores as net.storage. Hours are solved each alone, so none may draw on its stored energy."""

import numpy as np
import pandapower as pp

from pp_facts.kernels.records import Array
from pp_facts.networks.pypsa.draft import Draft
from pp_facts.networks.pypsa.tables import Components

_FINDING = "storage, whose energy is not balanced over time"
_REMEDY = "Solve the network in PyPSA to store its dispatch, or give it a p_set"


def add_storage_units(draft: Draft) -> None:
    units = draft.electric("storage_units")
    if not len(units):
        return
    size = np.abs(units["sign"])
    most_mwh = size * units["max_hours"] * units["capacity"]
    index = _add(draft, units, np.zeros(len(units)), most_mwh, size * units["state_of_charge_initial"])
    draft.describe(
        "storage",
        index,
        charge_efficiency=draft.mean(units, "efficiency_store"),
        discharge_efficiency=draft.mean(units, "efficiency_dispatch"),
        # pandapower counts charging as positive.
        min_p_mw=0.0 - size * draft.at_peak(units.in_mw("p_max_pu")),
        max_p_mw=0.0 - size * draft.at_peak(units.in_mw("p_min_pu")),
    )
    has_inflow = (units.values("inflow") > 0).any(axis=0) & (units["sign"] == 1)
    flows_through = has_inflow & np.isnan(units.values("p_set")).all(axis=0) & (not draft.is_solved)
    if flows_through.any():
        _pass_inflow(draft, units.subset(flows_through), index[flows_through])
    _note_held(draft, index[~flows_through & units["active"]])


def add_stores(draft: Draft) -> None:
    stores = draft.electric("stores")
    if not len(stores):
        return
    size = np.abs(stores["sign"])
    least_mwh, most_mwh = (size * draft.at_peak(stores.in_mw(share)) for share in ("e_min_pu", "e_max_pu"))
    index = _add(draft, stores, least_mwh, most_mwh, size * stores["e_initial"])
    draft.describe("storage", index, charge_efficiency=1.0, discharge_efficiency=1.0)
    _note_held(draft, index[stores["active"]])


def _add(draft: Draft, units: Components, least_mwh: Array, most_mwh: Array, initial_mwh: Array) -> Array:
    p_set = units.values("p_set")
    fed_mw = np.where(np.isnan(p_set), units.values("p" if draft.is_solved else "p_scheduled"), p_set)
    index = pp.create_storages(draft.net, draft.bus(units), 0.0, most_mwh, name=units.names, in_service=units["active"])
    soc_percent = np.divide(100 * initial_mwh, most_mwh, out=np.zeros(len(units)), where=most_mwh > 0)
    draft.describe("storage", index, min_e_mwh=least_mwh, soc_percent=soc_percent)
    draft.describe("storage", index, carrier=units["carrier"], controllable=False)
    draft.set("storage", index, "p_mw", 0.0 - units["sign"] * fed_mw)
    draft.set("storage", index, "q_mvar", 0.0 - units["sign"] * units.values("q_set"))
    return index


def _pass_inflow(draft: Draft, units: Components, index: Array) -> None:
    """An idle reservoir would waste its river. What flows in during an hour can always be given in that hour."""
    available_mw = np.minimum(units.values("inflow") * units.values("efficiency_dispatch"), units.in_mw("p_max_pu"))
    draft.describe("storage", index, controllable=True, max_p_mw=0.0, min_q_mvar=0.0, max_q_mvar=0.0)
    draft.set("storage", index, "min_p_mw", 0.0 - available_mw.clip(min=0.0))
    draft.set_costs("storage", index, 0.0 - units.values("marginal_cost"), units.values("marginal_cost_quadratic"))
    draft.depart("storage", index, _FINDING, "it gives at most its inflow of each hour, and stores none", _REMEDY)


def _note_held(draft: Draft, index: Array) -> None:
    state = "at its stored dispatch" if draft.is_solved else "idle"
    draft.depart("storage", index, _FINDING, f"held at its p_set, or else {state}, and at no cost", _REMEDY)
