"""Links and DC lines as dclines, or as fixed powers where they leave the electric grid."""

from typing import NamedTuple

import numpy as np
import pandapower as pp

from pp_facts.kernels.records import Array
from pp_facts.networks.placeholders import TRACE_MW
from pp_facts.networks.pypsa.branches import is_dc
from pp_facts.networks.pypsa.buses import LOW_VOLTAGE, has_carrier
from pp_facts.networks.pypsa.draft import Draft
from pp_facts.networks.pypsa.plants import dispatch_range, fuel_sources
from pp_facts.networks.pypsa.tables import Components, ports

# A power factor of 0.95 at full power, as grid codes ask of converters.
_MVAR_PER_MW = 0.33


class Links(NamedTuple):
    """The links by what they become. Those with no electric port are in none."""

    transmitting: Components
    fuelled: Components
    held: Components


class _Transfers(NamedTuple):
    """What a dcline takes, by component. `low` is negative if it can run from bus1 to bus0."""

    low: Array
    high: Array
    p_mw: Array
    efficiency: Array
    linear: Array
    quadratic: Array


def sorted_links(draft: Draft) -> Links:
    links = draft.network["links"]
    is_electric = {port: draft.bus(links, port) >= 0 for port in ports(links)}
    electric_ports = np.sum(list(is_electric.values()), axis=0)
    is_free = np.isnan(links.values("p_set")).any(axis=0) & (links.values("efficiency") > 0).all(axis=0)
    transmits = is_free & is_electric["bus0"] & is_electric["bus1"] & (electric_ports == 2)
    has_fuel = links.static.bus0.isin(fuel_sources(draft)["bus"]).to_numpy()
    burns = is_free & has_fuel & is_electric["bus1"] & (electric_ports == 1)
    partly_set = (transmits | burns) & ~np.isnan(links.values("p_set")).all(axis=0)
    if partly_set.any():
        finding = f"{links.named(partly_set)}: a p_set in some snapshots only"
        draft.depart("", [], finding, "free in all", "Give a p_set in every snapshot")
    is_held = ~transmits & ~burns & (electric_ports > 0)
    return Links(links.subset(transmits), links.subset(burns), links.subset(is_held))


def add_transmitting_links(draft: Draft, links: Components) -> None:
    if not len(links):
        return
    dispatch_range(draft, links)  # for its checks
    shares = [draft.mean(links, attribute) for attribute in ("p_min_pu", "p_max_pu")]
    low, high = (share * np.where(share == 0, 0.0, links["capacity"]) for share in shares)
    efficiency = draft.mean(links, "efficiency")
    costs = [draft.mean(links, attribute) for attribute in ("marginal_cost", "marginal_cost_quadratic")]
    p_mw = draft.at_peak(links.values("p0" if draft.is_solved else "p_scheduled"))
    _add_dclines(draft, links, _Transfers(low, high, p_mw, efficiency, *costs))

    if (forced := ((low > 0) | (high < 0)) & links["active"] & ~links["committable"]).any():
        finding = f"{links.named(forced)}: a least flow, which a dcline does not have"
        draft.depart("", [], finding, "any flow from zero", "Give it a p_set to fix the flow")
    if (gains := (low < 0) & (efficiency != 1) & links["active"]).any():
        finding = f"{links.named(gains)}: an efficiency with which PyPSA's link gains energy when it runs backwards"
        draft.depart("", [], finding, "the same loss in both directions", "Use two links of one direction each")


def add_dc_lines(draft: Draft) -> None:
    lines = draft.network["lines"]
    lines = lines.subset(is_dc(draft, lines))
    if not len(lines):
        return
    most = draft.mean(lines, "s_max_pu") * lines["capacity"]
    zeros = np.zeros(len(lines))
    index = _add_dclines(draft, lines, _Transfers(-most, most, zeros, np.ones(len(lines)), zeros, zeros))
    assumed = "lossless and freely controlled, so a meshed DC grid can carry more than it does"
    draft.depart("dcline", index, "lines between DC buses", assumed, "Lower max_p_mw where that matters")


