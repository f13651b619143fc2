"""A plan beside its rivals: doing nothing, moving what exists, and the best plans of FACTS, of lines and of both."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_facts.analysis.existing_equipment import discounted_free_gain
from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.elements.kinds import CONVENTIONAL_KINDS, KINDS
from pp_facts.investment.candidates import PAPER_KINDS, Candidates
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.lines import have_real_lengths
from pp_facts.kernels.records import Array
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.clock import Clock
from pp_facts.planning.loop import choose_plan
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.samples import finalists_sample
from pp_facts.results.plan import EquipmentGains
from pp_facts.studies.sampling import NO_STATES
from pp_facts.studies.state_set import StateSet


class Alternative(NamedTuple):
    plan: str
    investment: float
    gain: float
    npv: float
    feasible: bool


def alternatives_table(plan: SolvedPlan, own: Alternative, equipment: EquipmentGains | None) -> pd.DataFrame:
    """`own` is the plan's row. The others have its prices, its budget and its most devices."""
    states = plan.states
    asked = plan.search.devices
    facts = [group for group in asked if not KINDS[group.kind].is_plant] or list(map(Candidates, PAPER_KINDS))
    conventional = [group for group in asked if group.kind in CONVENTIONAL_KINDS]
    remark = ""
    if not conventional:
        has_lengths = plan.search.economics is None or have_real_lengths(states.grid.net).any()
        conventional = [Candidates(kind) for kind in CONVENTIONAL_KINDS if has_lengths or not KINDS[kind].is_line]
        remark = "" if has_lengths else "The lines have no real lengths, so reconductoring and circuits were not tried."

    nothing = _doing_nothing(states)
    free_gain, _, mends, *_ = equipment or EquipmentGains(math.nan, math.nan)
    discounted = discounted_free_gain(plan) if states.is_discounted and free_gain > 0 else free_gain
    rows = {
        "nothing": nothing,
        "existing equipment": _row(states, "", DeviceCosts(), (free_gain, discounted), nothing.feasible or mends),
    }
    for name, groups in (("FACTS", facts), ("conventional", conventional), ("mix", facts + conventional)):
        is_own = set(map(id, groups)) == set(map(id, asked))
        rows[name] = own if is_own else _searched(states, plan.search.by_default_method(devices=groups))
    # A search over more kinds may miss what one over fewer has found.
    rows["mix"] = max(rows["mix"], rows["FACTS"], rows["conventional"], key=_merit)
    if all(row is not own for row in rows.values()):
        rows["this plan"] = own
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="alternative"))
    table.attrs["remark"] = remark
    return table if states.objective.money else table.drop(columns="npv")


def _merit(row: Alternative) -> tuple[bool, float, float]:
    worth = row.gain if math.isnan(row.npv) else row.npv
    return row.feasible, float(np.nan_to_num(worth, nan=-np.inf)), -row.investment


def _row(states: StateSet, plan: str, costs: DeviceCosts, saved: tuple[float, float], feasible: bool) -> Alternative:
    """`saved` is before the price, in the objective's unit: as a plain mean of the years, and as a discounted one."""
    plain, discounted = saved
    gain = plain - states.objective.money_weight * costs.hourly
    npv = discounted / (states.capital_charge or math.nan) - costs.present
    return Alternative(plan, costs.investment, gain, npv, feasible)


def _doing_nothing(states: StateSet) -> Alternative:
    is_feasible = bool(states.base.feasible.all())
    return _row(states, "", DeviceCosts(), (0.0, 0.0) if is_feasible else (math.nan, math.nan), is_feasible)


def _searched(states: StateSet, search: SearchOptions) -> Alternative:
    """A study that is too dear is not solved in full. The figures are then those of the finalists' sample."""
    if not len(Catalogue(states, search.devices, search.economics)):
        return _doing_nothing(states)._replace(plan="nothing")
    sample = finalists_sample(states, search, NO_STATES)
    with EvaluationCache(Clock()) as cache:
        answer = choose_plan(sample, search, cache).answer
    if cache.clock.stopped_by:
        raise KeyboardInterrupt
    scored = answer.scored
    is_comparable = states.base.feasible.all() and scored.feasible
    plain = discounted = sample.base_cost.cost - scored.cost if is_comparable else math.nan
    if is_comparable and states.is_discounted:
        plain = _undiscounted_weights(states, sample) @ (sample.base.cost - answer.solution.cost)
    costs = DeviceCosts.total(answer.costs)
    return _row(states, answer.sizer.catalogue.describe(answer.plan), costs, (plain, discounted), scored.feasible)


def _undiscounted_weights(states: StateSet, sample: StateSet) -> Array:
    """A state of the sample stands for as many others as before, but by their hours."""
    own = states.weight[sample.positions]
    stands_for = np.divide(sample.weight, own, out=np.ones(len(own)), where=own > 0)
    return stands_for * states.time_shares[sample.positions]
