"""Random search: the baseline that any method should beat."""

from dataclasses import dataclass

import numpy as np

from pp_facts.search.method import PopulationMethod


@dataclass(kw_only=True)
class RandomSearch(PopulationMethod):
    """Uniform draws that ignore every score."""

    name = "random"

    def _breed(self) -> np.ndarray:
        return self._space.sample(self._rng, self._size)

    def _select(self, offspring: np.ndarray, scores: np.ndarray) -> None:
        """Nothing is inherited."""
