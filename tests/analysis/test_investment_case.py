"""Recent prices, indicators and risk, against calculations by hand."""

import copy
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import pp_facts as pf
from tests.conftest import add_unit
from tests.secure_nets import triangle

TERMS = {
    "per_kvar": 20,
    "fixed": 2e6,
    "upkeep": 0.02,
    "losses": 0.004,
    "lifetime_years": 40,
    "smallest": 100,
    "step": 50,
}
HOURS = pd.to_datetime(["2025-01-01 00:00", "2025-01-01 12:00", "2025-07-01 00:00", "2025-07-01 12:00"])


def annuity(rate, years):
    return rate / (1 - (1 + rate) ** -years)


def windy():
    """The wind behind the congested line is curtailed, and the dear gen emits."""
    net = triangle()
    add_unit(net, "sgen", 0, 170, 0.0, type="wind")
    net.gen["co2_t_per_mwh"] = 0.5
    return net


def seasons(load=1.0):
    names = HOURS.strftime("%Y-%m-%d %H:%M")
    return pf.Scenarios({"name": names, "hours": [2190] * 4, "load_scale": load * np.array([0.9, 1.0, 0.6, 0.95])})


@pytest.fixture(scope="module")
def plan():
    economics = pf.Economics.recent(prices={"tcpst": TERMS})
    return pf.allocate(windy(), devices=pf.Candidates("tcpst", [0]), scenarios=seasons(), economics=economics)


def saving_a_year(plan, net, **study):
    built = copy.deepcopy(net)
    plan.apply(built)
    return 8760 * (pf.evaluate(net, **study).objective - pf.evaluate(built, **study).objective)


def present_cost(plan, rate=0.04):
    yearly = 0.02 * plan.investment + 0.004 * plan.devices.rating_mvar.item() * 8760 * 40
    return (plan.investment * annuity(rate, 40) + yearly) / annuity(rate, 20)


def test_npv_and_break_even_match_a_hand_calculation(plan):
    case = plan.business_case
    assert plan.devices.rating_mvar.item() == 100  # the line carries 86 MVA
    assert plan.investment == pytest.approx(2e6 + 20 * 100_000)
    benefits = saving_a_year(plan, windy(), scenarios=seasons()) / annuity(0.04, 20)
    assert case.npv == pytest.approx(benefits - present_cost(plan), rel=1e-6)
    assert case.break_even_price_factor == pytest.approx(benefits / present_cost(plan), rel=1e-6)
    assert case.net_benefit == pytest.approx(8760 * plan.gain, rel=1e-6)
    assert f"{plan.investment:,.0f} US$" in repr(plan) and "papers" not in repr(plan)


@pytest.mark.parametrize(("share", "count"), [(0.98, 1), (1.02, 0)])
def test_the_plan_is_built_up_to_its_break_even_price(plan, share, count):
    factor = share * plan.business_case.break_even_price_factor
    economics = pf.Economics.recent(prices={"tcpst": TERMS}, price_factor=factor)
    assert len(plan.repeat(economics=economics).devices) == count


def test_the_benefits_parts_add_up(plan):
    case = plan.business_case
    for parts in (case.by_source, case.by_month, case.by_hour):
        assert parts.sum() == pytest.approx(case.benefit)
    assert case.by_month.index.tolist() == [1, 7] and case.by_hour.index.tolist() == [0, 12]
    assert case.by_month[1] == pytest.approx(case.by_state.benefit[:2].sum())


def test_indicators_are_what_the_solved_nets_hold(plan):
    for column, study in (("without", plan.before), ("with", plan.after)):
        nets = [study.solved_net(state) for state in range(4)]
        by_state = {
            "production cost": [10 * net.res_ext_grid.p_mw[0] + 50 * net.res_gen.p_mw[0] for net in nets],
            "losses": [net.res_line.pl_mw.sum() for net in nets],
            "curtailed energy": [170 - net.res_sgen.p_mw[0] for net in nets],
            "congestion": [net.res_line.loading_percent.max() > 99.99 for net in nets],
            "CO₂": [0.5 * net.res_gen.p_mw[0] for net in nets],
        }
        expected = {name: 2190 * sum(values) for name, values in by_state.items()}
        assert plan.indicators[column][list(expected)].to_dict() == pytest.approx(expected, rel=1e-4, abs=5)
    assert plan.indicators.change["curtailed energy"] < 0


def test_avoided_shedding_is_shown_as_such(tmp_path):
    plan = pf.allocate(triangle(gen_mw=5), devices=pf.Candidates("tcpst", [0]), shedding_price=3000)
    shed_mwh = -plan.indicators.change["unserved energy"]
    assert shed_mwh > 0
    assert plan.business_case.by_source["unserved energy"] == pytest.approx(3000 * shed_mwh, rel=1e-5)
    plan.to_html(tmp_path / "report.html", brief=True)
    assert "Its sources: unserved energy" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_sensitivity_matches_studies_by_hand(plan):
    rows = plan.sensitivity
    yearly = plan.business_case.benefit
    assert rows.npv_high["prices"] == pytest.approx(yearly / annuity(0.04, 20) - 1.3 * present_cost(plan))
    assert rows.npv_high["interest"] == pytest.approx(yearly / annuity(0.06, 20) - present_cost(plan, 0.06))
    for name, saving in (("load", saving_a_year(plan, windy(), scenarios=seasons(0.95))), ("fuel", 0.75 * yearly)):
        assert rows.npv_low[name] == pytest.approx(saving / annuity(0.04, 20) - present_cost(plan), rel=1e-4)


