"""Turns what a search found into a `Plan`."""

import math
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from pp_facts._version import __version__
from pp_facts.allocation.cache import EvaluationCache
from pp_facts.allocation.conclusion import SearchResult
from pp_facts.allocation.evaluator import candidate_sensitivities
from pp_facts.allocation.request import Request, method_name
from pp_facts.allocation.workers import Workers
from pp_facts.elements.tables import Device
from pp_facts.errors import listed
from pp_facts.investment.sizing import PlanScore, Sizer
from pp_facts.kernels.records import FAILED
from pp_facts.results.evaluation import Evaluation
from pp_facts.results.plan import Plan
from pp_facts.results.provenance import Provenance
from pp_facts.results.summary import number
from pp_facts.search import Auto
from pp_facts.search.planning import LOCAL, PROVEN, STOPPED
from pp_facts.studies.analysis.diagnosis import short_table
from pp_facts.studies.findings import runaway

_RUNNERS_UP = 5
_DEVICE_COLUMNS = ["kind", "et", "element", "site", "rating_mvar", "investment"]


def assemble_plan(
    found: SearchResult, request: Request, cache: EvaluationCache, workers: Workers, allocate: Callable[..., Any]
) -> Plan:
    sizer, study, objective = found.sizer, found.sizer.study, found.sizer.study.objective
    pricing, sizes = sizer.pricing(found.plan), np.array(found.scored.sizes)
    solution = found.solution or sizer.solve_as_scored(pricing, found.scored, workers.threads)
    # Ratings by the operating current stay those at which the plan was priced.
    pricing.note_currents(found.scored.currents)
    devices = pricing.devices(sizes)
    exact_money = objective.money or objective.name == "losses"
    running = float(pricing.running @ sizes) if exact_money else 0.0
    after = Evaluation(study, solution, devices, running)
    if solution.points.outcome["status"][0] != FAILED:
        point = study.problem.point(0, solution.points.x[0], solution.points.controls[0], devices)
        devices = tuple(point.set_devices()[len(study.grid.devices) :])
    table = _device_table(sizer, devices, pricing.ratings(sizes), pricing.investments(sizes))

    provenance = Provenance(
        study.grid.net, request.to_dict(), devices, objective.sign, objective.money, running * objective.money, allocate
    )
    provenance.remember(request.arguments(), study, after)
    before, investment = provenance.before, float(table.investment.sum())
    value, base_value = after.objective, before.figures["objective"]
    if objective.money and request.economics:
        value += objective.sign * request.economics.hourly(investment)
    if objective.per_investment:
        value, base_value = _objective(sizer, found.scored) + 0 * value, 0 * base_value
    reported = _reporter(sizer, found.scored, value)
    others = sorted(
        (plan for plan, scored in found.known.items() if plan != found.plan and scored.feasible),
        key=lambda plan: found.known[plan].score,
    )
    others = [plan for plan in others if not set(plan) > set(found.plan) and _all_used(sizer, plan, found.known[plan])][
        :_RUNNERS_UP
    ]
    runners_up = [
        (_describe(sizer, plan), reported(found.known[plan]), found.known[plan].investment) for plan in others
    ]
    return Plan(
        devices=table,
        objective_name=objective.name,
        unit=objective.unit,
        objective=value,
        base_objective=base_value,
        feasible=after.feasible,
        verification=after.verification,
        standing=found.standing.level,
        standing_detail=found.standing.detail,
        reason=_reason(found, request, before, after),
        notes=found.notes,
        method=method_name(request.method),
        evaluations=cache.evaluations,
        seconds=math.nan,
        history=cache.history(reported),
        runners_up=pd.DataFrame(runners_up, columns=["plan", "objective", "investment"]),
        search_objective=reported(found.searched) if found.searched else math.nan,
        versions=dict(_versions()),
        _origin=provenance,
    )


@cache
def _versions() -> dict[str, str]:
    return {"pp_facts": __version__} | {
        name: version(name) for name in ("pandapower", "numba", "numpy", "scipy", "pandas")
    }


def _reporter(sizer: Sizer, answer: PlanScore, objective: float) -> Callable[[PlanScore], float]:
    """Turns scores into figures that compare with the plan's `objective`.

    Over several years a search weighs them by their present value, and the objective is their plain mean.
    Other plans then stand from it by their difference in NPV, as a level amount per hour.
    """
    study = sizer.study
    discounted = study.objective.money and not np.allclose(study.weight, study.hours / study.hours.sum())
    offset = objective - _objective(sizer, answer) if discounted and math.isfinite(objective) else 0.0
    return lambda scored: _objective(sizer, scored) + offset


