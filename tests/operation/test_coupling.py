"""Corrective redispatch on three buses without losses, against its cost in closed form."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.grid.arrays import Grid
from pp_facts.kernels.records import FAILED, OPTIMAL
from pp_facts.operation.coupling import Corrective, rescheduled
from pp_facts.operation.formulation import OperatingRules
from pp_facts.operation.outages import Outage
from pp_facts.operation.problem import NO_CHANGE, Problem
from pp_facts.operation.states import StateTable
from pp_facts.opf import dispatch_problem
from tests.conftest import add_unit, chain

PRICES = {"up_price": 7.0, "down_price": 3.0, "shedding_price": 1000.0}
NORMAL_COST = 60 * 20 + 20 * 50


@pytest.fixture
def net():
    """A gen at bus 1 gives its 60 MW for 20, and the ext_grid 20 MW for 50. Buses 1 and 2 take 50 and 30 MW."""
    net = chain(3)
    net.line["r_ohm_per_km"] = 0.0
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0, 200.0
    add_unit(net, "gen", 1, 60, 20)
    pp.create_loads(net, [1, 2], [50, 30])
    return net


def problem_of(net, *lost, **prices):
    grid = Grid(net)
    formulation = replace(dispatch_problem(grid).data.formulation, reschedules=True)
    table = StateTable.of(formulation, [Outage(*element, 1.0, 1.0) for element in lost])
    return Problem.of(grid, formulation, table, OperatingRules(remedies=pf.Contingencies(**prices)))


def assert_costs(problem, *costs):
    solution = problem.solve()
    assert solution.feasible.all()
    assert solution.cost == pytest.approx(costs, rel=1e-5)


def test_a_rise_costs_its_fuel_and_the_up_price(net):
    assert_costs(problem_of(net, ("gen", 0), **PRICES), NORMAL_COST, 80 * 50 + 60 * 7)


def test_what_no_unit_can_replace_is_shed(net):
    assert_costs(problem_of(net, ("ext_grid", 0), **PRICES), NORMAL_COST, 60 * 20 + 20 * 1000)


def test_load_that_is_cut_off_is_paid_for_and_so_is_the_fall_of_the_units(net):
    assert_costs(problem_of(net, ("line", 1), **PRICES), NORMAL_COST, 50 * 20 + 30 * 3 + 30 * 1000)


def test_a_unit_that_has_lost_all_its_load_falls_for_free(net):
    net.ext_grid["min_p_mw"] = -10.0
    net.poly_cost.loc[net.poly_cost.et == "ext_grid", "cp1_eur_per_mw"] = 10.0
    assert_costs(problem_of(net, ("line", 0), **PRICES), 80 * 10, 60 * (20 + 7) + 20 * 1000)


def test_without_a_price_a_move_costs_a_share_of_the_marginal_cost_before_it(net):
    net.poly_cost.loc[net.poly_cost.et == "ext_grid", "cp2_eur_per_mw2"] = 0.1
    after = 80 * 50 + 0.1 * 80**2 + 60 * 0.25 * (50 + 0.2 * 20)
    assert_costs(problem_of(net, ("gen", 0), price_share=0.25), NORMAL_COST + 0.1 * 20**2, after)


@pytest.mark.parametrize(("up_price", "paid"), [(None, 11), (7.0, 7)])
def test_a_unit_s_own_redispatch_price_holds_unless_the_study_gives_one(net, up_price, paid):
    net.poly_cost["redispatch_up_eur_per_mw"] = 11.0
    assert_costs(problem_of(net, ("gen", 0), up_price=up_price), NORMAL_COST, 80 * 50 + 60 * paid)


@pytest.mark.parametrize("seed", range(3))
def test_from_any_dispatch_a_move_within_the_unit_s_range_costs_fuel_and_its_price(net, seed):
    net.poly_cost["cp2_eur_per_mw2"] = 0.1
    data = problem_of(net, ("line", 1), **PRICES).data
    machines = data.injections.is_machine[data.segments.owner[data.movable]]
    rise, fall = data.movable[machines], data.lowered[machines]
    before, after = np.random.default_rng(seed).uniform(0, [200, 60], (2, 2))
    dispatch = np.zeros(data.states.units.shape)
    dispatch[0, rise] = before / 100
    states, cost_offset = rescheduled(data, dispatch)
    units = states.units[1]
    assert units["low"][rise] + units["low"][fall] == pytest.approx([0, 0])
    assert units["high"][rise] + units["high"][fall] == pytest.approx([2, 0.6])

    up, down = np.maximum(after - before, 0), np.maximum(before - after, 0)
    x = np.zeros(len(units))
    x[rise], x[fall] = (before + up) / 100, -down / 100
    expected = ([50, 20] + 0.1 * after) @ after + 7 * up.sum() + 3 * down.sum() + 30 * 1000
    assert cost_offset[1] + (units["c1"] + units["c2"] * x) @ x == pytest.approx(expected)


def test_rescheduling_leaves_the_problem_and_its_normal_state_as_they_were(net):
    data = problem_of(net, ("line", 1), **PRICES).data
    units, offsets = data.states.units.tolist(), data.cost_offset.tolist()
    states, cost_offset = rescheduled(data, np.full(data.states.units.shape, 0.1))
    assert (data.states.units.tolist(), data.cost_offset.tolist()) == (units, offsets)
    assert (states.units[0].tolist(), cost_offset[0]) == (units[0], offsets[0])


@pytest.mark.parametrize(("changed", "affected"), [([1, 0, 0], [1, 1, 1]), ([0, 1, 0], [0, 1, 0])])
def test_a_change_spreads_from_a_normal_state_to_its_outages_and_not_back(net, changed, affected):
    data = problem_of(net, ("gen", 0), ("line", 1)).data
    assert Corrective().affected(data, np.array(changed, bool)).tolist() == affected


def test_outages_are_solved_after_their_normal_state_and_fail_with_it(net):
    problem = problem_of(net, ("gen", 0), ("line", 1))
    points = problem.solvers.new_points(problem.data.states, NO_CHANGE.controls)
    batches = []

    def optimise(_, which):
        batches.append(which.tolist())
        points.outcome["status"][which] = np.where(which == 0, FAILED, OPTIMAL)

    Corrective().solve(problem.data, optimise, points, np.ones(3, bool))
    assert batches == [[0], [1, 2]]
    assert (points.outcome["status"] == FAILED).all()
