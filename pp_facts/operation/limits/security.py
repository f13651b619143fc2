"""What a solved state knows about the limits that it keeps after outages, and about those that it pays for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.operation.limits.cuts import Model
from pp_facts.operation.limits.reactions import Reactions
from pp_facts.operation.pairs import NO_PAIRS, excess, is_broken, is_near, worst_of_each


class WorstLoadings(NamedTuple):
    """By branch: its highest `share` of its emergency limit, and the `outage` and `state` in which it has that."""

    share: Array
    outage: Array
    state: Array

    @classmethod
    def none(cls, n_branches: int) -> "WorstLoadings":
        return cls(np.zeros(n_branches), np.zeros(n_branches, int), np.zeros(n_branches, int))

    @classmethod
    def of_all(cls, several: Sequence["WorstLoadings"]) -> "WorstLoadings":
        share, outage, state = map(np.array, zip(*several, strict=True))
        worst = share.argmax(axis=0), np.arange(share.shape[1])
        return cls(share[worst], outage[worst], state[worst])


class Security(NamedTuple):
    """Another solve of this state, or of a like one, goes on from here.

    Attributes
    ----------
    pairs : those that bind, nearly bind or are broken, with the state's own limits that are priced.
    worst : from the last sweep of all outages.
    model : that of the last OPF.
    accuracy : how far the cost may be from the optimum.
    """

    pairs: Array = NO_PAIRS
    reactions: Reactions = Reactions()
    worst: WorstLoadings | None = None
    model: Model | None = None
    accuracy: float = 0.0

    @property
    def unsecured(self) -> Array:
        """The worst pair of each limit that is broken, and the outages without a solution."""
        return worst_of_each(self.pairs[is_broken(self.pairs)])

    def in_brief(self) -> "Security":
        """What the tables of a study need."""
        return Security(self.pairs[is_near(self.pairs)], accuracy=self.accuracy)

    @property
    def cost(self) -> float:
        """The price of all excess."""
        return float(charges(self.unsecured).sum())


def charges(pairs: Array) -> Array:
    return pairs["price"] * np.fmax(excess(pairs), 0.0)


NO_SECURITY = Security()
