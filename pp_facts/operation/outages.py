"""The outages of a study on its grid, and what each takes out."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.grid.areas import area_column
from pp_facts.grid.arrays import Grid
from pp_facts.grid.demand import DEMAND_TABLES
from pp_facts.grid.equipment.shunts import admittance_as_set
from pp_facts.grid.injections import NO_LIMIT_MVA, Injections, energised_rows, net_table
from pp_facts.grid.labels import label
from pp_facts.grid.ratings import numbers
from pp_facts.kernels.records import Array
from pp_facts.operation.contingencies import BRANCH_TABLES, DEVICE_TABLES, ELEMENT_TABLES, GROUP, Contingencies
from pp_facts.units import HOURS_A_YEAR


class Outage(NamedTuple):
    """The loss of an element, or of one of its parallel `circuits`. The frequency is that of losing any one.

    A busbar or a GROUP takes its `members` with it. `name` is what its owner calls it.
    """

    table: str
    element: int
    frequency_per_year: float
    duration_h: float
    circuits: int = 1
    members: tuple[tuple[str, int], ...] = ()
    name: str = ""

    @property
    def hours(self) -> float:
        return self.frequency_per_year * self.duration_h

    @property
    def circuit_share(self) -> float:
        """The share of the element that stays in service."""
        return 1 - 1 / self.circuits

    def with_more_circuits(self, lines: Sequence[tuple[str, int]]) -> "Outage":
        """Once each of these has one more."""
        return self._replace(circuits=self.circuits + 1) if (self.table, self.element) in lines else self

    def without(self, gone: Container[tuple[str, int]]) -> "Outage | None":
        """What it still takes where these are out already; None if nothing."""
        left = tuple(element for element in self.elements if element not in gone)
        if not left:
            return None
        return self._replace(members=left) if self.members else self

    @property
    def elements(self) -> tuple[tuple[str, int], ...]:
        return self.members or ((self.table, self.element),)

    @property
    def subject(self) -> tuple[str, int]:
        """Its `et` and `element` in a waiver. A group goes by its name, which outlasts a change to the list."""
        return (f"{GROUP} {self.name}", 0) if self.table == GROUP else (self.table, self.element)

    @property
    def key(self) -> str:
        """What names its states: its table and index, which are unique."""
        return self.name if self.table == GROUP else f"{self.table} {self.element}"


def list_outages(contingencies: Contingencies | None, grid: Grid, zones: pd.Series | None = None) -> list[Outage]:
    """The outages on this grid. `zones` stands in for the net's areas or zones, if it has only one."""
    if contingencies is None:
        return []
    rows: Any = contingencies.outages
    if isinstance(rows, str):
        rows = _of_preset(grid, rows.lower(), zones)
    rows = [_by_index(grid.net, row) for row in rows]
    if contingencies.is_preventive:  # an outage is a constraint, and a second one says no more
        rows = _each_once(rows)
    buses = [("bus", bus) for bus in grid.net.bus.index[grid.bus_node >= 0].tolist()]
    _check_listed(rows, {*elements_in_service(grid), *buses})

    circuits = [1 if _is_group(row) else _circuits(grid.net, *row[:2]) for row in rows]
    frequency = contingencies.frequency_per_year
    duration = contingencies.duration_h
    if duration is None:
        events = max(sum(circuits), 1) * max(frequency, 1.0)
        # A day a year each, as in Eladl and others, but a tenth of the year in all.
        duration = min(24.0, 876.0 / events)
    outages = []
    for number, (row, count) in enumerate(zip(rows, circuits, strict=True)):
        how_often, how_long = row[2:] or (count * frequency, duration)
        if _is_group(row):
            outages.append(Outage(GROUP, number, how_often, how_long, members=_with_busbars(grid, row[1]), name=row[0]))
        else:
            members = _with_busbars(grid, [row[:2]]) if row[0] == "bus" else ()
            outages.append(Outage(row[0], int(row[1]), how_often, how_long, count, members, grid.label(*row[:2])))
    if (total := sum(outage.hours for outage in outages)) > HOURS_A_YEAR:
        raise InputError(
            f"The outages last {total:.0f} h a year in all, more than a year. Lower their frequency or duration."
        )
    waived = {(waiver[1], waiver[2]) for waiver in contingencies.waivers if waiver.level is None}
    if absent := waived - {outage.subject for outage in outages}:
        names = listed(f"{table} {element}" for table, element in sorted(absent))
        raise InputError(f"waive names the outages {names}, which the study does not have. Remove those rows.")
    outages = [outage for outage in outages if outage.subject not in waived]
    # Their order must not decide between equally bad ones.
    return sorted(outages, key=_rank) if contingencies.is_preventive else outages


