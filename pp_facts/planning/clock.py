"""The time limit and Ctrl-C. Both stop the work that an answer can do without, and neither the work that it needs."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from tqdm import tqdm

from pp_facts.errors import check_number
from pp_facts.termination import INTERRUPTED, TIME_LIMIT
from pp_facts.workers.deadline import CalledOff, until

T = TypeVar("T")


@dataclass(frozen=True)
class ClockSettings:
    # The check solves the study once more, with devices, and replays some states: so many times the base case.
    check_time: float = 1.5
    # The others are shares of the limit. The search keeps half of it, however long the check.
    most_reserved: float = 0.5
    # Scores that are under way at the deadline are worth a short wait.
    grace: float = 0.03
    # A smaller overrun is the machine's noise, and worth no note.
    tolerated_overrun: float = 0.1


SETTINGS = ClockSettings()


class Clock:
    """It starts when it is made. `stopped_by` is empty until the time limit or Ctrl-C has called work off."""

    def __init__(self, time_limit: float | None = None) -> None:
        if time_limit is not None:
            check_number("time_limit", time_limit, above=True)
        self.stopped_by = ""
        self._limit = time_limit or math.inf
        self._started = time.perf_counter()
        self._set_up = 0.0
        self._check = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def note_set_up(self, base_seconds: float) -> None:
        """The base case has been solved in so many seconds, perhaps by an earlier call."""
        self._set_up = self.seconds
        self._check = SETTINGS.check_time * max(self._set_up, base_seconds)

    @property
    def deadline(self) -> float:
        """After this, no optional work starts."""
        reserved = min(self._check, SETTINGS.most_reserved * self._limit)
        return self._started + self._limit - reserved

    @contextmanager
    def share(self, share: float) -> Iterator["Clock"]:
        """A clock for work that may take this share of the time that is left. Ctrl-C there stops this one too."""
        left = max(self.deadline - time.perf_counter(), 1e-9)
        part = Clock(share * left if math.isfinite(left) else None)
        yield part
        if part.stopped_by == INTERRUPTED:
            self.stopped_by = INTERRUPTED

    def optional(self, work: Callable[[], T]) -> T | None:
        """None if the time limit or Ctrl-C has called it off, or has called off earlier work."""
        if self.stopped_by:
            return None
        try:
            with until(self.deadline + SETTINGS.grace * self._limit):
                return work()
        except CalledOff:
            self.stopped_by = TIME_LIMIT
        except KeyboardInterrupt:
            self._note_interrupt()
        return None

    def required(self, work: Callable[[], T]) -> T:
        """Only a second Ctrl-C calls it off."""
        if self.stopped_by != INTERRUPTED:
            try:
                with _deferring_ctrl_c(self._note_interrupt):
                    return work()
            except KeyboardInterrupt:
                if self.stopped_by == INTERRUPTED:
                    raise
                self._note_interrupt()  # it could not be deferred, so the work starts again
        return work()

    def _note_interrupt(self) -> None:
        self.stopped_by = INTERRUPTED
        tqdm.write("The best plan so far is being checked. Ctrl-C again gives it up.", sys.stderr)

    def overrun_notes(self) -> list[str]:
        seconds = self.seconds
        if seconds <= (1 + SETTINGS.tolerated_overrun) * self._limit:
            return []
        searched = max(self.deadline - self._started - self._set_up, 0.0)
        return [
            f"The time_limit of {self._limit:g} s was overrun: solving the study without a plan took "
            f"{self._set_up:.1f} s and checking the answer {seconds - self._set_up - searched:.1f} s, and neither "
            "can be cut short. In a first run, that includes compiling the solvers."
        ]


@contextmanager
def _deferring_ctrl_c(note: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C is only noted. A handler of the user's own stays in place."""
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_usual or threading.current_thread() is not threading.main_thread():
        yield
        return

    def defer(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        note()

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
