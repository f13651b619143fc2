"""A MATPOWER change table as a list of outages."""

import os
from collections import defaultdict
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed, warn_user
from pp_facts.formats.change_table import CODES, naming, read_change_table, refuse
from pp_facts.units import HOURS_A_YEAR

_Element = tuple[str, int]
# For MATPOWER's two tables: their status column, and the net's tables that their rows become.
_STATUS = {CODES["CT_TBRCH"]: CODES["BR_STATUS"], CODES["CT_TGEN"]: CODES["GEN_STATUS"]}
_TABLES = {CODES["CT_TBRCH"]: ("line", "trafo", "impedance"), CODES["CT_TGEN"]: ("gen", "ext_grid", "sgen", "load")}


def matpower_outages(
    path: str | os.PathLike[str], net: pandapowerNet, encoding: str | None = None
) -> list[tuple[Any, ...]]:
    """The outages of a change table as rows for `Contingencies`, on the net that `from_matpower` made of its case.

    A label with several elements is the group "label 7". A probability p becomes one outage a year that lasts
    p × 8,760 h. If all are zero, the table states none, and the figures of `Contingencies` apply.
    """
    with naming(path):
        changes = read_change_table(path, encoding)
        lost = _lost_by_label(changes, net)
    probabilities = changes.groupby("label").probability.first().to_dict()
    labels_of: dict[tuple[_Element, ...], list[int]] = defaultdict(list)
    for label, elements in lost.items():
        labels_of[tuple(sorted(elements))].append(label)
    if idle := labels_of.pop((), None):
        warn_user(f"{path}: the labels {listed(idle)} are left out, since all that they take out is out of service.")
    if repeated := [label for labels in labels_of.values() for label in labels[1:]]:
        warn_user(f"{path}: the labels {listed(repeated)} repeat an earlier outage, and are merged with it.")

    states_probabilities = any(probabilities.values())
    rows = []
    for members, labels in labels_of.items():
        subject = members[0] if len(members) == 1 else (f"label {labels[0]}", members)
        hours = HOURS_A_YEAR * sum(probabilities[label] for label in labels)
        rows.append((*subject, 1.0, hours) if states_probabilities else subject)
    return rows


def _lost_by_label(changes: pd.DataFrame, net: pandapowerNet) -> dict[int, set[_Element]]:
    """Only those in service."""
    refuse(
        ~(sets_a_status(changes) & (changes.value == 0)),
        "this is no outage. Only rows that set BR_STATUS of one branch or GEN_STATUS of one generator to 0 are read. "
        "Remove the others, or read a table of loads with Scenarios.read.",
    )
    lost: dict[int, set[_Element]] = defaultdict(set)
    for label, elements in zip(changes.label.tolist(), elements_of(changes, net), strict=True):
        lost[label] |= {(table, index) for table, index in elements if net[table].in_service.at[index]}
    return lost


def sets_a_status(changes: pd.DataFrame) -> pd.Series:
    """The rows that put one branch or generator in or out of service."""
    is_status = (changes.column == changes.target.map(_STATUS)) & (changes.row > 0)
    replaces = (changes.kind == CODES["CT_REP"]) & changes.value.isin((0, 1))
    return is_status & (replaces | ((changes.kind == CODES["CT_REL"]) & (changes.value == 0)))


def elements_of(changes: pd.DataFrame, net: pandapowerNet) -> list[list[_Element]]:
    """By row of a table of statuses: what its branch or generator has become."""
    elements = _elements_by_row(net)
    keys = list(zip(changes.target.tolist(), changes.row.tolist(), strict=True))
    refuse(
        pd.Series([key not in elements for key in keys], changes.index),
        "the net has no element from that row of mpc.branch or mpc.gen. Is this the table of another case?",
    )
    return [elements[key] for key in keys]


def _elements_by_row(net: pandapowerNet) -> dict[tuple[int, int], list[_Element]]:
    """By MATPOWER's table and its row, from 1."""
    elements = defaultdict(list)
    for target, tables in _TABLES.items():
        for table in tables:
            rows = net[table].get("matpower_row", pd.Series()).dropna()
            for index, row in rows.items():
                elements[target, int(row) + 1].append((table, int(index)))
    if not elements:
        raise InputError("a change table names rows of its case, and this net has no matpower_row. Use from_matpower.")
    return elements
