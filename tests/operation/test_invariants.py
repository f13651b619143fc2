"""The five invariants of a preventive study. benchmarks/invariants.py runs them on larger nets too."""

import copy
import zlib
from dataclasses import fields, replace
from functools import cache, partial

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.operation.pairs import NO_SOLUTION
from tests.secure_nets import APPARENT, case, preventive, two_areas, with_link_and_two_slacks
from tests.stock_security import StockOutages

OWN_NETS = {"two areas": two_areas, "a link and two slacks": with_link_and_two_slacks}
NETS = ["case5_pjm", "case14_ieee", "case24_ieee_rts", "case30_as", "case30_ieee", "case39_epri", *OWN_NETS]
on_each_net = pytest.mark.parametrize("name", NETS)


@cache
def solved(name):
    """The net, all its branch and unit outages, and the result."""
    net = OWN_NETS.get(name, partial(case, name, 130))()
    outages = [(o.table, o.element) for o in pf.Study(net, contingencies=preventive("n-1"))._problem.outages]
    outages += [("dcline", index) for index in net.dcline.index]
    return net, outages, pf.evaluate(net, contingencies=preventive(outages), **APPARENT)


def seeded(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def operating_cost(result):
    return result.objective - result.unsecured.cost.sum()


@on_each_net
def test_stock_power_flows_give_the_objective(name):
    _, outages, result = solved(name)
    net = result.solved_net()
    worst, collapses = StockOutages(net).worst(outages)
    fuel = 0.0
    for row in net.poly_cost.itertuples():
        if net[row.et].in_service[row.element]:
            p_mw = net[f"res_{row.et}"].p_mw[row.element]
            fuel += row.cp0_eur + row.cp1_eur_per_mw * p_mw + row.cp2_eur_per_mw2 * p_mw**2
    listed = result.unsecured[result.unsecured.limit == NO_SOLUTION]
    assert collapses == set(zip(listed.et, listed.element, strict=True))
    assert fuel + 1000 * sum(worst.values()) == pytest.approx(result.objective - listed.cost.sum(), rel=1e-3)


@on_each_net
def test_an_applied_plan_costs_what_it_promised(name):
    net, outages, _ = solved(name)
    net = copy.deepcopy(net)
    outages = preventive(outages, waive="unsecurable")
    plan = pf.allocate(
        net, devices="tcsc", max_devices=1, economics=None, max_evaluations=3, contingencies=outages, **APPARENT
    )
    plan.apply(net)
    built = pf.evaluate(net, contingencies=replace(outages, waive=plan.waivers), **APPARENT)
    assert operating_cost(built) == pytest.approx(operating_cost(plan.after), rel=1e-3)
    assert plan.before.unsecured.empty


@on_each_net
@pytest.mark.parametrize("create", [pf.create_tcsc, pf.create_svc])
def test_a_free_device_does_no_harm(name, create):
    net, outages, result = solved(name)
    net = copy.deepcopy(net)
    create(net, seeded(name).choice((net.line if create is pf.create_tcsc else net.bus).index), controllable=True)
    assert pf.evaluate(net, contingencies=preventive(outages), **APPARENT).objective <= result.objective * (1 + 1e-5)


@on_each_net
def test_a_higher_price_leaves_no_more_excess(name):
    net, outages, result = solved(name)
    excess = {1000: result.unsecured.cost.sum() / 1000}
    for price in (1, 30):
        cheaper = pf.evaluate(net, contingencies=preventive(outages, violation_price=price), **APPARENT)
        excess[price] = cheaper.unsecured.cost.sum() / price
    assert excess[1000] <= excess[30] * (1 + 1e-3) <= excess[1] * (1 + 2e-3)


@on_each_net
def test_repeating_and_reordering_the_outages_changes_nothing(name):
    net, outages, result = solved(name)
    shuffled = [outages[k % len(outages)] for k in seeded(name).permutation(len(outages) + 3)]
    assert pf.evaluate(net, contingencies=preventive(shuffled), **APPARENT).objective == result.objective


@on_each_net
def test_an_outage_that_breaks_nothing_changes_nothing(name):
    net, outages, _ = solved(name)
    net = copy.deepcopy(net)
    idle = ("load", pp.create_load(net, seeded(name).choice(net.load.bus), 0.0))
    few = [outages[k] for k in seeded(name).choice(len(outages), 8, replace=False)]
    without, with_it = (pf.evaluate(net, contingencies=preventive(own), **APPARENT) for own in (few, [*few, idle]))
    assert with_it.objective == pytest.approx(without.objective, rel=1e-3)


@on_each_net
def test_the_label_slack_changes_nothing_where_weights_share_the_losses(name):
    net, outages, _ = solved(name)
    net = copy.deepcopy(net)
    machines = pp.toolbox.replace_ext_grid_by_gen(net, slack=True, add_cols_to_keep=["controllable"])
    net.gen["slack_weight"] = net.gen.max_p_mw
    # Where no machine has any power left, it is the slack that stands in.
    net.gen.loc[net.gen.slack, ["max_p_mw", "min_q_mvar", "max_q_mvar"]] += [1000, -1000, 1000]
    stay = {("gen", index) for index in net.gen.index[net.gen.slack]}
    outages = preventive([lost for lost in outages if lost[0] != "ext_grid" and lost not in stay], waive="unsecurable")
    first = pf.evaluate(net, contingencies=outages, **APPARENT)
    slack = (list(machines) or list(net.gen.index[net.gen.slack]))[0]
    area = set(
        pp.topology.connected_component(pp.topology.create_nxgraph(net, include_dclines=False), net.gen.bus[slack])
    )
    others = net.gen[net.gen.bus.isin(area) & (net.gen.bus != net.gen.bus[slack]) & net.gen.in_service]
    net.gen.loc[[slack, others.max_p_mw.idxmax()], "slack"] = False, True
    outages = replace(outages, waive=first.waivers)
    assert pf.evaluate(net, contingencies=outages, **APPARENT).objective == pytest.approx(first.objective, rel=1e-3)


OTHER_VALUES = {
    "outages": "branches",
    "frequency_per_year": 3.0,
    "duration_h": 2.0,
    "up_price": 5.0,
    "down_price": 5.0,
    "price_share": 0.1,
    "shedding_price": 100.0,
    "security": "corrective",
    "devices_react": False,
    "violation_price": 10.0,
    "monitor": "flows",
    "waive": "unsecurable",
}


@pytest.mark.parametrize("option", [field.name for field in fields(pf.Contingencies)])
def test_each_option_takes_effect_or_is_refused_by_name(option):
    net = case("case30_ieee", 130)
    pf.create_tcsc(net, 1, controllable=True)

    def outcome(**changed):
        outages = pf.Contingencies(**{"security": "preventive", "duration_h": 1.0} | changed)
        result = pf.evaluate(net, contingencies=outages, **APPARENT)
        return result.objective, np.sum(result.states.get("unserved_mwh", 0))

    refusal = {"up_price": pytest.raises(pf.InputError, match=option), "shedding_price": pytest.warns(match=option)}
    refusal["down_price"] = refusal["price_share"] = refusal["up_price"]
    if option in refusal:
        with refusal[option]:
            preventive(**{option: OTHER_VALUES[option]})
    else:
        assert outcome(**{option: OTHER_VALUES[option]}) != pytest.approx(outcome(), rel=1e-5, nan_ok=True)
