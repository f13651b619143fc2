"""`runopp`: the AC OPF of a net, written into its result tables."""

import warnings
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.tables import settle_references
from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import MODEL_OPTIONS, USUAL_VM_PU, Grid
from pp_facts.grid.equipment.names import ControlsLike, as_controls
from pp_facts.grid.injections import P
from pp_facts.grid.powerflow.operating_point import OperatingPoint
from pp_facts.grid.powerflow.replay import complete_results, replay
from pp_facts.grid.powerflow.result_tables import fresh_results
from pp_facts.grid.powerflow.run import RUNNER_KEYWORDS
from pp_facts.grid.study_grid import missing_voltage_limits
from pp_facts.operation.formulation import Formulation
from pp_facts.operation.problem import Problem
from pp_facts.operation.readout.binding import Infeasible, broken_limits, describe
from pp_facts.operation.readout.diagnosis import likeliest_cause
from pp_facts.operation.readout.market import nodal_prices
from pp_facts.studies.objectives.base import each_scenario, priced_by_power

# Options of pandapower's own solver, with the values that ask nothing of ours.
_SOLVER_OPTIONS = {"init": "flat", "numba": True, "delta": 1e-10, "suppress_warnings": True, "check_connectivity": True}
# pandapower's OPF_FLOW_LIM, as our flow_limit. Its 1, for active power, has no counterpart.
_FLOW_LIMITS = {0: "apparent", 2: "current"}
# A voltage that no limit bounds is implausible this far outside the usual range.
_IMPLAUSIBLE_PU = 0.05


def dispatch_problem(grid: Grid) -> Problem:
    """The OPF of the net as it stands. As in pandapower, one without costs minimises the power dispatched."""
    injections = grid.injections()
    if not injections.has_costs:
        dispatched = (injections.high[0, :, P] > injections.low[0, :, P]) & (injections.table != "dcline")
        counted = dispatched | (injections.table == "gen")
        injections = priced_by_power(injections, np.where(counted, injections.sign * grid.sn_mva, 0.0))
    return Problem.of(grid, Formulation(injections, *each_scenario(injections)))


def runopp(
    net: pandapowerNet, flow_limit: str = "current", *, controls: ControlsLike | None = None, **options: Any
) -> None:
    """Run an AC optimal power flow of the `net`, in which controllable FACTS devices are variables.

    It replays the solution through pandapower's power flow, and fills every `res_*` table, `res_cost` in money per
    hour, and `lam_p` and `lam_q` in `res_bus`, per MWh and Mvarh. It changes no set-point. It raises `Infeasible`, an
    `OPFNotConverged`, with the limits at fault, and then leaves the result tables empty.

    As in pandapower:

    - A gen is controllable unless flagged, and an sgen, load or storage only when flagged. An ext_grid holds its
      voltage unless it is `controllable`.
    - NaN limits mean none. A bus without `min_vm_pu` stays above 0.3 pu, and gets a warning outside 0.85 to 1.15 pu.
    - Of several slacks in one island, the first ext_grid holds the angle, or else the first slack gen.
    - A branch's limit is `max_loading_percent` of its rating, at both ends. An impedance's is its `sn_mva`.
    - A net without costs minimises the power dispatched.

    Unlike `pandapower.runopp`:

    - transformer, also with three windings: is limited by its windings' rated currents, as in `loading_percent`.
    - `switch.in_ka`: limits its current, where it has an impedance or stands at a branch.
    - piecewise cost whose slope falls by under 0.1 %, from rounding: takes its convex hull.
    - cost of a load or storage: means what it says: cost(P), with P consumed. A negative `cp2_eur_per_mw2` warns.
    - cost of an element out of service, or of a fixed load, sgen or storage: no effect.
    - piecewise and quadratic costs in one net: solves.
    - `scaling` of a gen that is not controllable: applies.
    - dcline: loses `loss_percent` and `loss_mw` as in a power flow, and keeps the direction of `p_mw` unless `controls`
      frees it.
    - buses fused by a switch: have the tightest of their voltage limits.
    - asymmetric load: counts with the sum of its phases.
    - xward: holds its internal voltage.
    - `net.svc`, `net.ssc`, `net.tcsc`: a controllable one holds its set-point, within its firing angles; another its
      angle or internal voltage.
    - `load.constant_power_factor`: ties a controllable load's Q to its P.
    - `min_angle_degree`, `max_angle_degree` of a branch: bound the angle across it.

    It refuses DC grids, piecewise costs that are not convex, crossed limits and missing data, by table and row. It
    warns of controllers, which it does not run, and of elements without a path to a slack, which it leaves out. On
    case30, pandapower's prices agree with ours once its `PDIPM_*` tolerances are 1e-9.

    Args:
        flow_limit: "current", as in pandapower, or "apparent". `OPF_FLOW_LIM` of 2 or 0 says the same.
        controls: the existing equipment that may move, as in `allocate`. Its positions come in the column `tap_pos` of
            `res_trafo` and `res_trafo3w`, and `step` of `res_shunt`.
        **options: those of pandapower that shape the model: `calculate_voltage_angles`, `trafo_model`,
            `trafo3w_losses`, `switch_rx_ratio`, `consider_line_temperature` and `neglect_open_switch_branches`. Options
            of its own solver warn, and have no effect.
    """
    if "OPF_FLOW_LIM" in options:
        flow_limit = _flow_limit_of(options.pop("OPF_FLOW_LIM"), flow_limit)
    idle = [name for name in options if name.startswith(("PDIPM_", "OPF_VIOLATION", "SCPDIPM_"))]
    if unknown := set(options) - {*idle, *MODEL_OPTIONS, *_SOLVER_OPTIONS, *RUNNER_KEYWORDS}:
        raise TypeError(
            f"runopp() has no option {listed(sorted(unknown))}. It takes flow_limit, controls, {listed(MODEL_OPTIONS)}."
        )
    idle += [name for name, usual in _SOLVER_OPTIONS.items() if options.get(name, usual) != usual]
    if idle:
        warnings.warn(f"{listed(idle)}: for pandapower's own solver, and without effect here.", stacklevel=2)
    with fresh_results(net):
        grid = Grid(net, flow_limit, **{name: options[name] for name in MODEL_OPTIONS if name in options})
        _solve_into(net, grid.with_controls(as_controls(controls)))


