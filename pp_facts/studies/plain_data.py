"""A study's options as plain data, for plan files and the identity of checkpoints."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pp_facts.operation.contingencies import Contingencies
from pp_facts.studies.definition import StudyDefinition, option_names
from pp_facts.studies.objectives import objective_from_dict, objective_to_dict
from pp_facts.studies.scenarios import Scenarios


class _Conversion(NamedTuple):
    store: Callable[[Any], Any]
    load: Callable[[Any], Any]


# An option that is a number or a text needs no entry.
_CONVERSIONS = {
    "objective": _Conversion(objective_to_dict, objective_from_dict),
    "scenarios": _Conversion(Scenarios._to_data, Scenarios.from_dict),
    "contingencies": _Conversion(Contingencies.to_dict, lambda data: Contingencies(**data)),
    "controls": _Conversion(list, tuple),
}
_IN_EVERY_FILE = ("objective", "scenarios", "contingencies", "flow_limit", "loading_margin", "shedding_price")


def study_to_dict(study: StudyDefinition) -> dict[str, Any]:
    """JSON data, and the arrays of the scenarios. A user's function appears by its name only.

    A later option is left out while it has its default, so that older checkpoints still know their study.
    """
    defaults = StudyDefinition(study._net)
    data = {}
    for name in option_names():
        value = getattr(study, name)
        if name in _IN_EVERY_FILE or value != getattr(defaults, name):
            data[name] = _CONVERSIONS[name].store(value) if name in _CONVERSIONS and value is not None else value
    return data


def study_arguments_from(data: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that `study_to_dict` stands for. An option that a file does not know yet keeps its default."""
    stored = {name: data[name] for name in option_names() if name in data or name in _IN_EVERY_FILE}
    converted = {name for name in stored if name in _CONVERSIONS and (stored[name] or name != "contingencies")}
    return stored | {name: _CONVERSIONS[name].load(stored[name]) for name in converted}
