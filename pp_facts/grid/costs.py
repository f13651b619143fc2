"""Reads `net.poly_cost` and `net.pwl_cost`. A row means what it says: cost(P) in its element's own sign."""

import ast
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet
from scipy.optimize import isotonic_regression

from pp_facts.errors import InputError, listed
from pp_facts.grid.ratings import numbers
from pp_facts.kernels.records import Array

POLY_COLUMNS = (("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"), ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"))
PRICED_TABLES = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
# A slope may fall by this share of itself, which is what rounding its points to four digits can do.
_ROUNDING = 1e-3


class Steps(NamedTuple):
    """A convex piecewise-linear cost: the integral from zero of `slopes`, which change at `breaks`."""

    breaks: Array
    slopes: Array

    def cost(self, value: Array) -> Array:
        rises = np.maximum(value[..., None] - self.breaks, 0) - np.maximum(-self.breaks, 0)
        return self.slopes[0] * value + rises @ np.diff(self.slopes)


PiecewiseCosts = dict[tuple[str, int, int], Steps]


def check_cost_rows(net: pandapowerNet) -> None:
    for name in ("poly_cost", "pwl_cost"):
        frame = net[name]
        known = [
            et in PRICED_TABLES and element in net[et].index
            for et, element in zip(frame.et, frame.element, strict=True)
        ]
        if not all(known):
            rows = listed(frame.index[~np.array(known)])
            raise InputError(
                f"net.{name} rows {rows} name no element of {listed(PRICED_TABLES)}. Drop or correct them."
            )
        repeated = frame.duplicated(["et", "element", *(["power_type"] if name == "pwl_cost" else [])], keep=False)
        if repeated.any():
            raise InputError(
                f"net.{name} rows {listed(frame.index[repeated])} price the same element. Keep one of each."
            )


def cost_columns(net: pandapowerNet, table: str, columns: Sequence[str], default: float = 0.0) -> Array:
    """Columns of `net.poly_cost`, as (column, row of an element table)."""
    costs = net.poly_cost
    mine = costs.et.to_numpy() == table
    values = np.full((len(columns), len(net[table])), default)
    if mine.any():
        rows = net[table].index.get_indexer(costs.element.to_numpy()[mine])
        values[:, rows] = [numbers(costs, column, default)[mine] for column in columns]
    return values


def warn_of_concave_loads(net: pandapowerNet) -> None:
    concave = net.poly_cost.et.isin(["load", "storage"]) & (numbers(net.poly_cost, "cp2_eur_per_mw2") < 0)
    if concave.any():
        warnings.warn(
            f"net.poly_cost rows {listed(net.poly_cost.index[concave])} give a load a negative "
            "cp2_eur_per_mw2, probably to suit pandapower.runopp, which negates it. pp_facts takes it as "
            "written: flip its sign if the load's benefit should level off.",
            stacklevel=6,
        )


def read_steps(net: pandapowerNet) -> PiecewiseCosts:
    """The piecewise costs by (table, index, 0 for P or 1 for Q), per unit."""
    steps = {}
    for row in net.pwl_cost.itertuples():
        points = _points(row.points)
        fault = None
        if points is None or row.power_type not in ("p", "q"):
            fault = 'needs points as [[from, to, slope], ...] and a power_type of "p" or "q"'
        elif (points[:, 1] < points[:, 0]).any() or not np.allclose(points[1:, 0], points[:-1, 1]):
            fault = "has gaps or overlaps: each range must start where the one before ends"
        elif not _is_nearly_convex(points):
            fault = "is not convex: its slopes must not fall. Use their convex hull"
        if fault or points is None:
            raise InputError(f"net.pwl_cost row {row.Index} {fault}.")
        key = (row.et, int(row.element), int(row.power_type == "q"))
        steps[key] = Steps(points[1:, 0] / net.sn_mva, _convex_slopes(points) * net.sn_mva)
    return steps


def _convex_slopes(points: Array) -> Array:
    """The slopes of the convex hull: neighbours that fall are replaced by their mean."""
    widths = np.clip(points[:, 1] - points[:, 0], 1e-9, 1e9)
    return isotonic_regression(points[:, 2], weights=widths).x


def _is_nearly_convex(points: Array) -> bool:
    slopes = points[:, 2]
    allowed = _ROUNDING * np.abs(slopes) + 1e-6 * np.abs(slopes).max()
    return bool((np.maximum.accumulate(slopes) - slopes <= allowed).all())


def _points(cell: Any) -> Array | None:
    try:
        # pandapower's Excel reader leaves the list as text.
        points = np.array(ast.literal_eval(cell) if isinstance(cell, str) else cell, dtype=float)
    except (ValueError, SyntaxError, TypeError):
        return None
    return points if points.ndim == 2 and points.shape[1] == 3 and np.isfinite(points[:, 2]).all() else None
