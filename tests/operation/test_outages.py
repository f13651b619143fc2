"""What an outage takes away: all demand, one circuit, and only the islands that cannot balance."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_facts as pf
from tests.conftest import DEMAND_TABLES, EXACT, add_demand, add_line, add_unit, chain

SHEDDING = 10_838


@pytest.mark.parametrize("table", DEMAND_TABLES)
def test_demand_that_is_cut_off_counts_and_scales(table):
    net = chain()
    pp.create_load(net, 1, 20)
    add_demand(net, table, 2, 10)
    result = pf.evaluate(net, scenarios=pf.Scenarios.levels(load=[1.0, 0.5]), contingencies=[("line", 1)])
    assert result.verification.passed
    assert result.states.shed_mw.tolist() == approx([0, 10, 0, 5])
    assert result.states.load_mw.tolist() == approx([30, 20, 15, 10], abs=0.05)
    assert result.states.remedies.iloc[1] > 10 * SHEDDING


@pytest.mark.parametrize("table", DEMAND_TABLES)
def test_demand_can_be_shed(table):
    net = chain(2)
    net.ext_grid["max_p_mw"] = 1.0
    add_demand(net, table, 1, 10)
    result = pf.evaluate(net, shedding_price=1000)
    assert result.feasible and result.states.shed_mw.iloc[0] == approx(9, abs=0.02)


def test_a_wards_impedance_is_demand_and_no_loss():
    net = chain(2)
    pp.create_ward(net, 1, 0, 0, 30, 0)
    pp.runpp(net, **EXACT)
    result = pf.evaluate(net, "losses")
    assert (result.objective, result.losses_mw) == approx((net.res_line.pl_mw[0],) * 2)


def test_generation_among_the_loads_does_not_hide_what_is_cut_off():
    net = chain()
    pp.create_loads(net, [1, 2, 2], [20, 10, -10])
    state = pf.evaluate(net, contingencies=[("line", 1)]).states.iloc[1]
    assert state.shed_mw == approx(10) and state.remedies > 10 * SHEDDING


@pytest.mark.parametrize("table", DEMAND_TABLES)
@pytest.mark.parametrize("near_mw", [2, 40])
def test_both_islands_run_whatever_holds_their_load(table, near_mw):
    net = chain()
    add_demand(net, table, 1, near_mw)
    add_demand(net, table, 2, 5)
    add_unit(net, "gen", 2, 10, 80)
    result = pf.evaluate(net, contingencies=[("line", 1)])
    assert result.solved_net(1).res_bus.vm_pu.notna().all()
    assert result.states.shed_mw.iloc[1] == 0


@pytest.mark.parametrize("near_mw", [5, 25])
def test_an_island_with_a_surplus_goes_dark_in_those_hours_only(near_mw):
    net = chain()
    pp.create_loads(net, [0, 2], [near_mw, 20])
    add_unit(net, "gen", 1, 40, 20, min_p_mw=15)
    result = pf.evaluate(net, scenarios=pf.Scenarios.levels(load=[1.0, 0.5]), contingencies=[("line", 0)])
    assert result.feasible and result.states.shed_mw.tolist() == approx([0, 0, 0, 10])


@pytest.mark.parametrize("outage", [("line", 0), ("ext_grid", 0)])
def test_a_blackout_is_a_costly_state(outage):
    net = chain()
    pp.create_load(net, 2, 20)
    result = pf.evaluate(net, contingencies=[outage])
    assert result.feasible and result.states.value.iloc[1] == approx(20 * SHEDDING)
    solved = result.solved_net(1)
    assert np.isnan(solved.res_bus.vm_pu[2]) and solved.res_load.p_mw[0] == 0
    plan = pf.allocate(net, contingencies=[outage], max_devices=1)
    assert plan.feasible and plan.devices.empty


def meshed(rows):
    """Two circuits from 0 to 1, in one row or in two, beside a longer way round."""
    net = chain()
    net.line.loc[0, ["max_i_ka", "parallel"]] = 0.2, 3 - rows
    add_line(net, 0, 2)
    if rows == 2:
        add_line(net, 0, 1, 0.2)
    pp.create_load(net, 1, 80, 10)
    add_unit(net, "gen", 1, 100, 90)
    return net


def test_a_parallel_row_is_as_its_circuits_in_rows_of_their_own():
    one_row, two_rows = (pf.evaluate(meshed(rows), contingencies="branches") for rows in (1, 2))
    assert one_row.states.value["line 0 out"] == approx(two_rows.states.value["line 0 out"])
    assert one_row.objective == approx(two_rows.objective)
    solved = one_row.solved_net("line 0 out")
    assert solved.line.parallel[0] == 1 and solved.res_line.loading_percent[0] == approx(100)
    for table in ("prices", "limits"):
        first, second = (getattr(result, table)("line 0 out").select_dtypes(float) for result in (one_row, two_rows))
        np.testing.assert_allclose(first, second, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("evaluator", ["opf", "pf"])
def test_a_device_on_a_parallel_row_stays_with_the_circuit_left(evaluator):
    devices = pf.Candidates("tcpst", [0])
    study = {"contingencies": [("line", 0)], "economics": None, "evaluator": evaluator, "max_evaluations": 1000}
    plan = pf.allocate(meshed(1), devices=devices, **study)
    assert plan.feasible and plan.gain > 0
    assert plan.solved_net(1).res_facts_tcpst.shift_degree[0] > 0.1


def test_linear_atc_loses_one_circuit_too():
    transfer = pf.Transfer(0, 1)
    nets = meshed(1), meshed(2)
    for net in nets:
        net.load["p_mw"] = 20.0
    one_row, two_rows = (pf.linear_atc(net, transfer, contingencies=[("line", 0)]) for net in nets)
    assert one_row.atc_mw == approx(two_rows.atc_mw) and one_row.outage == "line 0"


@pytest.mark.parametrize(("limits", "is_unit"), [((0, 200), True), ((-200, 200), False), ((np.nan, np.nan), False)])
def test_presets_hold_an_ext_grid_that_is_a_generating_unit(limits, is_unit):
    net = meshed(1)
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = limits
    for preset in ("n-1", "generators"):
        assert ("ext_grid 0 out" in pf.evaluate(net, contingencies=preset).states.index) == is_unit


@pytest.mark.parametrize("frequency", [1, 3])
def test_outages_without_a_duration_take_a_tenth_of_the_year_at_most(frequency):
    outages = pf.Contingencies("n-1", frequency_per_year=frequency)
    assert pf.evaluate(pf.networks.case30_ieee(), contingencies=outages).states.hours.iloc[1:].sum() == approx(876)
