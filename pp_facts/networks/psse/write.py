"""`to_psse`, and the records of all but branches."""

import copy
from collections import defaultdict

import pandas as pd
from pandapower import pandapowerNet
from pandapower.powerflow import LoadflowNotConverged

from pp_facts.elements.tables import Device, check_is_net, read_devices
from pp_facts.errors import InputError, listed, warn_user
from pp_facts.files import PathLike, as_path, replacing
from pp_facts.formats.psse.directory import entries
from pp_facts.formats.psse.records import NO_LIMIT
from pp_facts.grid.adapter.native import stand_ins, to_native
from pp_facts.grid.equipment.shunts import admittance_as_set
from pp_facts.grid.powerflow.run import runpp
from pp_facts.grid.seams import Case, convert
from pp_facts.networks.psse.links import voltage_held_at
from pp_facts.networks.psse.raw_file import BASE_MVA, RawFile, or_else
from pp_facts.networks.psse.write_branches import BranchWriter

# PSS/E has no record for these. The sign makes their results a demand.
_AS_LOADS = {"storage": 1, "motor": 1, "xward": 1, "asymmetric_load": 1, "asymmetric_sgen": -1, "svc": 1, "ssc": 1}
_REFUSED = ("tcsc", "vsc", "line_dc", "b2b_vsc", "bi_vsc")
_LOCKED, _CONTINUOUS = 0, 2  # MODSW
_MOST_BLOCKS, _MOST_STEPS = 8, 9
# A dcline has no DC voltage. With no resistance, any will do.
_DC_KV = 400.0


def to_psse(net: pandapowerNet, path: PathLike) -> None:
    """Write the net, solved at its set-points, as a RAW file of version 33. The net is not changed.

    For a plan in one of its states, pass `plan.solved_net(state)`. Each device becomes PSS/E's own record or its
    nearest equivalent. A bus's number is its index, or one more in a net that counts from 0.
    """
    check_is_net(net)
    if as_path(path).suffix.lower() in (".rawx", ".sav"):
        raise InputError(f"to_psse writes RAW files, and {path} would be taken for another kind. End it in .raw.")
    if refused := [f"net.{table}" for table in _REFUSED if table in net and net[table].in_service.any()]:
        raise InputError(f"to_psse cannot write {listed(refused)}. Replace those by create_tcsc or by a dcline.")
    given = copy.deepcopy(net)
    given.sn_mva = BASE_MVA
    devices = read_devices(given)
    try:
        native = _without_devices(given, devices)
        runpp(native, numba=False)
    except LoadflowNotConverged:
        raise InputError(
            "The net's power flow has no solution, so there is no state to write. Pass a plan's solved_net()."
        ) from None

    file = RawFile(native)
    case = convert(copy.deepcopy(native))
    _add_buses(file, native)
    _add_loads(file, native)
    _add_machines(file, native)
    _add_shunts(file, native, case, devices)
    _add_links(file, native)
    BranchWriter(file, native, case).write()
    with replacing(path) as scratch:
        scratch.write_text(file.text(), encoding="utf-8")
    if departures := [f"{what}: {listed(dict.fromkeys(names), 4)}" for what, names in file.departures.items()]:
        warn_user(f"In {path}, {'; '.join(departures)}.")


def _without_devices(net: pandapowerNet, devices: list[Device]) -> pandapowerNet:
    """What stands in for a branch takes its circuit id, so that the planner's outage files still find it."""
    for entry in entries(net, "branch"):
        table, index = entry.element
        net[table]["circuit"] = net[table].get("circuit", pd.Series(None, net[table].index)).astype(object)
        net[table].at[index, "circuit"] = entry.id
    native = to_native(net, numba=False)
    for device in (device for device in devices if device.kind.series and device.row["in_service"]):
        own = (device.et, device.element)
        others = [element for element in stand_ins(native, [device])[own] if element[0] != "shunt"]
        table, index = others[0] if others else own
        described = {"stands_for": f"with {device.kind.name} {device.index}, as set"}
        if others:
            kept = net[device.et].loc[device.element].reindex(["circuit", "rate_b_mva", "rate_c_mva"])
            described |= kept.to_dict()
            _drop_branch(native, *own)
        if device.kind.name == "tcpst":
            room = [device.row[f"{end}_shift_degree"] - device.row["shift_degree"] for end in ("min", "max")]
            described["shift_room"] = tuple(-angle if device.at_to else angle for angle in room)  # type: ignore[assignment]
        for column, value in described.items():
            native[table][column] = native[table].get(column, pd.Series(None, native[table].index)).astype(object)
            native[table].at[index, column] = value
    return native


def _drop_branch(net: pandapowerNet, table: str, index: int) -> None:
    net[table] = net[table].drop(index)
    code = {"line": "l", "trafo": "t"}.get(table)
    net.switch = net.switch[(net.switch.et != code) | (net.switch.element != index)]


