"""Turns what a user passes to a plot into nets with results."""

from typing import Any, NamedTuple, TypeAlias

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.analysis.evaluation import Evaluation, State
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import InputError
from pp_facts.grid.labels import label
from pp_facts.operation.readout.binding import Infeasible
from pp_facts.plotting._style import BLUE, ORANGE, WITH, WITHOUT, literal

Source: TypeAlias = AnalysedPlan | Evaluation | pandapowerNet


class PlotSeries(NamedTuple):
    """One series of a plot."""

    name: str
    colour: str
    marker: str
    subject: Any


def cases(source: Source) -> list[PlotSeries]:
    """A plan's two studies, or the one thing given. An infeasible plan is not called the plan."""
    if isinstance(source, AnalysedPlan):
        before = PlotSeries(WITHOUT, ORANGE, "s", source.before)
        after = PlotSeries(WITH if source.feasible else "with the closest plan", BLUE, "o", source.after)
        return [before, after] if len(source.devices) else [before._replace(name="as it stands")]
    if isinstance(source, Evaluation | pandapowerNet):
        return [PlotSeries("", BLUE, "o", source)]
    raise InputError(f"Pass a Plan, an Evaluation or a pandapower net, not {type(source).__name__}.")


def net_of(subject: Evaluation | pandapowerNet) -> pandapowerNet:
    return subject._states.grid.net if isinstance(subject, Evaluation) else subject


def solved(subject: Evaluation | pandapowerNet, state: State) -> pandapowerNet | None:
    """The net with its results, or None if there are none."""
    if isinstance(subject, Evaluation):
        try:
            return subject.solved_net(state)
        except Infeasible:
            return None
    result = subject.get("res_bus")
    current = result is not None and result.index.sort_values().equals(subject.bus.index.sort_values())
    return subject if current and subject.res_bus.vm_pu.notna().any() else None


def name_of_state(subject: Evaluation | pandapowerNet, state: State) -> str:
    """For a title. Empty where there is no other."""
    if not isinstance(subject, Evaluation) or len(subject._states) == 1:
        return ""
    return literal(subject._states.names[subject._position(state, solved=False)])


def bus_names(net: pandapowerNet, buses: pd.Index) -> list[str]:
    return [literal(label(net, "bus", bus).removeprefix("bus ")) for bus in buses]
