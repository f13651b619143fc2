"""The grid as a graph and as a matrix, and changes to its branches."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.sparse.linalg import SuperLU

from pp_facts.kernels.records import Array


class BranchChange(NamedTuple):
    """Factors on the admittances and on the rating of one branch, as when a circuit is lost or added."""

    branch: int
    admittance_factor: float = 1.0
    rating_factor: float = 1.0
    adds_a_circuit: bool = False


def islands(n_nodes: int, branches: Array) -> Array:
    """A label for each node, the same where branches join them."""
    graph = sparse.csr_matrix((np.ones(len(branches)), (branches["f"], branches["t"])), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1]


def sum_by_node(n_nodes: int, node: Array, values: Array) -> Array:
    """Add up the last axis of `values` by the node of each entry."""
    if np.iscomplexobj(values):
        return sum_by_node(n_nodes, node, values.real) + 1j * sum_by_node(n_nodes, node, values.imag)
    rows = math.prod(values.shape[:-1])
    cells = (n_nodes * np.arange(rows)[:, None] + node).ravel()
    return np.bincount(cells, values.ravel(), rows * n_nodes).reshape(*values.shape[:-1], n_nodes).astype(float)


def admittance_matrix(branches: Array, shunt: Array) -> sparse.csc_matrix:
    f = branches["f"]
    t = branches["t"]
    values = np.concatenate([branches[name] for name in ("yff", "yft", "ytf", "ytt")])
    matrix = sparse.csc_matrix((values, (np.r_[f, f, t, t], np.r_[f, t, f, t])), shape=(len(shunt), len(shunt)))
    return (matrix + sparse.diags(shunt)).tocsc()


def driving_point_impedances(factors: SuperLU, rows: Array) -> Array:
    """The magnitudes on the diagonal of the inverse of a factored admittance matrix, in these rows."""
    diagonal = []
    for chunk in np.array_split(rows, len(rows) // 256 + 1):  # to bound the memory
        unit = np.zeros((factors.shape[0], len(chunk)), complex)
        unit[chunk, np.arange(len(chunk))] = 1
        diagonal.append(factors.solve(unit)[chunk, np.arange(len(chunk))])
    return np.abs(np.concatenate(diagonal))


def rating_factor(changes: Sequence[BranchChange], branch: int) -> float:
    return math.prod(change.rating_factor for change in changes if change.branch == branch)


class Bridges(NamedTuple):
    """The loss of branch k cuts the nodes walk[first[k]:last[k]] off from all roots. For most there are none."""

    walk: Array
    first: Array
    last: Array


def find_bridges(n_nodes: int, branches: Array, roots: Array) -> Bridges:
    """In a depth-first walk, what lies beyond a branch is one stretch, and a bridge is the only way out of it."""
    source = n_nodes
    f = np.r_[branches["f"], np.full(len(roots), source)].astype(int)
    t = np.r_[branches["t"], roots].astype(int)
    graph = sparse.csr_matrix((np.ones(len(f)), (f, t)), shape=(n_nodes + 1, n_nodes + 1))
    walk, parent = depth_first_order(graph, source, directed=False)
    position = np.zeros(n_nodes + 1, int)
    position[walk] = np.arange(len(walk))
    deeper, higher = np.where(position[f] > position[t], (f, t), (t, f))

    # By node, over it and all beyond it: how many they are, and the branches that lead out.
    size = [1] * (n_nodes + 1)
    ways_out = (np.bincount(deeper, minlength=n_nodes + 1) - np.bincount(higher, minlength=n_nodes + 1)).tolist()
    for node, above in zip(walk[:0:-1].tolist(), parent[walk[:0:-1]].tolist(), strict=True):
        size[above] += size[node]
        ways_out[above] += ways_out[node]
    is_bridge = (parent[deeper] == higher) & (np.array(ways_out)[deeper] == 1)
    first = position[deeper][: len(branches)]
    return Bridges(walk.astype(np.int64), first, first + (np.array(size)[deeper] * is_bridge)[: len(branches)])
