"""Block LU of the power-flow Jacobians of all lanes, with one 2×2 block (θ, ln v) a node."""

import numpy as np

from pp_facts.kernels.jit import inner
from pp_facts.kernels.records import Array, Pattern
from pp_facts.kernels.simd import LANES, load, store

_Block = tuple[Array, Array, Array, Array]


@inner
def _read(blocks: Array, block: int) -> _Block:
    at = 4 * LANES * block
    return (load(blocks, at), load(blocks, at + LANES), load(blocks, at + 2 * LANES), load(blocks, at + 3 * LANES))


@inner
def _write(blocks: Array, block: int, m: _Block) -> None:
    at = 4 * LANES * block
    store(blocks, at, m[0])
    store(blocks, at + LANES, m[1])
    store(blocks, at + 2 * LANES, m[2])
    store(blocks, at + 3 * LANES, m[3])


@inner
def _subtract_product(blocks: Array, block: int, a: _Block, b: _Block) -> None:
    c = _read(blocks, block)
    top = (c[0] - a[0] * b[0] - a[1] * b[2], c[1] - a[0] * b[1] - a[1] * b[3])
    _write(blocks, block, (top[0], top[1], c[2] - a[2] * b[0] - a[3] * b[2], c[3] - a[2] * b[1] - a[3] * b[3]))


@inner
def _subtract_image(x: Array, node: int, m: _Block, source: int) -> None:
    p = load(x, 2 * LANES * source)
    q = load(x, 2 * LANES * source + LANES)
    at = 2 * LANES * node
    store(x, at, load(x, at) - m[0] * p - m[1] * q)
    store(x, at + LANES, load(x, at + LANES) - m[2] * p - m[3] * q)


@inner
def solve_lanes(pattern: Pattern, lower: Array, upper: Array, x: Array) -> None:
    """Replace x by the solution. The matrix is overwritten."""
    n = len(pattern.order)
    update = 0
    for k in range(n):
        node = np.int64(pattern.order[k])
        first = np.int64(pattern.start[k])
        last = np.int64(pattern.start[k + 1])
        d = _read(upper, node)
        scale = 1.0 / (d[0] * d[3] - d[1] * d[2])
        a = d[3] * scale
        b = (0.0 - d[1]) * scale
        c = (0.0 - d[2]) * scale
        e = d[0] * scale
        p = load(x, 2 * LANES * node)
        q = load(x, 2 * LANES * node + LANES)
        store(x, 2 * LANES * node, a * p + b * q)
        store(x, 2 * LANES * node + LANES, c * p + e * q)
        for i in range(first, last):
            u = _read(upper, n + i)
            _write(upper, n + i, (a * u[0] + b * u[2], a * u[1] + b * u[3], c * u[0] + e * u[2], c * u[1] + e * u[3]))
        for i in range(first, last):
            left = _read(lower, n + i)
            right = _read(upper, n + i)
            other = np.int64(pattern.column[i])
            _subtract_image(x, other, left, node)
            _subtract_product(upper, other, left, right)
            for j in range(i + 1, last):
                target = np.int64(pattern.target[update])
                _subtract_product(upper, target, left, _read(upper, n + j))
                _subtract_product(lower, target, _read(lower, n + j), right)
                update += 1
    for k in range(n - 1, -1, -1):
        for i in range(np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])):
            _subtract_image(x, np.int64(pattern.order[k]), _read(upper, n + i), np.int64(pattern.column[i]))
