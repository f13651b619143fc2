"""The members of a batch that differ from the solved net by one lost branch alone, and so can share its factors."""

from concurrent.futures import Executor

import numpy as np

from pp_facts.grid.flows import branch_flows
from pp_facts.grid.topology import find_bridges, sum_by_node
from pp_facts.kernels.flow.compensation import NODE, OUTAGE, Intact, Results
from pp_facts.kernels.flow.newton import PQ, SLACK, Members
from pp_facts.kernels.records import Array
from pp_facts.kernels.solvers import Solvers

_OUTAGES_A_SPAN = 256


class SingleOutages:
    """`intact` is the net as one member, which starts at its solution."""

    def __init__(self, solvers: Solvers, intact: Members, bus_node: Array) -> None:
        self._solvers = solvers
        branches = solvers.network.branches
        points = intact.nodes[0]
        nodes = np.zeros(len(points), NODE)
        nodes["voltage"] = points["v"] * points["direction"]
        own = sum(sum_by_node(len(nodes), branches[end], branches[y]) for end, y in (("f", "yff"), ("t", "ytt")))
        nodes["own"] = (points["shunt"] + own).conj()
        nodes["current"] = points["current"]
        nodes["injection"] = points["injection"] + intact.extra[0]
        nodes["free_p"] = points["kind"] != SLACK
        nodes["free_q"] = points["kind"] == PQ

        walk, first, last = find_bridges(len(nodes), branches, np.flatnonzero(points["kind"] == SLACK))
        self._intact = Intact(nodes, solvers.factors(intact), walk, bus_node)
        self._outages = outages = np.zeros(len(branches), OUTAGE)
        outages["branch"] = np.arange(len(branches))
        outages["first_dark"] = first
        outages["last_dark"] = last
        outages["from_is_dark"] = (last > first) & (walk[first] == branches["f"])
        outages["to_is_dark"] = (last > first) & (walk[first] == branches["t"])
        # The more a branch carries, the more steps its loss takes.
        self._loading = branch_flows(branches, nodes["voltage"]).loading(by_current=True).max(axis=0)

    def solve(
        self, members: Array, lost: Array, out: Results, tolerance: float, iterations: int, threads: Executor | None
    ) -> Array:
        """These `members` have `lost` these branches. Returns whether each is islanded."""
        outages = self._outages[lost]
        outages["member"] = members
        alike = outages[np.argsort(self._loading[lost], kind="stable")]

        def run(first: int) -> None:
            self._solvers.after_outages(
                self._intact, alike[first : first + _OUTAGES_A_SPAN], out, tolerance, iterations
            )

        list((threads.map if threads else map)(run, range(0, len(alike), _OUTAGES_A_SPAN)))
        return outages["last_dark"] > outages["first_dark"]
