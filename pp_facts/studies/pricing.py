"""The ratings and the price of one plan's devices, as a function of their sizes.

A control's size is the largest |u| that it must reach, per unit.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..elements.tables import Device
from ..kernels import records as models
from ..kernels.records import Array
from .candidates import Catalogue
from .economics import Economics

_PROBE_MVAR = 1e-4


class Pricing:
    """`money` is what a unit of hourly cost weighs in the objective. Arrays run over the plan's controls."""

    def __init__(
        self,
        catalogue: Catalogue,
        plan: Sequence[int],
        economics: Economics | None,
        money: float,
        loss_price: float,
    ) -> None:
        self.catalogue, self.plan, self.economics, self.money, self.loss_price = (
            catalogue,
            plan,
            economics,
            money,
            loss_price,
        )
        self.controls = controls = catalogue.controls(plan)
        self.templates = [catalogue.templates[catalogue.group[candidate]] for candidate in plan]
        self.owner = np.array([d for d, template in enumerate(self.templates) for _ in template.parts], int)
        self.fixed = np.array([self.templates[d].kind.stock_table is not None for d in self.owner], bool)
        self.reach = np.maximum(controls["high"], -controls["low"])
        self.least = np.maximum(np.maximum(controls["low"], -controls["high"]), 0.0)
        self.models, self.sites = controls["model"].tolist(), controls["site"].tolist()
        # A phase shifter's price is that of its throughput, whatever its angle.
        self.sizable = np.array([model not in (models.SHIFT, models.BOOSTER) for model in self.models], bool)
        self.currents = np.zeros(len(controls))

    def _mvar(self, control: int, size: float) -> float:
        grid, model, site = self.catalogue.grid, self.models[control], self.sites[control]
        if model >= models.SUSCEPTANCE:
            return size * grid.sn_mva / (self.templates[self.owner[control]].row.get("scaling", 1.0) or 1.0)
        current = grid.rated_current[site]
        if math.isinf(current) or (self.economics is not None and self.economics.rating == "operating"):
            current = self.currents[control]
        if model == models.COMPENSATION:
            return size * current**2 * abs(grid.branches["z_from"][site].imag) * grid.sn_mva
        return (size if self.sizable[control] else 1.0) * current * grid.sn_mva

    def ratings(self, sizes: Array) -> list[float]:
        """In Mvar, by device."""
        ratings = [0.0] * len(self.plan)
        for control, (device, size) in enumerate(zip(self.owner.tolist(), sizes.tolist(), strict=True)):
            ratings[device] += self._mvar(control, size)
        return ratings

    def investments(self, sizes: Array) -> list[float]:
        if self.economics is None:
            return [0.0] * len(self.plan)
        return [
            self.economics.investment(t.kind.name, rating)
            for t, rating in zip(self.templates, self.ratings(sizes), strict=True)
        ]

    def running(self) -> Array:
        """What a unit of each size adds to the operating cost: a plant's fuel, and its output where losses count."""
        running = np.zeros(len(self.owner))
        for control, model in enumerate(self.models):
            if model == models.ACTIVE_POWER:
                per_mwh = (
                    self.economics.running_cost(self.templates[self.owner[control]].kind.name)
                    if self.economics
                    else 0.0
                )
                running[control] = self.loss_price + self.money * per_mwh * self.catalogue.grid.sn_mva
        return running

    def charge(self, sizes: Array) -> float:
        """The investment as it weighs in the objective."""
        return self.money * self.economics.hourly(sum(self.investments(sizes))) if self.economics else 0.0

    def slopes(self, sizes: Array, average: bool = False) -> Array:
        """The investment for one more unit of each size; or for each unit from zero to there."""
        slopes = np.zeros(len(self.owner))
        if self.economics is not None:
            ratings = self.ratings(sizes)
            for control in np.flatnonzero(self.sizable).tolist():
                kind, rating = self.templates[self.owner[control]].kind.name, ratings[self.owner[control]]
                low, high = (0.0, max(rating, _PROBE_MVAR)) if average else (rating, rating + _PROBE_MVAR)
                rise = self.economics.investment(kind, high) - self.economics.investment(kind, low)
                slopes[control] = max(rise, 0.0) / (high - low) * self._mvar(control, 1.0)
        return slopes

    def prices(self, sizes: Array, average: bool = False, running: bool = True) -> Array:
        """`slopes` as they weigh in the objective, with the running costs."""
        scale = self.money * self.economics.hourly(1.0) if self.economics else 0.0
        return scale * self.slopes(sizes, average) + running * self.running()

    def within_budget(self, sizes: Array) -> Array | None:
        """The sizes, shrunk alike as far as the budget demands; None if nothing fits."""
        budget = self.economics.budget if self.economics else None
        if budget is None or sum(self.investments(sizes)) <= budget:
            return sizes
        least = np.where(self.sizable, self.least, sizes)
        if sum(self.investments(least)) > budget:
            return None
        low, high = 0.0, 1.0
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (
                (middle, high)
                if sum(self.investments(least + middle * (sizes - least))) <= budget
                else (low, middle)
            )
        return least + low * (sizes - least)

    def commercial(self, sizes: Array, upwards: bool) -> Array:
        """The sizes with each plant's at a multiple of its step."""
        sizes = sizes.copy()
        for control in np.flatnonzero(self.fixed):
            row, per_size = self.templates[self.owner[control]].row, self._mvar(control, 1.0)
            size, most = sizes[control] * per_size, self.reach[control] * per_size
            if row["step"]:
                steps = (
                    math.ceil(size / row["step"] - 1e-3) if upwards else math.floor(size / row["step"] + 1e-3)
                )
                size = min(steps, math.floor(most / row["step"] + 1e-9)) * row["step"]
            if size < row["smallest"] - 1e-9:
                size = row["smallest"] * (upwards and size > 0 and row["smallest"] <= most)
            sizes[control] = size / per_size
        return sizes

    def sized(self, sizes: Array) -> Array:
        """The controls with their ranges cut to the sizes. A plant runs at its size."""
        controls = self.controls.copy()
        low, high = np.maximum(controls["low"], -sizes), np.minimum(controls["high"], sizes)
        setting = np.where(high > -low, high, low)
        controls["low"], controls["high"] = (
            np.where(self.fixed, setting, low),
            np.where(self.fixed, setting, high),
        )
        return controls

    def devices(self, sizes: Array) -> tuple[Device, ...]:
        """The devices with their range columns cut to the sizes."""
        devices = [self.catalogue.device(candidate) for candidate in self.plan]
        sized, parts = self.sized(sizes), [part for device in devices for part in device.parts]
        for control, part, d in zip(sized, parts, self.owner, strict=True):
            unit = part.per_unit(self.catalogue.grid.sn_mva) * (devices[d].row.get("scaling", 1.0) or 1.0)
            low, high = (round(float(control[bound] / unit), 12) + 0.0 for bound in ("low", "high"))
            values = {part.high: high, part.setting: min(max(0.0, low), high)} | (
                {part.low: low} if part.low else {}
            )
            devices[d] = devices[d].with_values(**values)
        return tuple(devices)
