"""The checked arguments of `allocate`, and their form in a file."""

import copy
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from typing import Any

from pp_facts import search
from pp_facts.errors import InputError, check_number, listed
from pp_facts.investment.candidates import Candidates, as_candidates
from pp_facts.investment.economics import Economics, PriceCurve
from pp_facts.search import METHODS, Method
from pp_facts.search.filters import MinCut, Sensitivity
from pp_facts.search.planning import Planner
from pp_facts.studies.contingencies import Contingencies
from pp_facts.studies.objectives import OBJECTIVES, Custom, Transfer
from pp_facts.studies.scenarios import Scenarios
from pp_facts.studies.study import StudyOptions


@dataclass(frozen=True)
class Request:
    """What decides the answer. Workers, limits and the progress bar do not belong to it."""

    setting: StudyOptions
    groups: tuple[Candidates, ...]
    max_devices: int
    economics: Economics | None
    method: Any
    evaluator: str
    engine: str
    seed: int
    max_evaluations: int | None

    @classmethod
    def checked(
        cls,
        setting: StudyOptions,
        devices: Any,
        max_devices: int,
        economics: Economics | None,
        budget: float | None = None,
        method: Any = "auto",
        evaluator: str = "opf",
        engine: str = "numba",
        seed: int = 0,
        max_evaluations: int | None = None,
    ) -> "Request":
        for name, value in (("max_devices", max_devices), ("seed", seed)):
            check_number(name, value, whole=True)
        if max_evaluations is not None:
            check_number("max_evaluations", max_evaluations, 1, whole=True)
        for name, choice, allowed in (
            ("evaluator", evaluator, ("opf", "pf")),
            ("engine", engine, ("numba", "pandapower")),
        ):
            if choice not in allowed:
                raise InputError(f"{name} must be {allowed[0]!r} or {allowed[1]!r}, not {choice!r}.")
        if economics is not None and not isinstance(economics, Economics):
            raise InputError(f"economics must be an Economics(...) or None, not {economics!r}.")
        if economics is None and (budget is not None or setting.objective.per_investment):
            raise InputError("A budget or a benefit-to-cost goal needs prices. Pass economics=Economics().")
        if economics is not None and budget is not None:
            if economics.budget not in (None, budget):
                raise InputError("The budget is given twice, as budget and in economics. Keep one.")
            economics = replace(economics, budget=budget)
        most = None if max_evaluations is None else int(max_evaluations)
        return cls(
            setting,
            as_candidates(devices),
            int(max_devices),
            economics,
            as_method(method),
            evaluator,
            engine,
            int(seed),
            most,
        )

    @property
    def financing(self) -> Economics:
        """The life and interest by which benefits are discounted. Free devices take the defaults."""
        return self.economics or Economics()

    def arguments(self) -> dict[str, Any]:
        """The keywords of `allocate` that make this request."""
        own = {name: value for name, value in vars(self).items() if name not in ("setting", "groups")}
        return {**vars(self.setting), "devices": self.groups, **own}

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data. A user's function or method appears by its name only."""
        setting, objective, economics = self.setting, self.setting.objective, self.economics
        goal = (
            {"function": _name(objective.function)}
            if isinstance(objective, Custom)
            else asdict(objective)
            if is_dataclass(objective)
            else {}
        )
        prices = (
            {}
            if economics is None
            else {kind: asdict(p) if isinstance(p, PriceCurve) else _name(p) for kind, p in economics.prices.items()}
        )
        return {
            "objective": {"name": objective.name, **goal},
            "scenarios": setting.scenarios.to_dict(),
            "contingencies": setting.contingencies and asdict(setting.contingencies),
            "flow_limit": setting.flow_limit,
            "loading_margin": setting.loading_margin,
            "shedding_price": setting.shedding_price,
            "devices": [group.to_dict() for group in self.groups],
            "max_devices": self.max_devices,
            "economics": economics
            and {field.name: getattr(economics, field.name) for field in fields(economics)} | {"prices": prices},
            "method": _method_data(self.method),
            "evaluator": self.evaluator,
            "engine": self.engine,
            "seed": self.seed,
            "max_evaluations": self.max_evaluations,
        }


def as_method(method: Any) -> Any:
    """A private copy of the method, since a run leaves its state in it."""
    if isinstance(method, str) and method.lower() in METHODS:
        method = METHODS[method.lower()]()
    if isinstance(method, MinCut | Sensitivity):
        return replace(method, method=as_method(method.method))
    if isinstance(method, Planner):
        return method
    if isinstance(method, Method) or all(callable(getattr(method, step, None)) for step in ("start", "ask", "tell")):
        if isinstance(method, type):
            raise InputError(f"Pass an object as the method, {method.__name__}(), not its class.")
        return copy.copy(method) if is_dataclass(method) and type(method).__module__.startswith("pp_facts") else method
    raise InputError(
        f"Unknown method {method!r}. Use one of {listed(METHODS, 20)}, or an object with start, ask and tell."
    )


def method_name(method: Any) -> str:
    name = getattr(method, "name", "custom")
    inner = method.method if isinstance(method, MinCut | Sensitivity) else None
    return (type(method).__name__ if name == "custom" else name) + (
        f" + {method_name(inner)}" if inner and inner.name != "auto" else ""
    )


def _name(function: Any) -> str:
    return getattr(function, "__qualname__", type(function).__qualname__)


def _method_data(method: Any) -> dict[str, Any]:
    own = is_dataclass(method) and type(method).__module__.startswith("pp_facts")
    values = {field.name: getattr(method, field.name) for field in fields(method)} if own else {}
    return {
        "class": type(method).__name__,
        **{name: _method_data(value) if name == "method" else value for name, value in values.items()},
    }


def arguments_from(data: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The keywords of `allocate` that `Request.to_dict` stands for, and those that were a user's own code."""

    def method_from(described: dict[str, Any]) -> Any:
        values = {
            name: method_from(value) if name == "method" else value
            for name, value in described.items()
            if name != "class"
        }
        known = described["class"] in search.__all__ and described["class"] not in ("Method", "Space")
        return getattr(search, described["class"])(**values) if known and values.get("method", True) else None

    goal = dict(data["objective"])
    kind = (OBJECTIVES | {"transfer": Transfer}).get(goal.pop("name"))
    economics = data["economics"]
    curves = economics is None or all(isinstance(price, dict) for price in economics["prices"].values())
    built = {
        "objective": kind and kind(**goal),
        "method": method_from(data["method"]),
        "economics": economics
        and Economics(
            **economics
            | {"prices": {k: PriceCurve(**p) for k, p in economics["prices"].items() if isinstance(p, dict)}}
        ),
        "scenarios": Scenarios.from_dict(data["scenarios"]),
        "contingencies": data["contingencies"] and Contingencies(**data["contingencies"]),
        "devices": [Candidates(**group) for group in data["devices"]],
    }
    lost = [name for name in ("objective", "method") if built[name] is None] + ["economics"] * (not curves)
    return data | built, lost
