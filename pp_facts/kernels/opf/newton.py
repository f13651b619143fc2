"""The factors of the Newton system, and one direction of the barrier problem."""

from pp_facts.kernels.jit import inlined, inner
from pp_facts.kernels.ldl import factorise, substitute
from pp_facts.kernels.opf.barrier import aim, follow
from pp_facts.kernels.opf.border import add_term, add_to_schur, correct_for_border, factorise_border
from pp_facts.kernels.opf.controls import condense_controls, recover_controls
from pp_facts.kernels.opf.dependence import condense_followers, recover_followers
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import Array, Pattern
from pp_facts.kernels.simd import LANES, fill, load, store


@inner
def descent(w: Workspace, multipliers: Array) -> None:
    """step = −(gradient + Σ multiplier·∇h), zero for the fixed variables."""
    it = w.iterate
    sizes = w.sizes[0]
    step = w.iterate.step
    for i in range(0, sizes["variables"], LANES):
        store(step, i, 0.0 - load(it.gradient, i))
    for r in range(sizes["bounds"]):
        step[w.bounds[r]["variable"]] -= w.bounds[r]["sign"] * multipliers[r]
    rest = multipliers[sizes["bounds"] :]
    for k in range(sizes["rows"] - sizes["bounds"]):
        link = w.links[k]
        m = rest[k]
        step[4 * link["a"]] -= m * link["d_delta"]
        step[4 * link["a"] + 1] -= m * link["d_va"]
        step[4 * link["b"]] += m * link["d_delta"]
        step[4 * link["b"] + 1] -= m * link["d_vb"]
        if link["u"]:
            for j in range(3):
                step[link["u"] + j] -= m * link["du"][j]
            step[link["tap"]] -= m * link["d_tap"]
    for r in range(w.border.additions.n_limits):
        add_term(w, r, -multipliers[sizes["first_border"] + r], step)
    for i in range(0, sizes["variables"], LANES):
        store(step, i, load(step, i) * load(it.free, i))


@inner
def _solve_without_border(w: Workspace, pattern: Pattern) -> None:
    step = w.iterate.step
    inverse = w.iterate.diagonal
    sizes = w.sizes[0]
    first = 4 * len(pattern.order)
    for k in range(sizes["units"]):
        unit = w.units[k]
        value = step[first + k] * inverse[first + k]
        step[4 * unit["node"] + 2] += unit["s"].real * value
        step[4 * unit["node"] + 3] += unit["s"].imag * value
        if unit["node2"] != unit["node"]:
            step[4 * unit["node2"] + 2] += unit["s2"].real * value
            step[4 * unit["node2"] + 3] += unit["s2"].imag * value
    condense_followers(w)
    condense_controls(w.locals, sizes["controls"], step)
    substitute(pattern, w.factor, step)
    recover_controls(w.locals, sizes["controls"], step)
    for k in range(sizes["units"]):
        unit = w.units[k]
        a = 4 * unit["node"]
        b = 4 * unit["node2"]
        pull = unit["s"].real * step[a + 2] + unit["s"].imag * step[a + 3]
        pull += unit["s2"].real * step[b + 2] + unit["s2"].imag * step[b + 3]
        step[first + k] = (step[first + k] + pull) * inverse[first + k]
    recover_followers(w)


@inlined
def factorise_system(w: Workspace, pattern: Pattern) -> int:
    """Factor the assembled matrix, and return the number of its negative eigenvalues. `step` is overwritten."""
    negative = factorise(pattern, w.factor)
    step = w.iterate.step
    n_variables = w.sizes[0]["variables"]
    n_local = w.border.additions.n_local
    n_bordering = len(w.border.additions.terms) - n_local
    for first in range(0, n_bordering, LANES):
        count = min(LANES, n_bordering - first)
        row = first // LANES * n_variables
        for i in range(n_variables if count < LANES else 0):
            store(w.border.columns, LANES * (row + i), fill(0.0))
        for lane in range(count):
            for i in range(n_variables):
                step[i] = 0.0
            add_term(w, n_local + first + lane, 1.0, step)
            _solve_without_border(w, pattern)
            for i in range(n_variables):
                w.border.columns[row + i, lane] = step[i]
        add_to_schur(w, first, count)
    return negative - factorise_border(w)


@inlined
def solve_in_place(w: Workspace, pattern: Pattern) -> None:
    """Turn the right-hand side in `step` into the solution of the whole system."""
    _solve_without_border(w, pattern)
    correct_for_border(w)


@inner
def _row_slopes(w: Workspace) -> None:
    sizes = w.sizes[0]
    step = w.iterate.step
    slope = w.rows.slope
    for r in range(sizes["bounds"]):
        slope[r] = w.bounds[r]["sign"] * step[w.bounds[r]["variable"]]
    rest = slope[sizes["bounds"] :]
    for k in range(sizes["rows"] - sizes["bounds"]):
        link = w.links[k]
        a = 4 * link["a"]
        b = 4 * link["b"]
        value = link["d_delta"] * (step[a] - step[b]) + link["d_va"] * step[a + 1] + link["d_vb"] * step[b + 1]
        if link["u"]:
            for j in range(3):
                value += link["du"][j] * step[link["u"] + j]
            value += link["d_tap"] * step[link["tap"]]
        rest[k] = value
    for r in range(sizes["first_border"], sizes["rows"]):
        slope[r] = w.border.pull[r - sizes["first_border"]] / w.rows.weight[r]


@inner
def direction(w: Workspace, pattern: Pattern, mu: float, correction: float) -> tuple[float, float]:
    """Find the step towards the barrier parameter mu; return the inverse of its longest lengths."""
    count = w.sizes[0]["padded"]
    aim(w.rows, count, mu, correction)
    descent(w, w.rows.offset)
    solve_in_place(w, pattern)
    _row_slopes(w)
    return follow(w.rows, count)
