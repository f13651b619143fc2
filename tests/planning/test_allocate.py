"""The main job: published optima, sizing, reasons, and what it refuses."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.toolbox import nets_equal, reindex_elements

import pp_facts as pf
from tests import reference_opf

APPARENT = {"flow_limit": "apparent"}
FREE = {"economics": None, **APPARENT}


@pytest.fixture
def net():
    return pf.networks.case30_ieee()


@pytest.fixture(scope="module")
def plan():
    return pf.allocate(pf.networks.case30_ieee(), **APPARENT)


@pytest.mark.parametrize("method", ["exhaustive", "auto"])
@pytest.mark.parametrize(
    ("devices", "count", "sites", "cost"),
    [
        ("tcsc", 1, ["line 1-3"], 6786.59),
        ("tcpst", 1, ["line 1-2"], 7268.70),
        (pf.Candidates("upfc", max_q_shunt_mvar=0), 1, ["line 1-3"], 7042.07),
        ("svc", 1, ["bus 3"], 8144.90),
        ("tcsc", 2, ["line 1-2", "line 1-3"], 6671.38),
    ],
)
def test_reference_optima(net, method, devices, count, sites, cost):
    plan = pf.allocate(net, devices=devices, max_devices=count, method=method, **FREE)
    assert plan.base_objective == pytest.approx(8208.52, abs=0.005)
    assert plan.objective == pytest.approx(cost, abs=0.005)
    assert list(plan.devices.site) == sites
    assert plan.feasible
    assert plan.standing == "best of all plans"


def test_the_net_is_not_changed(net):
    before = copy.deepcopy(net)
    pf.allocate(net, max_devices=1).solved_net()
    pf.evaluate(net, contingencies=[("line", 3)]).solved_net(1)
    assert nets_equal(net, before)
    assert set(net) == set(before)


def test_applied_plan_gives_the_objective_in_runopp(net, plan):
    plan.apply(net)
    pf.runopp(net, **APPARENT)
    assert net.res_cost + pf.Economics().hourly(plan.investment) == pytest.approx(plan.objective, rel=1e-7)
    assert plan.objective < plan.base_objective - 1000


def test_solved_net_is_reproduced_by_stock_pandapower(plan):
    solved = plan.solved_net()
    native = pf.to_native(solved)
    pp.runpp(native)
    np.testing.assert_allclose(native.res_bus.vm_pu, solved.res_bus.vm_pu, atol=1e-7)
    np.testing.assert_allclose(native.res_ext_grid.p_mw, solved.res_ext_grid.p_mw, atol=1e-4)


def test_a_plan_that_fails_the_replay_is_not_feasible(net, monkeypatch):
    monkeypatch.setattr("pp_facts.grid.powerflow.devices.compensate", lambda row, compensation: None)
    plan = pf.allocate(net, devices="tcsc", max_devices=1, **FREE)
    assert not plan.feasible
    assert plan.verification.mismatch > 1e-3
    assert np.isnan(plan.objective)
    with pytest.raises(pf.Infeasible):
        plan.apply(net)


def test_apply_refuses_other_elements_and_taken_branches(net, plan):
    shifted = copy.deepcopy(net)
    reindex_elements(shifted, "line", np.roll(shifted.line.index, 1))
    with pytest.raises(pf.InputError, match="another element"):
        plan.apply(shifted)
    plan.apply(net)
    before = copy.deepcopy(net)
    with pytest.raises(pf.InputError, match="one series device"):
        plan.apply(net)
    assert nets_equal(net, before)


def test_existing_devices_take_part_and_block_their_branch(net):
    pf.create_tcsc(net, 1)
    plan = pf.allocate(net, devices="tcsc", max_devices=1, **FREE)
    assert plan.base_objective == pytest.approx(6786.59, abs=0.005)
    assert plan.objective == pytest.approx(6671.38, abs=0.005)


@pytest.mark.parametrize("per_kvar", [150, 6500, 8000])
@pytest.mark.parametrize("states", [1, 2])
def test_size_is_the_optimum_of_ipopt_with_the_same_price(net, per_kvar, states):
    """One state sizes inside the OPF; two equal ones must come to the same by cutting planes."""
    economics = pf.Economics(prices={"svc": pf.PriceCurve(per_kvar / 50)})
    scenarios = pf.Scenarios({"name": list("ab")[:states], "load_scale": [1.0] * states})
    plan = pf.allocate(net, devices=pf.Candidates("svc", [2]), economics=economics, scenarios=scenarios, **APPARENT)
    case = reference_opf.read_case(reference_opf.pglib("case30_ieee"))
    theirs = reference_opf.solve(case, [{"kind": "svc", "bus": 2, "price": economics.hourly(20 * per_kvar)}])
    assert plan.objective == pytest.approx(theirs.cost, abs=0.02)
    assert plan.devices.rating_mvar.sum() == pytest.approx(abs(theirs.settings[0]["q_mvar"]), abs=1.0)
    assert plan.devices.rating_mvar.sum() < 60


def test_series_rating_follows_the_rated_or_the_operating_current(net):
    line = net.line.loc[1]
    for rule in ("rated", "operating"):
        plan = pf.allocate(net, devices=pf.Candidates("tcsc", [1]), economics=pf.Economics(rating=rule))
        device = plan.devices.iloc[0]
        i_ka = line.max_i_ka if rule == "rated" else plan.solved_net().res_line.i_from_ka[1]
        assert device.rating_mvar == pytest.approx(
            3 * i_ka**2 * device.max_compensation * line.x_ohm_per_km * line.length_km, rel=1e-4
        )
        assert device.investment == pytest.approx(
            1000 * device.rating_mvar * np.polyval([0.0015, -0.713, 153.75], device.rating_mvar)
        )


@pytest.mark.parametrize("objective", ["cost", "losses", "loadability"])
def test_budget_bounds_the_plan_and_is_used(net, objective):
    plan = pf.allocate(net, objective, devices=["tcsc", "svc"], max_devices=1, budget=3e5)
    assert 2.99e5 < plan.investment <= 3e5
    assert plan.gain > 0


def test_budget_too_small_for_a_fixed_price_builds_nothing(net):
    plan = pf.allocate(net, devices="tcpst", economics=pf.Economics(budget=1e5))
    assert plan.devices.empty
    assert "budget" in plan.reason


def test_welfare_is_the_negative_of_cost(net):
    cost, welfare = (pf.allocate(net, objective, devices="tcsc", max_devices=1) for objective in ("cost", "welfare"))
    assert (welfare.objective, welfare.gain) == pytest.approx((-cost.objective, cost.gain))


def test_losses_are_those_of_the_power_flow(net):
    plan = pf.allocate(net, "losses", devices="svc", max_devices=1)
    solved = plan.solved_net()
    assert plan.objective == pytest.approx(solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum(), abs=1e-5)
    assert plan.objective < plan.base_objective


def test_uncongested_net_builds_nothing_and_says_why():
    plan = pf.allocate(pn.case9())
    assert plan.devices.empty
    assert plan.feasible
    assert plan.objective == plan.base_objective
    assert "No branch is congested" in plan.reason
    assert "Build nothing" in str(plan)
    assert plan.reason in str(plan)


def test_infeasible_base_is_named_and_mended(net):
    net.load["scaling"] = 1.1
    base = pf.evaluate(net, **APPARENT)
    assert not base.feasible
    assert np.isnan(base.objective)
    assert base.violations.name[0] == "line 1-2"
    with pytest.raises(pf.Infeasible, match="line 1-2"):
        base.solved_net()
    plan = pf.allocate(net, **APPARENT)
    assert plan.feasible
    assert np.isnan(plan.base_objective)
    assert "line 1-2" in plan.reason
    assert plan.contributions.gain.isna().equals(plan.contributions.needed)


def test_shortfall_is_what_the_limit_lacks(net):
    net.load["scaling"] = 1.1
    broken = pf.evaluate(net, **APPARENT).violations.iloc[0]
    for share, feasible in ((0.95, False), (1.05, True)):
        net.line.loc[0, "max_loading_percent"] = 100 * (1 + share * broken.shortfall / broken.bound)
        assert pf.evaluate(net, **APPARENT).feasible == feasible


def test_hopeless_net_is_never_shown_as_solved(net):
    net.load["scaling"] = 2.0
    plan = pf.allocate(net, devices="svc", max_devices=1)
    assert not plan.feasible
    assert np.isnan(plan.objective)
    assert "active power missing" in plan.reason
    assert "No feasible plan" in str(plan)


def test_net_without_costs_is_told_what_would_work(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    with pytest.raises(pf.InputError, match=r'poly_cost.*"losses"'):
        pf.allocate(net)
    assert pf.allocate(net, "losses", devices="svc", max_devices=1).feasible


def test_net_without_ratings_is_told_what_is_missing(net):
    for table in ("line", "trafo"):
        net[table] = net[table].drop(columns="max_loading_percent")
    with pytest.warns(UserWarning, match="No branch has a rating.*only through losses.*set max_loading_percent"):
        plan = pf.allocate(net, max_devices=1)
    assert "max_loading_percent" in str(plan)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": "profit"}, "Unknown objective"),
        ({"devices": ["tcsx"]}, "no device kind 'tcsx'"),
        ({"devices": []}, "devices is empty"),
        ({"devices": pf.Candidates("tcsc", [999])}, "line 999"),
        ({"max_devices": -1}, "max_devices"),
        ({"max_devices": 1.5}, "whole number"),
        ({"method": "annealing"}, "Unknown method"),
        ({"method": pf.search.GA}, "not its class"),
        ({"evaluator": "dc"}, "evaluator"),
        ({"engine": "ipopt"}, "engine"),
        ({"flow_limit": "power"}, "flow_limit"),
        ({"economics": None, "budget": 1}, "needs prices"),
        ({"economics": {"budget": 1}}, "Economics"),
        ({"time_limit": 0}, "time_limit"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"executor": "threads"}, "Client"),
        ({"objective": "losses", "shedding_price": 5}, "shedding_price"),
        ({"method": "exhaustive", "evaluator": "pf"}, "continuous genes"),
        ({"method": "exhaustive", "max_devices": 8}, r'e\+1\d plans.*"auto"'),
    ],
)
def test_bad_arguments_are_refused(net, arguments, message):
    with pytest.raises(pf.InputError, match=message):
        pf.allocate(net, **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_compensaton": 0.5}, "max_compensaton"),
        ({"max_compensation": 70}, "below 1"),
        ({"sites": [("bus", 1)]}, "cannot stand"),
    ],
)
def test_bad_candidates_are_refused(arguments, message):
    with pytest.raises(pf.InputError, match=message):
        pf.Candidates("tcsc", **arguments)


def test_candidates_keep_their_sites_counts_and_ranges(net):
    devices = [
        pf.Candidates("tcsc", [1, 3, ("trafo", 0)], max_count=1, max_compensation=0.3),
        pf.Candidates("svc", [2, 3], min_q_mvar=-5),
    ]
    plan = pf.allocate(net, devices=devices, max_devices=4, **FREE)
    assert list(plan.devices.kind) == ["tcsc", "svc", "svc"]
    assert plan.devices.compensation[0] == pytest.approx(0.3, abs=1e-6)
    assert plan.devices.q_mvar[1:].to_list() == pytest.approx([-5, -5], abs=1e-4)


def test_progress_bar_shows_on_request_only(net, capsys):
    for progress in (True, False):
        pf.allocate(net, devices="svc", max_devices=1, progress=progress)
        assert ("allocate" in capsys.readouterr().err) == progress


def test_plan_pickles(plan):
    assert pickle.loads(pickle.dumps(plan)).solved_net().res_cost == plan.solved_net().res_cost


@pytest.mark.parametrize("sn_mva", [1, 10, 1e4])
def test_answer_does_not_depend_on_the_base_power(net, plan, sn_mva):
    net.sn_mva = sn_mva
    other = pf.allocate(net, **APPARENT)
    assert other.objective == pytest.approx(plan.objective, rel=1e-6)
    assert other.solved_net().sn_mva == sn_mva


def test_buses_without_limits_do_not_collapse():
    plan = pf.allocate(pn.ieee_european_lv_asymmetric(), "losses", max_devices=1, max_evaluations=10)
    assert plan.gain >= 0
    assert plan.solved_net().res_bus.vm_pu.min() > 0.9
