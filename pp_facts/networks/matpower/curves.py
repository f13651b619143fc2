"""MATPOWER's trapezoids as capability curves.

A unit's Q lies between QMIN and QMAX, and between two straight lines: the upper one through (PC1, QC1MAX) and
(PC2, QC2MAX), the lower one through (PC1, QC1MIN) and (PC2, QC2MIN). The lines go on beyond those points. A curve
replaces the Q limits and is level beyond its ends, so it gets all corners of that region.
"""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_facts.errors import listed, warn_user
from pp_facts.grid.capability import CURVE_TABLES, Curve
from pp_facts.networks.matpower.tables import FieldError

_POINTS = ["pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max"]
# Where the curve of a unit without a limit on P ends. No unit is that large.
_FAR_MW = 1e5
# Less than this is rounding, in MW or Mvar.
_ROUNDING = 1e-9


def add_curves(net: pp.pandapowerNet, gen: pd.DataFrame, owners: pd.DataFrame) -> None:
    """`owners` has the table (et) and the index (element) that each row of mpc.gen became."""
    is_given = (gen.pc1 - gen.pc2).abs() > 0
    has_width = (gen.qc1max > gen.qc1min) | (gen.qc2max > gen.qc2min)
    is_usable = has_width & gen[_POINTS].notna().all(axis=1) & owners.et.isin(CURVE_TABLES)
    if (dropped := is_given & ~is_usable).any():
        warn_user(
            f"Not converted: the capability curve of mpc.gen, row {listed(np.flatnonzero(dropped) + 1)}, which is "
            "empty, incomplete or a load's. Only the rectangular P and Q limits hold."
        )
    tables: list[pd.DataFrame] = []
    for unit in gen.join(owners)[is_given & is_usable].itertuples():
        curve = _curve(unit)
        if curve is not None:
            _attach(net[unit.et], unit, curve, len(tables))
            points = {"p_mw": curve.p, "q_min_mvar": curve.q_min, "q_max_mvar": curve.q_max}
            tables.append(pd.DataFrame({"id_q_capability_curve": len(tables), **points}))
    if tables:
        net["q_capability_curve_table"] = pd.concat(tables, ignore_index=True)


def _curve(unit: Any) -> Curve | None:
    """None if the lines cut nothing off the rectangle of the limits."""
    p_min, p_max = np.nan_to_num(unit.pmin, nan=-_FAR_MW), np.nan_to_num(unit.pmax, nan=_FAR_MW)
    q_min, q_max = np.nan_to_num(unit.qmin, nan=-np.inf), np.nan_to_num(unit.qmax, nan=np.inf)
    lower = _line(unit, unit.qc1min, unit.qc2min)
    upper = _line(unit, unit.qc1max, unit.qc2max)
    if (lower([p_min, p_max]) <= q_min).all() and (upper([p_min, p_max]) >= q_max).all():
        return None

    # Scenarios and commitment may take a unit below its minimum, and to any output that the trapezoid names.
    ends = [0.0, p_min, p_max, unit.pc1, unit.pc2]
    differences = [lower - upper, *(line - q for line in (lower, upper) for q in (q_min, q_max) if np.isfinite(q))]
    crossings = [p for difference in differences for p in difference.roots()]
    p = np.unique(np.clip([p_min, p_max, min(ends), max(ends), *crossings], min(ends), max(ends)))
    p = p[np.r_[True, np.diff(p) > _ROUNDING]]
    low = np.maximum(lower(p), q_min)
    high = np.minimum(upper(p), q_max)
    has_room = low <= high + _ROUNDING
    if (has_room & (p >= p_min - _ROUNDING) & (p <= p_max + _ROUNDING)).any():
        return Curve(p[has_room], np.minimum(low, high)[has_room], high[has_room])
    if not unit.in_service:
        return None
    row = unit.Index + 1
    raise FieldError(
        f"mpc.gen, row {row}: no P and Q within its limits lie on its capability curve. Mend either.", "gen", row
    )


def _line(unit: Any, q_at_pc1: float, q_at_pc2: float) -> np.polynomial.Polynomial:
    slope = (q_at_pc2 - q_at_pc1) / (unit.pc2 - unit.pc1)
    return np.polynomial.Polynomial([q_at_pc1 - slope * unit.pc1, slope])


def _attach(frame: pd.DataFrame, unit: Any, curve: Curve, identifier: int) -> None:
    if "reactive_capability_curve" not in frame:
        frame["reactive_capability_curve"] = False
    frame.loc[unit.element, "reactive_capability_curve"] = True
    frame.loc[unit.element, "id_q_capability_characteristic"] = identifier
    frame.loc[unit.element, "curve_style"] = "straightLineYValues"
    # Where the lines close the range of Q, that of P ends.
    frame.loc[unit.element, "min_p_mw"] = np.fmax(unit.pmin, curve.p[0])
    frame.loc[unit.element, "max_p_mw"] = np.fmin(unit.pmax, curve.p[-1])
