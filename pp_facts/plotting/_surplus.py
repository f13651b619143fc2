"""Who gains from a plan."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import InputError
from pp_facts.plotting._sources import cases
from pp_facts.plotting._style import INK, chart, legend_above, plain_numbers, say, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_surplus(source: AnalysedPlan | Evaluation, ax: Axes | None = None) -> Axes:
    """The expected surplus of each group in money per hour, without and with a `Plan`, before its price.

    A load without a bid has no known benefit, so its surplus is minus what it pays.
    """
    if not isinstance(source, AnalysedPlan | Evaluation):
        raise InputError(f"plot_surplus takes a Plan or an Evaluation, not {type(source).__name__}.")
    shown = cases(source)
    table = pd.DataFrame({case.name: case.subject.surplus for case in shown if case.subject.feasible})
    table = table.loc[sorted(table.index, key=lambda group: group == "welfare")].fillna(0.0)
    ax = chart(ax, "", "Surplus (money per h)")
    width = 0.76 / max(table.shape[1], 1)
    for case in shown:
        if case.name not in table:
            ax.plot([], [], " ", label=f"{case.name}: infeasible" if case.name else None)
            continue
        x = np.arange(len(table)) + width * (table.columns.get_loc(case.name) - (table.shape[1] - 1) / 2)
        bars = ax.bar(x, table[case.name], width, color=case.colour, label=case.name)
        ax.bar_label(bars, [short(round(value, 2)) for value in table[case.name]], fontsize=7.5, padding=2)
    if table.empty:
        say(ax, "No feasible solution")
    else:
        ax.axhline(0, color=INK, linewidth=0.8)
    ax.set_xticks(range(len(table)), table.index)
    ax.margins(y=0.1)
    plain_numbers(ax.yaxis)
    legend_above(ax)
    return ax
