"""MATPOWER's cost rows as poly_cost and pwl_cost rows."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_facts.errors import InputError
from pp_facts.networks.matpower.tables import FieldError

_PIECEWISE = 1
_POLYNOMIAL = 2
_COEFFICIENTS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


def add_costs(net: pp.pandapowerNet, matrix: str, costs: np.ndarray, owners: pd.DataFrame) -> None:
    """Add the cost rows of the elements in `owners` (et, element). A second block of rows prices Q."""
    if not costs.size:
        return
    count = len(owners)
    if len(costs) not in (count, 2 * count) or costs.shape[1] < 4:
        raise FieldError(
            f"mpc.{matrix} has {len(costs)} rows of {costs.shape[1]} values. It needs {count} rows, "
            f"or {2 * count} with reactive costs, of model, startup, shutdown, n and the parameters.",
            matrix,
        )
    et = owners.et.to_numpy()
    element = owners.element.to_numpy()
    poly = {power: np.zeros((count, 3)) for power in "pq"}
    has_poly = np.zeros(count, bool)
    pwl: list[tuple[Any, ...]] = []
    for row, values in enumerate(costs):
        owner = row % count
        power = "pq"[row // count]
        sign = -1.0 if et[owner] == "load" else 1.0  # a load's P is the negative of the generator's
        try:
            poly[power][owner], segments = _curve(values, sign)
        except InputError as error:
            raise FieldError(f"mpc.{matrix}, row {row + 1}: {error}", matrix, row + 1) from None
        has_poly[owner] |= poly[power][owner].any() or (power == "p" and not segments)
        if segments:
            pwl.append((element[owner], et[owner], segments, power))
    if has_poly.any():
        columns = {
            name: poly[power][has_poly, order]
            for power, names in _COEFFICIENTS.items()
            for order, name in enumerate(names)
        }
        pp.create_poly_costs(net, element[has_poly], list(et[has_poly]), check=False, **columns)
    for entry in pwl:
        pp.create_pwl_cost(net, *entry, check=False)


def _curve(values: np.ndarray, sign: float) -> tuple[np.ndarray, list[list[float]]]:
    """The coefficients c0, c1, c2 and the segments [from, to, slope] whose sum is the row's cost."""
    model = values[0]
    n = values[3]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError("the model must be 1 (piecewise linear) or 2 (polynomial).")
    size = 2 * n if model == _PIECEWISE else n
    if not 0 <= size <= len(values) - 4 or n % 1 or not np.isfinite(values[4 : 4 + int(size)]).all():
        raise InputError(f"n = {n:g} does not match the parameters that follow it.")
    data = values[4 : 4 + int(size)]
    if model == _POLYNOMIAL:
        rising = np.concatenate([data[::-1], np.zeros(3)])
        if rising[3:].any():
            raise InputError(
                f"a polynomial cost of order {np.flatnonzero(rising)[-1]}. pandapower's tables end at "
                "order 2: fit a quadratic or a piecewise linear cost."
            )
        return rising[:3] * [1, sign, 1], []
    x = data[::2]
    y = data[1::2]
    if n < 2 or (np.diff(x) <= 0).any():
        raise InputError("a piecewise linear cost needs two or more points in rising order of power.")
    if sign < 0:
        x = 0.0 - x[::-1]
        y = y[::-1]
    slopes = np.diff(y) / np.diff(x)
    # Segments carry slopes only, so the value at zero power goes into the constant term.
    at_zero = np.clip(np.searchsorted(x, 0.0) - 1, 0, len(slopes) - 1)
    offset = y[at_zero] - slopes[at_zero] * x[at_zero]
    return np.array([offset, 0.0, 0.0]), np.column_stack([x[:-1], x[1:], slopes]).tolist()
