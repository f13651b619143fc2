"""A net as the kernels' arrays, with the names to read them by."""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from pandapower import pandapowerNet
from pandapower.pypower import idx_bus as bs

from pp_facts.elements.kinds import SIDES
from pp_facts.elements.tables import Device, read_devices, settle_references
from pp_facts.errors import InputError, listed
from pp_facts.grid.checks import check_net, warn_of_unsupplied
from pp_facts.grid.controls import device_controls, site_of, voltage_regulation
from pp_facts.grid.costs import PiecewiseCosts, read_steps
from pp_facts.grid.demand import WARDS, impedance_power
from pp_facts.grid.dependence import depends, read_dependence
from pp_facts.grid.equipment.names import DCLINES, SLACK_VOLTAGE
from pp_facts.grid.equipment.selection import (
    read_stepped,
    warn_of_unmoved,
    with_free_slack_voltages,
    with_reversible_dclines,
)
from pp_facts.grid.equipment.stepped import SteppedEquipment
from pp_facts.grid.injections import Changes, Injections, energised_rows, read_injections
from pp_facts.grid.interfaces import Interfaces
from pp_facts.grid.labels import label, rows_that_share_a_label
from pp_facts.grid.pandapower_facts import read_pandapower_facts
from pp_facts.grid.ratings import FlowLimits, angle_limits, branch_ratings, flags, flow_limits, numbers
from pp_facts.grid.seams import Case, convert
from pp_facts.grid.start import stored_voltages
from pp_facts.grid.topology import BranchChange, rating_factor
from pp_facts.grid.two_port import branch_records
from pp_facts.kernels.records import CONTROL, NODE, REFERENCE, Array

FLOW_LIMITS = ("current", "apparent")
# The power-flow options that change the physics, and so hold for the OPF too.
MODEL_OPTIONS = (
    "calculate_voltage_angles",
    "trafo_model",
    "trafo3w_losses",
    "switch_rx_ratio",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "voltage_depend_loads",
)
# Those that shape the net's own power flow, in which nothing is optimised.
FLOW_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack")
_SET_VOLTAGES = (("gen", "vm_pu"), ("ext_grid", "vm_pu"), ("dcline", "vm_from_pu"), ("dcline", "vm_to_pu"))
# The voltage limits where a bus has none. pandapower's lower one is 0, which lets in collapsed solutions.
LOWEST_VM_PU = 0.3
HIGHEST_VM_PU = 2.0
USUAL_VM_PU = (0.9, 1.1)


AnyGrid = TypeVar("AnyGrid", bound="Grid")


def check_flow_limit(flow_limit: str) -> None:
    if flow_limit not in FLOW_LIMITS:
        raise InputError(f'flow_limit must be "current" or "apparent", not {flow_limit!r}.')


