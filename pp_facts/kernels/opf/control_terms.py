"""What one control adds to the balances, the rows and its dense matrix, which `controls.py` then eliminates."""

import math

import numpy as np

from pp_facts.elements.control_models import HAS_U1, IS_DISC
from pp_facts.kernels.devices import (
    ACROSS,
    CURRENT,
    INNER_VOLTAGE,
    INTO_A,
    INTO_B,
    SUPPLIED,
    series_flows,
    shunt_draw,
)
from pp_facts.kernels.jets import DELTA, SHARED_TAP, U0, U1, VA, VB, jet_size, second
from pp_facts.kernels.jit import inner
from pp_facts.kernels.opf.assembly import dot
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import QUADRATURE_VOLTAGE, SHUNT_STEP, TAP, Array, Network
from pp_facts.kernels.steps import spline, tap_branch

# The places of u0 and of a shared tap in the dense matrix.
U = 8
TAP_PLACE = 11
# Where the jets' variables stand in the dense matrix. θb follows from θa, since only δ matters.
_PLACE = (0, 1, 5, U, U + 1, TAP_PLACE)
# Two rows of the jets that the device equations have finished with.
_ROW = 10
_LAGRANGIAN = 11


@inner
def _add_squared(out: Array, factor: float, jet: Array, variables: int) -> None:
    """out += factor·|jet|²/2"""
    out[0] += 0.5 * factor * dot(jet[0], jet[0])
    for k in range(1, jet_size(variables)):
        out[k] += factor * dot(jet[0], jet[k])
    for j in range(variables):
        for i in range(j + 1):
            out[second(i, j)] += factor * dot(jet[1 + i], jet[1 + j])


@inner
def _take_row(w: Workspace, r: int, sign: float, size: int) -> None:
    """Make ±jets[_ROW] the row r, and add it to the Lagrangian."""
    row = w.jets[_ROW]
    link = w.links[r - w.sizes[0]["bounds"]]
    w.rows.h[r] = sign * row[0].real
    link["d_delta"] = sign * row[1 + DELTA].real
    link["d_va"] = sign * row[1 + VA].real
    link["d_vb"] = sign * row[1 + VB].real
    link["du"][0] = sign * row[1 + U0].real
    link["du"][1] = sign * row[1 + U1].real
    link["d_tap"] = sign * row[1 + SHARED_TAP].real
    for k in range(size):
        w.jets[_LAGRANGIAN, k] += sign * w.rows.z[r] * row[k].real


@inner
def _differentiate_branch(w: Workspace, network: Network, controls: Array, c: int) -> int:
    """Fill the jets of control c's branch, and return in how many variables."""
    x = w.iterate.x
    control = controls[c]
    local = w.locals[c]
    a = 4 * local["a"]
    b = 4 * local["b"]
    u = local["u"]
    variables = 1 + (SHARED_TAP if local["tap"] else U1 if HAS_U1[control["model"]] else U0)
    branch = network.branches[control["site"]]
    tap_slopes = w.tapped[:0]
    if local["tap"] or control["model"] == TAP:
        tap_branch(w.tapped, branch, network.pieces, controls[local["tap_control"]], x[local["tap"] or u])
        branch = w.tapped[0]
        tap_slopes = w.tapped[1:]
    size = jet_size(variables)
    series_flows(w.jets, size, branch, tap_slopes, control, x[a] - x[b], x[a + 1], x[b + 1], x[u], x[u + 1])
    return variables


