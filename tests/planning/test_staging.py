"""`staged=True`, against every choice of build years worked out by hand."""

import itertools
import json
import math
import zipfile
from functools import cache

import pandapower as pp
import pytest
from pytest import approx

import pp_facts as pf
from pp_facts.cli import main
from pp_facts.planning import build_years
from tests.conftest import add_unit, change_settings
from tests.growing_nets import MILESTONES, ByHand, two_towns, with_devices
from tests.planning.runs import same
from tests.secure_nets import preventive, triangle
from tests.studies.test_negative_prices import triangle as paid_to_produce

GROWING = pf.Scenarios.levels(load=[0.8]).with_growth(0.05, 7)
TCSC = pf.PriceCurve(per_kvar=1500.0, fixed=2e7, upkeep=0.02, losses=0.003, lifetime_years=25)
WIND = pf.PriceCurve(per_kvar=100.0, per_mwh=12.0, upkeep=0.02, lifetime_years=4)
# By name: the net, the scenarios, the prices and the candidates.
STUDIES = {
    "pays only later": (
        triangle,
        GROWING,
        pf.Economics.recent(lifetime_years=7, prices={"tcsc": TCSC}),
        pf.Candidates("tcsc", [1], max_compensation=0.95),
    ),
    "milestones": (
        two_towns,
        MILESTONES,
        pf.Economics.recent(lifetime_years=12, price_factor=5.0),
        [pf.Candidates("reconductor", [0]), pf.Candidates("tcsc", [4])],
    ),
    "a plant and a line": (
        two_towns,
        pf.Scenarios({"year": [0, 3, 6], "load_scale": [0.7, 1.0, 1.3]}),
        pf.Economics.recent(lifetime_years=8, interest_rate=0.08, prices={"wind": WIND}),
        [pf.Candidates("reconductor", [0]), pf.Candidates("wind", [4])],
    ),
    "forced": (
        lambda: triangle(gen_mw=15),
        GROWING,
        pf.Economics.recent(lifetime_years=9, price_factor=10.0),
        pf.Candidates("circuit", [0]),
    ),
}


def allocate(name, **options):
    net, scenarios, economics, devices = STUDIES[name]
    return pf.allocate(net(), **{"devices": devices, "scenarios": scenarios, "economics": economics} | options)


@cache
def staged(name):
    return allocate(name, staged=True, n_jobs=1)


@cache
def by_hand(name):
    net, scenarios, economics, _ = STUDIES[name]
    return ByHand(net(), scenarios, economics, staged(name).devices)


@pytest.mark.parametrize("name", STUDIES)
def test_the_build_years_are_the_best_of_all(name):
    plan = staged(name)
    hand = by_hand(name)
    years = tuple(plan.devices.build_year)
    every_choice = itertools.product(range(hand.horizon + 1), repeat=len(years))
    assert plan.feasible
    assert years == min(every_choice, key=hand.present_cost)
    assert min(years) > 0
    assert len(set(years)) == len(years) == (2 if STUDIES[name][0] is two_towns else 1)
    if name == "forced":
        assert years == (plan.before.states.feasible.argmin(),)
        return
    case = plan.business_case
    assert case.npv == approx(hand.npv(years), rel=1e-4)
    assert case.cash_flows.present_value.sum() == approx(case.npv)
    assert case.cash_flows.investment[list(years)].tolist() == approx(-plan.devices.investment)
    assert case.by_source.sum() == approx(case.benefit)
    assert 8760 * plan.gain == approx(case.net_benefit)


def test_a_device_that_pays_only_later_is_found_and_sized_for_its_years():
    net, scenarios, economics, _ = STUDIES["pays only later"]
    plan = staged("pays only later")
    assert allocate("pays only later").devices.empty
    for factor in (0.9, 1.1):
        table = plan.devices.copy()
        table[["max_compensation", "rating_mvar"]] *= factor
        table["investment"] = economics.investment("tcsc", table.rating_mvar[0])
        other = ByHand(net(), scenarios, economics, table)
        assert max(other.npv([year]) for year in range(7)) < plan.business_case.npv


