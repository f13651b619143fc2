"""What the solves so far tell of each scenario's cost, as a function of the powers that the storages take."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array

# The share that counts for a cut which has had none. So one that bars infeasible powers outlasts the other idle ones.
_OF_ANY_CUT = 1e-4


class Bundle(NamedTuple):
    """Cuts, as (scenario, cut): each has its `cost` at the powers `taken_mw`, and a `slope` in each of them there."""

    taken_mw: Array
    cost: Array
    slope: Array

    @classmethod
    def of_one(cls, taken_mw: Array, cost: Array, slope: Array) -> "Bundle":
        return cls(taken_mw[:, None], cost[:, None], slope[:, None])

    def or_else(self, other: "Bundle") -> "Bundle":
        """With the `other` cut in each scenario that has had no solution."""
        is_solved = np.isfinite(self.cost[:, 0])
        return Bundle(*(np.where(is_solved, own.T, instead.T).T for own, instead in zip(self, other, strict=True)))

    def joined(self, new: "Bundle", shares: Array, most: int) -> "Bundle":
        """With a `new` cut. Beyond the `most`, a scenario drops one that it has twice, or else the least of use.

        That is the one with the least of the `shares` in a proposal's price. A steep cut needs only a small one.
        """
        points = np.concatenate([self.taken_mw, new.taken_mw], axis=1)
        is_repeated = np.triu((points[:, :, None] == points[:, None]).all(axis=3), 1).any(axis=2)[:, :-1]
        use = np.where(is_repeated, -1.0, (shares + _OF_ANY_CUT) * np.abs(self.slope).sum(axis=2))
        kept = np.sort(np.argsort(-use, axis=1, kind="stable")[:, : most - 1], axis=1)
        rows = np.arange(len(kept))[:, None]
        return Bundle(*(np.concatenate([old[rows, kept], own], axis=1) for old, own in zip(self, new, strict=True)))

    def heights(self, centre: "Bundle") -> Array:
        """At the powers of the `centre`, and counted from its cost.

        A cut that passes above that cost shows that the cost is not convex, or not exact. It is mirrored below.
        """
        at_centre = self.cost + (self.slope * (centre.taken_mw - self.taken_mw)).sum(axis=2)
        return -np.abs(at_centre - centre.cost)
