"""The arrays that describe one operating problem. Everything is per unit and in radians.

At every node:  power into its branches and shunt + demand − units − shares + controls = 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pp_facts.elements import control_models as models

Array = NDArray[Any]


def record(*, index: str = "", integer: str = "", real: str = "", phasor: str = "", **other: Any) -> np.dtype:
    """A structured dtype from field names by type. Indices are unsigned, which spares numba a check."""
    groups = ((phasor, "c16"), (real, "f8"), (index, "u4"), (integer, "i4"))
    fields = [(name, code) for names, code in groups for name in names.split()]
    return np.dtype([*other.items(), *fields], align=True)


# A VIRTUAL node is no bus. Its "voltage" is a variable with a linear cost that SHAREs tie to many
# buses, and its active balance is a linear constraint on many units. So neither adds a dense row.
LIVE = 0
REFERENCE = 1
DEAD = 2
VIRTUAL = 3
# A node draws demand + current·v + conj(shunt)·v².
# It costs cost·v + cost2·v². On a bus, that takes the demand which follows the voltage out of the losses.
# It also costs deviation_price·|v − 1|.
NODE = record(
    phasor="demand current shunt", real="v_min v_max v_start angle_start cost cost2 deviation_price", integer="kind"
)

# `block` numbers the matrix block of the two nodes; it holds the rows of the second one when `flipped`.
# `limit` bounds the flow at the from end and at the to end.
BRANCH = record(
    limit=("f8", 2), phasor="yff yft ytf ytt z_from z_to tap", real="angle_min angle_max", index="f t block flipped"
)

# One variable x in [low, high] at the cost c1·x + c2·x². It injects s·x at `node` and s2·x at `node2`.
UNIT = record(phasor="s s2", real="low high c1 c2", index="node node2 block flipped follows")

# Injects s·t at `node`, t being the variable of the virtual node `source`. With stress1 > 0 it also
# keeps the bus from voltage collapse: stress0 + stress1·t ≤ v².
SHARE = record(phasor="s", real="stress0 stress1", index="node source block flipped follows")

# What a unit or share that `follows` the voltage injects at a node is multiplied by
# 1 + current·(v − 1) + impedance·(v² − 1): its P with the real parts, and its Q with the imaginary ones.
# The active power that this adds costs `price`.
DEPENDENCE = record(phasor="current impedance", real="price")

# Series models act on the branch `site`, at its to end when `at_to`; the others on the node `site`.
COMPENSATION = models.COMPENSATION.code
ADMITTANCE = models.ADMITTANCE.code
SHIFT = models.SHIFT.code
BOOSTER = models.BOOSTER.code
SERIES_VOLTAGE = models.SERIES_VOLTAGE.code
QUADRATURE_VOLTAGE = models.QUADRATURE_VOLTAGE.code
SUSCEPTANCE = models.SUSCEPTANCE.code
REACTIVE_CURRENT = models.REACTIVE_CURRENT.code
REACTIVE_POWER = models.REACTIVE_POWER.code
ACTIVE_POWER = models.ACTIVE_POWER.code
TAP = models.TAP.code
SHUNT_STEP = models.SHUNT_STEP.code
FIXED_RATIO = models.FIXED_RATIO.code
REACTION = models.REACTION.code
DISC_REACTION = models.DISC_REACTION.code
UNUSED = models.UNUSED.code

# The setting u[0] lies in [low, high]. SERIES_VOLTAGE has u[0] + j·u[1] in a disc of radius `high`, or
# fixed when low = high. QUADRATURE_VOLTAGE has the current's angle in u[1]. The setting costs
# price·|u| + slope·u[0] + curvature·u[0]²/2.
# `hold_p` and `hold_q` fix the power that the bus supplies (NaN: free). The solver reports u, the
# conductor's `current` (negative if it runs against the angle u[1]), and
# `gradient`, the slope of the optimal cost in u.
# A shunt part of a series device has `host` = 1 + its branch, and goes out with that.
# With `hold_v` above 0, a shunt control holds the node `regulated` at hold_v + droop·(the reactive power drawn).
# A stepped control is at its position k when u[0] = k·step, and its table is `positions` PIECEs from `piece` on.
CONTROL = record(
    u=("f8", 2),
    gradient=("f8", 2),
    real="low high price slope curvature hold_p hold_q hold_v droop current step",
    integer="model site at_to host regulated piece positions",
)

# Cubics in the way from one position to the next, the constant term first. A TAP has one for the factor on each of
# these fields of its branch. A SHUNT_STEP has only the first, for the admittance that it adds to its node.
TAPPED_FIELDS = ("yff", "yft", "ytf", "ytt", "z_from", "tap")
PIECE = record(cubics=("c16", (len(TAPPED_FIELDS), 4)))

OPTIMAL = 0
INFEASIBLE = 1
FAILED = 2
# `violation` sums the excesses over all limits; the solver charged `penalty` for each unit of it.
# A `settled` solution is feasible like any other, but its cost is known to `SETTLED_ACCURACY` only.
OUTCOME = record(real="cost violation price penalty", integer="status iterations settled")
SETTLED_ACCURACY = 1e-5


class Pattern(NamedTuple):
    """The block sparsity of a net's factors, shared by all its plans and outages.

    Block i < n is the diagonal of node i. Step k eliminates node order[k]; its blocks are
    n + start[k] .. n + start[k+1], towards the nodes in `column`. `target` lists, for each pair of
    them in turn, the block that their product updates.
    """

    order: Array
    start: Array
    column: Array
    target: Array


class Network(NamedTuple):
    """What all states of a study share. `dependence` is by node, or empty where nothing follows the voltage."""

    pattern: Pattern
    branches: Array
    limit_is_current: bool
    pieces: Array
    dependence: Array


# A function d = Σ coefficient·x[variable] − bound. As a limit it asks for d ≤ 0, and if it has a `price`, a unit of d
# costs that much and is no violation. As a cost it adds curvature·d²/2. The solver starts from the
# `multiplier` of a limit, and reports it.
TERM = record(real="bound price curvature multiplier")
# Adds weight·(x[variable] − centre)²/2 to the cost.
ANCHOR = record(real="weight centre", integer="variable")
# A variable e ≥ 0 at a `price`, which several limits can share, so that only the worst of them pays.
# The solver starts from its `value`, and from the `multiplier` of its bound.
EXCESS = record(real="price value multiplier")

# A term with meters is not linear: it is the sum of weight·(the active flow into a branch at its from end) over them,
# less its bound. The solver writes the entries of each, from the `entry` on.
METER = record(real="weight", integer="term branch entry")
METER_ENTRIES = 7


class Additions(NamedTuple):
    """What is added to one state for one solve. None of it counts in the cost that is reported.

    Term r has the entries start[r] .. start[r+1] − 1. The first `n_limits` are limits, and the rest costs.
    The first `n_local` have one entry, in a node's voltage, and cost the solver next to nothing.
    Variables are numbered as in `Points.x`, and then three a control. Excess i is the variable −1 − i.
    `prices` is empty, or says in the layout of `Points.z` at what price a limit of the grid may be broken (0: none).
    """

    terms: Array
    start: Array
    variable: Array
    coefficient: Array
    n_local: int
    n_limits: int
    excesses: Array
    meters: Array
    anchors: Array
    prices: Array


NO_ADDITIONS = Additions(
    np.zeros(0, TERM),
    np.zeros(1, np.int64),
    np.zeros(0, np.int64),
    np.zeros(0),
    0,
    0,
    np.zeros(0, EXCESS),
    np.zeros(0, METER),
    np.zeros(0, ANCHOR),
    np.zeros(0),
)


class States(NamedTuple):
    """Operating problems on one network; the first axis of each array is the state."""

    nodes: Array
    branch_on: Array
    units: Array
    shares: Array


class Points(NamedTuple):
    """Solutions, one a state.

    `x` holds (angle, magnitude, active price, reactive price) for each node and then the units.
    `z` holds the multipliers of the limits, laid out as in `multiplier_offsets` and in units of
    `outcome["price"]`. A limit that is clearly slack has its negative distance there instead.
    Outside the kernels, both are read through `views.py`.
    """

    x: Array
    z: Array
    controls: Array
    outcome: Array


def multiplier_offsets(n_nodes: int, n_branches: int, n_units: int, n_shares: int) -> tuple[int, int, int, int]:
    """Where branches, units and shares start in `Points.z`, and its length.

    Nodes and units have (lower, upper); branches (from flow, to flow, lower angle, upper angle).
    """
    branches = 2 * n_nodes
    units = branches + 4 * n_branches
    shares = units + 2 * n_units
    return branches, units, shares, shares + n_shares


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    skip = (-raw.ctypes.data % 64) // 8
    return raw[skip : skip + size].reshape(shape)
