"""The ratings and prices of all candidates, as a function of their sizes.

A control's size is the largest |u| that it must reach, per unit. Its rating is that size, times a factor,
times a power of the branch's current. Where a phase shifter is priced by its angle, that rating is its throughput
times its share of the price's angle.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pp_facts.elements.control_models import GENERATES, ControlModel, model_of
from pp_facts.elements.prices import PriceCurve, at_voltage, bought_rating
from pp_facts.elements.tables import Device
from pp_facts.grid.arrays import Grid
from pp_facts.investment.candidates import NO_BRANCH
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.currents import RatedCurrents
from pp_facts.investment.economics import DeviceCosts, Economics
from pp_facts.investment.lines import added_share, circuit_km
from pp_facts.investment.output_profiles import mean_output, relative_output
from pp_facts.kernels.records import Array
from pp_facts.studies.state_set import StateSet

MOST_PARTS = 2
_ANY_SIZE = PriceCurve()


def running_price(states: StateSet, economics: Economics | None, device: Device, money_weight: float) -> float:
    """What a per unit of a plant's output weighs in the objective: its fuel, and its feed-in where losses count."""
    per_mwh = economics.running_cost(device.kind.name) if economics else 0.0
    return states.problem.formulation.loss_price + money_weight * per_mwh * states.grid.sn_mva


def plants_cost(states: StateSet, economics: Economics | None, devices: Iterable[Device]) -> float:
    """What new plants add to the objective's figure, which the OPF's cost leaves out."""
    if not states.objective.counts_plants:
        return 0.0
    costs = []
    for device in devices:
        controls = states.grid.controls_of(device)
        if len(plants := controls[GENERATES[controls["model"]]]):
            price = running_price(states, economics, device, states.objective.money_weight)
            share = mean_output(states.by_hours(), relative_output(device, states.study), plants["site"])
            costs.extend(price * plants["high"] * share)
    return math.fsum(costs)


