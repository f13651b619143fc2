"""The block LDLᵀ, against numpy's dense solve and eigenvalues."""

import numpy as np
import pytest

from pp_facts.kernels import ldl
from pp_facts.kernels.simd import LANES
from tests.kernels.graphs import GRAPHS, block_mask, block_nodes, pattern_of
from tests.kernels.interpreted import interpreted

each_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def factored(graph, matrix, substitute=ldl.substitute):
    """The count of negative eigenvalues, and a function that solves with the factors."""
    pattern = pattern_of(graph)
    factor = ldl.new_factor(pattern)
    rows, columns = block_nodes(pattern)
    factor.blocks[:] = matrix.reshape(len(graph), 4, len(graph), 4)[rows, :, columns]

    def solve(right):
        x = right.copy()
        interpreted(substitute)(pattern, factor, x)
        return x

    return interpreted(ldl.factorise)(pattern, factor), solve


def random_symmetric(graph, rng):
    entries = rng.normal(size=(4 * len(graph), 4 * len(graph)))
    return (entries + entries.T) * block_mask(graph, 4)


def one_node(hessian, jacobian):
    return np.block([[hessian, jacobian.T], [jacobian, np.zeros((2, 2))]])


@each_graph
def test_one_factorisation_solves_an_indefinite_system_for_several_right_sides(graph):
    rng = np.random.default_rng(0)
    matrix = random_symmetric(graph, rng)
    _, solve = factored(graph, matrix)
    for right in rng.normal(size=(2, len(matrix))):
        np.testing.assert_allclose(solve(right), np.linalg.solve(matrix, right), atol=1e-8)


@each_graph
def test_each_lane_solves_a_right_side_of_its_own(graph):
    rng = np.random.default_rng(2)
    matrix = random_symmetric(graph, rng)
    _, solve = factored(graph, matrix, ldl.substitute_lanes)
    right = rng.normal(size=(len(matrix), LANES))
    np.testing.assert_allclose(solve(right), np.linalg.solve(matrix, right), atol=1e-8)


@each_graph
def test_negative_eigenvalues_are_counted_from_all_of_them_to_none(graph):
    matrix = random_symmetric(graph, np.random.default_rng(1))
    for shift in (-100, -3, 0, 3, 100):
        shifted = matrix + shift * np.eye(len(matrix))
        assert factored(graph, shifted)[0] == (np.linalg.eigvalsh(shifted) < 0).sum()


@pytest.mark.parametrize(
    "jacobian",
    [[[10, 0], [0, 10]], [[0, 10], [-10, 0]], [[1e-9, 10], [-10, 1e-9]]],
    ids=["reactance", "resistance", "nearly resistance"],
)
def test_a_node_without_curvature_is_solved_whichever_power_its_angle_moves(jacobian):
    matrix = one_node(np.array([[0, 0.3], [0.3, 0]]), np.array(jacobian))
    right = np.array([1.0, -2.0, 3.0, 0.5])
    negative, solve = factored(GRAPHS["one node"], matrix)
    assert negative == 2
    np.testing.assert_allclose(solve(right), np.linalg.solve(matrix, right), rtol=1e-12)


def test_the_huge_weight_of_a_binding_limit_leaves_a_residual_of_rounding_size():
    slope = np.array([0.6, 0.8])
    matrix = one_node(np.eye(2) + 1e10 * np.outer(slope, slope), np.array([[10.0, 2.0], [-2.0, 10.0]]))
    right = matrix @ np.array([1.0, -2.0, 3.0, 0.5])
    negative, solve = factored(GRAPHS["one node"], matrix)
    assert negative == 2
    assert np.abs(matrix @ solve(right) - right).max() < 1e-14 * np.abs(right).max()
