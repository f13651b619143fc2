"""Everything that injects or draws a power which a study may change, as arrays over states and elements."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.grid.capability import CURVE_TABLES, Curve, read_curves
from pp_facts.grid.costs import POLY_COLUMNS, PiecewiseCosts, Steps, cost_columns
from pp_facts.grid.demand import DEMAND_TABLES, FIXED_TABLES, WARDS, constant_power, impedance_power
from pp_facts.grid.planned_outage import PlannedOutage
from pp_facts.grid.ratings import flags, numbers
from pp_facts.grid.seams import Case
from pp_facts.kernels.records import Array

Changes = Mapping[tuple[str, str], Array]
P = 0
Q = 1
NO_LIMIT_MVA = 1e8
# Per unit: clear of a kink in a cost, and of the rounding of a power that lies on it.
_ASIDE = 1e-9
_UNIT_TABLES = ("ext_grid", "gen", "sgen", "load", "storage")
REDISPATCH_PRICES = ("redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw")


@dataclass(frozen=True)
class Injections:
    """Powers are per unit, and in each element's own sign: a load's consumption is positive.

    A dcline is two injections, its sending end and "dcline_far". So is an xward: its demand and "xward_source".
    The arrays from `value` on have a row for each scenario, before the axis of the injections.

    Attributes
    ----------
    table, index, node : the element of the net, and where it stands.
    sign : +1 where a positive power feeds the grid, and −1 where it draws.
    regulates, slack : in a power flow it holds its node's voltage; it takes up the imbalance.
    tied : a load that keeps its power factor when it moves.
    at_to : the end of a dcline that is at its to_bus.
    partner, efficiency : a dcline's far end, or −1; the share of the power that arrives there.
    redispatch : the prices of moving (up, down); NaN where the net states none.
    steps : the piecewise costs, by (injection, P or Q).
    curves : the capability curves, by injection. `low` and `high` hold a curve's widest range.
    value, low, high : the set power and its range, ending in (P, Q). What is not controllable has no range.
    v_low, v_high : a machine's limits on the voltage of its node.
    poly, cost_scale : the cost's coefficients, ending in (P, Q) × (c0, c1, c2); a factor on its whole cost.
    impedance_load : the complex power that a ward draws at 1 pu beside its `value`.
    knee, slope_below_knee : the active power below which the cost is a line, or NaN; the slope of that line.
    planned : by state, its `PlannedOutage`; None in a study without any.
    """

    table: Array
    index: Array
    node: Array
    sign: Array
    regulates: Array
    slack: Array
    tied: Array
    at_to: Array
    partner: Array
    efficiency: Array
    redispatch: Array
    steps: dict[tuple[int, int], Steps]
    curves: dict[int, Curve]
    value: Array
    low: Array
    high: Array
    v_low: Array
    v_high: Array
    poly: Array
    cost_scale: Array
    impedance_load: Array
    knee: Array
    slope_below_knee: Array
    planned: Array | None = None

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def is_load(self) -> Array:
        """All demand, whatever table holds it."""
        return np.isin(self.table, DEMAND_TABLES)

    @cached_property
    def is_machine(self) -> Array:
        """The gens and ext_grids: what can hold an island's voltage and frequency."""
        return np.isin(self.table, ("gen", "ext_grid"))

    @cached_property
    def is_dcline(self) -> Array:
        """Either end of one."""
        return np.isin(self.table, ("dcline", "dcline_far"))

    @cached_property
    def sending_ends(self) -> Array:
        """The positions of the injections that have a `partner`."""
        return np.flatnonzero(self.partner >= 0)

    @cached_property
    def reverses(self) -> Array:
        """The sending ends of the dclines that may run backwards."""
        return (self.partner >= 0) & (self.low[..., P] < 0).any(axis=0)

    @property
    def loss_signs(self) -> Array:
        """The factors by which the active powers add up to the losses. A dcline's own losses count too."""
        return np.where(self.is_dcline, 0.0, self.sign)

    @property
    def complex_value(self) -> Array:
        """As (state, injection): `value` as P + jQ."""
        return self.value[..., P] + 1j * self.value[..., Q]

    @property
    def least_demand(self) -> Array:
        """As (state, injection): the active power that a load must get, or else be counted as shed."""
        return np.where(self.is_load, np.maximum(self.low[..., P] + self.impedance_load.real, 0.0), 0.0)

    @property
    def q_per_p(self) -> Array:
        p = self.value[..., P]
        return np.divide(self.value[..., Q], p, out=np.zeros_like(p), where=p != 0)

    @property
    def tied_q_per_p(self) -> Array:
        """`q_per_p` of the loads that are `tied`, and zero for all else."""
        return np.where(self.tied, self.q_per_p, 0.0) if self.tied.any() else np.zeros(self.cost_scale.shape)

    @property
    def has_costs(self) -> bool:
        return bool(self.steps) or bool(self.poly[..., 1:].any())

    def has_the_ranges_of(self, other: "Injections") -> bool:
        names = ("low", "high", "v_low", "v_high")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def limits_at(self, p: Array, row: int = 0) -> tuple[Array, Array]:
        """`low` and `high` of one row, with the capability curves read at these active powers."""
        low = self.low[row].copy()
        high = self.high[row].copy()
        for unit, curve in self.curves.items():
            q_min, q_max = curve.limits(p[unit])
            low[unit, Q] = max(low[unit, Q], q_min)
            high[unit, Q] = min(high[unit, Q], q_max)
        return low, high

    def in_states(self, rows: Array) -> "Injections":
        """A copy with these states, which may repeat."""
        planned = None if self.planned is None else self.planned[rows]
        return replace(self, planned=planned, **{name: getattr(self, name)[rows] for name in _BY_STATE})

    def by_planned_outage(self) -> Iterator[tuple[Array, "Injections"]]:
        """The states that have the same one: their rows, and their injections, with the slacks of what is left."""
        if self.planned is None:
            yield np.arange(len(self.value)), self
            return
        numbers = np.array([planned.number for planned in self.planned])
        for number in np.unique(numbers):
            rows = np.flatnonzero(numbers == number)
            yield rows, replace(self.in_states(rows), slack=self.slack | self.planned[rows[0]].stand_ins)

    @property
    def planned_outage(self) -> PlannedOutage | None:
        """Of states that all have the same one."""
        return None if self.planned is None else self.planned[0]

    @property
    def is_connected(self) -> Array:
        """As (state, injection): no planned outage takes it out or cuts it off."""
        if self.planned is None:
            return np.ones(self.cost_scale.shape, bool)
        return np.array([planned.alive for planned in self.planned])

    def costs(self, power: Array) -> Array:
        """Money per hour for each state and injection, at `power` (state, injection, P or Q)."""
        p = np.fmax(power[..., P], self.knee)
        return (
            self.running_costs(p, P)
            + self.running_costs(power[..., Q], Q)
            + self.slope_below_knee * (power[..., P] - p)
        )

    def running_costs(self, power: Array, quantity: int) -> Array:
        """Of P or Q, as if there were no knee."""
        c0, c1, c2 = np.moveaxis(self.poly[..., quantity, :], -1, 0)
        costs = c0 + (c1 + c2 * power) * power
        for (owner, priced), steps in self.steps.items():
            if priced == quantity:
                costs[:, owner] += steps.cost(power[:, owner])
        return costs * self.cost_scale

    def cost_slopes(self, units: list[int], p: Array) -> Array:
        """Of their own costs, just below and just above the active powers `p` (state, unit)."""
        sides = p + np.array([-_ASIDE, _ASIDE])[:, None, None]
        slopes = self.poly[:, units, P, 1] + 2 * self.poly[:, units, P, 2] * sides
        for column, unit in enumerate(units):
            if (steps := self.steps.get((unit, P))) is not None:
                slopes[..., column] += steps.slopes[np.searchsorted(steps.breaks, sides[..., column])]
        slopes *= self.cost_scale[:, units]
        return np.where(sides < self.knee[:, units], self.slope_below_knee[:, units], slopes)


