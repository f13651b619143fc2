"""The interior-point iteration: Mehrotra's predictor and corrector, with inertia correction."""

import math

from pp_facts.kernels.jit import inlined, inner
from pp_facts.kernels.opf.assembly import assemble_grid
from pp_facts.kernels.opf.barrier import advance, gap_after, residuals, weigh
from pp_facts.kernels.opf.border import evaluate_additions
from pp_facts.kernels.opf.controls import assemble_controls
from pp_facts.kernels.opf.dependence import assemble_followers
from pp_facts.kernels.opf.meters import price_meters, read_meters
from pp_facts.kernels.opf.newton import descent, direction, factorise_system
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import VIRTUAL, Array, Network, record
from pp_facts.kernels.simd import LANES, fill, largest, load, magnitude, maximum, store, total

# The least curvature of an eliminated variable, relative to the largest price.
DAMPING = 1e-9
# Caps the weight of a row that holds as an equality, relative to the largest price.
_GIVE = 1e-10
# Mehrotra's heuristics can cycle. After this many iterations they give way to plain centring.
_PATIENCE = 40
_PLAIN_CENTRING = 0.2  # the share of the duality gap that such a step aims at

# Convergence, in multiples of the strategy's tolerance.
_SMALLEST_COST = 0.1  # added to the scaled cost, so that a cost of zero has a tolerance too
_STATIONARITY = 100.0  # the dual error lags the primal one, and moves the cost only to second order
_LEAST_GAP = 0.2  # aiming below what is needed only makes the matrix worse
# A state that is clearly infeasible needs its violation only to a few digits.
_CLEAR_EXCESS = 1e-3
_SETTLED_RESIDUAL = 0.01
_LOOSENESS = 1000.0

# The inertia correction, after Wächter and Biegler. It starts from a share of the last one that was needed.
_FIRST_REGULARISATION = 1e-3
_REGULARISATION_PER_PRICE = 1e-5
_LEAST_REGULARISATION = 1e-8
_MOST_REGULARISATION = 1e10
_REGULARISATION_FALL = 4.0
_REGULARISATION_RISE = 8.0

# Steps.
_SHORT_PREDICTOR = 0.1  # after a predictor this short, its second-order term is unreliable and is scaled down
_NEAREST_BOUNDARY = 0.99995  # the usual largest share of the way to a bound
# Settling. Where the cost is flat and slightly concave in many directions, as with the reactive power that
# large nets can circulate, the iterate wanders along them for hundreds of steps. A regularisation that only
# grows then ends the walk, at a point as feasible as any other.
_SETTLING_ITERATIONS = 20  # the last ones of an attempt
_CALM_CHANGE = 1e-6  # the share by which a wandering cost changes in a step, at most
_CALM_GAP = 100.0  # and its duality gap, in multiples of the one that ends the iteration
_CALM_STEPS = 5  # of those in a row, and of regularised steps in all
_SETTLED_STATIONARITY = 1e-3  # the slope that is left along the flat directions

STRATEGY = record(
    real="mu nearest penalty tolerance fastest boundary turn within", integer="stalled iterations warm screen elastic"
)


@inlined
def assemble(
    w: Workspace, network: Network, nodes: Array, on: Array, shares: Array, controls: Array, regularisation: float
) -> int:
    """Evaluate the problem and build its matrix; return the negative pivots taken so far."""
    price_meters(w)
    assemble_grid(w, network, nodes, on, shares, regularisation)
    assemble_followers(w, network.dependence, shares)
    negative = assemble_controls(w, network, controls)
    evaluate_additions(w)
    read_meters(w, network.branches)
    return negative


@inner
def _errors(w: Workspace, n: int) -> tuple[float, float, float]:
    """The largest mismatch of a balance, the largest of stationarity, and the largest price."""
    step = w.iterate.step
    x = w.iterate.x
    descent(w, w.rows.z)
    mismatch = stationarity = price = check = 0.0
    for i in range(0, 4 * n, 4):
        stationarity = max(stationarity, abs(step[i]), abs(step[i + 1]))
        mismatch = max(mismatch, abs(step[i + 2]), abs(step[i + 3]))
        price = max(price, abs(x[i + 2]), abs(x[i + 3]))
        check += step[i] + step[i + 2]
    rest = fill(0.0)
    spread = fill(0.0)
    for i in range(4 * n, w.sizes[0]["variables"], LANES):
        rest = maximum(rest, magnitude(load(step, i)))
        spread += load(step, i)
    if not math.isfinite(check + total(spread)):
        mismatch = math.inf
    return mismatch, max(stationarity, largest(rest)), price


@inner
def _largest_move(w: Workspace, network: Network, nodes: Array, on: Array) -> float:
    """The step's largest change of a voltage or of the angle across a branch.

    A low voltage's change counts against itself, so that it never passes through zero.
    """
    step = w.iterate.step
    move = 0.0
    for k in range(len(nodes)):
        if nodes[k]["kind"] != VIRTUAL and w.iterate.free[4 * k + 1]:
            move = max(move, 2.0 * abs(step[4 * k + 1]) / min(2.0 * w.iterate.x[4 * k + 1], 1.0))
    for k in range(len(on)):
        if on[k]:
            move = max(move, abs(step[4 * network.branches[k]["f"]] - step[4 * network.branches[k]["t"]]))
    for c in range(w.sizes[0]["controls"]):
        move = max(move, 0.5 * abs(step[w.locals[c]["u"] + 1]))
    return move


