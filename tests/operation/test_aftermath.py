"""What follows an outage in a preventive study, on nets small enough to see the right value."""

import networkx as nx
import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.operation.pairs import NO_SOLUTION
from tests import reference_opf as reference
from tests.conftest import ring
from tests.reference_security import Secured
from tests.secure_nets import APPARENT, by_rows, case, preventive, stock_flow, triangle, weak_feeder

Q_RANGE = {"min_q_mvar": -200, "max_q_mvar": 200}


def grid_of(buses, *lines):
    """At 220 kV. Each line is (from, to, kA)."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, buses, 220, min_vm_pu=0.9, max_vm_pu=1.1)
    for a, b, i_ka in lines:
        pp.create_line_from_parameters(net, a, b, 30, 0.03, 0.3, 10, i_ka, max_loading_percent=100)
    return net


def unit(net, table, bus, most, price, least=0, **more):
    ranges = {"min_p_mw": least, "max_p_mw": most, **Q_RANGE, **more}
    if table == "gen":
        index = pp.create_gen(net, bus, 0, 1.02, controllable=True, **ranges)
    else:
        index = pp.create_ext_grid(net, bus, 1.02, **ranges)
    pp.create_poly_cost(net, index, table, price)


def link(net, a, b, mw, mvar=50):
    ranges = {"min_q_from_mvar": -mvar, "max_q_from_mvar": mvar, "min_q_to_mvar": -mvar, "max_q_to_mvar": mvar}
    pp.create_dcline(net, a, b, mw, 0, 0, 1.02, 1.02, max_p_mw=mw, **ranges)


def test_the_nearer_a_collapse_is_to_being_averted_the_less_it_costs():
    costs, collapses = [], []
    for mvar in (0.1, 4, 8, 12, 16, 20, 30):
        net = weak_feeder()
        pf.create_svc(net, 1, min_q_mvar=-mvar, max_q_mvar=mvar, controllable=True)
        result = pf.evaluate(net, contingencies=preventive([("line", 0)]))
        costs.append(result.objective)
        collapses.append((result.unsecured.limit == NO_SOLUTION).any())
    assert collapses[0] and not collapses[-1]
    assert (np.diff(costs) < 0).all()


def test_a_lost_unit_is_shared_within_the_others_ranges():
    net = grid_of(2, (0, 1, 0.47))
    unit(net, "ext_grid", 0, 400, 30)
    for most, price in ((300, 10), (100, 20), (60, 80)):
        unit(net, "gen", 1, most, price)
    pp.create_load(net, 1, 510, 50)
    result = pf.evaluate(net, contingencies=preventive([("gen", 1)]))
    after = result.solved_net()
    assert result.unsecured.empty and after.gen.p_mw[0] == pytest.approx(300, abs=1e-3)
    after.gen.at[2, "p_mw"] = min(60, after.gen.p_mw[2] + after.gen.p_mw[1] * 60 / 460)
    assert stock_flow(after, ("gen", 1)).res_line.loading_percent[0] == pytest.approx(100, abs=0.05)


def test_a_shortage_is_charged_once():
    net = grid_of(2, (0, 1, 1.0))
    unit(net, "ext_grid", 0, 100, 20)
    unit(net, "gen", 1, 100, 30)
    pp.create_load(net, 1, 150, 20)
    result = pf.evaluate(net, contingencies=preventive([("gen", 0)]))
    short = stock_flow(result.solved_net(), ("gen", 0)).res_ext_grid.p_mw[0] - 100
    assert result.unsecured.limit.tolist() == ["reserve"]
    assert result.security_cost == pytest.approx(1000 * short, rel=1e-3)


def test_the_infeed_of_a_lost_link_is_shared_like_a_units():
    net = grid_of(3, (1, 2, 0.525))
    unit(net, "ext_grid", 0, 500, 10, least=-500)
    unit(net, "ext_grid", 1, 200, 30)
    unit(net, "gen", 2, 600, 20)
    pp.create_loads(net, [1, 2], [280, 50], [20, 10])
    link(net, 0, 1, 100, mvar=0)
    result = pf.evaluate(net, contingencies=preventive([("dcline", 0)]))
    after = result.solved_net()
    after.gen.p_mw += -after.res_dcline.p_to_mw[0] * 600 / 800
    assert result.unsecured.empty
    assert stock_flow(after, ("dcline", 0)).res_line.loading_percent[0] == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize("security", ["preventive", "corrective"])
def test_an_island_with_a_link_and_a_unit_runs_on(security):
    net = grid_of(3, (0, 1, 1.0), (1, 2, 1.0))
    unit(net, "ext_grid", 0, 600, 10)
    unit(net, "gen", 2, 200, 60)
    pp.create_loads(net, [1, 2], [100, 150], [10, 20])
    link(net, 1, 2, 100)
    result = pf.evaluate(net, contingencies=pf.Contingencies([("line", 1)], security=security))
    assert result.feasible
    assert result.states["shed_mw" if security == "corrective" else "unserved_mwh"].sum() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("security", ["preventive", "corrective"])
def test_a_load_can_trip(security):
    net = grid_of(2, (0, 1, 0.4))
    unit(net, "ext_grid", 0, 9000, 50, least=-900)
    unit(net, "gen", 1, 300, 10)
    pp.create_loads(net, [0, 1], [400, 120], [40, 20])
    result = pf.evaluate(net, contingencies=pf.Contingencies([("load", 1)], security=security))
    assert result.verify().passed
    assert result.worst_loadings.percent_of_limit[0] == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize("security", ["preventive", "corrective"])
@pytest.mark.parametrize("create", [pf.create_svc, pf.create_statcom])
def test_a_device_can_trip(security, create):
    net = weak_feeder()
    net.line["length_km"] = 130.0
    net.load["q_mvar"] = 40.0
    lost = (f"facts_{create.__name__[7:]}", create(net, 1, controllable=True))
    result = pf.evaluate(net, contingencies=pf.Contingencies([lost], security=security), violation_price=1)
    assert result.verify().passed
    net[lost[0]]["in_service"] = False
    if security == "preventive":
        assert result.unsecured.value.item() == pytest.approx(stock_flow(net).res_bus.vm_pu[1], abs=1e-5)
    else:
        net.load["scaling"] = 1 - result.states.shed_mw.iloc[-1] / 75
        assert stock_flow(net).res_bus.vm_pu[1] == pytest.approx(0.9, abs=1e-5)


def test_all_leaves_out_nothing_and_the_other_presets_say_what_they_do():
    net = triangle()
    link(net, 0, 2, 20)
    pp.create_shunt(net, 1, 5)
    pp.create_ward(net, 1, 1, 1, 2, 2)
    pf.create_tcsc(net, 1, controllable=True)
    everything = pf.evaluate(net, contingencies=preventive("all"))
    tables = {outage.table for outage in everything._states.problem.outages}
    assert tables == {"line", "gen", "ext_grid", "dcline", "load", "shunt", "facts_tcsc"}
    assert everything.verify().passed and "leave out" not in str(everything)
    assert "1 in net.dcline" in str(pf.evaluate(net, contingencies=preventive("n-1")))


def test_a_slack_that_stands_for_a_unit_lets_its_voltage_go():
    net = grid_of(3, (0, 2, 1.2), (0, 2, 1.2), (1, 2, 1.2), (1, 2, 1.2))
    unit(net, "gen", 0, 900, 10, min_q_mvar=-15, max_q_mvar=15)
    unit(net, "gen", 1, 900, 50, min_q_mvar=-400, max_q_mvar=400)
    pp.create_load(net, 2, 400, 200)
    costs = []
    for slack in (0, 1):
        net.gen["slack"] = net.gen.index == slack
        result = pf.evaluate(net, contingencies=preventive())
        assert result.unsecured.empty and result.verify().passed
        costs.append(result.objective)
    assert costs[0] == pytest.approx(costs[1], rel=2e-3)


def test_the_rounds_go_on_past_a_reactive_limit():
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 4, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    for a, b, km, i_ka in ((0, 1, 40, 1.0), (0, 2, 30, 1.0), (1, 2, 30, 0.3), (2, 3, 40, 0.3), (1, 3, 30, 0.4)):
        pp.create_line_from_parameters(net, a, b, km, 0.05, 0.4, 9, i_ka, max_loading_percent=100)
    unit(net, "ext_grid", 0, 500, 50)
    net.ext_grid["vm_pu"] = 1.03
    unit(net, "gen", 1, 100, 10, min_q_mvar=-60, max_q_mvar=20)
    unit(net, "gen", 3, 100, 30, min_q_mvar=-10, max_q_mvar=50)
    pp.create_load(net, 2, 80, 80)
    result = pf.evaluate(net, contingencies=preventive([("line", 0)]))
    net.gen["p_mw"], net.gen["vm_pu"] = [80.7, 0.0], [0.9952, 1.0172]
    assert stock_flow(net, ("line", 0)).res_line.loading_percent.max() < 100
    assert result.objective < (50 * stock_flow(net).res_ext_grid.p_mw[0] + 807) * 1.002


def test_a_corrective_state_has_the_name_of_its_outage():
    assert pf.evaluate(triangle(), contingencies=[("line", "up")]).states.outage_name.iloc[-1] == "line up"


def with_a_strong_slack(name, percent):
    """As MATPOWER's arrays and as a net. The reference has no slack that reaches a limit."""
    raw, net = reference.read_case(reference.pglib(name)), case(name, percent)
    for table, slacks in (("ext_grid", net.ext_grid.index), ("gen", net.gen.index[net.gen.slack])):
        net[table].loc[slacks, "max_p_mw"] += 500
        net[table].loc[slacks, ["min_q_mvar", "max_q_mvar"]] = -500, 500
        rows = net[table].matpower_row[slacks].astype(int)
        raw["gen"][rows, reference.PMAX] += 500
        raw["gen"][rows, reference.QMIN], raw["gen"][rows, reference.QMAX] = -500, 500
    return raw, net


