"""Newton power flows, LANES of them side by side: they share one pattern, so one instruction serves all.

Arrays end in the lane index. A lane that has finished takes the next member, and no result depends on its
neighbours. Devices differ from lane to lane and are added by scalar code.
"""

import math
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.flow.devices import add_devices, devices_are_sound, move_devices, start_devices
from pp_facts.kernels.flow.lanes import CURRENT_P, CURRENT_Q, FIXED_ANGLE, FIXED_V, IM, RE, ROWS, B, G, Lanes, P, Q, V
from pp_facts.kernels.flow.lu import solve_lanes
from pp_facts.kernels.jit import entry, inner
from pp_facts.kernels.records import Array, Network, record
from pp_facts.kernels.simd import LANES, fill, load, magnitude, maximum, store, total

# What a member asks of a node. A PV node holds v, and a SLACK node the angle too; OFF nodes are left out.
# Only `aftermath.py` reads the synchronous `area`.
PQ, PV, SLACK, OFF = range(4)
SET_POINT = record(phasor="injection current shunt direction", real="v q_min q_max", integer="kind area")
CONVERGED = 0
DIVERGED = 1
_IMMOVABLE = 1e40
# Of releasing voltages.
_MOST_ROUNDS = 30
_HOPELESS = 1e10


class Members(NamedTuple):
    """A batch. `nodes` and `branch_on` have a row a member, or one row for all.

    `branch_on` is the share of each branch that is in service. `extra` is added to the injections. `voltage`, `power`
    (what each node injects) and `holds` (whether it still holds its voltage) receive the results.
    """

    nodes: Array
    branch_on: Array
    extra: Array
    controls: Array
    voltage: Array
    power: Array
    holds: Array
    status: Array


@inner
def _accumulate(array: Array, offset: int, vector: Array) -> None:
    store(array, offset, load(array, offset) + vector)


@inner
def _add_block(blocks: Array, block: int, p_angle: Array, p_v: Array, q_angle: Array, q_v: Array) -> None:
    at = 4 * LANES * block
    _accumulate(blocks, at, p_angle)
    _accumulate(blocks, at + LANES, p_v)
    _accumulate(blocks, at + 2 * LANES, q_angle)
    _accumulate(blocks, at + 3 * LANES, q_v)


@inner
def assemble(lanes: Lanes, network: Network) -> None:
    """The mismatches, and their derivatives in θ and in ln v."""
    nodes = lanes.nodes
    mismatch = lanes.mismatch
    zero = fill(0.0)
    for i in range(0, lanes.upper.size, LANES):
        store(lanes.upper, i, zero)
    for i in range(4 * LANES * len(nodes), lanes.lower.size, LANES):  # it has no diagonal
        store(lanes.lower, i, zero)
    for k in range(len(nodes)):
        at = ROWS * LANES * k
        v = load(nodes, at + V * LANES)
        p = load(nodes, at + G * LANES) * v * v
        q = zero - load(nodes, at + B * LANES) * v * v
        current_p = load(nodes, at + CURRENT_P * LANES) * v
        current_q = load(nodes, at + CURRENT_Q * LANES) * v
        store(mismatch, 2 * LANES * k, p + current_p - load(nodes, at + P * LANES))
        store(mismatch, 2 * LANES * k + LANES, q + current_q - load(nodes, at + Q * LANES))
        _add_block(lanes.upper, k, zero, p + p + current_p, zero, q + q + current_q)
    for k in range(len(network.branches)):
        branch = network.branches[k]
        on = load(lanes.on, LANES * k)
        f = np.int64(branch["f"])
        t = np.int64(branch["t"])
        re_f = load(nodes, ROWS * LANES * f)
        im_f = load(nodes, (ROWS * f + IM) * LANES)
        vf = load(nodes, (ROWS * f + V) * LANES)
        re_t = load(nodes, ROWS * LANES * t)
        im_t = load(nodes, (ROWS * t + IM) * LANES)
        vt = load(nodes, (ROWS * t + V) * LANES)
        both = on * vf * vt
        c = both * (re_f * re_t + im_f * im_t)
        s = both * (im_f * re_t - re_f * im_t)
        for end in range(2):
            node, v, own, mutual = (
                (t, vt, branch["ytt"], branch["ytf"]) if end else (f, vf, branch["yff"], branch["yft"])
            )
            p = mutual.real * c + mutual.imag * s
            q = mutual.real * s - mutual.imag * c
            own_p = on * v * v * own.real
            own_q = on * v * v * -own.imag
            _accumulate(mismatch, 2 * LANES * node, own_p + p)
            _accumulate(mismatch, 2 * LANES * node + LANES, own_q + q)
            _add_block(lanes.upper, node, zero - q, own_p + own_p + p, p, own_q + own_q + q)
            side = lanes.upper if branch["flipped"] == end or f == t else lanes.lower
            _add_block(side, np.int64(branch["block"]), q, p, zero - p, q)
            s = zero - s


