"""A weighted sum of objectives, which one OPF minimises."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation
from pp_facts.studies.objectives.base import Objective
from pp_facts.studies.objectives.loadability import Loadability
from pp_facts.studies.objectives.operation import Cost, Losses, VoltageDeviation, Welfare
from pp_facts.studies.objectives.redispatch import Redispatch
from pp_facts.studies.objectives.transfer import Transfer
from pp_facts.studies.problem import StudyProblem, StudySolution

TermsLike: TypeAlias = Mapping[Any, float] | Iterable[tuple[Any, float]]

# Each of these says what may move in the OPF, so a sum holds one at most.
_LEADING: tuple[type[Objective], ...] = (Cost, Welfare, Redispatch, Loadability, Transfer)
# These only put a price on the state.
_ADDED: tuple[type[Objective], ...] = (Losses, VoltageDeviation)
_BY_NAME = {kind.name: kind for kind in (*_LEADING, *_ADDED)}
_AS_THE_LEADING_TERM = ("sign", "worst_case", "needs_ratings", "frees_voltages", "goes_by_scenario", "is_scheduled")


@dataclass(frozen=True)
class Weighted(Objective):
    """A sum of objectives, each in its own unit times its weight: `Weighted({"cost": 1, "losses": 50})`.

    "losses" and "voltage_deviation" go with each other, and with one of "cost", "welfare", "redispatch",
    "loadability", a `Redispatch` or a `Transfer`. If that one is maximised, so is the sum, and they are subtracted.

    The price of the devices counts with the weight of the term that is money. A result's `figures` have each term.

    `terms` is a dict of weights by objective, or a list of such pairs. The sum is not money, so it has no business case
    and no nodal prices. With corrective outages or a `shedding_price`, the term that is money needs the weight 1. A
    high price on losses can take a loadability below 1, since less load has less losses.
    """

    terms: TermsLike

    name = "weighted"
    aim = "The aim is the best weighted sum of several objectives."
    counts_plants = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", _as_terms(self.terms))
        leading, _ = self._leading
        for attribute in _AS_THE_LEADING_TERM:
            object.__setattr__(self, attribute, getattr(leading, attribute))

    @property
    def _weights(self) -> dict[Objective, float]:
        return dict(self.terms)

    @property
    def _leading(self) -> tuple[Objective, float]:
        """With its weight. Where there is none, any term will do."""
        terms = self._weights.items()
        return min(terms, key=lambda term: type(term[0]) in _ADDED)

    def _added_weight(self, term: Objective) -> float:
        return 0.0 if term == self._leading[0] else self._weights.get(term, 0.0)

    @property
    def unit(self) -> str:
        """None: the terms' units differ."""
        return ""

    @property
    def money_weight(self) -> float:
        """That of the term which is money, if there is one."""
        leading, weight = self._leading
        return weight * leading.money_weight

    @property
    def violation_weight(self) -> float:
        """That of its money, or else of all its terms. So a factor on all weights changes no answer."""
        return self.money_weight or sum(weight * term.violation_weight for term, weight in self._weights.items())

    @property
    def figure_names(self) -> tuple[str, ...]:
        """Those of the terms."""
        return tuple(dict.fromkeys(("losses_mw", *map(figure_name, self._weights))))

    def zones(self, grid: Grid) -> pd.Series | None:
        """Those of a transfer among the terms."""
        return self._leading[0].zones(grid)

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        """The leading term's OPF, with prices on the others."""
        leading, weight = self._leading
        formulation = leading.formulate(grid, injections)
        loss_price = self._added_weight(Losses()) * grid.sn_mva
        return replace(
            formulation,
            injections=_with_losses_priced(formulation.injections, weight, loss_price),
            loss_price=weight * formulation.loss_price + loss_price,
            deviation_price=weight * formulation.deviation_price + self._added_weight(VoltageDeviation()),
        )

    def figures(self, problem: StudyProblem, solution: StudySolution, weights: Array, cost: float) -> dict[str, float]:
        """The sum, and each term in its own unit and sign."""
        if not self.worst_case:  # figures are plain means, whatever the years weigh in a search
            weights = problem.table.hours / problem.table.hours.sum()
        cost -= float(weights @ self.left_out(solution))
        figures = {"losses_mw": float(weights @ solution.losses) * problem.grid.sn_mva}
        if VoltageDeviation() in self._weights:
            figures[VoltageDeviation.name] = float(weights @ solution.by_state(lambda part: part.voltage_deviations))

        leading, weight = self._leading
        if type(leading) not in _ADDED:
            added = sum(self._added_weight(term) * figures.get(figure_name(term), 0.0) for term in self._weights)
            figures[figure_name(leading)] = self.sign * (cost - added) / weight
        return {"objective": self.sign * cost, **figures}

    def settings(self) -> dict[str, Any]:
        """Each term by its name, or by its own settings if it has any."""
        terms = [(term.settings() and {"name": term.name, **term.settings()}) or term.name for term in self._weights]
        return {"terms": [list(pair) for pair in zip(terms, self._weights.values(), strict=True)]}


