"""One of the kernels' problems, solved by pandapower's OPF instead.

The problem becomes a net of impedances and controllable sgens, which steers clear of the faults of
`runopp` with other elements. A variable that injects in several places becomes several sgens, tied by
linear constraints as pandapower ties the ends of a dcline.
"""

import numpy as np
import pandapower as pp
from scipy import sparse

from pp_facts.grid.adapter.native import impedance_columns
from pp_facts.grid.seams import run_opf
from pp_facts.kernels.records import DEAD, REFERENCE, VIRTUAL, Array
from pp_facts.kernels.views import Variables

_BASE_MVA = 100.0
_WIDE = 1e3
_Term = tuple[int, complex]


def pandapower_opf(
    branches: Array, nodes: Array, shunt: Array, units: Array, shares: Array, point: Variables
) -> float | None:
    """The least cost, or None. On success `point` receives the voltages, the growth variables and the units."""
    is_bus = (nodes["kind"] != DEAD) & (nodes["kind"] != VIRTUAL)
    demand = nodes["demand"].copy()
    constant = 0.0
    sgens: list[tuple[float, ...]] = []
    costs = []
    rows = []
    free = []
    balances: dict[int, dict[int, float]] = {}
    variables = _variables(nodes, units, shares, point.positions())
    x = point.x
    # pandapower's tolerances are absolute, and suit prices of some tens per MW.
    scale = 30 * _BASE_MVA / (max(abs(variable[3]) for variable in variables) or 1.0)
    for position, low, high, c1, c2, terms in variables:
        real = [(node, s) for node, s in terms if is_bus[node] and s != 0]
        if high - low < 1e-9 or not real:
            x[position] = value = low if high - low < 1e-9 or c1 >= 0 else high
            constant += (c1 + c2 * value) * value
            for node, s in terms:
                demand[node] -= s * value
            continue
        first = len(sgens)
        reactive = real[0][1].real == 0
        factor = (real[0][1].imag if reactive else real[0][1].real) * _BASE_MVA
        lead = 2 * first + (1 if reactive else 0)
        free.append((position, lead, factor))
        costs.append((first, reactive, scale * c1 / factor, scale * c2 / factor**2))
        for node, s in real:
            limits = []
            for quantity, part in enumerate((s.real, s.imag)):
                column = 2 * len(sgens) + quantity
                if column == lead:
                    limits += sorted(factor * np.clip([low, high], -_WIDE, _WIDE))
                else:
                    limits += [-_WIDE * _BASE_MVA, _WIDE * _BASE_MVA] if part else [0.0, 0.0]
                    if part:
                        rows.append(({column: 1.0, lead: -part * _BASE_MVA / factor}, 0.0))
            sgens.append((node, *limits))
        for node, s in terms:
            if nodes["kind"][node] == VIRTUAL and s != 0:
                balances.setdefault(node, {})[lead] = s.real * _BASE_MVA / factor
    rows += [(row, demand[node].real) for node, row in balances.items()]

    net = _net(branches, nodes, is_bus, demand * _BASE_MVA, shunt * _BASE_MVA, np.array(sgens), costs)
    ties = sparse.lil_matrix((len(rows), 2 * len(sgens)))
    for i, (row, _) in enumerate(rows):
        ties[i, list(row)] = list(row.values())
    solved = run_opf(net, ties.tocsr(), np.array([bound for _, bound in rows]))
    if solved is None:
        return None
    cost, power, vm, va = solved
    point.va[is_bus] = va
    point.vm[is_bus] = vm
    for position, lead, factor in free:
        x[position] = power[lead] / factor
    return cost / scale + constant + float(nodes["cost2"][is_bus] @ vm**2)


def _variables(
    nodes: Array, units: Array, shares: Array, at: Variables
) -> list[tuple[int, float, float, float, float, list[_Term]]]:
    """Each variable's place in x, bounds, costs, and where it injects."""
    variables = [
        (
            at.dispatch[k],
            u["low"],
            u["high"],
            u["c1"],
            u["c2"],
            [(int(u["node"]), u["s"]), (int(u["node2"]), u["s2"])],
        )
        for k, u in enumerate(units)
    ]
    for node in np.unique(shares["source"]).tolist():
        terms = [(int(share["node"]), share["s"]) for share in shares[shares["source"] == node]]
        variables.append((at.vm[node], nodes["v_min"][node], nodes["v_max"][node], nodes["cost"][node], 0.0, terms))
    return variables


def _net(
    branches: Array, nodes: Array, is_bus: Array, demand: Array, shunt: Array, sgens: Array, costs: list
) -> pp.pandapowerNet:
    net = pp.create_empty_network(sn_mva=_BASE_MVA, add_stdtypes=False)
    buses = np.flatnonzero(is_bus)
    pp.create_buses(
        net,
        len(buses),
        1.0,
        index=buses,
        min_vm_pu=nodes["v_min"][buses] - 1e-9,
        max_vm_pu=nodes["v_max"][buses] + 1e-9,
    )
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
    idle = dict.fromkeys(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), 0.0)
    for node in np.flatnonzero(nodes["kind"] == REFERENCE):
        pp.create_ext_grid(net, node, va_degree=np.degrees(nodes["angle_start"][node]), controllable=True, **idle)
    limits = {name: sgens[:, 1 + i] for i, name in enumerate(idle)}
    pp.create_sgens(net, sgens[:, 0].astype(int), 0.0, controllable=True, **limits)
    sgen, reactive, c1, c2 = (np.array(column) for column in zip(*costs, strict=True))
    active = {"cp1_eur_per_mw": np.where(reactive, 0.0, c1), "cp2_eur_per_mw2": np.where(reactive, 0.0, c2)}
    pp.create_poly_costs(
        net,
        sgen,
        "sgen",
        **active,
        cq1_eur_per_mvar=np.where(reactive, c1, 0.0),
        cq2_eur_per_mvar2=np.where(reactive, c2, 0.0),
        check=False,
    )
    return net
