"""Rows of pandapower's branch matrix: edited to hold a device, and read as the kernels' records."""

import cmath
import math

import numpy as np
from pandapower.pypower import idx_brch as br

from pp_facts.kernels.records import BRANCH, Array


def compensate(row: Array, compensation: float) -> None:
    """Edit a row of pandapower's branch matrix."""
    row[[br.BR_X, br.BR_X_ASYM]] *= 1 - compensation


def insert_ratio(row: Array, ratio: complex, at_to: bool) -> None:
    """Put an ideal transformer between a row of the branch matrix and its bus.

    pandapower has its tap at the from end only. One at the to end is the same as its inverse at the from
    end, with all admittances scaled by |ratio|².
    """
    tap = ratio if at_to else 1 / ratio
    row[br.TAP] = (row[br.TAP] or 1.0) * abs(tap)
    row[br.SHIFT] += math.degrees(cmath.phase(tap))
    if at_to:
        row[[br.BR_R, br.BR_X, br.BR_R_ASYM, br.BR_X_ASYM]] /= abs(ratio) ** 2
        row[[br.BR_G, br.BR_B, br.BR_G_ASYM, br.BR_B_ASYM]] *= abs(ratio) ** 2


def branch_records(rows: Array) -> Array:
    """Rows of the branch matrix as the kernels' records, without limits."""
    rows = np.atleast_2d(rows).real
    branches = np.zeros(len(rows), BRANCH)
    branches["f"] = rows[:, br.F_BUS]
    branches["t"] = rows[:, br.T_BUS]
    z = branches["z_from"] = rows[:, br.BR_R] + 1j * rows[:, br.BR_X]
    z_to = branches["z_to"] = z + rows[:, br.BR_R_ASYM] + 1j * rows[:, br.BR_X_ASYM]
    shunt = (rows[:, br.BR_G] + 1j * rows[:, br.BR_B]) / 2
    shunt_to = shunt + (rows[:, br.BR_G_ASYM] + 1j * rows[:, br.BR_B_ASYM]) / 2
    magnitude = np.where(rows[:, br.TAP] == 0, 1.0, rows[:, br.TAP])
    tap = branches["tap"] = magnitude * np.exp(1j * np.radians(rows[:, br.SHIFT]))
    with np.errstate(divide="ignore", invalid="ignore"):  # the caller names such branches
        branches["yff"] = (1 / z + shunt) / magnitude**2
        branches["yft"] = -1 / z / tap.conj()
        branches["ytt"] = 1 / z_to + shunt_to
        branches["ytf"] = -1 / z_to / tap
    branches["limit"] = np.inf
    branches["angle_min"] = -np.inf
    branches["angle_max"] = np.inf
    return branches
