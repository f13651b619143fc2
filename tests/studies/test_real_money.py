"""Does it pay? `monitor`, `waive` and the NPV without a penalty. And what is the cheapest fix?"""

import copy
import dataclasses
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.results.summary import penalty_remark
from tests.secure_nets import APPARENT, case, preventive, stock_flow, triangle, weak_feeder

both_ways = pytest.mark.parametrize("security", ["preventive", "corrective"])


def sagging():
    """After the loss of line 0 the voltage is too low, and line 1 is overloaded."""
    net = weak_feeder()
    net.load["in_service"] = False
    pp.create_sgen(net, 1, -55.0, -18.0)  # which cannot be shed
    net.line.at[1, "max_i_ka"] = 0.3
    return net


def broken(net, security, **options):
    outages = pf.Contingencies([("line", 0)], security=security, **options)
    return pf.evaluate(net, contingencies=outages, violation_price=1)


@both_ways
@pytest.mark.parametrize(
    ("monitor", "limits"),
    [
        ("all", {"flow", "min voltage"}),
        ("flows", {"flow"}),
        (pf.Monitor(flows=False), {"min voltage"}),
        (pf.Monitor(min_kv=110), {"flow", "min voltage"}),
        (pf.Monitor(min_kv=110, branches=[], buses=[]), set()),
        (pf.Monitor(branches=[("line", 0)]), {"min voltage"}),
        (pf.Monitor(buses=[0]), {"flow"}),
    ],
)
def test_only_monitored_limits_count(security, monitor, limits):
    result = broken(sagging(), security, monitor=monitor)
    assert set(result.unsecured.limit) == limits
    assert result.verify().passed


@both_ways
def test_waivers_raise_each_limit_to_what_the_net_reaches(security):
    net = sagging()
    result = broken(net, security, waive="unsecurable")
    levels = result.waivers.set_index("limit").level
    assert result.unsecured.empty and result.verify().passed and "waives" in str(result)
    assert levels["min voltage"] == pytest.approx(stock_flow(net, ("line", 0)).res_bus.vm_pu[1], abs=5e-4)
    assert broken(net, security, waive=result.waivers).objective == pytest.approx(result.objective)
    assert broken(net, security, waive=result.waivers.query("limit == 'flow'")).unsecured.limit.item() == "min voltage"


def test_an_outage_that_collapses_is_waived_whole():
    result = broken(weak_feeder(), "preventive", waive="unsecurable")
    assert result.waivers[["limit", "et", "element"]].values.tolist() == [["no power flow solution", "line", 0]]
    assert result.objective == pytest.approx(pf.evaluate(weak_feeder()).objective)


def test_with_waivers_all_of_the_benefit_is_money(tmp_path):
    net = case("case30_ieee", 130)
    plan = pf.allocate(net, devices="tcsc", max_devices=1, contingencies=preventive(waive="unsecurable"), **APPARENT)
    assert len(plan.waivers) and plan.business_case.benefit_from_violations == pytest.approx(0, abs=1)
    assert "penalty" not in str(plan)
    assert plan.study.contingencies.waive != "unsecurable"
    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    pd.testing.assert_frame_equal(loaded.waivers, plan.waivers)
    assert loaded.study.evaluate().objective == pytest.approx(plan.base_objective)
    study = pf.Study(net, contingencies=preventive(waive="unsecurable"), **APPARENT)
    assert study.score([]).objective == pytest.approx(plan.base_objective)


@pytest.mark.parametrize("stored", [False, True])
def test_a_changed_study_finds_its_own_waivers(stored, tmp_path):
    net = case("case30_ieee", 130)
    net.load[["p_mw", "q_mvar"]] *= 0.95
    arguments = {"devices": pf.Candidates("tcsc", [0, 1, 3]), "max_devices": 1, **APPARENT}
    arguments["contingencies"] = preventive(waive="unsecurable")
    plan = pf.allocate(net, **arguments)
    if stored:
        plan.save(tmp_path / "plan.json")
        plan = pf.load_plan(tmp_path / "plan.json")
    more = {"load_scale": [1.05]}
    again = plan.repeat(scenarios=more)
    assert again.gain == pytest.approx(pf.allocate(net, scenarios=more, **arguments).gain)
    assert again.before.unsecured.empty
    npv = plan.in_futures({"more": more}).npv.item()
    assert npv == pytest.approx(plan.sensitivity.npv_high["load"], rel=1e-3)
    assert npv <= again.business_case.npv + 0.01 * again.investment


