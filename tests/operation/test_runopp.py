"""`runopp` against pandapower's OPF without devices, and against Ipopt with them."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from tests import reference_opf as ref
from tests.conftest import (
    EXACT,
    add,
    assert_inputs_are,
    assert_no_results,
    built_once,
    bundled,
    inputs,
    matpower_case,
    ring,
    stock_replay,
    voltage_gap,
    with_all_kinds,
)

# At its default of 1e-6, pandapower's prices on case30 are still 0.004 from the optimum.
TIGHT = {f"PDIPM_{name}TOL": 1e-9 for name in ("GRAD", "COMP", "COST")} | {"numba": False}


@pytest.mark.parametrize("name", ["case9", "case14", "case30", "case39", "case118"])
def test_matches_pandapower(name):
    net, stock = bundled(name), bundled(name)
    pf.runopp(net)
    pp.runopp(stock, **TIGHT)
    assert net.OPF_converged and net.res_cost == pytest.approx(stock.res_cost, rel=1e-5)
    np.testing.assert_allclose(net.res_bus[["lam_p", "lam_q"]], stock.res_bus[["lam_p", "lam_q"]], atol=1e-3)
    for table in ("gen", "ext_grid", "load"):
        np.testing.assert_allclose(net[f"res_{table}"].p_mw, stock[f"res_{table}"].p_mw, atol=0.02)
    np.testing.assert_allclose(net.res_bus.p_mw, stock.res_bus.p_mw, atol=0.02)


@pytest.mark.parametrize(("name", "cost"), [("case57", 41737.79), ("case300", 719725.10)])
def test_matpower_cases(name, cost):
    net = pf.networks.from_matpower(matpower_case(name))
    pf.runopp(net)
    assert net.res_cost == pytest.approx(cost, rel=1e-7)


@built_once
def pglib(name):
    return pf.networks.from_matpower(ref.pglib(name))


def with_devices(name, devices):
    """The PGLib case with devices given in the reference's terms."""
    net = pglib(name)
    for device in devices:
        columns = {key: value for key, value in device.items() if key not in ("kind", "branch")}
        if "branch" in device:
            for et in ("line", "trafo", "impedance"):
                if len(net[et]) and (rows := net[et].index[net[et].matpower_row == device["branch"]]).size:
                    columns |= {"et": et, "element": rows[0]}
            if columns["et"] == "trafo":
                columns["side"] = {"from": "hv", "to": "lv"}[device["side"]]
        add(net, device["kind"], **columns)
    return net


def assert_matches_ipopt(name, devices, flow_limit):
    net = with_devices(name, devices)
    expected = ref.solve(ref.read_case(ref.pglib(name)), devices, flow_limit)
    pf.runopp(net, flow_limit)
    assert expected.converged and net.res_cost == pytest.approx(expected.cost, rel=1e-6)
    np.testing.assert_allclose(net.res_bus.lam_p, expected.lam_p, atol=1e-2)
    return net, expected


SERIES = [
    {"kind": "tcsc"},
    {"kind": "tcpst"},
    {"kind": "tcpst", "model": "booster"},
    {"kind": "upfc"},
    {"kind": "sssc"},
]
SHUNTS = [{"kind": "svc"}, {"kind": "svc", "model": "constant_q"}, {"kind": "statcom"}]
LINE_1_3, TRAFO_4_12 = 1, 14


@pytest.mark.parametrize(
    ("branch", "side", "flow_limit"),
    [
        (0, "from", "apparent"),
        (LINE_1_3, "to", "current"),
        (TRAFO_4_12, "from", "current"),
        (TRAFO_4_12, "to", "apparent"),
    ],
)
@pytest.mark.parametrize("device", SERIES, ids=str)
def test_series_device_matches_ipopt(device, branch, side, flow_limit):
    net, expected = assert_matches_ipopt("case30_ieee", [{**device, "branch": branch, "side": side}], flow_limit)
    name, setting = next(iter(expected.settings[0].items()))
    assert net[f"res_facts_{device['kind']}"][name][0] == pytest.approx(setting, abs=1e-3)


