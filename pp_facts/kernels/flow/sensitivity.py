"""The flows after an outage, and their slopes in the variables of the intact grid.

Let F(y, u) be what the nodes send into the intact grid at the voltages y and the settings u, and Fᶜ the same after an
outage. The injections stay, so the power flow solves Fᶜ(yᶜ, uᶜ) = F(y, u) in the balances that it does not decide, with
yᶜ = y in the voltages that are held. A function h of yᶜ and uᶜ then has the Lagrangian

    h(yᶜ, uᶜ) + μ·(Fᶜ(yᶜ, uᶜ) − F(y, u)),

and the adjoint μ makes that stationary in the free part of yᶜ. Far from the outage the two F nearly cancel, so the
slopes in y are local, and so is their error. That is why they are not taken in the injections.

The exception is the two ends of a device that takes a new setting after the outage. Its normal setting then changes
nothing in h. But it changes y, along a curve, so slopes in y would find a gain in moving it far. At those nodes the
term of F is left out, and the caller adds that of the injections, which is the same to first order.
"""

import math
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_SERIES
from pp_facts.kernels.devices import (
    ACROSS,
    INNER_VOLTAGE,
    INTO_A,
    INTO_B,
    SUPPLIED,
    ends,
    series_flows,
    shunt_draw,
    shunt_works,
)
from pp_facts.kernels.flow.devices import add_devices, start_devices
from pp_facts.kernels.flow.lanes import FIXED_V, IM, RE, Lanes, V
from pp_facts.kernels.flow.lu import solve_lanes
from pp_facts.kernels.flow.newton import CONVERGED, OFF, Members, assemble, pin, take
from pp_facts.kernels.jets import DELTA, FIRST_ORDER, U0, U1, VA, VB
from pp_facts.kernels.jit import entry, inner
from pp_facts.kernels.records import QUADRATURE_VOLTAGE, Array, Network, Pattern
from pp_facts.kernels.simd import LANES, load, store

# After the flows at the two ends of a branch comes its active flow.
ACTIVE = 2


class Seeds(NamedTuple):
    """Each member's function h, as weights on quantities after its outage.

    `flow` is (member, branch, 3). For the two ends, its real part weighs the limited flow, and its imaginary part the
    change at right angles to that. The third weighs the active flow at the from end.
    `voltage` weighs the magnitudes, and `balance` the P and Q that a power flow decides.
    `series` is, by branch, the position of its series control; else that of an UNUSED one, which the members must have.
    `by_injections` marks the nodes whose F is left out.
    """

    flow: Array
    voltage: Array
    balance: Array
    series: Array
    by_injections: Array


class Slopes(NamedTuple):
    """By member: μ, and that where F counts; the slopes in (θ + j·v) of the intact grid; in uᶜ; in u; and the change
    with each nudged branch.
    """

    adjoint: Array
    of_intact: Array
    voltages: Array
    settings_after: Array
    settings: Array
    nudged: Array


@inner
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inner
def _differentiate(jets: Array, branches: Array, k: int, control: Array, voltage: Array) -> None:
    """Fill the jets of branches[k] with a series control, or an UNUSED one."""
    a, b = ends(branches[k], control)
    turn = voltage[a] * voltage[b].conjugate()
    delta = math.atan2(turn.imag, turn.real)
    u = control["u"]
    size = np.int64(FIRST_ORDER)
    series_flows(jets, size, branches[k], branches[:0], control, delta, abs(voltage[a]), abs(voltage[b]), u[0], u[1])


@entry
def read_loadings(jets: Array, network: Network, members: Members, out: Array) -> None:
    for m in range(len(out)):
        voltage = members.voltage[m]
        on = members.branch_on[m % len(members.branch_on)]
        nodes = members.nodes[m % len(members.nodes)]
        for k in range(len(network.branches)):
            branch = network.branches[k]
            out[m, k, 0] = out[m, k, 1] = out[m, k, ACTIVE] = 0.0
            if members.status[m] != CONVERGED or not on[k] or nodes[branch["f"]]["kind"] == OFF:
                continue
            vf = voltage[branch["f"]]
            vt = voltage[branch["t"]]
            for end in range(2):
                current = branch["ytf"] * vf + branch["ytt"] * vt if end else branch["yff"] * vf + branch["yft"] * vt
                v = vt if end else vf
                if not end:
                    out[m, k, ACTIVE] = on[k] * _dot(v, current)
                out[m, k, end] = on[k] * math.sqrt(
                    _dot(current, current) * (1.0 if network.limit_is_current else _dot(v, v))
                )
        for control in members.controls[m]:
            site = np.int64(control["site"])
            if IS_SERIES[control["model"]] and out[m, site, 0] > 0.0:
                _differentiate(jets, network.branches, site, control, voltage)
                near, far = _divisors(jets, network, ends(network.branches[site], control)[1], voltage)
                out[m, site, control["at_to"]] = on[site] * abs(jets[INTO_A, 0]) / near
                out[m, site, 1 - control["at_to"]] = on[site] * abs(jets[INTO_B, 0]) / far
                out[m, site, ACTIVE] = on[site] * jets[INTO_B if control["at_to"] else INTO_A, 0].real


