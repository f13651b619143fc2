"""The controls' part of the Newton system.

A control touches two nodes at most, so its variables are eliminated in a small dense matrix, without
fill, and every plan shares the net's pattern. That matrix runs over the four entries of node a, those
of node b, and u0, u1 and the size r; only its upper triangle is used.
"""

import math

import numpy as np

from pp_facts.elements.control_models import IS_DISC, IS_SERIES
from pp_facts.kernels.devices import (
    ACROSS,
    CURRENT,
    INNER_VOLTAGE,
    INTO_A,
    INTO_B,
    SECOND_ORDER,
    SUPPLIED,
    second,
    series_flows,
    shunt_draw,
)
from pp_facts.kernels.jit import inner
from pp_facts.kernels.opf.assembly import add_coupling, dot
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import QUADRATURE_VOLTAGE, Array, Network

_U = 8
# Where δ, va, vb, u0 and u1 stand in the dense matrix. θb follows from θa, since only δ matters.
_PLACE = (0, 1, 5, 8, 9)
# Two rows of the jets that the device equations have finished with.
_ROW = 10
_LAGRANGIAN = 11


@inner
def _add_squared(out: Array, factor: float, jet: Array) -> None:
    """out += factor·|jet|²/2"""
    out[0] += 0.5 * factor * dot(jet[0], jet[0])
    for k in range(1, SECOND_ORDER):
        out[k] += factor * dot(jet[0], jet[k])
    for i in range(5):
        for j in range(i, 5):
            out[second(i, j)] += factor * dot(jet[1 + i], jet[1 + j])


@inner
def _take_row(w: Workspace, r: int, sign: float) -> None:
    """Make ±jets[_ROW] the row r, and add it to the Lagrangian."""
    row = w.jets[_ROW]
    link = w.links[r - w.sizes[0]["bounds"]]
    w.rows.h[r] = sign * row[0].real
    link["d_delta"] = sign * row[1].real
    link["d_va"] = sign * row[2].real
    link["d_vb"] = sign * row[3].real
    link["du"][0] = sign * row[4].real
    link["du"][1] = sign * row[5].real
    for k in range(SECOND_ORDER):
        w.jets[_LAGRANGIAN, k] += sign * w.rows.z[r] * row[k].real


