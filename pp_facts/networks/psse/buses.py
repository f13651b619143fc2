"""Buses, with the loads and the machines at them."""

import math
from typing import Any

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import connected_components, create_nxgraph

from pp_facts.elements.import_notes import note_import
from pp_facts.errors import InputError, listed
from pp_facts.formats.psse.case import PsseCase
from pp_facts.formats.psse.records import NO_LIMIT
from pp_facts.networks.placeholders import STAND_IN_KV

Parsed = dict[str, Any]
# A renewable machine's WMOD: its reactive limits, or its reactive power, follow from a power factor.
_LIMITS_BY_FACTOR = 2
_FIXED_FACTOR = 3
# PSS/E's usual THRSHZ, and a hair for rounding.
_JUMPER_PU = 1.0001e-4


def id_of(element: Parsed) -> str:
    return str(element["extras"].get("id", "1")).strip()


def is_live(net: pandapowerNet, elements: list[Parsed], *ends: str) -> list[bool]:
    """PSS/E takes out whatever is at a disconnected bus."""
    live = set(net.bus.index[net.bus.in_service])
    return [element["in_service"] and all(element[end] in live for end in ends) for element in elements]


def add_buses(net: pandapowerNet, buses: list[Parsed]) -> None:
    bus = pd.DataFrame(buses).set_index("id").rename_axis(None)
    kv = bus.base_kv.where(bus.base_kv > 0, STAND_IN_KV)
    pp.create_buses(net, len(bus), kv.to_numpy(), index=bus.index, in_service=(bus.kind != "ISOLATED").to_numpy())
    names = bus.reindex(columns=["name"]).name.fillna("")
    net.bus["name"] = [name or str(number) for number, name in names.items()]
    net.bus["zone"] = bus.zone.astype(object)
    net.bus["area"] = bus.area
    net.bus["min_vm_pu"] = bus.vmin
    net.bus["max_vm_pu"] = bus.vmax
    net.bus["min_vm_nminus1_pu"] = bus.evlo.astype(float)
    net.bus["max_vm_nminus1_pu"] = bus.evhi.astype(float)
    if bus.va.nunique() > 1 and (bus.vm[net.bus.in_service] > 0).all():  # no flat start
        net.bus["init_vm_pu"] = bus.vm
        net.bus["init_va_degree"] = bus.va
    finding = "BASKV is zero"
    note_import(net, "bus", bus.index[bus.base_kv <= 0], finding, "Enter it in the file", "note", f"{STAND_IN_KV:g} kV")


def name_regions(net: pandapowerNet, case: PsseCase) -> None:
    for region, field in (("area", "arname"), ("zone", "zoname")):
        if names := {record.number(f"i{region}"): record.text(field) for record in case.of(region)}:
            net.bus[f"{region}_name"] = [names.get(number) for number in net.bus[region]]


def stored_voltages(net: pandapowerNet) -> pd.Series:
    return net.bus.get("init_vm_pu", pd.Series(1.0, net.bus.index))


def add_loads(net: pandapowerNet, loads: list[Parsed]) -> None:
    """A load's power is that at 1 pu, less its own distributed generation."""
    if not loads:
        return
    load = pd.DataFrame(loads).assign(in_service=is_live(net, loads, "bus"))
    pp.create_loads(net, load.bus, load.p, load.q, in_service=load.in_service.to_numpy(), controllable=False)
    net.load["psse_id"] = [id_of(one) for one in loads]
    net.load["name"] = load.bus.astype(str) + "/" + net.load.psse_id
    with_generation = [k for k, one in enumerate(loads) if one["extras"].get("psse_pdgen")]
    finding = "DGENP is part of the load"
    note_import(net, "load", with_generation, finding, "Make it an sgen to scale it apart", "note", "their net demand")
    elsewhere = [k for k, one in enumerate(loads) if {"psse_area", "psse_zone"} & set(one["extras"])]
    finding = "the load's area or zone is not that of its bus"
    note_import(net, "load", elsewhere, finding, "Scale it by its own column", "note", "that of the bus")
    if load.voltage_model.notna().any():
        _add_voltage_dependence(net, pd.DataFrame([one["voltage_model"] or {} for one in loads]))


