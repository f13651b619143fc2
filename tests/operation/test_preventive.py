"""Preventive security, against Ipopt with a grid for each outage and against stock power flows."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pandapower.contingency import run_contingency

import pp_facts as pf
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.sizing import Sizer
from pp_facts.operation.pairs import is_flow
from pp_facts.operation.preventive import model, state
from pp_facts.planning import samples
from pp_facts.studies import problem
from pp_facts.studies.state_set import StateSet
from tests import reference_opf as reference
from tests.conftest import change_settings
from tests.secure_nets import APPARENT, RTS_OUTAGES, by_rows, case, doubled_triangle, preventive, stock_flow, triangle

STUDIES = {"case5_pjm": (range(6), 100), "case24_ieee_rts__api": (RTS_OUTAGES, 130)}


def between(value, free, held):
    return free * (1 - 1e-5) <= value <= held * (1 + 1e-5)


def ipopt_bounds(name, devices=()):
    rows, percent = STUDIES[name]
    raw = reference.read_case(reference.pglib(name))
    optima = [reference.solve(raw, devices, secured=rows, emergency=percent / 100, held=held) for held in (False, True)]
    assert all(optimum.converged for optimum in optima)
    return [optimum.cost for optimum in optima]


def study(name, **options):
    """At a price that secures all."""
    options.setdefault("violation_price", 1e5)
    rows, percent = STUDIES[name]
    net = case(name, percent)
    return net, {"contingencies": preventive(by_rows(net, rows), **options), **APPARENT}


@pytest.mark.parametrize(
    ("name", "plain", "free", "held"),
    [("case5_pjm", 17_551.89, 22_814.85, 22_917.13), ("case24_ieee_rts__api", 161_222.58, 161_222.58, 166_762.82)],
)
def test_the_secure_optimum_lies_between_ipopts(name, plain, free, held):
    net, options = study(name)
    result = pf.evaluate(net, **options)
    assert ipopt_bounds(name) == pytest.approx([free, held], abs=0.02)
    assert between(result.objective, free, held)
    assert result.unsecured.empty
    assert result.verification.outages == result.verification.of_outages == 6
    assert result.security_cost == pytest.approx(result.objective - plain, abs=0.1)
    assert result.critical_outages.cost.sum() == pytest.approx(8760 * result.security_cost)


@pytest.mark.parametrize(
    ("name", "row", "free", "held"),
    [("case5_pjm", 0, 22_392.72, 22_392.80), ("case24_ieee_rts__api", 4, 153_473.82, 153_537.49)],
)
def test_the_best_free_tcsc_is_ipopts(name, row, free, held):
    net, options = study(name)
    plan = pf.allocate(net, devices="tcsc", max_devices=1, economics=None, **options)
    at_that_row = plan.repeat(devices=pf.Candidates("tcsc", by_rows(net, [row])))
    assert between(plan.objective, free, held)
    assert between(at_that_row.objective, free, held)


@pytest.mark.parametrize(
    ("create", "device"),
    [
        (pf.create_tcpst, {"kind": "tcpst", "branch": 5}),
        (pf.create_sssc, {"kind": "sssc", "branch": 0}),
    ],
)
def test_each_series_device_reacts_as_in_ipopt(create, device):
    net, options = study("case5_pjm")
    ranges = {name: value for name, value in reference.DEFAULTS[device["kind"]].items() if name[:4] in ("min_", "max_")}
    create(net, device["branch"], controllable=True, **ranges)
    assert between(pf.evaluate(net, **options).objective, *ipopt_bounds("case5_pjm", [device]))


def test_a_upfc_gets_nearly_all_that_ipopts_does():
    """Its reactions are the most curved, and the rounds end a little short of the optimum."""
    net, options = study("case5_pjm")
    without = pf.evaluate(net, **options).objective
    pf.create_upfc(net, 5, controllable=True)
    free, _ = ipopt_bounds("case5_pjm", [{"kind": "upfc", "branch": 5}])
    assert 0.98 < (without - pf.evaluate(net, **options).objective) / (without - free) <= 1 + 1e-6


@pytest.mark.parametrize("kind", ["tcsc", "upfc", "sssc", "statcom"])
def test_run_contingency_finds_no_overload_where_devices_do_not_react(kind):
    net = case("case5_pjm", 110)
    plan = pf.allocate(
        net,
        devices=kind,
        max_devices=1,
        economics=None,
        contingencies=preventive(devices_react=False),
        max_evaluations=3,
    )
    assert plan.feasible
    assert plan.unsecured.empty
    native = pf.to_native(plan.solved_net())
    cases = {table: {"index": native[table].index[native[table].in_service]} for table in ("line", "impedance")}
    options = {"enforce_q_lims": True, "numba": False}
    found = run_contingency(native, {"line": cases["line"]}, options, options, write_to_net=False)["line"]
    assert not found["causes_overloading"].any()
    assert np.nanmax(found["max_loading_percent"]) <= 110


def test_a_limit_is_secured_if_that_costs_less_than_its_price():
    """The gen in Town costs 40 more than the slack."""
    cheap, dear = (pf.evaluate(triangle(), contingencies=preventive(violation_price=price)) for price in (30, 60))
    assert dear.unsecured.empty and cheap.unsecured.name.tolist() == ["line direct"]
    assert cheap.objective < dear.objective
    assert stock_flow(dear.solved_net(), ("line", 1)).res_line.loading_percent[0] == pytest.approx(100, abs=0.01)


def test_what_cannot_be_secured_is_named_and_priced():
    net = triangle(direct_ka=0.6, gen_mw=20)
    result = pf.evaluate(net, contingencies=preventive(), violation_price=300)
    solved = result.solved_net()
    (row,) = result.unsecured.itertuples()
    percent = max(stock_flow(solved, ("line", line)).res_line.loading_percent[0] for line in (1, 2))
    assert (row.name, row.limit) == ("line direct", "flow")
    assert 100 * row.value / row.bound == pytest.approx(percent, abs=1e-4)
    fuel = 10 * solved.res_ext_grid.p_mw[0] + 50 * solved.res_gen.p_mw[0]
    assert result.objective == pytest.approx(fuel + 300 * result.unsecured.excess.sum())
    assert result.worst_loadings.percent_of_limit[0] == pytest.approx(
        100 * (result.unsecured.value / result.unsecured.bound).max()
    )
    assert result.surplus["welfare"] == pytest.approx(-result.objective)
    assert "cannot be kept" in repr(result)


@pytest.mark.parametrize("name", ["case14_ieee", "case30_as"])
def test_a_net_without_a_secure_point_still_gets_an_answer(name):
    result = pf.evaluate(case(name), contingencies=preventive("n-1"), **APPARENT)
    assert result.verify().passed
    assert 0 < result.unsecured.outage.nunique() < len(result._states.problem.outages)


def test_the_rounds_end_the_same_way_when_only_some_outages_are_watched(monkeypatch):
    net, options = study("case24_ieee_rts__api")
    whole = pf.evaluate(net, **options).objective
    monkeypatch.setattr(state, "_MANY_NODES", 0)
    assert pf.evaluate(net, **options).objective == pytest.approx(whole, rel=2e-5)
    plan = pf.allocate(net, devices="tcsc", max_devices=1, economics=None, max_evaluations=8, **options)
    assert plan.feasible
    assert plan.gain > 0


def with_spare_gens(weights):
    net = triangle(direct_ka=2)
    for p_mw, most, price in ((60, 60, 5), (0, 300, 60)):
        gen = pp.create_gen(net, 1, p_mw, min_p_mw=0, max_p_mw=most, min_q_mvar=-50, max_q_mvar=50, controllable=True)
        pp.create_poly_cost(net, gen, "gen", price)
    if weights:
        net.gen["slack_weight"] = [3.0, 0.0, 0.0]
    net.line.at[2, "max_loading_percent_nminus1"] = 20.0
    return net


@pytest.mark.parametrize("weights", [False, True])
def test_a_lost_unit_is_shared_by_weight_or_else_by_capacity(weights):
    result = pf.evaluate(with_spare_gens(weights), contingencies=preventive([("gen", 1)]))
    after = result.solved_net()
    # The slack has a weight of 1, and a capacity of 500 MW.
    shares = [3 / 4, 0, 0] if weights else [200 / 1000, 0, 300 / 1000]
    after.gen["p_mw"] += after.gen.p_mw[1] * np.array(shares)
    after.gen.at[1, "in_service"] = False
    pp.runpp(after, enforce_q_lims=True, numba=False)
    assert result.feasible
    assert result.worst_loadings.set_index("name").percent_of_limit["line down"] == pytest.approx(
        after.res_line.loading_percent[2] / 0.2, abs=0.2 if weights else 0.001
    )


def test_a_split_loses_the_smaller_part_as_unserved_energy():
    net = triangle(direct_ka=2)
    farm = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    spur = pp.create_line_from_parameters(net, 2, farm, 5, 0.05, 0.4, 9, 1, max_loading_percent=100)
    pp.create_load(net, farm, 10)
    result = pf.evaluate(net, contingencies=preventive([("line", spur, 2, 3)]))
    assert result.unsecured.empty
    assert result.objective == pytest.approx(pf.evaluate(net).objective)
    assert result.states.unserved_mwh.iloc[0] == pytest.approx(10 * 2 * 3)


def test_a_further_ext_grid_keeps_its_power():
    net = triangle()
    second = pp.create_ext_grid(net, 1, 1.02, min_p_mw=0, max_p_mw=30, min_q_mvar=-20, max_q_mvar=20, controllable=True)
    pp.create_poly_cost(net, second, "ext_grid", 20)
    assert pf.evaluate(net, contingencies=preventive()).verify().passed


def test_verification_fails_if_the_sweep_has_a_wrong_limit(monkeypatch):
    build = state.SecuredState.__init__

    def too_wide(self, *arguments):
        build(self, *arguments)
        self.limits["bound"][is_flow(self.limits)] *= 1.05

    monkeypatch.setattr(state.SecuredState, "__init__", too_wide)
    result = pf.evaluate(triangle(), contingencies=preventive())
    assert not result.feasible
    assert "loading of line direct" in result.verification.worst


def test_a_device_that_is_idle_in_the_normal_state_pays_through_outages():
    net = doubled_triangle()
    outage = preventive([("line", "new")])
    assert pf.allocate(net, devices="tcpst", max_devices=1).devices.empty
    plan = pf.allocate(net, devices="tcpst", max_devices=1, contingencies=outage)
    device = plan.devices.iloc[0]
    assert plan.gain > 0
    assert max(device.max_shift_degree, -device.min_shift_degree) > abs(device.shift_degree)
    plan.apply(net)
    assert pf.evaluate(net, contingencies=outage).objective == pytest.approx(plan.after.objective, rel=1e-4)


@pytest.mark.parametrize("create", [pf.create_tcsc, pf.create_tcpst])
def test_the_prices_at_a_device_that_reacts_are_slopes_of_the_cost(create):
    net = triangle()
    pp.create_line_from_parameters(net, 0, 2, 10, 0.05, 0.4, 9, 1, max_loading_percent=100)
    net.load["p_mw"] = 180.0
    small = (
        {"max_compensation": 0.1} if create is pf.create_tcsc else {"min_shift_degree": -0.2, "max_shift_degree": 0.2}
    )
    create(net, 2, **small)
    outages = preventive([("line", 3)])
    result = pf.evaluate(net, contingencies=outages)
    assert result.security_cost > 100
    for bus in (1, 2):
        more = copy.deepcopy(net)
        pp.create_load(more, bus, 0.5)
        slope = (pf.evaluate(more, contingencies=outages).objective - result.objective) / 0.5
        assert result.prices().lam_p[bus] == pytest.approx(slope, rel=0.01)


def test_a_limit_that_the_dispatch_can_barely_move_does_not_fill_the_shortlist():
    """In the rare hour, a cable's multiplier promises the sites around it a hundred times what they save."""
    net = pf.networks.rts_gmlc()
    hours = pf.networks.rts_gmlc_study(net)["scenarios"].subset([4986, 5279]).to_frame()
    outages = preventive("branches", monitor="flows", waive="unsecurable")
    study = pf.Study(
        net, scenarios=pf.Scenarios(hours.assign(hours=[1, 19])), contingencies=outages, commitment="relaxed"
    )
    plan = study.allocate(economics=pf.Economics.recent(), max_devices=1, max_evaluations=2)
    assert plan.devices.kind.tolist() == ["tcpst"] and plan.gain > 1000


