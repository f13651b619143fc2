"""Storage keeps its energy balance: against Ipopt's model of a whole day, a linear programme, and closed forms."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import pp_facts as pf
from pp_facts.studies import chunks, storage_rounds
from pp_facts.studies.storage.storages import Periods
from tests.conftest import add_line, add_unit, bundled, chain, change_settings, ring
from tests.reference_storage import Storage, net_with, solve_day

HOUR = np.arange(24)
LOADS = 0.78 - 0.2 * np.cos(HOUR * np.pi / 12) + 0.02 * np.sin(2.1 * HOUR)
PRICE = "ext_grid.0.cp1_eur_per_mw"


def series(freq="h", **columns):
    times = pd.date_range("2030-01-01", periods=len(next(iter(columns.values()))), freq=freq)
    return pf.Scenarios(pd.DataFrame(columns, index=times))


def add_battery(net, bus, mw=10.0, mwh=20.0, **columns):
    usual = {"soc_percent": 50, "min_p_mw": -mw, "max_p_mw": mw, "min_q_mvar": 0, "max_q_mvar": 0, "controllable": True}
    return pp.create_storage(net, bus, columns.pop("p_mw", 0.0), mwh, **usual | columns)


def market(**columns):
    """A battery at the slack's bus, where it changes no losses."""
    net = chain(2)
    pp.create_load(net, 1, 1.0)
    add_battery(net, 0, **columns)
    return net


def assert_balanced(net, result, duration_h=1.0):
    normal = result.states.index[result.states.outage.isna()]
    for index, own in result.storage.loc[normal].groupby("storage"):
        row = net.storage.loc[index]
        efficiency = np.where(own.p_mw > 0, row.get("charge_efficiency", 1), 1 / row.get("discharge_efficiency", 1))
        start = row.soc_percent / 100 * row.max_e_mwh
        np.testing.assert_allclose(own.e_mwh, start + np.cumsum(duration_h * efficiency * own.p_mw), atol=1e-7, rtol=0)
        assert own.e_mwh.iloc[-1] == pytest.approx(start, abs=1e-9)
        assert own.e_mwh.between(row.min_e_mwh - 1e-9, row.max_e_mwh + 1e-9).all()
        assert own.p_mw.between(row.min_p_mw, row.max_p_mw).all()


@pytest.mark.parametrize(
    ("name", "buses"),
    [("case14_ieee__api", [13]), ("case14_ieee__api", [3, 8, 13]), ("case30_ieee", [4]), ("case30_ieee", [4, 20, 29])],
)
def test_a_day_and_a_devices_gain_are_those_of_one_model_of_all_hours(name, buses):
    storages = [Storage(bus, 20, 60, 0.92, 0.9) for bus in buses]
    net = net_with(name, storages)
    study = pf.Study(net, scenarios=series(load_scale=LOADS), flow_limit="apparent")
    cost = solve_day(name, storages, LOADS)
    gain = cost - solve_day(name, storages, LOADS, [{"kind": "tcsc", "branch": 1}])
    result = study.evaluate()
    assert result.figures["objective"] == pytest.approx(cost, rel=1e-5)
    assert study.score([("tcsc", 1)], None).gain == pytest.approx(gain, rel=5e-3)
    assert_balanced(net, result)
    assert result.solved_net(3).res_storage.p_mw.tolist() == pytest.approx(
        result.storage.p_mw.iloc[3 * len(buses) :][: len(buses)]
    )


