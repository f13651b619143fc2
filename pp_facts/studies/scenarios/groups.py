"""The elements that each factor multiplies: all demand, wind, the loads of an area or a zone, the units of a fuel."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.grid.areas import region_names
from pp_facts.grid.demand import DEMAND_TABLES
from pp_facts.studies.scenarios.columns import FACTORS, SCALED, Target, target

GENERATING_TABLES = ("sgen", "gen", "ext_grid")
# pandapower's WP, MATPOWER's WT, WS and W1 to W4, and words such as "offwind-ac" or "Wind Onshore".
_WIND = r"w[pts1-4]$|.*wind(?!ing)"
_UNITS = {"load_scale": "", "load_p_scale": "_mw", "load_q_scale": "_mvar"}
_NO_MATCH = {
    "load_scale": "the net has no load",
    "growth_scale": "the net has no load and no wind",
    "wind_scale": "no sgen, gen or ext_grid has a type or a fuel such as WP, WT or wind (see create_wind)",
    "sgen_scale": "the net has no sgen outside contracts",
    "gen_scale": "net.gen is empty",
    "rating_scale": "net.line is empty",
}


class Members(NamedTuple):
    """The columns of one table that a factor multiplies, and a mask of its rows."""

    table: str
    columns: tuple[str, ...]
    rows: np.ndarray


def members_of(net: pandapowerNet, header: str) -> list[Members]:
    """Of a column for which `is_group_factor` holds. One that matches nothing is refused."""
    if header in FACTORS:
        found = [Members(table, SCALED[table], rows) for table, rows in _of_whole_net(net, header).items()]
        reason = f"{_NO_MATCH[header]}. Remove it"
    else:
        parts = target(header)
        found, reason = _of_fuel(net, parts) if parts.table == "fuel" else _of_region(net, parts)
    found = [members for members in found if members.rows.any()]
    if not found:
        raise InputError(f"Scenario column '{header}' matches nothing: {reason}.")
    if whole := [members.table for members in found if not members.columns]:
        raise InputError(f"Scenario column '{header}': P and Q of net.{whole[0]} change only together. Use load_scale.")
    return found


def is_wind(net: pandapowerNet, table: str) -> np.ndarray:
    """Which rows of a table are wind farms, by their type or their fuel."""
    by_type, by_fuel = (_words(net[table], column).str.match(_WIND).to_numpy(bool) for column in ("type", "fuel"))
    return by_type | by_fuel


def contracts(frame: pd.DataFrame) -> np.ndarray:
    """The name of each row's contract, empty for none."""
    if "contract" not in frame:
        return np.full(len(frame), "")
    return np.array(["" if pd.isna(name) else str(name) for name in frame["contract"]], dtype=str)


def _words(frame: pd.DataFrame, column: str) -> pd.Series:
    cells = frame[column] if column in frame else [None] * len(frame)
    return pd.Series(["" if pd.isna(cell) else str(cell).strip().casefold() for cell in cells], dtype=object)


def _of_whole_net(net: pandapowerNet, factor: str) -> dict[str, np.ndarray]:
    """A contract's sellers follow its buyers and nothing else."""
    demand = {table: np.ones(len(net[table]), bool) for table in DEMAND_TABLES}
    sellers = contracts(net.sgen) != ""
    wind = {table: is_wind(net, table) for table in GENERATING_TABLES}
    return {
        "load_scale": {**demand, "sgen": sellers},
        "growth_scale": {**demand, **wind, "sgen": wind["sgen"] | sellers},
        "wind_scale": {**wind, "sgen": wind["sgen"] & ~sellers},
        "sgen_scale": {"sgen": ~sellers},
        "rating_scale": {"line": np.ones(len(net.line), bool)},
        "gen_scale": {"gen": np.ones(len(net.gen), bool)},
    }[factor]


def _of_region(net: pandapowerNet, parts: Target) -> tuple[list[Members], str]:
    """And what to say if there are none. A contract may reach beyond the region, so it stays as it is."""
    regions = region_names(net, parts.table)
    buses = regions.index[regions.str.casefold() == parts.element]
    found = []
    for table in DEMAND_TABLES:
        columns = tuple(column for column in SCALED[table] if column.endswith(_UNITS[parts.column]))
        found.append(Members(table, columns, net[table].bus.isin(buses).to_numpy() & (contracts(net[table]) == "")))
    if len(buses):
        return found, f"that {parts.table} has no load outside contracts. Remove it"
    return found, f"net.bus.{parts.table} has no '{parts.element}'. Its values are {_choices(regions)}"


def _of_fuel(net: pandapowerNet, parts: Target) -> tuple[list[Members], str]:
    """And what to say if there are none."""
    fuels = {table: _words(net[table], "fuel")[contracts(net[table]) == ""] for table in GENERATING_TABLES}
    found = []
    for table, fuel in fuels.items():
        rows = np.isin(np.arange(len(net[table])), fuel.index[fuel == parts.element])
        found.append(Members(table, SCALED[table] if parts.column == "scale" else (parts.column,), rows))
    known = _choices(name for fuel in fuels.values() for name in fuel)
    return found, f"no sgen, gen or ext_grid has the fuel '{parts.element}'. Their fuels are {known}"


def _choices(names: Iterable[str]) -> str:
    return listed(dict.fromkeys(filter(None, names)), 20) or "none"