_BY_STATE = (
    "value",
    "low",
    "high",
    "v_low",
    "v_high",
    "poly",
    "cost_scale",
    "impedance_load",
    "knee",
    "slope_below_knee",
)


def read_injections(case: Case, piecewise: PiecewiseCosts, changes: Changes, n_states: int) -> Injections:
    """The injections that are in service and energised, with the scenarios' `changes` applied."""
    net = case.net
    tables = [table for table in _UNIT_TABLES if len(net[table])]
    # What no scenario changes is read as one state, which `join` repeats.
    changed = {table for table, _ in changes}
    groups = [_read_table(case, table, changes, n_states if table in changed else 1) for table in tables]
    groups += [
        *(_read_dclines(case) if len(net.dcline) else ()),
        *(_read_sources(case, table) for table in ("xward", "ssc") if len(net[table])),
        *(_read_fixed(case, table, changes, n_states) for table in FIXED_TABLES if len(net[table])),
    ]
    names = [field.name for field in fields(Injections) if field.name not in ("steps", "curves", "planned")]

    def join(name: str) -> Array:
        parts = [group[name] for group in groups]
        if name not in _BY_STATE:
            return np.concatenate(parts)
        repeated = [np.broadcast_to(part, (n_states, *part.shape[1:])) for part in parts]
        return np.ascontiguousarray(np.concatenate(repeated, axis=1))

    for group in groups:
        group["poly"][:, group["priced"]] *= net.sn_mva ** np.arange(3.0)
        for name in ("value", "low", "high", "impedance_load"):
            group[name] /= net.sn_mva
    joined = {name: join(name) for name in names}
    joined["partner"][joined["table"] == "dcline"] = np.flatnonzero(joined["table"] == "dcline_far")
    priced = join("priced")
    position = {(joined["table"][i], joined["index"][i]): int(i) for i in np.flatnonzero(priced)}
    steps = {
        (position[table, index], quantity): cost
        for (table, index, quantity), cost in piecewise.items()
        if (table, index) in position
    }
    curves = {
        position[table, index]: curve.per_unit(net.sn_mva)
        for table, group in zip(tables, groups, strict=False)
        for index, curve in group["curves"].items()
    }
    injections = Injections(steps=steps, curves=curves, **joined)
    uncovered = join("uncovered")
    if uncovered.any():
        most = np.where(np.isfinite(injections.high), injections.high, injections.value)
        unscaled = replace(injections, cost_scale=np.ones_like(injections.cost_scale))
        injections.poly[:, uncovered, P, 0] -= unscaled.costs(most)[:, uncovered]
    return injections


