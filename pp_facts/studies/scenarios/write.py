"""Writes one resolved state into a net's tables."""

import ast

import numpy as np
import pandapower as pp

from pp_facts.studies.scenarios.columns import BID_COLUMNS, IN_SERVICE
from pp_facts.studies.scenarios.resolve import base_values

_POLY_COLUMNS = [*BID_COLUMNS, "cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"]


def write_state(net: pp.pandapowerNet, state: dict[tuple[str, str], np.ndarray]) -> None:
    """Write the only state. Cost factors come last, so that they scale the state's bids."""
    for (table, column), (values,) in sorted(state.items(), key=lambda item: item[0][1] == "cost_scale"):
        if column not in (*BID_COLUMNS, "cost_scale"):
            net[table][column] = values > 0 if column == IN_SERVICE else values
            continue
        changed = values != base_values(net, table, column)
        for element, value in zip(net[table].index[changed], values[changed], strict=True):
            if column == "cost_scale":
                _scale_cost(net, table, element, float(value))
            else:
                _set_coefficient(net, table, element, column, value)


def _set_coefficient(net: pp.pandapowerNet, table: str, element: int, column: str, value: float) -> None:
    rows = list(net.poly_cost.index[(net.poly_cost.et == table) & (net.poly_cost.element == element)])
    rows = rows or [pp.create_poly_cost(net, element, table, 0.0, check=False)]
    net.poly_cost.loc[rows, column] = 0.0  # an element's rows add up
    net.poly_cost.loc[rows[0], column] = value


def _scale_cost(net: pp.pandapowerNet, table: str, element: int, factor: float) -> None:
    poly = net.poly_cost
    pwl = net.pwl_cost
    poly.loc[(poly.et == table) & (poly.element == element), _POLY_COLUMNS] *= factor
    for row in pwl.index[(pwl.et == table) & (pwl.element == element)]:
        points = pwl.at[row, "points"]
        if isinstance(points, str):  # as pandapower's from_excel leaves them
            points = ast.literal_eval(points)
        # A new list, since copies of a net may share the old one.
        pwl.at[row, "points"] = [[start, end, slope * factor] for start, end, slope in points]
