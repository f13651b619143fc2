"""Which variables of the operating problems are genes, and the range that each gene spans.

The genes of a state are its free units, its regulated voltages and its growth variables. The slacks'
active power and the regulators' reactive power follow from the power flow.
"""

from typing import NamedTuple

import numpy as np

from pp_facts.grid.arrays import HIGHEST_VM_PU, LOWEST_VM_PU, USUAL_VM_PU
from pp_facts.kernels.records import REFERENCE, VIRTUAL, Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.arrays.segments import SHEDDING

# The exponents for shedding and rescheduling, and at most for growth variables.
_REMEDY_EXPONENT = 8.0
_MOST_GROWTH_EXPONENT = 4


class Genes(NamedTuple):
    """Gene g sets the `variable` of `state` to `near` + (`far` − `near`)·g^`exponent`.

    Where many variables share one resource, an exponent above 1 keeps a random genome near what that allows.
    """

    state: Array
    variable: Array
    near: Array
    far: Array
    exponent: Array

    def decode(self, genes: Array) -> Array:
        return self.near + (self.far - self.near) * genes**self.exponent

    def encode(self, variables: Array) -> Array:
        """From an array shaped (state, variable)."""
        values = variables[self.state, self.variable]
        span = self.far - self.near
        share = np.divide(values - self.near, span, out=np.zeros_like(values), where=span != 0)
        return np.clip(share, 0, 1) ** (1 / self.exponent)


def regulated_nodes(data: ProblemData) -> Array:
    """As (state, node): whether a machine holds its voltage."""
    regulated = np.zeros((len(data), data.n_nodes), bool)
    state, machine = np.nonzero(data.topology.alive & data.injections.regulates)
    for copy in range(data.copies):
        regulated[:, data.nodes_of_copy(copy)][state, data.injections.node[machine]] = True
    return regulated


def balancing_units(data: ProblemData, units: Array, regulated: Array) -> Array:
    """As (state, unit): those whose value follows from the power flow."""
    node = units["node"].astype(int)
    at_regulated_node = np.take_along_axis(regulated, node, axis=1)
    at_reference = np.take_along_axis(data.states.nodes["kind"] == REFERENCE, node, axis=1)
    of_slack = np.ones(units.shape, bool)  # the units of a stressed copy have no owner
    of_slack[:, : len(data.unit_owners)] = data.topology.slack[:, data.unit_owners]
    links_to_copy = (units["node2"] != node) & (node >= data.n_grid_nodes)
    is_reactive = units["s"].real == 0
    return np.ascontiguousarray(np.where(is_reactive, at_regulated_node, of_slack & at_reference & ~links_to_copy))


class UnitGenes:
    """A unit's range can depend on the normal dispatch, so its genes are made anew for given `units`."""

    def __init__(self, data: ProblemData, units: Array, balancing: Array) -> None:
        # Outage states have their ranges only once the normal dispatch is known, so theirs are all genes.
        is_rescheduled = np.isin(np.arange(units.shape[1]), np.r_[data.movable, data.lowered])
        waits = ~data.table.is_normal[:, None] & is_rescheduled
        is_gene = ((units["high"] > units["low"]) | waits) & ~balancing
        self._state, self._unit = np.nonzero(is_gene)
        self._falls = np.isin(self._unit, np.r_[np.flatnonzero(data.segments.role == SHEDDING), data.lowered])
        self._exponent = np.where(self._falls | waits[is_gene], _REMEDY_EXPONENT, 1.0)
        # Stands in for a range without an end.
        self.widest = float(np.abs(data.states.nodes["demand"]).sum(axis=1).max()) + 1.0
        if (growth := data.formulation.growth) is not None:
            of_one_variable = np.abs(growth.step[:, growth.variable == 0].real).sum(axis=1)
            self.widest += float(growth.likely.max() * of_one_variable.max())

    def __len__(self) -> int:
        return len(self._unit)

    def within(self, units: Array) -> Genes:
        own = units[self._state, self._unit]
        low = np.maximum(own["low"], np.minimum(-self.widest, own["high"]))
        high = np.minimum(own["high"], np.maximum(self.widest, own["low"]))
        near = np.where(self._falls, high, low)
        far = np.where(self._falls, low, high)
        return Genes(self._state, self._unit, near, far, self._exponent)


def node_genes(data: ProblemData, regulated: Array, keeps_growth_low: bool = False) -> Genes:
    """Of the regulated voltages, and of the variables that virtual nodes hold.

    A growth variable's gene is linear, as in Jirapong's thesis, unless it `keeps_growth_low`.
    """
    all_nodes = data.states.nodes
    is_gene = (regulated | (all_nodes["kind"] == VIRTUAL)) & (all_nodes["v_max"] > all_nodes["v_min"])
    state, node = np.nonzero(is_gene)
    nodes = all_nodes[is_gene]
    virtual = nodes["kind"] == VIRTUAL

    without_a_limit = np.where(virtual, nodes["v_min"] / 4, np.minimum(USUAL_VM_PU[0], nodes["v_max"]))
    low = np.where(nodes["v_min"] > LOWEST_VM_PU, nodes["v_min"], without_a_limit)
    high = np.where(nodes["v_max"] < HIGHEST_VM_PU, nodes["v_max"], np.maximum(USUAL_VM_PU[1], low))
    exponent = np.ones(len(nodes))
    if (growth := data.formulation.growth) is not None:
        high[virtual] = growth.likely[data.table.row[state[virtual]], node[virtual] - data.growth_nodes.start]
        exponent[virtual] = min(len(growth), _MOST_GROWTH_EXPONENT) if keeps_growth_low else 1.0
    return Genes(state, node, low, high, exponent)
