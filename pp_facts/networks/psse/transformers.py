"""Transformers of two and three windings. Each winding has an ideal ratio, and the impedances lie between those."""

import math
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.import_notes import note_import
from pp_facts.errors import InputError
from pp_facts.grid.ratings import WINDINGS
from pp_facts.networks.psse.buses import Parsed, id_of
from pp_facts.networks.psse.lines import UNRATED_MVA, add_branch_shunts, branch_table, describe, rated

_SHIFTS = ("active_flow", "asymmetric_active_flow")
# Converted cases give a fixed tap a range such as 0.51 to 1.5, which no tap changer has.
_WIDEST_RANGE = 0.6
# The share of the impedance on the first winding's side of the magnetising branch. pandapower divides by it.
_NEXT_TO_NONE = 1e-9


def add_transformers(net: pandapowerNet, two_winding: list[Parsed], three_winding: list[Parsed]) -> None:
    units = [unit.get("value", unit) for unit in three_winding]  # powerio wraps one with a winding out of service
    whole = [unit for unit in units if all(_windings_in_service(net, unit)) or sum(_windings_in_service(net, unit)) < 2]
    partial = [_without_its_open_winding(net, unit) for unit in units if sum(_windings_in_service(net, unit)) == 2]
    if two_winding or partial:
        _add_two_winding(net, two_winding + partial)
        rows = net.trafo.index[len(two_winding) :]
        finding = "a three-winding transformer with one winding out of service"
        note_import(net, "trafo", rows, finding, "Change its STAT to 1 to have it whole", "note", "the other two")
    for unit in whole:
        _add_three_winding(net, unit)


def _tap_changer(winding: Parsed) -> dict[str, Any]:
    """The columns of a tap changer that holds the winding's ratio, or else its shift. Position 0 is next to neutral."""
    control = winding.get("control") or {"mode": "fixed", "tap_min": 0.9, "tap_max": 1.1, "ntp": 33}
    shifts = control["mode"] in _SHIFTS
    present, neutral = (winding["shift"], 0.0) if shifts else (winding["tap"], 1.0)
    low, high, count = control["tap_min"], control["tap_max"], control["ntp"]
    is_placeholder = control["mode"] == "fixed" and (high - low > _WIDEST_RANGE or not low <= present <= high)
    if high > low and count > 1 and not is_placeholder:
        step = (high - low) / (count - 1)
        lowest = round((low - neutral) / step)
        highest = lowest + count - 1
    else:
        low, step = present, abs(present - neutral) or 0.01
        lowest = highest = round((present - neutral) / step)
    return {
        "tap_changer_type": "Ideal" if shifts else "Ratio",
        "tap_step_degree" if shifts else "tap_step_percent": step if shifts else 100 * step,
        "tap_neutral": round(lowest + (neutral - low) / step, 9),
        "tap_pos": round(lowest + (present - low) / step, 9),
        "tap_min": lowest,
        "tap_max": highest,
    }


def _corrected(z: complex, winding: Parsed, table: Parsed | None) -> complex:
    """By an impedance correction table, at the present position."""
    if not table:
        return z
    points = pd.DataFrame(table["points"]).sort_values("value")
    position = winding["shift" if table["variable"] == "angle" else "tap"]
    return z * complex(np.interp(position, points.value, points.factor_re + 1j * points.factor_im))


def _add_two_winding(net: pandapowerNet, units: list[Parsed]) -> None:
    """pandapower refers the impedance to the untapped winding too, so the tap changer stays on the first."""
    rows = branch_table(net, units)
    tables = [unit["extras"].get("impedance_correction") for unit in units]
    z = np.array(
        [_corrected(complex(unit["r"], unit["x"]), unit, own) for unit, own in zip(units, tables, strict=True)]
    )
    if faulty := rows.name[(z == 0) | (rows.tap <= 0)].tolist():
        raise InputError(f"transformer {faulty[0]} has no impedance, or a ratio that is not positive. Correct it.")
    taps = pd.DataFrame(map(_tap_changer, units))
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
    others = list(zip(net.trafo.index, rows.i, (y - behind) / rows.tap**2, strict=True))
    add_branch_shunts(net, "trafo", others, "the magnetising branch of a transformer")
    _note_correction(net, "trafo", [k for k, table in enumerate(tables) if table])


def _note_correction(net: pandapowerNet, table: str, rows: list[int]) -> None:
    assumed = "the factor of the present position, at every position"
    note_import(net, table, rows, "an impedance correction table", "Hold its tap", "note", assumed)


def _windings_in_service(net: pandapowerNet, unit: Parsed) -> list[bool]:
    stated = unit["extras"].get("winding_in_service", [True] * 3)
    live = [net.bus.in_service[winding["bus"]] for winding in unit["windings"]]
    return [bool(unit["in_service"] and on and is_live) for on, is_live in zip(stated, live, strict=True)]


