"""The papers' studies by their own methods. `benchmarks/papers.py` runs them in full, and over many seeds."""

from pathlib import Path

import numpy as np
import pytest

import pp_facts as pf
from benchmarks.papers import TABLES
from pp_facts import networks

STUDIES = {
    "cai10": (lambda net, **asked: networks.cai10_study(**asked), "ga", "rating"),
    "nguyen14": (lambda net, **asked: networks.nguyen14_study(**asked), "mincut + exhaustive", "opf"),
    "balamurugan14": (lambda net, **asked: networks.balamurugan14_study(**asked), "ep", "pf"),
    "eladl14": (networks.eladl14_study, "pso", "rating"),
    "eladl118": (lambda net, **asked: networks.eladl118_study(**asked), "pso", "rating"),
    "jirapong6": (lambda net, **asked: networks.jirapong_study(net, 1, 2, **asked), "hea", "pf"),
    "jirapong30": (lambda net, **asked: networks.jirapong_study(net, 1, 2, **asked), "hea", "pf"),
}


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_as_published_has_its_papers_method_and_genes(name):
    study_of, method, evaluator = STUDIES[name]
    net = networks.CASES[name]()
    study = study_of(net, as_published=True)
    if "scenarios" in study:
        study["scenarios"] = study["scenarios"].subset([0])
    plan = pf.allocate(net, **study | {"max_devices": min(study["max_devices"], 3)}, max_evaluations=8)
    assert plan.feasible and plan.method == method and study.get("evaluator", "opf") == evaluator
    assert "evaluator" not in study_of(net)


def test_cais_ga_comes_close_to_what_no_plan_can_exceed():
    net = networks.cai10()
    plan = pf.allocate(net, **networks.cai10_study(as_published=True))
    bound = pf.allocate(net, **networks.cai10_study(), max_evaluations=1).gain_bound
    assert plan.objective <= plan.search_objective <= plan.base_objective - 0.95 * bound


def test_hea_comes_within_a_percent_of_ipopts_transfer():
    net = networks.jirapong30()
    study = networks.jirapong_study(net, 1, 2, as_published=True) | {"max_devices": 0}
    reached = [pf.allocate(net, **study, seed=seed).search_objective for seed in range(4)]
    assert np.mean(reached) == pytest.approx(126.62, rel=0.01)


def test_genes_reach_a_transfer_whose_optimum_is_near_the_nose_and_far_above_the_load():
    net = networks.jirapong6()
    plan = pf.allocate(net, pf.Transfer.between_zones(net, 1, 2), max_devices=0, evaluator="pf", flow_limit="apparent")
    assert plan.objective > 7 * net.load.p_mw.sum()
    assert plan.search_objective == pytest.approx(plan.objective, rel=0.01)


@pytest.mark.parametrize("name", ["cai", "nguyen"])
def test_the_manual_has_what_the_benchmark_prints(name):
    page = (Path(__file__).parents[2] / "docs" / "papers.md").read_text(encoding="utf-8")
    for row in TABLES[name][1]():
        assert f"| {' | '.join(map(str, row))} |" in page
