"""The printed plan, the report, the workbook and the command line give each figure one name and one value."""

import re
import sys
from functools import cache
from html import unescape

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.cli import main
from tests.advice_nets import RECENT, loop, shifter
from tests.secure_nets import preventive

GROWTH = pf.Scenarios.levels(load=[1.0, 0.8]).with_growth(0.05, years=8)
STUDIES = {
    "residual value": {"economics": RECENT},
    "growth": {"economics": RECENT, "scenarios": GROWTH},
    "papers' prices": {"economics": pf.Economics(method="straight_line", lifetime_years=5)},
    "renewal": {"economics": pf.Economics.recent(lifetime_years=50, interest_rate=0.07), "scenarios": GROWTH},
    "penalty": {"economics": RECENT, "contingencies": preventive([("line", 3)], violation_price=2.0)},
}


@cache
def plan_of(study):
    net = loop(430)
    pp.create_line_from_parameters(net, 0, 2, 400, 0.03, 0.4, 9, 1.0, max_loading_percent=100)
    return pf.allocate(net, devices="tcpst", max_devices=1, **STUDIES[study])


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


def texts_of(path):
    body = path.read_text(encoding="utf-8").partition("<body>")[2].replace("<span>$</span>", "$")
    return [unescape(text).strip() for text in re.split("<[^>]*>", body) if text.strip()]


def first_sentence(plan, folder):
    plan.to_html(folder / "report.html")
    return texts_of(folder / "report.html")[0]


@pytest.mark.parametrize("study", STUDIES)
def test_npv_payback_and_benefit_over_cost_follow_from_the_workbooks_cash_flows(study, tmp_path):
    plan = plan_of(study)
    plan.to_excel(tmp_path / "plan.xlsx", brief=True)
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None)
    flows = sheets["Cash flows"]
    stated = sheets["Summary"].set_index("item").value
    discount = (1 + plan.economics.interest_rate) ** -flows.year
    benefit = flows.benefit @ discount
    cost = -(flows.investment + flows.upkeep + flows.device_losses + flows.residual_value) @ discount
    earned = (flows.investment + flows.benefit + flows.upkeep + flows.device_losses).cumsum()

    assert stated["NPV"] == pytest.approx(benefit - cost) == flows.present_value.sum()
    assert stated["benefit over cost"] == pytest.approx(benefit / cost)
    assert stated["payback"] == pytest.approx(np.interp(0.0, earned[earned.idxmin() :], flows.year[earned.idxmin() :]))
    assert ("penalty_in_benefit" in flows) == (study == "penalty")
    if study == "penalty":
        assert stated["NPV without the penalty"] == pytest.approx(benefit - cost - flows.penalty_in_benefit @ discount)


def test_the_residual_value_is_what_the_charges_of_the_remaining_life_are_worth():
    case = plan_of("residual value").business_case
    assert case.residual_value == pytest.approx(case.yearly_charge * (1.04 ** -np.arange(1.0, 21)).sum())
    assert "residual_value" not in plan_of("papers' prices").business_case.summary()


@pytest.mark.parametrize("study", ["growth", "penalty"])
def test_the_workbook_holds_every_word_and_figure_of_the_report(study, tmp_path):
    plan = plan_of(study)
    futures = {"light": pf.Scenarios.levels(load=[0.9])}
    plan.to_html(tmp_path / "report.html", futures=futures)
    plan.to_excel(tmp_path / "plan.xlsx", futures=futures)
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None, header=None, keep_default_na=False)
    assert {"Alternatives", "Sensitivity", "Futures"} <= set(sheets)
    cells = sheets["Report"].to_numpy().ravel().tolist()
    words = {cell.strip() for cell in cells if isinstance(cell, str)}
    numbers = np.array([cell for cell in cells if not isinstance(cell, str)], float)
    for text in texts_of(tmp_path / "report.html"):
        if text not in words and text != "–" and "matplotlib" not in text:
            figure = re.fullmatch(r"(-?[\d,]+(?:\.(\d+))?)( US\$| years| months)?", text)
            value = float(figure[1].replace(",", "")) / (12 if figure[3] == " months" else 1)
            assert np.abs(numbers - value).min() <= 0.51 * 10.0 ** -len(figure[2] or ""), text