def _group(table: str, index: Array, node: Array, n_states: int = 1) -> dict[str, Any]:
    """The fields of idle injections, for a reader to fill."""
    n = len(index)
    return {
        "table": np.full(n, table, dtype=object),
        "index": np.asarray(index, dtype=np.int64),
        "node": node.astype(np.int64),
        "sign": np.full(n, 1.0 if table in ("ext_grid", "gen", "sgen", "asymmetric_sgen") else -1.0),
        **{name: np.zeros(n, bool) for name in ("regulates", "slack", "tied", "at_to", "priced", "uncovered")},
        "partner": np.full(n, -1),
        "efficiency": np.ones(n),
        "redispatch": np.full((n, 2), np.nan),
        **{name: np.zeros((n_states, n, 2)) for name in ("value", "low", "high")},
        "v_low": np.zeros((n_states, n)),
        "v_high": np.full((n_states, n), np.inf),
        "poly": np.zeros((n_states, n, 2, 3)),
        "cost_scale": np.ones((n_states, n)),
        "impedance_load": np.zeros((n_states, n), complex),
        "knee": np.full((n_states, n), np.nan),
        "slope_below_knee": np.zeros((n_states, n)),
    }


def _limit(values: Array, none: float) -> Array:
    return np.where(np.abs(values) < NO_LIMIT_MVA, values, none)


def energised_rows(case: Case, table: str) -> tuple[Array, Array]:
    """Which rows of a table are in service at an energised bus, and the node of every row."""
    frame = case.net[table]
    nodes = case.nodes(frame.bus)
    bus_in_service = flags(case.net.bus, "in_service", True)[case.net.bus.index.get_indexer(frame.bus)]
    return flags(frame, "in_service", True) & (nodes >= 0) & bus_in_service, nodes


def _read_fixed(case: Case, table: str, changes: Changes, n_states: int) -> dict[str, Any]:
    frame = case.net[table]
    live, nodes = energised_rows(case, table)
    group = _group(table, frame.index[live], nodes[live], n_states)

    def column(name: str) -> Array:
        return np.broadcast_to(changes.get((table, name), numbers(frame, name)), (n_states, len(frame)))

    power = constant_power(frame, table, column)[:, live]
    if table in WARDS:
        group["impedance_load"] = impedance_power(column)[:, live]
    _refuse(table, group, ~np.isfinite(power + group["impedance_load"]), "lack a value for their power. Enter it")
    for name in ("value", "low", "high"):
        group[name][..., P] = power.real
        group[name][..., Q] = power.imag
    return group