@pytest.mark.parametrize("search_states", [1, 2], ids=["finalists are exact", "the winner is sized again"])
def test_a_dear_study_does_not_buy_the_range_that_an_estimate_wants(monkeypatch, search_states):
    """The estimate promises eight times the true gain, at the whole range of 30°."""
    net = pf.networks.rts_gmlc()
    net.trafo["tap_min"] = net.trafo["tap_max"] = net.trafo.tap_pos  # what moving them would gain takes long to find
    hours = pf.networks.rts_gmlc_study(net)["scenarios"].subset([700, 8300]).to_frame()
    outages = preventive("branches", monitor="flows", waive="unsecurable")
    study = pf.Study(net, scenarios=pf.Scenarios(hours), contingencies=outages, commitment="relaxed")
    site = ("line", net.line.index[net.line.name == "C26"][0])
    exact = study.score([("tcpst", site)], pf.Economics.recent())

    monkeypatch.setattr(problem, "WORK", replace(problem.WORK, too_dear_to_search=0))
    change_settings(monkeypatch, samples, search_states=(search_states, search_states))
    plan = study.allocate(pf.Candidates("tcpst", [site]), economics=pf.Economics.recent(), max_devices=1)
    assert "range binds" not in str(plan)
    assert ("by estimates" in plan.standing_detail) == (search_states == 2)
    assert plan.gain > 0.95 * exact.gain and plan.devices.max_shift_degree[0] < 15


