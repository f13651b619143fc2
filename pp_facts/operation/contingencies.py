"""Outages: which, how often, and what the remedies cost."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.arrays import Grid, label
from pp_facts.grid.equipment.shunts import admittance_as_set
from pp_facts.grid.injections import NO_LIMIT_MVA, Injections, energised_rows
from pp_facts.grid.ratings import numbers
from pp_facts.kernels.records import Array
from pp_facts.units import HOURS_A_YEAR

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
UNIT_TABLES = ("gen", "ext_grid", "sgen", "storage", "dcline")
PRESETS = ("n-1", "branches", "generators", "areas")
_COLUMNS = ("et", "element", "frequency_per_year", "duration_h")
CORRECTIVE = "corrective"
PREVENTIVE = "preventive"
GROUP = "group"
_ELEMENT_TABLES = (*BRANCH_TABLES, *UNIT_TABLES, "shunt", "bus")
Element: TypeAlias = tuple[str, int | str]
OutagesLike: TypeAlias = str | pd.DataFrame | Mapping[str, Iterable[Element]] | Iterable[Sequence[Any]]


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

    @property
    def elements(self) -> tuple[tuple[str, int], ...]:
        return self.members or ((self.table, self.element),)

    @property
    def key(self) -> str:
        """What names its states: its table and index, which are unique."""
        return self.name if self.table == GROUP else f"{self.table} {self.element}"


@dataclass(frozen=True)
class Contingencies:
    """Outages, how the grid is run to survive them, and the prices of the remedies.

    `outages` is "n-1" (every branch and generating unit), "branches", "generators", "areas" (each zone's largest
    generator and the lines between zones), or a list of (table, index) or (table, index,
    frequency_per_year, duration_h). A DataFrame with the columns et, element and optionally the last two
    does too. Outages without figures of their own take `frequency_per_year` and `duration_h`. A row with
    `parallel` above 1 loses one circuit, and each of its circuits fails that often. A name may stand for an
    index, and ("bus", index) is a busbar. A row (name, [elements]) is a group, which is lost together. So is each
    entry of a dict. A shunt that trips with a cable belongs in its group.

    With `security="preventive"` one dispatch must survive each outage, and only devices act, if `devices_react`.
    Limits that no dispatch secures may be broken at `violation_price`, by default that of the study, or else 1,000 per
    MVA and hour.

    With `"corrective"`, devices act for free after an outage. Moving a generator from its normal dispatch costs
    `up_price` or `down_price` per MWh on top of its fuel: by default its redispatch columns in `net.poly_cost`, or
    else `price_share` of its marginal cost. Shedding load costs `shedding_price` per MWh. The defaults are those
    of Eladl and others, in US dollars of 2011.
    """

    outages: OutagesLike = "n-1"
    frequency_per_year: float = 1.0
    duration_h: float | None = None
    up_price: float | None = None
    down_price: float | None = None
    price_share: float = 0.4
    shedding_price: float = 10838.0
    security: str = CORRECTIVE
    devices_react: bool = True
    violation_price: float | None = None

    def __post_init__(self) -> None:
        for name in ("frequency_per_year", "price_share", "shedding_price"):
            check_number(f"Contingencies.{name}", getattr(self, name))
        for name in ("duration_h", "up_price", "down_price"):
            if getattr(self, name) is not None:
                check_number(f"Contingencies.{name}", getattr(self, name))
        if self.violation_price is not None:
            check_number("Contingencies.violation_price", self.violation_price, above=True)
        self._check_security()
        if not isinstance(self.outages, str):
            object.__setattr__(self, "outages", _rows(self.outages))
        elif self.outages.lower() not in PRESETS:
            raise InputError(
                f'Unknown contingencies {self.outages!r}. Use "n-1", "branches", "generators", "areas" or a list.'
            )

    def _check_security(self) -> None:
        if self.security not in (CORRECTIVE, PREVENTIVE):
            raise InputError(f'security must be "corrective" or "preventive", not {self.security!r}.')
        if self.devices_react not in (True, False):
            raise InputError(f"devices_react must be True or False, not {self.devices_react!r}.")
        if not self.is_preventive and not self.devices_react:
            raise InputError('devices_react=False needs security="preventive": a corrective study moves everything.')
        remedies = ("up_price", "down_price", "price_share")
        if self.is_preventive and (
            idle := [name for name in remedies if getattr(self, name) != getattr(Contingencies, name)]
        ):
            raise InputError(f'{listed(idle)}: nothing is rescheduled with security="preventive". Leave that out.')

    @property
    def is_preventive(self) -> bool:
        """Whether one dispatch must survive each outage."""
        return self.security == PREVENTIVE

    def to_dict(self) -> dict[str, Any]:
        """The later options are left out at their defaults, so that older checkpoints still know their study."""
        later = ("security", "devices_react", "violation_price")
        unused = [name for name in later if getattr(self, name) == getattr(Contingencies, name)]
        return {name: value for name, value in asdict(self).items() if name not in unused}


def as_contingencies(value: Contingencies | OutagesLike | None) -> Contingencies | None:
    return value if value is None or isinstance(value, Contingencies) else Contingencies(value)


def _rows(outages: Any) -> tuple[tuple[Any, ...], ...]:
    if isinstance(outages, pd.DataFrame):
        if set(outages) not in (set(_COLUMNS), set(_COLUMNS[:2])):
            raise InputError(
                f"A table of outages has the columns {listed(_COLUMNS)}, or the first two; not {listed(outages)}."
            )
        outages = outages[list(_COLUMNS[: outages.shape[1]])].itertuples(index=False)
    if isinstance(outages, Mapping):
        outages = outages.items()
    if not isinstance(outages, Iterable):
        raise InputError(f'contingencies must be "n-1", a list of (table, index) or a Contingencies, not {outages!r}.')
    return tuple(_row(number, row) for number, row in enumerate(outages))


def _row(number: int, row: Any) -> tuple[Any, ...]:
    """(table, index or name) or (name, members), perhaps followed by the frequency and the duration."""
    is_row = isinstance(row, tuple | list) and len(row) in (2, 4) and isinstance(row[0], str)
    is_group = is_row and isinstance(row[1], tuple | list) and len(row[1]) > 0
    if not is_group and not (is_row and row[0] in _ELEMENT_TABLES):
        raise InputError(
            f"Outage {number} is {row!r}. Give (table, index) or (table, index, frequency_per_year, duration_h), "
            f"the table one of {listed(_ELEMENT_TABLES, 20)}; or a name and a list of (table, index) in their place."
        )
    for name, value in zip(_COLUMNS[2:], row[2:], strict=False):
        check_number(f"The {name} of outage {number}", value)
    figures = tuple(map(float, row[2:]))
    if is_group:
        members = tuple(_row(number, member) for member in row[1])
        if any(len(member) > 2 or isinstance(member[1], tuple) for member in members):
            raise InputError(f"The group {row[0]!r} must list elements, each as (table, index).")
        return (row[0], members, *figures)
    if isinstance(row[1], str):
        return (row[0], row[1], *figures)
    check_number(f"The element of outage {number}", row[1], whole=True)
    return (row[0], int(row[1]), *figures)


def list_outages(contingencies: Contingencies | None, grid: Grid, zones: pd.Series | None = None) -> list[Outage]:
    """The outages on this grid. `zones` stands in for `net.bus.zone` where that tells no areas apart."""
    if contingencies is None:
        return []
    injections = grid.injections()
    branches = [name for name in dict.fromkeys(map(tuple, grid.branch_names)) if name[0] in BRANCH_TABLES]
    units = [name for name in zip(injections.table, injections.index.tolist(), strict=True) if name[0] in UNIT_TABLES]
    rows: Any = contingencies.outages
    if isinstance(rows, str):
        plants = {("ext_grid", index) for index in generating_ext_grids(grid.net)}
        gens = [name for name in units if name[0] == "gen"] + [name for name in units if name in plants]
        presets = {"n-1": branches + gens, "branches": branches, "generators": gens}
        rows = presets[rows.lower()] if rows.lower() in presets else _area_outages(grid, branches, zones)
    buses = [("bus", bus) for bus in grid.net.bus.index[grid.bus_node >= 0].tolist()]
    shunts = [("shunt", shunt) for shunt in grid.net.shunt.index[energised_rows(grid.case, "shunt")[0]].tolist()]
    rows = [_by_index(grid.net, row) for row in rows]
    _check_listed(rows, set(branches + units + buses + shunts))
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
    return outages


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
        elif table in UNIT_TABLES:
            lost |= (injections.table == table) & (injections.index == index)
        elif table != "shunt":
            branches.append(grid.branches_of(table, index))
    return np.concatenate(branches), lost


def lost_shunts(grid: Grid, outage: Outage) -> list[tuple[int, complex]]:
    """The node and the admittance of each."""
    shunts = [index for table, index in outage.elements if table == "shunt"]
    nodes = grid.case.nodes(grid.net.shunt.bus[shunts]).tolist() if shunts else []
    return [(node, admittance_as_set(grid.case, index)) for node, index in zip(nodes, shunts, strict=True)]


def generating_ext_grids(net: pandapowerNet) -> list[int]:
    """The ext_grids that stand for a generating unit: they have a capacity, and cannot take power."""
    grids = net.ext_grid
    only_generates = (numbers(grids, "max_p_mw") < NO_LIMIT_MVA) & (numbers(grids, "min_p_mw", 0.0) >= 0)
    from_matpower = np.isfinite(numbers(grids, "matpower_row"))
    return grids.index[only_generates | from_matpower].tolist()


def _circuits(net: pandapowerNet, table: str, index: int) -> int:
    if table not in ("line", "trafo"):
        return 1
    return max(round(net[table].parallel.at[index]), 1)


def _area_outages(grid: Grid, branches: list[Any], zones: pd.Series | None) -> list[Any]:
    net = grid.net
    injections = grid.injections()
    zones = net.bus.zone if net.bus.zone.nunique() > 1 else zones
    if zones is None:
        raise InputError('contingencies="areas" needs areas. Fill net.bus.zone, or list the outages.')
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
