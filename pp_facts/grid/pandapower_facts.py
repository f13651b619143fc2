"""pandapower's own svc, ssc and tcsc as branches and controls.

They behave as in its power flow: a controllable one holds its set-point, another its firing angle or
internal voltage. Unlike there, firing angles stay within their limits.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.pf.makeYbus_facts import calc_y_svc_pu
from pandapower.pypower import idx_brch as br
from scipy.optimize import brentq

from pp_facts.grid.ratings import flags, numbers
from pp_facts.grid.seams import Case
from pp_facts.grid.two_port import branch_records
from pp_facts.kernels.records import ADMITTANCE, CONTROL, SUSCEPTANCE, Array

_ANGLE = "thyristor_firing_angle_degree"


class PandapowerFacts(NamedTuple):
    """`branch_names` and `control_names` are (table, index); `held` maps those to the node and voltage held."""

    branches: Array
    branch_names: list[tuple[str, int]]
    controls: Array
    control_names: list[tuple[str, int]]
    held: dict[tuple[str, int], tuple[int, float]]


def _impedance_base(net: pandapowerNet, bus: int) -> float:
    return net.bus.vn_kv.at[bus] ** 2 / net.sn_mva


def _admittance(net: pandapowerNet, row: pd.Series, degrees: float) -> float:
    """The inductive admittance at a firing angle; it falls as the angle rises."""
    base = _impedance_base(net, row.get("bus", row.get("from_bus")))
    return float(calc_y_svc_pu(np.radians(degrees), row.x_l_ohm / base, row.x_cvar_ohm / base))


def firing_angle(net: pandapowerNet, row: pd.Series, admittance: float) -> float:
    inside = np.clip(admittance, _admittance(net, row, 180), _admittance(net, row, 0))
    return float(brentq(lambda degrees: _admittance(net, row, degrees) - inside, 0, 180, xtol=1e-13))


def _thyristor_control(net: pandapowerNet, row: pd.Series, min_angle: float, max_angle: float) -> Array:
    """The admittance at the row's firing angle, free within these angles."""
    control = np.zeros(1, CONTROL)[0]
    control["hold_p"] = control["hold_q"] = np.nan
    control["u"][0] = _admittance(net, row, row[_ANGLE])
    control["low"] = _admittance(net, row, max_angle)
    control["high"] = _admittance(net, row, min_angle)
    return control


def read_pandapower_facts(case: Case) -> PandapowerFacts:
    net = case.net
    first_branch = len(case.ppci["branch"])
    rows = []
    branch_names = []
    controls = []
    control_names = []
    held = {}

    def add_branch(table: str, index: int, ends: Array, z: complex) -> int:
        row = np.zeros(br.branch_cols)
        row[[br.F_BUS, br.T_BUS, br.BR_R, br.BR_X]] = *ends, z.real, z.imag
        rows.append(row)
        branch_names.append((table, index))
        return first_branch + len(rows) - 1

    for table in ("svc", "tcsc", "ssc"):
        frame = net[table]
        regulates = flags(frame, "controllable", True)
        min_angles = numbers(frame, "min_angle_degree", 90)
        max_angles = numbers(frame, "max_angle_degree", 180)
        for position in np.flatnonzero(flags(frame, "in_service", True)):
            row = frame.iloc[position]
            index = int(frame.index[position])
            nodes = case.nodes([row.from_bus, row.to_bus] if table == "tcsc" else [row.bus])
            if (nodes < 0).any():
                continue
            if regulates[position] and table != "tcsc":
                held[table, index] = int(nodes[0]), float(row.set_vm_pu)
            if table == "ssc":
                z = complex(row.r_ohm, row.x_ohm) / _impedance_base(net, row.bus)
                add_branch(table, index, np.r_[nodes, case.inner_nodes(table)[position]], z)
                continue
            angles = (min_angles[position], max_angles[position]) if regulates[position] else (row[_ANGLE],) * 2
            control = _thyristor_control(net, row, *angles)
            if table == "svc":
                control["model"] = SUSCEPTANCE
                control["site"] = nodes[0]
            else:
                # The control replaces this impedance; it only guides the starting point.
                control["site"] = add_branch(table, index, nodes, 1j / (control["u"][0] or 1.0))
                control["model"] = ADMITTANCE
                control["at_to"] = True
                control["hold_p"] = row.set_p_to_mw / net.sn_mva if regulates[position] else np.nan
            controls.append(control)
            control_names.append((table, index))
    branches = branch_records(np.reshape(rows, (-1, br.branch_cols)))
    return PandapowerFacts(branches, branch_names, np.array(controls, CONTROL), control_names, held)
