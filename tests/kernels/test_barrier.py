"""The arithmetic of the inequality rows, against the whole Newton system of a small elastic problem."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from pp_facts.kernels.opf import barrier
from pp_facts.kernels.opf.workspace import Rows
from pp_facts.kernels.simd import LANES
from tests.kernels.interpreted import interpreted

ROWS, VARIABLES, PENALTY = 2 * LANES, 5, 4.0
weigh, residuals, aim, follow, gap_after, advance = (
    interpreted(getattr(barrier, name)) for name in ("weigh", "residuals", "aim", "follow", "gap_after", "advance")
)


class Programme:
    """Minimise c·x + |x|²/2 subject to A·x ≤ b, from a random interior point. Every other row is soft."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.a, self.b = rng.normal(size=(ROWS, VARIABLES)), rng.uniform(0.1, 1, ROWS)
        self.c, self.x = 3 * rng.normal(size=(2, VARIABLES))
        self.soft = np.arange(ROWS) % 2 == 0
        self.rows = rows = Rows(*np.zeros((len(Rows._fields), ROWS)))
        rows.h[:] = self.a @ self.x - self.b
        rows.s[:], rows.z[:], rows.e[:] = rng.uniform(0.1, 3, (3, ROWS))
        rows.y[:] = np.where(self.soft, PENALTY - rows.z, 1.0)
        rows.soft[:], rows.counts[:] = self.soft, 1.0

    def direction(self, mu, correction=0.0):
        """By the reduced system. Returns Δx, and the inverses of the longest primal and dual steps."""
        rows, a = self.rows, self.a
        weigh(rows, ROWS, 0.0)
        aim(rows, ROWS, mu, correction)
        dx = np.linalg.solve(np.eye(VARIABLES) + a.T * rows.weight @ a, -(self.c + self.x + a.T @ rows.offset))
        rows.slope[:] = a @ dx
        return dx, *follow(rows, ROWS)

    def dense_direction(self, slack_target, excess_target):
        """Δx, Δs, Δe and Δz with nothing eliminated, towards these values of s·z and e·y. A hard row has no excess."""
        rows, a, one, none = self.rows, self.a, np.eye(ROWS), np.zeros((ROWS, ROWS))
        e = rows.e * self.soft
        matrix = np.block(
            [
                [np.eye(VARIABLES), 0 * a.T, 0 * a.T, a.T],
                [a, one, -one, none],
                [0 * a, np.diag(rows.z), none, np.diag(rows.s)],
                [0 * a, none, np.diag(rows.y), -np.diag(e)],
            ]
        )
        errors = np.r_[
            self.c + self.x + a.T @ rows.z,
            rows.h + rows.s - e,
            rows.s * rows.z - slack_target,
            e * rows.y - excess_target * self.soft,
        ]
        return np.linalg.solve(matrix, -errors)

    def gap(self):
        return self.rows.s @ self.rows.z + self.rows.e[self.soft] @ self.rows.y[self.soft]


@pytest.fixture(params=range(3))
def programme(request):
    return Programme(request.param)


def test_the_reduced_system_gives_the_direction_of_the_whole_one(programme):
    rows = programme.rows
    dx, *_ = programme.direction(0.3)
    np.testing.assert_allclose(np.r_[dx, rows.ds, rows.de, rows.dz], programme.dense_direction(0.3, 0.3), atol=1e-10)


@pytest.mark.parametrize("correction", [1.0, 0.25])
def test_the_corrector_takes_the_predictor_s_products_off_its_targets(programme, correction):
    rows = programme.rows
    programme.direction(0.0)
    dy = -rows.dz
    expected = programme.dense_direction(0.3 - correction * rows.ds * rows.dz, 0.3 - correction * rows.de * dy)
    dx, *_ = programme.direction(0.3, correction)
    np.testing.assert_allclose(np.r_[dx, rows.ds, rows.de, rows.dz], expected, atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_the_longest_steps_end_where_the_first_variable_reaches_zero(seed):
    programme = Programme(seed)
    rows = programme.rows
    _, primal, dual = programme.direction(0.01)
    advance(rows, ROWS, 1 / primal, 1 / dual)
    assert np.r_[rows.s, rows.e].min() == pytest.approx(0, abs=1e-12)
    assert np.r_[rows.z, rows.y].min() == pytest.approx(0, abs=1e-12)


def test_the_gap_is_measured_before_a_step_and_foretold_for_after_it(programme):
    assert weigh(programme.rows, ROWS, 0.0) == pytest.approx(programme.gap())
    programme.direction(0.3)
    foretold = gap_after(programme.rows, ROWS, 0.2, 0.1)
    advance(programme.rows, ROWS, 0.2, 0.1)
    assert foretold == pytest.approx(programme.gap())


def test_give_caps_the_weight_of_an_equality():
    rows = Programme(0).rows
    rows.s[:] = rows.e[:] = 1e-20
    weigh(rows, ROWS, 1e-6)
    np.testing.assert_allclose(rows.weight, 1e6)


def test_an_excess_that_is_paid_for_is_no_violation_but_has_its_penalty():
    programme = Programme(0)
    rows = programme.rows
    rows.h[:] = -rows.s
    rows.e[programme.soft] = 0.0
    rows.h[[0, 2]], rows.e[[0, 2]], rows.s[[0, 2]] = [0.5, 2.0], [0.5, 2.0], 0.0
    rows.counts[2] = 0.0
    rows.s[LANES + 1] -= 0.03
    assert residuals(rows, ROWS) == pytest.approx((0.03, 0.5, PENALTY * 2.5))


@pytest.mark.parametrize("pull", [0.5, 3.0, 9.0], ids=["slack", "binding", "broken"])
def test_the_iteration_keeps_a_soft_limit_until_that_costs_more_than_the_penalty(pull):
    programme = Programme(0)
    rows, a, b = programme.rows, programme.a, programme.b
    a[:], programme.c[:] = 0.0, -pull
    a[0, 0] = b[0] = 1.0
    for _ in range(25):
        rows.h[:] = a @ programme.x - b
        dx, *inverses = programme.direction(0.1 * programme.gap() / ROWS)
        primal, dual = 0.99 / np.maximum(inverses, 0.99)
        programme.x += primal * dx
        advance(rows, ROWS, primal, dual)
    best = minimize_scalar(lambda x: x * x / 2 - pull * x + PENALTY * max(x - 1, 0))
    assert programme.x[0] == pytest.approx(best.x, abs=1e-6)
