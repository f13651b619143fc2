"""What no plan can beat, against exhaustive search, and the search that closes the gap."""

import json
import math

import numpy as np
import pytest

import pp_facts as pf
from pp_facts.cli import main
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.sizing import Sizer
from pp_facts.operation.problem import NetworkChange
from pp_facts.planning.bound.lagrangian import Lagrangian
from pp_facts.planning.bound.price_lines import lines_below, prices_at
from pp_facts.planning.bound.relaxation import Relaxation
from pp_facts.studies import chunks
from pp_facts.studies.state_set import StateSet
from tests.conftest import built_once, change_settings, ring
from tests.planning.runs import SAMPLES, same
from tests.reference_opf import pglib

APPARENT = {"flow_limit": "apparent"}
# One plan is scored, so the bound owes nothing to a good search.
HARDLY_SEARCHED = {"method": "random", "max_evaluations": 1}
CLOSELY = pf.search.Auto(effort=1e-4, gap=0.01)


@built_once
def case(name="case14_ieee__api"):
    return pf.networks.from_matpower(pglib(name))


def congested_ring():
    net = ring()
    net.line["max_i_ka"] = [0.6, 0.22, 0.6, 0.6]
    net.poly_cost["cp1_eur_per_mw"] = [60.0, 25.0]
    return net


@pytest.mark.parametrize("flow_limit", ["current", "apparent"])
@pytest.mark.parametrize(("et", "site"), [("line", 1), ("trafo", 0)])
def test_a_branch_in_pieces_acts_as_the_whole_one_with_each_device(et, site, flow_limit):
    states = StateSet.of(pf.Study(congested_ring(), "cost", flow_limit=flow_limit))
    far = "to" if et == "line" else "lv"
    kinds = {"tcsc": {}, "tcpst": {"side": far}, "upfc": {}, "sssc": {"side": far}}
    catalogue = Catalogue(states, [pf.Candidates(kind, [site], et=et, **columns) for kind, columns in kinds.items()])
    relaxation = Relaxation(states, catalogue)
    for candidate in range(len(catalogue)):
        active = np.flatnonzero(relaxation.owner == candidate)
        (solved,) = relaxation.solve(active, lambda _, own=active: relaxation.controls[own][None, None], [])
        whole = states.problem.solve(NetworkChange(catalogue.controls([candidate])))
        assert whole.cost[0] < states.base.cost[0] - 0.01
        assert solved.cost[0] == pytest.approx(whole.cost[0], rel=1e-7)


@pytest.mark.parametrize("economics", [pf.Economics(), pf.Economics.recent()], ids=["papers", "recent"])
def test_price_lines_never_exceed_the_prices(economics):
    states = StateSet.of(pf.Study(case()))
    catalogue = Catalogue(states, [pf.Candidates(kind, [1]) for kind in ("tcsc", "upfc", "svc", "statcom")])
    cost_model = Sizer(states, catalogue, economics).cost_model
    candidates = np.arange(len(catalogue))
    rng = np.random.default_rng(0)
    for _ in range(20):
        lowest, highest = np.sort(rng.uniform(0, 400, (2, len(candidates))), axis=0)
        fixed, per_mvar = lines_below(cost_model, candidates, lowest, highest)
        ratings = rng.uniform(lowest, highest, (200, len(candidates)))
        prices = prices_at(cost_model, candidates, ratings)
        below = fixed[:, None] + per_mvar[:, None] * ratings
        assert (below <= prices * (1 + 1e-4)).all()
        assert (below.mean(axis=1) > 0.5 * prices.mean(axis=1)).all()


def random_study(seed):
    rng = np.random.default_rng(seed)
    net = case(("case14_ieee__api", "case30_ieee", "case24_ieee_rts__api")[seed % 3])
    net.load["scaling"] = rng.uniform(0.9, 1.0, len(net.load))
    devices = []
    for kind in rng.choice(["tcsc", "tcpst", ("upfc", "sssc")[seed % 2], "svc", "capacitor"], 3, replace=False):
        table = net.bus if kind in ("svc", "capacitor") else net.line
        sites = rng.choice(table.index[:8], 4, replace=False).tolist()
        devices.append(pf.Candidates(str(kind), sites, max_count=(None, 1)[rng.integers(2)]))
    economics = (None, pf.Economics(), pf.Economics.recent(price_factor=0.2), pf.Economics(budget=1.5e6))[seed % 4]
    scenarios = pf.Scenarios.levels(load=[1.0, 0.95, 0.8]) if seed % 5 < 2 else None
    return net, {"devices": devices, "max_devices": 2, "economics": economics, "scenarios": scenarios, **APPARENT}


