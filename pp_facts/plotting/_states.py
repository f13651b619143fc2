"""Means over the states of a study: by outage, by year and by load bus."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import InputError, listed
from pp_facts.grid.injections import P
from pp_facts.kernels.records import Array
from pp_facts.operation.solution import Solution
from pp_facts.plotting._sources import PlotSeries, bus_names, cases
from pp_facts.plotting._style import FEW_BUSES, chart, legend_above, literal, plain_numbers, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "load_mw": "Load served (MW)",
    "losses_mw": "Losses (MW)",
    "shed_mw": "Load shed (MW)",
    "rescheduled_mw": "Generation rescheduled (MW)",
    "curtailed_mw": "Generation curtailed (MW)",
}
# That of all the bars at one tick.
_WIDTH = 0.76


def plot_states(
    source: AnalysedPlan | Evaluation,
    figure: str = "value",
    ax: Axes | None = None,
    *,
    by: str = "year",
    scenarios: Iterable[str] | None = None,
) -> Axes:
    """A column of `states` as its mean `by` "year" or "outage": without and with a `Plan`.

    `figure` names the column, such as "shed_mw". States weigh by their hours, and a group with an infeasible one is
    left blank. `scenarios` names those that count.
    """
    shown = _studies(source, "plot_states")
    first = shown[0].subject
    figures = first.states.select_dtypes("float").columns.drop("hours", errors="ignore")
    if figure not in figures:
        raise InputError(f"The states have no figure {figure!r}. They have {listed(figures, 20)}.")
    if by not in ("year", "outage"):
        raise InputError(f'by must be "year" or "outage", not {by!r}.')
    if by == "outage" and not first._states.table.outages:
        raise InputError("This study has no states after an outage. Pass contingencies that are corrective.")

    label = quantity(first._states.objective.name, first.unit) if figure == "value" else _LABELS.get(figure, figure)
    ax = chart(ax, by.title(), label)
    for number, case in enumerate(shown):
        states = case.subject.states[_are_among(case.subject, scenarios)]
        groups = states.year if by == "year" else _outage_names(case.subject)[states.index]
        weighted = (
            (states[figure] * states.hours).groupby(groups, sort=by == "year").agg(lambda own: own.sum(skipna=False))
        )
        means = weighted / states.hours.groupby(groups).sum()[weighted.index]
        if by == "year":
            years = first._states.study.scenarios._table.first_year + means.index
            ax.plot(years, means, marker=case.marker, color=case.colour, label=case.name)
            ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        else:
            ax.bar(
                _places(len(means), number, len(shown)), means, _WIDTH / len(shown), color=case.colour, label=case.name
            )
            _name_the_ticks(ax, [literal(name) for name in means.index])
    plain_numbers(ax.yaxis)
    legend_above(ax)
    return ax


def plot_loads(
    source: AnalysedPlan | Evaluation, ax: Axes | None = None, *, scenarios: Iterable[str] | None = None
) -> Axes:
    """The mean load that is served at each bus in normal operation, in MW: without and with a `Plan`.

    The hatched part is interruptible: it lies above the load's `min_p_mw`. `scenarios` names those that count.
    """
    shown = _studies(source, "plot_loads")
    ax = chart(ax, "Bus", "Load served (MW)")
    ax.use_sticky_edges = False  # or the foot of an empty part would be the top of the chart
    for number, case in enumerate(shown):
        loads = _mean_loads(case.subject, scenarios)
        at = _places(len(loads), number, len(shown))
        width = _WIDTH / len(shown)
        ax.bar(at, loads.firm, width, color=case.colour, label=f"firm, {case.name}".rstrip(", "))
        name = f"interruptible, {case.name}".rstrip(", ")
        ax.bar(at, loads.served - loads.firm, width, loads.firm, fill=False, ec=case.colour, hatch="////", label=name)
        _name_the_ticks(ax, bus_names(case.subject._states.grid.net, loads.index))
    ax.set_ylim(bottom=0)
    plain_numbers(ax.yaxis)
    legend_above(ax, 2)
    return ax


def _mean_loads(study: Evaluation, scenarios: Iterable[str] | None) -> pd.DataFrame:
    """By bus: what is `served`, and the `firm` part of that. NaN if a state that counts is infeasible."""
    states = study._states
    injections = states.problem.injections
    counts = _are_among(study, scenarios) & states.table.is_normal
    hours = np.where(study._solution.feasible, states.table.hours, np.nan)[counts]

    def served_and_firm(solution: Solution) -> Array:
        served = solution.powers[..., P]
        firm = np.minimum(served, solution.data.injections.least_demand[solution.data.table.row])
        return np.stack([served, firm], axis=-1)[:, injections.is_load]

    means = np.tensordot(hours / hours.sum(), study._solution.by_state(served_and_firm)[counts], 1)
    buses = states.grid.node_bus[injections.node[injections.is_load]]
    return pd.DataFrame(means * states.grid.sn_mva, buses, ["served", "firm"]).groupby(level=0).sum(min_count=1)


def _studies(source: object, function: str) -> list[PlotSeries]:
    if not isinstance(source, AnalysedPlan | Evaluation):
        raise InputError(f"{function} takes a Plan or an Evaluation, not {type(source).__name__}.")
    return cases(source)


def _are_among(study: Evaluation, scenarios: Iterable[str] | None) -> Array:
    """By state."""
    own = study.states.scenario
    names = set(own) if scenarios is None else {scenarios} if isinstance(scenarios, str) else set(scenarios)
    if (unknown := names - set(own)) or not names:
        raise InputError(
            f"scenarios must name some of {listed(map(repr, own.unique()))}, not {sorted(unknown, key=str)}."
        )
    return own.isin(names).to_numpy()


def _outage_names(study: Evaluation) -> pd.Series:
    """By state; NaN for a normal one. Outages that share a name have their key too."""
    states = study.states
    is_shared = states.groupby("outage_name").outage.transform("nunique") > 1
    return states.outage_name.mask(is_shared, states.outage_name + " (" + states.outage + ")")


def _places(ticks: int, number: int, count: int) -> Array:
    """Of the bars of one among `count` series."""
    return np.arange(ticks) + _WIDTH / count * (number - (count - 1) / 2)


def _name_the_ticks(ax: Axes, names: list[str]) -> None:
    is_crowded = len(names) * max(map(len, names), default=0) > 70
    every = max(math.ceil(len(names) / FEW_BUSES), 1)
    ax.set_xticks(range(0, len(names), every), names[::every], rotation=90 * is_crowded, fontsize="small")
