"""Work that is shared out comes back in order, and can share out further work."""

import threading
import time

import pytest

from pp_facts.workers.deadline import CalledOff, stop_if_due, until
from pp_facts.workers.sharing import Pool, idle_threads, on_threads, share_out, working


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("pool", [Pool.NONE, Pool.THREADS])
@pytest.mark.parametrize("count", [0, 1, 50])
def test_results_come_in_order(n_jobs, pool, count):
    with working(n_jobs):
        assert list(share_out(lambda step, item: step * item, 7, range(count), pool)) == list(range(0, 7 * count, 7))


def test_nested_work_stays_on_its_thread():
    """Were it handed out again, both threads would wait for each other."""

    def threads_of(_):
        return {threading.current_thread(), *on_threads(lambda _: threading.current_thread(), range(4))}

    with working(2):
        used = list(on_threads(threads_of, range(4)))
    assert all(len(threads) == 1 for threads in used)
    assert threading.current_thread() not in set.union(*used)


def test_a_single_item_leaves_the_threads_to_its_parts():
    with working(2):
        assert list(on_threads(lambda _: idle_threads(), [0])) == [idle_threads()] != [None]
    assert idle_threads() is None


def test_threads_have_the_deadline_of_their_caller():
    with working(2), until(time.perf_counter() - 1), pytest.raises(CalledOff):
        list(on_threads(lambda _: stop_if_due(), range(2)))
