"""Scores operating points that a power flow has solved: their cost, and how far they break the limits."""

import math

import numpy as np

from pp_facts.elements.control_models import IS_SERIES
from pp_facts.kernels.devices import CURRENT, INNER_VOLTAGE, INTO_A, INTO_B, ends, series_flows
from pp_facts.kernels.flow.newton import CONVERGED, Members
from pp_facts.kernels.jets import FIRST_ORDER
from pp_facts.kernels.jit import entry, inner
from pp_facts.kernels.records import (
    DEAD,
    FAILED,
    INFEASIBLE,
    OPTIMAL,
    VIRTUAL,
    Array,
    Network,
    Points,
    States,
)

_FEASIBLE = 1e-6


@inner
def _outside(value: float, low: float, high: float) -> float:
    return max(value - high, low - value, 0.0) ** 2


@inner
def _settle(x: Array, units: Array, balancing: Array, order: Array, left: Array) -> None:
    """Let the balancing units cover what their nodes lack, the cheapest first."""
    for k in order:
        if not balancing[k]:
            continue
        unit = units[k]
        need = (left[unit["node"]] / unit["s"]).real
        value = min(max(x[k] + need, unit["low"]), unit["high"])
        left[unit["node"]] -= unit["s"] * (value - x[k])
        x[k] = value


@inner
def _branch_penalty(network: Network, on: Array, controls: Array, voltage: Array, x: Array, jets: Array) -> float:
    penalty = 0.0
    for k in range(len(on)):
        if not on[k]:
            continue
        branch = network.branches[k]
        vf = voltage[branch["f"]]
        vt = voltage[branch["t"]]
        near = x[4 * branch["f"] + 1]
        far = x[4 * branch["t"] + 1]
        s_near = vf * (branch["yff"] * vf + branch["yft"] * vt).conjugate()
        s_far = vt * (branch["ytf"] * vf + branch["ytt"] * vt).conjugate()
        near_limit = branch["limit"][0]
        far_limit = branch["limit"][1]
        for c in range(len(controls)):
            control = controls[c]
            if control["site"] == k and IS_SERIES[control["model"]]:
                a, b = ends(branch, control)
                far = x[4 * b + 1]
                u = control["u"]
                delta = x[4 * a] - x[4 * b]
                no_tap = network.branches[:0]
                series_flows(jets, np.int64(FIRST_ORDER), branch, no_tap, control, delta, x[4 * a + 1], far, u[0], u[1])
                s_near = jets[INTO_A, 0]
                s_far = jets[INTO_B, 0]
                near = abs(jets[INNER_VOLTAGE, 0])
                control["current"] = abs(jets[CURRENT, 0])
                if control["at_to"]:
                    near_limit, far_limit = far_limit, near_limit
        for s, v, limit in ((s_near, near, near_limit), (s_far, far, far_limit)):
            flow = math.sqrt(s.real**2 + s.imag**2) / (v if network.limit_is_current else 1.0)
            penalty += _outside(flow, 0.0, limit)
        if branch["angle_max"] < math.inf or branch["angle_min"] > -math.inf:
            turn = vf * (vt * branch["tap"]).conjugate()
            shift = math.atan2(branch["tap"].imag, branch["tap"].real)
            penalty += _outside(shift + math.atan2(turn.imag, turn.real), branch["angle_min"], branch["angle_max"])
    return penalty


@entry
def score_members(
    network: Network,
    states: States,
    which: Array,
    members: Members,
    balancing: Array,
    order: Array,
    out: Points,
    jets: Array,
) -> None:
    """Complete `out` for members in the states `which`. Its x comes with the genes: units and virtual nodes.

    `members.extra` holds their injections. The violation is the sum of the squared excesses, in per unit.
    """
    n = states.nodes.shape[1]
    for m in range(len(out.x)):
        k = which[m]
        nodes = states.nodes[k]
        units = states.units[k]
        shares = states.shares[k]
        x = out.x[m]
        outcome = out.outcome[m]
        voltage = members.voltage[m]
        left = members.power[m]
        if members.status[m] != CONVERGED:
            outcome["status"] = FAILED
            outcome["cost"] = math.inf
            outcome["violation"] = math.inf
            continue
        cost = penalty = 0.0
        for i in range(n):
            left[i] += nodes[i]["demand"] - members.extra[m, i]
            if nodes[i]["kind"] != VIRTUAL:
                x[4 * i] = math.atan2(voltage[i].imag, voltage[i].real)
                x[4 * i + 1] = math.sqrt(voltage[i].real ** 2 + voltage[i].imag ** 2)
        _settle(x[4 * n :], units, balancing[k], order, left)
        for i in range(n):
            if nodes[i]["kind"] != DEAD:
                cost += (nodes[i]["cost"] + nodes[i]["cost2"] * x[4 * i + 1]) * x[4 * i + 1]
                cost += nodes[i]["deviation_price"] * abs(x[4 * i + 1] - 1.0)
                penalty += left[i].real ** 2 + left[i].imag ** 2
                penalty += _outside(x[4 * i + 1], nodes[i]["v_min"], nodes[i]["v_max"])
        for j in range(len(units)):
            cost += (units[j]["c1"] + units[j]["c2"] * x[4 * n + j]) * x[4 * n + j]
        for j in range(len(shares)):
            stress = shares[j]["stress0"] + shares[j]["stress1"] * x[4 * shares[j]["source"] + 1]
            penalty += _outside(stress, -math.inf, x[4 * shares[j]["node"] + 1] ** 2)
        penalty += _branch_penalty(network, states.branch_on[k], members.controls[m], voltage, x, jets)
        outcome["cost"] = cost
        outcome["violation"] = penalty
        outcome["status"] = OPTIMAL if penalty <= _FEASIBLE**2 else INFEASIBLE