def test_a_milestone_that_needs_a_device_forces_it_right_after_the_last_that_does_not():
    plan = allocate("forced", staged=True, scenarios=GROWING.subset([0, 3, 6]))
    assert plan.before.states.feasible.tolist() == [True, True, False]
    assert plan.devices.build_year.tolist() == [4]


def test_each_state_has_the_devices_of_its_year():
    plan = staged("milestones")
    rows = plan.devices.to_dict("records")
    assert not set(plan.devices.build_year) & {0, 5, 10}
    for k, year in enumerate(MILESTONES.years):
        expected = with_devices(two_towns(), [row for row in rows if row["build_year"] <= year])
        alone = pf.evaluate(expected, scenarios=MILESTONES.subset([k]))
        solved = plan.solved_net(k)
        assert plan.after.states.value.iloc[k] == approx(alone.states.value.iloc[0], rel=1e-6)
        assert solved.line.max_i_ka.equals(expected.line.max_i_ka)
        assert len(solved.get("facts_tcsc", ())) == len(expected.get("facts_tcsc", ()))
    assert (plan.device_use.iloc[:, 0] > 0).tolist() == [False, False, True]
    assert plan.devices.compensation[1] > 0
    applied = two_towns()
    plan.apply(applied)
    assert applied.line.max_i_ka.equals(expected.line.max_i_ka)
    assert len(applied.facts_tcsc) == 1


def test_further_solves_keep_the_build_years():
    net, scenarios, economics, _ = STUDIES["a plant and a line"]
    plan = staged("a plant and a line")
    years = plan.devices.build_year.tolist()
    more_load = pf.Scenarios(scenarios.to_frame().assign(load_scale=lambda table: 1.05 * table.load_scale))
    with_more_load = ByHand(net(), more_load, economics, plan.devices).npv(years)
    assert plan.sensitivity.npv_high["load"] == approx(with_more_load, rel=1e-4)
    assert plan.in_futures({"more": more_load}).npv["more"] == approx(with_more_load, rel=1e-4)

    case = plan.business_case
    price_for_no_npv = 1 + 0.3 * case.npv / (case.npv - plan.sensitivity.npv_high["prices"])
    assert case.break_even_price_factor == approx(price_for_no_npv)
    assert plan.contributions.pays_from_year.tolist() == years
    hand = by_hand("a plant and a line")
    assert years[0] <= 3 < years[1]  # so the line is alone in the second studied year
    saved = (hand.yearly_costs(()) - hand.yearly_costs((0,)))[3] + (
        hand.yearly_costs((1,)) - hand.yearly_costs((0, 1))
    )[6]
    assert plan.contributions.gain[0] == approx(saved / 3 / 8760, rel=1e-4)
    assert math.isnan(plan.gap)


def test_files_and_reports_show_the_stages(tmp_path):
    plan = staged("milestones")
    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    assert str(loaded) == str(plan)
    assert loaded.business_case.npv == approx(plan.business_case.npv)
    loaded.to_excel(tmp_path / "plan.xlsx", brief=True)
    workbook = zipfile.ZipFile(tmp_path / "plan.xlsx").read("xl/sharedStrings.xml").decode()
    for text in (str(plan), workbook):
        assert "in 2 stages" in text
        assert all(str(2030 + year) in text for year in plan.devices.build_year)

    data = json.loads((tmp_path / "plan.json").read_text(encoding="utf-8"))
    data["tables"]["devices"]["build_year"]["values"][0] = 12
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(pf.InputError, match="outside the horizon"):
        pf.load_plan(tmp_path / "plan.json")


def test_it_beats_building_at_once_and_repeats_itself(tmp_path, monkeypatch):
    plan = staged("milestones")
    at_once = plan.repeat(staged=False)
    assert "build_year" not in at_once.devices
    assert 0 < at_once.business_case.npv < plan.business_case.npv

    change_settings(monkeypatch, build_years, devices_in_all_sets=0)
    assert same(at_once.repeat(staged=True, n_jobs=2, checkpoint=tmp_path / "run.json"), plan)
    assert same(plan.repeat(checkpoint=tmp_path / "run.json"), plan)


