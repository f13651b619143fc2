"""Interfaces, the congestion table and hosting capacity."""

import copy
from pathlib import Path

import pandapower as pp
import pytest
from pandapower.toolbox import reindex_elements

import pp_facts as pf
from tests.secure_nets import preventive, stock_flow, triangle

OUT_OF_NORTH = [("line", 0, 1), ("line", 1, 1)]
SAMPLE = Path(__file__).parents[1] / "data" / "formats" / "interfaces_1.json"


def exported(net):
    return net.res_line.p_from_mw[[0, 1]].sum()


@pytest.mark.parametrize("sign", [1, -1])
def test_an_interface_holds_a_sum_of_flows(sign):
    net = triangle(direct_ka=2)
    twin = copy.deepcopy(net)
    twin.ext_grid["max_p_mw"] = 100.0
    members = [(table, index, sign) for table, index, _ in OUT_OF_NORTH]
    pf.create_interface(net, members, **{"max_p_mw" if sign > 0 else "min_p_mw": 100.0 * sign}, name="North")
    result = pf.evaluate(net)
    assert result.verify().passed
    assert exported(stock_flow(result.solved_net())) == pytest.approx(100, abs=1e-3)
    assert result.objective == pytest.approx(pf.evaluate(twin).objective, rel=1e-5)
    row = result.congestion.iloc[0]
    assert (row.et, row.hours) == ("facts_interface", 8760)
    assert row.rent == pytest.approx(8760 * 100 * (50 - 10), rel=0.03)  # but for the losses


@pytest.mark.parametrize("security", ["preventive", "corrective"])
def test_an_interface_has_its_own_limit_after_an_outage(security):
    net = triangle(direct_ka=2)
    pf.create_interface(net, [("line", 2, 1)], max_p_mw=80, max_p_nminus1_mw=90)
    result = pf.evaluate(net, contingencies=pf.Contingencies([("line", 0)], security=security))
    after = stock_flow(result.solved_net(result.states.index[-1]), ("line", 0))
    assert result.verify().passed
    assert after.res_line.p_from_mw[2] == pytest.approx(90, abs=0.01)
    assert result.congestion.outage.tolist() == ["line direct"]


def test_a_device_relieves_an_interface():
    net = triangle(direct_ka=2)
    pf.create_interface(net, [("line", 0, 1)], max_p_mw=80)
    plan = pf.allocate(net, devices="tcsc", max_devices=1, economics=None)
    assert plan.feasible and plan.gain > 500
    assert plan.solved_net().res_line.p_from_mw[0] < 80.001


def test_a_stored_interface_opens_and_follows_its_lines():
    net = pp.from_json(str(SAMPLE))
    reindex_elements(net, "line", [2, 0, 1])
    assert pf.evaluate(net).solved_net().res_ext_grid.p_mw[0] == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize(
    ("members", "limits", "message"),
    [
        ([("line", 9, 1)], {"max_p_mw": 1}, "net.line row 9"),
        ([("line", 0)], {"max_p_mw": 1}, "table, index, weight"),
        ([], {"max_p_mw": 1}, "needs a member"),
        (OUT_OF_NORTH, {}, "needs a limit"),
        (OUT_OF_NORTH, {"max_p_mw": 1, "min_p_mw": 2}, "not below"),
    ],
)
def test_a_wrong_interface_leaves_the_net_as_it_was(members, limits, message):
    net = triangle()
    with pytest.raises(pf.InputError, match=message):
        pf.create_interface(net, members, **limits)
    assert "facts_interface" not in net


@pytest.mark.parametrize("outages", [None, preventive([("line", 1)])], ids=["normal", "preventive"])
def test_the_rent_is_what_a_higher_rating_would_save(outages):
    net = triangle()
    result = pf.evaluate(net, contingencies=outages)
    net.line.at[0, "max_i_ka"] *= 1.01
    saved = result.objective - pf.evaluate(net, contingencies=outages).objective
    row = result.congestion.iloc[0]
    assert (row["name"], row.hours, row.outage) == ("line direct", 8760, outages and "line up")
    assert row.rent == pytest.approx(8760 * 100 * saved, rel=0.01)


@pytest.mark.parametrize("kind", ["load", "generation"])
@pytest.mark.parametrize("security", [None, "preventive", "corrective"])
def test_what_is_hosted_fills_a_line(kind, security):
    net = triangle(direct_ka=2)
    net.ext_grid["min_p_mw"] = -500.0
    net.line.loc[[1, 2], "max_i_ka"] = 0.5
    lost = [("line", 1)] * bool(security)
    result = pf.evaluate(net, pf.Hosting(1, kind), contingencies=security and pf.Contingencies(lost, security=security))
    after = stock_flow(result.solved_net(result.states.index[-1]), *lost)
    hosted = after.res_load.p_mw.iloc[-1] if kind == "load" else after.res_sgen.p_mw.iloc[-1]
    assert result.verify().passed and result.unsecured.empty
    assert hosted == pytest.approx(result.objective, rel=1e-4)
    assert after.res_line.loading_percent[[1, 2]].max() == pytest.approx(100, abs=0.02)


@pytest.mark.parametrize("outages", [None, preventive([("gen", 0)])], ids=["normal", "preventive"])
def test_a_plan_says_what_it_frees_and_at_what_price(outages):
    net = triangle(direct_ka=0.6, gen_mw=60)
    plan = pf.allocate(net, pf.Hosting(2), devices="tcsc", max_devices=1, contingencies=outages)
    assert plan.feasible and plan.gain > 10 and " MW" in str(plan)
    assert f"{plan.investment / plan.gain:,.0f}" in str(plan)
    plan.apply(net)
    assert pf.evaluate(net, pf.Hosting(2), contingencies=outages).objective == pytest.approx(plan.objective, rel=1e-3)