@inner
def pin(lanes: Lanes) -> None:
    """A variable that is held keeps its place in the pattern, behind a pivot that nothing can move."""
    for k in range(len(lanes.nodes)):
        _accumulate(lanes.upper, 4 * LANES * k, _IMMOVABLE * load(lanes.nodes, (ROWS * k + FIXED_ANGLE) * LANES))
        _accumulate(lanes.upper, (4 * k + 3) * LANES, _IMMOVABLE * load(lanes.nodes, (ROWS * k + FIXED_V) * LANES))


@inner
def _measure(lanes: Lanes) -> None:
    """The largest mismatch of each lane, or NaN."""
    worst = poison = fill(0.0)
    for k in range(len(lanes.nodes)):
        p = load(lanes.mismatch, 2 * LANES * k) * (1.0 - load(lanes.nodes, (ROWS * k + FIXED_ANGLE) * LANES))
        q = load(lanes.mismatch, 2 * LANES * k + LANES) * (1.0 - load(lanes.nodes, (ROWS * k + FIXED_V) * LANES))
        worst = maximum(worst, maximum(magnitude(p), magnitude(q)))
        poison = poison + 0.0 * (p + q)
    store(lanes.error, 0, worst + poison)


@inner
def _move(lanes: Lanes) -> None:
    """Turn each unit phasor by (1 + jΔ/2)/(1 − jΔ/2), which keeps Newton's order and needs no sine."""
    nodes = lanes.nodes
    moving = load(lanes.moving, 0)
    for k in range(len(nodes)):
        at = ROWS * LANES * k
        half = load(lanes.mismatch, 2 * LANES * k) * moving * -0.5 * (1.0 - load(nodes, at + FIXED_ANGLE * LANES))
        rise = load(lanes.mismatch, 2 * LANES * k + LANES) * moving * (1.0 - load(nodes, at + FIXED_V * LANES))
        scale = 1.0 / (1.0 + half * half)
        c = (1.0 - half * half) * scale
        s = (half + half) * scale
        re = load(nodes, at)
        im = load(nodes, at + IM * LANES)
        store(nodes, at, re * c - im * s)
        store(nodes, at + IM * LANES, re * s + im * c)
        store(nodes, at + V * LANES, load(nodes, at + V * LANES) * (1.0 - rise))


@inner
def take(lanes: Lanes, lane: int, members: Members, m: int, fresh: bool) -> None:
    """Put member m in a lane. Unless `fresh`, the lane holds the shared rows already."""
    points = members.nodes[m % len(members.nodes)]
    on = members.branch_on[m % len(members.branch_on)]
    for k in range(len(points)):
        point = points[k]
        node = lanes.nodes[k]
        injection = point["injection"] + members.extra[m, k]
        node[P, lane] = injection.real
        node[Q, lane] = injection.imag
        node[V, lane] = point["v"]
        node[RE, lane] = point["direction"].real
        node[IM, lane] = point["direction"].imag
        node[FIXED_V, lane] = point["kind"] != PQ
        if fresh:
            node[G, lane] = point["shunt"].real
            node[B, lane] = point["shunt"].imag
            node[CURRENT_P, lane] = point["current"].real
            node[CURRENT_Q, lane] = point["current"].imag
            node[FIXED_ANGLE, lane] = point["kind"] >= SLACK
    for k in range(len(on) if fresh else 0):
        lanes.on[k, lane] = on[k]


@inner
def start(lanes: Lanes, lane: int, network: Network, members: Members, m: int, fresh: bool) -> None:
    take(lanes, lane, members, m, fresh)
    start_devices(lanes.nodes, lanes.on, lane, network.branches, members.controls[m])
    lanes.progress[lane]["member"] = m
    lanes.progress[lane]["steps"] = lanes.progress[lane]["rounds"] = 0
    lanes.moving[lane] = 1.0


