"""The grid, with its loading and its devices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.analysis.evaluation import Evaluation, State
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.elements.kinds import SIDES
from pp_facts.elements.tables import Device, read_devices
from pp_facts.errors import InputError
from pp_facts.grid.labels import label
from pp_facts.grid.powerflow.inspection import branch_loading
from pp_facts.grid.ratings import UNLIMITED_MVA, flags, most_loading
from pp_facts.kernels.records import Array
from pp_facts.plotting._layout import aspect_of, close_up, geometry, links
from pp_facts.plotting._sources import Source, bus_names, cases, name_of_state, net_of, solved
from pp_facts.plotting._style import FEW_BUSES, GREEN, GREY, INK, ORANGE, PINK, RED, literal, new_axes
from pp_facts.results.figures import number
from pp_facts.results.summary import kind_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AT_LIMIT = 99.9
_OVER_LIMIT = 100.1
_MARKERS = "Ds^vPXp*h"
_FILLS = ("#F0E442", GREEN, PINK, "white", ORANGE)
# Up to here the legend names each device; beyond, each kind.
_FEW_DEVICES = 6


def plot_grid(
    source: Source,
    ax: Axes | None = None,
    *,
    state: State = 0,
    flow_limit: str | None = None,
    bus_labels: bool | None = None,
    colorbar: bool = True,
    around: tuple[str, int] | None = None,
) -> Axes:
    """Draw a net, an `Evaluation` or the net with a `Plan`: its devices, and loading in % of the limit.

    A study is drawn in its `state` and against its own flow limit; where it is infeasible, the limits that it
    breaks are marked. A plain net shows the results that it holds, against `flow_limit`: "current" (the
    default) or "apparent". Coordinates are the net's geodata, or a computed layout; the net is not changed.
    `bus_labels` names the buses, by default up to 40 of them. `around` is a (table, index) of a bus or a branch:
    only its neighbourhood is then drawn, laid out afresh.

    Loading is that of a branch's worst end. A bus without geodata goes beside its neighbours, and pandapower's own
    collections fit on the same axes. `colorbar` adds the scale of the loading.
    """
    subject = cases(source)[-1].subject
    studied = isinstance(subject, Evaluation)
    if flow_limit not in (None, "current", "apparent") or (studied and flow_limit):
        raise InputError('flow_limit is "current" or "apparent", and for a plain net only: a study has its own.')
    result = solved(subject, state)
    net = net_of(subject) if result is None else result
    devices = read_devices(net_of(subject))
    if studied:
        devices += subject._solution.devices_in(subject._position(state, solved=False), subject._devices)
    joined = links(net)
    if around is None:
        at, paths = geometry(net, joined)
    else:
        joined, at, paths = close_up(net, joined, *around)
    keys = list(zip(joined.et, joined.element, strict=True))
    devices = [d for d in devices if ((d.et, d.element) in keys if d.kind.series else d.element in at.index)]
    rule = subject._states.grid.flow_limit if studied else flow_limit or "current"
    known = {} if result is None else _loading(net, rule, not studied, _follows_an_outage(subject, state))
    loading = np.array([known.get(key, np.nan) for key in keys])

    ax = new_axes((7.0, 5.6)) if ax is None else ax
    # Finer strokes for a larger net.
    scale = float(np.clip((30 / max(len(at), 1)) ** 0.3, 0.3, 1))
    _draw_branches(ax, paths, loading, joined.live.to_numpy(), scale)
    _draw_buses(ax, net, at, scale, len(at) <= FEW_BUSES if bus_labels is None else bus_labels)
    if studied and result is None:
        _draw_violations(ax, net, subject.limits(state).query("shortfall > 0"), at, keys, paths)
    _draw_devices(ax, net, devices, at, dict(zip(keys, paths, strict=True)))
    ax.set_aspect(aspect_of(at), adjustable="datalim")
    ax.set_title(name_of_state(subject, state), fontsize="medium")
    ax.set_axis_off()
    ax.margins(0.05 * scale)
    ax.autoscale_view()
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize="small")
    if colorbar and (loading < _AT_LIMIT).any():
        _add_colorbar([ax])
    return ax


def plot_plan(
    plan: AnalysedPlan,
    ax: Sequence[Axes] | None = None,
    *,
    state: State = 0,
    bus_labels: bool | None = None,
    around: tuple[str, int] | None = None,
) -> tuple[Axes, Axes]:
    """Draw the grid without and with the plan, on a pair of axes. `bus_labels` and `around` are those of `plot_grid`.

    The titles give the objective, and a money objective includes the investment. In a study of several states they name
    the one that is shown, and give its own value before any investment.
    """
    if not isinstance(plan, AnalysedPlan):
        raise InputError(f"plot_plan takes a Plan, not {type(plan).__name__}. plot_grid draws a net.")
    if ax is not None and np.shape(np.array(ax, object)) != (2,):
        raise InputError("plot_plan draws on two axes. Pass those of plt.subplots(1, 2), or use plot_grid.")
    studies = plan.before, plan.after
    left, right = new_axes((11.0, 5.2), 2) if ax is None else ax
    second = "With the plan" if len(plan.devices) else "The plan: build nothing"
    titles = "Without the plan", second if plan.feasible else "Closest attempt, not a solution"
    values: tuple[float, ...] = plan.base_objective, plan.objective
    where = ""
    if len(plan.before._states) > 1:
        shown = plan.before._position(state, solved=False)
        values = tuple(study.states.value.iloc[shown] for study in studies)
        where = f"\n{name_of_state(plan.before, state)}"
    for axes, study, title, value in zip((left, right), studies, titles, values, strict=True):
        plot_grid(study, axes, state=state, bus_labels=bus_labels, colorbar=False, around=around)
        outcome = "infeasible" if math.isnan(value) else f"{plan.objective_name} {number(value)} {plan.unit}"
        axes.set_title(title + where if around else f"{title}{where}\n{outcome}", fontsize="medium")
    if any(lines.get_gid() == "loading" for axes in (left, right) for lines in axes.collections):
        _add_colorbar([left, right])
    return left, right


def _follows_an_outage(subject: Evaluation | pandapowerNet, state: State) -> bool:
    return isinstance(subject, Evaluation) and not subject._states.table.is_normal[subject._position(state)]


def _loading(
    net: pandapowerNet, flow_limit: str, by_nameplate: bool, after_outage: bool
) -> dict[tuple[str, int], float]:
    """Each branch's worst end, in % of its limit. `by_nameplate` lets a rating stand in for no limit."""
    found: dict[tuple[str, int], float] = {}
    for table in (*SIDES, "trafo3w"):
        frame = net[table]
        if not len(frame):
            continue
        loading, rating_mva = branch_loading(net, table, flow_limit)
        most = most_loading(frame, table, after_outage)
        most = np.where(most > 0, most, 100 if by_nameplate else np.nan)
        limit_mva = rating_mva * most / 100
        worst = np.where((limit_mva > 0) & (limit_mva < UNLIMITED_MVA), 100 * loading / most, np.nan)
        found.update(zip(((table, index) for index in frame.index), worst, strict=True))
    return found


