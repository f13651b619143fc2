"""Every public result prints for people, as text and in a notebook, and its tables stay DataFrames."""

import pickle
import re
from functools import cache, cached_property

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.results.figures import number
from pp_facts.results.tables import for_display, readable


@cache
def results():
    """By name. Its costs run into millions an hour."""
    net = pf.networks.case30_ieee()
    net.poly_cost["cp1_eur_per_mw"] *= 300
    levels = pf.Scenarios.levels(load=[1.0, 0.9])
    sites = pf.Candidates("tcsc", [1])
    plan = pf.allocate(net, devices=sites, scenarios=levels, contingencies=[("line", 4)])
    transfer = pf.Transfer([0], [20])
    model = pf.Model(net)
    found = {
        "plan": plan,
        "nothing": pf.allocate(net, devices=sites, max_devices=0),
        "evaluation": plan.before,
        "infeasible": pf.evaluate(net, scenarios={"load_scale": [1.25]}),
        "case": plan.business_case,
        "verification": plan.verification,
        "score": plan.study.score([("tcsc", 1)]),
        "study": plan.study,
        "scenarios": levels,
        "check": pf.check(net),
        "ranking": pf.rank_sites(net, devices=sites),
        "front": pf.pareto(net, devices=sites, points=2),
        "comparison": pf.compare(net, ["random"], 2, devices=sites, max_evaluations=2),
        "cut": pf.minimum_cut(net),
        "curve": pf.continuation(net, transfer),
        "atc": pf.linear_atc(net, transfer),
        "opf": model.opf(),
        "flows": model.power_flows(net.load.p_mw.to_numpy()[None]),
    }
    for name in ("plan", "evaluation", "case", "curve", "atc", "cut", "opf"):
        owner = found[name]
        properties = [
            key for key in dir(type(owner)) if isinstance(getattr(type(owner), key), property | cached_property)
        ]
        for key in {*vars(owner), *properties} - {"alternatives", "everywhere_estimate"}:
            if not key.startswith("_") and isinstance(table := getattr(owner, key), pd.DataFrame | pd.Series):
                found[f"{name}.{key}"] = table
    for key in ("limits", "prices", "branch_prices", "dispatch", "equipment"):
        found[f"evaluation.{key}"] = getattr(plan.before, key)()
    return found


def test_each_result_reads_well_in_both_displays():
    assert len(results()) > 55
    for name, result in results().items():
        for shown in (repr(result), result._repr_html_()):
            without_the_replay = re.sub(r"mismatch \S+ pu, violation \S+ pu", "", shown)
            assert not re.search(
                r"\de[+-]\d|Empty DataFrame|Series\(\[|object at 0x|\bNone\b|\d{7}", without_the_replay
            ), name


def test_money_is_written_in_full_with_its_unit():
    result = results()["evaluation"]
    assert result.objective > 1e6
    assert f"cost: {result.objective:,.0f} per h" in repr(result) and "<table" in result._repr_html_()
    assert "money per h" in repr(result.states) and f"{results()['score'].gain:,.0f} per h" in repr(results()["score"])


def test_an_empty_table_says_what_that_means_and_a_filtered_one_does_not():
    assert repr(results()["evaluation"].violations) == "No limit is broken."
    assert repr(pf.evaluate(pf.networks.case30_ieee()).critical_outages) == "No outage was studied."
    broken = results()["infeasible"].violations
    assert len(broken) and repr(broken[broken.shortfall < 0]) == "No rows."


def test_a_table_shows_complex_numbers_a_plans_first_line_and_all_columns_if_asked():
    assert "1.5-2j" in repr(for_display(pd.DataFrame({"s": [1.5 - 2j]})))
    assert "Build 1 device" in repr(results()["front"]) and "\\n" not in repr(results()["front"])
    with pd.option_context("display.max_columns", None):
        assert "..." not in repr(for_display(pd.DataFrame(np.ones((1, 40)))))


