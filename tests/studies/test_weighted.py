"""The voltage deviation and weighted sums, which the OPF itself minimises, and the front between two objectives."""

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from tests import reference_opf
from tests.secure_nets import APPARENT, preventive, triangle


def both(name):
    path = reference_opf.pglib(name)
    return pf.networks.from_matpower(path), reference_opf.read_case(path)


def deviation(solved):
    return (solved.res_bus.vm_pu - 1).abs().sum()


@pytest.mark.parametrize("name", ["case14_ieee", "case24_ieee_rts", "case30_ieee"])
def test_one_svc_for_the_voltage_deviation_is_the_best_of_ipopts(name):
    net, case = both(name)
    plan = pf.allocate(net, "voltage_deviation", devices="svc", max_devices=1, economics=None, **APPARENT)
    without, *by_bus = (
        reference_opf.solve(case, devices, weights=(0, 0, 1)).cost
        for devices in ([], *([{"kind": "svc", "bus": bus}] for bus in range(len(net.bus))))
    )
    assert plan.base_objective == pytest.approx(without, abs=1e-5)
    assert plan.objective == pytest.approx(min(by_bus), abs=1e-5)
    assert plan.devices.element.tolist() == [np.argmin(by_bus)]
    assert plan.objective == pytest.approx(deviation(plan.solved_net()), abs=1e-7)


@pytest.mark.parametrize("weights", [(1, 50, 0), (0.5, 20, 3000), (0, 1, 100), (2, 0, 0)])
def test_a_weighted_sum_is_ipopts_and_shows_its_terms(weights):
    net, case = both("case30_ieee")
    terms = dict(zip(("cost", "losses", "voltage_deviation"), weights, strict=True))
    result = pf.evaluate(net, pf.Weighted(terms), **APPARENT)
    assert result.objective == pytest.approx(reference_opf.solve(case, weights=weights).cost, rel=1e-6)

    solved = result.solved_net()
    costs = net.poly_cost
    p = np.array([solved[f"res_{et}"].p_mw[element] for et, element in zip(costs.et, costs.element, strict=True)])
    own = {
        "cost": (costs.cp0_eur + costs.cp1_eur_per_mw * p + costs.cp2_eur_per_mw2 * p**2).sum(),
        "losses_mw": solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum(),
        "voltage_deviation": deviation(solved),
    }
    for weight, (name, value) in zip(weights, own.items(), strict=True):
        assert not weight or result.figures[name] == pytest.approx(value, rel=1e-6)


