"""`engine="pandapower"`: candidates scored by pandapower's own power flow and OPF."""

import copy
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from pp_facts.allocation.encoding.codec import Codec
from pp_facts.grid.adapter.opf import pandapower_opf
from pp_facts.grid.flows import phasors
from pp_facts.grid.frozen import frozen_grid
from pp_facts.grid.powerflow.replay import replay
from pp_facts.kernels.flow.newton import PQ, Members
from pp_facts.kernels.records import (
    ADMITTANCE,
    COMPENSATION,
    FAILED,
    OPTIMAL,
    QUADRATURE_VOLTAGE,
    SERIES_VOLTAGE,
    UNUSED,
    Array,
    Network,
    Points,
    States,
)
from pp_facts.kernels.solvers import Solvers
from pp_facts.search.planning import Sites
from pp_facts.studies.study import Study

# pandapower's solvers are Python and hold the GIL, and its OPF changes the warning filters of the process.
_ONE_AT_A_TIME = threading.Lock()


class PandapowerSolvers(Solvers):
    """pandapower's OPF in place of the kernels'. It cannot move a device, so the kernels' OPF sets any that is free."""

    relative_cost = 500.0

    def __reduce__(self) -> tuple[Any, ...]:
        return PandapowerSolvers, (self.network,)

    def optimise(self, states: States, which: Array, out: Points, warm: Points | None = None) -> None:
        controls = out.controls
        if (
            (controls["high"] > controls["low"]).any()
            or np.isin(controls["model"], (SERIES_VOLTAGE, QUADRATURE_VOLTAGE)).any()
            or warm is None
        ):
            super().optimise(states, which, out, warm)  # a converter is frozen at the voltages found here
        else:
            out.x[which], out.outcome[which] = warm.x[which], warm.outcome[which]
            out.outcome["status"][which] = OPTIMAL
        for k in which[out.outcome["status"][which] == OPTIMAL]:
            with _ONE_AT_A_TIME:
                _solve_state(self.network, states, k, out)


def _solve_state(network: Network, states: States, k: int, out: Points) -> None:
    nodes, on = states.nodes[k], states.branch_on[k]
    v = phasors(out.x[k], len(nodes))
    branches, shunt = frozen_grid(
        network.branches, nodes["shunt"], on, out.controls[k], np.where(np.abs(v) > 0.1, v, 1.0)
    )
    # pandapower limits the current at the bus. Ours is on the conductor's current or power, so it is converted.
    ratio = np.sqrt(np.abs(np.stack([branches[name] / network.branches[name] for name in ("yff", "ytt")])))
    ratio[
        :,
        np.isin(
            np.arange(len(branches)),
            out.controls[k]["site"][np.isin(out.controls[k]["model"], (COMPENSATION, ADMITTANCE))],
        ),
    ] = 1.0
    if not network.limit_is_current:
        ratio = 1 / np.maximum(np.abs(np.stack([v[branches["f"]], v[branches["t"]]])), 0.1)
    branches["limit"] *= ratio.max(axis=0)[:, None] * (1 + 1e-5)
    cost = pandapower_opf(branches[on], nodes, shunt, states.units[k], states.shares[k], out.x[k])
    outcome = out.outcome[k]
    outcome["status"], outcome["cost"], outcome["violation"] = (
        (FAILED, np.inf, np.inf) if cost is None else (OPTIMAL, cost, 0.0)
    )


def with_pandapower_opf(study: Study) -> Study:
    """The study with its plans scored by pandapower's OPF."""
    stock = copy.copy(study)
    stock.problem = copy.copy(study.problem)
    stock.problem.solvers = PandapowerSolvers(study.problem.built.network)
    return stock


def pandapower_power_flows(codec: Codec, plan: Sites) -> Callable[[Members, Array, Points], None]:
    """Solves one genome's members by pandapower. The kernels then only read cost and penalties off its voltages."""
    study = codec.sizer.study
    devices = tuple(codec.sizer.catalogue.device(candidate) for candidate in plan)

    def presolve(members: Members, which: Array, points: Points) -> None:
        for nodes, k, x, controls in zip(members.nodes, which, points.x, points.controls, strict=True):
            guess = x.copy()
            guess[0 : 4 * len(nodes) : 4] = np.angle(nodes["direction"])
            real = slice(0, len(study.grid.nodes))
            guess[1 : 4 * len(nodes) : 4][real] = nodes["v"][real]
            point = study.problem.point(k, guess, controls[controls["model"] != UNUSED], devices)
            with _ONE_AT_A_TIME:
                solved = replay(point, checked=False)
            result, live = solved.net.res_bus, point.grid.bus_node >= 0
            if not solved.net.converged:
                nodes["v"] = np.nan
                continue
            live &= result.vm_pu.notna().to_numpy()
            node = point.grid.bus_node[live]
            nodes["v"][node] = np.where(nodes["kind"][node] == PQ, result.vm_pu[live], nodes["v"][node])
            nodes["direction"][node] = np.exp(1j * np.radians(result.va_degree[live]))

    return presolve
