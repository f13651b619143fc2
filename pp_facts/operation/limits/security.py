"""What a solved state knows about the limits that it keeps after outages, and about those that it pays for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.operation.limits.keys import NO_PAIRS, Limit, excess, is_broken, is_near, worse_ends
from pp_facts.operation.limits.reactions import Reactions

_NO_KEYS = np.zeros(0, np.int64)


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
    """A plan's solve of the same state goes on from here, so that both pay for the same limits.

    Attributes
    ----------
    pairs : those that bind, nearly bind or are broken, with the state's own limits that are priced.
    enforced, given_up : by `either_end`, the pairs that a trial has found can be secured, and those that cannot.
    unpriced : the outages for which the power flow has no solution.
    worst : from the last sweep of all outages.
    headroom : on a large grid, by node, how far its voltage is kept below its limit.
    accuracy : how far the cost may be from the optimum.
    """

    pairs: Array = NO_PAIRS
    enforced: Array = _NO_KEYS
    given_up: Array = _NO_KEYS
    unpriced: Array = _NO_KEYS
    reactions: Reactions = Reactions()
    worst: WorstLoadings | None = None
    headroom: Array | None = None
    accuracy: float = 0.0

    @property
    def unsecured(self) -> Array:
        """The broken pairs, a branch by its worse end, and the outages without a solution."""
        pairs = self.pairs
        return worse_ends(pairs[is_broken(pairs) | (pairs["kind"] == Limit.SOLUTION)])

    def in_brief(self) -> "Security":
        """What the tables of a study need, and another solve that starts from a like state."""
        pairs = self.pairs[is_near(self.pairs) | (self.pairs["kind"] == Limit.SOLUTION)]
        return Security(pairs, self.enforced, self.given_up, self.unpriced, accuracy=self.accuracy)

    @property
    def cost(self) -> float:
        """The price of all excess."""
        return float(charges(self.unsecured).sum())


def charges(pairs: Array) -> Array:
    return pairs["price"] * np.fmax(excess(pairs), 0.0)


NO_SECURITY = Security()
