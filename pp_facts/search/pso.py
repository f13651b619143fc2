"""Particle swarm optimisation, after Chansareewittaya and Jirapong, "Power Transfer Capability
Enhancement with Multitype FACTS Controllers Using Particle Swarm Optimization", and Eladl and others,
"Optimal Allocation of FACTS Devices in Restructured Power Systems Integrated Wind Generation"."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pp_facts.search.method import PopulationMethod
from pp_facts.search.operators import copy_slots, redraw_slots, velocity


@dataclass(kw_only=True)
class PSO(PopulationMethod):
    """A swarm whose inertia falls linearly from ``max_inertia`` to ``min_inertia``.

    ``c1`` pulls a particle to its own best and ``c2`` to the swarm's. ``max_velocity`` is a share of a
    gene's range. A slot cannot move part of the way to another site, so it stays, or copies its own
    best or the swarm's, at odds of inertia : c1 : c2.

    The values are those of Chansareewittaya and Jirapong, but for `max_velocity`.
    """

    name = "pso"
    # The share of its speed with which a particle leaves a bound.
    _bounce: ClassVar[float] = 0.5

    c1: float = 2.0
    c2: float = 2.0
    max_inertia: float = 0.9
    min_inertia: float = 0.4
    max_velocity: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("c1", "c2", "max_inertia")
        self._check_number("min_inertia", most=self.max_inertia)
        self._check_number("max_velocity", strict=True)

    def _adopt(self, genomes: np.ndarray, scores: np.ndarray) -> None:
        super()._adopt(genomes, scores)
        self._position = genomes.copy()
        self._velocity = self._rng.uniform(-self.max_velocity, self.max_velocity, genomes.shape)

    def _inertia(self) -> float:
        return self.max_inertia - (self.max_inertia - self.min_inertia) * self._progress()

    def _breed(self) -> np.ndarray:
        space = self._space
        rng = self._rng
        inertia = self._inertia()
        if self._best_score == np.inf:
            return space.sample(rng, self._size)
        position = self._position.copy()
        own_best = self._parents
        swarm_best = self._best[None]
        draws = rng.random((self._size, space.slots)) * (inertia + self.c1 + self.c2)
        copy_slots(space, position, own_best, (draws >= self.c2) & (draws < self.c1 + self.c2))
        copy_slots(space, position, swarm_best, draws < self.c2)

        pulled = velocity(self._velocity, own_best - position, swarm_best - position, inertia, self.c1, self.c2, rng)
        self._velocity = pulled.clip(-self.max_velocity, self.max_velocity) * space.continuous
        position += self._velocity
        # Without the bounce, a swarm that has met on a bound could never leave it.
        self._velocity[(position < 0) | (position > 1)] *= -self._bounce
        position = position.clip(0.0, 1.0)

        # Copying alone would never try a site that the first generation lacked.
        redraw_slots(space, position, rng.random(draws.shape) * space.slots < inertia**2 / 2, rng)
        return position

    def _select(self, offspring: np.ndarray, scores: np.ndarray) -> None:
        self._position = offspring
        better = scores <= self._scores
        self._parents[better] = offspring[better]
        self._scores[better] = scores[better]
