"""Power flows after the loss of one branch, by the factors of the intact grid's Jacobian J.

The loss changes J by E·Δ·Eᵀ, where E picks the four variables at the branch's ends. With Z = J⁻¹·E,

    (J + E·Δ·Eᵀ)⁻¹ = J⁻¹ − Z·(I + Δ·Eᵀ·Z)⁻¹·Δ·Eᵀ·J⁻¹.

That is the compensation of Alsaç, Stott and Tinney, "Sparsity-Oriented Compensation Methods for Modified Network
Solutions". All steps of an outage use this one matrix, on exact mismatches. They converge only linearly, but each takes
a fraction of Newton's. Neither devices nor reactive limits are modelled.
"""

import math
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.flow.lanes import Lanes
from pp_facts.kernels.flow.lu import solve_lanes
from pp_facts.kernels.flow.newton import Members, assemble, pin, take
from pp_facts.kernels.jit import entry, inner
from pp_facts.kernels.records import Array, Network, Pattern, aligned_zeros, record
from pp_facts.kernels.simd import LANES, fill, load, magnitude, maximum, store

# A node sends own·v² + current·v − injection into its shunt and its side of the branches. `free` is 1 for a
# balance that has to be met, and else 0.
NODE = record(phasor="voltage own current injection", real="free_p free_q")
# The nodes `Intact.walk[first_dark:last_dark]` are cut off with the `branch`. It fills the row `member` of the results.
OUTAGE = record(integer="member branch first_dark last_dark from_is_dark to_is_dark")
# Of the mismatch, what a step may leave.
_SLOWEST = 0.7
_ENDS = 4
_RE, _IM, _V = range(3)


class Intact(NamedTuple):
    """`factors` is (block, upper or lower, 2, 2), with the pivots inverted."""

    nodes: Array
    factors: Array
    walk: Array
    bus_node: Array


class Results(NamedTuple):
    """By member. `vm` is by bus. The row of one that is not `solved` holds nothing of use."""

    voltage: Array
    vm: Array
    solved: Array


class Room(NamedTuple):
    """A thread's memory. `columns` is Z. `coupling` is the matrix between Z and Eᵀ, after room to find it."""

    voltage: Array
    step: Array
    columns: Array
    coupling: Array
    ends: Array
    weights: Array
    moving: Array
    error: Array


def new_room(n_nodes: int) -> Room:
    return Room(
        voltage=aligned_zeros(n_nodes, 3, LANES),
        step=aligned_zeros(n_nodes, 2, LANES),
        columns=aligned_zeros(_ENDS, n_nodes, 2, LANES),
        coupling=np.zeros((LANES, _ENDS, 2 * _ENDS)),
        ends=np.zeros((LANES, 2), np.int64),
        weights=aligned_zeros(_ENDS, LANES),
        moving=aligned_zeros(LANES),
        error=aligned_zeros(2, LANES),
    )


@entry
def factor_intact(lanes: Lanes, network: Network, intact: Members, factors: Array) -> None:
    """At the start of the only member."""
    for lane in range(LANES):
        take(lanes, lane, intact, np.int64(0), np.bool_(True))
    assemble(lanes, network)
    pin(lanes)
    solve_lanes(network.pattern, lanes.lower, lanes.upper, lanes.mismatch)
    for block in range(len(factors)):
        for row in range(2):
            for column in range(2):
                factors[block, 0, row, column] = lanes.upper[block, row, column, 0]
                factors[block, 1, row, column] = lanes.lower[block, row, column, 0]
    for node in range(len(lanes.nodes)):
        d = factors[node, 0]
        scale = 1.0 / (d[0, 0] * d[1, 1] - d[0, 1] * d[1, 0])
        d[0, 0], d[0, 1], d[1, 0], d[1, 1] = scale * d[1, 1], -scale * d[0, 1], -scale * d[1, 0], scale * d[0, 0]


@inner
def _substitute(pattern: Pattern, factors: Array, x: Array) -> None:
    """Replace x by J⁻¹·x."""
    n = len(pattern.order)
    for k in range(n):
        at = 2 * LANES * np.int64(pattern.order[k])
        inverse = factors[pattern.order[k], 0]
        p = inverse[0, 0] * load(x, at) + inverse[0, 1] * load(x, at + LANES)
        q = inverse[1, 0] * load(x, at) + inverse[1, 1] * load(x, at + LANES)
        store(x, at, p)
        store(x, at + LANES, q)
        for i in range(np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])):
            lower = factors[np.uint64(n + i), 1]
            other = 2 * LANES * np.int64(pattern.column[np.uint64(i)])
            store(x, other, load(x, other) - lower[0, 0] * p - lower[0, 1] * q)
            store(x, other + LANES, load(x, other + LANES) - lower[1, 0] * p - lower[1, 1] * q)
    for k in range(n - 1, -1, -1):
        at = 2 * LANES * np.int64(pattern.order[k])
        p = load(x, at)
        q = load(x, at + LANES)
        for i in range(np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])):
            upper = factors[np.uint64(n + i), 0]
            other = 2 * LANES * np.int64(pattern.column[np.uint64(i)])
            p -= upper[0, 0] * load(x, other) + upper[0, 1] * load(x, other + LANES)
            q -= upper[1, 0] * load(x, other) + upper[1, 1] * load(x, other + LANES)
        store(x, at, p)
        store(x, at + LANES, q)