@inner
def _series_terms(w: Workspace, network: Network, control: Array, local: Array) -> int:
    """Add a controlled branch with its limits and equalities; return the next row."""
    x = w.iterate.x
    gradient = w.iterate.gradient
    jets = w.jets
    matrix = local["matrix"]
    a = 4 * local["a"]
    b = 4 * local["b"]
    u = local["u"]
    r = np.int64(local["first_row"])
    branch = network.branches[control["site"]]
    row = jets[_ROW]
    lagrangian = jets[_LAGRANGIAN]
    series_flows(jets, np.int64(SECOND_ORDER), branch, control, x[a] - x[b], x[a + 1], x[b + 1], x[u], x[u + 1])
    control["current"] = abs(jets[CURRENT, 0])
    if control["model"] == QUADRATURE_VOLTAGE:
        control["current"] = jets[ACROSS, 0].real

    price_a = complex(x[a + 2], x[a + 3])
    price_b = complex(x[b + 2], x[b + 3])
    for k in range(SECOND_ORDER):
        lagrangian[k] = dot(price_a, jets[SUPPLIED, k]) + dot(price_b, jets[INTO_B, k])
    gradient[a] += lagrangian[1].real
    gradient[b] -= lagrangian[1].real
    gradient[a + 1] += lagrangian[2].real
    gradient[b + 1] += lagrangian[3].real
    gradient[u] = lagrangian[4].real
    gradient[u + 1] = lagrangian[5].real
    for end in range(2):
        power = jets[INTO_B if end else SUPPLIED]
        node = b if end else a
        p = 2 + 4 * end
        gradient[node + 2] += power[0].real
        gradient[node + 3] += power[0].imag
        for i in range(5):
            place = _PLACE[i]
            matrix[min(place, p), max(place, p)] = power[1 + i].real
            matrix[min(place, p + 1), max(place, p + 1)] = power[1 + i].imag

    for end in range(2):
        limit = branch["limit"][end ^ control["at_to"]]
        if limit == math.inf:
            continue
        for k in range(SECOND_ORDER):
            row[k] = 0.0
        _add_squared(row, 1.0 / limit, jets[INTO_B if end else INTO_A])
        if not network.limit_is_current:
            row[0] -= 0.5 * limit
        elif end:
            row[0] -= 0.5 * limit * x[b + 1] ** 2
            row[3] -= limit * x[b + 1]
            row[15] -= limit  # the second derivative in vb
        else:
            _add_squared(row, -limit, jets[INNER_VOLTAGE])
        _take_row(w, r, 1.0)
        r += 1

    across = 0.0 if control["model"] == QUADRATURE_VOLTAGE else math.nan
    for source, part, target in (
        (ACROSS, 1j, across),
        (SUPPLIED, 1 + 0j, control["hold_p"]),
        (SUPPLIED, 1j, control["hold_q"]),
    ):
        if math.isfinite(target):
            for k in range(SECOND_ORDER):
                row[k] = dot(part, jets[source, k])
            row[0] -= target
            _take_row(w, r, 1.0)
            _take_row(w, r + 1, -1.0)
            r += 2

    control["gradient"][0] = lagrangian[4].real
    control["gradient"][1] = lagrangian[5].real
    for i in range(5):
        for j in range(i, 5):
            matrix[_PLACE[i], _PLACE[j]] = lagrangian[second(i, j)].real
    return int(r)


@inner
def _shunt_terms(w: Workspace, control: Array, local: Array) -> None:
    x = w.iterate.x
    gradient = w.iterate.gradient
    matrix = local["matrix"]
    a = 4 * local["a"]
    u = local["u"]
    draw, slope, curvature = shunt_draw(control["model"], x[a + 1])
    price = complex(x[a + 2], x[a + 3])
    gradient[a + 1] += x[u] * dot(price, slope)
    gradient[a + 2] += x[u] * draw.real
    gradient[a + 3] += x[u] * draw.imag
    gradient[u] = control["gradient"][0] = dot(price, draw)
    matrix[1, 1] = x[u] * dot(price, curvature)
    matrix[1, _U] = dot(price, slope)
    matrix[1, 2] = x[u] * slope.real
    matrix[1, 3] = x[u] * slope.imag
    matrix[2, _U] = draw.real
    matrix[3, _U] = draw.imag


@inner
def _size_terms(w: Workspace, control: Array, local: Array, r: int) -> None:
    """The rows ±u0 − r ≤ 0, or the disc in its convex form (|u|²/r − r)/2 ≤ 0."""
    x = w.iterate.x
    matrix = local["matrix"]
    u = local["u"]
    size = x[u + 2]
    w.iterate.gradient[u + 2] = w.sizes[0]["cost_scale"] * control["price"]
    for k in range(local["last_row"] - r):
        du = w.links[r + k - w.sizes[0]["bounds"]]["du"]
        if IS_DISC[control["model"]]:
            p = x[u] / size
            q = x[u + 1] / size
            z = w.rows.z[r] / size
            w.rows.h[r] = 0.5 * size * (p * p + q * q - 1.0)
            du[0] = p
            du[1] = q
            du[2] = -0.5 * (p * p + q * q + 1.0)
            matrix[_U, _U] += z
            matrix[_U + 1, _U + 1] += z
            matrix[_U, _U + 2] = -z * p
            matrix[_U + 1, _U + 2] = -z * q
            matrix[_U + 2, _U + 2] = z * (p * p + q * q)
        else:
            du[0] = 1.0 - 2.0 * k
            du[2] = -1.0
            w.rows.h[r + k] = du[0] * x[u] - size


