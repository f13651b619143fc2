"""The ask-and-tell interface, and the bookkeeping that the built-in methods share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np

from pp_facts.errors import InputError, is_number
from pp_facts.search.operators import redraw_slots
from pp_facts.search.space import SETTINGS, TYPE, Space

SMALLEST_POPULATION = 4
# The length of run for which the rates of decay and cooling are stated.
NOMINAL_GENERATIONS = 400
# Attempts to turn a repeated plan into a new one: first next to it, then ever further away.
NEAR_ATTEMPTS = 12
FAR_ATTEMPTS = 8


class Method(ABC):
    """A search method. The caller runs `start`, then `ask` and `tell` in turn.

    A genome is a row of `space.n_genes` numbers in [0, 1]. Any such row is a valid plan, since `space.decode` repairs
    clashes. A repeated plan is scored from a cache.
    """

    name: str = "custom"

    @abstractmethod
    def start(self, space: Space, rng: np.random.Generator, budget: int | None) -> None:
        """Forget any earlier run. Genomes are those of the `space`, and all random numbers must come from `rng`.

        `budget` is the most distinct plans that the caller will score.
        """

    @abstractmethod
    def ask(self) -> np.ndarray | None:
        """The next genomes, shaped (n, space.n_genes), or None when the method has finished."""

    @abstractmethod
    def tell(self, scores: np.ndarray) -> None:
        """Take the `scores` of the genomes last asked. Lower is better, and +inf means no solution."""


@dataclass(kw_only=True)
class PopulationMethod(Method):
    """A method that scores one generation at a time. A subclass breeds and selects.

    Args:
        population: the genomes in a generation.
        generations: their number, with the first, random one. None runs until `max_evaluations` is used.
        stall: stop after so many generations without a better score. With continuous genes the count starts after three
            quarters of the run. None is off.
        min_generations: a budget too small for so many shrinks the population, to 4 at the least.
        start_from_base: put the base case, with no device, in the first generation.
        split_ranges: confine the first setting of device k of n to the k-th of n equal parts of its range.
    """

    # The opening share of a run in which steps on continuous genes are too wide for a stall to mean anything.
    _exploration: ClassVar[float] = 0.75

    population: int = 30
    generations: int | None = 400
    stall: int | None = None
    min_generations: int = 30
    start_from_base: bool = False
    split_ranges: bool = False

    def __post_init__(self) -> None:
        self._check_count("population", least=2)
        self._check_count("generations", optional=True)
        self._check_count("stall", optional=True)
        self._check_count("min_generations")
        for name in ("start_from_base", "split_ranges"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise self._refusal(name, "True or False")

    def start(self, space: Space, rng: np.random.Generator, budget: int | None) -> None:
        """Forget any earlier run, and fit the population and the schedules to the budget."""
        if self.generations is None and budget is None:
            raise self._refusal("generations", "a number unless max_evaluations is given")
        self._space = space
        self._rng = rng
        self._budget = math.inf if budget is None else max(budget, 1)
        self._size = int(min(self.population, max(SMALLEST_POPULATION, self._budget / self.min_generations)))
        self._generation = self._last_gain = self._spent = 0
        self._best = np.zeros(space.n_genes)
        self._best_score = math.inf
        self._seen: set[bytes] = set()
        self._asked: np.ndarray | None = None

    def ask(self) -> np.ndarray | None:
        """The next generation, or None once a stopping rule is met."""
        if self._finished():
            return None
        genomes = self._breed() if self._generation else self._first()
        if self._space.continuous.any():
            self._spent += len(genomes)
        else:
            self._replace_repeats(genomes)
            self._spent = len(self._seen)
        self._asked = genomes
        return self._express(genomes.copy())

    def tell(self, scores: np.ndarray) -> None:
        """Take the scores of the generation last asked. NaN counts as +inf."""
        genomes = self._asked
        if genomes is None or np.shape(scores) != (len(genomes),):
            raise InputError(f"{type(self).__name__}.tell needs one score for each genome of the last ask.")
        self._asked = None
        scores = np.where(np.isnan(scores), np.inf, scores)
        best = scores.argmin()
        if scores[best] < self._best_score or not self._generation:
            self._best = genomes[best].copy()
            self._best_score = float(scores[best])
            self._last_gain = self._generation
        elif self._progress() < self._exploration and self._space.continuous.any():
            self._last_gain = self._generation
        if self._generation:
            self._select(genomes, scores)
        else:
            self._adopt(genomes, scores)
        self._generation += 1

    @abstractmethod
    def _breed(self) -> np.ndarray:
        """A new array of offspring."""

    @abstractmethod
    def _select(self, offspring: np.ndarray, scores: np.ndarray) -> None:
        """Choose the next parents."""

    def _adopt(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        """Take the first generation as parents."""
        self._parents = genomes
        self._scores = scores

    def _sample(self) -> np.ndarray:
        """The random genomes that a run begins with."""
        return self._space.sample(self._rng, self._size)

    def _first(self) -> np.ndarray:
        """The first generation."""
        space = self._space
        genomes = self._sample()
        if self.start_from_base:
            space.strings(genomes)[0, :, TYPE] = 0.0
            if space.start is not None:
                genomes[0, space.n_genes - space.n_operating :] = space.start
        if space.incumbent is not None:
            genomes[-1] = space.incumbent
            if self._splits():
                first = space.strings(genomes)[-1, :, SETTINGS]
                first[:] = np.clip(first * space.slots - np.arange(space.slots), 0.0, 1.0)
        return genomes

    def _express(self, genomes: np.ndarray) -> np.ndarray:
        """The genomes as the caller is to score them. May write to its argument."""
        if self._splits():
            first = self._space.strings(genomes)[..., SETTINGS]
            first[:] = (np.arange(self._space.slots) + first) / self._space.slots
        return genomes

    def _splits(self) -> bool:
        return self.split_ranges and self._space.slots > 1 and self._space.width > SETTINGS

    def _replace_repeats(self, genomes: np.ndarray) -> None:
        """Move one device of each plan that was asked before, in place: its score would teach nothing."""
        space = self._space
        rng = self._rng
        rows = np.arange(len(genomes))
        trials = genomes.copy()
        for attempt in range(NEAR_ATTEMPTS + FAR_ATTEMPTS):
            repeated = np.ones(len(rows), dtype=bool)
            for i, key in enumerate(space.keys(trials)):
                if key not in self._seen:
                    self._seen.add(key)
                    genomes[rows[i]] = trials[i]
                    repeated[i] = False
            rows = rows[repeated]
            if not rows.size or not space.slots:
                return
            trials = genomes[rows] if attempt < NEAR_ATTEMPTS else trials[repeated]
            one_slot = rng.integers(space.slots, size=(len(rows), 1)) == np.arange(space.slots)
            redraw_slots(space, trials, one_slot, rng)

    def _replace_diverged(self, offspring: np.ndarray) -> np.ndarray:
        """Draw afresh the offspring of parents that have no solution."""
        diverged = self._scores == np.inf
        if diverged.any():
            offspring[diverged] = self._space.sample(self._rng, int(diverged.sum()))
        return offspring

    def _finished(self) -> bool:
        if self._generation and not self._space.n_genes:
            return True
        if self.stall is not None and self._generation - self._last_gain > self.stall:
            return True
        return self.generations is not None and self._generation >= self.generations

    def _progress(self) -> float:
        """The share of the run that is over: of the generations or the budget, whichever ends first."""
        return min(1.0, max(self._generation / (self.generations or math.inf), self._spent / self._budget))

    def _pace(self) -> float:
        """How much of a nominal run's decay this run goes through.

        A short run that went through all of it would freeze far from the optimum, and one that kept the
        rate per generation would never settle. The square root lies between.
        """
        length = min(self.generations or math.inf, self._budget / self._size, NOMINAL_GENERATIONS)
        return math.sqrt(length / NOMINAL_GENERATIONS)

    def _check_count(self, name: str, least: int = 1, optional: bool = False) -> None:
        value = getattr(self, name)
        if optional and value is None:
            return
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            wanted = f"a whole number of at least {least}"
            raise self._refusal(name, f"{wanted}, or None" if optional else wanted)

    def _check_number(self, *names: str, most: float = math.inf, strict: bool = False) -> None:
        """Require finite numbers from 0 to ``most``; ``strict`` excludes both ends."""
        for name in names:
            value = getattr(self, name)
            valid = is_number(value) and 0 <= float(value) <= most
            if not valid or (strict and value in (0, most)):
                ends = "()" if strict else "[)" if most == math.inf else "[]"
                raise self._refusal(name, f"a number in {ends[0]}0, {most:g}{ends[1]}")

    def _refusal(self, name: str, wanted: str) -> InputError:
        return InputError(f"{type(self).__name__}: {name} must be {wanted}, not {getattr(self, name)!r}.")
