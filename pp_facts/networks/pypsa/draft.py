"""The net while it is built, with the scenario columns and the notes that arise on the way."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_facts.elements.import_notes import note_import
from pp_facts.errors import listed
from pp_facts.kernels.records import Array
from pp_facts.networks.pypsa.snapshots import Snapshots
from pp_facts.networks.pypsa.tables import Components, Network


@dataclass
class Draft:
    """The net holds the values of the snapshot `peak`, and `columns` those that differ in any other.

    Attributes:
        buses: the names of the electric buses, in the order of net.bus.
        departures: where a study of the net is not PyPSA's, for one warning at the end.
    """

    network: Network
    snapshots: Snapshots
    net: pp.pandapowerNet
    buses: pd.Index
    peak: int
    columns: dict[str, Array] = field(default_factory=dict)
    departures: list[str] = field(default_factory=list)

    @property
    def is_solved(self) -> bool:
        """Whether the network holds a dispatch."""
        return any("p" in components.series or "p0" in components.series for components in self.network.values())

    def bus(self, components: Components, port: str = "bus") -> Array:
        """The index in net.bus, or −1 for a bus that is not electric."""
        return self.buses.get_indexer(components[port])

    def electric(self, table: str) -> Components:
        components = self.network[table]
        return components.subset(self.bus(components) >= 0)

    def at_peak(self, values: Array) -> Array:
        return values[self.peak if len(values) > 1 else 0]

    def describe(self, table: str, index: Array, **columns: Any) -> None:
        """Write some columns of some rows. A new column is empty in the other rows."""
        frame = self.net[table]
        for column, values in columns.items():
            values = pd.Series(values, index)
            if column in frame and len(index) < len(frame):
                frame.loc[index, column] = values
            else:
                frame[column] = values

    def set(self, table: str, index: Array, column: str, values: Array, also: Any = False) -> None:
        """Write values by (snapshot, row) to the net and the scenarios. `also` lists rows there though constant."""
        self.describe(table, index, **{column: self.at_peak(values)})
        self.vary(table, index, column, values, also)

    def set_costs(self, table: str, index: Array, linear: Array, quadratic: Array) -> None:
        if not len(index):
            return
        pp.create_poly_costs(
            self.net, index, table, self.at_peak(linear), cp2_eur_per_mw2=self.at_peak(quadratic), check=False
        )
        if table != "dcline":
            self.vary(table, index, "cp1_eur_per_mw", linear)
            self.vary(table, index, "cp2_eur_per_mw2", quadratic)

    def vary(self, table: str, index: Array, column: str, values: Array, also: Any = False) -> None:
        in_full = np.broadcast_to(values, (len(self.snapshots.rows), len(index)))
        is_finite = np.isfinite(values).all(axis=0)
        for position in np.flatnonzero((varies(values) | also) & is_finite):
            self.columns[f"{table}.{index[position]}.{column}"] = in_full[:, position]

    def mean(self, components: Components, attribute: str) -> Array:
        """For an attribute that the scenarios cannot change."""
        values = components.values(attribute)
        changes = varies(values)
        if not changes.any():
            return values[0]
        finding = f"{components.named(changes)}: {attribute} varies in time, which scenarios cannot hold"
        self.depart("", [], finding, "its weighted mean", "Study snapshots that differ much in networks of their own")
        return np.where(changes, np.average(values, axis=0, weights=self.snapshots.weights), values[0])

    def assume(
        self, table: str, rows: Iterable[int], finding: str, assumed: str, remedy: str, severity: str = "warning"
    ) -> None:
        """For `check` to list."""
        note_import(self.net, table, rows, finding, remedy, severity, assumed)

    def depart(self, table: str, rows: Iterable[int], finding: str, assumed: str, remedy: str) -> None:
        """For `check` to list, and for the warning."""
        rows = list(rows)
        if rows or not table:
            self.assume(table, rows, finding, assumed, remedy)
            where = f"net.{table} {listed(rows, 3)}: " if table else ""
            self.departures.append(f"{where}{finding}. Assumed: {assumed}.")


def varies(values: Array) -> Array:
    """By column. NaN equals NaN."""
    return ((values != values[0]) & ~(np.isnan(values) & np.isnan(values[0]))).any(axis=0)
