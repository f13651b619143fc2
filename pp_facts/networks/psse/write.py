"""`to_psse`, and the records of buses, loads, machines and DC lines."""

import copy

import pandas as pd
from pandapower import pandapowerNet
from pandapower.powerflow import LoadflowNotConverged

from pp_facts.elements.anchors import INTERFACE_TABLE
from pp_facts.elements.tables import check_is_net, read_devices
from pp_facts.errors import InputError, listed, warn_user
from pp_facts.files import PathLike, as_path, replacing
from pp_facts.formats.psse.directory import entries
from pp_facts.formats.psse.records import NO_LIMIT
from pp_facts.grid.powerflow.run import runpp
from pp_facts.grid.seams import convert
from pp_facts.networks.psse.links import held_voltages
from pp_facts.networks.psse.raw_file import BASE_MVA, RawFile, or_else
from pp_facts.networks.psse.stand_ins import without_devices
from pp_facts.networks.psse.write_branches import BranchWriter
from pp_facts.networks.psse.write_shunts import ShuntWriter

# PSS/E has no record for these. The sign makes their results a demand.
_AS_LOADS = {"storage": 1, "motor": 1, "xward": 1, "asymmetric_load": 1, "asymmetric_sgen": -1, "svc": 1, "ssc": 1}
_REFUSED = ("tcsc", "vsc", "line_dc", "b2b_vsc", "bi_vsc")
# A dcline has no DC voltage. With no resistance, any will do.
_DC_KV = 400.0


def to_psse(net: pandapowerNet, path: PathLike) -> None:
    """Write the `net`, solved at its set-points, to `path` as a RAW file of version 33. The net is not changed.

    For a plan in one of its states, pass `plan.solved_net(state)`. A bus's number is its index, or one more in a net
    that counts from 0. The devices become:

    - TCSC: its branch, with the reactance as set.
    - TCPST: its branch as a phase-shifting transformer, with the range of its angle and its control off.
    - UPFC, SSSC: its branch as a transformer with the ratio and angle of this state, and a fixed shunt.
    - SVC: a switched shunt under continuous control.
    - STATCOM: a FACTS device; or as an SVC, where a machine holds the voltage.

    Such a branch keeps its buses and its circuit id, and a comment names its device. Where it becomes a transformer,
    its charging becomes fixed shunts, which stay when it trips.

    Taps and switched shunts are written with their ranges, but locked. A dcline becomes a VSC line. Storage, motors,
    xwards and pandapower's own SVCs become loads, with a warning. Names are cut to twelve letters. Costs, interfaces
    and capability curves are not written.
    """
    check_is_net(net)
    if as_path(path).suffix.lower() in (".rawx", ".sav"):
        raise InputError(f"to_psse writes RAW files, and {path} would be taken for another kind. End it in .raw.")
    if refused := [f"net.{table}" for table in _REFUSED if table in net and net[table].in_service.any()]:
        raise InputError(f"to_psse cannot write {listed(refused)}. Replace those by create_tcsc or by a dcline.")
    given = copy.deepcopy(net)
    given.sn_mva = BASE_MVA
    given.pop(INTERFACE_TABLE, None)
    devices = read_devices(given)
    try:
        native = without_devices(given, devices)
        runpp(native, numba=False)
    except LoadflowNotConverged:
        raise InputError(
            "The net's power flow has no solution, so there is no state to write. Pass a plan's solved_net()."
        ) from None
    except (UserWarning, FloatingPointError) as fault:  # how pandapower reports bad data
        raise InputError(f"pandapower cannot use this net: {fault}") from fault

    file = RawFile(native)
    case = convert(copy.deepcopy(native))
    _add_buses(file, native)
    _add_loads(file, native)
    _add_machines(file, native)
    _add_links(file, native)
    shunts = ShuntWriter(file, native, case)
    BranchWriter(file, native, case, shunts).write()
    shunts.write(devices)
    with replacing(path) as scratch:
        scratch.write_text(file.text(), encoding="utf-8")
    if departures := [f"{what}: {listed(dict.fromkeys(names), 4)}" for what, names in file.departures.items()]:
        warn_user(f"In {path}, {'; '.join(departures)}.")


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
        own_id = file.free_id("load", [number], own_id)
        regions = [None, None]  # those of its bus
        file.add("load", number, own_id, int(in_service), *regions, *powers, comment=comment)

    loads = net.load.to_dict("index")
    for (_, index), (bus,), own_id, in_service in entries(net, "load"):
        load = loads[index]
        p, q = (load[column] * load["scaling"] for column in ("p_mw", "q_mvar"))
        percentages = (load.get(f"const_{part}_percent") for part in ("i_p", "i_q", "z_p", "z_q"))
        ip, iq, yp, yq = (or_else(percent, 0.0) / 100 for percent in percentages)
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
    held = held_voltages(net)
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
        vm = held.get(bus) or or_else(unit.get("vm_pu"), or_else(net.res_bus.vm_pu[bus], 1.0))
        number = file.number(bus)
        machine = [vm, 0, or_else(unit.get("sn_mva"), 0.0) or BASE_MVA, 0, 1, 0, 0, 1, int(in_service), 100]
        file.add("generator", number, file.free_id("generator", [number], own_id), p, q, *q_range, *machine, *p_range)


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
