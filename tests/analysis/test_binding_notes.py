"""A plan says where a range, a count or the budget binds. What it promises, a search without that limit finds."""

import re

import pytest

import pp_facts as pf
from tests.advice_nets import RECENT, loop, shifter

DAYS = pf.Scenarios.levels(load=[1.0, 0.9, 0.7])


def promised(plan, words):
    """The figure in the only note that has these words."""
    (note,) = (note for note in plan.notes if words in note and "binds" in note)
    return float(re.search(r"by about ([\d,.]+)", note)[1].replace(",", ""))


@pytest.mark.parametrize("scenarios", [None, DAYS, DAYS.with_growth(0.01, 20)], ids=["one", "three", "sampled"])
@pytest.mark.parametrize(
    ("words", "asked", "relaxed"),
    [
        ("shift -4 to 4 degrees", {"devices": shifter(4)}, {"devices": shifter(8)}),
        ("max_devices=1", {"devices": shifter(4, None), "max_devices": 1}, {"max_devices": 2}),
        ("max_count=1", {"devices": shifter(4, None, max_count=1)}, {"devices": shifter(4, None, max_count=2)}),
        ("budget of 7,000,000", {"devices": "tcpst", "budget": 7e6}, {"budget": None}),
        ("budget of 1,000", {"devices": "tcpst", "budget": 1e3}, {"budget": None}),
    ],
)
def test_relaxing_a_limit_is_worth_what_the_note_says(words, asked, relaxed, scenarios):
    plan = pf.allocate(loop(560), economics=RECENT, scenarios=scenarios, **asked)
    more = plan.repeat(**relaxed).business_case.npv - plan.business_case.npv
    assert promised(plan, words) == pytest.approx(more, rel=0.06)


def test_a_range_that_keeps_a_device_from_paying_is_named():
    plan = pf.allocate(loop(560, dear_price=22.2), devices=shifter(1), economics=RECENT)
    assert plan.devices.empty
    assert promised(plan, "TCPST") == pytest.approx(plan.repeat(devices=shifter(2)).business_case.npv, rel=0.06)


def test_the_nearer_end_of_a_range_binds_too():
    plan = pf.allocate(loop(560), devices=pf.Candidates("tcsc", [0]))
    wider = plan.repeat(devices=pf.Candidates("tcsc", [0], min_compensation=-0.4))
    assert promised(plan, "-20 to 70 %") == pytest.approx(wider.business_case.npv - plan.business_case.npv, rel=0.06)


def test_where_the_objective_is_not_money_the_worth_is_in_its_unit():
    plan = pf.allocate(loop(200), pf.Transfer(0, 2), devices=shifter(2))
    assert promised(plan, "TCPST") == pytest.approx(plan.repeat(devices=shifter(4)).gain - plan.gain, rel=0.06)


def test_free_devices_have_no_npv_to_rise():
    plan = pf.allocate(loop(560), devices=shifter(4), economics=None)
    more = plan.repeat(devices=shifter(8)).gain - plan.gain
    assert promised(plan, "the gain would rise") == pytest.approx(more, rel=0.06)


def test_limits_with_room_are_not_named():
    plan = pf.allocate(loop(450), devices="tcpst", max_devices=1, budget=2e7, economics=RECENT)
    assert len(plan.devices) == 1 and not [note for note in plan.notes if "binds" in note]


def test_the_rating_that_new_conductors_add_is_a_range():
    plan = pf.allocate(loop(700), devices="reconductor", max_devices=1, economics=RECENT)
    more = plan.repeat(devices=pf.Candidates("reconductor", rating_factor=2)).business_case.npv - plan.business_case.npv
    assert 0.99 * more < promised(plan, "ratings × 1.5") <= more


@pytest.mark.parametrize(("limit", "words"), [({"budget": 5e6}, "budget"), ({"devices": shifter(3)}, "TCPST's range")])
def test_a_limit_that_leaves_the_net_infeasible_is_named(limit, words):
    net = loop(450)
    net.gen["max_p_mw"] = 50.0
    plan = pf.allocate(net, economics=RECENT, max_devices=1, **{"devices": "tcpst"} | limit)
    assert not plan.feasible and plan.repeat(devices="tcpst", budget=None).feasible
    assert any(words in note and "all limits could be kept" in note for note in plan.notes)
