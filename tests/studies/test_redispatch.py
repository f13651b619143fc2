"""The cost of leaving a schedule, against hand calculations and stock power flows."""

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from tests.advice_nets import loop
from tests.conftest import add_line, assert_inputs_are, inputs
from tests.secure_nets import preventive, stock_flow, triangle


def corridor(limit_mva=60.0):
    """100 MW from the west for a town in the east, over a line without losses. The town's own plant is idle."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.01, 0, limit_mva / 110 / 3**0.5, max_loading_percent=100)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200)
    pp.create_sgen(net, 0, 70, type="WP")
    pp.create_gen(net, 1, 0, min_p_mw=20, max_p_mw=200, min_q_mvar=-50, max_q_mvar=50)
    pp.create_load(net, 1, 100)
    return net


def study(net, objective="redispatch", **options):
    return pf.evaluate(net, objective, flow_limit="apparent", **options)


def test_the_cheapest_moves_come_first():
    net = corridor()
    before = inputs(net)
    result = study(net)
    assert result.objective == pytest.approx(40 * 80 + 30 * 10 + 10 * 70, rel=1e-5)
    state = result.states.iloc[0]
    assert (state.curtailed_mw, state.redispatched_mw) == pytest.approx((10, 70), abs=1e-3)
    assert stock_flow(result.solved_net()).res_line.loading_percent[0] == pytest.approx(100, abs=0.01)
    assert_inputs_are(net, before)


def test_prices_are_the_studys_or_the_units_own():
    net = corridor()
    prices = pf.Redispatch(up_price=100, down_price=30, curtailment_price=5)
    assert study(net, prices).objective == pytest.approx(40 * (100 + 5), rel=1e-5)
    pp.create_poly_cost(net, 0, "gen", 0)
    net.poly_cost["redispatch_up_eur_per_mw"] = 7.0
    assert study(net, prices).objective == pytest.approx(40 * (7 + 5), rel=1e-5)
    with pytest.raises(pf.InputError, match="down_price"):
        pf.Redispatch(down_price=-1)


def test_a_schedule_that_keeps_the_limits_costs_nothing():
    """The slack's schedule includes the losses, in each scenario."""
    net = triangle(direct_ka=2)
    net.poly_cost = net.poly_cost.iloc[:0]
    net.gen["vm_pu"] = 1.02
    pp.create_ext_grid(net, 1, 1.025, min_p_mw=0, max_p_mw=200)
    result = study(net, scenarios={"load_scale": [0.3, 0.7, 1.0]})
    assert result.feasible
    assert result.states.value.abs().max() < 0.01


def test_a_storage_that_feeds_in_more_is_moved_up():
    net = corridor(90)
    net.gen["max_p_mw"] = net.gen["min_p_mw"] = 0.0
    pp.create_storage(net, 1, 0, 100, min_p_mw=-50, max_p_mw=50, min_q_mvar=0, max_q_mvar=0, controllable=True)
    assert study(net).objective == pytest.approx(10 * (80 + 10), rel=1e-4)


def test_a_device_saves_the_redispatch_that_security_needs(tmp_path):
    net = triangle()
    net.poly_cost = net.poly_cost.iloc[:0]
    net.gen["vm_pu"] = 1.02
    add_line(net, 0, 2, 1.0, name="second")
    options = {"contingencies": preventive([("line", "second")]), "devices": "tcsc", "max_devices": 1}
    plan = pf.allocate(net, pf.Redispatch(up_price=200), **options)
    assert study(net).objective == pytest.approx(0, abs=0.01)
    assert plan.feasible and plan.base_objective > 1000
    assert plan.after.objective < 0.05 * plan.base_objective
    plan.save(tmp_path / "plan.json")
    assert pf.load_plan(tmp_path / "plan.json").before.objective == pytest.approx(plan.base_objective)


def one_bus(load_mw):
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.01, 0, 10, max_loading_percent=100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500), "ext_grid", 1000)
    pp.create_gen(net, 0, 50, min_p_mw=40, max_p_mw=200, min_q_mvar=-50, max_q_mvar=50, controllable=True)
    pp.create_load(net, 1, load_mw)
    return net


