"""Other processes of this machine. They are loky's, which unlike the standard library's need no guard in a script."""

import contextlib
import os
import pickle
import shutil
import signal
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, wait
from functools import lru_cache
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

import cloudpickle

from pp_facts.errors import warn_user
from pp_facts.workers.deadline import stop_if_due

# Each takes half a gigabyte.
_MOST_PROCESSES = 8


class Processes:
    """They start with the first work. Each context is handed over once, in a private file.

    The system kills a process when memory is short, so after a loss the work goes on with one fewer.
    """

    def __init__(self, count: int) -> None:
        self.count = min(count, _MOST_PROCESSES)
        self._pool: Any = None
        self._folder = ""
        self._files: dict[int, tuple[Any, Path]] = {}

    def map(self, function: Callable[[Any, Any], Any], context: Any, items: Sequence[Any]) -> Iterator[Any]:
        waiting = deque(items)
        while waiting and self.count:
            try:
                for result in self._results(function, context, list(waiting)):
                    waiting.popleft()
                    yield result
            except BrokenExecutor:
                self.count -= 1
                warn_user("A worker process has died, perhaps for lack of memory. The run goes on with one fewer.")
        yield from (function(context, item) for item in waiting)

    def _results(self, function: Callable[[Any, Any], Any], context: Any, items: list[Any]) -> Iterator[Any]:
        try:
            self._pool = self._pool or self._start()
            futures = [self._pool.submit(_call, function, self._file_of(context), item) for item in items]
            for future in futures:
                while wait([future], timeout=0.1).not_done:
                    stop_if_due()
                yield future.result()
        except BaseException:
            self.close()
            raise

    def _start(self) -> Any:
        from loky import ProcessPoolExecutor  # most runs need no process, and so not this import

        self._folder = tempfile.mkdtemp(prefix="pp_facts-")
        # Nothing is sent through this pipe. Its end here closes with this process, however that ends.
        lifeline, self._own_end = Pipe(duplex=False)
        one_core_each = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
        return ProcessPoolExecutor(
            self.count, initializer=_set_up_worker, initargs=(lifeline, self._folder), env=one_core_each
        )

    def _file_of(self, context: Any) -> Path:
        if id(context) not in self._files:
            path = Path(self._folder, str(len(self._files)))
            path.write_bytes(cloudpickle.dumps(context))
            self._files[id(context)] = context, path  # kept alive, so that no other object gets its id
        return self._files[id(context)][1]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._own_end.close()
            shutil.rmtree(self._folder, ignore_errors=True)
        self._pool = None
        self._files.clear()


def _set_up_worker(lifeline: Any, folder: str) -> None:
    # Ctrl-C reaches all processes of a terminal, and it is for the first to decide.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_parent, args=(lifeline, folder), daemon=True).start()


def _end_with_the_parent(lifeline: Any, folder: str) -> None:
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _call(function: Callable[[Any, Any], Any], path: Path, item: Any) -> Any:
    return function(_context_in(path), item)


@lru_cache(maxsize=1)
def _context_in(path: Path) -> Any:
    return pickle.loads(path.read_bytes())
