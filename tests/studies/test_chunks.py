"""A study that is solved in chunks gives the answers of one that is kept whole, and keeps only its figures."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.operation.states import StateTable
from pp_facts.studies import chunks, problem
from pp_facts.studies.warm_starts import nearest_neighbour_starts
from tests.conftest import change_settings

HOURS = pf.Scenarios({"load_scale": 0.85 + 0.15 * np.sin(np.arange(24) / 4)})
OUTAGES = [("line", 4), ("line", 8), ("gen", 1)]
STUDIES = {
    "hours": ("case30_ieee", {"scenarios": HOURS}),
    "corrective": ("case30_ieee", {"scenarios": HOURS, "contingencies": OUTAGES}),
    "losses": ("case30_ieee", {"objective": "losses", "scenarios": HOURS, "contingencies": OUTAGES[1:2]}),
    "margin": ("case30_ieee", {"scenarios": HOURS, "loading_margin": 0.01}),
    "function": ("case30_ieee", {"objective": lambda state: state.vm_pu.std(), "scenarios": HOURS}),
    "draws": ("jirapong30", {"objective": pf.Transfer([1, 21], [14, 16, 18], goal="atc", cbm_mw=0)}),
}


@pytest.fixture
def in_chunks(monkeypatch):
    """A function that makes later studies large: 17 states a chunk, which cuts through an hour's outages."""

    def switch():
        change_settings(monkeypatch, chunks, nodes_in_memory=0, nodes_a_chunk=17 * 30, least_states_a_chunk=1)

    return switch


@pytest.mark.parametrize("name", STUDIES)
def test_the_figures_and_each_detail_are_those_of_the_whole(name, in_chunks):
    case, arguments = STUDIES[name]
    net = getattr(pf.networks, case)()
    whole = pf.evaluate(net, **arguments)
    in_chunks()
    chunked = pf.evaluate(net, **arguments)
    assert len(list(chunked._states.problem.chunks())) > 1

    assert chunked.figures == pytest.approx(whole.figures, rel=1e-5)
    pd.testing.assert_frame_equal(chunked.states, whole.states, rtol=1e-4, atol=0.02)
    last = len(whole.states) - 1
    pd.testing.assert_frame_equal(
        chunked.solved_net(last).res_bus, whole.solved_net(last).res_bus, rtol=1e-3, atol=0.02
    )
    if whole._states.objective.money:
        pd.testing.assert_series_equal(chunked.surplus, whole.surplus, rtol=1e-4, atol=1e-3)
        pd.testing.assert_frame_equal(chunked.prices(last), whole.prices(last), rtol=1e-3, atol=0.01)


def test_the_plan_is_that_of_the_whole_whatever_the_workers(in_chunks):
    net = pf.networks.case30_ieee()
    arguments = {"scenarios": HOURS, "contingencies": OUTAGES[:1], "max_devices": 1}
    arguments["devices"] = pf.Candidates("tcsc", [0, 1, 3, 5])
    whole = pf.allocate(net, **arguments)
    in_chunks()
    alone, together = (pf.allocate(net, n_jobs=n_jobs, **arguments) for n_jobs in (1, 2))
    assert alone.feasible and alone.objective == together.objective
    assert alone.devices.site.tolist() == whole.devices.site.tolist()
    assert alone.gain == pytest.approx(whole.gain, rel=1e-4)


def test_a_state_that_hardly_differs_from_its_neighbour_takes_few_iterations_to_the_same_cost(in_chunks):
    net = pf.networks.case30_ieee()
    close = pf.Scenarios({"load_scale": np.linspace(0.9, 0.91, 40)})
    whole = pf.evaluate(net, scenarios=close)
    in_chunks()
    chunked = pf.evaluate(net, scenarios=close)
    assert np.median(chunked._solution.outcome["iterations"]) <= 2
    assert chunked.states.value.to_numpy() == pytest.approx(whole.states.value.to_numpy(), rel=1e-7)


def test_a_state_leaves_only_its_figures(in_chunks):
    in_chunks()
    net = pf.networks.case30_ieee()
    few, many = (
        pf.evaluate(net, scenarios=HOURS, contingencies=[("line", line) for line in range(4, 4 + count)])
        for count in (1, 5)
    )
    growth = len(pickle.dumps(many._states)) - len(pickle.dumps(few._states))
    assert growth / (len(many.states) - len(few.states)) < 400  # bytes; its voltages alone take 480


def test_a_year_shows_its_progress_from_the_start(monkeypatch, capsys):
    monkeypatch.setattr(problem, "WORK", problem.WorkSettings(worth_a_bar=100))
    pf.evaluate(pf.networks.case30_ieee(), scenarios=HOURS, progress=True)
    assert "0/24" in capsys.readouterr().err


def test_each_state_starts_from_an_earlier_and_near_one():
    features = np.random.default_rng(0).uniform(size=(500, 2))
    rank, source = nearest_neighbour_starts(
        StateTable.of(SimpleNamespace(scenario=np.arange(500), draw=np.zeros(500, int))), features
    )
    warm = source >= 0
    assert (~warm).sum() == 11
    assert (rank[source[warm]] < rank[warm]).all()
    assert np.linalg.norm(features[warm] - features[source[warm]], axis=1).mean() < 0.04  # any two are 0.52 apart
