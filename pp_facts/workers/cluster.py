"""The workers of a Dask cluster. Importing this needs the extra `dask`. Dask itself repeats the work of a lost one."""

import contextlib
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from distributed import WorkerPlugin, get_worker

from pp_facts.workers.deadline import stop_if_due


class _Context(WorkerPlugin):
    """Every worker keeps a plugin, and one that joins later gets it too. Scattered data dies with its worker, and
    draws all tasks to it.
    """

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: Callable[[Any, Any], Any], name: str, item: Any) -> Any:
    return function(get_worker().plugins[name].value, item)  # type: ignore[attr-defined]


class Cluster:
    """Sends each context once, and takes it back on `close`."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._sent: dict[int, tuple[Any, str]] = {}

    @property
    def count(self) -> int:
        return sum(self._client.nthreads().values())

    def map(self, function: Callable[[Any, Any], Any], context: Any, items: Sequence[Any]) -> Iterator[Any]:
        if id(context) not in self._sent:
            self._sent[id(context)] = context, f"pp_facts-{uuid.uuid4().hex}"
            self._client.register_plugin(_Context(context), name=self._sent[id(context)][1])
        _, name = self._sent[id(context)]
        futures = [self._client.submit(_call, function, name, item, pure=False) for item in items]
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
