"""Pareto fronts: benefit against investment, and one objective against another."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, check_number
from pp_facts.explore.series import one_of_a_series, refuse_a_checkpoint
from pp_facts.investment.economics import Economics
from pp_facts.plan import Plan
from pp_facts.planning.options import DEFAULT_ECONOMICS, with_budget
from pp_facts.results.tables import displayed
from pp_facts.studies.definition import ObjectiveLike, split_arguments
from pp_facts.studies.objectives import Objective, Weighted, as_objective
from pp_facts.studies.objectives.weighted import figure_name
from pp_facts.study import Study

# At an end of a front, the other objective has this share of the sum. It only chooses among equal plans.
_AT_AN_END = 1e-3
# Points that differ by less than this share of an objective are the same, to the solver's tolerance.
_SAME = 1e-6


@displayed("The investment is in money. The benefit and each objective are in that objective's own unit.")
def pareto(
    net: pandapowerNet,
    objective: ObjectiveLike = "cost",
    *,
    against: ObjectiveLike | None = None,
    points: int = 8,
    budgets: Iterable[float] | None = None,
    economics: Economics | None = DEFAULT_ECONOMICS,
    **arguments: Any,
) -> pd.DataFrame:
    """The plans that no other beats on both of two counts, a row each. Other arguments are those of `allocate`.

    By default these are investment and benefit: the best plan for each of the `budgets`, or for `points` budgets from
    nothing to the price of the best plan. A row has the `investment`, the `benefit` before the price in the objective's
    unit, the `objective`, the number of `devices`, and the whole `plan`. If the net needs devices to be feasible,
    benefits count from the cheapest feasible plan.

    `against` names a second objective, such as "losses". Each of up to `points` plans is then the best for one
    `Weighted` sum of the two, so none lies in a dent of the front. Each objective has a column under its name, and one
    that is money includes the devices' charge.

    No plan exceeds a `budget`, given here or in the `economics`.
    """
    refuse_a_checkpoint("pareto", arguments)
    check_number("points", points, 2, whole=True)
    economics = with_budget(economics, arguments.pop("budget", None))
    of_study, of_search = split_arguments(arguments)
    if against is not None:
        if budgets is not None:
            raise InputError("budgets and against ask for different fronts. Pass one of them.")
        pair = as_objective(objective), as_objective(against)
        if pair[0].name == pair[1].name:
            raise InputError(f"A front needs two objectives, not {pair[0].name!r} twice. Name another as against.")
        study = Study(net, Weighted([(term, 1.0) for term in pair]), **of_study)
        return _between_objectives(study, pair, int(points), of_search | {"economics": economics})
    if economics is None:
        raise InputError("A Pareto front needs prices. Pass economics=Economics().")
    if budgets is not None and (isinstance(budgets, str) or not isinstance(budgets, Iterable)):
        raise InputError(f"budgets must be a list of amounts, not {budgets!r}.")
    return _over_budgets(Study(net, objective, **of_study), economics, budgets, int(points), of_search)


def _over_budgets(
    study: Study, economics: Economics, budgets: Iterable[float] | None, points: int, of_search: dict[str, Any]
) -> pd.DataFrame:
    def best_within(budget: float | None) -> Plan:
        return one_of_a_series(study, economics=replace(economics, budget=budget), **of_search)

    plans = []
    if budgets is None:
        plans.append(best_within(economics.budget))
        # Denser at the cheap end, where the front is steep.
        budgets = np.unique(plans[0].investment * np.linspace(0, 1, points)[:-1] ** 2).tolist()
    plans += map(best_within, dict.fromkeys(_tighter(budget, economics.budget) for budget in budgets))
    feasible = sorted((plan for plan in plans if plan.feasible), key=lambda plan: plan.investment)
    if not feasible:
        raise InputError(f"No budget gives a feasible plan. {plans[0].reason if plans else 'Give at least one.'}")
    start = feasible[0].before.figures["objective"]
    rows: list[tuple[Any, ...]] = []
    for plan in feasible:
        reached = plan.after.objective
        start = reached if math.isnan(start) else start
        benefit = plan._details.sign * (start - reached) + 0.0
        if not rows or benefit > rows[-1][1] + 1e-6 * abs(start):
            rows.append((plan.investment, benefit, plan.objective, len(plan.devices), plan))
    front = pd.DataFrame(rows, columns=["investment", "benefit", "objective", "devices", "plan"])
    front.attrs["unit"] = feasible[0].after.unit
    return front


def _tighter(budget: float | None, most: float | None) -> float | None:
    if budget is not None:
        check_number("budget", budget)
    return min((limit for limit in (budget, most) if limit is not None), default=None)


class _Point(NamedTuple):
    """A plan with its two objectives, each signed so that lower is better."""

    first: float
    second: float
    plan: Plan


def _between_objectives(
    study: Study, pair: tuple[Objective, Objective], points: int, of_search: dict[str, Any]
) -> pd.DataFrame:
    def best_at(weight: float) -> _Point:
        """Of the second objective, beside 1 for the first. Money keeps the weight 1, so that its prices hold."""
        weights = (1 / weight, 1.0) if pair[1].money else (1.0, weight)
        plan = one_of_a_series(study.replace(objective=Weighted(zip(pair, weights, strict=True))), **of_search)
        if not plan.feasible:
            raise InputError(f"There is no front without a feasible plan. {plan.reason}")
        charge = abs(plan.objective - plan.after.objective)
        first, second = (term.sign * plan.after.figures[figure_name(term)] + term.money * charge for term in pair)
        return _Point(first, second, plan)

    figures = study.evaluate().figures
    sizes = np.nan_to_num([abs(figures[figure_name(term)]) for term in pair], nan=1.0).clip(min=1e-6)
    even = sizes[0] / sizes[1]
    found = _split_the_gaps([best_at(even * _AT_AN_END), best_at(even / _AT_AN_END)], best_at, points, _SAME * sizes)

    rows = [
        (pair[0].sign * first, pair[1].sign * second, plan.investment, len(plan.devices), plan)
        for first, second, plan in found
    ]
    front = pd.DataFrame(rows, columns=[*(term.name for term in pair), "investment", "devices", "plan"])
    front.attrs["units"] = {term.name: term.unit for term in pair}
    return front


def _split_the_gaps(
    ends: list[_Point], best_at: Callable[[float], _Point], points: int, same: np.ndarray
) -> list[_Point]:
    """Aneja and Nair, "Bicriteria Transportation Problem": the weight at which two neighbours tie finds any point
    between them. The widest gap goes first. One in which nothing is found is not tried again.
    """
    front = _unbeaten(ends, same)
    spans = np.ptp([point[:2] for point in front], axis=0)
    tried: set[tuple[float, float]] = set()
    while len(front) < points and len(tried) < 2 * points:
        steps = {(right.first - left.first, left.second - right.second) for left, right in pairwise(front)} - tried
        if not steps:
            break
        rise, fall = max(sorted(steps), key=lambda step: np.hypot(*(step / spans)))
        tried.add((rise, fall))
        front = _unbeaten([*front, best_at(rise / fall)], same)
    return front


def _unbeaten(found: list[_Point], same: np.ndarray) -> list[_Point]:
    """By the first objective. A point must gain on its neighbours by more than what is the `same`."""
    front: list[_Point] = []
    for point in sorted(found, key=lambda point: point[:2]):
        if front and point.second >= front[-1].second - same[1]:
            continue
        if front and point.first <= front[-1].first + same[0]:
            front.pop()
        front.append(point)
    return front
