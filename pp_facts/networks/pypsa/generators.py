"""Plants as gens and sgens, with one ext_grid for each island and the reactive ranges that PyPSA lacks."""

import math
import re

import numpy as np
import pandapower as pp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pp_facts.kernels.records import Array
from pp_facts.networks.pypsa.buses import has_carrier
from pp_facts.networks.pypsa.draft import Draft, varies
from pp_facts.networks.pypsa.plants import Plants

_INVERTER_FED = re.compile(r"wind|solar|\bpv\b", re.IGNORECASE)


def add_plants(draft: Draft, plants: Plants, power_factor: float) -> None:
    rows = plants.static
    island = _islands(draft.net)
    tables = np.where(_holds_voltage(draft, plants), "gen", "sgen").astype(object)
    slacks = _slacks(plants, island, tables == "gen")
    tables[slacks] = "ext_grid"
    p_mw = plants.schedule
    if not p_mw.any():
        p_mw = _shared_load(draft, plants)[None]
        finding = "The network holds no dispatch"
        assumed = 'p_mw shares the peak load by capacity, which is a start for the OPF and no schedule for "redispatch"'
        draft.assume("", [], finding, assumed, "Solve it in PyPSA first if you need a schedule", "note")

    buses = draft.network["buses"]
    vm_pu = buses.subset(buses.static.index.isin(draft.buses)).values("v_mag_pu_set")
    q_mvar = rows.rating_mw.to_numpy() * math.tan(math.acos(power_factor))
    for table in ("ext_grid", "gen", "sgen"):
        mine = tables == table
        if not mine.any():
            continue
        units = rows[mine]
        index = _create(draft.net, table, units.bus.to_numpy())
        draft.describe(table, index, name=units.index.to_numpy(object), controllable=True)
        draft.describe(
            table, index, **{name: units[name].to_numpy() for name in ("in_service", "fuel", "co2_t_per_mwh")}
        )
        # A scenario that gave a wind farm's p_mw alone would set its limits too.
        is_scheduled = varies(p_mw[:, mine]) & (table == "sgen")
        draft.set(table, index, "min_p_mw", plants.low[:, mine], also=is_scheduled)
        draft.set(table, index, "max_p_mw", plants.high[:, mine], also=is_scheduled)
        draft.set_costs(table, index, plants.linear[:, mine], plants.quadratic[:, mine])
        if table != "ext_grid":
            draft.set(table, index, "p_mw", p_mw[:, mine])
        if table == "sgen":
            draft.set(table, index, "q_mvar", plants.q_set[:, mine])
        else:
            draft.set(table, index, "vm_pu", vm_pu[:, units.bus])
        most = np.maximum(q_mvar[mine], np.abs(plants.q_set[:, mine]).max(axis=0))
        draft.describe(table, index, min_q_mvar=0.0 - most, max_q_mvar=most)
        assumed = f"either sign, up to a power factor of {power_factor:g} at the capacity, whatever the output"
        remedy = "Enter min_q_mvar and max_q_mvar, or pass generator_power_factor to from_pypsa"
        draft.assume(table, index[most > 0], "PyPSA gives no reactive limits", assumed, remedy)
        if table == "gen":
            finding = "PyPSA names no generator that holds a voltage"
            assumed = "those do that have no series of availability and are not wind or solar"
            remedy = 'Set control to "PV" for those that do'
            draft.assume(table, index[(units.control != "PV").to_numpy()], finding, assumed, remedy, "note")
    _add_idle_slacks(draft, island)


def _create(net: pp.pandapowerNet, table: str, buses: Array) -> Array:
    if table == "ext_grid":
        return np.array([pp.create_ext_grid(net, bus) for bus in buses])
    return (pp.create_gens if table == "gen" else pp.create_sgens)(net, buses, 0.0)


def _islands(net: pp.pandapowerNet) -> Array:
    """For each bus, the number of its AC island."""
    lines = net.line.loc[net.line.in_service, ["from_bus", "to_bus"]]
    trafos = net.trafo.loc[net.trafo.in_service, ["hv_bus", "lv_bus"]]
    ends = np.vstack([lines, trafos]).astype(int).T
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=2 * (len(net.bus),))
    return connected_components(graph, directed=False)[1]


def _holds_voltage(draft: Draft, plants: Plants) -> Array:
    """A linear model leaves every generator at the default, PQ. So the controls count only if one is PV."""
    rows = plants.static
    if (rows.control == "PV").any():
        return rows.control.isin(["PV", "SLACK"]).to_numpy()
    is_inverter_fed = rows.fuel.str.contains(_INVERTER_FED).to_numpy(bool)
    return (rows.rating_mw > 0).to_numpy() & ~is_inverter_fed & ~rows.has_availability.to_numpy()


def _slacks(plants: Plants, island: Array, holds_voltage: Array) -> Array:
    """The position of one plant in each island: of those that hold a voltage, PyPSA's slack or else the largest."""
    rows = plants.static.reset_index(drop=True)
    rows = rows.assign(island=island[rows.bus], holds_voltage=holds_voltage, is_slack=rows.control == "SLACK")
    able = rows[rows.in_service & rows.holds_voltage]
    ranked = able.sort_values(["is_slack", "rating_mw"], ascending=False, kind="stable")
    return ranked.drop_duplicates("island").index.to_numpy()


def _shared_load(draft: Draft, plants: Plants) -> Array:
    """At the peak, each plant the same share of its range."""
    low = np.nan_to_num(draft.at_peak(plants.low), neginf=0.0).clip(min=0.0) * plants.static.in_service.to_numpy()
    counts = (plants.static.in_service & (plants.static.rating_mw > 0)).to_numpy()
    room = np.where(counts, np.nan_to_num(draft.at_peak(plants.high), posinf=0.0) - low, 0.0).clip(min=0.0)
    load = draft.net.load.p_mw[draft.net.load.in_service].sum()
    return low + room * np.clip((load - low.sum()) / (room.sum() or 1.0), 0.0, 1.0)


def _add_idle_slacks(draft: Draft, island: Array) -> None:
    """pandapower solves no island without a slack, though links or inverters may feed it."""
    net = draft.net
    lacking = np.setdiff1d(island, island[net.ext_grid.bus.to_numpy(int)])
    if not len(lacking):
        return
    buses = np.unique(island, return_index=True)[1][lacking]
    index = _create(net, "ext_grid", buses)
    names = "reference at " + net.bus.name.to_numpy()[buses]
    draft.describe("ext_grid", index, name=names, controllable=True, min_p_mw=0.0, max_p_mw=0.0)
    draft.describe("ext_grid", index, min_q_mvar=np.nan, max_q_mvar=np.nan)
    finding = "an AC island where no generator holds the voltage"
    assumed = "a slack with no active power, and any reactive power"
    rows = index[~has_carrier(draft, "dc")[buses]]
    draft.assume("ext_grid", rows, finding, assumed, "Enter min_q_mvar and max_q_mvar")
