"""`runpp`: pandapower's power flow with the devices in it, and their result tables."""

import math
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs

from ..elements.kinds import SIDES, TABLE_KINDS, Kind
from ..elements.tables import Device, read_devices, settle_references
from ..errors import InputError, listed
from ..kernels.records import COMPENSATION, SUSCEPTANCE
from .controls import control_settings
from .injection import Injected, place, solve_with
from .seams import NAMED_OPTIONS, Case, open_case

_FURTHER_OPTIONS = set(
    [
        "trafo3w_losses",
        "v_debug",
        "delta_q",
        "switch_rx_ratio",
        "numba",
        "init_vm_pu",
        "init_va_degree",
        "use_umfpack",
        "permc_spec",
        "neglect_open_switch_branches",
        "lightsim2grid",
        "tdpf_update_r_theta",
    ]
)
# What pandapower's time series, control loop and contingency analysis hand on to their runner.
RUNNER_KEYWORDS = set(
    [
        "run",
        "recycle",
        "only_v_results",
        "verbose",
        "continue_on_divergence",
        "check_each_level",
        "max_iter",
        "progress_function",
        "output_writer",
        "output_writer_fct",
        "run_control_fct",
        "ctrl_variables",
        "raise_errors",
    ]
)


def runpp(net: pandapowerNet, *positional: Any, **options: Any) -> None:
    """Run pandapower's power flow with the FACTS devices at their settings, or regulating to their set-points.

    Takes the options of `pandapower.runpp`, and fills its result tables and `net.res_facts_<kind>`.
    Pass it as `run=` to `run_timeseries` and `run_control`, or as the evaluation function of
    `run_contingency`. Raises `LoadflowNotConverged` where there is no solution.
    """
    options.update(zip(NAMED_OPTIONS, positional, strict=False))
    if unknown := set(options) - set(NAMED_OPTIONS) - _FURTHER_OPTIONS - RUNNER_KEYWORDS:
        raise TypeError(
            f"runpp() has no option {listed(sorted(unknown))}. See pandapower.runpp for its options."
        )
    # Recycling would reuse matrices that hold the last step's settings, so every call solves in full.
    options = {name: value for name, value in options.items() if name not in RUNNER_KEYWORDS}
    devices = read_devices(net)
    if options.pop("run_control", False) and net.controller.in_service.any():
        pp.control.run_control(net, run=runpp, **options)
    else:
        run_devices(net, devices, options)


# Under the name "runpp", time series read their results from pandapower's matrices and bypass the runner.
runpp.__name__ = "runpp_facts"


def run_devices(
    net: pandapowerNet, devices: list[Device], options: dict[str, Any]
) -> tuple[Case | None, list[Injected]]:
    """The work of `runpp`; returns the solved case, if there were devices to put in one, and their parts."""
    _write_tables(net, devices, {}, math.nan)
    if not any(device.row["in_service"] for device in devices):
        pp.runpp(net, **options)
        _write_tables(net, devices, {}, 0.0)
        return None, []
    if options.get("tdpf", net.user_pf_options.get("tdpf")):
        raise InputError("The temperature-dependent power flow does not take FACTS devices. Pass tdpf=False.")
    case = open_case(net, **options)
    try:
        parts = place(case, devices)
        if net["_options"]["algorithm"] == "bfsw" and any(
            COMPENSATION < part.model < SUSCEPTANCE for part in parts
        ):
            raise InputError('algorithm="bfsw" cannot shift the phase inside a line. Use "nr".')
        ppci = solve_with(case, parts)
    except BaseException:
        case.close()
        raise
    case.write_results(ppci)
    case.ppci = ppci
    settle_references(net, devices)
    results: dict[int, dict[str, float]] = {}
    for device in devices:
        if own := [part for part in parts if part.device is device]:
            results[id(device)] = _device_results(net, ppci, device, own)
    _write_tables(net, devices, results, 0.0)
    return case, parts


