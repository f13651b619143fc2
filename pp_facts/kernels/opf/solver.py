"""Solves a batch of states: a warm start where there is one, then ever more careful cold ones."""

import math
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.jit import entry, inlined, inner
from pp_facts.kernels.opf.border import cost_of_excesses, highest_price, report_border
from pp_facts.kernels.opf.interior import DAMPING, STRATEGY, assemble, iterate
from pp_facts.kernels.opf.layout import AT_UNITS, EVERYWHERE, NOWHERE, lay_out
from pp_facts.kernels.opf.start import align_quadrature_voltages, cold_variables, distance, marginal_costs, start_rows
from pp_facts.kernels.opf.workspace import Workspace
from pp_facts.kernels.records import FAILED, INFEASIBLE, OPTIMAL, Array, Network, Points, States

# The largest excess, in per unit, that still counts as inside a limit.
FEASIBLE = 1e-6
# A row this far from its limit, with a multiplier this small, is stored by its distance, for a warm start to screen.
_CLEARLY_SLACK = 0.02
_NO_MULTIPLIER = 1e-4
# The penalty grows with the dearest unit, such as load shedding, once that is ten times the typical cost.
_PENALTY_PER_TOP_COST = 0.1


class _Strategy(NamedTuple):
    """One attempt at a state. Costs are scaled so that a typical marginal cost is 1."""

    mu: float  # the first barrier parameter
    nearest: float  # how near to its limit a row may start, per unit
    stalled: int  # the steps that may pass without halving the mismatch
    iterations: int
    penalty: float = 1e5  # the price of a unit of excess: far above any true multiplier
    fastest: float = 1e-4  # the least share of the duality gap that a step leaves
    boundary: float = 0.995  # the share of the way to a bound that a step may go
    turn: float = 0.5  # the most that a step changes an angle, in radians
    tolerance: float = 1e-8
    warm: bool = False
    within: float = math.inf  # if finite, it is only made from another of these states, at most at this `distance`
    screen: bool = False  # whether limits that were far from binding are only watched
    elastic: int = NOWHERE


def strategies() -> Array:
    """The attempts at a state, in order."""
    # An elastic problem starts centred between keeping and breaking each limit, so its mu is of the penalty's order.
    elastic = _Strategy(mu=1e7, nearest=0.05, stalled=25, iterations=120, penalty=1e6, fastest=0.1, boundary=0.95)
    attempts = (
        _Strategy(mu=1e-2, nearest=0.03, stalled=8, iterations=40, warm=True, screen=True),
        _Strategy(mu=3.0, nearest=0.2, stalled=12, iterations=100),
        elastic._replace(elastic=AT_UNITS),
        # Past the point of voltage collapse, only less load gives a solution.
        elastic._replace(elastic=EVERYWHERE),
        _Strategy(mu=1.0, nearest=0.1, stalled=20, iterations=200, fastest=0.2, boundary=0.95, turn=0.2),
        # Wide ranges of power make the centre a poor start.
        elastic._replace(elastic=AT_UNITS, mu=1e4, iterations=200),
        elastic._replace(elastic=EVERYWHERE, mu=1e8, stalled=60, iterations=300, fastest=0.3, boundary=0.9, turn=0.1),
        # A state that only just misses its limits has multipliers of the penalty's size, and rounding errors to match.
        elastic._replace(elastic=EVERYWHERE, mu=1e4, penalty=1e4),
    )
    table = np.zeros(len(attempts), STRATEGY)
    for field in _Strategy._fields:
        table[field] = [getattr(attempt, field) for attempt in attempts]
    return table


@inlined
def _attempt(
    w: Workspace,
    network: Network,
    states: States,
    k: int,
    strategy: Array,
    x: Array,
    z: Array,
    controls: Array,
    wanders: bool,
) -> tuple[bool, int]:
    """Run one strategy from the point (x, z), or from a cold start where they are empty."""
    nodes = states.nodes[k]
    on = states.branch_on[k]
    units = states.units[k]
    shares = states.shares[k]
    sizes = w.sizes[0]
    typical, top = marginal_costs(nodes, units)
    top = max(top, highest_price(w.border.additions))
    sizes["cost_scale"] = 1.0 / typical
    sizes["penalty"] = strategy["penalty"] * max(1.0, _PENALTY_PER_TOP_COST * top / typical)
    sizes["damping"] = DAMPING
    cold_variables(w.iterate.x, nodes, units)
    for i in range(len(x)):
        w.iterate.x[i] = x[i] / typical if i < 4 * len(nodes) and i % 4 > 1 else x[i]
    elastic = np.int64(strategy["elastic"])
    for reading in w.metered if len(w.border.additions.meters) else w.metered[:0]:
        reading["price"] = 0.0
    lay_out(w, network, nodes, on, units, shares, controls, elastic, z if strategy["screen"] else z[:0])
    for r in range(sizes["padded"]):
        w.rows.weight[r] = w.rows.z[r] = w.rows.ds[r] = w.rows.dz[r] = w.rows.de[r] = 0.0
    assemble(w, network, nodes, on, shares, controls, 0.0)
    start_rows(w, z, strategy["mu"], strategy["nearest"], elastic != NOWHERE)
    return iterate(w, network, nodes, on, shares, controls, strategy, wanders)


