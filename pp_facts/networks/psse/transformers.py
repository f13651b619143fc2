"""Transformers. One of two windings has an ideal ratio at its first bus, and its impedance behind that."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.import_notes import note_import
from pp_facts.errors import InputError
from pp_facts.networks.psse.buses import Parsed
from pp_facts.networks.psse.lines import LEAST_X_PU, add_branch_shunts, branch_table, describe, with_a_reactance
from pp_facts.networks.psse.taps import corrected, note_correction, tap_changer
from pp_facts.networks.psse.three_winding import add_three_winding, windings_in_service, without_its_open_winding

# The share of the impedance on the first winding's side of the magnetising branch. pandapower divides by it.
_NEXT_TO_NONE = 1e-9


def add_transformers(net: pandapowerNet, two_winding: list[Parsed], units: list[Parsed]) -> None:
    """`units` have three windings."""
    whole = [unit for unit in units if sum(windings_in_service(net, unit)) != 2]
    partial = [without_its_open_winding(net, unit) for unit in units if sum(windings_in_service(net, unit)) == 2]
    if two_winding or partial:
        _add_two_winding(net, two_winding + partial)
        rows = net.trafo.index[len(two_winding) :]
        finding = "a three-winding transformer with one winding out of service"
        note_import(net, "trafo", rows, finding, "Change its STAT to 1 to have it whole", "note", "the other two")
    if whole:
        add_three_winding(net, whole)


def _add_two_winding(net: pandapowerNet, units: list[Parsed]) -> None:
    """pandapower refers the impedance to the untapped winding too, so the tap changer stays on the first."""
    rows = branch_table(net, units)
    tables = [unit["extras"].get("impedance_correction") for unit in units]
    stated = list(map(corrected, rows.r + 1j * rows.x, units, tables))
    z = np.array([with_a_reactance(own, net.sn_mva) for own in stated])
    if faulty := rows.name[rows.tap <= 0].tolist():
        raise InputError(f"transformer {faulty[0]} has a ratio that is not positive. Correct it.")
    taps = pd.DataFrame(map(tap_changer, units))
    ratio_in_kv = np.where(taps.tap_changer_type == "Ideal", rows.tap, 1.0)
    shift = np.where(taps.tap_changer_type == "Ideal", 0.0, rows["shift"])
    flipped = (rows.kv_i < rows.kv_j).to_numpy()
    sn_mva = rows.rate_a.fillna(net.sn_mva).to_numpy()
    percent = 100 * sn_mva / net.sn_mva

    # powerio has moved the magnetising branch behind the ratio. pandapower's lies there too, but is always inductive.
    y = rows.y_i.to_numpy()
    fits = (y.real >= 0) & (y.imag <= 0)
    behind = np.where(fits, y, 0)
    pp.create_transformers_from_parameters(
        net,
        np.where(flipped, rows.j, rows.i),
        np.where(flipped, rows.i, rows.j),
        sn_mva=sn_mva,
        vn_hv_kv=np.where(flipped, rows.kv_j, rows.kv_i * ratio_in_kv),
        vn_lv_kv=np.where(flipped, rows.kv_i * ratio_in_kv, rows.kv_j),
        vkr_percent=z.real * percent,
        vk_percent=np.copysign(np.abs(z), z.imag) * percent,
        pfe_kw=behind.real * net.sn_mva * 1e3,
        i0_percent=1e4 * np.abs(behind) / percent,
        shift_degree=np.where(flipped, 0.0 - shift, shift),
        tap_side=np.where(flipped, "lv", "hv").tolist(),
    )
    net.trafo[list(taps)] = taps
    if behind.any():
        on_hv_side = np.where(flipped, 1 - _NEXT_TO_NONE, _NEXT_TO_NONE)
        net.trafo["leakage_resistance_ratio_hv"] = net.trafo["leakage_reactance_ratio_hv"] = on_hv_side
    describe(net.trafo, rows)
    assumed = f"{LEAST_X_PU:g} pu on 100 MVA"
    note_import(net, "trafo", np.flatnonzero(z != stated), "no reactance", "Enter its X", "note", assumed)
    others = list(zip(net.trafo.index, rows.i, (y - behind) / rows.tap**2, strict=True))
    add_branch_shunts(net, "trafo", others, "the magnetising branch of a transformer")
    note_correction(net, "trafo", [k for k, table in enumerate(tables) if table])
