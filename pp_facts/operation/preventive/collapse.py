"""An outage without a power flow solution: how far towards it the grid gets, and what stops it there.

The way leads from the state itself to the outage, as the nodes are spared less and less of the outage's mismatch.
"""

from typing import TYPE_CHECKING

import numpy as np

from pp_facts.kernels.flow.aftermath import MOST_RELEASES
from pp_facts.kernels.records import Array
from pp_facts.kernels.simd import LANES

if TYPE_CHECKING:
    from pp_facts.operation.preventive.sweep import Solved, Sweep

_HALVINGS = 15
# Each MVA that a node must be spared counts as so many of excess. That outweighs what the limits on the way could gain
# from an earlier collapse.
_WEIGHT = 20.0


def weighted_lack(last: "Solved") -> Array:
    """The most power that any node is spared at the `last` points that solve, as an excess."""
    return _WEIGHT * np.abs(last.members.extra).max(axis=1)


def share_left(sweep: "Sweep", outages: Array) -> Array:
    """Of the way to each outage, at the last point that has a solution. Found by bisection."""
    left = np.ones(len(outages))
    rows = np.arange(len(outages))
    at_once = 3 if len(outages) <= 2 else 1  # few outages leave lanes for all points of the next halvings
    for halvings in range(at_once, _HALVINGS + 1, at_once):
        tried = left[:, None] - 0.5**halvings * np.arange(1, 2**at_once)
        solves = ~sweep.attempt(outages.repeat(tried.shape[1]), tried.ravel()).diverged.reshape(tried.shape)
        steps = np.zeros(len(outages), int)
        for more in 2 ** np.arange(at_once)[::-1]:
            steps += more * solves[rows, steps + more - 1]
        left -= 0.5**halvings * steps
    return left


def critical_points(sweep: "Sweep", last: "Solved") -> "Solved":
    """For each of the `last` points, the power flow whose reactive output decides that the next point has no solution.

    Machines let their voltage go in turns. The last point and the next go through those side by side, until they part:
    either the next has no solution, which is the nose of the voltage curve, or a machine lets go in only one of them.
    """
    critical = last.take(np.arange(len(last.outages)))
    rows = np.flatnonzero(~last.diverged)
    both_sides = np.r_[last.left, last.left - 0.5**_HALVINGS].reshape(2, -1)
    first_turn = 0
    while len(rows) and first_turn < MOST_RELEASES:
        # Few outages leave lanes for the next turns.
        turns = np.arange(first_turn, min(first_turn + max(LANES // (2 * len(rows)), 1), MOST_RELEASES))
        turn, side, row = (axis.ravel() for axis in np.meshgrid(turns, (0, 1), rows, indexing="ij"))
        solved = sweep.attempt(last.outages[row], both_sides[side, row], releases=turn)
        holds, diverged = solved.members.holds, solved.diverged
        together = np.ones(len(rows), bool)
        for here, beyond in np.arange(len(row)).reshape(len(turns), 2, len(rows)):
            differs = holds[here] != holds[beyond]
            switched = together & differs.any(axis=1)
            critical.deciding[rows[switched]] &= differs[switched]
            together &= ~switched
            is_later = together & ~diverged[here]
            critical.put(rows[is_later], solved.take(here[is_later]))
            together &= ~diverged[beyond]
        rows = rows[together]
        first_turn += len(turns)
    return critical
