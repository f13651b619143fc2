"""Pairs of an outage and a limit, by the elements of the net."""

from typing import NamedTuple

import numpy as np

from pp_facts.elements.anchors import INTERFACE_TABLE
from pp_facts.grid.injections import net_table
from pp_facts.grid.powerflow.operating_point import Exempt
from pp_facts.kernels.records import Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.pairs import ANGLES, FLOWS, INTERFACES, RESERVES, VOLTAGES, WORDS, Limit, unit_scale
from pp_facts.operation.states import NO_OUTAGE


class NamedLimit(NamedTuple):
    """A per-unit amount times `scale` is in its `unit`."""

    limit: str
    table: str
    element: int
    name: str
    unit: str
    scale: float


def name_limit(data: ProblemData, k: int, pair: Array) -> NamedLimit:
    grid = data.grid
    kind = Limit(int(pair["kind"]))
    site = int(pair["site"])
    limit, unit = WORDS[kind]
    if kind == Limit.SOLUTION:
        assert data.rules.secured is not None
        outage = data.rules.secured.outages[site]
        return NamedLimit(limit, *outage.subject, outage.name, unit, grid.sn_mva)
    if kind in FLOWS:
        unit += " at 1 pu" if data.network.limit_is_current else ""
        limits = data.limits_in(k, after_outage=pair["outage"] != NO_OUTAGE)
        table, element = grid.limit_owner(site, kind - Limit.FLOW_FROM, data.changes_in(k), limits)
    elif kind in ANGLES:
        table, element = grid.branch_names[site]
    elif kind in INTERFACES:
        table, element = INTERFACE_TABLE, grid.interfaces.index[site]
    elif kind in VOLTAGES:
        table, element = "bus", grid.node_bus[site]
    else:
        table, element = net_table(data.injections.table[site]), data.injections.index[site]
    name = ("the machines with " if kind in RESERVES else "") + grid.label(table, element)
    return NamedLimit(limit, table, int(element), name, unit, unit_scale(unit, grid.sn_mva))


def as_inspected(data: ProblemData, pairs: Array) -> Exempt:
    """The limits of these pairs, as a replay's inspection calls them."""
    if not len(pairs):
        return {}
    grid = data.grid
    injections = data.injections

    def sites(*kinds: Limit) -> Array:
        return pairs["site"][np.isin(pairs["kind"], kinds)]

    exempt = {
        ("voltage", "bus"): grid.net.bus.index[np.isin(grid.bus_node, sites(*VOLTAGES))].to_numpy(),
        ("reactive generation", "bus"): grid.node_bus[injections.node[sites(Limit.MIN_Q, Limit.MAX_Q)]],
        ("flow", INTERFACE_TABLE): grid.interfaces.index[sites(*INTERFACES)],
        # A shortfall stays with the machine that is the slack after the outage.
        ("generation", "bus"): grid.node_bus[injections.node[injections.is_machine & bool(len(sites(*RESERVES)))]],
    }
    for limit, kinds in (("angle", ANGLES), ("loading", FLOWS)):
        tables, indices = grid.branch_names[sites(*kinds)].T
        exempt |= {(limit, table): indices[tables == table].astype(int) for table in set(tables)}
    switches = grid.flow_limits.switch
    exempt["loading", "switch"] = switches[sites(*FLOWS)[sites(*FLOWS) < len(switches)]].ravel()
    return exempt