def _read_table(case: Case, table: str, changes: Changes, n_states: int) -> dict[str, Any]:
    frame = case.net[table]
    live, nodes = energised_rows(case, table)
    group = _group(table, frame.index[live], nodes[live], n_states)

    def column(name: str, default: float = np.nan) -> Array:
        values = changes.get((table, name), numbers(frame, name))[..., live]
        return np.broadcast_to(np.where(np.isnan(values), default, values), (n_states, live.sum()))

    machine = table in ("ext_grid", "gen")
    free = flags(frame, "controllable", table == "gen")[live]
    moves = free | (table == "ext_grid")
    curves = read_curves(case.net, table) if table in CURVE_TABLES else {}
    group["curves"] = {index: curves[index] for index in group["index"][free | machine].tolist() if index in curves}
    for quantity, name in enumerate(("p_mw", "q_mvar")):
        given = table != "ext_grid" and not (machine and quantity == Q)
        value = column(name) * column("scaling", 1.0) if given else np.zeros((n_states, live.sum()))
        varies = moves | (machine and quantity == Q)
        _refuse(table, group, ~np.isfinite(value) & ~varies, f"have no {name}. Enter one")
        value = group["value"][..., quantity] = np.nan_to_num(value)
        group["low"][..., quantity] = np.where(varies, _limit(column(f"min_{name}"), -np.inf), value)
        group["high"][..., quantity] = np.where(varies, _limit(column(f"max_{name}"), np.inf), value)
        if quantity == Q:
            _limit_by_curves(group, table, changes)
        crossed = group["low"][..., quantity] > group["high"][..., quantity]
        crossed &= column("in_service", 1.0) > 0
        _refuse(table, group, crossed, f"have min_{name} above max_{name}. Swap or correct them")
    if machine:
        group["regulates"][:] = True
        group["slack"][:] = flags(frame, "slack", table == "ext_grid")[live]
        group["v_low"][:] = np.where(free, column("min_vm_pu", 0.0), column("vm_pu"))
        group["v_high"][:] = np.where(free, column("max_vm_pu", np.inf), column("vm_pu"))
        _refuse(table, group, np.isnan(group["v_low"]), "have no vm_pu. Enter one")
    if table == "load":
        group["tied"] = free & flags(frame, "constant_power_factor", False)[live]
        group["uncovered"] = free & flags(frame, "count_uncovered", False)[live]
    group["priced"] = moves | machine
    _read_costs(case, table, live, group, lambda name, base: changes.get((table, name), base)[..., live])
    return group


def _limit_by_curves(group: dict[str, Any], table: str, changes: Changes) -> None:
    """As in pandapower, a curve replaces min_q_mvar and max_q_mvar. Those that a scenario sets still hold."""
    for unit in np.flatnonzero(np.isin(group["index"], list(group["curves"]))):
        curve = group["curves"][group["index"][unit]]
        low = group["low"][:, unit]
        high = group["high"][:, unit]
        is_fixed = low[:, P] == high[:, P]
        at_fixed_min, at_fixed_max = curve.limits(low[:, P])
        q_min = np.where(is_fixed, at_fixed_min, curve.q_min.min())
        q_max = np.where(is_fixed, at_fixed_max, curve.q_max.max())
        low[:, Q] = np.maximum(q_min, low[:, Q]) if (table, "min_q_mvar") in changes else q_min
        high[:, Q] = np.minimum(q_max, high[:, Q]) if (table, "max_q_mvar") in changes else q_max


def _read_costs(
    case: Case, table: str, live: Array, group: dict[str, Any], changed: Callable[[str, Array], Array]
) -> None:
    priced = group["priced"]
    for quantity, names in enumerate(POLY_COLUMNS):
        for order, values in enumerate(cost_columns(case.net, table, names)):
            group["poly"][:, priced, quantity, order] = changed(names[order], values)[..., priced]
    group["cost_scale"][:] = changed("cost_scale", np.ones(len(live)))
    prices = cost_columns(case.net, table, REDISPATCH_PRICES, np.nan)
    group["redispatch"][:] = prices.T[live]


