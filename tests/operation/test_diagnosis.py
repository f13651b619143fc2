"""An infeasible study opens with its likeliest cause, and no plan sells an artefact."""

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.kernels import solvers
from tests.advice_nets import loop
from tests.conftest import add_line, add_unit, bundled, chain, matpower_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


def feeder(q_mvar=5, length_km=10.0):
    net = chain()
    net.line["length_km"] = length_km
    net.line["name"] = ["Nord", "Süd"]
    pp.create_load(net, 2, 40, q_mvar)
    return net


def changed(net, table, **columns):
    for column, value in columns.items():
        net[table][column] = value
    return net


def without_reactive_range():
    net = feeder(40, 40.0)
    add_unit(net, "gen", 2, 1, 90, min_q_mvar=0, max_q_mvar=0)
    net.ext_grid["controllable"] = True
    return changed(net, "bus", min_vm_pu=0.99)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: changed(feeder(), "ext_grid", max_p_mw=30.0), "demand of 40 MW is above the 30 MW"),
        (lambda: changed(feeder(), "ext_grid", max_p_mw=40.05), "cannot cover the demand and the losses"),
        (lambda: changed(feeder(), "ext_grid", min_p_mw=60.0), "least generation"),
        (lambda: changed(feeder(), "line", max_i_ka=[0.6, 0.1]), "flow on line Süd"),
        (lambda: changed(feeder(), "bus", min_vm_pu=1.0, max_vm_pu=1.0), "min_vm_pu equals max_vm_pu at bus 1, bus 2"),
        (lambda: feeder(30, 45.0), "voltage of ext_grid 0 is held"),
        (without_reactive_range, "min_q_mvar and max_q_mvar are both 0"),
        (lambda: bundled("case89pegase"), "placeholder of 99.999 MVA"),
        (lambda: bundled("case145"), "placeholder"),
        # Ipopt finds these two infeasible too. The solver once gave up on them.
        (lambda: pf.networks.from_matpower(matpower_case("case145")), "voltage of bus"),
        (lambda: pf.networks.from_matpower(matpower_case("case1197")), "least generation"),
    ],
)
def test_the_likeliest_cause_comes_first(build, cause):
    net = build()
    first, heading, *rows = pf.evaluate(net).message.splitlines()
    assert first.startswith("Infeasible. The likeliest cause") and cause in first
    assert heading.split() == ["element", "limit", "value", "bound", "unit"] and 0 < len(rows) <= 6
    with pytest.raises(pf.Infeasible, match="likeliest cause"):
        pf.runopp(net)


def test_a_plan_opens_with_the_cause_and_offers_nothing_that_barely_helps():
    net = changed(feeder(), "line", max_i_ka=[0.6, 0.1])
    plan = pf.allocate(net, max_devices=2)
    headline, cause, _, row = str(plan).splitlines()[:4]
    assert headline == "No feasible plan was found" and "line Süd" in cause and row.split()[:2] == ["line", "Süd"]
    assert plan.devices.empty


def test_no_device_is_offered_against_a_placeholder():
    assert pf.allocate(bundled("case89pegase"), devices="tcsc", max_devices=1).devices.empty


def test_no_device_is_offered_after_a_solver_failure(monkeypatch):
    hopeless = solvers._STRATEGIES.copy()
    hopeless["iterations"] = 1
    monkeypatch.setattr(solvers, "_STRATEGIES", hopeless)
    plan = pf.allocate(feeder(), max_devices=1)
    assert plan.devices.empty and "did not converge" in plan.reason and "check" in plan.reason


@pytest.mark.parametrize(("share", "feasible"), [(1.001, True), (0.999, False)])
def test_the_last_attempt_tells_a_state_just_inside_a_limit_from_one_just_outside(monkeypatch, share, feasible):
    net = feeder()
    pp.runpp(net)
    net.line.loc[1, "max_i_ka"] = share * net.res_line.i_ka[1]
    last_alone = solvers._STRATEGIES.copy()
    last_alone["iterations"][:-1] = 0
    monkeypatch.setattr(solvers, "_STRATEGIES", last_alone)
    result = pf.evaluate(net)
    assert result.feasible == feasible
    assert ("flow limit of line Süd" in result.message) != feasible


