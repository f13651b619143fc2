"""Starting points: cold, or warm from the solution of a neighbouring problem."""

import math

from pp_facts.kernels.devices import current_angle, ends
from pp_facts.kernels.jit import inlined, inner
from pp_facts.kernels.opf.layout import BALANCE, HARD
from pp_facts.kernels.opf.workspace import DEVIATION, Workspace
from pp_facts.kernels.records import QUADRATURE_VOLTAGE, VIRTUAL, Array, States

# The typical marginal cost is at least this share of the largest, so that no scaled cost is huge.
_LEAST_TYPICAL_SHARE = 1e-3
# A range of this many per unit stands for no limit, and its middle says nothing.
_OPEN_RANGE = 200.0
# A control's setting keeps its true distance from a bound down to this share of `nearest`: it starts inside.
_NEAREST_SETTING = 0.1
# A soft row's multiplier starts below this share of its penalty, so that the multiplier of its excess is positive.
_MOST_OF_PENALTY = 0.9
_TINY = 1e-12


@inner
def marginal_costs(nodes: Array, units: Array) -> tuple[float, float]:
    """The geometric mean and the largest of the marginal costs that are not zero."""
    logs = count = top = 0.0
    for k in range(len(nodes)):  # they are many, and would outvote the units in the mean
        top = max(top, nodes[k]["deviation_price"])
    for k in range(len(nodes) + len(units)):
        if k < len(nodes):
            slope = abs(nodes[k]["cost"]) if nodes[k]["kind"] == VIRTUAL else 0.0
        else:
            unit = units[k - len(nodes)]
            if unit["high"] <= unit["low"]:
                continue
            slope = abs(unit["c1"] + 2.0 * unit["c2"] * _middle(unit["low"], unit["high"]))
        if slope > 0.0:
            logs = logs + math.log(slope)
            count = count + 1.0
            top = max(top, slope)
    if count == 0.0:
        return (top, top) if top > 0.0 else (1.0, 1.0)
    return max(math.exp(logs / count), _LEAST_TYPICAL_SHARE * top), top


@inner
def distance(states: States, k: int, other: int) -> float:
    """How far two states differ: in their powers, as a share of the demand, or in their costs, if that is more.

    It is infinite if they have different branches in service.
    """
    for b in range(states.branch_on.shape[1]):
        if states.branch_on[k, b] != states.branch_on[other, b]:
            return math.inf
    moved = demand = repriced = costs = 0.0
    for i in range(states.nodes.shape[1]):
        own = states.nodes[k, i]["demand"]
        moved = moved + _size(own - states.nodes[other, i]["demand"])
        demand = demand + _size(own)
    for u in range(states.units.shape[1]):
        unit = states.units[k, u]
        like = states.units[other, u]
        moved = moved + _gap(unit["low"], like["low"]) + _gap(unit["high"], like["high"])
        repriced = repriced + abs(unit["c1"] - like["c1"]) + abs(unit["c2"] - like["c2"])
        costs = costs + abs(unit["c1"]) + abs(unit["c2"])
    return max(moved / (demand + _TINY), repriced / (costs + _TINY))


@inlined
def _size(power: complex) -> float:
    return abs(power.real) + abs(power.imag)


@inlined
def _gap(limit: float, other: float) -> float:
    """Of two limits that may both be infinite."""
    return 0.0 if limit == other else abs(limit - other)


@inner
def _middle(low: float, high: float) -> float:
    """The middle of the range; of one that is open or very wide, a point near zero."""
    if high - low < _OPEN_RANGE:
        return 0.5 * (low + high)
    return min(max(0.0, low + 1.0), high - 1.0)


@inner
def cold_variables(x: Array, nodes: Array, units: Array) -> None:
    for k in range(len(nodes)):
        x[4 * k] = nodes[k]["angle_start"]
        x[4 * k + 1] = nodes[k]["v_start"]
        x[4 * k + 2] = x[4 * k + 3] = 0.0
    for k in range(len(units)):
        x[4 * len(nodes) + k] = _middle(units[k]["low"], units[k]["high"])


@inner
def align_quadrature_voltages(x: Array, branches: Array, controls: Array) -> None:
    """Give those without an angle yet that of the branch's current at the point x."""
    for c in range(len(controls)):
        control = controls[c]
        if control["model"] == QUADRATURE_VOLTAGE and math.isnan(control["u"][1]):
            branch = branches[control["site"]]
            a, b = ends(branch, control)
            delta = x[4 * a] - x[4 * b]
            control["u"][1] = current_angle(branch, control, delta, x[4 * a + 1], x[4 * b + 1], control["u"][0])


@inner
def start_rows(w: Workspace, known: Array, mu: float, nearest: float, relaxed: bool) -> None:
    """Centre the slacks and multipliers on mu, given h and the multipliers of `known` (by key).

    A row starts at least `nearest` from its limit, unless its known multiplier says that it binds.
    When `relaxed`, broken rows start broken, with an excess.
    """
    rows = w.rows
    sizes = w.sizes[0]
    penalty = sizes["penalty"]
    excesses = w.border.additions.excesses
    for r in range(w.sizes[0]["padded"]):
        softness = rows.soft[r]
        h = rows.h[r]
        key = rows.key[r]
        price = softness * penalty
        if softness == BALANCE or key == DEVIATION or (relaxed and softness != HARD):
            # Centred between keeping and breaking the row: s and e solve s − e = −h and μ/s + μ/e = price.
            h = h if relaxed or key == DEVIATION else 0.0
            root = math.sqrt(0.25 * h * h + (mu / price) ** 2) + 0.5 * abs(h)
            small = mu / price + (mu / price) ** 2 / root
            s, e = (small, small + h) if h > 0.0 else (small - h, small)
            rows.s[r] = s
            rows.e[r] = e
            rows.z[r] = mu / s
            rows.y[r] = mu / e
            rows.soft[r] = 1.0
            continue
        z = max(known[key], 0.0) if 0 <= key < len(known) else 0.0
        if sizes["first_border"] <= r < sizes["rows"] and len(known):
            z = w.border.additions.terms[r - sizes["first_border"]]["multiplier"] * sizes["cost_scale"]
        if 0 <= r - sizes["first_excess"] < len(excesses):
            excess = excesses[r - sizes["first_excess"]]
            z = (excess["multiplier"] if len(known) else excess["price"]) * sizes["cost_scale"]
        if not rows.counts[r] and z > _MOST_OF_PENALTY * price and h > 0.0:  # it is paid for, and stays broken
            rows.y[r] = min(mu / h, (1.0 - _MOST_OF_PENALTY) * price)
            rows.z[r] = price - rows.y[r]
            rows.s[r] = mu / rows.z[r]
            rows.e[r] = mu / rows.y[r]
            rows.soft[r] = 1.0
            continue
        s = max(-h, nearest if z * nearest < mu else mu / z)
        if r < w.sizes[0]["bounds"] and key < 0 and h < 0.0:
            s = -h if -h > _NEAREST_SETTING * nearest else s
        z = max(z, mu / s)
        rows.e[r] = 1.0
        rows.y[r] = 1.0
        rows.soft[r] = 0.0
        if softness != HARD:
            z = min(z, _MOST_OF_PENALTY * price)
            rows.e[r] = mu / (price - z)
            rows.y[r] = price - z
            rows.soft[r] = 1.0
        rows.s[r] = s
        rows.z[r] = z
