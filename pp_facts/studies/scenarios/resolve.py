"""Turns the columns of a scenario table into absolute values for the elements of one net."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.grid.planned_outage import Element
from pp_facts.grid.ratings import flags, most_loading
from pp_facts.studies.scenarios.columns import (
    BID_COLUMNS,
    FACTORS,
    IN_SERVICE,
    LOADING_LIMITS,
    P_LIMITS,
    POWER_FACTORS,
    POWERS,
    Q_LIMITS,
    SCALED,
    SWITCHABLE,
    Target,
    is_branch,
    is_group_factor,
    is_status,
    target,
)
from pp_facts.studies.scenarios.groups import contracts, is_wind, members_of
from pp_facts.studies.scenarios.table import Table


class Values(dict[tuple[str, str], np.ndarray]):
    """Arrays of states × elements by (table, column). Each starts as the net's own when first used."""

    def __init__(self, net: pandapowerNet, count: int, as_set: Callable[[str, str], np.ndarray]) -> None:
        self.net = net
        self.count = count
        self.as_set = as_set

    def __missing__(self, key: tuple[str, str]) -> np.ndarray:
        self[key] = np.tile(self.as_set(*key), (self.count, 1))
        return self[key]

    def peek(self, table: str, column: str) -> np.ndarray:
        """The values, without marking the column as changed."""
        if (table, column) in self:
            return self[table, column]
        return np.broadcast_to(self.as_set(table, column), (self.count, len(self.net[table])))

    def scale(self, table: str, columns: Iterable[str], rows: np.ndarray, factors: np.ndarray) -> None:
        """Multiply some columns of some elements by factors, as (state, element or one for all)."""
        for column in columns:
            base = self.peek(table, column)[:, rows]
            if (changed := np.isfinite(base) & (base != 0)).any():
                self[table, column][:, rows] = base * np.where(changed, factors, 1.0)


class _Cells(NamedTuple):
    """The series that a table has for one column of the net, and the rows of the net that they are for."""

    rows: np.ndarray
    series: list[np.ndarray]
    headers: list[str]


class Resolver:
    """The elements are looked up once, so that any of the states can be resolved quickly."""

    def __init__(self, states: Table, net: pandapowerNet) -> None:
        self._states = states
        self._net = net
        self._as_set: dict[tuple[str, str], np.ndarray] = {}
        self._cells = _located(states, net)
        # The order of a product decides its last digit, and must not depend on that of the columns.
        in_order = sorted(filter(is_group_factor, states.columns), key=_rank)
        self._members = {header: members_of(net, header) for header in in_order}

    def __len__(self) -> int:
        return len(self._states.names)

    def as_set(self, table: str, column: str) -> np.ndarray:
        if (table, column) not in self._as_set:
            self._as_set[table, column] = base_values(self._net, table, column)
        return self._as_set[table, column]

    def values(self, states: np.ndarray, tables: Collection[str] = (*SCALED, *SWITCHABLE)) -> Values:
        """Set the absolute values first, then multiply by the factors, so that growth applies to both."""
        values = Values(self._net, len(states), self.as_set)
        given = {
            key: (rows, np.array([column[states] for column in series]).T)
            for key, (rows, series, _) in self._cells.items()
            if key[0] in tables
        }
        for (table, column), (rows, matrix) in given.items():
            if column not in POWER_FACTORS:
                values[table, column][:, rows] = matrix
        _follow_set_points(values, {key: rows for key, (rows, _) in given.items()})
        for (table, column), (rows, matrix) in given.items():
            if column in POWER_FACTORS:
                values.scale(table, POWER_FACTORS[column] or SCALED[table], rows, matrix)
        for header, members in self._members.items():
            for table, columns, rows in members:
                if table in tables:
                    values.scale(table, columns, rows, self._states.columns[header][states, None])

        names = [self._states.names[state] for state in states.tolist()]
        _check_limits(values, names)
        _check_ratings(values, names, {key: rows for key, (rows, _) in given.items()})
        if "load" in tables:
            _check_contracts(values, names)
        return values

    def headers(self, column: str) -> dict[tuple[str, int], str]:
        """Those that set this column, by the table and index of their element."""
        return {
            (table, int(index)): header
            for (table, own), cells in self._cells.items()
            if own == column
            for index, header in zip(self._net[table].index[cells.rows], cells.headers, strict=True)
        }

    def of_branches(self) -> Values:
        """In all states."""
        return self.values(np.arange(len(self)), list(filter(is_branch, SCALED)))


def base_values(net: pandapowerNet, table: str, column: str) -> np.ndarray:
    """A column of the net as floats, the bid columns included. An absent limit is NaN."""
    frame = net[table]
    if column == "cost_scale":
        return np.ones(len(frame))
    if column in BID_COLUMNS:
        costs = net.poly_cost[net.poly_cost.et == table].groupby("element")[column].sum()
        return costs.reindex(frame.index, fill_value=0.0).to_numpy(float)
    if column == IN_SERVICE:
        return flags(frame, column, True).astype(float)
    if column == "max_loading_percent":
        return most_loading(frame, table)
    if column not in frame:
        return np.full(len(frame), np.nan)
    return frame[column].astype("Float64").to_numpy(float, na_value=np.nan)


