"""What one OPF cannot decide, and so takes several of a state. From the outside in:

whole positions (`rounding.py`), security after outages (`preventive/`), limits that must be paid for (`limits/`),
and the directions of dclines with the capability curves (`directions.py`, `capability.py`).
"""

from functools import partial

import numpy as np

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.kernels.records import FAILED, OPTIMAL, Additions, Array, Points, States, multiplier_offsets
from pp_facts.kernels.solvers import Effort, Near, Solvers
from pp_facts.kernels.views import Variables, join_records
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.capability import CapabilityRows, curved_units
from pp_facts.operation.directions import close_counterflows, reversible_links
from pp_facts.operation.limits.additions import Extras, additions_of
from pp_facts.operation.limits.interfaces import InterfaceRows
from pp_facts.operation.limits.security import NO_SECURITY, Security
from pp_facts.operation.limits.violations import PricedLimits
from pp_facts.operation.preventive.securing import secure
from pp_facts.operation.preventive.state import SecuredState
from pp_facts.operation.rounding import Rounding, rank
from pp_facts.workers.sharing import idle_threads


def needs_refinement(data: ProblemData) -> bool:
    """Whether every state does. One that is infeasible may too, where violations have a price."""
    secures = data.rules.secured is not None
    return bool(
        secures
        or data.grid.interfaces
        or len(data.grid.stepped)
        or data.injections.curves
        or data.segments.backward.any()
    )


class RefinedState:
    """State k of a problem. `state` holds it alone, as it is to be solved.

    `known` is the security of the same state in another solve. Where the warm start is of another state or has other
    branches, `like` is its security. A large state's outages are shared out to any idle threads.
    """

    def __init__(
        self,
        data: ProblemData,
        k: int,
        solvers: Solvers,
        state: States,
        known: Security | None = None,
        like: Security | None = None,
    ) -> None:
        self._data = data
        self._k = k
        self._solvers = solvers
        self._state = state
        self._known = known
        self._like = like
        self._secured = None if data.rules.secured is None else SecuredState(data, k, solvers, idle_threads())
        self._capability = CapabilityRows(curved_units(data, k))
        self._interfaces = InterfaceRows(data, k) if data.grid.interfaces else None
        self._links = reversible_links(data)
        self._priced = PricedLimits(data, k, solvers.network, state, self._interfaces, (known or NO_SECURITY).pairs)
        sizes = data.n_nodes, len(solvers.network.branches), state.units.shape[1], state.shares.shape[1]
        self._n_limits = multiplier_offsets(*sizes)[-1]
        self._solved: list[tuple[Points, Security]] = []

    def solve(self, controls: Array, warm: Points | None = None) -> tuple[Points, Security]:
        """The cost of the points includes the price of any excess."""
        follows = np.zeros(len(controls), bool)
        if movers := self._data.grid.stepped.movers:
            follows[IS_STEPPED[controls["model"]]] = [mover.follows for mover in movers] * self._data.copies
        best = Rounding(self.solve_continuously, controls, follows, self._data.cost_offset[self._k]).best(warm)
        return best, self._security_of(best) or NO_SECURITY

    def _security_of(self, points: Points | None) -> Security | None:
        """If they are the result of an earlier solve here."""
        return next((security for solved, security in self._solved if solved is points), None)

    def solve_continuously(self, controls: Array, warm: Points | None, effort: Effort = Effort.FULL) -> Points:
        security = NO_SECURITY
        if self._secured is None:
            points = self._at_a_price(controls, warm, Extras(), effort)
        else:
            before = self._security_of(warm) or self._like or self._known
            is_own = self._like is None or bool(self._solved)
            points, security = secure(self._secured, self._at_a_price, controls, warm, before, is_own)
        if points.outcome["status"][0] == OPTIMAL:
            security = security._replace(pairs=join_records([self._priced.at(points), security.pairs]))
        self._solved.append((points, security))
        return points

    def _at_a_price(
        self, controls: Array, warm: Points | None, extras: Extras, effort: Effort | Near = Effort.FULL
    ) -> Points:
        """The cost includes the price of the state's own limits that are broken."""
        points = self._priced.solve(partial(self._on_the_curves, controls, extras, effort), warm, self._n_limits)
        if points.outcome["status"][0] == OPTIMAL and len(self._priced.pairs):
            points.outcome["cost"] += Security(self._priced.at(points)).cost
        return points

    def _additions(self, extras: Extras, prices: Array) -> Additions:
        limits = [*extras.limits, *self._capability.terms()]
        if self._interfaces is None:
            return additions_of(extras._replace(limits=limits), prices)
        terms, meters = self._interfaces.terms()
        return additions_of(extras._replace(limits=[*limits, terms]), prices, meters)

    def _on_the_curves(
        self, controls: Array, extras: Extras, effort: Effort | Near, warm: Points | None, prices: Array
    ) -> Points:
        """Each round closes a direction or changes the rows of the curves, and both can happen only so often."""
        state = self._state._replace(units=self._state.units.copy()) if self._links else self._state
        inside: list[Points] = []
        while True:
            additions = self._additions(extras, prices)
            points = self._solvers.optimise_one(state, controls, warm, additions, effort)
            extras.multipliers[:] = additions.terms["multiplier"][: len(extras.multipliers)]
            if self._interfaces is not None:
                own = self._interfaces.pairs
                own["multiplier"] = additions.terms["multiplier"][additions.n_limits - len(own) : additions.n_limits]
            if points.outcome["status"][0] == FAILED:
                break
            variables = Variables(points.x[0], self._data.n_nodes)
            closed = close_counterflows(self._links, state.units[0], variables.dispatch)
            if not (self._capability.update(variables.x) or closed):
                break
            # A round that tries for better may do worse. With extras, the cost alone does not tell.
            if not closed and not extras.limits and self._capability.are_kept(variables.x):
                inside.append(points)
            warm = points
            controls = points.controls[0]
        return min([points, *inside], key=rank)
