"""What the OPF cannot model, and what a user should know that it leaves out."""

import warnings

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.grid.costs import check_cost_rows, warn_of_concave_loads
from pp_facts.grid.demand import DEMAND_TABLES
from pp_facts.grid.dependence import DEPENDENCE_COLUMNS
from pp_facts.grid.ratings import SWITCHED_TABLES, WINDINGS, flags, numbers
from pp_facts.grid.seams import Case

_UNMODELLED = ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc", "line_dc", "load_dc", "source_dc")
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_CONNECTED = "line trafo trafo3w impedance dcline ext_grid gen sgen load storage shunt ward xward motor svc ssc tcsc"
_CONNECTED += " asymmetric_load asymmetric_sgen"

# Without these pandapower's conversion fails, and names neither table nor row.
_REQUIRED = {
    "bus": "vn_kv",
    "ext_grid": "va_degree",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree parallel",
    "trafo3w": "sn_hv_mva sn_mv_mva sn_lv_mva vk_hv_percent vk_mv_percent vk_lv_percent",
}


def check_net(net: pandapowerNet) -> None:
    """Refuse by name whatever would otherwise be ignored or misread."""
    _check_numbers(net)
    for table in _UNMODELLED:
        if table in net:
            _refuse(
                net,
                table,
                True,
                "are part of a DC grid, which the OPF does not model. Use a dcline, or fixed injections",
            )
    _check_dependence(net)
    crossed = numbers(net.bus, "min_vm_pu") > numbers(net.bus, "max_vm_pu")
    _refuse(net, "bus", crossed, "have min_vm_pu above max_vm_pu. Swap or correct them")
    for table in _CONNECTED.split():
        for column in BUS_COLUMNS:
            if column in net[table] and (lost := ~net[table][column].isin(net.bus.index)).any():
                raise InputError(
                    f"net.{table} rows {listed(net[table].index[lost])} have a {column} "
                    "that is not in net.bus. Drop or reconnect them."
                )
    _check_switches(net)
    check_cost_rows(net)
    warn_of_concave_loads(net)
    if flags(net.controller, "in_service", True).any():
        warnings.warn(
            "The OPF does not run net.controller. Set-points stay as the tables have them, and so do taps and shunts "
            "unless they are among its controls. Scenarios.from_controllers(net) reads the profiles of ConstControl.",
            stacklevel=5,
        )


def _check_numbers(net: pandapowerNet) -> None:
    if not len(net.bus):
        raise InputError("net.bus is empty. Pass a net with buses.")
    for table in ("bus", "poly_cost", *_CONNECTED.split()):
        frame = net[table]
        if not frame.index.is_unique:
            rows = listed(frame.index[frame.index.duplicated()])
            raise InputError(f"net.{table} repeats the index {rows}. Give its rows distinct ones.")
        for column in frame.columns[frame.dtypes == "object"] if len(frame) else ():
            if str(column).endswith(("_mw", "_mvar", "_pu", "_percent", "_ka", "_km")):
                text = frame[column].notna() & pd.to_numeric(frame[column], errors="coerce").isna()
                if text.any():
                    raise InputError(
                        f"net.{table} rows {listed(frame.index[text])} have text in {column}. Enter numbers."
                    )
    for table, columns in _REQUIRED.items():
        for column in columns.split():
            _refuse(net, table, ~np.isfinite(numbers(net[table], column)), f"have no {column}. Enter one")
    vk = numbers(net.trafo, "vk_percent")
    vkr = numbers(net.trafo, "vkr_percent")
    _refuse(net, "trafo", (vk == 0) | (abs(vkr) > abs(vk)), "need a vk_percent above their vkr_percent. Correct it")


def _check_dependence(net: pandapowerNet) -> None:
    current_p, current_q, impedance_p, impedance_q = shares = [numbers(net.load, name) for name in DEPENDENCE_COLUMNS]
    if np.nan_to_num(shares).any():
        _refuse(net, "load", np.isnan(shares).any(axis=0), "lack one of their const_*_percent. Enter 0")
        too_much = np.maximum(current_p + impedance_p, current_q + impedance_q) > 100
        if too_much.any():  # pandapower refuses those that are out of service too
            raise InputError(
                f"net.load rows {listed(net.load.index[too_much])} have const_z and const_i shares of over 100 % "
                "in all. Lower them."
            )


def _check_switches(net: pandapowerNet) -> None:
    """A switch with a rating must stand at an end of its branch, or the rating would be lost."""
    rated = net.switch[numbers(net.switch, "in_ka") > 0]
    for et, table in SWITCHED_TABLES.items():
        switches = rated[rated.et == et]
        if not len(switches):
            continue
        ends = net[table].reindex(switches.element)[[f"{side}_bus" for side in WINDINGS.get(table, ("from", "to"))]]
        astray = ~(ends.to_numpy(float) == switches[["bus"]].to_numpy(float)).any(axis=1)
        if astray.any():
            raise InputError(
                f"net.switch rows {listed(switches.index[astray])} are at no end of the {table} that they name. "
                "Correct their bus or element, or drop them."
            )


def _refuse(net: pandapowerNet, table: str, faulty: object, message: str) -> None:
    rows = net[table].index[flags(net[table], "in_service", True) & faulty]
    if len(rows):
        raise InputError(f"net.{table} rows {listed(rows)} {message}, or take them out of service.")


def warn_of_unsupplied(case: Case) -> None:
    net = case.net
    dark = net.bus.index[flags(net.bus, "in_service", True) & (case.nodes(net.bus.index) < 0)]
    for table in (*DEMAND_TABLES, "gen", "sgen", "storage", "asymmetric_sgen"):
        rows = net[table].index[flags(net[table], "in_service", True) & net[table].bus.isin(dark).to_numpy()]
        if len(rows):
            warnings.warn(f"net.{table} rows {listed(rows)} have no path to a slack and are left out.", stacklevel=5)
