"""A grid with its controls frozen into admittances, exact at one set of voltages."""

import numpy as np

from pp_facts.grid.two_port import shunt_power, voltage_ratio
from pp_facts.kernels.records import (
    ADMITTANCE,
    COMPENSATION,
    QUADRATURE_VOLTAGE,
    SERIES_VOLTAGE,
    SUSCEPTANCE,
    UNUSED,
    Array,
)


def frozen_grid(branches: Array, shunt: Array, on: Array, controls: Array, v: Array) -> tuple[Array, Array]:
    """Copies of the branches and of the nodes' shunts that hold the controls at the phasors v."""
    branches, shunt = branches.copy(), shunt.copy()
    for control in controls[controls["model"] != UNUSED]:
        model, site, (u0, u1) = control["model"], control["site"], np.nan_to_num(control["u"])
        if model >= SUSCEPTANCE:
            shunt[site] += np.conj(shunt_power(model, u0, abs(v[site]))) / abs(v[site]) ** 2
            continue
        if not on[site]:
            continue
        branch = branches[site]
        if model in (COMPENSATION, ADMITTANCE):
            rise = [
                (-1j * u0 if model == ADMITTANCE else 1 / (z - 1j * z.imag * u0)) - 1 / z
                for z in (branch["z_from"], branch["z_to"])
            ]
            branch["yff"] += rise[0] / abs(branch["tap"]) ** 2
            branch["yft"] -= rise[0] / np.conj(branch["tap"])
            branch["ytf"] -= rise[1] / branch["tap"]
            branch["ytt"] += rise[1]
            continue
        a, b = "tf" if control["at_to"] else "ft"
        near, far = v[branch[a]], v[branch[b]]
        ratio = voltage_ratio(model, u0, u1, abs(near))
        if model in (SERIES_VOLTAGE, QUADRATURE_VOLTAGE):
            current = branch[f"y{a}{a}"] * near * ratio + branch[f"y{a}{b}"] * far
            shunt[branch[a]] += 1j * (near * (ratio - 1) * np.conj(current)).imag / abs(near) ** 2
        branch[f"y{a}{a}"] *= abs(ratio) ** 2
        branch[f"y{a}{b}"] *= np.conj(ratio)
        branch[f"y{b}{a}"] *= ratio
    return branches, shunt


def supplied_power(branch: Array, control: Array, v: Array) -> complex:
    """The power that its bus supplies to a branch with a series control, at the nodes' phasors v."""
    ends, alone, own = v[[branch["f"], branch["t"]]], np.array([branch]), np.array([control])
    alone["f"], alone["t"], own["site"] = 0, 1, 0
    (frozen,), shunt = frozen_grid(alone, np.zeros(2, complex), np.ones(1, bool), own, ends)
    end = int(control["at_to"])
    current = frozen["ytf" if end else "yff"] * ends[0] + frozen["ytt" if end else "yft"] * ends[1]
    return complex(ends[end] * np.conj(current + shunt[end] * ends[end]))
