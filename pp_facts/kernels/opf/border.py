"""A solve's `Additions`. Their linear terms A·x span any variables and would fill the matrix K, so they border it.

With their weights W and the Schur complement S = W⁻¹ + A·K⁻¹·Aᵀ, Woodbury's identity gives

    (K + Aᵀ·W·A)⁻¹ = K⁻¹ − K⁻¹·Aᵀ·S⁻¹·A·K⁻¹,

and that matrix has as many negative eigenvalues as K, less those of S. Each term costs one solve with K.
A limit's weight is that of its barrier, and a cost's is its curvature.
"""

import numpy as np

from pp_facts.kernels.jit import inner
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import Array

# A priced limit's penalty stays below that of the others, as a share of it.
_MOST_SOFTNESS = 0.5


@inner
def _place(sizes: Array, variable: int) -> int:
    """An elastic problem has more units, which push the controls back."""
    return variable if variable < sizes["first_control"] else variable + sizes["added_units"]


@inner
def _times(w: Workspace, r: int, vector: Array) -> float:
    additions = w.border.additions
    sizes = w.sizes[0]
    product = 0.0
    for entry in range(additions.start[r], additions.start[r + 1]):
        product += additions.coefficient[entry] * vector[np.uint64(_place(sizes, additions.variable[entry]))]
    return product


@inner
def add_term(w: Workspace, r: int, factor: float, vector: Array) -> None:
    """vector += factor·A[r]"""
    additions = w.border.additions
    sizes = w.sizes[0]
    for entry in range(additions.start[r], additions.start[r + 1]):
        vector[np.uint64(_place(sizes, additions.variable[entry]))] += factor * additions.coefficient[entry]


@inner
def price_rows(w: Workspace) -> None:
    """Soften the rows that may be broken at a price."""
    additions = w.border.additions
    sizes = w.sizes[0]
    rows = w.rows
    for r in range(sizes["padded"]):
        price = 0.0
        if sizes["first_border"] <= r < sizes["rows"]:
            price = additions.terms[r - sizes["first_border"]]["price"]
        elif 0 <= rows.key[r] < len(additions.prices):
            price = additions.prices[rows.key[r]]
        rows.counts[r] = price == 0.0
        if price:
            rows.soft[r] = min(price * sizes["cost_scale"] / sizes["penalty"], _MOST_SOFTNESS)


@inner
def anchor_curvatures(w: Workspace) -> None:
    sizes = w.sizes[0]
    for anchor in w.border.additions.anchors:
        w.iterate.diagonal[_place(sizes, anchor["variable"])] += sizes["cost_scale"] * anchor["weight"]


@inner
def add_cost_slopes(w: Workspace, gradient: Array) -> None:
    additions = w.border.additions
    for r in range(additions.n_limits, len(additions.terms)):
        term = additions.terms[r]
        slope = term["curvature"] * (_times(w, r, w.iterate.x) - term["bound"])
        add_term(w, r, w.sizes[0]["cost_scale"] * slope, gradient)


@inner
def evaluate_additions(w: Workspace) -> None:
    additions = w.border.additions
    sizes = w.sizes[0]
    x = w.iterate.x
    for r in range(additions.n_limits):
        w.rows.h[sizes["first_border"] + r] = _times(w, r, x) - additions.terms[r]["bound"]
    add_cost_slopes(w, w.iterate.gradient)
    for anchor in additions.anchors:
        variable = _place(sizes, anchor["variable"])
        w.iterate.gradient[variable] += sizes["cost_scale"] * anchor["weight"] * (x[variable] - anchor["centre"])


@inner
def factorise_border(w: Workspace) -> int:
    """Factor S = L·D·Lᵀ, given K⁻¹·Aᵀ in `columns`, and return the number of its negative eigenvalues."""
    border = w.border
    additions = border.additions
    sizes = w.sizes[0]
    schur = border.schur
    scaled = border.pull  # a row of L·D
    negative = 0
    for i in range(len(additions.terms)):
        for j in range(i + 1):
            value = _times(w, j, border.columns[i])
            for k in range(j):
                value -= scaled[k] * schur[j, k]
            scaled[j] = value
            if j < i:
                schur[i, j] = value / schur[j, j]
        is_limit = i < additions.n_limits
        weight = (
            w.rows.weight[sizes["first_border"] + i]
            if is_limit
            else sizes["cost_scale"] * additions.terms[i]["curvature"]
        )
        schur[i, i] = scaled[i] + 1.0 / weight
        negative += schur[i, i] < 0.0
    return negative


@inner
def correct_for_border(w: Workspace) -> None:
    """Turn `step` from the solution with K into that with the border. `pull` is then W·A·step."""
    border = w.border
    schur = border.schur
    pull = border.pull
    step = w.iterate.step
    count = len(border.additions.terms)
    for i in range(count):
        pull[i] = _times(w, i, step)
        for k in range(i):
            pull[i] -= schur[i, k] * pull[k]
    for i in range(count - 1, -1, -1):
        pull[i] /= schur[i, i]
        for k in range(i + 1, count):
            pull[i] -= schur[k, i] * pull[k]
        column = border.columns[i]
        factor = pull[i]
        for variable in range(w.sizes[0]["variables"]):
            step[variable] -= factor * column[variable]


@inner
def report_border(w: Workspace, controls: Array) -> None:
    """Give the limits their multipliers, and add to the controls' gradients what the terms make of them."""
    additions = w.border.additions
    sizes = w.sizes[0]
    slopes = w.iterate.step
    if not len(additions.terms):
        return
    for i in range(sizes["variables"]):
        slopes[i] = 0.0
    add_cost_slopes(w, slopes)
    for r in range(additions.n_limits):
        z = w.rows.z[sizes["first_border"] + r]
        add_term(w, r, z, slopes)
        additions.terms[r]["multiplier"] = z / sizes["cost_scale"]
    for c in range(len(controls)):
        for j in range(2):
            controls[c]["gradient"][j] += slopes[w.locals[c]["u"] + j]
