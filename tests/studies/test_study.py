"""`pf.Study`: frozen arguments, and the scores of given plans."""

import copy
import dataclasses
import inspect
import math
import pickle

import numpy as np
import pytest

import pp_facts as pf
from pp_facts.operation.problem import Problem
from pp_facts.studies.definition import option_names
from pp_facts.studies.plain_data import study_to_dict
from tests.planning.runs import SMALL, same
from tests.secure_nets import preventive, triangle

LEVELS = pf.Scenarios.levels(load=[1.0, 0.8])
# A value for each option that is not its default.
OPTIONS = {
    "objective": "welfare",
    "scenarios": LEVELS,
    "contingencies": [("line", 1)],
    "flow_limit": "apparent",
    "loading_margin": 0.01,
    "shedding_price": 900.0,
    "controls": "all",
    "violation_price": 700.0,
    "commitment": "relaxed",
}


def test_every_option_reaches_the_study_from_every_call_and_from_a_file(tmp_path):
    """A new option must be added to `OPTIONS`."""
    assert list(OPTIONS) == option_names()
    net = triangle()
    study = pf.Study(net, **OPTIONS)
    plan = pf.allocate(net, **OPTIONS, devices="tcsc", max_devices=1)
    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    others = (
        plan.study,
        loaded.study,
        loaded.repeat().study,
        study.replace(),
        pf.evaluate(net, **OPTIONS)._states.study,
    )
    for name in OPTIONS:
        assert getattr(study, name) != getattr(pf.Study(net), name)
        assert [getattr(other, name) for other in others] == [getattr(study, name)] * len(others)
    assert set(study_to_dict(study)) == set(OPTIONS)


def test_it_takes_the_arguments_of_evaluate_and_of_allocate():
    def defaults(function):
        return {name: own.default for name, own in inspect.signature(function).parameters.items() if name != "self"}

    assert defaults(pf.Study) == defaults(pf.evaluate)
    assert defaults(pf.Study) | defaults(pf.Study.allocate) == defaults(pf.allocate)


def test_it_is_frozen_and_has_its_own_net():
    net = triangle()
    as_it_was = pf.evaluate(net).objective
    study = pf.Study(net)
    net.load.p_mw *= 0.5
    study.net.load.p_mw *= 0.5
    assert study.evaluate().objective == study.replace(flow_limit="current").evaluate().objective == as_it_was
    assert study.replace(net=net).evaluate().objective == pf.evaluate(net).objective < as_it_was
    for name in ("net", "objective", "scenarios", "anything"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(study, name, None)


@pytest.mark.parametrize("name", OPTIONS)
def test_replace_gives_the_study_of_those_arguments(name):
    net = triangle()
    net.sn_mva = 1e4  # far from the base that the solver works on
    replaced = pf.Study(net, scenarios={"load_scale": [0.9]}).replace(**{name: OPTIONS[name]}).evaluate()
    direct = pf.evaluate(net, **{"scenarios": {"load_scale": [0.9]}, name: OPTIONS[name]})
    assert replaced.states.equals(direct.states)
    assert replaced.solved_net().sn_mva == 1e4


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"scenario": LEVELS}, TypeError, "scenario"),
        ({"contingencies": [("line", 99)]}, pf.InputError, "line 99"),
        ({"scenarios": {"load.7.p_mw": [1.0]}}, pf.InputError, "load.7"),
        ({"objective": "losses", "shedding_price": 5}, pf.InputError, "shedding_price"),
        ({"n_jobs": 0}, pf.InputError, "n_jobs"),
        ({"executor": "threads"}, pf.InputError, "executor"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, error, message):
    with pytest.raises(error, match=message):
        pf.Study(triangle(), **arguments)
    with pytest.raises(error, match=message):
        pf.Study(triangle()).replace(**arguments)


def test_the_base_case_is_solved_once(monkeypatch):
    study = pf.Study(triangle())
    study.evaluate()
    monkeypatch.setattr(Problem, "_solve", pytest.fail)
    assert study.score([]).objective == study._base.cost[0]


def test_earlier_calls_change_no_answer():
    net = pf.networks.case30_ieee()
    study = pf.Study(net, scenarios=LEVELS.with_growth(0.005, 2))
    study.score([("svc", 3)], pf.Economics(interest_rate=0.2))
    study.allocate(method="ga", max_evaluations=10)
    plan = study.allocate(**SMALL)
    assert plan.study is study
    assert same(plan, pf.allocate(net, scenarios=study.scenarios, **SMALL))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_study_and_its_plan_can_be_copied(duplicate):
    plan = pf.allocate(triangle(), devices="tcsc", max_devices=1)
    assert str(duplicate(plan)) == str(plan)
    assert same(duplicate(plan.study).allocate("tcsc", max_devices=1), plan)


