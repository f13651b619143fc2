"""An operating point written into a copy of the net, and solved there by pandapower's power flow."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.powerflow import LoadflowNotConverged
from pandapower.topology import connected_component, create_nxgraph

from pp_facts.elements.tables import read_devices
from pp_facts.grid.arrays import FLOW_OPTIONS
from pp_facts.grid.equipment.selection import report_positions
from pp_facts.grid.injections import Q, dcline_side
from pp_facts.grid.powerflow.inspection import excesses, mismatch
from pp_facts.grid.powerflow.operating_point import OperatingPoint, write_set_points
from pp_facts.grid.powerflow.result_tables import write_blackout
from pp_facts.grid.powerflow.run import run_devices
from pp_facts.grid.ratings import flags, numbers
from pp_facts.kernels.records import Array
from pp_facts.units import TOLERANCE_PU

# How far a replay may be from the solution, and beyond a limit.
# Without numba, which would spend seconds compiling for one iteration.
_OPTIONS: dict[str, Any] = {"lightsim2grid": False, "numba": False, "max_iteration": 30}
_ITERATIONS_WITH_ZIP_LOADS = 200


@dataclass(frozen=True)
class Replay:
    """A net that pandapower has solved, how far that is from the point, and its worst excess over a limit."""

    net: pandapowerNet
    mismatch_pu: float
    violation_pu: float
    worst: str

    @property
    def confirms(self) -> bool:
        return max(self.mismatch_pu, self.violation_pu) <= TOLERANCE_PU


def replay(point: OperatingPoint, net: pandapowerNet | None = None, checked: bool = True) -> Replay:
    """Run the power flow of the point on `net`, or on a copy of the grid's."""
    net = copy.deepcopy(point.grid.net) if net is None else net
    drop_flow_options(net)
    write_set_points(net, point)
    needless = _needless_blackout(net, point) if checked else None
    if not solve_from(net, point):
        return not_converged(net)
    report_positions(net, point.grid.stepped)
    if not checked:
        return Replay(net, math.nan, math.nan, "")
    if needless:
        return Replay(net, math.inf, math.inf, f"pandapower supplies the island of {needless}, which was switched off")
    return inspected(net, point)


def drop_flow_options(net: pandapowerNet) -> None:
    """They would move a dispatch that breaks a limit, and hide that."""
    for name in FLOW_OPTIONS:
        net.user_pf_options.pop(name, None)


def not_converged(net: pandapowerNet) -> Replay:
    return Replay(net, math.inf, math.inf, "pandapower's power flow did not converge")


def inspected(net: pandapowerNet, point: OperatingPoint) -> Replay:
    excess = excesses(net, point)
    worst = max(excess, key=excess.__getitem__, default="")
    violation = max(excess.get(worst, 0.0), 0.0)
    return Replay(net, mismatch(net, point), violation, worst if violation > 0 else "")


def _slacks(net: pandapowerNet) -> list[tuple[str, int]]:
    """The table and index of each slack in service."""
    found = []
    for table in ("ext_grid", "gen"):
        frame = net[table]
        running = flags(frame, "in_service", True) & flags(net.bus.loc[frame.bus], "in_service", True)
        found += [(table, index) for index in frame.index[running & flags(frame, "slack", table == "ext_grid")]]
    return found


def solve_from(net: pandapowerNet, point: OperatingPoint) -> bool:
    """Whether the power flow converges. It starts from the point, since pandapower's own start fails on large nets.

    A point that does not satisfy pandapower's equations moves away, and shows as a mismatch.
    """
    injections = point.injections
    for machine in np.flatnonzero(injections.is_machine & ~point.alive):
        net[injections.table[machine]].at[injections.index[machine], "in_service"] = False
    devices = read_devices(net)
    if not _slacks(net):
        write_blackout(net, devices)
        return True
    options = {**_OPTIONS, "init": "flat"}
    if len(point.grid.dependence):  # pandapower's Jacobian leaves the loads out, so it converges slowly
        options["max_iteration"] = _ITERATIONS_WITH_ZIP_LOADS
    try:
        with np.errstate(all="ignore"):  # pandapower divides by ratings and ranges that may be zero
            run_devices(net, devices, options, lambda case: case.start_from(point.grid.case, point.vm, point.va))
    except LoadflowNotConverged:
        return False
    return True


