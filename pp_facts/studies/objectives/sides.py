"""The two sides of a transfer: which generators and loads of a net take part."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.demand import DEMAND_TABLES
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.topology import islands
from pp_facts.kernels.records import Array

Factors: TypeAlias = tuple[tuple[int, float], ...]


class Side(NamedTuple):
    """The buses at one end of a transfer, and any fixed shares of them."""

    buses: tuple[int, ...]
    factors: Factors | None


def find_sides(grid: Grid, injections: Injections, source_side: Side, sink_side: Side) -> tuple[Array, Array]:
    """Which injections are the source's generators, and which the sink's loads."""
    if absent := [bus for bus in (*source_side.buses, *sink_side.buses) if bus not in grid.net.bus.index]:
        raise InputError(f"The transfer names the buses {listed(absent)}, which are not in net.bus. Use its indices.")
    bus = buses_of(grid, injections)
    moves = (injections.high[..., P] > injections.low[..., P]).any(axis=0)
    draws = (injections.value[..., P] > 0).any(axis=0)
    source = np.isin(bus, source_side.buses) & (injections.sign > 0) & moves
    sink = np.isin(bus, sink_side.buses) & injections.is_load & draws
    if not sink.any():
        raise InputError(
            f"The sink (buses {listed(sink_side.buses)}) has no load in service. Add one, or choose other buses."
        )
    if not source.any():
        raise InputError(
            f"The source (buses {listed(source_side.buses)}) has no headroom: no controllable "
            "generator there can move. Raise a max_p_mw, or choose other buses."
        )
    if (headroom(grid, injections, source) <= 1e-9).all():
        names = _rows(injections, source)
        raise InputError(
            f"The source has no headroom: {names} already run at max_p_mw. Raise it, or choose other buses."
        )
    for name, members, side in (("source", source, source_side), ("sink", sink, sink_side)):
        if idle := [at for at, share in side.factors or () if share > 0 and at not in bus[members]]:
            raise InputError(
                f"{name}_factors give a share to the buses {listed(idle)}, which have nothing to move. Remove them."
            )
    _check_supply(grid, injections, source, sink)
    return source, sink


def _check_supply(grid: Grid, injections: Injections, source: Array, sink: Array) -> None:
    joined = same_island(grid, injections, sink)
    if (apart := (source | sink) & ~joined).any():
        raise InputError(
            f"No AC path joins {_rows(injections, apart)} to {_rows(injections, sink & joined)}, so nothing can be "
            "transferred. Close a branch between them, or choose source and sink in one island."
        )
    if (injections.slack & source).any() and (outside := injections.slack & joined & ~source).any():
        raise InputError(
            f"One slack is in the source and another ({_rows(injections, outside)}) is outside it, so the transfer "
            "is not defined. Put them all on one side, or make those outside gens with a fixed output."
        )


def _rows(injections: Injections, which: Array) -> str:
    return listed(
        f"net.{table} row {i}" for table, i in zip(injections.table[which], injections.index[which], strict=True)
    )


def same_island(grid: Grid, injections: Injections, which: Array) -> Array:
    """The injections in the island of the first of `which`."""
    island = islands(len(grid.nodes), grid.branches)[injections.node]
    return island == island[which.argmax()]


def buses_of(grid: Grid, injections: Injections) -> Array:
    """The bus of each generator, load and storage; −1 for the other injections."""
    bus = np.full(len(injections), -1)
    for table in ("ext_grid", "gen", "sgen", "storage", *DEMAND_TABLES):
        bus[injections.table == table] = grid.net[table].bus.loc[injections.index[injections.table == table]]
    return bus


def shares_of(factors: Factors, bus: Array) -> Array:
    shares = dict(factors)
    return np.array([shares.get(b, 0.0) for b in bus]) / sum(shares.values())


def headroom(grid: Grid, injections: Injections, source: Array) -> Array:
    """What the source can add in each state, losses aside."""
    output = injections.value[..., P].copy()
    lacking = injections.impedance_load.real.sum(axis=1) - output @ np.where(injections.slack, 0.0, injections.sign)
    lacking -= output @ np.where(injections.partner >= 0, injections.efficiency, 0.0)  # what dclines deliver
    output[:, injections.slack] = (lacking / max(injections.slack.sum(), 1))[:, None]
    return np.maximum(injections.high[..., P] - output, 0.0)[:, source].sum(axis=1)


def as_buses(side: str, buses: Any) -> tuple[int, ...]:
    buses = list(buses) if isinstance(buses, Iterable) and not isinstance(buses, str) else [buses]
    if not buses:
        raise InputError(f"The {side} is empty. Give it at least one bus.")
    for bus in buses:
        check_number(f"A {side} bus", bus, whole=True)
    return tuple(dict.fromkeys(int(bus) for bus in buses))