def test_hosting_counts_by_the_worst_scenario():
    hours = pf.Scenarios.levels(load=[0.5, 1.0])
    assert pf.evaluate(triangle(), pf.Hosting(2), scenarios=hours).objective == pytest.approx(
        pf.evaluate(triangle(), pf.Hosting(2)).objective, rel=1e-5
    )


@pytest.mark.parametrize("objective", ["loadability", pf.Transfer([0], [2])], ids=["loadability", "transfer"])
def test_a_preventive_margin_is_secure_and_no_larger_than_a_corrective_one(objective):
    results = [
        pf.evaluate(triangle(direct_ka=1), objective, contingencies=pf.Contingencies([("line", 1)], security=security))
        for security in ("preventive", "corrective")
    ]
    assert results[0].unsecured.empty
    assert results[0].objective <= results[1].objective + 1e-4 * abs(results[1].objective)
    assert stock_flow(results[0].solved_net(), ("line", 1)).res_line.loading_percent[0] == pytest.approx(100, abs=0.02)


def test_the_connection_itself_is_no_outage():
    net = triangle(direct_ka=2)
    result = pf.evaluate(net, pf.Hosting(1), contingencies="all")
    assert result.objective > 10 and result.states.outage.str.startswith("load").sum() == len(net.load)


def test_a_penalty_is_not_sold_as_hosted_power():
    net = triangle(direct_ka=0.6, gen_mw=20)
    plan = pf.allocate(net, pf.Hosting(2), devices="svc", max_devices=1, contingencies=preventive())
    assert "No hosting is secure" in str(plan) and "each MW" not in str(plan)
    assert plan.before.objective == pytest.approx(plan.before.solved_net().res_load.p_mw.iloc[-1], abs=1e-4)


def two_spurs():
    """Each has a line of about 200 MW and one of about 100. Without the first of either, only the second is left."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.0, min_p_mw=-2000, max_p_mw=2000, min_q_mvar=-900, max_q_mvar=900)
    for bus, weak_ka in ((1, 0.525), (2, 0.2625)):
        pp.create_line_from_parameters(net, 0, bus, 1, 0.01, 0.2, 0, 1.05, max_loading_percent=100)
        pp.create_line_from_parameters(net, 0, bus, 1, 0.01, 0.2 * 1.05 / weak_ka, 0, weak_ka, max_loading_percent=100)
    return net


@pytest.mark.parametrize("kind", ["load", "generation"])
@pytest.mark.parametrize("security", ["preventive", "corrective"])
@pytest.mark.parametrize(("shares", "total_mw"), [(None, 150), ([1, 1], 100), ([1, 0], 100), ([4, 1], 125)])
def test_several_buses_host_the_same_shares_after_every_outage(kind, security, shares, total_mw):
    outages = pf.Contingencies([("line", 0), ("line", 2)], security=security)
    result = pf.evaluate(two_spurs(), pf.Hosting([1, 2], kind, shares=shares), contingencies=outages)
    assert result.objective == pytest.approx(total_mw, rel=2e-3) and result.verify().passed


def test_a_plan_keeps_the_shares_that_it_hosts(tmp_path):
    outages = [("line", 0), ("line", 2)]
    plan = pf.allocate(two_spurs(), pf.Hosting([1, 2]), devices="svc", max_devices=1, contingencies=outages)
    assert plan.study.objective.shares == pytest.approx((2 / 3, 1 / 3), rel=2e-3)
    plan.save(tmp_path / "plan.json")
    assert pf.load_plan(tmp_path / "plan.json").study.objective == plan.study.objective


@pytest.mark.parametrize("shares", [[1], [1, -1], [0, 0], {1: 1, 2: 1}, 3])
def test_wrong_shares_are_refused(shares):
    with pytest.raises(pf.InputError, match="share"):
        pf.Hosting([1, 2], shares=shares)


def test_an_interface_that_no_device_relieves_is_named():
    net = triangle(direct_ka=2)
    pf.create_interface(net, OUT_OF_NORTH, max_p_mw=100, name="North")
    assert "congestion on" in pf.allocate(net, devices="svc", max_devices=1).reason


@pytest.mark.filterwarnings("error:This net once held")
def test_to_native_keeps_an_interface_unless_it_rebuilds_a_member():
    net = triangle(direct_ka=2)
    pf.create_interface(net, [("line", 0, 1)], max_p_mw=80)
    assert pf.evaluate(pf.to_native(net)).objective == pytest.approx(pf.evaluate(net).objective)
    pf.create_tcsc(net, 0, compensation=0.2)
    with pytest.warns(UserWarning, match="leaves out net.facts_interface"):
        assert "facts_interface" not in pf.to_native(net)


def test_transfers_without_an_opf_say_what_they_leave_out():
    net = triangle(direct_ka=2)
    pf.create_interface(net, OUT_OF_NORTH, max_p_mw=200)
    for study in (pf.continuation, pf.linear_atc):
        with pytest.warns(UserWarning, match="net.facts_interface"):
            study(net, pf.Transfer([0], [2]))
    with pytest.raises(pf.InputError, match="neither a Monitor nor waive"):
        pf.linear_atc(net, pf.Transfer([0], [2]), contingencies=pf.Contingencies(waive="unsecurable"))
