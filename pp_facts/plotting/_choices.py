"""What there is to choose from: sites, and budgets."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_facts.errors import check_number
from pp_facts.plotting._style import (
    BLUE,
    INK,
    SKY,
    chart,
    legend_above,
    literal,
    next_style,
    plain_numbers,
    quantity,
    say,
    short,
)
from pp_facts.results.summary import kind_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_ranking(ranking: pd.DataFrame, ax: Axes | None = None, *, top: int = 12, unit: str | None = None) -> Axes:
    """The first `top` rows of `rank_sites`: each candidate's gain, and what is left after its price.

    A candidate that was not solved shows its estimate. `unit` is the objective's, such as "per h" or "MW".
    """
    check_number("top", top, 1, whole=True)
    rows = ranking.head(top)
    unit = unit or ranking.attrs.get("unit") or "in the objective's unit"
    ax = chart(ax, quantity("gain as the only new device", unit), "", "x", 1.3 + 0.25 * max(len(rows), 4))
    y = np.arange(len(rows))
    gain, net_gain, estimate = (rows[name].to_numpy(float) for name in ("gain", "net_gain", "estimate"))
    exact = np.isfinite(gain)
    guessed = rows.feasible.isna().to_numpy() & np.isfinite(estimate)
    priced = not np.allclose(gain[exact], net_gain[exact])
    if priced:
        ax.barh(y[exact], gain[exact], 0.7, color=SKY, label="before its price")
    if exact.any():
        ax.barh(y[exact], net_gain[exact], 0.7, color=BLUE, label="after its price" if priced else "solved")
    for k in y[exact]:
        end = max(gain[k], 0.0), k
        ax.annotate(short(net_gain[k]), end, (4, 0), textcoords="offset points", va="center", fontsize=8)
    if guessed.any():
        ax.plot(estimate[guessed], y[guessed], "o", color=INK, fillstyle="none", label="rough estimate, not solved")
    # Where the net is infeasible by itself, no gain can be told.
    for k in y[~exact & ~guessed]:
        mends = rows.feasible.iloc[k]
        verdict = "not solved" if pd.isna(mends) else "makes the study feasible" if mends else "infeasible"
        ax.text(0.01, k, verdict, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    if not len(rows):
        say(ax, "No candidates")
    if not (exact | guessed).any():
        ax.set_xticks([])
    ax.set_yticks(y, [f"{kind_name(row.kind)}, {literal(row.site)}" for row in rows.itertuples()])
    ax.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    ax.margins(x=0.1)
    plain_numbers(ax.xaxis)
    legend_above(ax)
    return ax


def plot_pareto(front: pd.DataFrame, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The table of `pareto`: its two objectives, or else the benefit against the investment in millions.

    The number at a point counts its devices. `label` names the front in a legend.
    """
    if "benefit" in front:
        x, y = front.investment / 1e6, front.benefit
        labels = ["Investment (millions)", quantity("benefit before the price", front.attrs.get("unit"))]
    else:
        x, y = front.iloc[:, 1], front.iloc[:, 0]
        labels = [quantity(str(values.name), front.attrs.get("units", {}).get(values.name)) for values in (x, y)]
    ax = chart(ax, labels[0], labels[1], "both")
    colour, dashes = next_style(ax)
    name = label and literal(label)
    ax.plot(x, y, marker="o", ms=13, mfc="white", color=colour, linestyle=dashes, label=name)
    for across, up, count in zip(x, y, front.devices, strict=True):
        ax.text(across, up, str(count), ha="center", va="center_baseline", fontsize=8)
    ax.set_title("Circled: the number of devices", loc="right", fontsize="small")
    ax.margins(0.06)
    plain_numbers(ax.xaxis)
    plain_numbers(ax.yaxis)
    legend_above(ax, 2)
    return ax
