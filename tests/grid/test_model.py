"""`Model`: its OPF against `runopp`, and its batches against one power flow after another."""

import networkx as nx
import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.grid.topology import find_bridges
from tests.conftest import EXACT, add, bundled, ring, with_all_kinds


def varied(net, count, seed=0):
    return net.load.p_mw.to_numpy() * np.random.default_rng(seed).uniform(0.7, 1.3, (count, len(net.load)))


def assert_batch_agrees(net, enforce_q_lims=False, **columns):
    flows = pf.Model(net).power_flows(enforce_q_lims=enforce_q_lims, tolerance_pu=1e-10, **columns)
    assert flows.converged.all()
    for member in range(len(flows.converged)):
        for name, values in columns.items():
            table, column = name.split("_", 1)
            net[table][column] = np.nan_to_num(values[member])
        pf.runpp(net, enforce_q_lims=enforce_q_lims, **EXACT)
        np.testing.assert_allclose(flows.vm_pu[member], net.res_bus.vm_pu, atol=1e-8)
        np.testing.assert_allclose(flows.va_degree[member], net.res_bus.va_degree, atol=1e-6)
    return flows


def test_opf_is_runopp():
    net = with_all_kinds(ring())
    model = pf.Model(net)
    pf.runopp(net)
    net.load["p_mw"] = 0.0
    for found in (model.opf(), model.opf()):
        assert found.converged and found.cost == net.res_cost and found.violations.empty
        for name in ("vm_pu", "va_degree", "lam_p"):
            np.testing.assert_allclose(getattr(found, name), net.res_bus[name], atol=1e-6)


def test_an_infeasible_opf_has_no_numbers():
    net = ring()
    net.trafo["max_loading_percent"] = 10.0
    found = pf.Model(net).opf()
    assert not found.converged and np.isnan([found.cost, *found.vm_pu, *found.lam_p]).all()
    assert set(found.violations.et) == {"trafo"} and "short by" in repr(found)


@pytest.mark.parametrize("enforce_q_lims", [False, True])
def test_reactive_limits(enforce_q_lims):
    net = bundled("case118")
    assert_batch_agrees(net, enforce_q_lims, load_p_mw=varied(net, 3))
    assert (net.res_gen.q_mvar > net.gen.max_q_mvar + 1e-6).any() != enforce_q_lims


def test_every_column_with_every_device():
    net, rng = with_all_kinds(ring()), np.random.default_rng(1)
    pp.create_sgens(net, [2, 4], 5.0, scaling=[0.5, 1.0], in_service=[True, False])
    net.load["scaling"] = 0.9
    names = ("load_q_mvar", "sgen_p_mw", "sgen_q_mvar", "gen_p_mw")
    columns = {name: rng.uniform(0, 15, (2, len(net[name.split("_")[0]]))) for name in names}
    columns["sgen_p_mw"][:, 1] = np.nan
    assert_batch_agrees(net, load_p_mw=varied(net, 2), **columns)


def test_outages_and_islands():
    lines, trafos = np.ones((4, 4), bool), np.ones((4, 2), bool)
    lines[0, 0] = lines[1, 1] = trafos[2, 1] = trafos[3] = False
    flows = assert_batch_agrees(with_all_kinds(ring()), line_in_service=lines, trafo_in_service=trafos)
    assert list(flows.islanded) == [False, False, False, True] and np.isnan(flows.vm_pu[3, 4])


@pytest.mark.parametrize(
    ("kind", "columns"),
    [
        ("tcsc", {"set_p_mw": 55.0}),
        ("tcsc", {"set_p_mw": 200.0}),
        ("tcpst", {"set_p_mw": -30.0, "side": "to"}),
        ("sssc", {"set_p_mw": 55.0}),
        ("upfc", {"set_p_mw": 30.0, "set_q_mvar": 5.0, "q_shunt_mvar": 3.0}),
        ("svc", {"set_vm_pu": 1.0}),
    ],
    ids=str,
)
def test_regulation(kind, columns):
    net = ring(1.0)
    add(net, kind, 2, **columns)
    pf.create_statcom(net, 4, set_vm_pu=1.0)
    lines, trafos = np.ones((2, 4), bool), np.ones((2, 2), bool)
    lines[1, 2] = trafos[1] = False
    assert_batch_agrees(net, load_p_mw=varied(net, 2), line_in_service=lines, trafo_in_service=trafos)


