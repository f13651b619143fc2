"""A plan beside its rivals: doing nothing, moving what exists, and the best plans of FACTS, of lines and of both.

Each rival is solved on all of the plan's states, and its figures come from the functions that give the plan's own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_facts.analysis.business import returns_of
from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.existing_equipment import discounted_free_gain, scope
from pp_facts.analysis.given_plan import evaluation_of, objectives_of
from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.analysis.years import build_years_of, level_running_cost, mean_costs
from pp_facts.elements.kinds import CONVENTIONAL_KINDS, KINDS
from pp_facts.errors import listed
from pp_facts.investment.candidates import PAPER_KINDS, Candidates
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.lines import have_real_lengths
from pp_facts.investment.scoring import TIE
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.clock import Clock
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.staging import choose_with_years
from pp_facts.results.figures import with_years
from pp_facts.results.plan import EquipmentGains
from pp_facts.studies.definition import StudyDefinition

NOTHING = "nothing"
EXISTING = "existing equipment"


@dataclass(frozen=True)
class RivalSettings:
    # A rival leads if it is better by this share of the plan's own figure, and by the second of the objective.
    lead: float = 5e-3
    noise: float = 1e-5


SETTINGS = RivalSettings()


class Alternative(NamedTuple):
    """`merit` is the operating cost and the price as a search weighs them. It needs no feasible base case."""

    plan: str
    investment: float
    gain: float
    npv: float
    feasible: bool
    npv_without_penalty: float = math.nan
    merit: float = math.nan
    kinds: tuple[str, ...] = ()


def untried_rivals(study: StudyDefinition, search: SearchOptions) -> list[str]:
    """What `alternatives_table` tries and the search has not."""
    if study.objective.per_investment or not search.max_devices:
        return []
    asked = {group.kind for group in search.devices}
    has_facts = any(not KINDS[kind].is_plant for kind in asked)
    conventional = [KINDS[kind].title for kind in CONVENTIONAL_KINDS if kind not in asked]
    return conventional if has_facts else ["FACTS", *conventional]


def alternatives_table(plan: SolvedPlan, gain: float, equipment: EquipmentGains | None) -> pd.DataFrame:
    """`gain` is the plan's. The rivals have its prices, its budget and its most devices.

    `attrs["best"]` names the best row, and `attrs["own"]` the plan's.
    """
    states = plan.states
    asked = plan.search.devices
    facts = [group for group in asked if not KINDS[group.kind].is_plant] or list(map(Candidates, PAPER_KINDS))
    conventional, remarks = _conventional(plan)
    if others := [KINDS[kind].title for kind in PAPER_KINDS if kind not in {group.kind for group in facts}]:
        remarks.append(f"Of the usual FACTS kinds, these were not asked for and not tried: {listed(others)}.")
    if equipment is None:
        remarks.append("What moving the existing equipment would gain was not worked out.")
    elif equipment.states:
        remarks.append(f"The row of the existing equipment is an estimate{scope(equipment, len(states))}.")

    own = _row(plan, plan.after, plan.device_costs(), gain)
    rows = {
        NOTHING: _doing_nothing(plan)._replace(plan=""),
        EXISTING: _moving_equipment(plan, equipment or EquipmentGains(math.nan, math.nan)),
    }
    for name, groups in (("FACTS", facts), ("conventional", conventional), ("mix", facts + conventional)):
        rows[name] = own if set(map(id, groups)) == set(map(id, asked)) else _searched(plan, groups)
    # A search over more kinds may miss what one over fewer has found.
    is_a_mix = set(own.kinds) <= {group.kind for group in facts + conventional}
    rows["mix"] = min(rows["mix"], rows["FACTS"], rows["conventional"], *[own] * is_a_mix, key=_best_first)
    if all(row is not own for row in rows.values()):
        rows["this plan"] = own

    table = pd.DataFrame(rows.values(), pd.Index(rows, name="alternative")).drop(columns=["merit", "kinds"])
    own_name = next(name for name, row in rows.items() if row is own)
    best = _best(plan, rows, own_name)
    table.attrs.update(remark=" ".join(remarks), own=own_name, best=best, best_kinds=list(rows[best].kinds))
    if table.npv_without_penalty.isna().all():
        return table.drop(columns=["npv_without_penalty"] + ["npv"] * (not states.objective.money))
    table["npv_without_penalty"] = table.npv_without_penalty.fillna(table.npv)
    return table


def _conventional(plan: SolvedPlan) -> tuple[list[Candidates], list[str]]:
    """The groups that the search had, and the other kinds at their defaults. With remarks on any that are left out."""
    groups = [group for group in plan.search.devices if group.kind in CONVENTIONAL_KINDS]
    missing = [kind for kind in CONVENTIONAL_KINDS if kind not in {group.kind for group in groups}]
    has_lengths = plan.search.economics is None or have_real_lengths(plan.states.grid.net).any()
    groups += [Candidates(kind) for kind in missing if has_lengths or not KINDS[kind].is_line]
    lacking = "The lines have no real lengths, so reconductoring and circuits were not tried."
    return groups, [lacking] * (not has_lengths)


def _row(plan: SolvedPlan, after: Evaluation, by_device: Sequence[DeviceCosts], gain: float) -> Alternative:
    states = plan.states
    financing = plan.search.financing
    costs = mean_costs(by_device, after, financing)
    label = states.grid.label
    devices = [f"{device.kind.name} at {label(device.et, device.element)}" for device in after._devices]
    built = ", ".join(devices)
    state_costs = after._state_costs
    if plan.search.staged:
        built = with_years(devices, build_years_of(after), plan.study.scenarios._table.first_year)
        state_costs = plan.levelised(after).cost
    if not after.feasible:
        return Alternative(built or NOTHING, costs.investment, math.nan, math.nan, False)
    price = states.objective.money_weight * (states.capital_charge or 0.0) * costs.present
    merit = states.total(state_costs) + level_running_cost(after, financing) + price
    kinds = tuple(dict.fromkeys(device.kind.name for device in after._devices))
    row = Alternative(built or NOTHING, costs.investment, gain, math.nan, True, merit=merit, kinds=kinds)
    if not states.objective.money:
        return row
    returns = returns_of(plan.before, after, by_device, financing)
    return row._replace(npv=returns.npv, npv_without_penalty=returns.npv_without_penalty)


def _doing_nothing(plan: SolvedPlan) -> Alternative:
    return _row(plan, plan.before, [], 0.0)


def _moving_equipment(plan: SolvedPlan, equipment: EquipmentGains) -> Alternative:
    """Where it mends an infeasible study, nothing that has a price comes before it."""
    states = plan.states
    nothing = _doing_nothing(plan)
    saved = equipment.free
    if states.is_discounted and saved > 0:
        saved = discounted_free_gain(plan, equipment.states or len(states))
    npv = saved / (states.capital_charge or math.nan)
    merit = -math.inf if equipment.mends else nothing.merit - saved
    return Alternative(equipment.names, 0.0, equipment.free, npv, nothing.feasible or equipment.mends, merit=merit)


def _searched(plan: SolvedPlan, groups: Sequence[Candidates]) -> Alternative:
    search = plan.search.by_default_method(devices=groups)
    if not len(Catalogue(plan.states, search.devices, search.economics)):
        return _doing_nothing(plan)
    with EvaluationCache(Clock()) as cache:
        answer = choose_with_years(plan.states, search, cache).answer
    if cache.clock.stopped_by:
        raise KeyboardInterrupt
    if not answer.plan:
        return _doing_nothing(plan)
    after = evaluation_of(answer)
    *_, gain = objectives_of(answer, plan.before, after)
    return _row(plan, after, answer.costs, gain)


def _best_first(row: Alternative) -> tuple[bool, float, float]:
    return not row.feasible, float(np.nan_to_num(row.merit, nan=np.inf, neginf=-np.inf)), row.investment


def _best(plan: SolvedPlan, rows: dict[str, Alternative], own: str) -> str:
    """The plan's own, unless another leads. Where prices are no part of the objective, that must not cost more."""
    states = plan.states
    gain = np.nan_to_num(abs(rows[NOTHING].merit - rows[own].merit))
    margin = max(SETTINGS.lead * gain, SETTINGS.noise * np.nan_to_num(abs(rows[own].merit)), TIE * states.scale)

    def leads(row: Alternative, other: Alternative) -> bool:
        if not (row.feasible and other.feasible):
            return row.feasible
        is_better = row.merit < other.merit - margin
        if states.objective.money_weight:
            return is_better
        is_cheaper = row.investment < (1 - SETTINGS.lead) * other.investment
        return (is_better and row.investment <= other.investment) or (is_cheaper and row.merit <= other.merit + margin)

    best = own
    for name, row in rows.items():
        best = name if leads(row, rows[best]) else best
    return best
