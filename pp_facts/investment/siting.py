"""The papers' two ways to shortlist sites: the minimum cut, and the sensitivity of the losses."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

from pp_facts.errors import InputError
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import P, Q
from pp_facts.investment.candidates import NO_BRANCH
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.sensitivities import first_order_gains
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation
from pp_facts.operation.problem import Problem
from pp_facts.results.tables import as_card, for_display, readable
from pp_facts.studies.objectives.base import each_scenario, held, priced_by_power
from pp_facts.studies.state_set import StateSet

_SOURCE = "source"
_SINK = "sink"
# Per unit: a capacity that no cut crosses.
_UNLIMITED = 1e6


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

    def __post_init__(self) -> None:
        vars(self)["branches"] = for_display(self.branches, if_empty="It crosses no branch.")

    @property
    def _headline(self) -> str:
        parts = f"{readable(self.generation_mva)} through generators, {readable(self.load_mva)} through loads"
        return f"Minimum cut of {readable(self.capacity_mva)} MVA ({parts})"

    def __repr__(self) -> str:
        return f"{self._headline}\n{self.branches!r}"

    def _repr_html_(self) -> str:
        return as_card(self._headline, self.branches)


def _congested(states: StateSet) -> Array:
    """The branches that are at or beyond their limit in any state."""
    congested = np.zeros(len(states.grid.branches), bool)
    for k in states.base.each_of(np.arange(len(states))):
        solution, position = states.base.state(k)
        loading = solution.flows(position).loading(states.grid.flow_limit == "current")
        at_limit = loading > solution.branches(position)["limit"].T - 1e-5
        congested |= at_limit.any(axis=0)[: len(congested)]
    return congested


def _source_side(grid: Grid, supply: Array, demand: Array) -> Array:
    """Which nodes lie on the source's side of the minimum cut."""
    ends = list(zip(grid.branches["f"].tolist(), grid.branches["t"].tolist(), grid.throughput, strict=True))
    edges = [*ends, *((t, f, limit) for f, t, limit in ends)]
    edges += [(_SOURCE, node, supply[node]) for node in np.flatnonzero(supply).tolist()]
    edges += [(node, _SINK, demand[node]) for node in np.flatnonzero(demand).tolist()]

    graph = nx.DiGraph()
    graph.add_nodes_from([_SOURCE, _SINK, *range(len(grid.nodes))])
    for start, end, capacity in edges:
        in_parallel = graph.get_edge_data(start, end, {"capacity": 0})["capacity"]
        # networkx is exact only with whole capacities, so they are counted in millionths.
        graph.add_edge(start, end, capacity=in_parallel + round(min(capacity, _UNLIMITED) * 1e6))
    _, (source_side, _) = nx.minimum_cut(graph, _SOURCE, _SINK)
    return np.isin(np.arange(len(grid.nodes)), list(source_side - {_SOURCE}))


def _source_side_across(states: StateSet, branch: int, supply: Array, demand: Array) -> Array:
    """Of the narrowest cut that crosses a branch in the direction of its flow."""
    ends = states.grid.branches[branch]
    solution, first = states.base.state(0)
    flows_forward = solution.flows(first).conductor[0, branch].real > 0
    supply = supply.copy()
    demand = demand.copy()
    supply[ends["f" if flows_forward else "t"]] += _UNLIMITED
    demand[ends["t" if flows_forward else "f"]] += _UNLIMITED
    return _source_side(states.grid, supply, demand)


def minimum_cut(states: StateSet, through_overloads: bool = True) -> tuple[MinimumCut, Array]:
    """The cut of Nguyen and others, and the numbers of its candidate branches.

    Wherever the load can be served, the plain minimum cut is the loads themselves. `through_overloads`
    asks instead for the narrowest cut that crosses each congested branch in the direction of its flow.
    """
    grid = states.grid
    if not np.isfinite(grid.branches["limit"]).any():
        raise InputError(
            "A minimum cut needs ratings, but no branch has a max_loading_percent. Set it in net.line and net.trafo."
        )
    injections = grid.injections()
    most = np.clip(injections.high[0, :, P], 0, _UNLIMITED)
    supply = np.bincount(injections.node, np.where(injections.sign > 0, most, 0.0), len(grid.nodes))
    demand = np.bincount(injections.node, np.where(injections.is_load, most, 0.0), len(grid.nodes))
    congested = _congested(states)
    if through_overloads and congested.any():
        sides = [_source_side_across(states, branch, supply, demand) for branch in np.flatnonzero(congested).tolist()]
    else:
        sides = [_source_side(grid, supply, demand)]

    f = grid.branches["f"]
    t = grid.branches["t"]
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

    def capacities(side: Array) -> tuple[float, float, float]:
        return grid.throughput[side[f] != side[t]].sum(), supply[~side].sum(), demand[side].sum()

    narrowest = min(sides, key=lambda side: sum(capacities(side)))
    through, generation, load = (float(value * grid.sn_mva) for value in capacities(narrowest))
    buses = grid.net.bus.index[(grid.bus_node >= 0) & narrowest[grid.bus_node]].tolist()
    return MinimumCut(table, through + generation + load, generation, load, buses), np.flatnonzero(candidate)


def in_minimum_cut(states: StateSet, catalogue: Catalogue) -> Array:
    """Those on a candidate branch of the cut or at one of its buses, and those that reinforce a congested line."""
    _, branches = minimum_cut(states)
    ends = np.r_[states.grid.branches["f"][branches], states.grid.branches["t"][branches]]
    beside = np.where(catalogue.branch != NO_BRANCH, np.isin(catalogue.branch, branches), np.isin(catalogue.node, ends))
    return beside | (catalogue.is_line & _congested(states)[catalogue.branch] if catalogue.is_line.any() else False)


def loss_sensitivities(states: StateSet, catalogue: Catalogue) -> Array:
    """The MW of losses that each candidate would save over its range, to first order, in the base power flow.

    That is an OPF with nothing free but the slacks and the reactive power that holds the voltages.
    """
    grid = states.grid
    solution, first = states.base.state(0)
    point = solution.point(first)
    injections = priced_by_power(point.injections, point.injections.loss_signs * grid.sn_mva)
    injections.value[0] = point.power
    injections = held(injections, np.ones(len(injections), bool))
    regulates = injections.regulates
    for free, quantity in ((point.slack, P), (regulates, Q)):
        injections.low[0, free, quantity] = -np.inf
        injections.high[0, free, quantity] = np.inf
    injections.v_low[0, regulates] = injections.v_high[0, regulates] = point.vm[injections.node[regulates]]

    formulation = Formulation(injections, *each_scenario(injections), loss_price=grid.sn_mva)
    power_flow = Problem.of(grid.without_limits(point.controls), formulation).solve()
    return first_order_gains(power_flow, catalogue, np.array([0]))[0].sum(axis=1)
