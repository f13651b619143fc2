"""The factors of the Newton system, and one direction of the barrier problem."""

from pp_facts.kernels.jit import inlined, inner
from pp_facts.kernels.ldl import factorise, substitute, substitute_lanes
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
def _condense(w: Workspace, first_unit: int, step: Array) -> None:
    """Carry the right-hand side of all other variables over to the nodes."""
    sizes = w.sizes[0]
    for k in range(sizes["units"]):
        unit = w.units[k]
        value = step[first_unit + k] * w.iterate.diagonal[first_unit + k]
        step[4 * unit["node"] + 2] += unit["s"].real * value
        step[4 * unit["node"] + 3] += unit["s"].imag * value
        if unit["node2"] != unit["node"]:
            step[4 * unit["node2"] + 2] += unit["s2"].real * value
            step[4 * unit["node2"] + 3] += unit["s2"].imag * value
    condense_followers(w, step)
    condense_controls(w.locals, sizes["controls"], step)


@inner
def _recover(w: Workspace, first_unit: int, step: Array) -> None:
    """Find the other variables from those of the nodes."""
    sizes = w.sizes[0]
    recover_controls(w.locals, sizes["controls"], step)
    for k in range(sizes["units"]):
        unit = w.units[k]
        a = 4 * unit["node"]
        b = 4 * unit["node2"]
        pull = unit["s"].real * step[a + 2] + unit["s"].imag * step[a + 3]
        pull += unit["s2"].real * step[b + 2] + unit["s2"].imag * step[b + 3]
        step[first_unit + k] = (step[first_unit + k] + pull) * w.iterate.diagonal[first_unit + k]
    recover_followers(w, step)


@inlined
def factorise_system(w: Workspace, pattern: Pattern) -> int:
    """Factor the assembled matrix, and return the number of its negative eigenvalues."""
    negative = factorise(pattern, w.factor)
    first_unit = 4 * len(pattern.order)
    n_variables = w.sizes[0]["variables"]
    n_local = w.border.additions.n_local
    n_bordering = len(w.border.additions.terms) - n_local
    for first in range(0, n_bordering, LANES):
        count = min(LANES, n_bordering - first)
        row = first // LANES * n_variables
        columns = w.border.columns[row : row + n_variables]
        for i in range(n_variables):
            store(columns, LANES * i, fill(0.0))
        for lane in range(count):
            add_term(w, n_local + first + lane, 1.0, columns[:, lane])
            _condense(w, first_unit, columns[:, lane])
        substitute_lanes(pattern, w.factor, columns)
        for lane in range(count):
            _recover(w, first_unit, columns[:, lane])
        add_to_schur(w, first, count)
    return negative - factorise_border(w)


@inlined
def solve_in_place(w: Workspace, pattern: Pattern) -> None:
    """Turn the right-hand side in `step` into the solution of the whole system."""
    first_unit = 4 * len(pattern.order)
    _condense(w, first_unit, w.iterate.step)
    substitute(pattern, w.factor, w.iterate.step)
    _recover(w, first_unit, w.iterate.step)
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
