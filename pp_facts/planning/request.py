"""The checked arguments of `allocate`, and their form in a file."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from pandapower import pandapowerNet

from pp_facts.elements.prices import PriceCurve
from pp_facts.errors import InputError, check_number, code_name
from pp_facts.investment.candidates import Candidates, DevicesLike, as_candidates
from pp_facts.investment.economics import Economics, present_hours
from pp_facts.planning.methods import (
    MethodLike,
    SearchMethod,
    as_method,
    gap_asked_by,
    method_from_dict,
    method_to_dict,
)
from pp_facts.studies.options import StudyOptions
from pp_facts.studies.study import Study
from pp_facts.studies.workers import Workers


@dataclass(frozen=True)
class Request:
    """What decides the answer. Workers, the time limit and the progress bar do not belong to it."""

    options: StudyOptions
    groups: tuple[Candidates, ...]
    max_devices: int
    economics: Economics | None
    method: SearchMethod
    evaluator: str
    engine: str
    seed: int
    max_evaluations: int | None

    @classmethod
    def checked(
        cls,
        options: StudyOptions,
        devices: DevicesLike | None,
        max_devices: int,
        economics: Economics | None,
        budget: float | None = None,
        method: MethodLike = "auto",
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
        if economics is None and (budget is not None or options.objective.per_investment):
            raise InputError("A budget or a benefit-to-cost goal needs prices. Pass economics=Economics().")
        if economics is not None and budget is not None:
            if economics.budget not in (None, budget):
                raise InputError("The budget is given twice, as budget and in economics. Keep one.")
            economics = replace(economics, budget=budget)
        if gap_asked_by(method) is not None and (evaluator, engine) != ("opf", "numba"):
            raise InputError("Auto(gap=...) branches on our own OPF. Leave out evaluator and engine, or the gap.")
        return cls(
            options=options,
            groups=as_candidates(devices),
            max_devices=int(max_devices),
            economics=economics,
            method=as_method(method),
            evaluator=evaluator,
            engine=engine,
            seed=int(seed),
            max_evaluations=None if max_evaluations is None else int(max_evaluations),
        )

    @property
    def needs_one_piece(self) -> bool:
        """Genes and pandapower's solvers work on the arrays of all states at once."""
        return self.evaluator == "pf" or self.engine == "pandapower"

    def study_of(self, net: pandapowerNet, workers: Workers) -> Study:
        return discounted_study(net, self.options, self.economics, workers, self.needs_one_piece)

    def arguments(self) -> dict[str, Any]:
        """The keywords of `allocate` that make this request."""
        return {**vars(self.options), "devices": self.groups, **self._search_arguments}

    @property
    def _search_arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("options", "groups")}

    def to_dict(self) -> dict[str, Any]:
        """JSON data, and the arrays of the scenarios. A user's function or method appears by its name only."""
        return {
            **self.options.to_dict(),
            "devices": [group.to_dict() for group in self.groups],
            **self._search_arguments,
            "economics": self.economics and _economics_to_dict(self.economics),
            "method": method_to_dict(self.method),
        }


def discounted_study(
    net: pandapowerNet,
    options: StudyOptions,
    economics: Economics | None,
    workers: Workers,
    in_one_piece: bool = False,
) -> Study:
    """Its years weigh by their present value. Free devices are discounted as by default."""
    return Study(net, options, workers, partial(present_hours, economics or Economics()), in_one_piece)


def arguments_from(data: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The keywords of `allocate` that `Request.to_dict` stands for, and those that were a user's own code."""
    arguments = {
        **data,
        **StudyOptions.arguments_from(data),
        "devices": [Candidates(**group) for group in data["devices"]],
        "method": method_from_dict(data["method"]),
    }
    lost = [name for name in ("objective", "method") if arguments[name] is None]
    if (economics := data["economics"]) is not None:
        curves = {kind: PriceCurve(**price) for kind, price in economics["prices"].items() if isinstance(price, dict)}
        arguments["economics"] = Economics(**economics | {"prices": curves})
        if len(curves) < len(economics["prices"]):
            lost.append("economics")
    return arguments, lost


def _economics_to_dict(economics: Economics) -> dict[str, Any]:
    prices = {
        kind: price.to_dict() if isinstance(price, PriceCurve) else code_name(price)
        for kind, price in economics.prices.items()
    }
    # The later terms are left out at their defaults, so that older checkpoints still know their study.
    unused = [
        name
        for name in ("loss_price", "currency", "price_year")
        if getattr(economics, name) == getattr(Economics, name)
    ]
    terms = {term.name: getattr(economics, term.name) for term in fields(economics) if term.name not in unused}
    return terms | {"prices": prices}