def test_the_npv_in_named_futures(plan):
    cheap_gas = windy()
    cheap_gas.poly_cost.loc[1, "cp1_eur_per_mw"] = 20.0
    futures = plan.in_futures({"as planned": seasons(), "less load": seasons(0.5), "cheap gas": cheap_gas})
    assert futures.npv["as planned"] == pytest.approx(plan.business_case.npv, rel=1e-5)
    assert futures.npv["less load"] == pytest.approx(-present_cost(plan), rel=1e-3)
    assert futures.benefit["cheap gas"] == pytest.approx(0.4 * plan.business_case.benefit, rel=1e-3)
    with pytest.raises(pf.InputError, match="Name each future"):
        plan.in_futures([seasons()])


def test_the_year_in_which_a_device_starts_to_pay():
    years = pf.Scenarios.levels(load=[0.7]).with_growth(0.08, 6)
    plan = pf.allocate(triangle(), devices=pf.Candidates("tcpst", [0]), scenarios=years)
    first = int((plan.business_case.by_year.net_benefit > 0).argmax())
    assert plan.contributions.pays_from_year.item() == first > 0


def test_sizes_are_the_best_of_those_that_are_sold():
    """Against a plain evaluation of each pair of sites at each pair of sizes."""
    net = pf.networks.case30_ieee()
    sites = (0, 1, 3)
    price = pf.PriceCurve(150, fixed=2e5, smallest=4, step=4)
    economics = pf.Economics(prices={"sssc": price})
    rated_mva = (np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].to_numpy()).to_dict()

    def objective(lines, ratings):
        built = copy.deepcopy(net)
        for line, rating in zip(lines, ratings, strict=True):
            pf.create_sssc(built, line, max_vm_series_pu=min(rating / rated_mva[line], 0.1))
        charge = economics.hourly(sum(economics.investment("sssc", rating) for rating in ratings))
        return pf.evaluate(built).objective + charge

    for count in (1, 2):
        plan = pf.allocate(net, devices=pf.Candidates("sssc", sites), max_devices=count, economics=economics)
        options = product(combinations(sites, count), product((4, 8, 12), repeat=count))
        best = min(objective(lines, ratings) for lines, ratings in options)
        assert (plan.devices.rating_mvar % 4 == 0).all()
        assert plan.gain >= 0.995 * (plan.base_objective - best)


def test_each_recent_price_has_a_source_and_each_term_can_be_replaced():
    recent = pf.Economics.recent()
    assert (recent.currency, recent.price_year) == ("US$", 2021)
    assert all(price.fixed > 0 and price.upkeep > 0 and "MISO" in price.source for price in recent.prices.values())
    changed = pf.Economics.recent(prices={"svc": {"fixed": 5e6}}).prices["svc"]
    assert replace(changed, source="") == replace(recent.prices["svc"], fixed=5e6, source="")
    assert changed.source.startswith("fixed given with the study")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"currency": "EUR"}, "pass its rate as price_factor"),
        ({"prices": {"svc": {"fix": 1}}}, "no term fix"),
        ({"prices": {"svc": {"upkeep": 2}}}, "Divide them by 100"),
        ({"prices": {"circuit": {"per_km": [1, 2]}}}, "prices by kV"),
    ],
)
def test_bad_prices_are_refused(changes, message):
    with pytest.raises(pf.InputError, match=message):
        pf.Economics.recent(**changes)


def test_a_plan_at_the_papers_prices_says_so():
    assert "Economics.recent()" in repr(pf.allocate(triangle(), devices=pf.Candidates("tcpst", [0])))


def test_the_terms_survive_a_file(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    assert repr(loaded) == repr(plan)
    pd.testing.assert_series_equal(loaded.business_case.summary(), plan.business_case.summary(), rtol=1e-5, atol=1e-3)


def test_a_part_of_a_year_is_warned_of_and_the_remedy_holds():
    net = pf.networks.case30_ieee()
    day = pf.Scenarios({"load_scale": [1.0, 0.9], "hours": [1, 3]}).subset([0])
    study = {"devices": pf.Candidates("tcsc", [1]), "max_devices": 1}
    assert "cover 2,190 hours" in str(pf.allocate(net, scenarios=day, **study))
    scaled = pf.allocate(net, scenarios=pf.Scenarios(day.to_frame()), **study)
    assert "cover" not in str(scaled)
    assert scaled.business_case.net_benefit == pytest.approx(8760 * scaled.gain)


def test_a_part_of_a_year_gets_the_plan_of_the_whole_year():
    net = pf.networks.case30_ieee()
    hour = pf.Scenarios({"load_scale": [1.0, 0.9], "hours": [1, 8759]}).subset([0])
    study = {"devices": pf.Candidates("tcsc", [1]), "max_devices": 1}
    part, whole = (pf.allocate(net, scenarios=states, **study) for states in (hour, None))
    assert part.investment == pytest.approx(whole.investment, rel=1e-4) and whole.investment > 0
    assert part.gain == pytest.approx(whole.gain, rel=1e-4)
    assert part.business_case.npv < 0