def test_an_estimate_finds_no_gain_in_a_setting_that_the_reaction_undoes():
    """The line carries much of a corridor, so its flow is far from linear in the compensation."""
    net = pf.networks.rts_gmlc()
    options = pf.networks.rts_gmlc_study(net)
    options["scenarios"] = options["scenarios"].subset(range(0, 8784, 400))
    del options["economics"]
    states = StateSet.of(pf.Study(net, **options))
    catalogue = Catalogue(states, [pf.Candidates("tcsc", net.line.index[net.line.name == "A30"])], None)
    estimated, exact = (
        Sizer(own, catalogue, None).score((0,)).cost for own in (states.with_estimated_security(), states)
    )
    assert estimated == pytest.approx(exact, abs=0.1 * (states.base_cost.cost - exact))


def test_sites_are_ranked_by_their_worth_after_outages():
    net, options = study("case5_pjm")
    small = pf.Candidates("tcsc", min_compensation=-0.005, max_compensation=0.005)
    ranking = pf.rank_sites(net, devices=small, economics=None, **options).dropna(subset="gain")
    assert ranking.estimate.is_monotonic_decreasing and ranking.gain.is_monotonic_decreasing
    assert ranking.estimate.iloc[0] == pytest.approx(ranking.gain.iloc[0], rel=0.01)
    assert ranking.estimate.iloc[:4].tolist() == pytest.approx(ranking.gain.iloc[:4].tolist(), rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ga", "max_evaluations": 6},
        {"method": "hea", "evaluator": "pf", "max_evaluations": 60},
        {"method": "sensitivity"},
        {"objective": "welfare", "scenarios": pf.Scenarios.levels(load=[1.0, 0.8]), "max_evaluations": 4},
        {"objective": "losses", "loading_margin": 0.02, "max_evaluations": 4},
    ],
    ids=str,
)
def test_other_methods_and_objectives_give_a_secure_plan(options):
    net, secure = study("case5_pjm")
    plan = pf.allocate(net, devices="tcsc", max_devices=1, **secure, **options)
    assert plan.feasible
    assert plan.unsecured.empty
    assert plan.gain >= 0


