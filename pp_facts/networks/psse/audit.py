"""What an import has left out, and whether its net gives the voltages that the file stores."""

import copy
import warnings

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.powerflow import LoadflowNotConverged
from pandapower.topology import create_nxgraph, unsupplied_buses

from pp_facts.elements.import_notes import note_import
from pp_facts.errors import InputError, counted, listed
from pp_facts.formats.psse.case import PsseCase
from pp_facts.formats.psse.records import OF_POWERIO
from pp_facts.grid.powerflow.run import runpp
from pp_facts.networks.psse.links import VOLTAGE_SET_POINTS

_AGREES_PU = 1e-3
_AGREES_DEGREE = 0.1
# A file has five decimals.
_ROUNDING_PU = 2e-5
_CONVERTED = (*OF_POWERIO, "zone", "msline", "twotermdc", "vscdc", "facts")
# These change no flow.
_BOOKKEEPING = {
    "area": "areas' interchange",
    "owner": "owners",
    "iatransfer": "transfers between areas",
    "sub": "substations' nodes",
    "system": "solver options",
}
_EQUIPMENT = {"ntermdc": "multi-terminal DC lines", "gne": "GNE devices", "indmach": "induction machines"}


def note_what_is_left_out(net: pandapowerNet, case: PsseCase) -> None:
    first_of = {record.section: record for record in reversed(case.records) if record.section not in _CONVERTED}
    # RAWX has further tables for the parts of these.
    others = [name for name in sorted(first_of) if name not in _BOOKKEEPING and not name.startswith(("sub", "ntermdc"))]
    for section in dict.fromkeys([*(name for name in _EQUIPMENT if name in first_of), *others]):
        finding = f"The {_EQUIPMENT.get(section, f'{section} data')} (from {first_of[section].place}) are left out"
        note_import(net, "", [], finding, "Enter what they draw or give as loads and sgens")
    if opened := [record.place for record in case.of("subswd") if not record.number("stat", 1)]:
        finding = f"The open switches within substations ({listed(opened, 3)}) are left out"
        note_import(net, "", [], finding, "Save the case in bus-branch form", assumed="every bus is whole")
    if unused := [words for section, words in _BOOKKEEPING.items() if section in first_of]:
        remedy = "Nothing need be done, since no power flow here uses them"
        note_import(net, "", [], f"Not read from the file: {listed(unused)}", remedy, "note")
    windings = [*case.transformers, *(one for unit in case.three_winding for one in unit["windings"])]
    taps = sum(bool((winding.get("control") or {}).get("enabled")) for winding in windings)
    shunts = sum((shunt["control"] or {}).get("mode") == "discrete" for shunt in case.parsed["shunts"])
    if taps or shunts:
        finding = f"The automatic control of {counted(taps, 'tap')} and {counted(shunts, 'switched shunt')} is not run"
        note_import(net, "", [], finding, 'To let them move, pass controls="all"', "note", "they stay as stored")
    if case.remarks:
        note_import(net, "", [], f"powerio remarks: {listed(case.remarks, 3)}", "Check those records")


def note_unsupplied_buses(net: pandapowerNet) -> None:
    graph = create_nxgraph(net, include_dclines=False)
    dark = sorted(unsupplied_buses(net, graph) & set(net.load.bus[net.load.in_service]))
    finding = f"The loads at the buses {listed(dark)} have no AC path to a generator"
    note_import(net, "bus", dark, finding, "If a DC line feeds them, add an ext_grid there", assumed="not supplied")


def compare_with_stored_voltages(net: pandapowerNet) -> None:
    """A file does not say how it was solved. An OPF leaves VS as it was, and a power flow may ignore reactive limits.

    Where only that explains the stored voltages, the net is set so.
    """
    if "init_vm_pu" not in net.bus:
        return
    best, off = net, _differences(net).vm_pu
    for keeps_limits in (True, False):
        if off.max() > _ROUNDING_PU:
            other = _at_stored_voltages(net, keeps_limits)
            left = _differences(other)
            if left.vm_pu.max() < min(_AGREES_PU, off.max() / 10) and left.va_degree.max() < _AGREES_DEGREE:
                best, off = other, left.vm_pu
    if best is not net:
        _set_like(net, best)
    if off.max() > _AGREES_PU:
        finding = f"The power flow is {off.max():.3f} pu off the stored voltage of bus {off.idxmax()}"
        finding = finding if np.isfinite(off.max()) else "The power flow has no solution at the file's set-points"
        note_import(net, "", [], finding, "Solve the case before you save it, and check what else is found here")


def _at_stored_voltages(net: pandapowerNet, keeps_limits: bool) -> pandapowerNet:
    other = copy.deepcopy(net)
    for table, bus, set_point in VOLTAGE_SET_POINTS:
        other[table][set_point] = net.bus.init_vm_pu[net[table][bus]].to_numpy()
    other.user_pf_options["enforce_q_lims"] = keeps_limits
    return other


def _set_like(net: pandapowerNet, other: pandapowerNet) -> None:
    for table, _, set_point in VOLTAGE_SET_POINTS:
        moved = net[table].index[(net[table][set_point] - other[table][set_point]).abs() > 1e-5]
        finding = "the scheduled voltage is not that of the stored solution"
        note_import(net, table, moved, finding, f"Enter the former in {set_point} to have it", "note", "the latter")
        net[table][set_point] = other[table][set_point]
    net.user_pf_options = other.user_pf_options
    if not net.user_pf_options["enforce_q_lims"]:
        finding = "The stored solution breaks reactive limits, so the net's power flow does not keep them"
        note_import(net, "", [], finding, "An OPF keeps them in any case", "note")


def _differences(net: pandapowerNet) -> pd.DataFrame:
    """By bus, in `vm_pu` and `va_degree`. Infinite if the power flow fails."""
    solved = copy.deepcopy(net)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # a diverging power flow warns of singular matrices
            runpp(solved, numba=False, lightsim2grid=False)  # numba would compile for longer than this takes
    # pandapower raises the last three at data that it cannot use.
    except (LoadflowNotConverged, InputError, UserWarning, ValueError, FloatingPointError):
        return pd.DataFrame(np.inf, net.bus.index, ["vm_pu", "va_degree"])
    vm_pu = solved.res_bus.vm_pu - net.bus.init_vm_pu
    va_degree = (solved.res_bus.va_degree - net.bus.init_va_degree + 180) % 360 - 180
    return pd.DataFrame({"vm_pu": vm_pu, "va_degree": va_degree}).abs().fillna(0.0)
