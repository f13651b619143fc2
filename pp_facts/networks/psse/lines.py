"""Non-transformer branches and switching devices."""

from itertools import pairwise

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.import_notes import note_import
from pp_facts.formats.psse.case import PsseCase
from pp_facts.formats.psse.directory import BRANCH_ENDS, name_of
from pp_facts.formats.psse.records import NO_LIMIT, Record
from pp_facts.grid.ratings import UNRATED_IMPEDANCE_MVA
from pp_facts.networks.psse.buses import Parsed, id_of, is_live
from pp_facts.networks.psse.shunts import create_shunts

# Per unit on 100 MVA. Below about half of this, a power flow loses its digits.
LEAST_X_PU = 1e-5
# A bus-bus switch is written with PSS/E's mark of a switch on its id, and this reactance. It is read as one too.
SWITCH_MARK = "*"
FUSING_X_PU = 1e-7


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


def with_a_reactance(z: complex, base_mva: float) -> complex:
    least = LEAST_X_PU * base_mva / 100
    return z if abs(z.imag) >= least else complex(z.real, least)


def add_lines(net: pandapowerNet, case: PsseCase, km_per_unit: float | None) -> None:
    """Jumpers and switching devices are lines too, so that they can trip, and be metered."""
    switches = [_as_branch(switch) for switch in case.parsed["switches"]]
    if not (case.lines or switches):
        return
    if cut := [record for record in case.of("acline") if not record.text("xpu")]:
        raise cut[0].error("the branch has no X")
    line = branch_table(net, case.lines + switches)
    # powerio gives only the sum of an end's own shunt and its half of the charging.
    line["b_charging"] = [record.number("bpu") for record in case.of("acline")] + [0.0] * len(switches)
    is_fusing = line.circuit.str.startswith(SWITCH_MARK) & (np.hypot(line.r, line.x) <= FUSING_X_PU)
    _add_switches(net, line[is_fusing])
    stated = line.x[~is_fusing]
    line = line[~is_fusing].assign(x=[with_a_reactance(1j * x, net.sn_mva).imag for x in stated])
    is_level = line.kv_i == line.kv_j
    if is_level.any():
        _add_lines(net, line[is_level], km_per_unit)
    if not is_level.all():
        _add_impedances(net, line[~is_level])
    _name_multi_section_lines(net, case.of("msline"))

    def note(which: pd.Series, finding: str, assumed: str, remedy: str) -> None:
        for table, own in (("line", is_level), ("impedance", ~is_level)):
            note_import(net, table, np.flatnonzero(which[own]), finding, remedy, "note", assumed)

    note(stated != line.x, "a branch without reactance", f"{LEAST_X_PU:g} pu on 100 MVA", "Enter its X")
    note(line.rating_sets.map(bool), "ratings beyond the third", "left out", "Move the one that you need up")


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
    sn_mva = rows.rate_a.fillna(UNRATED_IMPEDANCE_MVA).to_numpy()
    z = (rows.r + 1j * rows.x).to_numpy() * sn_mva / net.sn_mva
    y_i, y_j = (rows[end].to_numpy() * net.sn_mva / sn_mva for end in ("y_i", "y_j"))
    shunts = {"gf_pu": y_i.real, "bf_pu": y_i.imag, "gt_pu": y_j.real, "bt_pu": y_j.imag}
    pp.create_impedances(net, rows.i.to_numpy(), rows.j.to_numpy(), z.real, z.imag, sn_mva, **shunts)
    describe(net.impedance, rows)


def _add_switches(net: pandapowerNet, rows: pd.DataFrame) -> None:
    if len(rows):
        in_ka = (rows.rate_a / rows.kv_i / np.sqrt(3)).to_numpy()
        ends = rows.i.to_numpy(), rows.j.to_numpy()
        pp.create_switches(net, *ends, "b", rows.in_service.to_numpy(), name=rows.name.to_numpy(), in_ka=in_ka)


def _as_branch(switch: Parsed) -> Parsed:
    """As powerio gives a line."""
    extras = switch["extras"]
    return {
        **{end: switch[end] for end in ("from", "to")},
        "name": extras.get("psse_name"),
        "in_service": switch["closed"],
        "r": 0.0,
        "x": extras.get("psse_xpu", 0.0),
        "charging": dict.fromkeys(("g_fr", "b_fr", "g_to", "b_to"), 0.0),
        "rate_a": switch["thermal_rating"] or 0.0,
        "rate_b": extras.get("psse_rate2", 0.0),
        "rate_c": extras.get("psse_rate3", 0.0),
        "rating_sets": [],
        "extras": {"id": extras.get("psse_ckt", "1")},
    }


def _name_multi_section_lines(net: pandapowerNet, records: list[Record]) -> None:
    """Outage files name such a line as a whole, by its outer buses."""
    by_ends = {frozenset(ends): index for index, *ends in net.line[["from_bus", "to_bus"]].itertuples()}
    names: dict[int | None, str] = {}
    for record in records:
        first, last = (int(abs(record.number(end))) for end in ("ibus", "jbus"))
        between = [int(bus) for k in range(1, 10) if (bus := record.number(f"dum{k}"))]
        sections = [by_ends.get(frozenset(ends)) for ends in pairwise([first, *between, last])]
        if between and None not in sections:
            names |= dict.fromkeys(sections, name_of("line", sorted((first, last)), record.text("mslid") or "&1"))
    if names:
        net.line["part_of"] = [names.get(index) for index in net.line.index]
