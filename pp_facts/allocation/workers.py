"""Runs batches of work on threads, or on a Dask cluster. Results never depend on who ran them."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pp_facts.errors import InputError
from pp_facts.threads import thread_count, thread_pool

if TYPE_CHECKING:
    from pp_facts.allocation.cluster import Cluster


class Workers:
    """`executor` is a `distributed.Client`, or None for threads."""

    def __init__(self, n_jobs: int | None, executor: object = None) -> None:
        self.count = thread_count(n_jobs)
        self.threads = thread_pool(n_jobs)
        self.cluster = None if executor is None else _cluster(executor)

    def map(
        self, task: Callable[[Any, Any], Any], context: Any, items: Sequence[Any], light: bool = False
    ) -> list[Any]:
        """[task(context, item) for item in items]. `light` tasks are mostly Python, which threads only slow."""

        def run(batch: Sequence[Any]) -> list[Any]:
            return [task(context, item) for item in batch]

        if self.cluster is not None:
            batches = self.cluster.run(task, context, _split(items, 2 * self.cluster.threads))
        elif self.threads is None or len(items) < 2 or light:
            batches = [run(items)]
        else:
            batches = list(self.threads.map(run, _split(items, 4 * self.count)))
        return [result for batch in batches for result in batch]

    def close(self) -> None:
        if self.cluster is not None:
            self.cluster.close()


def _cluster(executor: object) -> "Cluster":
    if not hasattr(executor, "register_plugin"):
        raise InputError(f"executor must be a dask.distributed.Client, not {executor!r}. For threads, use n_jobs.")
    from pp_facts.allocation.cluster import Cluster

    return Cluster(executor)


def _split(items: Sequence[Any], parts: int) -> list[Sequence[Any]]:
    size = max(math.ceil(len(items) / parts), 1)
    return [items[start : start + size] for start in range(0, len(items), size)]
