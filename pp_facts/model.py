"""`Model`: a net compiled once, for loops without pandas."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_facts.grid.arrays import Grid
from pp_facts.grid.equipment.names import ControlsLike, as_controls
from pp_facts.grid.powerflow.batch import Batch, PowerFlows, refuse_options
from pp_facts.kernels.records import Array
from pp_facts.operation.readout.binding import broken_limits, describe
from pp_facts.operation.readout.equipment import equipment_table
from pp_facts.operation.readout.market import nodal_prices
from pp_facts.operation.solution import Solution
from pp_facts.opf import dispatch_problem
from pp_facts.results.tables import as_card, displayed, readable


@dataclass(frozen=True, repr=False)
class OpfResult:
    """One OPF. Arrays follow the rows of `net.bus`. Unless it `converged`, they and the cost are NaN."""

    _solution: Solution

    @property
    def converged(self) -> bool:
        """Whether it found an optimum inside all limits."""
        return bool(self._solution.feasible[0])

    @property
    def cost(self) -> float:
        """Money per hour."""
        return float(self._solution.cost[0]) if self.converged else np.nan

    @property
    def iterations(self) -> int:
        """Interior-point iterations, over all attempts."""
        return int(self._solution.points.outcome["iterations"][0])

    @property
    def vm_pu(self) -> Array:
        """Voltage magnitudes."""
        return self._by_bus(self._solution.vm[0])

    @property
    def va_degree(self) -> Array:
        """Voltage angles."""
        return self._by_bus(np.degrees(self._solution.va[0]))

    @property
    def lam_p(self) -> Array:
        """Nodal prices, in money per MWh."""
        return self._by_bus(nodal_prices(self._solution, 0).real)

    @cached_property
    @displayed("", 'No existing equipment may move. controls="all" frees it.')
    def equipment(self) -> pd.DataFrame:
        """The existing equipment that may move: as it is `set`, and its `optimal` position, voltage or power."""
        table = equipment_table(self._solution, 0)
        return table if self.converged else table.assign(optimal=np.nan)

    @cached_property
    @displayed("", "No limit is broken.")
    def violations(self) -> pd.DataFrame:
        """The limits that the least infeasible point breaks, with their shortfall."""
        return broken_limits(self._solution, 0)

    def _by_bus(self, values: Array) -> Array:
        nodes = self._solution.data.grid.bus_node
        return np.where((nodes >= 0) & self.converged, values[nodes], np.nan)

    def __repr__(self) -> str:
        if not self.converged:
            return f"OPF infeasible: {describe(self.violations)}"
        voltages = f"{np.nanmin(self.vm_pu):.3f} to {np.nanmax(self.vm_pu):.3f} pu"
        return f"OPF: cost {readable(self.cost)} per h, voltages {voltages}"

    def _repr_html_(self) -> str:
        return as_card(repr(self))


class Model:
    """The net as the kernels' arrays, with its devices. Later changes to the net do not reach it.

    `flow_limit` is "current", as in pandapower, or "apparent". `controls` names the existing equipment that `opf`
    may move, as in `allocate`. Power flows keep it as it is set.
    """

    def __init__(
        self, net: pandapowerNet, flow_limit: str = "current", *, controls: ControlsLike | None = None
    ) -> None:
        self._grid = Grid(net, flow_limit)
        self._problem = dispatch_problem(self._grid.with_controls(as_controls(controls)))

    @cached_property
    def _batch(self) -> Batch:
        refuse_options(self._grid)
        return Batch(self._grid, self._problem.solvers)

    def opf(self) -> OpfResult:
        """Solve the OPF from a cold start."""
        return OpfResult(self._problem.solve())

    def power_flows(
        self,
        load_p_mw: ArrayLike | None = None,
        *,
        enforce_q_lims: bool = False,
        tolerance_pu: float = 1e-8,
        max_iteration: int = 20,
        n_jobs: int | None = 1,
        **columns: ArrayLike | None,
    ) -> PowerFlows:
        """Solve a batch of power flows, with the devices at their settings or holding their set-points.

        No member's result depends on the others. Devices that regulate make a batch far slower. A controllable
        `net.ssc` or `net.tcsc` is refused. The net's `user_pf_options` hold as in `runpp`, and one that a batch cannot
        follow is refused by name.

        Args:
            load_p_mw: an array with a row for each member of the batch, and a column for each row of `net.load`.
            enforce_q_lims: whether a generator at a reactive limit lets its voltage go.
            tolerance_pu: the largest mismatch of power.
            max_iteration: the most Newton steps. A member that needs more is NaN.
            n_jobs: the number of threads. None or −1 takes all cores.
            **columns: more arrays like the first: `load_q_mvar`, `sgen_p_mw`, `sgen_q_mvar`, `gen_p_mw`, and the
                booleans `line_in_service`, `trafo_in_service` and `impedance_in_service`, which can only take branches
                out.
        """
        given = {name: value for name, value in {"load_p_mw": load_p_mw, **columns}.items() if value is not None}
        return self._batch.solve(given, enforce_q_lims, tolerance_pu, max_iteration, n_jobs)
