"""Linear ATC from the distribution factors of the DC power flow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_facts.elements.control_models import model_of
from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.rating_sets import RatingSets
from pp_facts.grid.topology import islands
from pp_facts.kernels.records import DEAD, REFERENCE, Array
from pp_facts.operation.arrays.topology import Topology, branch_changes, topology_after
from pp_facts.operation.contingencies import as_contingencies
from pp_facts.operation.outages import Outage, list_outages
from pp_facts.results.tables import as_card, for_display
from pp_facts.studies.definition import ContingenciesLike
from pp_facts.studies.objectives.transfer import Transfer
from pp_facts.transfer.direction import direction, sink_load, warn_of_interfaces, with_slack_output
from pp_facts.transfer.equations import at_nodes, fixed_controls, scheduled_injection

_NO_FACTOR = 1e-9
_OUTSIDE = 1e-6
_STATES_SHOWN = 5


@dataclass(frozen=True, repr=False, eq=False)
class LinearAtc:
    """What `linear_atc` returns.

    `atc_mw` is the most that the transfer can add in every state, and `ttc_mw` the sink's whole load then.
    The ATC is negative if an outage cuts off more of the sink than the rest can add.
    `limit` names what ends it, in the state `outage` (None: the normal one). Both figures are NaN if that
    limit is broken before any transfer. `states` has these for each state, and the load that it cuts off.

    `factors` has a row for each branch: `flow_mw`, `limit_mw` and `ptdf` in the normal state, and
    `outage_flow_mw`, `otdf` and the `atc_mw` that the branch allows in the state that limits.
    """

    atc_mw: float
    ttc_mw: float
    limit: str
    outage: str | None
    states: pd.DataFrame
    factors: pd.DataFrame

    def __post_init__(self) -> None:
        vars(self).update(states=for_display(self.states), factors=for_display(self.factors))

    def _repr_html_(self) -> str:
        return as_card(repr(self), self.states.nsmallest(_STATES_SHOWN, "atc_mw"))

    def __repr__(self) -> str:
        where = self.limit if self.outage is None else f"{self.limit} with {self.outage} out"
        if math.isnan(self.atc_mw):
            return f"no linear ATC: a limit is broken before any transfer ({where})"
        return f"linear ATC {self.atc_mw:.2f} MW (TTC {self.ttc_mw:.2f} MW), limit: {where}"


def linear_atc(
    net: pandapowerNet,
    transfer: Transfer,
    *,
    contingencies: ContingenciesLike | None = None,
    generator_limits: bool = True,
) -> LinearAtc:
    """The MW that a transfer can add before a branch is full, by the DC power flow. The net is not changed.

    Ratings count as MW; losses, voltages, angles and reactive power do not count, nor do the margins of the
    transfer's goal. Who moves is as in `continuation`. `contingencies` are those of `evaluate`: the source
    replaces a lost generator, and a transfer that an outage splits is zero. With `generator_limits` the
    max_p_mw of the source's generators ends the transfer too. Devices hold their settings.
    """
    if not isinstance(transfer, Transfer):
        raise InputError(f"transfer must be a pp_facts.Transfer, not {transfer!r}.")
    contingencies = as_contingencies(contingencies)
    if contingencies and (contingencies.monitor not in ("all", "flows") or contingencies.waive):
        raise InputError("linear_atc takes neither a Monitor nor waive. Leave them out, or use `evaluate`.")
    grid = Grid(net)
    warn_of_interfaces(grid)
    injections = grid.injections()
    outages = list_outages(contingencies, grid, transfer.zones(grid))
    model = _DcModel(grid, injections, transfer, generator_limits)
    rows = []
    normal = model.solve(None)
    worst = normal
    least = math.inf
    for outage, state in zip((None, *outages), model.states(normal, outages), strict=True):
        atc, limit = model.capability(state)
        name = None if outage is None else outage.key
        rows.append((name, atc, state.load + atc, limit, normal.served - state.served))
        if (rank := -math.inf if math.isnan(atc) else state.load + atc) < least:
            worst = state
            least = rank
    states = pd.DataFrame(rows, columns=["outage", "atc_mw", "ttc_mw", "limit", "cut_off_mw"])
    states[["atc_mw", "ttc_mw", "cut_off_mw"]] *= grid.sn_mva
    states.index = pd.Index(["base", *(f"{row[0]} out" for row in rows[1:])], name="state")
    critical = int(states.ttc_mw.fillna(-np.inf).argmin())
    columns = {
        "name": [grid.label(*name) for name in grid.branch_names],
        "flow_mw": normal.flow * grid.sn_mva,
        "limit_mw": normal.limit * grid.sn_mva,
        "ptdf": normal.factor,
        "outage_flow_mw": worst.flow * grid.sn_mva,
        "otdf": worst.factor,
        "atc_mw": _room(worst.flow, worst.factor, worst.limit) * grid.sn_mva,
    }
    factors = pd.DataFrame(columns, pd.MultiIndex.from_arrays(grid.branch_names.T, names=["et", "element"]))
    ttc = float(states.ttc_mw.iloc[critical])
    return LinearAtc(ttc - normal.load * grid.sn_mva, ttc, rows[critical][3], rows[critical][0], states, factors)


@dataclass(frozen=True)
class _State:
    """Flows and their factors by branch; `room` is the transfer that each generator allows."""

    flow: Array
    factor: Array
    limit: Array
    room: Array
    load: float
    served: float
    split: bool = False


def _room(flow: Array, factor: Array, limit: Array) -> Array:
    moves = np.abs(factor) > _NO_FACTOR
    return np.divide(limit - np.sign(factor) * flow, np.abs(factor), out=np.full(len(flow), np.inf), where=moves)


class _DcFlow:
    """The factorised DC equations of one topology."""

    def __init__(self, across: sparse.csr_matrix, susceptance: Array, kind: Array) -> None:
        self.across = across
        self.susceptance = susceptance
        self.free = (kind != REFERENCE) & (kind != DEAD)
        self.lu = splu((across.T @ sparse.diags(susceptance) @ across).tocsr()[self.free][:, self.free].tocsc())

    def flows(self, injection: Array, drop: Array | float = 0.0) -> Array:
        """`drop` is the angle across each branch while all free angles are zero."""
        angle = np.zeros(len(injection))
        angle[self.free] = self.lu.solve((injection - self.across.T @ (self.susceptance * drop))[self.free])
        return self.susceptance * (self.across @ angle + drop)


class _DcModel:
    def __init__(self, grid: Grid, injections: Injections, transfer: Transfer, generator_limits: bool) -> None:
        self.grid = grid
        self.injections = injections
        self.transfer = transfer
        self.generator_limits = generator_limits
        self.emergency = RatingSets(grid, {}, 1).limits(0, after_outage=True)
        self.sides = transfer.sides(grid, injections)
        branches = grid.branches
        self.n = len(grid.nodes)
        x = branches["z_from"].imag.copy()
        self.shift = np.angle(branches["tap"])
        self.drawn = grid.nodes["shunt"].real.copy()
        for control in fixed_controls(grid):
            model = model_of(control["model"])
            site = control["site"]
            u0, u1 = np.nan_to_num(control["u"])
            if model.is_shunt:
                self.drawn[site] += model.drawn(u0, 1.0).real
            elif model.series_admittance is not None:
                x[site] = (1 / model.series_admittance(1j * x[site], u0)).imag if x[site] else 0.0
            else:
                shift = np.angle(model.ratio(u0, u1, 1.0))
                self.shift[site] += shift if control["at_to"] else -shift
        if (x == 0).any():
            names = listed(f"net.{table} row {index}" for table, index in grid.branch_names[x == 0])
            raise InputError(f"{names}: the DC power flow needs a reactance. Enter one, or use continuation.")
        self.susceptance = 1 / (x * np.abs(branches["tap"]))
        rows = np.arange(len(branches))
        self.across = sparse.csr_matrix(
            (np.repeat([1.0, -1.0], len(rows)), (np.r_[rows, rows], np.r_[branches["f"], branches["t"]])),
            shape=(len(rows), self.n),
        )
        self.intact = _DcFlow(self.across, self.susceptance, grid.nodes["kind"])
        self.output = self._flows(self.intact, injections, grid.nodes["kind"])[1]

    def states(self, normal: _State, outages: list[Outage]) -> Iterator[_State]:
        """The loss of one branch is a rank-one change (its LODF); anything else is solved afresh."""
        grid = self.grid
        intact = self.intact
        limit = grid.changed_branches(grid.branches, (), self.emergency)["limit"].min(axis=1)
        yield normal
        for outage in outages:
            lost = grid.branches_of(outage.table, outage.element)
            if len(lost) == 1 and outage.circuits == 1 and self.injections.slack.sum() == 1:
                k = lost[0]
                bypass = intact.flows(self.across[k].toarray()[0])
                if abs(1 - bypass[k]) > 1e-6:
                    lodf = bypass / (1 - bypass[k])
                    lodf[k] = -1.0
                    flow, factor = (own + lodf * own[k] for own in (normal.flow, normal.factor))
                    yield _State(flow, factor, limit, normal.room, normal.load, normal.served)
                    continue
            yield self.solve(outage)

    def solve(self, outage: Outage | None) -> _State:
        topology = topology_after(self.grid, self.injections, outage, one_reference=False).take(0)
        grid = self.grid
        injections = _survivors(self.injections, topology)
        alive = topology.alive
        branches = grid.changed_branches(
            grid.branches, branch_changes(grid, outage), self.emergency if outage else None
        )
        circuit_share = np.abs(grid.branches["z_from"] / branches["z_from"])
        limit = branches["limit"].min(axis=1)
        dc = _DcFlow(self.across, self.susceptance * circuit_share * topology.on, topology.kind)
        source, sink = (side & alive for side in self.sides)
        step = direction(grid, injections, self.transfer, self.output, source, sink).real
        growth = at_nodes(self.n, injections, step * injections.sign)
        balance = np.bincount(islands(self.n, grid.branches[topology.on]), growth)
        split = np.abs(balance).max() > 1e-9 or not step.any()
        # The source makes up for what the outage takes away.
        lost = (self.output * injections.sign) @ ~alive - self.drawn @ (topology.kind == DEAD)
        lost_dclines = (injections.partner >= 0) & ~alive
        lost += self.output[lost_dclines] @ injections.efficiency[lost_dclines]
        injections.value[0, :, P] = np.where(alive, self.output, 0.0)
        if not split:
            injections.value[0, :, P] += np.where(source, lost * step, 0.0)
        flow, output = self._flows(dc, injections, topology.kind)
        load = sink_load(grid, injections, self.transfer)
        served = float(injections.value[0, :, P] @ injections.is_load)
        if split:
            return _State(flow, np.zeros_like(flow), limit, np.full(len(injections), np.inf), load, served, split=True)
        gives = source & (step > 0) & self.generator_limits
        room = np.divide(injections.high[0, :, P] - output, step, out=np.full(len(injections), np.inf), where=gives)
        return _State(flow, dc.flows(growth), limit, room, load, served)

    def _flows(self, dc: _DcFlow, injections: Injections, kind: Array) -> tuple[Array, Array]:
        """The branch flows and each injection's P."""
        injection = scheduled_injection(self.grid, injections).real - self.drawn
        fixed = np.where(kind == REFERENCE, self.grid.nodes["angle_start"], 0.0)
        flow = dc.flows(injection, self.across @ fixed - self.shift)
        return flow, with_slack_output(injections, self.across.T @ flow - injection)

    def capability(self, state: _State) -> tuple[float, str]:
        """The ATC per unit, and its limit."""
        grid = self.grid
        injections = self.injections
        limit = state.limit
        excess = np.abs(state.flow) - limit
        if excess.max() > _OUTSIDE:
            return math.nan, f"flow of {grid.label(*grid.branch_names[excess.argmax()])}"
        if state.split:
            return 0.0, "separation of source and sink"
        room = _room(state.flow, state.factor, limit)
        k = room.argmin()
        i = state.room.argmin()
        if state.room[i] < room[k]:
            atc = max(state.room[i], 0.0) if state.room[i] > -_OUTSIDE else math.nan
            return atc, f"max P of {grid.label(injections.table[i], injections.index[i])}"
        if math.isinf(room[k]):
            return math.inf, "none, since no rated branch carries the transfer"
        return max(room[k], 0.0), f"flow of {grid.label(*grid.branch_names[k])}"


def _survivors(injections: Injections, topology: Topology) -> Injections:
    return replace(injections, value=injections.value * topology.alive[:, None], slack=topology.slack)
