"""The threads that run kernels side by side."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from pp_facts.errors import check_number


def thread_count(n_jobs: int | None) -> int:
    if n_jobs is None or n_jobs == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    check_number("n_jobs", n_jobs, 1, whole=True)
    return int(n_jobs)


def thread_pool(n_jobs: int | None) -> ThreadPoolExecutor | None:
    """None for a single thread. Pools are kept: their threads hold the solvers' working memory."""
    count = thread_count(n_jobs)
    return _pool(count, os.getpid()) if count > 1 else None


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:  # a forked process inherits no threads
    return ThreadPoolExecutor(count, thread_name_prefix="pp_facts")
