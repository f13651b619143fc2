"""The operators of the population methods. Genes lie in [0, 1] and lower scores are better."""

import math
from collections import deque

import numpy as np

from pp_facts.search.space import LOCATION, SETTINGS, TYPE, Space

# Of the redraws of an occupied slot, the share that keep its type, and the share that keep its location.
KEEP_TYPE = 0.6
KEEP_LOCATION = 0.2
# Continuous genes never repeat exactly, so the tabu list compares them on a grid.
TABU_RESOLUTION = 1e-4


def redraw_slots(space: Space, genomes: np.ndarray, chosen: np.ndarray, rng: np.random.Generator) -> None:
    """Give each ``chosen`` (n, slots) slot a random location, another type or both, in place.

    An empty slot gets a device. A new type comes with new settings.
    """
    if space.n_types == 1 or not chosen.any():
        return
    strings = space.strings(genomes)
    old = strings[chosen]
    new = rng.random(old.shape)
    move = rng.random(len(old))
    old_type = np.minimum(np.floor(old[:, TYPE] * space.n_types), space.n_types - 1)
    new[:, TYPE] = ((old_type + 1 + new[:, TYPE] * (space.n_types - 1)) / space.n_types) % 1.0
    keep_type = (old_type > 0) & (move < KEEP_TYPE)
    keep_location = (old_type > 0) & (move > 1 - KEEP_LOCATION)
    new[keep_type, TYPE:] = old[keep_type, TYPE:]
    new[keep_location, LOCATION] = old[keep_location, LOCATION]
    strings[chosen] = new


