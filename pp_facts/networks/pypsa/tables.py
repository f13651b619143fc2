"""A network's tables as the readers give them, and the same with their defaults filled in and their values checked."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.kernels.records import Array
from pp_facts.networks.pypsa.attributes import CONVERTED, NOMINAL, NOT_MODELLED, Default, default_of, is_result

STOCHASTIC = "The network is stochastic. Pass one of its scenarios, as from network.get_scenario(name)."
# All other numbers must be finite.
_MAY_BE_INFINITE = ("p_nom", "p_nom_opt", "e_nom", "e_nom_opt", "s_nom", "s_nom_opt", "r", "x", "max_hours")


@dataclass
class RawNetwork:
    """What a reader finds. Components are indexed by name, and series have one row for each snapshot, in order.

    Attributes:
        snapshots: the columns `snapshot`, or `period` and `timestep`, and the weights.
        lines: for each table from a text file, the line of each row.
        unread: the series and the piecewise curves that were passed over, as (table, attribute).
    """

    name: str
    version: str = ""
    snapshots: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"snapshot": ["now"]}))
    static: dict[str, pd.DataFrame] = field(default_factory=dict)
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)
    unread: list[tuple[str, str]] = field(default_factory=list)
    piecewise: list[tuple[str, str]] = field(default_factory=list)
    other_files: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Components:
    """One of PyPSA's tables. `static` has every attribute that is read, and for a sized table its `capacity`."""

    table: str
    static: pd.DataFrame
    series: dict[str, pd.DataFrame]

    def __len__(self) -> int:
        return len(self.static)

    def __getitem__(self, attribute: str) -> Array:
        return self.static[attribute].to_numpy()

    @property
    def names(self) -> Array:
        return self.static.index.to_numpy(object)

    def subset(self, rows: Array) -> "Components":
        return replace(self, static=self.static[rows])

    def has_series(self, attribute: str) -> Array:
        return self.static.index.isin(self.series[attribute].columns if attribute in self.series else [])

    def values(self, attribute: str) -> Array:
        """As (snapshot, component), or one row for all snapshots. PyPSA stores no result that is always zero."""
        constant = self[attribute].astype(float) if attribute in self.static else np.zeros(len(self))
        varies = self.has_series(attribute)
        if not varies.any():
            return constant[None]
        values = np.tile(constant, (len(self.series[attribute]), 1))
        values[:, varies] = self.series[attribute][self.names[varies]].to_numpy(float)
        return values

    def in_mw(self, attribute: str) -> Array:
        """A share of the capacity. None of an infinite capacity is zero."""
        share = self.values(attribute)
        return share * np.where(share == 0, 0.0, self["capacity"])

    def named(self, rows: Array) -> str:
        """Some components for a message, with their lines if they come from a text file."""
        labels = [repr(name) for name in self.names[rows]]
        if "file_line" not in self.static:
            return f"{self.table} {listed(labels, 5)}"
        lines = self["file_line"][rows]
        return f"{self.table}.csv, line {listed(lines, 5)} ({listed(labels, 5)})"

    def refuse(self, rows: Array, fault: str) -> None:
        if rows.any():
            raise InputError(f"{self.named(rows)}: {fault}")


Network = dict[str, Components]


def checked_network(raw: RawNetwork, snapshots: Array, period: float | None) -> Network:
    """Every table, in these snapshots. In an investment `period`, only what stands then is active."""
    if not len(raw.static.get("buses", ())):
        raise InputError("The network has no buses. Pass a PyPSA network, or what its export has written.")
    for table, attribute in raw.piecewise:
        if attribute != "capital_cost":
            raise InputError(f"{table} have a piecewise {attribute}, which is not read. Give a single value instead.")
    network = {table: _components(raw, table, snapshots) for table in CONVERTED}
    is_sized = was_sized(network)
    for components in network.values():
        static = components.static
        _check_buses(components, network["buses"].static.index)
        if period is not None and "build_year" in static:
            static["active"] &= (static.build_year <= period) & (period < static.build_year + static.lifetime)
        if nominal := NOMINAL.get(components.table):
            components.refuse(components[nominal] < 0, f"{nominal} is negative. Use zero or more.")
            extended = static[f"{nominal}_opt"] if is_sized else static[[nominal, f"{nominal}_min"]].max(axis=1)
            static["extendable"] = static[f"{nominal}_extendable"]
            static["capacity"] = extended.where(static.extendable, static[nominal]).clip(lower=0.0)
    return network


