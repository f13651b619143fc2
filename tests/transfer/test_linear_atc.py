"""Linear ATC, against closed forms and pandapower's DC power flow."""

import math

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_facts as pf
from tests.transfer_nets import add_line, empty, star, thesis


def triangle():
    net = empty(3)
    for a, b in ((0, 1), (0, 2), (2, 1)):
        add_line(net, a, b, 0.1, 100.0)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 30.0)
    return net


def test_a_triangle_splits_two_to_one():
    result = pf.linear_atc(triangle(), pf.Transfer(0, 1))
    assert result.factors.ptdf.values == approx([2 / 3, 1 / 3, 1 / 3])
    assert (result.atc_mw, result.ttc_mw) == approx((120, 150))
    assert (result.limit, result.outage) == ("flow of line 0-1", None)
    result = pf.linear_atc(triangle(), pf.Transfer(0, 1), contingencies=[("line", 1)])
    assert (result.atc_mw, result.outage) == (approx(70), "line 1") and "line 1 out" in repr(result)
    assert result.factors.otdf.values == approx([1, 0, 0])


def test_devices_act_at_their_settings():
    net = triangle()
    pf.create_tcsc(net, 1, compensation=0.5)
    assert pf.linear_atc(net, pf.Transfer(0, 1)).ttc_mw == approx(100 / 0.6)
    for side, sign in (("from", 1), ("to", -1)):
        net = triangle()
        pf.create_tcpst(net, 0, shift_degree=3.0, side=side)
        flow = pf.linear_atc(net, pf.Transfer(0, 1)).factors.flow_mw.iloc[0]
        assert flow == approx(20 - sign * 100 * math.radians(3) / 0.3)


@pytest.mark.parametrize("outage", [None, ("line", 21), ("trafo", 1)])
def test_pandapower_finds_the_limiting_branch_just_full(outage):
    net = thesis(24)
    transfer = pf.Transfer([14, 17], [2, 9], source_factors={14: 1, 17: 3}, sink_factors={2: 1, 9: 1})
    net.line["max_loading_percent"] = 150.0
    result = pf.linear_atc(net, transfer, contingencies=outage and [outage], generator_limits=False)
    assert (result.outage is None) == (outage is None)
    if outage:
        net[outage[0]].loc[outage[1], "in_service"] = False
    for bus, share in ((14, 0.25), (17, 0.75), (2, -0.5), (9, -0.5)):
        pp.create_sgen(net, bus, share * result.atc_mw)
    pp.rundcpp(net, numba=False)
    flows, factors = np.r_[net.res_line.p_from_mw, net.res_trafo.p_hv_mw], result.factors
    assert flows == approx((factors.outage_flow_mw + result.atc_mw * factors.otdf).values, abs=1e-6)
    assert (np.abs(flows) / factors.limit_mw).max() == approx(1)


def test_lost_generators_and_islands_count_as_in_the_opf():
    outages, transfer = [("gen", 0), ("line", 5), ("line", 6)], pf.Transfer([1, 2], [3, 5])
    result = pf.linear_atc(star(), transfer, contingencies=[*outages, ("ext_grid", 0)])
    exact = pf.evaluate(star(), transfer, contingencies=outages).states.value
    assert result.states.ttc_mw.values == approx([*exact, 170 - 25])
    assert result.states.cut_off_mw.values == approx([0, 0, 25, 10, 0])
    assert (result.atc_mw, result.limit, result.outage) == (approx(40), "max P of gen 1", "gen 0")


def test_a_sink_that_is_cut_off_has_no_capability():
    result = pf.linear_atc(star(), pf.Transfer(1, 5), contingencies=[("line", 6)])
    assert (result.ttc_mw, result.atc_mw, result.limit) == (0, approx(-10), "separation of source and sink")


def test_an_overload_before_the_transfer_is_named():
    net = triangle()
    net.load["p_mw"] = 120.0
    result = pf.linear_atc(net, pf.Transfer(0, 1), contingencies=[("line", 1)])
    assert math.isnan(result.atc_mw) and (result.limit, result.outage) == ("flow of line 0-1", "line 1")
    assert result.states.atc_mw["base"] == approx(30)