def test_a_waived_group_goes_by_its_name():
    groups = {"short": [("line", 0)], "long": [("line", 1)]}
    waivers = pf.evaluate(weak_feeder(), contingencies=preventive(groups, waive="unsecurable")).waivers
    assert waivers.name.tolist() == ["group short"]
    reordered = preventive(dict(reversed(groups.items())), waive=waivers)
    assert pf.evaluate(weak_feeder(), contingencies=reordered).unsecured.empty


def test_two_outages_of_one_element_must_not_differ():
    with pytest.raises(pf.InputError, match="listed twice"):
        pf.evaluate(triangle(), contingencies=preventive([("line", 0, 1, 10), ("line", 0, 2, 10)]))


def test_a_result_says_what_is_not_monitored():
    assert "not monitored: voltages" in str(broken(sagging(), "preventive", monitor="flows"))
    assert "not monitored" not in str(broken(sagging(), "preventive"))


def test_a_penalty_that_the_plan_raises_is_shown_too():
    figures = dataclasses.replace(
        pf.allocate(triangle(), devices="tcsc").business_case, npv=1.0, npv_without_penalty=2.0
    )
    assert figures.summary().npv_without_penalty == 2.0
    assert "broken by more" in penalty_remark(1.0, 2.0) and "waive=" not in penalty_remark(1.0, 2.0)


@pytest.mark.parametrize("security", ["preventive", "corrective"])
def test_a_result_says_how_much_demand_outages_leave_unserved(security):
    net = triangle(direct_ka=2)
    spur = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    line = pp.create_line_from_parameters(net, 2, spur, 5, 0.05, 0.4, 9, 1, max_loading_percent=100)
    pp.create_load(net, spur, 7)
    twice_for_ten_hours = pf.Contingencies([("line", line, 2, 10)], security=security)
    assert "140 MWh of demand a year" in str(pf.allocate(net, max_devices=0, contingencies=twice_for_ten_hours))
    a_tenth = pf.Scenarios({"hours": [876, 7884], "load_scale": [1.0, 0.5]}).subset([0])
    assert "14 MWh of demand a year" in str(pf.evaluate(net, scenarios=a_tenth, contingencies=twice_for_ten_hours))
    assert "MWh of demand" not in str(
        pf.evaluate(net, contingencies=pf.Contingencies([("line", 1)], security=security))
    )


def test_the_report_shows_each_critical_outage_without_and_with_the_plan(tmp_path):
    plan = pf.allocate(sagging(), "security", devices="svc", max_devices=1, contingencies=preventive([("line", 0)]))
    assert plan.after.unsecured.empty and len(plan.before.unsecured)
    plan.to_html(tmp_path / "report.html", brief=True)
    report = (tmp_path / "report.html").read_text()
    cells = re.findall(r">([^<]+)</t[hd]>", report[report.index(">critical outage<") :])
    row = dict(zip(cells[:5], cells[5:10], strict=True))
    assert row["critical outage"] == "line 0-1 (row 0)"
    assert [row[f"hours over a limit {side} the plan"] for side in ("without", "with")] == ["8,760", "0"]
    assert "after 1 of 1 outages" in report


