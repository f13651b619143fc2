"""Reactive capability curves: limits on a unit's Q that depend on its P."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.grid.ratings import flags, numbers
from pp_facts.kernels.records import Array

# pandapower has no curve for an ext_grid, but the slack of a MATPOWER case is a machine like the others.
CURVE_TABLES = ("gen", "sgen", "ext_grid")
_ID = "id_q_capability_characteristic"


class Curve(NamedTuple):
    """As pandapower reads it: straight between its points, whatever the `curve_style`, and level beyond them."""

    p: Array
    q_min: Array
    q_max: Array

    def limits(self, p: Array | float) -> tuple[Any, Any]:
        return np.interp(p, self.p, self.q_min), np.interp(p, self.p, self.q_max)

    def per_unit(self, sn_mva: float) -> "Curve":
        return Curve(*(values / sn_mva for values in self))


def has_curve(net: pandapowerNet, table: str) -> Array:
    """By row. The flag alone says nothing: adding a row makes pandapower turn an empty column of them into True."""
    frame = net[table]
    if _ID not in frame:
        return np.zeros(len(frame), bool)
    is_flagged = flags(frame, "reactive_capability_curve", False) & flags(frame, "in_service", True)
    return is_flagged & np.isfinite(numbers(frame, _ID))


def read_curves(net: pandapowerNet, table: str) -> dict[int, Curve]:
    """By index of the table, in MW and Mvar."""
    units = net[table][has_curve(net, table)]
    if units.empty:
        return {}
    points = net.get("q_capability_curve_table", pd.DataFrame())
    identifiers = numbers(points, "id_q_capability_curve")
    columns = np.array([numbers(points, name) for name in ("p_mw", "q_min_mvar", "q_max_mvar")])
    curves = {}
    for index, identifier in zip(units.index.tolist(), numbers(units, _ID), strict=True):
        own = columns[:, identifiers == identifier]
        curves[index] = Curve(*own[:, np.argsort(own[0], kind="stable")])
    if faulty := [index for index, curve in curves.items() if not _is_sound(curve)]:
        raise InputError(
            f"net.{table} rows {listed(faulty)} name a capability curve that net.q_capability_curve_table lacks, or "
            "that has gaps, a repeated p_mw, or q_min_mvar above q_max_mvar. Mend it, or clear their "
            "reactive_capability_curve."
        )
    return curves


def _is_sound(curve: Curve) -> bool:
    is_whole = len(curve.p) > 0 and np.isfinite(curve).all()
    return bool(is_whole and (np.diff(curve.p) > 0).all() and (curve.q_min <= curve.q_max).all())
