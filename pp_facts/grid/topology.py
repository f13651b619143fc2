"""The grid as a graph and as a matrix, and changes to its branches."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_facts.kernels.records import Array


class BranchChange(NamedTuple):
    """Factors on the admittances and on the rating of one branch, as when a circuit is lost or added."""

    branch: int
    admittance_factor: float = 1.0
    rating_factor: float = 1.0


def islands(n_nodes: int, branches: Array) -> Array:
    """A label for each node, the same where branches join them."""
    graph = sparse.csr_matrix((np.ones(len(branches)), (branches["f"], branches["t"])), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1]


def sum_by_node(n_nodes: int, node: Array, values: Array) -> Array:
    """Add up the last axis of `values` by the node of each entry."""
    total = np.zeros((n_nodes, *values.shape[:-1]), values.dtype)
    np.add.at(total, node, np.moveaxis(values, -1, 0))
    return np.moveaxis(total, 0, -1)


def admittance_matrix(branches: Array, shunt: Array) -> sparse.csc_matrix:
    f = branches["f"]
    t = branches["t"]
    values = np.concatenate([branches[name] for name in ("yff", "yft", "ytf", "ytt")])
    matrix = sparse.csc_matrix((values, (np.r_[f, f, t, t], np.r_[f, t, f, t])), shape=(len(shunt), len(shunt)))
    return (matrix + sparse.diags(shunt)).tocsc()


def rating_factor(changes: Sequence[BranchChange], branch: int) -> float:
    return math.prod(change.rating_factor for change in changes if change.branch == branch)
