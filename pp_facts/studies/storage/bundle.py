"""What the solves so far tell of each scenario's cost, as a function of the powers that the storages take."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array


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
        """With a `new` cut. Beyond the `most`, a scenario drops the one that had the least share in a proposal."""
        kept = np.sort(np.argsort(-shares, axis=1, kind="stable")[:, : most - 1], axis=1)
        rows = np.arange(len(kept))[:, None]
        return Bundle(*(np.concatenate([old[rows, kept], own], axis=1) for old, own in zip(self, new, strict=True)))

    def heights(self, centre: "Bundle") -> Array:
        """At the powers of the `centre`, and counted from its cost.

        A cut that passes above that cost shows that the cost is not convex, or not exact. It is mirrored below.
        """
        at_centre = self.cost + (self.slope * (centre.taken_mw - self.taken_mw)).sum(axis=2)
        return -np.abs(at_centre - centre.cost)