def _refuse(table: str, group: dict[str, Any], faulty: Array, message: str) -> None:
    if faulty.any():
        raise InputError(f"net.{table} rows {listed(group['index'][faulty.any(axis=0)])} {message}.")


def _read_dclines(case: Case) -> tuple[dict[str, Any], dict[str, Any]]:
    """The sending end draws P; the far end delivers P·(1 − loss_percent/100) − loss_mw."""
    frame = case.net.dcline
    ends = np.array([case.nodes(frame.from_bus), case.nodes(frame.to_bus)])
    live = flags(frame, "in_service", True) & (ends >= 0).any(axis=0)
    if (stranded := live & (ends < 0).any(axis=0)).any():
        raise InputError(
            f"net.dcline rows {listed(frame.index[stranded])} end at a bus without supply. "
            "Give that island a slack, or take them out of service."
        )
    # pandapower runs an idle link backwards too, in its power flow and in its OPF.
    backwards = (numbers(frame, "p_mw", 0.0) <= 0)[live]
    groups = []
    for table, at_to in (("dcline", backwards), ("dcline_far", ~backwards)):
        group = _group(table, frame.index[live], np.where(at_to, ends[1, live], ends[0, live]))
        group["regulates"][:] = True
        group["at_to"] = at_to
        # A dcline's reactive limits are a generator's, though its results count consumption.
        for bound, name, none in (("low", "max", -np.inf), ("high", "min", np.inf)):
            limits = np.where(
                at_to, numbers(frame, f"{name}_q_to_mvar")[live], numbers(frame, f"{name}_q_from_mvar")[live]
            )
            group[bound][..., Q] = _limit(-limits, none)
        groups.append(group)
    near, far = groups
    near["value"][..., P] = np.abs(numbers(frame, "p_mw", 0.0))[live]
    near["high"][..., P] = _limit(numbers(frame, "max_p_mw")[live], np.inf)
    near["efficiency"] = 1 - numbers(frame, "loss_percent", 0.0)[live] / 100
    near["priced"][:] = True
    far["value"][..., P] = far["low"][..., P] = far["high"][..., P] = numbers(frame, "loss_mw", 0.0)[live]
    _read_costs(case, "dcline", live, near, lambda _, base: base[live])
    near["poly"][:, backwards, P, 1] *= -1
    stepped = np.isin(near["index"], case.net.pwl_cost.element[case.net.pwl_cost.et == "dcline"])
    fault = "have a piecewise cost and no p_mw above zero. Give them one, with their ends swapped if need be"
    _refuse("dcline", near, (stepped & backwards)[None], fault)
    return near, far


def net_table(table: str) -> str:
    """The table of the net that an injection comes from."""
    return table.removesuffix("_far").removesuffix("_source")


def set_voltage(net: pandapowerNet, injections: Injections, regulator: int | np.integer) -> float:
    """The voltage that an injection which `regulates` holds in a power flow."""
    table = net_table(injections.table[regulator])
    column = "vm_internal_pu" if table == "ssc" else "vm_pu"
    if table == "dcline":
        column = f"vm_{dcline_side(injections, regulator)}_pu"
    return float(net[table].at[injections.index[regulator], column])


def dcline_side(injections: Injections, end: int | np.integer) -> str:
    return "to" if injections.at_to[end] else "from"


def _read_sources(case: Case, table: str) -> dict[str, Any]:
    """The voltage source inside an xward or an ssc: it has no active power, and any reactive power."""
    frame = case.net[table]
    nodes = case.inner_nodes(table)
    live = flags(frame, "in_service", True) & (nodes >= 0) & (case.nodes(frame.bus) >= 0)
    group = _group("xward_source" if table == "xward" else table, frame.index[live], nodes[live])
    group["regulates"][:] = True
    group["low"][..., Q] = -np.inf
    group["high"][..., Q] = np.inf
    held = ~flags(frame, "controllable", False)[live]
    vm_pu = numbers(frame, "vm_pu" if table == "xward" else "vm_internal_pu")[live]
    group["v_low"][:] = np.where(held, vm_pu, 0.0)
    group["v_high"][:] = np.where(held, vm_pu, np.inf)
    return group
