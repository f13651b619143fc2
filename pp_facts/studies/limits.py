"""Names the limits that bind in a solved state, or that it breaks."""

import math
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import OPFNotConverged

from ..grid.participants import P, Q
from ..grid.two_port import shunt_power
from ..kernels.opf.solver import FEASIBLE
from ..kernels.records import DEAD, FAILED, SUSCEPTANCE, UNUSED, Array, multiplier_offsets
from .flows import Flows, phasors, state_flows
from .problem import Problem, Solution

COLUMNS = ["limit", "et", "element", "name", "value", "bound", "shortfall", "unit", "shadow_price"]
_BINDS = 1e-5


class Infeasible(OPFNotConverged):
    """The OPF has no solution. `limits` lists those at fault, with their shortfall."""

    def __init__(self, message: str, limits: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.limits = limits


def flows_of(problem: Problem, solution: Solution, k: int) -> Flows:
    v = phasors(solution.points.x[k], problem.n_nodes)
    return state_flows(
        problem.built.network.branches, solution.states.branch_on[k], v + 1e-12, solution.points.controls[k]
    )


def limit_table(problem: Problem, solution: Solution, k: int) -> pd.DataFrame:
    """The limits that state k reaches or exceeds, the largest shortfall and then the dearest first.

    `shadow_price` is what one more `unit` of the bound would save, in the objective's unit.
    """
    rows: list[tuple[Any, ...]] = []
    grid, outcome, sn_mva = problem.grid, solution.points.outcome[k], problem.grid.sn_mva
    if outcome["status"] == FAILED:
        return pd.DataFrame(rows, columns=COLUMNS)
    x, z = solution.points.x[k], np.maximum(solution.points.z[k], 0) * outcome["price"]
    nodes, branches = solution.states.nodes[k], problem.built.network.branches
    branch_key, _, share_key, _ = multiplier_offsets(
        len(nodes), len(branches), solution.states.units.shape[1], 0
    )
    n_real, vm = len(grid.nodes) * problem.copies, x[1 : 4 * len(nodes) : 4]

    def note(
        limit: str, names: Any, value: Array, bound: Array, sign: float, unit: str, scale: float, price: Array
    ) -> None:
        with np.errstate(invalid="ignore"):
            excess = sign * (value - bound)
        for i in np.flatnonzero(excess > -_BINDS):
            table, index, stressed = names(i)
            shortfall = excess[i] * scale * (excess[i] > FEASIBLE)
            shadow = price[i] / scale if outcome["violation"] == 0 else math.nan
            label = f"{limit} at the loading margin" if stressed else limit
            rows.append(
                (
                    label,
                    table,
                    index,
                    grid.label(table, index),
                    value[i] * scale,
                    bound[i] * scale,
                    shortfall,
                    unit,
                    shadow,
                )
            )

    def bus(node: int) -> tuple[str, int, bool]:
        return (
            "bus",
            int(grid.node_bus[node % len(grid.nodes)]) if node < n_real else -1,
            len(grid.nodes) <= node < n_real,
        )

    def branch(number: int) -> tuple[str, int, bool]:
        return (*grid.branch_names[number], False)

    flows, on = flows_of(problem, solution, k), solution.states.branch_on[k]
    by_end = z[branch_key : branch_key + 4 * len(branches)].reshape(-1, 4)
    by_current = problem.built.network.limit_is_current
    seen = np.abs(flows.voltage) ** 2 if by_current else np.ones((2, 1))
    unit = "MVA at 1 pu" if by_current else "MVA"
    note(
        "flow",
        branch,
        flows.loading(by_current).max(axis=0),
        branches["limit"],
        1,
        unit,
        sn_mva,
        (by_end[:, :2].T * seen).sum(axis=0),
    )
    angle = np.where(on, x[4 * branches["f"]] - x[4 * branches["t"]], np.nan)
    note("min angle", branch, angle, branches["angle_min"], -1, "°", math.degrees(1), by_end[:, 2])
    note("max angle", branch, angle, branches["angle_max"], 1, "°", math.degrees(1), by_end[:, 3])
    free = np.where((nodes["kind"] != DEAD) & (nodes["v_max"] > nodes["v_min"]), vm, np.nan)[:n_real]
    note("min voltage", bus, free, nodes["v_min"][:n_real], -1, "pu", 1.0, z[0 : 2 * n_real : 2])
    note("max voltage", bus, free, nodes["v_max"][:n_real], 1, "pu", 1.0, z[1 : 2 * n_real : 2])
    shares = solution.states.shares[k]
    if len(shares) and (most := problem.form.vcpi_limit):
        index = (
            most
            * (shares["stress0"] + shares["stress1"] * vm[shares["source"]])
            / np.maximum(vm[shares["node"]], 1e-9) ** 2
        )
        note(
            "VCPI",
            lambda i: bus(shares["node"][i]),
            index,
            np.full(len(shares), most),
            1,
            "",
            1.0,
            z[share_key:] * vm[shares["node"]] ** 2 / most,
        )

    who, row = problem.form.participants, problem.row[k]
    power = np.where(
        problem.built.alive[k, :, None] & (who.high[row] > who.low[row]),
        problem.powers(x[None], np.array([k]))[0],
        np.nan,
    )
    power[who.is_load] = np.nan
    for quantity, name, unit in ((P, "P", "MW"), (Q, "Q", "Mvar")):
        for word, bound, sign in (("min", who.low, -1), ("max", who.high, 1)):
            names = lambda i: (who.table[i].removesuffix("_far"), int(who.index[i]), False)  # noqa: E731
            note(
                f"{word} {name}",
                names,
                power[:, quantity],
                bound[row, :, quantity],
                sign,
                unit,
                sn_mva,
                np.full(len(who), np.nan),
            )

    if outcome["violation"]:
        lacking = _imbalance(problem, solution, k, flows)
        for part, unit, name in ((lacking.real, "MW", "active"), (lacking.imag, "Mvar", "reactive")):
            for sign, word in ((1, "missing"), (-1, "in excess")):
                amount = np.where(sign * part > 1e-4, sign * part, np.nan)
                note(f"{name} power {word}", bus, amount, np.zeros(len(part)), 1, unit, sn_mva, amount)
        for control in solution.points.controls[k, : len(grid.controls)]:
            supplied = (
                flows.supplied[control["at_to"], control["site"]] if control["model"] < SUSCEPTANCE else 0j
            )
            for target, value, unit in (
                (control["hold_p"], supplied.real, "MW"),
                (control["hold_q"], supplied.imag, "Mvar"),
            ):
                if abs(value - target) > _BINDS:
                    site = lambda _, number=control["site"]: branch(number)  # noqa: E731
                    note(
                        "device set-point",
                        site,
                        np.array([value]),
                        np.array([target]),
                        np.sign(value - target),
                        unit,
                        sn_mva,
                        z,
                    )
    table = pd.DataFrame(rows, columns=COLUMNS)
    size = table.shortfall / table.unit.map({"pu": 1.0, "": 1.0, "°": math.degrees(1)}).fillna(sn_mva)
    return table.iloc[np.lexsort((-table.shadow_price.fillna(-1), table.limit != "flow", -size))].reset_index(
        drop=True
    )


def _imbalance(problem: Problem, solution: Solution, k: int, flows: Flows) -> Array:
    """The power that each node lacks."""
    x, branches = solution.points.x[k], problem.built.network.branches
    nodes, units, shares = solution.states.nodes[k], solution.states.units[k], solution.states.shares[k]
    vm, output = x[1 : 4 * len(nodes) : 4], x[4 * len(nodes) :]
    lacking = nodes["demand"] + nodes["shunt"].conj() * vm**2
    terms = (
        (branches["f"], flows.supplied[0]),
        (branches["t"], flows.supplied[1]),
        (units["node"], -units["s"] * output),
        (units["node2"], -units["s2"] * output),
        (shares["node"], -shares["s"] * vm[shares["source"]]),
    )
    for node, power in terms:
        np.add.at(lacking, node, power)
    for control in solution.points.controls[k]:
        if SUSCEPTANCE <= control["model"] < UNUSED:
            lacking[control["site"]] += shunt_power(control["model"], control["u"][0], vm[control["site"]])
    return lacking * (nodes["kind"] != DEAD)


def describe(broken: pd.DataFrame, most: int = 5) -> str:
    """The first rows of a table of broken limits, in words."""
    if broken.empty:
        return (
            "the solver found no operating point at all. Check for generators and loads that have costs but no "
            "limits, and that a power flow converges"
        )
    texts = []
    for row in broken.head(most).itertuples():
        where = f" in state {row.state!r}" if getattr(row, "state", "base") != "base" else ""
        if "power" in row.limit:
            texts.append(
                f"{row.shortfall:.4g} {row.unit} of {row.limit} at {row.name}{where}, with generation at its limits"
            )
        else:
            amounts = (
                f"{row.value:.5g} against {row.bound:.5g}, short by {row.shortfall:.3g} {row.unit}".rstrip()
            )
            texts.append(
                f"{row.limit} limit of {row.name} (net.{row.et} row {row.element}){where}: {amounts}"
            )
    return "; ".join(texts) + (f"; and {len(broken) - most} more" if len(broken) > most else "")
