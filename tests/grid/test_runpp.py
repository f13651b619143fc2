"""`runpp`: pandapower's options, its loops, regulation, and failure."""

import importlib.util

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.contingency import run_contingency
from pandapower.control import ConstControl, ContinuousTapControl, run_control
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_facts as pf
from tests.conftest import (
    EXACT,
    add,
    assert_inputs_are,
    assert_no_results,
    bundled,
    inputs,
    ring,
    solved_native,
    voltage_gap,
    with_all_kinds,
)

HAS_LIGHTSIM = importlib.util.find_spec("lightsim2grid") is not None


def fixed_devices():
    """Devices whose native form holds at any load."""
    net = ring()
    pf.create_tcsc(net, 0, compensation=0.4)
    pf.create_tcpst(net, 3, shift_degree=2.0)
    pf.create_svc(net, 2, q_mvar=-10.0)
    return net


@pytest.mark.parametrize(
    "options",
    [
        {"enforce_q_lims": True},
        {"distributed_slack": True},
        {"algorithm": "iwamoto_nr"},
        {"algorithm": "fdbx", "max_iteration": 200},
        {"init": "flat"},
        {"init": "results"},
        {"trafo_model": "pi"},
        {"calculate_voltage_angles": False},
    ],
    ids=str,
)
def test_options(options):
    net = bundled("case14")
    net.gen["slack_weight"], net.gen["max_q_mvar"] = 1.0, 15.0
    pf.create_tcsc(net, 1, compensation=0.3)
    pf.create_tcpst(net, 1, "trafo", shift_degree=2.0)
    pf.create_statcom(net, 13, set_vm_pu=1.03)
    pf.runpp(net, **(EXACT | options))
    physics = {k: v for k, v in options.items() if k not in ("algorithm", "max_iteration", "init")}
    physics.pop("calculate_voltage_angles", None)  # the native shifter is a transformer's shift
    assert voltage_gap(net, solved_native(net, **physics)) < 1e-8
    assert net.res_bus.vm_pu[13] == pytest.approx(1.03, abs=1e-8)
    assert (net.res_gen.q_mvar.max() < 15 + 1e-6) == ("enforce_q_lims" in options)
    assert (abs(net.res_gen.p_mw[1]) > 1e-3) == ("distributed_slack" in options)


@pytest.mark.skipif(not HAS_LIGHTSIM, reason="needs lightsim2grid")
def test_lightsim2grid_sees_the_devices():
    net = with_all_kinds(ring())
    pf.runpp(net, **(EXACT | {"lightsim2grid": True}))
    assert net._options["lightsim2grid"]
    assert voltage_gap(net, solved_native(net)) < 1e-8


def test_default_options():
    net = with_all_kinds(ring())
    pf.runpp(net)
    assert net.converged and voltage_gap(net, solved_native(net)) < 1e-8


def test_sweep_takes_what_it_can():
    net = bundled("case33bw")
    pf.create_tcsc(net, 4, compensation=0.5)
    pf.create_statcom(net, 17, q_mvar=-0.5)
    pf.runpp(net, **(EXACT | {"algorithm": "bfsw"}))
    assert voltage_gap(net, solved_native(net)) < 1e-8
    pf.create_tcpst(net, 2, shift_degree=1.0)
    with pytest.raises(pf.InputError, match="bfsw"):
        pf.runpp(net, algorithm="bfsw", numba=False)


def test_voltage_dependent_loads_leave_the_device_alone():
    net = ring()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 60.0
    pf.create_svc(net, 2, q_mvar=20.0, model="constant_q")
    pf.runpp(net, **EXACT)
    assert voltage_gap(net, solved_native(net)) < 1e-8
    assert net.res_facts_svc.q_mvar[0] == pytest.approx(20)
    assert net.res_load.p_mw[0] < 49.5


def test_user_options_yield_to_arguments():
    net = fixed_devices()
    net.gen["max_q_mvar"] = 1.0
    pp.set_user_pf_options(net, enforce_q_lims=True, trafo_model="pi", numba=False)
    pf.runpp(net)
    assert net.res_gen.q_mvar[0] == pytest.approx(1)
    pf.runpp(net, enforce_q_lims=False)
    assert net.res_gen.q_mvar[0] > 2 and net._options["trafo_model"] == "pi"


def test_unknown_option():
    with pytest.raises(TypeError, match="enforce_q_limits"):
        pf.runpp(ring(), enforce_q_limits=True)


def test_idle_devices_change_nothing():
    net, plain = with_all_kinds(ring()), ring()
    for each in (net, plain):
        each.line.loc[0, "in_service"] = each.bus.loc[4, "in_service"] = False
    for kind in ("upfc", "sssc", "svc"):
        net[f"facts_{kind}"]["in_service"] = False
    pf.runpp(net, **EXACT)
    pp.runpp(plain, **EXACT)
    assert voltage_gap(net, plain) < 1e-12
    assert net.res_facts_tcsc.p_mw[0] == net.res_facts_statcom.q_mvar[0] == net.res_facts_sssc.i_ka[7] == 0


