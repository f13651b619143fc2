"""Lists the variables and inequality rows of one problem in the workspace."""

import math

import numpy as np

from pp_facts.elements.control_models import FOLLOWS_CURRENT, IS_DISC, IS_SERIES, IS_SHUNT, ON_BRANCH
from pp_facts.kernels.devices import ends, shunt_works
from pp_facts.kernels.jit import inlined, inner
from pp_facts.kernels.opf.border import price_rows
from pp_facts.kernels.opf.dependence import list_followers
from pp_facts.kernels.opf.workspace import DEVIATION, NO_KEY, NO_ROW, SCREENED, Rows, Workspace
from pp_facts.kernels.records import (
    DEAD,
    LIVE,
    QUADRATURE_VOLTAGE,
    SHUNT_STEP,
    TAP,
    VIRTUAL,
    Array,
    Network,
    Pattern,
    multiplier_offsets,
)
from pp_facts.kernels.simd import LANES

_offsets = inner(multiplier_offsets)

# The penalty of a row, relative to that of a branch or voltage limit. Power is the last thing to give
# way, so that an infeasible state is explained by the limits of the grid wherever they can explain it.
HARD = 0.0
SOFT = 1.0
BALANCE = 30.0
# A range narrower than this is a fixed value: it has no interior.
NARROWEST = 1e-9
# The least size of a disc, as a share of its range. Its row divides by the size.
SMALLEST_SIZE = 1e-4
# A size starts halfway between its setting and its range, the setting taken as this share of the range at most.
_FIRST_SIZE = 0.9
# Where an elastic problem lets the power balances give way.
NOWHERE, AT_UNITS, EVERYWHERE = range(3)
# A warm start only watches flows below 55 % of their limit, and angles 9° or more from theirs.
_FAR_FLOW = 0.35
_FAR_ANGLE = 0.16


@inner
def _add_range(
    sizes: Array, bounds: Array, rows: Rows, variable: int, low: float, high: float, softness: float, key: int
) -> None:
    for side in range(2):
        at = high if side else low
        if abs(at) < math.inf:
            r = sizes["bounds"]
            bounds[r]["variable"] = variable
            bounds[r]["sign"] = 2.0 * side - 1.0
            bounds[r]["at"] = at
            rows.soft[r] = softness
            rows.key[r] = key + side if key >= 0 else key
            sizes["bounds"] = r + 1


@inner
def _add_link(sizes: Array, links: Array, rows: Rows, a: int, b: int, u: int, softness: float, key: int) -> int:
    r = int(sizes["rows"])
    link = links[r - sizes["bounds"]]
    link["a"] = a
    link["b"] = b
    link["u"] = u
    link["tap"] = 0
    link["d_delta"] = link["d_va"] = link["d_vb"] = link["d_tap"] = 0.0
    link["du"][0] = link["du"][1] = link["du"][2] = 0.0
    rows.soft[r] = softness
    rows.key[r] = key
    sizes["rows"] = r + 1
    return r


@inner
def _list_nodes(w: Workspace, nodes: Array) -> None:
    free = w.iterate.free
    x = w.iterate.x
    for i in range(len(nodes)):
        node = nodes[i]
        alive = node["kind"] != DEAD
        moves = alive and node["v_max"] - node["v_min"] > NARROWEST
        free[4 * i] = node["kind"] == LIVE
        free[4 * i + 1] = moves
        free[4 * i + 2] = free[4 * i + 3] = alive
        if node["kind"] != LIVE:
            x[4 * i] = node["angle_start"]
        if moves:
            softness = HARD if node["kind"] == VIRTUAL else SOFT
            _add_range(w.sizes[0], w.bounds, w.rows, 4 * i + 1, node["v_min"], node["v_max"], softness, 2 * i)
            if node["deviation_price"] > 0.0:
                _add_range(w.sizes[0], w.bounds, w.rows, 4 * i + 1, -math.inf, 1.0, SOFT, np.int64(DEVIATION))
        elif alive:
            x[4 * i + 1] = node["v_max"]


