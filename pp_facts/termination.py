"""The termination status of a search: how sure it is of its plan, or what stopped it."""

from typing import NamedTuple

PROVEN = "best of all plans"
WITHIN_GAP = "within the gap of the best plan"
LOCAL = "no single swap improves it"
HEURISTIC = "best found"
STOPPED = "stopped by a limit"
# What can stop a search: the detail of the status `STOPPED`.
MAX_EVALUATIONS = "max_evaluations"
TIME_LIMIT = "time_limit"
INTERRUPTED = "interrupted"


class Termination(NamedTuple):
    """A plan shows these as its `standing` and `standing_detail`."""

    status: str
    detail: str = ""

    @property
    def was_cut_short(self) -> bool:
        """Whether the user wanted the answer at once."""
        return self.status == STOPPED and self.detail in (TIME_LIMIT, INTERRUPTED)