def _flow_limit_of(code: int, flow_limit: str) -> str:
    if code not in tuple(_FLOW_LIMITS):
        raise InputError(
            f"OPF_FLOW_LIM is 0 (apparent power) or 2 (current), not {code!r}. Active power is not limited."
        )
    if flow_limit not in ("current", _FLOW_LIMITS[code]):
        raise InputError(f"OPF_FLOW_LIM={code} contradicts flow_limit={flow_limit!r}. Pass one of them.")
    return _FLOW_LIMITS[code]


def _warn_of_implausible_voltages(point: OperatingPoint) -> None:
    no_lower, no_upper = missing_voltage_limits(point.grid).T
    too_low = no_lower & (point.vm < USUAL_VM_PU[0] - _IMPLAUSIBLE_PU)
    too_high = no_upper & (point.vm > USUAL_VM_PU[1] + _IMPLAUSIBLE_PU)
    if (implausible := too_low | too_high).any():
        vm = point.vm[implausible]
        warnings.warn(
            f"The optimum is implausible: net.bus rows {listed(point.grid.node_bus[implausible])} have no voltage "
            f"limits, and run at {vm.min():.2f} to {vm.max():.2f} pu. Enter min_vm_pu and max_vm_pu.",
            stacklevel=4,
        )


def _solve_into(net: pandapowerNet, grid: Grid) -> None:
    solution = dispatch_problem(grid).solve()
    if not solution.feasible[0]:
        limits = broken_limits(solution, 0)
        cause = likeliest_cause(solution, 0)
        broken = f" The limits: {describe(limits)}." if len(limits) else ""
        raise Infeasible(f"The OPF is infeasible. The likeliest cause: {cause}{broken}", limits)
    point = solution.point(0)
    solved = replay(point)
    if not solved.confirms:
        raise Infeasible(
            f"pandapower's power flow does not confirm the OPF: mismatch {solved.mismatch_pu:.2g} pu. {solved.worst}"
        )
    _warn_of_implausible_voltages(point)
    complete_results(solved.net, point, nodal_prices(solution, 0), float(solution.cost[0]))
    settle_references(net, grid.all_devices)
    for name, value in solved.net.items():
        if name.startswith("res_") and not name.endswith(("_sc", "_3ph", "_est")):
            net[name] = value
    net["converged"] = False
    net["OPF_converged"] = True
