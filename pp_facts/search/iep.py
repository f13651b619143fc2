"""Improved evolutionary programming, after section 3.3.4 of Jirapong, "Applications of Multi-type FACTS
Controllers for Power Transfer Capability Enhancement of Thailand Electrical Power System"."""

from dataclasses import dataclass

import numpy as np

from pp_facts.search.method import PopulationMethod
from pp_facts.search.operators import (
    difference,
    gaussian_and_cauchy,
    metropolis_acceptance,
    mutate,
    temperature,
    tournament,
)


@dataclass(kw_only=True)
class IEP(PopulationMethod):
    """Subpopulations with Gaussian or Cauchy mutation, in which each offspring may replace its parent.

    The run has ``rounds`` equal parts, and between them the subpopulations are dealt anew. In round r,
    from 0, the step is step · decay^r, and the temperature that ``acceptance`` sets is cooled by
    cooling^r.

    There are `subpopulations` of them, and each genome meets `opponents` others when they are dealt. The values are
    Jirapong's, but for `step`. His 10 generations between 40 reassignments are `generations=400, rounds=40`.
    """

    name = "iep"

    stall: int | None = 50
    subpopulations: int = 2
    rounds: int = 40
    opponents: int = 20
    step: float = 0.1
    decay: float = 0.9
    cooling: float = 0.8
    acceptance: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("subpopulations", "rounds", "opponents"):
            self._check_count(name)
        if self.subpopulations > self.population:
            raise self._refusal("subpopulations", f"at most the population, {self.population}")
        self._check_number("step", strict=True)
        self._check_number("decay", "cooling", "acceptance", most=1, strict=True)

    def _sample(self) -> np.ndarray:
        self._n_groups = min(self.subpopulations, self._size)
        self._group = np.arange(self._size) % self._n_groups
        # Space division: each subpopulation starts in its own part of the first gene's range.
        genomes = super()._sample()
        genomes[:, :1] = (self._group[:, None] + genomes[:, :1]) / self._n_groups
        return genomes

    def _adopt(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        super()._adopt(genomes, scores)
        self._round = 0

    def _cooled(self) -> float:
        return self.cooling ** (self._round * self._pace())

    def _step(self) -> np.ndarray | float:
        return self.step * self.decay ** (self._round * self._pace())

    def _breed(self) -> np.ndarray:
        noise = gaussian_and_cauchy(self._group, self._space.n_genes, self._rng)
        return self._replace_diverged(mutate(self._space, self._parents, self._step(), noise, self._rng))

    def _temperature(self) -> float:
        return temperature(self._scores, self.acceptance) * self._cooled()

    def _begins_a_round(self) -> bool:
        """And count it."""
        before = self._round
        self._round = int(self._progress() * self.rounds)
        return self._round > before

    def _select(self, offspring: np.ndarray, scores: np.ndarray) -> None:
        chance = metropolis_acceptance(difference(scores, self._scores), self._temperature())
        accepted = self._rng.random(self._size) < chance
        self._parents[accepted] = offspring[accepted]
        self._scores[accepted] = scores[accepted]
        if self._begins_a_round():
            pool = np.vstack([self._parents, offspring])
            pool_scores = np.concatenate([self._scores, scores])
            chosen = self._reassign(pool_scores)
            self._parents = pool[chosen]
            self._scores = pool_scores[chosen]

    def _reassign(self, scores: np.ndarray) -> np.ndarray:
        """The next round's parents, as indices into the pool of all subpopulations."""
        return self._rng.permutation(tournament(scores, self._size, self.opponents, self._rng))