def test_a_preventive_study_is_secure_in_each_stage():
    net = two_towns()
    net.line["max_i_ka"] *= 1.3
    options = {"contingencies": preventive([("line", 1)]), "scenarios": MILESTONES.subset([0, 2])}
    economics = pf.Economics.recent(lifetime_years=11, price_factor=25.0)
    line = pf.Candidates("reconductor", [0], rating_factor=1.4)
    plan = pf.allocate(net, devices=line, economics=economics, staged=True, **options)
    assert 0 < plan.devices.build_year[0] < 10
    first = pf.evaluate(net, **options | {"scenarios": MILESTONES.subset([0])})
    last = pf.evaluate(
        with_devices(net, plan.devices.to_dict("records")), **options | {"scenarios": MILESTONES.subset([2])}
    )
    assert min(first.security_cost, last.security_cost) > 1
    assert plan.security_cost == approx((first.security_cost + last.security_cost) / 2, rel=1e-3)


def test_storage_has_the_schedule_of_each_stage():
    net = triangle()
    pp.create_storage(
        net, 2, 0, 20, soc_percent=50, min_p_mw=-10, max_p_mw=10, min_q_mvar=0, max_q_mvar=0, controllable=True
    )
    net.storage[["charge_efficiency", "discharge_efficiency"]] = 0.9
    times = [f"{year}-01-01 {hour}:00" for year in (2030, 2036) for hour in (10, 11)]
    hours = pf.Scenarios(
        {"time": times, "hours": 1, "year": [2030, 2030, 2036, 2036], "load_scale": [0.7, 0.92, 0.8, 1.1]}
    )
    economics = pf.Economics.recent(lifetime_years=8, price_factor=8.0)
    line = pf.Candidates("reconductor", [0])
    plan = pf.allocate(net, devices=line, scenarios=hours, economics=economics, staged=True)
    hand = ByHand(net, hours, economics, plan.devices)
    (year,) = plan.devices.build_year
    assert 0 < year == max(range(9), key=lambda year: hand.npv([year]))
    assert plan.business_case.npv == approx(hand.npv([year]), rel=1e-3)
    with_line = pf.evaluate(with_devices(net, plan.devices.to_dict("records")), scenarios=hours)
    assert plan.storage.p_mw.tolist() == approx([*plan.before.storage.p_mw[:2], *with_line.storage.p_mw[2:]], abs=0.05)
    assert plan.storage.p_mw.iloc[0] > 1 > plan.storage.p_mw.iloc[2]


def test_what_losses_earn_at_negative_prices_is_not_given_up():
    net = paid_to_produce(max_i_ka=0.25)
    add_unit(net, "gen", 2, 80, 40)
    study = pf.Study(net, scenarios={"year": [0, 4, 8], "load_scale": [0.6, 0.8, 1.0]})
    at_once, in_stages = (study.allocate(pf.Candidates("upfc", [0]), staged=staged) for staged in (False, True))
    assert in_stages.business_case.npv >= at_once.business_case.npv > 0


def test_the_column_is_always_there(tmp_path):
    nothing = allocate("pays only later", staged=True, max_devices=0)
    assert nothing.devices.build_year.dtype == int
    command = "allocate case30_ieee --devices tcsc --sites line:1 --staged --save"
    assert main([*command.split(), str(tmp_path / "plan.json")]) == 0
    assert pf.load_plan(tmp_path / "plan.json").devices.build_year.tolist() == [0]


def test_a_limit_that_stops_the_staging_is_told():
    plan = allocate("pays only later", staged=True, max_evaluations=1)
    assert (plan.evaluations, plan.standing_detail) == (1, "max_evaluations")
    assert "stopped the staging" in str(plan)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": "losses"}, "'losses' is not money"),
        ({"objective": pf.Weighted({"cost": 1, "losses": 5})}, "is not money"),
        ({"economics": None}, "needs economics"),
        ({"method": pf.search.Auto(gap=0.01)}, "gap"),
        ({"staged": "yes"}, "True or False"),
    ],
)
def test_what_cannot_be_staged_is_refused(options, words):
    with pytest.raises(pf.InputError, match=words) as refusal:
        pf.allocate(triangle(), **{"staged": True} | options)
    assert "staged" in str(refusal.value)
