"""Reactive capability curves, against Ipopt and against pandapower's power flow."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import pp_facts as pf
from tests import equipment_nets as nets
from tests import reference_opf as reference
from tests.conftest import EXACT, add_unit


@pytest.mark.parametrize(("name", "seed"), [("case30_ieee", 0), ("case24_ieee_rts__api", 1), ("case118_ieee__api", 2)])
def test_the_optimum_is_ipopts(name, seed):
    """Each unit's reactive range narrows towards its full output."""
    rng = np.random.default_rng(seed)
    case = reference.read_case(reference.pglib(name))
    net = pf.networks.from_matpower(reference.pglib(name))
    plain = pf.Model(net, "apparent").opf().cost
    curves = {}
    for index, gen in net.gen[net.gen.max_p_mw > net.gen.min_p_mw].iterrows():
        shares = np.array([1.2, 1.1, 0.85, rng.uniform(0.1, 0.4)])
        curve = (np.linspace(gen.min_p_mw, gen.max_p_mw, 4), shares * min(gen.min_q_mvar, 0), shares * gen.max_q_mvar)
        curves[gen.matpower_row] = curve
        nets.add_curve(net, "gen", index, *curve)
    result = pf.evaluate(net, flow_limit="apparent")
    assert result.objective == pytest.approx(reference.solve(case, curves=curves).cost, rel=1e-7)
    assert result.objective != pytest.approx(plain, rel=1e-6)


def needs_reactive_power(p_mw, q_max_mvar, table="gen"):
    """A cheap unit at a weak bus, which has to hold its voltage."""
    net = nets.triangle()
    net.line["max_i_ka"] = 2.0
    net.bus.loc[2, "min_vm_pu"] = 1.025
    net.load["q_mvar"] = 40.0
    net.gen["in_service"] = False
    unit = add_unit(net, table, 2, 200, 5)
    return nets.add_curve(net, table, unit, p_mw, [-20.0] * len(p_mw), q_max_mvar), unit


@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_a_unit_gives_up_active_power_for_reactive_power(table):
    net, unit = needs_reactive_power([0.0, 80, 160], [90.0, 80, 0], table)
    result = pf.evaluate(net)
    p_mw, q_mvar = result.dispatch().loc[(table, unit), ["p_mw", "q_mvar"]]
    assert 80 < p_mw < 150 and q_mvar == pytest.approx(160 - p_mw, abs=1e-4)

    limit = result.limits().query("limit == 'max Q'").iloc[0]
    net.q_capability_curve_table["q_max_mvar"] += 0.01
    assert limit.bound == pytest.approx(q_mvar, abs=1e-4)
    assert limit.shadow_price == pytest.approx((result.objective - pf.evaluate(net).objective) / 0.01, rel=1e-2)


def test_a_curve_that_is_not_convex_keeps_its_level_part():
    net, unit = needs_reactive_power([0.0, 40, 60], [90.0, 90, 30])
    result = pf.evaluate(net)
    p_mw, q_mvar = result.dispatch().loc[("gen", unit), ["p_mw", "q_mvar"]]
    assert p_mw > 149 and q_mvar < 30 + 1e-4


@pytest.mark.parametrize(
    "study",
    [
        {"contingencies": "branches"},
        {"loading_margin": 0.1},
        {"objective": "loadability"},
        {"objective": pf.Transfer([2], [1], source_factors={2: 1.0})},
        {"objective": pf.Transfer([2], [1])},
    ],
    ids=str,
)
def test_every_study_keeps_to_the_curve(study):
    net, unit = needs_reactive_power([0.0, 80, 160], [90.0, 80, 0])
    pp.create_load(net, 1, 5, 1)
    net.bus.loc[0, "max_vm_pu"] = 1.03
    net.gen["p_mw"] = 45.0
    net.bus.loc[2, "min_vm_pu"] = 1.015 if "objective" in study else 1.025
    result = pf.evaluate(net, **study)
    assert result.feasible, result.message
    net.gen["reactive_capability_curve"] = False
    net.gen.loc[unit, "max_q_mvar"] = 90.0
    assert result.objective != pytest.approx(pf.evaluate(net, **study).objective, rel=1e-4)


def test_the_replay_fails_if_the_opf_forgets_the_curve(monkeypatch):
    monkeypatch.setattr("pp_facts.operation.refinement.curved_units", lambda *_: [])
    net, _ = needs_reactive_power([0.0, 80, 160], [90.0, 80, 0])
    assert "reactive generation" in pf.evaluate(net).verification.worst


@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_a_batch_follows_the_curve_as_pandapower_does(table):
    net, unit = needs_reactive_power([0.0, 80, 160], [90.0, 80, 0], table)
    net[table].loc[unit, "vm_pu" if table == "gen" else "q_mvar"] = 1.04 if table == "gen" else 70.0
    outputs = np.zeros((3, len(net[table])))
    outputs[:, -1] = 20, 120, 170
    flows = pf.Model(net).power_flows(**{f"{table}_p_mw": outputs}, enforce_q_lims=True)
    create_q_capability_characteristics_object(net)
    for member in range(3):
        net[table]["p_mw"] = outputs[member]
        pp.runpp(net, enforce_q_lims=True, **EXACT)
        np.testing.assert_allclose(flows.vm_pu[member], net.res_bus.vm_pu, atol=1e-8)


def test_a_faulty_curve_is_refused():
    net, _ = needs_reactive_power([0.0, 80], [90.0, -30])
    with pytest.raises(pf.InputError, match=r"net.gen rows 1 name a capability curve"):
        pf.runopp(net)
