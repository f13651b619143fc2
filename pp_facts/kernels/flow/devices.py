"""The devices of one lane, at fixed settings. An SSSC's angle is an unknown, eliminated on the spot."""

import math

import numpy as np

from pp_facts.elements.control_models import IS_SERIES
from pp_facts.kernels.devices import (
    ACROSS,
    CURRENT,
    INTO_B,
    SUPPLIED,
    current_angle,
    ends,
    series_flows,
    shunt_draw,
    shunt_works,
)
from pp_facts.kernels.flow.lanes import IM, RE, Lanes, V
from pp_facts.kernels.jets import FIRST_ORDER, U1
from pp_facts.kernels.jit import inner
from pp_facts.kernels.records import QUADRATURE_VOLTAGE, Array


@inner
def _terminals(nodes: Array, lane: int, a: int, b: int) -> tuple[float, float, float]:
    turn = complex(nodes[a, RE, lane], nodes[a, IM, lane]) * complex(nodes[b, RE, lane], -nodes[b, IM, lane])
    return math.atan2(turn.imag, turn.real), nodes[a, V, lane], nodes[b, V, lane]


@inner
def start_devices(nodes: Array, on: Array, lane: int, branches: Array, controls: Array) -> None:
    """Take the controlled branches out of the vector code."""
    for c in range(len(controls)):
        control = controls[c]
        if IS_SERIES[control["model"]]:
            on[control["site"], lane] = 0.0
        if control["model"] == QUADRATURE_VOLTAGE and math.isnan(control["u"][1]):
            branch = branches[control["site"]]
            a, b = ends(branch, control)
            delta, va, vb = _terminals(nodes, lane, a, b)
            control["u"][1] = current_angle(branch, control, delta, va, vb, control["u"][0])


@inner
def _add(blocks: Array, block: int, lane: int, in_angle: complex, in_v: complex) -> None:
    blocks[block, 0, 0, lane] += in_angle.real
    blocks[block, 0, 1, lane] += in_v.real
    blocks[block, 1, 0, lane] += in_angle.imag
    blocks[block, 1, 1, lane] += in_v.imag


@inner
def add_devices(lanes: Lanes, lane: int, branches: Array, on: Array, controls: Array) -> None:
    jets = lanes.jets
    for c in range(len(controls)):
        control = controls[c]
        row = lanes.eliminated[lane, c]
        model = control["model"]
        site = np.int64(control["site"])
        u = control["u"]
        row[0] = row[1] = row[2] = row[3] = control["current"] = 0.0
        if shunt_works(control, on):
            v = lanes.nodes[site, V, lane]
            draw, slope, _ = shunt_draw(model, v)
            lanes.mismatch[site, 0, lane] += u[0] * draw.real
            lanes.mismatch[site, 1, lane] += u[0] * draw.imag
            _add(lanes.upper, site, lane, 0j, u[0] * v * slope)
        if not IS_SERIES[model] or not on[site]:
            continue
        branch = branches[site]
        a, b = ends(branch, control)
        delta, va, vb = _terminals(lanes.nodes, lane, a, b)
        series_flows(jets, np.int64(FIRST_ORDER), branch, branches[:0], control, delta, va, vb, u[0], u[1])
        control["current"] = abs(jets[CURRENT, 0])
        if model == QUADRATURE_VOLTAGE:
            for k in range(4):
                row[k] = jets[ACROSS, k].imag / jets[ACROSS, 1 + U1].imag
            # A current against the direction u1 would be the opposite setting.
            control["current"] = jets[ACROSS, 0].real
        for end in range(2):
            s, node = (jets[INTO_B], b) if end else (jets[SUPPLIED], a)
            power = on[site] * (s[0] - s[1 + U1] * row[0])
            in_delta = on[site] * (s[1] - s[1 + U1] * row[1])
            in_a = on[site] * va * (s[2] - s[1 + U1] * row[2])
            in_b = on[site] * vb * (s[3] - s[1 + U1] * row[3])
            lanes.mismatch[node, 0, lane] += power.real
            lanes.mismatch[node, 1, lane] += power.imag
            own, other = ((-in_delta, in_b), (in_delta, in_a)) if end else ((in_delta, in_a), (-in_delta, in_b))
            _add(lanes.upper, node, lane, own[0], own[1])
            side = lanes.upper if branch["flipped"] == (end ^ control["at_to"]) or a == b else lanes.lower
            _add(side, np.int64(branch["block"]), lane, other[0], other[1])


@inner
def move_devices(lanes: Lanes, lane: int, branches: Array, controls: Array) -> None:
    """Follow the Newton step that `lanes.mismatch` holds, negated."""
    step = lanes.mismatch
    for c in range(len(controls)):
        if controls[c]["model"] == QUADRATURE_VOLTAGE:
            a, b = ends(branches[controls[c]["site"]], controls[c])
            row = lanes.eliminated[lane, c]
            change = row[1] * (step[a, 0, lane] - step[b, 0, lane]) - row[0]
            change += row[2] * lanes.nodes[a, V, lane] * step[a, 1, lane]
            controls[c]["u"][1] += change + row[3] * lanes.nodes[b, V, lane] * step[b, 1, lane]


@inner
def devices_are_sound(lanes: Lanes, lane: int, controls: Array) -> bool:
    sound = True
    for c in range(len(controls)):
        sound = sound and controls[c]["current"] >= 0.0 and abs(lanes.eliminated[lane, c, 0]) < 1e-5
    return sound