@pytest.mark.parametrize("seed", range(6))
def test_at_given_prices_it_earns_what_a_linear_programme_does(seed):
    """With losses, an inflow, a cost of discharging, and in some a free start."""
    rng = np.random.default_rng(seed)
    count = 12
    step_h = (1.0, 0.25, 3.0)[seed % 3]
    price = rng.uniform(5, 80, count)
    inflow = rng.uniform(0, 15, count) * (seed % 2)
    into, out_of = rng.uniform(0.7, 1, 2)
    loss, wear = rng.uniform(0, 3, 2)
    soc = np.nan if seed > 3 else 40.0
    terms = {"charge_efficiency": into, "discharge_efficiency": out_of, "self_discharge_percent": loss}
    net = market(soc_percent=soc, min_e_mwh=2.0, **terms)
    pp.create_pwl_cost(net, 0, "storage", [[-10, 0, -wear], [0, 10, 0]])
    result = pf.evaluate(
        net, scenarios=series(f"{60 * step_h:.0f}min", **{PRICE: price, "storage.0.inflow_mw": inflow})
    )

    one = np.eye(count)
    rise = one - (1 - loss / 100) ** step_h * np.roll(one, 1, axis=0)
    balance = np.hstack([-step_h * into * one, step_h / out_of * one, step_h * one, rise])
    energy = [(2, 20)] * (count - 1) + [(2, 20) if np.isnan(soc) else (8, 8)]
    bounds = [(0, 10)] * 2 * count + [(0, most) for most in inflow] + energy
    best = linprog(np.r_[price, wear - price, np.zeros(2 * count)], A_eq=balance, b_eq=step_h * inflow, bounds=bounds)
    taken = result.storage.p_mw.to_numpy()
    assert price @ taken - wear * taken.clip(max=0).sum() == pytest.approx(best.fun, rel=1e-3)
    spilled = step_h * (inflow + np.where(taken > 0, into, 1 / out_of) * taken) - rise @ result.storage.e_mwh
    assert (spilled > -1e-8).all() and (spilled < step_h * inflow + 1e-8).all()


def test_at_a_negative_price_it_does_not_charge_and_discharge_at_once():
    net = market(mwh=4.0, charge_efficiency=0.8, discharge_efficiency=0.8)
    result = pf.evaluate(net, scenarios=series(**{PRICE: [-50.0, -40.0, -45.0, 30.0]}))
    assert_balanced(net, result)
    assert result.storage.p_mw @ [-50, -40, -45, 30] < -0.99 * (
        50 * 2.5 + 30 * 1.6
    )  # as one that only fills and empties


def test_states_without_an_order_are_balanced_over_their_weights_and_say_so():
    net = market(charge_efficiency=0.8)
    result = pf.evaluate(net, scenarios={"name": ["night", "day"], "hours": [8, 16], PRICE: [10, 60]})
    assert result.storage.p_mw.tolist() == pytest.approx([10, -10 * 0.8 * 8 / 16], abs=1e-4)
    assert result.storage.e_mwh.isna().all() and "not in time order" in str(result)


def test_one_state_keeps_its_answer_and_gets_a_finding():
    net = market()
    result = pf.evaluate(net)
    assert result.storage.p_mw.tolist() == pytest.approx([-10], abs=1e-5)
    for findings in (result.findings, pf.check(net)):
        assert "no energy balance" in findings.set_index("table").finding["storage"]


def test_a_set_power_that_makes_energy_is_warned_of():
    net = market(p_mw=-5.0, controllable=False)
    with pytest.warns(UserWarning, match="net.storage row 0: its p_mw gives more energy than it holds"):
        result = pf.evaluate(net, scenarios=series(load_scale=LOADS[:6]))
    assert result.storage.e_mwh.tolist() == pytest.approx([5, 0, -5, -10, -15, -20])


@pytest.mark.parametrize(
    ("columns", "told"),
    [
        ({"charge_efficiency": 90}, "as a share"),
        ({"min_e_mwh": 30}, "min_e_mwh above max_e_mwh"),
        ({"self_discharge_percent": -1}, "self_discharge_percent"),
        ({"min_p_mw": 1.0}, "cannot end as full as they began"),
    ],
)
def test_faulty_storage_is_refused_by_row(columns, told):
    with pytest.raises(pf.InputError, match=f"net.storage rows 0 .*{told}"):
        pf.evaluate(market(**columns), scenarios=series(load_scale=LOADS[:4]))


def runs_of(times, **columns):
    periods = Periods.of(pf.Scenarios({"time": times, "load_scale": np.ones(len(times)), **columns}))
    return [run.tolist() for run in periods.runs], periods.duration_h.tolist()


@pytest.mark.filterwarnings("ignore:.*(gap|repeats)")
def test_runs_follow_the_times_and_not_the_rows_or_the_weights():
    winter, summer = (pd.date_range(day, periods=3, freq="2h") for day in ("2030-01-15", "2030-07-15"))
    assert runs_of([*winter, *summer], weight=[9] * 3 + [4] * 3) == ([[0, 1, 2], [3, 4, 5]], [2] * 6)
    assert runs_of(winter[[2, 0, 1]]) == ([[1, 2, 0]], [2] * 3)
    for day in ("2030-03-30 23:00", "2030-10-26 23:00"):
        local = pd.date_range(day, periods=24, freq="15min", tz="Europe/Berlin")
        assert runs_of(local) == runs_of(local.tz_localize(None)) == ([list(range(24))], [0.25] * 24)
    day = series(load_scale=LOADS)
    assert [len(run) for run in Periods.of(day.with_growth(0.01, 2)).runs] == [24, 24]
    assert not Periods.of(day.reduce(12)).are_in_order


