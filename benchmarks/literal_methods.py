"""The methods with one departure each undone, so that `departures.py` can measure what it is worth."""

from dataclasses import dataclass

import numpy as np

from pp_facts.search import EP, GA, HEA, IEP, METHODS, TS, Method, Space
from pp_facts.search.method import NOMINAL_GENERATIONS
from pp_facts.search.operators import gaussian_and_cauchy, initial_temperature, mutate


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

    def _step(self) -> float:
        return (self.cooling * self.decay) ** self._round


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
        return 1 + self._rng.permutation(self._size)  # the pool begins with the best so far


class IepWithoutTheBest(IEP):
    """Only parents and offspring enter the tournament."""

    def _reassign(self, scores: np.ndarray) -> np.ndarray:
        return 1 + super()._reassign(scores[1:])


@dataclass(kw_only=True)
class GaWithAConstant(GA):
    """Equation 19: the fitness is m less the cost. Cai's 4,000 is in the money of his bids, a tenth of ours."""

    m: float = 40_000.0

    def _mates(self) -> np.ndarray:
        fitness = np.maximum(self.m - self._scores, 1e-9)
        return self._rng.choice(self._size, size=self._size, p=fitness / fitness.sum())
