"""The arguments of `allocate` beside its study, checked, and their form in a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from pp_facts.elements.interfaces import read_interfaces
from pp_facts.elements.prices import PriceCurve
from pp_facts.errors import InputError, LostCode, check_number, code_name
from pp_facts.investment.candidates import Candidates, as_candidates
from pp_facts.investment.economics import Economics, Price, present_hours
from pp_facts.planning.methods import SearchMethod, as_method, gap_asked_by, method_from_dict, method_to_dict
from pp_facts.search import Auto
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.state_set import StateSet

DEFAULT_ECONOMICS = Economics()
EVALUATORS = ("opf", "rating", "pf")
_IN_EVERY_FILE = ("devices", "max_devices", "economics", "method", "evaluator", "engine", "seed", "max_evaluations")


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """What decides the answer, as `allocate` takes it. The workers, the time limit and the checkpoint do not.

    Afterwards each field has the type that it states. The budget is a term of the `economics`.
    """

    devices: tuple[Candidates, ...]
    max_devices: int = 3
    economics: Economics | None = DEFAULT_ECONOMICS
    method: SearchMethod = Auto()  # noqa: RUF009  (it is frozen)
    evaluator: str = "opf"
    engine: str = "numba"
    seed: int = 0
    max_evaluations: int | None = None
    staged: bool = False

    if TYPE_CHECKING:

        def __init__(self, **options: Any) -> None: ...

    def __post_init__(self) -> None:
        accept = partial(object.__setattr__, self)
        accept("devices", as_candidates(self.devices))
        accept("method", as_method(self.method))
        accept("max_devices", _whole("max_devices", self.max_devices))
        accept("seed", _whole("seed", self.seed))
        if self.max_evaluations is not None:
            accept("max_evaluations", _whole("max_evaluations", self.max_evaluations, least=1))
        for name, allowed in (("evaluator", EVALUATORS), ("engine", ("numba", "pandapower"))):
            if getattr(self, name) not in allowed:
                raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, not {getattr(self, name)!r}.")
        _check_economics(self.economics)
        if gap_asked_by(self.method) is not None and (self.evaluator != "opf" or self.engine != "numba"):
            raise InputError("Auto(gap=...) branches on our own OPF. Leave out evaluator and engine, or the gap.")
        if self.evaluator == "rating" and self.engine == "pandapower":
            raise InputError(
                'evaluator="rating" needs an OPF that sets the devices, and pandapower\'s cannot. Leave out engine.'
            )
        self._check_staged()

    def _check_staged(self) -> None:
        if not isinstance(self.staged, bool):
            raise InputError(f"staged must be True or False, not {self.staged!r}.")
        if self.staged and self.economics is None:
            raise InputError(
                "staged=True needs economics: free devices have no reason to wait. Give prices, or leave out staged."
            )
        if self.staged and gap_asked_by(self.method) is not None:
            raise InputError("Auto(gap=...) bounds plans that are built at once. Leave out the gap, or staged.")

    @property
    def needs_all_arrays(self) -> bool:
        """Genes and pandapower's solvers work on the arrays of all states at once."""
        return self.evaluator == "pf" or self.engine == "pandapower"

    @property
    def financing(self) -> Economics:
        """Free devices are discounted as by default."""
        return self.economics or DEFAULT_ECONOMICS

    @property
    def price_functions(self) -> dict[str, Callable[[float], float]]:
        """By kind: the prices that are a user's own code."""
        return {kind: price for kind, price in self.financing.prices.items() if not isinstance(price, PriceCurve)}

    @property
    def has_lost_prices(self) -> bool:
        return any(isinstance(price, LostCode) for price in self.price_functions.values())

    def by_default_method(self, **changes: Any) -> "SearchOptions":
        """The same candidates, prices and budget, but for the `changes`, in a search that runs to its end."""
        return replace(self, method=Auto(), evaluator="opf", engine="numba", max_evaluations=None, **changes)

    def states_of(self, study: StudyDefinition) -> StateSet:
        """All states of a study, as this search weighs them: each year by its present value."""
        return StateSet.of(study, partial(present_hours, self.financing), in_memory=self.needs_all_arrays)

    def check_against(self, study: StudyDefinition) -> None:
        if isinstance(self.method, LostCode):
            self.method()
        for group in self.devices:
            if isinstance(price := self.price_functions.get(group.kind), LostCode):
                price()
            if group.profile is not None and self.needs_all_arrays:
                raise InputError(
                    f'engine="pandapower" and evaluator="pf" give a {group.kind} plant one output in all states. '
                    "Leave them out, or its profile."
                )
        if self.staged and not study.objective.money:
            raise InputError(
                f"staged=True chooses each year by the NPV, and the objective {study.objective.name!r} is not money. "
                'Use "cost", "welfare" or "redispatch", or leave out staged.'
            )
        if self.economics is None and study.objective.per_investment:
            raise InputError("A benefit-to-cost goal needs prices. Pass economics=Economics().")
        if read_interfaces(study._net) and (self.engine == "pandapower" or self.evaluator == "pf"):
            raise InputError(
                'engine="pandapower" and evaluator="pf" do not keep the limits of net.facts_interface. Leave them '
                "out, or take the interfaces out of service."
            )
        if self.engine == "pandapower" and study._rules.prices_violations:
            raise InputError(
                "pandapower's OPF knows neither preventive security nor a violation_price. "
                'Leave out engine="pandapower": its power flow verifies the answer in any case.'
            )
        if self.engine == "pandapower" and self.evaluator == "opf" and study._problem.formulation.deviation_price:
            raise InputError(
                "pandapower's OPF cannot minimise the voltage deviation. "
                'Leave out engine="pandapower", or pass evaluator="pf" too.'
            )

    def arguments(self, **changes: Any) -> dict[str, Any]:
        """The keywords of `allocate` that ask for it again. The budget stays, unless the `changes` state one."""
        budget = self.financing.budget
        arguments = vars(self) | {"economics": self.economics and replace(self.economics, budget=None)} | changes
        economics = arguments["economics"]
        keeps_the_budget = isinstance(economics, Economics) and economics.budget is None
        return {"budget": budget if keeps_the_budget else None} | arguments

    def to_dict(self) -> dict[str, Any]:
        """JSON data. A user's function or method appears by its name only.

        A later option is left out while it has its default, so that older checkpoints still know their search.
        """
        stated = {
            name: value
            for name, value in vars(self).items()
            if name in _IN_EVERY_FILE or value != getattr(type(self), name)
        }
        return stated | {
            "devices": [group.to_dict() for group in self.devices],
            "economics": self.economics and _economics_to_dict(self.economics),
            "method": method_to_dict(self.method),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "SearchOptions":
        objects = {
            "devices": [Candidates(**group) for group in data["devices"]],
            "economics": None if data["economics"] is None else _economics_from_dict(data["economics"]),
            "method": method_from_dict(data["method"]),
        }
        stored = [option.name for option in fields(cls) if option.name in data or option.name in _IN_EVERY_FILE]
        return cls(**{name: data[name] for name in stored} | objects)


def with_budget(economics: Economics | None, budget: float | None) -> Economics | None:
    """`allocate` takes a budget in either place."""
    _check_economics(economics)
    if budget is None:
        return economics
    if economics is None:
        raise InputError("A budget needs prices. Pass economics=Economics().")
    if economics.budget not in (None, budget):
        raise InputError("The budget is given twice, as budget and in economics. Keep one.")
    return replace(economics, budget=budget)


def _check_economics(economics: object) -> None:
    if economics is not None and not isinstance(economics, Economics):
        raise InputError(f"economics must be an Economics(...) or None, not {economics!r}.")


def _whole(name: str, value: Any, least: int = 0) -> int:
    check_number(name, value, least, whole=True)
    return int(value)


def _economics_to_dict(economics: Economics) -> dict[str, Any]:
    terms = {term.name: getattr(economics, term.name) for term in fields(economics)}
    # The later terms are left out at their defaults, so that older checkpoints still know their study.
    for name in ("loss_price", "currency", "price_year"):
        if terms[name] == getattr(Economics, name):
            del terms[name]
    if not economics.ranges:
        del terms["ranges"]
    return terms | {"prices": {kind: _price_to_data(price) for kind, price in economics.prices.items()}}


def _price_to_data(price: Price) -> Any:
    if isinstance(price, PriceCurve):
        return price.to_dict()
    return price.stored if isinstance(price, LostCode) else code_name(price)


def _economics_from_dict(data: dict[str, Any]) -> Economics:
    prices: Any = {
        kind: LostCode("economics", price) if isinstance(price, str) else PriceCurve(**price)
        for kind, price in data["prices"].items()
    }
    return Economics(**data | {"prices": prices})
