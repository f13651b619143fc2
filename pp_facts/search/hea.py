"""The hybrid evolutionary algorithm of section 3.2 of Jirapong, "Applications of Multi-type FACTS
Controllers for Power Transfer Capability Enhancement of Thailand Electrical Power System".

The numbers in brackets are those of its equations.
"""

from dataclasses import dataclass

import numpy as np

from pp_facts.search.iep import IEP
from pp_facts.search.operators import TabuList, difference, initial_temperature, logistic_acceptance, tournament

# These stand for the temperature in the step (3.26), where the report puts a power in MW. Cauchy's noise has long
# tails, so at the Gaussian width nearly every trial would have some gene far off.
_GAUSSIAN_WIDTH = 0.08
_CAUCHY_WIDTH = 0.02


@dataclass(kw_only=True)
class HEA(IEP):
    """Each subpopulation is a set of trials around one current solution, drawn with its own kind of mutation.

    The best trial that is accepted becomes the current solution. After each of the `rounds`, a tournament deals
    the best of those to all subpopulations. In round r, from 0, the step is step · decay^r times 8 % of each range
    for Gaussian mutation, and 2 % for Cauchy's.

    The last `tabu_size` solutions are tabu. The other parameters are those of `IEP`.
    """

    name = "hea"

    step: float = 1.0
    tabu_size: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("tabu_size", least=0)

    def _adopt(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        self._round = 0
        self._tabu = TabuList(self._space, self.tabu_size)
        self._members = [np.flatnonzero(self._group == group) for group in range(self._n_groups)]
        self._first_temperatures = [initial_temperature(scores[own], self.acceptance) for own in self._members]
        best = np.array([own[scores[own].argmin()] for own in self._members])
        self._make_current(genomes[best], scores[best])

    def _make_current(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        """From one for each subpopulation. It is the parent of all its trials."""
        self._parents = genomes[self._group]
        self._scores = scores[self._group]

    def _current(self) -> tuple[np.ndarray, np.ndarray]:
        """Copies, with their scores. The population begins with one member of each subpopulation."""
        return self._parents[: self._n_groups].copy(), self._scores[: self._n_groups].copy()

    def _step(self) -> np.ndarray:
        return np.where(self._group % 2, _CAUCHY_WIDTH, _GAUSSIAN_WIDTH) * super()._step()

    def _select(self, offspring: np.ndarray, scores: np.ndarray) -> None:
        new, new_scores = self._best_accepted(offspring, scores)
        if self._begins_a_round():
            pool, pool_scores = self._contestants(new, new_scores)
            winners = tournament(pool_scores, self._n_groups, self.opponents, self._rng)  # (3.28)
            dealt = self._rng.choice(winners, self._n_groups)
            new, new_scores = pool[dealt], pool_scores[dealt]
        self._make_current(new, new_scores)

    def _contestants(self, new: np.ndarray, new_scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best so far, and the current and the new solution of each subpopulation. With their scores."""
        current, current_scores = self._current()
        return np.vstack([self._best, current, new]), np.r_[self._best_score, current_scores, new_scores]

    def _best_accepted(self, trials: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each subpopulation, with its score. A trial that is tabu or worse is accepted by chance (3.27)."""
        keys = self._tabu.keys(trials)
        worsening = difference(scores, self._scores)
        is_free = self._is_free(worsening, keys)
        new, new_scores = self._current()
        for group, own in enumerate(self._members):
            temperature = self._first_temperatures[group] * self._cooled()  # (3.24)
            is_lucky = self._rng.random(len(own)) < logistic_acceptance(worsening[own], temperature)
            accepted = own[is_free[own] | is_lucky]
            if len(accepted):
                best = accepted[scores[accepted].argmin()]
                new[group] = trials[best]
                new_scores[group] = scores[best]
                self._tabu.add(keys[best])
        return new, new_scores

    def _is_free(self, worsening: np.ndarray, keys: list[bytes]) -> np.ndarray:
        """The trials that need no luck."""
        return (worsening < 0) & ~self._tabu.holds(keys)
