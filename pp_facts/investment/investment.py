"""A plan as an investment: at given sizes it changes the network, and it has a price.

Sizing and scoring know a plan through this class alone.
"""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from pp_facts.elements.control_models import FOLLOWS_CURRENT
from pp_facts.elements.prices import STEP_TOLERANCE, PriceCurve, bought_rating
from pp_facts.elements.tables import Device
from pp_facts.investment.cost_model import MOST_PARTS, CostModel, output_share
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.lines import branch_change
from pp_facts.investment.output_profiles import by_control, relative_output
from pp_facts.kernels.records import CONTROL, Array
from pp_facts.operation.problem import NetworkChange
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet

_PROBE_MVAR = 1e-4


class Investment:
    """Arrays run over the plan's controls, each of which has an `owner` among its devices.

    They are the plan's entries of the `CostModel`. `currents` are by device: the highest that it carries.
    Where a plant follows a profile, `output` has the factors on the sizes, as (scenario, control).
    While it is not `as_sold`, ratings take any value, as sizing needs them to.
    """

    def __init__(self, cost_model: CostModel, plan: Sequence[int], branch_currents: Array) -> None:
        self.cost_model = cost_model
        self.catalogue = catalogue = cost_model.catalogue
        self.economics = cost_model.economics
        self.plan = plan
        self.controls = catalogue.controls(plan)
        self.templates = [catalogue.template_of(candidate) for candidate in plan]
        self.output = by_control(self.templates, [catalogue.outputs[catalogue.group[candidate]] for candidate in plan])
        self._candidates = np.array(plan, int)
        self._branches = catalogue.branch_changes(plan)
        self._judged_devices = tuple(map(catalogue.device, plan)) if cost_model.is_judged else ()
        self._terms = [cost_model.terms_of(template) for template in self.templates]
        self.as_sold = True

        pairs = [
            (device, part) for device, template in enumerate(self.templates) for part in range(len(template.parts))
        ]
        self.owner = [device for device, _ in pairs]
        self._first_parts = {device: control for control, (device, part) in enumerate(pairs) if part == 0}
        self._entries_in_plan = np.array([MOST_PARTS * device + part for device, part in pairs], int)
        entries = np.array([MOST_PARTS * plan[device] + part for device, part in pairs], int)
        self.is_plant = cost_model.is_plant.take(entries)
        self.rated_by_size = cost_model.rated_by_size.take(entries)
        self.running_price = cost_model.running_price.take(entries)
        self.largest = cost_model.largest.take(entries)
        self.smallest = cost_model.smallest.take(entries)

        self.rated_by_operation = bool(cost_model.follows_operation[self._candidates].any())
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
            highest = np.abs(solution.new_controls["current"][:, 0]).max(axis=0)
            currents = self.currents.copy()
            currents[list(self._first_parts)] = highest[list(self._first_parts.values())]
            after_outages = self.cost_model.currents.after_outages(solution, self.catalogue.branch[self._candidates])
            currents = np.maximum(currents, after_outages)
            self._rate_for(currents)

    @property
    def follows_use(self) -> Array:
        """The sizes that shrink to what is used. A free device keeps its whole range. A profile is no use of one."""
        is_steady = True if self.output is None else (self.output == 1).all(axis=0)
        return self.rated_by_size & (self.is_plant | (self.economics is not None)) & is_steady

    def change(self, sizes: Array) -> NetworkChange:
        """The controls with their ranges cut to the sizes. A plant runs at its size."""
        controls = self.controls.copy()
        low = np.maximum(controls["low"], -sizes)
        high = np.minimum(controls["high"], sizes)
        output = np.where(high > -low, high, low)
        controls["low"] = np.where(self.is_plant, output, low)
        controls["high"] = np.where(self.is_plant, output, high)
        return self.with_controls(controls)

    def with_controls(self, controls: Array) -> NetworkChange:
        return NetworkChange(controls, self._branches, self._judged_devices, self.output)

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
        """In Mvar, by device. A phase shifter's is its throughput."""
        cost_model = self.cost_model
        if not cost_model.by_angle:
            return self._priced_ratings(sizes)
        throughput = cost_model.rated_currents(self._candidates, self.currents) * self.catalogue.grid.sn_mva
        is_by_angle = np.isin(cost_model.group[self._candidates], list(cost_model.by_angle))
        return np.where(is_by_angle, throughput, self._priced_ratings(sizes)).tolist()

    def _priced_ratings(self, sizes: Array) -> list[float]:
        needed = self.needed_ratings(sizes)
        if not (self.as_sold and self.comes_in_steps):
            return needed
        return [
            float(bought_rating(rating, terms.smallest, terms.step)) if rating or not template.kind.is_plant else 0.0
            for rating, terms, template in zip(needed, self._terms, self.templates, strict=True)
        ]

    def needed_ratings(self, sizes: Array) -> list[float]:
        ratings = self.cost_model.added_mva[self._candidates].tolist()
        of_controls = zip(self.owner, self._mvar_per_size, sizes.tolist(), self.rated_by_size.tolist(), strict=True)
        for device, per_size, size, by_size in of_controls:
            ratings[device] += per_size * size if by_size else per_size
        return ratings

    def _costs_at(self, device: int, rating: float) -> DeviceCosts:
        if self.economics is None:
            return DeviceCosts()
        kind = self.templates[device].kind.name
        price = self.economics.investment(kind, rating) + self.cost_model.line_price[self.plan[device]]
        return self.economics._costs(kind, float(price), rating)

    def device_costs(self, sizes: Array) -> list[DeviceCosts]:
        return [self._costs_at(device, rating) for device, rating in enumerate(self._priced_ratings(sizes))]

    def price(self, sizes: Array) -> float:
        return sum(costs.investment for costs in self.device_costs(sizes))

    def running_cost(self, sizes: Array) -> float:
        """The plants' part of the objective."""
        return float(self.running_price @ sizes)

    def price_slopes(self, sizes: Array) -> Array:
        """The investment for one more unit of each size."""
        return self._slopes(sizes, attrgetter("investment"), average=False)

    def marginal_costs(self, sizes: Array, average: bool = False) -> Array:
        """What one more unit of each size weighs in the objective; or on `average` each unit from zero to there."""
        return self.cost_model.weight * self._slopes(sizes, attrgetter("present"), average) + self.running_price

    def _slopes(self, sizes: Array, figure: Callable[[DeviceCosts], float], average: bool) -> Array:
        per_mvar = []
        for device, rating in enumerate(self.needed_ratings(sizes)):
            low = 0.0 if average else rating
            high = max(rating, _PROBE_MVAR) if average else rating + _PROBE_MVAR
            rise = figure(self._costs_at(device, high)) - figure(self._costs_at(device, low))
            per_mvar.append(max(rise, 0.0) / (high - low))
        slopes = [per_mvar[device] * per_size for device, per_size in zip(self.owner, self._mvar_per_size, strict=True)]
        return np.where(self.rated_by_size, slopes, 0.0)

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
        for attempt in range(100):
            shrunk = smallest + share * (sizes - smallest)
            spent = self.price(shrunk) - least_price
            if spent <= room:
                return shrunk
            # Prices are nearly linear, so scaling converges fast; the margin makes it end inside the budget.
            margin = 1e-6 * 2.0 ** min(attempt, 19)
            share *= room / spent * (1 - margin)
        return smallest

    @property
    def comes_in_steps(self) -> bool:
        return any(terms.step or terms.smallest for terms in self._terms)

    def sold_sizes(self, sizes: Array) -> tuple[Array, Array]:
        """The sizes at the ratings that are sold nearest to theirs, and at those on the other side."""
        nearest = sizes.copy()
        other = sizes.copy()
        owner = np.array(self.owner, int)
        limits = self.needed_ratings(self.largest)
        for device, rating in enumerate(self.needed_ratings(sizes)):
            own = (owner == device) & self.rated_by_size
            if own.any() and rating > 0:
                is_plant = self.templates[device].kind.is_plant
                sold = _sold_around(rating, limits[device], self._terms[device], is_plant)
                for target, bought in zip((nearest, other), sold, strict=True):
                    target[own] = np.clip(
                        sizes[own] * bought / rating, self.smallest[own] * bool(bought), self.largest[own]
                    )
        return nearest, other


