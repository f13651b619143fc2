"""An operating point written into a copy of the net, and checked there by pandapower's power flow."""

import copy
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.powerflow import LoadflowNotConverged

from ..elements.kinds import SIDES
from ..elements.tables import Device, add_device, read_devices, write_values
from ..kernels.records import Array
from .arrays import Grid
from .controls import control_settings
from .participants import P, Participants, Q, dcline_side
from .power_flow import run_devices
from .ratings import flags, limit_mva, numbers
from .stock_facts import firing_angle

# How far a replay may be from the solution, and beyond a limit.
TOLERANCE_PU = 1e-5


@dataclass(frozen=True)
class OperatingPoint:
    """One solved state, per unit. `participants` holds that state alone; `power` is (participant, P or Q).

    `controls` are those of the grid and then of the new `devices`. `lost` lists the (table, index) that
    are out, and `growth` scales the demand of the elements that are no participants.
    """

    grid: Grid
    participants: Participants
    power: Array
    alive: Array
    slack: Array
    vm: Array
    va: Array
    v_min: Array
    v_max: Array
    controls: Array
    devices: tuple[Device, ...]
    lost: tuple[tuple[str, int], ...] = ()
    growth: float = 1.0

    def at_buses(self, values: Array) -> Array:
        return np.where(self.grid.bus_node >= 0, values[self.grid.bus_node], np.nan)

    def set_devices(self) -> list[Device]:
        """The grid's devices and the new ones, at their settings."""
        at, devices = len(self.grid.stock.controls), []
        for device in (*self.grid.devices, *self.devices):
            controls = self.controls[at : at + len(device.parts)]
            devices.append(device.with_values(**control_settings(device, controls, self.grid.sn_mva)))
            at += len(device.parts)
        return devices


def write_set_points(net: pandapowerNet, point: OperatingPoint) -> None:
    """Make a power flow on `net`, a copy of the grid's, reproduce the point."""
    who, mva = point.participants, point.power * point.grid.sn_mva
    vm = np.nan_to_num(point.vm[who.node], nan=1.0)
    for table in ("ext_grid", "gen", "sgen", "load", "storage"):
        mine = (who.table == table) & point.alive
        values = {"p_mw": mva[mine, P], "q_mvar": mva[mine, Q], "scaling": 1.0}
        if table in ("ext_grid", "gen"):
            values = {"vm_pu": vm[mine]} | ({**values, "slack": point.slack[mine]} if table == "gen" else {})
            values.pop("q_mvar", None)
        for column, value in values.items():
            if column != "slack":
                net[table][column] = net[table][column].astype(float)
            net[table].loc[who.index[mine], column] = value
    for near in np.flatnonzero((who.table == "dcline") & point.alive):
        index, ends = who.index[near], (vm[near], vm[who.partner[near]])
        direction = -1 if net.dcline.p_mw.at[index] < 0 else 1
        net.dcline["p_mw"] = net.dcline.p_mw.astype(float)
        # At exactly zero pandapower would turn the line round.
        net.dcline.loc[index, ["p_mw", "vm_from_pu", "vm_to_pu"]] = (
            direction * max(mva[near, P], 1e-9),
            *ends[::direction],
        )
    dark = ~point.alive & who.regulates & np.isin(who.table, ("ext_grid", "gen", "dcline"))
    for table, index in (*point.lost, *zip(who.table[dark], who.index[dark], strict=True)):
        net[table].at[index, "in_service"] = False
    for table, columns in (("ward", ["ps_mw", "qs_mvar"]), ("xward", ["ps_mw", "qs_mvar"]), ("motor", ["scaling"])):
        net[table][columns] *= point.growth
    for table in ("asymmetric_load", "asymmetric_sgen"):
        net[table]["scaling"] *= point.growth
    _write_devices(net, point)


