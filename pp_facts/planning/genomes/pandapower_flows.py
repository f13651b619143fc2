"""`engine="pandapower"` for genomes that hold the dispatch: their power flows by pandapower."""

import numpy as np
from pandapower import pandapowerNet

from pp_facts.grid.powerflow.replay import replay
from pp_facts.kernels.flow.newton import PQ, Members
from pp_facts.kernels.records import Array, Points
from pp_facts.kernels.views import Variables
from pp_facts.operation.solution import operating_point
from pp_facts.planning.genomes.codec import Codec, filled_slots
from pp_facts.planning.genomes.dispatch import Presolve
from pp_facts.planning.pandapower_engine import ONE_AT_A_TIME
from pp_facts.search.planning import Sites


def pandapower_power_flows(codec: Codec, plan: Sites) -> Presolve:
    """Solves one genome's members by pandapower. The kernels then only read cost and penalties off its voltages."""
    data = codec.sizer.states.problem.whole.data
    devices = tuple(map(codec.sizer.catalogue.device, plan))

    def presolve(members: Members, which: Array, points: Points) -> None:
        for nodes, k, x, controls in zip(members.nodes, which, points.x, points.controls, strict=True):
            guess = Variables(x.copy(), data.n_nodes)
            guess.va[:] = np.angle(nodes["direction"])
            guess.vm[: data.n_grid_nodes] = nodes["v"][: data.n_grid_nodes]
            point = operating_point(data, k, guess, controls[filled_slots(controls, data)], devices)
            with ONE_AT_A_TIME:
                solved = replay(point, checked=False)
            _start_from_results(nodes, solved.net, data.grid.bus_node)

    return presolve


def _start_from_results(nodes: Array, net: pandapowerNet, bus_node: Array) -> None:
    if not net.converged:
        nodes["v"] = np.nan
        return
    live = (bus_node >= 0) & net.res_bus.vm_pu.notna().to_numpy()
    node = bus_node[live]
    nodes["v"][node] = np.where(nodes["kind"][node] == PQ, net.res_bus.vm_pu[live], nodes["v"][node])
    nodes["direction"][node] = np.exp(1j * np.radians(net.res_bus.va_degree[live]))
