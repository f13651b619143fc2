"""Where buses and branches go on the page. A point is a complex number, x + iy."""

import json
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse import csgraph

from pp_facts.elements.kinds import SIDES
from pp_facts.errors import InputError
from pp_facts.grid.ratings import flags
from pp_facts.kernels.records import Array

_PIVOTS = 60
_NEAR = 4
_SWEEPS = 100
_BUSES_IN_A_CLOSE_UP = 14
_BOW = 0.16
_FURTHEST_LATITUDE = 72
_ENDS = [
    *((table, f"{a}_bus", f"{b}_bus") for table, (a, b) in SIDES.items()),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
    ("dcline", "from_bus", "to_bus"),
    ("tcsc", "from_bus", "to_bus"),
    ("switch", "bus", "element"),
]


def links(net: pandapowerNet) -> pd.DataFrame:
    """All that joins two buses: `et`, `element`, the buses `a` and `b`, and whether it is `live`."""
    rows: list[tuple[Any, ...]] = []
    for table, a, b in _ENDS:
        frame = net[table][net[table].et == "b"] if table == "switch" else net[table]
        live = flags(frame, "closed" if table == "switch" else "in_service", True)
        code = {"line": "l", "trafo": "t"}.get(table)
        live &= ~frame.index.isin(net.switch.element[(net.switch.et == code) & ~flags(net.switch, "closed", True)])
        rows += zip([table] * len(frame), frame.index, frame[a], frame[b], live, strict=True)
    return pd.DataFrame(rows, columns=["et", "element", "a", "b", "live"]).astype({"live": bool})


def geometry(net: pandapowerNet, joined: pd.DataFrame) -> tuple[pd.Series, list[Array]]:
    """The point of each bus and the path of each link: from the geodata, if most buses have any."""
    a, b = (net.bus.index.get_indexer(joined[end]).astype(np.int64) for end in "ab")
    given = [_points(geo) for geo in net.bus.get("geo", [None] * len(net.bus))]
    at = np.array([points[0] if len(points) else np.nan for points in given], complex)
    known = np.isfinite(at)
    mapped = 2 * known.sum() >= len(at) and len(np.unique(at[known])) > 1
    at = _completed(at, a, b) if mapped else _computed(len(at), a.tobytes(), b.tobytes())
    paths = list(np.c_[at[a], at[b]])
    if mapped and "geo" in net.line:
        for k in np.flatnonzero(joined.et == "line"):
            route = _points(net.line.geo.at[joined.element.iat[k]])
            paths[k] = route if len(route) > 1 else paths[k]
    return pd.Series(at, net.bus.index), paths


def aspect_of(at: pd.Series) -> float:
    """The length on the page of a unit of y, over that of a unit of x. A degree of longitude is the shorter one.

    Points count as degrees if they could be, and lie further from the equator than from one another.
    """
    x, y = np.real(at), np.imag(at)
    latitude = abs(y.min() + y.max()) / 2
    are_degrees = np.abs(x).max() <= 180 and np.abs(y).max() <= _FURTHEST_LATITUDE and np.ptp(y) < latitude
    return 1 / np.cos(np.radians(latitude)) if are_degrees else 1.0


def close_up(
    net: pandapowerNet, joined: pd.DataFrame, table: str, index: int
) -> tuple[pd.DataFrame, pd.Series, list[Array]]:
    """The links among the buses nearest to an element, with their `geometry`.

    It is computed, since the busbars of a station share their coordinates.
    """
    own = joined[(joined.et == table) & (joined.element == index)]
    starts = net.bus.index.get_indexer([index] if table == "bus" else np.r_[own.a, own.b])
    if not len(starts) or (starts < 0).any():
        raise InputError(f"around={table, index} is no bus or branch of the net. Give its table and index.")
    graph = _graph(len(net.bus), *(net.bus.index.get_indexer(joined[end]) for end in "ab"))
    hops = csgraph.dijkstra(graph, indices=starts, unweighted=True, min_only=True)
    nearest = np.argsort(hops, kind="stable")[:_BUSES_IN_A_CLOSE_UP]
    buses = net.bus.index[nearest[np.isfinite(hops[nearest])]]
    joined = joined[joined.a.isin(buses) & joined.b.isin(buses)]
    a, b = (buses.get_indexer(joined[end]).astype(np.int64) for end in "ab")
    at = _computed(len(buses), a.tobytes(), b.tobytes())
    # Parallel circuits bow apart, or one would hide the other.
    pair = np.minimum(a, b) * len(buses) + np.maximum(a, b)
    place = pd.Series(pair).groupby(pair).cumcount().to_numpy() - (np.bincount(pair)[pair] - 1) / 2
    middle = (at[a] + at[b]) / 2 + _BOW * 1j * place * (at[np.maximum(a, b)] - at[np.minimum(a, b)])
    return joined, pd.Series(at, buses), list(np.c_[at[a], middle, at[b]])