def _write_devices(net: pandapowerNet, point: OperatingPoint) -> None:
    for (table, index), control in zip(point.grid.stock.control_names, point.controls, strict=False):
        net[table].at[index, "thyristor_firing_angle_degree"] = firing_angle(
            net, net[table].loc[index], control["u"][0]
        )
    for inner in np.flatnonzero((point.participants.table == "ssc") & point.alive):
        node, index = point.participants.node[inner], point.participants.index[inner]
        net.ssc.loc[index, ["vm_internal_pu", "va_internal_degree"]] = (point.vm[node], math.degrees(point.va[node]))
    for device in point.set_devices():
        if device.index is None:
            add_device(net, device)
            continue
        values = {name: device.row[name] for part in device.parts for name in (part.setting, part.angle) if name}
        if device.row["controllable"]:  # the OPF's setting replaces the set-point
            values |= {name: math.nan for part in device.parts for name in part.holds}
        write_values(net, device, values)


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


def replay(
    point: OperatingPoint, net: pandapowerNet | None = None, thermal: bool = True, checked: bool = True
) -> Replay:
    """Run the power flow of the point on `net`, or on a copy of the grid's."""
    net = copy.deepcopy(point.grid.net) if net is None else net
    write_set_points(net, point)
    # From the point itself, since pandapower's own start fails on many large nets; any point that does
    # not satisfy its equations moves away, and shows as a mismatch. Without numba, which would
    # spend seconds compiling for one iteration.
    options = {"init": "flat", "lightsim2grid": False, "numba": False, "max_iteration": 30}
    try:
        run_devices(net, read_devices(net), options, lambda case: case.start_from(point.grid.case, point.vm, point.va))
    except LoadflowNotConverged:
        return Replay(net, math.inf, math.inf, "pandapower's power flow did not converge")
    if not checked:
        return Replay(net, math.nan, math.nan, "")
    excess = _excesses(net, point, thermal)
    worst = max(excess, key=lambda name: excess[name])
    return Replay(net, _mismatch(net, point), max(excess[worst], 0.0), worst if excess[worst] > 0 else "")


def _mismatch(net: pandapowerNet, point: OperatingPoint) -> float:
    vm, va = point.at_buses(point.vm), point.at_buses(point.va)
    if (np.isnan(vm) != net.res_bus.vm_pu.isna()).any():
        return math.inf
    # Across branches, since an island's slack has an angle of its own.
    error = np.radians(net.res_bus.va_degree) - va
    across = [
        error.loc[net[table][f"{a}_bus"]].to_numpy() - error.loc[net[table][f"{b}_bus"]].to_numpy()
        for table, (a, b) in SIDES.items()
    ]
    closed = np.concatenate([_carrying(net, table) for table in SIDES])
    turns = np.abs(np.exp(1j * np.nan_to_num(np.concatenate(across)[closed])) - 1)
    replayed, planned, _, _ = _machine_totals(net, point)
    power = np.abs(replayed - planned) if point.growth == 1 else np.zeros(0)  # a stressed state plans no dispatch
    return float(max(np.nanmax(np.abs(net.res_bus.vm_pu - vm)), turns.max(initial=0), power.max(initial=0)))


def _carrying(net: pandapowerNet, table: str) -> Array:
    """The branches that join their two buses."""
    opened = net.switch.element[(net.switch.et == table[0]) & ~net.switch.closed.astype(bool)]
    return flags(net[table], "in_service", True) & ~net[table].index.isin(opened)


def _machine_totals(net: pandapowerNet, point: OperatingPoint) -> tuple[Array, Array, Array, Array]:
    """By node, over all that hold a voltage: the replayed and the planned injection, and its bounds.

    Sums, because a power flow shares a bus's output among its machines in a way of its own.
    """
    who = point.participants
    replayed = np.zeros((len(who), 2))
    for table in ("ext_grid", "gen"):
        mine = who.table == table
        replayed[mine] = net[f"res_{table}"].loc[who.index[mine], ["p_mw", "q_mvar"]] / net.sn_mva
    counted = point.alive & np.isin(who.table, ("ext_grid", "gen", "dcline", "dcline_far"))
    low, high = who.low[0].copy(), who.high[0].copy()
    for end in np.flatnonzero(counted & (who.sign < 0)):
        side = dcline_side(net, who, end)
        replayed[end] = net.res_dcline.loc[who.index[end], [f"p_{side}_mw", f"q_{side}_mvar"]] / net.sn_mva
        if who.table[end] == "dcline_far":
            low[end, P] = high[end, P] = point.power[end, P]
    bounds = np.sort(np.stack([low, high]) * who.sign[:, None], axis=0)
    totals = np.zeros((4, len(point.vm), 2))
    for total, values in zip(
        totals, (replayed * who.sign[:, None], point.power * who.sign[:, None], *bounds), strict=True
    ):
        np.add.at(total, who.node[counted], values[counted])
    return totals[0], totals[1], totals[2], totals[3]


