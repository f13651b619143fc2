"""What is left of the grid after an outage."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...grid.arrays import Grid
from ...grid.participants import P, Participants
from ...kernels.records import DEAD, LIVE, REFERENCE, Array
from ..contingencies import Outage


class Topology(NamedTuple):
    """`kind` by node, `on` by branch, `alive` and `slack` by participant."""

    kind: Array
    on: Array
    alive: Array
    slack: Array


def islands(n_nodes: int, branches: Array) -> Array:
    graph = sparse.csr_matrix((np.ones(len(branches)), (branches["f"], branches["t"])), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1]


def after(grid: Grid, who: Participants, outage: Outage | None) -> Topology:
    """An island that the outage cuts off runs on if it has load and a generator that can follow it."""
    on, alive = np.ones(len(grid.branches), bool), np.ones(len(who), bool)
    if outage is None:
        return Topology(grid.nodes["kind"].copy(), on, alive, who.slack.copy())
    on &= (grid.branch_names[:, 0] != outage.table) | (grid.branch_names[:, 1] != outage.element)
    alive &= (who.table != outage.table) | (who.index != outage.element)
    n = len(grid.nodes)
    before, island = islands(n, grid.branches), islands(n, grid.branches[on])
    machine = alive & np.isin(who.table, ("gen", "ext_grid"))
    room = np.minimum(who.high[..., P] - who.low[..., P], 1e6).min(axis=0)
    # The least that each participant can inject, in its worst state.
    least = np.where(who.sign > 0, who.low[..., P], -who.high[..., P]).max(axis=0)
    load = np.bincount(island[who.node], who.is_load * who.value[..., P].max(axis=0), island.max() + 1)

    kind, slack = np.full(n, DEAD), who.slack & alive
    for label in np.unique(island[who.node[machine]]):
        nodes = island == label
        inside = alive & nodes[who.node]
        siblings = np.unique(island[before == before[nodes.argmax()]])
        main = load[label] >= load[siblings].max()
        if main or (load[label] > 0 and room[inside & machine].max() > 0 and least[inside].sum() < 0):
            kind[nodes] = LIVE
            if not (slack & inside).any():
                slack[np.where(inside & machine, room + 1e-9 * who.value[0, :, P], -np.inf).argmax()] = True
    alive &= kind[who.node] != DEAD
    linked = np.flatnonzero(who.partner >= 0)
    alive[linked] = alive[who.partner[linked]] = alive[linked] & alive[who.partner[linked]]
    slack &= alive
    kind[who.node[slack]] = REFERENCE
    return Topology(kind, on & (kind[grid.branches["f"]] != DEAD), alive, slack)


def admittance_matrix(branches: Array, shunt: Array) -> sparse.csc_matrix:
    f, t = branches["f"], branches["t"]
    values = np.concatenate([branches[name] for name in ("yff", "yft", "ytf", "ytt")])
    matrix = sparse.csc_matrix((values, (np.r_[f, f, t, t], np.r_[f, t, f, t])), shape=(len(shunt), len(shunt)))
    return (matrix + sparse.diags(shunt)).tocsc()


def thevenin_impedances(grid: Grid, who: Participants, topology: Topology) -> Array:
    """|Z| seen from each load's node, with every regulated voltage as an ideal source; zero elsewhere."""
    passive = topology.kind != DEAD
    passive[who.node[who.regulates & topology.alive]] = False
    inner = np.flatnonzero(passive)
    loaded = np.flatnonzero(np.isin(inner, who.node[who.is_load]))
    impedance = np.zeros(len(grid.nodes))
    if len(loaded):
        factors = splu(admittance_matrix(grid.branches[topology.on], grid.nodes["shunt"])[inner][:, inner].tocsc())
        for chunk in np.array_split(loaded, len(loaded) // 256 + 1):
            unit = np.zeros((len(inner), len(chunk)), complex)
            unit[chunk, np.arange(len(chunk))] = 1
            impedance[inner[chunk]] = np.abs(factors.solve(unit)[chunk, np.arange(len(chunk))])
    return impedance
