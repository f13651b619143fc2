"""MATPOWER's change tables: each row changes one thing in a case, and the rows with one label apply together.

`change_table_outages.py` reads them as outages, and `change_table_loads.py` as operating states. A row that fits
neither is refused by its line.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.formats import matlab
from pp_facts.text import read_text


def _numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), 1)}


# MATPOWER's constants, as its idx_ct, idx_bus, idx_gen and idx_brch number them.
CODES = {
    **_numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH CT_TLOAD CT_TAREALOAD"),
    **{"CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
    **_numbered("CT_REP CT_REL CT_ADD"),
    **_numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P"),
    **_numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
    **_numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"),
    **_numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"),
}
# A minus on a load's column scales the bids of dispatchable loads too.
_NAMES = CODES | {f"-{name}": -code for name, code in CODES.items() if name.startswith("CT_LOAD_")}
_COLUMNS = ["label", "probability", "target", "row", "column", "kind", "value"]
_WHOLE = ["label", "target", "row", "column", "kind"]
_LARGEST_WHOLE = 2**53
# savechgtab writes six digits, so probabilities that make up 1 miss it by less than this.
ROUNDING = 1e-5
_REMEDY = "In MATLAB or Octave, savechgtab('plain.m', chgtab) writes the finished table."


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before an error's message."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def refuse(rows: pd.Series, fault: str) -> None:
    """Raise if any of the flagged rows of a change table exist."""
    if rows.any():
        raise InputError(f"line {listed(rows.index[rows].unique())}: {fault}")


def read_change_table(path: str | os.PathLike[str], encoding: str | None = None) -> pd.DataFrame:
    """The columns label, probability, target (MATPOWER's table), row, column, kind and value, indexed by line."""
    values, lines = _only_matrix(read_text(path, encoding))
    if values.shape[1] != len(_COLUMNS):
        raise InputError(
            f"line {lines[0]}: a row of a change table has {len(_COLUMNS)} values, not {values.shape[1]}: "
            "label, prob, table, row, col, chgtype and newval."
        )
    changes = pd.DataFrame(values, index=lines, columns=_COLUMNS)
    refuse(~np.isfinite(changes).all(axis=1), "every value must be a finite number.")
    is_odd = (changes[_WHOLE] % 1 != 0) | (changes[_WHOLE].abs() > _LARGEST_WHOLE)
    refuse(is_odd.any(axis=1), "label, table, row, col and chgtype must be whole numbers.")
    changes = changes.astype(dict.fromkeys(_WHOLE, np.int64))
    _check_probabilities(changes)
    return changes


def _check_probabilities(changes: pd.DataFrame) -> None:
    probability = changes.probability
    refuse(~probability.between(0, 1), "the probability must be from 0 to 1.")
    first = changes.groupby("label").probability.transform("first")
    refuse(probability != first, "an earlier row of this label has another probability. Give them the same.")
    running_total = probability.mask(changes.label.duplicated(), 0.0).cumsum()
    refuse(running_total > 1 + ROUNDING, "here the labels' probabilities add up to more than 1. Scale them down.")


def _only_matrix(text: str) -> matlab.Matrix:
    matrix = None
    returned = None
    for position, (line, statement) in enumerate(matlab.statements(matlab.without_comments(text))):
        if position == 0 and (header := matlab.HEADER.match(statement)):
            returned = header[1]
        elif statement in matlab.ENDINGS:
            break
        elif not matlab.is_harmless(statement):
            given = matlab.assignment(statement, line)
            if given is not None and "." in given.target:
                raise InputError(f"line {line} sets {given.target}, as a case does. Pass the case's change table.")
            is_table = given is not None and matrix is None and returned in (None, given.target)
            matrix = matlab.read_matrix(given, _NAMES) if given and is_table else None
            if matrix is None:
                raise matlab.code_error(statement, line, _REMEDY)
    if matrix is None or not matrix.lines:
        raise InputError(f"the file ends at line {matlab.last_line(text)} without a row of changes. Is it cut short?")
    return matrix