@inner
def _divisors(jets: Array, network: Network, far_node: int, voltage: Array) -> tuple[float, float]:
    """From the conductor's power to the flow that is limited, at the control's end and at the other."""
    if network.limit_is_current:
        return abs(jets[INNER_VOLTAGE, 0]), abs(voltage[far_node])
    return 1.0, 1.0


class _Weights(NamedTuple):
    """A function of one branch: on the powers at its control's end and at the other, and on the voltages there."""

    supplied: complex
    into_a: complex
    into_b: complex
    inner_voltage: complex
    vb: float


@inner
def _weights(
    jets: Array, network: Network, k: int, control: Array, voltage: Array, seeds: Array, adjoint: Array
) -> _Weights:
    """Of the branch's `seeds` and its terms of μ·F, at the point of the jets. Either array may be empty."""
    a, b = ends(network.branches[k], control)
    price_a, price_b = (adjoint[a], adjoint[b]) if len(adjoint) else (0j, 0j)
    if not len(seeds):
        return _Weights(price_a, 0j, price_b, 0j, 0.0)
    near, far = _divisors(jets, network, b, voltage)
    s_a = jets[INTO_A, 0]
    s_b = jets[INTO_B, 0]
    seed_a = seeds[k, control["at_to"]]
    seed_b = seeds[k, 1 - control["at_to"]]
    on_a = seed_a * s_a / (abs(s_a) * near) if seed_a else 0j
    on_b = seed_b * s_b / (abs(s_b) * far) if seed_b else 0j
    if control["at_to"]:
        on_b += seeds[k, ACTIVE]
    else:
        on_a += seeds[k, ACTIVE]
    if not network.limit_is_current:
        return _Weights(price_a, on_a, price_b + on_b, 0j, 0.0)
    sag_a = -seed_a.real * abs(s_a) / near**3 * jets[INNER_VOLTAGE, 0]
    return _Weights(price_a, on_a, price_b + on_b, sag_a, -seed_b.real * abs(s_b) / far**2)


@inner
def _entry(jets: Array, weights: _Weights, entry: int) -> float:
    powers = _dot(weights.supplied, jets[SUPPLIED, entry]) + _dot(weights.into_a, jets[INTO_A, entry])
    return powers + _dot(weights.into_b, jets[INTO_B, entry]) + _dot(weights.inner_voltage, jets[INNER_VOLTAGE, entry])


@inner
def _slope(jets: Array, weights: _Weights, control: Array, variable: int) -> float:
    """An SSSC's angle follows the other variables."""
    slope = _entry(jets, weights, 1 + variable) + (weights.vb if variable == VB else 0.0)
    if control["model"] == QUADRATURE_VOLTAGE:
        follows = jets[ACROSS, 1 + variable].imag / jets[ACROSS, 1 + U1].imag
        slope -= follows * _entry(jets, weights, np.int64(1 + U1))
    return slope


@inner
def _add_seeds(lanes: Lanes, network: Network, after: Members, seeds: Seeds, m: int, out: Array) -> None:
    """Add the slopes of h in θ and in ln v after the outage."""
    voltage = after.voltage[m]
    on = after.branch_on[m % len(after.branch_on)]
    for node in range(len(voltage)):
        if seeds.voltage[m, node]:
            out[node] += 1j * seeds.voltage[m, node] * abs(voltage[node])
    for k in range(len(on)):
        if on[k] and (seeds.flow[m, k, 0] != 0.0 or seeds.flow[m, k, 1] != 0.0 or seeds.flow[m, k, ACTIVE] != 0.0):
            control = after.controls[m, seeds.series[k]]
            a, b = ends(network.branches[k], control)
            _differentiate(lanes.jets, network.branches, k, control, voltage)
            weights = _weights(lanes.jets, network, k, control, voltage, seeds.flow[m], voltage[:0])
            by_angle = _slope(lanes.jets, weights, control, np.int64(DELTA))
            out[a] += on[k] * complex(by_angle, abs(voltage[a]) * _slope(lanes.jets, weights, control, np.int64(VA)))
            out[b] += on[k] * complex(-by_angle, abs(voltage[b]) * _slope(lanes.jets, weights, control, np.int64(VB)))