@pytest.mark.parametrize(
    ("kind", "site", "targets"),
    [
        ("tcsc", {"element": 2}, {"p_mw": 55.0}),
        ("tcsc", {"element": 0, "et": "trafo"}, {"p_mw": 17.0}),
        ("tcpst", {"element": 1, "side": "to"}, {"p_mw": -30.0}),
        ("tcpst", {"element": 0, "et": "trafo", "model": "booster"}, {"p_mw": 5.0}),
        ("sssc", {"element": 2}, {"p_mw": 55.0}),
        ("sssc", {"element": 2, "side": "to"}, {"p_mw": -30.0}),
        ("upfc", {"element": 3}, {"p_mw": 25.0, "q_mvar": -3.0}),
        ("upfc", {"element": 0, "et": "impedance", "side": "to"}, {"p_mw": 0.0, "q_mvar": 0.0}),
        ("svc", {"bus": 2}, {"vm_pu": 1.0}),
        ("svc", {"bus": 2, "model": "constant_q"}, {"vm_pu": 0.95}),
        ("statcom", {"bus": 4}, {"vm_pu": 1.02}),
    ],
    ids=str,
)
def test_regulation(kind, site, targets):
    net = ring()
    add(net, kind, **site, **{f"set_{name}": value for name, value in targets.items()})
    before = inputs(net)
    pf.runpp(net, **EXACT)
    for name, value in targets.items():
        assert net[f"res_facts_{kind}"][name][0] == pytest.approx(value, abs=1e-6)
    assert voltage_gap(net, solved_native(net)) < 1e-8
    assert_inputs_are(net, before)


