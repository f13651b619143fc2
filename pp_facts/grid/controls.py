"""Between a device's columns and the kernels' control records."""

import cmath
import math
from typing import Any

import numpy as np

from pp_facts.elements.kinds import Part
from pp_facts.elements.tables import Device
from pp_facts.kernels.records import CONTROL, QUADRATURE_VOLTAGE, SERIES_VOLTAGE, Array


def _unit(device: Device, part: Part, sn_mva: float) -> float:
    return part.per_unit(sn_mva) * device.row.get("scaling", 1.0)


def device_controls(device: Device, branch: int, node: int, sn_mva: float) -> Array:
    """One record a part, at the device's setting and free within its range."""
    controls = np.zeros(len(device.parts), CONTROL)
    controls["hold_p"] = controls["hold_q"] = np.nan
    for control, part in zip(controls, device.parts, strict=True):
        unit = _unit(device, part, sn_mva)
        control["model"], control["at_to"] = part.model, part.series and device.at_to
        control["site"], control["host"] = (branch, 0) if part.series else (node, branch + 1)
        control["low"], control["high"] = (unit * bound for bound in part.range(device.row))
        size, angle = (unit * device.row[part.setting], math.radians(device.row[part.angle]) if part.angle else 0.0)
        control["u"] = (
            (size * math.cos(angle), size * math.sin(angle)) if part.model == SERIES_VOLTAGE else (size, angle)
        )
    return controls


def control_settings(device: Device, controls: Array, sn_mva: float) -> dict[str, Any]:
    """The device's setting columns, from its solved controls."""
    values = {}
    for control, part in zip(controls, device.parts, strict=True):
        size, angle = control["u"]
        if part.model == SERIES_VOLTAGE:
            size, angle = cmath.polar(complex(size, angle))
        elif part.model == QUADRATURE_VOLTAGE and control["current"] < 0:
            size, angle = -size, angle + math.pi
        low, high = part.range(device.row)
        values[part.setting] = float(min(max(size / _unit(device, part, sn_mva), low), high))
        if part.angle:
            values[part.angle] = math.degrees(math.remainder(angle, math.tau))
    return values


def setting_sizes(controls: Array) -> Array:
    """|u| of each control."""
    u = controls["u"]
    return np.where(controls["model"] == SERIES_VOLTAGE, np.hypot(u[..., 0], u[..., 1]), np.abs(u[..., 0]))