def _star(unit: Parsed) -> list[complex]:
    """Each winding's impedance to the star point."""
    z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in unit["z"])
    star = [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]
    tables = unit["extras"].get("impedance_correction", [None] * 3)
    return [_corrected(*own) for own in zip(star, unit["windings"], tables, strict=True)]


def _without_its_open_winding(net: pandapowerNet, unit: Parsed) -> Parsed:
    """As powerio gives a two-winding transformer."""
    one, other = np.flatnonzero(_windings_in_service(net, unit))
    first, second = unit["windings"][one], unit["windings"][other]
    z = (_star(unit)[one] + _star(unit)[other]) * second["tap"] ** 2
    ratio = first["tap"] / second["tap"]
    ratings = {name: np.fmin(rated(first[name]), rated(second[name])) for name in ("rate_a", "rate_b", "rate_c")}
    return ratings | {
        "name": unit.get("name"),
        "from": first["bus"],
        "to": second["bus"],
        "r": z.real,
        "x": z.imag,
        "tap": ratio,
        "shift": first["shift"] - second["shift"],
        "control": first.get("control") if second["tap"] == 1 and not second["shift"] else None,
        "charging": {"g_fr": unit["mag_g"] * ratio**2, "b_fr": unit["mag_b"] * ratio**2, "g_to": 0.0, "b_to": 0.0},
        "in_service": True,
        "extras": {"id": id_of(unit)},
    }


def _add_three_winding(net: pandapowerNet, unit: Parsed) -> None:
    name = unit.get("name") or f"{'-'.join(str(winding['bus']) for winding in unit['windings'])}/{id_of(unit)}"
    if len({winding["bus"] for winding in unit["windings"]}) < 3 or min(one["tap"] for one in unit["windings"]) <= 0:
        raise InputError(f"transformer {name} has a bus twice, or a ratio that is not positive. Correct it.")
    by_voltage = sorted(range(3), key=lambda k: -net.bus.vn_kv[unit["windings"][k]["bus"]])
    windings = {side: unit["windings"][k] for side, k in zip(WINDINGS["trafo3w"], by_voltage, strict=True)}
    # A winding without any impedance has no admittance.
    star = {side: _star(unit)[k] or 1e-6j for side, k in zip(windings, by_voltage, strict=True)}

    # pandapower has one tap changer. The other ratios go into the rated voltages.
    adjustable = [
        side for side, winding in windings.items() if winding.get("control", {}).get("mode", "fixed") != "fixed"
    ]
    tapped = adjustable[0] if adjustable else max(windings, key=lambda side: abs(windings[side]["tap"] - 1))
    tap = _tap_changer(windings[tapped])
    windings[tapped] = windings[tapped] | ({"shift": 0.0} if tap["tap_changer_type"] == "Ideal" else {"tap": 1.0})

    rating = {side: rated(winding["rate_a"]) for side, winding in windings.items()}
    is_rated = not all(map(math.isnan, rating.values()))
    sn_mva = {side: np.nan_to_num(mva, nan=UNRATED_MVA if is_rated else net.sn_mva) for side, mva in rating.items()}
    columns: dict[str, Any] = {}
    for side, following in (("hv", "mv"), ("mv", "lv"), ("lv", "hv")):
        z = (star[side] + star[following]) * 100 * min(sn_mva[side], sn_mva[following]) / net.sn_mva
        columns[f"{side}_bus"] = windings[side]["bus"]
        columns[f"vn_{side}_kv"] = net.bus.vn_kv[windings[side]["bus"]] * windings[side]["tap"]
        columns[f"sn_{side}_mva"] = sn_mva[side]
        columns[f"vk_{side}_percent"] = abs(z)
        columns[f"vkr_{side}_percent"] = z.real
    for side in ("mv", "lv"):
        columns[f"shift_{side}_degree"] = windings["hv"]["shift"] - windings[side]["shift"]
    in_service = all(_windings_in_service(net, unit))
    index = pp.create_transformer3w_from_parameters(
        net, pfe_kw=0.0, i0_percent=0.0, name=name, in_service=in_service, tap_side=tapped, **columns
    )
    further = tap | {"circuit": id_of(unit), "max_loading_percent": 100.0 if is_rated else np.nan}
    for rate in ("rate_b", "rate_c"):  # of the hv winding, in the least proportion that any winding has
        shares = [rated(winding[rate]) / rating[side] for side, winding in windings.items()]
        further[f"{rate}_mva"] = sn_mva["hv"] * np.fmin.reduce(shares)
    net.trafo3w.loc[index, list(further)] = list(further.values())

    magnetising = (index, unit["windings"][0]["bus"], complex(unit["mag_g"], unit["mag_b"]))
    add_branch_shunts(net, "trafo3w", [magnetising], "the magnetising branch of a transformer")
    _note_correction(net, "trafo3w", [index] * ("impedance_correction" in unit["extras"]))
    assumed = f"only the {tapped} winding's can move"
    note_import(net, "trafo3w", [index] * (len(adjustable) > 1), "two tap changers", "Hold one", "note", assumed)
