"""Limits, interrupts, checkpoints and clusters."""

import itertools
import json
import operator
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import pp_facts as pf
from pp_facts.investment.sizing import Sizer
from pp_facts.progress import patiently
from pp_facts.studies import chunks

SAMPLES = Path(__file__).parents[1] / "data" / "formats"
SMALL = {"devices": pf.Candidates("tcsc", [0, 1, 3]), "max_devices": 2, "economics": None}


@pytest.fixture
def net():
    return pf.networks.case30_ieee()


def same(a, b):
    return (
        a.devices.equals(b.devices)
        and a.history.equals(b.history)
        and a.objective == b.objective
        and a.evaluations == b.evaluations
    )


def count_scores(monkeypatch, then=lambda count: None):
    counter, score = itertools.count(1), Sizer.score

    def counted(self, plan, *arguments):
        then(next(counter) if plan else 0)
        return score(self, plan, *arguments)

    monkeypatch.setattr(Sizer, "score", counted)
    return counter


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


@pytest.mark.parametrize("step", ["planning.conclusion.Conclusion.best", "results.assembly.equipment_gains"])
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
def test_needed_work_outlasts_one_ctrl_c_but_not_two(capsys):
    for presses, steps in ((1, ["done"]), (2, [])):
        done = []
        with pytest.raises(KeyboardInterrupt), patiently("Busy."):
            for _ in range(presses):
                signal.raise_signal(signal.SIGINT)
            done.append("done")
        assert done == steps
        assert "Busy. Ctrl-C again" in capsys.readouterr().err
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_search_that_scored_nothing_does_not_say_build_nothing(net):
    plan = pf.allocate(net, time_limit=1e-4)
    assert plan.evaluations == 0
    assert str(plan).startswith("No answer yet")
    assert "time_limit of 0.0001 s was overrun: solving the study without a plan took" in str(plan)


