"""What somebody who watches a long run sees: progress bars, and an answer to Ctrl-C."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm


def is_shown(progress: bool | None) -> bool:
    """By default in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return watched if progress is None else progress


def bar_options(progress: bool | None, is_long: bool = False) -> dict[str, Any]:
    """For tqdm. A bar waits for a second, unless it is asked for or the work is known to be long."""
    return {"leave": False, "delay": 0.0 if progress or is_long else 1.0, "disable": not is_shown(progress)}


@contextmanager
def patiently(message: str) -> Iterator[None]:
    """For work that an answer cannot do without. The first Ctrl-C shows the message, and is raised after it."""
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_usual or threading.current_thread() is not threading.main_thread():
        yield
        return

    def defer(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        tell_of_delay(message)

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        was_interrupted = signal.signal(signal.SIGINT, signal.default_int_handler) is not defer
    if was_interrupted:
        raise KeyboardInterrupt


def tell_of_delay(message: str) -> None:
    tqdm.write(f"{message} Ctrl-C again gives it up.", sys.stderr)
