"""The hybrid evolutionary algorithm of section 3.2 of Jirapong, "Applications of Multi-type FACTS
Controllers for Power Transfer Capability Enhancement of Thailand Electrical Power System"."""

from dataclasses import dataclass

import numpy as np

from pp_facts.search.iep import IEP
from pp_facts.search.operators import TabuList, difference, logistic_acceptance, tournament


@dataclass(kw_only=True)
class HEA(IEP):
    """IEP with a tabu list, a step that cools with the temperature, and a harsher reassignment.

    In round r the step is step · (cooling · decay)^r. Each round starts from copies of the tournament's
    winners, of whom there are as many as subpopulations.
    """

    name = "hea"

    step: float = 1.0
    tabu_size: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("tabu_size", least=0)

    def _adopt(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        super()._adopt(genomes, scores)
        self._tabu = TabuList(self._space, self.tabu_size)

    def _step(self) -> float:
        return super()._step() * self._cooled()

    def _chance(self, offspring: np.ndarray, scores: np.ndarray, heat: float) -> np.ndarray:
        keys = self._tabu.keys(offspring)
        free = (scores < self._scores) & ~self._tabu.holds(keys)
        self._tabu.add(keys[scores.argmin()])
        return np.where(free, 1.0, logistic_acceptance(difference(scores, self._scores), heat))

    def _reassign(self, scores: np.ndarray) -> np.ndarray:
        return self._rng.choice(tournament(scores, self._n_groups, self.opponents, self._rng), self._size)
