"""Voltage against load, up to the point of collapse."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from pp_facts.errors import InputError, listed
from pp_facts.plotting._style import GREY, INK, chart, literal, next_style
from pp_facts.transfer import Continuation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WEAKEST = 4


def plot_pv_curves(result: Continuation, ax: Axes | None = None, *, buses: Iterable[int] | None = None) -> Axes:
    """The result of `continuation`: voltages in pu against the load in MW, with the first limit and the nose.

    `buses` are indices; by default the four whose voltage falls most.
    """
    curves = result.pv_curves
    chosen = list((curves.iloc[0] - curves.min()).nlargest(_WEAKEST).index if buses is None else buses)
    if absent := [bus for bus in chosen if bus not in curves]:
        raise InputError(f"There is no curve for bus {listed(absent)}. There are some for {listed(curves)}.")
    ax = chart(ax, "Load (MW)", "Voltage (pu)")
    for bus in chosen:
        colour, dashes = next_style(ax)
        name = str(result.bus_names[bus]).removeprefix("bus ")
        ax.plot(curves.index, curves[bus], color=colour, linestyle=dashes, label=f"bus {literal(name)}")
    if np.isfinite(result.ttc_mw):
        name = f"TTC, {result.ttc_mw:,.1f} MW:\n{literal(result.limit)}"
        ax.axvline(result.ttc_mw, color=INK, linewidth=1, label=name)
    else:
        ax.plot([], [], " ", label=f"no TTC: starts outside\n{literal(result.limit)}")
    if np.isfinite(result.nose_mw):
        ax.axvline(result.nose_mw, color=GREY, linestyle=":", label=f"nose, {result.nose_mw:,.1f} MW")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax
