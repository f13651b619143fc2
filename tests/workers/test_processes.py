"""Worker processes give the answer of one thread, also when one is killed, and end with their parent."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pp_facts as pf
from pp_facts.studies import chunks
from pp_facts.workers.processes import Processes
from pp_facts.workers.sharing import Pool, share_out, working
from tests.conftest import change_settings
from tests.secure_nets import preventive, triangle


def test_processes_give_the_answer_of_one_thread(monkeypatch):
    change_settings(monkeypatch, chunks, worth_processes=0)
    started, start = [], Processes._start
    monkeypatch.setattr(Processes, "_start", lambda self: started.append(self) or start(self))
    study = {"scenarios": {"load_scale": np.linspace(0.5, 1.1, 50)}, "contingencies": preventive([("line", 1)])}
    alone, together = (pf.evaluate(triangle(), n_jobs=n_jobs, **study) for n_jobs in (1, 2))
    assert len(started) == 1
    assert together.states.equals(alone.states)


def test_killed_workers_cost_no_result():
    def square(parent, item):
        """Each worker that meets the item 3 dies of it."""
        if item == 3 and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return item**2

    with working(2), pytest.warns(UserWarning, match="worker process has died") as said:
        results = list(share_out(square, os.getpid(), range(6), Pool.PROCESSES, singly=True))
    assert results == [0, 1, 4, 9, 16, 25]
    assert len(said) == 2  # then the parent took over


BUSY = """
import os, time
from pp_facts.workers.sharing import Pool, share_out, working
def wait(_, item):
    os.write(1, f"{os.getpid()}{os.linesep}".encode())  # one write, so that the lines do not mix
    time.sleep(600)
with working(2):
    list(share_out(wait, None, range(2), Pool.PROCESSES, singly=True))
"""


def test_a_killed_parent_leaves_no_worker_and_no_file(tmp_path):
    """The workers share the parent's output, which therefore ends only once they are gone."""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", BUSY], stdout=subprocess.PIPE, env=environment) as parent:
        try:
            workers = [int(parent.stdout.readline()) for _ in range(2)]
            assert list(tmp_path.glob("pp_facts-*"))
        finally:
            parent.kill()
        try:
            parent.communicate(timeout=60)
        except subprocess.TimeoutExpired:
            for worker in workers:
                os.kill(worker, signal.SIGKILL)
            raise
    assert not list(Path(tmp_path).glob("pp_facts-*"))
