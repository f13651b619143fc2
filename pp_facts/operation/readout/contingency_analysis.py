"""What follows each outage of a preventive study, from one solved state."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.elements.tables import Device
from pp_facts.grid.injections import P, Q
from pp_facts.grid.powerflow.operating_point import Exempt, OperatingPoint
from pp_facts.kernels.flow.aftermath import GONE
from pp_facts.kernels.flow.newton import OFF
from pp_facts.kernels.flow.sensitivity import ACTIVE
from pp_facts.kernels.records import QUADRATURE_VOLTAGE, Array, Points
from pp_facts.kernels.views import join_records
from pp_facts.operation.limits.names import as_inspected
from pp_facts.operation.limits.security import Security
from pp_facts.operation.outages import tripped_loads
from pp_facts.operation.pairs import SIDE, Limit, is_flow, is_interface, new_pairs
from pp_facts.operation.preventive.linearisation import linearise
from pp_facts.operation.preventive.state import SecuredState
from pp_facts.operation.preventive.survey import survey
from pp_facts.operation.preventive.sweep import Solved, Sweep
from pp_facts.operation.solution import Solution
from pp_facts.operation.states import NO_OUTAGE
from pp_facts.units import HOURS_A_YEAR


class BindingOutages(NamedTuple):
    """Outages that bind, as (outage, node) or (outage, branch, end): their power flows, and the multipliers there.

    `price` is lam_p + j·lam_q. `flow_prices` are per unit of the `loading` that is limited.
    """

    voltage: Array
    is_live: Array
    is_on: Array
    price: Array
    loading: Array
    flow_prices: Array
    interface_prices: Array


class ContingencyAnalysis:
    """Of state k, which must have a solution."""

    def __init__(self, solution: Solution, k: int) -> None:
        data = solution.data
        self._solution = solution
        self._k = k
        self._cases, _ = data.secured_in(k)
        self._security = solution.security(k)
        solvers = solution.solvers(k)
        points = Points(*(array[k : k + 1] for array in solution.points))
        self._sweep = Sweep(SecuredState(data, k, solvers), points, self._security.reactions)

    def cost_of_excess(self) -> float:
        return Security(survey(self._sweep, np.arange(len(self._cases))).pairs).cost

    def binding_outages(self) -> Iterator[BindingOutages]:
        sweep = self._sweep
        pairs = self._security.pairs[self._security.pairs["outage"] != NO_OUTAGE]
        pairs = pairs[pairs["multiplier"] > 1e-4 * pairs["multiplier"].max(initial=0.0)]
        for first in range(0, len(pairs), sweep.batch_size):
            own = pairs[first : first + sweep.batch_size]
            outages, rows = np.unique(own["outage"], return_inverse=True)
            members = sweep.solve_each(outages).members
            prices = np.zeros(members.voltage.shape, complex)
            np.add.at(
                prices,
                rows,
                own["multiplier"][:, None] * linearise(sweep, sweep.solve_each(own["outage"]), own).adjoint,
            )
            loading = sweep.solvers.loadings(members)[..., :ACTIVE]
            flow_prices = np.zeros(loading.shape)
            flows = own[is_flow(own)]
            flow_prices[rows[is_flow(own)], flows["site"], flows["kind"] - Limit.FLOW_FROM] = flows["multiplier"]
            of_interfaces = np.zeros((len(outages), len(sweep.data.grid.interfaces.index)))
            signed = SIDE[own["kind"]] * own["multiplier"]
            np.add.at(
                of_interfaces, (rows[is_interface(own)], own["site"][is_interface(own)]), signed[is_interface(own)]
            )
            is_live = members.nodes["kind"] != OFF
            is_on = (members.branch_on > 0) & is_live[:, sweep.untapped["f"]]
            yield BindingOutages(
                members.voltage, is_live, is_on, np.where(is_live, prices, 0.0), loading, flow_prices, of_interfaces
            )

    def points(self, outages: Array, devices: tuple[Device, ...]) -> Iterator[OperatingPoint]:
        """The states after these outages, which must come in rising order."""
        normal = self._solution.point(self._k, devices)
        before = replace(normal, unsecured=self._declared(), vm_before=normal.vm)
        for first in range(0, len(outages), self._sweep.batch_size):
            solved = self._sweep.solve(outages[first : first + self._sweep.batch_size])
            for row, is_void in enumerate(self._cases.is_void[solved.outages]):
                yield normal if is_void else self._point(before, solved.take(np.array([row])))

    def _point(self, before: OperatingPoint, solved: Solved) -> OperatingPoint:
        sweep = self._sweep
        data = sweep.data
        injections = before.injections
        number = int(solved.outages[0])
        outage = self._cases.outages[number]
        variant = self._cases.variant[number]
        members = solved.members
        in_grid = data.nodes_of_copy(0)
        voltage = np.where(members.nodes["kind"] == OFF, np.nan, members.voltage)[0, in_grid]
        alive = sweep.state.areas.of_injections[variant] != GONE
        machines = self._cases.machines
        slack = np.zeros(len(alive), bool)
        slack[machines] = sweep.state.areas.roles["slack"][variant]

        power = before.power * alive[:, None]
        power[machines, P] = solved.stages["power"][0, 1] * alive[machines]
        holding = np.flatnonzero(alive & injections.regulates)
        nodes, firsts = np.unique(injections.node[holding], return_index=True)
        more = (members.power - members.nodes["injection"])[0, nodes].imag
        power[holding[firsts], Q] += more * injections.sign[holding[firsts]]
        low = injections.low.copy()
        high = injections.high.copy()
        low[0, machines, P] = sweep.machines["low"]
        high[0, machines, P] = sweep.machines["high"]
        return replace(
            before,
            injections=replace(injections, low=low, high=high),
            power=power,
            alive=alive,
            slack=slack,
            vm=np.abs(voltage),
            va=np.angle(voltage),
            v_min=sweep.state.voltage_limits[0],
            v_max=sweep.state.voltage_limits[1],
            controls=self._reacting(before.controls, number, members.controls[0]),
            lost=outage.elements,
            one_circuit=outage.circuits > 1,
        )

    def _reacting(self, controls: Array, outage: int, swept: Array) -> Array:
        """An SSSC is as it was `swept`: with its current the other way round, there may be a second solution."""
        reactions = self._security.reactions
        reactions = reactions.take(reactions.outage == outage)
        controls = controls.copy()
        controls["u"][reactions.control, 0] = reactions.u[:, 0]
        in_disc = IS_DISC[controls["model"][reactions.control]]
        controls["u"][reactions.control[in_disc], 1] = reactions.u[in_disc, 1]
        follows = np.flatnonzero(swept["model"][: len(controls)] == QUADRATURE_VOLTAGE)
        controls["u"][follows] = swept["u"][follows]
        controls["current"][follows] = 1.0
        return controls

    def _declared(self) -> Exempt:
        """The limits that are broken or raised, and those of buses whose set-point lies outside them."""
        state = self._sweep.state
        unsecured = self._security.unsecured
        widened = (state.voltage_limits != state.emergency.voltages).any(axis=0)
        of_set_points = new_pairs(0, Limit.MAX_VOLTAGE, np.flatnonzero(widened), np.nan, np.nan)
        broken = unsecured[unsecured["outage"] != NO_OUTAGE]
        return as_inspected(state.data, join_records([broken, of_set_points, state.emergency.raised_limits]))


def demand_cut_off(solution: Solution) -> Array:
    """By state: the demand in the parts that its outages leave dark, per unit and over the outages' share of time."""
    data = solution.data
    demand = np.where(data.injections.is_load, np.maximum(solution.active_powers, 0.0), 0.0)
    demand += solution.impedance_demand
    cut_off = np.zeros(len(solution))
    alike = defaultdict(list)
    for k in range(len(solution)):
        _, running = data.secured_in(k)
        alike[data.table.planned[k], running.tobytes()].append(k)
    for states in alike.values():
        cases, running = data.secured_in(states[0])
        time_dark = np.zeros(len(data.injections))
        for outage, variant in zip(cases.outages, cases.variant, strict=True):
            if variant:
                is_dark = (cases.areas(running).of_injections[variant] == GONE) & ~tripped_loads(
                    data.injections, outage
                )
                time_dark += is_dark * outage.hours / HOURS_A_YEAR
        cut_off[states] = demand[states] @ time_dark
    return cut_off
