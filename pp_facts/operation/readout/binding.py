"""Names the limits that bind in a solved state, or that it breaks."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import OPFNotConverged

from pp_facts.elements.anchors import INTERFACE_TABLE
from pp_facts.elements.control_models import IS_SERIES, IS_SHUNT, model_of
from pp_facts.grid.injections import P, Q, net_table
from pp_facts.kernels.opf.solver import FEASIBLE
from pp_facts.kernels.records import DEAD, Array
from pp_facts.operation.limits.names import name_limit
from pp_facts.operation.pairs import INTERFACES, SIDE, WORDS, binding, excess, unit_scale
from pp_facts.operation.solution import Solution
from pp_facts.operation.states import NO_OUTAGE

COLUMNS = ["limit", "et", "element", "name", "value", "bound", "shortfall", "unit", "shadow_price"]
# A limit binds within this distance, per unit.
BINDS = 1e-5
_LOWER = -1
_UPPER = 1
# Stands for a table where the limit is the balance of a transfer, which is no element.
_TRANSFER = "transfer"


class Infeasible(OPFNotConverged):
    """The OPF has no solution, for the cause in its `message`. `limits` lists those at fault, with their shortfall."""

    def __init__(self, message: str, limits: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.limits = limits


class _Family(NamedTuple):
    """Limits of one kind, per unit. `element` gives the table and index of each."""

    limit: str
    unit: str
    element: Callable[[int], tuple[str, int]]
    side: int
    value: Array
    bound: Array
    price: Array


def limit_table(solution: Solution, k: int) -> pd.DataFrame:
    """The limits that state k reaches or exceeds: the largest shortfall first, then flows, then the dearest.

    `shadow_price` is what one more `unit` of the bound would save, in the objective's unit.
    """
    if solution.failed[k]:
        return pd.DataFrame([], columns=COLUMNS)
    grid = solution.data.grid
    ranked_rows = []
    for family in _SolvedState(solution, k).families():
        scale = unit_scale(family.unit, grid.sn_mva)
        with np.errstate(invalid="ignore"):
            beyond = family.side * (family.value - family.bound)
        for i in np.flatnonzero(beyond > -BINDS).tolist():
            table, index = family.element(i)
            name = "the transfer's source" if table == _TRANSFER else grid.label(table, index)
            shortfall = beyond[i] if beyond[i] > FEASIBLE else 0.0
            price = family.price[i] / scale if solution.violation[k] == 0 else math.nan
            amounts = (family.value[i] * scale, family.bound[i] * scale, shortfall * scale)
            rank = (-shortfall, family.limit != "flow", -np.nan_to_num(price))
            ranked_rows.append((rank, (family.limit, table, index, name, *amounts, family.unit, price)))
    ranked_rows += _after_outages(solution, k)
    ranked_rows.sort(key=lambda ranked: ranked[0])
    return pd.DataFrame([row for _, row in ranked_rows], columns=COLUMNS)


def _after_outages(solution: Solution, k: int) -> Iterator[tuple[tuple[float, bool, float], tuple[Any, ...]]]:
    """The rows of a preventive study's pairs, each with its rank."""
    data = solution.data
    pairs = solution.security(k).pairs
    for pair in binding(pairs[pairs["outage"] != NO_OUTAGE]):
        assert data.rules.secured is not None
        limit, table, element, name, unit, scale = name_limit(data, k, pair)
        name = f"{name} without {data.rules.secured.outages[pair['outage']].name}"
        shortfall = max(float(excess(pair)), 0.0)
        price = pair["multiplier"] / scale
        amounts = (pair["value"] * scale, pair["bound"] * scale, shortfall * scale)
        yield (-shortfall, limit != "flow", -price), (limit, table, element, name, *amounts, unit, price)


def broken_limits(solution: Solution, k: int) -> pd.DataFrame:
    return limit_table(solution, k).query("shortfall > 0")


