"""Turns what a search found into a plan's figures and tables."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pp_facts._version import __version__
from pp_facts.elements.kinds import KINDS
from pp_facts.elements.tables import Device
from pp_facts.grid.arrays import Grid
from pp_facts.investment.cost_model import plants_cost
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.scoring import PlanScore, Scoring
from pp_facts.planning.clock import Clock
from pp_facts.planning.conclusion import SearchResult
from pp_facts.planning.methods import method_name
from pp_facts.planning.request import Request
from pp_facts.planning.stand_in import Allocation
from pp_facts.results.all_hours import all_hours_notes, part_year_notes
from pp_facts.results.evaluation import Evaluation
from pp_facts.results.existing import EquipmentGains, affordable_states, equipment_gains
from pp_facts.results.provenance import Provenance
from pp_facts.results.reason import EQUIPMENT_LEFT_OUT, equipment_notes, reason_for
from pp_facts.results.result import PlanResult
from pp_facts.results.security import price_notes
from pp_facts.results.shortfall import shortfall_of
from pp_facts.search.planning import INTERRUPTED, PROVEN, STOPPED, TIME_LIMIT, Sites, Standing
from pp_facts.studies.findings import findings_of
from pp_facts.threads import CalledOff, until

_RUNNERS_UP = 5
_STATES_IN_A_HURRY = 3
# A bound comes unasked if it adds this share to the search's work at most, which is a fifth of the run.
_WORK_FOR_A_BOUND = 0.25
_DEVICE_COLUMNS = ["kind", "et", "element", "site", "rating_mvar", "investment"]


def finish(allocation: Allocation, standing: Standing, clock: Clock, allocate: Callable[..., Any]) -> PlanResult:
    """With care while there is time. After the deadline or Ctrl-C, with no more than the answer needs.

    `allocate` is passed in for `Plan.repeat`, since this layer may not import it.
    """
    result = None
    if not standing.is_hurried:
        try:
            with until(clock.deadline + clock.grace):
                result = _assemble(allocation, allocation.conclude(standing), allocate, is_hurried=False)
                _add_bound(result, allocation, _WORK_FOR_A_BOUND)
                result.notes += all_hours_notes(result)
            return result
        except CalledOff:
            standing = Standing(STOPPED, TIME_LIMIT) if allocation.found is None else allocation.found.standing
        except KeyboardInterrupt:
            standing = Standing(STOPPED, INTERRUPTED)
    result = result or _assemble(allocation, allocation.conclude(standing), allocate, is_hurried=True)
    result.standing, result.standing_detail = standing
    _add_bound(result, allocation, 0.0)
    result.notes += all_hours_notes(result, is_hurried=True)
    return result


def _add_bound(result: PlanResult, allocation: Allocation, share_of_work: float) -> None:
    found = allocation.found
    provenance = result._provenance
    if found and result.feasible and result.standing != PROVEN and provenance.shortfall is None:
        most_work = share_of_work * found.work
        provenance.shortfall = shortfall_of(result.after, result._costs, allocation.request, found.lower, most_work)


def _assemble(
    allocation: Allocation, found: SearchResult, allocate: Callable[..., Any], is_hurried: bool
) -> PlanResult:
    request = allocation.request
    cache = allocation.cache
    sizer = found.sizer
    study = sizer.study
    objective = study.objective
    solution = found.solution = found.solution or sizer.solve_as_scored(
        found.plan, found.scored, allocation.workers.threads
    )
    investment, sizes = sizer.investment_as_scored(found.plan, found.scored)
    devices = investment.devices(sizes)
    by_device = investment.device_costs(sizes)
    costs = DeviceCosts.total(by_device)
    running_cost = plants_cost(study, request.economics, devices)
    after = Evaluation(study, solution, devices, running_cost)
    if is_hurried:
        after._replay(_STATES_IN_A_HURRY)
    if not solution.failed[0]:
        part, first = solution.state(0)
        devices = tuple(part.point(first, devices).set_devices()[len(study.grid.devices) :])

    provenance = Provenance(
        net=study.grid.net,
        request=request.to_dict(),
        set_devices=devices,
        sign=objective.sign,
        money=objective.money,
        running_cost=running_cost if objective.money else 0.0,
        allocate=allocate,
    )
    provenance.caveats = _price_caveats(request)
    provenance.remember(request.arguments(), study, after)
    before = provenance.before
    value, base_value = _objectives(found, before, after)
    count = 0 if is_hurried else affordable_states(study, found.work)
    equipment = EquipmentGains(math.nan, math.nan)
    if count:
        equipment = provenance.equipment = equipment_gains(after, costs, count)
    gain = objective.sign * (base_value - value)
    reported = _reporter(sizer.scoring, found.scored, value)
    return PlanResult(
        devices=_device_table(
            study.grid,
            devices,
            investment.ratings(sizes),
            [own.investment for own in by_device],
        ),
        objective_name=objective.name,
        unit=objective.unit,
        objective=value,
        base_objective=base_value,
        feasible=after.feasible,
        verification=after.verification,
        standing=found.standing.level,
        standing_detail=found.standing.detail,
        reason=reason_for(found, request, before, after, equipment),
        notes=[
            *after._security_notes,
            *price_notes(study, solution),
            *(equipment_notes(study, gain, equipment) if count else [EQUIPMENT_LEFT_OUT]),
            *part_year_notes(study),
            *found.notes,
            *map(str, findings_of(study)),
        ],
        method=method_name(request.method),
        evaluations=cache.evaluations,
        seconds=math.nan,
        history=cache.history(reported),
        runners_up=_runners_up(found, value),
        search_objective=reported(found.genome_score) if found.genome_score else math.nan,
        versions=dict(_versions()),
        _provenance=provenance,
    )


def _price_caveats(request: Request) -> list[str]:
    economics = request.economics
    if economics is None or all(
        group.kind in economics.prices or KINDS[group.kind].is_line for group in request.groups
    ):
        return []
    return ["The default prices are the papers', of about 2001. For recent ones, pass economics=Economics.recent()."]


@cache
def _versions() -> dict[str, str]:
    others = {name: version(name) for name in ("pandapower", "numba", "numpy", "scipy", "pandas")}
    return {"pp_facts": __version__, **others}


def _objectives(found: SearchResult, before: Evaluation, after: Evaluation) -> tuple[float, float]:
    """With and without the plan; NaN where that is infeasible."""
    scoring = found.sizer.scoring
    objective = scoring.study.objective
    without_plan = before.figures["objective"]
    if not objective.per_investment:
        return after.objective + objective.sign * scoring.hourly_charge(found.scored), without_plan
    with_plan = math.nan if math.isnan(after.objective) else scoring.objective(found.scored)
    return with_plan, math.nan if math.isnan(without_plan) else 0.0


def _reporter(
    scoring: Scoring, answer: PlanScore, objective: float, is_estimated: bool = False
) -> Callable[[PlanScore], float]:
    """Turns scores into figures that compare with the plan's `objective`.

    Over several years a search weighs them by their present value, and the objective is their plain mean.
    Other plans then stand from it by their difference in NPV, as a level amount per hour.
    """
    offset = 0.0
    if (scoring.study.is_discounted or is_estimated) and math.isfinite(objective):
        offset = objective - scoring.objective(answer)
    return lambda scored: scoring.objective(scored) + offset


def _runners_up(found: SearchResult, objective: float) -> pd.DataFrame:
    """The next best feasible plans that use all their devices, and are not the answer with more.

    Those of a stand-in are as far from the answer as they are there.
    """
    is_estimated = found.estimate is not None
    if found.estimate is not None:
        found = replace(found.estimate, plan=found.plan, scored=found.estimate.known[found.plan])
    sizer = found.sizer
    reported = _reporter(sizer.scoring, found.scored, objective, is_estimated)
    answer = sizer.catalogue.describe(found.plan)

    def is_a_rival(plan: Sites) -> bool:
        scored = found.known[plan]
        if not scored.feasible or set(plan) >= set(found.plan):
            return False
        if sizer.catalogue.describe(plan) == answer:  # the same devices, at the other end of a branch
            return False
        size_by_device = np.bincount(np.array(sizer.investment(plan).owner, int), scored.sizes, len(plan))
        return bool(((size_by_device > 0) | sizer.catalogue.is_line[list(plan)]).all())

    best_first = sorted(found.known, key=lambda plan: found.known[plan].score)
    rows = [
        (sizer.catalogue.describe(plan), reported(found.known[plan]), found.known[plan].investment)
        for plan in islice(filter(is_a_rival, best_first), _RUNNERS_UP)
    ]
    return pd.DataFrame(rows, columns=["plan", "objective", "investment"])


def _device_table(grid: Grid, devices: tuple[Device, ...], ratings: list[float], prices: list[float]) -> pd.DataFrame:
    rows = []
    for device, rating, price in zip(devices, ratings, prices, strict=True):
        site = grid.label(device.et, device.element)
        row = dict(
            zip(_DEVICE_COLUMNS, (device.kind.name, device.et, device.element, site, rating, price), strict=True)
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
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=_DEVICE_COLUMNS)
    return table.astype({"element": int, "rating_mvar": float, "investment": float})
