import base64
import re
import sys
from html.parser import HTMLParser
from pathlib import Path

import pandapower as pp
import pytest

import pp_facts as pf
from tests.advice_nets import RECENT, loop, shifter
from tests.results.test_summary import MARKUP, plan_of


class Page(HTMLParser):
    def __init__(self, plan, folder, brief=True):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        plan.to_html(folder / "report.html", brief=brief)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


def test_report_holds_the_decision_and_needs_no_other_file(tmp_path):
    plan = plan_of("cost")
    page = Page(plan, tmp_path, brief=False)
    figures = (f"{value:,.0f}" for value in (plan.investment, plan.business_case.npv))
    for part in (*figures, "15 years", "4 % a year", "2001", "no fixed cost", "seed 0", "Passed", "2 scenarios"):
        assert part in page.text
    assert len(page.links) == 5 and all(link.startswith("data:image/png") for link in page.links)
    assert f"line {MARKUP}" in page.text and "<i>grid" in page.text and "i" not in page.tags


@pytest.mark.parametrize(
    "case", ["welfare", "losses", "loadability", "transfer", "benefit_cost", "custom", "free", "mended", "nothing"]
)
def test_every_kind_of_plan_has_a_report(case, tmp_path, no_matplotlib):
    plan = plan_of(case)
    text = Page(plan, tmp_path, brief=case in ("loadability", "transfer", "mended")).text
    assert plan.feasible and repr(plan).splitlines()[0] in text
    assert not {"nan", "inf", "None"} & set(text.replace(",", " ").split())
    assert ("Business case" in text) == (case in ("welfare", "free", "mended"))
    assert ("Build nothing" in text) == (len(plan.devices) == 0)


@pytest.mark.parametrize("case", ["mended", "nothing", "transfer"])
def test_pictures_without_a_base_a_device_or_prices(case, tmp_path):
    assert len(Page(plan_of(case), tmp_path).links) >= 2


def test_an_infeasible_plan_is_not_shown_as_a_solution(tmp_path):
    text = Page(plan_of("infeasible"), tmp_path).text
    assert "No feasible plan was found" in text and "Limits that are still broken" in text
    assert not any(word in text for word in ("Build", "Business case", "Payback", "Passed"))


def test_without_matplotlib_it_says_why_there_are_no_pictures(tmp_path, no_matplotlib):
    page = Page(plan_of("cost"), tmp_path)
    assert "img" not in page.tags and "pp_facts[plot]" in page.text


def test_a_loaded_plan_gives_the_same_report(tmp_path, no_matplotlib):
    plan_of("cost").save(tmp_path / "plan.json")
    loaded, own = (Page(plan, tmp_path).text for plan in (pf.load_plan(tmp_path / "plan.json"), plan_of("cost")))
    assert loaded.partition("Business case")[0] == own.partition("Business case")[0]
    assert loaded.partition("Runners-up")[2] == own.partition("Runners-up")[2] != ""


def test_a_loaded_plan_whose_objective_was_code(tmp_path):
    plan_of("custom").save(tmp_path / "plan.json")
    assert "cannot hold its objective" in Page(pf.load_plan(tmp_path / "plan.json"), tmp_path).text


def test_the_outage_rates_are_those_that_were_used(tmp_path, no_matplotlib):
    outages = pf.Contingencies([("line", 4), ("line", 5, 0.5, 48.0)], frequency_per_year=2)
    plan = pf.allocate(pf.networks.case30_ieee(), devices=pf.Candidates("tcsc", [1]), contingencies=outages)
    rates = "line 2-5: 2 a year for 24 h; line 2-6: 0.5 a year for 48 h; 2 outages take 72 h a year in all"
    assert rates in Page(plan, tmp_path).text