@pytest.mark.parametrize(
    ("kind", "columns", "setting", "edge"),
    [
        ("tcsc", {"set_p_mw": 200.0}, "compensation", 0.7),
        ("tcsc", {"set_p_mw": 0.0}, "compensation", -0.2),
        ("tcsc", {"set_p_mw": -50.0}, "compensation", -0.2),
        ("tcpst", {"set_p_mw": 200.0}, "shift_degree", -5),
        ("tcpst", {"set_p_mw": -200.0}, "shift_degree", 5),
        ("sssc", {"set_p_mw": 200.0}, "vm_series_pu", 0.1),
        ("sssc", {"set_p_mw": -200.0, "max_vm_series_pu": 0.05}, "vm_series_pu", -0.05),
        ("upfc", {"set_p_mw": 200.0, "set_q_mvar": 0.0}, "vm_series_pu", 0.1),
        ("upfc", {"set_p_mw": -100.0, "set_q_mvar": 150.0}, "vm_series_pu", 0.1),
        ("svc", {"set_vm_pu": 1.1, "min_q_mvar": -20.0}, "setting_q_mvar", -20),
        ("statcom", {"set_vm_pu": 0.8, "max_q_mvar": 20.0}, "setting_q_mvar", 20),
    ],
    ids=str,
)
def test_a_saturated_device_leaves_the_others_on_target(kind, columns, setting, edge):
    net = ring()
    add(net, kind, 2, **columns)
    pf.create_svc(net, 4, set_vm_pu=1.0, index=9)
    pf.runpp(net, **EXACT)
    assert net[f"res_facts_{kind}"][setting][0] == pytest.approx(edge, abs=1e-8)
    assert net.res_bus.vm_pu[4] == pytest.approx(1.0, abs=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_several_regulators_find_the_settings_that_gave_their_targets(seed):
    rng, net = np.random.default_rng(seed), bundled("case14")
    pf.create_tcsc(net, 1, compensation=rng.uniform(-0.15, 0.6))
    pf.create_tcpst(net, 2, "trafo", shift_degree=rng.uniform(-4, 4))
    pf.create_sssc(net, 2, vm_series_pu=rng.uniform(-0.05, 0.08))
    pf.create_upfc(net, 3, vm_series_pu=rng.uniform(0, 0.08), va_series_degree=rng.uniform(-180, 180))
    pf.create_svc(net, 13, q_mvar=rng.uniform(-20, 20))
    pf.create_statcom(net, 9, q_mvar=rng.uniform(-20, 20))
    wanted = solved_native(net)
    pf.runpp(net, **EXACT)
    for table in [name for name in net if name.startswith("facts_")]:
        frame = net[table]
        for column in frame.columns[frame.columns.str.startswith("set_")]:
            if (table, column) != ("facts_upfc", "set_vm_pu"):  # a generator holds that bus
                frame[column] = net[f"res_{table}"][column.removeprefix("set_")]
        frame[frame.columns.intersection(["compensation", "shift_degree", "vm_series_pu", "q_mvar"])] = 0.0
    pf.runpp(net, **EXACT)
    assert voltage_gap(net, wanted) < 1e-8


@pytest.mark.parametrize("sn_mva", [1.0, 1000.0])
def test_regulation_at_any_base_power(sn_mva):
    net = ring(sn_mva)
    pf.create_svc(net, 2, set_vm_pu=1.04)
    pf.create_upfc(net, 2, set_p_mw=60.0, set_q_mvar=0.0)
    pf.runpp(net, numba=False)
    assert abs(net.res_facts_svc.q_mvar[0]) > 40
    assert (net.res_bus.vm_pu[2], net.res_facts_upfc.p_mw[0]) == pytest.approx((1.04, 60), abs=1e-6)


def test_a_regulator_without_influence_still_solves():
    net = bundled("case33bw")
    pf.create_tcpst(net, 5, set_p_mw=3.0)
    pf.runpp(net, **EXACT)
    assert voltage_gap(net, solved_native(net)) < 1e-8


def test_two_holders_of_one_voltage():
    net = ring()
    pf.create_svc(net, 1, set_vm_pu=1.0)
    with pytest.raises(pf.InputError, match=r"facts_svc row 0 on bus 1.*set_vm_pu"):
        pf.runpp(net, **EXACT)


def test_time_series():
    net = fixed_devices()
    steps = DFData(pd.DataFrame({"load": [30.0, 9000.0, 70.0], "q": [-20.0, 0.0, 15.0]}))
    native = pf.to_native(net, **EXACT)
    logs = []
    for each, table, run in ((net, "facts_svc", pf.runpp), (native, "shunt", pp.runpp)):
        ConstControl(each, "load", "p_mw", 0, "load", steps)
        ConstControl(each, table, "q_mvar", 0, "q", steps)
        logged = [("res_bus", "vm_pu")] + [("res_facts_tcsc", "p_mw")] * (each is net)
        writer = OutputWriter(each, output_path=None, log_variables=[*logged, ("res_line", "p_from_mw")])
        run_timeseries(each, range(3), continue_on_divergence=True, verbose=False, run=run, **EXACT)
        logs.append(writer.output)
    solved = [0, 2]
    np.testing.assert_allclose(*(log["res_bus.vm_pu"].loc[solved] for log in logs), atol=1e-8)
    np.testing.assert_allclose(
        logs[0]["res_facts_tcsc.p_mw"][0][solved], logs[1]["res_line.p_from_mw"][0][solved], atol=1e-6
    )
    assert list(logs[0]["Parameters"].powerflow_failed) == [False, True, False]


@pytest.mark.parametrize("own_loop", [False, True])
def test_control_loop(own_loop):
    net = fixed_devices()
    net.trafo[["tap_min", "tap_max"]], net.trafo["tap_pos"] = (-9, 9), -1.0
    native = pf.to_native(net, **EXACT)
    for each in (net, native):
        ContinuousTapControl(each, 0, 1.02, tol=1e-4)
    run_control(native, **EXACT)
    if own_loop:
        pf.runpp(net, run_control=True, **EXACT)
    else:
        run_control(net, run=pf.runpp, **EXACT)
    assert voltage_gap(net, native) < 1e-8
    assert net.res_bus.vm_pu[4] == pytest.approx(1.02, abs=1e-3)


def test_contingency_analysis():
    net = fixed_devices()
    cases = {"line": {"index": [0, 1, 2]}, "trafo": {"index": [0]}}
    options = {"pf_options": EXACT, "pf_options_nminus1": EXACT}
    theirs = run_contingency(pf.to_native(net, **EXACT), cases, **options)
    ours = run_contingency(net, cases, contingency_evaluation_function=pf.runpp, **options)
    np.testing.assert_allclose(ours["bus"]["min_vm_pu"], theirs["bus"]["min_vm_pu"], atol=1e-8)
    worst = [found["line"]["max_loading_percent"][:3] for found in (ours, theirs)]
    np.testing.assert_allclose(*worst, atol=1e-6)


def overload(net):
    net.load["p_mw"] *= 100


def oppose_the_current(net):
    net.facts_sssc[["vm_series_pu", "max_vm_series_pu"]] = -0.6, 0.6


def misplace(net):
    net.facts_tcsc["element"] = 99


@pytest.mark.parametrize(
    ("spoil", "error"),
    [(overload, pp.LoadflowNotConverged), (oppose_the_current, pp.LoadflowNotConverged), (misplace, pf.InputError)],
)
def test_failure_keeps_the_inputs_and_no_results(spoil, error):
    net = fixed_devices()
    pf.create_sssc(net, 2)
    pp.create_dcline(net, 0, 2, 5.0, 1.0, 0.1, 1.02, 1.0)
    pf.runpp(net, **EXACT)
    spoil(net)
    before = inputs(net)
    with pytest.raises(error):
        pf.runpp(net, init="results", **EXACT)
    assert_inputs_are(net, before)
    assert_no_results(net)


def test_a_power_flow_clears_the_cost_of_an_earlier_opf():
    net = fixed_devices()
    pf.runopp(net)
    pf.runpp(net, **EXACT)
    assert net.converged and not net.OPF_converged and "res_cost" not in net
