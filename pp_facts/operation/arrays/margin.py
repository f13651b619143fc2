"""A loading margin: each state holds a second, stressed copy of the grid."""

import numpy as np

from pp_facts.grid.injections import P, Q
from pp_facts.kernels.records import REFERENCE, UNIT, Array
from pp_facts.operation.arrays.data import Draft, ProblemData


def add_stressed_copy(draft: Draft, margin: float) -> None:
    """A second grid in which all active powers are higher by the margin, and the slacks cover the losses.

    It keeps the voltage and reactive limits, but no thermal ones: the margin is one of voltage stability.
    """
    n_nodes = draft.nodes.shape[1]
    nodes = draft.nodes.copy()
    nodes["demand"] *= 1 + margin
    nodes["cost2"] = nodes["deviation_price"] = 0.0

    branches = draft.branches.copy()
    branches["f"] += n_nodes
    branches["t"] += n_nodes
    branches["limit"] = branches["angle_max"] = np.inf
    branches["angle_min"] = -np.inf

    # Reactive power and dclines move on their own in the copy. Every other unit injects in both grids at once.
    units = draft.units
    is_reactive = (units["s"].real == 0).all(axis=0)
    is_dcline = (units["node"] != units["node2"]).any(axis=0)
    separate = is_reactive | is_dcline
    copies = units[:, separate]
    copies["node"] += n_nodes
    copies["node2"] += n_nodes
    copies["c1"] = copies["c2"] = 0.0
    units["node2"][:, ~separate] = units["node"][:, ~separate] + n_nodes
    units["s2"][:, ~separate] = (1 + margin) * units["s"][:, ~separate]

    draft.append("units", copies, _loss_units(draft.nodes))
    draft.append("nodes", nodes)
    draft.append("branches", branches)
    draft.append("branch_on", draft.branch_on)


def _loss_units(nodes: Array) -> Array:
    """A free unit at each reference of the copy. States with fewer islands than others leave some idle."""
    is_reference = nodes["kind"] == REFERENCE
    most_islands = is_reference.sum(axis=1).max()
    references_first = np.argsort(~is_reference, axis=1, kind="stable")[:, :most_islands]
    units = np.zeros(references_first.shape, UNIT)
    units["node"] = units["node2"] = references_first + nodes.shape[1]
    units["s"] = 1.0
    units["high"] = np.where(np.take_along_axis(is_reference, references_first, axis=1), np.inf, 0.0)
    units["low"] = -units["high"]
    return units


def copied_units(data: ProblemData) -> tuple[Array, Array]:
    """The units that move on their own in the stressed copy, and the numbers of their copies."""
    count = len(data.unit_owners)
    originals = np.flatnonzero(data.states.units["node2"][0, :count] < data.n_grid_nodes)
    return originals, count + np.arange(len(originals))


def stressed_powers(data: ProblemData, power: Array, dispatch: Array) -> Array:
    """One state's powers in its stressed copy, from those as (injection, P or Q) and the values of its units."""
    injections = data.injections
    originals, copies = copied_units(data)
    owners = data.unit_owners[originals]
    quantity = np.where(data.states.units["s"][0, originals].real == 0, Q, P)

    power = power * (1 + (data.rules.loading_margin or 0.0))
    power[owners, quantity] = 0.0
    np.add.at(power, (owners, quantity), dispatch[copies])
    receiving = injections.partner[injections.sending_ends]
    power[receiving, P] = data.fixed_power[0, receiving].real
    delivers = data.segments.delivers[data.unit_segments[originals]]
    np.subtract.at(power[:, P], injections.partner[owners], delivers * dispatch[copies])
    return power
