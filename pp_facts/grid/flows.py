"""Branch flows and device terms at solved points, for whole arrays at once. Used to explain and to rank."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels import records as models
from pp_facts.kernels.records import Array


class Flows(NamedTuple):
    """By end (from, to) in the first axis: the power that the bus supplies, and the conductor's power and voltage."""

    supplied: Array
    conductor: Array
    voltage: Array

    def loading(self, by_current: bool) -> Array:
        return np.abs(self.conductor) / (np.abs(self.voltage) if by_current else 1.0)


def phasors(x: Array, n_nodes: int) -> Array:
    return x[..., 1 : 4 * n_nodes : 4] * np.exp(1j * x[..., 0 : 4 * n_nodes : 4])


def prices(x: Array, n_nodes: int) -> Array:
    return x[..., 2 : 4 * n_nodes : 4] + 1j * x[..., 3 : 4 * n_nodes : 4]


def branch_flows(
    branches: Array, v: Array, model: int = models.UNUSED, at_to: bool = False, u: complex | Array = 0j
) -> Flows:
    """The flows when every branch holds a series control with the settings u = u0 + j·u1."""
    bus = np.stack([v[..., branches["f"]], v[..., branches["t"]]])
    u0, u1, inner = np.asarray(u).real, np.asarray(u).imag, bus.copy()
    own = bus[int(at_to)]
    direction = own / np.abs(own)
    inner[int(at_to)] = {
        models.SHIFT: lambda: own * np.exp(-1j * u0),
        models.BOOSTER: lambda: own * (1 - 1j * np.tan(u0)),
        models.SERIES_VOLTAGE: lambda: own + u * direction,
        models.QUADRATURE_VOLTAGE: lambda: own + 1j * u0 * np.exp(1j * u1) * direction,
    }.get(model, lambda: own)()
    current = np.stack(
        [
            branches["yff"] * inner[0] + branches["yft"] * inner[1],
            branches["ytf"] * inner[0] + branches["ytt"] * inner[1],
        ]
    )
    if model in (models.COMPENSATION, models.ADMITTANCE):
        drop = inner[0] / branches["tap"] - inner[1]
        for end, (z, turn) in enumerate(((branches["z_from"], 1 / branches["tap"].conj()), (branches["z_to"], -1))):
            y = -1j * u0 if model == models.ADMITTANCE else 1 / (z - 1j * z.imag * u0)
            current[end] += (y - 1 / z) * drop * turn
    conductor = inner * current.conj()
    converter = model in (models.SERIES_VOLTAGE, models.QUADRATURE_VOLTAGE)
    return Flows(conductor.real + 1j * (bus * current.conj()).imag if converter else conductor, conductor, inner)


def state_flows(branches: Array, on: Array, v: Array, controls: Array) -> Flows:
    """The flows of one state with its controls."""
    flows = branch_flows(branches, v)
    for control in controls[controls["model"] < models.SUSCEPTANCE]:
        site = [control["site"]]
        own = branch_flows(
            branches[site], v, control["model"], bool(control["at_to"]), complex(*np.nan_to_num(control["u"]))
        )
        for whole, part in zip(flows, own, strict=True):
            whole[:, site] = part
    return Flows(flows.supplied * on, flows.conductor * on, flows.voltage)