def _points(geo: Any) -> Array:
    """The points of a GeoJSON cell; none if it is empty or unreadable."""
    try:
        xy = np.atleast_2d(np.array((json.loads(geo) if isinstance(geo, str) else geo)["coordinates"], float))
        return xy[:, 0] + 1j * xy[:, 1]
    except (TypeError, ValueError, KeyError, IndexError):
        return np.zeros(0, complex)


def _graph(n: int, a: Array, b: Array) -> sparse.csr_array:
    ends = np.r_[a, b].astype(np.int32), np.r_[b, a].astype(np.int32)
    return sparse.csr_array((np.ones(2 * len(a)), ends), shape=(n, n))


def _completed(at: Array, a: Array, b: Array) -> Array:
    """Put each bus without geodata beside its neighbours."""
    graph = _graph(len(at), a, b)
    known = np.isfinite(at)
    span = np.ptp(at[known].real) + np.ptp(at[known].imag)
    aside = 0.02 * span * np.exp(2.4j * np.arange(len(at)))
    while (reached := ~known & (graph @ known > 0)).any():
        at[reached] = (graph @ np.where(known, at, 0))[reached] / (graph @ known)[reached] + aside[reached]
        known |= reached
    return np.where(known, at, at[known].real.min() + 1j * at[known].imag.min() + aside)


@lru_cache(maxsize=4)
def _computed(n: int, a: bytes, b: bytes) -> Array:
    """Distances on the page follow those in the graph: stress majorisation on near pairs and a few pivots."""
    if n < 3:
        return np.arange(n, dtype=complex)
    graph = _graph(n, np.frombuffer(a, np.int64), np.frombuffer(b, np.int64))
    # Islands are chained together, so that all distances are finite.
    firsts = np.unique(csgraph.connected_components(graph)[1], return_index=True)[1]
    graph = graph + _graph(n, firsts[:-1], firsts[1:])
    pivots, hops = _pivots(graph)
    near = _near_pairs(graph)
    # A pivot stands for the buses around it; counted in full, they would squeeze a meshed net into clumps.
    share = np.where(hops > _NEAR, np.sqrt(np.bincount(hops.argmin(axis=0)))[:, None] / np.maximum(hops, 1) ** 2, 0.0)
    i = np.r_[near.row, np.tile(np.arange(n), len(pivots))]
    j = np.r_[near.col, np.repeat(pivots, n)]
    length = np.r_[near.data, hops.ravel()]
    weight = np.r_[(near.row != near.col) / near.data**2, share.ravel()]
    mean = sparse.csr_array((weight / np.bincount(i, weight)[i], (i, np.arange(len(i)))))
    at = _projected(hops)
    for _ in range(_SWEEPS):
        apart = at[i] - at[j]
        at = 0.2 * at + 0.8 * (mean @ (at[j] + apart * (length / (np.abs(apart) + 1e-9))))
    return at


def _near_pairs(graph: sparse.csr_array) -> sparse.coo_array:
    """The hops between buses that lie close together."""
    reached = graph.astype(bool)
    times = reached * 1.0
    for _ in range(_NEAR - 1):
        reached = (reached + reached @ graph).astype(bool)
        times = times + reached
    return sparse.coo_array(reached * (_NEAR + 1.0) - times)


def _pivots(graph: sparse.csr_array) -> tuple[list[int], Array]:
    """Buses that lie far from each other, and the hops from each of them to every bus."""
    pivots = []
    hops = []
    nearest = np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, len(nearest))):
        pivots.append(int(nearest.argmax()))
        hops.append(csgraph.dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, hops[-1])
    return pivots, np.array(hops)


def _projected(hops: Array) -> Array:
    """A start by classical scaling. The noise parts buses that have the same neighbours."""
    squares = hops**2 - (hops**2).mean(axis=0)
    _, sizes, axes = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    at = np.sqrt(sizes[0]) * axes[0] + 1j * np.sqrt(sizes[1]) * axes[1]
    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(at)))
    return at * hops.max() / np.ptp(at.real) + noise[0] + 1j * noise[1]
