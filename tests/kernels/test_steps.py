"""The splines between the positions of a tap, against scipy's piecewise polynomials."""

import numpy as np
import pytest
from scipy.interpolate import PPoly

from pp_facts.kernels import steps
from pp_facts.kernels.records import BRANCH, CONTROL, PIECE, TAPPED_FIELDS
from tests.kernels.interpreted import interpreted

STEP, FIRST_PIECE, POSITIONS = 0.25, 2, 4


@pytest.fixture
def pieces():
    """Unrelated cubics, so that the wrong piece gives the wrong value. Those around the tap's are of other controls."""
    pieces = np.zeros(FIRST_PIECE + POSITIONS + 2, PIECE)
    pieces["cubics"] = np.random.default_rng(0).normal(size=(*pieces["cubics"].shape, 2)) @ [1, 1j]
    return pieces


@pytest.fixture
def tap():
    tap = np.zeros(1, CONTROL)
    tap[["step", "piece", "positions"]] = STEP, FIRST_PIECE, POSITIONS
    return tap[0]


def value_and_derivatives(pieces, field, u):
    cubics = pieces["cubics"][FIRST_PIECE : FIRST_PIECE + POSITIONS, field] / STEP ** np.arange(4)
    curve = PPoly(cubics.T[::-1], STEP * np.arange(POSITIONS + 1))
    return np.array([curve(u, order) for order in range(3)])


@pytest.mark.parametrize("position", [-0.3, 0, 0.4, 1, 2.7, 3, 4.5])
def test_a_spline_has_the_derivatives_of_its_piece_and_runs_on_beyond_the_ends(pieces, tap, position):
    u = position * STEP
    np.testing.assert_allclose(interpreted(steps.spline)(pieces, tap, 3, u), value_and_derivatives(pieces, 3, u))


def test_a_tap_scales_each_field_of_its_branch_by_that_field_s_spline(pieces, tap):
    branch, out = np.zeros(1, BRANCH)[0], np.zeros(3, BRANCH)
    for number, name in enumerate(TAPPED_FIELDS):
        branch[name] = 2 + number - 1j
    interpreted(steps.tap_branch)(out, branch, pieces, tap, 0.4)
    for number, name in enumerate(TAPPED_FIELDS):
        np.testing.assert_allclose(out[name], branch[name] * value_and_derivatives(pieces, number, 0.4), err_msg=name)
    np.testing.assert_array_equal(out["z_to"], out["z_from"])