def test_taps_stay_after_an_outage():
    net = case("case14_ieee", 130)
    options = {"contingencies": preventive([("line", 2), ("trafo", 0)]), **APPARENT}
    frozen, moving = (pf.evaluate(net, controls=controls, **options) for controls in (None, "taps"))
    assert moving.verify().passed
    assert moving.objective <= frozen.objective * (1 + 1e-5)


def test_the_answer_does_not_depend_on_the_workers_and_survives_a_file(tmp_path):
    options = {"scenarios": pf.Scenarios.levels(load=[1.0, 0.9]), "contingencies": preventive(), "devices": "tcsc"}
    net = case("case5_pjm")
    one, two = (pf.allocate(net, max_devices=1, max_evaluations=3, n_jobs=n, **options) for n in (1, 2))
    assert one.objective == two.objective
    one.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    assert loaded.verification == one.verification
    assert loaded.security_cost == pytest.approx(one.security_cost, rel=1e-3)
    one.to_html(tmp_path / "report.html", brief=True)
    assert "Security against outages" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": lambda state: 0.0}, "an objective that the OPF minimises"),
        ({"engine": "pandapower"}, "knows neither preventive security"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pf.InputError, match=message):
        pf.allocate(triangle(), contingencies=preventive(), **options)


def test_the_units_that_are_left_must_have_the_reserve_in_all():
    """The gen at Hill may not run so high that the others could not replace it."""
    net = triangle(direct_ka=2, gen_mw=40)
    net.ext_grid["max_p_mw"] = 100.0
    cheap = pp.create_gen(net, 1, 0, 1.02, min_p_mw=0, max_p_mw=200, min_q_mvar=-99, max_q_mvar=99, controllable=True)
    pp.create_poly_cost(net, cheap, "gen", 5)
    short = pf.evaluate(net, contingencies=preventive([("gen", cheap)])).unsecured.query("limit == 'reserve'")
    assert short.excess.item() == pytest.approx(150 - 100 - 40, abs=2)  # and the losses
    net.gen.at[0, "max_p_mw"] = 100.0
    assert pf.evaluate(net, contingencies=preventive([("gen", cheap)])).unsecured.empty


