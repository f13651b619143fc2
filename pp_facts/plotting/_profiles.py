"""A figure for each bus: prices and voltages."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.analysis.evaluation import Evaluation, State
from pp_facts.errors import InputError
from pp_facts.grid.ratings import numbers
from pp_facts.operation.readout.binding import Infeasible
from pp_facts.plotting._sources import PlotSeries, Source, bus_names, cases, name_of_state, net_of, solved
from pp_facts.plotting._style import FEW_BUSES, GREY, RED, chart, legend_above, plain_numbers, say, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to this share of the prices are spikes, if they lie so many times the spread of the others beyond those.
_SPIKES = 0.06
_FAR = 3.0


def plot_prices(source: Source, ax: Axes | None = None, *, state: State = 0) -> Axes:
    """Nodal prices in money per MWh: without and with a `Plan`, of an `Evaluation`, or after `runopp`.

    Beyond 40 buses each curve is sorted by itself. A few spikes are named at the edge, so that the rest stays legible.
    """
    ax = _profile(ax, [(case, _prices(case.subject, state)) for case in cases(source)], "price", "money per MWh")
    _keep_spikes_out(ax)
    _name_the_state(ax, source, state)
    legend_above(ax)
    return ax


def plot_voltages(source: Source, ax: Axes | None = None, *, state: State = 0) -> Axes:
    """Bus voltages and their limits in pu: without and with a `Plan`, of an `Evaluation`, or of a solved net.

    Beyond 40 buses each curve is sorted by itself, and the limits are the widest of any bus.
    """
    shown = cases(source)
    ax = _profile(ax, [(case, _voltages(case.subject, state)) for case in shown], "voltage", "pu")
    buses = net_of(shown[0].subject).bus
    name = "limits"
    for column, widest in (("min_vm_pu", np.nanmin), ("max_vm_pu", np.nanmax)):
        # pandapower writes 0 and 2 pu for no limit.
        bound = numbers(buses, column)
        bound = np.where((bound > 0) & (bound < 2), bound, np.nan)
        if np.isfinite(bound).any():
            bound = bound if len(buses) <= FEW_BUSES else np.full(len(buses), widest(bound))
            edges = np.arange(len(buses) + 1) - 0.5
            ax.stairs(bound, edges, baseline=None, color=GREY, linestyle="--", label=name)
            name = ""
    _name_the_state(ax, source, state)
    legend_above(ax)
    return ax


def _name_the_state(ax: Axes, source: Source, state: State) -> None:
    """Above the legend."""
    if name := name_of_state(cases(source)[0].subject, state):
        ax.set_title(name, fontsize="medium", pad=24)


def _keep_spikes_out(ax: Axes) -> None:
    prices = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    prices = prices[np.isfinite(prices)]
    if not len(prices):
        return
    low, high = np.quantile(prices, (_SPIKES, 1 - _SPIKES), method="nearest")
    reach = _FAR * max(high - low, 0.2 * abs(high))
    shown = prices[(prices >= low - reach) & (prices <= high + reach)]
    if len(shown) == len(prices):
        return
    margin = 0.15 * (np.ptp(shown) or 1.0)
    ax.set_ylim(shown.min() - margin, shown.max() + margin)
    for beyond, y, va in ((prices[prices > shown.max()], 1.0, "top"), (prices[prices < shown.min()], 0.0, "bottom")):
        if len(beyond):
            text = f"{len(beyond)} off the scale, as far as {short(beyond[np.abs(beyond).argmax()])}"
            ax.text(0.5, y, text, transform=ax.transAxes, ha="center", va=va, color=RED, fontsize="small")


def _prices(subject: Evaluation | pandapowerNet, state: State) -> pd.Series | None:
    if isinstance(subject, Evaluation):
        try:
            return subject.prices(state).lam_p
        except Infeasible:
            return None
    if solved(subject, state) is None or "lam_p" not in subject.res_bus:
        raise InputError("This net holds no nodal prices. Run pp_facts.runopp(net) first.")
    return subject.res_bus.lam_p


def _voltages(subject: Evaluation | pandapowerNet, state: State) -> pd.Series | None:
    net = solved(subject, state)
    if net is None and not isinstance(subject, Evaluation):
        raise InputError("This net holds no results. Run pp_facts.runpp(net) first.")
    return None if net is None else net.res_bus.vm_pu


def _profile(ax: Axes | None, series: list[tuple[PlotSeries, pd.Series | None]], what: str, unit: str) -> Axes:
    net = net_of(series[0][0].subject)
    buses = net.bus.index
    few = len(buses) <= FEW_BUSES
    ax = chart(ax, "Bus" if few else f"Buses, from the lowest {what} to the highest", f"{what.title()} ({unit})")
    for case, values in series:
        if values is None:
            ax.plot([], [], " ", label=f"{case.name}: infeasible" if case.name else None)
        elif few:
            size = 7 if case.marker == "s" else 5
            ax.plot(values.reindex(buses).to_numpy(), case.marker, color=case.colour, ms=size, label=case.name)
        else:
            width = 3 if case.marker == "s" else 1.5
            ax.plot(np.sort(values.dropna()), color=case.colour, linewidth=width, label=case.name)
    if all(values is None for _, values in series):
        say(ax, "No feasible solution in this state")
    if few:
        names = bus_names(net, buses)
        crowded = len(names) * max(map(len, names)) > 70
        ax.set_xticks(range(len(buses)), names, rotation=90 * crowded, fontsize="small")
    plain_numbers(ax.yaxis)
    return ax