def _shades() -> dict[str, Any]:
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    shades = LinearSegmentedColormap.from_list("loading", ["#c9dcec", "#5ba3d0", "#08306b"])
    return {"cmap": shades, "norm": Normalize(0, 100)}


def _add_colorbar(axes: list[Axes]) -> None:
    from matplotlib.cm import ScalarMappable

    bar = axes[0].figure.colorbar(ScalarMappable(**_shades()), ax=axes, shrink=0.7, aspect=28, pad=0.02)
    bar.set_label("Loading (% of the limit)")


def _add_lines(ax: Axes, paths: list[Array], chosen: Any, **style: Any) -> None:
    from matplotlib.collections import LineCollection

    if len(chosen):
        ax.add_collection(LineCollection([np.c_[paths[k].real, paths[k].imag] for k in chosen], **style))


def _draw_branches(ax: Axes, paths: list[Array], loading: Array, live: Array, scale: float) -> None:
    def add(mask: Array, **style: Any) -> None:
        _add_lines(ax, paths, np.flatnonzero(mask), **style)

    add(~live, colors=GREY, linewidths=1.2 * scale, linestyles=":", label="out of service", zorder=1)
    name = "no limit" if np.isfinite(loading).any() else None
    add(live & np.isnan(loading), colors=GREY, linewidths=scale, label=name, zorder=1)
    rated = np.flatnonzero(live & (loading < _AT_LIMIT))
    rated = rated[np.argsort(loading[rated])]
    widths = scale * (1.3 + 1.9 * np.minimum(loading[rated], 100) / 100)
    _add_lines(ax, paths, rated, array=loading[rated], linewidths=widths, gid="loading", zorder=2, **_shades())
    bold = {"linewidths": 2.5 + 2 * scale, "capstyle": "round", "zorder": 3}
    add(live & (loading >= _AT_LIMIT) & (loading <= _OVER_LIMIT), colors=RED, label="at its limit", **bold)
    add(live & (loading > _OVER_LIMIT), label="over its limit", **_broken(bold["linewidths"]))


