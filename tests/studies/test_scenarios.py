import copy
import json
import pickle

import numpy as np
import pandapower.networks as pn
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pp_facts.elements.market import create_bid, create_contract, create_wind
from pp_facts.errors import InputError
from pp_facts.studies.reliability import rts_load_profile
from pp_facts.studies.scenarios import Scenarios, as_scenarios

PLAIN = pn.case9()


@pytest.fixture(scope="module")
def net():
    """Loads: elastic 90 MW, 100 MW, 125 MW, a buyer of 10 MW. Sgens: 20 MW of wind, the seller."""
    net = copy.deepcopy(PLAIN)
    net.load.index = [7, 3, 5]
    net.load["name"] = ["St. Anna", "twin", "twin"]
    create_bid(net, "load", 7, linear=50, min_p_mw=45)
    create_bid(net, "gen", 1, steps=[(100, 10), (100, 20)])
    create_wind(net, 4, 20)
    create_contract(net, {1: 10}, {6: 10}, name="A")
    return net


@pytest.fixture(scope="module")
def year():
    load = rts_load_profile()
    wind = np.clip(np.random.default_rng(1).weibull(2, len(load)) * 0.6 - 0.15, 0, 1)
    times = pd.date_range("2030-01-01", periods=len(load), freq="h")
    return Scenarios(pd.DataFrame({"load_scale": load, "wind_scale": wind}, index=times))


def test_factors(net):
    values = Scenarios({"load_scale": [2], "wind_scale": [0.5], "load.3.scale": [0.1]}).resolve(net)
    assert_allclose(values["load", "p_mw"], [[180, 20, 250, 20]])
    assert_allclose(values["load", "min_p_mw"], [[90, np.nan, np.nan, np.nan]])
    assert_allclose(values["sgen", "p_mw"], [[10, 20]])
    assert_allclose(values["sgen", "max_p_mw"], [[10, np.nan]])
    assert {table for table, _ in values} == {"load", "sgen"}
    values = Scenarios({"sgen_scale": [3], "gen_scale": [0.5]}).resolve(net)
    assert_allclose(values["sgen", "p_mw"], [[60, 10]])
    assert_allclose(values["gen", "max_p_mw"], [[150, 100]])


def test_what_follows_a_given_power(net):
    values = Scenarios({"Load.st. anna.P_MW": [45], "load.3.p_mw": [200], "sgen.0.p_mw": [4]}).resolve(net)
    assert_allclose(values["load", "q_mvar"], [[15, 70, 50, 0]])
    assert [values["load", c][0, 0] for c in ("min_p_mw", "max_p_mw", "max_q_mvar")] == [22.5, 45, 15]
    assert values["sgen", "max_p_mw"][0, 0] == 4
    values = Scenarios({"load.7.p_mw": [60], "load.7.q_mvar": [6], "load.7.max_p_mw": [200]}).resolve(net)
    assert [values["load", c][0, 0] for c in ("q_mvar", "max_p_mw", "max_q_mvar")] == [6, 200, 20]


def test_bids_resolve_and_apply(net):
    states = Scenarios.periods(
        {
            "night": {"hours": 8, "gen.0.cp1_eur_per_mw": 3, "gen.1.cp0_eur": 0, "load_scale": 0.5},
            "day": {"hours": 16, "gen.0.cp1_eur_per_mw": 9, "gen.1.cp0_eur": 4, "gen.1.cost_scale": 2},
        }
    )
    assert states.hours.tolist() == [2920, 5840]
    assert_allclose(states.resolve(net)["gen", "cp1_eur_per_mw"], [[3, 0], [9, 0]])
    assert_allclose(states.resolve(net)["gen", "cost_scale"], [[1, 1], [1, 2]])
    day, night = copy.deepcopy(net), copy.deepcopy(net)
    day.pwl_cost["points"] = day.pwl_cost.points.map(str)  # as from_excel leaves them
    states.apply(day, "day")
    states.apply(night, 0)
    costs = day.poly_cost.set_index(["et", "element"])
    assert (costs.cp1_eur_per_mw["gen", 0], costs.cp0_eur["gen", 1]) == (9, 8)
    assert day.pwl_cost.points.item() == [[0, 100, 20], [100, 200, 40]]
    assert net.pwl_cost.points.item() == [[0, 100, 10], [100, 200, 20]]
    assert (night.load.p_mw[3], day.load.p_mw[3]) == (50, 100)
    with pytest.raises(InputError, match="no state 'noon'"):
        states.apply(day, "noon")


def test_levels_and_growth(net):
    states = Scenarios.levels(load={1.0: 12, 0.75: 6, 0.5: 6}, wind=[1, 0.5]).with_growth(0.05, 3)
    assert len(set(states.names)) == len(states) == 18
    assert states.names[-1] == "load 50%, wind 50%, year 2"
    assert_allclose(states.hours[:6], [2190, 2190, 1095, 1095, 1095, 1095])
    assert_allclose(np.bincount(states.years, states.hours), [8760] * 3)
    assert_allclose(states.resolve(net)["sgen", "p_mw"][-1], np.array([10, 5]) * 1.05**2)
    part = states.subset([17, 0])
    assert (part.hours.tolist(), part.years.tolist()) == ([1095, 2190], [2, 0])


