"""Prices, annuities and the business case, against closed forms."""

import numpy as np
import pytest

import pp_facts as pf


@pytest.mark.parametrize(
    ("kind", "curve"),
    [("tcsc", [0.0015, -0.7130, 153.75]), ("svc", [0.0003, -0.3051, 127.38]), ("upfc", [0.0003, -0.2691, 188.22])],
)
def test_price_curves_are_the_papers_and_flat_past_the_vertex(kind, curve):
    vertex = -curve[1] / (2 * curve[0])
    for rating in (1.0, 100.0, vertex, 2 * vertex):
        assert pf.Economics().investment(kind, rating) == pytest.approx(
            1000 * rating * np.polyval(curve, min(rating, vertex))
        )


def test_annuity_and_straight_line():
    assert pf.Economics(lifetime_years=15, interest_rate=0.04).recovery_factor == pytest.approx(0.08994, abs=5e-6)
    assert pf.Economics(method="straight_line", lifetime_years=5).hourly(8760 * 5) == pytest.approx(1)
    assert pf.Economics(interest_rate=0, lifetime_years=10).recovery_factor == 0.1


def test_phase_shifter_costs_its_throughput_and_installation():
    economics = pf.Economics(prices={"tcpst": pf.PriceCurve(per_kvar=2.0, fixed=300.0)}, price_factor=2)
    plan = pf.allocate(pf.networks.case30_ieee(), devices=pf.Candidates("tcpst", [0]), economics=economics)
    assert plan.investment == pytest.approx(2 * (2000 * 138 + 300))


def test_a_price_may_be_a_function():
    net, candidates = pf.networks.case30_ieee(), pf.Candidates("tcsc", [1, 3])
    plans = [
        pf.allocate(net, devices=candidates, economics=pf.Economics(prices={"tcsc": price}))
        for price in (lambda s: 1e5 * s + 7, pf.PriceCurve(100, fixed=7))
    ]
    assert plans[0].objective == pytest.approx(plans[1].objective)


@pytest.mark.parametrize(
    "arguments",
    [
        {"lifetime_years": 0},
        {"interest_rate": 4},
        {"method": "linear"},
        {"rating": "peak"},
        {"budget": -1},
        {"prices": {"tsc": 1}},
        {"prices": {"svc": 50}},
    ],
)
def test_bad_economics_are_refused(arguments):
    with pytest.raises(pf.InputError):
        pf.Economics(**arguments)


@pytest.fixture(scope="module")
def plan():
    scenarios = pf.Scenarios.levels(load={0.9: 1, 0.7: 3}).with_growth(0.04, 3)
    economics = pf.Economics(price_factor=5, lifetime_years=10, interest_rate=0.06)
    return pf.allocate(
        pf.networks.case30_ieee(),
        devices=pf.Candidates("tcsc", [0, 1, 3]),
        max_devices=2,
        scenarios=scenarios,
        economics=economics,
    )


def test_business_case_adds_up(plan):
    case = plan.business_case
    assert case.cost_without == pytest.approx(8760 * plan.base_objective)
    assert case.net_benefit == pytest.approx(8760 * plan.gain)
    assert case.by_state.groupby("year").hours.sum().to_list() == pytest.approx([8760] * 3)
    benefits = [*case.by_year.benefit, *[case.by_year.benefit[2]] * 7]
    assert benefits[0] < benefits[1] < benefits[2]
    present = sum(benefit / 1.06 ** (year + 1) for year, benefit in enumerate(benefits))
    assert case.npv == pytest.approx(present - plan.investment)
    assert case.benefit_cost_ratio == pytest.approx(present / plan.investment)
    assert np.interp(case.payback_years, range(11), np.cumsum([0, *benefits])) == pytest.approx(plan.investment)


def test_each_device_adds_what_the_net_loses_without_it(plan):
    assert len(plan.devices) == 2
    for position in range(2):
        net = pf.networks.case30_ieee()
        plan.apply(net)
        net.facts_tcsc.loc[position, "in_service"] = False
        without = pf.evaluate(net, scenarios=pf.Scenarios.levels(load={0.9: 1, 0.7: 3}).with_growth(0.04, 3)).objective
        assert plan.contributions.gain[position] == pytest.approx(without - plan.after.objective, abs=1e-3)
    assert (plan.contributions.net_gain > 0).all()


@pytest.mark.parametrize(
    ("load", "years", "terms"),
    [
        (0.62, 15, {"interest_rate": 0.08}),
        (0.62, 15, {"lifetime_years": 5}),
        (0.80, 3, {}),
        (0.80, 3, {"lifetime_years": 7.5}),
        (0.90, 1, {"method": "straight_line", "interest_rate": 0.1}),
    ],
)
def test_a_device_is_built_exactly_when_its_npv_is_positive(load, years, terms):
    net, states = pf.networks.case30_ieee(), pf.Scenarios.levels(load=[load]).with_growth(0.03, years)

    def plan_at(price):
        economics = pf.Economics(prices={"tcsc": pf.PriceCurve(fixed=price)}, **terms)
        return pf.allocate(net, devices=pf.Candidates("tcsc", [1]), scenarios=states, economics=economics)

    # The benefits' present value, by hand from two plain studies.
    built = pf.networks.case30_ieee()
    pf.create_tcsc(built, 1)
    saving = 8760 * (
        pf.evaluate(net, scenarios=states).states.value - pf.evaluate(built, scenarios=states).states.value
    )
    life, rate = terms.get("lifetime_years", 15), terms.get("interest_rate", 0.04)
    worth = sum(
        min(life - t, 1) * saving.iloc[min(t, years - 1)] / (1 + rate) ** (t + 1) for t in range(int(np.ceil(life)))
    )

    cheap = plan_at(0.9 * worth)
    assert len(cheap.devices) == 1 and cheap.business_case.npv == pytest.approx(0.1 * worth, rel=1e-2)
    assert cheap.history.objective.iloc[-1] == pytest.approx(cheap.objective, rel=1e-6) or years == 1
    assert plan_at(1.02 * worth).devices.empty


@pytest.mark.parametrize(("rate", "present_years"), [(0.04, 1 / 0.04), (0.001, 1 / 0.001), (0.0, 1e10)])
def test_a_life_without_end_is_a_perpetuity(rate, present_years):
    economics = pf.Economics(lifetime_years=1e10, interest_rate=rate)
    plan = pf.allocate(pf.networks.case30_ieee(), devices=pf.Candidates("tcsc", [1]), economics=economics)
    case = plan.business_case
    assert case.npv == pytest.approx(present_years * case.benefit - case.investment, rel=1e-9)
    assert case.payback_years == pytest.approx(case.investment / case.benefit)
