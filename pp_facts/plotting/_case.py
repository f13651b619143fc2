"""A business case: when its benefit comes, and how it depends on its assumptions."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import InputError
from pp_facts.plotting._style import BLUE, INK, ORANGE, RED, chart, legend_above, literal, new_axes, plain_numbers, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_sensitivity(plan: AnalysedPlan, ax: Axes | None = None) -> Axes:
    """The table `plan.sensitivity`: the NPV with each assumption low and high, the widest range first."""
    _need_a_plan(plan)
    table = plan.sensitivity
    planned = table.attrs["npv"] / 1e6
    changes = table[["npv_low", "npv_high"]] / 1e6 - planned
    order = changes.abs().sum(axis=1).sort_values(ascending=False, kind="stable").index
    ax = chart(ax, f"NPV (millions{_of_currency(plan)})", "", "x", 3.0)
    for side, colour, offset in (("low", ORANGE, -0.18), ("high", BLUE, 0.18)):
        rows = np.arange(len(order)) + offset
        change = changes[f"npv_{side}"][order].to_numpy()
        ax.barh(rows, np.nan_to_num(change), 0.34, planned, color=colour, label=side)
        for name, row, moved in zip(order, rows, change, strict=True):
            setting = table.at[name, side]
            text = f"{100 * setting:g} %" if name == "interest" else f"× {setting:g}"
            sign = -1 if moved < 0 else 1
            style = {"textcoords": "offset points", "ha": "right" if moved < 0 else "left", "va": "center"}
            end = planned + np.nan_to_num(moved), row
            ax.annotate(f"{text}: infeasible" if np.isnan(moved) else text, end, (4 * sign, 0), fontsize=8, **style)  # type: ignore[arg-type]
    ax.axvline(planned, color=INK, linewidth=1, label="as planned")
    if planned + np.nanmin(changes) < 0:
        ax.axvline(0, color=RED, linestyle="--", linewidth=1, label="break-even")
    ax.set_yticks(range(len(order)), order)
    ax.invert_yaxis()
    ax.use_sticky_edges = False
    ax.margins(x=0.14)
    plain_numbers(ax.xaxis)
    legend_above(ax, 4)
    return ax


def plot_benefit(plan: AnalysedPlan, ax: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
    """A year's benefit by month and by hour of the day, on a pair of axes. The scenarios must have times."""
    _need_a_plan(plan)
    if ax is not None and np.shape(np.array(ax, object)) != (2,):
        raise InputError("plot_benefit draws on two axes. Pass those of plt.subplots(1, 2).")
    case = plan.business_case
    left, right = new_axes((10.0, 3.2), 2) if ax is None else ax
    for axes, parts, label in ((left, case.by_month, "Month"), (right, case.by_hour, "Hour of the day")):
        chart(axes, label, f"Benefit (thousands{_of_currency(plan)})")
        axes.bar(parts.index, parts / 1e3, color=BLUE)
        plain_numbers(axes.yaxis)
        if parts.empty:
            say(axes, "The scenarios have no such times")
    left.set_xticks(range(1, 13), [name[0] for name in calendar.month_abbr[1:]])
    right.set_xticks(range(0, 24, 3))
    return left, right


def _need_a_plan(plan: object) -> None:
    if not isinstance(plan, AnalysedPlan):
        raise InputError(f"Pass a Plan, not {type(plan).__name__}.")


def _of_currency(plan: AnalysedPlan) -> str:
    currency = plan._details.currency
    return f" of {literal(currency)}" if currency else ""