@pytest.mark.parametrize(("flow_limit", "most"), [("current", 100.0), ("apparent", 10.0)])
@pytest.mark.parametrize("device", SHUNTS, ids=str)
def test_shunt_device_matches_ipopt(device, flow_limit, most):
    net, expected = assert_matches_ipopt("case30_ieee", [{**device, "bus": 2, "min_q_mvar": -most}], flow_limit)
    found = net[f"res_facts_{device['kind']}"].setting_q_mvar[0]
    assert found == pytest.approx(expected.settings[0]["q_mvar"], abs=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_random_plans_match_ipopt(seed):
    rng = np.random.default_rng(seed)
    devices = [
        {**rng.choice(SERIES[:4]), "branch": branch, "side": rng.choice(["from", "to"])}
        for branch in rng.choice(10, 2, replace=False)
    ]
    devices.append({**rng.choice(SHUNTS), "bus": rng.integers(14)})
    assert_matches_ipopt("case14_ieee__api", devices, ["current", "apparent"][seed % 2])


def test_only_results_change():
    net = with_all_kinds(ring())
    before = inputs(net)
    pf.runopp(net)
    assert_inputs_are(net, before)
    assert net.res_facts_svc.setting_q_mvar[0] == pytest.approx(-6)
    assert voltage_gap(net, stock_replay(net)) < 1e-7


def test_fixed_devices_cost_what_their_native_form_costs():
    net = ring()
    pf.create_tcsc(net, 0, compensation=0.5, controllable=False)
    pf.create_tcpst(net, 3, shift_degree=2.0, controllable=False)
    pf.create_svc(net, 2, q_mvar=-10.0, controllable=False)
    native = pf.to_native(net, **EXACT)
    pf.runopp(net)
    pp.runopp(native, **TIGHT, calculate_voltage_angles=False)
    assert net.res_cost == pytest.approx(native.res_cost, rel=1e-7)


def test_fixed_converters_keep_their_settings():
    net = with_all_kinds(ring())
    for table in [name for name in net if name.startswith("facts_")]:
        net[table]["controllable"] = False
    pf.runopp(net)
    assert list(net.res_facts_upfc.loc[0, ["vm_series_pu", "va_series_degree", "q_shunt_mvar"]]) == pytest.approx(
        [0.02, 70, -4]
    )
    assert net.res_facts_sssc.vm_series_pu[7] == pytest.approx(0.02)
    assert voltage_gap(net, stock_replay(net)) < 1e-7


@pytest.mark.parametrize(
    ("kind", "targets"),
    [
        ("tcsc", {"p_mw": 45.0}),
        ("tcpst", {"p_mw": 20.0}),
        ("sssc", {"p_mw": 45.0}),
        ("upfc", {"p_mw": 20.0, "q_mvar": 5.0}),
        ("svc", {"vm_pu": 0.99}),
        ("statcom", {"vm_pu": 0.99}),
    ],
)
def test_a_set_point_holds_unless_the_device_is_controllable(kind, targets):
    net = ring()
    add(net, kind, 2, controllable=False, **{f"set_{name}": value for name, value in targets.items()})
    pf.runopp(net)
    for name, value in targets.items():
        assert net[f"res_facts_{kind}"][name][0] == pytest.approx(value, abs=1e-5)
    held = net.res_cost
    net[f"facts_{kind}"]["controllable"] = True
    pf.runopp(net)
    assert net.res_cost < held - 1e-3


def test_price_is_the_slope_of_the_cost():
    net = with_all_kinds(ring())
    net.line.loc[2, "max_i_ka"] = 0.15
    costs = []
    for change in (0.05, -0.05):
        changed = copy.deepcopy(net)
        changed.load.loc[1, "p_mw"] += change
        costs.append(pf.Model(changed).opf().cost)
    pf.runopp(net)
    assert net.res_bus.lam_p[3] == pytest.approx((costs[0] - costs[1]) / 0.1, abs=1e-3)


def feeder():
    """100 MW over one lossless line."""
    net = pp.create_empty_network(sn_mva=100, add_stdtypes=False)
    pp.create_buses(net, 2, 110, name=["Plant", "Town"], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 1.21, 0, 1, name="Link", max_loading_percent=100)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 100)
    return net


def failure(net, **options):
    pf.runpp(net, **EXACT)
    before, flow = inputs(net), copy.deepcopy(net)
    with pytest.raises(pf.Infeasible) as caught:
        pf.runopp(net, **options)
    assert isinstance(caught.value, pp.OPFNotConverged)
    assert_inputs_are(net, before)
    assert_no_results(net)
    return str(caught.value), caught.value.limits, flow


def test_infeasible_flow():
    net = feeder()
    net.line["max_i_ka"] = 80 / 110 / np.sqrt(3)
    message, limits, _ = failure(net, flow_limit="apparent")
    assert "flow limit of line Link (net.line row 0)" in message and "short by 20 MVA" in message
    assert list(limits.shortfall) == pytest.approx([20], abs=0.01)


def test_infeasible_voltage():
    net = feeder()
    net.line["x_ohm_per_km"], net.bus["min_vm_pu"] = 40.0, 0.99
    message, limits, flow = failure(net)
    assert "min voltage limit of bus Town" in message
    assert list(limits.shortfall) == pytest.approx([0.99 - flow.res_bus.vm_pu[1]], abs=1e-5)


def test_too_little_generation():
    net = feeder()
    net.ext_grid["max_p_mw"] = 70.0
    message, limits, _ = failure(net)
    assert "MW of active power missing" in message
    assert limits.shortfall.sum() == pytest.approx(30, abs=1e-3)


def test_a_set_point_out_of_reach():
    net = ring()
    pf.create_tcsc(net, 2, set_p_mw=-50.0, controllable=False)
    assert "device set-point limit of line 0-3" in failure(net)[0]


def test_options():
    with pytest.raises(TypeError, match="flow_lim"):
        pf.runopp(ring(), flow_lim="apparent")
    with pytest.raises(pf.InputError, match='"current" or "apparent"'):
        pf.runopp(ring(), "power")
    with pytest.warns(UserWarning, match="init"):
        pf.runopp(ring(), init="pf")
    with pytest.warns(UserWarning, match="PDIPM_MAX_IT"):
        pf.runopp(ring(), PDIPM_MAX_IT=500)
