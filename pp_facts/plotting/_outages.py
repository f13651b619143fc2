"""The branches after the outages."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import InputError, check_number
from pp_facts.plotting._sources import cases
from pp_facts.plotting._style import RED, chart, legend_above, literal, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_outage_loading(source: AnalysedPlan | Evaluation, ax: Axes | None = None, *, top: int = 15) -> Axes:
    """The worst loading of each branch over all outages and states: without and with a `Plan`, or of an `Evaluation`.

    It shows the `top` most loaded, in percent of their emergency limits.
    """
    if not isinstance(source, AnalysedPlan | Evaluation):
        raise InputError(f"Pass a Plan or an Evaluation of a study with outages, not {type(source).__name__}.")
    check_number("top", top, 1, whole=True)
    shown = cases(source)
    tables = [case.subject.worst_loadings.set_index(["et", "element", "name"]).percent_of_limit for case in shown]
    percent = pd.concat(tables, axis=1, ignore_index=True)
    percent = percent.loc[percent.max(axis=1).nlargest(top).index]

    ax = chart(ax, "Worst loading after any outage (% of the emergency limit)", "", "both", 1.4 + 0.24 * len(percent))
    rows = range(len(percent))
    ax.hlines(rows, percent.min(axis=1), percent.max(axis=1), color="#bbbbbb", linewidth=2)
    for case, column in zip(shown, percent, strict=True):
        size = 8 if case.marker == "s" else 5.5
        ax.plot(percent[column].to_numpy(), rows, case.marker, color=case.colour, ms=size, label=case.name)
    ax.axvline(100, color=RED, linestyle="--", linewidth=1, label="limit")
    ax.set_yticks(rows, map(literal, percent.index.get_level_values("name")), fontsize="small")
    ax.invert_yaxis()
    if percent.empty:
        say(ax, "No feasible state has a branch with a limit")
    legend_above(ax)
    return ax