def _add_dclines(draft: Draft, links: Components, transfers: _Transfers) -> Array:
    """A dcline runs one way, so a link that runs both ways makes two. The second is named "<name> reverse"."""
    reverses = transfers.low < 0
    forward = np.flatnonzero((transfers.high > 0) | ~reverses)
    own = np.r_[forward, np.flatnonzero(reverses)]
    direction = np.where(np.arange(len(own)) < len(forward), 1.0, -1.0)
    ends = np.array([draft.bus(links, "bus0"), draft.bus(links, "bus1")])[:, own]
    from_bus, to_bus = np.where(direction > 0, ends, ends[::-1])
    most_mw = np.where(direction > 0, transfers.high[own], -transfers.low[own]).clip(min=0.0)

    # Only a converter has reactive power, at its AC end. The two directions share it.
    is_converter = ~has_carrier(draft, LOW_VOLTAGE)[ends].any(axis=0) & np.isfinite(most_mw)
    most_mvar = np.where(is_converter, _MVAR_PER_MW * most_mw / np.bincount(own)[own], 0.0)
    is_ac = ~has_carrier(draft, "dc")
    buses = draft.network["buses"]
    vm_pu = draft.at_peak(buses.values("v_mag_pu_set"))[buses.static.index.isin(draft.buses)]

    net = draft.net
    index = np.array(
        [
            pp.create_dcline(net, start, end, 0.0, 0.0, 0.0, vm_pu[start], vm_pu[end])
            for start, end in zip(from_bus, to_bus, strict=True)
        ]
    )
    draft.describe(
        "dcline",
        index,
        name=links.names[own] + np.where(direction > 0, "", " reverse").astype(object),
        carrier=links["carrier"][own],
        in_service=links["active"][own] & (most_mw > 0),
        p_mw=(direction * transfers.p_mw[own]).clip(0.0, most_mw) + TRACE_MW,
        loss_percent=100 * (1 - transfers.efficiency[own]),
        min_p_mw=0.0,
        max_p_mw=most_mw,
    )
    for side, bus in (("from", from_bus), ("to", to_bus)):
        limit = most_mvar * is_ac[bus]
        draft.describe("dcline", index, **{f"min_q_{side}_mvar": 0.0 - limit, f"max_q_{side}_mvar": limit})
    draft.set_costs("dcline", index, (direction * transfers.linear[own])[None], transfers.quadratic[own][None])
    rows = index[(most_mvar > 0) & (is_ac[from_bus] | is_ac[to_bus])]
    assumed = f"converters with ±{_MVAR_PER_MW} Mvar for each MW of capacity"
    draft.assume("dcline", rows, "PyPSA gives no reactive limits", assumed, "Enter those of both ends")
    return index


def add_held(draft: Draft, links: Components) -> None:
    """Each electric port of these links or processes becomes a fixed load, or an sgen if it ever feeds the grid."""
    is_electric = {port: draft.bus(links, port) >= 0 for port in ports(links)}
    counts = np.any(list(is_electric.values()), axis=0) & links["active"]
    if not counts.any():
        return
    for port, at_grid in is_electric.items():
        drawn_mw = _drawn_mw(draft, links, port.removeprefix("bus"))
        feeds = (drawn_mw < 0).any(axis=0)
        runs = at_grid & counts & drawn_mw.any(axis=0)
        for table, create, rows, sign in (
            ("load", pp.create_loads, runs & ~feeds, 1.0),
            ("sgen", pp.create_sgens, runs & feeds, -1.0),
        ):
            if rows.any():
                index = create(draft.net, draft.bus(links, port)[rows], 0.0, name=links.names[rows] + f" {port}")
                draft.describe(table, index, controllable=False, carrier=links["carrier"][rows])
                draft.set(table, index, "p_mw", sign * drawn_mw[:, rows] + 0.0)
    finding = f"{links.named(counts)}: fixed, or tied to a bus that is not electric"
    assumed = "held at their p_set, or else " + ("at the stored dispatch" if draft.is_solved else "idle")
    draft.depart("", [], finding, assumed, "Solve the network in PyPSA to store their dispatch")


def _drawn_mw(draft: Draft, links: Components, port: str) -> Array:
    """What a port takes from its bus."""
    stored = links.values(f"p{port}")
    if links.table == "processes":
        return stored
    attribute = "efficiency" + ("" if port == "1" else port)
    share = links.values(attribute) if attribute in links.static else 1.0
    per_p0 = 1.0 if port == "0" else -share
    otherwise = stored if draft.is_solved else links.values("p_scheduled") * per_p0
    p_set = links.values("p_set")
    return np.where(np.isnan(p_set), otherwise, p_set * per_p0)