def _needless_blackout(net: pandapowerNet, point: OperatingPoint) -> str | None:
    """A slack that the point has switched off, though pandapower finds its island's demand within its range."""
    injections = point.injections
    switched_off = {(injections.table[i], injections.index[i]) for i in np.flatnonzero(injections.slack & ~point.alive)}
    dark = sorted(switched_off.intersection(_slacks(net)))
    if not dark:
        return None
    graph = create_nxgraph(net, include_dclines=False)
    for table, index in dark:
        buses = list(connected_component(graph, net[table].bus.at[index]))
        if _can_balance(net, buses):
            return point.grid.label(table, index)
    return None


def _can_balance(net: pandapowerNet, buses: list[int]) -> bool:
    """Whether an island's slacks cover what it lacks with room to spare. Losses do not count."""
    island = copy.deepcopy(net)
    island.bus["in_service"] &= island.bus.index.isin(buses)
    for table, bound, limit in (
        ("gen", "min_p_mw", np.fmax),
        ("sgen", "min_p_mw", np.fmax),
        ("load", "max_p_mw", np.fmin),
    ):
        frame = island[table]
        scheduled = numbers(frame, "p_mw", 0.0) * numbers(frame, "scaling", 1.0)
        dispatched = flags(frame, "controllable", table == "gen")
        frame["p_mw"] = np.where(dispatched, limit(scheduled, numbers(frame, bound)), scheduled)
        frame["scaling"] = 1.0
    try:
        with np.errstate(all="ignore"):
            run_devices(island, read_devices(island), _OPTIONS)
    except (LoadflowNotConverged, UserWarning):
        return False

    losses = -island.res_bus.p_mw[buses].sum() + island.res_shunt.p_mw.sum()
    lacking = -losses
    low = 0.0
    high = 0.0
    for table, index in _slacks(island):
        row = island[table].loc[[index]]
        fixed = table == "gen" and not flags(row, "controllable", True)[0]
        lacking += island[f"res_{table}"].p_mw.at[index]
        low += numbers(row, "p_mw" if fixed else "min_p_mw", -np.inf)[0]
        high += numbers(row, "p_mw" if fixed else "max_p_mw", np.inf)[0]
    spare = TOLERANCE_PU * net.sn_mva + abs(losses)
    return bool(low + spare < lacking < high - spare)


def complete_results(net: pandapowerNet, point: OperatingPoint, price: Array, cost: float) -> None:
    """Add to a replay's results what only the OPF knows: the cost, the prices, each machine's share."""
    injections = point.injections
    mva = point.power * net.sn_mva
    for table in ("ext_grid", "gen"):
        mine = (injections.table == table) & point.alive
        change = mva[mine] - net[f"res_{table}"].loc[injections.index[mine], ["p_mw", "q_mvar"]].to_numpy()
        net[f"res_{table}"].loc[injections.index[mine], ["p_mw", "q_mvar"]] = mva[mine]
        by_bus = pd.DataFrame(change, net[table].bus.loc[injections.index[mine]]).groupby(level=0).sum()
        net.res_bus.loc[by_bus.index, ["p_mw", "q_mvar"]] -= by_bus.to_numpy()
    for end in np.flatnonzero(np.isin(injections.table, ("dcline", "dcline_far")) & point.alive):
        net.res_dcline.at[injections.index[end], f"q_{dcline_side(injections, end)}_mvar"] = mva[end, Q]
    net.res_bus["lam_p"] = point.at_buses(price.real)
    net.res_bus["lam_q"] = point.at_buses(price.imag)
    net["res_cost"] = cost