def test_the_npv_without_the_penalty_comes_first(tmp_path):
    plan = pf.allocate(sagging(), devices="svc", max_devices=1, contingencies=preventive([("line", 0)]))
    figures = plan.business_case
    assert figures.npv_without_penalty < 0 < figures.npv
    plan.to_html(tmp_path / "report.html", brief=True)
    plan.to_excel(tmp_path / "plan.xlsx")
    workbook = next(iter(pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None).values())).to_csv()
    for text in (str(plan), (tmp_path / "report.html").read_text(), workbook):
        assert "monitor=" in text and "waive=" in text
        first = min(place for place in (text.find("NPV"), text.find("Net present value")) if place >= 0)
        assert "without the penalty" in text[first : first + 45]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"monitor": "voltage"}, "monitor must be"),
        ({"monitor": pf.Monitor(buses=[9])}, "net.bus rows 9"),
        ({"monitor": pf.Monitor(branches=[("line", 9)])}, "net.line row 9"),
        ({"monitor": pf.Monitor(min_kv=220)}, "no limit would count"),
        ({"waive": "all"}, "waive must be"),
        ({"waive": [("flow", "line", 9, 100.0)]}, "net.line row 9"),
        ({"waive": [("flow", "line", 0, np.nan)]}, "level of waiver 0"),
        ({"waive": pd.DataFrame({"limit": ["flow"]})}, "lacks the columns"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pf.InputError, match=message):
        pf.evaluate(triangle(), contingencies=preventive(**options))


def low_voltages():
    net = case("case14_ieee", 200)
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -100.0, 100.0
    net.bus["min_vm_pu"] = 1.0
    return net


FIXES = {
    "a collapse": (weak_feeder, [("line", 0)], pf.Candidates("svc", min_q_mvar=-80, max_q_mvar=80)),
    "an overload": (lambda: triangle(direct_ka=0.5, gen_mw=20), [("gen", 0)], ["tcsc", "tcpst"]),
    "low voltages": (low_voltages, [("line", 9), ("line", 12)], "svc"),
    "overloads": (lambda: case("case5_pjm__api", 100), [("line", 1), ("line", 2)], ["tcsc", "tcpst"]),
}


@pytest.mark.parametrize("name", FIXES)
def test_the_cheapest_fix_is_the_exhaustive_searchs(name):
    build, outages, devices = FIXES[name]
    net = build()
    study = pf.Study(net, "security", contingencies=preventive(outages), **APPARENT)
    plan, best = (study.allocate(devices=devices, max_devices=2, method=method) for method in ("auto", "exhaustive"))
    assert plan.base_objective > 0 and plan.feasible and plan.unsecured.empty
    assert 0 < plan.investment <= best.investment * 1.005
    built = copy.deepcopy(net)
    plan.apply(built)
    assert pf.evaluate(built, "security", contingencies=preventive(outages), **APPARENT).objective < 0.01


def test_the_fix_for_a_voltage_is_as_large_as_stock_power_flows_need():
    net = weak_feeder()
    plan = pf.allocate(net, "security", contingencies=preventive([("line", 0)]), devices=FIXES["a collapse"][2])
    net.load["q_mvar"] -= plan.devices.rating_mvar.item() * 0.9**2
    assert stock_flow(net, ("line", 0)).res_bus.vm_pu[1] == pytest.approx(0.9, abs=2e-3)


def test_within_a_budget_the_excess_is_the_least():
    study = pf.Study(weak_feeder(), "security", contingencies=preventive([("line", 0)]))
    devices = FIXES["a collapse"][2]
    budget = 0.8 * study.allocate(devices=devices).investment
    plan = study.allocate(devices=devices, budget=budget)
    assert plan.investment == pytest.approx(budget, rel=0.01) and plan.investment <= budget * (1 + 1e-6)
    assert 0 < plan.objective < plan.base_objective


def test_a_secure_net_has_nothing_to_fix_and_waivers_would_make_any_so():
    assert "nothing to fix" in str(pf.allocate(triangle(), "security", contingencies=preventive(), devices="tcsc"))
    with pytest.raises(pf.InputError, match="would waive all"):
        pf.evaluate(weak_feeder(), "security", contingencies=preventive(waive="unsecurable"))


def test_a_corrective_study_says_that_it_sheds_before_it_waives():
    with pytest.warns(UserWarning, match="may shed load"):
        assert broken(weak_feeder(), "corrective", waive="unsecurable").waivers.empty
