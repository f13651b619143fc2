"""A solve's `Additions`. Their linear terms A·x span any variables and would fill the matrix K, so they border it.

With their weights W and the Schur complement S = W⁻¹ + A·K⁻¹·Aᵀ, Woodbury's identity gives

    (K + Aᵀ·W·A)⁻¹ = K⁻¹ − K⁻¹·Aᵀ·S⁻¹·A·K⁻¹,

and that matrix has as many negative eigenvalues as K, less those of S. Each term costs one solve with K.
A limit's weight is that of its barrier, and a cost's is its curvature. A term in one voltage goes on K's diagonal.
"""

import numpy as np

from pp_facts.kernels.jit import inner
from pp_facts.kernels.opf.workspace import DEVIATION, Workspace
from pp_facts.kernels.records import Additions, Array
from pp_facts.kernels.simd import LANES, fill, load, store, total

# A priced limit's penalty stays below that of the others, as a share of it.
_MOST_SOFTNESS = 0.5
# An excess has no curvature, and its inverse would drown the differences between its limits in S.
_EXCESS_DAMPING = 1e-3


@inner
def _place(sizes: Array, variable: int) -> int:
    """The excesses and an elastic problem are further units, which push the controls back."""
    if variable < 0:
        return sizes["first_control"] - 1 - variable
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
def price_rows(w: Workspace, nodes: Array) -> None:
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
        elif rows.key[r] == DEVIATION:
            price = 2.0 * nodes[w.bounds[r]["variable"] // 4]["deviation_price"]
        rows.counts[r] = price == 0.0
        if price:
            rows.soft[r] = min(price * sizes["cost_scale"] / sizes["penalty"], _MOST_SOFTNESS)


@inner
def add_to_diagonal(w: Workspace) -> None:
    additions = w.border.additions
    sizes = w.sizes[0]
    diagonal = w.iterate.diagonal
    for anchor in additions.anchors:
        diagonal[_place(sizes, anchor["variable"])] += sizes["cost_scale"] * anchor["weight"]
    for r in range(additions.n_local):
        diagonal[additions.variable[r]] += w.rows.weight[sizes["first_border"] + r] * additions.coefficient[r] ** 2
    for i, excess in enumerate(additions.excesses):
        diagonal[_place(sizes, -1 - i)] += _EXCESS_DAMPING * sizes["cost_scale"] * excess["price"]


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
def _dot(a: Array, b: Array, count: int) -> float:
    """Of the first entries."""
    whole = count - count % LANES
    vector = fill(0.0)
    for k in range(0, whole, LANES):
        vector += load(a, k) * load(b, k)
    product = total(vector)
    for k in range(whole, count):
        product += a[k] * b[k]
    return product


@inner
def add_to_schur(w: Workspace, first: int, count: int) -> None:
    """Fill so many rows of S from the `first` on, up to the diagonal, given their `columns`."""
    border = w.border
    additions = border.additions
    sizes = w.sizes[0]
    row = first // LANES * sizes["variables"]
    for j in range(first + count):
        r = additions.n_local + j
        products = fill(0.0)
        for entry in range(additions.start[r], additions.start[r + 1]):
            variable = _place(sizes, additions.variable[entry])
            products += additions.coefficient[entry] * load(border.columns, LANES * (row + variable))
        store(border.pull, 0, products)
        for lane in range(count):
            border.schur[first + lane, j] = border.pull[lane]


@inner
def factorise_border(w: Workspace) -> int:
    """Add W⁻¹ to S, factor it into L·D·Lᵀ, and return the number of its negative eigenvalues."""
    border = w.border
    additions = border.additions
    sizes = w.sizes[0]
    schur = border.schur
    scaled = border.pull  # a row of L·D
    negative = 0
    for i in range(len(additions.terms) - additions.n_local):
        for j in range(i + 1):
            scaled[j] = schur[i, j] - _dot(scaled, schur[j], j)
            if j < i:
                schur[i, j] = scaled[j] / schur[j, j]
        r = additions.n_local + i
        if r < additions.n_limits:
            weight = w.rows.weight[sizes["first_border"] + r]
        else:
            weight = sizes["cost_scale"] * additions.terms[r]["curvature"]
        schur[i, i] = scaled[i] + 1.0 / weight
        negative += schur[i, i] < 0.0
    return negative


@inner
def correct_for_border(w: Workspace) -> None:
    """Turn `step` from the solution with K into that with the border. `pull` is then W·A·step."""
    schur = w.border.schur
    first = w.border.additions.n_local
    pull = w.border.pull[first:]
    count = len(w.border.additions.terms) - first
    for i in range(count):
        pull[i] = _times(w, first + i, w.iterate.step) - _dot(schur[i], pull, i)
    for i in range(count):
        pull[i] /= schur[i, i]
    for i in range(count - 1, -1, -1):
        factor = pull[i]
        for k in range(i):
            pull[k] -= schur[i, k] * factor

    # A second solve with K would do too, but where K is nearly singular it would not agree with S.
    n_variables = w.sizes[0]["variables"]
    store(pull, count, fill(0.0))
    for block in range(-(-count // LANES)):
        factors = load(pull, LANES * block)
        for i in range(n_variables):
            w.iterate.step[i] -= total(factors * load(w.border.columns, LANES * (block * n_variables + i)))
    for r in range(first):
        w.border.pull[r] = w.rows.weight[w.sizes[0]["first_border"] + r] * _times(w, r, w.iterate.step)


@inner
def highest_price(additions: Additions) -> float:
    highest = 0.0
    for term in additions.terms:
        highest = max(highest, term["price"])
    for excess in additions.excesses:
        highest = max(highest, excess["price"])
    return highest


@inner
def cost_of_excesses(w: Workspace) -> float:
    cost = 0.0
    for i, excess in enumerate(w.border.additions.excesses):
        cost += excess["price"] * w.iterate.x[_place(w.sizes[0], -1 - i)]
    return cost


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
