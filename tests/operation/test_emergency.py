"""Emergency ratings, ratings by scenario, busbars and groups, and the violation price."""

import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.cli import main
from tests.reference_opf import pglib
from tests.secure_nets import preventive, stock_flow, triangle


def test_an_outage_state_has_its_emergency_limits():
    net = triangle()
    net.line["max_loading_percent_nminus1"] = 120.0
    net.bus["min_vm_nminus1_pu"] = 0.85
    result = pf.evaluate(net, contingencies=[("line", 1)])
    assert result.verify().passed
    assert result.solved_net(0).res_line.loading_percent[0] == pytest.approx(100, abs=1e-3)
    assert result.solved_net(1).res_line.loading_percent[0] == pytest.approx(120, abs=1e-3)
    assert result.worst_loadings.percent_of_limit[0] == pytest.approx(100, abs=1e-3)
    outage = result.critical_outages.iloc[0]
    assert (outage.outage, outage.hours) == ("line up", 24)
    assert outage.cost == pytest.approx(24 * result.states.value.diff().iloc[1])


def test_a_transfer_has_them_too():
    net = triangle()
    transfer = pf.Transfer([0], [2])
    net.load["p_mw"] = 20.0
    net.line["max_loading_percent_nminus1"] = 120.0
    solved = pf.evaluate(net, transfer, contingencies=[("line", 1)]).solved_net(1)
    assert solved.res_line.loading_percent[0] == pytest.approx(120, abs=1e-3)


def test_an_emergency_voltage_limit_binds_after_the_outage_only():
    net = triangle(direct_ka=2)
    pp.create_load(net, 1, 30, 30)
    net.bus["min_vm_nminus1_pu"] = [0.9, 1.005, 0.9]
    solved = pf.evaluate(net, contingencies=preventive([("line", 1)])).solved_net()
    assert stock_flow(solved, ("line", 1)).res_bus.vm_pu[1] == pytest.approx(1.005, abs=1e-4)


@pytest.mark.parametrize("column", [{"line.0.max_i_ka": [0.45, 0.36]}, {"rating_scale": [1.0, 0.8]}], ids=str)
def test_a_scenario_sets_or_scales_a_rating(column):
    result = pf.evaluate(triangle(), scenarios=pd.DataFrame(column))
    assert result.verify().passed
    assert result.states.value.iloc[1] == pytest.approx(pf.evaluate(triangle(0.36)).objective)


def test_matpowers_ratings_are_kept_and_one_can_be_the_emergency_rating(tmp_path):
    path = tmp_path / "case.m"
    path.write_text(pglib("case5_pjm").read_text().replace("240.0\t 240.0\t 240.0", "240.0\t 300.0\t 360.0"))
    net = pf.networks.from_matpower(path, emergency_rating="rateC")
    assert net.line.loc[5, ["rate_b_mva", "rate_c_mva"]].tolist() == [300, 360]
    assert net.line.max_loading_percent_nminus1.tolist() == pytest.approx([100] * 5 + [150])
    assert "no rateC" not in str(pf.check(net))

    path.write_text(pglib("case5_pjm").read_text().replace("240.0\t 240.0\t 240.0", "240.0\t 300.0\t 0.0"))
    net = pf.networks.from_matpower(path, emergency_rating="rateC")
    assert "net.line row 5: the file has no rateC" in str(pf.check(net))


@pytest.mark.parametrize("security", ["corrective", "preventive"])
def test_a_busbar_or_a_group_takes_all_its_branches(security):
    outages = ([("bus", "Hill")], {"the hill route": [("line", 1), ("line", "down")]})
    busbar, group = (pf.evaluate(triangle(), contingencies=pf.Contingencies(o, security=security)) for o in outages)
    assert busbar.objective == pytest.approx(group.objective, rel=1e-5)
    assert (busbar.critical_outages.outage[0], group.critical_outages.outage[0]) == ("bus Hill", "the hill route")
    solved = busbar.solved_net(len(busbar.states) - 1)
    assert stock_flow(solved, ("bus", 1)).res_line.loading_percent[0] == pytest.approx(100, abs=0.01)


def test_a_violation_price_saves_the_study_and_is_paid_only_where_it_must_be():
    net = triangle(gen_mw=40)
    levels = pf.Scenarios.levels(load=[1.0, 1.3])
    without = pf.evaluate(net, scenarios=levels)
    result = pf.evaluate(net, scenarios=levels, violation_price=100)
    assert without.states.feasible.tolist() == [True, False]
    assert result.verify().passed
    assert result.states.value.iloc[0] == pytest.approx(without.states.value.iloc[0])
    solved = result.solved_net(1)
    excess_mva = (solved.res_line.i_ka[0] - 0.45) * 110 * 3**0.5
    assert result.unsecured.excess.tolist() == pytest.approx([excess_mva], abs=1e-3)
    fuel = 10 * solved.res_ext_grid.p_mw[0] + 50 * solved.res_gen.p_mw[0]
    assert result.states.value.iloc[1] == pytest.approx(fuel + 100 * excess_mva, abs=0.1)


@pytest.mark.parametrize(("price", "part"), [("violation_price", "violations"), ("shedding_price", "shedding")])
def test_the_benefit_that_rests_on_a_price_is_shown_apart(price, part):
    plan = pf.allocate(triangle(gen_mw=10), devices="tcsc", max_devices=1, **{price: 1000})
    before = plan.before.states.iloc[0]
    avoided = before.excess_mva if part == "violations" else before.shed_mw
    assert getattr(plan.business_case, f"benefit_from_{part}") == pytest.approx(8760 * 1000 * avoided, rel=1e-3)
    assert f"at the {price.replace('_', ' ')}" in str(plan)


def test_the_plot_shows_each_branchs_worst_loading():
    plan = pf.allocate(triangle(0.6, 20), devices="tcsc", max_devices=1, contingencies=preventive(), max_evaluations=2)
    ax = pf.plotting.plot_outage_loading(plan)
    assert ax.get_yticklabels()[0].get_text() == "line direct"
    assert ax.lines[0].get_xdata()[0] == plan.before.worst_loadings.percent_of_limit[0] > 100


def test_the_command_line_runs_a_preventive_study(tmp_path):
    options = (
        "--security preventive --contingencies branches --emergency-rating 130 --no-reaction --violation-price 500"
    )
    saved = tmp_path / "plan.json"
    assert (
        main(["allocate", str(pglib("case5_pjm")), *options.split(), "--max-devices", "0", "--save", str(saved)]) == 0
    )
    plan = pf.load_plan(saved)
    assert plan.verification.outages == 6
    assert 17_551.9 < plan.objective < 22_000