def test_it_prints_what_it_asks():
    study = pf.Study(triangle(), scenarios=LEVELS, contingencies=preventive(), commitment="relaxed")
    assert all(part in repr(study) for part in ("cost", "3 buses", "2 scenarios", "branches, preventive", "relaxed"))


SCORED = {
    "one state": ({}, pf.Economics()),
    "free": ({}, None),
    "years": ({"scenarios": LEVELS.with_growth(0.005, 2)}, pf.Economics.recent()),
    "outages": ({"contingencies": [("line", 4)], "objective": "welfare"}, pf.Economics(budget=1e6)),
    "losses": ({"objective": "losses"}, pf.Economics()),
    "loadability": ({"objective": "loadability"}, pf.Economics()),
}


@pytest.mark.parametrize("name", SCORED)
def test_the_score_of_a_plan_is_what_the_search_found(name):
    options, economics = SCORED[name]
    study = pf.Study(pf.networks.case30_ieee(), **options)
    plan = study.allocate([pf.Candidates("tcsc", [1]), pf.Candidates("svc", [7])], economics=economics)
    score = study.score(zip(plan.devices.kind, plan.devices.element, strict=True), economics=economics)
    assert score.feasible and plan.gain > 0
    assert (score.objective, score.gain) == pytest.approx((plan.objective, plan.gain), rel=1e-5)
    assert score.investment == pytest.approx(plan.investment, rel=1e-3)
    assert score.ratings_mvar == pytest.approx(plan.devices.rating_mvar.tolist(), rel=1e-3)


def test_a_free_device_scores_as_it_does_in_the_net():
    net = pf.networks.case30_ieee()
    narrow = pf.Candidates("tcsc", max_compensation=0.3)
    score = pf.Study(net).score([("svc", 7), (narrow, ("line", 1))], economics=None)
    pf.create_svc(net, 7)
    pf.create_tcsc(net, 1, max_compensation=0.3)
    assert score.objective == pytest.approx(pf.evaluate(net).objective, rel=1e-6)
    assert score.investment == 0


def test_a_score_warns_once_of_what_its_gain_rests_on():
    net = pf.networks.case30_ieee()
    net.bus[["min_vm_pu", "max_vm_pu"]] = float("nan")
    study = pf.Study(net)
    with pytest.warns(UserWarning) as said:
        study.score([])
        count = len(said)
        study.score([("svc", 7)])
    assert len(said) == count and any("no voltage limits" in str(warning.message) for warning in said)


def test_an_infeasible_or_unaffordable_plan_has_no_figures():
    net = pf.networks.case30_ieee()
    too_dear = pf.Study(net).score([("svc", 7)], pf.Economics.recent(budget=10))
    study = pf.Study(net, scenarios={"load_scale": [1.1]})
    for score in (too_dear, study.score([]), study.score([("svc", 7)])):
        assert not score.feasible and math.isnan(score.objective) and math.isnan(score.gain)
    mending = study.score([("tcsc", 1)])
    assert mending.feasible and mending.objective > 0 and math.isnan(mending.gain)


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ("tcsc", "list of"),
        (("tcsc", 4), "A device is"),
        ([("tcsc", 400)], "line 400"),
        ([("facts", 1)], "facts"),
        ([("tcsc", 1), ("upfc", 1)], "place taken"),
    ],
)
def test_a_plan_that_cannot_be_built_is_refused(devices, message):
    with pytest.raises(pf.InputError, match=message):
        pf.Study(triangle()).score(devices)


def test_a_study_that_is_too_large_is_refused_with_its_size():
    hours = pf.Scenarios({"load_scale": np.ones(8760)}).with_growth(0.01, 12)
    with pytest.raises(pf.InputError, match=r"105,120 scenarios and \d+ outages make .* Scenarios.reduce"):
        pf.evaluate(pf.networks.jirapong118(), "losses", scenarios=hours, contingencies="n-1")


def test_so_is_a_slip_in_the_years_or_the_draws():
    with pytest.raises(pf.InputError, match="too large"):
        LEVELS.with_growth(0.01, 10**10)
    with pytest.raises(pf.InputError, match="too large"):
        pf.Study(triangle(), pf.Transfer([0], [2], goal="atc", cbm_mw=0, trm_samples=1e10))
