"""Solves the devices' equations, with each regulating setting kept inside its range.

scipy's root finders take no bounds, and its bounded least squares would let one saturated device pull
the others off their set-points. Here a saturated device alone gives up its equation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.records import Array

_TOLERANCE, _ACCEPTABLE, _PROBE = 1e-11, 1e-8, 1e-6


class Block(NamedTuple):
    """Unknowns from `first` on that regulate: one in [low, high], or two in a disc of radius `high`."""

    first: int
    size: int
    low: float
    high: float

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.size)

    def nearest(self, values: Array) -> Array:
        if self.size == 1:
            return np.clip(values, self.low, self.high)
        return values * min(1.0, self.high / max(float(np.hypot(*values)), 1e-300))


def _bounded_step(jacobian: Array, errors: Array, values: Array, blocks: list[Block]) -> Array:
    """Newton's step, the blocks that would leave their range held at its edge, the worst first."""
    step, free = np.zeros(len(values)), np.ones(len(values), bool)
    while True:
        rest = errors + jacobian[:, ~free] @ step[~free]
        step[free] = np.linalg.lstsq(jacobian[np.ix_(free, free)], -rest[free], rcond=1e-8)[0]
        wanted = values + step
        beyond = [
            np.abs(wanted[b.span] - b.nearest(wanted[b.span])).max() / (b.high - b.low + 1e-12)
            for b in blocks
        ]
        if max(beyond, default=0.0) < 1e-12:
            return step
        worst = blocks[int(np.argmax(beyond))]
        step[worst.span], free[worst.span] = worst.nearest(wanted[worst.span]) - values[worst.span], False
        blocks = [block for block in blocks if block is not worst]


def find_root(residuals: Callable[[Array], Array | None], values: Array, blocks: list[Block]) -> bool:
    """Newton with differences, a Jacobian kept while it serves. The last call of `residuals` is at the root."""
    errors = residuals(values)
    jacobian, last = None, np.inf
    for _ in range(60):
        if errors is None:
            return False
        fresh = jacobian is None
        if jacobian is None:
            probes = [residuals(values + _PROBE * unit) for unit in np.eye(len(values))]
            if any(probe is None for probe in probes):
                return False
            jacobian = (np.array(probes) - errors).T / _PROBE
        step = _bounded_step(jacobian, errors, values, blocks)
        size = float(np.abs(step).max())
        if size < _TOLERANCE or (size < _ACCEPTABLE and size > 0.5 * last):
            return not fresh or residuals(values) is not None
        if size > 0.3 * last and not fresh:
            jacobian = None
            continue
        step *= min(1.0, 0.5 / size)
        for _ in range(6):
            if (reached := residuals(values + step)) is not None:
                break
            step /= 2
        values, errors, last = values + step, reached, size
    return False
