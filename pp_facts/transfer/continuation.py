"""The continuation power flow: PV curves through the nose, and the first limit on the way there."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import LoadflowNotConverged

from pp_facts.errors import InputError, check_number
from pp_facts.grid.arrays import Grid
from pp_facts.kernels.records import Array
from pp_facts.results.tables import as_card, for_display
from pp_facts.studies.objectives.transfer import Transfer
from pp_facts.transfer.curve import PvCurve, plane_of
from pp_facts.transfer.direction import direction, sides, sink_load, warn_of_interfaces, with_slack_output
from pp_facts.transfer.equations import at_nodes, refuse_unmodelled
from pp_facts.transfer.margins import OUTSIDE, Margins

_LOWEST_VM_PU = 0.05
_SHORTEST = 1e-7
# In radians and per unit. No curve is this long, so it only ends one that goes round in circles.
_LONGEST = 100.0
_EVENT_COLUMNS = ["load_mw", "bus", "name", "event", "q_mvar", "past_nose"]


@dataclass(frozen=True, repr=False, eq=False)
class Continuation:
    """What `continuation` returns. Every load is the sink's whole load in MW.

    `pv_curves` holds vm_pu, with a row for each point in the order of the curve and a column for each
    energised bus; `bus_names` labels those. `nose_mw` is where the load first turns back, and
    `limit_induced` says whether a generator's Q limit turns it. `ttc_mw` is the load at the first `limit`,
    which may be the "nose"; NaN if the net is outside that limit at `base_mw` already. `events` lists where
    the machines of a bus reach "max Q" or "min Q", or are "regulating" again.
    """

    pv_curves: pd.DataFrame
    bus_names: dict[int, str]
    base_mw: float
    nose_mw: float
    limit_induced: bool
    ttc_mw: float
    limit: str
    events: pd.DataFrame

    def __post_init__(self) -> None:
        vars(self).update(
            pv_curves=for_display(self.pv_curves, "In pu, by the sink's load in MW."),
            events=for_display(self.events, if_empty="No machine reaches a reactive limit."),
        )

    def _repr_html_(self) -> str:
        return as_card(repr(self), self.events)

    def __repr__(self) -> str:
        ttc = f"TTC {self.ttc_mw:.2f} MW, limited by the {self.limit}"
        if math.isnan(self.ttc_mw):
            ttc = f"no TTC, since the net starts outside the {self.limit.replace(' of ', ' limit of ', 1)}"
        voltages = self.pv_curves.iloc[int((self.pv_curves.index == self.nose_mw).argmax())]
        return (
            f"continuation from {self.base_mw:.2f} MW: {ttc}\n"
            f"{'limit-induced ' if self.limit_induced else ''}nose at {self.nose_mw:.2f} MW, with "
            f"{self.bus_names[voltages.idxmin()]} at {voltages.min():.3f} pu; "
            f"Q-limit events before it: {(~self.events.past_nose).sum()}"
        )


def continuation(
    net: pandapowerNet,
    transfer: Transfer | None = None,
    *,
    enforce_q_lims: bool = True,
    flow_limit: str = "current",
    step: float = 0.02,
) -> Continuation:
    """Raise a transfer from the net's power flow, through the nose and down the lower branch.

    Of the `transfer` it takes the buses, the factors and the angle and VCPI limits; it finds a TTC whatever
    the goal. Without factors, loads rise in proportion and generators by their headroom. Without a transfer,
    all loads and generators do. The slack covers the losses. Voltage set-points and device settings hold.

    With `enforce_q_lims` a generator at a Q limit lets its voltage go, and the slack's ends the TTC.
    `flow_limit` is "current" or "apparent". `step` is about how far voltages move between points, in pu
    and radians; limits and the nose are located exactly whatever it is. The net is not changed.
    """
    check_number("step", step, 1e-4)
    grid = Grid(net, flow_limit)
    refuse_unmodelled(grid, enforce_q_lims)
    warn_of_interfaces(grid)
    injections = grid.injections()
    source, sink = sides(grid, injections, transfer)
    curve = PvCurve(grid, injections, enforce_q_lims)
    start = curve.base()
    moves = direction(
        grid, injections, transfer, with_slack_output(injections, curve.supplied(start).real), source, sink
    )
    curve.growth = at_nodes(curve.n, injections, moves * injections.sign)
    trace = _Trace(curve, Margins(grid, injections, curve, moves, transfer, enforce_q_lims), start)
    trace.follow(step)

    base = sink_load(grid, injections, transfer)

    def mw(t: Array | float) -> Array:
        return (base + np.asarray(t)) * grid.sn_mva

    points = np.array(trace.points)
    live = grid.bus_node >= 0
    curves = pd.DataFrame(
        points[:, curve.n + grid.bus_node[live]],
        pd.Index(mw(points[:, -1]), name="load_mw"),
        grid.net.bus.index[live].rename("bus"),
    )
    names = {int(bus): grid.label("bus", bus) for bus in curves.columns}
    events = [
        (float(mw(t)), grid.node_bus[node], names[grid.node_bus[node]], event, q * grid.sn_mva, past)
        for t, node, event, q, past in trace.events
    ]
    return Continuation(
        curves,
        names,
        float(mw(0.0)),
        float(mw(trace.nose)),
        trace.limit_induced,
        float(mw(trace.ttc)),
        trace.limit,
        pd.DataFrame(events, columns=_EVENT_COLUMNS).astype({"past_nose": bool}),
    )


class _Trace:
    """The points of a curve and what happens along it. `nose` and `ttc` are values of t."""

    def __init__(self, curve: PvCurve, margins: Margins, start: Array) -> None:
        self.curve = curve
        self.margins = margins
        self.points = [start]
        self.nose = math.nan
        self.limit_induced = False
        self.ttc = math.nan
        self.limit = ""
        self.events: list[tuple[float, int, str, float, bool]] = []
        for node in np.flatnonzero(curve.at_limit):
            self._note_switch(start, int(node))
        at_start = margins.values(start)
        if at_start.min() < -OUTSIDE:
            self.limit = margins.name(start, int(at_start.argmin()))
        # A limit on which the net starts counts only once the transfer pushes against it.
        self._allowance = np.maximum(1e-9 - at_start, 0.0)

    @property
    def _rising(self) -> bool:
        return math.isnan(self.nose)

    def follow(self, step: float) -> None:
        curve = self.curve
        x = self.points[0]
        length = step
        tangent = curve.tangent(x, np.r_[np.zeros(2 * curve.n), 1.0])
        if not tangent[:-1].any():
            raise InputError("The load grows only where it is supplied, so no voltage moves. Choose other buses.")
        for _ in range(int(_LONGEST / step) + 1000):
            try:
                x, tangent = self._step(x, tangent, length)
                length = min(2 * length, step)
            except LoadflowNotConverged:
                length /= 4
            back = not self._rising and x[-1] <= 1e-9
            if back or length < _SHORTEST or x[curve.n : -1].min() < _LOWEST_VM_PU:
                break
        if self._rising:
            raise LoadflowNotConverged(
                "The continuation ended before a nose. Try a smaller step, and check the impedances."
            )

    def _step(self, x: Array, tangent: Array, length: float) -> tuple[Array, Array]:
        """One step, cut short at the first thing that happens in it. Nothing is kept unless it succeeds."""
        curve = self.curve
        plane = plane_of(tangent)
        end = curve.advance(x, tangent, length)
        if np.abs(end - x - length * tangent)[:-1].max() > length / 2 + 1e-6:
            raise LoadflowNotConverged("The corrector has left this branch of the curve.")
        watched: dict[str, Callable[[Array], Array]] = {"switch": curve.switch_margins}
        if self._rising:
            watched["nose"] = lambda y: curve.tangent(y, plane)[-1:]
        else:
            watched["base"] = lambda y: y[-1:]
        if not self.limit:
            watched["limit"] = lambda y: self.margins.values(y) + self._allowance
        event = None
        for name, margins in watched.items():
            if margins(end).min() < 0:
                event = name
                length, end = curve.locate(x, tangent, length, end, margins)
        ahead = curve.tangent(end, plane)
        if event == "limit":
            position = int((self.margins.values(end) + self._allowance).argmin())
            self.ttc = end[-1]
            self.limit = self.margins.name(end, position)
        elif event == "switch":
            end, ahead = self._switch(end, ahead)
        if self._rising and (event == "nose" or (event == "switch" and ahead[-1] < 0)):
            self.nose = end[-1]
            self.limit_induced = event == "switch"
            if not self.limit:
                self.ttc = self.nose
                self.limit = "nose"
        self.points.append(end)
        return end, ahead

    def _switch(self, x: Array, tangent: Array) -> tuple[Array, Array]:
        curve = self.curve
        node = int(curve.switch_margins(x).argmin())
        before = curve.at_limit.copy()
        try:
            x, tangent = curve.turn(x, tangent, node)
        except LoadflowNotConverged:
            curve.at_limit = before
            raise
        self._note_switch(x, node)
        return x, tangent

    def _note_switch(self, x: Array, node: int) -> None:
        event = {0: "regulating", 1: "max Q", -1: "min Q"}[self.curve.at_limit[node]]
        self.events.append((x[-1], node, event, self.curve.supplied(x).imag[node], not self._rising))