def figure_name(term: Objective) -> str:
    """Under which a result's `figures` hold it."""
    return {Losses.name: "losses_mw", Transfer.name: "ttc_mw"}.get(term.name, term.name)


def _as_terms(given: Any) -> tuple[tuple[Objective, float], ...]:
    pairs = list(given.items() if isinstance(given, Mapping) else given) if isinstance(given, Iterable) else []
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError(f'Weighted takes objectives with weights, as in {{"cost": 1, "losses": 50}}, not {given!r}.')
    terms = [(_as_term(term), weight) for term, weight in pairs]
    for term, weight in terms:
        check_number(f"The weight of {term.name!r}", weight)
    names = [term.name for term, _ in terms]
    if len(set(names)) < len(names):
        raise InputError(f"Weighted names an objective twice: {listed(names)}. Add up its weights.")
    # A term without weight is no term.
    terms = [(term, float(weight)) for term, weight in terms if weight]
    if not terms:
        raise InputError("Weighted needs a weight above zero.")
    leading = [repr(term.name) for term, _ in terms if type(term) in _LEADING]
    if len(leading) > 1:
        raise InputError(f"One OPF cannot weigh {' against '.join(leading)}: each moves other units. Keep one.")
    return tuple(terms)


def _as_term(given: Any) -> Objective:
    term = given
    if isinstance(given, Mapping) and given.get("name") in _BY_NAME:  # as it is stored
        term = _BY_NAME[given["name"]](**{name: value for name, value in given.items() if name != "name"})
    elif isinstance(given, str) and given.lower() in _BY_NAME.keys() - {Transfer.name}:
        term = _BY_NAME[given.lower()]()
    if type(term) not in _BY_NAME.values():
        names = listed((repr(name) for name in _BY_NAME if name != Transfer.name), 10)
        raise InputError(f"{given!r} cannot be weighed against another objective. Use {names} or a Transfer.")
    if isinstance(term, Transfer) and (term.goal != "ttc" or term.minus_losses):
        raise InputError(
            'Only a plain TTC can be weighed. Leave out goal and minus_losses, and add "losses" as a term.'
        )
    return term


def _with_losses_priced(injections: Injections, weight: float, loss_price: float) -> Injections:
    """Their costs times the weight, plus the price on generation less demand."""
    price = loss_price * injections.loss_signs
    # The scale applies to the whole polynomial, and so to the price in it. It must not vanish.
    scale = weight * np.maximum(injections.cost_scale, 1e-12)
    poly = injections.poly.copy()
    poly[..., P, 1] += price / scale
    slope = weight * injections.slope_below_knee + price
    return replace(injections, poly=poly, cost_scale=scale, slope_below_knee=slope)
