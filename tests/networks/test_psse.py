"""PSS/E's cases, against the equations of its models."""

import cmath
import copy
import math
import re
import sys

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import fsolve

import pp_facts as pf
from pp_facts.formats.psse.case import read_case
from tests.networks.psse_cases import CASE, damaged, findings, raw, rawx, read

BUSES = [101, 102, 103, 204, 205, 206, "star"]


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    return read(tmp_path_factory.mktemp("psse"), raw(), emergency_rating="rateC", length_unit="mi")


def by_the_equations():
    """The voltages of `CASE`. A winding's ideal ratio lies between its bus and the impedance."""
    y = np.zeros((7, 7), complex)

    def add(i, j, z, ratios=(1, 1), shunts=(0, 0)):
        ends = [BUSES.index(i), BUSES.index(j)]
        across = np.array([1 / ratios[0], -1 / ratios[1]])
        y[np.ix_(ends, ends)] += np.outer(across.conj(), across) / z + np.diag(shunts)

    add(101, 102, 0.01 + 0.08j, shunts=(0.05j, 0.05j))
    add(101, 103, 0.02 + 0.12j, shunts=(0.06j, 0.01j))
    add(101, 103, 0.02 + 0.12j, shunts=(0.06j, 0.06j))
    add(102, 103, 0.01 + 0.1j, shunts=(0.05j, 0.05j + 0.005 + 0.12j))
    add(204, 206, 0.03 + 0.15j, shunts=(0.01j, 0.01j + 0.14j))
    add(206, 102, (0.004 + 0.12j) / 0.8, (cmath.rect(1.025, math.radians(5)), 225 / 230), (0.002 - 0.01j, 0))
    z12, z23, z31 = 0.002 + 0.1j, 0.003 + 0.25j, 0.004 + 0.2j
    add(204, "star", (z12 + z31 - z23) / 2, (1.025, 1))
    add(103, "star", (z12 + z23 - z31) / 2, (0.99, 1))
    add(205, "star", (z23 + z31 - z12) / 2, (cmath.rect(1.01, math.radians(30)), 1))
    injected = np.array([0, 0.6, -0.9 - 0.2j, -0.3 - 0.1j, -0.1 - 0.02j, -0.4 - 0.1j, 0])

    def voltages(x):
        return np.r_[1.03, 1.02, x[:5]] * np.exp(1j * np.r_[0, x[5:]])

    def mismatch(x):
        left = voltages(x) * np.conj(y @ voltages(x)) - injected
        return np.r_[left.real[1:], left.imag[2:]]

    return voltages(fsolve(mismatch, np.r_[np.ones(5), 0, 0, 0, 0.5, 0, 0], xtol=1e-12))[:6]


def solved_voltages(net):
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False)
    return (solved.res_bus.vm_pu * np.exp(1j * np.radians(solved.res_bus.va_degree)))[BUSES[:6]].to_numpy()


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_stock_pandapower_gives_the_voltages_of_psses_models(tmp_path, version):
    np.testing.assert_allclose(solved_voltages(read(tmp_path, raw(version))), by_the_equations(), atol=1e-7)


def test_numbers_names_ids_and_regions_are_kept(net):
    assert net.bus.name.to_dict() == {
        101: "NORTH, A/1", 102: "NA", 103: "007", 204: "SOUTH", 205: "WORKS", 206: "TOWN", 207: "DEAD"
    }  # fmt: skip
    assert net.bus.area.tolist() == [1, 1, 1, 2, 2, 2, 2] and net.bus.zone.tolist() == [1, 1, 2, 3, 3, 3, 3]
    assert net.bus.area_name.tolist() == [None] * 3 + ["THE SOUTH"] * 4
    assert net.line.circuit.tolist() == ["1", "1", "B2", "1", "1", "1"]
    assert net.ext_grid.psse_id.tolist() == ["G1"] and net.gen.psse_id.tolist() == ["2", "7"]
    assert net.load.in_service.tolist() == [True, True, False, True, True, False]
    assert net.line.length_km[:3].tolist() == pytest.approx([80.4672, 128.74752, 1.0])


