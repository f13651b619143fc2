import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from pp_facts.elements.market import create_bid, create_contract, create_wind
from pp_facts.errors import InputError

CASE9 = pn.case9()
LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]


@pytest.fixture
def net():
    return copy.deepcopy(CASE9)


def rows(costs, et, element):
    return costs[(costs.et == et) & (costs.element == element)]


def test_steps_replace_the_earlier_cost(net):
    create_bid(net, "gen", 0, steps=[(50, 20), (30, 35)])
    assert rows(net.poly_cost, "gen", 0).empty and len(net.poly_cost) == 2
    assert rows(net.pwl_cost, "gen", 0).points.item() == [[0, 50, 20], [50, 80, 35]]
    assert net.gen.loc[0, LIMITS[:2]].tolist() == [10, 80]
    create_bid(net, "gen", 0, steps=[(60, 25)])
    assert net.pwl_cost.empty and rows(net.poly_cost, "gen", 0).cp1_eur_per_mw.item() == 25


def test_a_benefit_is_stored_as_a_negative_cost(net):
    create_bid(net, "load", 0, linear=30, quadratic=-0.2, constant=5, count_uncovered=True)
    create_bid(net, "load", 1, steps=[(40, 30), (60, 5)], constant_power_factor=False)
    cost = rows(net.poly_cost, "load", 0).iloc[0]
    assert (cost.cp0_eur, cost.cp1_eur_per_mw, cost.cp2_eur_per_mw2) == (-5, -30, 0.2)
    assert net.pwl_cost.points.item() == [[0, 40, -30], [40, 100, -5]]
    assert net.load.loc[:1, LIMITS].to_numpy().tolist() == [[0, 90, 0, 30], [0, 100, 35, 35]]
    assert net.load.controllable.tolist() == [True, True, False]
    assert net.load.constant_power_factor.tolist() == [True, False, False]
    assert net.load.count_uncovered.tolist() == [True, False, False]


def test_a_bid_leaves_the_slack_voltage_fixed(net):
    net.ext_grid["controllable"] = False
    create_bid(net, "ext_grid", 0, linear=40)
    assert not net.ext_grid.controllable.item()


def test_dear_wind_is_curtailed_unless_it_must_be_taken(net):
    free, forced = create_wind(net, 4, 20, 500), create_wind(net, 6, 15, 500, curtailable=False)
    pp.runopp(net, numba=False)
    assert net.res_sgen.p_mw[[free, forced]].tolist() == pytest.approx([0, 15], abs=1e-3)
    assert net.res_sgen.q_mvar.tolist() == pytest.approx([0, 0], abs=1e-3)
    assert net.sgen.type.tolist() == ["WP", "WP"]


def test_contracts(net):
    assert create_contract(net, {1: 35}, {4: 10, 6: 25}, power_factor=0.8) == "contract 1"
    assert create_contract(net, {2: 5}, {8: 5}) == "contract 2"
    assert net.load.contract.tolist() == [None] * 3 + ["contract 1", "contract 1", "contract 2"]
    assert net.load.q_mvar[3:].tolist() == pytest.approx([7.5, 18.75, 0])
    assert net.sgen.p_mw.tolist() == [35, 5] and not net.sgen.controllable.any()
    with pytest.raises(InputError, match="name of its own"):
        create_contract(net, {2: 5}, {8: 5}, name="contract 1")
    with pytest.raises(InputError, match="fixed by contract 'contract 1'"):
        create_bid(net, "load", 3, linear=10)


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_the_columns_survive_saving(net, tmp_path, suffix):
    create_bid(net, "load", 0, linear=30, count_uncovered=True)
    create_contract(net, {1: 5}, {4: 5}, name="A")
    save, load = (pp.to_json, pp.from_json) if suffix == "json" else (pp.to_excel, pp.from_excel)
    save(net, path := str(tmp_path / f"net.{suffix}"))
    back = load(path)
    for flag in ("constant_power_factor", "count_uncovered"):
        assert back.load[flag].fillna(False).tolist() == [True, False, False, False]
    assert back.load.contract.dropna().to_dict() == {3: "A"} and back.sgen.contract.tolist() == ["A"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: create_bid(n, "gen", 0, steps=[(10, 30), (10, 20)]), "not convex at step 2"),
        (lambda n: create_bid(n, "load", 0, steps=[(10, 20), (10, 30)]), "falling price"),
        (lambda n: create_bid(n, "load", 0, linear=30, quadratic=0.1), "zero or less"),
        (lambda n: create_bid(n, "gen", 0, steps=(10, 30)), "pairs"),
        (lambda n: create_bid(n, "gen", 0, steps=[]), "pairs"),
        (lambda n: create_bid(n, "gen", 0, steps=[(50, 1)], linear=2), "not both"),
        (lambda n: create_bid(n, "gen", 0, steps=[(50, 1)], max_p_mw=60), "steps end at 50"),
        (lambda n: create_bid(n, "gen", 0, steps=[(5, 1)]), "min_p_mw, 10, is above"),
        (lambda n: create_bid(n, "gen", 0, linear=np.nan), "finite"),
        (lambda n: create_bid(n, "gen", 0, linear=1, count_uncovered=True), "apply to loads"),
        (lambda n: create_bid(n, "gen", 7, linear=1), "no index 7"),
        (lambda n: create_bid(n, "line", 0, linear=1), "one of gen"),
        (lambda n: create_wind(n, 99, 10), "no index 99"),
        (lambda n: create_wind(n, 1, -10), "zero or more"),
        (lambda n: create_contract(n, {1: 30}, {4: 35}), "sells 30 MW and buys 35 MW"),
        (lambda n: create_contract(n, {1: 30}, {99: 30}), "no index 99"),
        (lambda n: create_contract(n, {1: 30}, {4: 30}, power_factor=0), "power_factor"),
    ],
)
def test_a_refusal_leaves_the_net_unchanged(net, call, message):
    with pytest.raises(InputError, match=message):
        call(net)
    for table in ("gen", "sgen", "load", "poly_cost", "pwl_cost"):
        assert net[table].equals(CASE9[table])
