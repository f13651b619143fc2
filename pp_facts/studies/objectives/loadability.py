"""How far all loads can rise together."""

from dataclasses import dataclass

import numpy as np

from pp_facts.errors import InputError
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation, Growth
from pp_facts.studies.objectives.base import Objective, each_scenario, held, priced_by_power
from pp_facts.studies.problem import StudyProblem, StudySolution


@dataclass(frozen=True)
class Loadability(Objective):
    """The load that can be served over today's, all loads scaled alike and generation redispatched."""

    name = "loadability"
    aim = "The aim is to carry the most load. Prices only bound the plan and break ties."
    gain_unit = ("percent of today's load", 0.01)
    sign = -1
    worst_case = True

    @property
    def unit(self) -> str:
        return "× the load"

    @property
    def figure_names(self) -> tuple[str, ...]:
        return "losses_mw", "load_mw"

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        is_load = injections.is_load
        total = np.where(is_load, injections.value[..., P], 0.0).sum(axis=1, keepdims=True)
        if (total <= 0).any():
            raise InputError('The objective "loadability" needs load, but net.load has none in service. Add some.')
        capacity = np.where(injections.sign > 0, injections.high[..., P], 0.0).sum(axis=1, keepdims=True)
        growth = Growth(
            variable=np.where(is_load, 0, -1),
            step=injections.complex_value,
            low=np.full_like(total, -1.0),
            high=np.full_like(total, np.inf),
            likely=np.clip(capacity / total - 1, 0.0, 4.0),  # what the generators can give, within reason
        )
        priced = priced_by_power(held(injections, is_load), np.where(is_load, -1.0 / total, 0.0))
        return Formulation(priced, *each_scenario(injections), growth=growth)

    def one_mw(self, problem: StudyProblem) -> float:
        load = problem.injections.value[..., P] @ problem.injections.is_load
        return 1 / float(load.mean() * problem.grid.sn_mva)

    def figures(self, problem: StudyProblem, solution: StudySolution, weights: Array, cost: float) -> dict[str, float]:
        load = weights @ solution.by_state(lambda part: part.powers[..., P] @ problem.injections.is_load)
        penalty = float(weights @ self.left_out(solution))
        return {"objective": penalty - cost, "load_mw": float(load * problem.grid.sn_mva)}
