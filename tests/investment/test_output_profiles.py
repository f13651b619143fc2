"""New plants that follow a profile, against the same plants as sgens with a column of shares."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.sensitivities import first_order_gains
from pp_facts.studies.state_set import StateSet
from tests.secure_nets import triangle

pytestmark = pytest.mark.filterwarnings("ignore::pp_facts.studies.findings.NetWarning")
TABLE = {"name": ["night", "morning", "noon"], "hours": [12, 8, 4], "load_scale": [1.0, 0.92, 1.0]}
DAY = pf.Scenarios(TABLE)
SHARES = [0.0, 0.3, 0.8]
# A MW costs 7 an hour. It pays only for as long as it relieves the line.
PRICES = pf.Economics(prices={"wind": pf.PriceCurve(yearly_per_mva=7 * 8760.0, per_mwh=10.0)})


def farm(profile=SHARES):
    return pf.Candidates("wind", [2], profile=profile, max_p_mw=60.0, step=1.0)


def as_an_sgen(mw, shares=SHARES, table=TABLE, objective="cost"):
    net = triangle()
    pp.create_sgen(net, 2, mw)
    return pf.evaluate(net, objective, scenarios=table | {"sgen.0.scaling": shares})


def with_its_price(mw):
    return as_an_sgen(mw).objective + mw * (7 + 10 * np.average(SHARES, weights=DAY.hours))


@pytest.fixture(scope="module")
def plan():
    return pf.allocate(triangle(), devices=farm(), scenarios=DAY, economics=PRICES)


def test_the_size_is_the_best_and_costs_what_an_sgen_does(plan):
    mw = plan.devices.rating_mvar.item()
    assert plan.feasible and 5 < mw < 55
    assert plan.objective == pytest.approx(with_its_price(mw), rel=1e-6)
    assert plan.objective < min(with_its_price(mw - 2), with_its_price(mw + 2))
    assert [plan.solved_net(state).res_sgen.p_mw.item() for state in DAY.names] == pytest.approx(mw * np.array(SHARES))
    assert not any("at night" in note for note in plan.notes)


def test_a_saved_plan_keeps_its_profile(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    assert loaded.after.objective == pytest.approx(plan.after.objective)
    assert loaded.solved_net("night").res_sgen.p_mw.item() == 0


def test_apply_says_how_to_keep_the_profile(plan):
    net = triangle()
    with pytest.warns(UserWarning, match=r"column sgen\.0\.scaling"):
        plan.apply(net)
    applied = pf.evaluate(net, scenarios=TABLE | {"sgen.0.scaling": SHARES})
    np.testing.assert_allclose(applied.states.value, plan.after.states.value, rtol=1e-6)


def test_futures_go_by_name(plan):
    reordered = pf.Scenarios(DAY.to_frame().iloc[::-1])
    npv = plan.in_futures({"reordered": reordered, "steady": DAY.with_growth(0.0, 2)}).npv
    assert npv.tolist() == pytest.approx([plan.business_case.npv] * 2, rel=1e-5)
    with pytest.raises(pf.InputError, match="no share for the scenarios state 0"):
        plan.in_futures({"other": {"load_scale": [1.0, 0.8, 0.9]}})


def test_the_first_order_gain_is_that_of_a_small_plant():
    states = StateSet.of(pf.Study(triangle(), scenarios=DAY))
    gains = first_order_gains(states.base.whole, Catalogue(states, [farm()]), np.arange(3))[:, 0, 0]
    saved = as_an_sgen(0.0).states.value - as_an_sgen(0.06).states.value
    np.testing.assert_allclose(gains, 1000 * saved, rtol=1e-3, atol=0.1)


def shares_in(scenarios, profile, net=None):
    states = StateSet.of(pf.Study(net or triangle(), scenarios=scenarios))
    catalogue = Catalogue(states, [farm(profile)])
    return catalogue.outputs[0] * catalogue.templates[0].row["scaling"]


def test_every_form_of_a_profile_follows_reduced_and_grown_hours():
    rng = np.random.default_rng(0)
    times = pd.date_range("2030-01-01", periods=30, freq="h")
    wind = pd.Series(rng.uniform(0, 0.9, 30), times)
    hours = pf.Scenarios(pd.DataFrame({"load_scale": rng.uniform(0.6, 1, 30), "wind_scale": wind, "weight": 1}))
    few = hours.reduce(8).with_growth(0.03, 2)
    net = triangle()
    pf.create_wind(net, 1, 20.0, name="Ridge")
    for profile in (wind.to_numpy(), np.tile(wind, 2), wind.iloc[::-1], "Ridge", 0):
        np.testing.assert_allclose(shares_in(few, profile, net), few.to_frame().wind_scale)
    with pytest.raises(pf.InputError, match="16 values, but the scenarios number 60 before they were reduced"):
        shares_in(few, [0.5] * 16, net)


def test_a_plant_rests_while_its_bus_is_dark():
    dark = {"line.up.in_service": [1, 1, 0], "line.down.in_service": [1, 1, 0]}
    net = triangle(gen_mw=100)
    candidate = pf.Candidates("wind", [1], profile=SHARES, min_p_mw=5.0, max_p_mw=5.0)
    score = pf.Study(net, "losses", scenarios=TABLE | dark).score([(candidate, 1)], economics=None)
    built = copy.deepcopy(net)
    pp.create_sgen(built, 1, 5.0)
    stock = pf.evaluate(built, "losses", scenarios=TABLE | dark | {"sgen.0.scaling": SHARES})
    assert score.objective == pytest.approx(stock.objective, rel=1e-5)


def test_without_a_profile_the_plan_says_that_the_plant_runs_at_night():
    plan = pf.allocate(triangle(), devices=pf.Candidates("pv", [2]), scenarios=DAY)
    assert "25 % of its rating in every hour, at night too" in str(plan)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("pv", {"profile": [0, 50, np.nan]}, "not from 0 to 1 at 1, 2"),
        ("pv", {"profile": 0.3}, "pass plant_factor"),
        ("pv", {"profile": SHARES, "plant_factor": 0.2}, "in place of plant_factor"),
        ("svc", {"profile": SHARES}, 'is for "pv" and "wind"'),
        ("pv", {"profile": [0.5, 0.5]}, "2 values, but the scenarios number 3"),
        ("pv", {"profile": [0, 0, 0]}, "gives nothing"),
        ("pv", {"profile": "Ridge"}, "net.sgen has no index or name 'Ridge'"),
    ],
)
def test_a_profile_that_does_not_fit_is_refused(kind, options, message):
    with pytest.raises(pf.InputError, match=message):
        pf.allocate(triangle(), devices=pf.Candidates(kind, **options), scenarios=DAY)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_numbers_that_name_the_scenarios_are_not_taken_for_positions(kind):
    numbered = TABLE | {"name": [0, 1, 2]}
    solar = farm(kind({2: 0.8, 1: 0.3, 0: 0.0}))
    plan = pf.allocate(triangle(), devices=solar, scenarios=numbered, economics=PRICES)
    output = [plan.solved_net(state).res_sgen.p_mw.iloc[-1] for state in range(3)]
    assert output == pytest.approx(plan.devices.rating_mvar.item() * np.array(SHARES))


def test_following_an_sgen_that_never_changes_is_warned_of():
    net = triangle()
    pp.create_sgen(net, 2, 1.0, name="Sun")
    with pytest.warns(UserWarning, match="same power in every scenario.*at night too"):
        pf.allocate(net, devices=farm("Sun"), scenarios=DAY, economics=PRICES)
