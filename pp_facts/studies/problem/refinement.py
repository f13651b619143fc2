"""What one OPF cannot decide, and so takes several of a state: whole positions, directions and capability curves."""

import numpy as np

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.kernels.records import FAILED, Array, Points, States
from pp_facts.kernels.solvers import Effort, Solvers
from pp_facts.kernels.views import Variables
from pp_facts.studies.problem.capability import CapabilityRows, curved_units
from pp_facts.studies.problem.data import ProblemData
from pp_facts.studies.problem.directions import close_counterflows, reversible_links
from pp_facts.studies.problem.rounding import Rounding, rank


def needs_refinement(data: ProblemData) -> bool:
    return bool(len(data.grid.stepped) or data.injections.curves or data.offers.backward.any())


class RefinedState:
    """State k of a problem. `state` holds it alone, as it is to be solved."""

    def __init__(self, data: ProblemData, k: int, solvers: Solvers, state: States) -> None:
        self._data = data
        self._k = k
        self._solvers = solvers
        self._state = state
        self._capability = CapabilityRows(curved_units(data, k))
        self._links = reversible_links(data)

    def solve(self, controls: Array, warm: Points | None = None) -> Points:
        follows = np.zeros(len(controls), bool)
        if movers := self._data.grid.stepped.movers:
            follows[IS_STEPPED[controls["model"]]] = [mover.follows for mover in movers] * self._data.copies
        return Rounding(self.solve_continuously, controls, follows, self._data.cost_offset[self._k]).best(warm)

    def solve_continuously(self, controls: Array, warm: Points | None, effort: Effort = Effort.FULL) -> Points:
        """Each round closes a direction or changes the rows of the curves, and both can happen only so often."""
        state = self._state._replace(units=self._state.units.copy()) if self._links else self._state
        inside: list[Points] = []
        while True:
            points = self._solvers.optimise_one(state, controls, warm, self._capability.rows(), effort)
            if points.outcome["status"][0] == FAILED:
                break
            variables = Variables(points.x[0], self._data.n_nodes)
            closed = close_counterflows(self._links, state.units[0], variables.dispatch)
            if not (self._capability.update(variables.x) or closed):
                break
            if not closed and self._capability.are_kept(variables.x):  # a round that tries for better may do worse
                inside.append(points)
            warm = points
            controls = points.controls[0]
        return min([points, *inside], key=rank)
