"""Reconductoring and further circuits: what they do to a line, and whether its length can be priced."""

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device
from pp_facts.grid.arrays import Grid
from pp_facts.grid.ratings import numbers
from pp_facts.grid.topology import BranchChange
from pp_facts.kernels.records import Array


def circuits_of(net: pandapowerNet, lines: Array) -> Array:
    return numbers(net.line, "parallel", 1.0)[net.line.index.get_indexer(lines)]


def added_share(net: pandapowerNet, template: Device, lines: Array) -> Array:
    """Of each line's rating."""
    if "rating_factor" in template.row:
        return np.full(len(lines), template.row["rating_factor"] - 1.0)
    return 1 / circuits_of(net, lines)


def circuit_km(net: pandapowerNet, template: Device, lines: Array) -> Array:
    """What is built: all circuits get new conductors, and only one is added."""
    km = numbers(net.line, "length_km")[net.line.index.get_indexer(lines)]
    return km * circuits_of(net, lines) if "rating_factor" in template.row else km


def branch_change(grid: Grid, device: Device) -> BranchChange:
    branch = grid.case.branch("line", device.element)
    if "rating_factor" in device.row:
        return BranchChange(branch, rating_factor=device.row["rating_factor"])
    factor = 1 + 1 / grid.net.line.parallel.at[device.element]
    return BranchChange(branch, factor, factor, adds_a_circuit=True)


def have_real_lengths(net: pandapowerNet) -> Array:
    """By row of net.line. Converters give every line one km, and with it the whole impedance."""
    km = numbers(net.line, "length_km")
    # No conductor has more reactance. A line that does is an impedance with a nominal length.
    is_real = (km > 0) & (np.abs(numbers(net.line, "x_ohm_per_km")) <= 1.5)
    are_nominal = (km == 1).sum() > len(km) / 2
    return is_real & ~(are_nominal & (km == 1)) if is_real.sum() >= len(km) / 2 else np.zeros(len(km), bool)
