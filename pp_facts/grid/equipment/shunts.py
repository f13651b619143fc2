"""The shunts that can be switched, and their admittance at each step."""

import numpy as np

from pp_facts.grid.equipment.stepped import Mover, run_of_positions
from pp_facts.grid.injections import energised_rows
from pp_facts.grid.ratings import flags, numbers
from pp_facts.grid.seams import Case
from pp_facts.kernels.records import Array

# A shunt whose active power is above this share of its reactive power stands for a load, or for a neighbour's grid.
_MOST_LOSSES = 0.1


def are_loads(case: Case) -> Array:
    """By row of net.shunt. Switching one of these off would shed its load for free."""
    shunts = case.net.shunt
    is_resistive = np.abs(numbers(shunts, "p_mw", 0.0)) > _MOST_LOSSES * np.abs(numbers(shunts, "q_mvar", 0.0))
    return is_resistive & ~flags(shunts, "step_dependency_table", False)


def _per_step_and_unit(case: Case) -> tuple[Array, Array]:
    """By row: the admittance of a step in MVA at the rated voltage, and what one of those is per unit."""
    net = case.net
    per_step = numbers(net.shunt, "p_mw", 0.0) - 1j * numbers(net.shunt, "q_mvar", 0.0)
    bus_kv = net.bus.vn_kv.loc[net.shunt.bus].to_numpy(float)
    return per_step, np.nan_to_num(bus_kv / numbers(net.shunt, "vn_kv"), nan=1.0) ** 2 / net.sn_mva


def admittance_as_set(case: Case, index: int) -> complex:
    """Of one shunt, per unit."""
    shunts = case.net.shunt
    row = shunts.index.get_loc(index)
    step = numbers(shunts, "step", 1.0)[row]
    per_step, per_unit = _per_step_and_unit(case)
    by_table = flags(shunts, "step_dependency_table", False)[row]
    return per_unit[row] * (_from_table(case, row, step, np.nan)[2] if by_table else step * per_step[row])


def read_shunts(case: Case, wanted: Array) -> list[Mover]:
    """Of the rows of net.shunt that are `wanted`: from any `min_step` to `max_step`, or as their table has them."""
    net = case.net
    shunts = net.shunt
    if not wanted.any():
        return []
    live, nodes = energised_rows(case, "shunt")
    present = numbers(shunts, "step", 1.0)
    lowest = numbers(shunts, "min_step", 0.0)
    highest = numbers(shunts, "max_step")
    by_table = flags(shunts, "step_dependency_table", False)
    per_step, per_unit = _per_step_and_unit(case)

    movers = []
    for row in np.flatnonzero(wanted & live).tolist():
        if by_table[row]:
            steps, admittance, now = _from_table(case, row, present[row], highest[row])
        else:
            steps = np.arange(int(lowest[row]), int(np.fmax(highest[row], present[row])) + 1)
            admittance = steps * per_step[row]
            now = present[row] * per_step[row]
        if len(np.unique(admittance)) > 1:
            added = (admittance - now)[:, None] * per_unit[row]
            movers.append(Mover("shunt", int(shunts.index[row]), "step", present[row], steps[0], nodes[row], added))
    return movers


def _from_table(case: Case, row: int, present: float, highest: float) -> tuple[Array, Array, complex]:
    """The steps, their admittances in MVA at the rated voltage, and the present one."""
    entries = case.net.shunt_characteristic_table
    entries = entries[entries.id_characteristic == case.net.shunt.id_characteristic_table.iat[row]]
    listed = numbers(entries, "step")
    by_step = dict(zip(listed, numbers(entries, "p_mw", 0.0) - 1j * numbers(entries, "q_mvar", 0.0), strict=True))
    steps = run_of_positions(listed[~(listed > highest)], present)
    return steps, np.array([by_step[step] for step in steps]), by_step.get(present, 0j)