@inner
def _next_regularisation(tried: float, last_needed: float, price: float) -> float:
    if tried > 0.0:
        return tried * _REGULARISATION_RISE
    if last_needed > 0.0:
        return max(last_needed / _REGULARISATION_FALL, _LEAST_REGULARISATION)
    return _FIRST_REGULARISATION + _REGULARISATION_PER_PRICE * price


@inner
def _move(w: Workspace, n: int, primal: float, dual: float) -> None:
    it = w.iterate
    for i in range(0, w.sizes[0]["variables"], LANES):
        store(it.x, i, load(it.x, i) + primal * load(it.step, i) * load(it.free, i))
    for i in range(2, 4 * n, 4):
        it.x[i] += (dual - primal) * it.step[i] * it.free[i]
        it.x[i + 1] += (dual - primal) * it.step[i + 1] * it.free[i]


@inlined
def iterate(
    w: Workspace,
    network: Network,
    nodes: Array,
    on: Array,
    shares: Array,
    controls: Array,
    strategy: Array,
    wanders: bool,
) -> tuple[bool, int]:
    """Iterate from the started workspace; return whether it converged, and the iterations taken.

    A problem known to be one that `wanders` settles as soon as it is calm, and others only as a last resort.
    """
    sizes = w.sizes[0]
    rows = w.rows
    n = len(nodes)
    count = sizes["padded"]
    tolerance = strategy["tolerance"]
    pairs = float(count)
    last_regularisation = 0.0
    stalled = 0
    reached = 1.0
    price = 0.0
    settles_from = 0 if wanders else strategy["iterations"] - _SETTLING_ITERATIONS
    may_settle = wanders or not strategy["warm"]
    least_regularisation = 0.0
    last_value = 0.0
    calm_steps = regularised_steps = 0
    for iteration in range(strategy["iterations"]):
        gap = weigh(rows, count, _GIVE / (1.0 + price))
        negative = assemble(w, network, nodes, on, shares, controls, 0.0)
        mismatch, stationarity, price = _errors(w, n)
        residual, worst, penalty = residuals(rows, count)
        if iteration == 0:
            for r in range(count):
                pairs += rows.soft[r]
        if not math.isfinite(mismatch + gap):
            return False, iteration
        value = abs(sizes["cost_scale"] * sizes["cost"]) + penalty
        enough = tolerance * (_SMALLEST_COST + value)
        primal_error = max(mismatch, residual)
        dual_error = stationarity / (1.0 + price)
        sizes["damping"] = DAMPING * (1.0 + price)
        clearly_infeasible = worst > _CLEAR_EXCESS and residual < _SETTLED_RESIDUAL * worst
        loose = _LOOSENESS if clearly_infeasible else 1.0
        feasible = primal_error < (_CLEAR_EXCESS * min(worst, 1.0) if clearly_infeasible else tolerance)
        stationary = dual_error < _STATIONARITY * loose * tolerance
        settled = least_regularisation > 0.0 and dual_error < loose * _SETTLED_STATIONARITY
        if feasible and (stationary or settled) and gap < loose * enough:
            sizes["settled"] = not stationary
            return sizes["screened_excess"] <= 0.0, iteration

        calm = (
            abs(value - last_value) < loose * _CALM_CHANGE * (_SMALLEST_COST + value)
            and gap < _CALM_GAP * loose * enough
        )
        calm_steps = calm_steps + 1 if calm else 0
        last_value = value
        wandering = min(calm_steps, regularised_steps) >= _CALM_STEPS
        if least_regularisation > 0.0 or (wandering and may_settle and iteration >= settles_from):
            least_regularisation = max(2.0 * least_regularisation, last_regularisation)
            negative = assemble(w, network, nodes, on, shares, controls, least_regularisation)

        regularisation = least_regularisation
        while negative + factorise_system(w, network.pattern) != 2 * n:
            if regularisation > _MOST_REGULARISATION * (1.0 + price):
                return False, iteration
            regularisation = _next_regularisation(regularisation, last_regularisation, price)
            negative = assemble(w, network, nodes, on, shares, controls, regularisation)
        if regularisation:
            last_regularisation = regularisation
            regularised_steps += 1

        # The predictor shows how far the gap could fall, and so how much centring the step needs.
        primal, dual = direction(w, network.pattern, 0.0, 0.0)
        primal = 1.0 / max(primal, 1.0)
        dual = 1.0 / max(dual, 1.0)
        cycling = iteration >= _PATIENCE
        ratio = gap_after(rows, count, primal, dual) / gap
        share = min(max(ratio * ratio, strategy["fastest"], _PLAIN_CENTRING if cycling else 0.0), 1.0)
        mu = max(share * gap, _LEAST_GAP * enough) / pairs
        correction = 1.0 if min(primal, dual) > _SHORT_PREDICTOR and not cycling else primal * dual
        primal, dual = direction(w, network.pattern, mu, correction)
        boundary = max(strategy["boundary"], 1.0 - gap / (_SMALLEST_COST + value))
        boundary = min(boundary, _NEAREST_BOUNDARY)
        primal = boundary / max(primal, boundary)
        dual = boundary / max(dual, boundary)
        primal = min(primal, strategy["turn"] / _largest_move(w, network, nodes, on))
        _move(w, n, primal, dual)
        advance(rows, count, primal, dual)

        # A problem that cannot balance shows as a run of short steps.
        reached *= 1.0 - primal
        stalled += 1
        if reached < 0.5:
            reached = 1.0
            stalled = 0
        if stalled > strategy["stalled"]:
            return False, iteration + 1
    return False, int(strategy["iterations"])