def feeder(mwh):
    """The line carries 40 MW at most, and the peak is above that."""
    net = chain(1)
    pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    add_line(net, 0, 1, max_i_ka=40 / 110 / 3**0.5)
    pp.create_load(net, 1, 30.0)
    add_battery(net, 1, 20.0, mwh)
    return net


def test_a_peak_is_met_from_storage_only_while_its_energy_lasts():
    day = series(load_scale=[1.0, 1.0, 1.6, 1.6, 1.0, 1.0])
    result = pf.evaluate(feeder(18.0), scenarios=day)
    assert result.feasible
    assert_balanced(feeder(18.0), result)
    assert not pf.evaluate(feeder(14.0), scenarios=day).feasible


def test_a_device_is_built_that_pays_only_by_what_it_lets_a_storage_do():
    """Without the battery nothing flows. With its schedule held, more room would gain nothing either."""
    net = chain(3)
    add_line(net, 0, 2, max_i_ka=0.1)
    pp.create_load(net, 0, 200.0)
    add_battery(net, 2, 100.0, 200.0)
    study = pf.Study(net, scenarios=series(**{PRICE: [10.0, 12.0, 150.0, 140.0]}))
    plan = study.allocate("tcsc", max_devices=1)
    assert plan.storage.p_mw.max() > 1.15 * plan.before.storage.p_mw.max()
    assert plan.gain > 0.995 * max(study.score([("tcsc", line)]).gain for line in net.line.index) > 100
    assert_balanced(net, plan.after)
    plan.apply(net)
    assert study.replace(net=net).evaluate().objective == pytest.approx(plan.after.objective, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"contingencies": [("line", 0), ("line", 2), ("storage", 0)]},
        {"contingencies": pf.Contingencies([("line", 0), ("line", 2)], security="preventive")},
        {"objective": "losses"},
        {"objective": "redispatch"},
        {"loading_margin": 0.1},
    ],
    ids=["corrective", "preventive", "losses", "redispatch", "margin"],
)
def test_every_kind_of_study_keeps_the_balance_and_gains_by_it(options):
    net = ring()
    net.line["max_i_ka"] = 0.45 if "contingencies" in options else 0.22
    add_unit(net, "gen", 2, 80, 90, vm_pu=1.0)
    day = series(load_scale=[0.5, 0.6, 1.1, 1.2])
    add_battery(net, 2, 0.0)
    idle = pf.evaluate(net, scenarios=day, **options)
    net.storage[["min_p_mw", "max_p_mw"]] = [-10.0, 10.0]
    pp.create_poly_cost(net, 0, "storage", 0.0, redispatch_up_eur_per_mw=1.0, redispatch_down_eur_per_mw=1.0)
    result = pf.evaluate(net, scenarios=day, **options)
    assert result.objective < (1 - 1e-4) * idle.objective
    assert_balanced(net, result)