def test_limits_are_the_files_and_none_is_invented(net):
    limits = ["min_vm_pu", "max_vm_pu", "min_vm_nminus1_pu", "max_vm_nminus1_pu"]
    assert net.bus.loc[101, limits].tolist() == [0.92, 1.08, 0.88, 1.12]
    assert net.line.max_i_ka[0] * 230 * math.sqrt(3) == pytest.approx(200)
    np.testing.assert_allclose(net.line.max_loading_percent_nminus1, [120, 120, 120, np.nan, 120, np.nan])
    assert net.trafo.loc[0, ["sn_mva", "rate_b_mva", "rate_c_mva"]].tolist() == [80, 90, 100]
    windings = net.trafo3w.loc[0, ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "max_loading_percent_nminus1"]]
    assert windings.tolist() == pytest.approx([120, 100, 30, 120])
    assert net.gen.loc[1, ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]].isna().all()


def test_taps_and_shunts_have_their_steps(net, tmp_path):
    assert net.trafo.loc[0, ["tap_min", "tap_pos", "tap_max"]].tolist() == [-6, 4, 10]  # 0 is the buses' own ratio
    assert net.trafo3w.loc[0, ["tap_side", "tap_min", "tap_pos", "tap_max"]].tolist() == ["mv", -16, 4, 16]
    blocks = net.shunt[net.shunt.bus == 206]
    assert blocks[["q_mvar", "step", "max_step"]].values.tolist() == [[10, 0, 1], [-5, 2, 2], [-2, 2, 3]]

    text = raw().replace("0.002,-0.01", "0,0")  # the magnetising branch lies behind the tap
    moved = read(tmp_path, text)
    moved.trafo["tap_pos"] = 10
    moved.trafo3w["tap_pos"] = -16
    at_their_ends = read(tmp_path, text.replace("112.75,110", "121,110").replace("1.025,0,0", "0.9,0,0"))
    np.testing.assert_allclose(solved_voltages(moved), solved_voltages(at_their_ends), atol=1e-7)


@pytest.mark.filterwarnings("ignore::pp_facts.studies.findings.NetWarning")
def test_controls_move_neither_a_lines_shunt_nor_a_tap_whose_range_is_a_placeholder(tmp_path):
    net = read(tmp_path, raw().replace("1,206,121,99", "0,0,165,56"))
    moving = pf.evaluate(net, "losses", controls=["taps", "shunts"]).equipment().index
    assert set(moving) == {("trafo3w", 0), *(("shunt", k) for k in net.shunt.index[net.shunt.psse_id.notna()])}


def test_a_phase_shifter_moves_its_angle_and_takes_its_impedance_from_the_table(tmp_path):
    def shifter(angle, x, table):
        record = f"206,102,0,'P',1,1,1,0,0,2,'',1\n0,{x},100\n1.02,0,{angle},0,0,0,3,0,20,-20,9,-9,21,{table}\n1,0"
        return read(tmp_path, raw(transformer=[record], impcor=["1,-20,2,0,1,20,2"]))

    net = shifter(10, 0.2, table=1)
    assert net.trafo.loc[1, ["tap_min", "tap_pos", "tap_max", "tap_step_degree"]].tolist() == [-10, 5, 10, 2]
    net.trafo.loc[1, "tap_pos"] = -2
    np.testing.assert_allclose(solved_voltages(net), solved_voltages(shifter(-4, 0.3, table=0)), atol=1e-7)


def test_a_three_winding_transformer_without_its_third_winding_is_that_of_the_other_two(tmp_path):
    net = read(tmp_path, raw().replace("'T2',1", "'T2',3"))
    unloaded = read(tmp_path, raw().replace("205,'1',1", "205,'1',0"))
    assert net.trafo3w.empty and "buses 205 have no AC path" in findings(net)
    np.testing.assert_allclose(*(np.delete(solved_voltages(one), 4) for one in (net, unloaded)), atol=1e-7)


@pytest.mark.parametrize("resistance", [0, 0.002])
def test_a_winding_or_a_line_without_reactance_solves(tmp_path, resistance):
    def with_reactance(x):
        text = raw(acline=[f"101,102,'R',0.05,{x}"])
        pairs = f"{resistance},{0.1 + x},100,{resistance},{0.2 + x},100,{resistance},0.3,100"
        return read(tmp_path, text.replace("0.002,0.1,100,0.003,0.25,100,0.004,0.2,100", pairs))

    np.testing.assert_allclose(solved_voltages(with_reactance(0)), solved_voltages(with_reactance(2e-5)), atol=1e-4)


