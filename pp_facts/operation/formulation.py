"""What an objective and a study's options ask of the operating problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pp_facts.grid.injections import Injections
from pp_facts.grid.rating_sets import RatingSets
from pp_facts.kernels.records import Array
from pp_facts.operation.contingencies import Contingencies
from pp_facts.operation.emergency import EmergencyLimits
from pp_facts.operation.outage_cases import OutageCases
from pp_facts.released import also_named


@dataclass(frozen=True)
class Growth:
    """Variables t that each move many injections: by `step`·t, for those whose `variable` it is (−1: none).

    `step` is complex and (state, injection); `low` and `high` are (state, variable). `likely` is a finite
    value in place of `high`, for a search that draws t at random.
    """

    variable: Array
    step: Array
    low: Array
    high: Array
    likely: Array

    def __len__(self) -> int:
        return self.low.shape[1]

    def take(self, rows: Array) -> "Growth":
        return Growth(self.variable, self.step[rows], self.low[rows], self.high[rows], self.likely[rows])


@also_named(participants="injections", sample="draw")
@dataclass(frozen=True)
class Formulation:
    """The cost to minimise is that of the injections. Where that counts losses, `loss_price` is their price.
    Each bus adds `deviation_price` for a per unit of |V − 1|.

    `scenario` gives the scenario of each of the injections' rows, and `draw` tells apart several
    that have the same. With `reschedules`, outage states pay for leaving their normal dispatch;
    otherwise each is solved by itself. If it `is_scheduled`, the cost is that of leaving the injections' `value`.

    `covers_losses` marks slacks that may cover a change in losses only: the others' net injection, plus
    `slack_share`·t of each growth variable, keeps its value in the scenario's first row.
    """

    injections: Injections
    scenario: Array
    draw: Array
    reschedules: bool = False
    loss_price: float = 0.0
    growth: Growth | None = None
    covers_losses: Array | None = None
    slack_share: Array | None = None
    angle_limit: float | None = None
    vcpi_limit: float | None = None
    is_scheduled: bool = False
    deviation_price: float = 0.0

    def take(self, rows: Array) -> "Formulation":
        """Some of its rows, in rising order."""
        growth = None if self.growth is None else self.growth.take(rows)
        injections = self.injections.in_states(rows)
        return replace(self, injections=injections, scenario=self.scenario[rows], draw=self.draw[rows], growth=growth)


@dataclass(frozen=True)
class OperatingRules:
    """What a study asks of every state, whatever its objective.

    `remedies` says what happens after an outage, and `shedding_price` lets normal states shed load too.
    `ratings` are the branches' limits, if not just the grid's, and `emergency` has the others after an outage.
    `secured` are the outages that a normal state must survive as it is; with `is_rough`, the cost of that is estimated
    in a few rounds, as will do for a search. A state that `is_one_of_many` is secured less closely than one alone.

    `storages` are the injections whose schedule is chosen over all states, and so needs their prices.

    With a `judge`, devices are set to lower the value that it gives each state, and the OPF only dispatches.
    """

    remedies: Contingencies | None = None
    loading_margin: float | None = None
    shedding_price: float | None = None
    violation_price: float | None = None
    ratings: RatingSets | None = None
    emergency: EmergencyLimits | None = None
    secured: OutageCases | None = None
    is_rough: bool = False
    is_one_of_many: bool = False
    judge: Callable[..., Array] | None = None
    storages: tuple[int, ...] = ()

    @property
    def prices_violations(self) -> bool:
        return self.price_of_violations(after_outage=True) is not None

    def price_of_violations(self, after_outage: bool) -> float | None:
        """Per MVA and hour, for the limits that cannot be kept; None if they make the state infeasible."""
        of_outages = self.remedies.violation_price if after_outage and self.remedies else None
        return of_outages or self.violation_price

    @property
    def devices_react(self) -> bool:
        """Whether devices have settings of their own after the `secured` outages."""
        return self.secured is not None and self.remedies is not None and self.remedies.devices_react

    @property
    def copies(self) -> int:
        """How often a state holds the grid: a loading margin needs a second, stressed copy."""
        return 1 if self.loading_margin is None else 2
