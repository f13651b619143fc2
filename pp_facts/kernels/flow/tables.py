"""Between the columns of a batch and its nodes. In numpy these would hold the GIL for as long as the solve takes."""

import math

from pp_facts.kernels.flow.newton import OFF, Members
from pp_facts.kernels.jit import entry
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
