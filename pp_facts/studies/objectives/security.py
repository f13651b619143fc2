"""The cheapest fix for broken limits and collapses."""

from dataclasses import dataclass

import numpy as np

from pp_facts.grid.injections import Injections
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.operation.formulation import Formulation
from pp_facts.studies.objectives.base import Objective, each_scenario, held, priced_by_power


@dataclass(frozen=True)
class LeastExcess(Objective):
    """The excess over all limits that no dispatch removes, in MVA. Demand stays as it is, and running costs nothing.

    The best plan is the cheapest that leaves no excess; failing that, the one that leaves the least.
    """

    name = "security"
    aim = "The aim is the least investment that leaves no limit broken; failing that, the least excess."
    goes_by_scenario = True
    is_excess = True

    @property
    def unit(self) -> str:
        return "MVA"

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        free = priced_by_power(held(injections, injections.is_load), np.zeros(len(injections)))
        return Formulation(free, *each_scenario(injections))
