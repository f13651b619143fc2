"""The part of the Newton system for units and shares that follow the voltage, such as the shedding of a ZIP load."""

import numpy as np

from pp_facts.kernels.jit import inner
from pp_facts.kernels.opf.assembly import add_coupling, dot
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import Array


@inner
def list_followers(w: Workspace, n_nodes: int) -> None:
    """Take over the injections of those units. Their costs and pivots stay with the other units'."""
    count = 0
    for k in range(w.sizes[0]["units"] if len(w.followers) else 0):
        unit = w.units[k]
        if not unit["follows"]:
            continue
        follower = w.followers[count]
        follower["variable"] = 4 * n_nodes + k
        follower["ends"] = 1 if unit["node2"] == unit["node"] else 2
        follower["node"][0] = unit["node"]
        follower["node"][1] = unit["node2"]
        follower["s"][0] = unit["s"]
        follower["s"][1] = unit["s2"]
        follower["block"] = unit["block"]
        follower["flipped"] = unit["flipped"]
        unit["s"] = unit["s2"] = 0j
        count += 1
    w.sizes[0]["followers"] = count


@inner
def _by_parts(s: complex, factor: complex) -> complex:
    return complex(s.real * factor.real, s.imag * factor.imag)


@inner
def _add_excess(w: Workspace, law: Array, node: int, s: complex, variable: int) -> tuple[complex, float]:
    """Add what s·x[variable] injects at a node beyond its power at 1 pu.

    Returns that excess for a unit of the variable, and the Lagrangian's derivative in the variable and v.
    """
    x = w.iterate.x
    gradient = w.iterate.gradient
    block = w.factor.blocks[node]
    v = x[4 * node + 1]
    amount = x[variable]
    excess = _by_parts(s, law["current"] * (v - 1.0) + law["impedance"] * (v * v - 1.0))
    slope = _by_parts(s, law["current"] + 2.0 * v * law["impedance"])
    curvature = _by_parts(s, 2.0 * law["impedance"])
    price = complex(x[4 * node + 2] - w.sizes[0]["cost_scale"] * law["price"], x[4 * node + 3])

    w.sizes[0]["cost"] += law["price"] * excess.real * amount
    gradient[variable] -= dot(price, excess)
    gradient[4 * node + 1] -= dot(price, slope) * amount
    gradient[4 * node + 2] -= excess.real * amount
    gradient[4 * node + 3] -= excess.imag * amount
    block[1, 1] -= dot(price, curvature) * amount
    block[1, 2] -= slope.real * amount
    block[1, 3] -= slope.imag * amount
    return excess, -dot(price, slope)


@inner
def _assemble_unit(w: Workspace, dependence: Array, follower: Array) -> None:
    x = w.iterate.x
    gradient = w.iterate.gradient
    blocks = w.factor.blocks
    variable = np.int64(follower["variable"])
    coupling = follower["coupling"]
    inverse = w.iterate.diagonal[variable]
    for end in range(follower["ends"]):
        node = follower["node"][end]
        s = follower["s"][end]
        gradient[variable] -= dot(complex(x[4 * node + 2], x[4 * node + 3]), s)
        gradient[4 * node + 2] -= s.real * x[variable]
        gradient[4 * node + 3] -= s.imag * x[variable]
        excess, coupling[end, 0] = _add_excess(w, dependence[node], node, s, variable)
        coupling[end, 1] = -(s + excess).real
        coupling[end, 2] = -(s + excess).imag
        for i in range(3):
            for j in range(i, 3):
                blocks[node, 1 + i, 1 + j] -= coupling[end, i] * coupling[end, j] * inverse
    for i in range(3 if follower["ends"] == 2 else 0):
        for j in range(3):
            value = -coupling[0, i] * coupling[1, j] * inverse
            add_coupling(blocks, follower["block"], follower["flipped"], 1 + i, 1 + j, value)


@inner
def assemble_followers(w: Workspace, dependence: Array, shares: Array) -> None:
    for k in range(w.sizes[0]["followers"]):
        _assemble_unit(w, dependence, w.followers[k])
    for k in range(len(shares) if len(dependence) else 0):
        share = shares[k]
        if share["follows"]:
            node = np.int64(share["node"])
            excess, mixed = _add_excess(w, dependence[node], node, share["s"], np.int64(4 * share["source"] + 1))
            for row in range(1, 4):
                value = (mixed, -excess.real, -excess.imag)[row - 1]
                add_coupling(w.factor.blocks, share["block"], share["flipped"], row, np.int64(1), value)


@inner
def condense_followers(w: Workspace, step: Array) -> None:
    """Carry the right-hand side of their variables over to their nodes."""
    for k in range(w.sizes[0]["followers"]):
        follower = w.followers[k]
        value = step[follower["variable"]] * w.iterate.diagonal[follower["variable"]]
        for end in range(follower["ends"]):
            for i in range(3):
                step[4 * follower["node"][end] + 1 + i] -= follower["coupling"][end, i] * value


@inner
def recover_followers(w: Workspace, step: Array) -> None:
    for k in range(w.sizes[0]["followers"]):
        follower = w.followers[k]
        pull = 0.0
        for end in range(follower["ends"]):
            for i in range(3):
                pull += follower["coupling"][end, i] * step[4 * follower["node"][end] + 1 + i]
        step[follower["variable"]] -= pull * w.iterate.diagonal[follower["variable"]]
