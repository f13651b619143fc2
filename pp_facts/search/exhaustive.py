"""Scores every plan."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_facts.errors import InputError
from pp_facts.search.planning import Evaluator, Planner, Sites, batches
from pp_facts.termination import PROVEN, Termination

# About a day on one core, at some ten microseconds for each node of an OPF.
_MOST_WORK = 1e10
_MOST_PLANS = 20_000_000


@dataclass(frozen=True)
class Exhaustive(Planner):
    """Scores all plans of up to `max_devices` devices. A search that could not finish is refused."""

    name = "exhaustive"

    def run(self, oracle: Evaluator) -> Termination:
        count = count_plans(oracle)
        if count > _MOST_PLANS or count * oracle.work > _MOST_WORK:
            raise InputError(
                f"An exhaustive search would score {count:.3g} plans ({len(oracle.group)} candidates, "
                f"up to {oracle.slots} devices), "
                'too many to finish. Use method="auto", fewer devices, or Candidates(kind, sites=...).'
            )
        for size in range(1, oracle.slots + 1):
            for batch in batches(_plans(oracle, (), size), 512):
                oracle.scores(batch)
        return Termination(PROVEN)


def count_plans(evaluator: Evaluator) -> int:
    """The number of plans, the empty one included; an upper bound where `max_count` and shared places interact."""
    by_places = _polynomial([[1, n] for n in Counter(evaluator.place.tolist()).values()], evaluator.slots)
    sizes = np.bincount(evaluator.group, minlength=len(evaluator.max_count)).tolist()
    terms = [
        [math.comb(n, k) for k in range(min(most, evaluator.slots) + 1)]
        for n, most in zip(sizes, evaluator.max_count.tolist(), strict=True)
    ]
    return sum(map(min, by_places, _polynomial(terms, evaluator.slots)))


def _polynomial(factors: list[list[int]], degree: int) -> list[int]:
    product = [1] + [0] * degree
    for factor in factors:
        product = [sum(product[k - j] * c for j, c in enumerate(factor[: k + 1])) for k in range(degree + 1)]
    return product


def _plans(evaluator: Evaluator, start: Sites, size: int) -> Iterator[Sites]:
    for candidate in np.flatnonzero(evaluator.addable(start)).tolist():
        if not start or candidate > start[-1]:
            plan = (*start, candidate)
            yield from [plan] if len(plan) == size else _plans(evaluator, plan, size)
