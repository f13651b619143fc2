"""Batches of work on a Dask cluster. Importing this needs the extra `dask`."""

import contextlib
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from distributed import WorkerPlugin, get_worker

from pp_facts.threads import stop_if_due


class _Context(WorkerPlugin):
    """Every worker keeps a plugin, and one that joins later gets it too. Scattered data dies with its worker, and
    draws all tasks to it.
    """

    def __init__(self, value: Any) -> None:
        self.value = value


def _run_batch(task: Callable[..., Any], name: str, items: Sequence[Any]) -> list[Any]:
    context = get_worker().plugins[name].value  # type: ignore[attr-defined]
    return [task(context, item) for item in items]


class Cluster:
    """Sends each context once, and takes it back on `close`."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._sent: dict[int, tuple[Any, str]] = {}

    @property
    def threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def run(
        self, task: Callable[[Any, Any], Any], context: Any, batches: Sequence[Sequence[Any]]
    ) -> Iterator[list[Any]]:
        if id(context) not in self._sent:
            self._sent[id(context)] = context, f"pp_facts-{uuid.uuid4().hex}"
            self._client.register_plugin(_Context(context), name=self._sent[id(context)][1])
        name = self._sent[id(context)][1]
        futures = [self._client.submit(_run_batch, task, name, batch, pure=False) for batch in batches]
        try:
            for future in futures:
                yield future.result()
                stop_if_due()
        except BaseException:
            self._client.cancel(futures)
            raise

    def close(self) -> None:
        while self._sent:
            # A cluster that is gone by now must not cost the user the answer.
            with contextlib.suppress(Exception):
                self._client.unregister_worker_plugin(self._sent.popitem()[1][1])
