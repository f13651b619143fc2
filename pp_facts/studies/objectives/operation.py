"""The objectives of ordinary operation: cost, welfare and losses."""

from dataclasses import dataclass

from ...errors import InputError
from ...grid.participants import Participants
from ...grid.study_grid import StudyGrid
from ..problem import Formulation
from .base import Objective, each_scenario, loss_prices, priced_by_power


@dataclass(frozen=True)
class Cost(Objective):
    """Generation cost less demand benefit."""

    name = "cost"
    money = True

    @property
    def unit(self) -> str:
        return "per h"

    def formulate(self, grid: StudyGrid, who: Participants) -> Formulation:
        if not who.has_costs:
            raise InputError(
                f'The objective "{self.name}" needs costs, but net.poly_cost and net.pwl_cost price nothing that '
                'can be dispatched. Add costs with pandapower.create_poly_cost, or use the objective "losses" '
                'or "loadability", which need none.'
            )
        return Formulation(who, *each_scenario(who), reschedules=True)


@dataclass(frozen=True)
class Welfare(Cost):
    """Demand benefit less generation cost."""

    name = "welfare"
    sign = -1


@dataclass(frozen=True)
class Losses(Objective):
    """Active losses, with everything that is controllable dispatched to lower them."""

    name = "losses"

    @property
    def unit(self) -> str:
        return "MW"

    def formulate(self, grid: StudyGrid, who: Participants) -> Formulation:
        priced = priced_by_power(who, loss_prices(who) * grid.sn_mva)
        return Formulation(priced, *each_scenario(who), loss_price=grid.sn_mva)
