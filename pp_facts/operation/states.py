"""The states of a study, as a small table. It knows nothing of the grid, or of how states are coupled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Protocol

import numpy as np

from pp_facts.grid.rating_sets import RatingSets
from pp_facts.kernels.records import Array
from pp_facts.operation.outages import Outage
from pp_facts.units import HOURS_A_YEAR

NO_OUTAGE = -1


class FormulatedRows(Protocol):
    """As in a `Formulation`."""

    @property
    def scenario(self) -> Array: ...

    @property
    def draw(self) -> Array: ...


@dataclass(frozen=True)
class StateTable:
    """An entry of each array a state. A state is a `row` of the formulation after an `outage`.

    Attributes
    ----------
    outage : the position in `outages`, or `NO_OUTAGE`.
    normal : the position of the same row's state without an outage.
    scenario, draw : the scenario that the row stands for, and its number among that scenario's rows.
    year, hours : the year, and the hours of it that the state lasts. Only a scenario's first row has any.
    planned : the number of the scenario's planned outage; 0 in a study without any.
    branch_set : the same for states whose branches have the same admittances and ratings.
    """

    outages: tuple[Outage, ...]
    row: Array
    outage: Array
    normal: Array
    scenario: Array
    draw: Array
    year: Array
    hours: Array
    planned: Array
    branch_set: Array

    @classmethod
    def of(
        cls,
        formulation: FormulatedRows,
        outages: Sequence[Outage] = (),
        hours: Array | None = None,
        years: Array | None = None,
        ratings: RatingSets | None = None,
        planned: Array | None = None,
    ) -> "StateTable":
        """Each row's normal state, followed by that row after each outage. `hours` and `years` are by scenario.

        So are the `planned` outages. What they have taken out cannot fail, and its hours go to the normal state.
        """
        states_a_row = 1 + len(outages)
        row, position = np.divmod(np.arange(len(formulation.scenario) * states_a_row), states_a_row)
        scenario = formulation.scenario[row]
        draw = formulation.draw[row]

        outage_shares = np.array([outage.hours for outage in outages]) / HOURS_A_YEAR
        time_share = np.r_[1 - outage_shares.sum(), outage_shares][position]
        label = np.zeros(len(row), int)
        can_happen = np.ones(len(row), bool)
        if planned is not None:
            label = np.array([own.number for own in planned])[scenario]
            can_happen = _possible_outages(outages, planned)[label, position]
            time_share[position == 0] += np.bincount(row, time_share * ~can_happen)
        scenario_hours = HOURS_A_YEAR if hours is None else hours[scenario]
        year = np.zeros(len(row), int) if years is None else years[scenario]

        loses_a_circuit = np.array([False, *(outage.circuits > 1 for outage in outages)])[position]
        branch_set = np.where(loses_a_circuit, 1 + position, 0)
        if ratings is not None:
            branch_set += (position > 0) & ~loses_a_circuit & ratings.has_emergency
            branch_set += (1 + states_a_row) * ratings.label[scenario]
        table = cls(
            outages=tuple(outages),
            row=row,
            outage=position - 1,
            normal=row * states_a_row,
            scenario=scenario,
            draw=draw,
            year=year,
            hours=np.where(draw == 0, scenario_hours * time_share, 0.0),
            planned=label,
            branch_set=branch_set,
        )
        return table if can_happen.all() else table.take(np.flatnonzero(can_happen))

    def __len__(self) -> int:
        return len(self.row)

    @property
    def is_normal(self) -> Array:
        return self.outage == NO_OUTAGE

    def outage_in(self, k: int) -> Outage | None:
        return None if self.outage[k] == NO_OUTAGE else self.outages[self.outage[k]]

    def take(self, kept: Array) -> "StateTable":
        """Some states, in rising order. `normal` is right for those whose normal state is among them."""
        columns = {column.name: getattr(self, column.name)[kept] for column in fields(self) if column.name != "outages"}
        columns["normal"] = np.searchsorted(kept, columns["normal"])
        return StateTable(self.outages, **columns)

    def with_more_circuits(self, lines: Sequence[tuple[str, int]]) -> "StateTable":
        """Each of these has one more. The outages keep their hours."""
        outages = tuple(outage.with_more_circuits(lines) for outage in self.outages)
        changed = [number for number, outage in enumerate(outages) if outage is not self.outages[number]]
        if not changed:
            return self
        own_sets = np.where(np.isin(self.outage, changed), (1 + self.outage) * (1 + self.branch_set.max()), 0)
        return replace(self, outages=outages, branch_set=self.branch_set + own_sets)

    def by_branch_set(self, states: Array) -> Iterator[Array]:
        """Groups of the states that have the same branches, as positions in `states` and in their order."""
        sets = self.branch_set[states]
        if not sets.any():
            yield np.arange(len(states))
            return
        for label in dict.fromkeys(sets.tolist()):
            yield np.flatnonzero(sets == label)


def _possible_outages(outages: Sequence[Outage], planned: Array) -> Array:
    """As (number of a planned outage, none or each of the outages)."""
    distinct = {own.number: own.gone for own in planned}
    return np.array([[True, *(bool(one.without(distinct[k])) for one in outages)] for k in range(len(distinct))])
