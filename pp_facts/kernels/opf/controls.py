"""The controls' part of the Newton system.

A control touches two nodes at most, so its variables are eliminated in a small dense matrix, without
fill, and every plan shares the net's pattern. That matrix runs over the four entries of node a, those
of node b, u0, u1, the size r, and the setting of a tap on its branch; only its upper triangle is used.
"""

from pp_facts.elements.control_models import ON_BRANCH
from pp_facts.kernels.jit import inner
from pp_facts.kernels.opf.assembly import add_coupling
from pp_facts.kernels.opf.control_terms import TAP_PLACE, U, series_terms, shunt_terms, size_terms
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import Array, Network


@inner
def _add_barrier(w: Workspace, local: Array) -> None:
    matrix = local["matrix"]
    places = (0, 1, 5, U, U + 1, U + 2, TAP_PLACE)
    for r in range(local["first_row"], local["last_row"]):
        link = w.links[r - w.sizes[0]["bounds"]]
        du = link["du"]
        g = (link["d_delta"], link["d_va"], link["d_vb"], du[0], du[1], du[2], link["d_tap"])
        for j in range(len(places)):
            if g[j] != 0.0:
                for i in range(j + 1):
                    matrix[places[i], places[j]] += w.rows.weight[r] * g[i] * g[j]
    for j in range(1, TAP_PLACE + 1):
        matrix[min(4, j), max(4, j)] = -matrix[0, j]
    matrix[0, 4] = -matrix[0, 0]
    matrix[4, 4] = matrix[0, 0]


@inner
def _eliminate(w: Workspace, local: Array) -> int:
    """Leave the inverse pivots on the diagonal, and count the negative ones."""
    matrix = local["matrix"]
    negative = 0
    for p in range(_last_place(local), U - 1, -1):
        i = _variable(local, p)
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
        controls[c]["gradient"][0] = controls[c]["gradient"][1] = controls[c]["current"] = 0.0
    for c in range(len(controls)):
        control = controls[c]
        local = w.locals[c]
        if not local["active"]:
            continue
        matrix = local["matrix"]
        for i in range(TAP_PLACE + 1):
            for j in range(TAP_PLACE + 1):
                matrix[i, j] = 0.0
        on_branch = ON_BRANCH[control["model"]]
        r = series_terms(w, network, controls, c) if on_branch else shunt_terms(w, network, control, local)
        size_terms(w, control, local, r)
        _add_barrier(w, local)
        negative += _eliminate(w, local)
        for i in range(4):
            for j in range(4):
                blocks[local["a"], i, j] += matrix[i, j]
                if on_branch or local["b"] != local["a"]:
                    blocks[local["b"], i, j] += matrix[4 + i, 4 + j]
                    add_coupling(blocks, local["block"], local["flipped"], i, j, matrix[i, 4 + j])
    return negative


@inner
def _last_place(local: Array) -> int:
    return TAP_PLACE if local["tap"] else TAP_PLACE - 1


@inner
def _variable(local: Array, place: int) -> int:
    if place < 4:
        return 4 * local["a"] + place
    if place < U:
        return 4 * local["b"] + place - 4
    return int(local["u"] + place - U if place < TAP_PLACE else local["tap"])


@inner
def condense_controls(locals_: Array, count: int, step: Array) -> None:
    """Carry the right-hand side of the controls' variables over to their nodes."""
    for c in range(count):
        local = locals_[c]
        if not local["active"]:
            continue
        for p in range(_last_place(local), U - 1, -1):
            if local["matrix"][p, p] != 0.0:
                factor = step[_variable(local, p)] * local["matrix"][p, p]
                for row in range(p):
                    step[_variable(local, row)] -= local["matrix"][row, p] * factor


@inner
def recover_controls(locals_: Array, count: int, step: Array) -> None:
    for c in range(count):
        local = locals_[c]
        if not local["active"]:
            continue
        for p in range(U, _last_place(local) + 1):
            value = 0.0
            if local["matrix"][p, p] != 0.0:
                value = step[_variable(local, p)]
                for row in range(p):
                    value -= local["matrix"][row, p] * step[_variable(local, row)]
                value *= local["matrix"][p, p]
            step[_variable(local, p)] = value