def flagged(frame: pd.DataFrame, column: str) -> np.ndarray:
    """Which rows have an optional boolean column set."""
    return frame[column].isin([True]).to_numpy(bool) if column in frame else np.zeros(len(frame), bool)


def is_dispatched(net: pandapowerNet, table: str) -> np.ndarray:
    """Which rows have their P chosen by the OPF."""
    return flags(net[table], "controllable", table == "gen") | (table == "ext_grid")


def available_mw(values: Values, table: str) -> np.ndarray:
    """As (state, row): the most that a dispatched element may give or take, and the set power of any other."""
    most = values.peek(table, "max_p_mw")
    fixed = values.peek(table, "p_mw") * values.peek(table, "scaling")
    return np.where(is_dispatched(values.net, table) & np.isfinite(most), most, fixed)


def row_of(net: pandapowerNet, table: str, element: object, asker: str) -> int:
    """The position of an element that is given as in a header. `asker` opens the message if there is none."""
    parts = Target(table, unicodedata.normalize("NFC", str(element).strip()), "")
    return _position(net[table], parts, asker, lambda _: _rows_by_name(net[table]))


def resolve(states: Table, net: pandapowerNet) -> Values:
    return Resolver(states, net).values(np.arange(len(states.names)))


def in_service_by_element(states: Table, net: pandapowerNet) -> dict[Element, np.ndarray]:
    """By state, for the elements that have such a column."""
    statuses = states._replace(columns={header: states.columns[header] for header in filter(is_status, states.columns)})
    return {
        (table, index): series > 0
        for (table, _), cells in _located(statuses, net).items()
        for index, series in zip(net[table].index[cells.rows].tolist(), cells.series, strict=True)
    }


def commissioned(states: Table, net: pandapowerNet) -> list[Element]:
    """The elements that are out of service in the net, and in service in some state."""
    ever = [element for element, series in in_service_by_element(states, net).items() if series.any()]
    return [(table, index) for table, index in ever if not flags(net[table].loc[[index]], IN_SERVICE, True)[0]]


def _rank(header: str) -> tuple[int, str]:
    return (FACTORS.index(header) if header in FACTORS else len(FACTORS), header)


def _located(states: Table, net: pandapowerNet) -> dict[tuple[str, str], _Cells]:
    """The per-element columns, by table and column."""
    headers: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    names = cache(lambda table: _rows_by_name(net[table]))
    for header in states.columns:
        if is_group_factor(header):
            continue
        parts = target(header)
        if parts.table not in net:
            raise InputError(f"Scenario column '{header}': the net has no table {parts.table}. Remove the column.")
        if is_status(header) and not np.isin(states.columns[header], (0, 1)).all():
            raise InputError(f"Scenario column '{header}' holds other values than 1 and 0. Correct them.")
        row = _position(net[parts.table], parts, f"Scenario column '{header}'", names)
        by_row = headers[parts.table, parts.column]
        if row in by_row:
            raise InputError(f"Scenario columns '{by_row[row]}' and '{header}' change the same value. Keep one.")
        if parts.column == "cost_scale" and not _has_cost(net, parts.table, row):
            raise InputError(f"Scenario column '{header}': that element has no cost. Give it a bid first.")
        by_row[row] = header
    return {
        key: _Cells(
            np.array(list(by_row)), [states.columns[header] for header in by_row.values()], list(by_row.values())
        )
        for key, by_row in headers.items()
    }


def _rows_by_name(frame: pd.DataFrame) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for index, name in frame["name"].dropna().items():
        rows[unicodedata.normalize("NFC", str(name).strip())].append(index)
    return rows


def _position(frame: pd.DataFrame, parts: Target, asker: str, names_of: Callable[[str], dict[str, list[int]]]) -> int:
    if parts.element.isdecimal() and int(parts.element) in frame.index:
        return frame.index.get_loc(int(parts.element))
    names = names_of(parts.table)
    in_any_case = (rows for name, rows in names.items() if name.casefold() == parts.element.casefold())
    found = names.get(parts.element) or list(itertools.chain(*in_any_case))
    if len(found) == 1:
        return frame.index.get_loc(found[0])
    if len(found):
        raise InputError(f"{asker}: rows {listed(found)} of net.{parts.table} share that name. Use the index.")
    raise InputError(
        f"{asker}: net.{parts.table} has no index or name '{parts.element}'. "
        f"Its indices are {listed(frame.index) or 'none'}, and its names {listed(names) or 'none'}."
    )


def _has_cost(net: pandapowerNet, table: str, row: int) -> bool:
    index = net[table].index[row]
    return any(((c.et == table) & (c.element == index)).any() for c in (net.poly_cost, net.pwl_cost))


