"""MATPOWER's matrices as checked tables with named columns."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.networks.placeholders import STAND_IN_KV

PQ = 1
PV = 2
REFERENCE = 3
ISOLATED = 4

# pandapower keeps an element's bus in 32 bits.
_LARGEST_NUMBER = 2**32

# For each matrix: the columns that it must have, and those that are zero when left off.
_COLUMNS = {
    "bus": ("number type pd qd gs bs area vm va kv zone vmax vmin", ""),
    "gen": ("bus pg qg qmax qmin vg mbase status pmax pmin", "pc1 pc2 qc1min qc1max qc2min qc2max"),
    "branch": ("fbus tbus r x b rate_a rate_b rate_c ratio shift_degree status", "angmin angmax"),
    "dcline": ("fbus tbus status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1", ""),
}
_LIMITS = ("vmax", "vmin", "qm", "pm", "rate", "ang", "mbase", "pc", "qc")
_LABELS = {
    "bus_name": ("bus", "name"),
    "gen_name": ("gen", "name"),
    "gentype": ("gen", "kind"),
    "genfuel": ("gen", "fuel"),
    "branch_name": ("branch", "name"),
    "dcline_name": ("dcline", "name"),
}
# MATPOWER itself makes no use of "areas".
_KNOWN = {"version", "baseMVA", "areas", "gencost", "dclinecost", *_COLUMNS, *_LABELS}


class FieldError(InputError):
    """A fault in a field of the case, so that its line can be named. `row` counts from 1, and is 0 for all of it."""

    def __init__(self, message: str, field: str = "", row: int = 0) -> None:
        super().__init__(message)
        self.field = field
        self.row = row


class MatpowerCase(NamedTuple):
    """A case in MATPOWER's units. Buses are indexed, and referred to, by their number minus one."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    gencost: np.ndarray
    dclinecost: np.ndarray


def refuse(rows: pd.Series, matrix: str, fault: str) -> None:
    """Raise if any of the flagged rows exist. Messages count rows from 1, as MATLAB does."""
    if rows.any():
        numbers = np.flatnonzero(rows) + 1
        raise FieldError(f"mpc.{matrix}, row {listed(numbers)}: {fault}", matrix, numbers[0])


def checked_case(fields: dict[str, Any]) -> MatpowerCase:
    """The parsed fields of a file as a `MatpowerCase`, or an `InputError` that names the rows at fault."""
    missing = [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]
    if missing:
        raise FieldError(f"there is no {listed(missing)}. Is this a MATPOWER case file, and is it whole?")
    base = _matrix(fields, "baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise FieldError("mpc.baseMVA must be one positive number.", "baseMVA")
    tables = {name: _table(fields, name) for name in _COLUMNS}
    _add_labels(fields, tables)
    _index_buses(tables)
    if unknown := [f"mpc.{name}" for name in fields if name not in _KNOWN]:
        warnings.warn(f"Not converted: {listed(unknown)}.", stacklevel=4)
    costs = {name: _matrix(fields, name) for name in ("gencost", "dclinecost")}
    return MatpowerCase(base.item(), **tables, **costs)


def _matrix(fields: dict[str, Any], name: str) -> np.ndarray:
    values = fields.get(name, np.empty((0, 0)))
    if not isinstance(values, np.ndarray):
        raise FieldError(f"mpc.{name} must hold numbers, not text.", name)
    return values


def _table(fields: dict[str, Any], name: str) -> pd.DataFrame:
    needed, optional = (names.split() for names in _COLUMNS[name])
    values = _matrix(fields, name)
    columns = needed + optional
    if len(values) and values.shape[1] < len(needed):
        raise FieldError(f"mpc.{name} has {values.shape[1]} columns and needs {len(needed)}.", name)
    table = pd.DataFrame(values[:, : len(columns)], columns=columns[: values.shape[1]])
    table = table.reindex(columns=columns, fill_value=0.0)
    for column in columns:
        if column.startswith(_LIMITS):
            table[column] = table[column].where(np.isfinite(table[column]))  # NaN: no limit
        else:
            refuse(~np.isfinite(table[column]), name, f"column {column} must be a finite number.")
    table["name"] = None
    return table


def _add_labels(fields: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    for field, (name, column) in _LABELS.items():
        if field in fields:
            if not isinstance(fields[field], list) or len(fields[field]) != len(tables[name]):
                raise FieldError(f"mpc.{field} must be a cell with one entry for each row of mpc.{name}.", field)
            tables[name][column] = fields[field]


def _index_buses(tables: dict[str, pd.DataFrame]) -> None:
    bus = tables["bus"]
    refuse(bus.number < 1, "bus", "bus numbers start at 1.")
    for column in ("number", "area", "zone"):
        is_odd = (bus[column] % 1 != 0) | (bus[column].abs() > _LARGEST_NUMBER)
        refuse(is_odd, "bus", f"the {column} must be a whole number of at most {_LARGEST_NUMBER:,}.")
    refuse(bus.number.duplicated(keep=False), "bus", "the same bus number twice. Renumber one.")
    refuse(~bus.type.isin((PQ, PV, REFERENCE, ISOLATED)), "bus", "the type must be 1, 2, 3 or 4.")
    bus.index = bus.number.to_numpy(np.int64) - 1
    bus["kv"] = bus.kv.where(bus.kv > 0, STAND_IN_KV)
    bus["name"] = [name or number for name, number in zip(bus.name, bus.index + 1, strict=True)]
    for name in ("gen", "branch", "dcline"):
        table = tables[name]
        table["in_service"] = table.status > 0
        for end in ("bus",) if name == "gen" else ("fbus", "tbus"):
            refuse(~table[end].isin(bus.number), name, "its bus is not in mpc.bus. Add it or drop the row.")
            table[end] = table[end].astype(np.int64) - 1
            table["in_service"] &= table[end].map(bus.type) != ISOLATED
