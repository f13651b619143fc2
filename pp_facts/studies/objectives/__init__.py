"""What a study optimises. A new objective is a subclass of `Objective`, named in `OBJECTIVES`."""

from typing import Any

from pp_facts.errors import InputError, code_name, listed
from pp_facts.studies.objectives.base import Objective
from pp_facts.studies.objectives.custom import Custom
from pp_facts.studies.objectives.loadability import Loadability
from pp_facts.studies.objectives.operation import Cost, Losses, Welfare
from pp_facts.studies.objectives.redispatch import Redispatch
from pp_facts.studies.objectives.transfer import Transfer

OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (Cost, Welfare, Losses, Loadability, Redispatch)}
OWN_CLASS = "class"


def as_objective(value: object) -> Objective:
    if isinstance(value, type) and issubclass(value, Objective):
        raise InputError(f"Pass an object as the objective, {value.__name__}(...), not its class.")
    if isinstance(value, Objective):
        if not isinstance(getattr(value, "name", None), str):
            raise InputError(f'The objective {type(value).__name__} has no name. Give it one: name = "imports".')
        return value
    if isinstance(value, str) and value.lower() in OBJECTIVES:
        return OBJECTIVES[value.lower()]()
    if callable(value) and not isinstance(value, type):
        return Custom(value)
    raise InputError(
        f"Unknown objective {value!r}. Use {listed(map(repr, OBJECTIVES))}, a Transfer, a function or an Objective."
    )


def objective_class(name: str) -> type[Objective] | None:
    """By the name that a plan stores. None for a user's own subclass."""
    with_arguments: dict[str, type[Objective]] = {Transfer.name: Transfer, Custom.name: Custom}
    return (OBJECTIVES | with_arguments).get(name)


def objective_to_dict(objective: Objective) -> dict[str, Any]:
    data = {"name": objective.name, **objective.settings()}
    if objective_class(objective.name) not in (None, type(objective)):  # a user's, under a name of ours
        data[OWN_CLASS] = code_name(objective)
    return data


def objective_from_dict(data: dict[str, Any]) -> Objective | None:
    """None where it was a user's own code, which a file cannot hold."""
    settings = dict(data)
    kind = objective_class(settings.pop("name"))
    return None if kind is None or kind is Custom or OWN_CLASS in data else kind(**settings)


__all__ = ["OBJECTIVES", "Custom", "Objective", "Redispatch", "Transfer", "as_objective"]
