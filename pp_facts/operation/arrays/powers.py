"""From the variables of solved states to the powers of their elements."""

import numpy as np

from pp_facts.grid.topology import sum_by_node
from pp_facts.kernels.records import Array
from pp_facts.kernels.views import Variables
from pp_facts.operation.arrays.data import ProblemData


def injection_powers(data: ProblemData, variables: Variables, states: Array) -> Array:
    """As (state, injection, P or Q), from the `variables` of these states."""
    injections = data.injections
    segments = data.segments
    rows = data.table.row[states]
    amount = variables.dispatch[:, : len(segments.owner)].copy()
    amount[:, data.movable] += variables.dispatch[:, data.lowered]
    power = data.fixed_power[rows] + sum_by_node(len(injections), segments.owner, amount * segments.step[rows])

    if (growth := data.formulation.growth) is not None:
        grown = variables.vm[:, data.growth_nodes][:, growth.variable]
        power += np.where(growth.variable >= 0, growth.step[rows] * grown, 0.0)
    if len(sending := np.flatnonzero(segments.delivers)):
        far_ends = injections.partner[segments.owner[sending]]
        power -= sum_by_node(len(injections), far_ends, amount[:, sending] * segments.delivers[sending])
    power[~data.topology.alive[states]] = 0.0
    return np.stack([power.real, power.imag], axis=-1)