def test_a_device_is_not_rated_for_a_placeholder():
    net = pf.networks.case30_ieee()
    net.line.loc[1, "max_i_ka"] = 9900 / 132 / np.sqrt(3)
    plan = pf.allocate(net, devices=pf.Candidates("tcpst", [1]))
    assert plan.devices.rating_mvar[0] == pytest.approx(plan.solved_net().res_line.i_ka[1] * 132 * np.sqrt(3), rel=0.02)


def test_a_negligible_gain_builds_nothing():
    """A phase shifter would even out these two circuits, and save some watts."""
    net = chain(2)
    add_line(net, 0, 1)
    net.line["r_ohm_per_km"] = 0.05, 0.052
    pp.create_load(net, 1, 20)
    for economics in (pf.Economics(), None):
        plan = pf.allocate(net, "losses", devices="tcpst", economics=economics)
        assert plan.devices.empty and "negligible" in plan.reason
    assert 0 < pf.rank_sites(net, "losses", devices="tcpst").gain.max() < 1e-5


@pytest.mark.parametrize(("objective", "unit", "factor"), [("losses", "MW", 1), ("loadability", "percent", 100)])
def test_a_gain_that_is_not_money_shows_its_price(objective, unit, factor):
    plan = pf.allocate(feeder(20, 20.0), objective, devices="svc", max_devices=1)
    (line,) = [line for line in str(plan).splitlines() if line.startswith(f"each {unit}")]
    assert line.endswith(f"costs {plan.investment / plan.gain / factor:,.0f}")


def test_no_device_of_no_size_is_listed():
    """The spur carries no current, so a series device on it has no rating."""
    net = feeder(30, 45.0)
    add_line(net, 2, pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1), np.nan)
    for options in ({"method": "random", "max_evaluations": 20}, {"time_limit": 1e-3}, {}):
        plan = pf.allocate(net, devices=["tcsc", "svc"], **options)
        assert (plan.devices.rating_mvar > 0.05).all()


def test_no_gain_is_sold_over_a_base_case_that_runs_away():
    """Two gens without limits pass hundreds of MW to and fro, so that the line absorbs its own charging."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 380, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.7, 3, 134, 0.8)
    pp.create_gen(net, 0, 5, slack=True, min_q_mvar=-1.8, max_q_mvar=1.8)
    pp.create_gen(net, 1, -5, min_q_mvar=0.1, max_q_mvar=0.1)
    plan = pf.allocate(net, "losses")
    assert plan.devices.empty and "gen 0, gen 1" in plan.reason and "max_p_mw" in plan.reason


def test_elements_that_share_a_name_are_told_apart():
    net = changed(feeder(), "line", max_i_ka=[0.6, 0.1], name="Nord")
    assert "line Nord (row 1)" in pf.evaluate(net).message


@pytest.mark.parametrize("share", [0.3, 0.4])
def test_minimum_outputs_above_the_load_are_named(share):
    net = pf.networks.rts_gmlc()
    result = pf.evaluate(net, scenarios=pf.Scenarios.levels(load=[share]))
    cause = result.message.splitlines()[0]
    assert "minimum outputs add up to 3,745 MW" in cause and f"demand of {share * net.load.p_mw.sum():,.0f} MW" in cause
    assert 'commitment="relaxed"' in cause


def test_a_minimum_output_behind_a_weak_line_is_named_beside_that_line():
    net = loop()
    net.ext_grid["min_p_mw"] = 440.0
    cause = pf.evaluate(net).message.splitlines()[0]
    assert "flow on line 0-2" in cause and "below their minimum outputs" in cause


def test_an_overload_is_not_blamed_on_the_high_voltages_that_would_lower_its_current():
    result = pf.evaluate(loop(), pf.Transfer(0, 2))
    assert "max voltage" in set(result.violations.limit)
    assert "no dispatch keeps the flow on line 0-2" in result.message.splitlines()[0]
