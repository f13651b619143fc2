"""A plan as an investment: at given sizes it changes the network, and it has a price.

Sizing and scoring know a plan through this class alone.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from pp_facts.elements.control_models import FOLLOWS_CURRENT
from pp_facts.elements.kinds import Row
from pp_facts.elements.tables import Device
from pp_facts.investment.cost_model import MOST_PARTS, CostModel, output_share
from pp_facts.kernels.records import CONTROL, Array
from pp_facts.studies.chunks import StudySolution
from pp_facts.studies.problem.problem import NetworkChange
from pp_facts.studies.study import Study

_PROBE_MVAR = 1e-4
# A size this share of a step beyond a multiple of it counts as that multiple.
_STEP_TOLERANCE = 1e-3
_SHRINK_ATTEMPTS = 100


class Investment:
    """Arrays run over the plan's controls, each of which has an `owner` among its devices.

    They are the plan's entries of the `CostModel`. `currents` are by device: those that it is rated for.
    """

    def __init__(self, cost_model: CostModel, plan: Sequence[int], branch_currents: Array) -> None:
        self.cost_model = cost_model
        self.catalogue = catalogue = cost_model.catalogue
        self.economics = cost_model.economics
        self.plan = plan
        self.controls = catalogue.controls(plan)
        self.templates = [catalogue.template_of(candidate) for candidate in plan]
        self._candidates = np.array(plan, int)

        pairs = [
            (device, part) for device, template in enumerate(self.templates) for part in range(len(template.parts))
        ]
        self.owner = [device for device, _ in pairs]
        self._first_parts = [control for control, (_, part) in enumerate(pairs) if part == 0]
        self._entries_in_plan = np.array([MOST_PARTS * device + part for device, part in pairs], int)
        entries = np.array([MOST_PARTS * plan[device] + part for device, part in pairs], int)
        self.is_plant = cost_model.is_plant.take(entries)
        self.rated_by_size = cost_model.rated_by_size.take(entries)
        self.running_price = cost_model.running_price.take(entries)
        self.largest = cost_model.largest.take(entries)
        self.smallest = cost_model.smallest.take(entries)

        self.rated_by_operation = bool(np.isinf(cost_model.rated_current[self._candidates]).any())
        self._rate_for(branch_currents[catalogue.branch[self._candidates]])

    def _rate_for(self, currents: Array) -> None:
        self.currents = currents
        by_part = self.cost_model.mvar_per_size(self._candidates, currents)
        self._mvar_per_size = by_part.take(self._entries_in_plan).tolist()

    def note_currents(self, currents: Sequence[float]) -> None:
        """Take the highest current of each device."""
        if self.rated_by_operation and len(currents):
            self._rate_for(np.array(currents))

    def note_solution(self, solution: StudySolution) -> None:
        """Take the highest currents from the solved states."""
        if self.rated_by_operation:
            self._rate_for(np.abs(solution.new_controls["current"][:, 0, self._first_parts]).max(axis=0))

    @property
    def follows_use(self) -> Array:
        """The sizes that shrink to what is used. A free device keeps its whole range."""
        return self.rated_by_size & (self.is_plant | (self.economics is not None))

    def change(self, sizes: Array) -> NetworkChange:
        """The controls with their ranges cut to the sizes. A plant runs at its size."""
        controls = self.controls.copy()
        low = np.maximum(controls["low"], -sizes)
        high = np.minimum(controls["high"], sizes)
        output = np.where(high > -low, high, low)
        controls["low"] = np.where(self.is_plant, output, low)
        controls["high"] = np.where(self.is_plant, output, high)
        return NetworkChange(controls)

    def devices(self, sizes: Array) -> tuple[Device, ...]:
        """The devices with their range columns cut to the sizes."""
        devices = [self.catalogue.device(candidate) for candidate in self.plan]
        parts = [part for device in devices for part in device.parts]
        for control, part, owner in zip(self.change(sizes).controls, parts, self.owner, strict=True):
            unit = part.per_unit(self.catalogue.grid.sn_mva) * output_share(devices[owner])
            low, high = (round(float(control[bound] / unit), 12) + 0.0 for bound in ("low", "high"))  # no −0
            values = {part.high: high, part.setting: min(max(0.0, low), high)}
            if part.low:
                values[part.low] = low
            devices[owner] = devices[owner].with_values(**values)
        return tuple(devices)

    def ratings(self, sizes: Array) -> list[float]:
        """In Mvar, by device."""
        ratings = [0.0] * len(self.plan)
        by_control = zip(self.owner, self._mvar_per_size, sizes.tolist(), self.rated_by_size.tolist(), strict=True)
        for device, per_size, size, by_size in by_control:
            ratings[device] += per_size * size if by_size else per_size
        return ratings

    def device_prices(self, sizes: Array) -> list[float]:
        if self.economics is None:
            return [0.0] * len(self.plan)
        rated = zip(self.templates, self.ratings(sizes), strict=True)
        return [self.economics.investment(template.kind.name, rating) for template, rating in rated]

    def price(self, sizes: Array) -> float:
        return sum(self.device_prices(sizes))

    def running_cost(self, sizes: Array) -> float:
        """The plants' part of the objective."""
        return float(self.running_price @ sizes)

    def price_slopes(self, sizes: Array, average: bool = False) -> Array:
        """The investment for one more unit of each size; or on `average` for each unit from zero to there."""
        if self.economics is None:
            return np.zeros(len(self.owner))
        price = self.economics.investment
        per_mvar = []
        for template, rating in zip(self.templates, self.ratings(sizes), strict=True):
            low = 0.0 if average else rating
            high = max(rating, _PROBE_MVAR) if average else rating + _PROBE_MVAR
            rise = price(template.kind.name, high) - price(template.kind.name, low)
            per_mvar.append(max(rise, 0.0) / (high - low))
        slopes = [per_mvar[device] * per_size for device, per_size in zip(self.owner, self._mvar_per_size, strict=True)]
        return np.where(self.rated_by_size, slopes, 0.0)

    def marginal_costs(self, sizes: Array, average: bool = False) -> Array:
        """`price_slopes` as they weigh in the objective, with the running costs."""
        return self.cost_model.weight * self.price_slopes(sizes, average) + self.running_price

    def fits_budget(self, sizes: Array) -> bool:
        budget = self.cost_model.budget
        return budget is None or self.price(sizes) <= budget

    def within_budget(self, sizes: Array) -> Array | None:
        """The sizes, shrunk alike as far as the budget demands; None if nothing fits."""
        budget = self.cost_model.budget
        if budget is None or self.price(sizes) <= budget:
            return sizes
        smallest = np.where(self.rated_by_size, self.smallest, sizes)
        least_price = self.price(smallest)
        room = budget - least_price
        if room < 0:
            return None
        share = 1.0
        for attempt in range(_SHRINK_ATTEMPTS):
            shrunk = smallest + share * (sizes - smallest)
            spent = self.price(shrunk) - least_price
            if spent <= room:
                return shrunk
            # Prices are nearly linear, so scaling converges fast; the margin makes it end inside the budget.
            margin = 1e-6 * 2.0 ** min(attempt, 19)
            share *= room / spent * (1 - margin)
        return smallest

    def commercial(self, sizes: Array, upwards: bool) -> Array:
        """The sizes with each plant's at a multiple of its step."""
        sizes = sizes.copy()
        for control in np.flatnonzero(self.is_plant):
            per_size = self._mvar_per_size[control]
            row = self.templates[self.owner[control]].row
            rating = _commercial_rating(sizes[control] * per_size, self.largest[control] * per_size, row, upwards)
            sizes[control] = rating / per_size
        return sizes


def _commercial_rating(rating: float, largest: float, row: Row, upwards: bool) -> float:
    if step := row["step"]:
        steps = math.ceil(rating / step - _STEP_TOLERANCE) if upwards else math.floor(rating / step + _STEP_TOLERANCE)
        rating = min(steps, math.floor(largest / step + 1e-9)) * step
    if rating >= row["smallest"] - 1e-9:
        return rating
    return row["smallest"] if upwards and rating > 0 and row["smallest"] <= largest else 0.0


def solve_with(study: Study, devices: Sequence[Device], threads: Executor | None = None) -> StudySolution:
    """The study with new devices, each free within the range of its row."""
    if not devices:
        return study.base
    controls = np.concatenate([study.grid.controls_of(device) for device in devices], dtype=CONTROL)
    # From rest, as in the search. The solver then finds the angle of a current itself.
    controls["u"] = 0.0
    controls["u"][FOLLOWS_CURRENT[controls["model"]], 1] = np.nan
    return study.problem.solve(NetworkChange(controls), study.base, threads=threads)