@inner
def _keep(w: Workspace, x: Array, z: Array, controls: Array, outcome: Array, n: int) -> None:
    sizes = w.sizes[0]
    rows = w.rows
    for i in range(len(x)):
        x[i] = w.iterate.x[i] / sizes["cost_scale"] if i < 4 * n and i % 4 > 1 else w.iterate.x[i]
    for i in range(len(z)):
        z[i] = 0.0
    worst = excess = 0.0
    for r in range(sizes["rows"]):
        if rows.key[r] >= 0:
            z[rows.key[r]] = rows.h[r] if rows.h[r] < -_CLEARLY_SLACK and rows.z[r] < _NO_MULTIPLIER else rows.z[r]
        if rows.soft[r] and rows.counts[r] and rows.h[r] > 0.0:
            worst = max(worst, rows.h[r])
            excess = excess + rows.h[r] * (rows.z[r] + rows.y[r]) / sizes["penalty"]
    report_border(w, controls)
    for c in range(len(controls)):
        for j in range(2):
            controls[c]["u"][j] = w.iterate.x[w.locals[c]["u"] + j]
            controls[c]["gradient"][j] /= sizes["cost_scale"]
    outcome["cost"] = sizes["cost"] - cost_of_excesses(w)
    outcome["price"] = 1.0 / sizes["cost_scale"]
    outcome["settled"] = sizes["settled"]
    outcome["penalty"] = sizes["penalty"] / sizes["cost_scale"]
    outcome["status"], outcome["violation"] = (OPTIMAL, 0.0) if worst <= FEASIBLE else (INFEASIBLE, excess)


@entry
def solve_states(
    w: Workspace, network: Network, states: States, which: Array, warm: Points, source: Array, out: Points, plan: Array
) -> None:
    """Solve the states `which` into `out`, in that order. Its controls come filled in.

    State k starts from the point source[k] of `warm`, which may be `out` itself, or cold where that is negative.
    Another state lends its settings too.
    """
    for k in which:
        x = out.x[k]
        z = out.z[k]
        controls = out.controls[k]
        outcome = out.outcome[k]
        like = source[k]
        known = like >= 0 and warm.outcome[like]["status"] == OPTIMAL
        doubtful = like >= 0 and warm.outcome[like]["status"] == INFEASIBLE
        wanders = like >= 0 and warm.outcome[like]["settled"] != 0
        if known and like != k:
            for c in range(len(controls)):
                controls[c]["u"][0], controls[c]["u"][1] = (
                    warm.controls[like, c]["u"][0],
                    warm.controls[like, c]["u"][1],
                )
        if like >= 0:
            align_quadrature_voltages(warm.x[like], network.branches, controls)
        outcome["status"] = FAILED
        outcome["iterations"] = 0
        outcome["cost"] = outcome["violation"] = math.inf
        for index in range(len(plan)):
            strategy = plan[index]
            # After a solve that ended outside the limits, an elastic one says the most.
            if (strategy["warm"] and not known) or (doubtful and not strategy["elastic"]):
                continue
            if strategy["within"] < math.inf and distance(states, k, like) > strategy["within"]:
                continue
            start_x, start_z = (warm.x[like], warm.z[like]) if strategy["warm"] else (x[:0], z[:0])
            converged, iterations = _attempt(w, network, states, k, strategy, start_x, start_z, controls, wanders)
            outcome["iterations"] += iterations
            doubtful = converged
            if converged:
                _keep(w, x, z, controls, outcome, states.nodes.shape[1])
                if outcome["status"] == OPTIMAL or strategy["elastic"]:
                    break
