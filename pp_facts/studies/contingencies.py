"""Outages: which, how often, and what the remedies cost."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import NO_LIMIT_MVA
from pp_facts.grid.ratings import numbers
from pp_facts.units import HOURS_A_YEAR

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
UNIT_TABLES = ("gen", "ext_grid", "sgen", "storage", "dcline")
PRESETS = ("n-1", "branches", "generators", "areas")
# Where nothing is known: a day a year each, as in Eladl and others, but a tenth of the year in all.
_USUAL_HOURS = 24.0
_MOST_HOURS = 876.0
_COLUMNS = ("et", "element", "frequency_per_year", "duration_h")
OutagesLike: TypeAlias = str | pd.DataFrame | Iterable[tuple[str, int] | tuple[str, int, float, float]]


class Outage(NamedTuple):
    """The loss of an element, or of one of its parallel `circuits`. The frequency is that of losing any one."""

    table: str
    element: int
    frequency_per_year: float
    duration_h: float
    circuits: int = 1

    @property
    def hours(self) -> float:
        return self.frequency_per_year * self.duration_h

    @property
    def circuit_share(self) -> float:
        """The share of the element that stays in service."""
        return 1 - 1 / self.circuits


@dataclass(frozen=True)
class Contingencies:
    """Outages of single elements, and the prices of the remedies.

    `outages` is "n-1" (every branch and generating unit), "branches", "generators", "areas" (each zone's largest
    generator and the lines between zones), or a list of (table, index) or (table, index,
    frequency_per_year, duration_h). A DataFrame with the columns et, element and optionally the last two
    does too. Outages without figures of their own take `frequency_per_year` and `duration_h`. A row with
    `parallel` above 1 loses one circuit, and each of its circuits fails that often.

    After an outage devices act for free. Moving a generator from its normal dispatch costs `up_price` or
    `down_price` per MWh on top of its fuel: by default its redispatch columns in `net.poly_cost`, or else
    `price_share` of its marginal cost. Shedding load costs `shedding_price` per MWh. The defaults are those
    of Eladl and others, in US dollars of 2011.
    """

    outages: OutagesLike = "n-1"
    frequency_per_year: float = 1.0
    duration_h: float | None = None
    up_price: float | None = None
    down_price: float | None = None
    price_share: float = 0.4
    shedding_price: float = 10838.0

    def __post_init__(self) -> None:
        for name in ("frequency_per_year", "price_share", "shedding_price"):
            check_number(f"Contingencies.{name}", getattr(self, name))
        for name in ("duration_h", "up_price", "down_price"):
            if getattr(self, name) is not None:
                check_number(f"Contingencies.{name}", getattr(self, name))
        if not isinstance(self.outages, str):
            object.__setattr__(self, "outages", _rows(self.outages))
        elif self.outages.lower() not in PRESETS:
            raise InputError(
                f'Unknown contingencies {self.outages!r}. Use "n-1", "branches", "generators", "areas" or a list.'
            )


def as_contingencies(value: Contingencies | OutagesLike | None) -> Contingencies | None:
    return value if value is None or isinstance(value, Contingencies) else Contingencies(value)


def _rows(outages: Any) -> tuple[tuple[Any, ...], ...]:
    if isinstance(outages, pd.DataFrame):
        if set(outages) not in (set(_COLUMNS), set(_COLUMNS[:2])):
            raise InputError(
                f"A table of outages has the columns {listed(_COLUMNS)}, or the first two; not {listed(outages)}."
            )
        outages = outages[list(_COLUMNS[: outages.shape[1]])].itertuples(index=False)
    if not isinstance(outages, Iterable):
        raise InputError(f'contingencies must be "n-1", a list of (table, index) or a Contingencies, not {outages!r}.')
    rows = []
    for number, row in enumerate(outages):
        if not isinstance(row, tuple | list) or len(row) not in (2, 4) or row[0] not in BRANCH_TABLES + UNIT_TABLES:
            raise InputError(
                f"Outage {number} is {row!r}. Give (table, index) or (table, index, frequency_per_year, "
                f"duration_h), the table one of {listed(BRANCH_TABLES + UNIT_TABLES, 9)}."
            )
        for name, value in zip(_COLUMNS[1:], row[1:], strict=False):
            check_number(f"The {name} of outage {number}", value, whole=name == "element")
        rows.append((row[0], int(row[1]), *map(float, row[2:])))
    return tuple(rows)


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
    known = set(branches + units)
    if absent := [f"{row[0]} {row[1]}" for row in rows if row[:2] not in known]:
        raise InputError(f"The outages {listed(absent)} name no element that is in service. Remove them from the list.")
    if len({row[:2] for row in rows}) < len(rows):
        twice = pd.Series([f"{row[0]} {row[1]}" for row in rows])
        raise InputError(f"The outages {listed(twice[twice.duplicated()])} are listed twice. Keep one of each.")
    circuits = [_circuits(grid.net, *row[:2]) for row in rows]
    frequency = contingencies.frequency_per_year
    duration = contingencies.duration_h
    if duration is None:
        events = max(sum(circuits), 1) * max(frequency, 1.0)
        duration = min(_USUAL_HOURS, _MOST_HOURS / events)
    outages = []
    for (table, index, *own_figures), count in zip(rows, circuits, strict=True):
        how_often, how_long = own_figures or (count * frequency, duration)
        outages.append(Outage(table, int(index), how_often, how_long, count))
    if (total := sum(outage.hours for outage in outages)) > HOURS_A_YEAR:
        raise InputError(
            f"The outages last {total:.0f} h a year in all, more than a year. Lower their frequency or duration."
        )
    return outages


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
