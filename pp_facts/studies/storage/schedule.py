"""What the storages do in each scenario, and the two ways in which that enters an OPF."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pp_facts.grid.injections import Injections, P
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation
from pp_facts.studies.storage.storages import Storages


@dataclass(frozen=True, eq=False)
class Schedule:
    """The arrays are (scenario, storage).

    Attributes
    ----------
    worth, elasticity : a storage's bid around the schedule: what a further MWh is worth to it, and by how much that
        falls with each MW that it takes.
    bids : the OPFs let each storage follow that bid. They then need not keep its energy balance.
    damping : that of the round which has found it, for the next rounds to start from.
    promise, is_settled : what one more round might save, per hour; whether that is within the rounds' tolerance.
    """

    storages: Storages
    taken_mw: Array
    energy_mwh: Array
    damping: float
    worth: Array = field(default_factory=partial(np.zeros, 0))
    elasticity: Array = field(default_factory=partial(np.zeros, 0))
    bids: bool = False
    promise: float = 0.0
    is_settled: bool = True

    def entered_in(self, formulation: Formulation, sn_mva: float) -> Formulation:
        """Which has a row a scenario."""
        rows = formulation.scenario
        units = self.storages.units
        held = _with_range(formulation.injections, units, *[self.taken_mw[rows] / sn_mva] * 2)
        return replace(formulation, injections=self._bidding(held, rows, sn_mva) if self.bids else held)

    def _bidding(self, held: Injections, rows: Array, sn_mva: float) -> Injections:
        """A move by Δ costs elasticity·Δ²/2 − worth·Δ, in place of a storage's own cost."""
        storages = self.storages
        units = storages.units
        taken_mw = self.taken_mw[rows]
        worth = self.worth[rows]
        half = self.elasticity[rows] / 2
        bid = np.stack([(worth + half * taken_mw) * taken_mw, -worth - 2 * half * taken_mw, half], axis=-1)

        free = _with_range(held, units, storages.least_mw[rows] / sn_mva, storages.most_mw[rows] / sn_mva)
        poly, cost_scale, knee = (array.copy() for array in (free.poly, free.cost_scale, free.knee))
        poly[:, units, P] = bid * sn_mva ** np.arange(3.0)
        cost_scale[:, units] = 1.0
        knee[:, units] = np.nan
        steps = {(unit, priced): own for (unit, priced), own in free.steps.items() if priced != P or unit not in units}
        return replace(free, poly=poly, cost_scale=cost_scale, knee=knee, steps=steps)


def _with_range(injections: Injections, units: Array, least: Array, most: Array) -> Injections:
    low = injections.low.copy()
    high = injections.high.copy()
    low[:, units, P] = least
    high[:, units, P] = most
    return replace(injections, low=low, high=high)
