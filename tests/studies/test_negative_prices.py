"""At a negative price losses earn money. No device is bought for that."""

import pandapower as pp
import pytest

import pp_facts as pf
from tests import reference_opf as reference
from tests.conftest import add_unit, bundled, chain

HIGHER_LOSSES = "higher losses at negative prices"


def triangle(max_i_ka=0.8):
    net = chain(1)
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    net.poly_cost["cp1_eur_per_mw"] = -60.0
    for a, b, limit in ((0, 2, max_i_ka), (0, 1, 0.8), (1, 2, 0.8)):
        pp.create_line_from_parameters(net, a, b, 30, 0.15, 0.39, 9, limit, max_loading_percent=100)
    pp.create_load(net, 2, 80, 15)
    return net


@pytest.mark.parametrize("scenarios", [None, {"load_scale": [1.0, 0.8]}])
def test_no_device_is_built_to_burn_power(scenarios):
    study = pf.Study(triangle(), scenarios=scenarios)
    assert study.score([("upfc", 0)], None).gain > 50  # that is what it could earn
    plan = study.allocate(max_devices=1)
    assert plan.devices.empty and "Prices are negative in 100 % of the time" in str(plan)


def test_a_device_that_relieves_congestion_is_sized_for_that_and_its_losses_are_shown_apart():
    net = triangle(max_i_ka=0.25)
    add_unit(net, "gen", 2, 80, 40)
    plan = pf.allocate(net, devices="upfc", max_devices=1)
    added_mw = plan.after.losses_mw - plan.before.losses_mw
    assert plan.after.dispatch().p_mw["gen"].sum() < 0.5 < plan.before.dispatch().p_mw["gen"].sum()
    assert 0 < plan.business_case.by_source[HIGHER_LOSSES] <= 1.001 * 8760 * 60 * added_mw
    assert plan.business_case.by_source.sum() == pytest.approx(plan.business_case.benefit)
    assert "of the NPV comes from higher losses" in str(plan)

    # With every price raised alike, the same congestion is left and losses cost money.
    net.poly_cost["cp1_eur_per_mw"] += 61.0
    assert plan.investment < 1.25 * pf.allocate(net, devices="upfc", max_devices=1).investment


def test_congestion_alone_names_no_negative_price():
    result = pf.evaluate(pf.networks.from_matpower(reference.pglib("case30_as__api")), flow_limit="apparent")
    assert result.prices().lam_p.min() < 0 and not result._states.has_negative_prices


def test_neither_a_free_device_nor_the_existing_equipment_is_recommended_for_burning():
    net = bundled("case9")
    net.poly_cost[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]] = 0.0, -50.0, 0.0
    assert pf.evaluate(net, controls="all").objective < pf.evaluate(net).objective - 20  # by higher losses alone
    assert pf.allocate(net, devices=["svc", "tcsc", "tcpst"], max_devices=1, economics=None).devices.empty

    plan = pf.allocate(net, devices="svc", max_devices=1)
    assert plan.free_gain == 0 and "would save" not in str(plan)
    best = plan.alternatives.loc[plan.alternatives.attrs["best"]]
    assert best.name != "existing equipment" and best.investment == 0
