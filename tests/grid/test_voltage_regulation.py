"""A droop, a remote bus, and a UPFC that holds its voltage: by their definitions, in every solver."""

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from tests import equipment_nets as nets
from tests.conftest import add, solved_native, voltage_gap

SHAPES = [{"slope_pu_per_mvar": 3e-4}, {"regulated_bus": 3}, {"slope_pu_per_mvar": 3e-4, "regulated_bus": 4}]


def with_a_spur():
    """Buses 3 and 4 hang on bus 1, one after the other."""
    net = nets.triangle()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_lines_from_parameters(net, [1, 3], [3, 4], 10, 0.05, 0.4, 9, 1.0, max_loading_percent=100)
    pp.create_load(net, 4, 15, 8)
    return net


def assert_regulates(net, kind, shape):
    absorbed = net[f"res_facts_{kind}"].q_mvar[0]
    expected = 1.02 + shape.get("slope_pu_per_mvar", 0) * absorbed
    assert abs(absorbed) > 1 and net.res_bus.vm_pu[shape.get("regulated_bus", 1)] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(("kind", "model"), [("svc", {}), ("svc", {"model": "constant_q"}), ("statcom", {})], ids=str)
def test_the_voltage_is_the_set_point_plus_the_slope_times_the_power_absorbed(kind, model, shape):
    net = with_a_spur()
    add(net, kind, 1, set_vm_pu=1.02, controllable=False, **shape, **model)
    pf.runpp(net)
    assert_regulates(net, kind, shape)
    assert voltage_gap(net, solved_native(net)) < 1e-7
    np.testing.assert_allclose(pf.Model(net).power_flows().vm_pu[0], net.res_bus.vm_pu, atol=1e-7)
    pf.runopp(net)
    assert_regulates(net, kind, shape)
    assert pf.evaluate(net, contingencies=[("line", 4), ("line", 2)], loading_margin=0.02).feasible


def test_devices_with_a_droop_share_a_bus_with_a_generator():
    net = with_a_spur()
    for slope in (2e-4, 4e-4):
        pf.create_statcom(net, 2, set_vm_pu=1.01, slope_pu_per_mvar=slope)
    pf.runpp(net)
    assert net.res_facts_statcom.q_mvar.tolist() == pytest.approx([-50, -25], abs=1e-4)
    pf.create_svc(net, 1, set_vm_pu=1.01, regulated_bus=2)
    with pytest.raises(pf.InputError, match="something else holds"):
        pf.runpp(net)


def test_a_controllable_one_is_free_in_the_opf():
    net = with_a_spur()
    pf.create_svc(net, 1, set_vm_pu=1.02, **SHAPES[2])
    solved = pf.evaluate(net).solved_net()
    assert solved.facts_svc[["set_vm_pu", *SHAPES[2]]].isna().all(axis=None)


@pytest.mark.parametrize("series", [{}, {"set_p_mw": 50, "set_q_mvar": 5}])
def test_a_upfc_holds_its_bus_voltage_until_its_branch_is_lost(series):
    net = with_a_spur()
    pf.create_upfc(net, 2, set_vm_pu=1.02, max_q_shunt_mvar=60, controllable=False, **series)
    for run in (pf.runpp, pf.runopp):
        run(net)
        assert net.res_bus.vm_pu[1] == pytest.approx(1.02, abs=1e-6)
        assert not series or net.res_facts_upfc.p_mw[0] == pytest.approx(50, abs=1e-3)
    result = pf.evaluate(net, contingencies=[("line", 2)])
    assert result.feasible and abs(result.solved_net(1).res_bus.vm_pu[1] - 1.02) > 1e-3

    flows = pf.Model(net).power_flows(line_in_service=[[True] * 5, [True, True, False, True, True]])
    net.line.loc[2, "in_service"] = False
    pf.runpp(net)
    assert flows.vm_pu[:, 1] == pytest.approx([1.02, net.res_bus.vm_pu[1]], abs=1e-7)


def test_a_set_point_out_of_reach_is_named():
    net = with_a_spur()
    pf.create_svc(net, 1, set_vm_pu=1.09, regulated_bus=4, min_q_mvar=-5, controllable=False)
    assert "device set-point" in pf.evaluate(net).violations.limit.tolist()


def test_the_remote_bus_is_followed_through_the_toolbox_and_files():
    net = with_a_spur()
    pf.create_svc(net, 1, set_vm_pu=1.02, regulated_bus=4)
    pf.create_svc(net, 3)
    assert net.facts_svc.format_version.tolist() == [2, 1]
    pp.toolbox.reindex_buses(net, {4: 3, 3: 40})
    net = pp.from_json_string(pp.to_json(net))
    pf.runpp(net)
    assert net.facts_svc.regulated_bus[0] == 3 and net.res_bus.vm_pu[3] == pytest.approx(1.02, abs=1e-7)


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ({"slope_pu_per_mvar": 1e-4}, "needs a set_vm_pu"),
        ({"set_vm_pu": 1, "slope_pu_per_mvar": -1e-4}, "must not be negative"),
        ({"set_vm_pu": 1, "regulated_bus": 9}, "regulated_bus: net.bus has no row 9"),
        ({"set_vm_pu": 1, "regulated_bus": 1.5}, "must be an index"),
    ],
)
def test_bad_columns_are_refused(columns, fault):
    with pytest.raises(pf.InputError, match=fault):
        pf.create_svc(with_a_spur(), 1, **columns)