@pytest.mark.parametrize("seed", range(10))
def test_no_plan_beats_the_bound_and_branching_closes_the_gap(seed):
    net, study = random_study(seed)
    best = pf.allocate(net, method="exhaustive", **study)
    assert (best.gap, best.gain_bound) == (0.0, best.gain)
    slack = 1e-6 * best.base_objective + 1e-3 * best.gain
    assert best.gain - slack <= pf.allocate(net, **study, **HARDLY_SEARCHED).gain_bound <= 2 * best.gain + 20
    closed = pf.allocate(net, method=CLOSELY, **study)
    assert closed.gap <= 0.01
    assert closed.gain_bound >= best.gain - slack


@pytest.mark.parametrize(
    "study",
    [
        {"objective": "losses"},
        {"objective": "loadability"},
        {"objective": pf.Transfer([0, 1], [14, 20])},
        {"loading_margin": 0.02, "controls": "all", "economics": None},
    ],
    ids=["losses", "loadability", "transfer", "margin"],
)
def test_other_studies_have_a_bound_in_their_own_unit(study):
    net = pf.networks.jirapong30()
    study = study | {"devices": [pf.Candidates(kind, [0, 9, 17, 28]) for kind in ("tcsc", "upfc")], "max_devices": 2}
    best = pf.allocate(net, method="exhaustive", **study).gain
    assert 0 < 0.999 * best <= pf.allocate(net, **study, **HARDLY_SEARCHED).gain_bound < 2 * best


def test_over_several_years_it_bounds_the_npv():
    years = pf.Scenarios.levels(load=[0.9]).with_growth(0.02, 3)
    study = {"devices": pf.Candidates("tcsc", [0, 1, 3, 17]), "max_devices": 2, "scenarios": years}
    best, poor = (
        pf.allocate(case("case30_ieee"), **study, **how) for how in ({"method": "exhaustive"}, HARDLY_SEARCHED)
    )
    present_hours = 1 / poor.after._states.capital_charge
    lost = best.business_case.npv - poor.business_case.npv
    assert 0 < lost <= (poor.gain_bound - poor.gain) * present_hours < lost + 0.3 * best.business_case.npv


def test_branching_takes_a_better_plan_than_the_search_found(monkeypatch):
    study = {"devices": "tcsc", "max_devices": 3, **APPARENT}
    best = pf.allocate(case(), method="exhaustive", **study)
    monkeypatch.setattr(pf.search.Auto, "run", lambda *_: pf.search.planning.Standing("best found"))
    plan = pf.allocate(case(), method=CLOSELY, **study)
    assert plan.standing == "within the gap of the best plan"
    assert plan.gain >= 0.99 * best.gain
    assert plan.evaluations < best.evaluations / 2
    assert plan.gap == pytest.approx(1 - plan.gain / plan.gain_bound)


def test_a_limit_leaves_a_valid_gap_and_a_checkpoint_resumes(tmp_path, monkeypatch):
    net = case("case57_ieee__api")
    study = {"devices": "tcsc", "method": CLOSELY, **APPARENT}
    whole = pf.allocate(net, n_jobs=1, **study)
    path = tmp_path / "run.json"
    stopped = pf.allocate(net, max_evaluations=whole.evaluations - 10, checkpoint=path, **study)
    assert stopped.standing_detail == "max_evaluations"
    assert stopped.gain_bound > whole.gain_bound >= whole.gain
    stored = len(json.loads(path.read_text())["scores"]["bounds"])

    judged = []
    judge = pf.planning.branch_and_bound.BranchAndBound._judge
    monkeypatch.setattr(
        pf.planning.branch_and_bound.BranchAndBound, "_judge", lambda *given: judged.append(1) or judge(*given)
    )
    resumed = pf.allocate(net, checkpoint=path, n_jobs=2, **study)
    assert same(resumed, whole)
    assert resumed.gain_bound == whole.gain_bound
    assert 0 < stored == len(json.loads(path.read_text())["scores"]["bounds"]) - len(judged)


