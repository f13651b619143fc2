"""Limits are those that pandapower's `loading_percent` shows, and voltages stay where a grid can run."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_facts as pf
from tests.conftest import EXACT, add_unit, built_once, bundled, chain, stock_replay


def behind(net, bus):
    """More load than can be imported, and a dear unit for the rest."""
    pp.create_load(net, bus, 60, 5)
    add_unit(net, "sgen", bus, 60, 90, min_q_mvar=0, max_q_mvar=0)
    return net


@built_once
def transformer(vn_hv_kv=115, vn_lv_kv=21):
    net = chain(1)
    lv = pp.create_bus(net, 20, min_vm_pu=0.8, max_vm_pu=1.2)
    pp.create_transformer_from_parameters(net, 0, lv, 40, vn_hv_kv, vn_lv_kv, 0.3, 12, 20, 0.05, max_loading_percent=90)
    return behind(net, lv)


@built_once
def three_windings():
    net = chain(1)
    mv, lv = pp.create_buses(net, 2, [20, 10], min_vm_pu=0.8, max_vm_pu=1.2)
    data = (115, 21, 10.5, 63, 40, 25, 10, 10, 10, 0.3, 0.3, 0.3, 30, 0.5)
    pp.create_transformer3w_from_parameters(net, 0, mv, lv, *data, max_loading_percent=90)
    return behind(net, mv)


@pytest.mark.parametrize("rated_kv", [(115, 21), (105, 21), (120, 20), (105, 19)])
@pytest.mark.parametrize(("flow_limit", "trafo_loading"), [("current", "current"), ("apparent", "power")])
def test_transformers_by_their_windings(rated_kv, flow_limit, trafo_loading):
    solved = pf.evaluate(transformer(*rated_kv), flow_limit=flow_limit).solved_net()
    pp.runpp(solved, trafo_loading=trafo_loading, **EXACT)
    assert solved.res_trafo.loading_percent[0] == approx(90, abs=1e-4)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_device_on_either_side_keeps_each_windings_limit(side):
    net = transformer(105, 21)
    pf.create_tcsc(net, 0, "trafo", side=side)
    pf.runopp(net)
    assert stock_replay(net).res_trafo.loading_percent.max() == approx(100, abs=0.1)  # to_native rates it at its limit
    assert net.res_trafo.loading_percent[0] == approx(90, abs=1e-4)


def test_three_winding_transformers():
    net = three_windings()
    pf.runopp(net)
    assert stock_replay(net).res_trafo3w.loading_percent[0] == approx(90, abs=1e-4)


def switched(place):
    if place == "bus":
        net = chain(2)
        far = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
        pp.create_switch(net, 1, far, "b", z_ohm=0.01, in_ka=0.1)
        return behind(net, far)
    net = behind(chain(2), 1) if place == "line" else transformer()
    bus, in_ka = {"line": (1, 0.1), "hv": (0, 0.1), "lv": (1, 0.5)}[place]
    pp.create_switch(net, bus, 0, "l" if place == "line" else "t", in_ka=in_ka)
    return net


@pytest.mark.parametrize("place", ["bus", "line", "hv", "lv"])
def test_switches_by_their_rated_current(place):
    result = pf.evaluate(switched(place))
    solved = result.solved_net()
    pp.runpp(solved, **EXACT)
    assert solved.res_switch.loading_percent[0] == approx(100, abs=1e-3)
    assert result.branch_prices().index.tolist() == [("switch", 0)]


def test_a_switch_at_a_third_winding():
    net = three_windings()
    pp.create_switch(net, 1, 0, "t3", in_ka=0.5)
    assert pf.evaluate(net).solved_net().res_trafo3w.i_mv_ka[0] == approx(0.5, abs=1e-6)


def test_a_rated_switch_away_from_its_branch_is_refused():
    net = switched("line")
    net.switch["bus"] = pp.create_bus(net, 110)
    with pytest.raises(pf.InputError, match=r"net\.switch rows 0 are at no end"):
        pf.evaluate(net)


@pytest.mark.parametrize("none", [(np.nan, np.nan), (0.0, 2.0)])
def test_studies_assume_voltage_limits_and_say_so(none):
    net = bundled("case14")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = none
    net.ext_grid["controllable"] = True
    net.gen.loc[3, "vm_pu"] = 1.13
    pp.runpp(net, **EXACT)
    with pytest.warns(UserWarning, match="no voltage limits.*0.9 to 1.1 pu, widened"):
        plan = pf.allocate(net, "losses", devices="svc", max_devices=1)
    vm = plan.solved_net().res_bus.vm_pu
    assert (vm <= np.maximum(net.res_bus.vm_pu, 1.1) + 2e-6).all() and vm.max() > 1.099
    assert "no voltage limits" in str(plan)


def test_a_net_that_runs_below_the_assumed_limit_is_feasible_as_it_is():
    net = chain(2)
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    net.line["length_km"] = 150.0
    pp.create_load(net, 1, 50, 20)
    pp.runpp(net, **EXACT)
    with pytest.warns(UserWarning, match="no voltage limits"):
        solved = pf.evaluate(net).solved_net()
    assert solved.res_bus.vm_pu[1] == approx(net.res_bus.vm_pu[1]) and solved.res_bus.vm_pu[1] < 0.85


def test_runopp_assumes_none_and_warns_of_its_answer():
    net = bundled("case14")
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    net.ext_grid["controllable"] = True
    with pytest.warns(UserWarning, match="implausible.*max_vm_pu"):
        pf.runopp(net)
    assert net.res_bus.vm_pu.max() > 1.3


@pytest.mark.parametrize(("code", "flow_limit"), [(0, "apparent"), (2, "current")])
def test_opf_flow_lim(code, flow_limit):
    by_code, by_name = pf.networks.case30_ieee(), pf.networks.case30_ieee()
    pf.runopp(by_code, OPF_FLOW_LIM=code)
    pf.runopp(by_name, flow_limit)
    assert by_code.res_cost == by_name.res_cost


@pytest.mark.parametrize("options", [{"OPF_FLOW_LIM": 1}, {"OPF_FLOW_LIM": 2, "flow_limit": "apparent"}])
def test_opf_flow_lim_that_cannot_be_followed(options):
    with pytest.raises(pf.InputError, match="OPF_FLOW_LIM"):
        pf.runopp(chain(), **options)
