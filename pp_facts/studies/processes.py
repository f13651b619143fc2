"""Batches of work on other processes of this machine, for long work that is mostly Python and so gains nothing from
threads. They are loky's, which unlike the standard library's need no guard in the user's script.
"""

import pickle
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from functools import lru_cache
from pathlib import Path
from typing import Any

import cloudpickle
from loky import ProcessPoolExecutor

from pp_facts.threads import stop_if_due

_SECONDS_BETWEEN_LOOKS = 0.1
# Each process has one core.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@lru_cache(maxsize=1)
def _context(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _run_batch(task: Callable[..., Any], path: Path, items: Sequence[Any]) -> list[Any]:
    return [task(_context(path), item) for item in items]


def _ignore_interrupts() -> None:
    """Ctrl-C reaches all processes of a terminal, and it is for the first to decide."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class Processes:
    """As a `Cluster`. Each context is handed over once, in a private file."""

    def __init__(self, count: int) -> None:
        self.threads = count
        self._pool: Any = None
        self._folder = tempfile.TemporaryDirectory(prefix="pp_facts-")
        self._sent: dict[int, tuple[Any, Path]] = {}

    def run(
        self, task: Callable[[Any, Any], Any], context: Any, batches: Sequence[Sequence[Any]]
    ) -> Iterator[list[Any]]:
        if id(context) not in self._sent:
            path = Path(self._folder.name, str(len(self._sent)))
            path.write_bytes(cloudpickle.dumps(context))
            self._sent[id(context)] = context, path
        self._pool = self._pool or ProcessPoolExecutor(self.threads, initializer=_ignore_interrupts, env=_ONE_THREAD)
        futures = [self._pool.submit(_run_batch, task, self._sent[id(context)][1], batch) for batch in batches]
        try:
            for future in futures:
                while wait([future], _SECONDS_BETWEEN_LOOKS).not_done:
                    stop_if_due()
                yield future.result()
        except BaseException:
            self._stop()
            raise

    def _stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None

    def close(self) -> None:
        self._stop()
        self._sent.clear()
        self._folder.cleanup()
