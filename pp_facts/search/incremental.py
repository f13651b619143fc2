"""Adding devices one at a time, after Chansareewittaya and Jirapong, "Power Transfer Capability
Enhancement with Optimal Maximum Number of FACTS Controllers Using Evolutionary Programming"."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pp_facts.errors import InputError
from pp_facts.search.method import Method
from pp_facts.search.space import Space

# A stage that finds no new plan for this long has run out of them. Waiting for its own stopping rule
# would let the caller, who also stops on repeats, end the whole run.
IDLE_GENERATIONS = 2


def worth_another(optima: Sequence[float]) -> bool:
    """Whether to try one more device, given the best scores Z with 0, 1, 2... devices.

    With the gains ΔZ_i = Z_(i−1) − Z_i, go on while INC_i = ΔZ_i / ΔZ_(i−1) is the largest so far and
    the last device gained something. Counts that have no solution are left out.
    """
    gains = [before - after for before, after in pairwise(z for z in optima if z < math.inf)]
    if any(gain <= 0 for gain in gains):
        return False
    index = [after / before for before, after in pairwise(gains)]
    return len(index) < 2 or index[-1] > max(index[:-1])


@dataclass
class Incremental(Method):
    """Run ``method`` with room for 0, 1, 2... devices, until the INC index says that it is enough.

    Each stage starts from the best plan so far, and gets an equal share of the budget that is left.
    After a run, ``optima`` holds the best score of each finished stage.

    With ΔZᵢ the gain from the i-th device, it goes on while INCᵢ = ΔZᵢ / ΔZᵢ₋₁ is the largest so far. The first
    comparison needs three devices, so it stops sooner only when a device gains nothing. The index is that of
    Chansareewittaya and Jirapong.
    """

    method: Method

    def __post_init__(self) -> None:
        if not isinstance(self.method, Method):
            raise InputError(f"Incremental wraps a method object such as EP(), not {self.method!r}.")
        self.name = f"incremental {self.method.name}"

    @property
    def upfc_threshold_pu(self) -> float:
        """The wrapped method's threshold for removing UPFCs, or 0."""
        return getattr(self.method, "upfc_threshold_pu", 0.0)

    def start(self, space: Space, rng: np.random.Generator, budget: int | None) -> None:
        """Forget any earlier run, and begin with no device."""
        self._space = space
        self._rng = rng
        self._budget = budget
        self._seen: set[bytes] = set()
        self._best = space.incumbent
        self._best_score = math.inf
        self._finished = False
        self._idle = 0
        self.optima: list[float] = []
        self._begin_stage()

    def ask(self) -> np.ndarray | None:
        """The wrapped method's next generation, with the slots beyond this stage's left empty."""
        while not self._finished:
            over = len(self._seen) >= self._stage_end or self._idle >= IDLE_GENERATIONS
            genomes = None if over else self.method.ask()
            if genomes is not None:
                self._asked = np.zeros((len(genomes), self._space.n_genes))
                self._asked[:, self._genes] = genomes
                return self._asked.copy()
            self.optima.append(self._best_score)
            self._finished = len(self.optima) > self._space.slots or not worth_another(self.optima)
            if not self._finished:
                self._begin_stage()
        return None

    def tell(self, scores: np.ndarray) -> None:
        """Pass the scores on, and keep the best plan for the next stage."""
        self.method.tell(scores)
        known = len(self._seen)
        self._seen.update(self._space.keys(self._asked))
        self._idle = 0 if len(self._seen) > known else self._idle + 1
        best = np.where(np.isnan(scores), np.inf, scores).argmin()
        if scores[best] < self._best_score:
            self._best = self._asked[best]
            self._best_score = float(scores[best])

    def _begin_stage(self) -> None:
        space = self._space
        slots = len(self.optima)
        self._genes = np.r_[: slots * space.width, space.slots * space.width : space.n_genes]
        share = None
        if self._budget is not None:
            share = max(1, (self._budget - len(self._seen)) // (space.slots + 1 - slots))
        self._stage_end = math.inf if share is None else len(self._seen) + share
        self._idle = 0
        incumbent = None if self._best is None else self._best[self._genes]
        self.method.start(Space(space.choices, slots, space.n_operating, space.start, incumbent), self._rng, share)
