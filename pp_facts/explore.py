"""Questions around the main job: every site's worth, the price of more benefit, and which method does best."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from tqdm import tqdm

from pp_facts.allocate import DEFAULT_ECONOMICS, allocate
from pp_facts.allocation.cache import EvaluationCache, bar_options
from pp_facts.allocation.evaluator import PlanEvaluator, candidate_sensitivities
from pp_facts.allocation.request import Request, as_method, method_name
from pp_facts.allocation.workers import Workers
from pp_facts.errors import InputError, check_number
from pp_facts.investment import siting
from pp_facts.investment.candidates import Catalogue
from pp_facts.investment.economics import Economics
from pp_facts.investment.sizing import Sizer
from pp_facts.results.plan import Plan
from pp_facts.studies.findings import findings_of, warn_of
from pp_facts.studies.study import Study, StudyOptions

# The work, in nodes of OPFs, that `rank_sites` spends on exact solves unless told otherwise.
_RANKING_WORK = 2e6


def rank_sites(
    net: pandapowerNet,
    objective: Any = "cost",
    *,
    devices: Any = None,
    economics: Economics | None = DEFAULT_ECONOMICS,
    exact: int | None = None,
    n_jobs: int | None = None,
    **study_arguments: Any,
) -> pd.DataFrame:
    """Every candidate's worth as the only new device, the best first. Other arguments are those of `evaluate`.

    `estimate` is the gain if the device's first effect held over its whole range, from one OPF's multipliers.
    The `exact` most promising (by default all, up to about half a minute's work) are also sized and solved: for
    those, `gain` is the true gain in the objective's unit, and `net_gain` what is left after the price of a money
    objective. On a net that is infeasible by itself, `feasible` tells which candidates mend it.
    """
    request = Request.checked(StudyOptions.checked(objective, **study_arguments), devices, 1, economics)
    workers = Workers(n_jobs)
    study = Study(net, request.setting, workers.threads, request.financing)
    warn_of(findings_of(study), stacklevel=2)
    catalogue = Catalogue(study.grid, request.groups, not study.objective.worst_case)
    sizer = Sizer(study, catalogue, economics)
    if exact is not None:
        check_number("exact", exact, whole=True)
    gain, price = candidate_sensitivities(sizer, (), (), workers)
    chosen = np.argsort(price - gain, kind="stable")[
        : max(8, int(_RANKING_WORK / sizer.work)) if exact is None else int(exact)
    ].tolist()
    with EvaluationCache() as cache:
        scores = PlanEvaluator(sizer, 1, cache, workers, "ranking").scored([(c,) for c in chosen], {})
    base = study.base_value.cost if study.base.feasible.all() else math.nan
    rows = {}
    for candidate, scored in zip(chosen, scores, strict=True):
        pricing = sizer.pricing((candidate,))
        pricing.note_currents(scored.currents)
        saved = base - scored.cost if scored.feasible else math.nan
        charge = economics.hourly(scored.investment) if economics and study.objective.money else 0.0
        rows[candidate] = (
            saved,
            saved - charge,
            pricing.ratings(np.array(scored.sizes))[0],
            scored.investment,
            scored.feasible,
            scored.score,
        )
    sites = [catalogue.device(candidate) for candidate in range(len(catalogue))]
    table = pd.DataFrame(
        [(d.kind.name, d.et, d.element, study.grid.label(d.et, d.element)) for d in sites],
        columns=["kind", "et", "element", "site"],
    ).assign(estimate=gain + 0 * base)
    table = table.join(
        pd.DataFrame.from_dict(
            rows, "index", columns=["gain", "net_gain", "rating_mvar", "investment", "feasible", "score"]
        )
    )
    table.attrs["unit"] = "MW" if study.objective.per_investment else study.objective.unit
    return (
        table.sort_values(["score", "estimate"], ascending=[True, False], kind="stable")
        .drop(columns="score")
        .reset_index(drop=True)
    )


def pareto(
    net: pandapowerNet,
    objective: Any = "cost",
    *,
    points: int = 8,
    budgets: Iterable[float] | None = None,
    economics: Economics = DEFAULT_ECONOMICS,
    **arguments: Any,
) -> pd.DataFrame:
    """Investment against benefit: the best plan for each of several budgets. Other arguments are those of `allocate`.

    By default there are `points` budgets, from nothing to the price of the best plan. A row has the `investment`, the
    `benefit` before the price in the objective's unit, the `objective`, the number of `devices`, and the whole `plan`.
    Rows that another beats on both counts are left out. If the net needs devices to be feasible, benefits count from
    the cheapest feasible plan.
    """
    if economics is None:
        raise InputError("A Pareto front needs prices. Pass economics=Economics().")
    if "checkpoint" in arguments:
        raise InputError("A checkpoint belongs to one search, and pareto runs several. Leave it out.")
    check_number("points", points, 2, whole=True)
    if "budget" in arguments:
        economics = replace(economics, budget=arguments.pop("budget"))
    plans = []
    if budgets is None:
        plans.append(allocate(net, objective, economics=economics, **arguments))
        # Denser at the cheap end, where the front is steep.
        budgets = np.unique(plans[0].investment * np.linspace(0, 1, int(points))[:-1] ** 2).tolist()
    plans += [allocate(net, objective, economics=replace(economics, budget=budget), **arguments) for budget in budgets]
    feasible = sorted((plan for plan in plans if plan.feasible), key=lambda plan: plan.investment)
    if not feasible:
        raise InputError(f"No budget gives a feasible plan. {plans[0].reason if plans else 'Give at least one.'}")
    start = feasible[0].before.figures["objective"]
    rows: list[tuple[Any, ...]] = []
    for plan in feasible:
        reached = plan.after.objective
        start = reached if math.isnan(start) else start
        benefit = plan._origin.sign * (start - reached) + 0.0
        if not rows or benefit > rows[-1][1] + 1e-6 * abs(start):
            rows.append((plan.investment, benefit, plan.objective, len(plan.devices), plan))
    front = pd.DataFrame(rows, columns=["investment", "benefit", "objective", "devices", "plan"])
    front.attrs["unit"] = feasible[0].after.unit
    return front


def compare(
    net: pandapowerNet,
    methods: Iterable[Any] | Mapping[str, Any] = ("ga", "ep", "pso", "ts", "tssa", "iep", "hea", "random"),
    runs: int = 20,
    *,
    objective: Any = "cost",
    max_evaluations: int = 1000,
    seed: int = 0,
    best_known: float | None = None,
    progress: bool | None = None,
    **arguments: Any,
) -> pd.DataFrame:
    """The papers' table: each method run `runs` times, on the same seeds and with the same `max_evaluations`.

    A row a method: `best`, `mean`, `worst` and `std` of the objective over its feasible runs, their number, the mean
    `seconds` and `evaluations`, and `gap`, from its mean to the best of all runs or to `best_known`. Where genes hold
    the settings, a run counts with its best feasible genome, not with what an OPF makes of that. `attrs["runs"]`
    has every run's objective. Other arguments are those of `allocate`.
    """
    check_number("runs", runs, 1, whole=True)
    if "checkpoint" in arguments or "method" in arguments:
        raise InputError("compare runs many searches: name them in methods, and leave out method and checkpoint.")
    named = (
        dict(methods) if isinstance(methods, Mapping) else _by_name([methods] if isinstance(methods, str) else methods)
    )
    if not named:
        raise InputError("methods is empty. Name at least one.")
    rows: list[tuple[Any, ...]] = []
    with tqdm(total=len(named) * runs, desc="compare", unit=" runs", **bar_options(progress)) as bar:
        for name, method in named.items():
            for run in range(int(runs)):
                plan = allocate(
                    net,
                    objective,
                    method=method,
                    seed=seed + run,
                    max_evaluations=max_evaluations,
                    progress=False,
                    **arguments,
                )
                if plan.standing_detail == "interrupted":
                    raise KeyboardInterrupt
                rows.append((name, seed + run, _reached(plan), plan.seconds, plan.evaluations))
                bar.update()
    results, sign = (
        pd.DataFrame(rows, columns=["method", "seed", "objective", "seconds", "evaluations"]),
        plan._origin.sign,
    )
    low, high = ("min", "max")[::sign]
    table = results.groupby("method", sort=False).agg(
        best=("objective", low),
        mean=("objective", "mean"),
        worst=("objective", high),
        std=("objective", "std"),
        feasible=("objective", "count"),
        seconds=("seconds", "mean"),
        evaluations=("evaluations", "mean"),
    )
    best = pd.Series([*table.best, best_known], dtype=float).agg(low)
    table["gap"] = (sign * (table["mean"] - best)).clip(lower=0)
    table.attrs.update(
        runs=results.groupby("method", sort=False).objective.agg(list).to_dict(), unit=plan.unit, best_known=best
    )
    return table


def _by_name(methods: Iterable[Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for number, method in enumerate(methods, 1):
        name = method_name(as_method(method))
        named[f"{name} ({number})" if name in named else name] = method
    return named


def _reached(plan: Plan) -> float:
    by_genes = (plan.history.stage == "genomes").any()
    return plan.search_objective if by_genes else plan.objective


def minimum_cut(
    net: pandapowerNet, objective: Any = "cost", *, through_overloads: bool = True, **study_arguments: Any
) -> siting.MinimumCut:
    """The narrowest cut between generation and load, by the branches' limits, after Nguyen and others.

    The study's OPF tells which branches are congested. With `through_overloads` the cut must cross those; the plain
    minimum cut is the loads themselves wherever they can be served. Other arguments are those of `evaluate`.
    """
    study = Study(net, StudyOptions.checked(objective, **study_arguments))
    warn_of(findings_of(study), stacklevel=2)
    return siting.minimum_cut(study, through_overloads)[0]
