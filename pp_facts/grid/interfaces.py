"""A net's interfaces as arrays over its branches."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.interfaces import read_interfaces
from pp_facts.kernels.records import Array


class Interfaces(NamedTuple):
    """`weights` is (interface, one of the `branches`). `limits` is (normal or emergency, lower or upper, interface).

    `index` is that of each in the net.
    """

    index: Array  # type: ignore[assignment]
    branches: Array
    weights: Array
    limits: Array

    @classmethod
    def of(cls, net: pandapowerNet, branches_of: Callable[[str, int], Array]) -> "Interfaces":
        """A member that is out of service has no branch. Of a three-winding transformer's, the first is its hv one."""
        interfaces = read_interfaces(net)
        entries = [
            (row, branch, weight)
            for row, interface in enumerate(interfaces)
            for table, index, weight in interface.members
            for branch in branches_of(table, index)[:1]
        ]
        branches = np.unique([branch for _, branch, _ in entries]).astype(int)
        weights = np.zeros((len(interfaces), len(branches)))
        for row, branch, weight in entries:
            weights[row, branches.searchsorted(branch)] += weight
        limits = np.reshape([interface.limits for interface in interfaces], (-1, 2, 2)) / net.sn_mva
        return cls(
            np.array([interface.index for interface in interfaces], int), branches, weights, np.moveaxis(limits, 0, -1)
        )

    def __bool__(self) -> bool:
        return len(self.index) > 0

    def flows(self, at_from_ends: Array) -> Array:
        """From the active flows of all branches, in the last axis."""
        return np.einsum("...b,ib->...i", at_from_ends[..., self.branches], self.weights)

    def by_branch(self, prices: Array, n_branches: int) -> Array:
        """From a price on each interface's flow, in the last axis, to that on each branch's."""
        of_branches = np.zeros((*prices.shape[:-1], n_branches))
        of_branches[..., self.branches] = np.einsum("...i,ib->...b", prices, self.weights)
        return of_branches
