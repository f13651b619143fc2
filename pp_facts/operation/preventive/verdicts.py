"""Which pairs of an outage and a limit are secured, and which are paid for.

A pair is first `untried`, at a price high enough to secure nearly all that can be. One that stays broken gets a trial
at a far higher price. After that it is `enforced`, or else `given_up` and costs the study's violation price.
"""

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.limits.keys import among, either_end, mva_per_unit, shared_between_ends
from pp_facts.operation.limits.security import Security

# As shares of the solver's penalty on an infeasibility: some 50 and 5,000 typical marginal costs.
# What would cost more than the second to secure counts as impossible.
_UNTRIED = 5e-4
_ENFORCED = 0.05
# Enforcing also outbids the violation price by this factor, and what is secured outbids a trial.
_OUTBID = 10.0


class Verdicts:
    """`penalty` is the solver's, per unit."""

    def __init__(self, data: ProblemData, known: Security, penalty: float) -> None:
        self.enforced = known.enforced
        self.given_up = known.given_up
        self.unpriced = known.unpriced
        self._sn_mva = data.grid.sn_mva
        self._violation_price = data.rules.price_of_violations(after_outage=True) or 0.0
        self._untried_price = max(self._violation_price, _UNTRIED * penalty / self._sn_mva)
        self._enforced_price = max(_ENFORCED * penalty / self._sn_mva, _OUTBID * self._violation_price)

    def is_enforced(self, pairs: Array) -> Array:
        return among(either_end(pairs), self.enforced)

    def is_given_up(self, pairs: Array) -> Array:
        return among(either_end(pairs), self.given_up)

    def is_untried(self, pairs: Array) -> Array:
        return ~self.is_enforced(pairs) & ~self.is_given_up(pairs)

    def enforce(self, pairs: Array) -> None:
        self.enforced = np.union1d(self.enforced, either_end(pairs))

    def give_up(self, pairs: Array) -> None:
        if len(pairs):
            self.given_up = np.union1d(self.given_up, either_end(pairs))
            self.enforced = np.setdiff1d(self.enforced, self.given_up)

    def charged(self, pairs: Array) -> Array:
        """Per unit: what the study pays for an excess."""
        per_unit = self._violation_price * mva_per_unit(pairs, self._sn_mva)
        return np.where(among(pairs["outage"], self.unpriced), 0.0, per_unit)

    def prices(self, pairs: Array, on_trial: Array | None = None) -> Array:
        """Per unit: what the OPF is to pay. What is secured already does not give way to the pairs `on_trial`."""
        given_up = self.is_given_up(pairs)
        price = shared_between_ends(pairs, np.where(given_up, self._violation_price, self._untried_price))
        price[self.is_enforced(pairs)] = self._enforced_price
        if on_trial is not None:
            price[~given_up] = self._enforced_price * np.where(on_trial, 1.0, _OUTBID)[~given_up]
        return price * mva_per_unit(pairs, self._sn_mva)
