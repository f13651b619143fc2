"""`to_native`: devices as stock pandapower elements."""

import copy
import math
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs

from pp_facts.elements.anchors import INTERFACE_TABLE, TAG
from pp_facts.elements.interfaces import read_interfaces
from pp_facts.elements.kinds import SIDES, table_kinds
from pp_facts.elements.tables import Device, read_devices
from pp_facts.errors import warn_user
from pp_facts.grid.powerflow.devices import Injected, place, solve_with
from pp_facts.grid.powerflow.run import start_at_stored_voltages, starts_at_stored_voltages
from pp_facts.grid.ratings import UNLIMITED_MVA, limit_mva
from pp_facts.grid.seams import Case, open_case
from pp_facts.grid.two_port import branch_records


def to_native(net: pandapowerNet, **options: Any) -> pandapowerNet:
    """A copy of the net with each device, at its setting, turned into stock pandapower elements.

    A TCSC changes its line's reactance. Any other series device takes its branch out of service and
    stands in for it as a transformer. Shunt parts become shunts. Bus indices are kept.

    Converters and regulating devices are frozen as the power flow finds them, so the copy is exact for the
    present loads. `options` are those of that power flow. No stock element has a device's range, so the column
    `lost` of each that stands for one says what it could do.

    A fixed TCSC, TCPST or susceptance is exact at any load. A line that becomes a transformer gets wards for its
    charging, so its loading lacks the charging current. An asymmetric impedance stays one.
    """
    return frozen_copy(net, options, as_transformers=True)


def frozen_copy(net: pandapowerNet, options: dict[str, Any], as_transformers: bool) -> pandapowerNet:
    """Every format holds a transformer's shift. But only an impedance has a line's charging in its current."""
    devices = read_devices(net)
    native = copy.deepcopy(net)
    case = open_case(copy.deepcopy(net), **options)
    if starts_at_stored_voltages(net, options):
        start_at_stored_voltages(case)
    parts = place(case, devices)
    if any(part.unknowns() for part in parts):
        solved = solve_with(case, parts)
        if not solved["success"]:
            case.write_results(solved)  # raises pandapower's own error
    edited = case.fresh()
    for part in parts:
        part.edit(edited)
        _write_part(native, case, edited, part, as_transformers)
    for device in devices:
        _name_what_is_lost(native, device)
    for kind in table_kinds():
        native.pop(kind.table, None)
        native.pop(f"res_{kind.table}", None)
    members = {member[:2] for interface in read_interfaces(net) for member in interface.members}
    if members & {(device.et, device.element) for device in devices}:
        warn_user(f"to_native leaves out net.{INTERFACE_TABLE}, since it rebuilds a member of one. Create them again.")
        del native[INTERFACE_TABLE]
    for table in () if INTERFACE_TABLE in native else ("bus", *SIDES):
        native[table] = native[table].drop(columns=TAG, errors="ignore")
    return native


def _name_of(device: Device) -> str:
    return f"{device.kind.name} {device.index}"


def stand_ins(native: pandapowerNet, devices: list[Device]) -> dict[tuple[str, int], list[tuple[str, int]]]:
    """By branch with one of these devices: the elements that `to_native` has put in its place, or beside it."""
    return {(device.et, device.element): _named_after(native, device) for device in devices if device.kind.series}


def _named_after(native: pandapowerNet, device: Device) -> list[tuple[str, int]]:
    tables = {table: native[table] for table in ("impedance", "trafo", "shunt")}
    return [(table, index) for table, rows in tables.items() for index in rows.index[rows.name == _name_of(device)]]


def _name_what_is_lost(native: pandapowerNet, device: Device) -> None:
    if not (device.row["in_service"] and device.row["controllable"]):
        return
    ends = {part.setting: part.range(device.row) for part in device.parts}
    ranges = [f"{setting} from {low + 0.0:g} to {high:g}" for setting, (low, high) in ends.items()]
    rows = _named_after(native, device) or ([(device.et, device.element)] if device.kind.series else [])
    for table, index in rows[:1]:
        if "lost" not in native[table]:
            native[table]["lost"] = None
        native[table].at[index, "lost"] = f"{_name_of(device)} could move {' and '.join(ranges)}"


def _write_part(net: pandapowerNet, case: Case, edited: dict[str, Any], part: Injected, as_transformers: bool) -> None:
    device = part.device
    name = _name_of(device)
    bus = device.element
    if part.model.scales_reactance and device.et != "trafo":
        columns = ["x_ohm_per_km"] if device.et == "line" else ["xft_pu", "xtf_pu"]
        net[device.et].loc[device.element, columns] *= 1 - part.values["u0"]
        return
    if part.model.is_series:
        row = edited["branch"][part.control["site"]].real
        buses = [_end_bus(net, case, part, end, int(row[column])) for end, column in enumerate((br.F_BUS, br.T_BUS))]
        position = net[device.et].index.get_loc(device.element)
        limit, emergency = (limit_mva(net, device.et, after_outage)[position] for after_outage in (False, True))
        sn_mva = min(limit, 10 * UNLIMITED_MVA)
        is_reciprocal = not row[[br.BR_R_ASYM, br.BR_X_ASYM]].any()
        is_transformer = device.et == "trafo" or (as_transformers and is_reciprocal)
        if device.et == "trafo":
            rated_kv = net.trafo.loc[device.element, ["vn_hv_kv", "vn_lv_kv"]].to_numpy(float)
            _replace_transformer(net, row, buses, sn_mva, rated_kv, name)
        elif is_transformer:
            _replace_line(net, row, buses, sn_mva, name)
        else:
            _add_impedance(net, row, buses, sn_mva, name)
        if emergency != limit:
            table = net.trafo if is_transformer else net.impedance
            table.loc[table.name == name, "max_loading_percent_nminus1"] = (
                100 * min(emergency, 10 * UNLIMITED_MVA) / sn_mva
            )
        net[device.et].at[device.element, "in_service"] = False
        bus = buses[device.at_to]
    elif device.kind.series:
        bus = device.bus(net)
    if drawn := part.drawn(part.values["vm"]).imag / part.values["vm"] ** 2:
        pp.create_shunt(net, bus, q_mvar=drawn * net.sn_mva, name=name)


