"""Runs batches of work on threads, on processes, or on a Dask cluster. Results never depend on who ran them."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from multiprocessing import current_process
from typing import TYPE_CHECKING, Any

from pp_facts.errors import InputError
from pp_facts.threads import thread_count, thread_pool

if TYPE_CHECKING:
    from pp_facts.studies.cluster import Cluster
    from pp_facts.studies.processes import Processes

# Each takes half a gigabyte.
_MOST_PROCESSES = 8


class Workers:
    """`executor` is a `distributed.Client`, or None for threads. `progress` is as in `allocate`."""

    def __init__(self, n_jobs: int | None, executor: object = None, progress: bool | None = None) -> None:
        self.progress = progress
        self.count = thread_count(n_jobs)
        self.threads = thread_pool(n_jobs)
        self.cluster: Cluster | Processes | None = None if executor is None else _cluster(executor)
        self._is_closed = False

    def __reduce__(self) -> tuple[Any, ...]:
        """On a cluster's worker, work is not shared out again."""
        return Workers, (1, None, False)

    def prefer_processes(self) -> None:
        """From here on, unless there is a cluster, one core only, or nobody left to stop them."""
        if self.cluster is None and self.count > 1 and not self._is_closed and not current_process().daemon:
            from pp_facts.studies.processes import Processes

            self.cluster = Processes(min(self.count, _MOST_PROCESSES))

    def each(self, task: Callable[[Any, Any], Any], context: Any, items: Sequence[Any]) -> Iterator[Any]:
        """As `map`, for long tasks: each is handed out by itself, and the results come as they are ready."""
        if self.cluster is not None:
            return (batch[0] for batch in self.cluster.run(task, context, [[item] for item in items]))
        return (self.threads.map if self.threads else map)(partial(task, context), items)

    def map(
        self, task: Callable[[Any, Any], Any], context: Any, items: Sequence[Any], light: bool = False
    ) -> list[Any]:
        """[task(context, item) for item in items]. `light` tasks are mostly Python, which threads only slow."""

        def run(batch: Sequence[Any]) -> list[Any]:
            return [task(context, item) for item in batch]

        if self.cluster is not None:
            batches = list(self.cluster.run(task, context, _split(items, 2 * self.cluster.threads)))
        elif self.threads is None or len(items) < 2 or light:
            batches = [run(items)]
        else:
            batches = list(self.threads.map(run, _split(items, 4 * self.count)))
        return [result for batch in batches for result in batch]

    def close(self) -> None:
        """From here on, the threads do any work."""
        self._is_closed = True
        if self.cluster is not None:
            self.cluster.close()
            self.cluster = None


def _cluster(executor: object) -> "Cluster":
    if not hasattr(executor, "register_plugin"):
        raise InputError(f"executor must be a dask.distributed.Client, not {executor!r}. For threads, use n_jobs.")
    from pp_facts.studies.cluster import Cluster

    return Cluster(executor)


def _split(items: Sequence[Any], parts: int) -> list[Sequence[Any]]:
    size = max(math.ceil(len(items) / parts), 1)
    return [items[start : start + size] for start in range(0, len(items), size)]
