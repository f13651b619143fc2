"""Plans as JSON."""

import dataclasses
import functools
import json
import operator
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.export import plan_file
from pp_facts.export.packing import packed, unpacked

SAMPLE = Path(__file__).parents[1] / "data" / "formats" / "plan_v1.json"
STUDIES = {
    "security": {
        "devices": [
            pf.Candidates("upfc", [1], side="to"),
            pf.Candidates("sssc", [3]),
            pf.Candidates("tcpst", [("line", 0)], model="booster"),
        ],
        "scenarios": pf.Scenarios.levels(load=[1.0, 0.9]).with_growth(0.01, 2),
        "contingencies": pf.Contingencies([("line", 4, 1, 3)], up_price=2),
        "economics": pf.Economics(prices={"upfc": pf.PriceCurve(1, fixed=10)}, budget=1e7),
        "method": pf.search.Sensitivity(pf.search.Incremental(pf.search.EP(population=4)), 2),
        "loading_margin": 0.02,
        "max_evaluations": 8,
        "seed": 7,
    },
    "transfer": {
        "objective": pf.Transfer([0, 1], [14, 20], sink_factors={14: 1, 20: 2}),
        "devices": pf.Candidates("pv", [20]),
        "economics": None,
    },
    "nothing": {"devices": "svc", "economics": pf.Economics(price_factor=1e4)},
}


def assert_same(a, b, skip=("_solved",)):
    for field in dataclasses.fields(a):
        mine, theirs = getattr(a, field.name), getattr(b, field.name)
        if isinstance(mine, pd.DataFrame):
            pd.testing.assert_frame_equal(mine, theirs, check_index_type=False)
        elif field.name not in skip:
            assert mine == theirs or str(mine) == str(theirs), field.name


@pytest.mark.parametrize("study", STUDIES)
def test_round_trip_and_repeat(tmp_path, study):
    plan = pf.allocate(pf.networks.jirapong30(), **STUDIES[study])
    assert plan.devices.empty == (study == "nothing")
    plan.save(tmp_path / "plan.json")
    json.loads((tmp_path / "plan.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    loaded = pf.load_plan(tmp_path / "plan.json")
    assert_same(plan, loaded)
    assert str(loaded) == str(plan)
    assert loaded.after.objective == pytest.approx(plan.after.objective, rel=1e-7)
    assert loaded.repeat().objective == pytest.approx(plan.objective, rel=1e-7)


def test_version_1_opens_whole():
    plan, net = pf.load_plan(SAMPLE), pf.networks.cai10()
    assert list(plan.devices.site) == ["line 4-7"]
    assert plan.versions["pp_facts"] == "0.1.0"
    assert plan.feasible
    assert plan.business_case.net_benefit == pytest.approx(8760 * plan.gain, rel=1e-5)
    plan.apply(net)
    assert net.facts_tcsc.max_compensation[0] == plan.devices.max_compensation[0]
    assert plan.repeat().objective == pytest.approx(plan.objective, rel=1e-5)


def test_infeasible_plan_stays_infeasible(tmp_path):
    net = pf.networks.case30_ieee()
    net.load["scaling"] = 2.0
    pf.allocate(net, devices=pf.Candidates("svc", [3])).save(tmp_path / "plan.json")
    with pytest.raises(pf.Infeasible):
        pf.load_plan(tmp_path / "plan.json").apply(net)


def test_own_code_is_asked_for_again(tmp_path):
    net = pf.networks.case30_ieee()
    pp.control.ConstControl(net, "load", "p_mw", 0, in_service=False)
    plan = pf.allocate(net, lambda state: state.cost, devices=pf.Candidates("tcsc", [1]))
    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    loaded.apply(net)
    with pytest.raises(pf.InputError, match="your own code"):
        loaded.repeat()
    assert loaded.repeat(objective=lambda state: state.cost).objective == pytest.approx(plan.objective)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda data: data.update(version=99), "newer"),
        (lambda data: data.pop("request"), "damaged"),
        (lambda data: data.clear(), "not a pp_facts plan"),
    ],
)
def test_other_files_are_refused(tmp_path, edit, message):
    data = json.loads(SAMPLE.read_text(encoding="utf-8"))
    edit(data)
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(pf.InputError, match=message):
        pf.load_plan(tmp_path / "plan.json")


