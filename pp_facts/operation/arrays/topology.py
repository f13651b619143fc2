"""What is left of the grid during a planned outage, and after one that is not planned."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections
from pp_facts.grid.slacks import reference_nodes
from pp_facts.grid.topology import BranchChange, admittance_matrix, driving_point_impedances, islands
from pp_facts.kernels.records import DEAD, LIVE, REFERENCE, Array
from pp_facts.operation.islands import Parts, separate, with_both_ends
from pp_facts.operation.outages import Outage
from pp_facts.operation.states import StateTable


class Topology(NamedTuple):
    """`kind` by node, `on` by branch, and the rest by injection. Each has the state as its first axis.

    An injection that is `stranded` is alive, but has lost all demand of its island.
    """

    kind: Array
    on: Array
    alive: Array
    slack: Array
    stranded: Array

    def take(self, states: int | Array) -> "Topology":
        return Topology(*(array[states] for array in self))


def topology_of_states(grid: Grid, injections: Injections, table: StateTable) -> Topology:
    if injections.planned is None:
        return _after_each_outage(grid, injections, table)
    positions = []
    parts = []
    for rows, own in injections.by_planned_outage():
        if len(states := np.flatnonzero(np.isin(table.row, rows))):
            own_table = replace(table.take(states), row=np.searchsorted(rows, table.row[states]))
            positions.append(states)
            parts.append(_after_each_outage(grid, own, own_table))
    joined = Topology(*map(np.concatenate, zip(*parts, strict=True)))
    return joined.take(np.argsort(np.concatenate(positions)))


def _after_each_outage(grid: Grid, injections: Injections, table: StateTable) -> Topology:
    _, firsts, alike = np.unique(table.outage, return_index=True, return_inverse=True)
    by_outage = [topology_after(grid, injections, table.outage_in(k)) for k in firsts]
    return Topology(*(np.array(field)[alike, table.row] for field in zip(*by_outage, strict=True)))


def topology_after(grid: Grid, injections: Injections, outage: Outage | None, one_reference: bool = True) -> Topology:
    """What runs in each of the injections' states, which share any planned outage.

    An OPF has `one_reference` angle an island. A power flow holds the angle of every slack.
    """
    on, alive, island, slack = separation = separate(grid, injections, outage)
    if one_reference:
        slack &= np.isin(injections.node, reference_nodes(injections, island, slack))
    kind = np.full(len(grid.nodes), LIVE)
    kind[injections.node[slack]] = REFERENCE

    planned = injections.planned_outage
    energised = np.full((len(injections.value), len(grid.nodes)), True if planned is None else planned.energised)
    if outage is not None:
        before = grid.branches if planned is None else grid.branches[planned.on]
        parts = Parts.of(injections, [separation], islands(len(grid.nodes), before))
        energised = parts.running(injections)[:, island]
    alive = with_both_ends(injections, alive & energised[:, injections.node])

    is_load = injections.is_load if planned is None else injections.is_load & planned.alive
    stranded = alive & ~np.isin(island[injections.node], island[injections.node[is_load]])
    on = on & energised[:, grid.branches["f"]]
    return Topology(np.where(energised, kind, DEAD), on, alive, slack & alive, stranded)


def branch_changes(grid: Grid, outage: Outage | None) -> list[BranchChange]:
    """What the loss of one circuit does to its row. A whole row that is lost is off in the `Topology` instead."""
    if outage is None or outage.circuits == 1:
        return []
    (branch,) = grid.branches_of(outage.table, outage.element)
    return [BranchChange(int(branch), outage.circuit_share, outage.circuit_share)]


def thevenin_impedances(grid: Grid, injections: Injections, topology: Topology, outage: Outage | None = None) -> Array:
    """|Z| seen from each load's node in one state, with every regulated voltage as an ideal source; zero elsewhere."""
    passive = topology.kind != DEAD
    passive[injections.node[injections.regulates & topology.alive]] = False
    inner = np.flatnonzero(passive)
    loaded = np.flatnonzero(np.isin(inner, injections.node[injections.is_load]))
    impedance = np.zeros(len(grid.nodes))
    if len(loaded):
        branches = grid.changed_branches(grid.branches, branch_changes(grid, outage))[topology.on]
        factors = splu(admittance_matrix(branches, grid.nodes["shunt"])[inner][:, inner].tocsc())
        impedance[inner[loaded]] = driving_point_impedances(factors, loaded)
    return impedance
