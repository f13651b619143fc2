"""What a storage does, beside the price that it follows."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import InputError, listed
from pp_facts.plotting._sources import cases
from pp_facts.plotting._style import INK, chart, legend_above, literal, new_axes, plain_numbers, say
from pp_facts.studies.storage.storages import Periods

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_A_WEEK = 168
_LABELS = {"lam_p": "Price\n(money per MWh)", "p_mw": "Charging\n(MW)", "e_mwh": "Energy\n(MWh)"}


def plot_storage(
    source: AnalysedPlan | Evaluation,
    ax: Sequence[Axes] | None = None,
    *,
    storage: int | None = None,
    scenarios: slice | None = None,
) -> tuple[Axes, ...]:
    """The nodal price at one `storage`, the power that it takes and its energy, on three axes above one another.

    By default it is the storage that moves most energy, in the first 168 `scenarios` in time order.
    """
    if not isinstance(source, AnalysedPlan | Evaluation):
        raise InputError(f"plot_storage takes a Plan or an Evaluation, not {type(source).__name__}.")
    if scenarios is not None and not isinstance(scenarios, slice):
        raise InputError(f"scenarios is a slice of their positions, such as slice(4800, 4968), not {scenarios!r}.")
    if ax is not None and not (isinstance(ax, Sized) and len(ax) == 3):
        raise InputError("plot_storage draws on three axes. Pass them as a list, or leave out ax.")
    shown = [case for case in cases(source) if case.subject.feasible] or cases(source)[-1:]
    last = shown[-1].subject
    storage = _chosen(last.storage, storage)
    names, runs = (each[scenarios or slice(_A_WEEK)] for each in _in_time_order(last))
    if not len(names):
        raise InputError(f"scenarios={scenarios!r} holds none of the {len(last._states.study.scenarios):,}.")

    axes = tuple(new_axes((8.0, 5.6), rows=3) if ax is None else ax)
    edges = np.arange(len(names) + 1)
    for own, (column, label) in zip(axes, _LABELS.items(), strict=True):
        chart(own, "", label)
        for case in shown:
            values = case.subject.storage[column].xs(storage, level="storage")[names].to_numpy()
            if column == "e_mwh":  # it is that at each state's end
                own.plot(*_broken_between_runs(edges[1:], values, runs), color=case.colour, label=case.name)
            else:
                own.stairs(values, edges, baseline=None, color=case.colour, linewidth=1.4, label=case.name)
        plain_numbers(own.yaxis)
        if np.isnan(values).all():
            say(own, "Needs states in time order" if column == "e_mwh" else "Only a schedule by cost has a price")
        ticks = edges[: -1 : _tick_step(len(names))]
        labels = [literal(name).replace(" ", "\n", 1) if own is axes[-1] else "" for name in names[ticks]]
        own.set_xticks(ticks, labels, fontsize="small")
        own.set_xlim(0, len(names))
    axes[1].axhline(0, color=INK, linewidth=0.6)
    axes[0].set_title(literal(last._states.grid.label("storage", storage)), loc="right", fontsize="medium")
    legend_above(axes[0])
    return axes


def _chosen(table: pd.DataFrame, storage: int | None) -> int:
    moved = table.p_mw.abs().groupby("storage").sum()
    if moved.empty:
        raise InputError("The net has no storage in service. Add one with pandapower.create_storage.")
    if storage is not None and storage not in moved.index:
        raise InputError(f"net.storage has no row {storage!r} in service. It has {listed(moved.index)}.")
    return int(moved.idxmax() if storage is None else storage)


def _broken_between_runs(x: np.ndarray, y: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts = 1 + np.flatnonzero(np.diff(runs))
    return np.insert(x, starts, x[starts]), np.insert(y, starts, np.nan)


def _in_time_order(evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
    """The names of the states without an outage, and the run of each."""
    states = evaluation._states
    normal = np.array(states.names, object)[states.table.is_normal & (states.table.draw == 0)]
    periods = Periods.of(states.study.scenarios)
    order = np.concatenate(periods.runs)
    return normal[order], periods.run_of[order]


def _tick_step(count: int) -> int:
    """Seven ticks at most, on parts of a day or whole days if the states are hours."""
    return next((step for step in (1, 2, 4, 6, 12) if count <= 7 * step), 24 * -(-count // (7 * 24)))
