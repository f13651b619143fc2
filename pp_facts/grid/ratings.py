"""The limits and ratings of the branches, per unit, as pandapower's OPF reads them."""

from typing import Any

import numpy as np
import pandas as pd

from ..elements.kinds import SIDES
from ..kernels.records import Array
from .seams import Case

# An impedance has no way to say "no limit", and converted cases use such ratings for it.
UNLIMITED_MVA = 1e5


def numbers(frame: pd.DataFrame, column: str, default: float = np.nan) -> Array:
    """A column as floats, with the default where it is missing or empty."""
    if column not in frame:
        return np.full(len(frame), default)
    values = frame[column].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def flags(frame: pd.DataFrame, column: str, default: bool) -> Array:
    return numbers(frame, column, float(default)) != 0


def nameplate_mva(net: Any, table: str) -> Array:
    """The rating of each branch of a table, in the order of `Case.branches`."""
    frame = net[table]
    if table == "line":
        vn_kv = net.bus.vn_kv.loc[frame.from_bus].to_numpy(dtype=float)
        return np.sqrt(3) * vn_kv * numbers(frame, "max_i_ka") * numbers(frame, "df", 1) * numbers(frame, "parallel", 1)
    if table == "trafo3w":
        return np.concatenate([numbers(frame, f"sn_{side}_mva") for side in ("hv", "mv", "lv")])
    return numbers(frame, "sn_mva") * numbers(frame, "df", 1) * numbers(frame, "parallel", 1)


def limit_mva(net: Any, table: str) -> Array:
    """The limit of each branch of a table, or infinity."""
    share = numbers(net[table], "max_loading_percent", 100 if table == "impedance" else np.nan) / 100
    with np.errstate(invalid="ignore"):
        return _or_infinity(nameplate_mva(net, table) * np.tile(share, 3 if table == "trafo3w" else 1))


def _or_infinity(mva: Array) -> Array:
    return np.where((mva > 0) & (mva < UNLIMITED_MVA), mva, np.inf)


def _per_branch(case: Case, values: dict[str, Array], default: float) -> Array:
    result = np.full(len(case.ppci["branch"]), default)
    for table, column in values.items():
        branches = case.branches(table)
        result[branches[branches >= 0]] = column[branches >= 0]
    return result


def branch_limits(case: Case) -> Array:
    limits = {table: limit_mva(case.net, table) for table in (*SIDES, "trafo3w")}
    return _per_branch(case, limits, np.inf) / case.net.sn_mva


def branch_ratings(case: Case) -> Array:
    """The rated currents, or infinity."""
    ratings = {table: _or_infinity(nameplate_mva(case.net, table)) for table in SIDES}
    return _per_branch(case, ratings, np.inf) / case.net.sn_mva


def angle_limits(case: Case) -> tuple[Array, Array]:
    """The bounds on va(from) − va(to), in radians."""
    low, high = (
        _per_branch(case, {table: np.radians(numbers(case.net[table], column, none)) for table in SIDES}, none)
        for column, none in (("min_angle_degree", -np.inf), ("max_angle_degree", np.inf))
    )
    return low, high
