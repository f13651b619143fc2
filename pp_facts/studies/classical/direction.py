"""Who moves by how much for each MW of a transfer, where no optimiser decides it."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...grid.arrays import Grid
from ...grid.participants import P, Participants, Q
from ...kernels.records import Array
from ..objectives.sides import buses_of, shares_of
from ..objectives.transfer import Transfer


def sides(grid: Grid, who: Participants, transfer: Any) -> tuple[Array, Array]:
    """The generators and the loads that take part; without a transfer, all that can."""
    if isinstance(transfer, Transfer):
        return transfer.sides(grid, who)
    if transfer is not None:
        raise InputError(f"transfer must be a pp_facts.Transfer, not {transfer!r}.")
    sink = who.is_load & (who.value[0, :, P] > 0)
    if not sink.any():
        raise InputError("net.load has no load in service, so there is nothing to raise. Add some.")
    return (who.sign > 0) & (who.high[0, :, P] > who.low[0, :, P]), sink


def sink_load(grid: Grid, who: Participants, transfer: Transfer | None) -> float:
    """Per unit, with the loads that do not grow."""
    inside = True if transfer is None else np.isin(buses_of(grid, who), transfer.sink_buses)
    return float(who.value[0, :, P] @ (who.is_load & inside))


def direction(
    grid: Grid, who: Participants, transfer: Transfer | None, output: Array, source: Array, sink: Array
) -> Array:
    """Each participant's complex power for each unit of transfer, in its own sign, from the P in `output`.

    Without factors, loads rise in proportion and generators by their headroom, so that all are full at once.
    """
    bus, load = buses_of(grid, who), who.value[0, :, P] * sink
    room = np.maximum(who.high[0, :, P] - output, 0.0)
    room[~source] = 0.0
    if transfer is not None and transfer.source_factors is not None:
        room = _by_factors(transfer.source_factors, bus, 1.0 * source)
    elif np.isinf(room).any():
        room = 1.0 * np.isinf(room)
    elif not room.any():
        room = 1.0 * source
    if transfer is not None and transfer.sink_factors is not None:
        load = _by_factors(transfer.sink_factors, bus, load)
    ratio = np.divide(who.value[0, :, Q], who.value[0, :, P], out=np.zeros(len(who)), where=sink)
    return room / (room.sum() or 1.0) + load / (load.sum() or 1.0) * (1 + 1j * ratio)


def _by_factors(factors: tuple[tuple[int, float], ...], bus: Array, weight: Array) -> Array:
    group = np.unique(bus, return_inverse=True)[1]
    total = np.bincount(group, weight)[group]
    return shares_of(factors, bus) * np.divide(weight, total, out=np.zeros(len(bus)), where=total > 0)


def with_slack_output(who: Participants, supplied: Array) -> Array:
    """Each participant's P, the slacks sharing what their node has to supply."""
    count = np.bincount(who.node[who.slack], minlength=len(supplied))
    return np.where(who.slack, (supplied / np.maximum(count, 1))[who.node], who.value[0, :, P])
