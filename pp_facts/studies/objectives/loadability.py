"""How far all loads can rise together."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...grid.participants import P, Participants, Q
from ...grid.study_grid import StudyGrid
from ...kernels.records import Array
from ..problem import Formulation, Growth, Problem, Solution
from .base import Objective, each_scenario, held, priced_by_power


@dataclass(frozen=True)
class Loadability(Objective):
    """The load that can be served over today's, all loads scaled alike and generation redispatched."""

    name = "loadability"
    sign = -1
    worst_case = True

    @property
    def unit(self) -> str:
        return "× the load"

    @property
    def figure_names(self) -> tuple[str, ...]:
        return "losses_mw", "load_mw"

    def formulate(self, grid: StudyGrid, who: Participants) -> Formulation:
        total = (who.value[..., P] * who.is_load).sum(axis=1, keepdims=True)
        if (total <= 0).any():
            raise InputError('The objective "loadability" needs load, but net.load has none in service. Add some.')
        capacity = np.where(who.sign > 0, who.high[..., P], 0.0).sum(axis=1, keepdims=True)
        step = who.value[..., P] + 1j * who.value[..., Q]
        bounds = (np.full_like(total, -1.0), np.full_like(total, np.inf), np.clip(capacity / total - 1, 0.0, 4.0))
        priced = priced_by_power(held(who, who.is_load), -1.0 * who.is_load / total)
        return Formulation(priced, *each_scenario(who), growth=Growth(np.where(who.is_load, 0, -1), step, *bounds))

    def one_mw(self, problem: Problem) -> float:
        who = problem.form.participants
        return 1 / float((who.value[..., P] @ who.is_load).mean() * problem.grid.sn_mva)

    def figures(self, problem: Problem, solution: Solution, weights: Array, cost: float) -> dict[str, float]:
        power = problem.powers(solution.points.x, np.arange(len(problem)))[..., P]
        load = weights @ power @ problem.form.participants.is_load
        return {"objective": -cost, "load_mw": float(load * problem.grid.sn_mva)}
