"""Evolutionary programming, after Balamurugan and others, "Evolutionary Programming Based Optimal
Placement of UPFC Device in Deregulated Electricity Market", with Jirapong's parameters."""

from dataclasses import dataclass

import numpy as np

from pp_facts.search.method import NOMINAL_GENERATIONS, PopulationMethod
from pp_facts.search.operators import fitness_gap, mutate, tournament
from pp_facts.search.space import SETTINGS, TYPE


@dataclass(kw_only=True)
class EP(PopulationMethod):
    """Gaussian mutation, wider for worse parents, and a tournament among parents and offspring.

    In generation g the step is σ = step · decay^g · (1 + fitness gap). A UPFC whose series voltage is
    under ``upfc_threshold_pu`` is removed.

    Each genome meets `opponents` others in the tournament. The method is that of Balamurugan and others, and of
    Jirapong. The values of the last three are ours.
    """

    name = "ep"

    stall: int | None = 50
    opponents: int = 20
    step: float = 0.2
    decay: float = 0.985
    upfc_threshold_pu: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("opponents")
        self._check_number("step", strict=True)
        self._check_number("decay", most=1, strict=True)
        self._check_number("upfc_threshold_pu")

    def _step(self) -> np.ndarray:
        """For each parent."""
        decayed = self.decay ** (self._progress() * self._pace() * NOMINAL_GENERATIONS)
        return self.step * decayed * (1 + fitness_gap(self._scores))

    def _breed(self) -> np.ndarray:
        noise = self._rng.standard_normal(self._parents.shape)
        return self._replace_diverged(mutate(self._space, self._parents, self._step(), noise, self._rng))

    def _select(self, offspring: np.ndarray, scores: np.ndarray) -> None:
        pool = np.vstack([offspring, self._parents])
        scores = np.concatenate([scores, self._scores])
        winners = tournament(scores, self._size, self.opponents, self._rng)
        self._parents = pool[winners]
        self._scores = scores[winners]

    def _express(self, genomes: np.ndarray) -> np.ndarray:
        genomes = super()._express(genomes)
        strings = self._space.strings(genomes)
        for k, choice in enumerate(self._space.choices):
            if choice.name == "upfc" and choice.n_settings:
                idle = strings[..., SETTINGS] * choice.setting_scale < self.upfc_threshold_pu
                strings[idle & (self._space.kinds(genomes) == k), TYPE] = 0.0
        return genomes