def was_sized(network: Network) -> bool:
    """Whether it holds the capacities of an optimisation."""
    return any(network[table][f"{nominal}_opt"].any() for table, nominal in NOMINAL.items())


def ports(components: Components) -> list[str]:
    """The columns that name a bus."""
    return [column for column in components.static if column.rstrip("0123456789") == "bus"]


def _components(raw: RawNetwork, table: str, snapshots: Array) -> Components:
    given = raw.static.get(table, pd.DataFrame())
    static = pd.DataFrame(index=given.index.astype(str))
    if table in raw.lines:
        static["file_line"] = raw.lines[table]
    unchecked = Components(table, static, {})
    unchecked.refuse(static.index == "", "the name is empty. Enter one.")
    unchecked.refuse(static.index.duplicated(keep=False), "the name is used twice. Rename or remove one.")

    columns = {}
    for attribute in (*CONVERTED[table], *NOT_MODELLED.get(table, ()), *given.columns):
        if attribute not in columns and (default := default_of(table, attribute)) is not None:
            cells = given[attribute] if attribute in given else pd.Series(default, given.index)
            columns[attribute] = _typed(unchecked, attribute, cells, default)
    series = {
        attribute: _checked_series(unchecked, attribute, frame.iloc[snapshots])
        for (owner, attribute), frame in raw.series.items()
        if owner == table and frame.shape[1]
    }
    static = static.assign(**columns)
    if "p_set" in static and table != "loads" and raw.version.startswith("0."):
        # Before PyPSA 1.0 a static p_set serves the power flow alone, and its default is zero.
        static["p_scheduled"] = static.p_set.fillna(0.0)
        static["p_set"] = np.nan
    return Components(table, static, series)


def _typed(components: Components, attribute: str, cells: pd.Series, default: Default) -> Any:
    """An empty cell takes the default, as in PyPSA."""
    is_empty = (cells.isna() | (cells.astype(object) == "")).to_numpy(bool)
    filled = pd.Series(np.where(is_empty, np.array(default, object), cells.to_numpy(object)))
    if isinstance(default, str):
        return filled.astype(str).to_numpy(object)
    numbers = pd.to_numeric(filled, errors="coerce").to_numpy(float)
    components.refuse(np.isnan(numbers) & ~is_empty, f"{attribute} is no number. Correct it.")
    if np.isfinite(default) and attribute not in _MAY_BE_INFINITE:
        components.refuse(np.isinf(numbers), f"{attribute} is infinite. Enter a finite value.")
    return numbers != 0 if isinstance(default, bool) else numbers


def _checked_series(components: Components, attribute: str, frame: pd.DataFrame) -> pd.DataFrame:
    table = components.table
    where = f"{table}-{attribute}.csv, header line" if "file_line" in components.static else f"{table}_t.{attribute}"
    frame = frame.set_axis(frame.columns.astype(str), axis=1)
    if frame.columns.has_duplicates:
        raise InputError(f"{where}: {listed(frame.columns[frame.columns.duplicated()])} comes twice. Keep one.")
    if len(strangers := frame.columns.difference(components.static.index)):
        raise InputError(
            f"{where}: {listed(map(repr, strangers), 5)} is not among the {table}. "
            "If their file is cut off, export it again; or else remove the series."
        )
    if is_result(table, attribute):
        return frame.fillna(0.0)
    default = default_of(table, attribute)
    if isinstance(default, float) and np.isfinite(default):
        lacking = frame.columns[~np.isfinite(frame.to_numpy(float)).all(axis=0)]
        components.refuse(
            components.static.index.isin(lacking), f"the series of {attribute} lacks a finite value. Fill it in."
        )
    return frame


def _check_buses(components: Components, buses: pd.Index) -> None:
    for port in ports(components):
        is_unknown = ~components.static[port].isin(buses).to_numpy()
        if port not in ("bus", "bus0", "bus1"):
            is_unknown &= components[port] != ""
        components.refuse(
            is_unknown,
            f"{port} {listed(map(repr, dict.fromkeys(components[port][is_unknown])), 3)} is not among the buses. "
            "If a file is cut off, export it again; or else correct the name.",
        )
