"""A user's function as the objective: what it sees, and that the devices are set to lower it."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy.optimize import minimize_scalar

import pp_facts as pf


def feeder(buses=4):
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, buses, 110, min_vm_pu=0.85, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.05, min_p_mw=0, max_p_mw=300, min_q_mvar=-300, max_q_mvar=300)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    for bus in range(1, buses):
        pp.create_line_from_parameters(net, bus - 1, bus, 15, 0.1, 0.4, 0, 0.8, max_loading_percent=100)
        pp.create_load(net, bus, 10, 4)
    return net


def squares(state):
    return ((state.vm_pu - 1.02) ** 2).sum()


def best_shunt(net, bus, most=30.0):
    """By pandapower's power flow: the least value, and the Mvar that give it."""
    net = pp.from_json_string(pp.to_json(net))
    shunt = pp.create_shunt(net, bus, 0.0)

    def value(q_mvar):
        net.shunt.at[shunt, "q_mvar"] = q_mvar
        pp.runpp(net, numba=False)
        return squares(net.res_bus)

    found = minimize_scalar(value, bounds=(-most, most), options={"xatol": 0.01})
    return found.fun, found.x


@pytest.mark.parametrize("function", [squares, lambda state: squares(state.res_bus)], ids=["at hand", "tables"])
def test_a_new_device_is_set_to_lower_it_and_sized_for_that(function):
    least, q_mvar = best_shunt(feeder(), 1, 100.0)
    plan = pf.allocate(feeder(), function, devices=pf.Candidates("svc", [1]))
    assert plan.objective == pytest.approx(least, rel=2e-3) and least < 0.6 * plan.base_objective
    assert plan.devices.rating_mvar[0] == pytest.approx(q_mvar, rel=0.02)
    assert plan.history.objective.iloc[[0, -1]].tolist() == pytest.approx(
        [plan.base_objective, plan.objective], rel=1e-9
    )


def test_each_state_has_its_own_setting_and_the_nets_devices_follow_too():
    net = feeder()
    pf.create_svc(net, 2, min_q_mvar=-30, max_q_mvar=30)
    result = pf.evaluate(net, squares, scenarios=pf.Scenarios.levels(load=[1.0, 3.0]))
    for scale, value in zip((1.0, 3.0), result.states.value, strict=True):
        scaled = feeder()
        scaled.load["scaling"] = scale
        assert value == pytest.approx(best_shunt(scaled, 2)[0], rel=2e-3)


def test_a_fixed_reactor_is_sized_for_it():
    least, q_mvar = best_shunt(feeder(), 2, 50.0)
    plan = pf.allocate(feeder(), squares, devices=pf.Candidates("reactor", [2], max_q_mvar=50.0, step=0.5))
    assert plan.objective == pytest.approx(least, rel=0.02)
    assert plan.devices.rating_mvar[0] == pytest.approx(q_mvar, abs=1.0)


def test_no_setting_breaks_a_limit_and_a_small_figure_is_no_tie():
    svcs = pf.Candidates("svc", [2, 3], min_q_mvar=-500.0, max_q_mvar=500.0)
    plan = pf.allocate(feeder(), lambda state: 1e-2 * state.vm_pu.sum(), devices=svcs, economics=None)
    assert plan.feasible and plan.gain > 1e-3
    assert plan.solved_net().res_bus.vm_pu.min() == pytest.approx(0.85, abs=2e-3)


def seen_by_a_function(net, name):
    seen = []
    pf.evaluate(net, lambda state: seen.append(getattr(state, name)) or 0.0)
    return seen[-1]


def test_the_indices_of_two_buses_are_the_closed_form(monkeypatch):
    net = feeder(2)
    net.load[["p_mw", "q_mvar"]] = 100.0, 40.0
    pp.runpp(net, numba=False)
    expected = abs(15 * (0.1 + 0.4j)) * abs(100 + 40j) / (110 * net.res_bus.vm_pu[1]) ** 2
    monkeypatch.setattr("pp_facts.studies.objectives.custom.replay", None)  # they take no power flow
    for name in ("l_index", "vcpi"):
        assert seen_by_a_function(net, name).tolist() == pytest.approx([0, expected])
    assert seen_by_a_function(net, "losses_mw") == pytest.approx(net.res_line.pl_mw.sum())


@pytest.mark.filterwarnings("ignore:.*placeholder")
def test_the_indices_are_those_of_pandapowers_admittance_matrix_with_a_device():
    net = pandapower.networks.case14()
    pf.create_tcsc(net, 12, compensation=0.5, controllable=False)
    solved = pf.evaluate(net).solved_net()
    stock = pandapower.networks.case14()
    stock.line.loc[12, "x_ohm_per_km"] *= 0.5
    pp.runpp(stock, numba=False)
    admittances = stock._ppc["internal"]["Ybus"].toarray()
    machines = [*net.ext_grid.bus, *net.gen.bus]
    others = np.setdiff1d(net.bus.index, machines)
    impedances = np.linalg.inv(admittances[np.ix_(others, others)])
    v = (solved.res_bus.vm_pu * np.exp(1j * np.radians(solved.res_bus.va_degree))).to_numpy()

    l_index = np.abs(1 + impedances @ admittances[np.ix_(others, machines)] @ v[machines] / v[others])
    assert seen_by_a_function(net, "l_index")[others].tolist() == pytest.approx(l_index, abs=1e-6)
    load = np.hypot(net.load.p_mw, net.load.q_mvar).set_axis(net.load.bus).reindex(others, fill_value=0) / net.sn_mva
    vcpi = np.abs(impedances.diagonal()) * load / np.abs(v[others]) ** 2
    assert seen_by_a_function(net, "vcpi")[others].tolist() == pytest.approx(vcpi.tolist(), abs=1e-6)


def test_with_genes_the_gain_counts_from_the_best_dispatch_without_a_device():
    net = feeder()
    net.ext_grid["controllable"] = True
    search = {"devices": pf.Candidates("svc", [3]), "method": "pso", "evaluator": "pf", "max_evaluations": 400}
    alone, plan = (pf.allocate(net, squares, max_devices=count, economics=None, **search) for count in (0, 1))
    assert alone.gain == pytest.approx(0, abs=1e-9)
    assert alone.objective < pf.evaluate(net, squares).objective / 50
    assert plan.base_objective == pytest.approx(alone.objective, rel=1e-4)
    assert plan.base_objective == pytest.approx(squares(plan.before.solved_net().res_bus))
    assert len(plan.devices) == 1 and 0 < plan.gain < alone.objective


def test_with_genes_no_device_is_built_that_does_worse_than_that_dispatch():
    search = {"devices": "svc", "max_devices": 1, "evaluator": "pf", "max_evaluations": 120}
    for seed in range(3):
        plan = pf.allocate(pf.networks.jirapong30(), squares, seed=seed, **search)
        assert plan.gain >= 0 and plan.history.feasible[0]


def test_with_genes_a_time_limit_leaves_time_for_the_devices():
    endless = pf.search.PSO(generations=10**6)
    assert pf.allocate(feeder(), squares, devices="svc", method=endless, evaluator="pf", time_limit=2).evaluations > 0
