"""`runpp`: pandapower's power flow with the devices in it, and their result tables."""

import contextlib
from collections.abc import Callable
from typing import Any

import pandapower as pp
from pandapower import pandapowerNet
from pandapower.control import run_control
from pandapower.powerflow import LoadflowNotConverged

from pp_facts.elements.tables import Device, read_devices, settle_references
from pp_facts.errors import InputError, listed
from pp_facts.grid.powerflow.devices import place, solve_with
from pp_facts.grid.powerflow.result_tables import fresh_results, write_device_results
from pp_facts.grid.seams import NAMED_OPTIONS, Case, open_case
from pp_facts.grid.start import STORED_COLUMNS, stored_voltages
from pp_facts.grid.two_port import branch_records

_FURTHER_OPTIONS = {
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
}
# What pandapower's time series, control loop and contingency analysis hand on to their runner.
RUNNER_KEYWORDS = {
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
}


def runpp(net: pandapowerNet, *positional: Any, **options: Any) -> None:
    """Run pandapower's power flow with the FACTS devices at their settings, or holding their set-points.

    It takes the `net`, the `positional` arguments and the `options` of `pandapower.runpp`, and fills the same result
    tables. Pass it as `run=` to `run_timeseries` and `run_control`, or as the evaluation function of `run_contingency`.
    It raises `LoadflowNotConverged` where there is no solution, and leaves the result tables empty. It refuses unknown
    options, `tdpf=True`, and `algorithm="bfsw"` with a TCPST, UPFC or SSSC. A net with the columns `init_vm_pu` and
    `init_va_degree` in `net.bus` starts from those, unless `init` says otherwise.

    `net.res_facts_<kind>` has the index of its table. An idle device has zero powers, and NaN elsewhere. The columns
    are:

    - the setting's columns (series kinds): as solved.
    - `setting_q_mvar` (shunt kinds): the setting as solved.
    - `vm_pu`, `va_degree`: at the bus.
    - `p_mw`, `q_mvar` (series kinds): from the bus into the branch, without a UPFC's shunt part.
    - `q_mvar` (shunt kinds): absorbed.
    - `i_ka` (series kinds): in the conductor; `res_line` and `res_trafo` use it for their loading too.
    - `q_absorbed_mvar` (series kinds): what the converters absorb; `res_bus.q_mvar` includes it.
    - `used_mvar`: |V′ − V|·|I|, or I²·|Δx| for a TCSC, plus the shunt part's |Q|.
    """
    options.update(zip(NAMED_OPTIONS, positional, strict=False))
    if unknown := set(options) - set(NAMED_OPTIONS) - _FURTHER_OPTIONS - RUNNER_KEYWORDS:
        raise TypeError(f"runpp() has no option {listed(sorted(unknown))}. See pandapower.runpp for its options.")
    # Recycling would reuse matrices that hold the last step's settings, so every call solves in full.
    options = {name: value for name, value in options.items() if name not in RUNNER_KEYWORDS}
    with fresh_results(net):
        devices = read_devices(net)
        if options.pop("run_control", False) and net.controller.in_service.any():
            run_control(net, run=runpp, **options)
        else:
            run_from_best_start(net, devices, options)


# Under the name "runpp", time series read their results from pandapower's matrices and bypass the runner.
runpp.__name__ = "runpp_facts"


def starts_at_stored_voltages(net: pandapowerNet, options: dict[str, Any]) -> bool:
    """Whether the net came with voltages, and nothing asks for another start."""
    chosen = {**net.user_pf_options, **options}
    other_start = any(not _is_auto(chosen.get(name)) for name in ("init", *STORED_COLUMNS))
    return all(column in net.bus for column in STORED_COLUMNS) and not other_start and not chosen.get("tdpf")


def _is_auto(start: object) -> bool:
    return start is None or (isinstance(start, str) and start == "auto")


def start_at_stored_voltages(case: Case) -> None:
    if stored := stored_voltages(case, branch_records(case.ppci["branch"])):
        case.start_at(*stored)


def run_from_best_start(net: pandapowerNet, devices: list[Device], options: dict[str, Any]) -> None:
    """From the stored voltages, as MATPOWER does. If the net has moved too far from them, as pandapower does."""
    if starts_at_stored_voltages(net, options):
        with contextlib.suppress(LoadflowNotConverged):
            return run_devices(net, devices, options, start_at_stored_voltages)
    run_devices(net, devices, options)


def run_devices(
    net: pandapowerNet, devices: list[Device], options: dict[str, Any], start: Callable[[Case], None] | None = None
) -> None:
    """The work of `runpp`. `start` may write the first voltages into the case."""
    # pandapower stands generators in for the dclines, and leaves their columns or, on an error, their rows.
    gens = net.gen.copy() if len(net.dcline) else None
    try:
        if start or any(device.row["in_service"] for device in devices):
            _run_injected(net, devices, options, start)
        else:
            pp.runpp(net, **options)
            write_device_results(net, devices, [], {})
    finally:
        if gens is not None:
            net["gen"] = gens
    settle_references(net, devices)


def _run_injected(
    net: pandapowerNet, devices: list[Device], options: dict[str, Any], start: Callable[[Case], None] | None
) -> None:
    if options.get("tdpf", net.user_pf_options.get("tdpf")):
        raise InputError("The temperature-dependent power flow does not take FACTS devices. Pass tdpf=False.")
    case = open_case(net, **options)
    try:
        parts = place(case, devices)
        if start:
            start(case)
            for part in parts:
                part.assume_start(case.ppci)
        shifts = any(part.model.voltage_ratio is not None for part in parts)
        if shifts and net["_options"]["algorithm"] == "bfsw":
            raise InputError('algorithm="bfsw" cannot shift the phase inside a line. Use "nr".')
        ppci = solve_with(case, parts)
    except BaseException:
        case.close()
        raise
    case.write_results(ppci)
    write_device_results(net, devices, parts, ppci)
