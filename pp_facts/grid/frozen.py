"""A grid with its controls frozen into admittances, exact at one set of voltages."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pp_facts.elements.control_models import model_of
from pp_facts.kernels.records import (
    Array,
)


def frozen_grid(branches: Array, shunt: Array, on: Array, controls: Array, v: Array) -> tuple[Array, Array]:
    """Copies of the branches and of the nodes' shunts that hold the controls at the phasors v."""
    branches = branches.copy()
    shunt = shunt.copy()
    for control in controls:
        model = model_of(control["model"])
        site = control["site"]
        u0 = np.nan_to_num(control["u"][0])
        if model.is_shunt:
            vm = abs(v[site])
            shunt[site] += np.conj(model.drawn(u0, vm)) / vm**2
        elif model.series_admittance is not None and on[site]:
            _change_admittance(branches[site], model.series_admittance, u0)
        elif model.is_series and on[site]:
            _insert_ratio(branches[site], shunt, control, v)
    return branches, shunt


def _change_admittance(branch: Array, admittance: Callable[[Any, float], Any], u0: float) -> None:
    rise_from = admittance(branch["z_from"], u0) - 1 / branch["z_from"]
    rise_to = admittance(branch["z_to"], u0) - 1 / branch["z_to"]
    branch["yff"] += rise_from / abs(branch["tap"]) ** 2
    branch["yft"] -= rise_from / np.conj(branch["tap"])
    branch["ytf"] -= rise_to / branch["tap"]
    branch["ytt"] += rise_to


def _insert_ratio(branch: Array, shunt: Array, control: Array, v: Array) -> None:
    """End a holds the device. The reactive power that a converter makes becomes a shunt there."""
    model = model_of(control["model"])
    a, b = "tf" if control["at_to"] else "ft"
    near = v[branch[a]]
    u0, u1 = np.nan_to_num(control["u"])
    ratio = model.ratio(u0, u1, abs(near))
    if model.is_converter:
        current = branch[f"y{a}{a}"] * near * ratio + branch[f"y{a}{b}"] * v[branch[b]]
        inserted = near * (ratio - 1) * np.conj(current)
        shunt[branch[a]] += 1j * inserted.imag / abs(near) ** 2
    branch[f"y{a}{a}"] *= abs(ratio) ** 2
    branch[f"y{a}{b}"] *= np.conj(ratio)
    branch[f"y{b}{a}"] *= ratio


def supplied_power(branch: Array, control: Array, v: Array) -> complex:
    """The power that its bus supplies to a branch with a series control, at the nodes' phasors v."""
    ends = v[[branch["f"], branch["t"]]]
    alone = np.array([branch])
    own = np.array([control])
    alone["f"] = 0
    alone["t"] = 1
    own["site"] = 0
    (frozen,), shunt = frozen_grid(alone, np.zeros(2, complex), np.ones(1, bool), own, ends)
    end = int(control["at_to"])
    current = frozen["ytf" if end else "yff"] * ends[0] + frozen["ytt" if end else "yft"] * ends[1]
    return complex(ends[end] * np.conj(current + shunt[end] * ends[end]))
