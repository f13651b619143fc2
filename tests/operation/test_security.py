"""Scenarios and outages, against the same states solved one by one."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from tests import reference_opf

APPARENT = {"flow_limit": "apparent"}


@pytest.fixture
def net():
    return pf.networks.case30_ieee()


def test_states_equal_ipopt_one_by_one():
    path = reference_opf.pglib("case30_as")
    net, case = pf.networks.from_matpower(path), reference_opf.read_case(path)
    pf.create_tcsc(net, 1)
    pf.create_svc(net, 29, min_q_mvar=-5, max_q_mvar=5)
    devices = [
        {"kind": "tcsc", "branch": int(net.line.matpower_row[1])},
        {"kind": "svc", "bus": 29, "min_q_mvar": -5, "max_q_mvar": 5},
    ]
    outages = [("line", 0, 2, 10.0), ("line", 1, 1, 5.0), ("gen", 0, 4, 50.0)]
    remedies = pf.Contingencies(outages, up_price=3.0, down_price=2.0, shedding_price=500.0)
    result = pf.evaluate(net, scenarios=pf.Scenarios.levels(load={1.1: 1, 0.8: 3}), contingencies=remedies, **APPARENT)

    expected, costs = 0.0, []
    for share, scale in ((0.25, 1.1), (0.75, 0.8)):
        normal = reference_opf.solve(case, devices, load_scale=scale)
        costs.append(normal.cost)
        expected += share * normal.cost * (1 - 225 / 8760)
        for table, index, frequency, duration in outages:
            row = int(net[table].matpower_row[index])
            left = [device for device in devices if table == "gen" or device.get("branch") != row]
            lost = {"branches_out" if table == "line" else "gens_out": [row]}
            after = reference_opf.solve(
                case,
                left,
                load_scale=scale,
                reschedule={"pg_mw": normal.pg_mw, "up": 3.0, "down": 2.0, "shed": 500.0},
                **lost,
            )
            assert after.converged
            costs.append(after.cost)
            expected += share * after.cost * frequency * duration / 8760
    np.testing.assert_allclose(result.states.value, costs, rtol=2e-5)
    assert result.objective == pytest.approx(expected, rel=1e-6)
    assert result.states.rescheduled_mw.max() > 10
    assert result.verification.states == 8


def test_devices_act_first_then_rescheduling_then_shedding(net):
    net.load["scaling"] = 0.8
    outage = {"contingencies": [("line", 4)]}
    alone = pf.evaluate(net, **outage).states.iloc[1]
    assert alone.shed_mw == 0 < alone.rescheduled_mw
    net.load["scaling"] = 1.0
    result = pf.evaluate(net, contingencies=[("line", 0)])
    state = result.states.iloc[1]
    assert state.shed_mw > 10
    assert result.dispatch(1).p_mw["gen", 0] == pytest.approx(net.gen.max_p_mw[0], abs=1e-4)
    assert state.remedies > 10838 * state.shed_mw * 0.999
    pf.create_upfc(net, 1)
    assert pf.evaluate(net, contingencies=[("line", 0)]).states.shed_mw.iloc[1] < state.shed_mw - 0.1


def test_outage_that_cuts_off_load_sheds_it(net):
    line = net.line.index[(net.line.from_bus == 24) & (net.line.to_bus == 25)][0]
    result = pf.evaluate(
        net, contingencies=pf.Contingencies([("line", line)], up_price=0, down_price=0, shedding_price=1000)
    )
    solved, state = result.solved_net(1), result.states.iloc[1]
    assert np.isnan(solved.res_bus.vm_pu[25])
    assert state.shed_mw == pytest.approx(3.5)
    assert state.remedies == pytest.approx(3500, abs=1e-3)
    assert result.feasible


def test_island_with_a_generator_runs_on(net):
    line = net.line.index[(net.line.from_bus == 24) & (net.line.to_bus == 25)][0]
    gen = pp.create_gen(net, 25, 0, min_p_mw=0, max_p_mw=2, min_q_mvar=-5, max_q_mvar=5, controllable=True)
    pp.create_poly_cost(net, gen, "gen", 90)
    result = pf.evaluate(net, contingencies=[("line", line)])
    assert result.states.shed_mw.iloc[1] == pytest.approx(1.5, abs=1e-4)
    solved = result.solved_net(1)
    pp.runpp(solved)
    assert solved.res_gen.p_mw[gen] == pytest.approx(2, abs=1e-4)


def test_every_n_minus_1_state_and_the_loss_of_the_slack_replay(net):
    result = pf.evaluate(net, contingencies="n-1")
    assert len(result.states) == 1 + len(net.line) + len(net.trafo) + len(net.gen) + len(net.ext_grid)
    assert result.states.hours.sum() == pytest.approx(8760)
    assert result.verify().passed
    assert result.verification.states == len(result.states)
    lost = pf.evaluate(net, contingencies=[("ext_grid", 0)])
    assert lost.feasible
    assert lost.states.load_mw.iloc[1] < 92


def test_loading_margin_holds_in_stock_pandapower(net):
    net.load["scaling"] = 0.9
    margin, arguments = 0.25, {"contingencies": [("line", 5)], "shedding_price": 500}
    plain, secure = pf.evaluate(net, **arguments), pf.evaluate(net, loading_margin=margin, **arguments)
    assert secure.feasible
    assert secure.objective > plain.objective + 1

    def carries_more(result, state):
        """Whether pandapower's own OPF finds voltages for the stressed dispatch."""
        stressed = result.solved_net(state)
        stressed.load[["p_mw", "q_mvar"]] *= 1 + 0.99 * margin
        stressed.gen["min_p_mw"] = stressed.gen["max_p_mw"] = stressed.gen.p_mw * (1 + 0.99 * margin)
        stressed.ext_grid["max_p_mw"] = 1e4
        stressed.line["max_loading_percent"] = stressed.trafo["max_loading_percent"] = np.nan
        try:
            pp.runopp(stressed, init="pf")
        except pp.OPFNotConverged:
            return False
        return True

    assert carries_more(secure, 0) and carries_more(secure, 1)
    assert not carries_more(plain, 1)