@pytest.mark.parametrize(("load_mw", "cost"), [(10, 10 * 40), (100, 100 * 40), (150, 1000 + 3000 + 2250)])
def test_relaxed_commitment_runs_on_the_convex_hull(load_mw, cost):
    """1000 + 20·p + 0.1·p² has its lowest average, 40, at 100 MW."""
    net = one_bus(load_mw)
    pp.create_poly_cost(net, 0, "gen", 20, cp0_eur=1000, cp2_eur_per_mw2=0.1)
    relaxed = pf.evaluate(net, commitment="relaxed")
    assert relaxed.objective == pytest.approx(cost, rel=1e-6)
    assert pf.evaluate(net).feasible == (load_mw >= 40)


@pytest.mark.parametrize("seed", range(4))
def test_the_hull_of_a_piecewise_cost(seed):
    rng = np.random.default_rng(seed)
    mw = np.r_[40, np.sort(rng.uniform(50, 190, 2)), 200]
    slopes = np.sort(rng.uniform(10, 80, 3))
    at_no_load = rng.uniform(100, 3000)
    loads = rng.uniform(1, 200, 3)
    net = one_bus(1.0)
    pp.create_pwl_cost(net, 0, "gen", np.c_[mw[:-1], mw[1:], slopes].tolist())
    pp.create_poly_cost(net, 0, "gen", 0, cp0_eur=at_no_load, check=False)

    costs = at_no_load + np.cumsum(np.r_[slopes[0] * mw[0], slopes * np.diff(mw)])
    best = (costs / mw).argmin()
    hull = np.interp(loads, np.r_[0, mw[best:]], np.r_[0, costs[best:]])
    found = pf.evaluate(net, scenarios={"load.0.p_mw": loads}, commitment="relaxed").states.value
    assert found.tolist() == pytest.approx(hull, rel=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"distributed_slack": True}, {"enforce_p_lims": True}, {"enforce_q_lims": True}]
)
@pytest.mark.parametrize("controllable", [True, False])
def test_the_schedule_is_the_nets_own_power_flow(options, controllable):
    net = loop(400)
    net.line["max_i_ka"] = 1.5
    net.gen[["p_mw", "min_p_mw", "max_q_mvar", "slack_weight", "controllable"]] = 10.0, 40.0, 20.0, 3.0, controllable
    pp.create_gen(net, 1, 30, 1.03, min_p_mw=0, max_p_mw=300, min_q_mvar=-300, max_q_mvar=300, slack_weight=0.5)
    pp.set_user_pf_options(net, lightsim2grid=False, **options)
    pp.runpp(net)
    result = pf.evaluate(net, "redispatch")
    injections = result._states.problem.injections
    schedule = injections.value[0, injections.is_machine, 0] * 100
    np.testing.assert_allclose(schedule, [*net.res_ext_grid.p_mw, *net.res_gen.p_mw], atol=1e-4)
    assert not result.findings.finding.str.contains("far from").any()


def test_with_a_distributed_slack_a_net_within_its_limits_needs_no_redispatch():
    net = loop(400)
    net.gen["slack_weight"] = 1.0
    assert pf.evaluate(net, "redispatch").objective > 5000
    pp.set_user_pf_options(net, distributed_slack=True)
    assert pf.evaluate(net, "redispatch").objective < 0.1


def test_the_schedule_has_the_losses_of_a_net_with_an_sssc():
    net = loop(400)
    prices = pf.Redispatch(up_price=80.0, down_price=10.0)
    pf.allocate(net, prices, devices="sssc", max_devices=1).apply(net)
    applied = pf.evaluate(net, prices)
    pf.runpp(net)
    power = applied.dispatch().p_mw
    by_hand = 80 * power["gen", 0] + 10 * (net.res_ext_grid.p_mw[0] - power["ext_grid", 0])
    assert applied.objective == pytest.approx(by_hand, rel=1e-5)
    np.testing.assert_allclose(pf.Model(net).power_flows().va_degree[0], net.res_bus.va_degree, atol=1e-5)


def test_a_sensitivity_varies_the_units_own_prices():
    net = loop(400)
    net.poly_cost[["redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"]] = 50.0, 5.0
    plan = pf.allocate(net, "redispatch", devices="tcpst", max_devices=1)
    flows = plan.business_case.cash_flows
    change = plan.sensitivity.loc["fuel", ["npv_low", "npv_high"]] - plan.business_case.npv
    np.testing.assert_allclose(change, np.array([-0.25, 0.25]) * (flows.benefit @ flows.discount_factor), rtol=1e-3)
