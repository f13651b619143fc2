"""Turns the answer of a search into a plan's figures and tables."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_facts._version import __version__
from pp_facts.analysis.all_hours import all_hours_note, part_year_notes, unchecked_note
from pp_facts.analysis.alternatives import untried_rivals
from pp_facts.analysis.binding_notes import NOT_RELAXED, binding_notes
from pp_facts.analysis.business import returns_of
from pp_facts.analysis.existing_equipment import affordable_states, equipment_gains, equipment_notes
from pp_facts.analysis.given_plan import evaluation_of, objectives_of
from pp_facts.analysis.negative_prices import negative_price_notes
from pp_facts.analysis.optimality_gap import optimality_gap
from pp_facts.analysis.reason import reason_for
from pp_facts.analysis.replay import FEWEST_STATES
from pp_facts.analysis.security import price_notes
from pp_facts.analysis.solved_plan import Asked, SolvedPlan
from pp_facts.analysis.years import build_years_of, year_notes
from pp_facts.elements.kinds import KINDS
from pp_facts.elements.recent_prices import RECENT_PRICES
from pp_facts.elements.tables import Device
from pp_facts.investment.scoring import PlanScore, Scoring
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.clock import Clock
from pp_facts.planning.evaluator import is_unused
from pp_facts.planning.final_evaluation import SizedPlan
from pp_facts.planning.methods import gap_asked_by, method_name
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.rounds import Choice
from pp_facts.results.plan import EquipmentGains, OptimalityGap, PlanDetails, PlanResult
from pp_facts.results.summary import OLD_PRICES
from pp_facts.search.planning import Sites
from pp_facts.studies.objectives import Objective
from pp_facts.termination import INTERRUPTED, PROVEN, STOPPED, Termination

_LEAST_TRANSMISSION_KV = 50.0
_UNKNOWN_KV = 1.0  # what a case that is given per unit has at each bus


class Extras(NamedTuple):
    """What an answer can do without. Each is missing if the time limit or Ctrl-C has come first."""

    equipment: EquipmentGains | None
    optimality_gap: OptimalityGap | None
    binding: list[str]
    notes: list[str]


def appraise(
    choice: Choice, search: SearchOptions, asked: Asked, evaluations: EvaluationCache
) -> tuple[PlanResult, SolvedPlan]:
    clock = evaluations.clock
    plan = clock.required(partial(_solved_plan, choice.answer, search, asked))
    if clock.optional(lambda: plan.after.verification) is None:
        clock.required(partial(plan.after._replay, FEWEST_STATES))
    extras = _extras(plan, choice, clock)
    result = clock.required(partial(_result, plan, choice, extras, evaluations))

    status, detail = Termination(STOPPED, INTERRUPTED) if clock.stopped_by == INTERRUPTED else choice.termination
    notes = result.notes + clock.overrun_notes()
    return replace(result, standing=status, standing_detail=detail, notes=notes, seconds=clock.seconds), plan


def _solved_plan(answer: SizedPlan, search: SearchOptions, asked: Asked) -> SolvedPlan:
    after = evaluation_of(answer)
    build_years = build_years_of(after)
    devices = _with_settings(answer, build_years)
    table = _device_table(answer, devices)
    if search.staged:
        table.insert(table.columns.get_loc("investment") + 1, "build_year", np.array(build_years, int))
    return SolvedPlan(answer.states.study, search, devices, table, asked, after)


def _with_settings(answer: SizedPlan, build_years: tuple[int, ...]) -> tuple[Device, ...]:
    """Each device as it is set in the first state that has it."""
    states = answer.states
    solution = answer.solution
    devices = list(answer.devices)
    for build_year in set(build_years):
        k = int(np.argmax(states.table.year >= build_year))
        if solution.failed[k]:
            continue
        part, position = solution.state(k)
        as_set = part.point(position, solution.devices_in(k, answer.devices)).set_devices()[len(states.grid.devices) :]
        existing = np.flatnonzero(np.less_equal(build_years, states.table.year[k]))
        for number, device in zip(existing, as_set, strict=True):
            if build_years[number] == build_year:
                devices[number] = device
    return tuple(devices)


def _extras(plan: SolvedPlan, choice: Choice, clock: Clock) -> Extras:
    count = affordable_states(plan.states.problem, choice.work)
    equipment = clock.optional(partial(equipment_gains, plan, count)) if count else None
    binding: list[str] | None = []
    breaks_limits = not (plan.states.base.failed.any() or plan.before._solution.feasible.all())
    if plan.after.feasible or (breaks_limits and plan.before._cause.for_devices):
        binding = clock.optional(partial(binding_notes, choice, plan.search))
    binding = [NOT_RELAXED] if binding is None else binding
    if not plan.after.feasible:
        return Extras(equipment, None, binding, [])

    gap = None
    if choice.termination.status != PROVEN:
        find_gap = partial(optimality_gap, plan, choice.lower_bound)
        is_asked_for = gap_asked_by(plan.search.method) is not None
        # Unasked, a bound may add a quarter to the search's work.
        gap = clock.optional(partial(find_gap, math.inf if is_asked_for else 0.25 * choice.work))
        if gap is None and clock.stopped_by:  # the search's own bound, or why there is none, takes no solve
            gap = clock.required(partial(find_gap, 0.0))

    notes = []
    if plan.study.scenarios.full is not None:
        *_, gain = objectives_of(choice.answer, plan.before, plan.after)
        notes.append(clock.optional(partial(all_hours_note, plan, gain)) or unchecked_note(plan.study))
    return Extras(equipment, gap, binding, notes)


def _result(plan: SolvedPlan, choice: Choice, extras: Extras, evaluations: EvaluationCache) -> PlanResult:
    answer = choice.answer
    states = plan.states
    after = plan.after
    with_plan, without_plan, gain = objectives_of(answer, plan.before, after)
    if not after.feasible:
        with_plan = gain = math.nan
    reported = _reporter(answer.sizer.scoring, answer.scored, with_plan)
    return PlanResult(
        devices=plan.table.copy(),  # the user's to edit
        objective_name=states.objective.name,
        unit=states.objective.unit,
        objective=with_plan,
        base_objective=without_plan,
        feasible=after.feasible,
        verification=after.verification,
        standing=choice.termination.status,
        standing_detail=choice.termination.detail,
        reason=reason_for(plan, choice, extras.equipment),
        notes=[
            *after._security_notes,
            *price_notes(states, answer.solution),
            *negative_price_notes(plan),
            *(equipment_notes(states, gain, extras.equipment) if extras.equipment else []),
            *extras.binding,
            *part_year_notes(plan.study),
            *year_notes(plan.study, plan.search.financing),
            *choice.notes,
            *map(str, states.findings),
            *extras.notes,
        ],
        method=method_name(plan.search.method),
        evaluations=evaluations.evaluations,
        seconds=math.nan,
        history=_history(evaluations, reported, answer.sizer.scoring),
        runners_up=_runners_up(choice, with_plan, without_plan),
        search_objective=reported(choice.genome_score) if choice.genome_score else math.nan,
        versions=dict(_versions()),
        _details=_details(plan, extras),
    )


def _details(plan: SolvedPlan, extras: Extras) -> PlanDetails:
    objective = plan.study.objective
    financing = plan.search.financing
    has_returns = objective.money and plan.after.feasible
    return PlanDetails(
        sign=objective.sign,
        money=objective.money,
        currency=financing.currency,
        gain_unit=None if _gains_a_penalty(plan) else gain_unit_of(objective, objective.unit),
        running_cost=plan.after._running_cost if objective.money else 0.0,
        caveats=[*_price_caveats(plan.search), *_voltage_caveats(plan)],
        untried=untried_rivals(plan.study, plan.search),
        returns=returns_of(plan.before, plan.after, plan.device_costs(), financing) if has_returns else None,
        equipment=extras.equipment,
        optimality_gap=extras.optimality_gap,
        first_year=plan.study.scenarios._table.first_year,
    )


def _gains_a_penalty(plan: SolvedPlan) -> bool:
    """Such a gain in a margin is no MW that could be given a price."""
    states = plan.states
    return states.objective.worst_case and bool(np.nansum(states.base.figures.violations) > 0)


def gain_unit_of(objective: Objective, unit: str) -> tuple[str, float] | None:
    """None where the objective is a gain for the money already, or a sum that holds the price."""
    counts_the_price = objective.per_investment or (objective.money_weight and not objective.money)
    return None if counts_the_price else objective.gain_unit or (unit or "unit", 1.0)


def _price_caveats(search: SearchOptions) -> list[str]:
    if search.economics is None:
        return []
    if all(group.kind in search.economics.prices or KINDS[group.kind].is_line for group in search.devices):
        return []
    return [OLD_PRICES]


def _voltage_caveats(plan: SolvedPlan) -> list[str]:
    """Where a device stands in a distribution grid, at a recent price."""
    prices = plan.search.economics.prices if plan.search.economics else {}
    net = plan.study._net
    for device, site in zip(plan.devices, plan.table.site, strict=True):
        recent = RECENT_PRICES.get(device.kind.name)
        vn_kv = net.bus.vn_kv[device.bus(net)]
        is_distribution = vn_kv < _LEAST_TRANSMISSION_KV and vn_kv != _UNKNOWN_KV
        if is_distribution and recent and prices.get(device.kind.name) == recent:
            return [
                f"The recent prices and sizes are for transmission grids, and {site} is at {vn_kv:g} kV. "
                "Give prices for that level to Economics."
            ]
    return []


@cache
def _versions() -> dict[str, str]:
    others = {name: version(name) for name in ("pandapower", "numba", "numpy", "scipy", "pandas")}
    return {"pp_facts": __version__, **others}


def _reporter(scoring: Scoring, answer: PlanScore, objective: float) -> Callable[[PlanScore], float]:
    """Turns scores into figures that compare with the plan's `objective`.

    A score is offset from that figure if it is of a sample, weighs several years by their present value, or lacks the
    CBM. So other plans stand from the objective as far as their scores do from the answer's.
    """
    offset = objective - scoring.objective(answer) if math.isfinite(objective) and answer.feasible else 0.0
    return lambda scored: scoring.objective(scored) + offset


def _history(evaluations: EvaluationCache, reported: Callable[[PlanScore], float], scoring: Scoring) -> pd.DataFrame:
    """With the `fitness` too, where the search has optimised another quantity than the plan shows."""
    steps = evaluations.history()
    rows = [(count, reported(scored), scored.feasible, stage) for count, stage, scored in steps]
    history = pd.DataFrame(rows, columns=["evaluations", "objective", "feasible", "stage"])
    if any(scored.left_out for *_, scored in steps) and not scoring.states.objective.per_investment:
        history["fitness"] = [scoring.fitness(scored) for *_, scored in steps]
    return history


def _runners_up(choice: Choice, objective: float, without_plan: float) -> pd.DataFrame:
    """The five next best feasible plans that use all their devices, and are not the answer with more."""
    columns = ["plan", "objective", "investment"]
    if choice.staged_rivals is not None:
        sign = choice.answer.states.objective.sign
        rows = [(plan, objective + sign * excess, price) for plan, excess, price in choice.staged_rivals[:5]]
        return pd.DataFrame(rows, columns=columns)
    sizer = choice.finalists.sizer
    known = choice.finalists.known
    catalogue = sizer.catalogue
    answer = choice.answer
    own_score = answer.scored if sizer is answer.sizer else known[answer.plan]
    reported = _reporter(sizer.scoring, own_score, objective)

    def is_a_rival(plan: Sites) -> bool:
        if not known[plan].feasible or set(plan) >= set(answer.plan):
            return False
        if catalogue.describe(plan) == catalogue.describe(answer.plan):  # the same, at the other end of a branch
            return False
        return not any(map(is_unused, choice.finalists.sizes_of(plan).values()))

    def figure(plan: Sites) -> float:
        """That of building nothing is known on all states, where a sample has scored the others."""
        is_known = not plan and sizer is not answer.sizer and not answer.states.is_discounted
        return without_plan if is_known else reported(known[plan])

    best_first = sorted(known, key=lambda plan: known[plan].score)
    rivals = islice(filter(is_a_rival, best_first), 5)
    rows = [(catalogue.describe(plan), figure(plan), known[plan].investment) for plan in rivals]
    return pd.DataFrame(rows, columns=columns)


def _device_table(answer: SizedPlan, devices: tuple[Device, ...]) -> pd.DataFrame:
    columns = ["kind", "et", "element", "site", "rating_mvar", "investment"]
    rows = []
    for device, rating, costs in zip(devices, answer.ratings, answer.costs, strict=True):
        site = answer.states.grid.label(device.et, device.element)
        row = dict(
            zip(columns, (device.kind.name, device.et, device.element, site, rating, costs.investment), strict=True)
        )
        if device.at_to:
            row["side"] = device.side
        if device.row.get("model", "") != device.kind.defaults.get("model", ""):
            row["model"] = device.row["model"]
        row |= {name: device.row[name] for name in device.kind.numbers if device.kind.is_line}
        for part in device.parts:
            angle = part.angle if part.model.is_disc else None  # any other is only the solver's start
            row |= {name: device.row[name] for name in (part.setting, angle, part.low, part.high) if name}
        rows.append(row)
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=columns)
    return table.astype({"element": int, "rating_mvar": float, "investment": float})