def test_scenarios_equal_the_nets_that_they_stand_for(net):
    table = pd.DataFrame(
        {"name": ["night", "day"], "weight": [1, 3], "load_scale": [0.6, 1.0], "gen.0.cp1_eur_per_mw": [10.0, 60.0]}
    )
    result = pf.evaluate(net, scenarios=table)
    for name, scale, bid in zip(table.name, table.load_scale, table["gen.0.cp1_eur_per_mw"], strict=True):
        single = copy.deepcopy(net)
        single.load["scaling"] = scale
        single.poly_cost.loc[(single.poly_cost.et == "gen") & (single.poly_cost.element == 0), "cp1_eur_per_mw"] = bid
        pf.runopp(single)
        assert result.states.value[name] == pytest.approx(single.res_cost)
        assert result.solved_net(name).res_load.p_mw.sum() == pytest.approx(single.res_load.p_mw.sum())
    assert result.objective == pytest.approx(result.states.value @ [0.25, 0.75])


def test_one_rating_serves_all_states_with_a_setting_each(net):
    plan = pf.allocate(net, devices=pf.Candidates("tcsc", [1]), scenarios=pf.Scenarios.levels(load=[1.0, 0.8, 0.5]))
    settings = [plan.solved_net(state).facts_tcsc.compensation[0] for state in range(3)]
    assert max(settings) == pytest.approx(plan.devices.max_compensation[0], abs=1e-3)
    assert np.ptp(settings) > 0.1


def test_size_over_states_is_the_best_of_a_scan(net):
    scenarios, economics = pf.Scenarios.levels(load={1.0: 1, 0.85: 5, 0.7: 20}), pf.Economics(price_factor=6)
    plan = pf.allocate(net, devices=pf.Candidates("tcsc", [1]), scenarios=scenarios, economics=economics)
    per_unit, scan = plan.devices.rating_mvar[0] / plan.devices.max_compensation[0], []
    pf.create_tcsc(net, 1, min_compensation=0)
    for size in np.linspace(0.05, 0.7, 14):
        net.facts_tcsc["max_compensation"] = size
        scan.append(
            pf.evaluate(net, scenarios=scenarios).figures["objective"]
            + economics.hourly(economics.investment("tcsc", per_unit * size))
        )
    assert 0 < np.argmin(scan) < 13
    assert plan.objective <= min(scan) + 0.01


def test_reduced_year_is_checked_on_all_hours(net):
    load = 0.75 + 0.2 * np.sin(np.arange(8760) / 3.82) * np.random.default_rng(0).uniform(0.5, 1, 8760)
    plan = pf.allocate(net, devices=pf.Candidates("tcsc", [1]), scenarios=pf.Scenarios({"load_scale": load}).reduce(10))
    year = plan.check_all_hours()
    assert len(year.states) == 8760
    assert year.feasible
    assert year.objective == pytest.approx(plan.after.objective, rel=0.01)


def test_decoupled_upfc_is_a_tcsc_and_an_svc(net):
    separate = copy.deepcopy(net)
    pf.create_tcsc(separate, 3)
    pf.create_svc(separate, net.line.from_bus[3], min_q_mvar=-30, max_q_mvar=30)
    plan = pf.allocate(net, devices=pf.Candidates("upfc", [3], model="decoupled"), economics=None)
    assert plan.objective == pytest.approx(pf.evaluate(separate).objective)


def test_infeasible_state_is_named(net):
    result = pf.evaluate(net, scenarios=pf.Scenarios({"name": ["usual", "heatwave"], "load_scale": [1.0, 1.15]}))
    assert not result.feasible
    assert list(result.states.feasible) == [True, False]
    assert set(result.violations.state) == {"heatwave"}
    assert "heatwave" in str(result)
    assert result.solved_net("usual").converged


@pytest.mark.parametrize(
    ("contingencies", "message"),
    [
        ("n-2", "Unknown contingencies"),
        ([("line", 99)], "line 99"),
        ([("line", 1), ("line", 1)], "twice"),
        ([3], "Outage 0"),
        ([("line", 1, -1, 2)], "frequency_per_year"),
        ([("line", 1, 100, 100)], "more than a year"),
        (pd.DataFrame({"et": ["line"], "index": [1]}), "columns"),
    ],
)
def test_bad_contingencies_are_refused(net, contingencies, message):
    with pytest.raises(pf.InputError, match=message):
        pf.evaluate(net, contingencies=contingencies)


@pytest.mark.parametrize("evaluator", ["opf", "pf"])
def test_a_upfc_goes_out_whole_with_its_branch(net, evaluator):
    arguments = {"contingencies": [("line", 1)], "economics": None, "evaluator": evaluator, "max_evaluations": 60}
    plan = pf.allocate(net, devices=pf.Candidates("upfc", [1], side="to"), **arguments)
    assert plan.feasible
    used = [plan.solved_net(state).res_facts_upfc.used_mvar[0] for state in (0, 1)]
    assert used[0] > 10
    assert used[1] == 0
