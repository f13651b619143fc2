"""Further solves start from the plan's own study, prices and budget, and leave the plan as it is."""

import dataclasses
import math

import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.analysis import appraisal
from pp_facts.operation.problem import Problem
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.planning.options import SearchOptions
from pp_facts.studies import definition
from pp_facts.workers.sharing import working
from tests.secure_nets import triangle

ONE_TCSC = {"devices": pf.Candidates("tcsc", [0, 1, 3]), "max_devices": 1}
DEARER_MONEY = pf.Economics(interest_rate=0.06)


@pytest.fixture(scope="module", params=["argument", "economics", "file"])
def within_a_million(request, tmp_path_factory):
    budget = {"economics": pf.Economics(budget=1e6)} if request.param == "economics" else {"budget": 1e6}
    plan = pf.allocate(pf.networks.case30_ieee(), **ONE_TCSC, **budget)
    if request.param != "file":
        return plan
    path = tmp_path_factory.mktemp("plans") / "plan.json"
    plan.save(path)
    return pf.load_plan(path)


@pytest.mark.parametrize(
    ("changes", "budget"),
    [
        ({"economics": DEARER_MONEY}, 1e6),
        ({"scenarios": {"load_scale": [0.99]}}, 1e6),
        ({"budget": 2e6}, 2e6),
        ({"economics": pf.Economics(budget=1.5e6)}, 1.5e6),
        ({"economics": None}, 0),
    ],
)
def test_repeat_keeps_the_budget_unless_another_is_stated(within_a_million, changes, budget):
    assert within_a_million.repeat(**changes).investment == pytest.approx(budget, rel=1e-3)


def test_repeat_can_lift_the_budget(within_a_million):
    unbounded = pf.allocate(pf.networks.case30_ieee(), **ONE_TCSC)
    assert within_a_million.repeat(budget=None).investment == pytest.approx(unbounded.investment)
    assert unbounded.investment > 2e6


@pytest.mark.parametrize("budget", [{"budget": 1e6}, {"economics": pf.Economics(budget=1e6), "budget": None}])
@pytest.mark.parametrize("budgets", [None, [5e5, 2e6, 9e6]])
def test_pareto_stays_within_the_budget(budget, budgets):
    front = pf.pareto(pf.networks.case30_ieee(), points=2, budgets=budgets, **ONE_TCSC, **budget)
    assert len(front) == 2
    assert front.investment.max() == pytest.approx(1e6, rel=1e-3)


def test_the_alternatives_stay_within_the_budget():
    plan = pf.allocate(triangle(), devices="tcsc", max_devices=1, budget=2e5)
    assert 0 < plan.alternatives.investment.max() <= 2e5 < plan.repeat(budget=None).alternatives.investment.max()


def test_a_price_that_a_file_has_lost_is_not_replaced_by_the_default(tmp_path):
    quotes = pf.Economics(prices={"reconductor": lambda mva: 5e5 * mva})
    plan = pf.allocate(triangle(), devices="tcsc", max_devices=1, economics=quotes)
    for _ in range(2):  # it also survives being saved again
        plan.save(tmp_path / "plan.json")
        plan = pf.load_plan(tmp_path / "plan.json")
    with pytest.raises(pf.InputError, match="economics was your own code"):
        _ = plan.alternatives
    plan.to_html(tmp_path / "report.html")
    assert "Alternatives" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert plan.repeat(economics=quotes).alternatives.gain["FACTS"] == pytest.approx(plan.gain)


def test_no_attribute_changes_what_a_plan_prints_or_stores(tmp_path, monkeypatch):
    """Its search leaves out the bound and the existing equipment, which are then worked out when asked for."""
    monkeypatch.setattr(appraisal, "affordable_states", lambda *_: 0)
    plan = pf.allocate(triangle(), method="ga", max_evaluations=4)

    def shown():
        plan.save(tmp_path / "plan.json")
        plan.to_html(tmp_path / "report.html", brief=True)
        return str(plan), plan._repr_html_(), list(plan.notes), *(path.read_bytes() for path in tmp_path.iterdir())

    at_first = shown()
    assert "gap" not in str(plan) and "not worked out" in str(plan)
    for name in dir(plan):
        if not name.startswith("_"):
            getattr(plan, name)
    assert plan.gap >= 0 and plan.free_gain >= 0
    assert shown() == at_first


def test_results_are_frozen():
    plan = pf.allocate(triangle(), devices="tcsc", max_devices=1)
    for result in (plan, plan.before, plan.verification, plan.business_case, plan.study.score([])):
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.objective = 0.0


