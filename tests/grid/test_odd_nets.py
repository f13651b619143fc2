"""Whatever a pandapower net can hold, through `runopp` and back through stock pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower import toolbox

import pp_facts as pf
from tests.conftest import assert_inputs_are, bundled, inputs, ring, stock_replay, voltage_gap

pytestmark = pytest.mark.filterwarnings("ignore:.*no path to a slack")
FREE = {"controllable": True, "min_q_mvar": -5, "max_q_mvar": 5}


def three_windings(net):
    mv, lv = pp.create_buses(net, 2, [20, 10], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer3w_from_parameters(
        net, 2, mv, lv, 110, 20, 10, 60, 25, 30, 10, 11, 12, 0.3, 0.3, 0.3, 35, 0.1, 150, 330, max_loading_percent=80
    )
    pp.create_load(net, lv, 12, 3)
    pp.create_poly_cost(net, pp.create_sgen(net, mv, 0, min_p_mw=0, max_p_mw=50, **FREE), "sgen", 1)


def three_windings_one_open(net):
    three_windings(net)
    pp.create_switch(net, 6, 0, "t3", closed=False)


def open_switches(net):
    pp.create_switch(net, 2, 3, "l", closed=False)
    pp.create_switch(net, 4, 1, "t", closed=False)


def trafo_open_at_hv(net):
    pp.create_switch(net, 3, 1, "t", closed=False)


def bus_switches(net):
    for z_ohm in (0.0, 0.5):
        bus = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
        pp.create_switch(net, 2, bus, "b", z_ohm=z_ohm)
        pp.create_load(net, bus, 4, 1)


def line_inside_a_fused_bus(net):
    pp.create_switch(net, 2, 3, "b")


def shunts(net):
    pp.create_shunt(net, 2, -4, 0.1, vn_kv=115, step=2, max_step=3)
    pp.create_ward(net, 3, 3, 1, 2, -1)
    pp.create_motor(net, 4, 2, 0.85, efficiency_percent=93, loading_percent=80)


def asymmetric_load(net):
    pp.create_asymmetric_load(net, 4, 0.1, 0.2, 0.3)


def xwards(net):
    pp.create_xward(net, 3, 1, 1, 1, 1, 1, 30, 1.0, in_service=False)
    pp.create_xward(net, 2, 3, 1, 2, 1, 1, 30, 1.01)


def dcline(net, p_mw=10):
    limits = {f"{bound}_q_{end}_mvar": q for end in ("from", "to") for bound, q in (("min", -9), ("max", 12))}
    pp.create_dcline(net, *[0, 2][:: int(np.sign(p_mw))], p_mw, 1, 0.2, 1.02, 1.02, max_p_mw=30, **limits)


def dcline_backwards(net):
    dcline(net, -10)


def dcline_out_of_service(net):
    dcline(net)
    net.dcline["in_service"] = False


def storage_and_sgens(net):
    storage = pp.create_storage(net, 2, 0, 50, min_p_mw=-8, max_p_mw=8, **FREE)
    pp.create_poly_cost(net, storage, "storage", -10)
    pp.create_storage(net, 3, 2, 50, scaling=0.5)
    pp.create_sgen(net, 4, 6, 1, scaling=0.5)
    pp.create_poly_cost(net, pp.create_sgen(net, 3, 0, min_p_mw=0, max_p_mw=9, **FREE), "sgen", 5)


def two_ext_grids(net):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 3, 1.0, -2.0), "ext_grid", 22)


def machines_on_one_bus(net):
    for bus in (0, 1):
        pp.create_poly_cost(net, pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=15, **FREE), "gen", 15)


def slack_gen(net):
    gen = pp.create_gen(net, 0, 0, 1.02, slack=True, min_p_mw=0, max_p_mw=200)
    net.ext_grid.drop(0, inplace=True)
    net.poly_cost.loc[0, ["et", "element"]] = "gen", gen


def islands(net):
    a, b, dark = pp.create_buses(net, 3, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, a, b, 3, 0.3, 0.3, 10, 0.3)
    pp.create_poly_cost(net, pp.create_ext_grid(net, a, va_degree=30), "ext_grid", 40)
    pp.create_loads(net, [b, dark], 2)
    pp.create_gen(net, dark, 1)


def out_of_service(net):
    off = pp.create_bus(net, 110, in_service=False)
    pp.create_line_from_parameters(net, 2, off, 9, 0.1, 0.4, 9, 0.6)
    pp.create_load(net, off, 5)
    pp.create_ext_grid(net, 2, in_service=False)
    net.load.loc[1, "in_service"] = net.line.loc[3, "in_service"] = net.trafo.loc[0, "in_service"] = False


def no_limits(net):
    for table in ("bus", "line", "trafo", "gen"):
        limits = [name for name in net[table] if name.startswith(("min_", "max_")) and name != "max_i_ka"]
        net[table][limits] = np.nan


def parallel_and_derated(net):
    net.line.loc[2, ["parallel", "df", "max_i_ka", "g_us_per_km"]] = 2, 0.5, 0.2, 1.0


def stock_svc(net, controllable=True):
    pp.create_svc(net, 2, 100, -300, 0.99, 130, controllable=controllable)


def stock_ssc(net, controllable=True):
    pp.create_ssc(net, 2, 0.5, 20, 0.99, 0.99, controllable=controllable)


def stock_tcsc(net, controllable=True):
    bus = pp.create_bus(net, 110)
    net.line.loc[2, "from_bus"] = bus
    pp.create_tcsc(net, 0, bus, 1, -6, -45, 160, controllable=controllable)


def fixed_stock_facts(net):
    for change in (stock_svc, stock_ssc, stock_tcsc):
        change(net, False)
    net.trafo["shift_degree"] = 0.0  # pandapower starts such nets flat


RIGHT_IN_PANDAPOWER = [
    three_windings,
    open_switches,
    shunts,
    storage_and_sgens,
    machines_on_one_bus,
    slack_gen,
    out_of_service,
    parallel_and_derated,
]
OTHERS = [
    asymmetric_load,
    three_windings_one_open,
    trafo_open_at_hv,
    bus_switches,
    line_inside_a_fused_bus,
    xwards,
    dcline,
    dcline_backwards,
    dcline_out_of_service,
    two_ext_grids,
    islands,
    no_limits,
]
STOCK_FACTS = [stock_svc, stock_ssc, stock_tcsc, fixed_stock_facts]


def solve(net):
    before = inputs(net)
    pf.runopp(net)
    assert_inputs_are(net, before)


def assert_replays(net):
    replay = stock_replay(net)
    assert voltage_gap(net, replay) < 1e-7
    np.testing.assert_allclose(net.res_bus.p_mw, replay.res_bus.p_mw, atol=1e-4)
    # A dcline and a machine on one bus may share their reactive power in any way.
    totals = [
        n.res_bus.q_mvar.sum() + n.res_dcline[["q_from_mvar", "q_to_mvar"]].to_numpy().sum() for n in (net, replay)
    ]
    assert totals[0] == pytest.approx(totals[1], abs=1e-4)
    for table in ("line", "trafo", "trafo3w"):
        limit = net[table].get("max_loading_percent", np.inf)
        assert not (net[f"res_{table}"].loading_percent > limit + 1e-3).any()
    return replay


@pytest.mark.parametrize("change", RIGHT_IN_PANDAPOWER + OTHERS + STOCK_FACTS)
def test_element(change):
    net = ring()
    change(net)
    stock = copy.deepcopy(net)
    solve(net)
    replay = assert_replays(net)
    if change not in (stock_ssc, stock_tcsc):
        np.testing.assert_allclose(pf.Model(replay).power_flows().vm_pu[0], replay.res_bus.vm_pu, atol=1e-8)
    if change in RIGHT_IN_PANDAPOWER:
        pp.runopp(stock, calculate_voltage_angles=False, numba=False)
        assert net.res_cost == pytest.approx(stock.res_cost, rel=1e-5)


def test_stock_facts_hold_their_set_points():
    net = ring()
    stock_svc(net)
    stock_tcsc(net)
    solve(net)
    assert (net.res_bus.vm_pu[2], net.res_tcsc.p_to_mw[0]) == pytest.approx((0.99, -45), abs=1e-5)


def busy(sn_mva=100.0):
    net = ring(sn_mva)
    for change in (three_windings, bus_switches, shunts, xwards, dcline, storage_and_sgens):
        change(net)
    pf.create_tcsc(net, 2)
    pf.create_upfc(net, 0, "trafo")
    pf.create_statcom(net, 3)
    return net


@pytest.fixture(scope="module")
def usual():
    net = busy()
    solve(net)
    return net


@pytest.mark.parametrize("sn_mva", [1.0, 1000.0])
def test_the_base_power_changes_nothing(usual, sn_mva):
    net = busy(sn_mva)
    solve(net)
    assert net.res_cost == pytest.approx(usual.res_cost, rel=1e-6)
    np.testing.assert_allclose(net.res_bus.lam_p, usual.res_bus.lam_p, atol=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_gappy_and_shuffled_indices_change_nothing(usual, seed):
    rng, net = np.random.default_rng(seed), copy.deepcopy(usual)
    lookups = {}
    for table in ("bus", "line", "trafo", "gen", "sgen", "load", "storage", "ext_grid", "dcline", "xward"):
        lookups[table] = dict(zip(net[table].index, rng.permutation(60).tolist(), strict=False))
        toolbox.reindex_elements(net, table, lookup=lookups[table])
        net[table] = net[table].sample(frac=1, random_state=seed)
    pf.runopp(net)
    assert net.res_cost == pytest.approx(usual.res_cost, rel=1e-7)
    np.testing.assert_allclose(net.res_bus.lam_p[list(lookups["bus"].values())], usual.res_bus.lam_p, atol=1e-3)
    assert net.res_gen.p_mw.sum() == pytest.approx(usual.res_gen.p_mw.sum(), abs=1e-2)


@pytest.mark.parametrize("dtype", ["whole", object])
def test_column_types_change_nothing(usual, dtype):
    net = copy.deepcopy(usual)
    for table in ("bus", "gen", "sgen", "load", "ext_grid", "dcline", "poly_cost", "facts_tcsc", "facts_upfc"):
        for name, column in net[table].items():
            if dtype is object and name.startswith(("min_", "max_", "controllable", "cp", "compensation")):
                net[table][name] = column.astype(object).where(column.notna(), None)
            elif dtype == "whole" and column.dtype == float and (column % 1 == 0).all():
                net[table][name] = column.astype(int)
    solve(net)
    assert net.res_cost == pytest.approx(usual.res_cost, rel=1e-9)


def test_loads_without_supply_are_named():
    net = ring()
    islands(net)
    with pytest.warns(UserWarning, match="net.load rows 4 have no path"), pytest.warns(UserWarning, match="net.gen"):
        pf.runopp(net)


def test_one_bus():
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_poly_cost(net, pp.create_ext_grid(net, pp.create_bus(net, 20), va_degree=10), "ext_grid", 30)
    pp.create_load(net, 0, 2)
    solve(net)
    assert (net.res_cost, net.res_bus.lam_p[0]) == pytest.approx((60, 30))


def test_curtailment_on_a_resistive_feeder():
    net = pn.simple_four_bus_system()
    net.bus["max_vm_pu"] = 1.03
    net.sgen[["controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 0.2, 0.0, 0.0
    pp.create_poly_cost(net, 0, "ext_grid", 100)
    solve(net)
    assert_replays(net)
    assert net.res_bus.vm_pu.max() == pytest.approx(1.03, abs=1e-6)


@pytest.mark.parametrize("name", ["example_multivoltage", "iceland"])
def test_bundled_net(name):
    net = bundled(name)
    solve(net)
    assert_replays(net)