class Grid:
    """Holds a private copy of the net, on the base `sn_mva`.

    `controls` are of pandapower's own devices, then of ours, then of the `stepped` equipment. That has none until
    `with_controls` says what `moves`.
    """

    def __init__(self, net: pandapowerNet, flow_limit: str = "current", **model_options: Any) -> None:
        check_flow_limit(flow_limit)
        devices = read_devices(net)
        check_net(net)
        self.flow_limit = flow_limit
        self.given_sn_mva = net.sn_mva
        # SimBench's profiles are a hundred times the size of the rest, and every replay would copy them.
        self.net = copy.deepcopy(pandapowerNet({name: value for name, value in net.items() if name != "profiles"}))
        self.net.sn_mva = self.sn_mva = _working_base(net)
        settle_references(self.net, devices)
        self.given_options = chosen = {**net.user_pf_options, **model_options}
        self.net.user_pf_options = {name: chosen[name] for name in MODEL_OPTIONS + FLOW_OPTIONS if name in chosen}
        self.case = _convert_without_set_points(self.net)
        warn_of_unsupplied(self.case)

        self.pandapower_facts = read_pandapower_facts(self.case)
        own = branch_records(self.case.ppci["branch"])
        self.flow_limits: FlowLimits = flow_limits(self.case, flow_limit == "current")
        own["limit"] = self.flow_limits.tightest()
        own["angle_min"], own["angle_max"] = angle_limits(self.case)
        self.branches = np.concatenate([own, self.pandapower_facts.branches], dtype=own.dtype)
        self.rated_current = branch_ratings(self.case)
        if (broken := ~np.isfinite(self.branches["yff"] + self.branches["ytt"])).any():
            names = listed(f"net.{table} row {index}" for table, index in self.branch_names[broken])
            raise InputError(f"{names}: the impedance is zero or missing. Enter one, or use a switch.")
        self.nodes = self._read_nodes()
        self.interfaces = Interfaces.of(self.net, self.branches_of)
        self.dependence = read_dependence(self.case)
        self.moves: tuple[str, ...] = ()
        self.stepped = SteppedEquipment.of([])
        self.held_shunts: list[int] = []
        self.held_by: dict[Any, tuple[int, float]] = dict(self.pandapower_facts.held)
        self._rows_sharing_a_label: dict[str, set[int]] = {}
        self.all_devices = devices
        self.devices = [d for d in devices if d.row["in_service"] and site_of(self.case, d)[1] >= 0]
        self.controls = np.concatenate(
            [self.pandapower_facts.controls, *map(self._own_controls, self.devices)], dtype=CONTROL
        )

    @property
    def held(self) -> dict[int, float]:
        """The voltages that devices hold, by node. `held_by` has them by the table and index of each device."""
        return dict(self.held_by.values())

    def net_as_given(self) -> pandapowerNet:
        """A copy, on the user's own base."""
        net = copy.deepcopy(self.net)
        net.sn_mva = self.given_sn_mva
        return net

    @cached_property
    def _piecewise_costs(self) -> PiecewiseCosts:
        return read_steps(self.net)

    def injections(self, changes: Changes | None = None, n_states: int = 1) -> Injections:
        injections = read_injections(self.case, self._piecewise_costs, changes or {}, n_states)
        if SLACK_VOLTAGE in self.moves:
            injections = with_free_slack_voltages(injections, *self._voltage_ranges())
        if DCLINES in self.moves and len(injections.sending_ends):
            injections = with_reversible_dclines(injections, self.net)
        return injections

    def _voltage_ranges(self) -> tuple[Array, Array]:
        """By node: its limits, or the usual ones where it has none."""
        v_min = self.nodes["v_min"]
        v_max = self.nodes["v_max"]
        low = np.where(v_min > LOWEST_VM_PU, v_min, np.minimum(USUAL_VM_PU[0], v_max))
        return low, np.where(v_max < HIGHEST_VM_PU, v_max, np.maximum(USUAL_VM_PU[1], low))

    def with_controls(self: AnyGrid, moves: tuple[str, ...], quietly: bool = False) -> AnyGrid:
        """The grid in which an OPF moves that equipment, and the taps and shunts that are `controllable`."""
        grid = copy.copy(self)
        grid.moves = moves
        grid.stepped = read_stepped(self.case, self.branches, moves, self.held_shunts)
        of_devices = self.controls[: len(self.controls) - len(self.stepped)]
        grid.controls = np.concatenate([of_devices, grid.stepped.controls], dtype=CONTROL)
        if not quietly:
            warn_of_unmoved(grid.case, grid.stepped, moves, grid.injections)
        return grid

    def holding_shunts(self: AnyGrid, shunts: list[int]) -> AnyGrid:
        """The grid in which these stay at their step, whatever else moves."""
        grid = copy.copy(self)
        grid.held_shunts = shunts
        return grid.with_controls(self.moves, quietly=True)

    def follows_voltage(self, injections: Injections) -> Array:
        """Which injections are scaled by the `dependence` of their node."""
        if not len(self.dependence):
            return np.zeros(len(injections), bool)
        return ~injections.regulates & depends(self.dependence)[injections.node]

    def without_limits(self, controls: Array) -> "Grid":
        """The grid as a power flow sees it, with its controls held at the settings of `controls`."""
        grid = copy.copy(self)
        grid.nodes = self.nodes.copy()
        grid.branches = self.branches.copy()
        grid.controls = controls.copy()
        grid.held_by = {}
        grid.interfaces = self.interfaces._replace(index=np.zeros(0, int), limits=np.zeros((2, 2, 0)))
        grid.nodes["v_min"] = LOWEST_VM_PU
        grid.nodes["v_max"] = HIGHEST_VM_PU
        grid.branches["limit"] = np.inf
        grid.branches["angle_min"] = -np.inf
        grid.branches["angle_max"] = np.inf
        grid.controls["low"] = grid.controls["high"] = controls["u"][:, 0]
        grid.controls["hold_p"] = grid.controls["hold_q"] = np.nan
        grid.controls["hold_v"] = 0.0
        return grid

    def changed_branches(
        self, branches: Array, changes: Sequence[BranchChange], limits: FlowLimits | None = None
    ) -> Array:
        """`branches` are the grid's, perhaps followed by a copy without limits. `limits` replace the grid's.

        Without any change they are not copied.
        """
        if not changes and (limits is None or limits is self.flow_limits):
            return branches
        branches = branches.copy()
        limits = limits or self.flow_limits
        branches["limit"][: len(limits.own)] = limits.tightest()
        for change in changes:
            in_each_copy = branches[change.branch :: len(self.branches)]
            for name in ("yff", "yft", "ytf", "ytt"):
                in_each_copy[name] *= change.admittance_factor
            for name in ("z_from", "z_to"):
                in_each_copy[name] /= change.admittance_factor
            branches["limit"][change.branch] = limits.tightest(rating_factor(changes, change.branch))[change.branch]
        return branches

    def branches_of(self, table: str, index: int) -> Array:
        """The numbers of an element's branches."""
        return np.array(self._branch_numbers.get((table, index), ()), int)

    @cached_property
    def _branch_numbers(self) -> dict[tuple[str, int], list[int]]:
        numbers: dict[tuple[str, int], list[int]] = {}
        for number, (table, index) in enumerate(self.branch_names):
            numbers.setdefault((table, index), []).append(number)
        return numbers

    def limit_owner(
        self, branch: int, end: int, changes: Sequence[BranchChange], limits: FlowLimits
    ) -> tuple[str, int]:
        """The table and index of what limits the flow at one end of a branch: itself, or a switch."""
        factor = rating_factor(changes, branch)
        if branch < len(limits.own) and limits.of_switch[branch, end] < factor * limits.own[branch, end]:
            return "switch", int(limits.switch[branch, end])
        table, index = self.branch_names[branch]
        return table, index

    def controls_of(self, device: Device) -> Array:
        """The device's controls, free within its range."""
        return device_controls(device, *site_of(self.case, device), self.sn_mva)

    def _own_controls(self, device: Device) -> Array:
        """One that the OPF may not move does what it does in a power flow: holds its set-point or setting."""
        controls = self.controls_of(device)
        for control, part in zip(controls, device.parts, strict=True):
            if device.row["controllable"]:
                control["u"] = (0.0, np.nan if part.model.follows_current else 0.0)
            elif not device.regulates(part):
                control["low"] = control["high"] = control["u"][0]
            elif part.series:
                for field, column in zip(("hold_p", "hold_q"), part.holds, strict=False):
                    control[field] = device.row[column] / self.sn_mva
            else:
                self._hold_voltage(device, control)
        return controls

    def _hold_voltage(self, device: Device, control: Array) -> None:
        """A plain set-point pins the voltage of the device's bus. Any other is an equation of the control."""
        regulated, droop = voltage_regulation(self.case, device, int(control["site"]))
        if regulated == control["site"] and not droop and not device.kind.series:
            self.held_by[device.kind.table, device.index] = regulated, device.row["set_vm_pu"]
        elif regulated < 0:
            control["low"] = control["high"] = control["u"][0]
        else:
            control["hold_v"] = device.row["set_vm_pu"]
            control["regulated"] = regulated
            control["droop"] = droop

    def _read_nodes(self) -> Array:
        """As in a power flow: every slack is a reference. Their demand is that of the injections."""
        bus = self.case.ppci["bus"]
        net = self.net
        nodes = np.zeros(len(bus), NODE)
        nodes["shunt"] = (bus[:, bs.GS] + 1j * bus[:, bs.BS]) / self.sn_mva
        if (broken := ~np.isfinite(nodes["shunt"] + bus[:, bs.PD] + bus[:, bs.QD])).any():
            raise InputError(f"A shunt, ward or motor at bus {listed(self.node_bus[broken])} lacks a value. Enter it.")
        nodes["kind"][bus[:, bs.BUS_TYPE] == bs.REF] = REFERENCE
        nodes["angle_start"] = np.radians(bus[:, bs.VA])
        nodes["v_min"] = LOWEST_VM_PU
        nodes["v_max"] = HIGHEST_VM_PU
        live = self.bus_node >= 0
        np.maximum.at(nodes["v_min"], self.bus_node[live], numbers(net.bus, "min_vm_pu", LOWEST_VM_PU)[live])
        np.minimum.at(nodes["v_max"], self.bus_node[live], numbers(net.bus, "max_vm_pu", HIGHEST_VM_PU)[live])
        return nodes

    def emergency_voltages(self) -> tuple[Array, Array]:
        """By node: the limits after an outage. A bus without its own keeps the normal ones."""
        live = self.bus_node >= 0
        limits = []
        for bound, none, tighten in (("min", LOWEST_VM_PU, np.maximum), ("max", HIGHEST_VM_PU, np.minimum)):
            stated = numbers(self.net.bus, f"{bound}_vm_nminus1_pu")[live]
            by_bus = np.where(np.isnan(stated), numbers(self.net.bus, f"{bound}_vm_pu", none)[live], stated)
            limit = self.nodes[f"v_{bound}"].copy()
            nodes = self.bus_node[live][~np.isnan(stated)]
            tightest = np.full(len(limit), none)
            tighten.at(tightest, self.bus_node[live], by_bus)
            limit[nodes] = tightest[nodes]
            limits.append(limit)
        return limits[0], limits[1]

    @property
    def throughput(self) -> Array:
        """By branch: the lower of the limits at its two ends."""
        return self.branches["limit"].min(axis=1)

    @cached_property
    def ward_shunt(self) -> Array:
        """By node: the part of its `shunt` that is the demand of wards, which scenarios scale."""
        shunt = np.zeros(len(self.nodes), complex)
        for table in WARDS:
            if len(self.net[table]):
                live, nodes = energised_rows(self.case, table)
                np.add.at(shunt, nodes[live], impedance_power(partial(numbers, self.net[table]))[live].conj())
        return shunt / self.sn_mva

    @cached_property
    def stored_voltages(self) -> tuple[Array, Array] | None:
        """The magnitudes and angles by node that came with the net, to start from."""
        return stored_voltages(self.case, self.branches)

    @cached_property
    def bus_node(self) -> Array:
        """The node of each row of net.bus, or −1."""
        return np.where(flags(self.net.bus, "in_service", True), self.case.nodes(self.net.bus.index), -1)

    @cached_property
    def buses_a_node(self) -> Array:
        """How many each has: several behind closed switches, and none if it is internal."""
        return np.bincount(self.bus_node[self.bus_node >= 0], minlength=len(self.nodes))

    @cached_property
    def node_bus(self) -> Array:
        """The first bus of each node; −1 for an internal one."""
        buses = np.full(len(self.case.ppci["bus"]), -1)
        live = np.flatnonzero(self.bus_node >= 0)[::-1]
        buses[self.bus_node[live]] = self.net.bus.index[live]
        return buses

    @cached_property
    def branch_names(self) -> Array:
        """(table, index) of each branch."""
        names = np.empty((len(self.branches), 2), dtype=object)
        for table in (*SIDES, "trafo3w", "xward", "switch"):
            branches = self.case.branches(table)
            index = self.net[table].index
            index = index[self.case.impedance_switches()] if table == "switch" else np.resize(index, len(branches))
            names[branches[branches >= 0], 0] = table
            names[branches[branches >= 0], 1] = index[branches >= 0]
        for row, name in zip(names[len(self.case.ppci["branch"]) :], self.pandapower_facts.branch_names, strict=True):
            row[:] = name
        return names

    def label(self, table: str, index: int) -> str:
        """As `label`, with the row where other rows have the same one, as parallel circuits without names do."""
        if table not in self._rows_sharing_a_label:
            self._rows_sharing_a_label[table] = rows_that_share_a_label(self.net, table)
        text = label(self.net, table, index)
        return f"{text} (row {index})" if index in self._rows_sharing_a_label[table] else text


def _working_base(net: pandapowerNet) -> float:
    """The net's base power, unless its loads are far from it: tolerances and starting points are per unit."""
    loads = np.abs(numbers(net.load, "p_mw", 0.0))
    if not loads.any():
        return float(net.sn_mva)
    suited = float(np.clip(10 ** np.round(np.log10(3 * loads[loads > 0].mean())), 1, 100))
    return float(net.sn_mva) if 0.05 < net.sn_mva / suited < 20 else suited


def _convert_without_set_points(net: pandapowerNet) -> Case:
    """The injections are read from their tables, so pandapower need not find their set-points agree."""
    blanked = [(table, column, 1.0) for table, column in (*_SET_VOLTAGES, ("ssc", "set_vm_pu"))]
    blanked += [
        (table, column, 0.0) for table in ("load", "sgen", "storage") for column in ("p_mw", "q_mvar", "scaling")
    ]
    kept = [net[table][column].copy() for table, column, _ in blanked]
    for table, column, value in blanked:
        net[table][column] = value
    case = convert(net)
    for (table, column, _), values in zip(blanked, kept, strict=True):
        net[table][column] = values
    return case
