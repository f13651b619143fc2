"""What loads that depend on the voltage add to a problem."""

import numpy as np

from pp_facts.grid.arrays import Grid
from pp_facts.grid.dependence import excess_share, make_dependent
from pp_facts.grid.equipment.stepped import at_shunt_steps
from pp_facts.grid.topology import sum_by_node
from pp_facts.kernels.records import DEPENDENCE, Array, Network
from pp_facts.kernels.views import Variables
from pp_facts.operation.arrays.data import Draft
from pp_facts.operation.formulation import Formulation, OperatingRules


def add_dependence(draft: Draft, grid: Grid, formulation: Formulation, rules: OperatingRules, injected: Array) -> Array:
    """Let the fixed powers `injected`, as (state, injection), follow the voltage. Returns what that adds to the cost.

    Units and shares follow by their own flag.
    """
    injections = formulation.injections
    n_nodes = len(grid.nodes)
    drawn = -sum_by_node(n_nodes, injections.node, np.where(grid.follows_voltage(injections), injected, 0.0))
    draft.dependence = np.zeros(draft.nodes.shape[1], DEPENDENCE)
    for copy in range(rules.copies):
        in_copy = slice(copy * n_nodes, (copy + 1) * n_nodes)
        stress = 1 + copy * (rules.loading_margin or 0.0)
        draft.dependence[in_copy] = grid.dependence
        nodes = draft.nodes[:, in_copy]
        nodes["demand"] -= make_dependent(nodes, grid.dependence, stress * drawn)

    # Where the cost counts losses as generation less demand, it must count the demand as it is.
    price = draft.dependence["price"][:n_nodes] = formulation.loss_price
    current = drawn.real * grid.dependence["current"].real
    impedance = drawn.real * grid.dependence["impedance"].real
    draft.nodes["cost"][:, :n_nodes] -= price * current
    draft.nodes["cost2"][:, :n_nodes] -= price * impedance
    return price * (current + impedance).sum(axis=1)


def following_power(n_nodes: int, units: Array, shares: Array, variables: Variables) -> Array:
    """By node: what the units and shares of one state that follow the voltage draw at 1 pu.

    `variables` may hold several points of that state.
    """
    dispatch = variables.dispatch * units["follows"]
    growth = variables.vm[..., shares["source"]] * shares["follows"]
    at_nodes = (
        (units["node"], units["s"] * dispatch),
        (units["node2"], units["s2"] * dispatch),
        (shares["node"], shares["s"] * growth),
    )
    return -np.sum([sum_by_node(n_nodes, node, power) for node, power in at_nodes], axis=0)


def cost_of_following(dependence: Array, units: Array, shares: Array, variables: Variables) -> Array | float:
    """What it costs that they draw more or less than that."""
    if not len(dependence):
        return 0.0
    drawn = following_power(len(dependence), units, shares, variables)
    return -(drawn.real * excess_share(dependence, variables.vm).real) @ dependence["price"]


def nodes_as_solved(
    network: Network, nodes: Array, units: Array, shares: Array, variables: Variables, controls: Array
) -> Array:
    """One state's nodes with its shunts at their steps, and such that all units and shares are constant powers."""
    nodes = nodes.copy()
    nodes["shunt"] = at_shunt_steps(nodes["shunt"], controls, network.pieces)
    if len(network.dependence):
        drawn = following_power(len(nodes), units, shares, variables)
        nodes["demand"] -= make_dependent(nodes, network.dependence, drawn)
    return nodes