def test_machines_that_a_jumper_joins_share_a_set_point(tmp_path):
    more = {"bus": ["108,'B',230,2"], "acline": ["102,108,'1',0,0"], "generator": ["108,'1',0,0,90,-90,1.025"]}
    np.testing.assert_allclose(solved_voltages(read(tmp_path, raw(**more))), by_the_equations(), atol=1e-7)


def test_loads_follow_the_voltage_though_others_share_their_bus(tmp_path):
    net = read(tmp_path, raw(load=["206,'Z',1,,,0,0,6,2,4,-3"]))
    pp.runpp(net, numba=False)
    vm = net.res_bus.vm_pu[206]
    drawn = net.res_load[net.load.bus == 206].sum()
    assert drawn.tolist() == pytest.approx([40 + 6 * vm + 4 * vm**2, 10 + 2 * vm + 3 * vm**2])


def test_dc_lines_draw_and_deliver_what_their_converters_do(tmp_path):
    two_terminal = "'LCC',1,5,40,200\n101,1,30,5,0,0,230,0.7,1\n206,1,30,15,0,0,110,1.5,1"
    vsc = "'VSC',1,4\n102,1,1,100,1.02,200,0,0,60,0,1,30,-30\n204,2,2,20,1,100,1,0,50,0,1,30,-30"
    net = read(tmp_path, raw(twotermdc=[two_terminal], vscdc=[vsc]))
    pp.runpp(net, numba=False)
    lcc, vsc = (net.res_dcline.loc[k] for k in (0, 1))

    current = max(np.roots([5, 200, -40]))
    assert (lcc.p_from_mw, lcc.p_to_mw) == pytest.approx((40, -200 * current))
    # Without overlap, the power factor is the DC voltage over that at no load.
    factor = 200 / (3 * math.sqrt(2) / math.pi * 110 * 1.5)
    assert lcc.q_to_mvar == pytest.approx(200 * current * math.tan(math.acos(factor)), rel=1e-6)

    current = min(np.roots([4, 1 - 100, 20.1]))
    assert (vsc.p_from_mw, vsc.p_to_mw, vsc.q_to_mvar) == pytest.approx((100 * current + 0.2, -20, 0), abs=1e-6)
    assert net.dcline.max_p_mw.tolist() == [40, 50]


def test_existing_facts_devices_hold_their_set_points(tmp_path):
    records = ["'STAT',204,0,1,0,0,1.03,40", "'UPFC',102,103,1,25,5,1,0,9999,0.9,1.1,0.2"]
    net = read(tmp_path, raw(facts=records, swshunt=["205,2,0,1,1,1,0,100,'',3,1,-8,1,10"]))
    pf.runpp(net, numba=False)
    assert net.res_bus.vm_pu[204] == pytest.approx(1.03)
    assert net.res_facts_upfc.loc[0, ["p_mw", "q_mvar"]].tolist() == pytest.approx([25, 5])
    given = -net.shunt.q_mvar[net.shunt.bus == 205].sum()
    assert (given, given - net.facts_svc.max_q_mvar[0], given - net.facts_svc.min_q_mvar[0]) == (3, -8, 10)


def test_rawx_has_psses_defaults_and_its_facts_devices(tmp_path):
    net = read(tmp_path, rawx(), "case.rawx")
    pf.runpp(net, numba=False)
    assert net.res_bus.va_degree[2] == pytest.approx(-math.degrees(math.asin(0.5 * 0.2)))
    assert net.bus.area.tolist() == [1, 1] and net.ext_grid.max_q_mvar.isna().all()


def with_state(text, voltages):
    for bus, v in zip(BUSES[1:6], voltages[1:], strict=True):
        text = re.sub(rf"(?m)^({bus},'\w+',\d+,\d,\d,\d)$", rf"\1,1,{abs(v):.5f},{np.angle(v, deg=True):.4f}", text)
    return text.replace("1,1,1,1,0,1.08", "1,1,1,1.03,0,1.08")


