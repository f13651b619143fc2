"""Solves the devices' equations, with each regulating setting kept inside its range.

scipy's root finders take no bounds, and its bounded least squares would let one saturated device pull
the others off their set-points. Here a saturated device alone gives up its equation.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_SERIES
from pp_facts.kernels.records import Array

_SOLVED = 1e-12  # a residual that is all rounding
_TOLERANCE = 1e-11  # a step that changes nothing
_ACCEPTABLE = 1e-8  # a step that ends the search once the steps no longer shrink
_PROBE = 1e-6  # for the differences: well above the power flow's own noise
# Yields values, is sent their residuals (None if no power flow solves), and returns whether it found a root.
Search = Generator[Array, Array | None, bool]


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
    step = np.zeros(len(values))
    free = np.ones(len(values), bool)
    while True:
        rest = errors + jacobian[:, ~free] @ step[~free]
        step[free] = np.linalg.lstsq(jacobian[np.ix_(free, free)], -rest[free], rcond=1e-8)[0]
        wanted = values + step
        beyond = [np.abs(wanted[b.span] - b.nearest(wanted[b.span])).max() / (b.high - b.low + 1e-12) for b in blocks]
        if max(beyond, default=0.0) < 1e-12:
            return step
        worst = blocks[int(np.argmax(beyond))]
        step[worst.span] = worst.nearest(wanted[worst.span]) - values[worst.span]
        free[worst.span] = False
        blocks = [block for block in blocks if block is not worst]


def find_root(values: Array, blocks: list[Block]) -> Search:
    """Newton with differences, a Jacobian kept while it serves. The values yielded last are the root.

    Values and residuals must be of the order of one. As a generator, it lets a batch solve many in step.
    """
    errors = yield values
    jacobian = None
    last = np.inf
    for _ in range(60):
        if errors is None:
            return False
        if np.abs(errors).max() < _SOLVED:
            return True
        fresh = jacobian is None
        if jacobian is None:
            jacobian = np.empty((len(values), len(values)))
            for column, unit in enumerate(np.eye(len(values))):
                if (probe := (yield values + _PROBE * unit)) is None:
                    return False
                jacobian[:, column] = (probe - errors) / _PROBE
        step = _bounded_step(jacobian, errors, values, blocks)
        size = float(np.abs(step).max())
        if size < _TOLERANCE or (size < _ACCEPTABLE and size > 0.5 * last):
            return not fresh or (yield values) is not None
        if size > 0.3 * last and not fresh:
            jacobian = None
            continue
        step *= min(1.0, 0.5 / size)
        for _ in range(6):
            if (reached := (yield values + step)) is not None:
                break
            step /= 2
        values = values + step
        errors = reached
        last = size
    return False


def advance(search: Search, errors: Array | None) -> Array | bool:
    """The next values to try, or the outcome."""
    try:
        return search.send(errors)
    except StopIteration as end:
        return bool(end.value)


def setting_unit(control: Array) -> float:
    """What counts as one of a setting. A shunt's is its range, as its per-unit size follows the base."""
    if IS_SERIES[control["model"]]:
        return 1.0
    return float(max(-control["low"], control["high"])) or 1.0


def block_of(control: Array, first: int, size: int) -> Block:
    return Block(first, size, control["low"] / setting_unit(control), control["high"] / setting_unit(control))
