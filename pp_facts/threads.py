"""The threads that run kernels side by side, and how work on them is called off."""

import math
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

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
    return _Pool(count, thread_name_prefix="pp_facts")


class _Pool(ThreadPoolExecutor):
    """Its tasks have the deadline of whoever submits them."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(copy_context().run, partial(fn, *args, **kwargs))


class CalledOff(Exception):
    """The work is past its deadline, or nobody waits for it any more."""


@dataclass
class _Deadline:
    at: float


_deadline: ContextVar[_Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def until(deadline: float = math.inf) -> Iterator[None]:
    """Work that starts in this block is called off at the `deadline`, or else once the block is left, as by Ctrl-C."""
    own = _Deadline(deadline)
    token = _deadline.set(own)
    try:
        yield
    finally:
        own.at = -math.inf
        _deadline.reset(token)


def stop_if_due() -> None:
    """For long work to call now and then."""
    if (deadline := _deadline.get()) is not None and time.perf_counter() >= deadline.at:
        raise CalledOff
