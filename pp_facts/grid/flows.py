"""Branch flows at solved points, for whole arrays at once. Used to explain and to rank."""

from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_SERIES, ControlModel, model_of
from pp_facts.kernels.records import Array

# Added to the phasors, since a dead node's has no direction.
DEAD_VOLTAGE = 1e-12


class Flows(NamedTuple):
    """By end (from, to) in the first axis: the power that the bus supplies, and the conductor's power and voltage."""

    supplied: Array
    conductor: Array
    voltage: Array

    def loading(self, by_current: bool) -> Array:
        """The conductor's current, or else its apparent power."""
        power = np.abs(self.conductor)
        return power / np.abs(self.voltage) if by_current else power


def currents_into(branches: Array, v_from: Array, v_to: Array) -> tuple[Array, Array]:
    """At the from and the to end of branches that hold no device."""
    return branches["yff"] * v_from + branches["yft"] * v_to, branches["ytf"] * v_from + branches["ytt"] * v_to


def branch_flows(
    branches: Array, v: Array, model: ControlModel | None = None, at_to: bool = False, u: complex | Array = 0j
) -> Flows:
    """The flows at the phasors v, if every branch holds a control of that model with the settings u = u0 + j·u1."""
    at_bus = np.stack([v[..., branches["f"]], v[..., branches["t"]]])
    u0 = np.asarray(u).real
    u1 = np.asarray(u).imag
    seen = at_bus.copy()
    if model is not None:
        end = 1 if at_to else 0
        seen[end] *= model.ratio(u0, u1, np.abs(at_bus[end]))

    into_from, into_to = currents_into(branches, *seen)
    if model is not None and model.series_admittance is not None:
        drop = seen[0] / branches["tap"] - seen[1]
        rise_from, rise_to = (model.series_admittance(z, u0) - 1 / z for z in (branches["z_from"], branches["z_to"]))
        into_from += rise_from * drop * (1 / branches["tap"].conj())
        into_to -= rise_to * drop
    current = np.stack([into_from, into_to])

    conductor = seen * current.conj()
    supplied = conductor
    if model is not None and model.is_converter:
        supplied = conductor.real + 1j * (at_bus * current.conj()).imag
    return Flows(supplied, conductor, seen)


def state_flows(branches: Array, on: Array, v: Array, controls: Array) -> Flows:
    """The flows of one state with its controls."""
    flows = branch_flows(branches, v)
    flows = flows._replace(supplied=flows.supplied.copy())
    for control in controls[IS_SERIES[controls["model"]]]:
        site = [control["site"]]
        setting = complex(*np.nan_to_num(control["u"]))
        controlled = branch_flows(branches[site], v, model_of(control["model"]), bool(control["at_to"]), setting)
        for whole, part in zip(flows, controlled, strict=True):
            whole[:, site] = part
    return Flows(np.where(on, flows.supplied, 0.0), np.where(on, flows.conductor, 0.0), flows.voltage)


def lagrangian_terms(flows: Flows, end_prices: Array, flow_prices: Array, limit: Array, by_current: bool) -> Array:
    """By branch: what its powers and its flow limits add to the OPF's Lagrangian. The arrays begin with the end."""
    limit = np.where(np.isfinite(limit), limit, 1.0)
    excess = np.abs(flows.conductor) ** 2 / limit
    if by_current:
        excess -= limit * np.abs(flows.voltage) ** 2
    return ((end_prices.conj() * flows.supplied).real + 0.5 * flow_prices * excess).sum(axis=0)
