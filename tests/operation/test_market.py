"""The market papers' references, prices against finite differences, and surpluses."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf

APPARENT = {"flow_limit": "apparent"}
FREE = {"economics": None, "max_devices": 1, **APPARENT}


@pytest.mark.parametrize(("period", "before", "after"), [(0, 2665.1, 2408.7), (1, 3522.3, 3095.4)])
def test_cai_references(period, before, after):
    plan = pf.allocate(
        pf.networks.cai10(), devices="tcsc", scenarios=pf.networks.cai10_periods().subset([period]), **FREE
    )
    assert (plan.base_objective / 10, plan.objective / 10) == pytest.approx((before, after), abs=0.05)
    assert plan.devices.site[0] == "line 4-7"
    assert plan.devices.compensation[0] == pytest.approx(0.36, abs=0.005)


def test_cai_second_period_congests_the_papers_lines():
    result = pf.evaluate(pf.networks.cai10(), scenarios=pf.networks.cai10_periods(), **APPARENT)
    assert set(result.branch_prices(1).name) == {"line 2-5", "line 4-5", "line 5-8", "line 7-8"}


def test_cai_study_with_five_slots_beats_the_papers_single_tcsc():
    net, study = pf.networks.cai10(), pf.networks.cai10_study()
    papers = pf.allocate(net, **study, devices="tcsc", max_evaluations=16, method="exhaustive")
    assert list(papers.devices.site) == ["line 4-7"]
    ours = pf.allocate(net, **study)
    assert ours.feasible
    assert ours.objective < papers.objective - 1000


def test_nguyen_without_limits():
    result = pf.evaluate(pf.networks.nguyen14(line_limits=False), "welfare", **APPARENT)
    assert result.objective == pytest.approx(3731.12, abs=0.005)
    assert result.losses_mw == pytest.approx(14.141, abs=0.0005)
    line = result.solved_net().res_line.loc[9]
    assert np.hypot(line.p_from_mw, line.q_from_mvar) == pytest.approx(31.03, abs=0.005)
    assert result.triangle_surplus.round(1).to_list() == [581.6, 1540.9, 90.4, 2212.9]
    assert result.triangle_surplus["operator"] == pytest.approx(90.43, abs=0.005)


def test_nguyen_with_limits_and_the_papers_tcsc():
    plan = pf.allocate(pf.networks.nguyen14(), **pf.networks.nguyen14_study())
    assert (plan.base_objective, plan.objective) == pytest.approx((3725.59, 3731.38), abs=0.005)
    assert (plan.before.losses_mw, plan.after.losses_mw) == pytest.approx((14.983, 14.104), abs=0.0005)
    assert plan.devices.site[0] == "line 6-12"
    assert plan.devices.compensation[0] == pytest.approx(0.278, abs=0.0005)


@pytest.mark.parametrize(
    ("tables", "site", "welfare"), [(["line"], "line 9-14", 3731.85), (["line", "trafo"], "trafo 4-9", 3732.70)]
)
def test_nguyen_best_sites(tables, site, welfare):
    plan = pf.allocate(
        pf.networks.nguyen14(), "welfare", devices=[pf.Candidates("tcsc", et=et) for et in tables], **FREE
    )
    assert plan.devices.site[0] == site
    assert plan.objective == pytest.approx(welfare, abs=0.005)


def cost_slope(net, change, step=1e-2, **study):
    costs = []
    for sign in (1, -1):
        changed = copy.deepcopy(net)
        change(changed, sign * step)
        costs.append(pf.evaluate(changed, **study).objective)
    return (costs[0] - costs[1]) / (2 * step)


@pytest.mark.parametrize("study", [{}, APPARENT, {"loading_margin": 0.12}])
def test_nodal_and_branch_prices_are_slopes_of_the_cost(study):
    net = pf.networks.case30_ieee()
    pf.create_upfc(net, 5, max_vm_series_pu=0.02)
    result = pf.evaluate(net, **study)
    prices = result.prices()
    for bus in (3, 29):
        assert prices.lam_p[bus] == pytest.approx(
            cost_slope(net, lambda n, d, bus=bus: pp.create_load(n, bus, d), **study), abs=2e-3
        )
        assert prices.lam_q[bus] == pytest.approx(
            cost_slope(net, lambda n, d, bus=bus: pp.create_load(n, bus, 0, d), **study), abs=2e-3
        )

    def widen(changed, mva):
        changed.line.loc[0, "max_loading_percent"] += 100 * mva / 138

    assert result.branch_prices().shadow_price["line", 0] == pytest.approx(-cost_slope(net, widen, **study), abs=5e-3)


def test_price_components():
    net = pf.networks.case30_ieee()
    result = pf.evaluate(net)
    prices, solved = result.prices(), result.solved_net()
    np.testing.assert_allclose(prices.energy + prices.loss + prices.congestion, prices.lam_p)
    assert prices.congestion.abs().max() > 10

    net.line["max_loading_percent"] = np.nan
    net.gen[["min_q_mvar", "max_q_mvar"]] = net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -500.0, 500.0
    net.bus.loc[~net.bus.index.isin([*net.gen.bus, 0]), ["min_vm_pu", "max_vm_pu"]] = 0.5, 1.5
    result = pf.evaluate(net)
    prices, solved = result.prices(), result.solved_net()
    assert prices.congestion.abs().max() < 1e-4
    before = solved.res_ext_grid.p_mw[0]
    pp.create_load(solved, 29, 1e-3)
    pp.runpp(solved, tolerance_mva=1e-11)
    assert prices.loss[29] / prices.energy[29] == pytest.approx(
        (solved.res_ext_grid.p_mw[0] - before) / 1e-3 - 1, abs=1e-3
    )


def test_surpluses_add_up_to_the_welfare_before_and_after():
    net = pf.networks.eladl14()
    arguments = {
        "scenarios": pf.Scenarios.levels(load=[1.0, 0.7]),
        "contingencies": pf.networks.eladl14_outages(net)[:2],
    }
    plan = pf.allocate(net, "welfare", devices=pf.Candidates("svc", [4]), **arguments)
    assert len(plan.devices) == 1
    for result in (plan.before, plan.after):
        assert result.surplus.drop("welfare").sum() == pytest.approx(result.objective)
        assert result.surplus["producers"] > 0 > result.surplus["remedies"]


def test_surplus_of_each_side_by_hand():
    net = pf.networks.nguyen14()
    result = pf.evaluate(net, "welfare", **APPARENT)
    solved, costs = result.solved_net(), net.poly_cost.set_index(["et", "element"])
    profit = {}
    for table, sign in (("gen", 1), ("ext_grid", 1), ("load", -1)):
        p, own = solved[f"res_{table}"].p_mw, costs.loc[table].reindex(net[table].index).fillna(0)
        profit[table] = (
            sign * solved.res_bus.lam_p[net[table].bus].to_numpy() * p
            - own.cp1_eur_per_mw * p
            - own.cp2_eur_per_mw2 * p**2
        ).sum()
    assert result.surplus["producers"] == pytest.approx(profit["gen"] + profit["ext_grid"])
    assert result.surplus["consumers"] == pytest.approx(profit["load"])


def test_contract_pays_the_price_difference():
    result = pf.evaluate(pf.networks.eladl14(), "welfare")
    price, contract = result.prices().lam_p, result.contracts.loc["multilateral"]
    assert contract.p_mw == pytest.approx(35)
    assert contract.charge == pytest.approx(10 * price[8] + 25 * price[13] - 35 * price[5])


def test_wind_behind_a_full_line_is_curtailed_and_sets_the_price():
    net = pf.networks.case30_ieee()
    wind = pf.create_wind(net, 25, 80.0, cost_per_mwh=3.0)
    result = pf.evaluate(net)
    row = result.dispatch().loc["sgen", wind]
    assert row.unused_mw == pytest.approx(80 - row.p_mw) == pytest.approx(result.states.curtailed_mw.iloc[0])
    assert 10 < row.p_mw < 30
    assert row.price == pytest.approx(3.0, abs=1e-4)


def test_elastic_loads_keep_their_power_factor():
    net = pf.networks.nguyen14()
    net.line["max_loading_percent"] = 70.0
    result = pf.evaluate(net, "welfare", **APPARENT).solved_net().res_load
    np.testing.assert_allclose(result.q_mvar, result.p_mw * net.load.q_mvar / net.load.p_mw, atol=1e-8)
    assert (result.p_mw < net.load.p_mw - 0.1).any()
