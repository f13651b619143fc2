"""The limits of a state itself that no operating point keeps, and that may be broken at the violation price."""

from collections.abc import Callable

import numpy as np

from pp_facts.grid.equipment.stepped import at_tap_positions
from pp_facts.grid.flows import DEAD_VOLTAGE, state_flows
from pp_facts.kernels.opf.solver import FEASIBLE
from pp_facts.kernels.records import DEAD, INFEASIBLE, NO_ADDITIONS, OPTIMAL, Array, Network, Points, States
from pp_facts.kernels.views import Multipliers, Variables, by_limit, read_multipliers
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.limits.interfaces import InterfaceRows
from pp_facts.operation.pairs import (
    NO_PAIRS,
    PAIR,
    Limit,
    among,
    either_end,
    excess,
    is_broken,
    is_flow,
    is_interface,
    is_near,
    look_up,
    mva_per_unit,
    new_pairs,
    shared_between_ends,
)
from pp_facts.operation.states import NO_OUTAGE


class PricedLimits:
    """Of state k. `pairs` are the limits that have a price, at first those that another solve has found."""

    def __init__(
        self, data: ProblemData, k: int, network: Network, state: States, interfaces: InterfaceRows | None, known: Array
    ) -> None:
        self._data = data
        self._network = network
        self._state = state
        self._interfaces = interfaces
        self._price = data.rules.price_of_violations(after_outage=not data.table.is_normal[k])
        self._sizes = data.n_nodes, len(network.branches), state.units.shape[1]
        self.pairs = known[(known["outage"] == NO_OUTAGE) & (known["price"] > 0)]

    def solve(self, optimise: Callable[[Points | None, Array], Points], warm: Points | None, n_limits: int) -> Points:
        """`optimise` takes a warm start and the prices. A state that no price mends stays as it was without any."""
        prices = self._prices(n_limits)
        first = points = optimise(warm, prices)
        for _round in range(8 if self._price else 0):
            status = points.outcome["status"][0]
            if status == INFEASIBLE and self._add_those_at_fault(points):
                prices = self._prices(n_limits)
            elif status == OPTIMAL and len(self.pairs):
                self.pairs = self._among_the_priced(self._limits(points))
                prices, charged = self._prices(n_limits), prices
                if np.allclose(prices, charged, rtol=0.02):
                    break
            else:
                break
            points = optimise(points, prices)
        return points if points.outcome["status"][0] == OPTIMAL else first

    def at(self, points: Points) -> Array:
        """The priced pairs and the interfaces that bind, with their values at these points."""
        if not len(self.pairs) and self._interfaces is None:
            return NO_PAIRS
        limits = self._limits(points)
        is_priced = among(limits["key"], self.pairs["key"])
        limits["price"] *= is_priced
        return limits[is_priced | (is_interface(limits) & is_near(limits))]

    def _among_the_priced(self, limits: Array) -> Array:
        return limits[among(limits["key"], self.pairs["key"])]

    def _prices(self, n_limits: int) -> Array:
        if not len(self.pairs):
            return NO_ADDITIONS.prices
        pairs = self.pairs
        # The solver's row of a flow is quadratic, so its slope grows with the overload.
        overload = np.where(is_flow(pairs) & is_broken(pairs), pairs["value"] / pairs["bound"], 1.0)
        charged = shared_between_ends(pairs, pairs["price"]) / overload
        if self._interfaces is not None:
            self._interfaces.pairs["price"] = look_up(self._interfaces.pairs["key"], pairs["key"], charged)
        prices = np.zeros(n_limits)
        for kind, view in _by_kind(by_limit(prices, *self._sizes)).items():
            view[pairs["site"][pairs["kind"] == kind]] = charged[pairs["kind"] == kind]
        return prices

    def _add_those_at_fault(self, points: Points) -> bool:
        """Those that are broken. Where the solver has broken a balance instead, those that made it do so."""
        limits = self._limits(points)
        is_new = ~among(limits["key"], self.pairs["key"])
        # A limit with a hundredth of the solver's penalty as its multiplier is what makes the state infeasible.
        resists = limits["multiplier"] > 0.01 * points.outcome["penalty"][0]
        for at_fault in (excess(limits) > FEASIBLE, resists & is_flow(limits), resists):
            if (at_fault & is_new).any():
                keys = np.r_[either_end(self.pairs), either_end(limits[at_fault])]
                self.pairs = limits[among(either_end(limits), keys)]
                return True
        return False

    def _limits(self, points: Points) -> Array:
        """Every limit on a flow, a voltage, an angle or an interface, as a pair."""
        data = self._data
        variables = Variables(points.x[0], data.n_nodes)
        controls = points.controls[0]
        on = self._state.branch_on[0]
        nodes = self._state.nodes[0, : data.n_grid_nodes]
        branches = at_tap_positions(self._network.branches, controls, self._network.pieces)
        flows = state_flows(branches, on, variables.voltage + DEAD_VOLTAGE, controls)
        loading = flows.loading(self._network.limit_is_current)
        angle = np.where(on, variables.va[branches["f"]] - variables.va[branches["t"]], np.nan)
        vm = np.where((nodes["kind"] != DEAD) & (nodes["v_max"] > nodes["v_min"]), variables.vm[: len(nodes)], np.nan)
        families = {
            Limit.FLOW_FROM: (loading[0], branches["limit"][:, 0]),
            Limit.FLOW_TO: (loading[1], branches["limit"][:, 1]),
            Limit.MIN_VOLTAGE: (vm, nodes["v_min"]),
            Limit.MAX_VOLTAGE: (vm, nodes["v_max"]),
            Limit.MIN_ANGLE: (angle, branches["angle_min"]),
            Limit.MAX_ANGLE: (angle, branches["angle_max"]),
        }
        multipliers = _by_kind(read_multipliers(points.z[0], points.outcome["price"][0], *self._sizes))
        found = []
        for kind, (value, bound) in families.items():
            sites = np.flatnonzero(np.isfinite(value) & np.isfinite(bound))
            found.append(new_pairs(NO_OUTAGE, kind, sites, value[sites], bound[sites]))
            found[-1]["multiplier"] = multipliers[kind][sites]
        if self._interfaces is not None:
            found.append(self._interfaces.at(flows.conductor[0].real))
        limits = np.concatenate(found, dtype=PAIR)
        limits["price"] = mva_per_unit(limits, data.grid.sn_mva) * (self._price or 0.0)
        return limits


def _by_kind(limits: Multipliers) -> dict[Limit, Array]:
    return {
        Limit.FLOW_FROM: limits.flow[:, 0],
        Limit.FLOW_TO: limits.flow[:, 1],
        Limit.MIN_VOLTAGE: limits.voltage[:, 0],
        Limit.MAX_VOLTAGE: limits.voltage[:, 1],
        Limit.MIN_ANGLE: limits.angle[:, 0],
        Limit.MAX_ANGLE: limits.angle[:, 1],
    }
