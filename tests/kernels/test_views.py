"""The names for the parts of the kernels' vectors, against the layout that `Points` documents."""

import numpy as np
import pytest

from pp_facts.kernels.records import TERM, UNIT
from pp_facts.kernels.views import Variables, by_limit, join_records, read_multipliers

# Two nodes and three units.
PLACES = {"va": [0, 4], "vm": [1, 5], "lam_p": [2, 6], "lam_q": [3, 7], "dispatch": [8, 9, 10]}


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(size=(3, 11))


@pytest.mark.parametrize(("name", "places"), PLACES.items())
def test_a_name_reads_and_writes_its_own_places(x, name, places):
    view = getattr(Variables(x, 2), name)
    np.testing.assert_array_equal(view, x[:, places])
    view[1] = np.nan
    assert np.argwhere(np.isnan(x)).tolist() == [[1, place] for place in places]


def test_positions_are_the_places_in_one_row(x):
    for positions in (Variables(x, 2).positions(), Variables.of_sizes(2, 3)):
        assert {name: getattr(positions, name).tolist() for name in PLACES} == PLACES


def test_voltage_and_price_are_complex_numbers():
    variables = Variables(np.array([np.pi / 2, 1.1, 30.0, -2.0]), 1)
    assert variables.voltage == pytest.approx([1.1j])
    assert variables.price == pytest.approx([30 - 2j])


@pytest.mark.parametrize(("states", "is_view"), [(1, True), (slice(1, 3), True), (np.array([2, 0]), False)])
def test_states_are_a_view_unless_an_array_picks_them(x, states, is_view):
    picked = Variables(x, 2)[states]
    np.testing.assert_array_equal(picked.vm, x[states][..., PLACES["vm"]])
    assert np.shares_memory(picked.vm, x) == is_view


def test_limits_come_by_node_then_branch_then_unit_then_share():
    limits = by_limit(np.arange(17), n_nodes=2, n_branches=2, n_units=1)
    assert limits.voltage.tolist() == [[0, 1], [2, 3]]
    assert limits.flow.tolist() == [[4, 5], [8, 9]]
    assert limits.angle.tolist() == [[6, 7], [10, 11]]
    assert limits.unit.tolist() == [[12, 13]]
    assert limits.share.tolist() == [14, 15, 16]


def test_the_limits_of_several_states_are_views_that_cover_the_array_once():
    z = np.zeros((3, 17))
    for part in by_limit(z, n_nodes=2, n_branches=2, n_units=1):
        part += 1
    assert (z == 1).all()


def test_multipliers_take_their_state_s_scale_and_are_zero_for_a_slack_limit():
    z = np.array([[0.5, -0.1], [-0.2, 3.0]])
    multipliers = read_multipliers(z, np.array([10.0, 100.0]), n_nodes=1, n_branches=0, n_units=0)
    assert multipliers.voltage.tolist() == [[[5, 0]], [[0, 300]]]


@pytest.mark.parametrize("dtype", [TERM, UNIT], ids=["packed", "padded"])
def test_records_are_joined_as_by_numpy_even_if_strided_or_empty(dtype):
    records = np.zeros(6, dtype)
    for number, name in enumerate(dtype.names):
        records[name] = 10 * number + np.arange(6)
    parts = [records[::-2], records[:0], records[1:3]]
    assert join_records(parts).tolist() == np.concatenate(parts).tolist()
