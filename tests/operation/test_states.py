"""The table of states, against sums of hours and plain enumeration."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from pp_facts.operation.outages import Outage
from pp_facts.operation.states import StateTable

# Three scenarios, of which the second has two rows.
ROWS = SimpleNamespace(scenario=np.array([0, 1, 1, 2]), draw=np.array([0, 0, 1, 0]))
HOURS = np.array([1000.0, 3000.0, 4760.0])
YEARS = np.array([2030, 2030, 2035])
OUTAGES = (Outage("line", 3, 2.0, 10.0), Outage("gen", 0, 0.5, 100.0), Outage("line", 5, 4.0, 3.0, circuits=2))


@pytest.fixture
def table():
    return StateTable.of(ROWS, OUTAGES, HOURS, YEARS)


def described(table):
    return [(table.row[k], table.outage_in(k)) for k in range(len(table))]


def grouped(keys):
    """The positions of equal keys, in the order in which each first appears."""
    return [[k for k, other in enumerate(keys) if other == key] for key in dict.fromkeys(keys)]


def branch_sets(table, states=None):
    return [group.tolist() for group in table.by_branch_set(np.arange(len(table)) if states is None else states)]


def test_each_row_comes_intact_and_then_after_each_outage(table):
    assert described(table) == list(itertools.product(range(4), [None, *OUTAGES]))
    assert table.is_normal.tolist() == [True, False, False, False] * 4
    assert table.year.tolist() == [2030] * 12 + [2035] * 4


def test_the_states_of_a_scenario_last_as_long_as_it_does_however_many_rows_it_has(table):
    assert np.bincount(table.scenario, table.hours) == pytest.approx(HOURS)
    assert not table.hours[table.row == 2].any()


def test_an_outage_lasts_its_frequency_times_its_duration(table):
    assert np.bincount(table.outage + 1, table.hours) == pytest.approx([8760 - 82, 20, 50, 12])


def test_a_scenario_without_hours_lasts_a_year():
    assert StateTable.of(ROWS).hours.tolist() == [8760, 8760, 0, 8760]


@pytest.mark.parametrize("kept", [range(16), [4, 6, 12, 13, 15], [8]])
def test_taken_states_keep_their_hours_and_find_their_normal_state(table, kept):
    part = table.take(np.array(kept))
    assert described(part) == [described(table)[k] for k in kept]
    assert part.hours.tolist() == [table.hours[k] for k in kept]
    assert [described(part)[k] for k in part.normal] == [(row, None) for row in part.row]


def test_of_all_outages_only_a_lost_circuit_changes_the_branches(table):
    assert branch_sets(table) == grouped([outage == OUTAGES[2] for _, outage in described(table)])


def test_groups_are_positions_among_the_states_asked_for(table):
    assert branch_sets(table, np.array([7, 0, 3, 5])) == [[0, 2], [1, 3]]
    assert branch_sets(table, np.array([5, 0])) == [[0, 1]]


@pytest.mark.parametrize("has_emergency", [False, True])
@pytest.mark.parametrize("doubled", [[], [("line", 3)], [("line", 3), ("line", 5)]])
def test_states_share_their_branches_just_if_ratings_and_circuits_agree(has_emergency, doubled):
    ratings = SimpleNamespace(label=np.array([0, 1, 0]), has_emergency=has_emergency)
    table = StateTable.of(ROWS, OUTAGES, ratings=ratings).with_more_circuits(doubled)
    keys = []
    for row, outage in described(table):
        in_emergency = has_emergency and outage is not None
        lost_circuit = outage if outage is not None and outage.circuits > 1 else None
        keys.append((ratings.label[ROWS.scenario[row]], in_emergency, lost_circuit))
    assert branch_sets(table) == grouped(keys)


def test_a_further_circuit_changes_its_line_s_outage_but_not_the_hours(table):
    doubled = table.with_more_circuits([("line", 3), ("line", 0)])
    assert [outage.circuits for outage in doubled.outages] == [2, 1, 2]
    assert doubled.hours.tolist() == table.hours.tolist()
    assert table.with_more_circuits([("line", 0)]) is table
