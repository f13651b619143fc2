"""Questions around the main job: every site's worth, the price of more benefit, and which method does best."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from tqdm import tqdm

from pp_facts.errors import InputError, check_number
from pp_facts.investment import siting
from pp_facts.investment.candidates import DevicesLike
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.economics import Economics
from pp_facts.investment.scoring import PlanScore
from pp_facts.investment.sensitivities import candidate_sensitivities
from pp_facts.investment.sizing import Sizer
from pp_facts.plan import Plan
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.clock import Clock
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.planning.genomes.population import GENOMES
from pp_facts.planning.methods import MethodLike, as_method, method_name
from pp_facts.planning.options import DEFAULT_ECONOMICS, SearchOptions, with_budget
from pp_facts.progress import bar_options
from pp_facts.studies.definition import ObjectiveLike, split_arguments
from pp_facts.studies.findings import warn_of
from pp_facts.studies.scenarios.states import Scenarios, as_scenarios
from pp_facts.studies.state_set import StateSet
from pp_facts.study import Study
from pp_facts.termination import INTERRUPTED

# The work, in nodes of OPFs, that `rank_sites` spends on exact solves unless told otherwise.
_RANKING_WORK = 2e6
_LEAST_RANKED = 8


def rank_sites(
    net: pandapowerNet,
    objective: ObjectiveLike = "cost",
    *,
    devices: DevicesLike | None = None,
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
    search = SearchOptions(devices=devices, economics=economics)
    if exact is not None:
        check_number("exact", exact, whole=True)
    study = Study(net, objective, n_jobs=n_jobs, **study_arguments)
    search.check_against(study)
    with study._working():
        return _ranking(search.states_of(study), search, exact)


def _ranking(states: StateSet, search: SearchOptions, exact: int | None) -> pd.DataFrame:
    warn_of(states.findings)
    catalogue = Catalogue(states, search.devices, search.economics)
    sizer = Sizer(states, catalogue, search.economics)

    gain, price = candidate_sensitivities(sizer, states.base)
    count = max(_LEAST_RANKED, int(_RANKING_WORK / sizer.work)) if exact is None else int(exact)
    chosen = np.argsort(price - gain, kind="stable")[:count].tolist()
    with EvaluationCache(Clock()) as cache:
        evaluator = PlanEvaluator(sizer, 1, cache, "ranking")
        scores = evaluator.evaluate([(candidate,) for candidate in chosen], [{}] * len(chosen))

    devices_alone = map(catalogue.device, range(len(catalogue)))
    sites = [(d.kind.name, d.et, d.element, states.grid.label(d.et, d.element)) for d in devices_alone]
    table = pd.DataFrame(sites, columns=["kind", "et", "element", "site"])
    table["estimate"] = gain if states.base.feasible.all() else math.nan
    table = table.join(_exact_figures(sizer, dict(zip(chosen, scores, strict=True))))
    table.attrs["unit"] = states.objective.operating_unit
    table = table.sort_values(["score", "estimate"], ascending=[True, False], kind="stable")
    return table.drop(columns="score").reset_index(drop=True)


def _exact_figures(sizer: Sizer, scores: dict[int, PlanScore]) -> pd.DataFrame:
    base = sizer.states.base_cost
    rows = {}
    for candidate, scored in scores.items():
        investment, sizes = sizer.investment_as_scored((candidate,), scored)
        gain = base.cost - scored.cost if scored.feasible and not base.violation else math.nan
        net_gain = gain - sizer.scoring.hourly_charge(scored)
        (rating,) = investment.ratings(sizes)
        rows[candidate] = (gain, net_gain, rating, scored.investment, scored.feasible, scored.score)
    columns = ["gain", "net_gain", "rating_mvar", "investment", "feasible", "score"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


def pareto(
    net: pandapowerNet,
    objective: ObjectiveLike = "cost",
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
    the cheapest feasible plan. No plan exceeds a `budget`, given here or in the `economics`.
    """
    if economics is None:
        raise InputError("A Pareto front needs prices. Pass economics=Economics().")
    if "checkpoint" in arguments:
        raise InputError("A checkpoint belongs to one search, and pareto runs several. Leave it out.")
    if budgets is not None and (isinstance(budgets, str) or not isinstance(budgets, Iterable)):
        raise InputError(f"budgets must be a list of amounts, not {budgets!r}.")
    check_number("points", points, 2, whole=True)
    economics = with_budget(economics, arguments.pop("budget", None)) or economics
    of_study, of_search = split_arguments(arguments)
    study = Study(net, objective, **of_study)

    def best_within(budget: float | None) -> Plan:
        return _unless_interrupted(study.allocate(economics=replace(economics, budget=budget), **of_search))

    plans = []
    if budgets is None:
        plans.append(best_within(economics.budget))
        # Denser at the cheap end, where the front is steep.
        budgets = np.unique(plans[0].investment * np.linspace(0, 1, int(points))[:-1] ** 2).tolist()
    plans += map(best_within, dict.fromkeys(_tighter(budget, economics.budget) for budget in budgets))
    feasible = sorted((plan for plan in plans if plan.feasible), key=lambda plan: plan.investment)
    if not feasible:
        raise InputError(f"No budget gives a feasible plan. {plans[0].reason if plans else 'Give at least one.'}")
    start = feasible[0].before.figures["objective"]
    rows: list[tuple[Any, ...]] = []
    for plan in feasible:
        reached = plan.after.objective
        start = reached if math.isnan(start) else start
        benefit = plan._details.sign * (start - reached) + 0.0
        if not rows or benefit > rows[-1][1] + 1e-6 * abs(start):
            rows.append((plan.investment, benefit, plan.objective, len(plan.devices), plan))
    front = pd.DataFrame(rows, columns=["investment", "benefit", "objective", "devices", "plan"])
    front.attrs["unit"] = feasible[0].after.unit
    return front


