"""Work on a Dask cluster."""

import itertools
import os
import signal

import numpy as np

import pp_facts as pf
from pp_facts.studies import chunks
from tests.conftest import change_settings
from tests.planning.runs import same


def test_cluster_gives_the_answer_of_one_thread_also_when_a_worker_dies(monkeypatch):
    from distributed import Client, LocalCluster

    net = pf.networks.case30_ieee()
    arguments = {"scenarios": pf.Scenarios.levels(load=[1.0, 0.9]), "devices": ["tcsc", "svc"], "max_devices": 2}
    alone = pf.allocate(net, n_jobs=1, **arguments)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        sent, register = [], client.register_plugin
        monkeypatch.setattr(client, "register_plugin", lambda *args, **kwargs: sent.append(register(*args, **kwargs)))
        assert same(pf.allocate(net, executor=client, **arguments), alone)
        assert len(sent) == 3  # once for the search, and once each for a wider range and a further device
        done = client.run(lambda dask_worker: (dask_worker.state.executed_count, list(dask_worker.plugins)))
        assert all(tasks > 1 and "pp_facts" not in str(plugins) for tasks, plugins in done.values())

        with monkeypatch.context() as in_chunks:
            change_settings(in_chunks, chunks, nodes_in_memory=0, nodes_a_chunk=70 * len(net.bus))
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
        plan = pf.allocate(net, executor=client, **arguments)
        assert same(plan, alone)
        assert next(calls) > 8
    assert plan.contributions.equals(alone.contributions)  # the plan outlives its cluster
    assert same(plan.repeat(), alone)
