"""Tabu search, after section 3.3.2 of Jirapong, "Applications of Multi-type FACTS Controllers for Power
Transfer Capability Enhancement of Thailand Electrical Power System"."""

from dataclasses import dataclass

import numpy as np

from pp_facts.search.method import PopulationMethod
from pp_facts.search.operators import TabuList, mutate


@dataclass(kw_only=True)
class TS(PopulationMethod):
    """One current plan, which moves to the best of ``population`` neighbours that is not tabu.

    In generation g the neighbours lie within 1/g of each range. A tabu neighbour is allowed if it beats
    the current plan.

    The last `tabu_size` plans are tabu. The values are Jirapong's.
    """

    name = "ts"

    stall: int | None = 50
    tabu_size: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("tabu_size", least=0)

    def _adopt(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        self._tabu = TabuList(self._space, self.tabu_size)
        self._current = self._best
        self._current_score = self._best_score
        self._tabu.add(self._tabu.keys(self._current[None])[0])

    def _step(self) -> float:
        return 1 / self._generation

    def _aspires(self, scores: np.ndarray) -> np.ndarray:
        """Whether each neighbour may override the tabu list."""
        return scores < self._current_score

    def _breed(self) -> np.ndarray:
        if self._current_score == np.inf:
            return self._space.sample(self._rng, self._size)
        noise = self._rng.uniform(-1.0, 1.0, (self._size, self._space.n_genes))
        return mutate(self._space, self._current, self._step(), noise, self._rng)

    def _select(self, offspring: np.ndarray, scores: np.ndarray) -> None:
        keys = self._tabu.keys(offspring)
        allowed = np.where(~self._tabu.holds(keys) | self._aspires(scores), scores, np.inf)
        move = allowed.argmin()
        if allowed[move] < np.inf:
            self._current = offspring[move]
            self._current_score = float(scores[move])
            self._tabu.add(keys[move])
