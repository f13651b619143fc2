"""Builds a net from a MATPOWER case: buses, demand, machines and DC lines."""

import warnings
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pp_facts.errors import listed
from pp_facts.formats.change_table_loads import NEGATIVE_LOAD
from pp_facts.networks.matpower.branches import add_branches
from pp_facts.networks.matpower.costs import add_costs
from pp_facts.networks.matpower.curves import add_curves
from pp_facts.networks.matpower.tables import ISOLATED, PQ, REFERENCE, FieldError, MatpowerCase, checked_case
from pp_facts.networks.placeholders import TRACE_MW


def to_net(fields: dict[str, Any], name: str, f_hz: float = 50.0) -> pp.pandapowerNet:
    """The net of a case given as MATPOWER's fields: baseMVA, bus, gen, branch, gencost and so on."""
    case = checked_case(fields)
    net = pp.create_empty_network(name=name, f_hz=f_hz, sn_mva=case.base_mva)
    _add_buses(net, case.bus)
    add_branches(net, case)
    vm_pu = _voltage_set_points(case)
    machines = _add_machines(net, case, vm_pu)
    add_curves(net, case.gen, machines)
    add_costs(net, "gencost", case.gencost, machines)
    add_costs(net, "dclinecost", case.dclinecost, _add_dclines(net, case.dcline, vm_pu))
    return net


def _add_buses(net: pp.pandapowerNet, bus: pd.DataFrame) -> None:
    pp.create_buses(net, len(bus), bus.kv.to_numpy(), index=bus.index, in_service=(bus.type != ISOLATED).to_numpy())
    net.bus["name"] = bus.name.astype(object)
    net.bus["zone"] = bus.zone.astype(int).astype(object)
    net.bus["area"] = bus.area.astype(int)
    if (bus.index != np.arange(len(bus))).any():  # otherwise the index is the row
        net.bus["matpower_row"] = np.arange(len(bus))
    net.bus["min_vm_pu"] = bus.vmin
    net.bus["max_vm_pu"] = bus.vmax
    if bus.va.nunique() > 1 and (bus.vm[bus.type != ISOLATED] > 0).all():  # a solution, and no flat start
        net.bus["init_vm_pu"] = bus.vm
        net.bus["init_va_degree"] = bus.va

    p, q, gs, bs = bus[["pd", "qd", "gs", "bs"]].to_numpy().T
    if (rows := (p > 0) | ((p == 0) & (q != 0))).any():
        pp.create_loads(net, bus.index[rows], p[rows], q[rows], controllable=False)
    if (rows := p < 0).any():
        pp.create_sgens(net, bus.index[rows], -p[rows], -q[rows], controllable=False, type=NEGATIVE_LOAD)
    if (rows := (gs != 0) | (bs != 0)).any():
        pp.create_shunts(net, bus.index[rows], -bs[rows], gs[rows], vn_kv=bus.kv.to_numpy()[rows])


def _is_load(gen: pd.DataFrame) -> pd.Series:
    """MATPOWER's dispatchable loads: only negative output, and at most one non-zero Q limit."""
    return (gen.pmin < 0) & (gen.pmax == 0) & (gen.qmin * gen.qmax == 0)


def _voltage_set_points(case: MatpowerCase) -> pd.Series:
    """One set-point for each bus. As in MATPOWER, the last unit in service at a bus decides."""
    gen = case.gen[~_is_load(case.gen)].sort_values("in_service", kind="stable")
    dc = case.dcline[case.dcline.in_service]
    vm_pu = pd.Series(np.r_[gen.vg, dc.vf, dc.vt], index=np.r_[gen.bus, dc.fbus, dc.tbus])
    return vm_pu[~vm_pu.index.duplicated(keep="last")]


def _slack_rows(case: MatpowerCase) -> pd.Index:
    """The first running unit of each reference bus, and the largest unit of an island with none."""
    gen = case.gen[case.gen.in_service & ~_is_load(case.gen)]
    if gen.empty:
        raise FieldError("mpc.gen has no generator in service, so nothing can be the slack. Add one.", "gen")
    closed = case.branch[case.branch.in_service]
    position = case.bus.index.get_indexer
    graph = coo_array(
        (np.ones(len(closed)), (position(closed.fbus), position(closed.tbus))), shape=2 * (len(case.bus),)
    )
    gen = gen.assign(
        island=connected_components(graph, directed=False)[1][position(gen.bus)],
        bus_type=gen.bus.map(case.bus.type),
        at_pq_bus=gen.bus.map(case.bus.type) == PQ,
        capacity=-gen.pmax.fillna(np.inf),
    )
    given = gen[gen.bus_type == REFERENCE].drop_duplicates("bus")
    others = gen[~gen.island.isin(given.island)].sort_values(["at_pq_bus", "capacity"])
    return given.index.union(others.drop_duplicates("island").index)


