"""Inputs on which `pandapower.runopp` is wrong, with answers that follow from arithmetic."""

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from tests.conftest import assert_inputs_are, assert_no_results, built_once, inputs, ring


@built_once
def market():
    """Supply at 10 for each MWh, behind a lossless line."""
    net = pp.create_empty_network(sn_mva=100, add_stdtypes=False)
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 1, 0, 10)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    return net


def elastic(net, **columns):
    limits = {"min_p_mw": 0, "max_p_mw": 100, "min_q_mvar": 0, "max_q_mvar": 0}
    return pp.create_load(net, 1, 20, controllable=True, **(limits | columns))


def test_quadratic_load_cost():
    net = market()
    pp.create_poly_cost(net, elastic(net), "load", -30, cp2_eur_per_mw2=0.2, cp0_eur=7)
    pf.runopp(net)
    assert (net.res_load.p_mw[0], net.res_cost) == pytest.approx((50, -493), abs=1e-4)


def test_concave_load_cost_warns():
    net = market()
    pp.create_poly_cost(net, elastic(net), "load", -30, cp2_eur_per_mw2=-0.2)
    with pytest.warns(UserWarning, match="negative cp2"):
        pf.runopp(net)
    assert net.res_load.p_mw[0] == pytest.approx(100, abs=1e-4)


def test_piecewise_load_cost():
    net = market()
    pp.create_pwl_cost(net, elastic(net), "load", [[0, 40, -30], [40, 100, -5]])
    pf.runopp(net)
    assert (net.res_load.p_mw[0], net.res_cost) == pytest.approx((40, -800), abs=1e-4)


def test_constant_power_factor():
    net = market()
    pp.create_poly_cost(net, elastic(net, q_mvar=5), "load", -30, cp2_eur_per_mw2=0.2)
    net.load["constant_power_factor"] = True
    pf.runopp(net)
    assert list(net.res_load.loc[0]) == pytest.approx([50, 12.5], abs=1e-4)


def test_costs_of_idle_and_fixed_elements():
    net = market()
    pp.create_poly_cost(net, pp.create_load(net, 1, 30), "load", -99)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 5, in_service=False), "gen", 1, cp0_eur=500)
    pf.runopp(net)
    assert net.res_cost == pytest.approx(300)


def test_piecewise_beside_quadratic():
    net = market()
    net.poly_cost["cp2_eur_per_mw2"] = 0.1
    pp.create_load(net, 1, 100)
    gen = pp.create_gen(net, 1, 0, min_p_mw=10, max_p_mw=100)
    pp.create_pwl_cost(net, gen, "gen", [[10, 30, 5], [30, 100, 20]])
    pf.runopp(net)
    assert (net.res_gen.p_mw[0], net.res_bus.lam_p[1]) == pytest.approx((50, 20), abs=1e-4)
    assert net.res_cost == pytest.approx(750 + 150 + 400)


def test_scaling_of_a_fixed_gen():
    net = market()
    pp.create_load(net, 1, 100)
    pp.create_gen(net, 1, 40, scaling=0.5, controllable=False)
    pf.runopp(net)
    assert (net.res_gen.p_mw[0], net.res_cost) == pytest.approx((20, 800))


@pytest.mark.parametrize("direction", [1, -1])
def test_dcline_losses_are_in_mw(direction):
    net = market()
    far = pp.create_bus(net, 110)
    pp.create_poly_cost(net, pp.create_ext_grid(net, far, min_p_mw=0), "ext_grid", 50)
    pp.create_load(net, far, 60)
    pp.create_dcline(net, *[1, far][::direction], 10 * direction, 5, 2, 1.0, 1.0, max_p_mw=40)
    pf.runopp(net)
    assert list(net.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]])[::direction] == pytest.approx([40, -36], abs=1e-4)
    assert net.res_cost == pytest.approx(400 + 24 * 50)


def test_fused_buses_keep_the_tightest_limits():
    net = ring()
    pf.runopp(net)
    assert net.res_bus.vm_pu[1] > 1.01
    pp.create_switch(net, 1, pp.create_bus(net, 110, min_vm_pu=0.8, max_vm_pu=1.0), "b")
    pf.runopp(net)
    assert net.res_bus.vm_pu[1] == pytest.approx(1.0, abs=1e-6)


def test_xward_holds_its_internal_voltage():
    net = ring()
    pp.create_xward(net, 2, 3, 1, 2, 1, 1, 30, 1.03)
    pf.runopp(net)
    assert net.res_xward.vm_internal_pu[0] == pytest.approx(1.03)


def set_cell(table, column, value):
    def spoil(net):
        net[table].loc[0, column] = value

    return spoil


def direct_current(net):
    pp.create_vsc(net, 2, pp.create_bus_dc(net, 110), 0.1, 5, 0.1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (set_cell("load", "p_mw", np.nan), "net.load rows 0 have no p_mw"),
        (set_cell("load", "bus", 99), "net.load rows 0 have a bus that is not"),
        (set_cell("gen", "min_p_mw", 500.0), "net.gen rows 0 have min_p_mw above"),
        (set_cell("bus", "min_vm_pu", 1.2), "net.bus rows 0 have min_vm_pu above"),
        (set_cell("bus", "vn_kv", np.nan), "net.bus rows 0 .*vn_kv"),
        (set_cell("line", "length_km", 0.0), "net.line row.? 0"),
        (set_cell("line", "x_ohm_per_km", np.nan), "net.line row.? 0"),
        (set_cell("trafo", "vk_percent", np.nan), "net.trafo row.? 0"),
        (set_cell("trafo", "vkr_percent", 50.0), "net.trafo row.? 0"),
        (set_cell("ext_grid", "in_service", False), "(?i)no (slack|reference)"),
        (set_cell("ext_grid", "va_degree", np.nan), "net.ext_grid rows 0 .*va_degree"),
        (set_cell("poly_cost", "element", 9), "net.poly_cost rows 0 name no element"),
        (lambda net: pp.create_pwl_cost(net, 0, "gen", [[0, 9, 30], [9, 90, 5]], check=False), "not convex"),
        (direct_current, "net.vsc rows 0"),
    ],
)
def test_refusals(spoil, message):
    net = ring()
    pf.runpp(net, numba=False)
    spoil(net)
    before = inputs(net)
    with pytest.raises(pf.InputError, match=message):
        pf.runopp(net)
    assert_inputs_are(net, before)
    assert_no_results(net)


def test_a_cost_that_is_convex_but_for_rounding():
    straight, rounded = ring(), ring()
    for net, points in ((straight, [[0, 90, 25.0]]), (rounded, [[0, 10, 25.0], [10, 12, 24.9996], [12, 90, 25.0]])):
        net.poly_cost = net.poly_cost.iloc[:1]
        pp.create_pwl_cost(net, 0, "gen", points)
        pf.runopp(net)
    assert rounded.res_cost == pytest.approx(straight.res_cost, abs=1e-3)
