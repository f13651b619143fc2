"""What is kept of solved states when their arrays are not: a few figures each, per unit."""

from typing import NamedTuple

import numpy as np

from pp_facts.grid.injections import P
from pp_facts.kernels.records import Array
from pp_facts.studies.analysis.aftermath import demand_cut_off
from pp_facts.studies.analysis.market import Settlement
from pp_facts.studies.problem.data import ProblemData
from pp_facts.studies.problem.limit_keys import excess, mva_per_unit
from pp_facts.studies.problem.solution import Solution
from pp_facts.units import HOURS_A_YEAR


class StateFigures(NamedTuple):
    """By state. `rescheduled` is the generation moved after an outage, and `remedies` the price of that and of
    shedding. `curtailed` is what sgens leave unused. `shedding` is the price of what is shed, and `violations` that of
    the `excess` over limits. `cut_off` is the demand that a preventive study's outages lose, over their share of time.
    """

    load: Array
    losses: Array
    shed: Array
    rescheduled: Array
    curtailed: Array
    remedies: Array
    shedding: Array
    violations: Array
    excess: Array
    cut_off: Array


def state_figures(solution: Solution) -> StateFigures:
    data = solution.data
    injections = data.injections
    p = solution.powers[..., P]
    is_ordered = data.topology.alive & ~data.topology.stranded & (injections.sign > 0)
    moved = np.abs(p - p[data.table.normal])
    unused = np.nan_to_num(injections.high[data.table.row, :, P] - p, posinf=0)
    shed = solution.shed
    return StateFigures(
        load=solution.active_powers @ injections.is_load + solution.impedance_demand.sum(axis=1),
        losses=solution.losses,
        shed=shed,
        rescheduled=moved.sum(axis=1, where=is_ordered),
        curtailed=unused[:, injections.table == "sgen"].sum(axis=1),
        remedies=Settlement(solution).remedies,
        shedding=_price_of_shedding(data, shed),
        violations=solution.violation_costs,
        excess=np.array([_excess(solution, k) if k in solution.securities else 0.0 for k in range(len(solution))]),
        cut_off=_expected_cut_off(solution),
    )


def _price_of_shedding(data: ProblemData, shed: Array) -> Array:
    """What the normal state sheds already keeps its price after an outage."""
    already = np.minimum(shed, shed[data.table.normal])
    after_outages = data.rules.remedies.shedding_price if data.rules.remedies else 0.0
    return ((data.rules.shedding_price or 0.0) * already + after_outages * (shed - already)) * data.grid.sn_mva


def _excess(solution: Solution, k: int) -> float:
    pairs = solution.security(k).unsecured
    sn_mva = solution.data.grid.sn_mva
    return np.fmax(excess(pairs), 0.0) @ mva_per_unit(pairs, sn_mva) / sn_mva


def _expected_cut_off(solution: Solution) -> Array:
    cases = solution.data.rules.secured
    if cases is None:
        return np.zeros(len(solution))
    return demand_cut_off(solution) @ [outage.hours / HOURS_A_YEAR for outage in cases.outages]
