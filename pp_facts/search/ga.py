"""The genetic algorithm of Cai and others, "Optimal Choice and Allocation of FACTS Devices in
Deregulated Electricity Market using Genetic Algorithms"."""

from dataclasses import dataclass

import numpy as np

from pp_facts.search.method import PopulationMethod
from pp_facts.search.operators import non_uniform, redraw_slots, roulette, two_point_crossover


@dataclass(kw_only=True)
class GA(PopulationMethod):
    """Roulette wheel, two-point crossover and non-uniform mutation.

    ``mutation_rate`` is the chance for each continuous gene and each slot. A larger ``mutation_shape``
    shrinks the mutations sooner. With ``elitism`` the best plan so far always has a place on the wheel.

    `crossover_rate` is the chance that two parents are crossed. The method and that rate are those of Cai and others.
    The other three values are ours.
    """

    name = "ga"

    population: int = 20
    generations: int | None = 200
    crossover_rate: float = 0.95
    mutation_rate: float = 0.1
    mutation_shape: float = 2.0
    elitism: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("crossover_rate", "mutation_rate", most=1)
        self._check_number("mutation_shape")

    def _mates(self) -> np.ndarray:
        """The parents that reproduce, by their positions. Neighbours mate."""
        return roulette(self._scores, self._size, self._rng)

    def _breed(self) -> np.ndarray:
        space = self._space
        rng = self._rng
        if self._scores.min() == np.inf:
            return space.sample(rng, self._size)
        offspring = two_point_crossover(self._parents[self._mates()], self.crossover_rate, rng)
        hit = (rng.random(offspring.shape) < self.mutation_rate) & space.continuous
        offspring[hit] = non_uniform(offspring[hit], self._progress(), self.mutation_shape, rng)
        redraw_slots(space, offspring, rng.random((self._size, space.slots)) < self.mutation_rate, rng)
        return offspring

    def _select(self, offspring: np.ndarray, scores: np.ndarray) -> None:
        if self.elitism and scores.min() > self._best_score:
            worst = scores.argmax()
            offspring[worst] = self._best
            scores[worst] = self._best_score
        self._parents = offspring
        self._scores = scores
