"""Reconductoring, circuits and reactors as candidates, against Ipopt and stock power flows."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from tests import reference_opf as reference
from tests.conftest import assert_inputs_are, chain, inputs, stock_replay
from tests.export.test_report import Page
from tests.reference_opf import BR_B, BR_R, BR_X, RATE_A
from tests.secure_nets import APPARENT, case, preventive, stock_flow, triangle

LINE_KINDS = ("reconductor", "circuit")
ONE_FREE = {"max_devices": 1, "economics": None}


def reinforced(raw, kind, row):
    raw = copy.deepcopy(raw)
    if kind == "reconductor":
        raw["branch"][row, RATE_A] *= 1.5
    else:
        raw["branch"][row, [BR_R, BR_X, BR_B, RATE_A]] *= [0.5, 0.5, 2, 2]
    return raw


@pytest.mark.parametrize("kind", LINE_KINDS)
def test_one_free_line_is_that_of_an_exhaustive_search_by_ipopt(kind):
    net = case("case14_ieee__api")
    raw = reference.read_case(reference.pglib("case14_ieee__api"))
    optima = {line: reference.solve(reinforced(raw, kind, int(row))) for line, row in net.line.matpower_row.items()}
    costs = {line: optimum.cost for line, optimum in optima.items() if optimum.converged}
    plan = pf.allocate(net, devices=kind, **ONE_FREE, **APPARENT)
    assert plan.devices.element.item() == min(costs, key=costs.get)
    assert plan.objective == pytest.approx(min(costs.values()), rel=1e-6)


@pytest.mark.parametrize(("kind", "column", "factor"), [("reconductor", "max_i_ka", 1.5), ("circuit", "parallel", 2)])
def test_apply_writes_the_line_table_and_a_stock_power_flow_confirms_it(kind, column, factor):
    net = triangle()
    before = inputs(net)
    plan = pf.allocate(net, devices=pf.Candidates(kind, [0]), **ONE_FREE)
    assert_inputs_are(net, before)
    plan.apply(net)
    assert not [name for name in net if name.startswith("facts_")]
    assert (net.line[column] / before["line"][column]).tolist() == [factor, 1, 1]
    pf.runopp(net)
    assert net.res_cost == pytest.approx(plan.objective, rel=1e-6)
    replay = stock_replay(net)
    assert replay.res_line.loading_percent.max() < 100.001
    replay.line = before["line"]
    assert stock_flow(replay).res_line.loading_percent[0] > 110


@pytest.mark.parametrize("kind", LINE_KINDS)
@pytest.mark.parametrize("security", ["corrective", "preventive"])
def test_with_outages_a_plan_costs_what_the_changed_net_does(kind, security):
    net = triangle()
    outages = pf.Contingencies([("line", line, 1, 24) for line in range(3)], security=security)
    plan = pf.allocate(net, devices=kind, contingencies=outages, **ONE_FREE)
    assert plan.gain > 0 and plan.verify().passed
    plan.apply(net)
    assert pf.evaluate(net, contingencies=outages).objective == pytest.approx(plan.objective, rel=1e-5)


def test_a_secured_reconductoring_lies_between_ipopts():
    net = case("case5_pjm")
    plan = pf.allocate(net, devices="reconductor", contingencies=preventive(), **ONE_FREE, **APPARENT)
    raw = reference.read_case(reference.pglib("case5_pjm"))
    free, held = (
        min(reference.solve(reinforced(raw, "reconductor", row), secured=range(6), held=held).cost for row in range(6))
        for held in (False, True)
    )
    assert free * (1 - 1e-5) <= plan.objective <= held * (1 + 1e-5)


@pytest.mark.parametrize("method", ["ga", "ep", "pso", "hea", "iep", "ts", "tssa", "random", "sensitivity", "mincut"])
def test_every_method_chooses_among_lines(method):
    search = {"devices": LINE_KINDS, **ONE_FREE}
    best = pf.allocate(triangle(), method="exhaustive", **search)
    assert pf.allocate(triangle(), method=method, max_evaluations=20, **search).gain == pytest.approx(best.gain)


def test_genes_that_hold_settings_cannot_change_a_line():
    with pytest.raises(pf.InputError, match="cannot try a reconductor"):
        pf.allocate(triangle(), devices="circuit", method="hea", evaluator="pf")


def test_a_line_is_priced_by_its_length_and_voltage():
    price = pf.PriceCurve(fixed=1000, per_km={100: 2e4, 200: 4e4})
    plan = pf.allocate(
        triangle(), devices=pf.Candidates("circuit", [0]), economics=pf.Economics(prices={"circuit": price})
    )
    assert plan.investment == pytest.approx(1000 + 20 * 2.2e4)


@pytest.mark.parametrize("kind", LINE_KINDS)
def test_a_net_without_real_lengths_gets_a_message_and_no_cheap_line(kind):
    with pytest.raises(pf.InputError, match=r"net.line rows .* have no real length_km"):
        pf.allocate(pf.networks.case30_ieee(), devices=["tcsc", kind], economics=pf.Economics.recent())


def test_a_reactor_holds_down_the_end_of_a_cable():
    net = chain(2)
    net.line[["c_nf_per_km", "length_km"]] = [250.0, 40.0]
    net.bus.at[1, "max_vm_pu"] = 1.01
    pp.create_load(net, 1, 1.0)
    plan = pf.allocate(net, devices=["capacitor", "reactor"], economics=pf.Economics.recent())
    assert np.isnan(plan.base_objective) and plan.devices.kind.tolist() == ["reactor"]
    assert plan.devices.rating_mvar.item() % 5 == 0
    assert stock_flow(net).res_bus.vm_pu[1] > 1.02
    plan.apply(net)
    assert stock_flow(net).res_bus.vm_pu[1] <= 1.01


def test_the_alternatives_are_the_plans_that_each_family_gives(tmp_path):
    net = triangle()
    plan = pf.allocate(net, devices="tcpst", max_devices=1, economics=pf.Economics.recent())
    rows = plan.alternatives
    assert rows.index.tolist() == ["nothing", "existing equipment", "FACTS", "conventional", "mix"]
    conventional = plan.repeat(devices=[*LINE_KINDS, "capacitor", "reactor"])
    assert rows.npv["conventional"] == pytest.approx(conventional.business_case.npv, rel=1e-6)
    assert rows.gain[["nothing", "existing equipment", "FACTS"]].tolist() == [0, plan.free_gain, plan.gain]
    assert rows.npv["mix"] == pytest.approx(max(rows.npv["FACTS"], rows.npv["conventional"]))
    for shown, is_beaten in ((plan, True), (conventional, False)):
        assert ("seems to pay better" in Page(shown, tmp_path, brief=False).text) == is_beaten


YEARS = {"year": [2030, 2031, 2032], "load_scale": [0.7, 0.85, 1.0]}


def test_over_several_years_a_searched_row_has_the_gain_and_npv_of_that_plan():
    study = pf.Study(case("case30_ieee"), scenarios=YEARS, **APPARENT)
    kinds = [pf.Candidates("tcsc", [0, 1]), pf.Candidates("capacitor", [29])]
    plan = study.allocate(kinds, max_devices=1)
    row = plan.alternatives.loc["FACTS"]  # searched anew, without the capacitor
    assert plan.devices.kind.item() == "tcsc"
    assert (row.gain, row.npv) == pytest.approx((plan.gain, plan.business_case.npv), rel=1e-4)


def test_over_several_years_the_npv_of_existing_equipment_is_that_of_its_yearly_savings():
    net = case("case30_ieee")
    net.trafo[["tap_side", "tap_neutral", "tap_pos", "tap_step_percent"]] = "hv", 0, 0, 1.0
    net.trafo[["tap_min", "tap_max", "tap_changer_type"]] = -8, 8, "Ratio"
    study = pf.Study(net, scenarios=YEARS, **APPARENT)
    plan = study.allocate(pf.Candidates("tcsc", [0]), economics=pf.Economics(interest_rate=0.1, lifetime_years=5))
    saved = study.evaluate().states.value - study.replace(controls="all").evaluate().states.value
    by_year = 8760 * saved.to_numpy()[[0, 1, 2, 2, 2]]
    row = plan.alternatives.loc["existing equipment"]
    assert row.gain == pytest.approx(saved.mean(), rel=1e-4)
    assert row.npv == pytest.approx(by_year @ 1.1 ** -np.arange(1.0, 6), rel=1e-4)
    assert row.npv > 1000
