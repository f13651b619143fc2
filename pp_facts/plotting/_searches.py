"""How searches went."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import InputError, listed
from pp_facts.plotting._style import (
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    INK,
    chart,
    legend_above,
    literal,
    next_style,
    plain_numbers,
    quantity,
    say,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_convergence(plan: AnalysedPlan | pd.DataFrame, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The best objective so far, in its unit, against the evaluations. `label` replaces the method's name.

    Each stage of `plan.history` has its own curve: scores on a sample of the states, on all states and of
    genomes do not compare. Draw several plans on one `ax` to compare methods.

    Of the table of `compare`, it draws each method's median run, in a band that holds the middle half of its runs.
    """
    if isinstance(plan, pd.DataFrame):
        if label is not None:
            raise InputError("The methods of a comparison have their names already. Leave out label.")
        return _convergence_of_methods(plan, ax)
    ax = chart(ax, "Evaluations", quantity(f"best {plan.objective_name}", plan.unit))
    history = plan.history
    colour, dashes = next_style(ax)
    ends = history.evaluations.shift(-1).fillna(plan.evaluations)
    # The net as it stands is no evaluation, and belongs to no curve of a later stage.
    first = history.stage.ne(history.stage.shift(-1)) & (history.evaluations == 0) & (len(history) > 1)
    stages = history[history.objective.notna() & ~first].groupby("stage", sort=False)
    for k, (stage, rows) in enumerate(stages):
        name = literal(label or plan.method) + (f": {stage}" if len(stages) > 1 else "")
        x = [*rows.evaluations, ends[rows.index[-1]]]
        y = [*rows.objective, rows.objective.iloc[-1]]
        line = DASHES[(len(stages) - 1 - k) % len(DASHES)] if len(stages) > 1 else dashes
        ax.step(x, y, where="post", color=colour, linestyle=line, marker="o", ms=4, markevery=[-1], label=name)
    if not len(stages):
        say(ax, "No feasible plan was found")
    if np.isfinite(plan.base_objective) and not any(line.get_gid() == "base" for line in ax.lines):
        ax.axhline(plan.base_objective, color=GREY, linewidth=1, label="no new device", gid="base", zorder=1)
    ax.locator_params(axis="x", integer=True)
    plain_numbers(ax.yaxis)
    legend_above(ax)
    return ax


def _convergence_of_methods(table: pd.DataFrame, ax: Axes | None) -> Axes:
    _check_is_a_comparison(table, "plot_convergence")
    ax = chart(ax, "Evaluations", quantity(f"best {table.attrs['objective']}", table.attrs["unit"]))
    evaluations = table.attrs["convergence"]["evaluations"]
    for k, method in enumerate(table.index):
        better, median, worse = table.attrs["convergence"]["quartiles"][method]
        colour = COLOURS[k % len(COLOURS)]
        ax.fill_between(evaluations, better, worse, color=colour, alpha=0.15, linewidth=0)
        ax.plot(evaluations, median, color=colour, linestyle=DASHES[k % 3], label=literal(method))
    if np.isfinite(best := table.attrs["best_known"]):
        ax.axhline(best, color=GREY, linewidth=1, label="best known", zorder=1)
    if not any(np.isfinite(table.attrs["convergence"]["quartiles"][method][1]).any() for method in table.index):
        say(ax, "Most runs of each method found no feasible plan")
    plain_numbers(ax.xaxis)
    plain_numbers(ax.yaxis)
    legend_above(ax, 6)
    return ax


def _check_is_a_comparison(table: pd.DataFrame, function: str) -> None:
    if "runs" not in table.attrs:
        raise InputError(f'{function} needs the table that compare returned, with its attrs["runs"].')
    if renamed := [method for method in table.index if method not in table.attrs["runs"]]:
        raise InputError(f"The table has no runs of {listed(renamed)}. To name methods, pass compare a dict of them.")


def plot_comparison(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The table of `compare`: every run's objective in its unit, each method's mean, and the best known."""
    _check_is_a_comparison(table, "plot_comparison")
    ax = chart(ax, quantity("objective", table.attrs.get("unit")), "", "x", 1.4 + 0.4 * max(len(table), 3))
    names = []
    for k, method in enumerate(table.index):
        runs = np.array(table.attrs["runs"][method], float)
        found = runs[np.isfinite(runs)]
        # Spread out, so that equal runs can be counted.
        y = k + np.linspace(-0.25, 0.25, len(found) + 2)[1:-1]
        ax.plot(found, y, "o", color=BLUE, alpha=0.6, ms=5, mew=0, label=None if k else "a run")
        ax.plot(table["mean"].iloc[k], k, "|", color=INK, ms=16, mew=2, label=None if k else "mean")
        caveat = f"\n{len(found)} of {len(runs)} feasible" if len(found) < len(runs) else ""
        names.append(literal(method) + caveat)
    if np.isfinite(best := table.attrs.get("best_known", np.nan)):
        ax.axvline(best, color=GREY, linestyle="--", label="best known", zorder=1)
    ax.set_yticks(range(len(table)), names)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=6)
    plain_numbers(ax.xaxis)
    legend_above(ax)
    return ax
