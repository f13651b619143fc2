"""What is kept of solved states when their arrays are not: a few figures each, per unit."""

from typing import NamedTuple

import numpy as np

from pp_facts.grid.injections import P
from pp_facts.kernels.records import Array
from pp_facts.studies.analysis.market import Settlement
from pp_facts.studies.problem.solution import Solution


class StateFigures(NamedTuple):
    """By state. `rescheduled` is the generation moved after an outage, and `remedies` the price of that and of
    shedding. `curtailed` is what sgens leave unused.
    """

    load: Array
    losses: Array
    shed: Array
    rescheduled: Array
    curtailed: Array
    remedies: Array


def state_figures(solution: Solution) -> StateFigures:
    data = solution.data
    injections = data.injections
    p = solution.powers[..., P]
    is_ordered = data.topology.alive & ~data.topology.stranded & (injections.sign > 0)
    moved = np.abs(p - p[data.table.normal])
    unused = np.nan_to_num(injections.high[data.table.row, :, P] - p, posinf=0)
    return StateFigures(
        load=solution.active_powers @ injections.is_load + solution.impedance_demand.sum(axis=1),
        losses=solution.losses,
        shed=solution.shed,
        rescheduled=moved.sum(axis=1, where=is_ordered),
        curtailed=unused[:, injections.table == "sgen"].sum(axis=1),
        remedies=Settlement(solution).remedies,
    )