def _device_results(
    net: pandapowerNet, ppci: dict[str, Any], device: Device, parts: list[Injected]
) -> dict[str, float]:
    sn_mva, node = ppci["baseMVA"], ppci["bus"][parts[0].node]
    controls = np.array([part.control for part in parts])
    controls["u"] = [(part.values["u0"], part.values["u1"]) for part in parts]
    values = control_settings(device, controls, sn_mva)
    absorbed = sum(part.drawn(node[bs.VM]).imag for part in parts) * sn_mva
    used = sum(abs(part.drawn(node[bs.VM])) for part in parts if part.model >= SUSCEPTANCE) * sn_mva
    net.res_bus.at[device.bus(net), "q_mvar"] += absorbed
    values.update(vm_pu=node[bs.VM], va_degree=node[bs.VA])
    if not device.kind.series:
        return {**values, "setting_q_mvar": values["q_mvar"], "q_mvar": absorbed, "used_mvar": used}

    series, terminal = parts[0], parts[0].terminal(ppci)
    inserted = abs(terminal.inserted)
    if series.model == COMPENSATION:
        compensated = ppci["branch"][series.control["site"], br.BR_X].real
        inserted = abs(terminal.current**2 * compensated * series.values["u0"] / (1 - series.values["u0"]))
    i_ka = abs(terminal.current) * sn_mva / node[bs.BASE_KV] / math.sqrt(3)
    _use_conductor_current(net, device, i_ka)
    supplied = (terminal.conductor + series.drawn(terminal.vm)) * sn_mva
    flows = {"p_mw": supplied.real, "q_mvar": supplied.imag, "i_ka": i_ka, "q_absorbed_mvar": absorbed}
    return {**values, **flows, "used_mvar": used + inserted * sn_mva}


def _use_conductor_current(net: pandapowerNet, device: Device, i_ka: float) -> None:
    """pandapower divides a branch's power by its bus's voltage, which is not the one behind the device."""
    et, index, result = device.et, device.element, net[f"res_{device.et}"]
    result.at[index, f"i_{device.side}_ka"] = i_ka
    row, currents = net[et].loc[index], [result.at[index, f"i_{side}_ka"] for side in SIDES[et]]
    if et == "line":
        result.at[index, "i_ka"] = max(currents)
        result.at[index, "loading_percent"] = (
            100 * max(currents) / (row.max_i_ka * row.df * row.parallel or math.nan)
        )
    elif et == "trafo" and net["_options"]["trafo_loading"] == "current":
        power = math.sqrt(3) * max(currents[0] * row.vn_hv_kv, currents[1] * row.vn_lv_kv)
        result.at[index, "loading_percent"] = 100 * power / (row.sn_mva * row.df * row.parallel)


def _result_columns(kind: Kind) -> tuple[list[str], list[str]]:
    """The columns that are unknown for an idle device, and those that are zero."""
    if not kind.series:
        return ["setting_q_mvar", "vm_pu", "va_degree"], ["q_mvar", "used_mvar"]
    names = [
        name for parts in kind.variants.values() for part in parts for name in (part.setting, part.angle)
    ]
    settings = [name for name in dict.fromkeys(names) if name and not name.startswith("init_")]
    return [*settings, "vm_pu", "va_degree"], ["p_mw", "q_mvar", "i_ka", "q_absorbed_mvar", "used_mvar"]


def _write_tables(
    net: pandapowerNet, devices: list[Device], results: dict[int, dict[str, float]], idle: float
) -> None:
    for kind in TABLE_KINDS:
        if kind.table in net:
            unknown, zero = _result_columns(kind)
            blank = dict.fromkeys(unknown, math.nan) | dict.fromkeys(zero, idle)
            rows = [blank | results.get(id(device), {}) for device in devices if device.kind is kind]
            net[f"res_{kind.table}"] = pd.DataFrame(rows, net[kind.table].index, list(blank), float)
