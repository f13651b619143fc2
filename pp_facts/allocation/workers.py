"""Runs batches of work on threads, or on a Dask cluster. Results never depend on who ran them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ..errors import InputError
from ..threads import thread_count, thread_pool


def _run_batch(task: Callable[..., Any], context: Any, items: Sequence[Any]) -> list[Any]:
    return [task(context, item) for item in items]


class Workers:
    """`executor` is a `distributed.Client`, or None for threads."""

    def __init__(self, n_jobs: int | None, executor: Any = None) -> None:
        self.count, self.threads = thread_count(n_jobs), thread_pool(n_jobs)
        if executor is not None and not all(hasattr(executor, name) for name in ("scatter", "submit", "nthreads")):
            raise InputError(f"executor must be a dask.distributed.Client, not {executor!r}. For threads, use n_jobs.")
        self.client = executor
        self._sent: dict[int, tuple[Any, Any]] = {}

    def map(
        self, task: Callable[[Any, Any], Any], context: Any, items: Sequence[Any], light: bool = False
    ) -> list[Any]:
        """[task(context, item) for item in items]. `light` tasks are mostly Python, which threads only slow."""
        if self.client is not None:
            return self._on_cluster(task, context, items)
        if self.threads is None or len(items) < 2 or light:
            return _run_batch(task, context, items)
        batches = _split(items, 4 * self.count)
        return [
            result
            for batch in self.threads.map(lambda batch: _run_batch(task, context, batch), batches)
            for result in batch
        ]

    def _on_cluster(self, task: Callable[[Any, Any], Any], context: Any, items: Sequence[Any]) -> list[Any]:
        from dask import delayed

        if id(context) not in self._sent:
            # As a task, not as scattered data: the scheduler can then make it again if its workers die.
            self._sent[id(context)] = (context, self.client.compute(delayed(context, traverse=False, pure=False)))
        shared = self._sent[id(context)][1]
        batches = _split(items, 2 * max(sum(self.client.nthreads().values()), 1))
        futures = [self.client.submit(_run_batch, task, shared, batch, pure=False) for batch in batches]
        return [result for batch in self.client.gather(futures) for result in batch]


def _split(items: Sequence[Any], parts: int) -> list[Sequence[Any]]:
    size = math.ceil(len(items) / parts)
    return [items[start : start + size] for start in range(0, len(items), size)]