class _SolvedState:
    def __init__(self, solution: Solution, k: int) -> None:
        self.solution = solution
        self.k = k
        self.data = solution.data
        self.grid = solution.data.grid
        _, self.on, self.units, self.shares = (array[k] for array in solution.states)
        self.nodes = solution.nodes(k)
        self.variables = solution.variables[k]
        self.controls = solution.points.controls[k]
        self.branches = solution.branches(k)
        self.flows = solution.flows(k)
        self.multipliers = solution.multipliers(k)

    def families(self) -> Iterator[_Family]:
        yield self._of_flows()
        yield from self._of_interfaces()
        yield from self._of_angles()
        yield from self._of_voltages()
        yield from self._of_vcpi()
        yield from self._of_outputs()
        if self.solution.violation[self.k] > 0:
            yield from self._of_balances()
            yield from self._of_set_points()
            yield from self._of_held_voltages()

    def _bus(self, node: int) -> tuple[str, int]:
        copy, grid_node = divmod(node, self.data.n_grid_nodes)
        return ("bus", int(self.grid.node_bus[grid_node])) if copy < self.data.copies else (_TRANSFER, -1)

    def _branch(self, number: int) -> tuple[str, int]:
        table, index = self.grid.branch_names[number % len(self.grid.branches)]
        return table, index

    def _of_flows(self) -> _Family:
        by_current = self.data.network.limit_is_current
        price = self.multipliers.flow.T
        if by_current:  # the kernel's row is in the power, which is the current times the voltage
            price = price * np.abs(self.flows.voltage) ** 2
        flows = self.flows.loading(by_current)
        limits = self.branches["limit"].T
        tighter_end = (flows - limits).argmax(axis=0)
        at_that_end = (tighter_end, np.arange(len(self.branches)))
        changes = self.data.changes_in(self.k)

        def owner(branch: int) -> tuple[str, int]:
            return self.grid.limit_owner(branch, tighter_end[branch], changes, self.data.limits_in(self.k))

        unit = "MVA at 1 pu" if by_current else "MVA"
        return _Family("flow", unit, owner, _UPPER, flows[at_that_end], limits[at_that_end], price.sum(axis=0))

    def _of_interfaces(self) -> Iterator[_Family]:
        interfaces = self.grid.interfaces
        flows = interfaces.flows(self.flows.conductor[0].real)
        limits = self.data.interface_limits(after_outage=not self.data.table.is_normal[self.k])
        price = np.abs(self.solution.interface_prices(np.array([self.k]))[0])

        def element(i: int) -> tuple[str, int]:
            return INTERFACE_TABLE, int(interfaces.index[i])

        for kind, bound in zip(INTERFACES, limits, strict=True):
            yield _Family(*WORDS[kind], element, int(SIDE[kind]), flows, bound, price)

    def _of_angles(self) -> Iterator[_Family]:
        va = self.variables.va
        angle = np.where(self.on, va[self.branches["f"]] - va[self.branches["t"]], np.nan)
        lower_price, upper_price = self.multipliers.angle.T
        yield _Family("min angle", "°", self._branch, _LOWER, angle, self.branches["angle_min"], lower_price)
        yield _Family("max angle", "°", self._branch, _UPPER, angle, self.branches["angle_max"], upper_price)

    def _of_voltages(self) -> Iterator[_Family]:
        for copy in range(self.data.copies):
            where = " at the loading margin" if copy else ""
            in_copy = self.data.nodes_of_copy(copy)
            nodes = self.nodes[in_copy]
            moves = (nodes["kind"] != DEAD) & (nodes["v_max"] > nodes["v_min"])
            vm = np.where(moves, self.variables.vm[in_copy], np.nan)
            lower_price, upper_price = self.multipliers.voltage[in_copy].T
            yield _Family(f"min voltage{where}", "pu", self._bus, _LOWER, vm, nodes["v_min"], lower_price)
            yield _Family(f"max voltage{where}", "pu", self._bus, _UPPER, vm, nodes["v_max"], upper_price)

    def _of_vcpi(self) -> Iterator[_Family]:
        most = self.data.formulation.vcpi_limit
        if not most:
            return
        shares = self.shares
        vm_squared = np.maximum(self.variables.vm[shares["node"]], 1e-9) ** 2
        stress = shares["stress0"] + shares["stress1"] * self.variables.vm[shares["source"]]
        vcpi = most * stress / vm_squared
        price = self.multipliers.share * vm_squared / most
        yield _Family("VCPI", "", lambda i: self._bus(shares["node"][i]), _UPPER, vcpi, np.full(len(vcpi), most), price)

    def _of_outputs(self) -> Iterator[_Family]:
        injections = self.data.injections
        row = self.data.table.row[self.k]
        has_a_range = injections.high[row] > injections.low[row]
        dispatched = (self.data.topology.alive[self.k] & ~injections.is_load)[:, None] & has_a_range
        low, high = injections.limits_at(self.solution.powers[self.k, :, P], row)
        power = np.where(dispatched, self.solution.powers[self.k], np.nan)

        # Of an element's steps, the one nearest to the bound has the lowest multiplier.
        owner = self.data.segments.owner
        of_segments = self.units[: len(owner)]
        steps = np.flatnonzero(of_segments["high"] > of_segments["low"])
        quantity_of_step = np.where(of_segments["s"].real == 0, Q, P)[steps]
        prices = np.full((len(injections), 2, 2), np.nan)
        np.fmin.at(prices, (owner[steps], quantity_of_step), self.multipliers.unit[steps])
        # On a curve, reactive power is worth what its node pays for it.
        curved = list(injections.curves)
        prices[curved, Q] = np.abs(self.variables.lam_q[injections.node[curved]])[:, None]

        def element(i: int) -> tuple[str, int]:
            return net_table(injections.table[i]), int(injections.index[i])

        for quantity, name, unit in ((P, "P", "MW"), (Q, "Q", "Mvar")):
            value = power[:, quantity]
            lower_price, upper_price = prices[:, quantity].T
            yield _Family(f"min {name}", unit, element, _LOWER, value, low[:, quantity], lower_price)
            yield _Family(f"max {name}", unit, element, _UPPER, value, high[:, quantity], upper_price)

    def _of_balances(self) -> Iterator[_Family]:
        lacking = self._lacking()
        for part, unit, name in ((lacking.real, "MW", "active"), (lacking.imag, "Mvar", "reactive")):
            for sign, word in ((1, "missing"), (-1, "in excess")):
                # An infeasible state is solved to a few digits only.
                amount = np.where(sign * part > 1e-4, sign * part, np.nan)
                yield _Family(f"{name} power {word}", unit, self._bus, _UPPER, amount, np.zeros(len(part)), amount)

    def _of_set_points(self) -> Iterator[_Family]:
        controls = self.controls[IS_SERIES[self.controls["model"]]]
        supplied = self.flows.supplied[controls["at_to"], controls["site"]]

        def branch(i: int) -> tuple[str, int]:
            return self._branch(controls["site"][i])

        for value, target, unit in ((supplied.real, "hold_p", "MW"), (supplied.imag, "hold_q", "Mvar")):
            misses = (np.abs(value - controls[target]) > BINDS) & self.on[controls["site"]]
            missed = np.where(misses, value, np.nan)
            for side in (_LOWER, _UPPER):
                yield _Family("device set-point", unit, branch, side, missed, controls[target], missed)

    def _of_held_voltages(self) -> Iterator[_Family]:
        """Of the devices with a droop or a remote bus, and of UPFCs."""
        controls = self.controls[self.controls["hold_v"] > 0]
        vm = self.variables.vm
        drawn = [model_of(control["model"]).drawn(control["u"][0], vm[control["site"]]).imag for control in controls]
        target = controls["hold_v"] + controls["droop"] * drawn
        is_live = self.nodes["kind"] != DEAD
        works = is_live[controls["site"]] & is_live[controls["regulated"]] & np.r_[True, self.on][controls["host"]]
        value = vm[controls["regulated"]]
        missed = np.where(works & (np.abs(value - target) > BINDS), value, np.nan)
        for side in (_LOWER, _UPPER):
            yield _Family(
                "device set-point", "pu", lambda i: self._bus(controls["regulated"][i]), side, missed, target, missed
            )

    def _lacking(self) -> Array:
        """The power that each node lacks."""
        vm = self.variables.vm
        dispatch = self.variables.dispatch
        lacking = self.nodes["demand"] + self.nodes["current"] * vm + self.nodes["shunt"].conj() * vm**2
        drawn_at_nodes = (
            (self.branches["f"], self.flows.supplied[0]),
            (self.branches["t"], self.flows.supplied[1]),
            (self.units["node"], -self.units["s"] * dispatch),
            (self.units["node2"], -self.units["s2"] * dispatch),
            (self.shares["node"], -self.shares["s"] * vm[self.shares["source"]]),
        )
        for node, power in drawn_at_nodes:
            np.add.at(lacking, node, power)
        for control in self.controls[IS_SHUNT[self.controls["model"]]]:
            node = control["site"]
            lacking[node] += model_of(control["model"]).drawn(control["u"][0], vm[node])
        return np.where(self.nodes["kind"] == DEAD, 0.0, lacking)


def describe(broken: pd.DataFrame, most: int = 5) -> str:
    """The first rows of a table of broken limits, in words."""
    if broken.empty:
        return (
            "the solver did not converge to any operating point. The net may be far outside its limits, or have "
            "generators or loads with costs but no limits. See what a power flow gives"
        )
    texts = []
    for row in broken.head(most).itertuples():
        where = f" in state {row.state!r}" if getattr(row, "state", "base") != "base" else ""
        if "power" in row.limit:
            texts.append(
                f"{row.shortfall:.4g} {row.unit} of {row.limit} at {row.name}{where}, with generation at its limits"
            )
        else:
            amounts = f"{row.value:.5g} against {row.bound:.5g}, short by {row.shortfall:.3g} {row.unit}".rstrip()
            texts.append(f"{row.limit} limit of {row.name} (net.{row.et} row {row.element}){where}: {amounts}")
    return "; ".join(texts) + (f"; and {len(broken) - most} more" if len(broken) > most else "")
