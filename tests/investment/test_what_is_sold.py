"""The ranges of recent prices, a shifter's angle, a circuit's bays, and the current that a device is rated for."""

import math

import numpy as np
import pytest

import pp_facts as pf
from tests.advice_nets import RATED_MVA, RECENT, loop, shifter
from tests.secure_nets import preventive, stock_flow


def test_one_wide_shifter_does_the_job_of_three_narrow_ones():
    plan = pf.allocate(loop(500), devices="tcpst", economics=RECENT)
    narrow = plan.repeat(devices=shifter(5, None))
    assert (len(plan.devices), len(narrow.devices)) == (1, 3)
    assert plan.business_case.npv > narrow.business_case.npv + 1e7


def test_the_papers_prices_keep_the_papers_ranges_and_a_free_angle():
    plans = [pf.allocate(loop(560), devices=devices) for devices in (pf.Candidates("tcpst", [0]), shifter(40))]
    assert [plan.devices.max_shift_degree.item() for plan in plans] == pytest.approx([5, 40])
    assert plans[0].investment == plans[1].investment == pytest.approx(500_000 + 15_000 * RATED_MVA)


@pytest.mark.parametrize("degrees", [2, 10, 40])
@pytest.mark.parametrize("scenarios", [None, {"load_scale": [1.0, 0.8]}])
def test_a_shifter_costs_what_its_windings_do(degrees, scenarios, tmp_path):
    plan = pf.allocate(loop(560), devices=shifter(degrees), economics=RECENT, scenarios=scenarios)
    device = plan.devices.iloc[0]
    assert device.rating_mvar == 250 and device.max_shift_degree == pytest.approx(abs(device.shift_degree), rel=1e-3)
    windings_kva = 2 * 250_000 * 2 * math.sin(math.radians(device.max_shift_degree) / 2)
    assert plan.investment - 6e6 == pytest.approx(18 * windings_kva, rel=0.015)
    plan.save(tmp_path / "plan.json")
    case = pf.load_plan(tmp_path / "plan.json").business_case
    assert case.device_losses == pytest.approx(0.002 * 250 * device.max_shift_degree / 30 * 8760 * 40)
    assert case.net_benefit == pytest.approx(8760 * plan.gain, rel=1e-4)


def test_the_angle_is_traded_against_its_price():
    """No angle on a grid of them, each solved by itself and priced by hand, does better."""
    dear = pf.Economics.recent(
        prices={"tcpst": {"per_kvar": 300, "at_degree": 30, "fixed": 0, "upkeep": 0, "losses": 0}}
    )
    days = {"load_scale": np.linspace(0.6, 1.0, 9)}
    plan = pf.allocate(loop(560), devices=shifter(30), economics=dear, scenarios=days)
    costs = {}
    for degrees in range(4, 16):
        net = loop(560)
        pf.create_tcpst(net, 0, min_shift_degree=-degrees, max_shift_degree=degrees)
        charge = 300 * 250_000 * degrees / 30 * 0.04 / (1 - 1.04**-40) / 8760
        costs[degrees] = pf.evaluate(net, scenarios=days).objective + charge
    assert min(costs.values()) - 0.01 * plan.gain < plan.objective <= min(costs.values())
    assert plan.devices.max_shift_degree.item() == pytest.approx(min(costs, key=costs.get), abs=1.5)


def test_a_bound_knows_the_price_of_the_angle():
    plan = pf.allocate(loop(560), devices="tcpst", economics=RECENT, method="random", max_evaluations=2)
    best = plan.repeat(method="exhaustive", max_evaluations=None)
    assert best.gain <= plan.gain_bound < 1.2 * best.gain


def test_a_range_of_the_candidates_goes_before_that_of_the_economics():
    economics = pf.Economics.recent(ranges={"tcpst": {"max_shift_degree": 3, "min_shift_degree": -3}})
    assert economics.ranges["svc"] == RECENT.ranges["svc"]
    for devices, degrees in ((pf.Candidates("tcpst", [0]), 3), (shifter(4), 4)):
        assert pf.allocate(loop(560), devices=devices, economics=economics).devices.max_shift_degree.item() == degrees
    decoupled = pf.Candidates("upfc", [1], model="decoupled")
    assert "max_vm_series_pu" not in pf.allocate(loop(560), devices=decoupled, economics=RECENT).devices


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"ranges": {"svc": {"max_shift_degree": 3}}}, "svc has no range max_shift_degree"),
        ({"ranges": {"tcpst": {"max_shift_degree": 95}}}, "within ±90"),
        ({"ranges": {"svc": 300}}, "columns by kind"),
        ({"prices": {"svc": {"at_degree": 30}}}, "for phase shifters"),
        ({"prices": {"svc": {"per_bay": 1e6}}}, "for lines"),
        ({"prices": {"tcpst": {"at_degree": 0}}}, "at_degree"),
    ],
)
def test_terms_that_cannot_hold_are_refused(terms, message):
    with pytest.raises(pf.InputError, match=message):
        pf.Economics.recent(**terms)


def test_a_new_circuit_has_a_bay_at_each_end():
    circuit = pf.Candidates("circuit", [0])
    no_bays = pf.Economics.recent(prices={"circuit": {"per_bay": 0}})
    prices = [pf.Study(loop()).score([(circuit, 0)], economics).investment for economics in (RECENT, no_bays)]
    assert prices[0] - prices[1] == pytest.approx(2 * 3.4e6 * 230 / 345, rel=2e-3)


def carried_mva(plan):
    return max(plan.solved_net(k).res_line.i_ka[0] for k in range(len(plan.after.states))) * 230 * 3**0.5


@pytest.mark.parametrize(
    ("columns", "study", "factor"),
    [
        ({"max_i_ka": 0.4, "max_loading_percent": 150.0}, {}, 1.0),
        ({"max_loading_percent_nminus1": 150.0}, {"contingencies": [("line", 1)]}, 1.5),
        ({"max_loading_percent": 80.0}, {}, 1.0),
        ({}, {"scenarios": {"line.0.max_i_ka": [0.5, 0.72]}}, 1.2),
    ],
)
def test_a_device_is_rated_for_all_that_its_branch_may_carry(columns, study, factor):
    net = loop(600)
    for column, value in columns.items():
        net.line.loc[0, column] = value
    plan = pf.allocate(net, devices=shifter(5), **study)
    assert plan.devices.rating_mvar.item() == pytest.approx(factor * RATED_MVA)
    assert carried_mva(plan) < 1.0001 * factor * RATED_MVA


def test_on_a_branch_without_a_limit_it_is_rated_for_what_it_carries():
    net = loop(900)
    net.line["max_loading_percent"] = [np.nan, 30.0, 30.0]
    plan = pf.allocate(net, devices=shifter(5))
    assert plan.devices.rating_mvar.item() == pytest.approx(carried_mva(plan), rel=1e-4)
    assert carried_mva(plan) > 2 * RATED_MVA


@pytest.mark.parametrize("rating", ["rated", "operating"])
def test_it_is_rated_for_the_current_after_an_outage_that_is_paid_for(rating):
    net = loop(400)
    outages = preventive([("line", 1)], violation_price=1.0)
    plan = pf.allocate(net, devices=shifter(10), contingencies=outages, economics=pf.Economics(rating=rating))
    after = stock_flow(plan.before.solved_net(), ("line", 1)).res_line.i_ka[0] * 230 * 3**0.5
    assert after > 1.3 * RATED_MVA and plan.devices.rating_mvar.item() > 0.98 * after
