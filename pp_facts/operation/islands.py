"""The islands that an outage leaves, and the one rule for which of them run on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.slacks import WIDEST, slacks_left
from pp_facts.grid.topology import islands
from pp_facts.kernels.records import Array
from pp_facts.operation.outages import Outage, taken_out

# Powers that differ by less than this, per unit, are equal.
_TRACE = 1e-9


class Separation(NamedTuple):
    """What is left before any island goes dark: `on` by branch, `island` by node, the rest by injection."""

    on: Array
    alive: Array
    island: Array
    slack: Array


def separate(grid: Grid, injections: Injections, outage: Outage | None, island: Array | None = None) -> Separation:
    """On top of the planned outage that the injections' states share. The caller may know the islands already."""
    planned = injections.planned_outage
    on = np.ones(len(grid.branches), bool) if planned is None else planned.on.copy()
    alive = np.ones(len(injections), bool) if planned is None else planned.alive.copy()
    if outage is not None:
        branches, lost = taken_out(grid, injections, outage)
        on[branches] = False
        alive &= ~lost
    island = islands(len(grid.nodes), grid.branches[on]) if island is None else island
    return Separation(on, alive, island, slacks_left(injections, island, alive))


def with_both_ends(injections: Injections, alive: Array) -> Array:
    """A dcline that has lost one end has lost the other."""
    sending = injections.sending_ends
    alive = alive.copy()
    alive[..., sending] &= alive[..., injections.partner[sending]]
    alive[..., injections.partner[sending]] = alive[..., sending]
    return alive


class Parts(NamedTuple):
    """The islands of some separations, those of separation i from `first[i]` on.

    `members` is (part, injection), and marks those that are alive. Each part lies in a `parent`, which is a row of the
    `intact` grid's islands.
    """

    first: Array
    members: sparse.csr_matrix
    parent: Array
    intact: sparse.csr_matrix

    @classmethod
    def of(cls, injections: Injections, separations: Sequence[Separation], intact: Array) -> "Parts":
        first = np.cumsum([0, *(separation.island.max() + 1 for separation in separations)])
        part = np.array([separation.island for separation in separations]) + first[:-1, None]
        parent = np.zeros(first[-1], int)
        parent[part] = intact
        rows, alive = np.nonzero([separation.alive for separation in separations])
        entries = (np.ones(len(alive)), (part[rows, injections.node[alive]], alive))
        everything = (1.0 * injections.is_connected[0], (intact[injections.node], np.arange(len(injections))))
        members = sparse.csr_matrix(entries, shape=(first[-1], len(injections)))
        return cls(first, members, parent, sparse.csr_matrix(everything, shape=(intact.max() + 1, len(injections))))

    @property
    def most(self) -> int:
        """Of one separation."""
        return int(np.diff(self.first).max())

    def running(self, injections: Injections) -> Array:
        """As (state, part). An island runs on if it can balance, whatever its size and whatever holds its load.

        That takes a gen or ext_grid that can follow, more demand than the least generation, and enough generation
        for the consumption that cannot be shed.
        """
        generates = injections.sign > 0
        least = np.where(generates, injections.low[..., P], -injections.high[..., P] - injections.impedance_load.real)
        most = np.where(generates, injections.high[..., P], -injections.low[..., P])
        most = np.where(injections.is_load, np.maximum(most, 0.0), most)
        sending = injections.sending_ends
        most[:, injections.partner[sending]] = injections.high[:, sending, P]
        follows = injections.is_machine & (injections.high[..., P] > injections.low[..., P])
        demand = np.where(injections.is_load, np.maximum(-least, 0.0), 0.0)

        def totals(values: Array, members: sparse.csr_matrix = self.members) -> Array:
            return (members @ np.clip(values, -WIDEST, WIDEST).T).T

        # The intact grid may have had a surplus that its losses took. An island keeps its share of that.
        loss_share = np.maximum(totals(least, self.intact), 0.0) / (totals(demand, self.intact) + _TRACE)
        island_demand = totals(demand)
        surplus = totals(least) - loss_share[:, self.parent] * island_demand
        can_take_it = surplus < np.where(island_demand > 0, _TRACE, -_TRACE)
        return (totals(follows) > 0) & can_take_it & (totals(most) > -_TRACE)
