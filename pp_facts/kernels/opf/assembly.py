"""Evaluates the problem at the iterate and builds the Newton matrix, for all but the controls.

The matrix is [[∇²L + Σ weight·∇h·∇hᵀ, ∇gᵀ], [∇g, 0]] with the units eliminated.
"""

import math

import numpy as np

from pp_facts.kernels.jit import inlined, inner
from pp_facts.kernels.opf.border import add_to_diagonal
from pp_facts.kernels.opf.workspace import SCREENED, Workspace
from pp_facts.kernels.records import DEAD, Array, Network
from pp_facts.kernels.simd import LANES, fill, store

# A fixed variable keeps its place in the pattern, behind a pivot that nothing can move.
_IMMOVABLE = 1e40
# Keeps the pivot of a balance that no variable reaches from being zero.
_BALANCE_REGULARISATION = 1e-11


@inner
def dot(a: complex, b: complex) -> float:
    """Re(conj(a)·b)"""
    return a.real * b.real + a.imag * b.imag


@inner
def _scaled(factor: float, a: complex) -> complex:
    return complex(factor * a.real, factor * a.imag)


@inner
def add_coupling(blocks: Array, block: int, flipped: bool, row: int, column: int, value: float) -> None:
    """Add to the entry for variable `row` of a pair's first node and `column` of its second."""
    if flipped:
        blocks[block, column, row] += value
    else:
        blocks[block, row, column] += value


@inner
def _assemble_bounds(w: Workspace, regularisation: float) -> None:
    it = w.iterate
    rows = w.rows
    sizes = w.sizes[0]
    blocks = w.factor.blocks
    for i in range(0, blocks.size, LANES):
        store(blocks, i, fill(0.0))
    for i in range(0, sizes["variables"], LANES):
        store(it.gradient, i, fill(0.0))
        store(it.diagonal, i, fill(regularisation))
    for r in range(sizes["bounds"]):
        bound = w.bounds[r]
        rows.h[r] = bound["sign"] * (it.x[bound["variable"]] - bound["at"])
        it.diagonal[bound["variable"]] += rows.weight[r]


@inner
def _assemble_nodes(w: Workspace, nodes: Array) -> None:
    it = w.iterate
    sizes = w.sizes[0]
    blocks = w.factor.blocks
    cost = 0.0
    for k in range(len(nodes)):
        node = nodes[k]
        i = 4 * k
        v = it.x[i + 1]
        shunt = node["shunt"].conjugate()
        w.phasors[k] = complex(math.cos(it.x[i]), math.sin(it.x[i]))
        blocks[k, 0, 0] = it.diagonal[i] if it.free[i] else _IMMOVABLE
        blocks[k, 1, 1] = it.diagonal[i + 1] if it.free[i + 1] else _IMMOVABLE
        blocks[k, 2, 2] = blocks[k, 3, 3] = -_BALANCE_REGULARISATION
        if node["kind"] == DEAD:
            continue
        price = complex(it.x[i + 2], it.x[i + 3])
        current = node["current"]
        curvature = 2.0 * (dot(price, shunt) + sizes["cost_scale"] * node["cost2"])
        cost += (node["cost"] + node["cost2"] * v) * v + node["deviation_price"] * abs(v - 1.0)
        slope = node["cost"] - node["deviation_price"]  # above 1 pu, its row adds twice that price
        it.gradient[i + 1] = curvature * v + dot(price, current) + sizes["cost_scale"] * slope
        it.gradient[i + 2] = node["demand"].real + (current.real + shunt.real * v) * v
        it.gradient[i + 3] = node["demand"].imag + (current.imag + shunt.imag * v) * v
        blocks[k, 1, 1] += curvature
        blocks[k, 1, 2] = current.real + 2.0 * v * shunt.real
        blocks[k, 1, 3] = current.imag + 2.0 * v * shunt.imag
    sizes["cost"] = cost


@inner
def _assemble_units(w: Workspace, first: int) -> None:
    it = w.iterate
    sizes = w.sizes[0]
    blocks = w.factor.blocks
    x = it.x
    gradient = it.gradient
    scale = sizes["cost_scale"]
    cost = 0.0
    for k in range(sizes["units"]):
        unit = w.units[k]
        i = first + k
        value = x[i]
        cost += (unit["c1"] + unit["c2"] * value) * value
        slope = scale * (unit["c1"] + 2.0 * unit["c2"] * value)
        inverse = it.free[i] / (it.diagonal[i] + 2.0 * scale * max(unit["c2"], 0.0) + sizes["damping"])
        it.diagonal[i] = inverse
        paired = unit["node2"] != unit["node"]
        for end in range(2 if paired else 1):
            node, s = (unit["node2"], unit["s2"]) if end else (unit["node"], unit["s"])
            slope -= s.real * x[4 * node + 2] + s.imag * x[4 * node + 3]
            gradient[4 * node + 2] -= s.real * value
            gradient[4 * node + 3] -= s.imag * value
            blocks[node, 2, 2] -= s.real * s.real * inverse
            blocks[node, 2, 3] -= s.real * s.imag * inverse
            blocks[node, 3, 3] -= s.imag * s.imag * inverse
        gradient[i] = slope
        for entry in range(4 if paired else 0):
            row = 2 + entry // 2
            column = 2 + entry % 2
            a = unit["s"].real if row == 2 else unit["s"].imag
            b = unit["s2"].real if column == 2 else unit["s2"].imag
            add_coupling(blocks, unit["block"], unit["flipped"], row, column, -a * b * inverse)
    sizes["cost"] += cost