def mutate(
    space: Space, parents: np.ndarray, step: np.ndarray | float, noise: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Offspring x' = x + σ·ξ, held to [0, 1], for a step σ (one, or one a row) and noise ξ.

    Sites and types have no order, so there the step sets a chance: each of n slots is redrawn with
    probability √min(σ, 1) / n, and the other devices stay.
    """
    step = np.reshape(step, (-1, 1))
    offspring = (parents + step * noise * space.continuous).clip(0.0, 1.0)
    draws = rng.random((len(offspring), space.slots))
    redraw_slots(space, offspring, draws * space.slots < np.sqrt(np.minimum(step, 1.0)), rng)
    return offspring


def gaussian_and_cauchy(group: np.ndarray, n_genes: int, rng: np.random.Generator) -> np.ndarray:
    """Noise for each row: N(0, 1) in even subpopulations, Cauchy(0, 1) in odd ones."""
    noise = rng.standard_normal((len(group), n_genes))
    odd = group % 2 == 1
    noise[odd] = rng.standard_cauchy((int(odd.sum()), n_genes))
    return noise


def non_uniform(genes: np.ndarray, progress: float, shape: float, rng: np.random.Generator) -> np.ndarray:
    """Move each gene towards a random bound by the share 1 − u^((1 − progress)^shape) of the way."""
    bound = rng.integers(2, size=genes.shape)
    return genes + (bound - genes) * (1 - rng.random(genes.shape) ** ((1 - progress) ** shape))


def two_point_crossover(parents: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    """With probability ``rate``, rows 2i and 2i + 1 swap the genes between two random cuts."""
    pairs = len(parents) // 2
    n_genes = parents.shape[1]
    first = rng.integers(n_genes + 1, size=(pairs, 1))
    second = (first + rng.integers(1, n_genes + 1, size=(pairs, 1))) % (n_genes + 1)
    position = np.arange(n_genes)
    swap = ((position >= first) != (position >= second)) & (rng.random((pairs, 1)) < rate)
    even = slice(0, 2 * pairs, 2)
    odd = slice(1, 2 * pairs, 2)
    offspring = parents.copy()
    offspring[even] = np.where(swap, parents[odd], parents[even])
    offspring[odd] = np.where(swap, parents[even], parents[odd])
    return offspring


def roulette(scores: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """``n`` indices, drawn in proportion to the fitness max(m − score, 0), m being the median score."""
    fitness = np.maximum(difference(median(scores), scores), 0.0)
    if not fitness.any():
        fitness = (scores == scores.min()).astype(float)
    return rng.choice(len(scores), size=n, p=fitness / fitness.sum())


def tournament(scores: np.ndarray, n: int, opponents: int, rng: np.random.Generator) -> np.ndarray:
    """The ``n`` indices with the most wins against random opponents, most first.

    A draw counts as a win and the score breaks ties, so the best always comes first.
    """
    rivals = scores[rng.integers(len(scores), size=(len(scores), opponents))]
    wins = (scores[:, None] <= rivals).sum(axis=1)
    return np.lexsort((scores, -wins))[:n]


def fitness_gap(scores: np.ndarray) -> np.ndarray:
    """(f_max − f) / f_max, with the rank as the fitness f: 0 for the best, towards 1 for the worst."""
    return np.searchsorted(np.sort(scores), scores) / len(scores)


def initial_temperature(scores: np.ndarray, acceptance: float) -> float:
    """T₀ = −(worst − best) / ln p, of those with a solution: the worst is accepted with probability p."""
    finite = scores[np.isfinite(scores)]
    return float(np.ptp(finite)) / -math.log(acceptance) if finite.size else 0.0


def temperature(scores: np.ndarray, acceptance: float) -> float:
    """T = −(median − best) / ln p: a step from the best to the median is accepted with probability p."""
    return float(difference(median(scores), scores.min()).clip(min=0.0)) / -math.log(acceptance)


def logistic_acceptance(worsening: np.ndarray, temperature: float) -> np.ndarray:
    """p = 1 / (1 + exp(Δ / T)), where Δ is the offspring's score minus its parent's."""
    return 1 / (1 + np.exp(_in_temperatures(worsening, temperature)))


def metropolis_acceptance(worsening: np.ndarray, temperature: float) -> np.ndarray:
    """p = min(1, exp(−Δ / T)), where Δ is the offspring's score minus its parent's."""
    return np.exp(-np.maximum(_in_temperatures(worsening, temperature), 0.0))


def _in_temperatures(worsening: np.ndarray, temperature: float) -> np.ndarray:
    """Δ / T, bounded so that T = 0 and Δ = ±inf overflow nothing."""
    temperature = max(temperature, 1e-300)
    return np.clip(worsening, -700 * temperature, 700 * temperature) / temperature


def velocity(
    previous: np.ndarray,
    to_own_best: np.ndarray,
    to_swarm_best: np.ndarray,
    inertia: float,
    c1: float,
    c2: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """v' = w·v + c₁·u₁·(own best − x) + c₂·u₂·(swarm's best − x)."""
    u1, u2 = rng.random((2, *previous.shape))
    return inertia * previous + c1 * u1 * to_own_best + c2 * u2 * to_swarm_best


def copy_slots(space: Space, genomes: np.ndarray, source: np.ndarray, chosen: np.ndarray) -> None:
    """Copy the ``chosen`` (n, slots) strings from ``source`` where it has another device, in place."""
    mine = space.strings(genomes)
    theirs = space.strings(source)
    other = (mine[..., :SETTINGS] != theirs[..., :SETTINGS]).any(axis=2)
    np.copyto(mine, theirs, where=(chosen & other)[..., None])


def median(scores: np.ndarray) -> float:
    """The upper median of the finite scores, or 0 if there are none."""
    finite = np.sort(scores[np.isfinite(scores)])
    return float(finite[len(finite) // 2]) if finite.size else 0.0


def difference(a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
    """a − b, which is 0 where both are infinite."""
    return np.subtract(a, b, out=np.zeros(np.broadcast(a, b).shape), where=np.not_equal(a, b))


class TabuList:
    """The last ``size`` plans visited, first in, first out."""

    def __init__(self, space: Space, size: int) -> None:
        self._space = space
        self._keys: deque[bytes] = deque(maxlen=int(size))

    def keys(self, genomes: np.ndarray) -> list[bytes]:
        """The keys under which these genomes are listed."""
        return self._space.keys(genomes, TABU_RESOLUTION)

    def holds(self, keys: list[bytes]) -> np.ndarray:
        """Whether each key is tabu."""
        listed = set(self._keys)
        return np.array([key in listed for key in keys])

    def add(self, key: bytes) -> None:
        """List a plan, and free the oldest if the list is full."""
        self._keys.append(key)