def test_a_plan_cannot_import_a_module(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemError('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    data = json.loads(SAMPLE.read_text(encoding="utf-8"))
    data["net"]["_object"]["extra"] = {"_module": "planted", "_class": "X", "_object": "{}"}
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(pf.InputError, match="planted"):
        pf.load_plan(tmp_path / "plan.json")


def test_version_2_opens_whole():
    plan = pf.load_plan(SAMPLE.with_name("plan_v2.json"))
    assert plan.verification.outages == 3
    assert plan.free_gain > 0
    assert plan.objective == pytest.approx(3871.0999)
    # That release secured at any cost what is now cheaper to leave broken.
    assert plan.after.objective < plan.objective
    assert plan.before.unsecured.name.tolist() == ["line direct"]


def test_long_series_are_packed_without_loss():
    rng = np.random.default_rng(0)
    measured = np.cumsum(rng.normal(0, 0.01, 8760)).round(4) + 5
    columns = {"load_scale": measured, "wind_scale": rng.uniform(size=8760), "load.1.scale": measured.copy()}
    year = pf.Scenarios({"time": pd.date_range("2025", periods=8760, freq="h"), **columns}).reduce(300)
    text = json.dumps(packed(year._to_data()))
    assert pf.Scenarios.from_dict(unpacked(json.loads(text))) == year
    assert len(text) < len(json.dumps(year.to_dict())) / 3  # the random series cannot shrink


def test_version_3_opens_whole():
    plan = pf.load_plan(SAMPLE.with_name("plan_v3.json"))
    assert "(gap " in str(plan) and "US$" in str(plan)
    assert len(plan.after.states) == 200
    assert plan.business_case.net_benefit == pytest.approx(8760 * plan.gain, rel=1e-4)
    assert plan.gain_bound >= plan.gain > 0


def test_an_older_plans_areas_stay_its_zones(tmp_path):
    data = json.loads(SAMPLE.with_name("plan_v3.json").read_text())
    data["request"]["contingencies"] = pf.Contingencies("areas").to_dict()
    (tmp_path / "plan.json").write_text(json.dumps(data))
    assert pf.load_plan(tmp_path / "plan.json").study.contingencies.outages == "zones"


def test_version_4_opens_whole():
    plan = pf.load_plan(SAMPLE.with_name("plan_v4.json"))
    assert f"NPV {plan.business_case.npv:,.0f}"[:-3] in str(plan)
    assert plan.study.commitment == "relaxed"
    assert plan.repeat().gain == pytest.approx(plan.gain, rel=1e-5)


def keys_of(data, path=()):
    """The path to each value of a plan file, but for those inside its net."""
    items = data.items() if isinstance(data, dict) else enumerate(data[:1]) if isinstance(data, list) else ()
    for key, value in items:
        yield (*path, key)
        if key != "net":
            yield from keys_of(value, (*path, key))


@pytest.mark.parametrize("damage", ["deleted", "of another type"])
def test_any_damaged_key_is_refused_or_does_no_harm(tmp_path, monkeypatch, damage):
    text = SAMPLE.with_name("plan_v4.json").read_text(encoding="utf-8")
    net = pf.load_plan(SAMPLE.with_name("plan_v4.json")).study.net
    read_net = plan_file.net_from_data
    monkeypatch.setattr(plan_file, "net_from_data", lambda data, path: net if len(data) > 1 else read_net(data, path))
    refused = 0
    for *parents, key in keys_of(json.loads(text)):
        data = json.loads(text)
        holder = functools.reduce(operator.getitem, parents, data)
        if damage == "deleted":
            del holder[key]
        else:
            holder[key] = ["?"] if isinstance(holder[key], str) else "?"
        (tmp_path / "plan.json").write_text(json.dumps(data))
        try:
            plan = pf.load_plan(tmp_path / "plan.json")
            assert "Build 1 device" in str(plan), (parents, key)
            assert plan.business_case.npv > 0, (parents, key)
        except pf.InputError as refusal:
            assert "plan.json" in str(refusal), (parents, key)
            refused += 1
    assert refused > 100


def test_a_file_that_is_cut_short_names_the_remedy(tmp_path):
    (tmp_path / "plan.json").write_bytes(SAMPLE.read_bytes()[:5000])
    with pytest.raises(pf.InputError, match=r"cut short.*save it again"):
        pf.load_plan(tmp_path / "plan.json")


@pytest.mark.parametrize("name", ["bus", "gen", "poly_cost", "sn_mva"])
def test_a_damaged_net_is_refused_when_the_plan_is_opened(tmp_path, name):
    data = json.loads(SAMPLE.with_name("plan_v4.json").read_text(encoding="utf-8"))
    data["net"]["_object"][name] = "x"
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(pf.InputError, match="damaged plan"):
        pf.load_plan(tmp_path / "plan.json")


def test_a_plan_at_the_recent_prices_of_format_3_keeps_those_prices_and_ranges():
    plan = pf.load_plan(SAMPLE.with_name("plan_v3_recent_prices.json"))
    assert plan.business_case.net_benefit == pytest.approx(8760 * plan.gain, rel=1e-4)
    again = plan.repeat()
    assert (again.investment, again.devices.max_shift_degree.item()) == pytest.approx((plan.investment, 5))
