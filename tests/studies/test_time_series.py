"""Time series as people export them, and as nets carry them."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_facts as pf
from tests.conftest import ring


@pytest.fixture
def read(tmp_path):
    def of_text(text):
        (tmp_path / "hours.csv").write_text(text, encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return pf.Scenarios.read(tmp_path / "hours.csv")

    return of_text


TWO_HOURS = {
    "interval": "time,load_scale\n01.01.2024 00:00 - 01.01.2024 01:00,0.6\n01.01.2024 01:00 - 01.01.2024 02:00,0.7",
    "zone": "time,load_scale\n1.1.2024 00:00 - 1.1.2024 01:00 (CET),0.6\n1.1.2024 01:00 - 1.1.2024 02:00 (CET),0.7",
    "iso": "time,load_scale\n2024-01-01T00:00Z/2024-01-01T01:00Z,0.6\n2024-01-01T01:00Z/2024-01-01T02:00Z,0.7",
    "date and interval": "date;time;load_scale\n01.01.2024;00:00 - 01:00;0,6\n01.01.2024;01:00 - 02:00;0,7",
    "tight interval": "date;time;load_scale\n01.01.2024;00:00-01:00;0,6\n01.01.2024;01:00-02:00;0,7",
    "offset": "time,load_scale\n2024-01-01 00:00-05:00,0.6\n2024-01-01 01:00-05:00,0.7",
    "hour from 1": "date,hour,load_scale\n2024-01-01,1,0.6\n2024-01-01,2,0.7",
    "hour from 0": "date,time,load_scale\n2024-01-01,0,0.6\n2024-01-01,1,0.7",
    "period": "Year,Month,Day,Period,load_scale\n2024,1,1,1,0.6\n2024,1,1,2,0.7",
    "serial": "time,load_scale\n45292,0.6\n45292.041666667,0.7",
    "rounded serial": "time;load_scale\n45292,00;0,6\n45292,04;0,7",
    "serial and hour": "date,hour,load_scale\n45292,1,0.6\n45292,2,0.7",
    "serial and share of a day": "date,time,load_scale\n45292,0,0.6\n45292,0.0417,0.7",
    "name of the zone": "time,load_scale\n2024-01-01 00:00 CET,0.6\n2024-01-01 01:00 CET,0.7",
    "dashes for units": "time,load_scale\n,-\n2024-01-01 00:00,0.6\n2024-01-01 01:00,0.7",
    "units": "time,load_scale\n,[%]\n2024-01-01 00:00,60\n2024-01-01 01:00,70",
}


@pytest.mark.parametrize("form", TWO_HOURS)
def test_forms_of_time(read, form):
    states = read(TWO_HOURS[form]).to_frame()
    assert states.name.tolist() == ["2024-01-01 00:00", "2024-01-01 01:00"]
    assert states.hours.tolist() == [4380, 4380]
    assert states.load_scale.tolist() == pytest.approx([0.6, 0.7])


def test_intervals_and_quarter_hours_weigh_as_they_last(read):
    night = "date,time,load_scale\n2024-01-01,06:00 - 22:00,1\n2024-01-01,22:00 - 06:00,0.5"
    assert read(night).hours.tolist() == pytest.approx([5840, 2920])
    quarters = read("date,period,load_scale\n" + "".join(f"2024-01-01,{number},1\n" for number in range(1, 97)))
    assert quarters.names[-1] == "2024-01-01 23:45"


def test_units_are_converted_or_refused(read):
    states = read("name,load.0.p_mw,load.0.q_mvar\n-,kW,Mvar\nnight,500,2\nday,1500,3").to_frame()
    assert states["load.0.p_mw"].tolist() == [0.5, 1.5] and states["load.0.q_mvar"].tolist() == [2, 3]
    with pytest.raises(pf.InputError, match=r"'load_scale' has the unit 'MW'. It is a factor"):
        read("name,load_scale\n,MW\nnight,500\nday,1500")
    with pytest.raises(UserWarning, match=r"by about 80. If it holds percentages"):
        read("name,load_scale\nnight,60\nday,100")


def series(times, **columns):
    return pf.Scenarios({"time": times, "load_scale": np.ones(len(times)), **columns})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first_step", ["h", "15min"])
def test_a_change_of_step_keeps_the_weight_of_each_month(first_step):
    second_step = {"h": "15min", "15min": "h"}[first_step]
    until_october = pd.date_range("2025-01-01", "2025-11-01", freq=first_step, inclusive="left")
    times = until_october.append(pd.date_range("2025-11-01", "2026-01-01", freq=second_step, inclusive="left"))
    assert series(times).hours[times.month > 10].sum() == pytest.approx(1464)


def test_summer_time_weighs_no_hour_twice():
    times = pd.date_range("2025-01-01", periods=8760, freq="h", tz="Europe/Berlin")
    with pytest.warns(UserWarning, match="clocks go back") as said:
        assert series(times.tz_localize(None)).hours == pytest.approx(np.ones(8760))
        assert series(times).hours == pytest.approx(np.ones(8760))  # its zone tells the two hours apart
    assert len(said) == 1


@pytest.mark.parametrize("first_day", ["2030-03-30", "2030-10-26"])
@pytest.mark.parametrize("step", ["15min", "1h", "2h", "3h"])
def test_even_steps_weigh_alike_across_a_change_of_the_clock(read, first_day, step):
    times = pd.date_range(first_day, periods=pd.Timedelta(days=2) // pd.Timedelta(step), freq=step, tz="Europe/Berlin")
    table = pd.DataFrame({"time": times, "load_scale": 1.0})
    with_offsets = read(table.to_csv(index=False))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*repeats an earlier time")
        without = pf.Scenarios(table.assign(time=times.tz_localize(None)))
    assert with_offsets.names == without.names
    for states in (with_offsets, without):
        np.testing.assert_allclose(states.hours, 8760 / len(times))


def test_a_part_of_a_year_and_uneven_snapshots_are_told():
    with pytest.warns(UserWarning, match="cover 31 days of a year"):
        series(pd.date_range("2025-01-01", periods=744, freq="h"))
    with pytest.warns(UserWarning, match=r"uneven.*count equally"):
        assert series(["2025-01-15", "2025-02-15", "2025-10-01"]).hours.tolist() == [2920] * 3


def test_the_last_hour_does_not_stand_for_another_year():
    ends = pd.date_range("2023-01-01 01:00", periods=8760, freq="h")
    with pytest.raises(pf.InputError, match=r"1 h would stand for a whole year.*from its start"):
        series(ends, year=ends.year)
    assert series(ends, year=(ends - pd.Timedelta(hours=1)).year).hours[-1] == 1
    with pytest.warns(UserWarning, match="row 8759 stands for a whole year"):
        pf.Scenarios({"year": ends.year, "load_scale": np.ones(8760)})


MONTHS = "name;load_scale\n" + "".join(f"m{month};0,{50 + 3 * month}\n" for month in range(1, 13))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("name;hours;load_scale\nNacht;6000;0,6\nTag;2760;1,0\nSumme;8760;1,6", pf.InputError),
        ("name;hours;load_scale\n合计;8760;1,6\nNacht;6000;0,6\nTag;2760;1,0", pf.InputError),
        ("name;hours;load_scale\nnuit;6000;0,6\njour;2760;1,0\nannée;8760;0,73", UserWarning),
        (MONTHS + "Середнє;0,70", pf.InputError),
        (MONTHS + "Suma;8,34\nMáximo;0,86", pf.InputError),
    ],
)
def test_totals_and_averages_are_found_by_their_numbers(read, text, told):
    with pytest.raises(told, match=r"looks like (a total|an average) of the other rows"):
        read(text)


@pytest.mark.filterwarnings("error")
def test_states_that_only_look_like_a_mean_pass(read):
    assert len(read(MONTHS + "Spitze;0,95")) == 13
    assert len(read("name,load_scale\nlow,0.8\nbase,1.0\nhigh,1.2")) == 3
    assert len(pf.Scenarios.levels(load=[0.8, 1.2, 1.0])) == 3
    assert len(pf.Scenarios({"load_scale": [0.4, 0.6, 1.0]})) == 3


def test_the_advice_on_a_column_that_numbers_the_hours_leads_to_equal_weights(read):
    text = "date,hours,load_scale\n" + "".join(f"2024-01-01,{hour},0.7\n" for hour in range(1, 25))
    with pytest.raises(pf.InputError, match="Call it 'hour'"):
        read(text)
    assert read(text.replace("hours", "hour")).hours == pytest.approx(np.full(24, 365))


def test_the_profiles_of_controllers_set_what_pandapowers_time_series_does():
    net = ring()
    data = DFData(pd.DataFrame({"town": [20.0, 45.0], "mill": [5.0, 30.0], "plant": [10.0, 60.0]}))
    ConstControl(net, "load", "p_mw", [0, 2], ["town", "mill"], data, scale_factor=0.9)
    ConstControl(net, "gen", "p_mw", 0, "plant", data)
    ConstControl(net, "load", "q_mvar", 0, "mill", data)
    ConstControl(net, "load", "p_mw", 1, "town", data, in_service=False)
    states = pf.Scenarios.from_controllers(net)
    for step in (0, 1):
        ours = ring()
        states.apply(ours, step)
        for controller in net.controller.object[net.controller.in_service]:
            controller.time_step(net, step)
        for table, column in (("load", "p_mw"), ("load", "q_mvar"), ("gen", "p_mw")):
            assert ours[table][column].tolist() == pytest.approx(net[table][column].tolist())

    ConstControl(net, "trafo", "tap_pos", 0, "mill", data)
    with pytest.raises(pf.InputError, match=r"row 4 sets tap_pos of net.trafo"):
        pf.Scenarios.from_controllers(net)
    with pytest.raises(pf.InputError, match="no ConstControl"):
        pf.Scenarios.from_controllers(ring())


def with_profiles(net):
    """Two hours, laid out as SimBench does."""
    time = pd.date_range("2016-01-01", periods=8, freq="15min").strftime("%d.%m.%Y %H:%M")
    rising = np.arange(8) / 10
    pp.create_sgen(net, 3, 10.0, profile="WP1")
    net.load["profile"] = ["H0", "H0", None]
    net.gen["profile"] = "pp_1"
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": rising, "H0_qload": 1 - rising}),
        "renewables": pd.DataFrame({"time": time, "WP1": 0.5}),
        "powerplants": pd.DataFrame({"time": time, "pp_1": rising}),
        "storage": pd.DataFrame({"time": []}),
    }
    return net


def test_simbench_profiles_that_change_sign_survive_a_frame():
    net = with_profiles(ring())
    net.profiles["load"]["H0_qload"] -= 0.6
    states = pf.Scenarios.from_simbench(net)
    again = pf.Scenarios(states.to_frame())
    assert again == states and again.resolve(net)["load", "q_mvar"][1, 0] == pytest.approx(15 * -0.15)


def test_simbench_profiles_are_means_by_the_hour():
    net = with_profiles(ring())
    states = pf.Scenarios.from_simbench(net)
    values = states.resolve(net)
    assert states.names == ["2016-01-01 00:00", "2016-01-01 01:00"]
    assert values["load", "p_mw"][1] == pytest.approx([50 * 0.55, 30 * 0.55, 30])
    assert values["load", "q_mvar"][0] == pytest.approx([15 * 0.85, 8 * 0.85, 9])
    assert (values["gen", "p_mw"][0, 0], values["sgen", "p_mw"][0, 0]) == pytest.approx((20 * 0.15, 5))
    assert len(pf.Scenarios.from_simbench(net, minutes=15)) == 8

    net.sgen["profile"] = "PV9"
    with pytest.raises(pf.InputError, match=r"net.sgen rows 0 name the profiles PV9"):
        pf.Scenarios.from_simbench(net)
    with pytest.raises(pf.InputError, match="no SimBench profiles"):
        pf.Scenarios.from_simbench(ring())