@inner
def _add_balances(w: Workspace, local: Array, variables: int) -> None:
    """Add the powers at the branch's two ends, and start the Lagrangian with them."""
    x = w.iterate.x
    gradient = w.iterate.gradient
    jets = w.jets
    matrix = local["matrix"]
    a = 4 * local["a"]
    b = 4 * local["b"]
    lagrangian = jets[_LAGRANGIAN]
    price_a = complex(x[a + 2], x[a + 3])
    price_b = complex(x[b + 2], x[b + 3])
    for k in range(jet_size(variables)):
        lagrangian[k] = dot(price_a, jets[SUPPLIED, k]) + dot(price_b, jets[INTO_B, k])
    gradient[a] += lagrangian[1 + DELTA].real
    gradient[b] -= lagrangian[1 + DELTA].real
    gradient[a + 1] += lagrangian[1 + VA].real
    gradient[b + 1] += lagrangian[1 + VB].real
    gradient[local["u"]] = lagrangian[1 + U0].real
    gradient[local["u"] + 1] = lagrangian[1 + U1].real
    if local["tap"]:
        gradient[local["tap"]] = lagrangian[1 + SHARED_TAP].real
    for end in range(2):
        power = jets[INTO_B if end else SUPPLIED]
        node = b if end else a
        p = 2 + 4 * end
        gradient[node + 2] += power[0].real
        gradient[node + 3] += power[0].imag
        for i in range(variables):
            place = _PLACE[i]
            matrix[min(place, p), max(place, p)] = power[1 + i].real
            matrix[min(place, p + 1), max(place, p + 1)] = power[1 + i].imag


@inner
def _add_flow_limits(w: Workspace, network: Network, control: Array, local: Array, variables: int) -> int:
    """Return the next row."""
    jets = w.jets
    row = jets[_ROW]
    size = jet_size(variables)
    vb = w.iterate.x[4 * local["b"] + 1]
    r = np.int64(local["first_row"])
    for end in range(2):
        limit = network.branches[control["site"]]["limit"][end ^ control["at_to"]]
        if limit == math.inf:
            continue
        for k in range(size):
            row[k] = 0.0
        _add_squared(row, 1.0 / limit, jets[INTO_B if end else INTO_A], variables)
        if not network.limit_is_current:
            row[0] -= 0.5 * limit
        elif end:
            row[0] -= 0.5 * limit * vb * vb
            row[1 + VB] -= limit * vb
            row[second(np.int64(VB), np.int64(VB))] -= limit
        else:
            _add_squared(row, -limit, jets[INNER_VOLTAGE], variables)
        _take_row(w, r, 1.0, size)
        r += 1
    return int(r)


@inner
def _meter(w: Workspace, control: Array, local: Array, variables: int) -> None:
    """Write the branch's reading, and add the curvature of its flow to the Lagrangian. The border adds the slopes."""
    reading = w.metered[control["site"]]
    flow = w.jets[INTO_B if control["at_to"] else INTO_A]
    slopes = reading["slopes"]
    reading["p"] = flow[0].real
    reading["u"] = local["u"]
    reading["tap"] = local["tap"]
    for i in range(variables):
        slopes[i] = flow[1 + i].real
    if control["at_to"]:
        slopes[DELTA], slopes[VA], slopes[VB] = -slopes[DELTA], slopes[VB], slopes[VA]
    for j in range(variables):
        for i in range(j + 1):
            w.jets[_LAGRANGIAN, second(i, j)] += reading["price"] * flow[second(i, j)].real


@inner
def series_terms(w: Workspace, network: Network, controls: Array, c: int) -> int:
    """Add a controlled branch with its limits and equalities; return the next row."""
    control = controls[c]
    local = w.locals[c]
    jets = w.jets
    variables = _differentiate_branch(w, network, controls, c)
    size = jet_size(variables)
    if control["model"] == QUADRATURE_VOLTAGE:
        control["current"] = jets[ACROSS, 0].real
    elif control["model"] != TAP:
        control["current"] = abs(jets[CURRENT, 0])
    _add_balances(w, local, variables)
    r = _add_flow_limits(w, network, control, local, variables)

    row = jets[_ROW]
    across = 0.0 if control["model"] == QUADRATURE_VOLTAGE else math.nan
    for source, part, target in (
        (ACROSS, 1j, across),
        (SUPPLIED, 1 + 0j, control["hold_p"]),
        (SUPPLIED, 1j, control["hold_q"]),
    ):
        if math.isfinite(target):
            for k in range(size):
                row[k] = dot(part, jets[source, k])
            row[0] -= target
            _take_row(w, r, 1.0, size)
            _take_row(w, r + 1, -1.0, size)
            r += 2

    lagrangian = jets[_LAGRANGIAN]
    control["gradient"][0] = lagrangian[1 + U0].real
    control["gradient"][1] = lagrangian[1 + U1].real
    if local["tap"]:
        controls[local["tap_control"]]["gradient"][0] = lagrangian[1 + SHARED_TAP].real
    if len(w.border.additions.meters):
        _meter(w, control, local, variables)
    for j in range(variables):
        for i in range(j + 1):
            local["matrix"][_PLACE[i], _PLACE[j]] = lagrangian[second(i, j)].real
    return int(r)