@inner
def _mark_yielding_nodes(marks: Array, nodes: Array, units: Array, elastic: int) -> None:
    for i in range(len(nodes)):
        kind = nodes[i]["kind"]
        marks[i] = kind != DEAD and (elastic == EVERYWHERE or kind != LIVE)
    for k in range(len(units)):
        if units[k]["high"] > units[k]["low"]:
            marks[units[k]["node"]] = True


@inner
def _add_unit(w: Workspace, n: int, k: int, node: int, s: complex, price: float, value: float) -> None:
    """Unit k, which the state itself does not have."""
    unit = w.units[k]
    unit["node"] = unit["node2"] = node
    unit["s"] = s
    unit["s2"] = 0j
    unit["follows"] = 0
    unit["c1"] = price
    unit["low"] = unit["high"] = unit["c2"] = 0.0
    w.iterate.x[4 * n + k] = value
    w.iterate.free[4 * n + k] = 1.0


@inner
def _list_units(w: Workspace, nodes: Array, units: Array, elastic: int, first_key: int) -> None:
    sizes = w.sizes[0]
    free = w.iterate.free
    x = w.iterate.x
    n = len(nodes)
    count = len(units)
    for k in range(count):
        w.units[k] = units[k]
        low = units[k]["low"]
        high = units[k]["high"]
        i = 4 * n + k
        free[i] = high - low > NARROWEST
        if free[i]:
            _add_range(sizes, w.bounds, w.rows, i, low, high, HARD, first_key + 2 * k)
        else:
            x[i] = low
    sizes["first_excess"] = sizes["bounds"]
    for excess in w.border.additions.excesses:
        _add_unit(w, n, count, np.int64(0), 0j, excess["price"], excess["value"])
        _add_range(sizes, w.bounds, w.rows, 4 * n + count, 0.0, math.inf, HARD, np.int64(NO_KEY))
        count += 1
    if elastic != NOWHERE:
        _mark_yielding_nodes(w.may_lack_power, nodes, units, elastic)
    for k in range(0 if elastic == NOWHERE else 2 * n):
        if w.may_lack_power[k // 2]:
            _add_unit(w, n, count, k // 2, 1j if k % 2 else 1.0 + 0j, 0.0, 0.0)
            _add_range(sizes, w.bounds, w.rows, 4 * n + count, 0.0, 0.0, BALANCE, np.int64(NO_KEY))
            count += 1
    sizes["units"] = count


@inner
def _find_block(local: Array, pattern: Pattern) -> None:
    """The block that joins a control's two nodes, where no branch names it."""
    n = len(pattern.order)
    for k in range(n):
        node = pattern.order[k]
        other = local["b"] if node == local["a"] else local["a"]
        if node == local["a"] or node == local["b"]:
            for entry in range(np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])):
                if pattern.column[entry] == other:
                    local["block"] = n + entry
                    local["flipped"] = node == local["b"]


@inner
def _place_control(local: Array, control: Array, network: Network, nodes: Array, on: Array) -> None:
    site = control["site"]
    local["tap"] = 0
    if ON_BRANCH[control["model"]]:
        branch = network.branches[site]
        local["active"] = on[site]
        local["a"], local["b"] = ends(branch, control)
        local["block"] = branch["block"]
        local["flipped"] = branch["flipped"] != control["at_to"]
        return
    local["active"] = (control["model"] == SHUNT_STEP or shunt_works(control, on)) and nodes[site]["kind"] != DEAD
    local["a"] = local["b"] = site
    if control["hold_v"] > 0.0 and control["regulated"] != site and nodes[control["regulated"]]["kind"] != DEAD:
        local["b"] = control["regulated"]
        _find_block(local, network.pattern)


