"""Between a device's columns and the kernels' control records."""

import cmath
import math

import numpy as np
from pandapower.pypower import idx_brch

from pp_facts.elements.control_models import IS_DISC
from pp_facts.elements.kinds import Part
from pp_facts.elements.tables import Device
from pp_facts.grid.seams import Case
from pp_facts.kernels.records import CONTROL, Array


def site_of(case: Case, device: Device) -> tuple[int, int]:
    """The device's branch and node; −1 for what is not there or not energised."""
    if not device.kind.series:
        return -1, int(case.nodes([device.element])[0])
    branch = case.branch(device.et, device.element)
    if branch < 0:
        return -1, -1
    node = int(case.ppci["branch"][branch, idx_brch.T_BUS if device.at_to else idx_brch.F_BUS].real)
    # A reactance is part of the branch. Every other device needs its bus, and rests behind an open switch.
    needs_bus = not all(part.model.scales_reactance for part in device.parts)
    if needs_bus and node != case.nodes([device.bus(case.net)])[0]:
        return branch, -1
    return branch, node


def voltage_regulation(case: Case, device: Device, own_node: int) -> tuple[int, float]:
    """The node whose voltage the device holds (−1 if that is not energised), and its droop per unit."""
    droop = np.nan_to_num(device.row.get("slope_pu_per_mvar", 0.0)) * case.ppci["baseMVA"]
    bus = device.regulated_bus
    if bus is None:
        return own_node, droop
    return int(case.nodes([bus])[0]) if case.net.bus.in_service.at[bus] else -1, droop


def _per_unit(device: Device, part: Part, sn_mva: float) -> float:
    return part.per_unit(sn_mva) * device.row.get("scaling", 1.0)


def device_controls(device: Device, branch: int, node: int, sn_mva: float) -> Array:
    """One record a part, at the device's setting and free within its range."""
    controls = np.zeros(len(device.parts), CONTROL)
    controls["hold_p"] = controls["hold_q"] = np.nan
    for control, part in zip(controls, device.parts, strict=True):
        control["model"] = part.model.code
        if part.series:
            control["site"] = branch
            control["at_to"] = device.at_to
        else:
            control["site"] = node
            control["host"] = branch + 1

        unit = _per_unit(device, part, sn_mva)
        low, high = part.range(device.row)
        control["low"] = unit * low
        control["high"] = unit * high
        size = unit * device.row[part.setting]
        angle = math.radians(device.row[part.angle]) if part.angle else 0.0
        control["u"] = (size * math.cos(angle), size * math.sin(angle)) if part.model.is_disc else (size, angle)
    return controls


def control_settings(device: Device, controls: Array, sn_mva: float) -> dict[str, float]:
    """The device's setting columns, from its solved controls."""
    values = {}
    for control, part in zip(controls, device.parts, strict=True):
        size, angle = control["u"]
        if part.model.is_disc:
            size, angle = cmath.polar(complex(size, angle))
        elif part.model.follows_current and control["current"] < 0:
            size = -size
            angle += math.pi
        low, high = part.range(device.row)
        values[part.setting] = float(min(max(size / _per_unit(device, part, sn_mva), low), high))
        if part.angle:
            values[part.angle] = math.degrees(math.remainder(angle, math.tau))
    return values


def setting_sizes(controls: Array) -> Array:
    """|u| of each control."""
    u = controls["u"]
    return np.where(IS_DISC[controls["model"]], np.hypot(u[..., 0], u[..., 1]), np.abs(u[..., 0]))


def start_at_known_settings(controls: Array, known: Array) -> None:
    """Controls that a warm solution had too start from their settings there."""
    shared = min(controls.shape[-1], known.shape[-1])
    if shared:
        controls = controls[..., :shared]
        known = known[..., :shared]
        same = (controls["model"] == known["model"]) & (controls["site"] == known["site"])
        same &= controls["high"] > controls["low"]
        controls["u"][same] = known["u"][same]