def _excesses(net: pandapowerNet, point: OperatingPoint, thermal: bool) -> dict[str, float]:
    """The largest excess of each kind of limit, from pandapower's result tables, by the element's name."""
    grid, found = point.grid, {}

    def note(kind: str, table: str, index: Array, excess: Array) -> None:
        if len(excess) and not np.isnan(excess).all():
            found[f"{kind} of {grid.label(table, index[np.nanargmax(excess)])}"] = float(np.nanmax(excess))

    vm = net.res_bus.vm_pu.to_numpy()
    note("voltage", "bus", net.bus.index, np.fmax(vm - point.at_buses(point.v_max), point.at_buses(point.v_min) - vm))
    replayed, _, low, high = _machine_totals(net, point)
    beyond = np.maximum(replayed - high, low - replayed)
    note("reactive generation", "bus", grid.node_bus, beyond[:, Q])
    if not thermal:
        return found
    note("generation", "bus", grid.node_bus, beyond[:, P])
    for table, sides in (*SIDES.items(), ("trafo3w", ("hv", "mv", "lv"))):
        frame, result = net[table], net[f"res_{table}"]
        limits = np.resize(limit_mva(net, table), (len(sides), len(frame)))
        for side, limit in zip(sides if len(frame) else (), limits, strict=False):
            flow = np.hypot(result[f"p_{side}_mw"], result[f"q_{side}_mvar"]).to_numpy()
            if grid.flow_limit == "current":
                flow = (
                    math.sqrt(3)
                    * result[f"i_{side}_ka"].to_numpy()
                    * net.bus.vn_kv.loc[frame[f"{side}_bus"]].to_numpy()
                )
            note(f"{side}-end flow", table, frame.index, (flow - limit) / net.sn_mva)
        if table in SIDES and len(frame):
            va = [net.res_bus.va_degree.loc[frame[f"{side}_bus"]].to_numpy() for side in sides]
            low, high = numbers(frame, "min_angle_degree"), numbers(frame, "max_angle_degree")
            middle = np.nan_to_num((low + high) / 2)
            across = np.where(_carrying(net, table), (va[0] - va[1] - middle + 180) % 360 - 180 + middle, np.nan)
            note("angle", table, frame.index, np.radians(np.fmax(across - high, low - across)))
    return found


def complete_results(net: pandapowerNet, point: OperatingPoint, price: Array, cost: float) -> None:
    """Add to a replay's results what only the OPF knows: the cost, the prices, each machine's share."""
    who, mva = point.participants, point.power * net.sn_mva
    for table in ("ext_grid", "gen"):
        mine = (who.table == table) & point.alive
        change = mva[mine] - net[f"res_{table}"].loc[who.index[mine], ["p_mw", "q_mvar"]].to_numpy()
        net[f"res_{table}"].loc[who.index[mine], ["p_mw", "q_mvar"]] = mva[mine]
        by_bus = pd.DataFrame(change, net[table].bus.loc[who.index[mine]]).groupby(level=0).sum()
        net.res_bus.loc[by_bus.index, ["p_mw", "q_mvar"]] -= by_bus.to_numpy()
    for end in np.flatnonzero(np.isin(who.table, ("dcline", "dcline_far")) & point.alive):
        net.res_dcline.at[who.index[end], f"q_{dcline_side(net, who, end)}_mvar"] = mva[end, Q]
    net.res_bus["lam_p"], net.res_bus["lam_q"] = point.at_buses(price.real), point.at_buses(price.imag)
    net["res_cost"] = cost
