"""The limits of the branches in each scenario, in normal operation and after an outage."""

import numpy as np

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Changes
from pp_facts.grid.ratings import (
    EMERGENCY_COLUMNS,
    RATED_TABLES,
    FlowLimits,
    branch_limits_mva,
    most_loading,
    nameplate_mva,
    numbers,
    or_infinity,
)
from pp_facts.kernels.records import Array


class RatingSets:
    """`label` is the same for scenarios with the same ratings. `has_emergency` says whether an outage changes any."""

    def __init__(self, grid: Grid, changes: Changes, n_scenarios: int, floor: Array | None = None) -> None:
        """`floor` is by branch: the level that its limit is raised to after an outage."""
        self._normal = grid.flow_limits
        self._sn_mva = grid.sn_mva
        self._floors = (self._normal.floor, self._normal.floor if floor is None else floor[: len(self._normal.floor)])
        # Each of these is a pair: in normal operation, and after an outage.
        self._usual_mva = np.array([branch_limits_mva(grid.case, after_outage) for after_outage in (False, True)])
        self._changed = np.zeros(0, int)
        self.by_scenario = np.zeros((2, n_scenarios, 0))
        for table in RATED_TABLES:
            if any(changed_table == table for changed_table, _ in changes):
                self._add(grid.case.branches(table), _scenario_limits(grid, table, changes, n_scenarios))

        self.label = np.zeros(n_scenarios, int)
        if len(self._changed):
            self.label = np.unique(np.hstack(list(self.by_scenario)), axis=0, return_inverse=True)[1].ravel()
        self.has_emergency = not (np.array_equal(*self._usual_mva) and np.array_equal(*self.by_scenario))
        self.has_emergency |= bool((self._floors[1] > 0).any())

    @property
    def differ(self) -> bool:
        """Whether any scenario or outage has other limits than the grid."""
        return self.has_emergency or len(self._changed) > 0

    @property
    def highest(self) -> Array:
        """As (normal or emergency, branch): the highest limit in any scenario, per unit."""
        mva = self._usual_mva.copy()
        mva[:, self._changed] = self.by_scenario.max(axis=1)
        return mva / self._sn_mva

    @property
    def raised_to(self) -> Array:
        """By branch: the level that the study raises its limit to after an outage, per unit."""
        return self._floors[1]

    def _add(self, branches: Array, mva: Array) -> None:
        differs = (branches >= 0) & (mva != self._usual_mva[:, None, branches]).any(axis=(0, 1))
        self._changed = np.r_[self._changed, branches[differs]]
        self.by_scenario = np.concatenate([self.by_scenario, mva[..., differs]], axis=-1)

    def limits(self, scenario: int, after_outage: bool) -> FlowLimits:
        """The grid's own `flow_limits`, where they are the same."""
        emergency = int(after_outage and self.has_emergency)
        if not emergency and not len(self._changed):
            return self._normal
        mva = self._usual_mva[emergency].copy()
        mva[self._changed] = self.by_scenario[emergency, scenario]
        return self._normal._replace(own=mva[:, None] * self._normal.per_mva, floor=self._floors[emergency])


def _scenario_limits(grid: Grid, table: str, changes: Changes, n_scenarios: int) -> Array:
    """As (normal or emergency, scenario, branch of the table), in MVA."""
    frame = grid.net[table]
    normal = emergency = changes.get((table, "max_loading_percent"), most_loading(frame, table))
    for column in reversed(EMERGENCY_COLUMNS):
        stated = changes.get((table, column), numbers(frame, column))
        emergency = np.where(np.isnan(stated), emergency, stated)
    shares = np.array([np.broadcast_to(percent, (n_scenarios, len(frame))) for percent in (normal, emergency)]) / 100

    rating = nameplate_mva(grid.net, table)
    if (table, "max_i_ka") in changes:
        per_ka = nameplate_mva({"bus": grid.net.bus, table: frame.assign(max_i_ka=1.0)}, table)
        rating = per_ka * changes[table, "max_i_ka"]
    with np.errstate(invalid="ignore"):
        return or_infinity(rating * np.tile(shares, 3 if table == "trafo3w" else 1))