def test_a_long_study_and_storages_taken_in_turns_give_the_same_whatever_the_workers(monkeypatch):
    net = ring()
    for bus in (2, 3):
        add_battery(net, bus, charge_efficiency=0.95)
    days = series(load_scale=np.r_[LOADS, 1.1 * LOADS])
    whole = pf.evaluate(net, scenarios=days)
    earned = pf.evaluate(ring(), scenarios=days).objective - whole.objective
    change_settings(monkeypatch, chunks, nodes_in_memory=0, nodes_a_chunk=1, least_states_a_chunk=16)
    change_settings(monkeypatch, storage_rounds, programme_size=48)
    one, two = (pf.evaluate(net, scenarios=days, n_jobs=n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one.storage, two.storage, check_exact=True)
    assert one.objective == pytest.approx(whole.objective, abs=0.05 * earned)
    assert_balanced(net, one)


def test_the_battery_of_rts_gmlc_runs_in_its_year():
    net = pf.networks.rts_gmlc(storage=True)
    day = pf.networks.rts_gmlc_study(net)["scenarios"].subset(range(1200, 1224))
    result = pf.evaluate(net, scenarios=day, commitment="relaxed")
    assert np.ptp(result.storage.e_mwh) > 100
    assert_balanced(net, result)


def test_a_storage_rests_while_it_is_out_or_cut_off():
    net = chain(2)
    pp.create_load(net, 0, 30.0)
    add_battery(net, 1, in_service=False, self_discharge_percent=0.0)
    prices = {PRICE: [5.0, 10.0, 20.0, 90.0, 80.0, 70.0]}
    out = {"storage.0.in_service": [0, 1, 1, 1, 1, 1], "line.0.in_service": [1, 1, 1, 0, 1, 1]}
    result = pf.evaluate(net, scenarios=series(**prices, **out), contingencies=[("storage", 0)])
    normal = result.states.index[result.states.outage.isna()]
    assert result.storage.p_mw[normal].tolist() == pytest.approx([0, 10, 0, 0, -10, 0], abs=1e-3)
    assert result.feasible


@pytest.mark.filterwarnings("ignore:.*(gap|repeats)")
def test_a_rare_day_lasts_as_long_as_the_usual_ones():
    weeks = [pd.date_range(f"2030-{month}-07", periods=168, freq="h") for month in (1, 4, 7)]
    peak = pd.date_range("2030-12-12", periods=24, freq="h")
    for light in (1, 50):
        runs, duration_h = runs_of([*np.concatenate(weeks), *peak], weight=[17] * 504 + [light] * 24)
        assert [len(run) for run in runs] == [168, 168, 168, 24] and set(duration_h) == {1}


def test_no_energy_moves_between_days_that_weigh_differently():
    result = pf.evaluate(market(), scenarios=series(weight=[5] * 24 + [2] * 24, **{PRICE: [40.0, 41.0] * 24}))
    assert result.storage.p_mw.to_numpy() @ result.states.hours.to_numpy() == pytest.approx(0, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*(gap|repeats|cover)")
def test_uneven_steps_short_days_and_times_without_a_date_have_their_order():
    uneven = pd.Timestamp("2030-01-01") + pd.to_timedelta([0, 6, 8, 17, 21], unit="h")
    assert runs_of(uneven, hours=[6, 2, 9, 4, 3]) == ([[0, 1, 2, 3, 4]], [6, 2, 9, 4, 3])
    assert runs_of(pd.date_range("2030-03-30 23:00", periods=8, freq="h", tz="Europe/Berlin")) == (
        [list(range(8))],
        [1] * 8,
    )
    assert runs_of(["06:00", "00:00", "12:00", "18:00"]) == ([[1, 0, 2, 3]], [6] * 4)
    two_years = pd.date_range("2030-01-01", "2031-12-31", freq="30min", tz="Europe/Berlin")
    assert runs_of(two_years)[0] == [list(range(len(two_years)))]


@pytest.mark.parametrize("mw", [2.0, 0.1])
def test_a_battery_that_is_tiny_beside_its_net_earns_what_its_prices_allow(mw):
    net = bundled("case39")
    add_battery(net, 3, mw, 2 * mw)
    storage = pf.evaluate(net, scenarios=series(load_scale=0.8 - 0.15 * np.cos(HOUR * np.pi / 12))).storage
    stored = np.tril(np.ones((24, 24)))
    best = linprog(storage.lam_p, np.vstack([stored, -stored]), [mw] * 48, np.ones((1, 24)), [0], (-mw, mw))
    assert storage.p_mw @ storage.lam_p == pytest.approx(best.fun, rel=0.02)


@pytest.mark.parametrize(
    ("columns", "told"),
    [
        ({"max_p_mw": 0.0}, "never charge"),
        ({"efficiency_percent": 0.95}, "efficiency_percent is not read"),
        ({"controllable": False, "p_mw": -1.0, "soc_percent": 0}, "gives more energy than it holds"),
        ({"controllable": False, "p_mw": -1.0, "mwh": np.nan}, "gives more energy than it holds"),
    ],
)
def test_storage_data_that_mislead_are_warned_of(columns, told):
    with pytest.warns(UserWarning, match=told):
        pf.evaluate(market(**columns), scenarios=series(load_scale=LOADS[:4]))
