"""Names the limits that bind in a solved state, or that it breaks."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import OPFNotConverged

from pp_facts.grid.flows import Flows, phasors, state_flows
from pp_facts.grid.injections import P, Q, net_table
from pp_facts.grid.two_port import shunt_power
from pp_facts.kernels.opf.solver import FEASIBLE
from pp_facts.kernels.records import DEAD, FAILED, SUSCEPTANCE, UNUSED, Array, multiplier_offsets
from pp_facts.studies.problem import Problem, Solution

COLUMNS = ["limit", "et", "element", "name", "value", "bound", "shortfall", "unit", "shadow_price"]
_BINDS = 1e-5
_LOWER, _UPPER = -1, 1


class Infeasible(OPFNotConverged):
    """The OPF has no solution. `limits` lists those at fault, with their shortfall."""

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


def flows_of(problem: Problem, solution: Solution, k: int) -> Flows:
    v = phasors(solution.points.x[k], problem.n_nodes) + 1e-12  # a dead node has no direction
    return state_flows(problem.branches_in(k), solution.states.branch_on[k], v, solution.points.controls[k])


def limit_table(problem: Problem, solution: Solution, k: int) -> pd.DataFrame:
    """The limits that state k reaches or exceeds: the largest shortfall first, then flows, then the dearest.

    `shadow_price` is what one more `unit` of the bound would save, in the objective's unit.
    """
    outcome, grid, rows = solution.points.outcome[k], problem.grid, []
    for family in _State(problem, solution, k).families() if outcome["status"] != FAILED else ():
        scale = {"pu": 1.0, "": 1.0, "°": math.degrees(1)}.get(family.unit, grid.sn_mva)
        with np.errstate(invalid="ignore"):
            excess = family.side * (family.value - family.bound)
        for i in np.flatnonzero(excess > -_BINDS).tolist():
            table, index = family.element(i)
            name = "the transfer's source" if table == "transfer" else grid.label(table, index)
            shortfall = excess[i] if excess[i] > FEASIBLE else 0.0
            price = family.price[i] / scale if outcome["violation"] == 0 else math.nan
            figures = (family.value[i] * scale, family.bound[i] * scale, shortfall * scale, family.unit, price)
            rows.append(
                (
                    (-shortfall, family.limit != "flow", -np.nan_to_num(price)),
                    (family.limit, table, index, name, *figures),
                )
            )
    return pd.DataFrame([row for _, row in sorted(rows, key=lambda pair: pair[0])], columns=COLUMNS)


class _State:
    def __init__(self, problem: Problem, solution: Solution, k: int) -> None:
        self.problem, self.grid, self.k, points = problem, problem.grid, k, solution.points
        self.nodes, self.on, self.units, self.shares = (array[k] for array in solution.states)
        self.x, self.controls, self.broken = (points.x[k], points.controls[k], points.outcome["violation"][k] > 0)
        self.branches, self.flows = problem.branches_in(k), flows_of(problem, solution, k)
        self.vm = self.x[1 : 4 * len(self.nodes) : 4]
        z = np.maximum(points.z[k], 0) * points.outcome["price"][k]
        offsets = multiplier_offsets(len(self.nodes), len(self.branches), len(self.units), 0)[:3]
        self.node_prices, self.branch_prices, self.unit_prices, self.share_prices = np.split(z, offsets)

    def families(self) -> Iterator[_Family]:
        yield from self._of_branches()
        yield from self._of_voltages()
        yield from self._of_outputs()
        if self.broken:
            yield from self._of_balances()
            yield from self._of_set_points()

    def _bus(self, node: int) -> tuple[str, int]:
        n = len(self.grid.nodes)
        return ("bus", int(self.grid.node_bus[node % n])) if node < n * self.problem.copies else ("transfer", -1)

    def _branch(self, number: int) -> Any:
        return tuple(self.grid.branch_names[number % len(self.grid.branches)])

    def _of_branches(self) -> Iterator[_Family]:
        branches, prices = self.branches, self.branch_prices.reshape(-1, 4).T
        by_current = self.problem.built.network.limit_is_current
        price = (prices[:2] * (np.abs(self.flows.voltage) ** 2 if by_current else 1.0)).sum(axis=0)
        flows, limits = self.flows.loading(by_current), branches["limit"].T
        end, every = (flows - limits).argmax(axis=0), np.arange(len(branches))
        outage = self.problem.outage_in(self.k)

        def owner(branch: int) -> tuple[str, int]:
            weakened = outage is not None and self._branch(branch) == outage[:2]
            return self.grid.limit_owner(branch, end[branch], outage.circuit_share if outage and weakened else 1.0)

        unit = "MVA at 1 pu" if by_current else "MVA"
        yield _Family("flow", unit, owner, _UPPER, flows[end, every], limits[end, every], price)
        angle = np.where(self.on, self.x[4 * branches["f"]] - self.x[4 * branches["t"]], np.nan)
        yield _Family("min angle", "°", self._branch, _LOWER, angle, branches["angle_min"], prices[2])
        yield _Family("max angle", "°", self._branch, _UPPER, angle, branches["angle_max"], prices[3])

    def _of_voltages(self) -> Iterator[_Family]:
        nodes, shares, n, prices = (self.nodes, self.shares, len(self.grid.nodes), self.node_prices.reshape(-1, 2).T)
        vm = np.where((nodes["kind"] != DEAD) & (nodes["v_max"] > nodes["v_min"]), self.vm, np.nan)
        for copy, where in enumerate(("", " at the loading margin")[: self.problem.copies]):
            part = slice(copy * n, (copy + 1) * n)
            yield _Family(
                f"min voltage{where}", "pu", self._bus, _LOWER, vm[part], nodes["v_min"][part], prices[0, part]
            )
            yield _Family(
                f"max voltage{where}", "pu", self._bus, _UPPER, vm[part], nodes["v_max"][part], prices[1, part]
            )
        if most := self.problem.form.vcpi_limit:
            squared = np.maximum(self.vm[shares["node"]], 1e-9) ** 2
            index = most * (shares["stress0"] + shares["stress1"] * self.vm[shares["source"]]) / squared
            price = self.share_prices * squared / most
            yield _Family(
                "VCPI", "", lambda i: self._bus(shares["node"][i]), _UPPER, index, np.full(len(index), most), price
            )

    def _of_outputs(self) -> Iterator[_Family]:
        problem, offers = self.problem, self.problem.built.offers
        injections, row = problem.form.injections, problem.row[self.k]
        free = (
            problem.built.alive[self.k, :, None]
            & (injections.high[row] > injections.low[row])
            & ~injections.is_load[:, None]
        )
        power = np.where(free, problem.powers(self.x[None], np.array([self.k]))[0], np.nan)
        # Of an element's steps, the one nearest to the bound has the lowest multiplier.
        prices, own = np.full((len(injections), 2, 2), np.nan), self.units[: len(offers.owner)]
        steps = np.flatnonzero(own["high"] > own["low"])
        np.fmin.at(
            prices,
            (offers.owner[steps], (own["s"].real == 0)[steps].astype(int)),
            self.unit_prices.reshape(-1, 2)[steps],
        )

        def element(i: int) -> tuple[str, int]:
            return net_table(injections.table[i]), int(injections.index[i])

        for quantity, name, unit in ((P, "P", "MW"), (Q, "Q", "Mvar")):
            yield _Family(
                f"min {name}",
                unit,
                element,
                _LOWER,
                power[:, quantity],
                injections.low[row, :, quantity],
                prices[:, quantity, 0],
            )
            yield _Family(
                f"max {name}",
                unit,
                element,
                _UPPER,
                power[:, quantity],
                injections.high[row, :, quantity],
                prices[:, quantity, 1],
            )

    def _of_balances(self) -> Iterator[_Family]:
        lacking = self._lacking()
        for part, unit, name in ((lacking.real, "MW", "active"), (lacking.imag, "Mvar", "reactive")):
            for sign, word in ((1, "missing"), (-1, "in excess")):
                amount = np.where(sign * part > 1e-4, sign * part, np.nan)
                yield _Family(f"{name} power {word}", unit, self._bus, _UPPER, amount, np.zeros(len(part)), amount)

    def _of_set_points(self) -> Iterator[_Family]:
        held = self.controls[self.controls["model"] < SUSCEPTANCE]
        supplied = self.flows.supplied[held["at_to"], held["site"]]
        for value, target, unit in ((supplied.real, held["hold_p"], "MW"), (supplied.imag, held["hold_q"], "Mvar")):
            missed = np.where((np.abs(value - target) > _BINDS) & self.on[held["site"]], value, np.nan)
            for side in (_LOWER, _UPPER):
                yield _Family(
                    "device set-point", unit, lambda i: self._branch(held["site"][i]), side, missed, target, missed
                )

    def _lacking(self) -> Array:
        """The power that each node lacks."""
        units, shares, output = self.units, self.shares, self.x[4 * len(self.nodes) :]
        lacking = self.nodes["demand"] + self.nodes["shunt"].conj() * self.vm**2
        terms = (
            (self.branches["f"], self.flows.supplied[0]),
            (self.branches["t"], self.flows.supplied[1]),
            (units["node"], -units["s"] * output),
            (units["node2"], -units["s2"] * output),
            (shares["node"], -shares["s"] * self.vm[shares["source"]]),
        )
        for node, power in terms:
            np.add.at(lacking, node, power)
        for control in self.controls:
            if SUSCEPTANCE <= control["model"] < UNUSED:
                lacking[control["site"]] += shunt_power(control["model"], control["u"][0], self.vm[control["site"]])
        return lacking * (self.nodes["kind"] != DEAD)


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
