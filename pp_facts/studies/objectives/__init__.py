"""What a study optimises. A new objective is a subclass of `Objective`, named in `OBJECTIVES`."""

from typing import Any

from pp_facts.errors import InputError, listed
from pp_facts.studies.objectives.base import Objective
from pp_facts.studies.objectives.custom import Custom
from pp_facts.studies.objectives.loadability import Loadability
from pp_facts.studies.objectives.operation import Cost, Losses, Welfare
from pp_facts.studies.objectives.transfer import Transfer

OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (Cost, Welfare, Losses, Loadability)}


def as_objective(value: object) -> Objective:
    if isinstance(value, Objective):
        return value
    if isinstance(value, str) and value.lower() in OBJECTIVES:
        return OBJECTIVES[value.lower()]()
    if callable(value) and not isinstance(value, type):
        return Custom(value)
    raise InputError(
        f"Unknown objective {value!r}. Use {listed(map(repr, OBJECTIVES))}, a Transfer(...) or a function."
    )


def objective_class(name: str) -> type[Objective] | None:
    """By the name that a plan stores. None for a user's own subclass."""
    return (OBJECTIVES | {Transfer.name: Transfer, Custom.name: Custom}).get(name)


def objective_to_dict(objective: Objective) -> dict[str, Any]:
    return {"name": objective.name, **objective.settings()}


def objective_from_dict(data: dict[str, Any]) -> Objective | None:
    """None where it was a user's own code, which a file cannot hold."""
    settings = dict(data)
    kind = objective_class(settings.pop("name"))
    return None if kind is None or kind is Custom else kind(**settings)


__all__ = ["OBJECTIVES", "Custom", "Objective", "Transfer", "as_objective"]
