"""Pairs of an outage and a limit, by the elements of the net."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from pp_facts.grid.injections import net_table
from pp_facts.kernels.records import Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.limits.keys import ANGLES, FLOWS, VOLTAGES, Limit
from pp_facts.operation.states import NO_OUTAGE

_WORDS = {
    Limit.MIN_VOLTAGE: ("min voltage", "pu"),
    Limit.MAX_VOLTAGE: ("max voltage", "pu"),
    Limit.MIN_P: ("min P", "MW"),
    Limit.MAX_P: ("max P", "MW"),
    Limit.MIN_Q: ("min Q", "Mvar"),
    Limit.MAX_Q: ("max Q", "Mvar"),
    Limit.MIN_ANGLE: ("min angle", "°"),
    Limit.MAX_ANGLE: ("max angle", "°"),
}
NO_SOLUTION = "no power flow solution"
_SWITCH_CODES = {"line": "l", "trafo": "t", "trafo3w": "t3"}


class NamedLimit(NamedTuple):
    """A per-unit amount times `scale` is in its `unit`."""

    limit: str
    table: str
    element: int
    name: str
    unit: str
    scale: float


def unit_scale(unit: str, sn_mva: float) -> float:
    """What one per unit is in that unit."""
    return {"pu": 1.0, "": 1.0, "°": math.degrees(1)}.get(unit, sn_mva)


def name_limit(data: ProblemData, k: int, pair: Array) -> NamedLimit:
    grid = data.grid
    kind = Limit(int(pair["kind"]))
    site = int(pair["site"])
    if kind == Limit.SOLUTION:
        return NamedLimit(NO_SOLUTION, "", -1, "", "", math.nan)
    if kind == Limit.RESERVE:
        return NamedLimit("reserve", "", -1, "the machines that are left", "MW", grid.sn_mva)
    limit, unit = _WORDS.get(kind, ("flow", "MVA at 1 pu" if data.network.limit_is_current else "MVA"))
    if kind in FLOWS:
        limits = data.limits_in(k, after_outage=pair["outage"] != NO_OUTAGE)
        table, element = grid.limit_owner(site, kind - Limit.FLOW_FROM, data.changes_in(k), limits)
    elif kind in ANGLES:
        table, element = grid.branch_names[site]
    elif kind in VOLTAGES:
        table, element = "bus", grid.node_bus[site]
    else:
        table, element = net_table(data.injections.table[site]), data.injections.index[site]
    return NamedLimit(limit, table, int(element), grid.label(table, element), unit, unit_scale(unit, grid.sn_mva))


def as_inspected(data: ProblemData, pairs: Array) -> frozenset[tuple[str, str, int]]:
    """The limits of these pairs, as a replay's inspection calls them."""
    return frozenset(name for pair in pairs for name in _as_inspected(data, Limit(pair["kind"]), int(pair["site"])))


def _as_inspected(data: ProblemData, kind: Limit, site: int) -> Iterator[tuple[str, str, int]]:
    grid = data.grid
    if kind in ANGLES:
        table, index = grid.branch_names[site]
        yield "angle", table, index
    elif kind in FLOWS:
        table, index = grid.branch_names[site]
        yield "loading", table, index
        switches = grid.net.switch
        on_it = (switches.et == _SWITCH_CODES.get(table)) & (switches.element == index)
        yield from (("loading", "switch", switch) for switch in switches.index[on_it])
    elif kind in VOLTAGES:
        yield from (("voltage", "bus", bus) for bus in grid.net.bus.index[grid.bus_node == site])
    elif kind not in (Limit.RESERVE, Limit.SOLUTION):
        limit = "generation" if kind in (Limit.MIN_P, Limit.MAX_P) else "reactive generation"
        yield limit, "bus", grid.node_bus[data.injections.node[site]]
