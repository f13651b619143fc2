"""The workers of the call that is under way, and the two ways to give them work."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, partial
from multiprocessing import current_process
from typing import TYPE_CHECKING, Any, TypeVar

from pp_facts.errors import InputError, check_number
from pp_facts.workers.deadline import until
from pp_facts.workers.processes import Processes

if TYPE_CHECKING:
    from pp_facts.workers.cluster import Cluster

T = TypeVar("T")


class Pool(Enum):
    """Who does a task best, unless there is a cluster. Kernels release the GIL, and Python does not."""

    NONE = auto()  # brief and mostly Python, which threads only slow
    THREADS = auto()
    PROCESSES = auto()  # long and mostly Python


@dataclass(frozen=True)
class Workers:
    count: int = 1
    progress: bool | None = False
    processes: Processes | None = None
    cluster: "Cluster | None" = None


_workers: ContextVar[Workers] = ContextVar("workers")


def current_workers() -> Workers:
    return _workers.get(Workers())


@contextmanager
def working(n_jobs: int | None, executor: Any = None, progress: bool | None = None) -> Iterator[None]:
    """The arguments are those of `allocate`. When the block is left, no work is running and no process remains."""
    count = thread_count(n_jobs)
    can_start_processes = count > 1 and not current_process().daemon
    workers = Workers(count, progress, Processes(count) if can_start_processes else None, _cluster_of(executor))
    token = _workers.set(workers)
    try:
        with until():
            yield
    finally:
        _workers.reset(token)
        for remote in (workers.processes, workers.cluster):
            if remote is not None:
                remote.close()


def share_out(
    task: Callable[[Any, Any], T], context: Any, items: Sequence[Any], pool: Pool, singly: bool = False
) -> Iterator[T]:
    """task(context, item) for each item, in order. Other processes get each `context` only once.

    Items go in a few batches a worker, or `singly` where each takes long.
    """
    workers = current_workers()
    remote = workers.cluster or (workers.processes if pool is Pool.PROCESSES else None)
    # Enough batches that no worker waits long for the last. Sending one to another process costs more.
    n_batches = 2 * remote.count if remote else 4 * workers.count
    size = 1 if singly else math.ceil(len(items) / max(n_batches, 1)) or 1
    batches = [items[first : first + size] for first in range(0, len(items), size)]

    run = partial(_run_batch, task)
    if remote:
        results = remote.map(run, context, batches)
    elif pool is Pool.NONE:
        results = (copy_context().run(_alone, run, context, batch) for batch in batches)
    else:
        results = on_threads(partial(run, context), batches)
    return (result for batch in results for result in batch)


def on_threads(function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    """function(item) for each item, in order. A single item leaves the threads free for its own parts."""
    threads = idle_threads()
    return threads.map(function, items) if threads and len(items) > 1 else map(function, items)


def idle_threads() -> Executor | None:
    """None for a single worker, and inside work that has been handed out."""
    return thread_pool(current_workers().count)


def thread_count(n_jobs: int | None) -> int:
    if n_jobs is None or n_jobs == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    check_number("n_jobs", n_jobs, 1, whole=True)
    return int(n_jobs)


def thread_pool(n_jobs: int | None) -> ThreadPoolExecutor | None:
    """None for a single thread. Pools are kept: their threads hold the solvers' working memory."""
    count = thread_count(n_jobs)
    return _kept_pool(count, os.getpid()) if count > 1 else None


def check_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "register_plugin"):
        raise InputError(f"executor must be a dask.distributed.Client, not {executor!r}. For threads, use n_jobs.")


def _cluster_of(executor: Any) -> "Cluster | None":
    """A plan can outlive its client. Its further solves then run on threads."""
    check_executor(executor)
    if executor is None or getattr(executor, "status", None) == "closed":
        return None
    from pp_facts.workers.cluster import Cluster

    return Cluster(executor)


def _run_batch(task: Callable[[Any, Any], T], context: Any, items: Sequence[Any]) -> list[T]:
    return [task(context, item) for item in items]


def _alone(function: Callable[..., T], *args: Any) -> T:
    """To be run in a copy of the caller's context, which keeps its deadline."""
    _workers.set(Workers())
    return function(*args)


class _Threads(ThreadPoolExecutor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(copy_context().run, _alone, partial(fn, *args, **kwargs))


@cache
def _kept_pool(count: int, process: int) -> ThreadPoolExecutor:  # a forked process inherits no threads
    return _Threads(count, thread_name_prefix="pp_facts")
