"""A solved state, and how it becomes the set-points of a net."""

import math
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from ..elements.tables import Device, add_device, write_values
from ..kernels.records import Array
from .arrays import Grid
from .controls import control_settings
from .demand import FIXED_TABLES, write_power
from .participants import P, Participants, Q
from .stock_facts import firing_angle


@dataclass(frozen=True)
class OperatingPoint:
    """One solved state, per unit. `participants` holds that state alone; `power` is (participant, P or Q).

    `controls` are those of the grid and then of the new `devices`. `lost` lists the (table, index) that
    are out, or have lost a circuit. A `stressed` point is that of a loading margin: it keeps the voltage and
    reactive limits only.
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
    stressed: bool = False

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
    """Make a power flow on `net`, a copy of the grid's, reproduce the point. Dark islands keep their machines."""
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
    for table in np.intersect1d(FIXED_TABLES, who.table):
        mine = (who.table == table) & point.alive
        at_1_pu = who.impedance_load[0, mine] * point.grid.sn_mva
        write_power(net, table, who.index[mine], mva[mine, P] + 1j * mva[mine, Q], at_1_pu)
    _write_slack_angles(net, point)
    _write_outages(net, point)
    _write_devices(net, point)


def _write_slack_angles(net: pandapowerNet, point: OperatingPoint) -> None:
    """A power flow holds the angle of every ext_grid, so those that the OPF left free get its result."""
    who = point.participants
    grids = np.flatnonzero((who.table == "ext_grid") & point.alive)
    va = point.va[who.node[grids]]
    turn = np.exp(1j * (va - point.grid.nodes["angle_start"][who.node[grids]]))
    moved = np.abs(turn - 1) > 1e-12
    if moved.any():
        net.ext_grid["va_degree"] = net.ext_grid.va_degree.astype(float)
        net.ext_grid.loc[who.index[grids[moved]], "va_degree"] = np.degrees(va[moved])


def _write_outages(net: pandapowerNet, point: OperatingPoint) -> None:
    for table, index in point.lost:
        if table in ("line", "trafo") and round(net[table].parallel.at[index]) > 1:
            net[table].at[index, "parallel"] -= 1
        else:
            net[table].at[index, "in_service"] = False
    who = point.participants
    net.dcline.loc[who.index[(who.table == "dcline") & ~point.alive], "in_service"] = False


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
