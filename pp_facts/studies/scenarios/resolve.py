"""Turns the columns of a scenario table into absolute values for the elements of one net."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.grid.demand import DEMAND_TABLES
from pp_facts.grid.ratings import most_loading
from pp_facts.studies.scenarios.columns import (
    BID_COLUMNS,
    FACTORS,
    LOADING_LIMITS,
    P_LIMITS,
    POWERS,
    Q_LIMITS,
    SCALED,
    Target,
    is_branch,
    target,
)
from pp_facts.studies.scenarios.table import Table

_WIND_TYPES = ("wp", "wt", "wind")
_NO_MATCH = {
    "load_scale": "the net has no load",
    "growth_scale": "the net has no load and no wind",
    "wind_scale": "no sgen has the type WP, WT or wind (see create_wind)",
    "sgen_scale": "the net has no sgen outside contracts",
    "gen_scale": "net.gen is empty",
    "rating_scale": "net.line is empty",
}


class Values(dict[tuple[str, str], np.ndarray]):
    """Arrays of states × elements by (table, column). Each starts as the net's own when first used."""

    def __init__(self, net: pandapowerNet, count: int) -> None:
        self.net = net
        self.count = count

    def __missing__(self, key: tuple[str, str]) -> np.ndarray:
        self[key] = np.tile(base_values(self.net, *key), (self.count, 1))
        return self[key]

    def peek(self, table: str, column: str) -> np.ndarray:
        """The values, without marking the column as changed."""
        if (table, column) in self:
            return self[table, column]
        return np.broadcast_to(base_values(self.net, table, column), (self.count, len(self.net[table])))

    def scale(self, table: str, rows: np.ndarray | list[int], factor: np.ndarray) -> None:
        """Multiply the powers of some elements by one factor for each state."""
        for column in SCALED[table]:
            base = self.peek(table, column)[:, rows]
            if (changed := np.isfinite(base) & (base != 0)).any():
                self[table, column][:, rows] = base * np.where(changed, factor[:, None], 1.0)


def base_values(net: pandapowerNet, table: str, column: str) -> np.ndarray:
    """A column of the net as floats, the bid columns included. An absent limit is NaN."""
    frame = net[table]
    if column == "cost_scale":
        return np.ones(len(frame))
    if column in BID_COLUMNS:
        costs = net.poly_cost[net.poly_cost.et == table].groupby("element")[column].sum()
        return costs.reindex(frame.index, fill_value=0.0).to_numpy(float)
    if column == "max_loading_percent":
        return most_loading(frame, table)
    if column not in frame:
        return np.full(len(frame), np.nan)
    return frame[column].astype("Float64").to_numpy(float, na_value=np.nan)


def flagged(frame: pd.DataFrame, column: str) -> np.ndarray:
    """Which rows have an optional boolean column set."""
    return frame[column].isin([True]).to_numpy(bool) if column in frame else np.zeros(len(frame), bool)


def is_wind(net: pandapowerNet) -> np.ndarray:
    """Which rows of net.sgen are wind farms."""
    return net.sgen["type"].astype(str).str.strip().str.lower().isin(_WIND_TYPES).to_numpy(bool)


def resolve(states: Table, net: pandapowerNet) -> Values:
    """Set the absolute values first, then multiply by the factors, so that growth applies to both."""
    values = Values(net, len(states.names))
    cells = _located(states, net)
    for (table, row, column), series in cells.items():
        if column != "scale":
            values[table, column][:, row] = series
    _follow_set_points(values, cells)
    for (table, row, column), series in cells.items():
        if column == "scale":
            values.scale(table, [row], series)
    for factor in FACTORS:
        if factor in states.columns:
            for table, rows in _matches(net, factor).items():
                values.scale(table, rows, states.columns[factor])
    _check_limits(values, states.names)
    _check_ratings(values, states.names, cells)
    _check_contracts(values, states.names)
    return values


def _located(states: Table, net: pandapowerNet) -> dict[tuple[str, int, str], np.ndarray]:
    """The per-element columns by table, position in the table and column."""
    headers: dict[tuple[str, int, str], str] = {}
    for header in states.columns:
        if header in FACTORS:
            continue
        parts = target(header)
        key = (parts.table, _position(net[parts.table], parts, header), parts.column)
        if key in headers:
            raise InputError(f"Scenario columns '{headers[key]}' and '{header}' change the same value. Keep one.")
        if parts.column == "cost_scale" and not _has_cost(net, parts.table, key[1]):
            raise InputError(f"Scenario column '{header}': that element has no cost. Give it a bid first.")
        headers[key] = header
    return {key: states.columns[header] for key, header in headers.items()}


def _position(frame: pd.DataFrame, parts: Target, header: str) -> int:
    if parts.element.isdecimal() and int(parts.element) in frame.index:
        return frame.index.get_loc(int(parts.element))
    names = frame["name"].dropna().astype(str).str.strip().str.normalize("NFC")
    found = names.index[names == parts.element]
    if found.empty:
        found = names.index[names.str.casefold() == parts.element.casefold()]
    if len(found) == 1:
        return frame.index.get_loc(found[0])
    if len(found):
        raise InputError(
            f"Scenario column '{header}': rows {listed(found)} of net.{parts.table} share that name. Use the index."
        )
    raise InputError(
        f"Scenario column '{header}': net.{parts.table} has no index or name '{parts.element}'. "
        f"Its indices are {listed(frame.index) or 'none'}, and its names {listed(names) or 'none'}."
    )


def _has_cost(net: pandapowerNet, table: str, row: int) -> bool:
    index = net[table].index[row]
    return any(((c.et == table) & (c.element == index)).any() for c in (net.poly_cost, net.pwl_cost))


