"""What all sweeps of one state have in common: who balances, and the limits after outages."""

from concurrent.futures import Executor
from functools import cached_property

import numpy as np

from pp_facts.grid.injections import Q
from pp_facts.kernels.records import Array
from pp_facts.kernels.solvers import Solvers
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.limits.keys import BROKEN, FLOWS, SIDE, VOLTAGES, Limit, limit_number, new_pairs
from pp_facts.operation.preventive.balancing import Balancing

_OF_SLACKS = (Limit.MIN_P, Limit.MAX_P, Limit.MIN_Q, Limit.MAX_Q, Limit.RESERVE)
# With more nodes than this over all outages, those that have not mattered are swept only now and then.
_MANY_NODES = 3000


def has_many_outages(data: ProblemData) -> bool:
    return len(data.rules.secured or ()) * data.n_nodes > _MANY_NODES


class SecuredState:
    """State k, whose branches the `solvers` have. `limits` lists those after an outage, as pairs in the order of their
    keys: the flows, the voltages, and then those of each injection that can be a slack.
    """

    def __init__(self, data: ProblemData, k: int, solvers: Solvers, threads: Executor | None = None) -> None:
        cases = data.rules.secured
        assert cases is not None
        self.data = data
        self.k = k
        self.cases = cases
        self.solvers = solvers
        self.threads = threads
        self.balancing = Balancing(data, k, cases)
        self.ratings = data.limits_in(k, after_outage=True)
        if data.built:
            self.ratings = self.ratings._replace(own=self.ratings.own.copy())
            for change in data.built:
                self.ratings.own[change.branch] *= change.rating_factor
        self.voltage_limits = self._limits_on_voltages()

        n_branches = len(solvers.network.branches)
        self.in_grid = (np.arange(n_branches) < len(data.grid.branches)).astype(float)
        flow_limits = np.full((n_branches, 2), np.inf)
        flow_limits[: len(self.ratings.own)] = self.ratings.tightest()
        slacks = cases.any_slack
        sites = [*[np.arange(n_branches)] * 2, *[np.arange(data.n_nodes)] * 2, *[slacks] * len(_OF_SLACKS)]
        kinds = np.repeat([*FLOWS, *VOLTAGES, *_OF_SLACKS], list(map(len, sites)))
        # The other limits of a slack depend on the outage.
        of_slacks = [self.balancing.low[slacks], self.balancing.high[slacks], np.full(3 * len(slacks), np.inf)]
        bounds = np.concatenate([*flow_limits.T, *self.voltage_limits, *of_slacks])
        self.limits = new_pairs(0, kinds, np.concatenate(sites), np.nan, bounds)
        self.sides = SIDE[kinds]
        self.broken_beyond = BROKEN[kinds]

    def _limits_on_voltages(self) -> Array:
        """As (lower or upper, node). As in the OPF, a voltage that is held overrides the limits of its bus."""
        data = self.data
        limits = np.array([np.zeros(data.n_nodes), np.full(data.n_nodes, np.inf)])
        nodes = data.states.nodes[self.k, : data.n_grid_nodes]
        low, high = data.emergency_voltages
        is_held = nodes["v_min"] == nodes["v_max"]
        limits[0, : len(nodes)] = np.where(is_held, np.minimum(low, nodes["v_min"]), low)
        limits[1, : len(nodes)] = np.where(is_held, np.maximum(high, nodes["v_max"]), high)
        return limits

    def positions(self, pairs: Array) -> Array:
        """Of their limits, in `limits`."""
        return self.limits["key"].searchsorted(limit_number(pairs))

    def q_range(self, injected: Array) -> Array:
        """As (lower or upper, injection): what those that hold a voltage can feed in, at these powers."""
        return self._q_range_at(injected.real) if self.data.injections.curves else self._q_range_without_curves

    @cached_property
    def _q_range_without_curves(self) -> Array:
        return self._q_range_at(np.zeros(len(self.data.injections)))

    def _q_range_at(self, fed_in: Array) -> Array:
        injections = self.data.injections
        limits = injections.limits_at(fed_in * injections.sign, self.data.table.row[self.k])
        return np.where(injections.regulates, np.sort([bound[:, Q] * injections.sign for bound in limits], axis=0), 0.0)