@inner
def shunt_terms(w: Workspace, network: Network, control: Array, local: Array) -> int:
    """Add a control that draws amount(u0)·draw(v) from its node; return the next row."""
    x = w.iterate.x
    gradient = w.iterate.gradient
    matrix = local["matrix"]
    a = 4 * local["a"]
    u = local["u"]
    v = x[a + 1]
    if control["model"] == SHUNT_STEP:
        y, y_u, y_uu = spline(network.pieces, control, np.int64(0), x[u])
        amount, amount_u, amount_uu = y.conjugate(), y_u.conjugate(), y_uu.conjugate()
        draw, draw_v, draw_vv = complex(v * v), complex(2.0 * v), 2.0 + 0j
    else:
        amount, amount_u, amount_uu = complex(x[u]), 1.0 + 0j, 0j
        draw, draw_v, draw_vv = shunt_draw(control["model"], v)
    drawn = amount * draw
    by_v = amount * draw_v
    by_u = amount_u * draw

    price = complex(x[a + 2], x[a + 3])
    gradient[a + 1] += dot(price, by_v)
    gradient[a + 2] += drawn.real
    gradient[a + 3] += drawn.imag
    gradient[u] = dot(price, by_u)
    matrix[1, 2] = by_v.real
    matrix[1, 3] = by_v.imag
    matrix[2, U] = by_u.real
    matrix[3, U] = by_u.imag

    r = np.int64(local["first_row"])
    if control["hold_v"] > 0.0 and local["b"] == control["regulated"]:
        # The droop's pair of rows acts on the drawn power as a further reactive price does.
        price -= 1j * control["droop"] * (w.rows.z[r] - w.rows.z[r + 1])
        _hold_voltage(w, control, local, drawn.imag, by_v.imag, by_u.imag)
        r += 2
    control["gradient"][0] = dot(price, by_u)
    matrix[1, 1] = dot(price, amount * draw_vv)
    matrix[1, U] = dot(price, amount_u * draw_v)
    matrix[U, U] = dot(price, amount_uu * draw)
    return int(r)


@inner
def _hold_voltage(w: Workspace, control: Array, local: Array, q: float, q_by_v: float, q_by_u: float) -> None:
    """The pair of rows for vb = hold_v + droop·q."""
    droop = control["droop"]
    for side in range(2):
        sign = 1.0 - 2.0 * side
        r = local["first_row"] + side
        link = w.links[r - w.sizes[0]["bounds"]]
        w.rows.h[r] = sign * (w.iterate.x[4 * local["b"] + 1] - control["hold_v"] - droop * q)
        link["d_va"] = -sign * droop * q_by_v
        link["du"][0] = -sign * droop * q_by_u
        if local["b"] == local["a"]:
            link["d_va"] += sign
        else:
            link["d_vb"] = sign


@inner
def size_terms(w: Workspace, control: Array, local: Array, r: int) -> None:
    """The rows ±u0 − r ≤ 0, or the disc in its convex form (|u|²/r − r)/2 ≤ 0."""
    x = w.iterate.x
    matrix = local["matrix"]
    u = local["u"]
    size = x[u + 2]
    w.iterate.gradient[u + 2] = w.sizes[0]["cost_scale"] * control["price"]
    w.iterate.gradient[u] += w.sizes[0]["cost_scale"] * (control["slope"] + control["curvature"] * x[u])
    matrix[U, U] += w.sizes[0]["cost_scale"] * control["curvature"]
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
            matrix[U, U] += z
            matrix[U + 1, U + 1] += z
            matrix[U, U + 2] = -z * p
            matrix[U + 1, U + 2] = -z * q
            matrix[U + 2, U + 2] = z * (p * p + q * q)
        else:
            du[0] = 1.0 - 2.0 * k
            du[2] = -1.0
            w.rows.h[r + k] = du[0] * x[u] - size
