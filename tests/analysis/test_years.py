"""Studied years with gaps: each year of the horizon has its own date."""

import numpy as np
import pytest
from pytest import approx

import pp_facts as pf
from tests.growing_nets import MILESTONES, ByHand
from tests.secure_nets import triangle

RECONDUCTOR = pf.Candidates("reconductor", [0])


def allocate(scenarios, lifetime_years=14, **options):
    economics = pf.Economics.recent(lifetime_years=lifetime_years, interest_rate=0.06)
    return pf.allocate(triangle(), devices=RECONDUCTOR, scenarios=scenarios, economics=economics, **options)


def test_milestone_years_give_the_npv_of_the_closed_form(tmp_path):
    plan = allocate(MILESTONES)
    case = plan.business_case
    first, second, third = 8760 * (plan.before.states.value - plan.after.states.value)
    benefits = [*np.linspace(first, second, 6)[:5], *np.linspace(second, third, 6), third, third, third]
    assert case.cash_flows.benefit.tolist() == approx([0, *benefits], abs=0.01)
    assert case.npv == approx(ByHand(triangle(), MILESTONES, plan.economics, plan.devices).npv([0]), rel=1e-5)
    assert case.cash_flows.present_value.sum() == approx(case.npv)

    # The search has weighed the years alike: doing nothing trails by the NPV, as a level amount.
    present_hours = 8760 * (1 - 1.06**-14) / 0.06
    assert (plan.runners_up.objective[0] - plan.objective) * present_hours == approx(case.npv)
    assert case.by_year.index.tolist() == [0, 5, 10]
    assert case.benefit == approx((first + second + third) / 3)
    assert benefits[0] < case.yearly_charge + case.upkeep < benefits[1]
    assert plan.contributions.pays_from_year.tolist() == [1]

    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    assert "years 2030, 2035, 2040 were studied" in str(loaded)
    assert loaded.study.scenarios.to_dict() == MILESTONES.to_dict()


def test_a_subset_keeps_its_dates_and_a_year_past_the_horizon_is_told():
    late = MILESTONES.subset([1, 2])
    plan = allocate(late, lifetime_years=8)
    assert plan.business_case.npv == approx(ByHand(triangle(), late, plan.economics, plan.devices).npv([0]), rel=1e-5)
    assert "earlier ones repeat the first" in str(plan)
    assert "lifetime_years=8 ends before 2040" in str(plan)
    with pytest.warns(UserWarning, match="ends before 2040"):
        plan.study.score([("reconductor", 0)], plan.economics)


def test_calendar_years_are_no_part_of_what_is_asked(tmp_path):
    counted_from_0 = pf.Scenarios(MILESTONES.to_frame())
    assert counted_from_0 == MILESTONES
    assert counted_from_0.years.tolist() == [0, 5, 10]
    allocate(MILESTONES, checkpoint=tmp_path / "dates.json")
    allocate(counted_from_0, checkpoint=tmp_path / "numbers.json")
    assert (tmp_path / "dates.json").read_text() == (tmp_path / "numbers.json").read_text()


@pytest.mark.filterwarnings("error")
def test_the_years_between_are_no_parts_of_a_year():
    days = np.concatenate([np.arange(f"{year}-01", f"{year + 1}-01", dtype="datetime64[D]") for year in (2030, 2035)])
    scenarios = pf.Scenarios({"time": days, "year": np.repeat([2030, 2035], 365)})
    assert scenarios.hours == approx(np.full(730, 24))