@inner
def _end_powers(room: Room, lane: int, branch: Array, end: int) -> tuple[complex, complex]:
    """The power into a branch at one end: the part from that end's voltage alone, and the rest."""
    near, far = (branch["t"], branch["f"]) if end else (branch["f"], branch["t"])
    own, mutual = (branch["ytt"], branch["ytf"]) if end else (branch["yff"], branch["yft"])
    v_near = complex(room.voltage[near, _RE, lane], room.voltage[near, _IM, lane])
    v_far = complex(room.voltage[far, _RE, lane], room.voltage[far, _IM, lane])
    return v_near * (own * v_near).conjugate(), v_near * (mutual * v_far).conjugate()


@inner
def _note_change(room: Room, lane: int, branch: Array, outage: Array) -> None:
    """Write Δ. An end that goes dark keeps the branch, or its rows would be singular."""
    change = room.coupling[lane]
    for end in range(2):
        own, across = _end_powers(room, lane, branch, np.int64(end))
        is_dark = outage["to_is_dark"] if end else outage["from_is_dark"]
        # In its own θ and ln v, and then in those of the other end.
        for variable, slope in enumerate((1j * across, 2.0 * own + across, -1j * across, across)):
            column = _ENDS + (variable + 2 * end) % _ENDS
            change[2 * end, column] = 0.0 if is_dark else -slope.real
            change[2 * end + 1, column] = 0.0 if is_dark else -slope.imag


