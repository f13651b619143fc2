"""A model of a plan's cost as a function of its sizes, built from the multipliers on each range."""

import numpy as np

from pp_facts.investment.cost_model import Investment
from pp_facts.kernels.cuts import lowest_point
from pp_facts.kernels.records import COMPENSATION, SERIES_VOLTAGE, Array
from pp_facts.studies.problem import Solution
from pp_facts.studies.study import Study


class CuttingPlanes:
    """Each solve adds a cut for each state: cost ≥ height + slope·t.

    t is the size, but size/(1 − size) for a TCSC: cuts need a convex cost, and a TCSC's gain grows with the
    admittance, which grows ever faster with the compensation.
    """

    def __init__(self, study: Study, pricing: Investment) -> None:
        self.study, self.pricing = study, pricing
        self.bends = 1.0 * ((pricing.controls["model"] == COMPENSATION) & (pricing.reach < 1))
        self.heights: list[Array] = []
        self.slopes: list[Array] = []

    def _t(self, sizes: Array) -> Array:
        return sizes / (1 - self.bends * sizes)

    def _stretch(self, sizes: Array) -> Array:
        """d size / dt"""
        return (1 - self.bends * sizes) ** 2

    def add(self, solution: Solution, use: Array, sizes: Array) -> None:
        """`use` is |u| as (state, control)."""
        pricing, outcome = self.pricing, solution.points.outcome
        controls = self.study.problem.new_controls(solution)
        g, low, high = controls["gradient"], pricing.controls["low"], pricing.controls["high"]
        wants_more = np.where(g[..., 0] < 0, sizes <= high, sizes <= -low)
        gain = np.where(
            controls["model"] == SERIES_VOLTAGE, np.hypot(g[..., 0], g[..., 1]), np.abs(g[..., 0]) * wants_more
        )
        of_plants = g[..., 0] * np.where(high > -low, 1, -1)
        slope = np.where(pricing.fixed, of_plants, -gain * (use >= 0.99 * sizes)[:, None]).sum(axis=1)
        # A little more than the violation, so that the next size is on its feasible side.
        cost = solution.cost + 1.05 * outcome["penalty"] * outcome["violation"]
        weight = np.maximum(self.study.weight, 1e-9)[self.study.group]
        slope = slope * self._stretch(sizes)
        self.heights.append(weight * (cost - slope @ self._t(sizes)))
        self.slopes.append(weight[:, None] * slope)

    def lowest(self, centre: Array, radius: float) -> tuple[Array, float]:
        """The best sizes near the centre, prices included, and how much better they promise to be."""
        study, pricing, economics = self.study, self.pricing, self.pricing.economics
        # States come in the order of their groups, so a group's cuts stand together.
        height = np.stack(self.heights, axis=1).ravel()
        slope = np.stack(self.slopes, axis=1).reshape(len(height), -1)
        starts = len(self.heights) * np.searchsorted(study.group, np.arange(len(study.weight) + 1))
        if economics is not None and economics.budget is not None:
            # One more group: nothing, or a steep price on what exceeds the budget.
            money = pricing.slopes(centre) * self._stretch(centre)
            steep = 10 * (np.abs(slope).sum(axis=0) / np.where(money > 0, money, np.inf)).max()
            excess = sum(pricing.investments(centre)) - economics.budget - money @ self._t(centre)
            height, slope = (np.append(height, (0.0, steep * excess)), np.vstack([slope, 0 * money, steep * money]))
            starts = np.append(starts, len(height))
        prices = pricing.prices(centre) * self._stretch(centre)
        low = np.where(
            pricing.sizable, np.maximum(centre - radius * (0.6 * centre + 0.01 * pricing.reach), pricing.least), centre
        )
        high = np.where(
            pricing.sizable, np.minimum(centre + radius * (centre + 0.1 * pricing.reach), pricing.reach), centre
        )
        start, span = self._t(low), self._t(high) - self._t(low)
        shares = lowest_point(height + slope @ start, slope * span, starts, prices * span)
        t = start + shares * span
        here, there = (
            prices @ x + np.maximum.reduceat(height + slope @ x, starts[:-1]).sum() for x in (self._t(centre), t)
        )
        return np.where(shares < 1e-5, low, np.where(shares > 1 - 1e-5, high, t / (1 + self.bends * t))), float(
            here - there
        )
