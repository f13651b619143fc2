"""What is left of the grid after an outage."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.slacks import WIDEST, reference_nodes, slacks_left
from pp_facts.grid.topology import BranchChange, admittance_matrix, islands
from pp_facts.kernels.records import DEAD, LIVE, REFERENCE, Array
from pp_facts.operation.contingencies import Outage, taken_out
from pp_facts.operation.states import StateTable

# Powers that differ by less than this, per unit, are equal.
_TRACE = 1e-9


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
    _, firsts, alike = np.unique(table.outage, return_index=True, return_inverse=True)
    by_outage = [topology_after(grid, injections, table.outage_in(k)) for k in firsts]
    return Topology(*(np.array(field)[alike, table.row] for field in zip(*by_outage, strict=True)))


def topology_after(grid: Grid, injections: Injections, outage: Outage | None, one_reference: bool = True) -> Topology:
    """What runs in each of the injections' states.

    An OPF has `one_reference` angle an island. A power flow holds the angle of every slack.
    """
    on = np.ones(len(grid.branches), bool)
    alive = np.ones(len(injections), bool)
    if outage is not None:
        branches, lost = taken_out(grid, injections, outage)
        on[branches] = False
        alive &= ~lost
    island = islands(len(grid.nodes), grid.branches[on])

    slack = slacks_left(injections, island, alive)
    if one_reference:
        slack &= np.isin(injections.node, reference_nodes(injections, island, slack))
    kind = np.full(len(grid.nodes), LIVE)
    kind[injections.node[slack]] = REFERENCE

    energised = np.ones((len(injections.value), len(grid.nodes)), bool)
    if outage is not None:
        energised = _running_islands(grid, injections, island, alive)[:, island]
    alive = alive & energised[:, injections.node]
    sending = injections.sending_ends
    both_ends = alive[:, sending] & alive[:, injections.partner[sending]]
    alive[:, sending] = alive[:, injections.partner[sending]] = both_ends
    stranded = alive & ~np.isin(island[injections.node], island[injections.node[injections.is_load]])
    on = on & energised[:, grid.branches["f"]]
    return Topology(np.where(energised, kind, DEAD), on, alive, slack & alive, stranded)


def _running_islands(grid: Grid, injections: Injections, island: Array, alive: Array) -> Array:
    """As (state, island). An island runs on if it can balance, whatever its size and whatever holds its load.

    That takes a gen or ext_grid that can follow, more demand than the least generation, and enough generation
    for the consumption that cannot be shed.
    """
    generates = injections.sign > 0
    least = np.where(generates, injections.low[..., P], -injections.high[..., P] - injections.impedance_load.real)
    most = np.where(generates, injections.high[..., P], -injections.low[..., P])
    most = np.where(injections.is_load, np.maximum(most, 0.0), most)
    sending = injections.sending_ends
    most[:, injections.partner[sending]] = injections.high[:, sending, P]
    follows = injections.is_machine & (injections.high[..., P] > injections.low[..., P])
    demand = np.where(injections.is_load, np.maximum(-least, 0.0), 0.0)

    def totals(labels: Array, members: Array, values: Array) -> Array:
        sums = np.zeros((labels.max() + 1, len(values)))
        np.add.at(sums, labels[injections.node[members]], np.clip(values[:, members], -WIDEST, WIDEST).T)
        return sums.T

    # The intact grid may have had a surplus that its losses took. An island keeps its share of that.
    intact = islands(len(grid.nodes), grid.branches)
    everything = np.ones(len(injections), bool)
    loss_share = np.maximum(totals(intact, everything, least), 0.0) / (totals(intact, everything, demand) + _TRACE)
    parent = intact[np.unique(island, return_index=True)[1]]
    island_demand = totals(island, alive, demand)
    losses = loss_share[:, parent] * island_demand

    surplus = totals(island, alive, least) - losses
    can_take_it = surplus < np.where(island_demand > 0, _TRACE, -_TRACE)
    return (totals(island, alive, follows) > 0) & can_take_it & (totals(island, alive, most) > -_TRACE)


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
        for chunk in np.array_split(loaded, len(loaded) // 256 + 1):
            unit = np.zeros((len(inner), len(chunk)), complex)
            unit[chunk, np.arange(len(chunk))] = 1
            impedance[inner[chunk]] = np.abs(factors.solve(unit)[chunk, np.arange(len(chunk))])
    return impedance
