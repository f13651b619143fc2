"""The devices' result tables, and what becomes of all result tables when a call fails."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs
from pandapower.results import init_results, reset_results

from pp_facts.elements.kinds import SIDES, Kind, table_kinds
from pp_facts.elements.tables import Device, check_is_net
from pp_facts.grid.controls import control_settings
from pp_facts.grid.powerflow.devices import Injected
from pp_facts.grid.ratings import numbers


@contextmanager
def fresh_results(net: pandapowerNet) -> Iterator[None]:
    """Let no result of an earlier call outlive this one. If it fails, the result tables are empty."""
    check_is_net(net)
    net.pop("res_cost", None)
    try:
        yield
    except BaseException:
        reset_results(net)
        write_device_results(net, [], [], {})
        net["converged"] = net["OPF_converged"] = False
        raise


def write_blackout(net: pandapowerNet, devices: list[Device]) -> None:
    """The results of a net without any slack, which pandapower refuses: no voltages, and no power anywhere."""
    init_results(net)
    for name, table in net.items():
        if name.startswith("res_") and isinstance(table, pd.DataFrame):
            table[[column for column in table if column.endswith(("_mw", "_mvar"))]] = 0.0
    write_device_results(net, devices, [], {})
    net["converged"] = True


def write_device_results(
    net: pandapowerNet, devices: list[Device], parts: list[Injected], ppci: dict[str, Any]
) -> None:
    """Fill `net.res_facts_<kind>` from the solved parts, and put the devices into the other result tables."""
    for kind in table_kinds():
        if kind.table not in net:
            net.pop(f"res_{kind.table}", None)
            continue
        unknown, zero = _result_columns(kind)
        idle = dict.fromkeys(unknown, math.nan) | dict.fromkeys(zero, 0.0)
        rows = {}
        for device in (device for device in devices if device.kind is kind):
            own = [part for part in parts if part.device is device]
            rows[device.index] = idle | (_device_results(net, ppci, device, own) if own else {})
        index = pd.Index(list(rows), dtype=np.int64)
        net[f"res_{kind.table}"] = pd.DataFrame(list(rows.values()), index, list(idle), float)


def _device_results(
    net: pandapowerNet, ppci: dict[str, Any], device: Device, parts: list[Injected]
) -> dict[str, float]:
    sn_mva = ppci["baseMVA"]
    node = ppci["bus"][parts[0].node]
    controls = np.array([part.control for part in parts])
    controls["u"] = [(part.values["u0"], part.values["u1"]) for part in parts]
    values = control_settings(device, controls, sn_mva)
    absorbed = sum(part.drawn(node[bs.VM]).imag for part in parts) * sn_mva
    used = sum(abs(part.drawn(node[bs.VM])) for part in parts if part.model.is_shunt) * sn_mva
    net.res_bus.at[device.bus(net), "q_mvar"] += absorbed
    values.update(vm_pu=node[bs.VM], va_degree=node[bs.VA])
    if not device.kind.series:
        return {**values, "setting_q_mvar": values["q_mvar"], "q_mvar": absorbed, "used_mvar": used}

    series = parts[0]
    terminal = parts[0].terminal(ppci)
    inserted = abs(terminal.inserted)
    if series.model.scales_reactance:
        compensated = ppci["branch"][series.control["site"], br.BR_X].real
        inserted = abs(terminal.current**2 * compensated * series.values["u0"] / (1 - series.values["u0"]))
    i_ka = abs(terminal.current) * sn_mva / node[bs.BASE_KV] / math.sqrt(3)
    _use_conductor_current(net, device, i_ka)
    supplied = (terminal.conductor + series.drawn(terminal.vm)) * sn_mva
    flows = {"p_mw": supplied.real, "q_mvar": supplied.imag, "i_ka": i_ka, "q_absorbed_mvar": absorbed}
    return {**values, **flows, "used_mvar": used + inserted * sn_mva}


def _use_conductor_current(net: pandapowerNet, device: Device, i_ka: float) -> None:
    """pandapower divides a branch's power by its bus's voltage, which is not the one behind the device."""
    et = device.et
    index = device.element
    result = net[f"res_{device.et}"]
    result.at[index, f"i_{device.side}_ka"] = i_ka
    row = net[et].loc[index]
    currents = [result.at[index, f"i_{side}_ka"] for side in SIDES[et]]
    switches = net.switch[(net.switch.et == et[0]) & (net.switch.element == index) & net.switch.closed.astype(bool)]
    if et == "trafo":
        switches = switches[switches.bus == device.bus(net)]
    if len(switches):
        through = max(currents) if et == "line" else i_ka
        net.res_switch.loc[switches.index, "i_ka"] = through
        with np.errstate(divide="ignore", invalid="ignore"):
            net.res_switch.loc[switches.index, "loading_percent"] = 100 * through / numbers(switches, "in_ka")
    if et == "line":
        result.at[index, "i_ka"] = max(currents)
        result.at[index, "loading_percent"] = 100 * max(currents) / (row.max_i_ka * row.df * row.parallel or math.nan)
    elif et == "trafo" and net["_options"]["trafo_loading"] == "current":
        power = math.sqrt(3) * max(currents[0] * row.vn_hv_kv, currents[1] * row.vn_lv_kv)
        result.at[index, "loading_percent"] = 100 * power / (row.sn_mva * row.df * row.parallel)


def _result_columns(kind: Kind) -> tuple[list[str], list[str]]:
    """The columns that are unknown for an idle device, and those that are zero."""
    if not kind.series:
        return ["setting_q_mvar", "vm_pu", "va_degree"], ["q_mvar", "used_mvar"]
    names = [name for parts in kind.variants.values() for part in parts for name in (part.setting, part.angle)]
    settings = [name for name in dict.fromkeys(names) if name and not name.startswith("init_")]
    return [*settings, "vm_pu", "va_degree"], ["p_mw", "q_mvar", "i_ka", "q_absorbed_mvar", "used_mvar"]
