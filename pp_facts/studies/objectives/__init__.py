"""What a study optimises. A new objective is a subclass of `Objective`, named in `OBJECTIVES`."""

from typing import Any

from pp_facts.errors import InputError, listed
from pp_facts.studies.objectives.base import Objective
from pp_facts.studies.objectives.custom import Custom
from pp_facts.studies.objectives.loadability import Loadability
from pp_facts.studies.objectives.operation import Cost, Losses, Welfare
from pp_facts.studies.objectives.transfer import Transfer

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