def _add_voltage_dependence(net: pandapowerNet, parts: pd.DataFrame) -> None:
    """pandapower takes the plain mean of the shares at a bus, so each load there gets those of their sum."""
    load = net.load
    for power, column in (("p", "p_mw"), ("q", "q_mvar")):
        own = parts.reindex(columns=[f"{power}_constant_current", f"{power}_constant_impedance"]).fillna(0.0)
        at_bus = own.assign(total=load[column]).mul(load.in_service, axis=0).groupby(load.bus).transform("sum")
        current, impedance = ((at_bus[part] / at_bus.total).where(at_bus[part] != 0, 0.0) for part in own)
        fits = np.isfinite(current + impedance) & (current + impedance <= 1 + 1e-12)
        load[f"const_z_{power}_percent"] = percent = (100 * impedance).where(fits, 0.0)
        load[f"const_i_{power}_percent"] = np.minimum(100 * current, 100 - percent).where(fits, 0.0)

        vm = stored_voltages(net)[load.bus].to_numpy()
        load[column] += (own.iloc[:, 0] * (vm - 1) + own.iloc[:, 1] * (vm**2 - 1)).where(~fits, 0.0)
        finding = f"The parts of {column} that follow the voltage outweigh the loads at {listed(load.bus[~fits])}"
        note_import(net, "load", load.index[~fits], finding, "Split them", assumed="constant power, as stored")


def add_machines(net: pandapowerNet, case: PsseCase) -> None:
    """After the branches, which decide the islands."""
    machine = _machines(net, case)
    # One that is stored beyond its only reactive power was solved without limits, and so held a voltage.
    is_flat_start = "init_vm_pu" not in net.bus
    is_stored_at_its_limit = (machine.qg - machine.qmin).abs() < 0.01
    keeps_its_q = is_stored_at_its_limit | (machine.wmod == _FIXED_FACTOR) | is_flat_start
    machine["table"] = np.where((machine.qmin == machine.qmax) & keeps_its_q, "sgen", "gen")
    machine.loc[_slack_rows(net, machine), "table"] = "ext_grid"

    # A busbar has one set-point. One that is meant for another bus is replaced by the voltage that it led to.
    is_remote = machine.regulated_bus.notna() & (machine.regulated_bus != machine.bus) & (machine.table != "sgen")
    machine["vg"] = machine.vg.mask(is_remote | (machine.vg <= 0), machine.bus.map(stored_voltages(net)))
    machine["busbar"] = machine.bus.map(_busbars(net)).fillna(machine.bus)
    regulating_first = machine.sort_values(["in_service", "table"], ascending=[False, True], kind="stable")
    machine["vg"] = machine.busbar.map(regulating_first.groupby("busbar").vg.first())

    angles = {bus["id"]: bus["va"] for bus in case.parsed["buses"]}
    for table, rows in machine.groupby("table"):
        _create_machines(net, table, rows, angles)
        remote = is_remote[rows.index] & rows.in_service
        finding = f"The generators {listed(rows.name[remote])} regulate a remote bus (IREG)"
        assumed = "each holds its own bus, at the stored voltage"
        note_import(
            net, table, np.flatnonzero(remote), finding, "An OPF picks these set-points anyway", assumed=assumed
        )
        _note_machines(net, table, rows)


def _busbars(net: pandapowerNet) -> dict[int, int]:
    """By bus at a jumper: the lowest of those that PSS/E takes for one."""
    line = net.line[net.line.in_service & (net.line.r_ohm_per_km == 0)]
    x_pu = line.x_ohm_per_km * line.length_km * net.sn_mva / line.from_bus.map(net.bus.vn_kv) ** 2
    jumpers = line[x_pu.abs() <= _JUMPER_PU]
    graph = nx.Graph(zip(jumpers.from_bus, jumpers.to_bus, strict=True))
    return {bus: min(buses) for buses in nx.connected_components(graph) for bus in buses}


