"""What a study optimises. A new objective is a subclass of `Objective`, named in `OBJECTIVES`."""

from typing import Any

from ...errors import InputError, listed
from .base import Objective
from .custom import Custom
from .loadability import Loadability
from .operation import Cost, Losses, Welfare
from .transfer import Transfer

OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (Cost, Welfare, Losses, Loadability)}


def as_objective(value: Any) -> Objective:
    if isinstance(value, Objective):
        return value
    if isinstance(value, str) and value.lower() in OBJECTIVES:
        return OBJECTIVES[value.lower()]()
    if callable(value) and not isinstance(value, type):
        return Custom(value)
    raise InputError(
        f"Unknown objective {value!r}. Use {listed(map(repr, OBJECTIVES))}, a Transfer(...) or a function."
    )


__all__ = ["OBJECTIVES", "Custom", "Objective", "Transfer", "as_objective"]
