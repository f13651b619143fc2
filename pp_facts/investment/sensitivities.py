"""The first-order worth of every candidate at once, from the multipliers of solved states."""

from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import ControlModel, model_of
from pp_facts.grid.flows import branch_flows, lagrangian_terms
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.cost_model import MOST_PARTS
from pp_facts.investment.lines import added_share
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import DEAD, Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.problem import NetworkChange, Problem
from pp_facts.operation.readout.contingency_analysis import BindingOutages, ContingencyAnalysis
from pp_facts.operation.solution import Solution
from pp_facts.studies.problem import StudySolution

_PROBE = 1e-7


def first_order_gains(solution: Solution, catalogue: Catalogue, states: Array) -> Array:
    """What each candidate would save in each of the `states` if its first effect held over its whole range.

    Shaped (state, candidate, part). A plant's may be negative, since it cannot be turned down.
    """
    gains = np.zeros((len(states), len(catalogue), MOST_PARTS))
    is_secured = solution.feasible[states] & (solution.data.rules.secured is not None)
    for row in np.flatnonzero(is_secured):
        gains[row] = _gains_with_outages(solution, catalogue, states[row])
    plain = np.flatnonzero(~is_secured & ~solution.failed[states])  # a failed solve leaves no voltages
    for alike in solution.by_branches(states[plain]):
        # A pass holds so many states times candidates, which bounds the memory.
        for chunk in np.array_split(plain[alike], len(alike) * len(catalogue) // 200_000 + 1):
            if len(chunk):
                gains[chunk] = _over_ranges(_slopes(_Lagrangian.of(solution, states[chunk]), catalogue), catalogue)
    for group, output in enumerate(catalogue.outputs):
        if output is not None:
            gains[:, catalogue.members(group)] *= output[solution.data.table.scenario[states], None, None]
    return np.nan_to_num(gains)


def _gains_with_outages(solution: Solution, catalogue: Catalogue, k: int) -> Array:
    """A device that reacts gains after each outage by itself. One that does not has one setting for all."""
    normal = _Lagrangian.of(solution, np.array([k]))
    reacts = np.zeros(len(catalogue), bool)
    for group, template in enumerate(catalogue.templates):
        reacts[catalogue.members(group)] = solution.data.rules.devices_react and not template.kind.is_plant
    gains = np.zeros((len(catalogue), MOST_PARTS))
    summed = np.zeros((1, solution.data.copies, *gains.shape), complex)
    for outages in ContingencyAnalysis(solution, k).binding_outages():
        # The OPF's prices include what a node's demand does after the outages.
        normal = normal._replace(price=normal.price - outages.price.sum(axis=0))
        slopes = _slopes(normal.after(outages), catalogue)
        gains += _over_ranges(slopes, catalogue).sum(axis=0)
        summed += slopes.sum(axis=0)
    slopes = _slopes(normal, catalogue)
    gains += _over_ranges(slopes, catalogue)[0]
    return np.where(reacts[:, None], gains, _over_ranges(slopes + summed, catalogue)[0])


class _Lagrangian(NamedTuple):
    """The slopes ∂L/∂u0 + j·∂L/∂u1 of a new control at rest, as (state, site), in states with the same branches.

    `limits` and `flow_prices` are (state, branch, end).
    """

    data: ProblemData
    branches: Array
    voltage: Array
    price: Array
    limits: Array
    flow_prices: Array
    interface_prices: Array
    is_live: Array
    is_on: Array
    is_in_service: Array
    loss_price: float

    @classmethod
    def of(cls, solution: Solution, states: Array) -> "_Lagrangian":
        branches = solution.branches(states[0])
        variables = solution.variables[states]
        return cls(
            data=solution.data,
            branches=branches,
            voltage=variables.voltage,
            price=variables.price,
            limits=branches["limit"][None],
            flow_prices=solution.multipliers(states).flow,
            interface_prices=solution.interface_prices(states),
            is_live=solution.states.nodes["kind"][states] != DEAD,
            is_on=solution.states.branch_on[states],
            is_in_service=_in_service(solution, states),
            loss_price=solution.data.formulation.loss_price,
        )

    def after(self, outages: BindingOutages) -> "_Lagrangian":
        """The kernels' row of a flow has the slope of the flow itself where its limit is that flow."""
        flow_prices = outages.flow_prices
        if self.data.network.limit_is_current:
            ends = np.c_[self.branches["f"], self.branches["t"]]
            flow_prices = flow_prices / np.abs(outages.voltage[:, ends]) ** 2
        return self._replace(
            voltage=outages.voltage,
            price=outages.price,
            limits=np.where(outages.loading > 0, outages.loading, np.inf),
            flow_prices=flow_prices,
            interface_prices=outages.interface_prices,
            is_live=outages.is_live,
            is_on=outages.is_on,
            loss_price=0.0,
        )

    def _active_prices(self, sites: Array) -> Array:
        """What the interfaces put on these branches' flows."""
        return self.data.grid.interfaces.by_branch(self.interface_prices, len(self.branches))[:, sites]

    def at_nodes(self, model: ControlModel, nodes: Array) -> Array:
        drawn = model.drawn(1.0, np.abs(self.voltage[:, nodes]))  # linear in u0
        slope = (self.price[:, nodes].conj() * drawn).real
        if model.generates:
            slope += self.loss_price
        return np.where(self.is_live[:, nodes], slope, 0.0)

    def of_reinforcing(self, adds_a_circuit: bool, sites: Array) -> Array:
        """What it gains to have as much again of a line's rating, or of the whole line."""
        branches = self.branches[sites]
        flows = branch_flows(branches, self.voltage)
        limit = np.nan_to_num(np.moveaxis(self.limits[:, sites], -1, 0), posinf=0.0)
        if not adds_a_circuit:
            rent = np.moveaxis(self.flow_prices[:, sites], -1, 0) * limit
            by_end = rent * np.abs(flows.voltage) ** 2 if self.data.network.limit_is_current else rent
            return np.where(self.is_on[:, sites], by_end.sum(axis=0), 0.0)

        remedies = self.data.rules.remedies
        in_the_dark = remedies.shedding_price * self.data.grid.sn_mva if remedies and self.data.reschedules else 0.0
        price = np.where(self.is_live, self.price, in_the_dark)
        end_prices = np.stack([price[:, branches["f"]], price[:, branches["t"]]])
        rent = -(end_prices.conj() * flows.supplied).real.sum(axis=0)
        rent -= self._active_prices(sites) * flows.conductor[0].real
        # Where the line is out, the new circuit carries what it may to the dearer end: 10 per unit at most.
        in_its_place = np.abs(end_prices[1].real - end_prices[0].real) * np.minimum(branches["limit"][:, 0], 10.0)
        return np.where(self.is_on[:, sites], rent, in_its_place * self.is_in_service[:, sites])

    def on_branches(self, model: ControlModel, at_to: bool, sites: Array) -> Array:
        branches = self.branches[sites]
        # All as (end, state, site).
        flow_prices = np.moveaxis(self.flow_prices[:, sites], -1, 0)
        limit = np.moveaxis(self.limits[:, sites], -1, 0)
        end_prices = np.stack([self.price[:, branches["f"]], self.price[:, branches["t"]]])
        active_prices = self._active_prices(sites)

        def lagrangian(u: complex | Array) -> Array:
            flows = branch_flows(branches, self.voltage, model, at_to, u)
            terms = lagrangian_terms(flows, end_prices, flow_prices, limit, self.data.network.limit_is_current)
            return terms + active_prices * flows.conductor[0].real

        at_rest: complex | Array = 0j
        if model.follows_current:
            at_rest = -1j * np.angle(branch_flows(branches, self.voltage).conductor[1 if at_to else 0])
        here = lagrangian(at_rest)
        slope = (lagrangian(at_rest + _PROBE) - here) / _PROBE + 0j
        if model.is_disc:
            slope += 1j * (lagrangian(1j * _PROBE) - here) / _PROBE
        return np.where(self.is_on[:, sites], slope, 0.0)


def _in_service(solution: Solution, states: Array) -> Array:
    """As (state, branch). A planned outage takes all circuits of a line, new ones too."""
    data = solution.data
    if data.injections.planned is None:
        return np.ones((1, len(data.grid.branches)), bool)
    return np.array([planned.on for planned in data.injections.planned[data.table.row[states]]])


def _slopes(lagrangian: _Lagrangian, catalogue: Catalogue) -> Array:
    """As (state, copy of the grid, candidate, part)."""
    grid = catalogue.grid
    slopes = np.zeros((len(lagrangian.voltage), lagrangian.data.copies, len(catalogue), MOST_PARTS), complex)
    for group, template in enumerate(catalogue.templates):
        members = catalogue.members(group)
        if template.kind.is_line:
            share = added_share(grid.net, template, catalogue.element[members])
            gain = lagrangian.of_reinforcing("rating_factor" not in template.row, catalogue.branch[members])
            slopes[:, 0, members, 0] = -gain * share
        for part, control in enumerate(catalogue.template_controls(group)):
            model = model_of(control["model"])
            for copy in range(lagrangian.data.copies):
                if model.is_series:
                    sites = catalogue.branch[members] + copy * len(grid.branches)
                    slope = lagrangian.on_branches(model, template.at_to, sites)
                else:
                    slope = lagrangian.at_nodes(model, catalogue.node[members] + copy * len(grid.nodes))
                slopes[:, copy, members, part] = slope
    return slopes


def _over_ranges(slopes: Array, catalogue: Catalogue) -> Array:
    """The gains, as (state, candidate, part)."""
    gains = np.zeros(slopes[:, 0].shape)
    for group, template in enumerate(catalogue.templates):
        members = catalogue.members(group)
        if template.kind.is_line:
            gains[:, members, 0] = -slopes[:, 0, members, 0].real
        for part, control in enumerate(catalogue.template_controls(group)):
            by_copy = _over_range(slopes[:, :, members, part], control, template.kind.is_plant)
            gains[:, members, part] = by_copy.sum(axis=1)
    return gains


def _over_range(slope: Array, control: Array, is_plant: bool) -> Array:
    model = model_of(control["model"])
    low = control["low"]
    high = control["high"]
    if model.is_disc:
        return np.abs(slope) * high
    if model.scales_reactance:  # the flow follows the admittance, which grows faster
        high = high / (1 - high)
    if is_plant:
        return -slope.real * (high if high > -low else low)
    return np.maximum(-slope.real * low, -slope.real * high)


def _tempered_gains(solution: Solution, catalogue: Catalogue, states: Array) -> Array:
    """The first-order gains, held near the most that a secured state can save.

    That is its cost of security plus what the device saves without outages. A limit that the dispatch can barely move
    has a multiplier that promises far more, to every site around it. Past the ceiling a gain grows with
    its logarithm, which keeps the candidates' order.
    """
    gains = first_order_gains(solution, catalogue, states)
    if solution.data.rules.secured is None:
        return gains
    secured = solution.take(states)
    change = NetworkChange(secured.new_controls[:, 0], secured.data.built)
    plain = Problem.of_data(secured.data).with_rules(secured=None).solve(change)
    rows = np.flatnonzero(secured.feasible & plain.feasible)
    security_cost = np.maximum(secured.cost[rows] - plain.cost[rows], 0.0)
    without_outages = np.maximum(first_order_gains(plain, catalogue, rows).sum(axis=2), 0.0)
    ceiling = np.maximum(security_cost[:, None] + without_outages, 1e-12)
    times_the_ceiling = np.maximum(gains[rows].sum(axis=2) / ceiling, 1.0)
    share_kept = (1 + np.log(times_the_ceiling)) / times_the_ceiling
    gains[rows] *= share_kept[..., None]
    return gains


def candidate_sensitivities(sizer: Sizer, solution: StudySolution) -> tuple[Array, Array]:
    """By candidate, in units of score: its first-order gain beside a solved plan, and its price.

    While that plan is infeasible, relief counts most.
    """
    states = sizer.states
    weights = states.state_weights(solution, near=0.01) if solution.feasible.all() else 1.0 * ~solution.feasible
    gains = np.zeros((len(sizer.catalogue), MOST_PARTS))
    for part, positions, own in solution.parts(np.flatnonzero(weights)):
        gains += np.tensordot(weights[positions], _tempered_gains(part, sizer.catalogue, own), 1)
    if not states.objective.solved_by_opf:
        # The multipliers are those of the OPF's own cost. They can order the candidates, but rule none out.
        rank = np.argsort(np.argsort(np.abs(gains).sum(axis=1), kind="stable"))
        return 1e12 * states.scale * (1.0 + rank), np.zeros(len(rank))  # beyond any price

    fixed_price, part_prices = sizer.full_prices
    # A part that does not pay for itself would be left out.
    used = gains > part_prices
    used[~used.any(axis=1), 0] = True
    gain = gains.sum(axis=1, where=used)
    variable_price = part_prices.sum(axis=1, where=used)
    cost_model = sizer.cost_model
    if cost_model.budget is not None and cost_model.weight:
        left = cost_model.weight * cost_model.budget * sizer.present_per_investment - fixed_price
        affordable = np.clip(left / np.maximum(variable_price, 1e-300), 0.0, 1.0)
        gain *= np.where(variable_price > 0, affordable, left >= 0)
        variable_price *= affordable
    return gain, fixed_price + variable_price
