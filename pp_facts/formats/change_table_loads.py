"""A MATPOWER change table of loads as the columns of a scenario table.

A row multiplies the load of an area, of a bus or of the whole net, sets its total, or adds to it. All loads there keep
their shares, so each row comes down to a factor on P, and perhaps on Q. A row may also put a branch or a
generator in or out of service.
"""

import os
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed, warn_user
from pp_facts.formats.change_table import CODES, ROUNDING, naming, read_change_table, refuse
from pp_facts.formats.change_table_outages import elements_of, sets_a_status

# The type of the sgens that `from_matpower` makes of a negative PD. MATPOWER scales them with the loads.
NEGATIVE_LOAD = "negative load"
_WITH_Q = (CODES["CT_LOAD_ALL_PQ"], CODES["CT_LOAD_FIX_PQ"])
_WITHOUT_Q = (CODES["CT_LOAD_ALL_P"], CODES["CT_LOAD_FIX_P"])
_KINDS = (CODES["CT_REP"], CODES["CT_REL"], CODES["CT_ADD"])
_AREA = CODES["CT_TAREALOAD"]
_BUS = CODES["CT_TLOAD"]


class _Factors(NamedTuple):
    """As (label, group of loads)."""

    p: np.ndarray
    q: np.ndarray


def matpower_loads(path: str | os.PathLike[str], net: pandapowerNet, encoding: str | None = None) -> pd.DataFrame:
    """A state for each label, indexed by its first line. What probabilities leave of 1 goes to the net as it is."""
    with naming(path):
        changes = read_change_table(path, encoding)
        is_load = changes.target.isin((_AREA, _BUS)) & changes.column.abs().isin((*_WITH_Q, *_WITHOUT_Q))
        is_status = sets_a_status(changes)
        refuse(
            ~((is_load & changes.kind.isin(_KINDS)) | is_status),
            "this is no change of fixed loads. Only rows of CT_TAREALOAD or CT_TLOAD with CT_LOAD_ALL_* or "
            "CT_LOAD_FIX_* are read, and those that set one BR_STATUS or GEN_STATUS. Remove the others.",
        )
        column = _region_column(changes, net, path)
        loads = _loads(changes, net, column)
        factors = _factors(changes, loads)
        as_set, statuses = _statuses(changes, is_status, net)

    firsts = changes.drop_duplicates("label")
    columns = _columns(loads, factors, column)
    states = pd.DataFrame({"name": firsts.label.astype(str), **columns, **statuses}, index=firsts.index)
    if not firsts.probability.any():
        return states
    states["weight"] = firsts.probability.to_numpy()
    if (rest := 1 - firsts.probability.sum()) > ROUNDING:
        unchanged = pd.DataFrame({"name": ["base"], **dict.fromkeys(columns, 1.0), **as_set, "weight": rest})
        return pd.concat([unchanged, states])
    return states


def _statuses(
    changes: pd.DataFrame, is_status: pd.Series, net: pandapowerNet
) -> tuple[dict[str, bool], dict[str, np.ndarray]]:
    """The `in_service` columns: as in the net, and by label."""
    positions, labels = pd.factorize(changes.label)
    own = changes[is_status]
    as_set = {}
    columns: dict[str, np.ndarray] = {}
    for state, status, elements in zip(
        positions[is_status], own.value, elements_of(own, net) if len(own) else [], strict=True
    ):
        for table, index in elements:
            header = f"{table}.{index}.in_service"
            as_set[header] = bool(net[table].in_service.at[index])
            columns.setdefault(header, np.full(len(labels), as_set[header]))[state] = status
    return as_set, columns


def _region_column(changes: pd.DataFrame, net: pandapowerNet, path: str | os.PathLike[str]) -> str:
    """The format has no rows for zones, so tables such as that of ACTIVSg200 give them as areas."""
    areas, zones = (_regions(net, column).dropna() for column in ("area", "zone"))
    by_area = changes.target == _AREA
    is_unknown = by_area & ~changes.row.isin(areas)
    if is_unknown.any() and areas.nunique() <= 1 and changes.row[by_area].isin(zones).all():
        named = listed(changes.row[by_area].unique())
        warn_user(f"{path}: the net is not divided into areas, so the table's areas {named} are read as its zones.")
        return "zone"
    known = listed(np.unique(areas.astype(int))) or "none"
    refuse(is_unknown, f"the net has no such area. Its areas are {known}. Is this the table of another case?")
    return "area"


def _regions(net: pandapowerNet, column: str) -> pd.Series:
    return pd.to_numeric(net.bus.reindex(columns=[column])[column], errors="coerce").astype(float)


