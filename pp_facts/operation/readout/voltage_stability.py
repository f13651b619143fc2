"""How near each bus of a solved state is to voltage collapse, by two indices that reach 1 there."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.grid.equipment.stepped import at_shunt_steps
from pp_facts.grid.flows import DEAD_VOLTAGE
from pp_facts.grid.frozen import frozen_grid
from pp_facts.grid.injections import P, Q
from pp_facts.grid.topology import admittance_matrix, driving_point_impedances, sum_by_node
from pp_facts.kernels.records import DEAD, Array
from pp_facts.operation.solution import Solution


class VoltageStability:
    """Of state k, by node. Machines are ideal sources, and devices count as the admittances that they are set to."""

    def __init__(self, solution: Solution, k: int) -> None:
        self._solution = solution
        self._k = k
        data = solution.data
        n_nodes = data.n_grid_nodes
        self._voltage = solution.variables[k].voltage[:n_nodes] + DEAD_VOLTAGE

        on = solution.states.branch_on[k, : len(data.grid.branches)]
        controls = solution.controls[k, 0]
        devices = controls[~IS_STEPPED[controls["model"]]]
        shunt = at_shunt_steps(solution.states.nodes["shunt"][k, :n_nodes], controls, data.network.pieces)
        branches, shunt = frozen_grid(solution.branches(k)[: len(on)], shunt, on, devices, self._voltage)
        self._admittances = admittance_matrix(branches[on], shunt)

        is_passive = solution.states.nodes["kind"][k, :n_nodes] != DEAD
        is_passive[data.injections.node[data.injections.regulates & data.topology.alive[k]]] = False
        self._passive = np.flatnonzero(is_passive)

    @cached_property
    def _factors(self) -> SuperLU:
        return splu(self._admittances[self._passive][:, self._passive].tocsc())

    @property
    def l_index(self) -> Array:
        """Kessel and Glavitsch, "Estimating the Voltage Stability of a Power System": |1 − V₀/V|.

        V₀ is the voltage that the machines would give the node if nothing else drew or fed in power.
        """
        index = np.zeros(len(self._voltage))
        if len(self._passive):
            drop = self._factors.solve((self._admittances @ self._voltage)[self._passive])
            index[self._passive] = np.abs(drop / self._voltage[self._passive])
        return index

    @property
    def vcpi(self) -> Array:
        """Jirapong's voltage collapse proximity indicator: the grid's impedance at the node, over that of its load."""
        injections = self._solution.data.injections
        powers = self._solution.powers[self._k]
        demand = np.where(injections.is_load, powers[:, P] + 1j * powers[:, Q], 0.0)
        load = np.abs(sum_by_node(len(self._voltage), injections.node, demand))
        loaded = np.flatnonzero(load[self._passive])
        impedance = np.zeros(len(load))
        if len(loaded):
            impedance[self._passive[loaded]] = driving_point_impedances(self._factors, loaded)
        return impedance * load / np.abs(self._voltage) ** 2