def _follow_set_points(values: Values, cells: dict[tuple[str, int, str], np.ndarray]) -> None:
    """Move what depends on a given value, where the table does not give it as well."""
    net = values.net
    load = {column: base_values(net, "load", column) for column in POWERS}
    elastic = flagged(net.load, "controllable")
    dispatched_wind = is_wind(net) & flagged(net.sgen, "controllable")
    least, most = (base_values(net, "sgen", column) for column in P_LIMITS)

    def follow(table: str, row: int, column: str, series: np.ndarray) -> None:
        if (table, row, column) not in cells and not np.isnan(series).all():
            values[table, column][:, row] = series

    for (table, row, column), series in cells.items():
        if (table, column) == ("sgen", "p_mw") and dispatched_wind[row]:
            follow(table, row, "max_p_mw", series)
            if least[row] == most[row] != 0:  # must-take wind
                follow(table, row, "min_p_mw", series)
        elif (table, column) == ("load", "p_mw") and load["p_mw"][row] != 0:
            for other in POWERS[1:] if elastic[row] else ("q_mvar",):
                follow(table, row, other, load[other][row] * (series / load["p_mw"][row]))
        elif (table, column) == ("load", "p_mw") and elastic[row]:
            follow(table, row, "max_p_mw", load["max_p_mw"][row] + series)

    # Stale Q limits would cut into the P range of a load that holds its power factor.
    tied = elastic & flagged(net.load, "constant_power_factor")
    rows = sorted({row for table, row, column in cells if table == "load" and column in POWERS and tied[row]})
    p, q, low, high = (values.peek("load", column)[:, rows] for column in POWERS[:4])
    ratio = np.divide(q, p, out=np.zeros(p.shape), where=p != 0)
    ends = np.where(ratio >= 0, [ratio * low, ratio * high], [ratio * high, ratio * low])
    for column, limits in zip(Q_LIMITS, ends, strict=True):
        for row, series in zip(rows, limits.T, strict=True):
            follow("load", row, column, series)


def _contracts(frame: pd.DataFrame) -> np.ndarray:
    """The name of each row's contract, empty for none."""
    if "contract" not in frame:
        return np.full(len(frame), "")
    return np.array(["" if pd.isna(name) else str(name) for name in frame["contract"]], dtype=str)


def _matches(net: pandapowerNet, factor: str) -> dict[str, np.ndarray]:
    """The rows that a factor multiplies. A contract's sellers follow its buyers and nothing else."""
    demand = {table: np.ones(len(net[table]), bool) for table in DEMAND_TABLES}
    sellers = _contracts(net.sgen) != ""
    groups = {
        "load_scale": {**demand, "sgen": sellers},
        "growth_scale": {**demand, "sgen": sellers | is_wind(net)},
        "wind_scale": {"sgen": is_wind(net) & ~sellers},
        "sgen_scale": {"sgen": ~sellers},
        "rating_scale": {"line": np.ones(len(net.line), bool)},
        "gen_scale": {"gen": np.ones(len(net.gen), bool)},
    }[factor]
    if not any(rows.any() for rows in groups.values()):
        raise InputError(f"Scenario column '{factor}' matches nothing: {_NO_MATCH[factor]}. Remove it.")
    return groups


def _check_limits(values: Values, names: list[str]) -> None:
    for table in SCALED:
        if is_branch(table):
            continue
        for low, high in (P_LIMITS, Q_LIMITS):
            if (table, low) not in values and (table, high) not in values:
                continue
            crossed = values.peek(table, low) > values.peek(table, high) + 1e-9
            crossed &= flagged(values.net[table], "in_service")
            if crossed.any():
                raise InputError(
                    f"In the state {listed(np.array(names)[crossed.any(axis=1)])}, {low} is above {high} "
                    f"for net.{table} {listed(values.net[table].index[crossed.any(axis=0)])}. Set both."
                )


def _check_ratings(values: Values, names: list[str], cells: dict[tuple[str, int, str], np.ndarray]) -> None:
    """pandapower reads a rating of zero as none, and a rating without a `max_loading_percent` limits nothing."""
    for table, row, _ in cells:
        if is_branch(table) and np.isnan([values.peek(table, column)[:, row] for column in LOADING_LIMITS]).all():
            index = values.net[table].index[row]
            raise InputError(f"Scenarios rate net.{table} row {index}, which has no max_loading_percent. Enter one.")
    for (table, column), changed in values.items():
        if is_branch(table) and (lost := (changed <= 0) & ~(base_values(values.net, table, column) <= 0)).any():
            raise InputError(
                f"In the state {listed(np.array(names)[lost.any(axis=1)])}, {column} is not above zero for "
                f"net.{table} {listed(values.net[table].index[lost.any(axis=0)])}. To take it out, list an outage."
            )


def _check_contracts(values: Values, names: list[str]) -> None:
    members = {table: _contracts(values.net[table]) for table in ("sgen", "load")}
    contracts = sorted(set(members["sgen"]) - {""})
    if not contracts:
        return
    power = {table: values.peek(table, "p_mw") * values.peek(table, "scaling") for table in members}
    for contract in contracts:
        sold, bought = (power[table][:, members[table] == contract].sum(axis=1) for table in members)
        if (off := ~np.isclose(sold, bought, rtol=1e-6)).any():
            raise InputError(
                f"Contract '{contract}' does not balance in the state {listed(np.array(names)[off])}: "
                f"{sold[off][0]:g} MW sold and {bought[off][0]:g} MW bought. Change its sgens and loads "
                "together, or use load_scale."
            )
