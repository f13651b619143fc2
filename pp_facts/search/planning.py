"""The interface of the methods that choose whole plans and leave the settings to an OPF."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from pp_facts.termination import Termination

# A plan is a sorted tuple of candidate numbers.
Sites = tuple[int, ...]
# The name under which planners have returned it so far.
Standing = Termination


class Sensitivities(NamedTuple):
    """By candidate: the first-order gain over its whole range, and the price of that range. In score units."""

    gain: np.ndarray
    price: np.ndarray


class Evaluator(Protocol):
    """What a planner may ask of a study. Scores are lower for better plans."""

    slots: int
    group: np.ndarray
    place: np.ndarray
    max_count: np.ndarray
    # What scoring one plan costs: the nodes of all its OPFs. Efforts follow this, never the clock.
    work: float
    # The most plans that will be scored; may be infinite.
    budget: float

    def scores(self, plans: Sequence[Sites], parent: Sites = ()) -> np.ndarray:
        """Repeated plans come from a cache. `parent` is a scored plan that these resemble."""

    def worth(self, plan: Sites) -> Sensitivities:
        """What each candidate would add to a scored plan."""

    def addable(self, plan: Sites) -> np.ndarray:
        """Which candidates can join a plan."""

    def relaxed_sites(self, most_work: float) -> Sites:
        """The candidates that an OPF with all of them uses, the most used first. Empty if that takes more work."""


class Planner(ABC):
    """A method that searches plans directly. The caller keeps the best plan that it scored."""

    name: str

    @abstractmethod
    def run(self, oracle: Evaluator) -> Termination:
        """Have the `oracle` score plans, which it remembers, and say how sure the search is."""


def joined(plan: Sites, candidate: int) -> Sites:
    return tuple(sorted((*plan, int(candidate))))


def completed(evaluator: Evaluator, plan: Sites, candidates: Iterable[int]) -> Sites:
    """With the first of these that fit."""
    for candidate in candidates:
        if len(plan) == evaluator.slots:
            break
        if evaluator.addable(plan)[candidate]:
            plan = joined(plan, candidate)
    return plan


def without(plan: Sites, *candidates: int) -> Sites:
    return tuple(other for other in plan if other not in candidates)


def batches(plans: Iterator[Sites], size: int) -> Iterator[list[Sites]]:
    while batch := list(islice(plans, size)):
        yield batch
