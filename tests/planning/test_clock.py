"""Time limits and Ctrl-C."""

import itertools
import operator
import signal
import threading

import pytest

import pp_facts as pf
from pp_facts.planning.clock import Clock
from pp_facts.studies.in_memory import InMemoryProblem
from pp_facts.workers.deadline import stop_if_due
from tests.planning.runs import SMALL, count_scores


@pytest.fixture
def net():
    return pf.networks.case30_ieee()


def test_time_limit_returns_the_best_verified_plan_so_far(net, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    count_scores(monkeypatch, lambda count: clock.__setitem__(0, count / 10))
    plan = pf.allocate(net, time_limit=5)
    assert (plan.standing, plan.standing_detail) == ("stopped by a limit", "time_limit")
    assert 50 <= plan.evaluations < 60
    assert plan.feasible
    assert plan.gain > 1000


@pytest.fixture
def interruptible():
    """A shell's background job starts with Ctrl-C ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_returns_the_best_verified_plan_so_far(net, monkeypatch, n_jobs):
    count_scores(
        monkeypatch, lambda count: count == 40 and signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    )
    plan = pf.allocate(net, scenarios=pf.Scenarios.levels(load=[1.0, 0.9, 0.8]), n_jobs=n_jobs)
    assert plan.standing_detail == "interrupted"
    assert plan.feasible
    assert plan.gain > 100


@pytest.mark.parametrize(
    "step",
    [
        "planning.final_evaluation.FinalEvaluation.best",
        "analysis.evaluation.verify",
        "analysis.appraisal.equipment_gains",
        "analysis.appraisal.reason_for",
    ],
)
def test_the_first_ctrl_c_after_the_search_does_not_lose_it(net, monkeypatch, step):
    whole = pf.allocate(net, **SMALL)
    module, _, name = step.rpartition(".")
    owner = operator.attrgetter(module)(pf)
    original, calls = getattr(owner, name), itertools.count()

    def interrupted_once(*arguments):
        if not next(calls):
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(owner, name, interrupted_once)
    plan = pf.allocate(net, **SMALL)
    assert plan.standing_detail == "interrupted" and plan.feasible
    assert plan.gain == pytest.approx(whole.gain)
    assert plan.free_gain == pytest.approx(whole.free_gain)


@pytest.mark.usefixtures("interruptible")
def test_required_work_outlasts_one_ctrl_c_but_not_two(capsys):
    def press(times):
        for _ in range(times):
            signal.raise_signal(signal.SIGINT)
        return "done"

    clock = Clock()
    assert clock.required(lambda: press(1)) == "done"
    assert clock.stopped_by == "interrupted"
    assert "Ctrl-C again" in capsys.readouterr().err
    assert clock.optional(pytest.fail) is None
    with pytest.raises(KeyboardInterrupt):
        clock.required(lambda: press(1))
    with pytest.raises(KeyboardInterrupt):
        Clock().required(lambda: press(2))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_time_limit_calls_off_optional_work_only():
    def work():
        stop_if_due()
        return "done"

    clock = Clock(time_limit=1e-9)
    assert clock.optional(work) is None
    assert clock.stopped_by == "time_limit"
    assert clock.required(work) == "done"
    assert Clock(time_limit=1e6).optional(work) == "done"


def test_a_search_that_scored_nothing_does_not_say_build_nothing(net):
    plan = pf.allocate(net, time_limit=1e-4)
    assert plan.evaluations == 0
    assert str(plan).startswith("No answer yet")
    assert "time_limit of 0.0001 s was overrun: solving the study without a plan took" in str(plan)


def test_a_study_that_is_solved_already_still_leaves_time_for_the_check(net, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    study = pf.Study(net)
    solve = InMemoryProblem.solve
    with monkeypatch.context() as slowly:
        slowly.setattr(InMemoryProblem, "solve", lambda *given: now.__setitem__(0, 1.0) or solve(*given))
        study.evaluate()
    count_scores(monkeypatch, lambda count: now.__setitem__(0, 1 + count / 10))
    assert 35 <= study.allocate(time_limit=5).evaluations < 45
