"""Symbolic factorisation: the elimination order and the list of block updates, once for a net."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_facts.kernels.records import Array, Pattern


def analyse(n_nodes: int, first: Array, second: Array) -> Pattern:
    """The pattern of a graph whose edges join first[i] and second[i]."""
    position = _minimum_degree_positions(n_nodes, first, second)
    later: list[set[int]] = [set() for _ in range(n_nodes)]
    for a, b in zip(position[first].tolist(), position[second].tolist(), strict=True):
        if a != b:
            later[min(a, b)].add(max(a, b))
    columns = []
    for neighbours in later:
        column = sorted(neighbours)
        if column:
            later[column[0]].update(column[1:])
        columns.append(column)

    counts = np.array([len(column) for column in columns])
    flat = np.array([j for column in columns for j in column], dtype=np.int64)
    keys = np.repeat(np.arange(n_nodes), counts) * n_nodes + flat
    pairs = [i * n_nodes + j for column in columns for k, i in enumerate(column) for j in column[k + 1 :]]
    order = np.argsort(position)
    parts = (order, np.r_[0, np.cumsum(counts)], order[flat], n_nodes + np.searchsorted(keys, pairs))
    return Pattern(*(part.astype(np.uint32) for part in parts))


def locate(pattern: Pattern, first: Array, second: Array) -> tuple[Array, Array]:
    """The block of each pair of nodes, and whether it holds the rows of the second node."""
    n = len(pattern.order)
    position = np.argsort(pattern.order)
    keys = np.repeat(np.arange(n), np.diff(pattern.start)) * n + position[pattern.column]
    a = position[first]
    b = position[second]
    block = n + np.searchsorted(keys, np.minimum(a, b) * n + np.maximum(a, b))
    return np.where(a == b, first, block), a > b


def _minimum_degree_positions(n: int, first: Array, second: Array) -> Array:
    # SuperLU is scipy's only way to a minimum-degree order; a dominant diagonal keeps it from pivoting.
    edges = sparse.coo_matrix((np.ones(len(first)), (first, second)), shape=(n, n))
    graph = edges + edges.T
    matrix = (graph + sparse.diags(np.ravel(graph.sum(axis=0)) + 1)).tocsc()
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factors.perm_c.astype(np.int64)
