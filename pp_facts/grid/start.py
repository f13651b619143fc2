"""The voltages of a cold start: those stored with the net, or those that drive the least current.

A flat start puts huge currents through low impedances behind taps and phase shifts.
"""

import numpy as np
from pandapower.pypower import idx_bus
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from pp_facts.grid.ratings import numbers
from pp_facts.grid.seams import Case
from pp_facts.grid.topology import islands
from pp_facts.kernels.records import REFERENCE, Array

_RIGID = 1e8
STORED_COLUMNS = ("init_vm_pu", "init_va_degree")


def stored_voltages(case: Case, branches: Array) -> tuple[Array, Array] | None:
    """By node, from the `STORED_COLUMNS` of `net.bus`; None where there are none for a whole island.

    A node without a value takes its neighbour's. The angles are turned to meet that of each island's slack.
    """
    net = case.net
    bus = case.ppci["bus"]
    if any(column not in net.bus for column in STORED_COLUMNS) or not net["_options"]["calculate_voltage_angles"]:
        return None
    nodes = case.nodes(net.bus.index)
    vm, va = np.full((2, len(bus)), np.nan)
    vm[nodes[nodes >= 0]] = numbers(net.bus, "init_vm_pu")[nodes >= 0]
    va[nodes[nodes >= 0]] = np.radians(numbers(net.bus, "init_va_degree"))[nodes >= 0]

    known = (vm > 0) & np.isfinite(vm + va)
    while (reaching := known[branches["f"]] != known[branches["t"]]).any():
        for branch in branches[reaching]:
            forwards = known[branch["f"]]
            source, target = (branch["f"], branch["t"]) if forwards else (branch["t"], branch["f"])
            ratio = 1 / branch["tap"] if forwards else branch["tap"]
            vm[target] = vm[source] * abs(ratio)
            va[target] = va[source] + np.angle(ratio)
            known[target] = True
    if not known.all():
        return None

    island = islands(len(bus), branches)
    slacks = np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF)[::-1]
    turn = np.zeros(island.max() + 1)
    turn[island[slacks]] = np.radians(bus[slacks, idx_bus.VA]) - va[slacks]
    return vm, va + turn[island]


def start_voltages(
    nodes: Array, branches: Array, v_min: Array, v_max: Array, stored: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Magnitudes and angles. A reference node keeps its `angle_start`, up to whole turns."""
    if stored is not None:
        return np.clip(stored[0], v_min, v_max), np.where(nodes["kind"] == REFERENCE, nodes["angle_start"], stored[1])
    n = len(nodes)
    count = len(branches)
    f = branches["f"].astype(np.int64)
    t = branches["t"].astype(np.int64)
    rows = np.arange(count)
    across = sparse.csr_matrix((np.repeat([1.0, -1.0], count), (np.r_[rows, rows], np.r_[f, t])), shape=(count, n))
    weighted = across.T @ sparse.diags(np.abs(branches["yft"]))

    def fit(drops: Array, pull: Array, towards: Array) -> Array:
        matrix = (weighted @ across + sparse.diags(pull + 1e-9)).tocsc()
        return np.atleast_1d(spsolve(matrix, weighted @ drops + pull * towards))

    reference = nodes["kind"] == REFERENCE
    # From the admittances, since an asymmetric impedance can hold a ratio and a shift without a tap.
    shift = np.angle(branches["tap"])
    shift += np.angle(branches["yft"] / branches["ytf"] * np.exp(-2j * shift)).round(12) / 2
    ratio = np.sqrt(np.abs(branches["ytt"] / branches["yff"]))
    tree = _tree_angles(nodes, f, t, shift)
    offsets = _wrapped(nodes["angle_start"] - tree)
    angle = tree + fit(_wrapped(shift - across @ tree), _RIGID * reference, offsets)
    angle[reference] = (tree + offsets)[reference]

    middle = (np.clip(0.9, v_min, v_max) + np.clip(1.1, v_min, v_max)) / 2
    pull = 0.01 / (np.abs(v_max - v_min) + 1e-4) ** 2
    return np.clip(np.exp(fit(np.log(ratio), pull, np.log(middle))), v_min, v_max), angle


def _wrapped(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _tree_angles(nodes: Array, f: Array, t: Array, shift: Array) -> Array:
    """The shifts summed along a spanning tree, so that vector groups in a loop agree."""
    n = len(nodes)
    graph = sparse.csr_matrix((np.ones(len(f)), (f, t)), shape=(n, n))
    drop = {(a, b): s for a, b, s in zip(f[shift != 0], t[shift != 0], shift[shift != 0], strict=True)}
    angle = np.full(n, np.nan)
    for root in np.flatnonzero(nodes["kind"] == REFERENCE):
        if np.isnan(angle[root]):
            order, parents = breadth_first_order(graph, root, directed=False)
            angle[order] = nodes["angle_start"][root]
            for node in order[1:] if drop else ():
                parent = parents[node]
                angle[node] = angle[parent] - drop.get((parent, node), -drop.get((node, parent), 0.0))
    return np.nan_to_num(angle)