def _bus_rows(net: pandapowerNet) -> pd.Series:
    """By bus: its row of mpc.bus, from 0. `from_matpower` leaves the column out where it equals the index."""
    if "matpower_row" not in net.ext_grid:
        return pd.Series()
    return net.bus.get("matpower_row", net.bus.index.to_series())


def _loads(changes: pd.DataFrame, net: pandapowerNet, column: str) -> pd.DataFrame:
    """Those in service. Every row changes a `group` alike: the loads at a named bus, or the rest of a region."""
    parts = []
    for table, frame, sign in (("load", net.load, 1), ("sgen", net.sgen[net.sgen.type == NEGATIVE_LOAD], -1)):
        frame = frame.reindex(columns=["bus", "p_mw", "scaling", "in_service", "controllable", "contract"])
        frame = frame[frame.in_service.astype(bool) & frame.contract.isna()]
        mw = sign * frame.p_mw * frame.scaling
        parts.append(
            pd.DataFrame({"et": table, "bus": frame.bus, "mw": mw, "is_free": frame.controllable.isin([True])})
        )
    loads = pd.concat([part for part in parts if len(part)] or parts[:1])
    loads["region"] = loads.bus.map(_regions(net, column))

    names_a_bus = (changes.target == _BUS) & (changes.row != 0)
    bus_rows = _bus_rows(net) + 1
    fault = "the net has no bus from that row of mpc.bus. Pass the net that from_matpower makes of the table's case."
    refuse(names_a_bus & ~changes.row.isin(bus_rows), fault)
    rows = loads.bus.map(bus_rows)
    loads["bus_row"] = rows.where(rows.isin(changes.row[names_a_bus]), 0)
    loads["group"] = loads.groupby(["region", "bus_row"], dropna=False).ngroup()
    return loads


def _factors(changes: pd.DataFrame, loads: pd.DataFrame) -> _Factors:
    """The rows of a label apply one after another."""
    groups = loads.groupby("group").agg({"region": "first", "bus_row": "first", "mw": "sum", "is_free": "any"})
    scopes = {scope: _groups_in(groups, *scope) for scope in set(zip(changes.target, changes.row, strict=True))}
    mw = groups.mw.to_numpy(float)
    is_free = groups.is_free.to_numpy(bool)
    positions, labels = pd.factorize(changes.label)
    p = np.ones((len(labels), len(groups)))
    q = p.copy()
    for state, change in zip(positions, changes.itertuples(), strict=True):
        if change.target not in (_AREA, _BUS):
            continue
        scope = scopes[change.target, change.row]
        if is_free[scope].any():
            raise InputError(
                f"line {change.Index}: this reaches a dispatchable load, and only fixed ones are read. "
                "Give those states as a table, with a column such as area.1.load_scale."
            )
        factor = _factor(change.kind, change.value, float(p[state, scope] @ mw[scope]), change.Index)
        p[state, scope] *= factor
        if abs(change.column) in _WITH_Q:
            q[state, scope] *= factor
    return _Factors(p, q)


def _groups_in(groups: pd.DataFrame, target: int, row: int) -> np.ndarray:
    if target == _BUS and row == 0:
        return np.arange(len(groups))
    return np.flatnonzero(groups["region" if target == _AREA else "bus_row"] == row)


def _factor(kind: int, value: float, total_mw: float, line: int) -> float:
    if kind == CODES["CT_REL"]:
        factor = value
    else:
        wanted_mw = value if kind == CODES["CT_REP"] else total_mw + value
        if total_mw == 0 and wanted_mw != 0:
            raise InputError(f"line {line}: there is no load to scale to {wanted_mw:g} MW. Is this the right case?")
        factor = wanted_mw / total_mw if total_mw else 1.0
    if not 0 <= factor < np.inf:
        raise InputError(f"line {line}: this multiplies the load by {factor:g}. Give a value that keeps its sign.")
    return factor


def _columns(loads: pd.DataFrame, factors: _Factors, column: str) -> dict[str, np.ndarray]:
    """One for a whole region where that will do, and else one for each load."""
    loads = loads.sort_values("group", kind="stable")
    is_whole = (loads.groupby("region").group.transform("nunique") == 1) & (loads.et == "load")
    columns: dict[str, np.ndarray] = {}
    for load, by_region in zip(loads.itertuples(), is_whole, strict=True):
        prefix = f"{column}.{int(load.region)}.load_" if by_region else f"{load.et}.{load.Index}."
        p, q = factors.p[:, load.group], factors.q[:, load.group]
        series = {"scale": p} if np.array_equal(p, q) else {"p_scale": p, "q_scale": q}
        columns |= {prefix + name: values for name, values in series.items() if (values != 1).any()}
    return columns
