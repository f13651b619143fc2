"""The block LU of the power flow, against numpy's dense solve."""

import numpy as np
import pytest

from pp_facts.kernels.flow.lu import solve_lanes
from pp_facts.kernels.simd import LANES
from tests.kernels.graphs import GRAPHS, block_mask, block_nodes, pattern_of
from tests.kernels.interpreted import interpreted


def random_systems(graph):
    """An unsymmetric matrix and a right-hand side for each lane."""
    rng, size = np.random.default_rng(0), 2 * len(graph)
    return rng.normal(size=(LANES, size, size)) * block_mask(graph, 2), rng.normal(size=(LANES, size))


def solved(graph, matrices, rights):
    pattern = pattern_of(graph)
    rows, columns = block_nodes(pattern)
    blocks = matrices.reshape(LANES, len(graph), 2, len(graph), 2).transpose(1, 3, 2, 4, 0)
    x = rights.T.copy()
    interpreted(solve_lanes)(pattern, blocks[columns, rows].copy(), blocks[rows, columns].copy(), x)
    return x.T


def dense(matrices, rights):
    return np.linalg.solve(matrices, rights[..., None])[..., 0]


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_each_lane_solves_its_own_system(graph):
    matrices, rights = random_systems(graph)
    np.testing.assert_allclose(solved(graph, matrices, rights), dense(matrices, rights), atol=1e-7)


def test_a_singular_lane_is_not_finite_and_spoils_no_other():
    matrices, rights = random_systems(GRAPHS["ring"])
    matrices[0] = 0.0
    with np.errstate(all="ignore"):
        x = solved(GRAPHS["ring"], matrices, rights)
    assert not np.isfinite(x[0]).any()
    np.testing.assert_allclose(x[1:], dense(matrices[1:], rights[1:]), atol=1e-7)
