"""One of the kernels' problems, solved by pandapower's OPF instead.

The problem becomes a net of impedances and controllable sgens, which steers clear of the faults of
`runopp` with other elements. A variable that injects in several places becomes several sgens, tied by
linear constraints as pandapower ties the ends of a dcline.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandapower as pp
from scipy import sparse

from pp_facts.grid.adapter.native import impedance_columns
from pp_facts.grid.injections import P, Q
from pp_facts.grid.seams import run_opf
from pp_facts.kernels.records import DEAD, REFERENCE, VIRTUAL, Array
from pp_facts.kernels.views import Variables

_BASE_MVA = 100.0
# Per unit: stands for no limit.
_WIDE = 1e3
# A range narrower than this is a fixed value.
_NARROWEST = 1e-9
# pandapower's tolerances are absolute, and suit prices of about this much per MW.
_USUAL_PRICE = 30
_LIMIT_COLUMNS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


class _Variable(NamedTuple):
    """It stands at `position` in x, costs c1·x + c2·x², and injects s·x for each (node, s) of its `terms`."""

    position: int
    low: float
    high: float
    c1: float
    c2: float
    terms: list[tuple[int, complex]]


class _Lead(NamedTuple):
    """The column of pandapower's problem that holds a variable, times `factor`. Each sgen has a P and a Q column."""

    variable: _Variable
    column: int
    factor: float


class _Sgens:
    """The free variables as sgens. Each of the `ties` says that a weighted sum of columns has a value."""

    def __init__(self) -> None:
        self.nodes: list[int] = []
        self.limits: list[Sequence[float]] = []  # by column
        self.leads: list[_Lead] = []
        self.ties: list[tuple[dict[int, float], float]] = []

    def add(self, variable: _Variable, terms: list[tuple[int, complex]]) -> None:
        """An sgen for each term. The first leads with its P, or else its Q, and all else is tied to that."""
        _, first = terms[0]
        is_reactive = first.real == 0
        column = len(self.limits) + (Q if is_reactive else P)
        lead = _Lead(variable, column, (first.imag if is_reactive else first.real) * _BASE_MVA)
        self.leads.append(lead)
        for node, s in terms:
            self.nodes.append(node)
            self._add_column(lead, s.real)
            self._add_column(lead, s.imag)

    def _add_column(self, lead: _Lead, per_unit: float) -> None:
        column = len(self.limits)
        if column == lead.column:
            self.limits.append(sorted(lead.factor * np.clip([lead.variable.low, lead.variable.high], -_WIDE, _WIDE)))
        elif per_unit:
            self.limits.append((-_WIDE * _BASE_MVA, _WIDE * _BASE_MVA))
            self.ties.append(({column: 1.0, lead.column: -per_unit * _BASE_MVA / lead.factor}, 0.0))
        else:
            self.limits.append((0.0, 0.0))

    def tie_virtual_nodes(self, is_virtual: Array, demand: Array) -> None:
        """A virtual node is no bus, so its active balance becomes a tie."""
        balances: dict[int, dict[int, float]] = {}
        for lead in self.leads:
            for node, s in lead.variable.terms:
                if is_virtual[node] and s != 0:
                    balances.setdefault(node, {})[lead.column] = s.real * _BASE_MVA / lead.factor
        self.ties += [(weights, demand[node].real) for node, weights in balances.items()]

    def constraints(self) -> tuple[sparse.csr_matrix, Array]:
        matrix = sparse.lil_matrix((len(self.ties), len(self.limits)))
        for row, (weights, _) in enumerate(self.ties):
            matrix[row, list(weights)] = list(weights.values())
        return matrix.tocsr(), np.array([value for _, value in self.ties])

    def create(self, net: pp.pandapowerNet, cost_scale: float) -> None:
        limits = dict(zip(_LIMIT_COLUMNS, np.reshape(self.limits, (-1, 4)).T, strict=True))
        pp.create_sgens(net, self.nodes, 0.0, controllable=True, **limits)
        sgen, quantity = np.divmod([lead.column for lead in self.leads], 2)
        c1 = [cost_scale * lead.variable.c1 / lead.factor for lead in self.leads]
        c2 = [cost_scale * lead.variable.c2 / lead.factor**2 for lead in self.leads]
        pp.create_poly_costs(
            net,
            sgen,
            "sgen",
            cp1_eur_per_mw=np.where(quantity == P, c1, 0.0),
            cp2_eur_per_mw2=np.where(quantity == P, c2, 0.0),
            cq1_eur_per_mvar=np.where(quantity == Q, c1, 0.0),
            cq2_eur_per_mvar2=np.where(quantity == Q, c2, 0.0),
            check=False,
        )


