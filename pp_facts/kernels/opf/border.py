"""A few linear rows A·x ≤ b over any variables. They would fill the matrix K, so they border it instead.

With their weights W and the Schur complement S = W⁻¹ + A·K⁻¹·Aᵀ, Woodbury's identity gives

    (K + Aᵀ·W·A)⁻¹ = K⁻¹ − K⁻¹·Aᵀ·S⁻¹·A·K⁻¹,

and that matrix has as many negative eigenvalues as K, less those of S. Each row costs one solve with K.
"""

from pp_facts.kernels.jit import inner
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import Array, Inequalities


@inner
def _times(rows: Inequalities, r: int, vector: Array) -> float:
    product = 0.0
    for entry in range(rows.start[r], rows.start[r + 1]):
        product += rows.coefficient[entry] * vector[rows.variable[entry]]
    return product


@inner
def add_row(rows: Inequalities, r: int, factor: float, vector: Array) -> None:
    """vector += factor·A[r]"""
    for entry in range(rows.start[r], rows.start[r + 1]):
        vector[rows.variable[entry]] += factor * rows.coefficient[entry]


@inner
def evaluate_border(w: Workspace) -> None:
    rows = w.border.rows
    for r in range(len(rows.bound)):
        w.rows.h[w.sizes[0]["first_border"] + r] = _times(rows, r, w.iterate.x) - rows.bound[r]


@inner
def factorise_border(w: Workspace) -> int:
    """Factor S = L·D·Lᵀ, given K⁻¹·Aᵀ in `columns`, and return the number of its negative eigenvalues."""
    border = w.border
    schur = border.schur
    negative = 0
    for i in range(len(border.rows.bound)):
        for j in range(i + 1):
            value = _times(border.rows, i, border.columns[j])
            for k in range(j):
                value -= schur[i, k] * schur[j, k] * schur[k, k]
            if j < i:
                schur[i, j] = value / schur[j, j]
            else:
                schur[i, i] = value + 1.0 / w.rows.weight[w.sizes[0]["first_border"] + i]
        negative += schur[i, i] < 0.0
    return negative


@inner
def correct_for_border(w: Workspace) -> None:
    """Turn `step` from the solution with K into that with the border. `pull` is then W·A·step."""
    border = w.border
    schur = border.schur
    pull = border.pull
    step = w.iterate.step
    count = len(border.rows.bound)
    for i in range(count):
        pull[i] = _times(border.rows, i, step)
        for k in range(i):
            pull[i] -= schur[i, k] * pull[k]
    for i in range(count - 1, -1, -1):
        pull[i] /= schur[i, i]
        for k in range(i + 1, count):
            pull[i] -= schur[k, i] * pull[k]
        for variable in range(w.sizes[0]["variables"]):
            step[variable] -= pull[i] * border.columns[i, variable]
