"""How far all loads can rise together."""

from dataclasses import dataclass

import numpy as np

from pp_facts.errors import InputError
from pp_facts.grid.injections import Injections, P, Q
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.studies.objectives.base import Objective, each_scenario, held, priced_by_power
from pp_facts.studies.problem import Formulation, Growth, Problem, Solution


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

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        total = (injections.value[..., P] * injections.is_load).sum(axis=1, keepdims=True)
        if (total <= 0).any():
            raise InputError('The objective "loadability" needs load, but net.load has none in service. Add some.')
        capacity = np.where(injections.sign > 0, injections.high[..., P], 0.0).sum(axis=1, keepdims=True)
        step = injections.value[..., P] + 1j * injections.value[..., Q]
        bounds = (np.full_like(total, -1.0), np.full_like(total, np.inf), np.clip(capacity / total - 1, 0.0, 4.0))
        priced = priced_by_power(held(injections, injections.is_load), -1.0 * injections.is_load / total)
        return Formulation(
            priced, *each_scenario(injections), growth=Growth(np.where(injections.is_load, 0, -1), step, *bounds)
        )

    def one_mw(self, problem: Problem) -> float:
        injections = problem.form.injections
        return 1 / float((injections.value[..., P] @ injections.is_load).mean() * problem.grid.sn_mva)

    def figures(self, problem: Problem, solution: Solution, weights: Array, cost: float) -> dict[str, float]:
        power = problem.powers(solution.points.x, np.arange(len(problem)))[..., P]
        load = weights @ power @ problem.form.injections.is_load
        return {"objective": -cost, "load_mw": float(load * problem.grid.sn_mva)}
