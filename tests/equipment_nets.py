"""Nets whose existing equipment can move."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_facts as pf
from tests import reference_opf as reference
from tests.conftest import built_once


@built_once
def with_free_taps(name):
    """A PGLib case in which each off-nominal ratio can move by ±10 % of itself, in steps of 0.625 %."""
    net = pf.networks.from_matpower(reference.pglib(name))
    trafos = net.trafo
    ratio = 1 + trafos.tap_pos * trafos.tap_step_percent / 100
    for side in ("hv", "lv"):
        trafos[f"vn_{side}_kv"] *= np.where(trafos.tap_side == side, ratio, 1.0)
    steps = np.where(ratio != 1, 16, 0)
    net.trafo = trafos.assign(tap_pos=0.0, tap_min=-steps, tap_max=steps, tap_step_percent=0.625)
    return net


def free_ratios(case, net):
    """The same ranges for the reference."""
    rows = net.trafo.matpower_row[net.trafo.tap_max > 0]
    return {row: case["branch"][row, reference.TAP] * np.array([0.9, 1.1]) for row in rows}


@built_once
def triangle():
    """Cheap power at bus 0, which line 0 cannot carry to the load and the dear unit at bus 2."""
    net = pp.create_empty_network(sn_mva=100, add_stdtypes=False)
    pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.03, min_p_mw=0, max_p_mw=500, min_q_mvar=-300, max_q_mvar=300)
    pp.create_gen(net, 2, 0, 1.0, min_p_mw=0, max_p_mw=200, min_q_mvar=-100, max_q_mvar=100, controllable=True)
    pp.create_load(net, 2, 150, 20)
    for a, b, i_ka in ((0, 2, 0.45), (0, 1, 1), (1, 2, 1)):
        pp.create_line_from_parameters(net, a, b, 20, 0.05, 0.4, 9, i_ka, max_loading_percent=100)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 50)
    return net


def with_transformer(**tap):
    """`triangle` with a transformer in series with line 1, and a load behind it."""
    net = triangle()
    bus = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 0} | tap
    pp.create_transformer_from_parameters(net, 0, bus, 200, 110, 110, 0.3, 8, 40, 0.1, max_loading_percent=100, **tap)
    net.line.loc[1, "from_bus"] = bus
    pp.create_load(net, 1, 20, 15)
    return net


def with_three_windings(**tap):
    """`triangle` with a three-winding transformer in series with line 1, and a load at its third winding."""
    net = triangle()
    mv, lv = pp.create_buses(net, 2, [110, 20], min_vm_pu=0.9, max_vm_pu=1.1)
    tap = {"tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 0, "tap_changer_type": "Ratio"} | tap
    tap = {"tap_step_percent": 1.5, "tap_step_degree": 0.0, "max_loading_percent": 100} | tap
    ratings = (110, 110, 20, 200, 200, 60, 8, 7, 9, 0.3, 0.3, 0.3, 40, 0.1)
    pp.create_transformer3w_from_parameters(net, 0, mv, lv, *ratings, **tap)
    net.line.loc[1, "from_bus"] = mv
    pp.create_load(net, lv, 30, 20)
    return net


def add_tap_table(net, table):
    """One table for all rows: uneven ratios and angles, and impedances that change with the position."""
    steps = np.arange(-4, 5)
    entries = {"voltage_ratio": 1 + 0.012 * steps + 0.001 * steps**2, "angle_deg": 0.6 * steps}
    for column in net[table].filter(regex=r"^vkr?_(\wv_)?percent$"):
        entries[column] = net[table][column].iloc[0] * (1 + 0.02 * steps * (-1 if "mv" in column else 1))
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, "step": steps, **entries})
    net[table]["id_characteristic_table"] = pd.array([0] * len(net[table]), "Int64")
    net[table]["tap_dependency_table"] = True
    net[table]["tap_changer_type"] = "Tabular"
    return net


def add_dcline(net, p_mw, loss_percent=1.0, loss_mw=0.0, **columns):
    """From bus 2 to bus 0 of `triangle`, against the useful direction."""
    q = {f"{bound}_q_{side}_mvar": 9 * sign for bound, sign in (("min", -1), ("max", 1)) for side in ("from", "to")}
    pp.create_dcline(net, 2, 0, p_mw, loss_percent, loss_mw, 1.0, 1.03, **{"max_p_mw": 100, **q, **columns})
    return net


def add_curve(net, table, index, p_mw, q_min_mvar, q_max_mvar):
    earlier = net.get("q_capability_curve_table", pd.DataFrame())
    identifier = earlier.id_q_capability_curve.max() + 1 if len(earlier) else 0
    points = {"id_q_capability_curve": identifier, "p_mw": p_mw, "q_min_mvar": q_min_mvar, "q_max_mvar": q_max_mvar}
    net["q_capability_curve_table"] = pd.concat([earlier, pd.DataFrame(points)], ignore_index=True)
    columns = ["id_q_capability_characteristic", "curve_style", "reactive_capability_curve"]
    net[table].loc[index, columns] = [identifier, "straightLineYValues", True]
    return net


def with_shifter():
    """case30_ieee with a phase shifter of ±16° in series with line 1-3."""
    net = pf.networks.case30_ieee()
    bus = pp.create_bus(net, 132, min_vm_pu=0.94, max_vm_pu=1.06)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -16, "tap_max": 16, "tap_pos": 0, "tap_step_degree": 1.0}
    shifter = {"tap_changer_type": "Ideal", "max_loading_percent": 100, "name": "PST", **tap}
    pp.create_transformer_from_parameters(net, 0, bus, 200, 132, 132, 0.05, 5, 0, 0, **shifter)
    net.line.loc[1, "from_bus"] = bus
    return net
