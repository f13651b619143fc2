"""What loadability, transfers and hosting add to a problem: variables that move many injections, and their limits."""

import numpy as np

from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.topology import sum_by_node
from pp_facts.kernels.records import NODE, SHARE, VIRTUAL, Array
from pp_facts.operation.arrays.data import Draft
from pp_facts.operation.arrays.segments import OUTPUT, Segments
from pp_facts.operation.arrays.topology import Topology, thevenin_impedances
from pp_facts.operation.formulation import Formulation
from pp_facts.operation.states import StateTable


def add_growth(
    draft: Draft, grid: Grid, formulation: Formulation, table: StateTable, topology: Topology, segments: Segments
) -> None:
    """A virtual node for each growth variable, and a share for each injection that it moves."""
    injections = formulation.injections
    growth = formulation.growth
    assert growth is not None
    moved = np.flatnonzero(growth.variable >= 0)
    variable = growth.variable[moved]
    step = np.where(topology.alive[:, moved], growth.step[table.row][:, moved], 0.0)

    shares = np.zeros((len(table), len(moved)), SHARE)
    shares["node"] = injections.node[moved]
    shares["source"] = draft.nodes.shape[1] + variable
    shares["s"] = step * injections.sign[moved]
    shares["follows"] = grid.follows_voltage(injections)[moved]

    nodes = np.zeros((len(table), len(growth)), NODE)
    nodes["kind"] = VIRTUAL
    price = (injections.poly[..., P, 1] * injections.cost_scale)[table.row][:, moved]
    nodes["cost"] = sum_by_node(len(growth), variable, step.real * price)
    moves_anything = sum_by_node(len(growth), variable, np.abs(step.real)) > 0
    nodes["v_min"] = np.where(moves_anything, growth.low[table.row], 0.0)
    nodes["v_max"] = np.where(moves_anything, growth.high[table.row], 0.0)
    for generator in moved[injections.sign[moved] > 0]:  # the first to be full ends the growth, if it runs
        headroom = injections.high[table.row, generator, P] - injections.value[table.row, generator, P]
        room = np.maximum(headroom, 0.0) / growth.step[table.row, generator].real
        most = nodes["v_max"][:, growth.variable[generator]]
        np.minimum(most, room, out=most, where=topology.alive[:, generator])
    nodes["v_start"] = np.clip(0.0, nodes["v_min"], nodes["v_max"])

    # A generator that is moved keeps its limits as an injection, but its unit stands still.
    pinned = (segments.role == OUTPUT) & (growth.variable[segments.owner] >= 0)
    output = np.where(topology.alive, injections.value[table.row, :, P], 0.0)
    draft.units["low"][:, pinned] = draft.units["high"][:, pinned] = output[:, segments.owner[pinned]]

    draft.append("nodes", nodes)
    draft.append("shares", shares)


def limit_vcpi(draft: Draft, grid: Grid, formulation: Formulation, table: StateTable, topology: Topology) -> None:
    """|Z|·|S| ≤ limit·v² at each load bus: a bound on v where the load is fixed, a share's row where it grows."""
    injections = formulation.injections
    shares = draft.shares
    n_nodes = len(grid.nodes)
    impedance = _thevenin_by_state(grid, injections, table, topology) / formulation.vcpi_limit
    load = np.where(injections.is_load & topology.alive, injections.complex_value[table.row], 0.0)
    stress = impedance * np.abs(sum_by_node(n_nodes, injections.node, load))

    # Of the shares that draw at one node, the first carries the row for all.
    draws = shares["s"].real < 0
    drawing = np.flatnonzero(draws.any(axis=0))
    growing_nodes, first = np.unique(shares["node"][0, drawing], return_index=True)
    carriers = drawing[first]
    load_step = sum_by_node(n_nodes, shares["node"][0], np.where(draws, shares["s"], 0.0))
    shares["stress0"][:, carriers] = stress[:, growing_nodes]
    shares["stress1"][:, carriers] = (impedance * np.abs(load_step))[:, growing_nodes]
    stress[:, growing_nodes] = np.where(shares["stress1"][:, carriers] == 0, stress[:, growing_nodes], 0.0)

    least_vm = np.sqrt(stress)
    nodes = draft.nodes[:, :n_nodes]
    hopeless = (least_vm > nodes["v_max"])[:, injections.node].any(axis=0) & injections.is_load
    if hopeless.any():
        table_name = injections.table[hopeless][0]
        rows = listed(injections.index[hopeless & (injections.table == table_name)])
        raise InputError(
            f"net.{table_name} rows {rows} are above max_vcpi at any voltage that their bus "
            "allows, as they stand or after an outage. Raise max_vcpi, or lift it with None."
        )
    nodes["v_min"] = np.maximum(nodes["v_min"], least_vm)


def _thevenin_by_state(grid: Grid, injections: Injections, table: StateTable, topology: Topology) -> Array:
    """As (state, node), found once for the states that have the same outages and the same islands running."""
    keys = np.column_stack([table.outage, table.planned, topology.kind])
    _, firsts, alike = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    distinct = [thevenin_impedances(grid, injections, topology.take(k), table.outage_in(k)) for k in firsts]
    return np.array(distinct)[alike.ravel()]


def add_transfer_balance(
    draft: Draft,
    formulation: Formulation,
    table: StateTable,
    topology: Topology,
    segments: Segments,
    fixed_power: Array,
) -> None:
    """A virtual node whose balance keeps the net injection of all but the slacks, which then cover only losses."""
    injections = formulation.injections
    growth = formulation.growth
    assert growth is not None and formulation.slack_share is not None
    node = draft.nodes.shape[1]
    units = draft.units
    # What a dcline takes it gives again but for losses, so its two ends are left out.
    is_member = ~injections.slack & ~injections.is_dcline
    # Once the slack is lost, nothing but the members can cover the losses.
    applies = np.asarray((topology.alive & formulation.covers_losses).any(axis=1))[:, None]

    nominal_row = np.searchsorted(formulation.scenario, table.scenario)
    fixed = np.where(topology.alive, fixed_power[table.row].real, 0.0)
    left_to_units = (injections.value[nominal_row, :, P] - fixed) * injections.sign
    balance = np.zeros((len(table), 1), NODE)
    balance["kind"] = VIRTUAL
    balance["demand"] = np.where(applies, np.where(is_member, left_to_units, 0.0).sum(axis=1, keepdims=True), 0.0)

    counted = (segments.role == OUTPUT) & is_member[segments.owner]
    units["node2"][:, counted] = node
    units["s2"][:, counted] = np.where(applies, units["s"][:, counted].real, 0.0)

    first_variable = node - len(growth)
    of_members = draft.shares[:, is_member[growth.variable >= 0]]
    net_step = sum_by_node(len(growth), of_members["source"][0] - first_variable, of_members["s"].real)
    totals = np.zeros((len(table), len(growth)), SHARE)
    totals["node"] = node
    totals["source"] = first_variable + np.arange(len(growth))
    totals["s"] = np.where(applies, net_step + formulation.slack_share, 0.0)

    draft.append("nodes", balance)
    draft.append("shares", totals)
