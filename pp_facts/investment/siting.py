"""The papers' two ways to shortlist sites: the minimum cut, and the sensitivity of the losses."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

from pp_facts.errors import InputError
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import P
from pp_facts.investment.candidates import Catalogue
from pp_facts.investment.sensitivities import first_order_gains
from pp_facts.kernels.records import Array
from pp_facts.studies.analysis.limits import flows_of
from pp_facts.studies.objectives.base import each_scenario, held, loss_prices, priced_by_power
from pp_facts.studies.problem import Formulation, Problem
from pp_facts.studies.study import NO_CONTROLS, Study

_SOURCE, _SINK = "source", "sink"


@dataclass(frozen=True, repr=False)
class MinimumCut:
    """The narrowest cut between generation and load.

    `branches` lists its branches: their `limit_mva`, whether they are `overloaded` (at or beyond their limit),
    and whether they are a `candidate`, next to an overloaded one. `capacity_mva` is the whole cut's, of which
    `generation_mva` and `load_mva` run through generators and loads. `source_buses` lie on the generators' side.
    """

    branches: pd.DataFrame
    capacity_mva: float
    generation_mva: float
    load_mva: float
    source_buses: list[int]

    def __repr__(self) -> str:
        parts = f"{self.generation_mva:.5g} through generators, {self.load_mva:.5g} through loads"
        return f"Minimum cut of {self.capacity_mva:.5g} MVA ({parts})\n{self.branches.to_string()}"


def _congested(study: Study) -> Array:
    """The branches that are at or beyond their limit in any state."""
    problem, n = study.problem, len(study.grid.branches)
    congested = np.zeros(n, bool)
    for k in range(len(study)):
        flows = flows_of(problem, study.base, k).loading(problem.built.network.limit_is_current)
        congested |= (flows > problem.branches_in(k)["limit"].T - 1e-5).any(axis=0)[:n]
    return congested


def _cut(grid: Grid, supply: Array, demand: Array) -> Array:
    """Which nodes lie on the source's side. Capacities are whole numbers, which networkx needs to be exact."""
    graph = nx.DiGraph()
    graph.add_nodes_from([_SOURCE, _SINK, *range(len(grid.nodes))])
    ends = list(zip(grid.branches["f"].tolist(), grid.branches["t"].tolist(), grid.throughput, strict=True))
    edges = [*ends, *((t, f, limit) for f, t, limit in ends)]
    edges += [(_SOURCE, node, supply[node]) for node in np.flatnonzero(supply).tolist()]
    edges += [(node, _SINK, demand[node]) for node in np.flatnonzero(demand).tolist()]
    for a, b, capacity in edges:
        graph.add_edge(
            a, b, capacity=graph.get_edge_data(a, b, {"capacity": 0})["capacity"] + round(min(capacity, 1e6) * 1e6)
        )
    return np.isin(np.arange(len(grid.nodes)), list(nx.minimum_cut(graph, _SOURCE, _SINK)[1][0] - {_SOURCE}))


def minimum_cut(study: Study, through_overloads: bool = True) -> tuple[MinimumCut, Array]:
    """The cut of Nguyen and others, and the numbers of its candidate branches.

    Wherever the load can be served, the plain minimum cut is the loads themselves. `through_overloads`
    asks instead for the narrowest cut that crosses each congested branch in the direction of its flow.
    """
    grid, injections, congested = study.grid, study.grid.injections(), _congested(study)
    if not np.isfinite(grid.branches["limit"]).any():
        raise InputError(
            "A minimum cut needs ratings, but no branch has a max_loading_percent. Set it in net.line and net.trafo."
        )
    f, t, n = grid.branches["f"].astype(int), grid.branches["t"].astype(int), len(grid.nodes)
    most = np.clip(injections.high[0, :, P], 0, 1e6)
    supply, demand = (
        np.bincount(injections.node, most * side, n) for side in (injections.sign > 0, injections.is_load)
    )
    sides = [_cut(grid, supply, demand)]
    if through_overloads and congested.any():
        forward = flows_of(study.problem, study.base, 0).conductor[0].real[: len(f)] > 0
        sides = []
        for branch in np.flatnonzero(congested):
            sending, receiving = (f[branch], t[branch]) if forward[branch] else (t[branch], f[branch])
            sides.append(
                _cut(grid, supply + 1e6 * (np.arange(n) == sending), demand + 1e6 * (np.arange(n) == receiving))
            )
    crossing = np.any([side[f] != side[t] for side in sides], axis=0)
    touched = np.r_[f[congested], t[congested]]
    candidate = crossing & ~congested & (np.isin(f, touched) | np.isin(t, touched))
    names = grid.branch_names[crossing]
    table = pd.DataFrame(
        {
            "name": [grid.label(*name) for name in names],
            "limit_mva": grid.throughput[crossing] * grid.sn_mva,
            "overloaded": congested[crossing],
            "candidate": candidate[crossing],
        },
        pd.MultiIndex.from_arrays(names.T, names=["et", "element"]),
    )
    parts = [(grid.throughput[side[f] != side[t]].sum(), supply[~side].sum(), demand[side].sum()) for side in sides]
    narrowest = int(np.argmin([sum(part) for part in parts]))
    through, generation, load = (float(value * grid.sn_mva) for value in parts[narrowest])
    buses = grid.net.bus.index[(grid.bus_node >= 0) & sides[narrowest][grid.bus_node]].tolist()
    return MinimumCut(table, through + generation + load, generation, load, buses), np.flatnonzero(candidate)


def in_minimum_cut(study: Study, catalogue: Catalogue) -> Array:
    """Which candidates stand on a candidate branch of the cut, or at one of its buses."""
    branches = minimum_cut(study)[1]
    ends = np.r_[study.grid.branches["f"][branches], study.grid.branches["t"][branches]]
    return np.where(catalogue.branch >= 0, np.isin(catalogue.branch, branches), np.isin(catalogue.node, ends))


def loss_sensitivities(study: Study, catalogue: Catalogue) -> Array:
    """The MW of losses that each candidate would save over its range, to first order, in the base power flow.

    That is an OPF with nothing free but the slacks and the reactive power that holds the voltages.
    """
    grid, problem = study.grid, study.problem
    point = problem.point(0, study.base.points.x[0], study.base.points.controls[0], ())
    injections = priced_by_power(point.injections, loss_prices(point.injections) * grid.sn_mva)
    injections.value[0] = point.power
    injections = held(injections, np.ones(len(injections), bool))
    injections.low[0, point.slack, P], injections.high[0, point.slack, P] = -np.inf, np.inf
    injections.low[0, injections.regulates, 1], injections.high[0, injections.regulates, 1] = -np.inf, np.inf
    injections.v_low[0, injections.regulates] = injections.v_high[0, injections.regulates] = point.vm[
        injections.node[injections.regulates]
    ]
    flow = Problem(
        grid.without_limits(point.controls),
        Formulation(injections, *each_scenario(injections), loss_price=grid.sn_mva),
        [],
    )
    return first_order_gains(flow, flow.solve(NO_CONTROLS), catalogue, np.array([0]))[0].sum(axis=1)
