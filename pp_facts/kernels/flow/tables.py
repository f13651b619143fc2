"""Between the columns of a batch and its nodes. In numpy these would hold the GIL for as long as the solve takes."""

import math

import numpy as np

from pp_facts.kernels.flow.newton import OFF, SLACK, Members
from pp_facts.kernels.jit import entry, inner
from pp_facts.kernels.records import Array


@entry
def add_injections(extra: Array, values: Array, node: Array, factor: Array, base: Array) -> None:
    for m in range(len(extra)):
        for row in range(len(node)):
            extra[m, node[row]] += factor[row] * (values[m, row] - base[row])


@entry
def read_magnitudes(members: Members, bus_node: Array, vm_pu: Array) -> None:
    for m in range(len(vm_pu)):
        nodes = members.nodes[m % len(members.nodes)]
        for row in range(len(bus_node)):
            v = members.voltage[m, bus_node[row]]
            live = bus_node[row] >= 0 and nodes[bus_node[row]]["kind"] != OFF
            vm_pu[m, row] = math.sqrt(v.real * v.real + v.imag * v.imag) if live else math.nan


@inner
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@entry
def switch_off_islands(points: Array, branches: Array, on: Array, nodes: Array, islanded: Array, parent: Array) -> None:
    """Give each member the `points` as its `nodes`, and switch off what has no path to a slack, in `on` too.

    `parent` is room for a union-find over the nodes and one more, which joins the slacks.
    """
    n = len(points)
    for m in range(len(on)):
        for k in range(n):
            nodes[m, k] = points[k]
            parent[k] = n if points[k]["kind"] == SLACK else k
        parent[n] = n
        parts = 0
        for k in range(n):
            parts += parent[k] != n
        for k in range(len(branches)):
            if on[m, k]:
                a = _root(parent, np.int64(branches[k]["f"]))
                b = _root(parent, np.int64(branches[k]["t"]))
                parent[min(a, b)] = max(a, b)
                parts -= a != b
        islanded[m] = parts > 0
        for k in range(n if parts else 0):
            if _root(parent, k) != n:
                nodes[m, k]["kind"] = OFF
        for k in range(len(branches) if parts else 0):
            if nodes[m, branches[k]["f"]]["kind"] == OFF:
                on[m, k] = 0.0
