"""A model of a plan's cost as a function of its sizes, built from the multipliers on each range."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_DISC, SCALES_REACTANCE
from pp_facts.investment.investment import Investment
from pp_facts.kernels.cuts import lowest_point
from pp_facts.kernels.records import Array
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet


@dataclass(frozen=True)
class CutSettings:
    # A control that uses this share of its size is held back by it.
    at_its_size: float = 0.99
    # A violation counts a little more than the solver charged, so that the next size is on its feasible side.
    overshoot: float = 1.05
    # So does an excess that must go, and by this share of the scale more.
    past_a_fix: float = 0.01
    # Spending beyond the budget costs this many times the most that it could gain.
    over_budget: int = 10
    # A share of the trust region this close to an end is at that end.
    at_an_end: float = 1e-5


SETTINGS = CutSettings()


class _Cuts(NamedTuple):
    """cost ≥ height + slope·t. The cuts of a group of states stand together, from its entry of `starts`."""

    height: Array
    slope: Array
    starts: Array

    def cost_at(self, t: Array) -> float:
        return np.maximum.reduceat(self.height + self.slope @ t, self.starts[:-1]).sum()


class CuttingPlanes:
    """Each solve adds a cut for each state.

    t is the size, but size/(1 − size) for a TCSC: cuts need a convex cost, and a TCSC's gain grows with the
    admittance, which grows ever faster with the compensation.
    """

    def __init__(self, states: StateSet, investment: Investment) -> None:
        self.states = states
        self.investment = investment
        is_bent = SCALES_REACTANCE[investment.controls["model"]] & (investment.largest < 1)
        self._bend = np.where(is_bent, 1.0, 0.0)
        self._heights: list[Array] = []
        self._slopes: list[Array] = []

    def _t(self, sizes: Array) -> Array:
        return sizes / (1 - self._bend * sizes)

    def _sizes(self, t: Array) -> Array:
        return t / (1 + self._bend * t)

    def _size_per_t(self, sizes: Array) -> Array:
        return (1 - self._bend * sizes) ** 2

    def add(self, solution: StudySolution, use: Array, sizes: Array) -> None:
        """`use` is |u| as (state, control)."""
        cost = solution.cost + SETTINGS.overshoot * solution.outcome["penalty"] * solution.violation
        if self.states.objective.is_excess:
            cost = np.where(cost > 0, SETTINGS.overshoot * cost + SETTINGS.past_a_fix * self.states.scale, 0.0)
        slope = self._cost_slopes(solution, use, sizes) * self._size_per_t(sizes)
        if (burnt := self.states.gain_from_higher_losses(solution)).any():
            cost = cost + burnt
            slope[(burnt > 0) & ~solution.congestion.is_congested] = 0.0  # more would only burn more
        weight = np.maximum(self.states.weight, 1e-9)[self.states.group]
        self._heights.append(weight * (cost - slope @ self._t(sizes)))
        self._slopes.append(weight[:, None] * slope)

    def _cost_slopes(self, solution: StudySolution, use: Array, sizes: Array) -> Array:
        """As (state, control): the change in cost for one more unit of size."""
        controls = solution.new_controls
        by_u0 = controls["gradient"][..., 0]
        by_u1 = controls["gradient"][..., 1]
        low = self.investment.controls["low"]
        high = self.investment.controls["high"]

        can_grow = np.where(by_u0 < 0, sizes <= high, sizes <= -low)
        gain = np.where(IS_DISC[controls["model"]], np.hypot(by_u0, by_u1), np.where(can_grow, np.abs(by_u0), 0.0))
        held_back = (use >= SETTINGS.at_its_size * sizes)[:, None]
        of_plants = np.where(high > -low, by_u0, -by_u0)
        if self.investment.output is not None:
            of_plants = of_plants * self.investment.output[self.states.table.scenario, None]
        return np.where(self.investment.is_plant, of_plants, np.where(held_back, -gain, 0.0)).sum(axis=1)

    def lowest(self, centre: Array, radius: float) -> tuple[Array, float]:
        """The best sizes near the centre, prices included, and how much better they promise to be."""
        cuts = self._with_budget(self._of_states(), centre)
        prices = self.investment.marginal_costs(centre) * self._size_per_t(centre)
        low, high = self._trust_region(centre, radius)
        start = self._t(low)
        span = self._t(high) - start
        shares = lowest_point(cuts.height + cuts.slope @ start, cuts.slope * span, cuts.starts, prices * span)
        t = start + shares * span

        at_centre, at_best = (prices @ point + cuts.cost_at(point) for point in (self._t(centre), t))
        sizes = np.where(
            shares < SETTINGS.at_an_end, low, np.where(shares > 1 - SETTINGS.at_an_end, high, self._sizes(t))
        )
        return sizes, float(at_centre - at_best)

    def _of_states(self) -> _Cuts:
        # States come in the order of their groups.
        height = np.stack(self._heights, axis=1).ravel()
        slope = np.stack(self._slopes, axis=1).reshape(len(height), -1)
        first_states = np.searchsorted(self.states.group, np.arange(len(self.states.weight) + 1))
        return _Cuts(height, slope, len(self._heights) * first_states)

    def _with_budget(self, cuts: _Cuts, centre: Array) -> _Cuts:
        """One more group of two cuts: nothing, or a steep price on what exceeds the budget."""
        budget = self.investment.cost_model.budget
        if budget is None:
            return cuts
        spending = self.investment.price_slopes(centre) * self._size_per_t(centre)
        gain_per_money = np.abs(cuts.slope).sum(axis=0) / np.where(spending > 0, spending, np.inf)
        steep = SETTINGS.over_budget * gain_per_money.max()
        excess_at_zero = self.investment.price(centre) - budget - spending @ self._t(centre)
        height = np.append(cuts.height, (0.0, steep * excess_at_zero))
        slope = np.vstack([cuts.slope, np.zeros_like(spending), steep * spending])
        return _Cuts(height, slope, np.append(cuts.starts, len(height)))

    def _trust_region(self, centre: Array, radius: float) -> tuple[Array, Array]:
        """At radius 1 a size may fall by 60 % or double. A share of its range lets it leave zero."""
        investment = self.investment
        low = np.maximum(centre - radius * (0.6 * centre + 0.01 * investment.largest), investment.smallest)
        high = np.minimum(centre + radius * (centre + 0.1 * investment.largest), investment.largest)
        return np.where(investment.rated_by_size, low, centre), np.where(investment.rated_by_size, high, centre)
