"""The small linear programme of the cutting-plane sizing, by a dense interior point.

scipy's linprog takes some 3 ms a call on these and holds the GIL, which was three quarters of a search.
"""

import math
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.jit import entry, inner
from pp_facts.kernels.records import Array

_ITERATIONS = 60


class _Room(NamedTuple):
    """By group: its level. By cut: slack, multiplier and their steps. By variable: bound multipliers and steps."""

    level: Array
    cuts: Array
    bounds: Array
    matrix: Array
    mean: Array


def lowest_point(heights: Array, slopes: Array, starts: Array, price: Array) -> Array:
    """The x in [0, 1]ⁿ that minimises price·x + Σ over groups of max(height + slope·x).

    Group g consists of the cuts starts[g] .. starts[g + 1] − 1.
    """
    n = len(price)
    groups = len(starts) - 1
    room = _Room(
        np.zeros(groups), np.zeros((len(heights), 4)), np.zeros((n, 3)), np.zeros((n, n)), np.zeros((groups, n))
    )
    x = np.full(n, 0.5)
    _minimise(heights, slopes, starts, price, x, room)
    return x


@inner
def _solve(matrix: Array, bounds: Array) -> None:
    """Gaussian elimination of a positive definite matrix; the right-hand side is column 2 of `bounds`."""
    n = len(matrix)
    for k in range(n):
        for i in range(k + 1, n):
            factor = matrix[i, k] / matrix[k, k]
            bounds[i, 2] -= factor * bounds[k, 2]
            for j in range(k + 1, n):
                matrix[i, j] -= factor * matrix[k, j]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            bounds[k, 2] -= matrix[k, j] * bounds[j, 2]
        bounds[k, 2] /= matrix[k, k]


@entry
def _minimise(heights: Array, slopes: Array, starts: Array, price: Array, x: Array, room: _Room) -> None:
    cuts = room.cuts
    bounds = room.bounds
    matrix = room.matrix
    mean = room.mean
    n = len(x)
    floor = spread = 1e-300
    for i in range(n):
        floor += abs(price[i])
        for c in range(len(heights)):
            spread = max(spread, abs(slopes[c, i]))
    spread += floor
    for g in range(len(starts) - 1):
        top = -math.inf
        for c in range(starts[g], starts[g + 1]):
            cuts[c, 0] = heights[c]
            for i in range(n):
                cuts[c, 0] += slopes[c, i] * x[i]
            top = max(top, cuts[c, 0])
        for c in range(starts[g], starts[g + 1]):
            cuts[c, 0] = top + spread - cuts[c, 0]
            cuts[c, 1] = 1.0 / (starts[g + 1] - starts[g])
    for i in range(n):
        bounds[i, 0] = bounds[i, 1] = spread

    for _ in range(_ITERATIONS):
        gap = 0.0
        for c in range(len(heights)):
            gap += cuts[c, 0] * cuts[c, 1]
        for i in range(n):
            gap += x[i] * bounds[i, 0] + (1.0 - x[i]) * bounds[i, 1]
        if gap < 1e-7 * floor + 1e-13 * spread:
            return
        mu = 0.15 * gap / (len(heights) + 2 * n)
        for i in range(n):
            for j in range(n):
                matrix[i, j] = 0.0
            matrix[i, i] = bounds[i, 0] / x[i] + bounds[i, 1] / (1.0 - x[i])
            bounds[i, 2] = mu / x[i] - mu / (1.0 - x[i]) - price[i]
        # Each group's level is eliminated, which leaves the scatter of its slopes about their weighted mean.
        for g in range(len(starts) - 1):
            weight = pull = 0.0
            for c in range(starts[g], starts[g + 1]):
                weight = weight + cuts[c, 1] / cuts[c, 0]
                pull = pull + mu / cuts[c, 0]
            room.level[g] = (pull - 1.0) / weight
            for i in range(n):
                mean[g, i] = 0.0
                for c in range(starts[g], starts[g + 1]):
                    mean[g, i] += slopes[c, i] * cuts[c, 1] / cuts[c, 0] / weight
                bounds[i, 2] -= mean[g, i]
            for c in range(starts[g], starts[g + 1]):
                for i in range(n):
                    away = (slopes[c, i] - mean[g, i]) / cuts[c, 0]
                    bounds[i, 2] -= mu * away
                    for j in range(n):
                        matrix[i, j] += cuts[c, 1] * away * (slopes[c, j] - mean[g, j])
        _solve(matrix, bounds)

        primal = dual = 1.0
        for g in range(len(starts) - 1):
            for c in range(starts[g], starts[g + 1]):
                cuts[c, 2] = room.level[g]
                for i in range(n):
                    cuts[c, 2] += (mean[g, i] - slopes[c, i]) * bounds[i, 2]
                cuts[c, 3] = (mu - cuts[c, 1] * cuts[c, 2]) / cuts[c, 0] - cuts[c, 1]
                primal = max(primal, -cuts[c, 2] / cuts[c, 0] / 0.99)
                dual = max(dual, -cuts[c, 3] / cuts[c, 1] / 0.99)
        for i in range(n):
            step = bounds[i, 2]
            if not math.isfinite(step):
                return
            primal = max(primal, -step / x[i] / 0.99, step / (1.0 - x[i]) / 0.99)
            dual = max(
                dual,
                (1.0 + (step - mu / bounds[i, 0]) / x[i]) / 0.99,
                (1.0 - (step + mu / bounds[i, 1]) / (1.0 - x[i])) / 0.99,
            )
        for c in range(len(heights)):
            cuts[c, 0] += cuts[c, 2] / primal
            cuts[c, 1] += cuts[c, 3] / dual
        for i in range(n):
            step = bounds[i, 2]
            bounds[i, 0] += ((mu - bounds[i, 0] * step) / x[i] - bounds[i, 0]) / dual
            bounds[i, 1] += ((mu + bounds[i, 1] * step) / (1.0 - x[i]) - bounds[i, 1]) / dual
            x[i] += step / primal
