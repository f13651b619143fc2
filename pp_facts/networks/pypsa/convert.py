"""Builds the net and its scenarios from a network's tables."""

import pandapower as pp

from pp_facts.errors import warn_user
from pp_facts.networks.pypsa.branches import add_lines, add_transformers
from pp_facts.networks.pypsa.buses import add_buses, add_loads, add_shunts, electric_buses, peak_snapshot
from pp_facts.networks.pypsa.draft import Draft
from pp_facts.networks.pypsa.generators import add_plants
from pp_facts.networks.pypsa.left_out import note_left_out
from pp_facts.networks.pypsa.links import add_dc_lines, add_held, add_transmitting_links, sorted_links
from pp_facts.networks.pypsa.plants import read_plants
from pp_facts.networks.pypsa.snapshots import chosen_snapshots
from pp_facts.networks.pypsa.storage import add_storage_units, add_stores
from pp_facts.networks.pypsa.tables import RawNetwork, checked_network
from pp_facts.studies.scenarios.states import Scenarios

_BASE_MVA = 100.0


def to_net(
    raw: RawNetwork, period: int | None, load_power_factor: float, generator_power_factor: float
) -> tuple[pp.pandapowerNet, Scenarios]:
    snapshots = chosen_snapshots(raw.snapshots, period)
    network = checked_network(raw, snapshots.rows, snapshots.period)
    buses = electric_buses(network)
    net = pp.create_empty_network(name=raw.name, sn_mva=_BASE_MVA)
    draft = Draft(network, snapshots, net, buses, peak_snapshot(network, buses))

    add_buses(draft)
    add_shunts(draft)
    add_lines(draft)
    add_transformers(draft)
    add_loads(draft, load_power_factor)
    links = sorted_links(draft)
    add_plants(draft, read_plants(draft, links.fuelled), generator_power_factor)
    add_transmitting_links(draft, links.transmitting)
    add_dc_lines(draft)
    add_held(draft, links.held)
    add_held(draft, network["processes"])
    add_storage_units(draft)
    add_stores(draft)
    note_left_out(draft, raw)

    scenarios = snapshots.scenarios(draft.columns)
    if draft.departures:
        opening = "The net departs from the PyPSA network. pf.check(net) gives the remedies, and what else is assumed."
        warn_user("\n- ".join([opening, *draft.departures]))
    return net, scenarios