class CostModel:
    """Arrays are shaped (candidate, part). A last row stands for no device.

    Attributes
    ----------
    weight : what a unit of present cost weighs in the objective, where one of hourly cost weighs `money_weight`.
    is_judged : the objective is a function of the solved state, which may look at the devices.
    mvar_factor, current_exponent : the rating of a unit of size is the factor times this power of the current.
    least_current, follows_operation : by candidate, as in `RatedCurrents`.
    by_angle : by group: the terms of a phase shifter that is priced by its angle.
    largest, smallest : the range of the size.
    rated_by_size : false for a part whose rating is that of a size of 1, whatever its range.
    is_plant : the part runs at its size, or at that on average, for `running_price` a unit.
    added_mva, line_price : by candidate: the rating of a line's reinforcement, and the price of its length and bays.
    """

    def __init__(
        self, states: StateSet, catalogue: Catalogue, economics: Economics | None, money_weight: float
    ) -> None:
        self.catalogue = catalogue
        self.economics = economics
        self.weight = money_weight * (states.capital_charge or economics.hourly(1.0)) if economics else 0.0
        self.is_judged = states.problem.rules.judge is not None
        self.group = np.r_[catalogue.group, -1]

        shape = (len(catalogue) + 1, MOST_PARTS)
        self.mvar_factor = np.zeros(shape)
        self.current_exponent = np.zeros(shape)
        self.running_price = np.zeros(shape)
        self.largest = np.zeros(shape)
        self.smallest = np.zeros(shape)
        self.rated_by_size = np.ones(shape, bool)
        self.is_plant = np.zeros(shape, bool)
        self.added_mva = np.zeros(shape[0])
        self.line_price = np.zeros(shape[0])
        self.by_angle: dict[int, PriceCurve] = {}
        for group, template in enumerate(catalogue.templates):
            self._enter_group(group, running_price(states, economics, template, money_weight))
            if self.running_price[members := catalogue.members(group)].any():
                share = mean_output(states, catalogue.outputs[group], catalogue.node[members])
                self.running_price[members] *= share[:, None]

        series = np.flatnonzero(catalogue.branch != NO_BRANCH)
        series = series[self.mvar_factor[series, 0] != 0]  # a line's own rating does not follow its current
        self.currents = RatedCurrents(states, by_operation=economics is not None and economics.rating == "operating")
        self.least_current = np.ones(shape[0])
        self.least_current[series] = self.currents.least[catalogue.branch[series]]
        self.follows_operation = np.zeros(shape[0], bool)
        self.follows_operation[series] = self.currents.follows_operation[catalogue.branch[series]]

    def _enter_group(self, group: int, price_of_output: float) -> None:
        catalogue = self.catalogue
        grid = catalogue.grid
        template = catalogue.templates[group]
        members = catalogue.members(group)
        if template.kind.is_line:
            self._enter_lines(template, members)
        for part, control in enumerate(catalogue.template_controls(group)):
            model = model_of(control["model"])
            entries = (members, part)
            self.mvar_factor[entries] = mvar_factor(grid, model, catalogue.branch[members]) / output_share(template)
            if model.generates:
                self.running_price[entries] = price_of_output
            self.current_exponent[entries] = model.current_exponent
            self.largest[entries] = max(control["high"], -control["low"])
            self.smallest[entries] = max(control["low"], -control["high"], 0.0)
            self.rated_by_size[entries] = model.rated_by_size
            self.is_plant[entries] = template.kind.is_plant
        if self.economics and (terms := self.economics._terms_of(template.kind.name)).at_degree:
            self.by_angle[group] = terms
            self.rated_by_size[members, 0] = True
            self.mvar_factor[members, 0] /= math.radians(terms.at_degree)

    def _enter_lines(self, template: Device, members: Array) -> None:
        grid = self.catalogue.grid
        net = grid.net
        lines = self.catalogue.element[members]
        rated_mva = np.nan_to_num(grid.rated_current[self.catalogue.branch[members]], posinf=0.0) * grid.sn_mva
        self.added_mva[members] = added_share(net, template, lines) * rated_mva
        if self.economics is not None:
            vn_kv = net.bus.vn_kv[net.line.from_bus[lines]].to_numpy(float)
            terms = self.economics._terms_of(template.kind.name)
            of_length = terms.price_of_a_km(vn_kv) * circuit_km(net, template, lines)
            self.line_price[members] = self.economics.price_factor * (of_length + 2 * at_voltage(terms.per_bay, vn_kv))

    def terms_of(self, template: Device) -> PriceCurve:
        """With the smallest rating and the step that are sold. A plant's own columns go before its price's."""
        terms = self._steps_of(template.kind.name)
        own = {name: template.row[name] for name in ("smallest", "step") if template.row.get(name)}
        return replace(terms, **own) if own else terms

    def _steps_of(self, kind: str) -> PriceCurve:
        """A phase shifter's steps are those of its throughput. It is built for any angle."""
        terms = self.economics._terms_of(kind) if self.economics else _ANY_SIZE
        return _ANY_SIZE if terms.at_degree else terms

    @property
    def budget(self) -> float | None:
        return None if self.economics is None else self.economics.budget

    def rated_currents(self, candidates: Array, currents: Array) -> Array:
        """`currents` are the operating ones."""
        rated = np.fmax(self.least_current[candidates], np.where(self.follows_operation[candidates], currents, 0.0))
        sn_mva = self.catalogue.grid.sn_mva
        for group, terms in self.by_angle.items():
            bought = bought_rating(sn_mva * rated, terms.smallest, terms.step) / sn_mva
            rated = np.where(self.group[candidates] == group, bought, rated)
        return rated

    def mvar_per_size(self, candidates: Array, currents: Array) -> Array:
        """With a last axis for the parts. `currents` are the operating ones."""
        current = self.rated_currents(candidates, currents)
        return self.mvar_factor[candidates] * current[..., None] ** self.current_exponent[candidates]

    def costs(self, candidates: Array, sizes: Array, currents: Array, in_steps: bool = True) -> DeviceCosts:
        """For whole arrays of candidates (−1: none); `sizes` has a last axis for the parts."""
        rated_sizes = np.where(self.rated_by_size[candidates], sizes, 1.0)
        ratings = (self.mvar_per_size(candidates, currents) * rated_sizes).sum(axis=-1) + self.added_mva[candidates]
        return self.costs_at(candidates, ratings, in_steps)

    def costs_at(self, candidates: Array, ratings: Array, in_steps: bool = True) -> DeviceCosts:
        """Each at the least rating that is sold and covers this one. Without `in_steps`, any from the smallest on."""
        costs = np.zeros((len(DeviceCosts._fields), *ratings.shape))
        if self.economics is not None:
            groups = self.group[candidates]
            for group, template in enumerate(self.catalogue.templates):
                members = groups == group
                kind = template.kind.name
                terms = self._steps_of(kind)
                bought = bought_rating(ratings[members], terms.smallest, terms.step if in_steps else 0.0)
                price = self.economics.investments(kind, bought) + self.line_price[candidates[members]]
                costs[:, members] = self.economics._costs(kind, price, bought)
        return DeviceCosts(*costs)


def mvar_factor(grid: Grid, model: ControlModel, branches: Array) -> Array | float:
    """The rating of a unit of size, at a current of 1 pu."""
    return grid.sn_mva * np.abs(grid.branches["z_from"][branches].imag) if model.scales_reactance else grid.sn_mva


def output_share(device: Device) -> float:
    """The share of its rating at which a plant runs; 1 for any other device."""
    return device.row.get("scaling", 1.0) or 1.0
