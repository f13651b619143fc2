"""Storage units and stores as net.storage. A study schedules them, unless their power is set."""

import numpy as np
import pandapower as pp

from pp_facts.kernels.records import Array
from pp_facts.networks.pypsa.draft import Draft
from pp_facts.networks.pypsa.tables import Components

_NO_ORDER = (
    "storage, over snapshots whose times do not follow one another by their weightings for stores, or whose hours "
    "weigh differently in the objective"
)
_GIVE_TIMES = "Give the snapshots such times, to have it scheduled within its capacity"


def add_storage_units(draft: Draft) -> None:
    units = draft.electric("storage_units")
    if not len(units):
        return
    size = np.abs(units["sign"])
    most_mwh = size * units["max_hours"] * units["capacity"]
    start_mwh = np.where(units["cyclic_state_of_charge"], np.nan, size * units["state_of_charge_initial"])
    # pandapower counts charging as positive.
    range_mw = (0.0 - size * units.in_mw("p_max_pu"), 0.0 - size * units.in_mw("p_min_pu"))
    index = _add(draft, units, range_mw, (np.zeros(len(units)), most_mwh), start_mwh)
    draft.describe(
        "storage",
        index,
        charge_efficiency=draft.mean(units, "efficiency_store"),
        discharge_efficiency=draft.mean(units, "efficiency_dispatch"),
    )
    draft.set("storage", index, "inflow_mw", size * units.values("inflow"))
    for row, price, mw in zip(index, draft.mean(units, "marginal_cost") / size, size * units["capacity"], strict=True):
        if price > 0 and mw > 0:  # only what it gives has a cost
            pp.create_pwl_cost(draft.net, row, "storage", [[-mw, 0.0, -price], [0.0, mw, 0.0]], check=False)
        elif price < 0:
            draft.depart("storage", [row], "a negative marginal_cost", "no cost", "Enter one in net.poly_cost")


def add_stores(draft: Draft) -> None:
    stores = draft.electric("stores")
    if not len(stores):
        return
    size = np.abs(stores["sign"])
    least_mwh, most_mwh = (size * stores["capacity"] * draft.mean(stores, share) for share in ("e_min_pu", "e_max_pu"))
    start_mwh = np.where(stores["e_cyclic"], np.nan, size * stores["e_initial"])
    # A store has no limit on its power, but cannot move more than it holds in a snapshot.
    most_mw = (most_mwh - least_mwh)[None] / draft.snapshots.shortest_h
    index = _add(draft, stores, (0.0 - most_mw, most_mw), (least_mwh, most_mwh), start_mwh)
    draft.describe("storage", index, charge_efficiency=1.0, discharge_efficiency=1.0)


def _add(
    draft: Draft, units: Components, range_mw: tuple[Array, Array], range_mwh: tuple[Array, Array], start_mwh: Array
) -> Array:
    least_mwh, most_mwh = range_mwh
    index = pp.create_storages(draft.net, draft.bus(units), 0.0, most_mwh, name=units.names, in_service=units["active"])
    p_set = units.values("p_set")
    fed_mw = np.where(np.isnan(p_set), units.values("p" if draft.is_solved else "p_scheduled"), p_set)
    taken_mw = 0.0 - units["sign"] * fed_mw
    q_mvar = 0.0 - units["sign"] * units.values("q_set")
    # Without a time order, PyPSA's own dispatch is better than a balance that knows no capacity.
    keeps_its_dispatch = draft.is_solved and not draft.snapshots.are_in_time_order
    is_free = np.isnan(p_set).any(axis=0)
    is_scheduled = is_free & (not keeps_its_dispatch)

    draft.describe(
        "storage",
        index,
        min_e_mwh=least_mwh,
        soc_percent=np.divide(100 * start_mwh, most_mwh, out=np.zeros(len(units)), where=most_mwh > 0),
        self_discharge_percent=100 * draft.mean(units, "standing_loss"),
        carrier=units["carrier"],
        controllable=is_scheduled,
    )
    draft.set("storage", index, "p_mw", taken_mw)
    for column, limit_mw in zip(("min_p_mw", "max_p_mw"), range_mw, strict=True):
        draft.set("storage", index, column, np.where(np.isnan(p_set), limit_mw, taken_mw))
    for column in ("q_mvar", "min_q_mvar", "max_q_mvar"):
        draft.set("storage", index, column, q_mvar)

    if not draft.snapshots.are_in_time_order:
        assumed = (
            "held at its stored dispatch" if keeps_its_dispatch else "balanced over the snapshots' own times or weights"
        )
        draft.depart("storage", index[is_free & units["active"]], _NO_ORDER, assumed, _GIVE_TIMES)
    would_run_down = is_scheduled & units["active"] & (start_mwh > least_mwh)
    finding = "storage that PyPSA may leave emptier than it began"
    draft.depart("storage", index[would_run_down], finding, "it ends as full as it began", "Make it cyclic to compare")
    return index
