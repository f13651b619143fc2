"""The power-flow equations of a net at its set-points, with a load parameter, in scipy."""

import numpy as np
from scipy import sparse

from pp_facts.elements.control_models import FOLLOWS_CURRENT, IS_CONSTANT, IS_SERIES
from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.capability import has_curve
from pp_facts.grid.dependence import DEPENDENCE_COLUMNS
from pp_facts.grid.frozen import frozen_grid
from pp_facts.grid.injections import Injections, P, Q, set_voltage
from pp_facts.grid.ratings import numbers
from pp_facts.grid.topology import admittance_matrix, sum_by_node
from pp_facts.kernels.records import (
    CONTROL,
    Array,
)

_NUDGE = 1e-6


def fixed_controls(grid: Grid) -> Array:
    """The devices' controls at their settings. Refuses those that bring an equation of their own."""
    names = [
        str(device)
        for device in grid.devices
        for part in device.parts
        if device.regulates(part) or (part.model.follows_current and device.row[part.setting] != 0)
    ]
    if grid.pandapower_facts.held or np.isfinite(grid.pandapower_facts.controls["hold_p"]).any():
        names.append("the controllable rows of net.svc, net.ssc or net.tcsc")
    if names:
        raise InputError(
            f"This method holds devices at fixed settings, so it cannot follow an SSSC or a set-point: "
            f"{listed(dict.fromkeys(names))}. Clear the set-points or controllable flags, freeze the devices "
            "with to_native, or use evaluate."
        )
    controls = np.concatenate([grid.pandapower_facts.controls, *map(grid.controls_of, grid.devices)], dtype=CONTROL)
    return controls[~FOLLOWS_CURRENT[controls["model"]]]


def refuse_unmodelled(grid: Grid, enforce_q_lims: bool) -> None:
    """What the OPF has, and these equations have not."""
    net = grid.net
    if len(grid.dependence):
        dependent = np.any([numbers(net.load, column, 0.0) != 0 for column in DEPENDENCE_COLUMNS], axis=0)
        raise InputError(
            f"net.load rows {listed(net.load.index[dependent])} depend on the voltage, which a continuation does not "
            "model. Set their const_*_percent to 0, or use evaluate."
        )
    if enforce_q_lims and (curved := has_curve(net, "gen")).any():
        raise InputError(
            f"net.gen rows {listed(net.gen.index[curved])} have a capability curve, which a continuation does not "
            "model. Clear their reactive_capability_curve, or use evaluate."
        )


def at_nodes(n_nodes: int, injections: Injections, values: Array) -> Array:
    """The injections' values, summed by node."""
    return sum_by_node(n_nodes, injections.node, values)


def scheduled_injection(grid: Grid, injections: Injections) -> Array:
    """By node, without what a power flow decides: the slacks' P and the regulating machines' Q."""
    power = (
        np.where(injections.slack, 0.0, injections.value[0, :, P])
        + 1j * np.where(injections.regulates, 0.0, injections.value[0, :, Q])
    ) * injections.sign
    linked = injections.partner >= 0
    power[injections.partner[linked]] += injections.efficiency[linked] * injections.value[0, linked, P]
    return at_nodes(len(grid.nodes), injections, power)


def set_voltages(grid: Grid, injections: Injections) -> Array:
    """By node; NaN where nothing regulates."""
    voltages = np.full(len(grid.nodes), np.nan)
    for i in np.flatnonzero(injections.regulates).tolist():
        node = injections.node[i]
        vm_pu = set_voltage(grid.net, injections, i)
        if abs(voltages[node] - vm_pu) > 1e-9:
            raise InputError(
                f"The machines at bus {grid.node_bus[node]} have different voltage set-points. Align them."
            )
        voltages[node] = vm_pu
    return voltages


class Equations:
    """The power S(x) that each node sends into the grid and its devices, for x = (angles, magnitudes)."""

    def __init__(self, grid: Grid) -> None:
        self.n = len(grid.nodes)
        self.controls = fixed_controls(grid)
        constant = IS_CONSTANT[self.controls["model"]]
        self._on = np.ones(len(grid.branches), bool)
        self.branches, shunt = frozen_grid(
            grid.branches, grid.nodes["shunt"], self._on, self.controls[constant], np.ones(self.n, complex)
        )
        self._y = admittance_matrix(self.branches, shunt).tocoo()
        # The other devices are admittances that depend on the voltages at their own nodes.
        self._varying = self.controls[~constant]
        series = IS_SERIES[self._varying["model"]]
        sites = self._varying["site"].copy()
        self._own = self.branches[sites[series]]
        self._varying["site"][series] = np.arange(series.sum())
        self._touched = np.unique(np.r_[self._own["f"], self._own["t"], sites[~series]]).astype(int)

    def phasors(self, x: Array) -> Array:
        return x[self.n : 2 * self.n] * np.exp(1j * x[: self.n])

    def power(self, x: Array) -> Array:
        v = self.phasors(x)
        return v * np.conj(self._y @ v) + (self._device_power(v) if len(self._varying) else 0.0)

    def _device_power(self, v: Array) -> Array:
        own = self._own
        frozen, current = frozen_grid(own, np.zeros(self.n, complex), self._on, self._varying, v)
        current *= v
        for a in "ft":
            for b in "ft":
                np.add.at(current, own[a], (frozen[f"y{a}{b}"] - own[f"y{a}{b}"]) * v[own[b]])
        return v * current.conj()

    def jacobian(self, x: Array) -> sparse.coo_matrix:
        """∂(P, Q)/∂(angles, magnitudes), with repeated entries to be summed."""
        n = self.n
        y = self._y
        v = self.phasors(x)
        nodes = np.arange(self.n)
        term = v[y.row] * np.conj(y.data * v[y.col])
        total = v * np.conj(y @ v)
        vm = x[n : 2 * n]
        rows = [y.row, nodes, y.row, nodes]
        columns = [y.col, nodes, n + y.col, n + nodes]
        slopes = [-1j * term, 1j * total, term / vm[y.col], total / vm]
        for variable in np.r_[self._touched, n + self._touched]:
            nudge = np.where(np.arange(len(x)) == variable, _NUDGE, 0.0)
            rise = self._device_power(self.phasors(x + nudge)) - self._device_power(self.phasors(x - nudge))
            rows.append(self._touched)
            columns.append(np.full(len(self._touched), variable))
            slopes.append(rise[self._touched] / (2 * _NUDGE))
        row, column, slope = (np.concatenate(parts) for parts in (rows, columns, slopes))
        return sparse.coo_matrix(
            (np.r_[slope.real, slope.imag], (np.r_[row, n + row], np.r_[column, column])), shape=(2 * n, 2 * n)
        )
