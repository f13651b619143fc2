"""Tap changers and stepped shunts between their positions, where a spline through their table stands in."""

import math

import numpy as np

from pp_facts.kernels.jit import inner
from pp_facts.kernels.records import Array


@inner
def spline(pieces: Array, control: Array, field: int, u: float) -> tuple[complex, complex, complex]:
    """One of the control's cubics at the setting u, with two derivatives."""
    per_step = 1.0 / control["step"]
    position = min(max(np.int64(math.floor(u * per_step)), 0), control["positions"] - 1)
    way = u * per_step - position
    c = pieces[control["piece"] + position]["cubics"][field]
    value = c[0] + way * (c[1] + way * (c[2] + way * c[3]))
    slope = c[1] + way * (2.0 * c[2] + 3.0 * way * c[3])
    curvature = 2.0 * c[2] + 6.0 * way * c[3]
    return value, slope * per_step, curvature * per_step * per_step


@inner
def tap_branch(out: Array, branch: Array, pieces: Array, tap: Array, u: float) -> None:
    """Write the branch at the tap's setting u into out[0], and its two derivatives into out[1] and out[2]."""
    yff = spline(pieces, tap, np.int64(0), u)
    yft = spline(pieces, tap, np.int64(1), u)
    ytf = spline(pieces, tap, np.int64(2), u)
    ytt = spline(pieces, tap, np.int64(3), u)
    z = spline(pieces, tap, np.int64(4), u)
    ratio = spline(pieces, tap, np.int64(5), u)
    for order in range(3):
        out[order]["yff"] = branch["yff"] * yff[order]
        out[order]["yft"] = branch["yft"] * yft[order]
        out[order]["ytf"] = branch["ytf"] * ytf[order]
        out[order]["ytt"] = branch["ytt"] * ytt[order]
        out[order]["z_from"] = out[order]["z_to"] = branch["z_from"] * z[order]
        out[order]["tap"] = branch["tap"] * ratio[order]
