"""Methods that shortlist sites, and hand the shortlist to another method."""

from dataclasses import dataclass

from pp_facts.errors import check_number
from pp_facts.search.method import Method
from pp_facts.search.planning import Planner


@dataclass(frozen=True)
class MinCut:
    """Keeps the branches of the minimum cut that are next to a congested one, and their buses.

    After Nguyen, Duong, Vo and Truong. `method` then searches those: a name or an object.
    """

    method: "str | Method | Planner | MinCut | Sensitivity" = "auto"
    name = "mincut"


@dataclass(frozen=True)
class Sensitivity:
    """Keeps the `count` sites of each kind to which the losses are most sensitive.

    After Jirapong's loss sensitivity index. `method` then searches those: a name or an object.
    """

    method: "str | Method | Planner | MinCut | Sensitivity" = "auto"
    count: int = 5
    name = "sensitivity"

    def __post_init__(self) -> None:
        check_number("count", self.count, 1, whole=True)
