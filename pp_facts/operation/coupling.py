"""How the states of a study depend on one another. Each way is a strategy behind `Problem.solve`."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pp_facts.kernels.records import FAILED, Array, Points, States
from pp_facts.kernels.views import Variables
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.arrays.segments import SHEDDING, Segments

# Solves some of the states that it is given, into the points of the solve that is under way.
Optimise = Callable[[States, Array], None]


class Coupling(ABC):
    @abstractmethod
    def affected(self, data: ProblemData, changed: Array) -> Array:
        """The states that must be solved again when those marked `changed` are."""

    @abstractmethod
    def solve(self, data: ProblemData, optimise: Optimise, points: Points, todo: Array) -> tuple[States, Array]:
        """Have the states marked `todo` solved into `points`. Returns the problems as solved, and the cost offsets."""


class Independent(Coupling):
    """Each state is an OPF of its own."""

    def affected(self, data: ProblemData, changed: Array) -> Array:
        return changed

    def solve(self, data: ProblemData, optimise: Optimise, points: Points, todo: Array) -> tuple[States, Array]:
        optimise(data.states, np.flatnonzero(todo))
        return data.states, data.cost_offset


class Corrective(Coupling):
    """Normal states are solved first. After an outage, leaving their dispatch has a price."""

    def affected(self, data: ProblemData, changed: Array) -> Array:
        return changed | changed[data.table.normal]

    def solve(self, data: ProblemData, optimise: Optimise, points: Points, todo: Array) -> tuple[States, Array]:
        table = data.table
        optimise(data.states, np.flatnonzero(todo & table.is_normal))
        states, cost_offset = rescheduled(data, Variables(points.x, data.n_nodes).dispatch)
        optimise(states, np.flatnonzero(todo & ~table.is_normal))
        status = points.outcome["status"]
        status[status[table.normal] == FAILED] = FAILED
        return states, cost_offset


def coupling_of(data: ProblemData) -> Coupling:
    return Corrective() if data.reschedules else Independent()


def rescheduled(data: ProblemData, dispatch: Array) -> tuple[States, Array]:
    """The states and cost offsets once each outage knows the `dispatch` of its normal state.

    A unit may rise from there, at a price; its copy in `lowered` holds the fall. Loads may only fall.
    """
    outages = np.flatnonzero(~data.table.is_normal)
    rows = data.table.row[outages]
    segments = data.segments.take(data.movable)
    alive = data.topology.alive[outages][:, segments.owner]
    is_load = data.injections.is_load[segments.owner]

    before = dispatch[data.table.normal[outages][:, None], data.movable]
    start = np.where(alive, before, 0.0)
    marginal_cost = segments.c1[rows] + 2 * segments.c2[rows] * start
    up_price, down_price = _redispatch_prices(data, outages, segments, marginal_cost)

    units = data.states.units.copy()
    rise = (outages[:, None], data.movable)
    units["low"][rise] = start
    units["high"][rise] = start + _room(np.where(alive & ~is_load, segments.high[rows] - start, 0.0))
    units["c1"][rise] += up_price
    fall = (outages[:, None], data.lowered)
    units["low"][fall] = -_room(np.where(alive, start - segments.low[rows], 0.0))
    units["c1"][fall] = marginal_cost - down_price

    cost_offset = data.cost_offset.copy()
    cost_offset[outages] += _cost_of_dark_demand(data, outages, segments, before)
    cost_offset[outages] -= (up_price * start).sum(axis=1)
    return data.states._replace(units=units), cost_offset


def _redispatch_prices(
    data: ProblemData, outages: Array, segments: Segments, marginal_cost: Array
) -> tuple[Array, Array]:
    """As (outage state, segment), per unit: the price of a rise and of a fall. A load falls at the shedding price."""
    remedies = data.rules.remedies
    assert remedies is not None
    sn_mva = data.grid.sn_mva
    # A price on the losses is no part of what a unit is paid.
    marginal_cost = marginal_cost - data.formulation.loss_price * data.injections.loss_signs[segments.owner]

    def price(given: float | None, direction: int) -> Array:
        stated = data.injections.redispatch[segments.owner, direction] if given is None else float(given)
        return np.where(np.isnan(stated), remedies.price_share * np.abs(marginal_cost), stated * sn_mva)

    is_load = data.injections.is_load[segments.owner]
    up = np.where(is_load, 0.0, price(remedies.up_price, 0))
    down = np.where(is_load, remedies.shedding_price * sn_mva, price(remedies.down_price, 1))
    # A unit that has lost all its load drops by itself, at nobody's request.
    stranded = data.topology.stranded
    newly_stranded = stranded[outages] & ~stranded[data.table.normal[outages]]
    down[newly_stranded[:, segments.owner]] = 0.0
    return up, down


def _cost_of_dark_demand(data: ProblemData, outages: Array, segments: Segments, before: Array) -> Array:
    """By outage state: what the demand that is cut off costs, with any that its normal state had shed already."""
    remedies = data.rules.remedies
    assert remedies is not None
    injections = data.injections
    rows = data.table.row[outages]
    dark = ~data.topology.alive[outages] & injections.is_load & ~data.tripped_loads[outages]
    dark &= data.topology.alive[data.table.normal[outages]]  # what a planned outage cuts off has its price already

    served = data.fixed_power[rows].real + injections.impedance_load[rows].real
    np.add.at(served.T, segments.owner, before.T)
    lost = np.where(dark, np.maximum(served, 0.0), 0.0).sum(axis=1)
    shed_before = -np.where(dark[:, segments.owner] & (segments.role == SHEDDING), before, 0.0).sum(axis=1)
    return data.grid.sn_mva * (remedies.shedding_price * lost + (data.rules.shedding_price or 0.0) * shed_before)


def _room(width: Array) -> Array:
    # A narrower range is only the solver's distance from a bound.
    return np.where(width > 1e-7, width, 0.0)