def _objective(sizer: Sizer, scored: PlanScore) -> float:
    """What the search optimised, in the objective's sign; for a transfer, before the CBM and net of any losses."""
    objective = sizer.study.objective
    if not scored.feasible:
        return math.nan
    if objective.per_investment:
        return (sizer.study.base_value.cost - scored.cost) / (scored.investment / 1e6) if scored.investment else 0.0
    return objective.sign * (
        scored.cost + (sizer.economics.hourly(scored.investment) if sizer.economics and objective.money else 0.0)
    )


def _all_used(sizer: Sizer, plan: tuple[int, ...], scored: PlanScore) -> bool:
    return bool(np.bincount(sizer.pricing(plan).owner, scored.sizes, len(plan)).all())


def _describe(sizer: Sizer, plan: tuple[int, ...]) -> str:
    devices = [sizer.catalogue.device(candidate) for candidate in plan]
    return ", ".join(f"{d.kind.name} at {sizer.study.grid.label(d.et, d.element)}" for d in devices) or "nothing"


def _device_table(
    sizer: Sizer, devices: tuple[Device, ...], ratings: list[float], investments: list[float]
) -> pd.DataFrame:
    rows = []
    for device, rating, investment in zip(devices, ratings, investments, strict=True):
        site = (
            device.kind.name,
            device.et,
            device.element,
            sizer.study.grid.label(device.et, device.element),
            rating,
            investment,
        )
        names = [
            name
            for part in device.parts
            for name in (part.setting, part.angle, part.low, part.high)
            if name and not name.startswith("init_")
        ]
        extra = {"side": device.side} if device.at_to else {}
        if device.row.get("model", "") != device.kind.defaults.get("model", ""):
            extra["model"] = device.row["model"]
        rows.append(dict(zip(_DEVICE_COLUMNS, site, strict=True)) | extra | {name: device.row[name] for name in names})
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=_DEVICE_COLUMNS)
    return table.astype({"element": int, "rating_mvar": float, "investment": float})


def _why_infeasible(found: SearchResult, before: Evaluation, after: Evaluation) -> str:
    """One line of sentences, and under it the table of the limits that stay broken."""
    sentences = [before._verdict]
    if found.plan:
        sentences.append("The devices below remove most of the violation, but not all.")
    elif before._cause.for_devices:
        sentences.append("No plan that was tried comes close.")
    if before._cause.for_devices:
        shedding = ", or shedding_price" if found.sizer.study.objective.money else ""
        sentences.append(f"Allow more devices, wider ranges or a larger budget{shedding}.")
    table = [short_table(after.violations)] if len(after.violations) else []
    return "\n".join([" ".join(sentences), *table])


def _reason(found: SearchResult, request: Request, before: Evaluation, after: Evaluation) -> str:
    sizer, study = found.sizer, found.sizer.study
    base_holds = bool(study.base.feasible.all())
    if not after.feasible:
        return after.message if base_holds else _why_infeasible(found, before, after)
    if not base_holds:
        return f"The plan is needed. Without it: {before._verdict}"
    if found.plan:
        return ""
    if artefact := runaway(study):
        return f"No device is offered: {artefact}"
    if found.standing.level == STOPPED:
        return f"No device had been found to pay when the search was stopped ({found.standing.detail})."
    if request.max_devices == 0 or not len(sizer.catalogue):
        return "No device was allowed."
    if found.standing.level not in (PROVEN, LOCAL) and not isinstance(request.method, Auto):
        return 'None of the plans that were scored does better than the net as it stands. method="auto" may find one.'
    congested = before.binding.query("limit == 'flow' and shadow_price > 0")
    state = " in the state that counts most" * (len(study) > 1)
    grid = (
        f"There is congestion on {listed(congested.name, 3)}, but"
        if len(congested)
        else f"No branch is congested{state}, and"
    )
    economics = request.economics
    if economics is None or not study.objective.money:
        within = " within the budget" * (economics is not None and economics.budget is not None)
        return f"{grid} no device{within} improves the {study.objective.name} by more than a negligible amount."
    gain, price = candidate_sensitivities(sizer, (), ())
    best = int((gain / np.maximum(price, 1e-9)).argmax())
    figures = f"would save at most about {number(gain[best])} per h at full size, for {number(price[best])} per h"
    budget = " within the budget" * (economics.budget is not None)
    if gain[best] > price[best]:
        return f"{grid} no device{budget} saves as much as it costs."
    return f"{grid} no device{budget} saves as much as it costs: the nearest, a {_describe(sizer, (best,))}, {figures}."