def test_growth_applies_to_given_values_and_needs_no_wind():
    values = Scenarios({"load.0.p_mw": [10]}).with_growth(0.1, 2).resolve(PLAIN)
    assert_allclose(values["load", "p_mw"], [[10, 100, 125], [11, 110, 137.5]])


def test_calendar_years_are_normalised_one_by_one():
    states = Scenarios({"name": ["a", "b", "a"], "year": [2030, 2030, 2031], "weight": [1, 3, 7]})
    assert (states.hours.tolist(), states.years.tolist()) == ([2190, 6570, 8760], [0, 0, 1])
    assert states.names == ["a, year 0", "b, year 0", "a, year 1"]


def test_reduction_keeps_real_hours_peaks_and_means(net, year):
    few = year.reduce(24, net)
    assert len(few) == 24 and few.full is year and few == year.reduce(24, net)
    assert few.hours.sum() == pytest.approx(8760)
    kept, whole = few.to_frame().set_index("name"), year.to_frame().set_index("name")
    assert kept.load_scale.equals(whole.load_scale[kept.index])
    for load_mw, wind_mw in ((1, 0), (0, 1), (325, -20)):
        part, every = (load_mw * f.load_scale + wind_mw * f.wind_scale for f in (kept, whole))
        assert (part.min(), part.max()) == (every.min(), every.max())
        assert np.average(part, weights=kept.hours) == pytest.approx(every.mean(), rel=0.02)


def test_reduction_by_year_without_a_net(year):
    few = year.subset(range(500)).with_growth(0.05, 2).reduce(10)
    assert np.bincount(few.years).tolist() == [10, 10]
    assert_allclose(np.bincount(few.years, few.hours), [year.hours[:500].sum()] * 2)
    assert len(Scenarios({"load_scale": [1, 0.5] * 20}).reduce(8)) == 4
    with pytest.raises(InputError, match="too few"):
        year.reduce(3)


def test_round_trips(year):
    few = year.subset(range(48)).reduce(9).with_growth(0.03, 2)
    back = Scenarios.from_dict(json.loads(json.dumps(few.to_dict())))
    assert back == few == pickle.loads(pickle.dumps(few)) and len(back.full) == 96
    assert back != few.full
    assert "18 states over 2 years, reduced from 96" in repr(back)
    assert as_scenarios(few.to_frame()).names == few.names
    with pytest.raises(InputError, match="not the output"):
        Scenarios.from_dict({"names": ["a"]})


def test_no_scenarios_is_the_net_as_it_stands(net):
    base = as_scenarios(None)
    assert (base.names, base.hours.tolist(), base.resolve(net)) == (["base"], [8760], {})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"weight": [1, -1, 1]}, "row 1: 'weight' is negative"),
        ({"weight": [0, 0]}, "all weights"),
        ({"weight": [1], "hours": [1]}, "Keep one"),
        ({"load_scale": [1, None, np.nan]}, "no value in row 1, 2"),
        ({"load_scale": [1, np.inf]}, "row 1: 'inf' is not a finite"),
        ({"load_scale": [1], "Load Scale": [1]}, "load_scale more than once"),
        ({"load_scael": [1]}, "Did you mean 'load_scale'"),
        ({"bus.0.vn_kv": [1]}, "cannot change net.bus"),
        ({"gen.0.q_mvar": [1]}, "cannot change 'q_mvar' of net.gen"),
        ({"name": ["a", "b", "a"]}, "row 0, 2: the name a is used twice"),
        ({"year": [230, 2035]}, "calendar years"),
        ({"hours": range(48)}, "counts upwards"),
        ({"load_scale": []}, "no rows"),
        ({"load.0.p_mw": [1]}, "net.load has no index or name '0'"),
        ({"load.twin.p_mw": [1]}, "rows 3, 5 of net.load share"),
        ({"load.7.p_mw": [1], "load.St. Anna.p_mw": [2]}, "change the same value"),
        ({"load.3.cost_scale": [2]}, "has no cost"),
        ({"gen.0.max_p_mw": [50, 5]}, "state 1, min_p_mw is above max_p_mw for net.gen 0"),
        ({"sgen.1.p_mw": [12]}, "'A' does not balance in the state state 0: 12 MW sold"),
    ],
)
def test_refusals(net, table, message):
    with pytest.raises(InputError, match=message):
        Scenarios(table).resolve(net)


def test_a_factor_must_match_something():
    with pytest.raises(InputError, match="'wind_scale' matches nothing"):
        Scenarios.levels(wind=[1, 0]).resolve(PLAIN)