def _unless_interrupted(plan: Plan) -> Plan:
    """Ctrl-C ends one search with its best plan so far. It must end a series of them too."""
    if plan.standing_detail == INTERRUPTED:
        raise KeyboardInterrupt
    return plan


def _tighter(budget: float | None, most: float | None) -> float | None:
    if budget is not None:
        check_number("budget", budget)
    return min((limit for limit in (budget, most) if limit is not None), default=None)


def compare(
    net: pandapowerNet,
    methods: Iterable[MethodLike] | Mapping[str, MethodLike] = (
        "ga",
        "ep",
        "pso",
        "ts",
        "tssa",
        "iep",
        "hea",
        "random",
    ),
    runs: int = 20,
    *,
    objective: ObjectiveLike = "cost",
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
    if arguments.get("scenarios") is not None:  # read once, and with no check of each run on all hours
        arguments["scenarios"] = Scenarios._of(as_scenarios(arguments["scenarios"])._table)
    of_study, of_search = split_arguments(arguments)
    study = Study(net, objective, progress=False, **of_study)
    rows: list[tuple[Any, ...]] = []
    with tqdm(total=len(named) * runs, desc="compare", unit=" runs", **bar_options(progress)) as bar:
        for name, method in named.items():
            for run in range(int(runs)):
                plan = study.allocate(method=method, seed=seed + run, max_evaluations=max_evaluations, **of_search)
                _unless_interrupted(plan)
                rows.append((name, seed + run, _reached(plan), plan.seconds, plan.evaluations))
                bar.update()
    results = pd.DataFrame(rows, columns=["method", "seed", "objective", "seconds", "evaluations"])
    return _statistics(results, plan._details.sign, plan.unit, best_known)


def _statistics(results: pd.DataFrame, sign: int, unit: str, best_known: float | None) -> pd.DataFrame:
    best_of = "min" if sign > 0 else "max"
    worst_of = "max" if sign > 0 else "min"
    table = results.groupby("method", sort=False).agg(
        best=("objective", best_of),
        mean=("objective", "mean"),
        worst=("objective", worst_of),
        std=("objective", "std"),
        feasible=("objective", "count"),
        seconds=("seconds", "mean"),
        evaluations=("evaluations", "mean"),
    )
    best = pd.Series([*table.best, best_known], dtype=float).agg(best_of)
    table["gap"] = (sign * (table["mean"] - best)).clip(lower=0)
    table.attrs.update(
        runs=results.groupby("method", sort=False).objective.agg(list).to_dict(), unit=unit, best_known=best
    )
    return table


def _by_name(methods: Iterable[MethodLike]) -> dict[str, MethodLike]:
    named: dict[str, MethodLike] = {}
    for number, method in enumerate(methods, 1):
        name = method_name(as_method(method))
        named[f"{name} ({number})" if name in named else name] = method
    return named


def _reached(plan: Plan) -> float:
    by_genes = plan.history.stage.str.startswith(GENOMES).any()
    return plan.search_objective if by_genes else plan.objective


def minimum_cut(
    net: pandapowerNet, objective: ObjectiveLike = "cost", *, through_overloads: bool = True, **study_arguments: Any
) -> siting.MinimumCut:
    """The narrowest cut between generation and load, by the branches' limits, after Nguyen and others.

    The study's OPF tells which branches are congested. With `through_overloads` the cut must cross those; the plain
    minimum cut is the loads themselves wherever they can be served. Other arguments are those of `evaluate`.
    """
    study = Study(net, objective, **study_arguments)
    with study._working():
        states = StateSet.of(study)
    warn_of(states.findings)
    return siting.minimum_cut(states, through_overloads)[0]
