"""What is doubtful in a net's tables, and what a study assumes about it."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.finding import ERROR, NOTE, WARNING, Finding
from pp_facts.elements.import_notes import read_import_notes
from pp_facts.elements.kinds import SIDES
from pp_facts.grid.arrays import USUAL_VM_PU, Grid
from pp_facts.grid.dependence import DEPENDENCE_COLUMNS
from pp_facts.grid.equipment.names import DCLINES
from pp_facts.grid.injections import Injections, P, Q
from pp_facts.grid.ratings import flags, limit_mva, most_loading, numbers, placeholder_ratings, switch_limit_ka
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.grid.topology import islands
from pp_facts.kernels.records import Array

NO_RATINGS = "No branch has a rating: max_loading_percent is missing or empty in net.line and net.trafo"
_SEVERAL_SLACKS = "several slacks in one island"

# On a base of 100 MVA, a few metres of line. Below this a power flow loses its digits.
_TINY_IMPEDANCE_PU = 5e-6
_UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
_RANGES = [("bus", "vm_pu"), ("gen", "vm_pu"), *((table, name) for table in _UNITS for name in ("p_mw", "q_mvar"))]


def _found(severity: str, table: str, rows: Iterable[int], finding: str, assumed: str, remedy: str) -> list[Finding]:
    """The finding, if it has any rows."""
    indices = [int(row) for row in rows]
    return [Finding(severity, table, indices, finding, assumed, remedy)] if indices else []


def crossed_ranges(net: pandapowerNet) -> Iterator[Finding]:
    """The lower limits that lie above their upper ones. This needs no usable net."""
    for table, name in _RANGES:
        frame = net[table].reindex(columns=[f"min_{name}", f"max_{name}"]).apply(pd.to_numeric, errors="coerce")
        crossed = (frame.iloc[:, 0] > frame.iloc[:, 1]).to_numpy() & flags(net[table], "in_service", True)
        always_counts = table in ("bus", "ext_grid") or (table, name) == ("gen", "q_mvar")
        if not always_counts:
            crossed &= flags(net[table], "controllable", table == "gen")
        yield from _found(
            ERROR, table, frame.index[crossed], f"min_{name} is above max_{name}", "", "Swap or correct them"
        )


def table_findings(grid: StudyGrid) -> Iterator[Finding]:
    """All that the tables show without an OPF."""
    injections = grid.injections()
    yield from read_import_notes(grid.net)
    yield from _missing_voltage_limits(grid)
    yield from _missing_ratings(grid)
    yield from _placeholders(grid)
    yield from _fused_switches(grid)
    yield from _missing_unit_limits(injections)
    yield from _dclines(grid, injections)
    yield from _zero_ranges(grid, injections)
    yield from _several_slacks(grid, injections)
    yield from _free_power(injections)
    yield from _tiny_impedances(grid)
    yield from _dependent_loads(grid, injections)


def findings_about(elements: Collection[tuple[str, int]], grid: StudyGrid) -> Iterator[Finding]:
    """What the tables show of these alone. They need not ever be in service together with the others."""
    for found in table_findings(grid) if elements else ():
        rows = [row for row in found.rows if (found.table, row) in elements]
        if rows and found.finding not in (NO_RATINGS, _SEVERAL_SLACKS):
            yield found._replace(rows=rows)


def _missing_voltage_limits(grid: StudyGrid) -> list[Finding]:
    assumed = np.logical_or(*grid.assumed_limits.T)
    buses = grid.net.bus.index[(grid.bus_node >= 0) & assumed[grid.bus_node]]
    lowest = grid.nodes["v_min"][grid.assumed_limits[:, 0]].min(initial=USUAL_VM_PU[0])
    highest = grid.nodes["v_max"][grid.assumed_limits[:, 1]].max(initial=USUAL_VM_PU[1])
    limits = f"{USUAL_VM_PU[0]} to {USUAL_VM_PU[1]} pu"
    if (lowest, highest) != USUAL_VM_PU:
        limits += f", widened to set-points and power-flow voltages, as far as {lowest:.3f} to {highest:.3f} pu"
    return _found(WARNING, "bus", buses, "no voltage limits", limits, "Enter min_vm_pu and max_vm_pu")


def _energised(grid: StudyGrid, table: str) -> Array:
    return grid.case.branches(table)[: len(grid.net[table])] >= 0


def _missing_ratings(grid: StudyGrid) -> Iterator[Finding]:
    remedy = "For a limit, set max_loading_percent to 100, and enter the true rating where it is missing"
    for table in ("line", "trafo", "trafo3w"):
        frame = grid.net[table]
        unlimited = np.isinf(limit_mva(grid.net, table)).reshape(3 if table == "trafo3w" else 1, -1).any(axis=0)
        if table in SIDES:  # a placeholder that is too large to be a limit has its own finding
            unlimited &= ~placeholder_ratings(grid.net, table) | ~(numbers(frame, "max_loading_percent") > 0)
        rows = frame.index[unlimited & _energised(grid, table)]
        if np.isfinite(grid.branches["limit"]).any():
            yield from _found(NOTE, table, rows, "no limit on the flow", "they cannot congest", remedy)
        elif len(rows):
            assumed = "nothing can congest, so a device can gain only through losses and voltages"
            yield from _found(WARNING, table, rows, NO_RATINGS, assumed, remedy)
            return


def _placeholders(grid: StudyGrid) -> Iterator[Finding]:
    for table in SIDES:
        frame = grid.net[table]
        is_limit = (most_loading(frame, table) > 0) | (most_loading(frame, table, after_outage=True) > 0)
        rows = frame.index[placeholder_ratings(grid.net, table) & is_limit & _energised(grid, table)]
        column = "max_i_ka" if table == "line" else "sn_mva"
        finding = f"{column} is a placeholder for an unknown rating, such as 99.999 or 9,900 MVA"
        assumed = "any limit as it stands, and series devices there are rated for their operating current"
        remedy = "Enter the true rating, or set max_loading_percent to NaN for no limit"
        if table == "trafo":
            remedy = "Set max_loading_percent to the true rating's share of sn_mva, or to NaN for no limit"
        yield from _found(WARNING, table, rows, finding, assumed, remedy)


def _fused_switches(grid: StudyGrid) -> list[Finding]:
    switches = grid.net.switch
    fused = (switches.et == "b").to_numpy() & ~(numbers(switches, "z_ohm") > 0) & np.isfinite(switch_limit_ka(grid.net))
    finding = "in_ka on a switch without impedance, whose current no power flow gives"
    return _found(NOTE, "switch", switches.index[fused], finding, "no limit", "Give it a small z_ohm")


def _missing_unit_limits(injections: Injections) -> Iterator[Finding]:
    unlimited = (np.isinf(injections.low[0]) | np.isinf(injections.high[0])).any(axis=1)
    for table in _UNITS[1:]:  # an external grid has none by its nature
        rows = injections.index[(injections.table == table) & unlimited]
        finding = "dispatched, but a limit on P or Q is missing"
        assumed = "that power is unlimited"
        remedy = "Enter min_p_mw, max_p_mw, min_q_mvar and max_q_mvar"
        yield from _found(WARNING, table, rows, finding, assumed, remedy)


def _dclines(grid: StudyGrid, injections: Injections) -> Iterator[Finding]:
    near = np.flatnonzero(injections.table == "dcline")
    rows = injections.index[near]
    unlimited = np.isinf(injections.low[0]) | np.isinf(injections.high[0])
    finding = "dispatched, but max_p_mw is missing"
    yield from _found(WARNING, "dcline", rows[unlimited[near, P]], finding, "the link carries any power", "Enter it")

    lacks_q_limit = unlimited[near, Q] | unlimited[injections.partner[near], Q]
    finding = "a converter's limit on Q is missing"
    remedy = "Enter min_q_from_mvar, max_q_from_mvar, min_q_to_mvar and max_q_to_mvar"
    yield from _found(WARNING, "dcline", rows[lacks_q_limit], finding, "that power is unlimited", remedy)

    if DCLINES not in grid.moves:
        is_idle = (injections.value[0, near, P] == 0) & (injections.high[0, near, P] > 0)
        assumed = "as in pandapower, it runs only from to_bus to from_bus"
        remedy = 'Give it a small p_mw above zero for the other way, or pass controls="dclines" for both'
        yield from _found(WARNING, "dcline", rows[is_idle], "p_mw is 0, which gives no direction", assumed, remedy)


def without_reactive_range(injections: Injections) -> Array:
    """The machines that are meant to hold a voltage, and may neither give nor take reactive power."""
    return injections.is_machine & (injections.low[0, :, Q] == 0) & (injections.high[0, :, Q] == 0)


def fixed_voltage_nodes(grid: Grid, injections: Injections) -> Array:
    """The nodes whose voltage limits leave no range, though nothing there holds a voltage."""
    fixed = grid.nodes["v_min"] == grid.nodes["v_max"]
    fixed[injections.node[injections.regulates]] = False
    fixed[list(grid.held)] = False
    return fixed


def _zero_ranges(grid: StudyGrid, injections: Injections) -> Iterator[Finding]:
    buses = grid.node_bus[fixed_voltage_nodes(grid, injections)]
    finding = "min_vm_pu equals max_vm_pu, and nothing there holds a voltage"
    yield from _found(WARNING, "bus", buses, finding, "exactly that voltage", "Widen the limits")

    # A condenser has no active power, and is not scheduled for any.
    no_active_power = (injections.low[0, :, P] == 0) & (injections.high[0, :, P] == 0)
    no_active_power &= (injections.value[0, :, P] != 0) | injections.slack
    for table in _UNITS:
        mine = injections.table == table
        finding = "min_q_mvar and max_q_mvar are both 0"
        remedy = "Enter the reactive range, or NaN for no limit"
        rows = injections.index[mine & without_reactive_range(injections)]
        yield from _found(WARNING, table, rows, finding, "no reactive power, so no voltage control", remedy)
        finding = "min_p_mw and max_p_mw are both 0, though the unit is scheduled or is a slack"
        rows = injections.index[mine & no_active_power]
        yield from _found(WARNING, table, rows, finding, "no active power", "Enter the range of active power")


def _several_slacks(grid: StudyGrid, injections: Injections) -> Iterator[Finding]:
    island = islands(len(grid.nodes), grid.branches)
    slack_nodes = np.bincount(island[np.unique(injections.node[injections.slack])], minlength=island.max() + 1)
    shared = injections.slack & (slack_nodes[island[injections.node]] > 1)
    assumed = "one holds the angle and the others are dispatched freely, where a power flow would hold every angle"
    remedy = "Limit their exchange with min_p_mw and max_p_mw, or make all but one a gen"
    for table in ("ext_grid", "gen"):
        yield from _found(
            NOTE,
            table,
            injections.index[shared & (injections.table == table)],
            _SEVERAL_SLACKS,
            assumed,
            remedy,
        )


def _free_power(injections: Injections) -> list[Finding]:
    priced = np.abs(injections.poly[0, :, P, 1:]).sum(axis=1) > 0
    priced[[owner for owner, _ in injections.steps]] = True
    free = (injections.table == "ext_grid") & ~priced & np.isinf(injections.high[0, :, P]) & injections.has_costs
    finding = "no cost and no max_p_mw, in a net that has costs"
    assumed = "any amount of power for free"
    return _found(WARNING, "ext_grid", injections.index[free], finding, assumed, "Price it with create_poly_cost")


def _tiny_impedances(grid: StudyGrid) -> Iterator[Finding]:
    tiny = np.abs(grid.branches["z_from"]) * 100 / grid.sn_mva < _TINY_IMPEDANCE_PU
    finding = f"an impedance near zero, below {_TINY_IMPEDANCE_PU:g} pu on 100 MVA"
    assumed = "as it stands, though it can keep the solvers from converging"
    for table in (*SIDES, "switch"):
        rows = grid.branch_names[tiny & (grid.branch_names[:, 0] == table), 1]
        yield from _found(NOTE, table, rows, finding, assumed, "Join the buses by a switch without impedance")


def _dependent_loads(grid: StudyGrid, injections: Injections) -> Iterator[Finding]:
    follows = grid.follows_voltage(injections)
    if not follows.any():
        return
    is_load = injections.table == "load"
    loads = grid.net.load.loc[injections.index[is_load]]
    own_shares = np.zeros((len(injections), len(DEPENDENCE_COLUMNS)))
    own_shares[is_load] = np.column_stack([numbers(loads, column, 0.0) for column in DEPENDENCE_COLUMNS]) / 100
    finding = "their power depends on the voltage"
    assumed = "a lower voltage serves them with less, and what that saves counts as a gain"
    remedy = "If that is no benefit, narrow min_vm_pu, or set voltage_depend_loads=False in net.user_pf_options"
    yield from _found(NOTE, "load", injections.index[own_shares.any(axis=1)], finding, assumed, remedy)

    applied = grid.dependence[injections.node]
    shares = np.column_stack([part(applied[name]) for name in ("current", "impedance") for part in (np.real, np.imag)])
    differs = follows & ~np.isclose(shares, own_shares).all(axis=1)
    finding = "at a bus whose loads depend on the voltage in another way"
    assumed = "as in pandapower's power flow, all there follows the mean of the loads' const_*_percent"
    remedy = "Give them a bus of their own, behind a small impedance"
    for table in np.unique(injections.table[differs]):
        yield from _found(
            WARNING, table, injections.index[differs & (injections.table == table)], finding, assumed, remedy
        )
