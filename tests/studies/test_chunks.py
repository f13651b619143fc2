"""A study that is solved in chunks gives the answers of one that is kept whole, and keeps only its figures."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.operation.states import StateTable
from pp_facts.planning import stand_in
from pp_facts.results import evaluation
from pp_facts.studies import chunks, processes
from pp_facts.studies.warm_starts import nearest_neighbour_starts
from tests.secure_nets import preventive, triangle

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
        monkeypatch.setattr(chunks, "KEPT_NODES", 0)
        monkeypatch.setattr(chunks, "CHUNK_NODES", 17 * 30)
        monkeypatch.setattr(chunks, "_LEAST_STATES", 1)

    return switch


@pytest.mark.parametrize("name", STUDIES)
def test_the_figures_and_each_detail_are_those_of_the_whole(name, in_chunks):
    case, arguments = STUDIES[name]
    net = getattr(pf.networks, case)()
    whole = pf.evaluate(net, **arguments)
    in_chunks()
    chunked = pf.evaluate(net, **arguments)
    assert len(list(chunked._study.problem.chunks())) > 1

    assert chunked.figures == pytest.approx(whole.figures, rel=1e-5)
    pd.testing.assert_frame_equal(chunked.states, whole.states, rtol=1e-4, atol=0.02)
    last = len(whole.states) - 1
    pd.testing.assert_frame_equal(
        chunked.solved_net(last).res_bus, whole.solved_net(last).res_bus, rtol=1e-3, atol=0.02
    )
    if whole._study.objective.money:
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


def test_a_state_leaves_only_its_figures(in_chunks):
    in_chunks()
    net = pf.networks.case30_ieee()
    few, many = (
        pf.evaluate(net, scenarios=HOURS, contingencies=[("line", line) for line in range(4, 4 + count)])
        for count in (1, 5)
    )
    growth = len(pickle.dumps(many._study)) - len(pickle.dumps(few._study))
    assert growth / (len(many.states) - len(few.states)) < 400  # bytes; its voltages alone take 480


def hours_of_load_and_fuel(count, seed=0):
    rng = np.random.default_rng(seed)
    return pf.Scenarios({"load_scale": rng.uniform(0.6, 1.0, count), "gen.0.cost_scale": rng.uniform(0.6, 1.4, count)})


FEW_SITES = {"devices": pf.Candidates("tcsc", [0, 1, 3, 5]), "max_devices": 1}


@pytest.fixture
def long_from_now(monkeypatch):
    def switch():
        monkeypatch.setattr(chunks, "KEPT_NODES", 0)
        monkeypatch.setattr(stand_in, "_STATES", (40, 40))

    monkeypatch.setattr(evaluation, "USUAL_STATES", 2)
    return switch


def test_a_stand_in_finds_the_plan_of_all_hours_in_any_order(long_from_now):
    net = pf.networks.case30_ieee()
    hours = hours_of_load_and_fuel(300)
    best = pf.allocate(net, scenarios=hours, method="exhaustive", **FEW_SITES)
    long_from_now()
    plan = pf.allocate(net, scenarios=hours, **FEW_SITES)
    shuffled = pf.allocate(net, scenarios=hours.subset(np.random.default_rng(1).permutation(300)), **FEW_SITES)
    assert "chosen on 40 of 300 states" in plan.standing_detail
    assert 0.995 * best.gain < plan.gain < 1.0001 * best.gain
    assert shuffled.gain == pytest.approx(plan.gain, rel=1e-6)

    plan.apply(net)
    assert pf.evaluate(net, scenarios=hours).objective == pytest.approx(plan.after.objective, rel=1e-6)


def test_a_state_that_the_stand_in_lacks_is_mended_too(long_from_now, monkeypatch):
    net = pf.networks.case30_ieee()
    hours = pf.Scenarios({"load_scale": np.r_[np.full(99, 0.7), 1.1]})
    long_from_now()
    with monkeypatch.context() as blind:
        by_congestion = stand_in.by_congestion

        def without_the_worst(study, count, forced):
            return by_congestion(study, count, forced) if len(forced) else study.sample(np.arange(2), np.full(2, 0.5))

        blind.setattr(stand_in, "by_congestion", without_the_worst)
        plan = pf.allocate(net, scenarios=hours, economics=pf.Economics(price_factor=1e3), **FEW_SITES)
    assert not plan.before.feasible
    assert plan.feasible


def test_processes_give_the_answer_of_one_thread(monkeypatch):
    monkeypatch.setattr(chunks, "_WORTH_PROCESSES", 0)
    started = []
    monkeypatch.setattr(processes.Processes, "close", lambda self: started.append(self._pool) or self._stop())
    study = {"scenarios": {"load_scale": np.linspace(0.5, 1.1, 50)}, "contingencies": preventive([("line", 1)])}
    alone, together = (pf.evaluate(triangle(), n_jobs=n_jobs, **study) for n_jobs in (1, 2))
    assert len(started) == 1 and started[0] is not None
    assert together.states.equals(alone.states)


def test_a_year_shows_its_progress_from_the_start(monkeypatch, capsys):
    monkeypatch.setattr(chunks, "_WORTH_A_BAR", 100)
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


@pytest.mark.parametrize(("kept", "warns"), [(40, False), (2, True)])
def test_a_plan_on_reduced_hours_is_checked_on_all(kept, warns, monkeypatch):
    monkeypatch.setattr(evaluation, "USUAL_STATES", 2)
    net = pf.networks.case30_ieee()
    hours = hours_of_load_and_fuel(120)
    reduced = hours.reduce(kept, net) if kept > 2 else hours.subset([0, 1])
    reduced.full = hours
    plan = pf.allocate(net, scenarios=reduced, economics=None, **FEW_SITES)
    (note,) = (note for note in plan.notes if "all 120 hours" in note)
    without = pf.evaluate(net, scenarios=hours).figures["objective"]
    plan.apply(net)
    gain = without - pf.evaluate(net, scenarios=hours).figures["objective"]
    assert f"gains {gain:,.2f} per h, and {plan.gain:,.2f} on the {kept}" in note
    assert note.startswith("Warning") == warns == (abs(gain / plan.gain - 1) > 0.1)
