"""Rankings, fronts and comparisons of methods."""

import numpy as np
import pytest

import pp_facts as pf

POPULATION = ["ga", "ep", "pso", "ts", "tssa", "iep", "hea"]
APPARENT = {"flow_limit": "apparent"}
TRANSFER = pf.Transfer([1, 21], [14, 16, 18])


@pytest.fixture(scope="module")
def net():
    return pf.networks.jirapong30()


@pytest.mark.parametrize("method", POPULATION)
def test_two_tcscs_within_200_plans(method):
    arguments = {"devices": "tcsc", "max_devices": 2, "economics": None, "max_evaluations": 200, **APPARENT}
    table = pf.compare(pf.networks.case30_ieee(), [method], runs=10, **arguments)
    assert table.evaluations[method] <= 200
    assert sum(cost <= 8208.52 - 0.99 * (8208.52 - 6671.38) for cost in table.attrs["runs"][method]) >= 9


def test_compare_table():
    net = pf.networks.case30_ieee()
    table = pf.compare(
        net,
        ["ga", pf.search.GA(population=4), "random"],
        runs=3,
        objective="welfare",
        devices="tcsc",
        max_evaluations=20,
    )
    assert list(table.index) == ["ga", "ga (2)", "random"]
    assert (table.evaluations == 20).all()
    runs = table.attrs["runs"]["random"]
    assert runs[1] == pf.allocate(net, "welfare", devices="tcsc", method="random", seed=1, max_evaluations=20).objective
    assert table.loc["random", ["best", "mean", "worst", "std"]].to_list() == pytest.approx(
        [max(runs), np.mean(runs), min(runs), np.std(runs, ddof=1)]
    )
    assert table.gap["random"] == pytest.approx(table.best.max() - np.mean(runs))
