"""The whole-system loadability."""

import math

import pytest
from pytest import approx

import pp_facts as pf
from tests.transfer_nets import X_PU, add_line, assert_inside_limits, stock, thesis, two_buses


@pytest.mark.parametrize("q_mvar", [0.0, 10.0])
def test_two_buses_reach_the_nose(q_mvar):
    phi = math.atan2(q_mvar, 20)
    nose = 100 * math.cos(phi) / (2 * X_PU * (1 + math.sin(phi)))
    result = pf.evaluate(two_buses(q_mvar), "loadability")
    assert (result.objective, result.load_mw) == approx((nose / 20, nose))


def test_the_worst_outage_counts_and_may_be_below_one():
    net = two_buses()
    add_line(net, 0, 1, 5.0)
    result = pf.evaluate(net, "loadability", contingencies="branches")
    assert result.objective == approx(100 / (2 * 5.0) / 20)


def test_a_plan_scales_all_loads_alike_inside_the_limits():
    net = thesis(30)
    plan = pf.allocate(net, "loadability", devices="svc", max_devices=1, flow_limit="apparent")
    replay = stock(plan.solved_net())
    assert plan.objective > plan.base_objective + 0.1
    for column in ("p_mw", "q_mvar"):
        assert replay.res_load[column].values == approx(plan.objective * net.load[column].values)
    assert_inside_limits(replay)


def test_a_net_without_load_is_refused():
    net = two_buses()
    net.load["in_service"] = False
    with pytest.raises(pf.InputError, match="needs load"):
        pf.evaluate(net, "loadability")