def test_voltages_that_are_modelled_as_shifted_end_where_cuts_do(monkeypatch):
    net = case("case24_ieee_rts", 200)
    outages = preventive(by_rows(net, [2, 3, 7, 8, 11]))
    by_cuts = pf.evaluate(net, contingencies=outages, **APPARENT)
    monkeypatch.setattr(model, "SETTINGS", replace(model.SETTINGS, few_voltages=-1))
    monkeypatch.setattr(state, "_MANY_NODES", 0)
    shifted = pf.evaluate(net, contingencies=outages, **APPARENT)
    assert len(shifted._solution.securities[0].model.shifted)
    assert shifted.feasible and len(shifted.unsecured) <= len(by_cuts.unsecured)
    assert shifted.objective == pytest.approx(by_cuts.objective, rel=2e-3)


@pytest.mark.parametrize("security", ["preventive", "corrective"])
def test_a_reactor_trips_with_its_line(security):
    net = triangle()
    reactor = pp.create_shunt(net, 1, q_mvar=30, step=2, max_step=3, vn_kv=115)
    outages = pf.Contingencies({"cable": [("line", 1), ("shunt", reactor)]}, security=security)
    with pytest.warns(UserWarning, match="lost in outages, and so stay as set"):
        result = pf.evaluate(net, contingencies=outages, controls="shunts")
    assert result.verify().passed
    line_alone = pf.evaluate(net, contingencies=pf.Contingencies([("line", 1)], security=security))
    assert result.states.value.iloc[-1] < line_alone.states.value.iloc[-1] - 0.1


def test_hours_that_start_from_like_ones_cost_what_they_do_alone():
    net = triangle()
    hours = pf.Scenarios({"load_scale": np.random.default_rng(0).uniform(0.5, 1.1, 50)})
    together = pf.evaluate(net, scenarios=hours, contingencies=preventive(), n_jobs=1)
    assert together._states.problem.is_long and together.unsecured.empty
    alone = pf.evaluate(net, scenarios=hours.subset(range(0, 50, 7)), contingencies=preventive())
    assert together.states.value[::7].tolist() == pytest.approx(alone.states.value.tolist(), rel=1e-4)
