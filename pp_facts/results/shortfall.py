"""By how much a plan could fall short of the best one."""

import math
from typing import NamedTuple

from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.scoring import TIE
from pp_facts.investment.sizing import Sizer
from pp_facts.planning.bound.bounder import Bounder, work_of_a_bound
from pp_facts.planning.bound.validity import refutes, why_no_bound
from pp_facts.planning.request import Request
from pp_facts.results.evaluation import Evaluation
from pp_facts.studies.findings import runaway_units


class Shortfall(NamedTuple):
    """No plan gains more than `at_most` beyond this one. It is NaN where there is no bound, and `why_none` says why."""

    at_most: float
    why_none: str = ""


def shortfall_of(
    after: Evaluation, costs: DeviceCosts, request: Request, lower: float | None = None, most_work: float = math.inf
) -> Shortfall | None:
    """Of the plan behind `after`. `lower` is a bound that its search has found. None if one takes too much work."""
    study = after._study
    catalogue = Catalogue(study, request.groups, request.economics)
    if runaway_units(study):
        return Shortfall(math.nan, "units without limits would make it an artefact")
    if reason := why_no_bound(study, catalogue):
        return Shortfall(math.nan, reason)

    sizer = Sizer(study, catalogue, request.economics)
    slots = catalogue.slots(request.max_devices)
    if lower is None:
        if work_of_a_bound(study, catalogue) > most_work:
            return None
        bounded = Bounder(sizer, slots).of_all_plans(study.problem.workers.threads)
        if bounded is None:
            return Shortfall(math.nan, "the OPF with a device at every site does not converge")
        lower = bounded.lower

    price = sizer.cost_model.weight * costs.present if study.objective.money else 0.0
    merit = study.value(after._solution).cost + after._extra_cost + price
    if refutes(study, merit, lower):
        return Shortfall(math.nan, "the OPF with a device at every site ends in a local optimum, which this plan beats")
    is_a_tie = merit - lower <= max(slots, 1) * TIE * study.scale
    return Shortfall(0.0 if is_a_tie else float(merit - lower))
