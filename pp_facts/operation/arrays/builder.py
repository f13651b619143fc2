"""Builds the kernels' arrays for the states of a table. `build` shows the whole problem on one screen."""

from collections.abc import Iterator

import numpy as np

from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections
from pp_facts.grid.start import start_voltages
from pp_facts.grid.topology import sum_by_node
from pp_facts.kernels.pattern import analyse, locate
from pp_facts.kernels.records import DEPENDENCE, SHARE, UNIT, Array, Network, Pattern, States
from pp_facts.operation.arrays.data import Draft, ProblemData, planned_outages_in, shunts_of
from pp_facts.operation.arrays.dependence import add_dependence
from pp_facts.operation.arrays.growth import add_growth, add_transfer_balance, limit_vcpi
from pp_facts.operation.arrays.margin import add_stressed_copy
from pp_facts.operation.arrays.segments import OUTPUT, REACTIVE, SHEDDING, Segments, cut_into_segments
from pp_facts.operation.arrays.topology import Topology, topology_of_states
from pp_facts.operation.formulation import Formulation, OperatingRules
from pp_facts.operation.outages import Outage, lost_shunts, released_nodes
from pp_facts.operation.states import StateTable


def build(grid: Grid, formulation: Formulation, table: StateTable, rules: OperatingRules) -> ProblemData:
    reschedules = formulation.reschedules and len(table.outages) > 0
    sheds = reschedules or rules.shedding_price is not None

    # What runs in each state, and what of it can move.
    topology = topology_of_states(grid, formulation.injections, table)
    segments, fixed_power, fixed_cost = cut_into_segments(formulation.injections, sheds)
    injected = np.where(topology.alive, fixed_power[table.row] * formulation.injections.sign, 0.0)

    # The AC OPF: balances and voltage limits, branch limits, and the dispatch with its cost.
    draft = Draft(
        nodes=_nodes(grid, formulation, table, rules, topology, injected),
        branches=_branches(grid, formulation),
        branch_on=topology.on,
        units=_units(grid, formulation.injections, table, topology, segments, rules.shedding_price),
        shares=np.zeros((len(table), 0), SHARE),
        dependence=np.zeros(0, DEPENDENCE),
    )
    cost_offset = _cost_offset(formulation.injections, table, topology, fixed_cost)
    if formulation.injections.planned is not None and rules.shedding_price is not None:
        cut_off = (formulation.injections.least_demand * ~formulation.injections.is_connected).sum(axis=1)
        cost_offset += rules.shedding_price * grid.sn_mva * cut_off[table.row]

    # What the study and its objective add.
    movable = np.flatnonzero(segments.role != REACTIVE) if reschedules else np.zeros(0, int)
    lowered = _add_downward_units(draft, movable)
    if rules.loading_margin is not None:
        add_stressed_copy(draft, rules.loading_margin)
    if formulation.growth is not None:
        add_growth(draft, grid, formulation, table, topology, segments)
    if formulation.vcpi_limit is not None:
        limit_vcpi(draft, grid, formulation, table, topology)
    if formulation.covers_losses is not None:
        add_transfer_balance(draft, formulation, table, topology, segments, fixed_power)
    if len(grid.dependence):
        cost_offset += add_dependence(draft, grid, formulation, rules, injected)

    pattern = _pattern(draft, grid, rules.copies)
    network = Network(pattern, draft.branches, grid.flow_limit == "current", grid.stepped.pieces, draft.dependence)
    states = States(*map(np.ascontiguousarray, (draft.nodes, draft.branch_on, draft.units, draft.shares)))
    return ProblemData(
        grid, formulation, rules, table, network, states, topology, segments, movable, lowered, fixed_power, cost_offset
    )


def _nodes(
    grid: Grid, formulation: Formulation, table: StateTable, rules: OperatingRules, topology: Topology, injected: Array
) -> Array:
    injections = formulation.injections
    n_nodes = len(grid.nodes)
    nodes = np.tile(grid.nodes, (len(table), 1))
    nodes["kind"] = topology.kind
    nodes["demand"] -= sum_by_node(n_nodes, injections.node, injected)
    nodes["deviation_price"] = formulation.deviation_price * grid.buses_a_node
    nodes["shunt"] = shunts_of(grid, injections, table.row)
    if grid.ward_shunt.any():
        of_wards = sum_by_node(n_nodes, injections.node, injections.impedance_load[table.row].real)
        nodes["cost2"] = -formulation.loss_price * of_wards

    for states, outage in _outages(table, injections):
        for node, admittance in lost_shunts(grid, outage):
            nodes["shunt"][states, node] -= admittance
    if len(table.outages):
        limits = rules.emergency.voltages_of_an_opf if rules.emergency else grid.emergency_voltages()
        nodes["v_min"][~table.is_normal], nodes["v_max"][~table.is_normal] = limits
    _limit_voltages(nodes, grid, injections, table, topology)
    first = nodes[0].copy()
    if injections.planned is not None:  # the whole grid's angles suit whatever is left of it
        first["kind"] = grid.nodes["kind"]
    vm, va = start_voltages(first, grid.branches, first["v_min"], first["v_max"], grid.stored_voltages)
    nodes["angle_start"] = va
    nodes["v_start"] = np.clip(vm, nodes["v_min"], nodes["v_max"])
    return nodes


def _outages(table: StateTable, injections: Injections) -> Iterator[tuple[Array, Outage]]:
    """Each with its states. One of several elements takes only those that a planned outage has left."""
    for number, outage in enumerate(table.outages):
        states = np.flatnonzero(table.outage == number)
        if injections.planned is None or not outage.members:
            yield states, outage
            continue
        for own, planned in planned_outages_in(table.take(states), injections):
            yield states[own], outage.without(planned.gone) or outage


