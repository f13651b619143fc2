"""`check`: each kind of finding, and none for a clean net."""

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from tests.conftest import assert_inputs_are, bundled, inputs, ring
from tests.export.test_report import Page


@pytest.mark.parametrize("name", pf.networks.CASES)
def test_the_bundled_cases_are_clean(name):
    assert pf.check(pf.networks.CASES[name](), "apparent").query("severity != 'note'").empty


def test_a_clean_net_has_no_findings():
    findings = pf.check(pf.networks.case30_ieee())
    assert findings.empty
    assert findings.columns.tolist() == ["severity", "table", "rows", "finding", "assumed", "remedy"]


@pytest.mark.parametrize(
    ("table", "row", "values", "severity", "words"),
    [
        ("bus", 4, {"max_vm_pu": np.nan}, "warning", "no voltage limits"),
        ("bus", 4, {"min_vm_pu": 1.2}, "error", "min_vm_pu is above max_vm_pu"),
        ("bus", 3, {"min_vm_pu": 1.02, "max_vm_pu": 1.02}, "warning", "min_vm_pu equals max_vm_pu"),
        ("line", 9, {"max_loading_percent": np.nan}, "note", "no limit on the flow"),
        ("line", 9, {"max_i_ka": 0.0}, "note", "no limit on the flow"),
        ("line", 0, {"max_i_ka": 9900 / 132 / np.sqrt(3)}, "warning", "placeholder"),
        ("line", 9, {"length_km": 1e-6}, "note", "near zero"),
        ("line", 9, {"x_ohm_per_km": np.nan}, "error", "have no x_ohm_per_km"),
        ("trafo", 1, {"sn_mva": 99.999}, "warning", "placeholder"),
        ("gen", 2, {"max_q_mvar": np.nan}, "warning", "limit on P or Q is missing"),
        ("gen", 2, {"min_q_mvar": 0.0, "max_q_mvar": 0.0}, "warning", "both 0"),
        ("gen", 2, {"p_mw": 5.0}, "warning", "min_p_mw and max_p_mw are both 0"),
        ("gen", 0, {"min_p_mw": 100.0}, "error", "min_p_mw is above max_p_mw"),
        ("ext_grid", 0, {"controllable": False, "vm_pu": 1.03}, "note", "slack's voltage is held"),
    ],
)
def test_one_fault_gives_its_finding(table, row, values, severity, words):
    net = pf.networks.case30_ieee()
    for column, value in values.items():
        net[table].loc[row, column] = value
    before = inputs(net)
    findings = pf.check(net)
    (found,) = findings[findings.finding.str.contains(words) & (findings.table != "")].itertuples()
    assert (found.severity, found.table, found.rows) == (severity, table, [row])
    assert found.remedy and len(findings) <= 2
    assert_inputs_are(net, before)


def words(net):
    return " ".join(pf.check(net).finding)


def test_a_held_slack_voltage_that_does_not_bind_is_no_finding():
    net = pf.networks.case30_ieee()
    net.ext_grid[["controllable", "vm_pu"]] = False, 1.06
    assert words(net) == ""


def test_several_slacks_and_free_power():
    net = ring()
    pp.create_ext_grid(net, 3)
    assert "several slacks" in words(net) and "no cost" in words(net)


def test_a_rating_on_a_switch_that_fuses_its_buses():
    net = ring()
    pp.create_switch(net, 3, pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1), "b", in_ka=1.0)
    assert "in_ka" in words(net)


def test_what_is_left_out_is_a_finding():
    net = ring()
    pp.create_motor(net, pp.create_bus(net, 110), 1, 0.9)
    assert "no path to a slack" in words(net)


def test_a_base_case_far_from_the_power_flow():
    net = pf.networks.case30_ieee()
    net.gen.loc[0, "p_mw"] = 280.0
    assert "far from the net's own power flow" in words(net)
    net.gen.loc[0, "p_mw"] = 9000.0
    assert "finds no solution" in words(net)


def test_a_curve_flag_without_a_curve_is_no_refusal():
    net = ring()
    net.gen["reactive_capability_curve"] = True
    assert pf.Model(net).opf().converged


def test_a_placeholder_that_is_no_limit_any_more_is_no_warning():
    net = pf.networks.case30_ieee()
    net.trafo.loc[1, ["sn_mva", "max_loading_percent"]] = 99.999, np.nan
    assert pf.check(net)[["severity", "finding"]].to_numpy().tolist() == [["note", "no limit on the flow"]]


def test_a_placeholder_is_a_warning_where_it_limits_by_default_or_after_an_outage():
    net = pf.networks.case30_ieee()
    pp.create_impedance(net, 0, 5, 10, 50, sn_mva=9900)
    net.trafo.loc[1, ["sn_mva", "max_loading_percent", "max_loading_percent_nminus1"]] = 99.999, np.nan, 120
    findings = pf.check(net)
    assert set(findings.table[findings.finding.str.contains("placeholder")]) == {"impedance", "trafo"}


def test_studies_show_the_findings(tmp_path):
    net = bundled("case9")
    net.line.loc[0, "max_i_ka"] = 99999.0
    with pytest.warns(UserWarning, match="placeholder"):
        plan = pf.allocate(net, devices="svc", max_devices=1, scenarios=pf.Scenarios.levels(load=[1.0, 0.9]))
    assert plan.findings.equals(pf.check(net)) and len(plan.findings) == 2
    plan.save(tmp_path / "plan.json")
    for text in (
        str(plan),
        plan._repr_html_(),
        str(plan.before),
        Page(plan, tmp_path).text,
        str(pf.load_plan(tmp_path / "plan.json")),
    ):
        assert "placeholder" in text and "voltage is held" in text
    for study in (pf.evaluate, pf.rank_sites, pf.minimum_cut):
        with pytest.warns(UserWarning, match="placeholder"):
            study(net)
