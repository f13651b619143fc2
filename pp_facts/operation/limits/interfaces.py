"""The interfaces of one state as rows of its OPF."""

import numpy as np

from pp_facts.kernels.records import METER, METER_ENTRIES, TERM, Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.limits.additions import Terms
from pp_facts.operation.pairs import INTERFACES, SIDE, new_pairs
from pp_facts.operation.states import NO_OUTAGE


class InterfaceRows:
    """`pairs` has one for each limit. Its `price` goes into the next solve, and its `multiplier` is from the last."""

    def __init__(self, data: ProblemData, k: int) -> None:
        self._interfaces = data.grid.interfaces
        limits = data.interface_limits(after_outage=not data.table.is_normal[k])
        sides, sites = np.nonzero(np.isfinite(limits))
        self.pairs = new_pairs(NO_OUTAGE, np.array(INTERFACES)[sides], sites, np.nan, limits[sides, sites])

    def terms(self) -> tuple[Terms, Array]:
        """With room for the entries that the solver writes, and the meters that it writes them from."""
        pairs = self.pairs
        sides = SIDE[pairs["kind"]]
        records = np.zeros(len(pairs), TERM)
        records["bound"] = sides * pairs["bound"]
        records["price"] = pairs["price"]
        records["multiplier"] = pairs["multiplier"]
        weights = sides[:, None] * self._interfaces.weights[pairs["site"]]
        terms, members = np.nonzero(weights)
        meters = np.zeros(len(terms), METER)
        meters["term"] = terms
        meters["branch"] = self._interfaces.branches[members]
        meters["weight"] = weights[terms, members]
        meters["entry"] = METER_ENTRIES * np.arange(len(terms))
        lengths = METER_ENTRIES * np.count_nonzero(weights, axis=1)
        return Terms(records, lengths, np.zeros(lengths.sum(), int), np.zeros(lengths.sum())), meters

    def at(self, at_from_ends: Array) -> Array:
        """The pairs at these active flows of the branches."""
        pairs = self.pairs.copy()
        pairs["value"] = self._interfaces.flows(at_from_ends)[pairs["site"]]
        return pairs
