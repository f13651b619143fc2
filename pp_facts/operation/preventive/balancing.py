"""Who makes up for the power that an outage takes away."""

from typing import NamedTuple

import numpy as np

from pp_facts.grid.injections import P
from pp_facts.kernels.records import Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.outage_cases import Loss, OutageCases


class Shares(NamedTuple):
    """By injection: its share of the power that is `lost`, and of any `other` change, such as in the losses.

    Each adds up to one, or to zero where the slack takes it all. `counted` are the lost injections of that island,
    and `left` marks its other machines.
    """

    lost: Array
    other: Array
    counted: Array
    left: Array


class Balancing:
    """Of one state. A lost unit's power is shared by `slack_weight` or, where no gen has one, by `max_p_mw`.

    Any other change goes to the slack, or is shared by `slack_weight`. `low` and `high` are the ranges of the machines.
    """

    def __init__(self, data: ProblemData, k: int, cases: OutageCases) -> None:
        injections = self._injections = data.injections
        self._island = cases.node_island[injections.node]
        self._cases = cases
        self._known: dict[int, Shares] = {}
        own_range = np.array([bound[data.table.row[k], :, P] for bound in (injections.low, injections.high)])
        # A unit that the OPF may not dispatch still has its range.
        is_fixed = injections.is_machine & (own_range[0] == own_range[1])
        self.low = np.where(is_fixed, np.minimum(own_range[0], cases.stated_range[0]), own_range[0])
        self.high = np.where(is_fixed, np.maximum(own_range[1], cases.stated_range[1]), own_range[1])
        self._weight = cases.slack_weight
        self.is_distributed = bool(self._weight[injections.table == "gen"].any())

    def shares(self, outage: int) -> Shares:
        loss = self._cases.losses.get(outage)
        island = self._cases.island[outage]
        key = outage if loss else -1 - island
        if key not in self._known:
            self._known[key] = self._shares(island, loss)
        return self._known[key]

    def _shares(self, island: int, loss: Loss | None) -> Shares:
        injections = self._injections
        counted = np.zeros(0, int) if loss is None else loss.lost[self._island[loss.lost] == island]
        left = injections.is_machine & (self._island == island)
        left[counted] = False
        by_weight = _normalised(self._weight * left * self.is_distributed)
        if by_weight.any() or injections.is_load[counted].all():
            return Shares(by_weight, by_weight, counted, left)
        unlimited = left & np.isinf(self.high) & injections.slack
        capacity = np.where(left & np.isfinite(self.high), np.maximum(self.high, 0.0), 0.0)
        return Shares(_normalised(unlimited if unlimited.any() else capacity), by_weight, counted, left)


def _normalised(weights: Array) -> Array:
    return weights / (weights.sum() or 1.0)