def test_reduced_hours_do_not_say_when_the_benefit_comes(tmp_path):
    net = pf.networks.case30_ieee()
    times = [f"2030-{month:02}-01 12:00" for month in range(1, 5)]
    hours = pf.Scenarios({"time": times, "weight": [1, 1, 1, 1], "load_scale": [1.0, 0.99, 0.9, 0.89]})
    for states in (hours, hours.reduce(3, net)):
        plan = pf.allocate(net, scenarios=states, devices=pf.Candidates("tcsc", [1]), max_devices=1)
        assert ("When the benefit comes" in Page(plan, tmp_path).text) == (states is hours)


def test_priced_limits_without_outages_are_not_called_security(tmp_path, no_matplotlib):
    net = pf.networks.case30_ieee()
    net.line.loc[net.line.index[-1], "max_loading_percent"] = 1.0
    text = Page(pf.allocate(net, devices=pf.Candidates("svc", [29]), violation_price=100), tmp_path).text
    assert "Limits broken at a price" in text and "Security against outages" not in text


def test_the_first_page_is_one_to_decide_on(tmp_path):
    plan = plan_of("cost")
    first_page = Page(plan, tmp_path, brief=False).text.partition("Business case")[0]
    price = f"It stops paying at {plan.business_case.break_even_price_factor:.3g} times"
    for part in (f"line {MARKUP}", "Net present value", "dearest limits", "for lines and shunts", price, "No outage"):
        assert part in first_page


@pytest.mark.parametrize(
    ("devices", "then"), [(pf.Candidates("reconductor", [0]), "none"), (shifter(20), r"8,760 h at \d % of its rent")]
)
def test_the_first_page_names_every_dear_limit_with_all_its_hours(devices, then, tmp_path, no_matplotlib):
    """Both lines bind all year. The radial one has the higher shadow price, and the plan relieves the other."""
    net = loop(430)
    far = pp.create_bus(net, 230, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, far, 10, 0.03, 0.4, 9, 0.05, max_loading_percent=100)
    pp.create_load(net, far, 60)
    pp.create_poly_cost(net, pp.create_sgen(net, far, 0, min_p_mw=0, max_p_mw=90, controllable=True), "sgen", 50)
    net.sgen[["min_q_mvar", "max_q_mvar"]] = -30.0, 30.0
    plan = pf.allocate(net, devices=devices, max_devices=1, economics=RECENT)
    assert plan.before.branch_prices().shadow_price.idxmax() == ("line", 3)
    radial = r"line 0-3 \(8,760 h, then 8,760 h at (99|100|101) % of its rent\)"
    assert re.search(rf"line 0-2 \(8,760 h, then {then}\); {radial}", Page(plan, tmp_path).text)


def test_parallel_circuits_without_names_are_outages_of_their_own(tmp_path, no_matplotlib):
    net = loop(600)
    net.line.loc[3] = net.line.loc[0]
    outages = pf.Contingencies([("line", 0), ("line", 3)], security="preventive")
    plan = pf.allocate(net, max_devices=0, contingencies=outages)
    text = " ".join(Page(plan, tmp_path).text.split())
    assert set(plan.critical_outages.outage) == {"line 0-2 (row 0)", "line 0-2 (row 3)"}
    assert "line 0-2 (row 3)" in text and "17,520" not in text


def test_names_in_another_script_are_left_to_the_browser(tmp_path):
    net = pf.networks.case30_ieee()
    net.line.loc[1, "name"] = "東京線"
    page = Page(pf.allocate(net, devices=pf.Candidates("tcsc", [1])), tmp_path)
    drawings = [base64.b64decode(link.partition(",")[2]) for link in page.links if "image/svg" in link]
    assert any("東京線" in drawing.decode() for drawing in drawings)


def test_a_plan_of_format_1_reports_its_own_figures(tmp_path):
    plan = pf.load_plan(Path(__file__).parents[1] / "data" / "formats" / "plan_v1.json")
    text = Page(plan, tmp_path).text
    assert all(figure in text for figure in (f"{plan.investment:,.0f}", f"{plan.gain:,.2f}", "line 4-7"))
    assert "Economics.recent" not in repr(plan)
