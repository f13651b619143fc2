"""Three-winding transformers. Each winding has an ideal ratio, and behind it an impedance to the star point."""

import math
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.import_notes import note_import
from pp_facts.errors import InputError, listed
from pp_facts.grid.ratings import UNRATED_IMPEDANCE_MVA, WINDINGS
from pp_facts.networks.psse.buses import Parsed, id_of
from pp_facts.networks.psse.lines import add_branch_shunts, rated, with_a_reactance
from pp_facts.networks.psse.taps import corrected, note_correction, tap_changer


def windings_in_service(net: pandapowerNet, unit: Parsed) -> list[bool]:
    stated = unit["extras"].get("winding_in_service", [True] * 3)
    live = [net.bus.in_service[winding["bus"]] for winding in unit["windings"]]
    return [bool(unit["in_service"] and on and is_live) for on, is_live in zip(stated, live, strict=True)]


def _star(unit: Parsed) -> list[complex]:
    """Each winding's impedance to the star point."""
    z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in unit["z"])
    star = [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]
    tables = unit["extras"].get("impedance_correction", [None] * 3)
    return [corrected(*own) for own in zip(star, unit["windings"], tables, strict=True)]


def without_its_open_winding(net: pandapowerNet, unit: Parsed) -> Parsed:
    """As powerio gives a two-winding transformer."""
    one, other = np.flatnonzero(windings_in_service(net, unit))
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


def add_three_winding(net: pandapowerNet, units: list[Parsed]) -> None:
    rows = pd.DataFrame([_row(net, unit) for unit in units])
    needed = [column for column in rows if column.startswith(("vn_", "sn_", "vk")) or column.endswith("_bus")]
    pp.create_transformers3w_from_parameters(
        net, **{column.replace("_bus", "_buses"): rows[column] for column in needed}, pfe_kw=0.0, i0_percent=0.0
    )
    further = rows.drop(columns=needed)
    net.trafo3w[list(further)] = further

    magnetising = [
        (k, unit["windings"][0]["bus"], complex(unit["mag_g"], unit["mag_b"])) for k, unit in enumerate(units)
    ]
    add_branch_shunts(net, "trafo3w", magnetising, "the magnetising branch of a transformer")
    note_correction(net, "trafo3w", [k for k, unit in enumerate(units) if "impedance_correction" in unit["extras"]])
    negative = [k for k, unit in enumerate(units) if min(pair["x"] for pair in unit["z"]) < 0]
    finding = f"The transformers {listed(rows.name[negative])} have a negative reactance between two windings"
    note_import(net, "trafo3w", negative, finding, "Enter them as three of two windings", assumed="it is positive")
    with_two = [k for k, unit in enumerate(units) if sum(map(_is_adjustable, unit["windings"])) > 1]
    note_import(net, "trafo3w", with_two, "two tap changers", "Hold one", "note", "only that of tap_side can move")


def _is_adjustable(winding: Parsed) -> bool:
    return (winding.get("control") or {}).get("mode", "fixed") != "fixed"


def _row(net: pandapowerNet, unit: Parsed) -> dict[str, Any]:
    name = unit.get("name") or f"{'-'.join(str(winding['bus']) for winding in unit['windings'])}/{id_of(unit)}"
    if len({winding["bus"] for winding in unit["windings"]}) < 3 or min(one["tap"] for one in unit["windings"]) <= 0:
        raise InputError(f"transformer {name} has a bus twice, or a ratio that is not positive. Correct it.")
    by_voltage = sorted(range(3), key=lambda k: -net.bus.vn_kv[unit["windings"][k]["bus"]])
    windings = {side: unit["windings"][k] for side, k in zip(WINDINGS["trafo3w"], by_voltage, strict=True)}
    star = {side: with_a_reactance(_star(unit)[k], net.sn_mva) for side, k in zip(windings, by_voltage, strict=True)}

    # pandapower has one tap changer. The other ratios go into the rated voltages.
    tapped = max(windings, key=lambda side: (_is_adjustable(windings[side]), abs(windings[side]["tap"] - 1)))
    row: dict[str, Any] = tap_changer(windings[tapped]) | {"tap_side": tapped}
    windings[tapped] = windings[tapped] | ({"shift": 0.0} if row["tap_changer_type"] == "Ideal" else {"tap": 1.0})

    row |= _ratings(windings, net.sn_mva)
    for side, following in (("hv", "mv"), ("mv", "lv"), ("lv", "hv")):
        base_mva = min(row[f"sn_{side}_mva"], row[f"sn_{following}_mva"])
        z = (star[side] + star[following]) * 100 * base_mva / net.sn_mva
        row[f"{side}_bus"] = windings[side]["bus"]
        row[f"vn_{side}_kv"] = net.bus.vn_kv[windings[side]["bus"]] * windings[side]["tap"]
        row[f"vk_{side}_percent"] = abs(z)
        row[f"vkr_{side}_percent"] = z.real
    for side in ("mv", "lv"):
        row[f"shift_{side}_degree"] = windings["hv"]["shift"] - windings[side]["shift"]
    return row | {"name": name, "circuit": id_of(unit), "in_service": all(windings_in_service(net, unit))}


def _ratings(windings: dict[str, Parsed], base_mva: float) -> dict[str, float]:
    """The second and third are those of the hv winding, in the least proportion that any winding has."""
    first = {side: rated(winding["rate_a"]) for side, winding in windings.items()}
    is_rated = not all(map(math.isnan, first.values()))
    stand_in = UNRATED_IMPEDANCE_MVA if is_rated else base_mva
    columns = {f"sn_{side}_mva": stand_in if math.isnan(mva) else mva for side, mva in first.items()}
    for rate in ("rate_b", "rate_c"):
        shares = [rated(winding[rate]) / first[side] for side, winding in windings.items()]
        columns[f"{rate}_mva"] = columns["sn_hv_mva"] * np.fmin.reduce(shares)
    return columns | {"max_loading_percent": 100.0 if is_rated else np.nan}
