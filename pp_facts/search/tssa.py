"""Tabu search with simulated annealing, after section 3.3.3 of Jirapong, "Applications of Multi-type
FACTS Controllers for Power Transfer Capability Enhancement of Thailand Electrical Power System"."""

from dataclasses import dataclass

import numpy as np

from pp_facts.search.operators import difference, initial_temperature, logistic_acceptance
from pp_facts.search.ts import TS


@dataclass(kw_only=True)
class TSSA(TS):
    """Tabu search whose neighbourhood cools, and whose aspiration is a matter of chance.

    The run has ``rounds`` equal parts. In round r, from 0, the neighbours lie within step · cooling^r
    of each range. ``acceptance`` sets the temperature.

    The values are those of Jirapong and of Chansareewittaya, but for `rounds`.
    """

    name = "tssa"

    rounds: int = 40
    step: float = 0.2
    cooling: float = 0.8
    acceptance: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("rounds")
        self._check_number("step", strict=True)
        self._check_number("cooling", "acceptance", most=1, strict=True)

    def _adopt(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        super()._adopt(genomes, scores)
        self._first_temperature = initial_temperature(scores, self.acceptance)

    def _cooled(self) -> float:
        return self.cooling ** (int(self._progress() * self.rounds) * self._pace())

    def _step(self) -> float:
        return self.step * self._cooled()

    def _aspires(self, scores: np.ndarray) -> np.ndarray:
        temperature = self._first_temperature * self._cooled()
        chance = logistic_acceptance(difference(scores, self._current_score), temperature)
        return self._rng.random(len(scores)) < chance
