"""Block LDLᵀ of the OPF's symmetric indefinite system, one 4×4 block (θ, v, λp, λq) a node.

A diagonal block is factored as two 2×2 pivots, each a voltage with a price. It is never inverted whole:
a binding limit adds a term of rank one and size 1/μ, which an explicit inverse would not survive.
"""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.jit import inner
from pp_facts.kernels.records import Array, Pattern, aligned_zeros, record
from pp_facts.kernels.simd import LANES, fill4, load, load4, store, total

# The inverses (a, b) of the two pivots, their coupling m, and the price that is paired with the angle.
PIVOT = record(real="a00 a01 a11 b00 b01 b11 m00 m01 m10 m11", index="paired")
# The angle is paired with the active price, unless that pivot is below this share of the other, as on a resistive line.
_PIVOT_THRESHOLD = 0.01


class Factor(NamedTuple):
    blocks: Array
    pivots: Array
    unscaled: Array


def new_factor(pattern: Pattern) -> Factor:
    n = len(pattern.order)
    widest = int(np.diff(pattern.start).max())
    return Factor(aligned_zeros(n + len(pattern.column), 4, 4), np.zeros(n, PIVOT), aligned_zeros(widest + 1, 4, 4))


@inner
def _negative_eigenvalues(determinant: float, trace: float) -> int:
    if determinant < 0.0:
        return 1
    return 2 if trace < 0.0 else 0


@inner
def _factor_diagonal(d: Array, pivot: Array) -> int:
    """Fill `pivot` from the upper triangle of the block d, and count its negative eigenvalues."""
    with_p = d[0, 0] * d[2, 2] - d[0, 2] * d[0, 2]
    with_q = d[0, 0] * d[3, 3] - d[0, 3] * d[0, 3]
    a, b, first = (2, 3, with_p) if abs(with_p) >= _PIVOT_THRESHOLD * abs(with_q) else (3, 2, with_q)
    scale = 1.0 / first
    a00 = d[a, a] * scale
    a01 = -d[0, a] * scale
    a11 = d[0, 0] * scale
    m00 = a00 * d[0, 1] + a01 * d[1, a]
    m01 = a00 * d[0, b] + a01 * d[2, 3]
    m10 = a01 * d[0, 1] + a11 * d[1, a]
    m11 = a01 * d[0, b] + a11 * d[2, 3]
    s00 = d[1, 1] - d[0, 1] * m00 - d[1, a] * m10
    s01 = d[1, b] - d[0, 1] * m01 - d[1, a] * m11
    s11 = d[b, b] - d[0, b] * m01 - d[2, 3] * m11
    second = s00 * s11 - s01 * s01
    scale = 1.0 / second
    pivot["paired"] = a
    pivot["a00"] = a00
    pivot["a01"] = a01
    pivot["a11"] = a11
    pivot["b00"] = s11 * scale
    pivot["b01"] = -s01 * scale
    pivot["b11"] = s00 * scale
    pivot["m00"] = m00
    pivot["m01"] = m01
    pivot["m10"] = m10
    pivot["m11"] = m11
    return _negative_eigenvalues(first, d[0, 0] + d[a, a]) + _negative_eigenvalues(second, s00 + s11)


@inner
def _subtract_product(blocks: Array, target: int, left: int, unscaled: Array, right: int) -> None:
    """blocks[target] −= blocks[left]ᵀ · unscaled[right]"""
    u0 = load4(unscaled, 16 * right)
    u1 = load4(unscaled, 16 * right + 4)
    u2 = load4(unscaled, 16 * right + 8)
    u3 = load4(unscaled, 16 * right + 12)
    for row in range(4):
        at = 16 * target + 4 * row
        value = load4(blocks, at) - blocks[left, 0, row] * u0 - blocks[left, 1, row] * u1
        store(blocks, at, value - blocks[left, 2, row] * u2 - blocks[left, 3, row] * u3)


@inner
def factorise(pattern: Pattern, factor: Factor) -> int:
    """Factor in place, and return the number of negative eigenvalues."""
    blocks = factor.blocks
    unscaled = factor.unscaled
    n = len(pattern.order)
    negative = update = 0
    for k in range(n):
        node = pattern.order[k]
        p = factor.pivots[node]
        negative += _factor_diagonal(blocks[node], p)
        first = np.int64(pattern.start[k])
        count = pattern.start[k + 1] - first
        for i in range(count):
            at = 16 * (n + first + i)
            u0 = load4(blocks, at)
            u1 = load4(blocks, at + 4 * p["paired"])
            u2 = load4(blocks, at + 4) - p["m00"] * u0 - p["m10"] * u1
            u3 = load4(blocks, at + 20 - 4 * p["paired"]) - p["m01"] * u0 - p["m11"] * u1
            store(unscaled, 16 * i, u0)
            store(unscaled, 16 * i + 4, u1)
            store(unscaled, 16 * i + 8, u2)
            store(unscaled, 16 * i + 12, u3)
            store(blocks, at, p["a00"] * u0 + p["a01"] * u1)
            store(blocks, at + 4, p["a01"] * u0 + p["a11"] * u1)
            store(blocks, at + 8, p["b00"] * u2 + p["b01"] * u3)
            store(blocks, at + 12, p["b01"] * u2 + p["b11"] * u3)
        for i in range(count):
            left = np.uint64(n + first + i)
            _subtract_product(blocks, np.int64(pattern.column[first + i]), left, unscaled, i)
            for j in range(i + 1, count):
                _subtract_product(blocks, np.int64(pattern.target[update]), left, unscaled, j)
                update += 1
    return negative