@inner
def _take_solved(lanes: Lanes, network: Network, members: Members, first: int, count: int) -> None:
    """The lanes beyond the `count` repeat the last member."""
    for lane in range(LANES):
        m = lanes.progress[lane]["member"] = first + min(lane, count - 1)
        take(lanes, lane, members, m, np.bool_(True))
        for k in range(len(lanes.nodes)):
            node = lanes.nodes[k]
            voltage = members.voltage[m, k]
            node[V, lane] = v = math.sqrt(_dot(voltage, voltage))
            node[RE, lane] = voltage.real / v
            node[IM, lane] = voltage.imag / v
        start_devices(lanes.nodes, lanes.on, lane, network.branches, members.controls[m])


@inner
def _jacobians(lanes: Lanes, network: Network, members: Members) -> None:
    """Those of the members in the lanes: transposed, and with no variable held."""
    assemble(lanes, network)
    for lane in range(LANES):
        m = lanes.progress[lane]["member"]
        add_devices(lanes, lane, network.branches, members.branch_on[m % len(members.branch_on)], members.controls[m])
    for block in range(len(lanes.upper)):
        mirror = lanes.upper if block < len(lanes.nodes) else lanes.lower
        at = 4 * LANES * block
        own = (
            load(lanes.upper, at),
            load(lanes.upper, at + LANES),
            load(lanes.upper, at + 2 * LANES),
            load(lanes.upper, at + 3 * LANES),
        )
        other = (load(mirror, at), load(mirror, at + LANES), load(mirror, at + 2 * LANES), load(mirror, at + 3 * LANES))
        for entry_, transposed in ((0, 0), (1, 2), (2, 1), (3, 3)):
            store(lanes.upper, at + entry_ * LANES, other[transposed])
            store(mirror, at + entry_ * LANES, own[transposed])


@inner
def _times(blocks: Array, block: int, lane: int, vector: complex) -> complex:
    first = blocks[block, 0, 0, lane] * vector.real + blocks[block, 0, 1, lane] * vector.imag
    return complex(first, blocks[block, 1, 0, lane] * vector.real + blocks[block, 1, 1, lane] * vector.imag)


@inner
def _add_products(lanes: Lanes, pattern: Pattern, factor: float, vectors: Array, out: Array) -> None:
    """out += factor·(the lane's matrix)·vector, with a row of each for a lane."""
    n = len(pattern.order)
    for k in range(n):
        node = np.int64(pattern.order[k])
        for lane in range(len(out)):
            out[lane, node] += factor * _times(lanes.upper, node, lane, vectors[lane, node])
        for i in range(np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])):
            other = pattern.column[i]
            for lane in range(len(out)):
                out[lane, node] += factor * _times(lanes.upper, n + i, lane, vectors[lane, other])
                out[lane, other] += factor * _times(lanes.lower, n + i, lane, vectors[lane, node])


@inner
def _solve_adjoints(lanes: Lanes, pattern: Pattern, after: Members, slopes: Array, adjoints: Array) -> None:
    """Those that cancel the `slopes` in the free voltages. Both have a row for a lane."""
    for k in range(len(lanes.nodes)):
        for lane in range(len(slopes)):
            lanes.nodes[k, FIXED_V, lane] = after.holds[lanes.progress[lane]["member"], k]
            lanes.mismatch[k, 0, lane] = slopes[lane, k].real
            lanes.mismatch[k, 1, lane] = slopes[lane, k].imag
    pin(lanes)
    solve_lanes(pattern, lanes.lower, lanes.upper, lanes.mismatch)
    for k in range(len(lanes.nodes)):
        for lane in range(len(slopes)):
            adjoints[lane, k] = -complex(lanes.mismatch[k, 0, lane], lanes.mismatch[k, 1, lane])