def _add_buses(file: RawFile, net: pandapowerNet) -> None:
    running = {table: net[table][net[table].in_service.astype(bool)] for table in ("ext_grid", "gen", "sgen")}
    swing = {*running["ext_grid"].bus, *running["gen"].bus[running["gen"].slack.astype(bool)]}
    generating = {*running["gen"].bus, *running["sgen"].bus}
    regions = [_numbered(net.bus.get(column, pd.Series(1, net.bus.index))) for column in ("area", "zone")]
    for index, bus in net.bus.to_dict("index").items():
        vm, va = net.res_bus.vm_pu[index], net.res_bus.va_degree[index]
        kind = 4 if not vm > 0 else 3 if index in swing else 2 if index in generating else 1
        high, low = or_else(bus.get("max_vm_pu"), 1.1), or_else(bus.get("min_vm_pu"), 0.9)
        after = or_else(bus.get("max_vm_nminus1_pu"), high), or_else(bus.get("min_vm_nminus1_pu"), low)
        state = [kind, *(region[index] for region in regions), 1, or_else(vm, 1.0), or_else(va, 0.0)]
        file.add("bus", file.number(index), file.name(bus["name"]), bus["vn_kv"], *state, high, low, *after)


def _numbered(regions: pd.Series) -> pd.Series:
    """PSS/E numbers its areas and zones from 1. Others are numbered as they first appear."""
    numbers = pd.to_numeric(regions, errors="coerce")
    if (numbers.between(1, 9999) & (numbers % 1 == 0)).all():
        return numbers
    return pd.Series(pd.factorize(regions, use_na_sentinel=False)[0] + 1, regions.index)


def _add_loads(file: RawFile, net: pandapowerNet) -> None:
    def add(bus: int, own_id: str, in_service: bool, *powers: float, comment: str = "") -> None:
        number = file.number(bus)
        regions = [None, None]  # those of its bus
        file.add(
            "load", number, file.free_id("load", [number], own_id), int(in_service), *regions, *powers, comment=comment
        )

    loads = net.load.to_dict("index")
    for (_, index), (bus,), own_id, in_service in entries(net, "load"):
        load = loads[index]
        p, q = (load[column] * load["scaling"] for column in ("p_mw", "q_mvar"))
        ip, iq, yp, yq = (
            or_else(load.get(f"const_{part}_percent"), 0.0) / 100 for part in ("i_p", "i_q", "z_p", "z_q")
        )
        add(bus, own_id, in_service, p * (1 - ip - yp), q * (1 - iq - yq), p * ip, q * iq, p * yp, -q * yq)
    for ward in net.ward[(net.ward.ps_mw != 0) | (net.ward.qs_mvar != 0)].itertuples():
        add(ward.bus, "", ward.in_service, ward.ps_mw, ward.qs_mvar, comment=f"ward {ward.Index}")
    for table, sign in _AS_LOADS.items():
        for row in net[table].itertuples():
            powers = (sign * or_else(net[f"res_{table}"].loc[row.Index].get(name), 0.0) for name in ("p_mw", "q_mvar"))
            add(row.bus, "", row.in_service, *powers, comment=f"{table} {row.Index}")
            file.departures["these are loads of their present power"].append(f"net.{table}")


def _add_machines(file: RawFile, net: pandapowerNet) -> None:
    """An sgen holds its reactive power, as in the power flow."""
    for (table, index), (bus,), own_id, in_service in entries(net, "machine"):
        unit = net[table].loc[index]
        p, q = (or_else(net[f"res_{table}"].at[index, name], 0.0) for name in ("p_mw", "q_mvar"))
        if not in_service:
            p, q = (or_else(unit.get(name), 0.0) * or_else(unit.get("scaling"), 1.0) for name in ("p_mw", "q_mvar"))
        p_range = [or_else(unit.get("max_p_mw"), NO_LIMIT), or_else(unit.get("min_p_mw"), -NO_LIMIT)]
        q_range = [or_else(unit.get("max_q_mvar"), NO_LIMIT), or_else(unit.get("min_q_mvar"), -NO_LIMIT)]
        if table == "sgen":
            q_range = [q, q]
            p_range = p_range if or_else(unit.get("controllable"), 0.0) else [p, p]
        elif in_service and table == "gen" and not q_range[1] - 0.01 <= q <= q_range[0] + 0.01:
            file.departures["these are beyond their reactive limits, which PSS/E will keep"].append(f"gen {index}")
        vm = voltage_held_at(net, bus) or or_else(unit.get("vm_pu"), or_else(net.res_bus.vm_pu[bus], 1.0))
        number = file.number(bus)
        machine = [vm, 0, or_else(unit.get("sn_mva"), 0.0) or BASE_MVA, 0, 1, 0, 0, 1, int(in_service), 100]
        file.add("generator", number, file.free_id("generator", [number], own_id), p, q, *q_range, *machine, *p_range)