def test_to_a_program_a_table_is_a_plain_dataframe():
    plain = pd.DataFrame({"npv": [1234567.891]})
    table = for_display(plain, "In money.")
    pd.testing.assert_frame_equal(plain, table)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), plain)
    pd.testing.assert_series_equal(table.npv, plain.npv)
    assert (table.to_csv(), table.to_string()) == (plain.to_csv(), plain.to_string())
    assert "1,234,568" in repr(table.head()) and "1,234,568" not in repr(plain)


@pytest.mark.parametrize("plain", [pd.DataFrame({"npv": [1.0, 2.0]}), pd.Series([1.0, 2.0], name="npv")])
def test_the_first_and_last_rows_keep_their_units_and_arithmetic_drops_them(plain):
    table = for_display(plain, "In money.")
    assert repr(table.head(1)).startswith("In money.") and "In money." in table.tail(1)._repr_html_()
    assert "In money." not in repr(table / 1000)
    assert repr(for_display(table.iloc[:0], "", "No limit binds.").head()) == "No limit binds."


def test_the_first_findings_are_still_sentences():
    net = pf.networks.case30_ieee()
    net.gen["max_q_mvar"] = net.bus["max_vm_pu"] = float("nan")
    findings = pf.check(net)
    assert len(findings) > 1 and repr(findings.head(1)) == repr(findings).splitlines()[0]


def test_gains_are_in_the_currency_of_the_prices():
    plan = pf.allocate(pf.networks.case30_ieee(), devices="tcsc", max_devices=1, economics=pf.Economics.recent())
    assert repr(plan.contributions).startswith("Gains are in US$ per h.")
    assert repr(plan.history).startswith("The objective is in US$ per h.")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1134170.4, "1,134,170"),
        (-12.345, "-12.35"),
        (1.02345, "1.023"),
        (2e-5, "0.00002"),
        (-3e-9, "0"),
        (54.9999999999, "55"),
        (np.inf, "inf"),
        (np.complex128(12345.6 - 0.5j), "12,346-0.5j"),
    ],
)
def test_numbers(value, text):
    assert readable(value) == text


def test_a_cost_that_is_only_the_solvers_noise_reads_as_zero():
    assert [number(value) for value in (5.5e-6, -2.9e-8, 1.878e-4, 0.25)] == ["0", "0", "0.000188", "0.25"]


def test_a_plan_says_that_transmission_prices_do_not_suit_a_distribution_grid():
    def plan_at(vn_kv, economics):
        net = pp.create_empty_network()
        pp.create_buses(net, 2, vn_kv, min_vm_pu=0.95, max_vm_pu=1.05)
        pp.create_ext_grid(net, 0)
        ohms = vn_kv**2 / 100
        pp.create_line_from_parameters(net, 0, 1, 1, 0.02 * ohms, 0.4 * ohms, 0, 10, max_loading_percent=100)
        pp.create_load(net, 1, 20, 20)
        plan = pf.allocate(net, "losses", devices="svc", max_devices=1, economics=economics)
        assert len(plan.devices) == 1
        return str(plan)

    assert "bus 1 is at 20 kV" in plan_at(20, pf.Economics.recent())
    assert not any("transmission" in plan_at(vn_kv, pf.Economics.recent()) for vn_kv in (1, 110))
    assert "transmission" not in plan_at(20, pf.Economics.recent(prices={"svc": {"fixed": 1e5}}))


def test_findings_print_as_sentences_and_remain_a_table():
    net = pf.networks.case30_ieee()
    net.line.loc[3, "max_loading_percent"] = float("nan")
    findings = pf.check(net)
    assert "net.line row 3: no limit on the flow. Assumed: they cannot congest." in repr(findings)
    assert findings.rows[findings.table == "line"].tolist() == [[3]]
    assert "severity" in repr(findings[["severity"]])
