"""Outages as the power flow sees them that follows each in a preventive study."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import NO_LIMIT_MVA, Injections
from pp_facts.grid.ratings import numbers
from pp_facts.grid.slacks import reference_slacks, slacks_left
from pp_facts.grid.topology import find_bridges, islands
from pp_facts.kernels.records import Array
from pp_facts.operation.contingencies import Outage, lost_shunts, taken_out

_RANGE = (("min_p_mw", -np.inf), ("max_p_mw", np.inf))


class Loss(NamedTuple):
    """What an outage takes beside its branches: `dark` nodes and `lost` injections. `slacks` are those then left."""

    dark: Array
    lost: Array
    slacks: Array


class OutageCases:
    """Arrays run over the `outages`.

    Attributes
    ----------
    branches, shares : the branches that it takes out, padded by repeats, and the share of them that stays in service.
    island : the island of the intact grid in which it happens.
    losses : by outage, where it takes more than branches and shunts.
    shunts : by outage, where it takes any: their nodes and admittances.
    node_island, slacks : the intact grid's islands, and the injection that is the slack of each.
    any_slack, is_slack : the injections that are a slack after any outage; by outage, which of those are.
    slack_weight, stated_range : by injection, from the machines' tables. The range is (lower or upper, injection).
    """

    def __init__(self, grid: Grid, injections: Injections, outages: Sequence[Outage]) -> None:
        self.outages = tuple(outages)
        self.node_island = islands(len(grid.nodes), grid.branches)
        self.slacks = reference_slacks(injections, self.node_island, injections.slack)
        self.island = np.zeros(len(outages), int)
        self.losses: dict[int, Loss] = {}
        self.shunts = {number: own for number, outage in enumerate(outages) if (own := lost_shunts(grid, outage))}
        self.slack_weight = np.maximum(_of_machines(grid, injections, "slack_weight", 0.0), 0.0)
        self.stated_range = np.array([_of_machines(grid, injections, *column) for column in _RANGE]) / grid.sn_mva
        _, first, last = find_bridges(len(grid.nodes), grid.branches, injections.node[self.slacks])
        bridges = last > first

        by_outage = []
        for number, outage in enumerate(outages):
            branches, lost = taken_out(grid, injections, outage)
            if len(branches) > 1 or lost.any() or outage.members or bridges[branches].any():
                loss = self._loss(grid, injections, branches, lost)
                if len(loss.dark) or len(loss.lost):
                    self.losses[number] = loss
            if outage.circuits > 1:
                branches = grid.branches_of(outage.table, outage.element)
            nodes = np.r_[grid.branches["f"][branches], injections.node[lost]].astype(int)
            self.island[number] = self.node_island[nodes[0]] if len(nodes) else 0
            by_outage.append(branches)
        width = max(map(len, by_outage), default=1) or 1
        self.branches = np.array([np.resize(branches, width) for branches in by_outage], int).reshape(-1, width)
        self.shares = np.array([o.circuit_share if len(b) else 1.0 for o, b in zip(outages, by_outage, strict=True)])

        self.any_slack = np.unique(np.concatenate([self.slacks, *(loss.slacks for loss in self.losses.values())]))
        self.is_slack = np.array([np.isin(self.any_slack, self.slacks_after(number)) for number in range(len(self))])

    def with_more_circuits(self, lines: Sequence[tuple[str, int]]) -> "OutageCases":
        """Each of these has one more, and so its outage cuts nothing off."""
        if not lines:
            return self
        other = copy.copy(self)
        other.outages = tuple(outage.with_more_circuits(lines) for outage in self.outages)
        is_changed = np.array([new is not old for new, old in zip(other.outages, self.outages, strict=True)])
        other.shares = np.where(is_changed, [outage.circuit_share for outage in other.outages], self.shares)
        other.losses = {number: loss for number, loss in self.losses.items() if not is_changed[number]}
        other.is_slack = np.where(is_changed[:, None], np.isin(self.any_slack, self.slacks), self.is_slack)
        return other

    def slacks_after(self, outage: int) -> Array:
        loss = self.losses.get(outage)
        return self.slacks if loss is None else loss.slacks

    def __len__(self) -> int:
        return len(self.outages)

    def _loss(self, grid: Grid, injections: Injections, branches: Array, lost: Array) -> Loss:
        """Of each island, the part with the most buses runs on, among those that have a machine."""
        part = islands(len(grid.nodes), np.delete(grid.branches[["f", "t"]], branches))
        size = np.bincount(part, grid.node_bus >= 0).astype(float)
        size[part[injections.node[self.slacks[~lost[self.slacks]]]]] += 0.5  # of equal parts, the slack's
        runs = np.zeros(len(size), bool)
        parts = np.unique(part[injections.node[injections.is_machine & ~lost]])
        island_of_part = self.node_island[np.unique(part, return_index=True)[1]]
        largest_first = parts[np.argsort(-size[parts], kind="stable")]
        runs[largest_first[np.unique(island_of_part[largest_first], return_index=True)[1]]] = True

        lost = lost | ~runs[part[injections.node]]
        sending = injections.sending_ends
        lost[sending] = lost[injections.partner[sending]] = lost[sending] | lost[injections.partner[sending]]
        slacks = reference_slacks(injections, part, slacks_left(injections, part, ~lost))
        return Loss(np.flatnonzero(~runs[part]), np.flatnonzero(lost), slacks)


def _of_machines(grid: Grid, injections: Injections, column: str, none: float) -> Array:
    values = np.full(len(injections), none)
    for table in ("gen", "ext_grid"):
        own = injections.table == table
        frame = grid.net[table]
        values[own] = numbers(frame, column, none)[frame.index.get_indexer(injections.index[own])]
    return np.where(np.abs(values) < NO_LIMIT_MVA, values, none)
