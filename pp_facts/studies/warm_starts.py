"""The order in which many states are solved, so that each starts from its nearest neighbour.

The scenarios are halved along their widest spread until a few dozen are left in each group. There, the most central one
starts cold, and each other from its nearest that is solved: Prim's spanning tree. So any state can be solved again
from a short line of others, with the same result. The order of the scenarios in their table plays no part.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from pp_facts.kernels.records import Array
from pp_facts.kernels.solvers import COLD
from pp_facts.operation.states import StateTable

# Each group has one cold start, and its longest line of states must be solved again for the detail of the last.
_GROUP = 48


class WarmStarts(NamedTuple):
    """By state: its `rank` in the order of solving, and the earlier state that it starts from, or `COLD`."""

    rank: Array
    source: Array

    def in_order(self, states: Array) -> Array:
        return states[np.argsort(self.rank[states])]

    def with_sources(self, states: Array) -> Array:
        """In rising order: these states, those that they start from, and so on."""
        needed = newest = np.unique(states)
        while len(newest := np.setdiff1d(self.source[newest], np.r_[COLD, needed])):
            needed = np.union1d(needed, newest)
        return needed

    def take(self, kept: Array) -> "WarmStarts":
        """Of some states in rising order, which include their sources."""
        source = self.source[kept]
        return WarmStarts(self.rank[kept], np.where(source == COLD, COLD, np.searchsorted(kept, source)))


def nearest_neighbour_starts(table: StateTable, features: Array) -> WarmStarts:
    """`features` are by scenario. An outage starts from its normal state, and a draw from its scenario's first."""
    scenarios, firsts, own = np.unique(table.scenario, return_index=True, return_inverse=True)
    features = features[scenarios]
    source = np.where(table.is_normal, firsts[own], table.normal)
    order: list[int] = []
    members = np.lexsort(features.T)
    planned = table.planned[firsts[members]]
    for label in np.unique(planned):  # a solution says little of a grid with other elements in service
        for group in like_groups(features, members[planned == label], _GROUP):
            reached, nearest = _spanning_tree(features[group])
            order += group[reached].tolist()
            source[firsts[group]] = np.where(nearest == COLD, COLD, firsts[group][nearest])
    return WarmStarts(np.argsort(np.argsort(np.argsort(order)[own], kind="stable")), source)


def like_groups(features: Array, members: Array, size: int) -> Iterator[Array]:
    """The `members` in groups of `size` at most, by halving along the widest spread. Like groups follow each other."""
    count = -(-len(members) // size)
    if count == 1:
        yield members
        return
    centred = features[members] - features[members].mean(axis=0)
    _, directions = np.linalg.eigh(np.einsum("si,sj->ij", centred, centred))
    members = members[np.argsort(np.einsum("si,i->s", centred, directions[:, -1]), kind="stable")]
    middle = len(members) * (count // 2) // count
    yield from like_groups(features, members[:middle], size)
    yield from like_groups(features, members[middle:], size)


def _spanning_tree(points: Array) -> tuple[list[int], Array]:
    """The points in the order in which they are reached, and by point the one that it is reached from."""
    distances = cdist(points, points)
    reached = [int(distances.sum(axis=1).argmin())]
    nearest = np.full(len(points), COLD)
    to_the_tree = np.full(len(points), np.inf)
    while len(reached) < len(points):
        latest = reached[-1]
        distances[:, latest] = to_the_tree[latest] = np.inf
        is_nearer = distances[latest] < to_the_tree
        nearest[is_nearer] = latest
        to_the_tree[is_nearer] = distances[latest, is_nearer]
        reached.append(int(to_the_tree.argmin()))
    return reached, nearest