@inner
def evaluate(lanes: Lanes, network: Network, members: Members) -> None:
    assemble(lanes, network)
    for lane in range(LANES if members.controls.shape[1] else 0):
        if lanes.moving[lane]:
            m = lanes.progress[lane]["member"]
            add_devices(
                lanes, lane, network.branches, members.branch_on[m % len(members.branch_on)], members.controls[m]
            )
    _measure(lanes)


@inner
def take_steps(lanes: Lanes, network: Network, members: Members) -> None:
    """One Newton step in each lane that still moves."""
    if not total(load(lanes.moving, 0)):
        return
    pin(lanes)
    solve_lanes(network.pattern, lanes.lower, lanes.upper, lanes.mismatch)
    for lane in range(LANES if members.controls.shape[1] else 0):
        if lanes.moving[lane]:
            move_devices(lanes, lane, network.branches, members.controls[lanes.progress[lane]["member"]])
    _move(lanes)


@inner
def _release_voltages(lanes: Lanes, lane: int, points: Array) -> bool:
    """Turn PV nodes beyond a reactive limit into PQ nodes at that limit, all at once as pandapower does."""
    released = False
    for k in range(len(points)):
        q = lanes.mismatch[k, 1, lane]
        if (
            points[k]["kind"] == PV
            and lanes.nodes[k, FIXED_V, lane]
            and not points[k]["q_min"] <= q <= points[k]["q_max"]
        ):
            held = min(max(q, points[k]["q_min"]), points[k]["q_max"])
            lanes.nodes[k, Q, lane] += held
            lanes.mismatch[k, 1, lane] -= held
            lanes.nodes[k, FIXED_V, lane] = 0.0
            released = True
    return released


@inner
def deliver(lanes: Lanes, lane: int, members: Members, converged: bool) -> None:
    m = lanes.progress[lane]["member"]
    members.status[m] = CONVERGED if converged else DIVERGED
    lanes.moving[lane] = 0.0
    for k in range(len(lanes.nodes)):
        node = lanes.nodes[k]
        v = node[V, lane] if converged else math.nan
        members.voltage[m, k] = complex(v * node[RE, lane], v * node[IM, lane])
        p = lanes.mismatch[k, 0, lane] + node[P, lane]
        q = lanes.mismatch[k, 1, lane] + node[Q, lane]
        members.power[m, k] = complex(p, q)
        members.holds[m, k] = node[FIXED_V, lane] != 0.0


@inner
def _judge(lanes: Lanes, lane: int, members: Members, tolerance: float, iterations: int) -> None:
    """Let a lane go on, perhaps with fewer voltages held, or deliver its result."""
    progress = lanes.progress[lane]
    error = lanes.error[lane]
    if error < tolerance and _release_voltages(lanes, lane, members.nodes[progress["member"] % len(members.nodes)]):
        progress["rounds"] += 1
        progress["steps"] = 0
    elif not tolerance <= error < _HOPELESS or progress["steps"] >= iterations or progress["rounds"] > _MOST_ROUNDS:
        is_solved = error < tolerance and devices_are_sound(lanes, lane, members.controls[progress["member"]])
        deliver(lanes, lane, members, is_solved)
    progress["steps"] += 1


@entry
def solve_power_flows(lanes: Lanes, network: Network, members: Members, tolerance: float, iterations: int) -> None:
    """There must be one member at least."""
    count = len(members.status)
    shared = len(members.nodes) == 1 and len(members.branch_on) == 1 and members.controls.shape[1] == 0
    for lane in range(LANES):
        lanes.moving[lane] = 0.0
        if shared or lane >= count:  # an idle lane needs sound numbers too
            take(lanes, lane, members, np.int64(0), np.bool_(True))
    taken = 0
    while taken < count or total(load(lanes.moving, 0)):
        for lane in range(LANES):
            if not lanes.moving[lane] and taken < count:
                start(lanes, lane, network, members, np.int64(taken), not shared)
                taken += 1
        evaluate(lanes, network, members)
        for lane in range(LANES):
            if lanes.moving[lane]:
                _judge(lanes, lane, members, tolerance, iterations)
        take_steps(lanes, network, members)
