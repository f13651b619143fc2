"""By how much a plan could fall short of the best one."""

import math

from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.scoring import TIE
from pp_facts.investment.sizing import Sizer
from pp_facts.planning.bound.bounder import Bounder, work_of_a_bound
from pp_facts.planning.bound.validity import refutes, why_no_bound
from pp_facts.planning.staging import has_years_to_choose
from pp_facts.results.plan import OptimalityGap
from pp_facts.studies.findings import runaway_units


def optimality_gap(plan: SolvedPlan, lower: float | None = None, most_work: float = math.inf) -> OptimalityGap | None:
    """`lower` is a bound that the plan's search has found. None if finding one would take too much work."""
    search = plan.search
    if search.has_lost_prices:
        return _none("its prices were your own code, which a file cannot hold")
    states = plan.states
    if has_years_to_choose(states, search):
        return _none("a bound holds for devices that are built at once, and this plan is staged")
    catalogue = Catalogue(states, search.devices, search.economics)
    if runaway_units(states.base, states.objective):
        return _none("units without limits would make it an artefact")
    if reason := why_no_bound(states, catalogue):
        return _none(reason)

    sizer = Sizer(states, catalogue, search.economics)
    slots = catalogue.slots(search.max_devices)
    if lower is None:
        if work_of_a_bound(states, catalogue) > most_work:
            return None
        bounded = Bounder(sizer, slots).of_all_plans()
        if bounded is None:
            return _none("the OPF with a device at every site does not converge")
        lower = bounded.lower

    price = sizer.cost_model.weight * plan.costs.present if states.objective.money_weight else 0.0
    merit = states.cost_of(plan.after._solution).cost + plan.after._running_cost + price
    if refutes(states, merit, lower):
        return _none("the OPF with a device at every site ends in a local optimum, which this plan beats")
    is_a_tie = merit - lower <= max(slots, 1) * TIE * states.scale
    return OptimalityGap(0.0 if is_a_tie else float(merit - lower))


def _none(why: str) -> OptimalityGap:
    return OptimalityGap(math.nan, why)