@inner
def _direct_slopes(
    jets: Array,
    network: Network,
    members: Members,
    m: int,
    seeds: Array,
    series: Array,
    adjoint: Array,
    nudged: Array,
    of_settings: Array,
    of_nudged: Array,
    sign: float,
) -> None:
    """Add those of sign·(h + μ·F) in the member's settings, and its changes with the nudged branches."""
    voltage = members.voltage[m]
    on = members.branch_on[m % len(members.branch_on)]
    controls = members.controls[m]
    for c in range(len(controls)):
        control = controls[c]
        site = np.int64(control["site"])
        if shunt_works(control, on):
            of_settings[c, 0] += sign * _dot(adjoint[site], shunt_draw(control["model"], abs(voltage[site]))[0])
        elif IS_SERIES[control["model"]] and on[site]:
            _differentiate(jets, network.branches, site, control, voltage)
            weights = _weights(jets, network, site, control, voltage, seeds, adjoint)
            of_settings[c, 0] += sign * on[site] * _slope(jets, weights, control, np.int64(U0))
            of_settings[c, 1] += sign * on[site] * _slope(jets, weights, control, np.int64(U1))
    for i in range(len(nudged)):
        site = np.int64(nudged[i]["block"])
        if on[site]:
            control = controls[series[site]]
            _differentiate(jets, network.branches, site, control, voltage)
            weights = _weights(jets, network, site, control, voltage, seeds, adjoint)
            before = _entry(jets, weights, np.int64(0))
            _differentiate(jets, nudged, i, control, voltage)
            of_nudged[i] += sign * on[site] * (_entry(jets, weights, np.int64(0)) - before)


@inner
def _after_the_outages(lanes: Lanes, network: Network, after: Members, seeds: Seeds, first: int, out: Slopes) -> None:
    """For one member a lane: μ, and the slopes of h + μ·Fᶜ. Only those in the voltages that are held are left."""
    rows = slice(first, first + LANES)
    slopes = out.voltages[rows]
    adjoints = out.adjoint[rows]
    _take_solved(lanes, network, after, first, len(slopes))
    _jacobians(lanes, network, after)
    for lane in range(len(slopes)):
        _add_seeds(lanes, network, after, seeds, first + lane, slopes[lane])
    _add_products(lanes, network.pattern, 1.0, seeds.balance[rows], slopes)
    _solve_adjoints(lanes, network.pattern, after, slopes, adjoints)
    _jacobians(lanes, network, after)  # the solve has overwritten them
    _add_products(lanes, network.pattern, 1.0, adjoints, slopes)
    for lane in range(len(slopes)):
        for k in range(len(lanes.nodes)):
            adjoints[lane, k] += seeds.balance[first + lane, k]
            out.of_intact[first + lane, k] = 0j if seeds.by_injections[k] else adjoints[lane, k]


@entry
def find_slopes(
    lanes: Lanes, network: Network, intact: Members, after: Members, seeds: Seeds, nudged: Array, out: Slopes
) -> None:
    """`intact` is one solved member, and `after` one for each function. `out` comes as zeros.

    `nudged` holds slightly changed copies of some branches, each with the number of its original as its `block`.
    """
    count = len(after.extra)
    for first in range(0, count, LANES):
        _after_the_outages(lanes, network, after, seeds, np.int64(first), out)

    only = np.int64(0)
    _take_solved(lanes, network, intact, only, np.int64(1))
    _jacobians(lanes, network, intact)
    for first in range(0, count, LANES):
        rows = slice(first, first + LANES)
        _add_products(lanes, network.pattern, -1.0, out.of_intact[rows], out.voltages[rows])

    jets, series, no_seeds = lanes.jets, seeds.series, seeds.flow[0, :0]
    for m in range(count):
        slopes, adjoint, changes = out.voltages[m], out.adjoint[m], out.nudged[m]
        for k in range(len(slopes)):
            slopes[k] = complex(slopes[k].real, slopes[k].imag / lanes.nodes[k, V, 0])  # from ln v to v
        of_settings = out.settings_after[m]
        _direct_slopes(jets, network, after, m, seeds.flow[m], series, adjoint, nudged, of_settings, changes, 1.0)
        adjoint = out.of_intact[m]
        _direct_slopes(jets, network, intact, only, no_seeds, series, adjoint, nudged, out.settings[m], changes, -1.0)
