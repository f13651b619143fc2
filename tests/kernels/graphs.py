"""Small graphs for the sparse factorisations."""

import networkx as nx
import numpy as np

from pp_facts.kernels.pattern import analyse

GRAPHS = {
    "one node": nx.empty_graph(1),
    "star": nx.star_graph(5),
    "ring": nx.cycle_graph(7),
    "mesh": nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4)),
    "complete": nx.complete_graph(5),
    "islands": nx.disjoint_union_all([nx.cycle_graph(4), nx.empty_graph(1), nx.path_graph(3)]),
    "random": nx.gnm_random_graph(14, 26, seed=1),
}


def pattern_of(graph):
    return analyse(len(graph), *np.array(list(graph.edges), int).reshape(-1, 2).T)


def block_nodes(pattern):
    """By block, as `Pattern` numbers them: the node of its rows, and the node of its columns."""
    nodes = np.arange(len(pattern.order))
    return np.r_[nodes, np.repeat(pattern.order, np.diff(pattern.start))], np.r_[nodes, pattern.column]


def block_mask(graph, size):
    """Ones where a matrix of blocks of this size on the graph has entries."""
    return np.kron(nx.to_numpy_array(graph, range(len(graph))) + np.eye(len(graph)), np.ones((size, size)))
