"""The arrays of a study's operating problems, with what is needed to read them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections
from pp_facts.grid.planned_outage import PlannedOutage
from pp_facts.grid.ratings import FlowLimits
from pp_facts.grid.topology import BranchChange, sum_by_node
from pp_facts.kernels.records import Array, Network, States
from pp_facts.operation.arrays.segments import Segments
from pp_facts.operation.arrays.topology import Topology, branch_changes
from pp_facts.operation.formulation import Formulation, OperatingRules
from pp_facts.operation.outage_cases import OutageCases
from pp_facts.operation.outages import tripped_loads
from pp_facts.operation.pairs import INTERFACES
from pp_facts.operation.states import NO_OUTAGE, StateTable


@dataclass(frozen=True)
class ProblemData:
    """`states`, `topology` and `cost_offset` have the state as their first axis, and `fixed_power` the row.

    Nodes come as the grid's, then a stressed copy of them if a loading margin is asked for, then one for each growth
    variable, then one for the balance of a transfer.

    The first units are the `segments`. Where outages are rescheduled, each of the segments `movable` has a copy among
    the units `lowered`, for its downward redispatch. The units of the stressed copy come last.

    `built` are the changes that a plan makes to the grid's branches.
    """

    grid: Grid
    formulation: Formulation
    rules: OperatingRules
    table: StateTable
    network: Network
    states: States
    topology: Topology
    segments: Segments
    movable: Array
    lowered: Array
    fixed_power: Array
    cost_offset: Array
    built: tuple[BranchChange, ...] = ()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def injections(self) -> Injections:
        return self.formulation.injections

    @property
    def n_nodes(self) -> int:
        """Of all kinds."""
        return self.states.nodes.shape[1]

    @property
    def n_grid_nodes(self) -> int:
        return len(self.grid.nodes)

    @property
    def copies(self) -> int:
        return self.rules.copies

    @property
    def growth_nodes(self) -> slice:
        first = self.n_grid_nodes * self.copies
        return slice(first, first + len(self.formulation.growth or ()))

    @property
    def reschedules(self) -> bool:
        return len(self.movable) > 0

    @property
    def unit_segments(self) -> Array:
        """The segment behind each unit, those for downward redispatch included."""
        return np.r_[np.arange(len(self.segments.owner)), self.movable]

    @property
    def unit_owners(self) -> Array:
        """And the injection."""
        return self.segments.owner[self.unit_segments]

    def nodes_of_copy(self, copy: int) -> slice:
        return slice(copy * self.n_grid_nodes, (copy + 1) * self.n_grid_nodes)

    def secured_in(self, k: int) -> tuple[OutageCases, Array]:
        """The `secured` outages on what state k has in service, and by part which islands run on after them."""
        return self._secured_by_row[self.table.row[k]]

    @cached_property
    def _secured_by_row(self) -> dict[int, tuple[OutageCases, Array]]:
        assert self.rules.secured is not None
        by_row: dict[int, tuple[OutageCases, Array]] = {}
        for rows, own in self.injections.by_planned_outage():
            if np.isin(rows, self.table.row).any():
                cases = self.rules.secured.during(own.planned_outage)
                by_row |= {
                    row: (cases, runs) for row, runs in zip(rows.tolist(), cases.parts.running(own), strict=True)
                }
        return by_row

    @cached_property
    def planned_outages(self) -> list[tuple[Array, PlannedOutage]]:
        """Each with its states."""
        return list(planned_outages_in(self.table, self.injections))

    @cached_property
    def tripped_loads(self) -> Array:
        """As (state, injection): the demand that is the outage itself."""
        none = np.zeros(len(self.injections), bool)
        by_outage = [tripped_loads(self.injections, outage) for outage in self.table.outages]
        return np.array([*by_outage, none])[self.table.outage]

    def shunts_in(self, k: int) -> Array:
        """By node of the grid: its shunts in service and the impedances of its wards, as state k scales them."""
        return shunts_of(self.grid, self.injections, self.table.row[k])

    def changes_in(self, k: int) -> list[BranchChange]:
        """How state k's branches differ from the grid's: by what is `built`, and by its outage."""
        return [*self.built, *branch_changes(self.grid, self.table.outage_in(k))]

    def branches_in(self, k: int) -> Array:
        return self.grid.changed_branches(self.network.branches, self.changes_in(k), self.limits_in(k))

    def limits_in(self, k: int, after_outage: bool = False) -> FlowLimits:
        """The ratings of state k. `after_outage` asks a normal state for its emergency ones."""
        if self.rules.ratings is None:
            return self.grid.flow_limits
        return self.rules.ratings.limits(self.table.scenario[k], after_outage or self.table.outage[k] != NO_OUTAGE)

    def interface_limits(self, after_outage: bool) -> Array:
        """As (lower or upper, interface)."""
        limits = self.grid.interfaces.limits[int(after_outage)]
        if after_outage and (emergency := self.rules.emergency) is not None:
            return np.array([emergency.raised(kind, own) for kind, own in zip(INTERFACES, limits, strict=True)])
        return limits

    def take(self, kept: Array) -> "ProblemData":
        """Some states, in rising order. Rescheduled ones need their normal state with them."""
        return replace(
            self,
            table=self.table.take(kept),
            states=States(*(array[kept] for array in self.states)),
            topology=self.topology.take(kept),
            cost_offset=self.cost_offset[kept],
        )


def planned_outages_in(table: StateTable, injections: Injections) -> Iterator[tuple[Array, PlannedOutage]]:
    """The states that have the same one, and that. Nothing in a study without any."""
    if injections.planned is not None:
        for label in np.unique(table.planned):
            states = np.flatnonzero(table.planned == label)
            yield states, injections.planned[table.row[states[0]]]


def shunts_of(grid: Grid, injections: Injections, rows: Array | int) -> Array:
    shunt = grid.nodes["shunt"]
    if injections.planned is not None:
        out_of_service = [planned.shunt for planned in injections.planned[np.ravel(rows)]]
        shunt = shunt - np.reshape(out_of_service, (*np.shape(rows), -1))
    if not grid.ward_shunt.any():
        return shunt
    of_wards = sum_by_node(len(grid.nodes), injections.node, injections.impedance_load[rows].conj())
    return shunt + (of_wards - grid.ward_shunt)


@dataclass
class Draft:
    """The kernels' arrays while they are put together. All but `branches` and `dependence` have a row a state."""

    nodes: Array
    branches: Array
    branch_on: Array
    units: Array
    shares: Array
    dependence: Array

    def append(self, name: str, *additions: Array) -> None:
        """Put further nodes, branches, units or shares after those that there are."""
        present = getattr(self, name)
        setattr(self, name, np.concatenate([present, *additions], axis=-1, dtype=present.dtype))
