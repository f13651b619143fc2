"""Batches of power flows on the compiled net."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pp_facts.elements.kinds import SIDES
from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.capability import CURVE_TABLES, read_curves
from pp_facts.grid.dependence import make_dependent
from pp_facts.grid.injections import Injections, P, Q, set_voltage
from pp_facts.grid.powerflow.batch_outages import SingleOutages
from pp_facts.grid.powerflow.batch_regulation import Regulators
from pp_facts.grid.ratings import flags, numbers
from pp_facts.grid.start import start_voltages
from pp_facts.grid.topology import sum_by_node
from pp_facts.kernels.flow.compensation import Results
from pp_facts.kernels.flow.newton import CONVERGED, PQ, PV, SET_POINT, SLACK, Members
from pp_facts.kernels.flow.tables import add_injections, read_magnitudes, switch_off_islands
from pp_facts.kernels.records import CONTROL, QUADRATURE_VOLTAGE, REFERENCE, UNUSED, Array
from pp_facts.kernels.simd import LANES
from pp_facts.kernels.solvers import Solvers, new_members
from pp_facts.results.tables import as_card
from pp_facts.workers.sharing import thread_count, thread_pool

_POWERS = ("load_p_mw", "load_q_mvar", "sgen_p_mw", "sgen_q_mvar", "gen_p_mw")
_SWITCHES = tuple(f"{table}_in_service" for table in SIDES)
_NODES_A_SPAN = 40_000  # a few milliseconds
# The `user_pf_options` that change a power flow's result in a way that a batch does not model.
_UNMODELLED_OPTIONS = {
    "distributed_slack": False,
    "enforce_p_lims": False,
    "tdpf": False,
    "delta_q": 0,
    "delta": 0,
    "ac": True,
    "mode": "pf",
}


@dataclass(frozen=True, repr=False)
class PowerFlows:
    """A row a member, a column for each row of `net.bus`. A member that has not `converged` is all NaN.

    One that is `islanded` has buses without a path to a slack. Those are NaN, and the rest is solved.
    """

    converged: Array
    islanded: Array
    _voltage: Array
    _bus_node: Array
    _vm_pu: Array

    @property
    def vm_pu(self) -> Array:
        """Voltage magnitudes."""
        return self._vm_pu

    @cached_property
    def va_degree(self) -> Array:
        """Voltage angles."""
        return np.where(np.isnan(self._vm_pu), np.nan, np.angle(self._voltage[:, self._bus_node], deg=True))

    def __repr__(self) -> str:
        counts = f"{self.converged.sum()} converged, {self.islanded.sum()} islanded"
        return f"{len(self.converged)} power flows: {counts}"

    def _repr_html_(self) -> str:
        return as_card(repr(self))


def refuse_options(grid: Grid) -> None:
    options = grid.given_options
    refused = [name for name, usual in _UNMODELLED_OPTIONS.items() if options.get(name, usual) != usual]
    if options.get("run_control") and flags(grid.net.controller, "in_service", True).any():
        refused.append("run_control")
    if refused:
        raise InputError(
            f"net.user_pf_options asks for {listed(refused)}, which a batch of power flows does not model. "
            "Remove that from the options, or use runpp."
        )


def _fed_in(injections: Injections) -> Array:
    """As (state, injection): the set powers, without the Q of those that hold a voltage."""
    set_q = np.where(injections.regulates, 0.0, injections.value[..., Q])
    power = (injections.value[..., P] + 1j * set_q) * injections.sign
    linked = injections.partner >= 0
    power[:, injections.partner[linked]] += injections.efficiency[linked] * injections.value[:, linked, P]
    return power


class Batch:
    """The net's own power flow, solved once as the start of every member."""

    def __init__(self, grid: Grid, solvers: Solvers) -> None:
        self.grid = grid
        self.solvers = solvers
        self.injections = grid.injections()
        self.controls = np.concatenate(
            [grid.pandapower_facts.controls, *map(grid.controls_of, grid.devices)], dtype=CONTROL
        )
        self.regulators = Regulators(grid, solvers, self.controls)
        self.points = self._set_points()
        self._terms: dict[str, tuple[Array, Array, Array]] = {}
        self._curves = {table: read_curves(grid.net, table) for table in CURVE_TABLES}
        # An SSSC follows its current. It starts from the flow without it, unless it knows a direction that works.
        for idle in (np.isnan(self.controls["u"][:, 1]), self.controls["model"] == QUADRATURE_VOLTAGE):
            start = self._members({}, 1, self.points[None], np.ones((1, len(grid.branches)), bool))
            start.controls["model"][:, idle] = UNUSED
            solvers.power_flows(start, 1e-8, 30)
            if start.status[0] == CONVERGED:
                break
        self._has_converged = start.status[0] == CONVERGED
        if self._has_converged:
            self.points["v"] = np.where(self.points["kind"] == PQ, np.abs(start.voltage[0]), self.points["v"])
            self.points["direction"] = start.voltage[0] / np.abs(start.voltage[0])

    def _set_points(self) -> Array:
        grid = self.grid
        injections = self.injections
        net = grid.net
        points = np.zeros(len(grid.nodes), SET_POINT)
        points["shunt"] = grid.nodes["shunt"]
        np.add.at(points["injection"], injections.node, _fed_in(injections)[0])
        low = np.full(len(points), 0.9)
        high = np.full(len(points), 1.1)
        for i in np.flatnonzero(injections.regulates):
            node = injections.node[i]
            vm_pu = set_voltage(net, injections, i)
            if points["kind"][node] == PV and abs(low[node] - vm_pu) > 1e-9:
                raise InputError(
                    f"The machines at bus {grid.node_bus[node]} have different voltage set-points. Align them."
                )
            points["kind"][node] = PV
            low[node] = vm_pu
            high[node] = vm_pu
            if i in injections.curves:  # each member adds its own
                continue
            bounds = sorted(injections.sign[i] * bound[0, i, Q] for bound in (injections.low, injections.high))
            points["q_min"][node] += bounds[0]
            points["q_max"][node] += bounds[1]
        points["kind"][grid.nodes["kind"] == REFERENCE] = SLACK
        points["v"], angle = start_voltages(grid.nodes, grid.branches, low, high, grid.stored_voltages)
        points["direction"] = np.exp(1j * angle)
        return points

    def lacking(self, injections: Injections) -> Array:
        """As (state, node): the active power that the slacks add to the set ones of these states.

        Where the power flow has no solution, it is that without devices. Where that has none either, the losses are
        left out, and each node lacks what it draws itself.
        """
        grid = self.grid
        fed_in = sum_by_node(len(self.points), injections.node, _fed_in(injections))
        nodes = np.tile(self._points_with(grid.given_options.get("enforce_q_lims", False)), (len(fed_in), 1))
        extra = fed_in - nodes["injection"]
        if len(grid.dependence):
            following = np.where(grid.follows_voltage(injections), _fed_in(injections), 0.0)
            extra += make_dependent(nodes, grid.dependence, -sum_by_node(len(self.points), injections.node, following))
        on = np.ones((1, len(grid.branches)))
        members = new_members(nodes, on, extra, self.controls[None].repeat(len(nodes), axis=0))
        self._power_flows(members, 1e-9, 30)
        if len(self.controls) and len(left := np.flatnonzero(members.status != CONVERGED)):
            bare = new_members(nodes[left], on, extra[left], np.zeros((len(left), 0), CONTROL))
            self.solvers.power_flows(bare, 1e-9, 30)
            members.power[left] = bare.power
            members.status[left] = bare.status
        at_slacks = np.where(nodes["kind"] == SLACK, (members.power - nodes["injection"] - extra).real, 0.0)
        return np.where((members.status == CONVERGED)[:, None], at_slacks, -fed_in.real)

    def _points_with(self, q_limits: bool) -> Array:
        points = self.points.copy()
        if not q_limits:
            points["q_min"] = -np.inf
            points["q_max"] = np.inf
        return points

    def _power_flows(self, members: Members, tolerance: float, iterations: int) -> None:
        solve = self.regulators.solve if self.regulators.holders else self.solvers.power_flows
        solve(members, tolerance, iterations)

    def _injection_terms(self, name: str) -> tuple[Array, Array, Array]:
        """By row of the column's table: its node, the injection for each MW or Mvar, and its value."""
        if name not in self._terms:
            table, column = name.split("_", 1)
            frame = self.grid.net[table]
            mine = self.injections.table == table
            rows = frame.index.get_indexer(self.injections.index[mine])
            node = np.zeros(len(frame), np.int64)
            factor = np.zeros(len(frame), complex)
            node[rows] = self.injections.node[mine]
            factor[rows] = self.injections.sign[mine] * numbers(frame, "scaling", 1.0)[rows] / self.grid.sn_mva
            self._terms[name] = node, factor * (1 if column == "p_mw" else 1j), numbers(frame, column, 0.0)
        return self._terms[name]

    def _checked(self, columns: dict[str, Any]) -> dict[str, Array]:
        if unknown := set(columns) - {*_POWERS, *_SWITCHES}:
            raise TypeError(
                f"power_flows() has no argument {listed(sorted(unknown))}. It takes {listed(_POWERS + _SWITCHES)}."
            )
        arrays = {
            name: np.require(np.atleast_2d(value), float if name in _POWERS else bool, ["C", "W"])
            for name, value in columns.items()
        }
        count = max((len(array) for array in arrays.values()), default=1)
        for name, array in arrays.items():
            table = name.split("_")[0]
            if array.shape != (count, len(self.grid.net[table])):
                raise InputError(
                    f"{name} must have the shape (members, rows of net.{table}) = "
                    f"{count, len(self.grid.net[table])}, not {array.shape}."
                )
            if name in _POWERS and not (counts := self._injection_terms(name)[1] != 0).all():
                arrays[name] = np.where(counts, array, 0.0)  # an idle row may hold NaN
        return arrays

    def _column(self, arrays: dict[str, Array], name: str) -> Array:
        """With a row a member, or one for all."""
        return arrays.get(name, self._injection_terms(name)[2][None])

    def _clipped_sgens(self, arrays: dict[str, Array], count: int) -> Array:
        """With its reactive limits enforced, pandapower keeps an sgen's `q_mvar` within its own too."""
        sgens = self.grid.net.sgen
        low = np.tile(numbers(sgens, "min_q_mvar", -np.inf), (count, 1))
        high = np.tile(numbers(sgens, "max_q_mvar", np.inf), (count, 1))
        for index, curve in self._curves["sgen"].items():
            row = sgens.index.get_loc(index)
            low[:, row], high[:, row] = curve.limits(self._column(arrays, "sgen_p_mw")[:, row])
        return np.clip(self._column(arrays, "sgen_q_mvar"), low, high)

    def _members(self, powers: dict[str, Array], count: int, nodes: Array, on: Array) -> Members:
        """`nodes` and `on` have a row a member, or one for all."""
        grid = self.grid
        extra = np.zeros((count, len(self.points)), complex)
        if len(grid.dependence) or self._curves["gen"]:
            nodes = np.broadcast_to(nodes, extra.shape).copy()
        for name, values in powers.items():
            if name != "gen_p_mw":
                add_injections(extra, values, *self._injection_terms(name))
        if len(grid.dependence):
            injections = self.injections
            as_set = np.where(injections.regulates, 0.0, injections.complex_value[0] * injections.sign)
            drawn = -(extra + sum_by_node(len(self.points), injections.node, as_set))
            extra += make_dependent(nodes, grid.dependence, drawn)
        if "gen_p_mw" in powers:
            add_injections(extra, powers["gen_p_mw"], *self._injection_terms("gen_p_mw"))

        node, factor, _ = self._injection_terms("gen_p_mw")
        for index, curve in self._curves["gen"].items():
            row = grid.net.gen.index.get_loc(index)
            if factor[row]:
                q_min, q_max = curve.limits(self._column(powers, "gen_p_mw")[:, row])
                nodes["q_min"][:, node[row]] += q_min / grid.sn_mva
                nodes["q_max"][:, node[row]] += q_max / grid.sn_mva
        return new_members(nodes, on, extra, self.controls[None].repeat(count, axis=0))

    def _branches_on(self, arrays: dict[str, Array]) -> Array | None:
        """As (member, branch), if any is switched."""
        grid = self.grid
        switched = [name for name in arrays if name in _SWITCHES]
        if not switched:
            return None
        on = np.ones((len(arrays[switched[0]]), len(grid.branches)), bool)
        for name in switched:
            table = name.split("_")[0]
            branches = grid.case.branches(table)
            members, rows = np.divmod(np.flatnonzero(~arrays[name]), max(len(branches), 1))
            is_live = branches[rows] >= 0
            on[members[is_live], branches[rows[is_live]]] = False
            idle = np.flatnonzero(~grid.net[table].in_service.to_numpy(bool))
            if len(closed := idle[arrays[name][:, idle].any(axis=0)]):
                raise InputError(
                    f"{name} switches on rows {listed(grid.net[table].index[closed])}. "
                    "Put them in service before you build the Model."
                )
        return on

    def _topologies(self, points: Array, on: Array | None, span: slice, islanded: Array) -> tuple[Array, Array]:
        """The nodes and branches of some members, with what has lost its slack switched off; or one row for all."""
        branches = self.grid.branches
        if on is None:
            return points[None], np.ones((1, len(branches)))
        shares = on[span].astype(float)
        nodes = np.empty((len(shares), len(points)), SET_POINT)
        switch_off_islands(points, branches, shares, nodes, islanded[span], np.empty(len(points) + 1, np.int64))
        return nodes, shares

    def solve(
        self, columns: dict[str, Any], q_limits: bool, tolerance: float, iterations: int, n_jobs: int | None
    ) -> PowerFlows:
        check_number("tolerance_pu", tolerance, above=True)
        check_number("max_iteration", iterations, 1, whole=True)
        arrays = self._checked(columns)
        q_limits = q_limits or self.grid.given_options.get("enforce_q_lims", False)
        points = self._points_with(q_limits)
        count = max((len(array) for array in arrays.values()), default=1)
        if q_limits:
            arrays["sgen_q_mvar"] = self._clipped_sgens(arrays, count)
        on = self._branches_on(arrays)
        # Reactive limits count as a change, to the sgens.
        has_only_outages = set(arrays) <= set(_SWITCHES) and not (len(self.controls) or self._curves["gen"])
        if on is not None and has_only_outages and self._has_converged:
            return self._solve_outages(points, on, float(tolerance), int(iterations), n_jobs)
        return self._solve_members(arrays, count, points, on, float(tolerance), int(iterations), n_jobs)

    @cached_property
    def _single_outages(self) -> SingleOutages:
        intact = self._members({}, 1, self.points[None], np.ones((1, len(self.grid.branches))))
        return SingleOutages(self.solvers, intact, self.grid.bus_node)

    def _solve_outages(
        self, points: Array, on: Array, tolerance: float, iterations: int, n_jobs: int | None
    ) -> PowerFlows:
        """By the factors of the intact grid, and what is left then by Newton's method."""
        count = len(on)
        bus_node = self.grid.bus_node
        out = Results(np.empty((count, len(points)), complex), np.empty((count, len(bus_node))), np.zeros(count, bool))
        islanded = np.zeros(count, bool)
        members, lost = np.divmod(np.flatnonzero(~on), on.shape[1])
        is_single = np.bincount(members)[members] == 1
        members = members[is_single]
        threads = thread_pool(n_jobs)
        islanded[members] = self._single_outages.solve(members, lost[is_single], out, tolerance, iterations, threads)

        if len(left := np.flatnonzero(~out.solved)):
            rest = self._solve_members({}, len(left), points, on[left], tolerance, iterations, n_jobs)
            out.solved[left] = rest.converged
            out.voltage[left] = rest._voltage
            out.vm[left] = rest.vm_pu
            islanded[left] = rest.islanded
        return PowerFlows(out.solved, islanded, out.voltage, bus_node, out.vm)

    def _solve_members(
        self,
        arrays: dict[str, Array],
        count: int,
        points: Array,
        on: Array | None,
        tolerance: float,
        iterations: int,
        n_jobs: int | None,
    ) -> PowerFlows:
        n_nodes = len(points)
        islanded = np.zeros(count, bool)
        voltage = np.empty((count, n_nodes), complex)
        status = np.empty(count, np.int32)
        bus_node = self.grid.bus_node
        vm_pu = np.empty((count, len(bus_node)))

        threads = min(thread_count(n_jobs), count // LANES + 1)
        # Threads take spans as they come free, since cores and members differ in speed.
        size = LANES * math.ceil(min(count / threads, _NODES_A_SPAN / n_nodes) / LANES) or 1
        starts = iter(range(0, count, size))

        def run() -> None:
            for first in starts:
                # Memory for a span only: threads queue for fresh pages.
                span = slice(first, first + size)
                n = min(size, count - first)
                own_nodes, own_on = self._topologies(points, on, span, islanded)
                powers = {name: array[span] for name, array in arrays.items() if name in _POWERS}
                members = self._members(powers, n, own_nodes, own_on)
                members = members._replace(voltage=voltage[span])
                self._power_flows(members, tolerance, iterations)
                status[span] = members.status
                read_magnitudes(members, bus_node, vm_pu[span])

        pool = thread_pool(threads)
        others = [pool.submit(run) for _ in range(threads - 1)] if pool else []
        run()
        for other in others:
            other.result()
        return PowerFlows(status == CONVERGED, islanded, voltage, bus_node, vm_pu)