def test_stock_facts_that_regulate():
    net = ring()
    net.trafo["shift_degree"] = 0.0
    pp.create_svc(net, 2, 100, -300, 0.99, 130)
    assert_batch_agrees(net, load_p_mw=varied(net, 2))
    pp.create_ssc(net, 3, 0.5, 20)
    with pytest.raises(pf.InputError, match="ssc rows 0 regulate"):
        pf.Model(net).power_flows()


@pytest.mark.parametrize("regulates", [False, True])
def test_members_depend_on_neither_neighbours_nor_threads(regulates):
    net = with_all_kinds(ring())
    net.facts_svc["set_vm_pu"] = 1.0 if regulates else np.nan
    model, loads = pf.Model(net), varied(net, 37)
    clean = model.power_flows(loads, enforce_q_lims=True)
    bad = np.isin(np.arange(37), [0, 9, 36])
    loads[bad, 0] = np.nan, 1e5, np.inf
    for n_jobs in (1, 2, 3):
        flows = model.power_flows(loads, enforce_q_lims=True, n_jobs=n_jobs)
        assert (flows.converged == ~bad).all() and np.isnan(flows.vm_pu[bad]).all()
        assert flows.vm_pu[~bad].tobytes() == clean.vm_pu[~bad].tobytes()


def test_arguments():
    net = ring()
    net.line.loc[1, "in_service"] = False
    model = pf.Model(net)
    assert model.power_flows(np.zeros((0, 3))).vm_pu.shape == (0, 5)
    assert model.power_flows([50, 30, 30]).vm_pu.tobytes() == model.power_flows().vm_pu.tobytes()
    with pytest.raises(pf.InputError, match=r"shape \(members, rows of net.load\)"):
        model.power_flows(np.zeros((3, 2)))
    with pytest.raises(pf.InputError, match="switches on rows 1"):
        model.power_flows(line_in_service=np.ones((1, 4)))
    with pytest.raises(TypeError, match="load_mw"):
        model.power_flows(load_mw=np.zeros((1, 3)))


def test_the_nets_option_enforces_reactive_limits():
    net = bundled("case14")
    net.load[["p_mw", "q_mvar"]] *= 1.4
    pp.create_sgen(net, 9, 1.0, 12.0, min_q_mvar=-2, max_q_mvar=2)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    pp.runpp(net, **EXACT)
    for columns in ({}, {"sgen_q_mvar": [[12.0]]}):
        np.testing.assert_allclose(pf.Model(net).power_flows(**columns).vm_pu[0], net.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize("option", ["distributed_slack", "enforce_p_lims", "tdpf"])
def test_an_option_that_a_batch_cannot_follow_is_named(option):
    net = bundled("case9")
    pp.set_user_pf_options(net, **{option: True})
    model = pf.Model(net)
    assert model.opf().converged
    with pytest.raises(pf.InputError, match=option):
        model.power_flows()


@pytest.mark.parametrize("name", ["case30", "case118", "case89pegase"])
def test_single_outages_by_the_factors_of_the_intact_grid_equal_newtons(name):
    """With a change of load in the batch, each member gets a Jacobian of its own."""
    net = bundled(name)
    model = pf.Model(net)
    one_out = ~np.eye(len(net.line), dtype=bool)
    reused = model.power_flows(line_in_service=one_out)
    by_newton = model.power_flows(np.tile(net.load.p_mw, (len(one_out), 1)), line_in_service=one_out)
    assert (reused.islanded == by_newton.islanded).all() and reused.islanded.any()
    assert (reused.converged == by_newton.converged).all()
    np.testing.assert_allclose(reused.vm_pu, by_newton.vm_pu, atol=1e-7)
    np.testing.assert_allclose(reused.va_degree, by_newton.va_degree, atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_bridges_cut_off_what_networkx_finds(seed):
    rng = np.random.default_rng(seed)
    ends = [(node, int(rng.integers(node))) for node in range(1, 30)] + rng.integers(30, size=(8, 2)).tolist()
    ends = [tuple(pair) for pair in ends if pair[0] != pair[1]]
    roots = np.array([0, 17])
    walk, first, last = find_bridges(30, np.array(ends, [("f", int), ("t", int)]), roots)
    for branch in range(len(ends)):
        graph = nx.empty_graph(30)
        graph.add_edges_from(ends[:branch] + ends[branch + 1 :])
        supplied = set().union(*(nx.node_connected_component(graph, root) for root in roots))
        assert set(walk[first[branch] : last[branch]]) == set(range(30)) - supplied