def _add_shunts(file: RawFile, net: pandapowerNet, case: Case, devices: list[Device]) -> None:
    """A bus has one switched shunt at most: its SVCs, or else its shunts with steps."""
    at_buses = [device for device in devices if not (device.kind.series or device.kind.is_plant)]
    by_name = {f"{device.kind.name} {device.index}": device for device in at_buses if device.row["in_service"]}
    present = {index: admittance_as_set(case, index) * BASE_MVA for index in net.shunt.index}
    given: dict[str, float] = defaultdict(float)
    for index in net.shunt.index[net.shunt.name.isin(by_name)]:
        given[net.shunt.name[index]] += present.pop(index).imag
    switched = _add_shunt_devices(file, net, by_name, given)

    stepped: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
    for (_, index), (bus,), own_id, in_service in entries(net, "shunt"):
        shunt = net.shunt.loc[index]
        has_steps = 1 < shunt.max_step <= _MOST_STEPS or (shunt.max_step == 1 and shunt.step != 1)
        is_plain = in_service and not shunt.p_mw and not or_else(shunt.get("step_dependency_table"), 0.0)
        if index not in present:
            continue
        if has_steps and is_plain and bus not in switched and len(stepped[bus]) < _MOST_BLOCKS:
            per_step = -shunt.q_mvar * or_else(net.bus.vn_kv[bus] / shunt.vn_kv, 1.0) ** 2
            stepped[bus].append((present[index].imag, shunt.max_step, per_step))
        else:
            _add_fixed_shunt(file, bus, own_id, in_service, present[index])
    for bus, blocks in stepped.items():
        _add_switched_shunt(file, net, bus, _LOCKED, blocks)
    for ward in net.ward[(net.ward.pz_mw != 0) | (net.ward.qz_mvar != 0)].itertuples():
        _add_fixed_shunt(file, ward.bus, "", ward.in_service, complex(ward.pz_mw, -ward.qz_mvar), str(ward.name))


def _add_shunt_devices(
    file: RawFile, net: pandapowerNet, devices: dict[str, Device], given: dict[str, float]
) -> set[int]:
    """A STATCOM's record has no output, only a voltage. Where another holds that, it is written as an SVC is."""
    blocks: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
    held = set()
    for name, device in devices.items():
        bus = device.element
        low, high = device.row["min_q_mvar"], device.row["max_q_mvar"]
        vm = net.res_bus.vm_pu[bus]
        if device.kind.name == "statcom" and vm > 0 and bus not in held and voltage_held_at(net, bus) is None:
            held.add(bus)
            file.add("facts", name.upper(), file.number(bus), 0, 1, 0, 0, vm, max(-low, high), 0)
        elif vm > 0:
            blocks[bus] += [(given[name], 1, -max(high, 0.0)), (0.0, 1, -min(low, 0.0))]
    for bus, own in blocks.items():
        reactive, capacitive = (sum(block[2] for block in own[side::2]) for side in (0, 1))
        merged = [(sum(block[0] for block in own), 1.0, reactive), (0.0, 1.0, capacitive)]
        _add_switched_shunt(file, net, bus, _CONTINUOUS, merged)
    return set(blocks)


def _add_fixed_shunt(file: RawFile, bus: int, own_id: str, in_service: bool, mva: complex, comment: str = "") -> None:
    number = file.number(bus)
    own_id = file.free_id("fixshunt", [number], own_id)
    file.add("fixshunt", number, own_id, int(in_service), mva.real, mva.imag, comment=comment)


def _add_switched_shunt(
    file: RawFile, net: pandapowerNet, bus: int, mode: int, blocks: list[tuple[float, float, float]]
) -> None:
    """Each block is its present Mvar, its steps and the Mvar of one. PSS/E wants the reactors first."""
    vm = or_else(net.res_bus.vm_pu[bus], 1.0)
    steps = [
        value for _, count, mvar in sorted(blocks, key=lambda block: block[2] > 0) if mvar for value in (count, mvar)
    ]
    file.add("swshunt", file.number(bus), mode, 0, 1, vm, vm, 0, 100, "", sum(block[0] for block in blocks), *steps)


def _add_links(file: RawFile, net: pandapowerNet) -> None:
    """As VSC lines, with all losses in the converter that holds the DC voltage."""
    for index, link in net.dcline.to_dict("index").items():
        sending, receiving = ("from", "to") if link["p_mw"] > 0 else ("to", "from")
        lost = abs(link["p_mw"]) * link["loss_percent"] / 100 + link["loss_mw"]
        file.add("vscdc", f"DCLINE {index}", int(link["in_service"]), 0, comment=file.name(link["name"]))
        for end, kind, set_point, loss in ((sending, 1, _DC_KV, lost), (receiving, 2, abs(link["p_mw"]) - lost, 0.0)):
            limits = or_else(link[f"max_q_{end}_mvar"], NO_LIMIT), or_else(link[f"min_q_{end}_mvar"], -NO_LIMIT)
            control = [kind, 1, set_point, link[f"vm_{end}_pu"], 1e3 * loss, 0, 0]
            file.add("vscdc", file.number(link[f"{end}_bus"]), *control, or_else(link["max_p_mw"], 0.0), 0, 1, *limits)