def _follow_set_points(values: Values, given: dict[tuple[str, str], np.ndarray]) -> None:
    """Move what depends on a given value, where the table does not give it as well. `given` has the rows."""
    net = values.net

    def is_given(table: str, column: str) -> np.ndarray:
        return np.isin(np.arange(len(net[table])), given.get((table, column), []))

    def follow(table: str, column: str, which: np.ndarray, matrix: np.ndarray) -> None:
        which = which & ~is_given(table, column) & ~np.isnan(matrix).all(axis=0)
        if which.any():
            values[table, column][:, which] = matrix[:, which]

    for table in ("sgen", "gen"):
        if (table, "p_mw") in given:
            dispatched_wind = is_given(table, "p_mw") & is_wind(net, table) & is_dispatched(net, table)
            least, most = (values.as_set(table, column) for column in P_LIMITS)
            must_take = dispatched_wind & (least == most) & (most != 0)
            follow(table, "max_p_mw", dispatched_wind, values[table, "p_mw"])
            follow(table, "min_p_mw", must_take, values[table, "p_mw"])
    if not any(("load", column) in given for column in POWERS):
        return

    elastic = flagged(net.load, "controllable")
    if ("load", "p_mw") in given:
        p_given = is_given("load", "p_mw")
        p_as_set = values.as_set("load", "p_mw")
        share = values["load", "p_mw"] / np.where(p_as_set != 0, p_as_set, np.nan)
        for column in POWERS[1:]:
            follow("load", column, p_given & (elastic | (column == "q_mvar")), values.as_set("load", column) * share)
        widened = values.as_set("load", "max_p_mw") + values["load", "p_mw"]
        follow("load", "max_p_mw", p_given & elastic & (p_as_set == 0), widened)

    # Stale Q limits would cut into the P range of a load that holds its power factor.
    is_changed = np.any([is_given("load", column) for column in POWERS], axis=0)
    if (tied := is_changed & elastic & flagged(net.load, "constant_power_factor")).any():
        p, q, low, high = (values.peek("load", column) for column in POWERS[:4])
        ratio = np.divide(q, p, out=np.zeros(p.shape), where=p != 0)
        ends = np.where(ratio >= 0, [ratio * low, ratio * high], [ratio * high, ratio * low])
        for column, limits in zip(Q_LIMITS, ends, strict=True):
            follow("load", column, tied, limits)


def _check_limits(values: Values, names: list[str]) -> None:
    for table in SCALED:
        if is_branch(table):
            continue
        for low, high in (P_LIMITS, Q_LIMITS):
            if (table, low) not in values and (table, high) not in values:
                continue
            crossed = values.peek(table, low) > values.peek(table, high) + 1e-9
            crossed &= values.peek(table, IN_SERVICE) > 0
            if crossed.any():
                raise InputError(
                    f"In the state {listed(np.array(names)[crossed.any(axis=1)])}, {low} is above {high} "
                    f"for net.{table} {listed(values.net[table].index[crossed.any(axis=0)])}. Set both."
                )


def _check_ratings(values: Values, names: list[str], given: dict[tuple[str, str], np.ndarray]) -> None:
    """pandapower reads a rating of zero as none, and a rating without a `max_loading_percent` limits nothing."""
    for (table, column), rows in given.items():
        if is_branch(table) and column != IN_SERVICE:
            unlimited = np.isnan([values.peek(table, column)[:, rows] for column in LOADING_LIMITS]).all(axis=(0, 1))
            if unlimited.any():
                index = listed(values.net[table].index[rows[unlimited]])
                raise InputError(
                    f"Scenarios rate net.{table} row {index}, which has no max_loading_percent. Enter one."
                )
    for (table, column), changed in values.items():
        is_a_rating = is_branch(table) and column != IN_SERVICE
        if is_a_rating and (lost := (changed <= 0) & ~(values.as_set(table, column) <= 0)).any():
            raise InputError(
                f"In the state {listed(np.array(names)[lost.any(axis=1)])}, {column} is not above zero for "
                f"net.{table} {listed(values.net[table].index[lost.any(axis=0)])}. To take it out, use in_service."
            )


def _check_contracts(values: Values, names: list[str]) -> None:
    members = {table: contracts(values.net[table]) for table in ("sgen", "load")}
    sold_under = sorted(set(members["sgen"]) - {""})
    if not sold_under:
        return
    power = {table: values.peek(table, "p_mw") * values.peek(table, "scaling") for table in members}
    power = {table: mw * values.peek(table, IN_SERVICE) for table, mw in power.items()}
    for contract in sold_under:
        sold, bought = (power[table][:, members[table] == contract].sum(axis=1) for table in members)
        if (off := ~np.isclose(sold, bought, rtol=1e-6)).any():
            raise InputError(
                f"Contract '{contract}' does not balance in the state {listed(np.array(names)[off])}: "
                f"{sold[off][0]:g} MW sold and {bought[off][0]:g} MW bought. Change its sgens and loads "
                "together, or use load_scale."
            )