@inner
def _assemble_shares(w: Workspace, shares: Array) -> None:
    x = w.iterate.x
    gradient = w.iterate.gradient
    rows = w.rows
    blocks = w.factor.blocks
    r = w.sizes[0]["bounds"]
    for k in range(len(shares)):
        share = shares[k]
        node = share["node"]
        source = share["source"]
        s = share["s"]
        t = x[4 * source + 1]
        v = x[4 * node + 1]
        gradient[4 * source + 1] -= s.real * x[4 * node + 2] + s.imag * x[4 * node + 3]
        gradient[4 * node + 2] -= s.real * t
        gradient[4 * node + 3] -= s.imag * t
        mixed = 0.0
        if share["stress1"] > 0.0:
            link = w.links[r - w.sizes[0]["bounds"]]
            rows.h[r] = share["stress0"] + share["stress1"] * t - v * v
            link["d_va"] = -2.0 * v
            link["d_vb"] = share["stress1"]
            blocks[node, 1, 1] += 4.0 * v * v * rows.weight[r] - 2.0 * rows.z[r]
            blocks[source, 1, 1] += share["stress1"] ** 2 * rows.weight[r]
            mixed = -2.0 * v * share["stress1"] * rows.weight[r]
            r += 1
        for row in range(1, 4):
            value = mixed if row == 1 else -s.real if row == 2 else -s.imag
            add_coupling(blocks, share["block"], share["flipped"], row, np.int64(1), value)


