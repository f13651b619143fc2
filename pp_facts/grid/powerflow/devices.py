"""Devices injected into pandapower's own branch and bus matrices, and the loop that makes them consistent.

A fixed TCSC, TCPST or SVC is one edit and one solve. The others depend on the solution: through their
bus's voltage, the reactive power of a series converter, or a set-point. Those quantities are the
unknowns of an outer iteration around pandapower's solver.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pandapower.powerflow import LoadflowNotConverged
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs

from pp_facts.elements.control_models import ControlModel, model_of
from pp_facts.elements.tables import Device
from pp_facts.errors import InputError, listed
from pp_facts.grid.controls import device_controls, site_of, voltage_regulation
from pp_facts.grid.powerflow.regulation import advance, block_of, find_root, setting_unit
from pp_facts.grid.seams import Case
from pp_facts.grid.two_port import branch_records, compensate, insert_ratio


class Terminal(NamedTuple):
    """A series part as solved, per unit. The current's angle is measured from the bus voltage."""

    vm: float
    ratio: complex
    current: complex

    @property
    def conductor(self) -> complex:
        return self.vm * self.ratio * self.current.conjugate()

    @property
    def inserted(self) -> complex:
        """The power that the series voltage delivers."""
        return self.vm * (self.ratio - 1) * self.current.conjugate()


@dataclass
class Injected:
    """A part of a device. `values` holds u0 and u1, and the voltage and series reactive power assumed.

    `admittance` is that of a series part's branch: the measure of its powers and currents. A shunt part with a
    `target` holds the node `regulated`, with a `droop`.
    """

    device: Device
    control: Any
    node: int
    target: list[float]
    values: dict[str, float]
    admittance: float
    regulated: int
    droop: float

    @property
    def model(self) -> ControlModel:
        return model_of(self.control["model"])

    @property
    def ratio(self) -> complex:
        return self.model.ratio(self.values["u0"], self.values["u1"], self.values["vm"])

    def drawn(self, vm: float) -> complex:
        """The power that the part takes from its bus, beside what enters the conductor."""
        if self.model.is_shunt:
            return self.model.drawn(self.values["u0"], vm)
        return -1j * self.values["q"]

    def edit(self, ppci: dict[str, Any]) -> None:
        if self.model.scales_reactance:
            compensate(ppci["branch"][self.control["site"]], self.values["u0"])
        elif self.model.is_series:
            insert_ratio(ppci["branch"][self.control["site"]], self.ratio, self.device.at_to)
        # As an admittance, since pandapower scales a bus's whole demand with its loads' voltage dependence.
        vm = self.values["vm"]
        ppci["bus"][self.node, bs.BS] -= self.drawn(vm).imag / vm**2 * ppci["baseMVA"]

    def terminal(self, ppci: dict[str, Any]) -> Terminal:
        row = ppci["branch"][self.control["site"]].real
        vm = ppci["bus"][self.node, bs.VM]
        power = complex(*row[[br.PT, br.QT] if self.device.at_to else [br.PF, br.QF]]) / ppci["baseMVA"]
        return Terminal(vm, self.ratio, (power / (vm * self.ratio)).conjugate())

    def assume_start(self, ppci: dict[str, Any]) -> None:
        """Take what depends on the solution from the voltages that the power flow starts at."""
        vm = self.values["vm"] = ppci["bus"][self.node, bs.VM]
        if self.model.is_converter and not math.isnan(self.values["u1"]):
            y = branch_records(ppci["branch"][self.control["site"]])[0]
            a, b = "tf" if self.device.at_to else "ft"
            far = ppci["bus"][y[b]]
            v_far = cmath.rect(far[bs.VM], math.radians(far[bs.VA] - ppci["bus"][self.node, bs.VA]))
            current = y[f"y{a}{a}"] * vm * self.ratio + y[f"y{a}{b}"] * v_far
            self.values["q"] = Terminal(vm, self.ratio, current).inserted.imag

    def unknowns(self) -> list[str]:
        """The settings that regulate, then what depends on the solution."""
        names = ["u0", "u1"][: len(self.target)]
        if not self.model.is_constant:
            names.append("vm")
        if self.model.is_converter:
            names.append("q")
        if self.model.follows_current:
            names.append("u1")
        return names

    def unit(self, name: str) -> float:
        """What counts as one of an unknown."""
        return {"u0": setting_unit(self.control), "q": self.admittance}.get(name, 1.0)

    def residuals(self, ppci: dict[str, Any]) -> list[float]:
        """One for each of the unknowns."""
        vm = ppci["bus"][self.node, bs.VM]
        known = {"vm": self.values["vm"] - vm}
        held = [ppci["bus"][self.regulated, bs.VM] - self.droop * self.drawn(vm).imag]
        if self.model.is_series:
            terminal = self.terminal(ppci)
            held = [terminal.conductor.real, terminal.conductor.imag - terminal.inserted.imag]
            known["q"] = (self.values["q"] - terminal.inserted.imag) / self.admittance
            if self.model.follows_current:
                known["u1"] = -(terminal.current * cmath.exp(-1j * self.values["u1"])).imag / self.admittance
        errors = [(value - wanted) / self.admittance for value, wanted in zip(held, self.target, strict=False)]
        return errors + [known[name] for name in self.unknowns()[len(errors) :]]