def test_the_stored_state_is_checked_and_replaces_set_points_that_it_contradicts(tmp_path):
    solved = with_state(raw(), by_the_equations())
    assert "stored" not in findings(read(tmp_path, solved))

    after_an_opf = read(tmp_path, solved.replace("-60,1.02", "-60,1.0"))
    assert after_an_opf.gen.vm_pu.tolist() == [1.02, 1.02] and "scheduled voltage" in findings(after_an_opf)

    (tmp_path / "other.raw").write_text(solved.replace("40,10", "40,30"))
    with pytest.warns(UserWarning, match="pu off the stored voltage of bus 206"):
        pf.networks.from_psse(tmp_path / "other.raw")


def test_what_is_left_out_or_approximated_is_named_and_stays_with_the_net(tmp_path):
    more = {"indmach": ["204,'1',1"], "ntermdc": ["'M',0,0,0"], "owner": ["1,'US'"]}
    text = raw(**more).replace("-60,1.02,0", "-60,1.02,103").replace("0.002,0.1,100", "0.002,-0.01,100")
    (tmp_path / "case.raw").write_text(text)
    line = text.split("\n").index("204,'1',1") + 1
    with pytest.warns(
        UserWarning,
        match=rf"T2 have a negative.*102/2 regulate a remote bus.*multi-terminal.*machines \(from line {line}",
    ):
        net = pf.networks.from_psse(tmp_path / "case.raw")
    reopened = findings(pp.from_json_string(pp.to_json(net)))
    assert all(
        words in reopened
        for words in ("remote bus", "induction machines", "owners", "end of a line", "control of 2 taps")
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.01,0.08", "0.01,0.o8", "not a finite number"),
        ("102,103,'1'", "102,999,'1'", "unknown bus 999"),
        ("103,'007'", "102,'007'", "duplicate"),
        ("'TOWN'", "'TOWN", "quote"),
        ("0.01,1.0D-1,0.1", "0.01", "has no X"),
        ("204,'A'", "0,'A'", "begins with no bus"),
        ("0,100,33", "0,100,30", "version 32 to 35"),
        ("'S',204", "'S',999", "no bus"),
        ("1.01,40", "high,40", "VSET must be a number"),
    ],
)
def test_a_damaged_record_is_refused_by_its_line(tmp_path, old, new, message):
    text = raw(facts=["'S',204,0,1,0,0,1.01,40"])
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(pf.InputError, match=rf"case\.raw: line {line}: .*{message}"):
        read(tmp_path, text.replace(old, new))


def test_a_file_that_is_cut_anywhere_in_its_equipment_is_refused():
    text = raw()
    for length in range(0, text.index("14,1,-10") + 10, 7):
        with pytest.raises(pf.InputError, match=r"^line \d+"):
            read_case(text[:length])
    with pytest.raises(pf.InputError, match=r"^line \d+: this is not JSON"):
        read_case(rawx()[:400])
    with pytest.raises(pf.InputError, match="table acline, row 1"):
        read_case(rawx().replace("0.2", '"much"'))


def test_a_lost_end_of_a_section_is_seen_by_the_comments():
    text = raw().replace("5,1\n0\n", "5,1\n").replace("0.5,12\n0\n", "0.5,12\n0 / END OF FIXED SHUNT DATA\n")
    with pytest.raises(pf.InputError, match="that ends the load data is missing"):
        read_case(text)


def test_blanks_comments_and_empty_lines_change_nothing():
    spaced = {name: [re.sub(r",(?!,| )", " , ", record) + " / so" for record in CASE[name]] for name in CASE}
    spaced["bus"] = ["@! I, NAME", *(record.replace(" , ", "\t") for record in spaced["bus"]), ""]
    assert read_case(raw(case=spaced)).parsed == read_case(raw()).parsed


def test_damage_gives_a_net_or_an_input_error(tmp_path):
    links = {"twotermdc": ["'L',1,5,40,200\n101,1,30,5,0,1,230,0.7,1\n206,1,30,15,0,1,110,1.5,1"]}
    rng = np.random.default_rng(0)
    refused = 0
    for number in range(400):
        text = damaged(rawx() if number % 4 == 3 else raw(33 + number % 4, **links), rng)
        try:
            read(tmp_path, text) if number % 21 == 0 else read_case(text)
        except pf.InputError as error:
            assert re.search(r"line \d|table \w|generator|transformer", str(error))
            refused += 1
    assert 100 < refused < 380


def test_without_the_library_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(pf.InputError, match=r"pp_facts\[psse\]"):
        read(tmp_path, raw())