def _broken(width: Any) -> dict[str, Any]:
    return {"colors": RED, "linewidths": width, "linestyles": [(0, (0.9, 0.7))], "capstyle": "butt", "zorder": 3}


def _draw_buses(ax: Axes, net: pandapowerNet, at: pd.Series, scale: float, named: bool) -> None:
    points = at.to_numpy()
    ax.scatter(points.real, points.imag, s=16 * scale**3, color=INK, linewidths=0, zorder=4, gid="buses")
    if len(at) <= 10 * FEW_BUSES:
        buses = [bus for t in ("gen", "ext_grid") for bus in net[t].bus[flags(net[t], "in_service", True)] if bus in at]
        plants = at.loc[buses].to_numpy()
        ring: dict[str, Any] = {"s": 75 * scale**2, "facecolors": "white", "edgecolors": INK, "lw": scale}
        ax.scatter(plants.real, plants.imag, label="generator" if buses else None, zorder=3.5, **ring)
    if named:
        box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.7, "linewidth": 0}
        style: dict[str, Any] = {"textcoords": "offset points", "fontsize": 8, "bbox": box, "zorder": 5}
        for name, point in zip(bus_names(net, at.index), points, strict=True):
            ax.annotate(name, (point.real, point.imag), (5, 6), **style)


def _draw_violations(
    ax: Axes, net: pandapowerNet, broken: pd.DataFrame, at: pd.Series, keys: list[Any], paths: list[Array]
) -> None:
    faults = set(zip(broken.et, broken.element, strict=True))
    chosen = [k for k, key in enumerate(keys) if key in faults]
    _add_lines(ax, paths, chosen, label="over its limit", **_broken(4))
    buses = [
        element if et == "bus" else net[et].bus.at[element]
        for et, element in sorted(faults)
        if (et == "bus" or "bus" in net.get(et, ())) and element in net[et].index
    ]
    if buses := [bus for bus in buses if bus in at]:
        points = at.loc[buses].to_numpy()
        ax.scatter(points.real, points.imag, s=90, marker="x", color=RED, label="limit broken", zorder=5)


def _draw_devices(ax: Axes, net: pandapowerNet, devices: list[Device], at: pd.Series, paths: dict[Any, Array]) -> None:
    from matplotlib.transforms import offset_copy

    groups: dict[tuple[str, bool], list[complex]] = {}
    devices = [device for device in devices if device.row["in_service"]]
    for device in devices:
        name = kind_name(device.kind.name)
        if len(devices) <= _FEW_DEVICES:
            name += f", {literal(label(net, device.et, device.element))}"
        if device.kind.series:
            path = paths[device.et, device.element]
            point = (path[(len(path) - 1) // 2] + path[len(path) // 2]) / 2
        else:
            point = at.at[device.element]
        groups.setdefault((name, device.kind.series), []).append(point)
    for k, ((name, series), points) in enumerate(groups.items()):
        # A shunt device hangs below its bus, which stays in sight.
        below = offset_copy(ax.transData, ax.get_figure(), y=0 if series else -8, units="points")  # type: ignore[arg-type]
        look = {"marker": _MARKERS[k % len(_MARKERS)], "markerfacecolor": _FILLS[k % len(_FILLS)]}
        style: dict[str, Any] = {"color": INK, "linestyle": "", "markersize": 9, "zorder": 6, **look}
        ax.plot(np.real(points), np.imag(points), label=name, transform=below, **style)
