"""The linear model of the limits after outages, as plain data. `preventive/model.py` makes it."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.kernels.views import join_records


class Cuts(NamedTuple):
    """The excess of some `pairs`, as constant + slopes·variables + after·settings. Each has its multiplier in the OPF.

    Attributes
    ----------
    slopes : in the variables of the state, and then three for each of its controls.
    after : as (cut, control, u0 or u1): in the settings after the pair's outage, of the controls that can react.
    by_demand : in the P + jQ of the fixed demand at the model's `ends`. At other nodes the voltages carry that slope.
    """

    pairs: Array
    constant: Array
    slopes: Array
    after: Array
    by_demand: Array

    def take(self, kept: Array) -> "Cuts":
        return Cuts(*(array[kept] for array in self))

    def joined(self, others: "Cuts") -> "Cuts":
        arrays = (np.concatenate(both) for both in zip(self[1:], others[1:], strict=True))
        return Cuts(join_records([self.pairs, others.pairs]), *arrays)

    def with_more_demand(self, more: Array) -> "Cuts":
        return self._replace(constant=self.constant + (self.by_demand * more.conj()).real.sum(axis=1))


class Model(NamedTuple):
    """Attributes
    ----------
    limits : the pairs that have a price. Each limit pays for its worst.
    shifted : pairs of voltages without a cut. Their `value` is the shift by their outage, which is taken to stay.
    across, curvatures : |S| curves at right angles to S, and a cut would miss what reactive flows add to it.
    ends, demand : the nodes of the series devices that react, and the fixed demand there.
    """

    limits: Cuts
    shifted: Array
    across: Cuts
    curvatures: Array
    ends: Array
    demand: Array

    @property
    def pairs(self) -> Array:
        return join_records([self.limits.pairs, self.shifted])

    def in_state(self, demand: Array) -> "Model":
        """A copy for a state with this demand by node. Its solve writes its multipliers into it."""
        demand = demand[self.ends]
        limits, across = (cuts.with_more_demand(demand - self.demand) for cuts in (self.limits, self.across))
        limits = limits._replace(pairs=limits.pairs.copy())
        return self._replace(limits=limits, shifted=self.shifted.copy(), across=across, demand=demand)