def test_all_views_agree(tmp_path, capsys):
    pp.to_json(loop(), tmp_path / "net.json")
    files = ["--report", tmp_path / "report.html", "--excel", tmp_path / "plan.xlsx", "--brief"]
    assert main(list(map(str, ["allocate", tmp_path / "net.json", "--prices", "recent", *files]))) == 0
    printed = capsys.readouterr().out
    texts = texts_of(tmp_path / "report.html")
    in_workbook = pd.read_excel(tmp_path / "plan.xlsx", sheet_name="Summary").set_index("item").value
    for name, form in (("NPV", "{:,.0f}"), ("payback", "{:.1f} years"), ("benefit over cost", "{:.3g}")):
        value = form.format(in_workbook[name])
        assert f"{name} {value}" in printed
        assert [texts[at + 1].removesuffix(" US$") for at, text in enumerate(texts) if text == name] == [value] * 2


def test_the_first_sentence_names_a_line_that_does_better(tmp_path):
    plan = pf.allocate(loop(), devices=shifter(3), max_devices=1, economics=RECENT)
    line = plan.repeat(devices="reconductor")
    assert plan.alternatives.npv["conventional"] == pytest.approx(line.business_case.npv)
    assert "reconductoring at line 0" in first_sentence(plan, tmp_path)
    assert "not tried: reconductoring, circuit" in str(plan)


def test_the_first_sentence_names_the_plan_where_no_rival_does_better(tmp_path):
    kinds = ["tcpst", "reconductor", "circuit", "capacitor", "reactor"]
    plan = pf.allocate(loop(560), devices=kinds, max_devices=1, economics=RECENT)
    assert re.fullmatch(r"Build 1 device for .*: TCPST at line 0-2", first_sentence(plan, tmp_path))
    assert "not tried" not in str(plan)


def test_the_first_sentence_names_the_equipment_that_the_grid_has(tmp_path):
    net = loop(260)
    net.ext_grid[["controllable", "vm_pu"]] = False, 0.92
    plan = pf.allocate(net, devices="tcpst", max_devices=1, economics=RECENT)
    assert plan.alternatives.npv.idxmax() == "existing equipment"
    assert first_sentence(plan, tmp_path).startswith("Move the existing equipment first")


def test_the_first_sentence_may_be_to_build_nothing(tmp_path):
    plan = pf.allocate(loop(450, dear_price=20.5), economics=RECENT, controls="all")
    assert first_sentence(plan, tmp_path) == "Build nothing: no rival does better"


def test_a_rival_in_a_long_study_is_solved_on_all_its_states():
    hours = {"load_scale": np.random.default_rng(0).uniform(0.5, 1.2, 40_000)}
    plan = pf.allocate(loop(), devices=shifter(3), max_devices=1, economics=RECENT, scenarios=hours)
    assert "chosen on" in plan.standing_detail
    net = loop()
    net.line.at[0, "max_i_ka"] *= 1.5
    saved = plan.base_objective - pf.evaluate(net, scenarios=hours).objective
    row = plan.alternatives.loc["conventional"]
    yearly_cost = row.investment * (0.015 + 0.04 / (1 - 1.04**-40))
    assert row.npv == pytest.approx((8760 * saved - yearly_cost) * (1 - 1.04**-20) / 0.04, rel=1e-5)


def test_the_first_sentence_names_a_rival_that_mends_what_the_plan_cannot(tmp_path):
    net = loop(450)
    net.gen["max_p_mw"] = 50.0
    plan = pf.allocate(net, devices=shifter(1), max_devices=1, economics=RECENT)
    assert not plan.feasible and "not tried" in str(plan)
    assert "reconductoring at line 0-2" in first_sentence(plan, tmp_path)
    for text in (plan.alternatives.attrs["remark"], repr(plan.alternatives), plan.alternatives._repr_html_()):
        assert "not tried: TCSC, UPFC, SVC" in text
