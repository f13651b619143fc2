"""Follows the solutions of a power flow as the load grows: a tangent predictor and a Newton corrector."""

from collections.abc import Callable

import numpy as np
from pandapower.auxiliary import LoadflowNotConverged
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections, Q
from pp_facts.grid.start import start_voltages
from pp_facts.kernels.records import REFERENCE, Array
from pp_facts.transfer.equations import Equations, at_nodes, scheduled_injection, set_voltages

_TOLERANCE = 1e-10
_ITERATIONS = 20
# A limit counts as passed only beyond this, so that a machine that has just switched does not switch back.
_HYSTERESIS = 1e-8


class PvCurve:
    """Points are x = (angles, magnitudes, t), with the injections `scheduled` + t·`growth`.

    `at_limit` is +1 or −1 at the nodes whose machines hold their most or least Q in place of their voltage.
    """

    def __init__(self, grid: Grid, injections: Injections, enforce_q_lims: bool) -> None:
        self.equations = Equations(grid)
        self.n = len(grid.nodes)
        self.scheduled = scheduled_injection(grid, injections)
        self.growth = np.zeros(self.n, complex)
        self.v_set = set_voltages(grid, injections)
        self.reference = grid.nodes["kind"] == REFERENCE
        self.regulated = np.isfinite(self.v_set)
        bounds = np.sort(
            [injections.sign * injections.low[0, :, Q], injections.sign * injections.high[0, :, Q]], axis=0
        )
        self.q_min, self.q_max = (at_nodes(self.n, injections, np.where(injections.regulates, q, 0.0)) for q in bounds)
        self.switches = self.regulated & ~self.reference & enforce_q_lims
        self.at_limit = np.zeros(self.n, int)
        low, high = (np.where(self.regulated, self.v_set, none) for none in (0.9, 1.1))
        vm, va = start_voltages(grid.nodes, grid.branches, low, high)
        self._start = np.r_[va, vm, 0.0]
        # Rounding in S grows with the admittances.
        self._tolerance = max(_TOLERANCE, 1e-14 * np.abs(grid.branches["yff"]).max(initial=0.0))

    def base(self) -> Array:
        """The power flow at t = 0."""
        x = self._start
        along_t = np.r_[np.zeros(2 * self.n), 1.0]
        for _ in range(4 * self.switches.sum() + 1):
            try:
                x = self.correct(x, along_t)
            except LoadflowNotConverged:
                break
            if (margins := self.switch_margins(x)).min() > 0:
                return x
            x = self.switch(x, int(margins.argmin()))
        raise LoadflowNotConverged(
            "The power flow of the net as it stands does not converge, so there is no point to start from. "
            "Lower the load, or check the set-points and the generators' Q limits."
        )

    def supplied(self, x: Array) -> Array:
        """What the slacks and the regulating machines inject at each node, beyond the schedule."""
        return self.equations.power(x) - self.scheduled - x[-1] * self.growth

    def _free(self) -> Array:
        return np.r_[~self.reference, ~self.regulated | (self.at_limit != 0), True]

    def _solve(self, x: Array, normal: Array, right: Array) -> Array:
        """Solve with the Jacobian, bordered by the column of t and the row `normal`."""
        free = self._free()
        jacobian = self.equations.jacobian(x)
        last = 2 * self.n
        row = np.r_[jacobian.row, np.arange(last), np.full(last + 1, last)]
        column = np.r_[jacobian.col, np.full(last, last), np.arange(last + 1)]
        data = np.r_[jacobian.data, -self.growth.real, -self.growth.imag, normal]
        kept = free[row] & free[column] & (data != 0)
        place = np.cumsum(free) - 1
        matrix = sparse.csc_matrix((data[kept], (place[row[kept]], place[column[kept]])), (free.sum(),) * 2)
        result = np.zeros(last + 1)
        try:
            result[free] = splu(matrix, diag_pivot_thresh=0.1).solve(right[free])
        except RuntimeError as singular:
            raise LoadflowNotConverged("The Jacobian is singular.") from singular
        return result

    def correct(self, x: Array, normal: Array) -> Array:
        """The solution in the plane through x with this normal."""
        held = np.select([self.at_limit > 0, self.at_limit < 0], [self.q_max, self.q_min])
        free = self._free()
        for _ in range(_ITERATIONS):
            supplied = self.supplied(x)
            mismatch = np.r_[supplied.real, supplied.imag - held, 0.0] * free
            if np.abs(mismatch).max() < self._tolerance:
                return x
            x = x - self._solve(x, normal, mismatch)
            if not (x[self.n : -1] > 0).all():
                break
        raise LoadflowNotConverged("The corrector does not converge.")

    def tangent(self, x: Array, normal: Array) -> Array:
        """On the side of `normal`, scaled so that the largest change of an angle or a magnitude is 1."""
        tangent = self._solve(x, normal, np.r_[np.zeros(2 * self.n), 1.0])
        return tangent / (np.abs(tangent[:-1]).max() or 1.0)

    def advance(self, x: Array, tangent: Array, length: float) -> Array:
        """The point that far ahead. Lengths are measured in the voltages, which move even where t turns."""
        return self.correct(x + length * tangent, plane_of(tangent))

    def locate(
        self, x: Array, tangent: Array, length: float, end: Array, margins: Callable[[Array], Array]
    ) -> tuple[float, Array]:
        """How far ahead, and where, the first of the margins is zero that are negative at `end`."""
        known = {0.0: x, length: end}
        passed = margins(end) < 0

        def point(s: float) -> Array:
            if s not in known:
                a = max(at for at in known if at < s)
                b = min(at for at in known if at > s)
                known[s] = self.correct(known[a] + (s - a) / (b - a) * (known[b] - known[a]), plane_of(tangent))
            return known[s]

        if margins(x)[passed].min() <= 0:
            return 0.0, x
        found = float(brentq(lambda s: margins(point(s))[passed].min(), 0.0, length, xtol=1e-12))
        return found, point(found)

    def switch_margins(self, x: Array) -> Array:
        """By node: the Q left to a regulating machine, or how far a limited one is off its voltage."""
        q = self.supplied(x).imag
        sagged = np.where(self.q_min < self.q_max, self.at_limit * (self.v_set - x[self.n : -1]), np.inf)
        margins = np.where(self.at_limit == 0, np.minimum(self.q_max - q, q - self.q_min), sagged)
        return np.where(self.switches, margins + _HYSTERESIS, np.inf)

    def switch(self, x: Array, node: int) -> Array:
        """Let the node's machines hold their nearer Q limit, or their voltage again."""
        q = self.supplied(x).imag[node]
        x = x.copy()
        if self.at_limit[node]:
            self.at_limit[node] = 0
            x[self.n + node] = self.v_set[node]
        else:
            self.at_limit[node] = 1 if self.q_max[node] - q < q - self.q_min[node] else -1
        return x

    def turn(self, x: Array, tangent: Array, node: int) -> tuple[Array, Array]:
        """Switch a node on the curve. It goes on where the new limit is kept, be that towards less load."""
        x = self.switch(x, node)
        ahead = self.tangent(x, np.r_[tangent[:-1], 0.0])
        if self.q_min[node] < self.q_max[node]:
            more, less = (self.switch_margins(x + nudge * ahead)[node] for nudge in (1e-7, -1e-7))
            ahead = ahead if more >= less else -ahead
        return self.advance(x, ahead, 0.0), ahead


def plane_of(tangent: Array) -> Array:
    """The normal along the voltage that moves most, which keeps the bordered Jacobian sparse."""
    return np.where(np.arange(len(tangent)) == np.abs(tangent[:-1]).argmax(), np.sign(tangent), 0.0)
