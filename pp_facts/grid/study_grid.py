"""The net's own power flow, by pandapower, and the voltage limits that a study takes from it."""

import copy
import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet
from pandapower.powerflow import LoadflowNotConverged

from pp_facts.elements.tables import read_devices
from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import HIGHEST_VM_PU, LOWEST_VM_PU, USUAL_VM_PU, Grid
from pp_facts.grid.checks import BUS_COLUMNS
from pp_facts.grid.injections import set_voltage
from pp_facts.grid.planned_outage import Element
from pp_facts.grid.powerflow.run import run_devices, run_from_best_start
from pp_facts.grid.ratings import numbers
from pp_facts.grid.seams import Case
from pp_facts.grid.start import start_voltages
from pp_facts.kernels.records import Array

# Below this voltage a power flow has found the collapsed solution, which no grid runs at.
_COLLAPSED_VM_PU = 0.5
# A limit that is widened to a voltage clears it by this much, which leaves the OPF an interior.
_CLEARANCE_PU = 5e-7
# Without numba, which would spend seconds compiling for a few iterations.
_OPTIONS = {"numba": False, "lightsim2grid": False, "max_iteration": 20}


class StudyGrid(Grid):
    """A grid whose every bus has voltage limits: its own, or else the usual ones.

    Those are widened to the bus's set-points and to its voltage in the net's own power flow.
    """

    def __init__(self, net: pandapowerNet, flow_limit: str = "current") -> None:
        super().__init__(net, flow_limit)
        v_min = self.nodes["v_min"]
        v_max = self.nodes["v_max"]
        # As (node, lower or upper).
        self.assumed_limits = missing_voltage_limits(self)
        if self.assumed_limits.any():
            lowest, highest = self._voltages_in_use()
            lower, upper = self.assumed_limits.T
            low = np.minimum(np.minimum(lowest, v_max), USUAL_VM_PU[0])
            high = np.maximum(np.maximum(highest, v_min), USUAL_VM_PU[1])
            v_min[lower] = low[lower]
            v_max[upper] = high[upper]

    def with_in_service(self, elements: Sequence[Element]) -> "StudyGrid":
        """With these put in service. Any assumed voltage limits still hold the net as it stands."""
        if not elements:
            return self
        net = self.net_as_given()
        for table, index in elements:
            buses = [net[table].at[index, column] for column in BUS_COLUMNS if column in net[table]]
            if idle := [bus for bus in buses if bus in net.bus.index and not net.bus.in_service.at[bus]]:
                raise InputError(
                    f"Scenarios put net.{table} row {index} in service, but net.bus rows {listed(idle)} are out of "
                    "service. Put those in service: a bus is dark for as long as nothing connects it."
                )
            net[table].at[index, "in_service"] = True
        try:
            grid = StudyGrid(net, self.flow_limit)
        except InputError as refusal:
            raise InputError(f"With all in service that any scenario puts in service: {refusal}") from None
        in_both = (self.bus_node >= 0) & (grid.bus_node >= 0)
        for side, (limit, widen) in enumerate((("v_min", np.minimum), ("v_max", np.maximum))):
            assumed = in_both & grid.assumed_limits[grid.bus_node, side]
            widen.at(grid.nodes[limit], grid.bus_node[assumed], self.nodes[limit][self.bus_node[assumed]])
        return grid

    @cached_property
    def own_flow(self) -> pandapowerNet | None:
        """A copy of the net, solved at its set-points; None if pandapower finds no solution."""
        for run in (self._run_as_given, self._run_from_least_current):
            net = copy.deepcopy(self.net)
            try:
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.simplefilter("ignore")  # a diverging power flow warns of singular matrices
                    run(net)
            # pandapower raises the last three at set-points that only an OPF can do without.
            except (LoadflowNotConverged, InputError, UserWarning, ValueError, NotImplementedError):
                continue
            if net.res_bus.vm_pu.min() > _COLLAPSED_VM_PU:
                return net
        return None

    @staticmethod
    def _run_as_given(net: pandapowerNet) -> None:
        run_from_best_start(net, read_devices(net), _OPTIONS)

    def _run_from_least_current(self, net: pandapowerNet) -> None:
        low, high = (np.full(len(self.nodes), limit) for limit in USUAL_VM_PU)
        vm, va = start_voltages(self.nodes, self.branches, low, high)

        def start(case: Case) -> None:
            case.start_from(self.case, vm, va)

        run_devices(net, read_devices(net), {**_OPTIONS, "init": "flat"}, start)

    def _voltages_in_use(self) -> tuple[Array, Array]:
        """By node: the lowest and the highest voltage that anything in the net asks for or gives."""
        injections = self.injections()
        regulators = np.flatnonzero(injections.regulates)
        set_points = np.array([set_voltage(self.net, injections, regulator) for regulator in regulators])
        lowest = np.full(len(self.nodes), np.inf)
        highest = np.zeros(len(self.nodes))
        np.fmin.at(lowest, injections.node[regulators], set_points)
        np.fmax.at(highest, injections.node[regulators], set_points)
        np.fmin.at(lowest, injections.node, injections.v_high[0])
        np.fmax.at(highest, injections.node, injections.v_low[0])
        if self.own_flow is not None:
            live = self.bus_node >= 0
            vm = numbers(self.own_flow.res_bus.reindex(self.net.bus.index), "vm_pu")[live]
            np.fmin.at(lowest, self.bus_node[live], vm - _CLEARANCE_PU)
            np.fmax.at(highest, self.bus_node[live], vm + _CLEARANCE_PU)
        return np.maximum(lowest, LOWEST_VM_PU), np.minimum(highest, HIGHEST_VM_PU)


def missing_voltage_limits(grid: Grid) -> Array:
    """As (node, lower or upper). pandapower fills a column of limits with 0 and 2 pu, which mean none too."""
    buses = grid.net.bus
    live = grid.bus_node >= 0
    stated = np.column_stack([numbers(buses, "min_vm_pu") > 0, numbers(buses, "max_vm_pu") < HIGHEST_VM_PU])
    has_limit = np.zeros((len(grid.nodes), 2), bool)
    np.logical_or.at(has_limit, grid.bus_node[live], stated[live])
    return ~has_limit & (grid.node_bus >= 0)[:, None]