def _end_bus(net: pandapowerNet, case: Case, part: Injected, end: int, node: int) -> int:
    """The bus at an end of the part's branch; a new one if that end is open."""
    device = part.device
    bus = int(net[device.et].at[device.element, f"{SIDES[device.et][end]}_bus"])
    if case.nodes([bus])[0] == node:
        return bus
    return pp.create_bus(net, case.ppci["bus"][node, bs.BASE_KV], name=f"open end of {device.et} {device.element}")


def impedance_columns(branches: Any, rating_pu: Any) -> dict[str, Any]:
    """Branch records as asymmetric impedances, which hold any two-port, on the base of their ratings."""
    z_ft = -rating_pu / branches["yft"]
    z_tf = -rating_pu / branches["ytf"]
    y_f = (branches["yff"] + branches["yft"]) / rating_pu
    y_t = (branches["ytt"] + branches["ytf"]) / rating_pu
    series = {"rft_pu": z_ft.real, "xft_pu": z_ft.imag, "rtf_pu": z_tf.real, "xtf_pu": z_tf.imag}
    return series | {"gf_pu": y_f.real, "bf_pu": y_f.imag, "gt_pu": y_t.real, "bt_pu": y_t.imag}


def _add_impedance(net: pandapowerNet, row: Any, buses: list[int], sn_mva: float, name: str) -> None:
    columns = impedance_columns(branch_records(row)[0], sn_mva / net.sn_mva)
    pp.create_impedance(net, *buses, sn_mva=sn_mva, name=name, **columns)


def _replace_transformer(
    net: pandapowerNet, row: Any, buses: list[int], sn_mva: float, rated_kv: Any, name: str
) -> None:
    """It stays one, since pandapower's DC start cannot see a vector group in an impedance.

    It keeps its windings' rated voltages, which its loading is judged by. A tap holds the rest of the ratio.
    """
    y = branch_records(row)[0]
    hv_share, lv_share = rated_kv / net.bus.vn_kv[buses].to_numpy()
    step = abs(y["tap"]) * lv_share / hv_share - 1
    ratio = {"shift_degree": row[br.SHIFT], "tap_pos": np.sign(step), "tap_step_percent": 100 * abs(step)}
    _add_transformer(net, buses, sn_mva, rated_kv, y["z_from"] / lv_share**2, name=name, **ratio)
    for bus, drawn in _shunts(net, y, buses):
        pp.create_shunt(net, bus, p_mw=drawn.real, q_mvar=drawn.imag, name=name)


def _replace_line(net: pandapowerNet, row: Any, buses: list[int], sn_mva: float, name: str) -> None:
    """The shift is in the tap, which counts even without `calculate_voltage_angles`.

    Wards hold the charging, so that the rows of net.shunt are those of the shunt devices.
    """
    y = branch_records(row)[0]
    step = y["tap"] - 1
    ratio = {"tap_pos": 1, "tap_step_percent": 100 * abs(step), "tap_step_degree": np.angle(step, deg=True)}
    _add_transformer(net, buses, sn_mva, net.bus.vn_kv[buses].to_numpy(float), y["z_from"], name=name, **ratio)
    for bus, drawn in _shunts(net, y, buses):
        pp.create_ward(net, bus, 0.0, 0.0, drawn.real, drawn.imag, name=name)


def _add_transformer(net: pandapowerNet, buses: list[int], sn_mva: float, kv: Any, z: complex, **columns: Any) -> None:
    """`z` is on the net's base power and the rated voltages."""
    tap_changer = {"tap_side": "hv", "tap_changer_type": "Ratio", "tap_neutral": 0}
    index = pp.create_transformer_from_parameters(
        net, *buses, sn_mva, *kv, 0.0, 1.0, 0.0, 0.0, **tap_changer, **columns
    )
    percent = 100 * sn_mva / net.sn_mva
    net.trafo.loc[index, ["vkr_percent", "vk_percent"]] = (z.real * percent, math.copysign(abs(z), z.imag) * percent)
    if sn_mva < UNLIMITED_MVA:
        net.trafo.at[index, "max_loading_percent"] = 100.0


def _shunts(net: pandapowerNet, y: Any, buses: list[int]) -> list[tuple[int, complex]]:
    """What a branch draws at each end beside its series impedance, in MVA at 1 pu."""
    z = y["z_from"]
    ends = zip(buses, (y["yff"] - 1 / z / abs(y["tap"]) ** 2, y["ytt"] - 1 / z), strict=True)
    return [(bus, shunt.conjugate() * net.sn_mva) for bus, shunt in ends if not np.isclose(shunt, 0, atol=1e-12)]
