"""A net that is written as a RAW file, and read again by another's parser, has the same flows."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.toolbox import nets_equal

import pp_facts as pf
from pp_facts.elements.kinds import KINDS
from pp_facts.elements.tables import Device, add_device
from tests.networks.psse_cases import raw, read


def written(net, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        pf.networks.to_psse(net, folder / "out.raw")
    return (folder / "out.raw").read_text(encoding="utf-8")


def voltages(net, buses):
    net = copy.deepcopy(net)
    pf.runpp(net, numba=False)
    return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree)))[buses].to_numpy()


def with_every_device():
    net = pf.networks.case30_ieee()
    pf.create_tcsc(net, 1, compensation=0.3)
    pf.create_tcpst(net, 3, shift_degree=3, side="to", min_shift_degree=-4, max_shift_degree=10)
    pf.create_tcpst(net, 0, "trafo", shift_degree=2, model="booster")
    pf.create_upfc(net, 5, vm_series_pu=0.05, va_series_degree=40, q_shunt_mvar=-5)
    pf.create_sssc(net, 7, vm_series_pu=0.02)
    pf.create_svc(net, 29, set_vm_pu=1.0, min_q_mvar=-30, max_q_mvar=20)
    pf.create_statcom(net, 25, q_mvar=-4)
    pf.create_statcom(net, 1, q_mvar=-4)  # beside a generator
    pp.create_dcline(net, 5, 20, -8, 2, 0.1, 1.0, 0.99)
    net.line.loc[9, "parallel"] = 2
    net.bus.loc[18, "in_service"] = False  # its lines stay live from their other ends
    net.gen.loc[3, ["min_q_mvar", "max_q_mvar"]] = 0.0  # which this net's power flow does not keep
    return net


@pytest.mark.parametrize("make", [with_every_device, pn.example_multivoltage, pn.case89pegase])
def test_the_voltages_are_the_same(tmp_path, make):
    net = make()
    before = copy.deepcopy(net)
    again = read(tmp_path, written(net, tmp_path))
    assert nets_equal(net, before)
    np.testing.assert_allclose(voltages(again, net.bus.index + 1), voltages(net, net.bus.index), atol=1e-6)


def test_devices_become_psses_own_records_with_their_ranges(tmp_path):
    net = with_every_device()
    again = read(tmp_path, written(net, tmp_path))
    assert again.facts_statcom.bus.tolist() == [26]
    svc = again.facts_svc.set_index("bus").loc[30]
    assert svc.max_q_mvar - svc.min_q_mvar == pytest.approx(50)
    ends = (net.line.loc[3, ["from_bus", "to_bus"]] + 1).tolist()
    shifter = again.trafo.set_index(["hv_bus", "lv_bus"]).sort_index().loc[tuple(ends)]
    angles = (shifter[["tap_min", "tap_pos", "tap_max"]] - shifter.tap_neutral) * shifter.tap_step_degree
    assert angles.tolist() == pytest.approx([-10, -3, 4])


def test_a_plans_state_has_its_flows_and_the_case_keeps_its_ids_and_ratings(tmp_path):
    net = read(
        tmp_path,
        raw()
        .replace("204,206,'1'", "204,206,'X'")
        .replace("102,'7',20", "102,'7',20,0,9,-9,1.02,0,50,0,1,0,0,1,1,100,30,0"),
    )
    devices = pf.Candidates("tcpst", [4])
    plan = pf.allocate(net, "losses", devices=devices, economics=None, scenarios=pf.Scenarios.levels(load=[1, 1.2]))
    state = plan.solved_net(1)
    again = read(tmp_path, written(state, tmp_path))
    pp.runpp(again, numba=False)
    assert len(plan.devices) == 1
    np.testing.assert_allclose(again.res_line.p_from_mw, state.res_line.p_from_mw.drop(4), atol=1e-5)
    shifter = again.trafo.set_index("hv_bus").loc[204]
    assert shifter[["lv_bus", "circuit", "sn_mva", "rate_b_mva", "rate_c_mva"]].tolist() == [206, "X", 100, 110, 120]
    assert again.trafo.loc[0, ["tap_min", "tap_pos", "tap_max"]].tolist() == pytest.approx([-6, 4, 10])
    assert again.bus[["name", "area", "zone"]].equals(net.bus[["name", "area", "zone"]])


def test_reinforced_lines_have_all_three_ratings_and_a_lines_reactor_stays_its_own(tmp_path):
    net = read(tmp_path, raw())
    add_device(net, Device(KINDS["reconductor"], "line", 0, {"rating_factor": 1.5}))
    add_device(net, Device(KINDS["circuit"], "line", 4, {}))
    again = read(tmp_path, written(net, tmp_path))
    ratings = again.line.assign(rate_a_mva=again.line.max_i_ka * again.line.from_bus.map(again.bus.vn_kv) * 3**0.5)
    wanted = [[300, 330, 360], [100, 110, 120], [100, 110, 120]]
    np.testing.assert_allclose(ratings.loc[[0, 4, 5], ["rate_a_mva", "rate_b_mva", "rate_c_mva"]], wanted)
    assert again.shunt.set_index("name").q_mvar["line 101-103/1"] == pytest.approx(5)


def test_names_stay_text(tmp_path):
    net = pf.networks.case30_ieee()
    net.name = "Q\n0 / END"
    net.bus.loc[:4, "name"] = ["a',9,4 /", 'b"\n0\nQ', "007", "Łódź", "a name that is too long"]
    with pytest.warns(UserWarning, match="names are cut to 12 letters.*too long"):
        pf.networks.to_psse(net, tmp_path / "out.raw")
    again = pf.networks.from_psse(tmp_path / "out.raw")
    assert again.bus.name[:5].tolist() == ["a`,9,4 /", "b` 0 Q", "007", "Łódź", "a name that"]
    assert len(again.bus) == 30 and again.bus.vn_kv.tolist() == net.bus.vn_kv.tolist()


def test_a_net_without_a_solution_is_refused_and_the_file_stays(tmp_path):
    net = pf.networks.case30_ieee()
    net.load["scaling"] = 30.0
    (tmp_path / "out.raw").write_text("earlier")
    with pytest.raises(pf.InputError, match="no solution"):
        pf.networks.to_psse(net, tmp_path / "out.raw")
    assert (tmp_path / "out.raw").read_text() == "earlier"
