"""The symbolic factorisation, against elimination on a networkx graph."""

import itertools

import networkx as nx
import numpy as np
import pytest

from pp_facts.kernels.pattern import analyse, locate
from tests.kernels.graphs import GRAPHS, block_nodes, pattern_of

each_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def columns_of(pattern):
    return [column.tolist() for column in np.split(pattern.column, pattern.start[1:-1])]


@each_graph
def test_a_step_has_blocks_towards_just_the_neighbours_that_elimination_leaves(graph):
    pattern, left = pattern_of(graph), graph.copy()
    for node, column in zip(pattern.order.tolist(), columns_of(pattern), strict=True):
        assert sorted(column) == sorted(left[node])
        left.add_edges_from(itertools.combinations(list(left[node]), 2))
        left.remove_node(node)
    assert not left


@each_graph
def test_each_pair_of_a_step_updates_the_block_that_joins_it(graph):
    pattern = pattern_of(graph)
    rows, columns = block_nodes(pattern)
    pairs = [pair for column in columns_of(pattern) for pair in itertools.combinations(column, 2)]
    assert list(zip(rows[pattern.target], columns[pattern.target], strict=True)) == pairs


@each_graph
def test_a_pair_of_nodes_is_located_from_either_end(graph):
    pattern = pattern_of(graph)
    first, second = np.nonzero(nx.to_numpy_array(graph, range(len(graph))) + np.eye(len(graph)))
    block, flipped = locate(pattern, first, second)
    rows, columns = block_nodes(pattern)
    np.testing.assert_array_equal(rows[block], np.where(flipped, second, first))
    np.testing.assert_array_equal(columns[block], np.where(flipped, first, second))


@pytest.mark.parametrize("tree", [nx.star_graph(20), nx.balanced_tree(3, 3)], ids=["star", "branching"])
def test_a_radial_net_is_ordered_without_fill(tree):
    assert len(pattern_of(tree).column) == len(tree.edges)


def test_parallel_branches_and_loops_add_no_block():
    pattern = analyse(3, np.array([0, 1, 0, 1, 2]), np.array([1, 0, 1, 2, 2]))
    rows, columns = block_nodes(pattern)
    assert sorted(map(sorted, zip(rows[3:], columns[3:], strict=True))) == [[0, 1], [1, 2]]
