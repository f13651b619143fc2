"""The objectives of ordinary operation: cost, welfare, losses and a flat voltage profile."""

from dataclasses import dataclass

import numpy as np

from pp_facts.errors import InputError
from pp_facts.grid.injections import Injections
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation
from pp_facts.studies.objectives.base import Objective, each_scenario, priced_by_power
from pp_facts.studies.problem import StudyProblem, StudySolution


@dataclass(frozen=True)
class Cost(Objective):
    """Generation cost less demand benefit."""

    name = "cost"
    aim = "The aim is the lowest cost of operation and investment together."
    money = True
    is_ordinary = True
    counts_plants = True
    goes_by_scenario = True

    @property
    def unit(self) -> str:
        return "per h"

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        if not injections.has_costs:
            raise InputError(
                f'The objective "{self.name}" needs costs, but net.poly_cost and net.pwl_cost price nothing that '
                'can be dispatched. Add costs with pandapower.create_poly_cost, or use the objective "losses" '
                'or "loadability", which need none. With a schedule, "redispatch" needs none either.'
            )
        return Formulation(injections, *each_scenario(injections), reschedules=True)


@dataclass(frozen=True)
class Welfare(Cost):
    """Demand benefit less generation cost."""

    name = "welfare"
    aim = "The aim is the highest welfare: the benefit to consumers less generation and investment."
    sign = -1


@dataclass(frozen=True)
class Losses(Objective):
    """Active losses, with everything that is controllable dispatched to lower them."""

    name = "losses"
    aim = "The aim is the lowest losses. Prices only bound the plan and break ties."
    needs_ratings = False
    is_ordinary = True
    counts_plants = True
    goes_by_scenario = True

    @property
    def unit(self) -> str:
        return "MW"

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        priced = priced_by_power(injections, injections.loss_signs * grid.sn_mva)
        return Formulation(priced, *each_scenario(injections), loss_price=grid.sn_mva)


@dataclass(frozen=True)
class VoltageDeviation(Objective):
    """The sum of |V − 1| over the buses, with everything that is controllable dispatched to lower it."""

    name = "voltage_deviation"
    aim = (
        "The aim is the flattest voltage profile: the least sum of |V − 1|. Prices only bound the plan and break ties."
    )
    gain_unit = ("0.01 pu", 0.01)
    needs_ratings = False
    goes_by_scenario = True

    @property
    def unit(self) -> str:
        return "pu"

    @property
    def violation_weight(self) -> float:
        """0.01 pu counts as a MW does."""
        return 0.01 * super().violation_weight

    @property
    def figure_names(self) -> tuple[str, ...]:
        return "losses_mw", self.name

    def figures(self, problem: StudyProblem, solution: StudySolution, weights: Array, cost: float) -> dict[str, float]:
        """Under its own name it stands without the price of any broken limits."""
        penalty = float(weights @ solution.figures.violations) if solution.securities else 0.0
        return {"objective": cost, self.name: cost - penalty}

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        free = priced_by_power(injections, np.zeros(len(injections)))
        return Formulation(free, *each_scenario(injections), deviation_price=1.0)
