"""What all sweeps of one state have in common: its areas and machines, and its limits after outages."""

import copy
from concurrent.futures import Executor

import numpy as np

from pp_facts.grid.injections import P, Q
from pp_facts.grid.slacks import WIDEST
from pp_facts.kernels.flow.aftermath import MACHINE
from pp_facts.kernels.records import Array
from pp_facts.kernels.solvers import Solvers
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.pairs import FLOWS, INTERFACES, RESERVES, SIDE, VOLTAGES, Limit, mva_per_unit, new_pairs

# With more nodes than this over all outages, those that have not mattered are swept only now and then.
_MANY_NODES = 3000


def has_many_outages(data: ProblemData) -> bool:
    return len(data.rules.secured or ()) * data.n_nodes > _MANY_NODES


class SecuredState:
    """State k, whose branches the `solvers` have.

    Attributes
    ----------
    limits : those after an outage, as pairs in the order of their keys. Each has its `price`. A bound on reactive
        power is only the waiver's, since the machines' own depend on the outage.
    in_grid : by branch: 1 if it is in service, and no part of a stressed copy.
    holders : an injection for each node whose voltage can be held.
    is_set : by node: a voltage that is held there is inside its limits, since the normal ones are no wider.
    reserve_site : by machine: the largest of its island, which stands for the reserve there.
    """

    def __init__(self, data: ProblemData, k: int, solvers: Solvers, threads: Executor | None = None) -> None:
        cases, running = data.secured_in(k)
        assert data.rules.emergency is not None
        self.emergency = data.rules.emergency
        self.data = data
        self.k = k
        self.cases = cases
        self.solvers = solvers
        self.threads = threads
        self.price = data.rules.price_of_violations(after_outage=True) or 0.0
        self.demand = data.states.nodes["demand"][k]
        self.areas = cases.areas(running)
        self.machines = self._machines()
        self.in_grid = np.zeros(len(solvers.network.branches))
        self.in_grid[: len(data.grid.branches)] = data.topology.on[k]

        injections = data.injections
        regulators = np.flatnonzero(injections.regulates & data.topology.alive[k])
        self.holders = np.sort(regulators[np.unique(injections.node[regulators], return_index=True)[1]])
        island = cases.island[self.machines["node"]]
        largest_first = np.argsort(-cases.stated_range[1], kind="stable")
        labels, first = np.unique(island[largest_first], return_index=True)
        self.reserve_site = largest_first[first][labels.searchsorted(island)]

        self.ratings = data.limits_in(k, after_outage=True)
        if data.built:
            self.ratings = self.ratings._replace(own=self.ratings.own.copy())
            for change in data.built:
                self.ratings.own[change.branch] *= change.rating_factor
        self.voltage_limits, self.is_set = self._limits_on_voltages()
        self.limits = self._limits()
        self.sides = SIDE[self.limits["kind"]]

    def at_price(self, price: float) -> "SecuredState":
        other = copy.copy(self)
        other.price = price
        other.limits = other.priced(self.limits)
        return other

    def priced(self, pairs: Array) -> Array:
        pairs = pairs.copy()
        pairs["price"] = self.price * mva_per_unit(pairs, self.data.grid.sn_mva)
        return pairs

    def _machines(self) -> Array:
        data = self.data
        cases = self.cases
        injections = data.injections
        own = cases.machines
        low, high = (bound[data.table.row[self.k], own, P] for bound in (injections.low, injections.high))
        machines = np.zeros(len(own), MACHINE)
        machines["node"] = injections.node[own]
        # A unit that the OPF may not dispatch still has its range.
        machines["low"] = np.where(low == high, np.minimum(low, cases.stated_range[0]), low)
        machines["high"] = high = np.where(low == high, np.maximum(high, cases.stated_range[1]), high)
        machines["slack_weight"] = cases.slack_weight
        machines["unlimited"] = (high >= WIDEST) & cases.is_slack
        machines["capacity"] = np.where(high < WIDEST, np.maximum(high, 0.0), 0.0)
        machines["yields"] = cases.is_unit
        return machines

    def _limits_on_voltages(self) -> tuple[Array, Array]:
        """As in the OPF, a voltage that is held at a set-point overrides the limits of its bus."""
        nodes = self.data.states.nodes[self.k, : self.data.n_grid_nodes]
        low, high = self.emergency.voltages
        is_held = nodes["v_min"] == nodes["v_max"]
        low = np.where(is_held, np.minimum(low, nodes["v_min"]), low)
        high = np.where(is_held, np.maximum(high, nodes["v_max"]), high)
        return np.array([low, high]), (low <= nodes["v_min"]) & (high >= nodes["v_max"])

    def _limits(self) -> Array:
        emergency = self.emergency
        machines = self.cases.machines
        families = [
            (kind, np.flatnonzero(np.isfinite(bounds)), bounds[np.isfinite(bounds)])
            for kind, bounds in zip(
                (*FLOWS, *VOLTAGES), (*self.ratings.tightest().T, *self.voltage_limits), strict=True
            )
        ]
        for kind in (Limit.MIN_Q, Limit.MAX_Q) if emergency.counts_units else ():
            families.append((kind, self.holders, emergency.levels[kind][self.holders]))
        for kind in RESERVES if emergency.counts_units else ():
            families.append((kind, machines, emergency.raised(kind, np.zeros(len(machines)), machines)))
        for kind, bounds in zip(INTERFACES, self.data.interface_limits(after_outage=True), strict=True):
            families.append((kind, np.flatnonzero(np.isfinite(bounds)), bounds[np.isfinite(bounds)]))
        kinds, sites, bounds = zip(*families, strict=True)
        self.sites = dict(zip(kinds, sites, strict=True))
        limits = new_pairs(
            0, np.repeat(kinds, list(map(len, sites))), np.concatenate(sites), np.nan, np.concatenate(bounds)
        )
        return self.priced(limits)

    def q_range(self, active_powers: Array) -> Array:
        """As (lower or upper, injection): what each can feed in, while it feeds in this active power."""
        injections = self.data.injections
        limits = injections.limits_at(active_powers * injections.sign, self.data.table.row[self.k])
        return np.sort([bound[:, Q] * injections.sign for bound in limits], axis=0)
