"""AC lines and transformers, with the admittances that PyPSA's power flow gives them."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd

from pp_facts.kernels.records import Array
from pp_facts.networks.pypsa.buses import has_carrier
from pp_facts.networks.pypsa.draft import Draft
from pp_facts.networks.pypsa.standard_types import types_of
from pp_facts.networks.pypsa.tables import Components

_NO_REACTANCE = "x is zero or infinite, which no AC power flow can solve. Give it a reactance, or merge its buses."
# An optimiser leaves a trace of what it does not build.
_LEAST_BUILT_MVA = 1e-3


def is_dc(draft: Draft, lines: Components) -> Array:
    return has_carrier(draft, "dc")[draft.bus(lines, "bus0")]


def add_lines(draft: Draft) -> None:
    lines = draft.network["lines"]
    lines = lines.subset(~is_dc(draft, lines))
    if not len(lines):
        return
    net = draft.net
    types = types_of(lines, draft.network["line_types"])
    is_typed = lines["type"] != ""
    in_service = _in_service(draft, lines)
    count = np.where(lines["num_parallel"] > 0, lines["num_parallel"], 1.0)
    typed_ohm = (types.r_per_length + 1j * types.x_per_length) * lines["length"] / count
    typed_siemens = 2e-9 * np.pi * types.f_nom * types.c_per_length * lines["length"] * count
    r_ohm = np.where(is_typed, typed_ohm.to_numpy().real, lines["r"])
    x_ohm = np.where(is_typed, typed_ohm.to_numpy().imag, lines["x"])
    b_siemens = np.where(is_typed, typed_siemens, lines["b"])
    is_unusable = (x_ohm == 0) | ~np.isfinite(r_ohm + x_ohm)
    lines.refuse(is_unusable & in_service, _NO_REACTANCE)

    # pandapower counts whole circuits. Each takes an equal share, so that the totals are PyPSA's.
    circuits = np.maximum(np.round(count), 1)
    km = np.where(lines["length"] > 0, lines["length"], 1.0)
    from_bus = draft.bus(lines, "bus0")
    to_bus = draft.bus(lines, "bus1")
    kv = net.bus.vn_kv.to_numpy()
    mva = np.where(_is_rated(lines), lines["capacity"], np.nan)
    index = pp.create_lines_from_parameters(
        net,
        from_bus,
        to_bus,
        length_km=km,
        r_ohm_per_km=np.where(is_unusable, 0.0, r_ohm * circuits / km),
        x_ohm_per_km=np.where(is_unusable, 1.0, x_ohm * circuits / km),
        c_nf_per_km=1e9 * b_siemens / (2 * np.pi * net.f_hz * circuits * km),
        g_us_per_km=1e6 * lines["g"] / (circuits * km),
        max_i_ka=mva / (np.sqrt(3) * kv[from_bus] * circuits),
        parallel=circuits.astype(int),
        type=np.where(types.mounting == "cs", "cs", "ol").tolist(),
    )
    _describe(draft, "line", index, lines, in_service)

    def rows(which: Array) -> Array:
        return index[which & in_service]

    finding = "num_parallel is no whole number"
    assumed = "the nearest number of circuits, with the same total impedance and rating"
    draft.assume(
        "line", rows(circuits != count), finding, assumed, "Check `parallel` before a study of outages", "note"
    )
    draft.assume("line", rows(r_ohm == 0), "PyPSA gives no resistance", "no losses", "Enter r_ohm_per_km")
    draft.assume("line", rows(b_siemens == 0), "PyPSA gives no susceptance", "no charging", "Enter c_nf_per_km", "note")
    assumed = "the current that it gives at 1 pu, so a higher voltage carries more"
    remedy = 'Pass flow_limit="apparent" to compare with PyPSA'
    draft.assume("line", rows(_is_rated(lines)), "s_nom limits the power", assumed, remedy, "note")
    finding = "its buses differ in v_nom"
    assumed = "PyPSA's impedance, and the current at bus0 as the limit at both ends"
    draft.depart("line", rows(kv[from_bus] != kv[to_bus]), finding, assumed, "Make it a transformer")
    # At 1 pu a line carries at most V²/x, which a linear flow does not know.
    finding = "the reactance is too high for an AC flow to reach the rating"
    remedy = "Check v_nom, whose default is 1 kV, and that x is in ohms"
    draft.depart("line", rows(mva * x_ohm > kv[from_bus] ** 2), finding, "as it stands", remedy)


def add_transformers(draft: Draft) -> None:
    transformers = draft.network["transformers"]
    if not len(transformers):
        return
    transformers = _with_types_applied(draft, transformers)
    rows = transformers.static
    in_service = _in_service(draft, transformers)
    has_base = np.isfinite(transformers["s_nom"]) & (transformers["s_nom"] > 0)
    transformers.refuse(in_service & ~has_base, "s_nom, the base of its impedance, is zero or infinite. Enter it.")
    is_unusable = (transformers["x"] == 0) | ~np.isfinite(transformers["r"] + transformers["x"])
    transformers.refuse(in_service & is_unusable, _NO_REACTANCE)
    transformers.refuse(transformers["tap_ratio"] < 0, "tap_ratio is negative. Use a phase_shift of 180 degrees.")

    # From per unit of s_nom to per unit of the rating, which an optimisation may have changed.
    base_mva = np.where(has_base, rows.s_nom, 1.0)
    sn_mva = np.where(_is_rated(transformers), rows.capacity, base_mva)
    z = (rows.r.mask(is_unusable, 0.0) + 1j * rows.x.mask(is_unusable, 0.1)).to_numpy() * sn_mva / base_mva
    y = (rows.g + 1j * rows.b).to_numpy() * base_mva / sn_mva
    # pandapower's transformer is a T with an inductive shunt. Any other is a π, whose shunts stand beside it.
    is_t = (rows.model.str.lower() == "t").to_numpy()
    shunts_apart = (y != 0) & (~is_t | (y.imag > 0) | (y.real < 0))
    t_to_pi = np.where(shunts_apart & is_t, 1 + z * y / 4, 1.0)
    z = z * t_to_pi
    own_y = np.where(shunts_apart, 0.0, y)

    ends = np.array([draft.bus(transformers, "bus0"), draft.bus(transformers, "bus1")])
    kv = draft.net.bus.vn_kv.to_numpy()[ends]
    flipped = kv[0] < kv[1]
    shift_degree = np.where(rows["type"] != "", rows.phase_shift, draft.mean(transformers, "phase_shift"))
    index = pp.create_transformers_from_parameters(
        draft.net,
        np.where(flipped, ends[1], ends[0]),
        np.where(flipped, ends[0], ends[1]),
        sn_mva=sn_mva,
        vn_hv_kv=kv.max(axis=0),
        vn_lv_kv=kv.min(axis=0),
        vkr_percent=100 * z.real,
        vk_percent=100 * np.copysign(np.abs(z), z.imag),
        pfe_kw=1000 * own_y.real * sn_mva,
        i0_percent=100 * np.abs(own_y),
        shift_degree=np.where(flipped, 0.0 - shift_degree, shift_degree),
        tap_side=np.where((rows.tap_side == 0) != flipped, "hv", "lv").tolist(),
        tap_changer_type="Ratio",
        tap_neutral=transformers["tap_neutral"],
        tap_min=transformers["tap_min"],
        tap_max=transformers["tap_max"],
        tap_pos=transformers["tap_position"],
        tap_step_percent=transformers["tap_step"],
    )
    _describe(draft, "trafo", index, transformers, in_service)
    has_shunts = shunts_apart & in_service
    _add_end_shunts(draft, transformers.subset(has_shunts), (y / t_to_pi * sn_mva)[has_shunts])
    lossless = index[in_service & (z.real == 0)]
    draft.assume("trafo", lossless, "PyPSA gives no resistance", "no losses", "Enter vkr_percent", "note")


def _with_types_applied(draft: Draft, transformers: Components) -> Components:
    """With a tap changer for each: that of its type, or one that is held at the step that gives its tap_ratio."""
    rows = transformers.static
    step = rows.tap_ratio.replace(0.0, 1.0) - 1
    position = np.sign(step)
    rows = rows.assign(
        tap_position=position, tap_neutral=0.0, tap_min=position, tap_max=position, tap_step=100 * step.abs()
    )
    types = types_of(transformers, draft.network["transformer_types"])
    count = rows.num_parallel.where(rows.num_parallel > 0, 1.0)
    conductance = types.pfe / (1000 * types.s_nom)
    typed = types[["s_nom", "phase_shift", "tap_side", "tap_neutral", "tap_min", "tap_max", "tap_step"]].assign(
        r=types.vscr / 100 / count,
        x=(types.vsc**2 - types.vscr**2) ** 0.5 / 100 / count,
        g=conductance * count,
        b=-(((types.i0 / 100) ** 2 - conductance**2).clip(lower=0.0) ** 0.5) * count,
        tap_position=transformers["tap_position"],
        # As in PyPSA, the rating is that of one unit whatever num_parallel is.
        capacity=rows.capacity.where(rows.extendable & (rows.capacity > 0), types.s_nom),
    )
    is_typed = rows["type"] != ""
    rows.loc[is_typed, typed.columns] = typed[is_typed]
    rows["tap_ratio"] = 1 + (rows.tap_position - rows.tap_neutral) * rows.tap_step / 100
    return replace(transformers, static=rows)


def _add_end_shunts(draft: Draft, transformers: Components, admittance_mva: Array) -> None:
    for side in (0, 1) if len(transformers) else ():
        ratio = np.where(transformers["tap_side"] == side, transformers["tap_ratio"], 1.0)
        mva = admittance_mva.conj() / (2 * ratio**2)
        bus = draft.bus(transformers, f"bus{side}")
        kv = draft.net.bus.vn_kv.to_numpy()[bus]
        index = pp.create_shunts(draft.net, bus, mva.imag, mva.real, vn_kv=kv, name=transformers.names + f" {side}")
        finding = "the shunt admittance of a transformer, which net.trafo cannot hold"
        draft.assume("shunt", index, finding, "it stays when the transformer trips", "List both in its outage", "note")


def _is_rated(branches: Components) -> Array:
    return (branches["capacity"] > 0) & np.isfinite(branches["capacity"])


def _in_service(draft: Draft, branches: Components) -> Array:
    """PyPSA-Eur keeps a line that is not built, with no circuit."""
    branches.refuse(branches["bus0"] == branches["bus1"], "both ends are at one bus. Remove it.")
    share = branches.values("s_max_pu")
    is_absent = (branches["type"] != "") & (branches["num_parallel"] <= 0)
    is_absent |= branches["extendable"] & (branches["capacity"] < _LEAST_BUILT_MVA)
    is_absent |= (share <= 0).all(axis=0)
    in_service = branches["active"] & ~is_absent
    if (at_times := in_service & (share <= 0).any(axis=0)).any():
        finding = f"{branches.named(at_times)}: s_max_pu is zero in some snapshots"
        assumed = "out of service then, where PyPSA also ties the angles of its ends together"
        draft.depart("", [], finding, assumed, "Raise s_max_pu if that is no outage")
    if (absent := is_absent & branches["active"]).any():
        finding = f"{branches.named(absent)}: no circuit or no capacity"
        draft.depart("", [], finding, "out of service", "Give them num_parallel, s_nom and s_max_pu")
    return in_service


def _describe(draft: Draft, table: str, index: Array, branches: Components, in_service: Array) -> None:
    angle = pd.Series(branches["v_ang_max"]).replace(np.inf, np.nan).to_numpy()
    draft.describe(table, index, name=branches.names, in_service=in_service, pypsa_type=branches["type"])
    draft.describe(table, index, carrier=branches["carrier"], min_angle_degree=-angle, max_angle_degree=angle)
    share = branches.values("s_max_pu")
    draft.vary(table, index, "in_service", 1.0 * (in_service & (share > 0)))
    share = np.where(share > 0, share, share.max(axis=0))
    is_limited = _is_rated(branches) & (share > 0).all(axis=0)
    draft.set(table, index, "max_loading_percent", np.where(is_limited, 100 * share, np.nan))
    unrated = index[in_service & (branches["capacity"] == 0)]
    draft.depart(table, unrated, "s_nom is zero", "no limit, as in PyPSA's power flow", "Enter s_nom")
