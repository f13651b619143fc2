"""The ratings and prices of devices, as a function of their sizes.

A control's size is the largest |u| that it must reach, per unit. Its rating is that size, times a factor,
times a power of the branch's current.
"""

import math
from collections.abc import Sequence

import numpy as np

from pp_facts.elements.tables import Device
from pp_facts.investment.candidates import Catalogue
from pp_facts.investment.economics import Economics
from pp_facts.kernels import records as models
from pp_facts.kernels.records import Array

_PROBE_MVAR = 1e-4


class CostModel:
    """The terms of all candidates, as (candidate, part). A last row stands for no device.

    `money` is what a unit of hourly cost weighs in the objective, and `capital_charge` the hourly cost of a unit
    of investment, if not that of `economics`. `rated` is infinite where a candidate
    is rated at its operating current.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        economics: Economics | None,
        money: float,
        loss_price: float,
        capital_charge: float | None,
    ) -> None:
        self.catalogue, self.economics, grid = catalogue, economics, catalogue.grid
        self.weight = money * (capital_charge or economics.hourly(1.0)) if economics else 0.0
        shape = (len(catalogue) + 1, 2)
        self.factor, self.power, self.running, self.reach, self.least = (np.zeros(shape) for _ in range(5))
        self.sizable, self.fixed = np.ones(shape, bool), np.zeros(shape, bool)
        self.group, self.rated = np.r_[catalogue.group, -1], np.ones(len(catalogue) + 1)
        for group, template in enumerate(catalogue.templates):
            mine = np.flatnonzero(catalogue.group == group)
            for part, control in enumerate(catalogue.template_controls(group)):
                model, at = control["model"], (mine, part)
                self.factor[at] = grid.sn_mva / (template.row.get("scaling", 1.0) or 1.0)
                self.power[at] = int(model < models.SUSCEPTANCE) + int(model == models.COMPENSATION)
                if model == models.COMPENSATION:
                    self.factor[at] *= np.abs(grid.branches["z_from"][catalogue.branch[mine]].imag)
                if model == models.ACTIVE_POWER:
                    per_mwh = economics.running_cost(template.kind.name) if economics else 0.0
                    self.running[at] = loss_price + money * per_mwh * grid.sn_mva
                self.reach[at], self.least[at] = (
                    max(control["high"], -control["low"]),
                    max(control["low"], -control["high"], 0.0),
                )
                # A phase shifter's price is that of its throughput, whatever its angle.
                self.sizable[at] = model not in (models.SHIFT, models.BOOSTER)
                self.fixed[at] = template.kind.pandapower_table is not None
        series = np.flatnonzero(catalogue.branch >= 0)
        operating = economics is not None and economics.rating == "operating"
        self.rated[series] = np.inf if operating else grid.rated_current[catalogue.branch[series]]

    def per_size(self, candidates: Array, currents: Array) -> Array:
        """The Mvar for each unit of size, with a last axis for the parts."""
        rated = self.rated[candidates]
        return self.factor[candidates] * np.where(np.isinf(rated), currents, rated)[..., None] ** self.power[candidates]

    def investments(self, candidates: Array, sizes: Array, currents: Array) -> Array:
        """For whole arrays of candidates (−1: none); `sizes` has a last axis for the parts."""
        ratings = (self.per_size(candidates, currents) * np.where(self.sizable[candidates], sizes, 1.0)).sum(axis=-1)
        investments, groups = np.zeros_like(ratings), self.group[candidates]
        for group, template in enumerate(self.catalogue.templates if self.economics else ()):
            assert self.economics is not None
            mine = groups == group
            investments[mine] = self.economics.investments(template.kind.name, ratings[mine])
        return investments


class Investment:
    """One plan's terms. Arrays run over its controls, each of which has an `owner` among its devices."""

    def __init__(self, cost_model: CostModel, plan: Sequence[int], currents: Array) -> None:
        """`currents` are by branch."""
        self.cost_model, self.catalogue, self.plan, self.economics = (
            cost_model,
            cost_model.catalogue,
            plan,
            cost_model.economics,
        )
        self.controls = self.catalogue.controls(plan)
        self.templates = [self.catalogue.templates[self.catalogue.group[candidate]] for candidate in plan]
        pairs = [(d, part) for d, template in enumerate(self.templates) for part in range(len(template.parts))]
        self.owner = [d for d, _ in pairs]
        self._candidates = np.array(plan, int)
        self._own = np.array([2 * d + part for d, part in pairs], int)
        at = np.array([2 * plan[d] + part for d, part in pairs], int)
        self.fixed, self.sizable, self.running = (
            cost_model.fixed.take(at),
            cost_model.sizable.take(at),
            cost_model.running.take(at),
        )
        self.reach, self.least = cost_model.reach.take(at), cost_model.least.take(at)
        self._first = [control for control, (_, part) in enumerate(pairs) if part == 0]
        self._set(currents[self.catalogue.branch[self._candidates]])
        self.by_operation = bool(np.isinf(cost_model.rated[self._candidates]).any())

    def _set(self, currents: Array) -> None:
        self.currents = currents
        self._per_size = self.cost_model.per_size(self._candidates, currents).take(self._own).tolist()

    def note_currents(self, currents: Sequence[float]) -> None:
        """Take the highest current of each device."""
        if self.by_operation and len(currents):
            self._set(np.array(currents))

    def note_solution(self, controls: Array) -> None:
        """Take the currents from solved controls, shaped (state, copy, control)."""
        if self.by_operation:
            self._set(np.abs(controls["current"][:, 0, self._first]).max(axis=0))

    def ratings(self, sizes: Array) -> list[float]:
        """In Mvar, by device."""
        ratings = [0.0] * len(self.plan)
        for device, per_size, size, sizable in zip(
            self.owner, self._per_size, sizes.tolist(), self.sizable.tolist(), strict=True
        ):
            ratings[device] += per_size * size if sizable else per_size
        return ratings

    def investments(self, sizes: Array) -> list[float]:
        if self.economics is None:
            return [0.0] * len(self.plan)
        return [
            self.economics.investment(t.kind.name, rating)
            for t, rating in zip(self.templates, self.ratings(sizes), strict=True)
        ]

    def slopes(self, sizes: Array, average: bool = False) -> Array:
        """The investment for one more unit of each size; or for each unit from zero to there."""
        if self.economics is None:
            return np.zeros(len(self.owner))
        per_mvar, price = [], self.economics.investment
        for template, rating in zip(self.templates, self.ratings(sizes), strict=True):
            low, high = (0.0, max(rating, _PROBE_MVAR)) if average else (rating, rating + _PROBE_MVAR)
            per_mvar.append(max(price(template.kind.name, high) - price(template.kind.name, low), 0.0) / (high - low))
        return (
            np.array([per_mvar[d] * per_size for d, per_size in zip(self.owner, self._per_size, strict=True)])
            * self.sizable
        )

    def prices(self, sizes: Array, average: bool = False) -> Array:
        """`slopes` as they weigh in the objective, with the running costs."""
        return self.cost_model.weight * self.slopes(sizes, average) + self.running

    def fits_budget(self, sizes: Array) -> bool:
        return (
            self.economics is None
            or self.economics.budget is None
            or sum(self.investments(sizes)) <= self.economics.budget
        )

    def within_budget(self, sizes: Array) -> Array | None:
        """The sizes, shrunk alike as far as the budget demands; None if nothing fits."""
        if self.fits_budget(sizes):
            return sizes
        assert self.economics is not None and self.economics.budget is not None
        least = np.where(self.sizable, self.least, sizes)
        floor = sum(self.investments(least))
        room = self.economics.budget - floor
        if room < 0:
            return None
        share = 1.0
        for attempt in range(100):
            # Prices are nearly linear, so scaling converges fast; the margin makes it end inside the budget.
            spent = sum(self.investments(least + share * (sizes - least))) - floor
            if spent <= room:
                return least + share * (sizes - least)
            share *= room / spent * (1 - 1e-6 * 2.0 ** min(attempt, 19))
        return least

    def commercial(self, sizes: Array, upwards: bool) -> Array:
        """The sizes with each plant's at a multiple of its step."""
        sizes = sizes.copy()
        for control in np.flatnonzero(self.fixed):
            row, per_size = self.templates[self.owner[control]].row, self._per_size[control]
            size, most, step = sizes[control] * per_size, self.reach[control] * per_size, row["step"]
            if step:
                steps = math.ceil(size / step - 1e-3) if upwards else math.floor(size / step + 1e-3)
                size = min(steps, math.floor(most / step + 1e-9)) * step
            if size < row["smallest"] - 1e-9:
                size = row["smallest"] if upwards and size > 0 and row["smallest"] <= most else 0.0
            sizes[control] = size / per_size
        return sizes

    def sized(self, sizes: Array) -> Array:
        """The controls with their ranges cut to the sizes. A plant runs at its size."""
        controls = self.controls.copy()
        low, high = np.maximum(controls["low"], -sizes), np.minimum(controls["high"], sizes)
        setting = np.where(high > -low, high, low)
        controls["low"], controls["high"] = (np.where(self.fixed, setting, low), np.where(self.fixed, setting, high))
        return controls

    def devices(self, sizes: Array) -> tuple[Device, ...]:
        """The devices with their range columns cut to the sizes."""
        devices = [self.catalogue.device(candidate) for candidate in self.plan]
        sized, parts = self.sized(sizes), [part for device in devices for part in device.parts]
        for control, part, d in zip(sized, parts, self.owner, strict=True):
            unit = part.per_unit(self.catalogue.grid.sn_mva) * (devices[d].row.get("scaling", 1.0) or 1.0)
            low, high = (round(float(control[bound] / unit), 12) + 0.0 for bound in ("low", "high"))
            values = {part.high: high, part.setting: min(max(0.0, low), high)} | ({part.low: low} if part.low else {})
            devices[d] = devices[d].with_values(**values)
        return tuple(devices)