def test_each_bus_counts_once_and_one_that_is_dark_not_at_all():
    net = triangle()
    twin, spur = pp.create_buses(net, 2, net.bus.vn_kv[0], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_switch(net, 2, twin, "b")
    line = pp.create_line_from_parameters(net, 2, spur, 30, 0.1, 0.4, 9, 1)
    pp.create_load(net, spur, 5, 5)
    result = pf.evaluate(net, "voltage_deviation", contingencies=[("line", line)], loading_margin=0.01)
    assert result.states.value.tolist() == pytest.approx([deviation(result.solved_net(k)) for k in (0, 1)], abs=1e-7)


@pytest.mark.parametrize(
    "study",
    [
        {},
        {"scenarios": pf.Scenarios.levels(load=[0.9]).with_growth(0.05, 3)},
        {"contingencies": preventive([("line", 0)])},
    ],
    ids=["one state", "years", "preventive"],
)
def test_a_factor_on_all_weights_changes_no_plan(study):
    plain, tripled = (
        pf.allocate(triangle(), objective, devices="tcsc", max_devices=1, **study)
        for objective in ("cost", pf.Weighted({"cost": 3}))
    )
    assert len(plain.devices) == 1
    assert tripled.investment == pytest.approx(plain.investment, rel=1e-2)
    assert (tripled.objective, tripled.gain) == pytest.approx((3 * plain.objective, 3 * plain.gain), rel=1e-4)


@pytest.mark.parametrize("leading", ["welfare", "loadability", pf.Transfer([0], [2]), pf.Redispatch(up_price=50.0)])
def test_a_price_on_losses_lowers_them_at_the_expense_of_the_leading_term(leading, tmp_path):
    net = triangle()
    if isinstance(leading, pf.Transfer):  # the gen holds its output, and must keep the direct line within its limit
        net.gen["p_mw"] = 60.0
    alone = pf.evaluate(net, leading)
    sign = 1 if isinstance(leading, pf.Redispatch) else -1
    weight = 3 * abs(alone.objective) / alone.losses_mw
    plan = pf.allocate(net, pf.Weighted({leading: 2, "losses": weight}), max_devices=0)
    *_, own = (value for name, value in plan.after.figures.items() if name not in ("objective", "losses_mw"))
    assert plan.objective == pytest.approx(2 * own + sign * weight * plan.losses_mw)
    assert plan.losses_mw < alone.losses_mw and sign * own > sign * alone.objective
    plan.save(tmp_path / "plan.json")
    assert pf.load_plan(tmp_path / "plan.json").study.objective == plan.study.objective


@pytest.mark.parametrize("name", ["losses", "voltage_deviation"])
def test_a_factor_on_a_sum_without_money_leaves_the_same_limits_broken(name):
    study = {"contingencies": preventive([("line", 1)])}
    plain, scaled = (pf.evaluate(triangle(gen_mw=40), own, **study) for own in (name, pf.Weighted({name: 1e3})))
    assert len(plain.unsecured) and scaled.objective == pytest.approx(1e3 * plain.objective, rel=1e-3)
    if name == "voltage_deviation":
        assert plain.figures[name] == pytest.approx(deviation(plain.solved_net()), abs=1e-6) != plain.objective


def test_remedies_are_paid_as_without_a_price_on_losses():
    study = {"contingencies": [("line", 0)], "shedding_price": 500.0}
    plain, weighted = (
        pf.evaluate(triangle(), objective, **study)
        for objective in ("cost", pf.Weighted({"cost": 1, "losses": 0.5, "voltage_deviation": 0.01}))
    )
    assert weighted.figures["cost"] == pytest.approx(plain.objective, rel=1e-6)
    assert weighted.states.remedies.tolist() == pytest.approx(plain.states.remedies.tolist(), rel=1e-3)
    with pytest.raises(pf.InputError, match="Divide all weights by 2"):
        pf.evaluate(triangle(), pf.Weighted({"cost": 2}), **study)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "objectives with weights"),
        ("cost", "objectives with weights"),
        ({"cost": -1}, "weight of 'cost'"),
        ({"cost": np.nan}, "weight of 'cost'"),
        ({"cost": 0}, "above zero"),
        ({"cost": 1, "loadability": 1}, "'cost' against 'loadability'"),
        ({"loss": 1}, "'loss' cannot be weighed"),
        ([({"name": "noise"}, 1)], "cannot be weighed"),
        ({len: 1}, "cannot be weighed"),
        ([("losses", 1), ("losses", 2)], "twice"),
        ({pf.Transfer(0, 2, minus_losses=True): 1}, "minus_losses"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(pf.InputError, match=message):
        pf.Weighted(terms)


def test_the_front_between_cost_and_losses_is_ipopts():
    net, case = both("case30_ieee")
    front = pf.pareto(net, "cost", against="losses", points=5, max_devices=0, **APPARENT)
    assert len(front) == 5 and front.cost.is_monotonic_increasing and front.losses.is_monotonic_decreasing
    assert front.cost.iloc[0] == pytest.approx(reference_opf.solve(case).cost, rel=1e-5)
    assert front.losses.iloc[-1] == pytest.approx(reference_opf.solve(case, weights=(0, 1, 0)).cost, rel=1e-4)
    for row in front.itertuples():
        (_, of_cost), (_, of_losses) = row.plan.study.objective.terms
        best = reference_opf.solve(case, weights=(of_cost, of_losses, 0)).cost
        assert of_cost * row.cost + of_losses * row.losses == pytest.approx(best, rel=1e-6)


def test_the_money_of_a_front_includes_the_devices_whichever_comes_first():
    search = {"devices": "tcsc", "max_devices": 1, "points": 3}
    best = pf.allocate(triangle(), devices="tcsc", max_devices=1)
    for pair in (("cost", "losses"), ("losses", "cost")):
        front = pf.pareto(triangle(), pair[0], against=pair[1], **search)
        assert front.cost.min() == pytest.approx(best.objective, rel=1e-4) != best.after.objective
    with pytest.raises(pf.InputError, match="budgets and against"):
        pf.pareto(triangle(), against="losses", budgets=[1e6])
    with pytest.raises(pf.InputError, match="twice"):
        pf.pareto(triangle(), "losses", against="losses")
