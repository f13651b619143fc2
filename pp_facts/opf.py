"""`runopp`: the AC OPF of a net, written into its result tables."""

import warnings
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from .elements.tables import settle_references
from .errors import listed
from .grid.arrays import MODEL_OPTIONS, Grid
from .grid.participants import P, Participants
from .grid.power_flow import RUNNER_KEYWORDS
from .grid.replay import complete_results, replay
from .grid.result_tables import fresh_results
from .studies.limits import Infeasible, describe, limit_table
from .studies.market import nodal_prices
from .studies.objectives.base import each_scenario, priced_by_power
from .studies.problem import Formulation, Problem
from .studies.study import NO_CONTROLS

# Options of pandapower's own solver, with the values that ask nothing of ours.
_SOLVER_OPTIONS = {"init": "flat", "numba": True, "delta": 1e-10, "suppress_warnings": True, "check_connectivity": True}


def dispatch_problem(grid: Grid) -> Problem:
    """The OPF of the net as it stands. As in pandapower, one without costs minimises the power dispatched."""
    who: Participants = grid.participants()
    if not who.has_costs:
        dispatched = (who.high[0, :, P] > who.low[0, :, P]) & (who.table != "dcline")
        who = priced_by_power(who, who.sign * grid.sn_mva * (dispatched | (who.table == "gen")))
    return Problem(grid, Formulation(who, *each_scenario(who)), [])


def runopp(net: pandapowerNet, flow_limit: str = "current", **options: Any) -> None:
    """Run an AC optimal power flow in which controllable FACTS devices are variables.

    `flow_limit` is "current", as in pandapower, or "apparent". Options that shape the model, such as
    `trafo3w_losses`, are those of `pandapower.runopp`. Fills every `res_*` table, `res_cost` (money per
    hour), and `lam_p` and `lam_q` in `res_bus` (money per MWh and Mvarh). The solution is replayed through
    pandapower's power flow first. Raises `Infeasible`, an `OPFNotConverged`, with the limits at fault.
    A call that fails leaves the result tables empty.
    """
    idle = [name for name in options if name.startswith(("PDIPM_", "OPF_VIOLATION", "SCPDIPM_"))]
    if unknown := set(options) - {*idle, *MODEL_OPTIONS, *_SOLVER_OPTIONS, *RUNNER_KEYWORDS}:
        raise TypeError(
            f"runopp() has no option {listed(sorted(unknown))}. It takes flow_limit, {listed(MODEL_OPTIONS)}."
        )
    idle += [name for name, usual in _SOLVER_OPTIONS.items() if options.get(name, usual) != usual]
    if idle:
        warnings.warn(f"{listed(idle)}: for pandapower's own solver, and without effect here.", stacklevel=2)
    with fresh_results(net):
        _solve_into(net, Grid(net, flow_limit, **{name: options[name] for name in MODEL_OPTIONS if name in options}))


def _solve_into(net: pandapowerNet, grid: Grid) -> None:
    problem = dispatch_problem(grid)
    solution = problem.solve(NO_CONTROLS)
    if not solution.feasible[0]:
        limits = limit_table(problem, solution, 0).query("shortfall > 0")
        raise Infeasible(f"The OPF is infeasible: {describe(limits)}.", limits)
    point = problem.point(0, solution.points.x[0], solution.points.controls[0], ())
    solved = replay(point)
    if not solved.confirms:
        raise Infeasible(
            f"pandapower's power flow does not confirm the OPF: mismatch {solved.mismatch_pu:.2g} pu. {solved.worst}"
        )
    complete_results(solved.net, point, nodal_prices(problem, solution, np.array([0]))[0], float(solution.cost[0]))
    settle_references(net, grid.all_devices)
    for name, value in solved.net.items():
        if name.startswith("res_") and not name.endswith(("_sc", "_3ph", "_est")):
            net[name] = value
    net["converged"], net["OPF_converged"] = False, True
