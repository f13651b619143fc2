"""A solved state, and how it becomes the set-points of a net."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.elements.tables import Device, add_device, write_values
from pp_facts.grid.arrays import Grid
from pp_facts.grid.controls import control_settings
from pp_facts.grid.demand import FIXED_TABLES, write_power
from pp_facts.grid.dependence import excess_share
from pp_facts.grid.equipment.selection import write_positions
from pp_facts.grid.injections import Injections, P, Q, dcline_side
from pp_facts.grid.pandapower_facts import firing_angle
from pp_facts.grid.ratings import numbers
from pp_facts.kernels.records import Array

# Indices, by the name of a limit and the table.
Exempt = Mapping[tuple[str, str], Array]


@dataclass(frozen=True)
class OperatingPoint:
    """One solved state, per unit. `injections` holds that state alone; `power` is (injection, P or Q).

    `controls` are those of the grid and then of the new `devices`. `lost` lists the (table, index) that
    are out, or have lost `one_circuit`. A `stressed` point is that of a loading margin: it keeps the voltage and
    reactive limits only. After an outage of a preventive study, `vm_before` has the voltages before it.
    `unsecured` are the limits that it may break.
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
    one_circuit: bool = False
    stressed: bool = False
    vm_before: Array | None = None
    unsecured: Exempt = field(default_factory=dict)

    @property
    def follows(self) -> bool:
        """Whether it is the power flow after an outage, in which nothing is dispatched."""
        return self.vm_before is not None

    def at_buses(self, values: Array) -> Array:
        return np.where(self.grid.bus_node >= 0, values[self.grid.bus_node], np.nan)

    def excess_shares(self, nodes: Array) -> Array:
        """`excess_share` at these nodes, or zero where nothing follows the voltage."""
        if not len(self.grid.dependence):
            return np.zeros(len(nodes), complex)
        return np.nan_to_num(excess_share(self.grid.dependence[nodes], self.vm[nodes]))

    def set_devices(self) -> list[Device]:
        """The grid's devices and the new ones, at their settings."""
        return [device for device, _ in self.devices_with_controls()]

    def devices_with_controls(self) -> Iterator[tuple[Device, Array]]:
        at = len(self.grid.pandapower_facts.controls)
        of_devices = self.controls[~IS_STEPPED[self.controls["model"]]]
        for device in (*self.grid.devices, *self.devices):
            controls = of_devices[at : at + len(device.parts)]
            yield device.with_values(**control_settings(device, controls, self.grid.sn_mva)), controls
            at += len(device.parts)


def write_set_points(net: pandapowerNet, point: OperatingPoint) -> None:
    """Make a power flow on `net`, a copy of the grid's, reproduce the point. Dark islands keep their machines."""
    write_injections(net, point)
    _write_devices(net, point)
    if (planned := point.injections.planned_outage) is not None:
        write_outage(net, planned.elements, one_circuit=False)
    write_outage(net, point.lost, point.one_circuit)
    write_positions(net, point.grid.stepped, point.controls)


def write_ranges(net: pandapowerNet, injections: Injections) -> None:
    """Widen the P limits of the units to those of the only state of `injections`."""
    for table in ("ext_grid", "gen", "sgen", "storage"):
        own = injections.table == table
        for column, bound, wider in (
            ("min_p_mw", injections.low, np.minimum),
            ("max_p_mw", injections.high, np.maximum),
        ):
            if column in net[table]:
                stated = numbers(net[table], column)
                rows = net[table].index.get_indexer(injections.index[own])
                stated[rows] = wider(stated[rows], bound[0, own, P] * net.sn_mva)
                net[table][column] = stated


def write_injections(net: pandapowerNet, point: OperatingPoint) -> None:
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
    _write_dclines(net, point)
    for table in np.intersect1d(FIXED_TABLES, injections.table):
        mine = (injections.table == table) & point.alive
        at_1_pu = injections.impedance_load[0, mine] * point.grid.sn_mva
        write_power(net, table, injections.index[mine], mva[mine, P] + 1j * mva[mine, Q], at_1_pu)
    _write_slack_angles(net, point)
    net.dcline.loc[injections.index[(injections.table == "dcline") & ~point.alive], "in_service"] = False


def _write_dclines(net: pandapowerNet, point: OperatingPoint) -> None:
    injections = point.injections
    for near in np.flatnonzero((injections.table == "dcline") & point.alive):
        far = injections.partner[near]
        drawn_mw = point.power[:, P] * point.grid.sn_mva
        sending = far if injections.reverses[near] and drawn_mw[far] > drawn_mw[near] else near
        # At exactly zero pandapower would turn the line round.
        sent_mw = max(drawn_mw[sending], 1e-9)
        values = {"p_mw": -sent_mw if injections.at_to[sending] else sent_mw}
        values |= {f"vm_{dcline_side(injections, end)}_pu": point.vm[injections.node[end]] for end in (near, far)}
        for column, value in values.items():
            net.dcline[column] = net.dcline[column].astype(float)
            net.dcline.at[injections.index[near], column] = value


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


def write_outage(net: pandapowerNet, lost: Iterable[tuple[str, int]], one_circuit: bool) -> None:
    for table, index in lost:
        if one_circuit:
            net[table].at[index, "parallel"] -= 1
        else:
            net[table].at[index, "closed" if table == "switch" else "in_service"] = False


def _write_devices(net: pandapowerNet, point: OperatingPoint) -> None:
    for table in ("svc", "tcsc", "ssc") if point.follows else ():  # after an outage they keep their settings
        net[table]["controllable"] = False
    for (table, index), control in zip(point.grid.pandapower_facts.control_names, point.controls, strict=False):
        net[table].at[index, "thyristor_firing_angle_degree"] = firing_angle(
            net, net[table].loc[index], control["u"][0]
        )
    for inner in np.flatnonzero((point.injections.table == "ssc") & point.alive):
        node = point.injections.node[inner]
        index = point.injections.index[inner]
        net.ssc.loc[index, ["vm_internal_pu", "va_internal_degree"]] = (point.vm[node], math.degrees(point.va[node]))
    for device, controls in point.devices_with_controls():
        if device.index is None:
            add_device(net, _at_constant_power(_at_its_output(device, controls, net.sn_mva), point))
            continue
        values = {name: device.row[name] for part in device.parts for name in (part.setting, part.angle) if name}
        if device.row["controllable"] or point.follows:  # the OPF's setting replaces the set-point
            set_points = [name for part in device.parts for name in (*part.holds, *part.shapes)]
            values |= {name: math.nan for name in set_points if not math.isnan(device.row[name])}
        write_values(net, device, values)


def _at_its_output(device: Device, controls: Array, sn_mva: float) -> Device:
    """A new plant that follows a profile, with the share of its rating that it gives in this state."""
    if "profile" not in device.row:
        return device
    row = {name: value for name, value in device.row.items() if name != "profile"}
    share = controls["u"][0, 0] * sn_mva / row["p_mw"] if row["p_mw"] else 0.0
    return replace(device, row=row | {"scaling": share})


def _at_constant_power(device: Device, point: OperatingPoint) -> Device:
    """A new plant's output does not follow the voltage, though pandapower lets an sgen beside such a load do so."""
    if "scaling" not in device.row:
        return device
    (excess,) = point.excess_shares(point.grid.case.nodes([device.element]))
    return device.with_values(scaling=device.row["scaling"] / (1 + excess.real))