@inner
def _assemble_branches(w: Workspace, network: Network, on: Array) -> None:
    """With δ = θf − θt:  Sf = conj(yff)·vf² + vf·vt·conj(yft)·exp(jδ), and St likewise.

    A flow limit L is the row (|S|² − L²)/2L, or (|S|² − L²·v²)/2L on current: about the excess itself.
    """
    x = w.iterate.x
    gradient = w.iterate.gradient
    rows = w.rows
    blocks = w.factor.blocks
    first_link = w.sizes[0]["bounds"]
    by_current = 1.0 if network.limit_is_current else 0.0
    has_meters = len(w.border.additions.meters) > 0
    excess = 0.0
    for k in range(len(network.branches)):
        if not on[k]:
            continue
        branch = network.branches[k]
        at = w.branch_rows[k]
        f = branch["f"]
        t = branch["t"]
        h_dd = 0.0
        if at["lower"] >= 0:
            rows.h[at["lower"]] = branch["angle_min"] - x[4 * f] + x[4 * t]
            h_dd += rows.weight[at["lower"]]
        if at["upper"] >= 0:
            rows.h[at["upper"]] = x[4 * f] - x[4 * t] - branch["angle_max"]
            h_dd += rows.weight[at["upper"]]
        if at["lower"] == SCREENED or at["upper"] == SCREENED:
            delta = x[4 * f] - x[4 * t]
            below = branch["angle_min"] - delta
            above = delta - branch["angle_max"]
            excess = max(excess, below if at["lower"] == SCREENED else 0.0, above if at["upper"] == SCREENED else 0.0)
        if at["control"] >= 0:
            blocks[f, 0, 0] += h_dd
            blocks[t, 0, 0] += h_dd
            blocks[branch["block"], 0, 0] -= h_dd
            continue

        vf = x[4 * f + 1]
        vt = x[4 * t + 1]
        turn = w.phasors[f] * w.phasors[t].conjugate()
        a = branch["yft"].conjugate() * turn
        b = (branch["ytf"] * turn).conjugate()
        ja, jb = complex(-a.imag, a.real), complex(b.imag, -b.real)  # their derivatives in δ
        yff = branch["yff"].conjugate()
        ytt = branch["ytt"].conjugate()
        sf = _scaled(vf * vf, yff) + _scaled(vf * vt, a)
        st = _scaled(vt * vt, ytt) + _scaled(vf * vt, b)
        sf_d = _scaled(vf * vt, ja)
        sf_f = _scaled(2.0 * vf, yff) + _scaled(vt, a)
        sf_t = _scaled(vf, a)
        st_d = _scaled(vf * vt, jb)
        st_f = _scaled(vt, b)
        st_t = _scaled(2.0 * vt, ytt) + _scaled(vf, b)

        pf = complex(x[4 * f + 2], x[4 * f + 3])
        pt = complex(x[4 * t + 2], x[4 * t + 3])
        slope = dot(pf, sf_d) + dot(pt, st_d)
        gradient[4 * f] += slope
        gradient[4 * f + 1] += dot(pf, sf_f) + dot(pt, st_f)
        gradient[4 * f + 2] += sf.real
        gradient[4 * f + 3] += sf.imag
        gradient[4 * t] -= slope
        gradient[4 * t + 1] += dot(pf, sf_t) + dot(pt, st_t)
        gradient[4 * t + 2] += st.real
        gradient[4 * t + 3] += st.imag

        if has_meters:
            reading = w.metered[k]
            reading["p"] = sf.real
            reading["slopes"][0], reading["slopes"][1], reading["slopes"][2] = sf_d.real, sf_f.real, sf_t.real
            pf += reading["price"]

        h_df = h_dt = h_ff = h_ft = h_tt = 0.0
        for end in range(2):
            r = at["flow"][end]
            limit = branch["limit"][end]
            s, s_d, s_f, s_t, v = (st, st_d, st_f, st_t, vt) if end else (sf, sf_d, sf_f, sf_t, vf)
            if r == SCREENED:
                most = limit * v if by_current else limit
                excess = max(excess, dot(s, s) - most * most)
            elif r >= 0:
                inverse = 1.0 / limit
                sag = by_current * limit
                rows.h[r] = 0.5 * (dot(s, s) * inverse - limit - sag * (v * v - 1.0))
                g_d = dot(s, s_d) * inverse
                g_f = dot(s, s_f) * inverse - (1 - end) * sag * v
                g_t = dot(s, s_t) * inverse - end * sag * v
                link = w.links[r - first_link]
                link["d_delta"] = g_d
                link["d_va"] = g_f
                link["d_vb"] = g_t
                z = rows.z[r] * inverse
                weight = rows.weight[r]
                h_dd += z * dot(s_d, s_d) + weight * g_d * g_d
                h_df += z * dot(s_d, s_f) + weight * g_d * g_f
                h_dt += z * dot(s_d, s_t) + weight * g_d * g_t
                h_ff += z * dot(s_f, s_f) + weight * g_f * g_f - (1 - end) * sag * rows.z[r]
                h_ft += z * dot(s_f, s_t) + weight * g_f * g_t
                h_tt += z * dot(s_t, s_t) + weight * g_t * g_t - end * sag * rows.z[r]
                if end:
                    pt += _scaled(z, s)
                else:
                    pf += _scaled(z, s)
        mutual = dot(pf, a) + dot(pt, b)
        mutual_d = dot(pf, ja) + dot(pt, jb)
        h_dd -= vf * vt * mutual
        h_df += vt * mutual_d
        h_dt += vf * mutual_d
        h_ff += 2.0 * dot(pf, yff)
        h_ft += mutual
        h_tt += 2.0 * dot(pt, ytt)

        from_terms = (h_df, h_ff, sf_d, sf_f, st_d, st_f)
        to_terms = (-h_dt, h_tt, -st_d, st_t, -sf_d, sf_t)
        _add_end(blocks[f], h_dd, from_terms)
        _add_end(blocks[t], h_dd, to_terms)
        first, second = (to_terms, from_terms) if branch["flipped"] else (from_terms, to_terms)
        _add_pair(blocks[branch["block"]], h_dd, h_ft, first, second)
    w.sizes[0]["screened_excess"] = excess


# Seen from one end, with δ its own angle less the other's: ∂²L/∂δ∂v, ∂²L/∂v², and the derivatives in
# δ and its own v of its own power and of the other end's.
_EndTerms = tuple[float, float, complex, complex, complex, complex]


@inner
def _add_end(block: Array, h_dd: float, terms: _EndTerms) -> None:
    h_dv, h_vv, own_d, own_v, _, _ = terms
    block[0, 0] += h_dd
    block[0, 1] += h_dv
    block[0, 2] += own_d.real
    block[0, 3] += own_d.imag
    block[1, 1] += h_vv
    block[1, 2] += own_v.real
    block[1, 3] += own_v.imag


@inner
def _add_pair(block: Array, h_dd: float, h_ft: float, rows: _EndTerms, columns: _EndTerms) -> None:
    block[0, 0] -= h_dd
    block[0, 1] -= columns[0]
    block[0, 2] += rows[4].real
    block[0, 3] += rows[4].imag
    block[1, 0] -= rows[0]
    block[1, 1] += h_ft
    block[1, 2] += rows[5].real
    block[1, 3] += rows[5].imag
    block[2, 0] += columns[4].real
    block[2, 1] += columns[5].real
    block[3, 0] += columns[4].imag
    block[3, 1] += columns[5].imag


@inlined
def assemble_grid(
    w: Workspace, network: Network, nodes: Array, on: Array, shares: Array, regularisation: float
) -> None:
    _assemble_bounds(w, regularisation)
    add_to_diagonal(w)
    _assemble_nodes(w, nodes)
    _assemble_units(w, 4 * len(nodes))
    _assemble_shares(w, shares)
    _assemble_branches(w, network, on)