def _add_machines(net: pp.pandapowerNet, case: MatpowerCase, vm_pu: pd.Series) -> pd.DataFrame:
    """Add every row of mpc.gen, and return the table (et) and index (element) that each became."""
    gen = case.gen.assign(et="gen", element=0, vg=case.gen.bus.map(vm_pu))
    gen.loc[gen.bus.map(case.bus.type) == PQ, "et"] = "sgen"
    gen.loc[_is_load(gen), "et"] = "load"
    gen.loc[_slack_rows(case), "et"] = "ext_grid"
    for et, rows in gen.groupby("et"):
        index = _create_machines(net, et, rows, case.bus)
        gen.loc[rows.index, "element"] = index
        limits = rows[["pmin", "pmax", "qmin", "qmax"]].to_numpy()
        if et == "load":
            limits = 0.0 - limits[:, [1, 0, 3, 2]]
        columns = dict(zip(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), limits.T, strict=True))
        columns |= {"name": rows.name, "in_service": rows.in_service, "matpower_row": rows.index}
        columns |= {new: rows[old] for old, new in (("kind", "type"), ("fuel", "fuel")) if old in rows}
        for column, values in columns.items():
            values = pd.Series(np.asarray(values), index=index)
            if column in net[et] and len(index) < len(net[et]):
                net[et].loc[index, column] = values
            else:
                net[et][column] = values
    return gen[["et", "element"]]


def _create_machines(net: pp.pandapowerNet, et: str, rows: pd.DataFrame, bus: pd.DataFrame) -> np.ndarray:
    at, p, q, vm, sn = (rows[column].to_numpy() for column in ("bus", "pg", "qg", "vg", "mbase"))
    if et == "gen":
        return pp.create_gens(net, at, p, vm, sn_mva=sn, controllable=True)
    if et == "sgen":
        return pp.create_sgens(net, at, p, q, sn_mva=sn, controllable=True)
    if et == "ext_grid":
        slacks = zip(at, vm, strict=True)
        return np.array([pp.create_ext_grid(net, b, v, bus.va[b], controllable=True) for b, v in slacks])
    p = np.where(p == 0, TRACE_MW, -p)
    q_per_p = ((rows.qmin + rows.qmax) / rows.pmin).to_numpy()
    index = pp.create_loads(net, at, p, p * q_per_p, controllable=True)
    net.load["constant_power_factor"] = pd.array(net.load.index.isin(index), dtype="boolean")
    return index


def _add_dclines(net: pp.pandapowerNet, dcline: pd.DataFrame, vm_pu: pd.Series) -> pd.DataFrame:
    # pandapower would run every idle link backwards.
    is_one_way_back = (dcline.pmin < 0) & (dcline.pmax <= 0)
    dcline = dcline.assign(pf=dcline.pf.where(dcline.pf != 0, np.where(is_one_way_back, -TRACE_MW, TRACE_MW)))
    for row in dcline.itertuples():
        pp.create_dcline(
            net,
            row.fbus,
            row.tbus,
            p_mw=row.pf,
            loss_percent=100 * row.loss1,
            loss_mw=row.loss0,
            vm_from_pu=vm_pu.get(row.fbus, row.vf),
            vm_to_pu=vm_pu.get(row.tbus, row.vt),
            name=row.name,
            max_p_mw=-row.pmin if row.pf < 0 else row.pmax,
            min_p_mw=min(row.pmin, 0.0),
            min_q_from_mvar=row.qminf,
            max_q_from_mvar=row.qmaxf,
            min_q_to_mvar=row.qmint,
            max_q_to_mvar=row.qmaxt,
            in_service=row.in_service,
        )
    dropped = dcline.in_service & (dcline.pmin.where(dcline.pf >= 0, dcline.pmax) != 0)
    if dropped.any():
        warnings.warn(
            f"mpc.dcline, row {listed(np.flatnonzero(dropped) + 1)}: pandapower's dcline runs one way, "
            "from zero to its rating, so the range of its power now starts at zero. "
            'controls="dclines" lets it reverse.',
            stacklevel=4,
        )
    return pd.DataFrame({"et": "dcline", "element": net.dcline.index})