@inner
def _assign_branches(w: Workspace, controls: Array) -> None:
    """Hand each controlled branch to one control. A device takes over the tap that it shares its branch with."""
    for c in range(len(controls)):
        if IS_SERIES[controls[c]["model"]]:
            w.branch_rows[controls[c]["site"]]["control"] = c
    for c in range(len(controls)):
        if controls[c]["model"] != TAP:
            continue
        at = w.branch_rows[controls[c]["site"]]
        if at["control"] < 0:
            at["control"] = c
        else:
            w.locals[at["control"]]["tap"] = w.locals[c]["u"]
            w.locals[c]["active"] = False
        w.locals[at["control"]]["tap_control"] = c


@inner
def _list_control_variables(w: Workspace, network: Network, nodes: Array, on: Array, controls: Array) -> None:
    """The variables of a control are u0, u1, and its size r ≥ |u| where size has a price."""
    sizes = w.sizes[0]
    free = w.iterate.free
    x = w.iterate.x
    none = np.int64(NO_KEY)
    for c in range(len(controls)):
        control = controls[c]
        local = w.locals[c]
        model = control["model"]
        low = control["low"]
        high = control["high"]
        u = local["u"] = 4 * len(nodes) + sizes["units"] + 3 * c
        _place_control(local, control, network, nodes, on)
        moves = local["active"] != 0 and high - low > NARROWEST
        disc = IS_DISC[model]
        reach = max(high, -low)
        free[u] = moves
        free[u + 1] = (moves and disc) or (local["active"] != 0 and model == QUADRATURE_VOLTAGE)
        free[u + 2] = moves and control["price"] > 0.0
        x[u] = control["u"][0]
        x[u + 1] = control["u"][1]
        x[u + 2] = reach
        if not disc:
            x[u] = min(max(x[u], low), high)
            if moves:
                _add_range(sizes, w.bounds, w.rows, u, low, high, HARD, none)
        if IS_SHUNT[model] and not local["active"]:
            x[u] = 0.0
        if free[u + 2]:
            used = math.hypot(x[u], x[u + 1]) if disc else abs(x[u])
            x[u + 2] = 0.5 * (reach + min(used, _FIRST_SIZE * reach))
            smallest, largest = (SMALLEST_SIZE * reach, reach) if disc else (-math.inf, math.inf)
            _add_range(sizes, w.bounds, w.rows, u + 2, smallest, largest, HARD, none)


@inner
def _list_branch_rows(w: Workspace, branches: Array, on: Array, first_key: int, known: Array) -> None:
    sizes = w.sizes[0]
    links = w.links
    rows = w.rows
    no_u = np.int64(0)
    for k in range(len(branches)):
        branch = branches[k]
        at = w.branch_rows[k]
        key = first_key + 4 * k
        f = np.int64(branch["f"])
        t = np.int64(branch["t"])
        at["flow"][0] = at["flow"][1] = at["lower"] = at["upper"] = NO_ROW
        if not on[k]:
            continue
        screen = len(known) > 0
        limits = branch["limit"]
        far = screen
        for end in range(2):
            if far and limits[end] < math.inf:
                far = known[key + end] < -_FAR_FLOW * limits[end]
        for end in range(2):
            if limits[end] < math.inf and at["control"] < 0:
                at["flow"][end] = SCREENED if far else _add_link(sizes, links, rows, f, t, no_u, SOFT, key + end)
        if branch["angle_min"] > -math.inf:
            at["lower"] = SCREENED
            if not (screen and known[key + 2] < -_FAR_ANGLE):
                at["lower"] = _add_link(sizes, links, rows, f, t, no_u, SOFT, key + 2)
                links[at["lower"] - sizes["bounds"]]["d_delta"] = -1.0
        if branch["angle_max"] < math.inf:
            at["upper"] = SCREENED
            if not (screen and known[key + 3] < -_FAR_ANGLE):
                at["upper"] = _add_link(sizes, links, rows, f, t, no_u, SOFT, key + 3)
                links[at["upper"] - sizes["bounds"]]["d_delta"] = 1.0


