"""Demand that follows the voltage, as pandapower's power flow has it.

pandapower takes the mean of the const_*_percent of a bus's loads, and applies it to all that draws or feeds there
without holding the voltage, sgens included.
"""

import numpy as np
from pandapower.pypower import idx_bus

from pp_facts.grid.seams import Case
from pp_facts.kernels.records import DEPENDENCE, Array

DEPENDENCE_COLUMNS = ("const_i_p_percent", "const_i_q_percent", "const_z_p_percent", "const_z_q_percent")


def read_dependence(case: Case) -> Array:
    """By node, or empty if no load depends on the voltage."""
    bus = case.ppci["bus"]
    dependence = np.zeros(len(bus), DEPENDENCE)
    dependence["current"] = np.nan_to_num(bus[:, idx_bus.CID_P] + 1j * bus[:, idx_bus.CID_Q])
    dependence["impedance"] = np.nan_to_num(bus[:, idx_bus.CZD_P] + 1j * bus[:, idx_bus.CZD_Q])
    return dependence if depends(dependence).any() else dependence[:0]


def depends(dependence: Array) -> Array:
    return (dependence["current"] != 0) | (dependence["impedance"] != 0)


def by_parts(power: Array, factor: Array) -> Array:
    """P times the real part, and Q times the imaginary part."""
    return power.real * factor.real + 1j * power.imag * factor.imag


def excess_share(dependence: Array, vm: Array) -> Array:
    """The share by which a power at this voltage exceeds that at 1 pu, as a factor for `by_parts`."""
    return dependence["current"] * (vm - 1) + dependence["impedance"] * (vm**2 - 1)


def make_dependent(nodes: Array, dependence: Array, drawn: Array) -> Array:
    """Give `nodes` the current and the shunt of what is `drawn` at 1 pu. Returns the power that they replace."""
    current = by_parts(drawn, dependence["current"])
    impedance = by_parts(drawn, dependence["impedance"])
    nodes["current"] += current
    nodes["shunt"] += impedance.conj()
    return current + impedance