def _sold_around(rating: float, largest: float, terms: PriceCurve, is_plant: bool) -> list[float]:
    """The ratings below and above, the nearer first. A device may have more than it can use, but a plant may not."""
    above = float(bought_rating(rating, terms.smallest, terms.step))
    below = math.floor(rating / terms.step + STEP_TOLERANCE) * terms.step if terms.step else rating
    if below < max(terms.smallest - 1e-9, 1e-9):
        below = 0.0 if is_plant else above
    if is_plant and above > largest + 1e-9:
        above = below
    return sorted((below, above), key=lambda sold: abs(sold - rating))


def solve_with(states: StateSet, devices: Sequence[Device]) -> StudySolution:
    """The study with new devices, each free within the range of its row."""
    if not devices:
        return states.base
    controls = np.concatenate([states.grid.controls_of(device) for device in devices], dtype=CONTROL)
    # From rest, as in the search. The solver then finds the angle of a current itself.
    controls["u"] = 0.0
    controls["u"][FOLLOWS_CURRENT[controls["model"]], 1] = np.nan
    branches = tuple(branch_change(states.grid, device) for device in devices if device.kind.is_line)
    output = by_control(devices, [relative_output(device, states.study) for device in devices])
    return states.solve(NetworkChange(controls, branches, tuple(devices), output))
