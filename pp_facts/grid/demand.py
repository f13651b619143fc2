"""The fixed powers that are not in `net.load` or `net.sgen`: motors, wards and asymmetric elements."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.grid.ratings import numbers
from pp_facts.kernels.records import Array

WARDS = ("ward", "xward")
DEMAND_TABLES = ("load", "motor", *WARDS, "asymmetric_load")
FIXED_TABLES = (*DEMAND_TABLES[1:], "asymmetric_sgen")

# Gives a column of a table, perhaps with a row for each scenario.
Columns = Callable[[str], Array]


def unscaled_power(frame: pd.DataFrame, table: str) -> Array:
    """The complex power in MVA of motors or asymmetric elements, at a `scaling` of 1."""
    if table != "motor":
        return np.sum([numbers(frame, f"p_{phase}_mw") + 1j * numbers(frame, f"q_{phase}_mvar") for phase in "abc"], 0)
    with np.errstate(divide="ignore", invalid="ignore"):  # the caller names such rows
        p_mw = numbers(frame, "pn_mech_mw") * numbers(frame, "loading_percent") / numbers(frame, "efficiency_percent")
        return p_mw + 1j * np.abs(p_mw * np.tan(np.arccos(numbers(frame, "cos_phi"))))


def constant_power(frame: pd.DataFrame, table: str, column: Columns) -> Array:
    """The complex power in MVA that does not depend on the voltage."""
    if table in WARDS:
        return column("ps_mw") + 1j * column("qs_mvar")
    return unscaled_power(frame, table) * column("scaling")


def impedance_power(column: Columns) -> Array:
    """The complex power in MVA that the constant-impedance part of wards draws at 1 pu."""
    return column("pz_mw") + 1j * column("qz_mvar")


def write_power(net: pandapowerNet, table: str, index: Array, power: Array, at_1_pu: Array) -> None:
    """Make rows of a table draw or deliver these complex powers in MVA."""
    frame = net[table]
    if table in WARDS:
        columns = {"ps_mw": power.real, "qs_mvar": power.imag, "pz_mw": at_1_pu.real, "qz_mvar": at_1_pu.imag}
    else:
        unscaled = unscaled_power(frame.loc[index], table)
        scaling = np.divide(power, unscaled, out=np.ones_like(power), where=unscaled != 0)
        columns = {"scaling": scaling.real}
    for name, values in columns.items():
        frame[name] = frame[name].astype(float)
        frame.loc[index, name] = values