def _each_once(rows: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Two that state different frequencies or durations both stay, to be refused."""
    with_figures = {row[:2] for row in rows if row[2:]}
    return [row for row in dict.fromkeys(rows) if row[2:] or row not in with_figures]


def _rank(outage: Outage) -> tuple[int, int, str]:
    return (-1, 0, outage.name) if outage.table == GROUP else (ELEMENT_TABLES.index(outage.table), outage.element, "")


def elements_in_service(grid: Grid) -> list[tuple[str, int]]:
    """All that can fail, but for busbars."""
    injections = grid.injections()
    shunts = grid.net.shunt.index[energised_rows(grid.case, "shunt")[0]].tolist()
    found = [
        *map(tuple, grid.branch_names),
        *zip(injections.table, injections.index.tolist(), strict=True),
        *(("shunt", shunt) for shunt in shunts),
        *_control_owners(grid),
    ]
    return [element for element in dict.fromkeys(found) if element[0] in ELEMENT_TABLES]


def _control_owners(grid: Grid) -> list[Any]:
    """The table and index of the device that each of the grid's first controls belongs to."""
    ours = [(device.kind.table, device.index) for device in grid.devices for _ in device.parts]
    return [*grid.pandapower_facts.control_names, *ours]


def _of_preset(grid: Grid, preset: str, zones: pd.Series | None) -> list[tuple[str, int]]:
    elements = elements_in_service(grid)
    branches = [element for element in elements if element[0] in BRANCH_TABLES]
    if preset in ("areas", "zones"):
        return _area_outages(grid, branches, _regions(grid.net, preset, zones))
    plants = {("ext_grid", index) for index in generating_ext_grids(grid.net)}
    gens = [element for element in elements if element[0] == "gen"] + [one for one in elements if one in plants]
    return {"all": elements, "n-1": branches + gens, "branches": branches, "generators": gens}[preset]


def left_out_by(preset: str, grid: Grid) -> Counter[str]:
    """By table: how many elements in service have no outage."""
    studied = set(_of_preset(grid, preset, None))
    return Counter(table for table, index in elements_in_service(grid) if (table, index) not in studied)


def _is_group(row: tuple[Any, ...]) -> bool:
    return isinstance(row[1], tuple)


def _by_index(net: pandapowerNet, row: tuple[Any, ...]) -> tuple[Any, ...]:
    """The row with indices in place of its elements' names."""
    if _is_group(row):
        return (row[0], tuple(_by_index(net, member) for member in row[1]), *row[2:])
    table, element = row[:2]
    if not isinstance(element, str):
        return row
    found = [index for index in net[table].index if label(net, table, index) == f"{table} {element}"]
    if len(found) != 1:
        fault = f"rows {listed(found)} share the name" if found else "has no row named"
        raise InputError(f"An outage is unclear: net.{table} {fault} {element!r}. Give its index.")
    return (table, int(found[0]), *row[2:])


def _check_listed(rows: list[tuple[Any, ...]], known: set[tuple[str, int]]) -> None:
    elements = [element for row in rows for element in (row[1] if _is_group(row) else [row[:2]])]
    if absent := [f"{table} {index}" for table, index in elements if (table, index) not in known]:
        raise InputError(f"The outages {listed(absent)} name no element that is in service. Remove them from the list.")
    keys = pd.Series([row[0] if _is_group(row) else f"{row[0]} {row[1]}" for row in rows], dtype=object)
    if keys.duplicated().any():
        raise InputError(f"The outages {listed(keys[keys.duplicated()])} are listed twice. Keep one of each.")


def _with_busbars(grid: Grid, elements: Iterable[tuple[str, int]]) -> tuple[tuple[str, int], ...]:
    """A bus takes with it the buses that are switched to it without impedance, and every branch there."""
    lost = list(elements)
    nodes = grid.case.nodes([index for table, index in lost if table == "bus"])
    lost += [("bus", bus) for bus in grid.net.bus.index[np.isin(grid.bus_node, nodes)]]
    touching = np.isin(grid.branches["f"], nodes) | np.isin(grid.branches["t"], nodes)
    lost += map(tuple, grid.branch_names[touching])
    return tuple(dict.fromkeys((table, int(index)) for table, index in lost))


def taken_out(grid: Grid, injections: Injections, outage: Outage) -> tuple[Array, Array]:
    """The numbers of the branches that are lost whole, and a mask of the injections."""
    branches = [np.zeros(0, int)]
    lost = np.zeros(len(injections), bool)
    for table, index in outage.elements if outage.circuits == 1 else ():
        if table == "bus":
            lost |= injections.node == grid.case.nodes([index])[0]
        else:
            rows = np.flatnonzero(injections.index == index)
            lost[rows] |= np.array([net_table(own) == table for own in injections.table[rows]], bool)
            branches.append(grid.branches_of(table, index))
    return np.concatenate(branches), lost


def lost_shunts(grid: Grid, outage: Outage) -> list[tuple[int, complex]]:
    """The node and the admittance of each."""
    shunts = [index for table, index in outage.elements if table == "shunt"]
    nodes = grid.case.nodes(grid.net.shunt.bus[shunts]).tolist() if shunts else []
    return [(node, admittance_as_set(grid.case, index)) for node, index in zip(nodes, shunts, strict=True)]


def lost_controls(grid: Grid, outage: Outage) -> list[int]:
    """The positions among the grid's. Without its control a series device is bypassed."""
    return [position for position, owner in enumerate(_control_owners(grid)) if owner in outage.elements]


def released_nodes(grid: Grid, outage: Outage) -> list[int]:
    """Those of the shunt devices that are lost, which hold their voltage no longer."""
    lost = [(table, index) for table, index in outage.elements if table in DEVICE_TABLES and "bus" in grid.net[table]]
    return grid.case.nodes([grid.net[table].bus.at[index] for table, index in lost]).tolist() if lost else []


def tripped_loads(injections: Injections, outage: Outage) -> Array:
    """A mask of the demand that fails by itself, and so is not shed."""
    tripped = np.zeros(len(injections), bool)
    for table, index in outage.elements:
        if table in DEMAND_TABLES:
            tripped |= (injections.table == table) & (injections.index == index)
    return tripped


def generating_ext_grids(net: pandapowerNet) -> list[int]:
    """The ext_grids that stand for a generating unit: they have a capacity, and cannot take power."""
    grids = net.ext_grid
    only_generates = (numbers(grids, "max_p_mw") < NO_LIMIT_MVA) & (numbers(grids, "min_p_mw", 0.0) >= 0)
    from_matpower = np.isfinite(numbers(grids, "matpower_row"))
    from_psse = grids.reindex(columns=["psse_id"]).psse_id.notna().to_numpy()
    return grids.index[only_generates | from_matpower | from_psse].tolist()


def _circuits(net: pandapowerNet, table: str, index: int) -> int:
    if table not in ("line", "trafo"):
        return 1
    return max(round(net[table].parallel.at[index]), 1)


def _regions(net: pandapowerNet, preset: str, fallback: pd.Series | None) -> pd.Series:
    """By bus: its area or its zone."""
    regions = net.bus[area_column(net) if preset == "areas" else "zone"]
    if regions.nunique() > 1:
        return regions
    if fallback is None:
        columns = "net.bus.area or net.bus.zone" if preset == "areas" else "net.bus.zone"
        raise InputError(f'contingencies="{preset}" needs {preset}. Fill {columns}, or list the outages.')
    return fallback


def _area_outages(grid: Grid, branches: list[Any], zones: pd.Series) -> list[Any]:
    net = grid.net
    injections = grid.injections()
    rows = []
    machines = pd.DataFrame(
        {"size": np.where(np.isfinite(injections.high[0, :, 0]), injections.high[0, :, 0], injections.value[0, :, 0])}
    )
    machines = machines[np.isin(injections.table, ("gen", "ext_grid")) & (machines["size"] > 0)]
    machines["zone"] = [zones.at[net[injections.table[i]].bus.at[injections.index[i]]] for i in machines.index]
    for largest in machines.groupby("zone")["size"].idxmax():
        rows.append((injections.table[largest], int(injections.index[largest])))
    for table, index in branches:
        ends = [net[table].at[index, column] for column in net[table] if column.endswith("_bus")]
        if zones.loc[ends].nunique(dropna=False) > 1:
            rows.append((table, index))
    return rows
