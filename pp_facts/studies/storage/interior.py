"""The quadratic programme of a round, by Mehrotra's predictor-corrector method.

    minimise    cost·x + Σ damping·(x − centre)²/2 + Σ scenarios θ
    subject to  balance·x = inflow,  low ≤ x ≤ high,  and for each cut of a scenario  θ ≥ height + slope·p

x starts with the charging and then the discharging powers, each as (scenario, storage), and p is their difference.

The work grows in proportion to the scenarios, since each step eliminates all but the multipliers of the balances.
scipy offers HiGHS without a quadratic term, and that takes 25 times as long for ten times the hours.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_facts.kernels.records import Array

_MOST_ITERATIONS = 70
# The caller scales powers and prices to about one.
_GAP = 1e-8
_IMBALANCE = 1e-7
_TO_THE_BOUNDARY = 0.995
# Keeps the steps finite where a variable has no cost or a balance no free variable. It moves no optimum.
_REGULARISATION = 1e-7


class Programme(NamedTuple):
    """`height` is (scenario, cut), and `slope` (scenario, cut, storage). The other vectors run over x, or balances."""

    cost: Array
    damping: Array
    centre: Array
    low: Array
    high: Array
    balance: sparse.csr_matrix
    inflow: Array
    height: Array
    slope: Array


class Optimum(NamedTuple):
    """`shares` are the multipliers of the cuts, which add up to one in each scenario."""

    x: Array
    shares: Array


class _Point(NamedTuple):
    """`slack` and `dual` run over the lower bounds, the upper bounds and the cuts. `price` is by balance."""

    x: Array
    theta: Array
    price: Array
    slack: Array
    dual: Array

    def after(self, step: "_Point", length: float) -> "_Point":
        return _Point(*(value + length * change for value, change in zip(self, step, strict=True)))


def solve_programme(programme: Programme) -> Optimum | None:
    """None if no x keeps the balances."""
    method = _Method(programme)
    point = method.start()
    for _ in range(_MOST_ITERATIONS):
        newton = _Newton(method, point)
        gap = point.slack @ point.dual / len(point.slack)
        if gap < _GAP and newton.imbalance < _IMBALANCE:
            return Optimum(point.x, method.split(point.dual)[2])
        if not np.isfinite(gap) or gap > 1 / _GAP**2:
            return None
        newton.factor()
        predictor = newton.step(np.zeros(len(point.slack)))
        predicted = point.after(predictor, _longest(point, predictor))
        target = gap * (predicted.slack @ predicted.dual / len(point.slack) / gap) ** 3
        corrector = newton.step(max(target, _GAP / 10) - predictor.slack * predictor.dual)
        point = point.after(corrector, _TO_THE_BOUNDARY * _longest(point, corrector, 1 / _TO_THE_BOUNDARY))
    return None


def _longest(point: _Point, step: _Point, most: float = 1.0) -> float:
    """The length at which a slack or a multiplier reaches zero."""
    return 1 / max((-step.slack / point.slack).max(), (-step.dual / point.dual).max(), 1 / most)


class _Method:
    """What all iterations share. A variable without a range stays where it starts, and has no bounds."""

    def __init__(self, programme: Programme) -> None:
        self.programme = programme
        self.free = np.flatnonzero(programme.high > programme.low)
        self.n_powers = len(programme.slope) * programme.slope.shape[2]
        self.transposed = programme.balance.T.tocsr()
        each = sparse.eye(self.n_powers, programme.balance.shape[1], format="csr")
        # p = net · x
        self.net = each - sparse.eye(*each.shape, k=self.n_powers, format="csr")

    def powers(self, x: Array) -> Array:
        return (self.net @ x).reshape(len(self.programme.slope), -1)

    def split(self, values: Array) -> tuple[Array, Array, Array]:
        lower, upper, cuts = np.split(values, [len(self.free), 2 * len(self.free)])
        return lower, upper, cuts.reshape(self.programme.height.shape)

    def limited(self, x: Array, theta: Array) -> Array:
        """The linear part of each slack."""
        above_cuts = theta[:, None] - np.einsum("tks,ts->tk", self.programme.slope, self.powers(x))
        return np.concatenate([x[self.free], -x[self.free], above_cuts.ravel()])

    def pulled(self, duals: Array) -> tuple[Array, Array]:
        """The transpose of `limited`."""
        lower, upper, cuts = self.split(duals)
        on_x = -(self.net.T @ np.einsum("tks,tk->ts", self.programme.slope, cuts).ravel())
        on_x[self.free] += lower - upper
        return on_x, cuts.sum(axis=1)

    def slacks(self, x: Array, theta: Array) -> Array:
        programme = self.programme
        bounds = np.concatenate([programme.low[self.free], -programme.high[self.free], programme.height.ravel()])
        return self.limited(x, theta) - bounds

    def start(self) -> _Point:
        """Inside all limits, which then hold in every iteration."""
        programme = self.programme
        inset = np.minimum((programme.high - programme.low) / 2, 0.5)
        x = np.clip(programme.centre, programme.low + inset, programme.high - inset)
        theta = 1 - self.split(self.slacks(x, np.zeros(len(programme.height))))[2].min(axis=1)
        slack = self.slacks(x, theta)
        return _Point(x, theta, np.zeros(len(programme.inflow)), slack, np.minimum(1 / slack, 1.0))


class _Newton:
    """The steps from one point.

    Without θ, the Hessian is a diagonal and a block in p for each scenario. Woodbury's identity inverts that.
    """

    def __init__(self, method: _Method, point: _Point) -> None:
        programme = method.programme
        self._method = method
        self._point = point
        self._gradient = programme.cost + programme.damping * (point.x - programme.centre)
        self._gradient += method.transposed @ point.price
        self._lacking = programme.inflow - programme.balance @ point.x
        self.imbalance = np.abs(self._lacking).max()

    def factor(self) -> None:
        method = self._method
        programme = method.programme
        lower, upper, cuts = method.split(self._point.dual / self._point.slack)
        inverse = np.zeros(len(programme.cost))
        inverse[method.free] = 1 / (programme.damping[method.free] + lower + upper + _REGULARISATION)
        self._of_theta = cuts.sum(axis=1)
        self._mean_slope = np.einsum("tk,tks->ts", cuts, programme.slope) / self._of_theta[:, None]

        spread = (programme.slope - self._mean_slope[:, None]) * np.sqrt(cuts)[..., None]
        curvature = spread.transpose(0, 2, 1) @ spread
        of_powers = inverse[: 2 * method.n_powers].reshape(2, len(cuts), 1, -1).sum(axis=0)
        blocks = np.linalg.solve(np.eye(curvature.shape[1]) + curvature * of_powers, curvature)
        self._blocks = sparse.bsr_matrix((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()
        self._inverse = inverse

        scaled = programme.balance @ sparse.diags(inverse)
        of_net = scaled @ method.net.T
        normal = scaled @ method.transposed - of_net @ self._blocks @ of_net.T
        normal += sparse.diags(1e-15 * normal.diagonal() + 1e-18)
        self._factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def _times_inverse(self, force: Array) -> Array:
        net = self._method.net
        plain = self._inverse * force
        return plain - self._inverse * (net.T @ (self._blocks @ (net @ plain)))

    def step(self, target: Array) -> _Point:
        """Towards the point at which each slack times its multiplier is its `target`."""
        method = self._method
        point = self._point
        on_x, on_theta = method.pulled(target / point.slack)
        on_theta -= 1.0
        force = on_x - self._gradient + method.net.T @ (self._mean_slope * on_theta[:, None]).ravel()

        x = self._times_inverse(force)
        price = self._factors.solve(method.programme.balance @ x - self._lacking)
        x -= self._times_inverse(method.transposed @ price)
        theta = on_theta / self._of_theta + (self._mean_slope * method.powers(x)).sum(axis=1)
        slack = method.limited(x, theta)
        return _Point(x, theta, price, slack, (target - point.dual * slack) / point.slack - point.dual)
