"""Histories, runners-up and comparisons are in the plan's own quantity."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu

import pp_facts as pf
from tests.secure_nets import APPARENT, triangle

ONE_FREE_TCSC = {"devices": "tcsc", "max_devices": 1, "economics": None, **APPARENT}


@pytest.fixture(scope="module")
def net():
    return pf.networks.jirapong30()


@pytest.mark.parametrize("margins", [{}, {"goal": "atc", "trm_samples": 0, "cbm_mw": 20.0}], ids=["TTC", "ATC"])
def test_a_transfers_history_and_runners_up_are_its_figure_and_the_fitness_is_less_the_losses(net, margins):
    transfer = pf.Transfer.between_zones(net, 1, 2, minus_losses=True, **margins)
    plan = pf.allocate(net, transfer, **ONE_FREE_TCSC)
    assert plan.history.objective.iloc[[0, -1]].tolist() == pytest.approx([plan.base_objective, plan.objective])
    assert plan.history.fitness.iloc[-1] == pytest.approx(plan.ttc_mw - plan.losses_mw)
    second = plan.runners_up.iloc[0]
    (line,) = net.line.index[net.line.name == second.plan.removeprefix("tcsc at line ")]
    assert second.objective == pytest.approx(plan.study.score([("tcsc", line)], None).objective)


@pytest.mark.parametrize("outages", [None, [("line", 3)]])
def test_a_genomes_figure_is_its_ttc_too(net, outages):
    transfer = pf.Transfer.between_zones(net, 1, 2, minus_losses=True)
    method = pf.search.EP(start_from_base=True, generations=2)
    plan = pf.allocate(net, transfer, max_devices=0, contingencies=outages, method=method, evaluator="pf", **APPARENT)
    assert plan.search_objective == pytest.approx(plan.objective, abs=1e-4)


def test_a_history_of_genomes_follows_the_best_feasible_one():
    plan = pf.allocate(triangle(), method="pso", evaluator="pf", max_evaluations=900, **ONE_FREE_TCSC)
    genomes = plan.history[plan.history.stage == "genomes"]
    feasible = genomes.loc[genomes.feasible.idxmax() :]
    assert feasible.feasible.all() and feasible.objective.is_monotonic_decreasing
    assert feasible.objective.iloc[-1] == plan.search_objective and "fitness" not in plan.history


@pytest.fixture(scope="module")
def table(net):
    study = pf.networks.jirapong_study(net, 1, 2, as_published=True) | {"max_devices": 0}
    del study["method"]
    methods = {"hea": pf.search.HEA(generations=60), "random": pf.search.RandomSearch(generations=60)}
    return pf.compare(net, methods | {"again": methods["hea"]}, runs=5, max_evaluations=None, **study)


def test_the_rank_test(table):
    runs = pd.DataFrame(table.attrs["runs"]).fillna(-np.inf)
    assert table["rank"].tolist() == [1.5, 3, 1.5]
    assert np.isnan(table.p["hea"]) and table.p["again"] == 1
    assert table.p["random"] == pytest.approx(2 * mannwhitneyu(runs.hea, runs.random).pvalue)
    latex = table.to_latex()
    assert "_" not in latex and latex.count("\\\\") == 5


def test_the_course_ends_at_the_runs_own_figures(table):
    better, median, worse = np.array(table.attrs["convergence"]["quartiles"]["hea"])
    assert median[-1] == pytest.approx(np.median(table.attrs["runs"]["hea"]))
    assert np.isnan(median[0]) and better[-1] > median[-1] > worse[-1]
    assert table.attrs["convergence"]["evaluations"][-1] == table.evaluations.max()