@inner
def _couple(room: Room, lane: int) -> None:
    """Turn Δ into (I + Δ·Eᵀ·Z)⁻¹·Δ, by Gauss and Jordan."""
    matrix = room.coupling[lane]
    for row in range(_ENDS):
        for column in range(_ENDS):
            matrix[row, column] = row == column
            for k in range(_ENDS):
                at_the_end = room.columns[column, room.ends[lane, k // 2], k % 2, lane]
                matrix[row, column] += matrix[row, _ENDS + k] * at_the_end
    for k in range(_ENDS):
        pivot = k
        for row in range(k, _ENDS):
            pivot = row if abs(matrix[row, k]) > abs(matrix[pivot, k]) else pivot
        scale = 1.0 / matrix[pivot, k]
        for column in range(2 * _ENDS):
            matrix[pivot, column], matrix[k, column] = matrix[k, column], scale * matrix[pivot, column]
        for row in range(_ENDS):
            factor = 0.0 if row == k else matrix[row, k]
            for column in range(2 * _ENDS):
                matrix[row, column] -= factor * matrix[k, column]


@inner
def _start(room: Room, network: Network, intact: Intact, outages: Array) -> None:
    for k in range(len(intact.nodes)):
        voltage = intact.nodes[k]["voltage"]
        store(room.voltage, (3 * k + _RE) * LANES, fill(voltage.real))
        store(room.voltage, (3 * k + _IM) * LANES, fill(voltage.imag))
        store(room.voltage, (3 * k + _V) * LANES, fill(math.sqrt(voltage.real**2 + voltage.imag**2)))
    for i in range(0, room.columns.size, LANES):
        store(room.columns, i, fill(0.0))
    store(room.moving, 0, fill(0.0))
    store(room.error, 0, fill(math.inf))
    for lane in range(len(outages)):
        branch = network.branches[outages[lane]["branch"]]
        _note_change(room, lane, branch, outages[lane])
        room.ends[lane, 0] = branch["f"]
        room.ends[lane, 1] = branch["t"]
        room.moving[lane] = 1.0
        for k in range(_ENDS):
            room.columns[k, room.ends[lane, k // 2], k % 2, lane] = 1.0
    for k in range(_ENDS):
        _substitute(network.pattern, intact.factors, room.columns[k])
    for lane in range(len(outages)):
        _couple(room, lane)


@inner
def _intact_mismatches(room: Room, branches: Array, nodes: Array) -> None:
    voltage = room.voltage
    x = room.step  # first the currents from the neighbours
    for i in range(0, x.size, LANES):
        store(x, i, fill(0.0))
    for branch in branches:
        for near, far, y in ((branch["f"], branch["t"], branch["yft"]), (branch["t"], branch["f"], branch["ytf"])):
            re = load(voltage, (3 * np.int64(far) + _RE) * LANES)
            im = load(voltage, (3 * np.int64(far) + _IM) * LANES)
            at = 2 * LANES * np.int64(near)
            store(x, at, load(x, at) + y.real * re - y.imag * im)
            store(x, at + LANES, load(x, at + LANES) + y.real * im + y.imag * re)
    for k in range(len(nodes)):
        node = nodes[k]
        re = load(voltage, (3 * k + _RE) * LANES)
        im = load(voltage, (3 * k + _IM) * LANES)
        v = load(voltage, (3 * k + _V) * LANES)
        at = 2 * LANES * np.int64(k)
        p = re * load(x, at) + im * load(x, at + LANES) + (node["own"].real * v + node["current"].real) * v
        q = im * load(x, at) - re * load(x, at + LANES) + (node["own"].imag * v + node["current"].imag) * v
        store(x, at, (p - node["injection"].real) * node["free_p"])
        store(x, at + LANES, (q - node["injection"].imag) * node["free_q"])


@inner
def _take_out(room: Room, lane: int, branch: Array, intact: Intact, outage: Array) -> None:
    """From the mismatches of the intact grid to those after the outage."""
    for end in range(2):
        own, across = _end_powers(room, lane, branch, np.int64(end))
        node = room.ends[lane, end]
        room.step[node, 0, lane] -= (own + across).real * intact.nodes[node]["free_p"]
        room.step[node, 1, lane] -= (own + across).imag * intact.nodes[node]["free_q"]
    for node in intact.walk[outage["first_dark"] : outage["last_dark"]]:
        room.step[node, 0, lane] = room.step[node, 1, lane] = 0.0


@inner
def _measure(room: Room) -> None:
    """The largest mismatch of each lane, or NaN, and after it the one before."""
    worst = poison = fill(0.0)
    for i in range(0, room.step.size, LANES):
        worst = maximum(worst, magnitude(load(room.step, i)))
        poison = poison + 0.0 * load(room.step, i)
    store(room.error, LANES, load(room.error, 0))
    store(room.error, 0, worst + poison)


@inner
def _move(room: Room, pattern: Pattern, factors: Array) -> None:
    """One step from the mismatches. It turns the phasors as `newton.py` does."""
    x = room.step
    _substitute(pattern, factors, x)
    for lane in range(LANES):
        for row in range(_ENDS):
            room.weights[row, lane] = 0.0
            for k in range(_ENDS):
                room.weights[row, lane] += room.coupling[lane, row, _ENDS + k] * x[room.ends[lane, k // 2], k % 2, lane]
    moving = load(room.moving, 0)
    for node in range(len(x)):
        turn = load(x, 2 * LANES * node)
        fall = load(x, 2 * LANES * node + LANES)
        for k in range(_ENDS):
            turn -= load(room.weights, k * LANES) * load(room.columns, k * x.size + 2 * LANES * node)
            fall -= load(room.weights, k * LANES) * load(room.columns, k * x.size + 2 * LANES * node + LANES)
        half = -0.5 * turn * moving
        kept = 1.0 - fall * moving
        scale = kept / (1.0 + half * half)
        c = (1.0 - half * half) * scale
        s = (half + half) * scale
        re = load(room.voltage, (3 * node + _RE) * LANES)
        im = load(room.voltage, (3 * node + _IM) * LANES)
        store(room.voltage, (3 * node + _RE) * LANES, re * c - im * s)
        store(room.voltage, (3 * node + _IM) * LANES, re * s + im * c)
        store(room.voltage, (3 * node + _V) * LANES, load(room.voltage, (3 * node + _V) * LANES) * kept)


@inner
def _deliver(room: Room, lane: int, intact: Intact, outage: Array, out: Results, tolerance: float) -> None:
    m = outage["member"]
    out.solved[m] = room.error[0, lane] < tolerance
    for node in intact.walk[outage["first_dark"] : outage["last_dark"]]:
        room.voltage[node, _V, lane] = math.nan
    voltage = out.voltage[m]
    for node in range(len(voltage)):
        voltage[node] = complex(room.voltage[node, _RE, lane], room.voltage[node, _IM, lane])
    vm = out.vm[m]
    for row, node in enumerate(intact.bus_node):
        vm[row] = room.voltage[np.uint64(node), _V, lane] if node >= 0 else math.nan


@entry
def solve_outages(
    room: Room, network: Network, intact: Intact, outages: Array, out: Results, tolerance: float, iterations: int
) -> None:
    """Those side by side take as long as the slowest, so like ones should be neighbours."""
    for first in range(0, len(outages), LANES):
        group = outages[first : first + LANES]
        _start(room, network, intact, group)
        for steps_left in range(iterations, -1, -1):
            _intact_mismatches(room, network.branches, intact.nodes)
            for lane in range(len(group)):
                _take_out(room, lane, network.branches[group[lane]["branch"]], intact, group[lane])
            _measure(room)
            goes_on = False
            for lane in range(len(group)):
                if not tolerance <= room.error[0, lane] < _SLOWEST * room.error[1, lane]:
                    room.moving[lane] = 0.0
                goes_on = goes_on or room.moving[lane] > 0.0
            if not (goes_on and steps_left):
                break
            _move(room, network.pattern, intact.factors)
        for lane in range(len(group)):
            _deliver(room, lane, intact, group[lane], out, tolerance)
