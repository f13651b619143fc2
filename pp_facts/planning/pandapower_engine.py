"""`engine="pandapower"`: plans scored by pandapower's own OPF. `genomes/pandapower_flows.py` has its power flow."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from pp_facts.elements.control_models import CHANGES_ADMITTANCE, IS_CONVERTER
from pp_facts.grid.adapter.opf import pandapower_opf
from pp_facts.grid.equipment.stepped import at_tap_positions
from pp_facts.grid.frozen import frozen_grid
from pp_facts.kernels.records import (
    FAILED,
    OPTIMAL,
    VIRTUAL,
    Array,
    Network,
    Points,
    States,
)
from pp_facts.kernels.solvers import Solvers, Start
from pp_facts.kernels.views import Variables
from pp_facts.operation.arrays.dependence import cost_of_following, nodes_as_solved
from pp_facts.studies.state_set import StateSet

# pandapower's solvers are Python and hold the GIL, and its OPF changes the warning filters of the process.
ONE_AT_A_TIME = threading.Lock()
# A voltage below this is a dead node's.
_DEAD_PU = 0.1


class PandapowerSolvers(Solvers):
    """pandapower's OPF in place of the kernels'. It cannot move a device, so the kernels' OPF sets any that is free."""

    relative_cost = 500.0

    def __reduce__(self) -> tuple[Any, ...]:
        return PandapowerSolvers, (self.network,)

    def optimise(self, states: States, which: Array, out: Points, start: Start | None = None) -> None:
        controls = out.controls
        is_free = controls["high"] > controls["low"]
        if start is None or is_free.any() or IS_CONVERTER[controls["model"]].any():
            super().optimise(states, which, out, start)  # a converter is frozen at the voltages found here
        else:
            out.x[which] = start.points.x[start.source[which]]
            out.outcome[which] = start.points.outcome[start.source[which]]
            out.outcome["status"][which] = OPTIMAL

    def confirm(self, states: States, which: Array, out: Points) -> None:
        for k in which[out.outcome["status"][which] == OPTIMAL]:
            with ONE_AT_A_TIME:
                _solve_state(self.network, states, k, out)


def _solve_state(network: Network, states: States, k: int, out: Points) -> None:
    nodes = states.nodes[k]
    on = states.branch_on[k]
    variables = Variables(out.x[k], len(nodes))
    v = variables.voltage
    live_v = np.where(np.abs(v) > _DEAD_PU, v, 1.0)
    controls = out.controls[k]
    network = network._replace(branches=at_tap_positions(network.branches, controls, network.pieces))
    nodes = nodes_as_solved(network, nodes, states.units[k], states.shares[k], variables, controls)
    # Demand at a constant current is frozen like a converter, at the voltages that the state starts from.
    shunt = nodes["shunt"] + nodes["current"].conj() / np.abs(live_v)
    branches, shunt = frozen_grid(network.branches, shunt, on, controls, live_v)
    # Room for pandapower's looser tolerance, where a limit binds.
    branches["limit"] *= _bus_current_per_limit(network, branches, controls, v)[:, None] * (1 + 1e-5)

    cost = pandapower_opf(branches[on], nodes, shunt, states.units[k], states.shares[k], variables)
    if cost is not None:
        is_bus = nodes["kind"] != VIRTUAL
        cost += nodes["cost"][is_bus] @ variables.vm[is_bus]
        cost += cost_of_following(network.dependence, states.units[k], states.shares[k], variables)
    outcome = out.outcome[k]
    outcome["status"] = FAILED if cost is None else OPTIMAL
    outcome["cost"] = np.inf if cost is None else cost
    outcome["violation"] = np.inf if cost is None else 0.0


def _bus_current_per_limit(network: Network, frozen: Array, controls: Array, v: Array) -> Array:
    """By branch. pandapower limits the current at the bus, and we the conductor's current or power."""
    if not network.limit_is_current:
        end_voltages = np.abs(np.stack([v[frozen["f"]], v[frozen["t"]]]))
        return (1 / np.maximum(end_voltages, _DEAD_PU)).max(axis=0)
    voltage_ratios = np.sqrt(np.abs(np.stack([frozen[name] / network.branches[name] for name in ("yff", "ytt")])))
    voltage_ratios[:, controls["site"][CHANGES_ADMITTANCE[controls["model"]]]] = 1.0
    return voltage_ratios.max(axis=0)


def with_pandapower_opf(states: StateSet) -> StateSet:
    """With plans scored by pandapower's OPF."""
    problem = states.problem.whole.with_rules(judge=None)
    return states.solved_by(replace(problem, solvers=PandapowerSolvers(problem.data.network)))
