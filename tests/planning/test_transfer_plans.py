"""Plans that raise a transfer: goals, outages, capacitors and plants."""

import numpy as np
import pytest
from pytest import approx

import pp_facts as pf
from tests.transfer_nets import X_PU, add_line, assert_inside_limits, stock, thesis, two_buses

APPARENT = {"flow_limit": "apparent"}


def applied(plan, net):
    plan.apply(net)
    return net


def test_one_plan_serves_every_outage():
    net = two_buses()
    add_line(net, 0, 1, 2 * X_PU)
    transfer, outages = pf.Transfer(0, 1, max_vcpi=None), [("line", 0), ("line", 1)]
    devices = pf.Candidates("tcsc", max_compensation=0.4)
    with pytest.warns(UserWarning, match="No branch has a rating"):
        plan = pf.allocate(net, transfer, devices=devices, max_devices=1, contingencies=outages)
    # At unity power factor P = sin(2δ) / 2X, and the weaker line is the one to strengthen.
    per_reactance = 100 * np.sin(np.radians(88)) / 2
    assert plan.devices.element.tolist() == [1]
    assert (plan.base_objective, plan.objective) == approx((per_reactance / 1.0, per_reactance / 0.6), rel=1e-4)
    for state in plan.after.states.index:
        assert_inside_limits(stock(plan.solved_net(state)))


def test_all_four_kinds_replay_inside_their_limits():
    net, transfer = thesis(30), pf.Transfer(0, 20)
    devices = [pf.Candidates(kind, site) for kind, site in (("tcsc", 26), ("tcpst", 30), ("upfc", 27), ("svc", 20))]
    plan = pf.allocate(net, transfer, devices=devices, max_devices=4)
    replay = stock(plan.solved_net())
    assert plan.objective > plan.base_objective + 5
    assert replay.res_load.p_mw[net.load.bus == 20].sum() == approx(plan.objective)
    # A converter's limit is on the current in its conductor, which its stand-in does not report.
    replay.impedance["sn_mva"] = np.inf
    assert_inside_limits(replay, "current")


def test_benefit_cost_is_the_net_gain_for_each_million():
    net, options = thesis(30), {"devices": ["tcsc", "svc"], "max_devices": 1, **APPARENT}
    lean = pf.Transfer(0, 20, minus_losses=True)

    def ratio(plan):
        before, after = (pf.evaluate(n, lean, **APPARENT) for n in (net, applied(plan, thesis(30))))
        gain = (after.ttc_mw - after.losses_mw) - (before.ttc_mw - before.losses_mw)
        return gain / plan.devices.investment.sum() * 1e6

    plan = pf.allocate(net, pf.Transfer(0, 20, goal="benefit_cost"), **options)
    assert plan.objective == approx(ratio(plan), rel=1e-3)
    assert plan.objective > ratio(pf.allocate(net, lean, **options))


def test_a_plan_for_atc_reports_what_the_applied_net_has():
    net = thesis(30)
    transfer = pf.Transfer(0, 20, goal="atc", cbm_mw=5.0, trm_samples=3)
    plan = pf.allocate(net, transfer, devices="svc", max_devices=1, **APPARENT)
    result = pf.evaluate(applied(plan, net), transfer, **APPARENT)
    assert plan.objective > plan.base_objective + 1
    assert plan.objective == approx(result.ttc_mw - result.trm_mw - 5, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "table", "column", "step", "source"),
    [("capacitor", "shunt", "q_mvar", 2.5, 1), ("pv", "sgen", "p_mw", 0.3, 3), ("wind", "sgen", "p_mw", 1.5, 1)],
)
def test_capacitors_and_plants_over_a_load_duration_curve(kind, table, column, step, source):
    net = thesis(30)
    net.ext_grid["min_p_mw"] = -80.0  # the other generators hold their output at light load
    transfer = pf.Transfer.between_zones(net, source, 2)
    options = {"scenarios": pf.Scenarios.levels(load={1.0: 1000, 0.9: 6760, 0.8: 1000}), **APPARENT}
    devices = pf.Candidates(kind, [7, 11, 18, 20, 22], step=step)
    plan, before = pf.allocate(net, transfer, devices=devices, max_devices=2, **options), len(net[table])
    assert plan.feasible and plan.objective > plan.base_objective + 0.1
    sizes = applied(plan, net)[table][column].abs().values[before:]
    assert len(sizes) == len(plan.devices) and sizes / step == approx(np.round(sizes / step))
    result = pf.evaluate(net, transfer, **options)
    assert result.objective == approx(plan.objective, abs=1e-3)
    assert result.objective == approx(np.average(result.states.value, weights=[1000, 6760, 1000]))
    for state in (0, 2):
        assert_inside_limits(stock(plan.solved_net(state)))


def test_of_plans_that_reach_the_same_the_cheapest_is_built():
    net = pf.networks.jirapong30()
    transfer = pf.Transfer.between_zones(net, 3, 2)
    sites = pf.rank_sites(net, transfer, flow_limit="apparent")
    tied = sites[sites.gain > sites.gain.max() - 1e-5]
    plan = pf.allocate(net, transfer, max_devices=2, flow_limit="apparent")
    assert len(tied) > 3
    assert plan.investment == pytest.approx(tied.investment.min(), rel=1e-3)