@inner
def _add_barrier(w: Workspace, local: Array) -> None:
    matrix = local["matrix"]
    places = (0, 1, 5, 8, 9, 10)
    for r in range(local["first_row"], local["last_row"]):
        link = w.links[r - w.sizes[0]["bounds"]]
        g = (link["d_delta"], link["d_va"], link["d_vb"], link["du"][0], link["du"][1], link["du"][2])
        for i in range(6):
            for j in range(i, 6):
                matrix[places[i], places[j]] += w.rows.weight[r] * g[i] * g[j]
    for j in range(1, 11):
        matrix[min(4, j), max(4, j)] = -matrix[0, j]
    matrix[0, 4] = -matrix[0, 0]
    matrix[4, 4] = matrix[0, 0]


@inner
def _eliminate(w: Workspace, local: Array) -> int:
    """Leave the inverse pivots on the diagonal, and count the negative ones."""
    matrix = local["matrix"]
    negative = 0
    for p in range(_U + 2, _U - 1, -1):
        i = local["u"] + p - _U
        if not w.iterate.free[i]:
            matrix[p, p] = 0.0
            continue
        pivot = matrix[p, p] + w.iterate.diagonal[i] + w.sizes[0]["damping"]
        negative += pivot < 0.0
        matrix[p, p] = 1.0 / pivot
        for row in range(p):
            factor = matrix[row, p] * matrix[p, p]
            if factor != 0.0:
                for column in range(row, p):
                    matrix[row, column] -= factor * matrix[column, p]
    return negative


@inner
def assemble_controls(w: Workspace, network: Network, controls: Array) -> int:
    """Add all controls to the matrix, and return the number of negative pivots among their variables."""
    blocks = w.factor.blocks
    negative = 0
    for c in range(len(controls)):
        control = controls[c]
        local = w.locals[c]
        control["gradient"][0] = control["gradient"][1] = control["current"] = 0.0
        if not local["active"]:
            continue
        matrix = local["matrix"]
        series = IS_SERIES[control["model"]]
        for i in range(11):
            for j in range(11):
                matrix[i, j] = 0.0
        r = np.int64(local["first_row"])
        if series:
            r = _series_terms(w, network, control, local)
        else:
            _shunt_terms(w, control, local)
        _size_terms(w, control, local, r)
        _add_barrier(w, local)
        negative += _eliminate(w, local)
        for i in range(4):
            for j in range(4):
                blocks[local["a"], i, j] += matrix[i, j]
                if series:
                    branch = network.branches[control["site"]]
                    flipped = np.uint32(branch["flipped"] != control["at_to"])
                    blocks[local["b"], i, j] += matrix[4 + i, 4 + j]
                    add_coupling(blocks, branch["block"], flipped, i, j, matrix[i, 4 + j])
    return negative


@inner
def _variable(local: Array, place: int) -> int:
    if place < 4:
        return 4 * local["a"] + place
    return 4 * local["b"] + place - 4 if place < _U else local["u"] + place - _U


@inner
def condense_controls(locals_: Array, count: int, step: Array) -> None:
    """Carry the right-hand side of the controls' variables over to their nodes."""
    for c in range(count):
        local = locals_[c]
        for p in range(_U + 2, _U - 1, -1):
            if local["active"] and local["matrix"][p, p] != 0.0:
                factor = step[_variable(local, p)] * local["matrix"][p, p]
                for row in range(p):
                    step[_variable(local, row)] -= local["matrix"][row, p] * factor


@inner
def recover_controls(locals_: Array, count: int, step: Array) -> None:
    for c in range(count):
        local = locals_[c]
        for p in range(_U, _U + 3):
            value = 0.0
            if local["active"] and local["matrix"][p, p] != 0.0:
                value = step[_variable(local, p)]
                for row in range(p):
                    value -= local["matrix"][row, p] * step[_variable(local, row)]
                value *= local["matrix"][p, p]
            step[_variable(local, p)] = value
