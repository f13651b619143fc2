"""The solved states of a problem, by the names of their quantities."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pp_facts.elements.control_models import GENERATES
from pp_facts.elements.tables import Device
from pp_facts.grid.dependence import excess_share
from pp_facts.grid.equipment.stepped import at_tap_positions
from pp_facts.grid.flows import DEAD_VOLTAGE, Flows, currents_into, state_flows
from pp_facts.grid.injections import P
from pp_facts.grid.powerflow.operating_point import OperatingPoint
from pp_facts.kernels.records import DEAD, FAILED, OPTIMAL, TAP, Array, Points, States
from pp_facts.kernels.solvers import Solvers
from pp_facts.kernels.views import Multipliers, Variables, join_records, read_multipliers
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.arrays.dependence import nodes_as_solved
from pp_facts.operation.arrays.margin import stressed_powers
from pp_facts.operation.arrays.powers import injection_powers
from pp_facts.operation.limits.names import as_inspected
from pp_facts.operation.limits.security import NO_SECURITY, Security
from pp_facts.operation.pairs import SIDE, is_flow, is_interface, is_voltage
from pp_facts.operation.states import NO_OUTAGE


@dataclass(frozen=True)
class Solution:
    """Everything is per unit, and has the state as its first axis.

    `states` are the problems as solved: an outage's depends on the normal dispatch. `cost` is in the objective's unit.
    `securities` has the states that have a `Security`.
    """

    data: ProblemData
    states: States
    points: Points
    cost: Array
    securities: Mapping[int, Security] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def feasible(self) -> Array:
        return self.points.outcome["status"] == OPTIMAL

    @property
    def failed(self) -> Array:
        """The states for which the solver found no point at all."""
        return self.points.outcome["status"] == FAILED

    @property
    def violation(self) -> Array:
        """The sum of a state's excesses over its limits."""
        return self.points.outcome["violation"]

    @property
    def variables(self) -> Variables:
        return Variables(self.points.x, self.data.n_nodes)

    @property
    def vm(self) -> Array:
        return self.variables.vm

    @property
    def va(self) -> Array:
        return self.variables.va

    @property
    def lam_p(self) -> Array:
        return self.variables.lam_p

    @property
    def dispatch(self) -> Array:
        """By unit."""
        return self.variables.dispatch

    @property
    def growth(self) -> Array:
        """By growth variable."""
        return self.vm[:, self.data.growth_nodes]

    @property
    def controls(self) -> Array:
        """As (state, copy of the grid, control): those of the grid, and then the new ones."""
        return self.points.controls.reshape(len(self), self.data.copies, -1)

    @property
    def new_controls(self) -> Array:
        """Where devices react to outages, two more copies stand for their settings after those."""
        first = len(self.data.grid.controls)
        if not self.data.rules.devices_react:
            return self.controls[..., first:]
        after = [self.security(k).reactions.extremes(controls) for k, controls in enumerate(self.controls[:, 0])]
        return np.concatenate([self.controls, after], axis=1, dtype=self.controls.dtype)[..., first:]

    def security(self, k: int) -> Security:
        return self.securities.get(k, NO_SECURITY)

    @property
    def violation_costs(self) -> Array:
        """The part of `cost` that is the price of limits which cannot be kept."""
        costs = np.zeros(len(self))
        costs[list(self.securities)] = [security.cost for security in self.securities.values()]
        return costs

    def interface_prices(self, states: Array) -> Array:
        """As (state, interface): what one more of its flow would cost in the state itself."""
        prices = np.zeros((len(states), len(self.data.grid.interfaces.index)))
        for row, k in enumerate(states.tolist() if prices.size else ()):
            pairs = self.security(k).pairs
            pairs = pairs[is_interface(pairs) & (pairs["outage"] == NO_OUTAGE)]
            np.add.at(prices[row], pairs["site"], SIDE[pairs["kind"]] * pairs["multiplier"])
        return prices

    def multipliers(self, states: int | slice | Array) -> Multipliers:
        sizes = self.data.n_nodes, len(self.data.network.branches), self.states.units.shape[1]
        return read_multipliers(self.points.z[states], self.points.outcome["price"][states], *sizes)

    def branches(self, k: int) -> Array:
        """As they are in state k, at its tap positions."""
        branches = self.data.branches_in(k)
        return at_tap_positions(branches, self.points.controls[k], self.data.network.pieces)

    def solvers(self, k: int) -> Solvers:
        """On state k's branches, before any tap has moved."""
        return Solvers(self.data.network._replace(branches=self.data.branches_in(k)))

    def by_branches(self, states: Array) -> Iterator[Array]:
        """Groups of the states that have the same `branches`, as positions in `states`."""
        controls = self.points.controls
        is_tap = controls["model"][0] == TAP
        for alike in self.data.table.by_branch_set(states):
            if not is_tap.any():
                yield alike
                continue
            _, labels = np.unique(controls["u"][states[alike]][:, is_tap, 0], axis=0, return_inverse=True)
            yield from (alike[labels.ravel() == label] for label in np.unique(labels))

    def nodes(self, k: int) -> Array:
        """As they are in state k. Their demand and shunts make up for any unit that follows the voltage."""
        nodes, _, units, shares = (array[k] for array in self.states)
        return nodes_as_solved(self.data.network, nodes, units, shares, self.variables[k], self.points.controls[k])

    def flows(self, k: int) -> Flows:
        voltage = self.variables[k].voltage + DEAD_VOLTAGE
        return state_flows(self.branches(k), self.states.branch_on[k], voltage, self.points.controls[k])

    @property
    def highest_currents(self) -> Array:
        """By branch of the grid, over all states, as if it held no device."""
        voltage = self.variables.voltage
        highest = np.zeros(len(self.data.grid.branches))
        for alike in self.by_branches(np.arange(len(self))):
            branches = self.branches(alike[0])[: len(highest)]
            v = voltage[alike]
            into_from, into_to = currents_into(branches, v[:, branches["f"]], v[:, branches["t"]])
            currents = np.maximum(np.abs(into_from), np.abs(into_to))
            if (planned := self.data.injections.planned) is not None:
                currents = currents * [own.on for own in planned[self.data.table.row[alike]]]
            highest = np.maximum(highest, currents.max(axis=0))
        return highest

    def take(self, kept: Array) -> "Solution":
        states = States(*(array[kept] for array in self.states))
        points = Points(*(array[kept] for array in self.points))
        securities = {new: self.securities[k] for new, k in enumerate(kept.tolist()) if k in self.securities}
        return Solution(self.data.take(kept), states, points, self.cost[kept], securities)

    @cached_property
    def powers(self) -> Array:
        """As (state, injection, P or Q), each in its own sign. What follows the voltage is given as at 1 pu."""
        return injection_powers(self.data, self.variables, np.arange(len(self)))

    @property
    def impedance_demand(self) -> Array:
        """As (state, injection): the active power that the impedances of wards draw."""
        data = self.data
        if not data.injections.impedance_load.any():
            return np.zeros(data.topology.alive.shape)
        at_1_pu = data.injections.impedance_load[data.table.row].real
        return np.where(data.topology.alive, at_1_pu * self.vm[:, data.injections.node] ** 2, 0.0)

    @property
    def active_powers(self) -> Array:
        """As (state, injection): P at the voltage that each has."""
        data = self.data
        p = self.powers[..., P]
        if not len(data.grid.dependence):
            return p
        nodes = data.injections.node
        excess = excess_share(data.grid.dependence[nodes], self.vm[:, nodes]).real
        return np.where(data.grid.follows_voltage(data.injections), p * (1 + excess), p)

    @property
    def losses(self) -> Array:
        """Active, a dcline's included."""
        controls = self.controls[:, 0]
        plants = np.where(GENERATES[controls["model"]], controls["u"][..., 0], 0.0).sum(axis=1)
        return self.active_powers @ self.data.injections.loss_signs + plants - self.impedance_demand.sum(axis=1)

    @property
    def voltage_deviations(self) -> Array:
        """The sum of |V − 1| over the buses that are energised."""
        in_grid = self.data.nodes_of_copy(0)
        is_live = self.states.nodes["kind"][:, in_grid] != DEAD
        return np.where(is_live, np.abs(self.vm[:, in_grid] - 1), 0.0) @ self.data.grid.buses_a_node

    @property
    def shed(self) -> Array:
        """The demand that is shed or cut off. After an outage, what a load had before counts too."""
        data = self.data
        injections = data.injections
        at_1_pu = injections.impedance_load[data.table.row].real
        served = self.powers[..., P] + np.where(data.topology.alive, at_1_pu, 0.0)
        wanted = injections.least_demand[data.table.row]
        if data.formulation.reschedules:
            outages = ~data.table.is_normal
            wanted[outages] = np.maximum(wanted[outages], served[data.table.normal[outages]])
        return (np.maximum(wanted - np.maximum(served, 0.0), 0.0) * ~data.tripped_loads) @ injections.is_load

    def point(self, k: int, devices: tuple[Device, ...] = (), stressed: bool = False) -> OperatingPoint:
        """State k, or its stressed copy, with the new `devices` that it was solved for."""
        point = operating_point(self.data, k, self.variables[k], self.points.controls[k], devices, stressed)
        unsecured = self.security(k).unsecured
        unsecured = unsecured[unsecured["outage"] == NO_OUTAGE]
        if point.lost and (emergency := self.data.rules.emergency) is not None:
            raised = emergency.raised_limits
            unsecured = join_records([unsecured, raised[is_flow(raised) | is_voltage(raised) | is_interface(raised)]])
        return replace(point, unsecured=as_inspected(self.data, unsecured))


def operating_point(
    data: ProblemData,
    k: int,
    variables: Variables,
    controls: Array,
    devices: tuple[Device, ...],
    stressed: bool = False,
) -> OperatingPoint:
    """State k at these `variables` and `controls` of that one state."""
    copy = 1 if stressed else 0
    in_copy = data.nodes_of_copy(copy)
    nodes = data.states.nodes[k, in_copy]
    dead = nodes["kind"] == DEAD
    power = injection_powers(data, variables[None], np.array([k]))[0]
    if stressed:
        power = stressed_powers(data, power, variables.dispatch)
    outage = data.table.outage_in(k)
    return OperatingPoint(
        grid=data.grid,
        injections=data.injections.in_states(data.table.row[[k]]),
        power=power,
        alive=data.topology.alive[k],
        slack=data.topology.slack[k],
        vm=np.where(dead, np.nan, variables.vm[in_copy]),
        va=np.where(dead, np.nan, variables.va[in_copy]),
        v_min=nodes["v_min"],
        v_max=nodes["v_max"],
        controls=controls.reshape(data.copies, -1)[copy],
        devices=devices,
        lost=() if outage is None else outage.elements,
        one_circuit=outage is not None and outage.circuits > 1,
        stressed=stressed,
    )
