"""The memory of one OPF solver. A thread keeps its own, and reuses it for every solve."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.devices import new_jets
from pp_facts.kernels.ldl import Factor, new_factor
from pp_facts.kernels.records import (
    BRANCH,
    METER_ENTRIES,
    NO_ADDITIONS,
    UNIT,
    Additions,
    Array,
    Network,
    aligned_zeros,
    record,
)
from pp_facts.kernels.simd import LANES

# The row sign·(x[variable] − at) ≤ 0.
BOUND = record(real="sign at", index="variable")
# Any other row: its gradient in θa − θb, va, vb, the three variables from x[u] on, and x[tap] (0: none).
LINK = record(du=("f8", 3), real="d_delta d_va d_vb d_tap", index="a b u tap")
# A branch's flow rows, one an end, its angle rows, and its series control.
# NO_ROW: no such limit. SCREENED: a limit so far away that it is only watched.
NO_ROW = -1
SCREENED = -2
BRANCH_ROWS = record(flow=("i4", 2), integer="lower upper control")
# A control's nodes, variables and rows, and its dense matrix over the two nodes and the variables. `tap` is the
# variable of the tap on its branch (0: none), which is the control `tap_control`. `block` joins its two nodes.
LOCAL = record(
    matrix=("f8", (12, 12)), integer="active a b u tap tap_control first_row last_row", index="block flipped"
)
# A branch's active flow at its from end, the price on that, and its slopes in θf − θt, vf, vt, u0, u1 and a tap. The
# last three are the variables from x[u] on and x[tap] (0: none).
READING = record(slopes=("f8", METER_ENTRIES - 1), real="p price", integer="u tap")
# A unit that follows the voltage. At each end: its node, what it injects at 1 pu, and the second derivatives of
# the Lagrangian in its variable and that node's v, λp and λq.
FOLLOWER = record(s=("c16", 2), coupling=("f8", (2, 3)), node=("i8", 2), integer="variable ends", index="block flipped")
SIZES = record(
    real="cost_scale penalty cost screened_excess damping",
    integer="bounds rows padded units followers variables controls first_border first_excess first_control "
    "added_units settled",
)
# The key of a row that has no place in `Points.z`, and of the row v ≤ 1 that prices a voltage's deviation.
NO_KEY = -1
DEVIATION = -2
# Room for the rows of one control: two flows, three equalities as pairs, and its size.
CONTROL_ROWS = 16


class Rows(NamedTuple):
    """The inequalities h(x) + s − e = 0, with multipliers z for s ≥ 0 and y = penalty − z for e ≥ 0.

    The excess e makes a row `soft`: it may be broken at the penalty's price. `weight` and `offset`
    give the next multiplier as offset + weight·(∇h·dx). `counts` is 0 where an excess is no violation.
    """

    h: Array
    s: Array
    z: Array
    e: Array
    y: Array
    soft: Array
    counts: Array
    weight: Array
    offset: Array
    slope: Array
    ds: Array
    dz: Array
    de: Array
    key: Array


class Iterate(NamedTuple):
    """Vectors over (θ, v, λp, λq) of each node, the units, and three variables a control.

    `gradient` holds that of cost + λ·balance, and the balances themselves in the places of λ.
    `diagonal` holds the pivots of the units and the curvature that the bounds add.
    """

    x: Array
    free: Array
    gradient: Array
    step: Array
    diagonal: Array


class Border(NamedTuple):
    """The `Additions` of a solve, and the memory in which `border.py` eliminates them.

    `columns` holds K⁻¹·Aᵀ with a term in each lane. The next terms follow after as many rows as there are variables.
    """

    additions: Additions
    columns: Array
    schur: Array
    pull: Array


class Workspace(NamedTuple):
    sizes: Array
    iterate: Iterate
    rows: Rows
    factor: Factor
    bounds: Array
    links: Array
    branch_rows: Array
    locals: Array
    units: Array
    followers: Array
    border: Border
    metered: Array
    tapped: Array
    phasors: Array
    may_lack_power: Array
    jets: Array


def new_workspace(
    network: Network, n_units: int, n_shares: int, n_controls: int, n_terms: int = 0, n_bordering: int = 0
) -> Workspace:
    n = len(network.pattern.order)
    n_branches = len(network.branches)
    all_units = n_units + 2 * n  # the elastic phase adds a unit to each balance
    n_variables = 4 * n + all_units + 3 * n_controls + LANES
    n_bounds = 3 * n + 2 * all_units + 4 * n_controls
    n_links = 4 * n_branches + n_shares + CONTROL_ROWS * n_controls + n_terms
    n_rows = n_bounds + n_links + LANES
    return Workspace(
        np.zeros(1, SIZES),
        Iterate(*(aligned_zeros(n_variables) for _ in Iterate._fields)),
        Rows._make([*(aligned_zeros(n_rows) for _ in Rows._fields[:-1]), np.zeros(n_rows, np.int32)]),
        new_factor(network.pattern),
        np.zeros(n_bounds, BOUND),
        np.zeros(n_links, LINK),
        np.zeros(n_branches, BRANCH_ROWS),
        np.zeros(n_controls, LOCAL),
        np.zeros(all_units, UNIT),
        np.zeros(n_units if len(network.dependence) else 0, FOLLOWER),
        Border(
            NO_ADDITIONS,
            aligned_zeros(-(-n_bordering // LANES) * n_variables, LANES),
            np.zeros((n_bordering, n_bordering)),
            np.zeros(n_terms + LANES),
        ),
        np.zeros(n_branches, READING),
        np.zeros(3, BRANCH),
        np.zeros(n, np.complex128),
        np.zeros(n, np.bool_),
        new_jets(),
    )
