"""What the OPF cannot model, and what a user should know that it leaves out."""

import warnings

import numpy as np
from pandapower import pandapowerNet

from ..errors import InputError, listed
from .costs import check_cost_rows, warn_of_concave_loads
from .ratings import flags, numbers
from .seams import Case

_UNMODELLED = ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc", "line_dc", "load_dc", "source_dc")
_VOLTAGE_DEPENDENCE = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_CONNECTED = (
    "line trafo trafo3w impedance dcline ext_grid gen sgen load storage shunt ward xward motor svc ssc tcsc"
)


def check_net(net: pandapowerNet) -> None:
    """Refuse by name whatever would otherwise be ignored or misread."""
    for table in _UNMODELLED:
        if table in net:
            _refuse(
                net,
                table,
                True,
                "are part of a DC grid, which the OPF does not model. Use a dcline, or fixed injections",
            )
    dependent = np.any([numbers(net.load, column, 0.0) != 0 for column in _VOLTAGE_DEPENDENCE], axis=0)
    _refuse(
        net,
        "load",
        dependent,
        "depend on voltage, which the OPF does not model. Set their const_*_percent to 0",
    )
    for table in ("gen", "sgen"):
        curve = flags(net[table], "reactive_capability_curve", False) & flags(
            net[table], "controllable", table == "gen"
        )
        _refuse(
            net,
            table,
            curve,
            "have a capability curve, which the OPF does not model. Use min_q_mvar and max_q_mvar",
        )
    _refuse(
        net,
        "shunt",
        flags(net.shunt, "controllable", False),
        "are controllable. Make them an SVC with create_svc",
    )
    crossed = numbers(net.bus, "min_vm_pu") > numbers(net.bus, "max_vm_pu")
    _refuse(net, "bus", crossed, "have min_vm_pu above max_vm_pu. Swap or correct them")
    for table in _CONNECTED.split():
        for column in _BUS_COLUMNS:
            if column in net[table] and (lost := ~net[table][column].isin(net.bus.index)).any():
                raise InputError(
                    f"net.{table} rows {listed(net[table].index[lost])} have a {column} that is not in net.bus. Drop or reconnect them."
                )
    check_cost_rows(net)
    warn_of_concave_loads(net)
    if flags(net.controller, "in_service", True).any():
        warnings.warn(
            "The OPF does not run net.controller: taps and set-points stay as the tables have them.",
            stacklevel=5,
        )


def _refuse(net: pandapowerNet, table: str, faulty: object, message: str) -> None:
    rows = net[table].index[flags(net[table], "in_service", True) & faulty]
    if len(rows):
        raise InputError(f"net.{table} rows {listed(rows)} {message}, or take them out of service.")


def warn_of_unsupplied(case: Case) -> None:
    net = case.net
    dark = net.bus.index[flags(net.bus, "in_service", True) & (case.nodes(net.bus.index) < 0)]
    for table in ("load", "gen", "sgen"):
        rows = net[table].index[flags(net[table], "in_service", True) & net[table].bus.isin(dark).to_numpy()]
        if len(rows):
            warnings.warn(
                f"net.{table} rows {listed(rows)} have no path to a slack and are left out.", stacklevel=5
            )