def test_a_cheap_bound_is_printed_stored_and_reported(tmp_path):
    plan = pf.allocate(case(), **APPARENT)
    words = f"(gap {100 * plan.gap:.1f} %), as far as each OPF"
    assert 0 < plan.gap < 0.3
    plan.save(tmp_path / "plan.json")
    plan.to_html(tmp_path / "report.html", brief=True)
    assert words in str(pf.load_plan(tmp_path / "plan.json"))
    assert words in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_dear_bound_comes_on_request_also_from_an_old_file():
    plan = pf.load_plan(SAMPLES / "plan_v1.json")
    assert "gap" not in str(plan)
    plan = plan.repeat(**HARDLY_SEARCHED, max_devices=2)
    printed = str(plan)
    assert "gap" not in printed
    assert plan.gain_bound >= plan.repeat(method="auto", max_evaluations=None).gain > plan.gain
    assert str(plan) == printed


@pytest.mark.parametrize("limit", [{"max_devices": 0}, {"budget": 1.0, "economics": pf.Economics.recent()}])
def test_where_nothing_can_be_built_nothing_can_be_gained(limit):
    plan = pf.allocate(case(), **HARDLY_SEARCHED, **limit)
    assert (plan.gain_bound, plan.gap) == (0.0, 0.0)


def test_a_long_study_has_the_bound_of_one_in_one_piece(monkeypatch):
    study = {"devices": "tcsc", "scenarios": {"load_scale": np.linspace(0.9, 1.0, 8)}, **HARDLY_SEARCHED, **APPARENT}
    whole = pf.allocate(case(), **study).gain_bound
    change_settings(monkeypatch, chunks, nodes_in_memory=0)
    assert pf.allocate(case(), **study).gain_bound == pytest.approx(whole, rel=0.01)


def test_a_filter_is_bounded_among_all_candidates():
    study = {"devices": "tcsc", "max_devices": 1, **APPARENT}
    plan = pf.allocate(case("case30_ieee"), method=pf.search.Sensitivity(CLOSELY, count=1), **study)
    assert plan.gain_bound >= pf.allocate(case("case30_ieee"), **study).gain > plan.gain


@pytest.mark.parametrize(
    ("study", "reason"),
    [
        ({"contingencies": [("line", 4)]}, "outages"),
        ({"objective": lambda state: state.cost}, "not what the OPF minimises"),
        ({"devices": [pf.Candidates(kind, [0, 1]) for kind in ("upfc", "sssc")]}, "same end"),
        ({"devices": pf.Candidates("reconductor", [0, 1]), "economics": None}, "in part"),
    ],
)
def test_without_a_valid_bound_there_is_a_reason_and_no_number(study, reason):
    study = {"devices": pf.Candidates("tcsc", [0, 1, 3]), "max_devices": 2} | study
    plan = pf.allocate(pf.networks.case30_ieee(), method=CLOSELY, **study)
    assert math.isnan(plan.gain_bound) and math.isnan(plan.gap)
    assert reason in str(plan) and "was not pursued" in str(plan)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda found: None, "does not converge"),
        (lambda found: found._replace(lower=1e4), "local optimum"),
    ],
)
def test_an_opf_that_fails_gives_no_number(monkeypatch, fault, reason):
    at = Lagrangian.at
    monkeypatch.setattr(Lagrangian, "at", lambda *given: fault(at(*given)))
    plan = pf.allocate(case(), devices="tcsc", method=CLOSELY, **APPARENT)
    assert plan.gain > 0 and math.isnan(plan.gap)
    assert reason in str(plan)
    assert plan.standing != "within the gap of the best plan"


@pytest.mark.parametrize("gap", [-0.1, 1, "1 %", math.nan])
def test_a_gap_is_a_share(gap):
    with pytest.raises(pf.InputError, match="must be a share"):
        pf.search.Auto(gap=gap)


def test_the_command_line_takes_a_gap(capsys):
    assert main(["allocate", "case30_ieee", "--devices", "tcpst", "--gap", "0.02"]) == 0
    assert "within the gap" in capsys.readouterr().out
    assert main(["allocate", "case30_ieee", "--method", "ga", "--gap", "0.02"]) == 2
