"""Several slacks in one island: one holds the angle, as in pandapower's OPF."""

import copy

import pandapower as pp
import pytest
from pytest import approx

import pp_facts as pf
from tests.conftest import EXACT, add_unit, chain, voltage_gap


def fed_from_both_ends(second):
    net = chain()
    pp.create_load(net, 1, 60)
    if second == "ext_grid":
        pp.create_poly_cost(net, pp.create_ext_grid(net, 2, min_p_mw=0, max_p_mw=100), "ext_grid", 80)
    else:
        add_unit(net, "gen", 2, 100, 80, slack=True)
    return net


@pytest.mark.parametrize("second", ["ext_grid", "gen"])
def test_the_cheap_slack_supplies_all_and_no_device_undoes_a_pin(second):
    net = fed_from_both_ends(second)
    stock = copy.deepcopy(net)
    pp.runopp(stock, numba=False)
    plan = pf.allocate(net, max_devices=1)
    assert plan.base_objective == approx(stock.res_cost, abs=0.1)
    assert plan.feasible and plan.devices.empty

    solved = plan.solved_net()
    again = copy.deepcopy(solved)
    pp.runpp(again, **EXACT)
    assert voltage_gap(solved, again) < 1e-7


@pytest.mark.parametrize("study", [{"loading_margin": 0.1}, {"contingencies": [("ext_grid", 0), ("line", 0)]}])
def test_further_slacks_replay_in_other_states(study):
    assert pf.evaluate(fed_from_both_ends("ext_grid"), **study).verification.passed


def test_without_voltage_angles_too():
    net = fed_from_both_ends("ext_grid")
    pf.runopp(net, calculate_voltage_angles=False)
    assert net.res_ext_grid.p_mw[1] == approx(0, abs=1e-4)


def test_a_power_flow_still_holds_every_angle():
    net = fed_from_both_ends("ext_grid")
    pp.runpp(net, **EXACT)
    assert pf.Model(net).power_flows().va_degree[0] == approx(net.res_bus.va_degree.to_numpy(), abs=1e-7)


def test_in_a_transfer_further_slacks_keep_their_power():
    net = fed_from_both_ends("ext_grid")
    add_unit(net, "gen", 0, 20, 10)
    net.ext_grid["bus"], net.gen["bus"] = [0, 2], 1
    net.load["bus"] = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 1, 3, 10, 0.05, 0.4, 0, 1.0)
    pp.runpp(net, **EXACT)
    result = pf.evaluate(net, pf.Transfer(1, 3))
    assert result.increase_mw == approx(20, abs=1e-4)
    assert result.solved_net().res_ext_grid.p_mw[1] == approx(net.res_ext_grid.p_mw[1], abs=1e-4)