def _limit_voltages(nodes: Array, grid: Grid, injections: Injections, table: StateTable, topology: Topology) -> None:
    """Narrow the buses' limits to those of the machines that run there."""
    v_min = nodes["v_min"]
    v_max = nodes["v_max"]
    held = np.full(nodes.shape, np.nan)
    for node, vm_pu in grid.held.items():
        held[:, node] = vm_pu
    for states, planned in planned_outages_in(table, injections):
        held[states] = np.nan
        for node, vm_pu in planned.held.items():
            held[states, node] = vm_pu
    for states, outage in _outages(table, injections) if grid.held else ():
        held[states[:, None], released_nodes(grid, outage)] = np.nan

    clash = np.zeros(len(grid.nodes), bool)
    has_limits = (injections.v_low > 0).any(axis=0) | np.isfinite(injections.v_high).any(axis=0)
    for machine in np.flatnonzero(has_limits):
        low = injections.v_low[table.row, machine]
        high = injections.v_high[table.row, machine]
        node = injections.node[machine]
        running = topology.alive[:, machine]
        holds = running & (low == high)
        clash[node] |= (holds & (np.abs(held[:, node] - low) > 1e-9)).any()
        held[holds, node] = low[holds]
        v_min[running, node] = np.maximum(v_min[:, node], low)[running]
        v_max[running, node] = np.minimum(v_max[:, node], high)[running]

    # As in pandapower, a voltage that is held overrides the limits of its bus.
    is_held = ~np.isnan(held)
    v_min[is_held] = v_max[is_held] = held[is_held]
    clash |= (v_min > v_max).any(axis=0)
    if clash.any():
        raise InputError(
            f"The voltage limits and set-points at bus {listed(grid.node_bus[clash])} contradict each other, "
            "counting its generators and the buses switched to it. Widen or align them."
        )


def _branches(grid: Grid, formulation: Formulation) -> Array:
    branches = grid.branches.copy()
    if formulation.angle_limit is not None:
        lines = grid.branch_names[:, 0] == "line"
        branches["angle_min"][lines] = np.maximum(branches["angle_min"][lines], -formulation.angle_limit)
        branches["angle_max"][lines] = np.minimum(branches["angle_max"][lines], formulation.angle_limit)
    return branches


def _units(
    grid: Grid,
    injections: Injections,
    table: StateTable,
    topology: Topology,
    segments: Segments,
    shedding_price: float | None,
) -> Array:
    owner = segments.owner
    units = np.zeros((len(table), len(owner)), UNIT)
    units["node"] = units["node2"] = injections.node[owner]
    units["s"] = segments.step[table.row] * injections.sign[owner]
    units["follows"] = grid.follows_voltage(injections)[owner]

    # A dcline's unit delivers at its far end. With both ends at one node, only its losses are left.
    sending = (injections.partner[owner] >= 0) & (segments.role == OUTPUT)
    units["node2"][:, sending] = injections.node[injections.partner[owner[sending]]]
    units["s2"][:, sending] = segments.delivers[sending]
    at_one_node = units["node"] == units["node2"]
    units["s"][at_one_node] += units["s2"][at_one_node]
    units["s2"][at_one_node] = 0.0

    is_shedding = segments.role == SHEDDING
    usable = topology.alive[:, owner]
    if shedding_price is None:  # then only an outage's remedies open these units
        usable &= ~is_shedding
    units["low"] = np.where(usable, segments.low[table.row], 0.0)
    units["high"] = np.where(usable, segments.high[table.row], 0.0)
    units["c1"] = segments.c1[table.row]
    units["c1"][:, is_shedding] -= (shedding_price or 0.0) * grid.sn_mva
    units["c2"] = segments.c2[table.row]
    return units


def _cost_offset(injections: Injections, table: StateTable, topology: Topology, fixed_cost: Array) -> Array:
    """By state: the cost that no unit carries. A load that is cut off may count as uncovered."""
    if topology.alive.all():
        return fixed_cost.sum(axis=1)[table.row]
    cost_when_dark = np.where(injections.is_load, injections.costs(np.zeros_like(injections.value)), 0.0)
    return np.where(topology.alive, fixed_cost[table.row], cost_when_dark[table.row]).sum(axis=1)


def _add_downward_units(draft: Draft, movable: Array) -> Array:
    """Add an idle copy of each of these units, and return the copies' numbers.

    After an outage a unit carries the rise from its normal dispatch, and its copy the fall, each at its own price.
    """
    first = draft.units.shape[1]
    if len(movable):
        downward = draft.units[:, movable]
        downward["low"] = downward["high"] = 0.0
        draft.append("units", downward)
    return first + np.arange(len(movable))


def _pattern(draft: Draft, grid: Grid, copies: int) -> Pattern:
    """The sparsity that all states share. Each branch, unit and share learns its block in it."""
    couplings = [
        (draft.branches, draft.branches["f"], draft.branches["t"]),
        (draft.units, draft.units["node"][0], draft.units["node2"][0]),
        (draft.shares, draft.shares["node"][0], draft.shares["source"][0]),
    ]
    # A device that holds the voltage of another node is joined to it, in each copy of the grid.
    holders = grid.controls[grid.controls["hold_v"] > 0]
    first_nodes = len(grid.nodes) * np.arange(copies)[:, None]
    sites, regulated = ((holders[name] + first_nodes).ravel() for name in ("site", "regulated"))
    firsts = np.concatenate([sites, *(first for _, first, _ in couplings)]).astype(np.int64)
    seconds = np.concatenate([regulated, *(second for _, _, second in couplings)]).astype(np.int64)
    pattern = analyse(draft.nodes.shape[1], firsts, seconds)
    for records, first, second in couplings:
        records["block"], records["flipped"] = locate(pattern, first, second)
    return pattern