def place(case: Case, devices: list[Device]) -> list[Injected]:
    """The parts of the devices that are in service and energised."""
    parts = []
    sn_mva = case.ppci["baseMVA"]
    for device in devices:
        branch, node = site_of(case, device)
        if node < 0 or not device.row["in_service"]:
            continue
        for part, control in zip(device.parts, device_controls(device, branch, node, sn_mva), strict=True):
            target = [device.row[name] / (sn_mva if part.series else 1) for name in part.holds]
            values = {"u0": control["u"][0], "u1": control["u"][1], "vm": 1.0, "q": 0.0}
            admittance = abs(branch_records(case.ppci["branch"][branch])["yft"][0]) if part.series else 1.0
            regulated, droop = voltage_regulation(case, device, node)
            if not device.regulates(part) or regulated < 0:
                target = []
            parts.append(Injected(device, control, node, target, values, admittance, regulated, droop))
    holders = [part for part in parts if part.target and part.model.is_shunt and not part.droop]
    check_voltage_control(case, [(part.device, part.regulated) for part in holders])
    return parts


def check_voltage_control(case: Case, holders: list[tuple[Device, int]]) -> None:
    """Refuse devices without a droop that would hold the voltage of a node which is held already."""
    taken = set(np.flatnonzero(case.ppci["bus"][:, bs.BUS_TYPE] != bs.PQ).tolist())
    for table in ("svc", "ssc"):
        native = case.net[table]
        taken |= set(case.nodes(native.bus[native.in_service.astype(bool) & native.controllable.astype(bool)]))
    for device, node in holders:
        if node in taken:
            raise InputError(
                f"{device}: something else holds that bus's voltage. "
                "Clear set_vm_pu, or give an SVC or STATCOM a slope."
            )
        taken.add(node)


def solve_with(case: Case, parts: list[Injected]) -> dict[str, Any]:
    """Solve the case with the parts in it, and leave their final values in them."""

    def solve(near: dict[str, Any] | None = None) -> dict[str, Any]:
        ppci = case.fresh()
        for part in parts:
            part.edit(ppci)
        return case.solve(ppci, near)

    slots = [(part, name) for part in parts for name in part.unknowns()]
    if not slots:
        return solve()
    first = latest = _first_guess(parts, solve)
    if not latest["success"]:
        return latest

    blocks = []
    at = 0
    for part in parts:
        if part.target:
            blocks.append(block_of(part.control, at, len(part.target)))
        at += len(part.unknowns())
    search = find_root(np.array([part.values[name] / part.unit(name) for part, name in slots]), blocks)
    found = advance(search, None)
    while not isinstance(found, bool):
        for (part, name), value in zip(slots, found, strict=True):
            part.values[name] = value * part.unit(name)
        # Always from the same start: residuals that depend on the path would spoil their differences.
        latest = solve(first)
        errors = np.array([r for part in parts for r in part.residuals(latest)]) if latest["success"] else None
        found = advance(search, errors)
    backwards = [part for part in parts if found and part.model.follows_current and _runs_backwards(part, latest)]
    if not found or backwards:
        culprits = listed(dict.fromkeys(str(part.device) for part in backwards or parts if part.unknowns()))
        hint = " An SSSC cannot oppose more than the voltage that drives its current." if backwards else ""
        raise LoadflowNotConverged(f"The power flow has no solution with these settings of {culprits}.{hint}")
    return latest


def _runs_backwards(part: Injected, ppci: dict[str, Any]) -> bool:
    """Whether an SSSC has arrived at the opposite of its setting. One that regulates takes it as its own."""
    if (part.terminal(ppci).current * cmath.exp(-1j * part.values["u1"])).real >= 0:
        return False
    if part.target or part.values["u0"] == 0:
        part.values["u0"] = -part.values["u0"]
        part.values["u1"] += math.pi
        return False
    return True


def _first_guess(parts: list[Injected], solve: Any) -> dict[str, Any]:
    """Solve once, an SSSC bypassed unless its current's angle is known, and read the unknowns from that."""
    bypassed = [(part, part.values["u0"]) for part in parts if math.isnan(part.values["u1"])]
    for part, _ in bypassed:
        part.values["u0"] = part.values["u1"] = 0.0
    ppci = solve()
    if ppci["success"]:
        for part in parts:
            if part.model.is_converter:
                part.values["q"] = part.terminal(ppci).inserted.imag
        for part, setting in bypassed:
            part.values["u1"] = cmath.phase(part.terminal(ppci).current)
            part.values["u0"] = setting
        for part in parts:
            part.values["vm"] = ppci["bus"][part.node, bs.VM]
    return ppci