def pandapower_opf(
    branches: Array, nodes: Array, shunt: Array, units: Array, shares: Array, point: Variables
) -> float | None:
    """The least cost, or None. On success `point` receives the voltages, the growth variables and the units."""
    is_bus = (nodes["kind"] != DEAD) & (nodes["kind"] != VIRTUAL)
    variables = list(_variables(nodes, units, shares, point.positions()))
    demand = nodes["demand"].copy()
    fixed_cost = 0.0
    sgens = _Sgens()
    for variable in variables:
        at_buses = [(node, s) for node, s in variable.terms if is_bus[node] and s != 0]
        is_free = variable.high - variable.low >= _NARROWEST
        if is_free and at_buses:
            sgens.add(variable, at_buses)
            continue
        value = point.x[variable.position] = variable.high if is_free and variable.c1 < 0 else variable.low
        fixed_cost += (variable.c1 + variable.c2 * value) * value
        for node, s in variable.terms:
            demand[node] -= s * value
    sgens.tie_virtual_nodes(nodes["kind"] == VIRTUAL, demand)

    net = _grid(branches, nodes, np.flatnonzero(is_bus), demand * _BASE_MVA, shunt * _BASE_MVA)
    cost_scale = _USUAL_PRICE * _BASE_MVA / (max(abs(variable.c1) for variable in variables) or 1.0)
    sgens.create(net, cost_scale)
    solved = run_opf(net, *sgens.constraints())
    if solved is None:
        return None
    cost, power, vm, va = solved
    point.va[is_bus] = va
    point.vm[is_bus] = vm
    for lead in sgens.leads:
        point.x[lead.variable.position] = power[lead.column] / lead.factor
    return cost / cost_scale + fixed_cost + float(nodes["cost2"][is_bus] @ vm**2)


def _variables(nodes: Array, units: Array, shares: Array, positions: Variables) -> Iterator[_Variable]:
    for position, unit in zip(positions.dispatch, units, strict=True):
        terms = [(int(unit["node"]), unit["s"]), (int(unit["node2"]), unit["s2"])]
        yield _Variable(position, unit["low"], unit["high"], unit["c1"], unit["c2"], terms)
    for source in np.unique(shares["source"]).tolist():
        node = nodes[source]
        terms = [(int(share["node"]), share["s"]) for share in shares[shares["source"] == source]]
        yield _Variable(positions.vm[source], node["v_min"], node["v_max"], node["cost"], 0.0, terms)


def _grid(branches: Array, nodes: Array, buses: Array, demand: Array, shunt: Array) -> pp.pandapowerNet:
    """The net without its sgens. Its ext_grids only hold the angle."""
    net = pp.create_empty_network(sn_mva=_BASE_MVA, add_stdtypes=False)
    v_min = nodes["v_min"][buses] - _NARROWEST
    v_max = nodes["v_max"][buses] + _NARROWEST
    pp.create_buses(net, len(buses), 1.0, index=buses, min_vm_pu=v_min, max_vm_pu=v_max)
    pp.create_loads(net, buses, demand.real[buses], demand.imag[buses], controllable=False)
    pp.create_shunts(net, buses, -shunt.imag[buses], shunt.real[buses], vn_kv=1.0)
    rating = np.minimum(branches["limit"].min(axis=1), _WIDE)  # an impedance has one rating for both ends
    pp.create_impedances(
        net,
        branches["f"].astype(int),
        branches["t"].astype(int),
        sn_mva=rating * _BASE_MVA,
        **impedance_columns(branches, rating),
    )
    idle = dict.fromkeys(_LIMIT_COLUMNS, 0.0)
    for node in np.flatnonzero(nodes["kind"] == REFERENCE):
        pp.create_ext_grid(net, node, va_degree=np.degrees(nodes["angle_start"][node]), controllable=True, **idle)
    return net