@inner
def substitute(pattern: Pattern, factor: Factor, x: Array) -> None:
    """Replace the right-hand side in the first 4·n entries of x by the solution."""
    blocks = factor.blocks
    n = len(pattern.order)
    for k in range(n):
        p = factor.pivots[pattern.order[k]]
        i = 4 * pattern.order[k]
        y0 = x[i]
        y1 = x[i + p["paired"]]
        y2 = x[i + 1] - p["m00"] * y0 - p["m10"] * y1
        y3 = x[i + 5 - p["paired"]] - p["m01"] * y0 - p["m11"] * y1
        for e in range(np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])):
            at = 16 * (n + e)
            j = 4 * pattern.column[e]
            value = load4(x, j) - y0 * load4(blocks, at) - y1 * load4(blocks, at + 4)
            store(x, j, value - y2 * load4(blocks, at + 8) - y3 * load4(blocks, at + 12))
        x[i] = p["a00"] * y0 + p["a01"] * y1
        x[i + 1] = p["a01"] * y0 + p["a11"] * y1
        x[i + 2] = p["b00"] * y2 + p["b01"] * y3
        x[i + 3] = p["b01"] * y2 + p["b11"] * y3
    for k in range(n - 1, -1, -1):
        p = factor.pivots[pattern.order[k]]
        i = 4 * pattern.order[k]
        s0 = s1 = s2 = s3 = fill4(0.0)
        for e in range(np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])):
            at = 16 * (n + e)
            known = load4(x, 4 * pattern.column[e])
            s0 += load4(blocks, at) * known
            s1 += load4(blocks, at + 4) * known
            s2 += load4(blocks, at + 8) * known
            s3 += load4(blocks, at + 12) * known
        t0 = x[i] - total(s0)
        t1 = x[i + 1] - total(s1)
        t2 = x[i + 2] - total(s2)
        t3 = x[i + 3] - total(s3)
        x[i] = t0 - p["m00"] * t2 - p["m01"] * t3
        x[i + 1] = t2
        x[i + p["paired"]] = t1 - p["m10"] * t2 - p["m11"] * t3
        x[i + 5 - p["paired"]] = t3


@inner
def substitute_lanes(pattern: Pattern, factor: Factor, x: Array) -> None:
    """As `substitute`, for a right-hand side in each lane of x. That takes little longer than one."""
    n = len(pattern.order)
    for k in range(n):
        p = factor.pivots[pattern.order[k]]
        i = 4 * np.int64(pattern.order[k])
        y0 = load(x, LANES * i)
        y1 = load(x, LANES * (i + p["paired"]))
        y2 = load(x, LANES * (i + 1)) - p["m00"] * y0 - p["m10"] * y1
        y3 = load(x, LANES * (i + 5 - p["paired"])) - p["m01"] * y0 - p["m11"] * y1
        for e in range(np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])):
            block = factor.blocks[np.uint64(n + e)]
            for j in range(4):
                at = LANES * (4 * np.int64(pattern.column[e]) + j)
                store(x, at, load(x, at) - block[0, j] * y0 - block[1, j] * y1 - block[2, j] * y2 - block[3, j] * y3)
        store(x, LANES * i, p["a00"] * y0 + p["a01"] * y1)
        store(x, LANES * (i + 1), p["a01"] * y0 + p["a11"] * y1)
        store(x, LANES * (i + 2), p["b00"] * y2 + p["b01"] * y3)
        store(x, LANES * (i + 3), p["b01"] * y2 + p["b11"] * y3)
    for k in range(n - 1, -1, -1):
        p = factor.pivots[pattern.order[k]]
        i = 4 * np.int64(pattern.order[k])
        t0 = load(x, LANES * i)
        t1 = load(x, LANES * (i + 1))
        t2 = load(x, LANES * (i + 2))
        t3 = load(x, LANES * (i + 3))
        for e in range(np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])):
            block = factor.blocks[np.uint64(n + e)]
            for j in range(4):
                known = load(x, LANES * (4 * np.int64(pattern.column[e]) + j))
                t0 -= block[0, j] * known
                t1 -= block[1, j] * known
                t2 -= block[2, j] * known
                t3 -= block[3, j] * known
        store(x, LANES * i, t0 - p["m00"] * t2 - p["m01"] * t3)
        store(x, LANES * (i + 1), t2)
        store(x, LANES * (i + p["paired"]), t1 - p["m10"] * t2 - p["m11"] * t3)
        store(x, LANES * (i + 5 - p["paired"]), t3)
