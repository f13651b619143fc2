"""Which machines take up the imbalance of each island."""

import numpy as np

from pp_facts.grid.injections import Injections, P
from pp_facts.kernels.records import Array

# Stands for an unlimited range of power where ranges are compared.
WIDEST = 1e6
# Of equal ranges, the larger output counts.
_TIE_BREAK = 1e-9


def reference_nodes(injections: Injections, island: Array, slack: Array) -> Array:
    """One node of a slack for each island: the first with an ext_grid, or else the first."""
    return injections.node[reference_slacks(injections, island, slack)]


def reference_slacks(injections: Injections, island: Array, slack: Array) -> Array:
    """The positions of the slacks at those nodes, one an island."""
    slacks = np.flatnonzero(slack)
    slacks = slacks[np.lexsort((injections.node[slacks], injections.table[slacks] != "ext_grid"))]
    return slacks[np.unique(island[injections.node[slacks]], return_index=True)[1]]


def slacks_left(injections: Injections, island: Array, alive: Array) -> Array:
    """The slacks that are `alive`. An island without one takes the machine with the widest range."""
    slack = injections.slack & alive
    machine = injections.is_machine & alive
    own_island = island[injections.node]
    for label in np.setdiff1d(own_island[machine], own_island[slack]):
        members = np.flatnonzero(machine & (own_island == label))
        width = np.minimum(injections.high[:, members, P] - injections.low[:, members, P], WIDEST).min(axis=0)
        slack[members[(width + _TIE_BREAK * injections.value[0, members, P]).argmax()]] = True
    return slack
