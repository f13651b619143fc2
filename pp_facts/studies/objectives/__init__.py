"""What a study optimises.

An `Objective` (`base.py`) puts prices on the injections and says what may grow, which makes the cost of each state's
OPF. It then turns the weighted cost back into a figure in its own unit and sign.

- `operation.py`: cost, welfare, losses and voltage deviation. `redispatch.py`: the cost of leaving a schedule.
- `loadability.py` and `transfer.py`, with `sides.py`: how far the load or a transfer can grow.
- `hosting.py`: how much can be connected. `security.py`: the excess over limits, for the cheapest fix.
- `weighted.py`: a sum of several. `custom.py`: a user's function, which the devices are set to lower.

A new objective is a subclass, named in `OBJECTIVES`.
"""

from typing import Any

from pp_facts.errors import InputError, LostCode, code_name, listed
from pp_facts.studies.objectives.base import Objective
from pp_facts.studies.objectives.custom import Custom
from pp_facts.studies.objectives.hosting import Hosting
from pp_facts.studies.objectives.loadability import Loadability
from pp_facts.studies.objectives.operation import Cost, Losses, VoltageDeviation, Welfare
from pp_facts.studies.objectives.redispatch import Redispatch
from pp_facts.studies.objectives.security import LeastExcess
from pp_facts.studies.objectives.transfer import Transfer
from pp_facts.studies.objectives.weighted import Weighted

OBJECTIVES: dict[str, type[Objective]] = {
    kind.name: kind for kind in (Cost, Welfare, Losses, VoltageDeviation, Loadability, Redispatch, LeastExcess)
}
OWN_CLASS = "class"


class LostObjective(LostCode, Objective):
    """It passes for one that goes with every option, so that the rest of a stored study can be read."""

    name = Custom.name
    aim = Custom.aim
    unit = ""
    money = True

    def formulate(self, grid: Any, injections: Any) -> Any:
        return self()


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
        f"Unknown objective {value!r}. Use {listed(map(repr, OBJECTIVES), 10)}, a Transfer, a Hosting, a "
        "Weighted, a function or an Objective."
    )


def objective_class(name: str) -> type[Objective] | None:
    """By the name that a plan stores. None for a user's own subclass."""
    with_arguments: tuple[type[Objective], ...] = (Transfer, Hosting, Weighted, Custom)
    return (OBJECTIVES | {kind.name: kind for kind in with_arguments}).get(name)


def objective_to_dict(objective: Objective) -> dict[str, Any]:
    if isinstance(objective, LostCode):
        return objective.stored
    data = {"name": objective.name, **objective.settings()}
    if objective_class(objective.name) not in (None, type(objective)):  # a user's, under a name of ours
        data[OWN_CLASS] = code_name(objective)
    return data


def objective_from_dict(data: dict[str, Any]) -> Objective:
    settings = dict(data)
    kind = objective_class(settings.pop("name"))
    if kind is None or kind is Custom or OWN_CLASS in data:
        return LostObjective("objective", data)
    return kind(**settings)


__all__ = ["OBJECTIVES", "Custom", "Hosting", "Objective", "Redispatch", "Transfer", "Weighted", "as_objective"]
