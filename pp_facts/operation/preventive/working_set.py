"""The pairs that the OPF sees. Each row costs it a solve an iteration, so there are few."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.kernels.views import join_records
from pp_facts.operation.limits.keys import (
    NO_PAIRS,
    among,
    either_end,
    excess,
    first_of_each,
    is_broken,
    is_flow,
    limit_number,
    look_up,
    outage_and_kind,
)
from pp_facts.operation.states import NO_OUTAGE

# Up to the first number rows cost next to nothing, and all stay. Beyond it they must earn their place.
_FEW_ROWS = 48
_MOST_ROWS = 112
_MOST_NEW_ROWS = 64
# The outages that break one limit are mostly cured together, and so are the limits that one outage breaks.
_NEW_ROWS_A_LIMIT = 3
_IDLE_ROWS_A_LIMIT = 3
# As shares of the limit, or of one per unit where that is larger.
_CLEARLY_SLACK = 0.05
_CLEARLY_BROKEN = 0.02
# A multiplier below the first share of its price says that the pair is idle, and above the second that it is paid for.
_IDLE = 1e-5
_PAID = 0.99
# Per unit.
_NEARLY_KEPT = 2e-3


def is_paid(pairs: Array) -> Array:
    return pairs["multiplier"] > _PAID * pairs["price"]


def is_worth_summing(pairs: Array) -> Array:
    """A sum goes on promising savings from a pair that a step has cured, so it takes none that is nearly kept."""
    return excess(pairs) > _NEARLY_KEPT


class WorkingSet(NamedTuple):
    """`rows` are limits of the OPF. Where too many pairs stay broken, the rest are `summed` into a few more."""

    rows: Array = NO_PAIRS
    summed: Array = NO_PAIRS

    @property
    def pairs(self) -> Array:
        return join_records([self.rows, self.summed]) if len(self.summed) else self.rows

    @classmethod
    def resumed(cls, pairs: Array) -> "WorkingSet":
        """From the pairs of a solved state."""
        pairs = pairs[(pairs["outage"] != NO_OUTAGE) & (pairs["multiplier"] > 0)]
        pairs = pairs[_share_of_limit(pairs) > -_CLEARLY_SLACK]
        if len(pairs) <= _FEW_ROWS:
            return cls(pairs)
        return cls(pairs[~is_broken(pairs)], pairs[is_broken(pairs)])

    def _like_one_paid_for(self, pairs: Array) -> Array:
        """A mask: the same limit after another outage, or a neighbour's voltage after the same one."""
        paid = self.pairs[is_paid(self.pairs)]
        if not len(paid):
            return np.zeros(len(pairs), bool)
        neighbours = among(outage_and_kind(pairs), outage_and_kind(paid)) & ~is_flow(pairs)
        return neighbours | among(limit_number(pairs), limit_number(paid))

    def unforeseen(self, pairs: Array) -> Array:
        """A mask of the pairs that are broken, though the OPF has not paid for them. A sum stands for its like too."""
        foreseen = among(either_end(pairs), either_end(self.pairs[is_paid(self.pairs)]))
        if len(self.summed):
            foreseen |= self._like_one_paid_for(pairs)
        return is_broken(pairs) & ~foreseen

    def next(self, pairs: Array, given_up: Array, on_trial: Array) -> "WorkingSet":
        """From the pairs of a new sweep, of which some are marked `given_up` and some `on_trial`."""
        before = self.pairs
        pairs = pairs.copy()
        for field in ("multiplier", "price"):
            pairs[field] = look_up(pairs["key"], before["key"], before[field])
        broken = is_broken(pairs)
        hopeless = broken & (given_up | self._like_one_paid_for(pairs))
        known = among(pairs["key"], before["key"])
        is_new = np.zeros(len(pairs), bool)
        is_few = np.count_nonzero(known | hopeless) <= _FEW_ROWS
        hopeless &= is_few | is_worth_summing(pairs)
        if len(fresh := np.flatnonzero(broken & ~known & ~hopeless)):
            is_new[fresh[most_telling(pairs[fresh])]] = True

        candidates = known | hopeless | is_new | on_trial
        if np.count_nonzero(candidates) <= _FEW_ROWS:
            return WorkingSet(pairs[candidates])
        is_row = _most_useful(pairs, candidates, is_new, on_trial)
        return WorkingSet(pairs[is_row], pairs[candidates & ~is_row & is_worth_summing(pairs)])


def _share_of_limit(pairs: Array) -> Array:
    """Of the excess."""
    return excess(pairs) / np.maximum(np.abs(pairs["bound"]), 1.0)


def _most_useful(pairs: Array, candidates: Array, is_new: Array, on_trial: Array) -> Array:
    """A mask of those on trial, then those that bind, the new ones, and the others that are nearest to their limit."""
    share = _share_of_limit(pairs)
    binds = (pairs["multiplier"] > _IDLE * pairs["price"]) & ~is_paid(pairs)
    idle = candidates & ~binds & ~is_broken(pairs)
    behind = np.zeros(len(pairs), bool)
    behind[idle] = _place_among_equals(limit_number(pairs[idle]), -share[idle]) >= _IDLE_ROWS_A_LIMIT
    far = (idle & (share < -_CLEARLY_SLACK)) | (is_paid(pairs) & (share > _CLEARLY_BROKEN))

    precedence = np.select([on_trial, binds, is_new, far | behind], [0, 1, 2, 4], 3)
    order = np.lexsort((np.abs(share), ~is_flow(pairs), precedence))
    order = order[candidates[order]]
    count = np.clip(np.count_nonzero(precedence[order] < 4), _FEW_ROWS, _MOST_ROWS)
    chosen = np.zeros(len(pairs), bool)
    chosen[order[:count]] = True
    return chosen


def most_telling(pairs: Array, least_first: bool = False) -> Array:
    """The positions of a few broken pairs: first the worst of each limit and of each outage, or the least broken."""
    rank = excess(pairs) if least_first else -excess(pairs)
    worse = first_of_each(either_end(pairs), -excess(pairs))
    in_limit = _place_among_equals(limit_number(pairs[worse]), rank[worse])
    in_outage = _place_among_equals(outage_and_kind(pairs[worse]), rank[worse])
    order = np.lexsort((rank[worse], in_limit + in_outage))
    return worse[order[in_limit[order] < _NEW_ROWS_A_LIMIT][:_MOST_NEW_ROWS]]


def _place_among_equals(labels: Array, rank: Array) -> Array:
    order = np.lexsort((rank, labels))
    places = np.empty(len(labels), int)
    places[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return places
