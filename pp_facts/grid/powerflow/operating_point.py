"""A solved state, and how it becomes the set-points of a net."""

import math
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device, add_device, write_values
from pp_facts.grid.arrays import Grid
from pp_facts.grid.controls import control_settings
from pp_facts.grid.demand import FIXED_TABLES, write_power
from pp_facts.grid.injections import Injections, P, Q
from pp_facts.grid.pandapower_facts import firing_angle
from pp_facts.kernels.records import Array


@dataclass(frozen=True)
class OperatingPoint:
    """One solved state, per unit. `injections` holds that state alone; `power` is (injection, P or Q).

    `controls` are those of the grid and then of the new `devices`. `lost` lists the (table, index) that
    are out, or have lost a circuit. A `stressed` point is that of a loading margin: it keeps the voltage and
    reactive limits only.
    """

    grid: Grid
    injections: Injections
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
        at = len(self.grid.pandapower_facts.controls)
        devices = []
        for device in (*self.grid.devices, *self.devices):
            controls = self.controls[at : at + len(device.parts)]
            devices.append(device.with_values(**control_settings(device, controls, self.grid.sn_mva)))
            at += len(device.parts)
        return devices


def write_set_points(net: pandapowerNet, point: OperatingPoint) -> None:
    """Make a power flow on `net`, a copy of the grid's, reproduce the point. Dark islands keep their machines."""
    injections = point.injections
    mva = point.power * point.grid.sn_mva
    vm = np.nan_to_num(point.vm[injections.node], nan=1.0)
    for table in ("ext_grid", "gen", "sgen", "load", "storage"):
        mine = (injections.table == table) & point.alive
        values = {"p_mw": mva[mine, P], "q_mvar": mva[mine, Q], "scaling": 1.0}
        if table in ("ext_grid", "gen"):
            values = {"vm_pu": vm[mine]} | ({**values, "slack": point.slack[mine]} if table == "gen" else {})
            values.pop("q_mvar", None)
        for column, value in values.items():
            if column != "slack":
                net[table][column] = net[table][column].astype(float)
            net[table].loc[injections.index[mine], column] = value
    for near in np.flatnonzero((injections.table == "dcline") & point.alive):
        index = injections.index[near]
        ends = (vm[near], vm[injections.partner[near]])
        direction = -1 if net.dcline.p_mw.at[index] < 0 else 1
        net.dcline["p_mw"] = net.dcline.p_mw.astype(float)
        # At exactly zero pandapower would turn the line round.
        net.dcline.loc[index, ["p_mw", "vm_from_pu", "vm_to_pu"]] = (
            direction * max(mva[near, P], 1e-9),
            *ends[::direction],
        )
    for table in np.intersect1d(FIXED_TABLES, injections.table):
        mine = (injections.table == table) & point.alive
        at_1_pu = injections.impedance_load[0, mine] * point.grid.sn_mva
        write_power(net, table, injections.index[mine], mva[mine, P] + 1j * mva[mine, Q], at_1_pu)
    _write_slack_angles(net, point)
    _write_outages(net, point)
    _write_devices(net, point)


def _write_slack_angles(net: pandapowerNet, point: OperatingPoint) -> None:
    """A power flow holds the angle of every ext_grid, so those that the OPF left free get its result."""
    injections = point.injections
    grids = np.flatnonzero((injections.table == "ext_grid") & point.alive)
    va = point.va[injections.node[grids]]
    turn = np.exp(1j * (va - point.grid.nodes["angle_start"][injections.node[grids]]))
    moved = np.abs(turn - 1) > 1e-12
    if moved.any():
        net.ext_grid["va_degree"] = net.ext_grid.va_degree.astype(float)
        net.ext_grid.loc[injections.index[grids[moved]], "va_degree"] = np.degrees(va[moved])


def _write_outages(net: pandapowerNet, point: OperatingPoint) -> None:
    for table, index in point.lost:
        if table in ("line", "trafo") and round(net[table].parallel.at[index]) > 1:
            net[table].at[index, "parallel"] -= 1
        else:
            net[table].at[index, "in_service"] = False
    injections = point.injections
    net.dcline.loc[injections.index[(injections.table == "dcline") & ~point.alive], "in_service"] = False


def _write_devices(net: pandapowerNet, point: OperatingPoint) -> None:
    for (table, index), control in zip(point.grid.pandapower_facts.control_names, point.controls, strict=False):
        net[table].at[index, "thyristor_firing_angle_degree"] = firing_angle(
            net, net[table].loc[index], control["u"][0]
        )
    for inner in np.flatnonzero((point.injections.table == "ssc") & point.alive):
        node = point.injections.node[inner]
        index = point.injections.index[inner]
        net.ssc.loc[index, ["vm_internal_pu", "va_internal_degree"]] = (point.vm[node], math.degrees(point.va[node]))
    for device in point.set_devices():
        if device.index is None:
            add_device(net, device)
            continue
        values = {name: device.row[name] for part in device.parts for name in (part.setting, part.angle) if name}
        if device.row["controllable"]:  # the OPF's setting replaces the set-point
            values |= {name: math.nan for part in device.parts for name in part.holds}
        write_values(net, device, values)
