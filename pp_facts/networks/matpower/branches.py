"""MATPOWER's branches as the lines, transformers and impedances that have the same two-port."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_facts.grid.ratings import UNRATED_IMPEDANCE_MVA
from pp_facts.networks.further_ratings import RATINGS
from pp_facts.networks.matpower.tables import MatpowerCase, refuse


def add_branches(net: pp.pandapowerNet, case: MatpowerCase) -> None:
    """Add every row of mpc.branch to the net."""
    branch = case.branch.assign(
        from_kv=case.branch.fbus.map(case.bus.kv),
        to_kv=case.branch.tbus.map(case.bus.kv),
        ratio=case.branch.ratio.replace(0.0, 1.0),
        rate_a=case.branch.rate_a.where(case.branch.rate_a > 0),
    )
    refuse(
        (branch.r == 0) & (branch.x == 0) & branch.in_service,
        "branch",
        "r and x are both zero. Give it a small reactance, or merge its buses.",
    )
    refuse(branch.ratio < 0, "branch", "the ratio is negative. Use a shift of 180 degrees.")
    free = (branch.angmin == 0) & (branch.angmax == 0)
    branch["angmin"] = branch.angmin.mask(free | (branch.angmin <= -360))
    branch["angmax"] = branch.angmax.mask(free | (branch.angmax >= 360))

    is_line = (branch.ratio == 1) & (branch.shift_degree == 0) & (branch.from_kv == branch.to_kv)
    for add, rows in (
        (_add_lines, is_line),
        (_add_trafos, ~is_line & (branch.b == 0)),
        # pandapower's transformer cannot hold a capacitive shunt.
        (_add_impedances, ~is_line & (branch.b != 0)),
    ):
        if rows.any():
            add(net, branch[rows])


def _describe(table: pd.DataFrame, rows: pd.DataFrame, flipped: Any = False) -> None:
    table["name"] = rows.name.to_numpy()
    table["in_service"] = rows.in_service.to_numpy()
    table["matpower_row"] = rows.index
    for column, rating in zip(RATINGS.values(), (rows.rate_b, rows.rate_c), strict=True):
        table[column] = rating.where(rating > 0).to_numpy()
    table["min_angle_degree"] = np.where(flipped, -rows.angmax, rows.angmin)
    table["max_angle_degree"] = np.where(flipped, -rows.angmin, rows.angmax)


def _add_lines(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    base_ohm = rows.from_kv**2 / net.sn_mva
    pp.create_lines_from_parameters(
        net,
        rows.fbus.to_numpy(),
        rows.tbus.to_numpy(),
        length_km=1.0,
        r_ohm_per_km=(rows.r * base_ohm).to_numpy(),
        x_ohm_per_km=(rows.x * base_ohm).to_numpy(),
        c_nf_per_km=(rows.b / base_ohm / (2 * np.pi * net.f_hz) * 1e9).to_numpy(),
        max_i_ka=(rows.rate_a / rows.from_kv / np.sqrt(3)).to_numpy(),
        type="ol",
    )
    net.line["max_loading_percent"] = np.where(rows.rate_a > 0, 100.0, np.nan)
    _describe(net.line, rows)


def _add_trafos(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    # MATPOWER's ratio sits at the from end. pandapower refers the impedance to the untapped
    # winding as well, so putting the tap changer on that end needs no other correction.
    flipped = (rows.from_kv < rows.to_kv).to_numpy()
    sn_mva = rows.rate_a.fillna(net.sn_mva).to_numpy()
    percent = 100 * sn_mva / net.sn_mva
    r = rows.r.to_numpy()
    x = rows.x.to_numpy()
    step = rows.ratio.to_numpy() - 1
    pp.create_transformers_from_parameters(
        net,
        np.where(flipped, rows.tbus, rows.fbus),
        np.where(flipped, rows.fbus, rows.tbus),
        sn_mva=sn_mva,
        vn_hv_kv=np.maximum(rows.from_kv, rows.to_kv).to_numpy(),
        vn_lv_kv=np.minimum(rows.from_kv, rows.to_kv).to_numpy(),
        vkr_percent=r * percent,
        vk_percent=np.copysign(np.hypot(r, x), x) * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(flipped, 0.0 - rows.shift_degree, rows.shift_degree),
        tap_side=np.where(flipped, "lv", "hv").tolist(),
        tap_changer_type="Ratio",
        tap_neutral=0,
        tap_min=-1,
        tap_max=1,
        tap_pos=np.sign(step),
        tap_step_percent=100 * np.abs(step),
    )
    net.trafo["max_loading_percent"] = np.where(rows.rate_a > 0, 100.0, np.nan)
    _describe(net.trafo, rows, flipped)


def _add_impedances(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    """z_ft = −1/Yft and z_tf = −1/Ytf, with the shunts Yff + Yft and Ytt + Ytf."""
    sn_mva = rows.rate_a.fillna(UNRATED_IMPEDANCE_MVA).to_numpy()
    z = (rows.r + 1j * rows.x).to_numpy() * sn_mva / net.sn_mva
    y_tt = 1 / z + 0.5j * rows.b.to_numpy() * net.sn_mva / sn_mva
    tap = (rows.ratio * np.exp(1j * np.radians(rows.shift_degree))).to_numpy()
    z_ft = z * tap.conj()
    z_tf = z * tap
    y_from = y_tt / np.abs(tap) ** 2 - 1 / z_ft
    y_to = y_tt - 1 / z_tf
    pp.create_impedances(
        net,
        rows.fbus.to_numpy(),
        rows.tbus.to_numpy(),
        sn_mva=sn_mva,
        rft_pu=z_ft.real,
        xft_pu=z_ft.imag,
        rtf_pu=z_tf.real,
        xtf_pu=z_tf.imag,
        gf_pu=y_from.real,
        bf_pu=y_from.imag,
        gt_pu=y_to.real,
        bt_pu=y_to.imag,
    )
    _describe(net.impedance, rows)
