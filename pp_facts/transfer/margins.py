"""How far a point of a continuation is from each operating limit."""

import math

import numpy as np

from pp_facts.grid.arrays import Grid
from pp_facts.grid.flows import state_flows
from pp_facts.grid.injections import Injections, P, net_table
from pp_facts.kernels.records import Array
from pp_facts.operation.arrays.topology import thevenin_impedances, topology_after
from pp_facts.studies.objectives.transfer import Transfer
from pp_facts.transfer.curve import PvCurve
from pp_facts.transfer.equations import at_nodes

# The set-points of an OPF's solution lie on their limits, give or take its tolerance.
OUTSIDE = 1e-6


class Margins:
    """`step` is each injection's power for each unit of t."""

    def __init__(
        self, grid: Grid, injections: Injections, curve: PvCurve, step: Array, transfer: Transfer | None, q: bool
    ) -> None:
        self.grid = grid
        self.injections = injections
        self.curve = curve
        self.step = step
        self.checks_q = q
        self.angle_min = grid.branches["angle_min"].copy()
        self.angle_max = grid.branches["angle_max"].copy()
        self.impedance = np.zeros(curve.n)
        if transfer is not None and transfer.max_angle_degree is not None:
            most = np.where(grid.branch_names[:, 0] == "line", math.radians(transfer.max_angle_degree), np.inf)
            self.angle_min = np.maximum(self.angle_min, -most)
            self.angle_max = np.minimum(self.angle_max, most)
        if transfer is not None and transfer.max_vcpi is not None:
            self.impedance = (
                thevenin_impedances(grid, injections, topology_after(grid, injections, None).take(0))
                / transfer.max_vcpi
            )

    def _table(self, x: Array) -> list[tuple[str, str, Array]]:
        """(limit, what it is indexed by, margins per unit or in radians)."""
        grid = self.grid
        injections = self.injections
        curve = self.curve
        branches = self.grid.branches
        vm = x[curve.n : -1]
        supplied = curve.supplied(x)
        flows = state_flows(
            branches, np.ones(len(branches), bool), curve.equations.phasors(x), curve.equations.controls
        )
        angle = x[branches["f"]] - x[branches["t"]]
        power = injections.complex_value[0] + x[-1] * self.step
        load = np.abs(at_nodes(curve.n, injections, power * injections.is_load))

        def slacks(values: Array) -> Array:
            return at_nodes(curve.n, injections, np.where(injections.slack, values, 0.0))[injections.node]

        # Slacks at one node act as one machine.
        p = np.where(injections.slack, supplied.real[injections.node] + slacks(x[-1] * self.step.real), power.real)
        low, high = (
            np.where(injections.slack, slacks(b[0, :, P]), b[0, :, P]) for b in (injections.low, injections.high)
        )
        moves = injections.slack | ((injections.sign > 0) & (self.step != 0))
        holds_on = injections.slack & self.checks_q
        return [
            ("flow", "branch", (branches["limit"].T - flows.loading(grid.flow_limit == "current")).min(axis=0)),
            ("min angle", "branch", angle - self.angle_min),
            ("max angle", "branch", self.angle_max - angle),
            ("min voltage", "node", vm - grid.nodes["v_min"]),
            ("max voltage", "node", grid.nodes["v_max"] - vm),
            ("VCPI", "node", vm**2 - self.impedance * load),
            ("min P", "injection", np.where(moves, p - low, np.inf)),
            ("max P", "injection", np.where(moves, high - p, np.inf)),
            ("min Q", "injection", np.where(holds_on, (supplied.imag - curve.q_min)[injections.node], np.inf)),
            ("max Q", "injection", np.where(holds_on, (curve.q_max - supplied.imag)[injections.node], np.inf)),
        ]

    def values(self, x: Array) -> Array:
        return np.concatenate([margins for _, _, margins in self._table(x)])

    def name(self, x: Array, position: int) -> str:
        """The limit at this position of `values`."""
        limit, by, i = [(a, b, i) for a, b, margins in self._table(x) for i in range(len(margins))][position]
        if by == "branch":
            return f"{limit} of {self.grid.label(*self.grid.branch_names[i])}"
        if by == "node":
            return f"{limit} of {self.grid.label('bus', self.grid.node_bus[i])}"
        return f"{limit} of {self.grid.label(net_table(self.injections.table[i]), self.injections.index[i])}"