@inner
def _list_control_rows(w: Workspace, branches: Array, controls: Array, first_key: int) -> None:
    """In the order in which `assemble_controls` fills them: flows, equalities as pairs, size."""
    sizes = w.sizes[0]
    free = w.iterate.free
    for c in range(len(controls)):
        control = controls[c]
        local = w.locals[c]
        a = np.int64(local["a"])
        b = np.int64(local["b"])
        u = np.int64(local["u"])
        local["first_row"] = sizes["rows"]
        equalities = size_rows = 0
        if local["active"]:
            if ON_BRANCH[control["model"]]:
                for side in range(2):
                    end = side ^ control["at_to"]  # the device's own end comes first
                    if branches[control["site"]]["limit"][end] < math.inf:
                        _add_link(sizes, w.links, w.rows, a, b, u, SOFT, first_key + 4 * control["site"] + end)
                for holds in (
                    FOLLOWS_CURRENT[control["model"]],
                    math.isfinite(control["hold_p"]),
                    math.isfinite(control["hold_q"]),
                ):
                    if holds:
                        equalities += 2
            elif control["hold_v"] > 0.0 and b == control["regulated"]:
                equalities = 2
            size_rows = int(free[u] if IS_DISC[control["model"]] else 2 * free[u + 2])
        for k in range(equalities + size_rows):
            softness = BALANCE if k < equalities else HARD
            _add_link(sizes, w.links, w.rows, a, b, u, softness, np.int64(NO_KEY))
        local["last_row"] = sizes["rows"]
        for r in range(local["first_row"], local["last_row"]):
            w.links[r - sizes["bounds"]]["tap"] = local["tap"]


@inlined
def lay_out(
    w: Workspace,
    network: Network,
    nodes: Array,
    on: Array,
    units: Array,
    shares: Array,
    controls: Array,
    elastic: int,
    known: Array,
) -> None:
    """Rows come as bounds, then shares, branches, controls and the border. Fixed variables are set to their value.

    `known` is the `Points.z` of a neighbouring solution, to screen rows by, or empty.
    """
    sizes = w.sizes[0]
    branches = network.branches
    branch_key, unit_key, share_key, _ = _offsets(len(nodes), len(branches), len(units), len(shares))
    sizes["bounds"] = 0
    for k in range(len(branches)):
        w.branch_rows[k]["control"] = -1
    _list_nodes(w, nodes)
    _list_units(w, nodes, units, elastic, unit_key)
    list_followers(w, len(nodes))
    _list_control_variables(w, network, nodes, on, controls)
    _assign_branches(w, controls)
    sizes["rows"] = sizes["bounds"]
    sizes["controls"] = len(controls)
    sizes["first_control"] = 4 * len(nodes) + len(units)
    sizes["added_units"] = sizes["units"] - len(units)
    sizes["variables"] = 4 * len(nodes) + sizes["units"] + 3 * len(controls)
    for k in range(len(shares)):
        if shares[k]["stress1"] > 0.0:
            node = np.int64(shares[k]["node"])
            source = np.int64(shares[k]["source"])
            _add_link(sizes, w.links, w.rows, node, source, np.int64(0), SOFT, share_key + k)
    _list_branch_rows(w, branches, on, branch_key, known)
    _list_control_rows(w, branches, controls, branch_key)
    sizes["first_border"] = sizes["rows"]
    nothing = np.int64(0)
    for _ in range(w.border.additions.n_limits):
        _add_link(sizes, w.links, w.rows, nothing, nothing, nothing, SOFT, np.int64(NO_KEY))

    # Rows that never bind fill the last vector.
    sizes["padded"] = (sizes["rows"] // LANES + 1) * LANES
    for r in range(sizes["rows"], sizes["padded"]):
        w.rows.h[r] = -1.0
        w.rows.slope[r] = 0.0
        w.rows.soft[r] = HARD
        w.rows.key[r] = NO_KEY
    price_rows(w, nodes)
    # A vector may reach past the last variable, into what a larger problem has left there.
    for i in range(sizes["variables"], sizes["variables"] + LANES):
        w.iterate.free[i] = w.iterate.x[i] = w.iterate.step[i] = 0.0
