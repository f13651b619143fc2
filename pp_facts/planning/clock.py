"""How a time limit is shared between the search and the check of its answer."""

import math
import time

from pp_facts.errors import check_number

# The check solves the study once more, with devices, and replays some states. That takes so many times the set-up.
_CHECK_TIME = 1.5
# As shares of the limit.
_MOST_RESERVED = 0.5
_GRACE = 0.03
_TOLERATED_OVERRUN = 0.1


class Clock:
    """It starts when it is made."""

    def __init__(self, time_limit: float | None) -> None:
        if time_limit is not None:
            check_number("time_limit", time_limit, above=True)
        self._limit = time_limit or math.inf
        self._started = time.perf_counter()
        self._set_up = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def note_set_up(self) -> None:
        """The study has been solved without a plan."""
        self._set_up = self.seconds

    @property
    def deadline(self) -> float:
        """Of all work that the answer can do without."""
        return self._started + self._limit - min(_CHECK_TIME * self._set_up, _MOST_RESERVED * self._limit)

    @property
    def grace(self) -> float:
        """For work that is under way at the deadline."""
        return _GRACE * self._limit

    def overrun_notes(self) -> list[str]:
        seconds = self.seconds
        if seconds <= (1 + _TOLERATED_OVERRUN) * self._limit:
            return []
        searched = max(self.deadline - self._started - self._set_up, 0.0)
        return [
            f"The time_limit of {self._limit:g} s was overrun: solving the study without a plan took "
            f"{self._set_up:.1f} s and checking the answer {seconds - self._set_up - searched:.1f} s, and neither "
            "can be cut short."
        ]