def _machines(net: pandapowerNet, case: PsseCase) -> pd.DataFrame:
    generators = case.parsed["generators"]
    machine = pd.DataFrame(generators).assign(in_service=is_live(net, generators, "bus"))
    if not machine.in_service.any():
        raise InputError("no generator is in service, so nothing can be the slack. Add one at the swing bus.")
    machine["bus_kind"] = machine.bus.map({bus["id"]: bus["kind"] for bus in case.parsed["buses"]})
    machine["at_load_bus"] = machine.in_service & (machine.bus_kind == "PQ")
    machine["in_service"] &= ~machine.at_load_bus

    records = case.of("generator")
    machine["psse_id"] = [record.text("machid") or "1" for record in records]
    machine["name"] = machine.bus.astype(str) + "/" + machine.psse_id
    machine["wmod"] = [record.number("wmod") for record in records]
    machine["has_step_up"] = [record.number("xt") != 0 for record in records]

    factor = np.clip([record.number("wpf") or 1.0 for record in records], -1, 1)
    q = machine.pg * np.sqrt(1 - factor**2) / factor
    for limit, sign in (("qmin", -1), ("qmax", 1)):
        machine[limit] = machine[limit].mask(machine.wmod == _LIMITS_BY_FACTOR, sign * q.abs())
        machine[limit] = machine[limit].mask(machine.wmod == _FIXED_FACTOR, q)
    limits = ["pmin", "pmax", "qmin", "qmax"]
    machine[limits] = machine[limits].where(machine[limits].abs() < NO_LIMIT)
    return machine


def _slack_rows(net: pandapowerNet, machine: pd.DataFrame) -> list[int]:
    """The first running machine of each swing bus, and the largest of an island that has none."""
    running = machine[machine.in_service]
    slacks = running[running.bus_kind == "REF"].drop_duplicates("bus")
    rows = slacks.index.tolist()
    for island in connected_components(create_nxgraph(net)):
        own = running[running.bus.isin(island)]
        if len(own) and not slacks.bus.isin(island).any():
            rows.append(own.pmax.fillna(math.inf).idxmax())
    if not rows:
        raise InputError("every generator in service is at a bus of type 1. Make one of those the swing bus, type 3.")
    return rows


def _create_machines(net: pandapowerNet, table: str, rows: pd.DataFrame, angles: dict[int, float]) -> None:
    bus, p, vm, sn = (rows[column].to_numpy() for column in ("bus", "pg", "vg", "mbase"))
    if table == "gen":
        pp.create_gens(net, bus, p, vm, sn_mva=sn, controllable=True)
    elif table == "sgen":
        pp.create_sgens(net, bus, p, rows.qmin.to_numpy(), sn_mva=sn, controllable=True)
    else:
        for at, voltage in zip(bus, vm, strict=True):
            pp.create_ext_grid(net, at, voltage, angles[at], controllable=True)
    columns = {"min_p_mw": "pmin", "max_p_mw": "pmax", "min_q_mvar": "qmin", "max_q_mvar": "qmax"}
    for column, own in (columns | {name: name for name in ("name", "psse_id", "in_service")}).items():
        net[table][column] = rows[own].to_numpy()
    if rows.wmod.any():
        net[table]["fuel"] = ["wind" if mode else None for mode in rows.wmod]


def _note_machines(net: pandapowerNet, table: str, rows: pd.DataFrame) -> None:
    def note(which: pd.Series, finding: str, assumed: str, remedy: str) -> None:
        note_import(net, table, np.flatnonzero(which), finding, remedy, "note", assumed)

    note(rows.at_load_bus, "at a bus of type 1", "out of service, as in PSS/E", "To run it, make the bus type 2")
    note(rows.wmod > 0, "a renewable machine (WMOD)", "wind", "Correct the column fuel")
    note(rows.has_step_up, "XT holds a step-up transformer", "none, as in PSS/E's power flow", "Make it a branch")
    is_stand_in = (rows.table == "ext_grid") & (rows.bus_kind != "REF")
    note(is_stand_in, "its island has no swing bus", "the largest machine is its slack", "Give a bus type 3")
