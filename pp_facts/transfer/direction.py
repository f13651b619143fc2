"""Who moves by how much for each MW of a transfer, where no optimiser decides it."""

import numpy as np

from pp_facts.errors import InputError, warn_user
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections, P, Q
from pp_facts.kernels.records import Array
from pp_facts.studies.objectives.sides import buses_of, shares_of
from pp_facts.studies.objectives.transfer import Transfer


def sides(grid: Grid, injections: Injections, transfer: Transfer | None) -> tuple[Array, Array]:
    """The generators and the loads that take part; without a transfer, all that can."""
    if isinstance(transfer, Transfer):
        return transfer.sides(grid, injections)
    if transfer is not None:
        raise InputError(f"transfer must be a pp_facts.Transfer, not {transfer!r}.")
    sink = injections.is_load & (injections.value[0, :, P] > 0)
    if not sink.any():
        raise InputError("net.load has no load in service, so there is nothing to raise. Add some.")
    return (injections.sign > 0) & (injections.high[0, :, P] > injections.low[0, :, P]), sink


def warn_of_interfaces(grid: Grid) -> None:
    if grid.interfaces:
        warn_user("This transfer does not stop at the limits in net.facts_interface. That of `evaluate` does.")


def sink_load(grid: Grid, injections: Injections, transfer: Transfer | None) -> float:
    """Per unit, with the loads that do not grow."""
    inside = True if transfer is None else np.isin(buses_of(grid, injections), transfer._sink.buses)
    return float(injections.value[0, :, P] @ (injections.is_load & inside))


def direction(
    grid: Grid, injections: Injections, transfer: Transfer | None, output: Array, source: Array, sink: Array
) -> Array:
    """Each injection's complex power for each unit of transfer, in its own sign, from the P in `output`.

    Without factors, loads rise in proportion and generators by their headroom, so that all are full at once.
    """
    bus = buses_of(grid, injections)
    load = injections.value[0, :, P] * sink
    room = np.maximum(injections.high[0, :, P] - output, 0.0)
    room[~source] = 0.0
    if transfer is not None and transfer._source.factors is not None:
        room = _by_factors(transfer._source.factors, bus, source.astype(float))
    elif np.isinf(room).any():
        room = np.isinf(room).astype(float)
    elif not room.any():
        room = source.astype(float)
    if transfer is not None and transfer._sink.factors is not None:
        load = _by_factors(transfer._sink.factors, bus, load)
    ratio = np.divide(injections.value[0, :, Q], injections.value[0, :, P], out=np.zeros(len(injections)), where=sink)
    return room / (room.sum() or 1.0) + load / (load.sum() or 1.0) * (1 + 1j * ratio)


def _by_factors(factors: tuple[tuple[int, float], ...], bus: Array, weight: Array) -> Array:
    group = np.unique(bus, return_inverse=True)[1]
    total = np.bincount(group, weight)[group]
    return shares_of(factors, bus) * np.divide(weight, total, out=np.zeros(len(bus)), where=total > 0)


def with_slack_output(injections: Injections, supplied: Array) -> Array:
    """Each injection's P, the slacks sharing what their node has to supply."""
    count = np.bincount(injections.node[injections.slack], minlength=len(supplied))
    return np.where(injections.slack, (supplied / np.maximum(count, 1))[injections.node], injections.value[0, :, P])
