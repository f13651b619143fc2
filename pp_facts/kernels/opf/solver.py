"""Solves a batch of states: a warm start where there is one, then ever more careful cold ones."""

import math

import numpy as np

from ..jit import entry, inlined, inner
from ..records import FAILED, INFEASIBLE, OPTIMAL, Array, Network, Points, States
from .interior import DAMPING, STRATEGY, assemble, iterate
from .layout import lay_out
from .start import align_quadrature_voltages, cold_variables, marginal_costs, start_rows
from .workspace import Workspace

# The largest excess, in per unit, that still counts as inside a limit.
FEASIBLE = 1e-6
_CLEARLY_SLACK = 0.02


def strategies() -> Array:
    """The attempts at a state, in order. Costs are scaled so that a typical marginal cost is 1."""
    columns = "warm screen elastic mu nearest penalty fastest boundary turn stalled iterations"
    rows = (
        (True, True, False, 1e-2, 0.03, 1e5, 1e-4, 0.995, 0.5, 8, 40),
        (False, False, False, 3.0, 0.2, 1e5, 1e-4, 0.995, 0.5, 12, 100),
        (False, False, True, 1e7, 0.05, 1e6, 0.1, 0.95, 0.5, 25, 120),
        (False, False, False, 1.0, 0.1, 1e5, 0.2, 0.95, 0.2, 20, 200),
        (False, False, True, 1e8, 0.05, 1e6, 0.3, 0.9, 0.1, 60, 300),
    )
    table = np.zeros(len(rows), STRATEGY)
    for column, values in zip(columns.split(), zip(*rows, strict=True), strict=True):
        table[column] = values
    table["tolerance"] = 1e-8
    return table


@inlined
def _attempt(
    w: Workspace, network: Network, states: States, k: int, strategy: Array, x: Array, z: Array, controls: Array
) -> tuple[bool, int]:
    """Run one strategy from the point (x, z), or from a cold start where they are empty."""
    nodes, on, units, shares = states.nodes[k], states.branch_on[k], states.units[k], states.shares[k]
    sizes = w.sizes[0]
    typical, top = marginal_costs(nodes, units)
    sizes["cost_scale"], sizes["penalty"] = 1.0 / typical, strategy["penalty"] * max(1.0, 0.1 * top / typical)
    sizes["damping"] = DAMPING
    cold_variables(w.iterate.x, nodes, units)
    for i in range(len(x)):
        w.iterate.x[i] = x[i] / typical if i < 4 * len(nodes) and i % 4 > 1 else x[i]
    elastic = strategy["elastic"] != 0
    lay_out(w, network.branches, nodes, on, units, shares, controls, elastic, z if strategy["screen"] else z[:0])
    for r in range(sizes["padded"]):
        w.rows.weight[r] = w.rows.z[r] = w.rows.ds[r] = w.rows.dz[r] = w.rows.de[r] = 0.0
    assemble(w, network, nodes, on, shares, controls, 0.0)
    start_rows(w, z, strategy["mu"], strategy["nearest"], elastic)
    return iterate(w, network, nodes, on, shares, controls, strategy)


@inner
def _keep(w: Workspace, x: Array, z: Array, controls: Array, outcome: Array, n: int) -> None:
    sizes, rows = w.sizes[0], w.rows
    for i in range(len(x)):
        x[i] = w.iterate.x[i] / sizes["cost_scale"] if i < 4 * n and i % 4 > 1 else w.iterate.x[i]
    for i in range(len(z)):
        z[i] = 0.0
    worst = excess = 0.0
    for r in range(sizes["rows"]):
        if rows.key[r] >= 0:
            z[rows.key[r]] = rows.h[r] if rows.h[r] < -_CLEARLY_SLACK and rows.z[r] < 1e-4 else rows.z[r]
        if rows.soft[r] and rows.h[r] > 0.0:
            worst, excess = (max(worst, rows.h[r]), excess + rows.h[r] * (rows.z[r] + rows.y[r]) / sizes["penalty"])
    for c in range(len(controls)):
        for j in range(2):
            controls[c]["u"][j] = w.iterate.x[w.locals[c]["u"] + j]
            controls[c]["gradient"][j] /= sizes["cost_scale"]
    outcome["cost"], outcome["price"] = sizes["cost"], 1.0 / sizes["cost_scale"]
    outcome["penalty"] = sizes["penalty"] / sizes["cost_scale"]
    outcome["status"], outcome["violation"] = (OPTIMAL, 0.0) if worst <= FEASIBLE else (INFEASIBLE, excess)


@entry
def solve_states(
    w: Workspace, network: Network, states: States, which: Array, warm: Points, out: Points, plan: Array
) -> None:
    """Solve the states `which` into `out`, whose controls come filled in. `warm` may be empty."""
    for k in which:
        x, z, controls, outcome = out.x[k], out.z[k], out.controls[k], out.outcome[k]
        outcome["status"], outcome["iterations"] = FAILED, 0
        outcome["cost"] = outcome["violation"] = math.inf
        known = len(warm.x) > 0 and warm.outcome[k]["status"] == OPTIMAL
        doubtful = len(warm.x) > 0 and warm.outcome[k]["status"] == INFEASIBLE
        if len(warm.x) > 0:
            align_quadrature_voltages(warm.x[k], network.branches, controls)
        for index in range(len(plan)):
            strategy = plan[index]
            # After a solve that ended outside the limits, an elastic one says the most.
            if (strategy["warm"] and not known) or (doubtful and not strategy["elastic"]):
                continue
            start_x, start_z = (warm.x[k], warm.z[k]) if strategy["warm"] else (x[:0], z[:0])
            converged, iterations = _attempt(w, network, states, k, strategy, start_x, start_z, controls)
            outcome["iterations"] += iterations
            doubtful = converged
            if converged:
                _keep(w, x, z, controls, outcome, states.nodes.shape[1])
                if outcome["status"] == OPTIMAL or strategy["elastic"]:
                    break
