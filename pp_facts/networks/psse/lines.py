"""Non-transformer branches and switching devices."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.import_notes import note_import
from pp_facts.formats.psse.case import PsseCase
from pp_facts.formats.psse.directory import BRANCH_ENDS, name_of
from pp_facts.formats.psse.records import NO_LIMIT
from pp_facts.networks.psse.buses import Parsed, id_of, is_live
from pp_facts.networks.psse.shunts import create_shunts

# Where the rating is also the base of an impedance, an unrated one needs a value that never binds.
UNRATED_MVA = 1e6
# Below this impedance, per unit on 100 MVA, a power flow loses its digits.
JUMPER_PU = 5e-6


def branch_table(net: pandapowerNet, branches: list[Parsed]) -> pd.DataFrame:
    """With the ends `i` and `j`, their voltages, and the admittances `y_i` and `y_j` to earth there."""
    branch = pd.DataFrame(branches).rename(columns={"from": "i", "to": "j"})
    branch["in_service"] = is_live(net, branches, "from", "to")
    branch["circuit"] = [id_of(one) for one in branches]
    by_ends = branch.i.astype(str) + "-" + branch.j.astype(str) + "/" + branch.circuit
    branch["name"] = [one.get("name") or other for one, other in zip(branches, by_ends, strict=True)]
    for end, suffix in (("i", "fr"), ("j", "to")):
        branch[f"kv_{end}"] = branch[end].map(net.bus.vn_kv)
        branch[f"y_{end}"] = [complex(one[f"g_{suffix}"], one[f"b_{suffix}"]) for one in branch.charging]
    for rating in ("rate_a", "rate_b", "rate_c"):
        branch[rating] = branch[rating].map(rated)
    return branch


def rated(mva: float) -> float:
    """NaN for what stands for no rating."""
    return mva if mva > 0 and mva not in (NO_LIMIT, 99999.0) else np.nan


def describe(table: pd.DataFrame, rows: pd.DataFrame) -> None:
    for column, own in {"rate_b_mva": "rate_b", "rate_c_mva": "rate_c"}.items():
        table[column] = rows[own].to_numpy()
    for column in ("name", "circuit", "in_service"):
        table[column] = rows[column].to_numpy()
    table["max_loading_percent"] = np.where(rows.rate_a > 0, 100.0, np.nan)


def add_branch_shunts(net: pandapowerNet, table: str, rows: list[tuple[int, int, complex]], what: str) -> None:
    """Each row is the branch's index, a bus, and the admittance there."""
    shunts = []
    for index, bus, y in rows:
        if abs(y) > 1e-12:
            branch = net[table].loc[index]
            name = name_of(table, branch[list(BRANCH_ENDS[table])], branch.circuit)
            held = {"min_step": 1, "name": name, "in_service": branch.in_service}
            shunts.append({"bus": bus, "mva": y * net.sn_mva} | held)
    assumed = "it stays when the branch trips, except in the outages of a .con file"
    note_import(net, "shunt", create_shunts(net, shunts), what, "List the two as a group", "note", assumed)


def add_lines(net: pandapowerNet, case: PsseCase, km_per_unit: float | None) -> None:
    if not case.lines:
        return
    line = branch_table(net, case.lines)
    # powerio gives only the sum of an end's own shunt and its half of the charging.
    line["b_charging"] = [record.number("bpu") for record in case.of("acline")]
    is_level = line.kv_i == line.kv_j
    is_jumper = (np.hypot(line.r, line.x) * 100 / net.sn_mva < JUMPER_PU) & is_level & (line.y_i == 0) & (line.y_j == 0)
    has_none = (line.r == 0) & (line.x == 0) & ~is_jumper
    line["x"] = line.x.mask(has_none, 2 * JUMPER_PU)
    if (rows := is_level & ~is_jumper).any():
        _add_lines(net, line[rows], km_per_unit)
    if (rows := ~is_level).any():
        _add_impedances(net, line[rows])
    jumpers = [
        _add_switch(net, row.i, row.j, row.circuit, row.in_service, row.rate_a) for row in line[is_jumper].itertuples()
    ]
    note_import(net, "switch", jumpers, "a branch without impedance", "Give it an X to study it", "note", "a switch")
    more = [k for k, one in enumerate(line.rating_sets[is_level & ~is_jumper]) if one]
    note_import(net, "line", more, "ratings beyond the third", "Move the one that you need up", "note", "left out")


def _add_lines(net: pandapowerNet, rows: pd.DataFrame, km_per_unit: float | None) -> None:
    lengths = np.array([extras.get("psse_len", 0.0) for extras in rows.extras], float)
    km = np.where(lengths > 0, lengths * km_per_unit, 1.0) if km_per_unit else np.ones(len(rows))
    base_ohm = rows.kv_i.to_numpy() ** 2 / net.sn_mva
    half = rows.b_charging.to_numpy() / 2
    pp.create_lines_from_parameters(
        net,
        rows.i.to_numpy(),
        rows.j.to_numpy(),
        length_km=km,
        r_ohm_per_km=rows.r.to_numpy() * base_ohm / km,
        x_ohm_per_km=rows.x.to_numpy() * base_ohm / km,
        c_nf_per_km=2 * half / base_ohm / (2 * np.pi * net.f_hz) * 1e9 / km,
        max_i_ka=(rows.rate_a / rows.kv_i / np.sqrt(3)).to_numpy(),
        type="ol",
    )
    describe(net.line, rows)
    at_ends = [zip(net.line.index, rows[end], rows[f"y_{end}"] - 1j * half, strict=True) for end in "ij"]
    add_branch_shunts(net, "line", [*at_ends[0], *at_ends[1]], "a shunt at the end of a line")
    if not km_per_unit:
        finding = "LEN is in a unit that the file does not name"
        note_import(net, "line", np.flatnonzero(lengths > 0), finding, "Pass length_unit", "note", "1 km")


def _add_impedances(net: pandapowerNet, rows: pd.DataFrame) -> None:
    """A line cannot join two voltage levels."""
    sn_mva = rows.rate_a.fillna(UNRATED_MVA).to_numpy()
    z = (rows.r + 1j * rows.x).to_numpy() * sn_mva / net.sn_mva
    y_i, y_j = (rows[end].to_numpy() * net.sn_mva / sn_mva for end in ("y_i", "y_j"))
    shunts = {"gf_pu": y_i.real, "bf_pu": y_i.imag, "gt_pu": y_j.real, "bt_pu": y_j.imag}
    pp.create_impedances(net, rows.i.to_numpy(), rows.j.to_numpy(), z.real, z.imag, sn_mva, **shunts)
    describe(net.impedance, rows)


def add_switches(net: pandapowerNet, switches: list[Parsed]) -> None:
    for switch in switches:
        circuit = str(switch["extras"].get("psse_ckt", "1")).strip()
        index = _add_switch(net, switch["from"], switch["to"], circuit, switch["closed"], switch["thermal_rating"] or 0)
        if name := switch["extras"].get("psse_name"):
            net.switch.at[index, "name"] = name


def _add_switch(net: pandapowerNet, i: int, j: int, circuit: str, closed: Any, mva: float) -> int:
    in_ka = rated(mva) / net.bus.vn_kv[i] / np.sqrt(3)
    return pp.create_switch(net, i, j, "b", bool(closed), name=f"{i}-{j}/{circuit}", in_ka=in_ka, circuit=circuit)
