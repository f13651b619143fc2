"""The papers' table of methods, with a rank test and the course of the runs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.stats import mannwhitneyu
from tqdm import tqdm

from pp_facts.errors import InputError, check_number
from pp_facts.explore.series import one_of_a_series, refuse_a_checkpoint
from pp_facts.plan import Plan
from pp_facts.planning.genomes.population import GENOMES
from pp_facts.planning.methods import MethodLike, as_method, method_name
from pp_facts.progress import bar_options
from pp_facts.results.tables import displayed
from pp_facts.studies.definition import ObjectiveLike, split_arguments
from pp_facts.studies.scenarios.states import Scenarios, as_scenarios
from pp_facts.study import Study

_PAPER_METHODS = ("ga", "ep", "pso", "ts", "tssa", "iep", "hea", "random")
# Runs that differ by less than this share of the objective tie: that is the solver's tolerance.
_TIE = 1e-7
# The course of the runs is kept at so many counts of evaluations.
_CHECKPOINTS = 60


@displayed("Objectives and gaps are in {unit}.")
def compare(
    net: pandapowerNet,
    methods: Iterable[MethodLike] | Mapping[str, MethodLike] = _PAPER_METHODS,
    runs: int = 20,
    *,
    objective: ObjectiveLike = "cost",
    max_evaluations: int | None = 1000,
    seed: int = 0,
    best_known: float | None = None,
    progress: bool | None = None,
    **arguments: Any,
) -> pd.DataFrame:
    """The papers' table: each method run `runs` times, on the same seeds and with the same `max_evaluations`.

    A row a method, ready for `to_latex`:

    - `best`, `mean`, `worst` and `std` of the objective over its `feasible` runs. Where genes hold the ratings or
      settings, a run counts with its best feasible genome, not with what an OPF makes of that.
    - The mean `seconds` and `evaluations`, and the `gap` from its mean to the best of all runs or to `best_known`.
    - Its mean `rank` among the methods, seed by seed. An infeasible run ranks last.
    - `p` of the Wilcoxon rank-sum test against the method with the best rank, two-sided and with Holm's correction.
      A small one says that the two differ by more than chance.

    `attrs["runs"]` has every run's objective. `plot_comparison` draws those, and `plot_convergence` their course.
    With `max_evaluations=None` each method runs to its own end. `net`, `progress` and the other arguments are those
    of `allocate`.
    """
    check_number("runs", runs, 1, whole=True)
    refuse_a_checkpoint("compare", arguments)
    if "method" in arguments:
        raise InputError("compare runs many searches: name them in methods, and leave out method.")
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
                plan = one_of_a_series(
                    study, method=method, seed=seed + run, max_evaluations=max_evaluations, **of_search
                )
                rows.append((name, seed + run, _reached(plan), plan.seconds, plan.evaluations, _course(plan)))
                bar.update()
    results = pd.DataFrame(rows, columns=["method", "seed", "objective", "seconds", "evaluations", "course"])
    sign = plan._details.sign
    table = _statistics(results, sign, plan.unit, best_known)
    table[["rank", "p"]] = _rank_test(results, sign)
    table.attrs.update(objective=plan.objective_name, convergence=_convergence(results, sign))
    return table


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
    table["gap"] = (sign * (table["mean"] - best)).clip(lower=0) + 0.0  # no −0
    table.attrs.update(
        runs=results.groupby("method", sort=False).objective.agg(list).to_dict(), unit=unit, best_known=best
    )
    return table


def _rank_test(results: pd.DataFrame, sign: int) -> pd.DataFrame:
    """By method: its mean rank, and its p against the best. That of the best itself is NaN."""
    costs = sign * results.pivot(index="seed", columns="method", values="objective")
    tie = _TIE * np.nan_to_num(costs.abs().max(axis=None)) or 1.0
    costs = (costs / tie).round().fillna(np.inf)
    rank = costs.rank(axis=1).mean()[results.method.unique()]
    best = rank.idxmin()
    raw = pd.Series(
        {name: mannwhitneyu(costs[name], costs[best]).pvalue for name in rank.index.drop(best)}, dtype=float
    )
    # Holm: the smallest of n is multiplied by n, the next by n − 1, and none falls below an earlier one.
    raw = raw.fillna(1.0).sort_values()
    corrected = (raw * np.arange(len(raw), 0, -1)).cummax().clip(upper=1.0)
    return pd.DataFrame({"rank": rank, "p": corrected}, rank.index)


def _convergence(results: pd.DataFrame, sign: int) -> dict[str, Any]:
    """The quartiles of each method's best objective so far, the better one first. Plain lists, for `attrs`."""
    counts = np.unique(np.linspace(0, results.evaluations.max(), _CHECKPOINTS + 1).round())
    quartiles = {}
    for name, courses in results.groupby("method", sort=False).course:
        # A run that has no feasible plan yet is the worst.
        costs = [(sign * course).reindex(counts, method="ffill").fillna(np.inf) for course in courses]
        own = np.quantile(costs, (0.25, 0.5, 0.75), axis=0, method="nearest")
        quartiles[name] = np.where(np.isfinite(own), sign * own, np.nan).tolist()
    return {"evaluations": counts.tolist(), "quartiles": quartiles}


def _by_name(methods: Iterable[MethodLike]) -> dict[str, MethodLike]:
    named: dict[str, MethodLike] = {}
    for number, method in enumerate(methods, 1):
        name = method_name(as_method(method))
        named[f"{name} ({number})" if name in named else name] = method
    return named


def _reached(plan: Plan) -> float:
    return plan.search_objective if plan.history.stage.str.startswith(GENOMES).any() else plan.objective


def _course(plan: Plan) -> pd.Series:
    """The best objective so far by evaluations: of the genomes, if they are what the run counts with."""
    history = plan.history
    of_genomes = history.stage.str.startswith(GENOMES)
    history = history[history.feasible & (of_genomes | ~of_genomes.any())]
    return history.groupby(history.evaluations.astype(float)).objective.last()