def test_the_home_folder_works_in_every_path_and_a_file_keeps_its_mode(net, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    plan = pf.allocate(net, checkpoint="~/run.json", **SMALL)
    (tmp_path / "plan.json").touch(0o640)
    plan.save("~/plan.json")
    plan.to_excel("~/plan.xlsx")
    assert pf.load_plan("~/plan.json").gain == plan.gain
    assert (tmp_path / "plan.json").stat().st_mode & 0o777 == 0o640
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plan.json", "plan.xlsx", "run.json"]


def test_a_study_that_is_too_large_is_refused_with_its_size():
    hours = pf.Scenarios({"load_scale": np.ones(8760)}).with_growth(0.01, 12)
    with pytest.raises(pf.InputError, match=r"105,120 scenarios and \d+ outages make .* Scenarios.reduce"):
        pf.evaluate(pf.networks.jirapong118(), "losses", scenarios=hours, contingencies="n-1")


KILLED = """
import itertools, os, signal, sys, pp_facts as pf
from pp_facts.planning import checkpoint
checkpoint._EVERY_SECONDS, counter, put = 0, itertools.count(), checkpoint.Checkpoint.put
checkpoint.Checkpoint.save_if_due = checkpoint.Checkpoint.save
checkpoint.Checkpoint.put = lambda *a: os.kill(os.getpid(), signal.SIGKILL) if next(counter) == 150 else put(*a)
net = pf.networks.case30_ieee()
pf.allocate(net, method=sys.argv[2], evaluator=sys.argv[3], max_evaluations=400, checkpoint=sys.argv[1])
"""


@pytest.mark.parametrize(("method", "evaluator"), [("auto", "opf"), ("hea", "pf")])
def test_killed_run_resumes_to_the_same_answer(net, tmp_path, method, evaluator):
    path = tmp_path / "run.json"
    assert subprocess.run([sys.executable, "-c", KILLED, path, method, evaluator]).returncode == -signal.SIGKILL
    saved = sum(map(len, json.loads(path.read_text())["scores"].values()))
    assert 0 < saved <= 150
    arguments = {"method": method, "evaluator": evaluator, "max_evaluations": 400}
    assert same(pf.allocate(net, checkpoint=path, **arguments), pf.allocate(net, **arguments))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_checkpoint_of_each_version_is_used(net, tmp_path, monkeypatch, version):
    path = tmp_path / "run.json"
    path.write_bytes((SAMPLES / f"checkpoint_v{version}.json").read_bytes())
    counter = count_scores(monkeypatch)
    plan = pf.allocate(net, checkpoint=path, **SMALL)
    assert next(counter) == 1
    assert plan.evaluations == 6
    assert plan.objective == pytest.approx(pf.allocate(net, **SMALL).objective)


def test_checkpoint_of_version_1_that_a_correction_has_outdated_says_so_and_scores_again(net, tmp_path):
    """It was written when both slacks held their angle."""
    path = tmp_path / "run.json"
    path.write_bytes((SAMPLES / "checkpoint_v1_two_slacks.json").read_bytes())
    with pytest.raises(pf.InputError, match="another net"):
        pf.allocate(net, checkpoint=path, **SMALL)
    net.gen.loc[0, "slack"] = True
    with pytest.warns(UserWarning, match="outdated"):
        plan = pf.allocate(net, checkpoint=path, **SMALL)
    assert same(plan, pf.allocate(net, **SMALL))


def test_checkpoint_of_the_same_net_and_another_model_is_outdated(net, tmp_path, monkeypatch):
    path = tmp_path / "run.json"
    data = json.loads((SAMPLES / "checkpoint_v2.json").read_text())
    pf.allocate(net, checkpoint=path, **SMALL)
    data["identity"] = json.loads(path.read_text())["identity"] | {"model": "another"}
    path.write_text(json.dumps(data))
    counter = count_scores(monkeypatch)
    with pytest.warns(UserWarning, match="outdated"):
        pf.allocate(net, checkpoint=path, **SMALL)
    assert next(counter) > 6


@pytest.mark.parametrize(
    ("change", "part"),
    [({"max_devices": 1}, "study"), ({"flow_limit": "apparent"}, "study"), ({"method": "ga"}, "search"), ({}, "net")],
)
def test_checkpoint_of_another_run_is_refused_and_kept(net, tmp_path, change, part):
    path = tmp_path / "run.json"
    pf.allocate(net, checkpoint=path, **SMALL)
    before = path.read_bytes()
    net.load.loc[0, "p_mw"] += 0.01 * (part == "net")
    with pytest.raises(pf.InputError, match=f"another {part}"):
        pf.allocate(net, checkpoint=path, **SMALL | change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "content", [b"", b"my notes", b"[1]", b'{"format": "pp_facts checkpoint", "version": 2}', b"\x80\x04pickle"]
)
def test_other_files_are_not_taken_for_checkpoints(net, tmp_path, content):
    path = tmp_path / "run.json"
    path.write_bytes(content)
    with pytest.raises(pf.InputError, match=r"no pp_facts checkpoint|newer"):
        pf.allocate(net, checkpoint=path, **SMALL)
    assert path.read_bytes() == content


def test_failed_write_warns_and_leaves_the_old_checkpoint(net, tmp_path, monkeypatch):
    path = tmp_path / "run.json"
    pf.allocate(net, checkpoint=path, **SMALL)
    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.warns(UserWarning, match="cannot be written.*disk full") as said:
        assert pf.allocate(net, checkpoint=path, **SMALL).gain > 0
    assert len(said) == 1
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_cluster_gives_the_answer_of_one_thread_also_when_a_worker_dies(net, monkeypatch):
    from distributed import Client, LocalCluster

    arguments = {"scenarios": pf.Scenarios.levels(load=[1.0, 0.9]), "devices": ["tcsc", "svc"], "max_devices": 2}
    alone = pf.allocate(net, n_jobs=1, **arguments)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        sent, register = [], client.register_plugin
        monkeypatch.setattr(client, "register_plugin", lambda *args, **kwargs: sent.append(register(*args, **kwargs)))
        assert same(pf.allocate(net, executor=client, **arguments), alone)
        assert len(sent) == 1
        done = client.run(lambda dask_worker: (dask_worker.state.executed_count, list(dask_worker.plugins)))
        assert all(tasks > 1 and "pp_facts" not in str(plugins) for tasks, plugins in done.values())

        with monkeypatch.context() as in_chunks:
            in_chunks.setattr(chunks, "KEPT_NODES", 0)
            in_chunks.setattr(chunks, "CHUNK_NODES", 70 * len(net.bus))
            hours = {"load_scale": np.linspace(0.7, 1.0, 210)}
            tasks_before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
            shared_out = pf.evaluate(net, scenarios=hours, executor=client)
            assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == tasks_before + 3
            assert shared_out.figures == pf.evaluate(net, scenarios=hours).figures

        victim, submit, calls = next(iter(client.run(os.getpid).values())), client.submit, itertools.count()

        def submit_and_kill(*args, **kwargs):
            future = submit(*args, **kwargs)
            if next(calls) == 7:
                os.kill(victim, signal.SIGKILL)
            return future

        monkeypatch.setattr(client, "submit", submit_and_kill)
        assert same(pf.allocate(net, executor=client, **arguments), alone)
        assert next(calls) > 8
