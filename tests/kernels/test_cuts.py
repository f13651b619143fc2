"""The lowest point of cuts on uneven, degenerate and badly scaled problems, against closed forms and HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pp_facts.kernels.cuts import lowest_point


def assert_is_as_low_as_highs(x, heights, slopes, starts, price):
    groups = len(starts) - 1
    picks = -np.repeat(np.eye(groups), np.diff(starts), axis=0)
    bounds = [(0, 1)] * len(price) + [(None, None)] * groups
    best = linprog(np.r_[price, np.ones(groups)], np.c_[slopes, picks], -heights, bounds=bounds)
    assert ((x >= 0) & (x <= 1)).all()
    assert price @ x + np.maximum.reduceat(heights + slopes @ x, starts[:-1]).sum() == pytest.approx(best.fun, abs=1e-5)


def uneven_groups(seed):
    rng = np.random.default_rng(seed)
    starts = np.r_[0, rng.permutation([1, 2, 5, 12]).cumsum()]
    return rng.normal(size=starts[-1]), 3 * rng.normal(size=(starts[-1], 4)), starts, rng.uniform(0, 2, 4)


@pytest.mark.parametrize(("price", "size"), [(0.5, 1.0), (2.0, 0.3), (6.0, 0.0)])
def test_a_size_grows_while_it_saves_more_than_its_price(price, size):
    """The saving is 5 a unit up to 0.3, and 1 from there."""
    x = lowest_point(np.array([0.0, -1.2]), np.array([[-5.0], [-1.0]]), np.array([0, 2]), np.array([price]))
    assert x == pytest.approx([size], abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_groups_may_differ_in_length(seed):
    problem = uneven_groups(seed)
    assert_is_as_low_as_highs(lowest_point(*problem), *problem)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_money_does_not_matter(unit):
    heights, slopes, starts, price = uneven_groups(0)
    x = lowest_point(unit * heights, unit * slopes, starts, unit * price)
    assert_is_as_low_as_highs(x, heights, slopes, starts, price)


def test_repeated_cuts_and_twin_variables_do_no_harm():
    heights, slopes, starts, price = uneven_groups(1)
    problem = heights.repeat(2), slopes.repeat(2, axis=0).repeat(2, axis=1), 2 * starts, price.repeat(2)
    assert_is_as_low_as_highs(lowest_point(*problem), *problem)


def test_sizes_may_be_free_of_charge():
    heights, slopes, starts, price = uneven_groups(2)
    problem = heights, slopes, starts, 0 * price
    assert_is_as_low_as_highs(lowest_point(*problem), *problem)
