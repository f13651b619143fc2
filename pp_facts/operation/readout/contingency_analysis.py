"""What follows each outage of a preventive study, from one solved state."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.elements.tables import Device
from pp_facts.grid.injections import P
from pp_facts.grid.powerflow.operating_point import OperatingPoint
from pp_facts.kernels.flow.newton import CONVERGED, OFF
from pp_facts.kernels.records import QUADRATURE_VOLTAGE, Array, Points
from pp_facts.operation.limits.keys import SIDE, Limit, among, is_flow, new_pairs, worse_ends
from pp_facts.operation.limits.names import as_inspected
from pp_facts.operation.preventive.linearisation import linearise
from pp_facts.operation.preventive.state import SecuredState
from pp_facts.operation.preventive.survey import survey
from pp_facts.operation.preventive.sweep import Sweep
from pp_facts.operation.solution import Solution
from pp_facts.operation.states import NO_OUTAGE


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


class ContingencyAnalysis:
    """Of state k, which must have a solution."""

    def __init__(self, solution: Solution, k: int) -> None:
        data = solution.data
        assert data.rules.secured is not None
        self._solution = solution
        self._k = k
        self._cases = data.rules.secured
        self._security = solution.security(k)
        solvers = solution.solvers(k)
        points = Points(*(array[k : k + 1] for array in solution.points))
        self._sweep = Sweep(SecuredState(data, k, solvers), points, self._security.reactions)

    def broken(self) -> Array:
        """The pairs, a branch by its worse end."""
        return worse_ends(survey(self._sweep, np.arange(len(self._cases))).pairs)

    def binding_outages(self) -> Iterator[BindingOutages]:
        sweep = self._sweep
        pairs = self._security.pairs[self._security.pairs["outage"] != NO_OUTAGE]
        pairs = pairs[pairs["multiplier"] > 1e-4 * pairs["multiplier"].max(initial=0.0)]
        for solved in sweep.batches(np.unique(pairs["outage"])):
            solved = solved.take(np.flatnonzero(solved.members.status == CONVERGED))
            members = solved.members
            own = pairs[among(pairs["outage"], solved.outages)]
            if not len(own):
                continue
            rows = np.searchsorted(solved.outages, own["outage"])
            adjoint = linearise(sweep, solved, rows, own, SIDE[own["kind"]] * own["multiplier"]).adjoint
            loading = sweep.solvers.loadings(members)
            flow_prices = np.zeros(loading.shape)
            flows = own[is_flow(own)]
            flow_prices[rows[is_flow(own)], flows["site"], flows["kind"] - Limit.FLOW_FROM] = flows["multiplier"]
            is_live = members.nodes["kind"] != OFF
            is_on = (members.branch_on > 0) & is_live[:, sweep.untapped["f"]]
            yield BindingOutages(members.voltage, is_live, is_on, np.where(is_live, adjoint, 0.0), loading, flow_prices)

    def point(self, number: int, devices: tuple[Device, ...]) -> tuple[OperatingPoint, Array]:
        """The set-points after an outage, with the voltages before it; and the voltages that the sweep finds."""
        sweep = self._sweep
        data = sweep.data
        solved = sweep.solve(np.array([number]))
        outage = self._cases.outages[number]
        before = self._solution.point(self._k, devices)
        in_grid = data.nodes_of_copy(0)
        dark = solved.members.nodes["kind"][0, in_grid] == OFF

        alive = before.alive.copy()
        if (loss := self._cases.losses.get(number)) is not None:
            alive[loss.lost] = False
        slack = np.zeros(len(alive), bool)
        slack[self._cases.slacks_after(number)] = True
        power = before.power.copy()
        power[:, P] = solved.active_powers[0] * data.injections.sign
        power[~alive] = 0.0
        low = before.injections.low.copy()
        high = before.injections.high.copy()
        machines = data.injections.is_machine
        # Of those that share a lost power, only the slack has limits of its own.
        low[0, machines, P] = np.where(slack, np.minimum(sweep.balancing.low, before.power[:, P]), power[:, P])[
            machines
        ]
        high[0, machines, P] = np.where(slack, np.maximum(sweep.balancing.high, before.power[:, P]), power[:, P])[
            machines
        ]

        point = replace(
            before,
            injections=replace(before.injections, low=low, high=high),
            power=power,
            alive=alive,
            slack=slack,
            vm=np.where(dark, np.nan, before.vm),
            v_min=sweep.state.voltage_limits[0, in_grid],
            v_max=sweep.state.voltage_limits[1, in_grid],
            controls=self._reacting(before.controls, number, solved.members.controls[0]),
            lost=outage.elements,
            one_circuit=outage.circuits > 1,
            follows=True,
            unsecured=self._declared(number),
        )
        return point, np.where(dark, np.nan, solved.members.voltage[0, in_grid])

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

    def _declared(self, outage: int) -> frozenset[tuple[str, str, int]]:
        """The unsecured limits, and those of buses whose set-point lies outside them."""
        data = self._sweep.data
        unsecured = self._security.unsecured
        widened = (self._sweep.state.voltage_limits[:, : data.n_grid_nodes] != data.emergency_voltages).any(axis=0)
        of_set_points = new_pairs(outage, Limit.MAX_VOLTAGE, np.flatnonzero(widened), np.nan, np.nan)
        return as_inspected(data, unsecured[unsecured["outage"] == outage]) | as_inspected(data, of_set_points)


def demand_cut_off(solution: Solution) -> Array:
    """As (state, outage): the demand in the part of the grid that each outage loses, per unit."""
    cases = solution.data.rules.secured
    assert cases is not None
    demand = np.where(solution.data.injections.is_load, np.maximum(solution.active_powers, 0.0), 0.0)
    demand += solution.impedance_demand
    cut_off = np.zeros((len(solution), len(cases)))
    for number, loss in cases.losses.items():
        cut_off[:, number] = demand[:, loss.lost].sum(axis=1)
    return cut_off