def test_a_plan_opens_and_prints_without_a_solve(tmp_path, monkeypatch):
    plan = pf.allocate(triangle(), devices="tcsc", max_devices=1)
    plan.save(tmp_path / "plan.json")
    monkeypatch.setattr(Problem, "_solve", pytest.fail)
    assert "NPV" in str(plan) == str(pf.load_plan(tmp_path / "plan.json"))


def test_a_plan_names_the_prices_that_score_it_again(within_a_million):
    plan = within_a_million
    sites = list(zip(plan.devices.kind, plan.devices.element, strict=True))
    assert plan.economics.budget == 1e6
    assert plan.study.score(sites, plan.economics).gain == pytest.approx(plan.gain, rel=1e-4)


def test_editing_the_table_of_devices_changes_no_further_figure():
    plan, twin = (pf.allocate(pf.networks.case30_ieee(), **ONE_TCSC) for _ in range(2))
    plan.devices["investment"] /= 1e6
    assert plan.business_case.npv == twin.business_case.npv


def test_an_error_inside_an_attribute_is_not_taken_for_a_missing_one(monkeypatch):
    plan = pf.allocate(pf.networks.case30_ieee(), **ONE_TCSC)
    monkeypatch.setattr("pp_facts.analysis.plan.indicator_table", lambda before, _: before.the_real_fault)
    with pytest.raises(AttributeError, match="the_real_fault"):
        _ = plan.indicators


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda plan: plan.in_futures({"a": {"net": plan.study.net, "control": "all"}}), "not control"),
        (lambda plan: plan.in_futures({"a": {"net": 3}}), "Expected a pandapower net"),
        (lambda plan: plan.repeat(checkpoint=True), "path of a file"),
        (lambda plan: plan.save(None), "path of a file"),
        (lambda plan: pf.pareto(plan.study.net, budgets=1e5), "list of amounts"),
    ],
)
def test_bad_input_is_named(within_a_million, call, words):
    with pytest.raises(pf.InputError, match=words):
        call(within_a_million)


def test_an_empty_plan_has_a_table_of_numbers():
    plan = pf.allocate(pf.networks.case30_ieee(), max_devices=0)
    assert plan.contributions.net_gain.dtype == float


def test_a_later_search_option_leaves_stored_files_as_they_are():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Later(SearchOptions):
        patience: int = 5

    stored = SearchOptions(devices="tcsc").to_dict()
    assert Later(devices="tcsc").to_dict() == stored
    assert Later.from_dict(stored).patience == 5
    changed = Later(devices="tcsc", patience=7, method="ga")
    assert Later.from_dict(changed.to_dict()).by_default_method().patience == 7


def test_a_later_change_to_candidates_does_not_reach_the_plan():
    candidates = pf.Candidates("tcsc", [0])
    plan = pf.allocate(triangle(), devices=candidates, max_devices=1)
    candidates.sites[:] = [("line", 1)]
    assert plan.repeat().devices.element.tolist() == [0]


def test_further_solves_run_on_the_workers_of_the_call(monkeypatch):
    plan = pf.Study(triangle(), n_jobs=2).allocate("tcsc", n_jobs=1)
    asked = []
    monkeypatch.setattr(definition, "working", lambda n_jobs, *others: asked.append(n_jobs) or working(n_jobs, *others))
    assert len(plan.contributions) == len(plan.repeat().devices)
    assert set(asked) == {1}


def test_ctrl_c_ends_a_pareto_front(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(PlanEvaluator, "evaluate", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pf.pareto(triangle(), devices="tcsc", points=2)


def test_a_lost_price_is_refused_before_its_checkpoint_is_touched(tmp_path):
    economics = pf.Economics(prices={"tcsc": lambda mvar: 1e4 * mvar})
    pf.allocate(triangle(), devices="tcsc", economics=economics, checkpoint=tmp_path / "run").save(tmp_path / "plan")
    with pytest.raises(pf.InputError, match="Pass it again"):
        pf.load_plan(tmp_path / "plan").repeat(checkpoint=tmp_path / "run")


def test_a_stored_plan_resumes_its_checkpoint_whatever_marks_a_gap(tmp_path, recwarn):
    net = triangle()
    net.line["type"] = pd.Series(["ol", math.nan, None], dtype=object)
    pf.allocate(net, devices="tcsc", checkpoint=tmp_path / "run").save(tmp_path / "plan")
    pf.load_plan(tmp_path / "plan").repeat(checkpoint=tmp_path / "run")
    assert not [said for said in recwarn if "checkpoint" in str(said.message).lower()]
