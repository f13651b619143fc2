"""The methods with one departure each undone, so that `departures.py` can measure what it is worth."""

from dataclasses import dataclass

import numpy as np

from pp_facts.search import EP, GA, HEA, IEP, METHODS, PSO, TS, Method, Space
from pp_facts.search.method import NOMINAL_GENERATIONS
from pp_facts.search.operators import (
    difference,
    gaussian_and_cauchy,
    initial_temperature,
    logistic_acceptance,
    mutate,
    temperature,
    tournament,
)


class SitesAsNumbers(Method):
    """Steps move location and type genes too, and repeats and the population stay."""

    def __init__(self, method: str | Method) -> None:
        self.inner = METHODS[method]() if isinstance(method, str) else method
        self.name = self.inner.name

    def start(self, space: Space, rng: np.random.Generator, budget: int | None) -> None:
        self.inner.start(Space([], 0, space.n_genes), rng, None)

    def ask(self) -> np.ndarray | None:
        return self.inner.ask()

    def tell(self, scores: np.ndarray) -> None:
        self.inner.tell(scores)


class HeaStallingFromTheStart(HEA):
    _exploration = 0.0


class HeaWithACoolingStep(HEA):
    """Equation 3.26, with the temperature as a share of the first."""

    def _step(self) -> np.ndarray:
        return super()._step() * self._cooled()


class HeaByChanceAlone(HEA):
    """Equation 3.27 decides on every trial, a better one too."""

    def _is_free(self, worsening: np.ndarray, keys: list[bytes]) -> np.ndarray:
        return np.zeros(len(keys), bool)


class HeaWithAParentForEachTrial(HEA):
    """The other reading of its text: each offspring competes with its own parent, as in IEP."""

    def _adopt(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        super()._adopt(genomes, scores)
        self._parents, self._scores = genomes, scores

    def _select(self, offspring: np.ndarray, scores: np.ndarray) -> None:
        worsening = difference(scores, self._scores)
        chance = logistic_acceptance(worsening, temperature(self._scores, self.acceptance) * self._cooled())
        accepted = (worsening < 0) | (self._rng.random(self._size) < chance)
        self._parents[accepted] = offspring[accepted]
        self._scores[accepted] = scores[accepted]
        if self._begins_a_round():
            pool = np.vstack([self._best, self._parents, offspring])
            pool_scores = np.r_[self._best_score, self._scores, scores]
            dealt = self._rng.choice(tournament(pool_scores, self._n_groups, self.opponents, self._rng), self._size)
            self._parents, self._scores = pool[dealt], pool_scores[dealt]


class HeaWithOneWidth(HEA):
    """Both kinds of mutation have the Gaussian step."""

    def _step(self) -> np.ndarray:
        return np.full(self._size, np.max(super()._step()))


class HeaWithoutTheBest(HEA):
    """Only the current and the new solutions enter the tournament."""

    def _contestants(self, new: np.ndarray, new_scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pool, scores = super()._contestants(new, new_scores)
        return pool[1:], scores[1:]


class HeaDrawingAgain(HEA):
    """A gene that leaves its range is drawn again."""

    def _breed(self) -> np.ndarray:
        noise = np.full(self._parents.shape, np.inf)
        while (is_outside := np.abs(self._parents + self._step()[:, None] * noise - 0.5) > 0.5).any():
            noise[is_outside] = gaussian_and_cauchy(self._group, self._space.n_genes, self._rng)[is_outside]
        return self._replace_diverged(mutate(self._space, self._parents, self._step(), noise, self._rng))


class EpWithTheRelativeGap(EP):
    """Equation 3.32: σ = (best − own) / best + a^g."""

    def _step(self) -> np.ndarray:
        best = self._scores.min()
        gap = np.minimum((self._scores - best) / abs(best), 1.0) if np.isfinite(best) else 1.0
        return gap + self.decay ** (self._progress() * NOMINAL_GENERATIONS)


class TsOnlyGrowing(TS):
    """Equation 3.36: perturbations are uniform on [0, 1]."""

    def _breed(self) -> np.ndarray:
        noise = self._rng.random((self._size, self._space.n_genes))
        return mutate(self._space, self._current, self._step(), noise, self._rng)


class IepWithTheFirstTemperature(IEP):
    """Equation 3.45."""

    def _adopt(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        super()._adopt(genomes, scores)
        self._first_temperature = initial_temperature(scores, self.acceptance)

    def _temperature(self) -> float:
        return self._first_temperature * self._cooled()


class IepOnlyShuffling(IEP):
    """Reassignment deals the parents anew, without a tournament."""

    def _reassign(self, scores: np.ndarray) -> np.ndarray:
        return self._rng.permutation(self._size)  # the pool begins with the parents


class PsoWithoutTheBounce(PSO):
    """A particle keeps its velocity at a bound."""

    _bounce = -1.0


@dataclass(kw_only=True)
class GaWithAConstant(GA):
    """Equation 19: the fitness is m less the cost. Cai's 4,000 is in the money of his bids, a tenth of ours."""

    m: float = 40_000.0

    def _mates(self) -> np.ndarray:
        fitness = np.maximum(self.m - self._scores, 1e-9)
        return self._rng.choice(self._size, size=self._size, p=fitness / fitness.sum())