@pytest.mark.parametrize(
    ("name", "percent", "price"),
    [
        ("case5_pjm__api", 100, 1000),
        ("case14_ieee", 130, 1000),
        ("case14_ieee__api", 130, 1000),
        ("case30_ieee", 100, 50),
    ],
)
def test_where_no_point_is_secure_the_optimum_is_ipopts(name, percent, price):
    """Against the branch outages that keep the grid whole and have a solution."""
    raw, net = with_a_strong_slack(name, percent)
    ends = raw["branch"][:, :2].tolist()
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    rows = [row for row, own in enumerate(ends) if frozenset(own) not in bridges]
    dear = pf.evaluate(net, contingencies=preventive(by_rows(net, rows)), **APPARENT).unsecured
    collapses = set(dear[dear.limit == NO_SOLUTION][["et", "element"]].itertuples(index=False))
    rows = [row for row, outage in zip(rows, by_rows(net, rows), strict=True) if outage not in collapses]
    result = pf.evaluate(net, contingencies=preventive(by_rows(net, rows), violation_price=price), **APPARENT)
    assert len(result.unsecured)
    assert result.objective == pytest.approx(Secured(raw, rows, percent / 100, price).optimum(), rel=2e-3)


@pytest.mark.parametrize("table", ["svc", "ssc"])
def test_pandapowers_own_regulators_keep_their_setting_after_an_outage(table):
    net = ring()
    if table == "svc":
        pp.create_svc(net, 3, 30.0, -300.0, 1.0, 140, controllable=True)
    else:
        pp.create_ssc(net, 3, 0.0, 30.0, set_vm_pu=1.0, controllable=True)
    result = pf.evaluate(net, contingencies=pf.Contingencies([("line", 0), ("line", 2)], security="preventive"))
    assert result.feasible and result.verification.outages == 2
