"""The options that define a study beside its net, declared once, and their form in a file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from pp_facts.errors import InputError, check_number
from pp_facts.files import PathLike
from pp_facts.grid.commitment import AS_SET, as_commitment
from pp_facts.grid.equipment.names import as_controls
from pp_facts.operation.contingencies import Contingencies, OutagesLike, as_contingencies
from pp_facts.operation.formulation import OperatingRules
from pp_facts.studies.objectives import as_objective, objective_from_dict, objective_to_dict
from pp_facts.studies.objectives.base import Objective
from pp_facts.studies.objectives.custom import SolvedState
from pp_facts.studies.scenarios.states import Scenarios, as_scenarios

ObjectiveLike: TypeAlias = str | Objective | Callable[[SolvedState], float]
ScenariosLike: TypeAlias = Scenarios | pd.DataFrame | Mapping[str, Sequence[float | str]] | PathLike
ContingenciesLike: TypeAlias = Contingencies | OutagesLike
Convert = Callable[[Any], Any]
# Per MVA and hour. An assumption, at the low end of the penalties at which market operators let a constraint break.
USUAL_VIOLATION_PRICE = 1000.0
# The losses that cost as much, at 50 per MWh.
_USUAL_VIOLATION_PRICE_IN_MW = 20.0
_IN_EVERY_FILE = ("objective", "scenarios", "contingencies", "flow_limit", "loading_margin", "shedding_price")


class _Codec(NamedTuple):
    """From what a user passes to an option's value, and from that to plain JSON data and back."""

    accept: Convert
    store: Convert
    load: Convert


def _as_is(value: Any) -> Any:
    return value


def _codec(accept: Convert = _as_is, store: Convert = _as_is, load: Convert = _as_is) -> dict[str, _Codec]:
    return {"codec": _Codec(accept, store, load)}


def _contingencies_to_dict(contingencies: Contingencies | None) -> dict[str, Any] | None:
    return None if contingencies is None else contingencies.to_dict()


def _contingencies_from_dict(data: dict[str, Any] | None) -> Contingencies | None:
    return None if data is None else Contingencies(**data)


def _margin(value: float | None) -> float | None:
    if value is not None:
        check_number("loading_margin", value)
    return value


def _price(name: str, value: float | None) -> float | None:
    if value is not None:
        check_number(name, value, above=True)
    return value


@dataclass(frozen=True)
class StudyOptions:
    """Built from what a user passes to `evaluate`; afterwards each field has the type that it states.

    Plan files, the identity of checkpoints and the keywords of `rank_sites` all follow from these fields.
    """

    objective: Objective = field(metadata=_codec(as_objective, objective_to_dict, objective_from_dict))
    scenarios: Scenarios = field(metadata=_codec(as_scenarios, Scenarios._to_data, Scenarios.from_dict))
    contingencies: Contingencies | None = field(
        default=None, metadata=_codec(as_contingencies, _contingencies_to_dict, _contingencies_from_dict)
    )
    flow_limit: str = field(default="current", metadata=_codec())
    loading_margin: float | None = field(default=None, metadata=_codec(_margin))
    shedding_price: float | None = field(default=None, metadata=_codec(partial(_price, "shedding_price")))
    controls: tuple[str, ...] = field(default=(), metadata=_codec(as_controls, list, tuple))
    violation_price: float | None = field(default=None, metadata=_codec(partial(_price, "violation_price")))
    commitment: str = field(default=AS_SET, metadata=_codec(as_commitment))

    @classmethod
    def checked(cls, objective: Any = "cost", scenarios: Any = None, **others: Any) -> "StudyOptions":
        options = cls(objective, scenarios, **others)
        options = cls(**{name: codec.accept(getattr(options, name)) for name, codec in _codecs().items()})
        if options.loading_margin is not None and options.objective.worst_case:
            raise InputError(
                f"loading_margin does not go with the objective {options.objective.name!r}, which is a margin itself."
            )
        if options.shedding_price is not None and not options.objective.money:
            raise InputError('shedding_price needs the objective "cost", "welfare" or "redispatch".')
        if options.is_preventive and options.objective.worst_case:
            raise InputError(
                f'security="preventive" does not go with the objective {options.objective.name!r}, which counts by its '
                "worst outage already. Leave it out."
            )
        if options.rules.prices_violations and not options.objective.solved_by_opf:
            raise InputError(
                f"Preventive security and violation_price need an objective that the OPF minimises, not "
                f'{options.objective.name!r}. Use "cost", "welfare", "redispatch" or "losses".'
            )
        return replace(options, loading_margin=options.loading_margin or None)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "StudyOptions":
        """From the arguments of a call that has a keyword for every option."""
        return cls.checked(**{name: arguments[name] for name in _codecs()})

    @property
    def is_preventive(self) -> bool:
        return self.contingencies is not None and self.contingencies.is_preventive

    @property
    def rules(self) -> OperatingRules:
        contingencies = self.contingencies
        if contingencies and self.is_preventive and not (contingencies.violation_price or self.violation_price):
            usual = USUAL_VIOLATION_PRICE if self.objective.money else _USUAL_VIOLATION_PRICE_IN_MW
            contingencies = replace(contingencies, violation_price=usual)
        return OperatingRules(contingencies, self.loading_margin, self.shedding_price, self.violation_price)

    def to_dict(self) -> dict[str, Any]:
        """JSON data, and the arrays of the scenarios. A user's function appears by its name only.

        A later option is left out while it has its default, so that older checkpoints still know their study.
        """
        in_use = [option.name for option in fields(self) if getattr(self, option.name) != option.default]
        stored = {name: codec for name, codec in _codecs().items() if name in (*_IN_EVERY_FILE, *in_use)}
        return {name: codec.store(getattr(self, name)) for name, codec in stored.items()}

    @staticmethod
    def arguments_from(data: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords that `to_dict` stands for. An option that a file does not know yet has its default."""
        arguments = {option.name: option.default for option in fields(StudyOptions) if option.name not in data}
        return arguments | {name: codec.load(data[name]) for name, codec in _codecs().items() if name in data}


def _codecs() -> dict[str, _Codec]:
    return {option.name: option.metadata["codec"] for option in fields(StudyOptions)}
