"""A winding's ratio and angle as a tap changer, and the impedance that goes with its position."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.import_notes import note_import
from pp_facts.networks.psse.buses import Parsed

_SHIFTS = ("active_flow", "asymmetric_active_flow")
# Converted cases give a fixed tap a range such as 0.51 to 1.5, which no tap changer has.
_WIDEST_RANGE = 0.6
_DEFAULT_CONTROL: Parsed = {"mode": "fixed", "tap_min": 0.9, "tap_max": 1.1, "ntp": 33}


def tap_changer(winding: Parsed) -> dict[str, Any]:
    """The columns of a tap changer that holds the winding's ratio, or else its shift. Position 0 is next to neutral."""
    control = winding.get("control") or _DEFAULT_CONTROL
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


def corrected(z: complex, winding: Parsed, table: Parsed | None) -> complex:
    """By an impedance correction table, at the present position."""
    if not table:
        return z
    points = pd.DataFrame(table["points"]).sort_values("value")
    position = winding["shift" if table["variable"] == "angle" else "tap"]
    return z * complex(np.interp(position, points.value, points.factor_re + 1j * points.factor_im))


def note_correction(net: pandapowerNet, table: str, rows: list[int]) -> None:
    assumed = "the factor of the present position, at every position"
    note_import(net, table, rows, "an impedance correction table", "Hold its tap", "note", assumed)
