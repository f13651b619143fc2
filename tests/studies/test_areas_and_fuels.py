"""Areas, zones and fuels in outages, transfers and scenarios."""

import copy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import pp_facts as pf
from tests.conftest import matpower_case


@pytest.fixture(scope="module")
def case30():
    return pf.networks.from_matpower(matpower_case("case30"))


@pytest.fixture
def net(case30):
    """Three areas, and two zones across them."""
    net = copy.deepcopy(case30)
    net.bus["zone"] = np.where(net.bus.index < 2, "North", "South")
    return net


def ties(net, column):
    regions = net.bus[column]
    return {f"line {i}" for i, line in net.line.iterrows() if regions[line.from_bus] != regions[line.to_bus]}


def lines_out(net, preset):
    outages = pf.evaluate(net, contingencies=preset, n_jobs=1).states.outage.dropna()
    return {outage for outage in outages if outage.startswith("line")}


def test_the_presets_take_out_the_ties_of_their_column(net):
    assert lines_out(net, "areas") == ties(net, "area") != ties(net, "zone")
    assert lines_out(net, "zones") == ties(net, "zone")
    net.bus["area"] = 1
    assert lines_out(net, "areas") == ties(net, "zone")


def test_a_single_zone_is_no_division(case30):
    with pytest.raises(pf.InputError, match='"zones" needs zones'):
        pf.evaluate(case30, contingencies="zones")
    with pytest.raises(pf.InputError, match="between_areas"):
        pf.Transfer.between_zones(case30, 1, 3)
    assert pf.Transfer.between_areas(case30, 1, 3).sink_buses == (9, 20, 21, 23, 24, 25, 26, 28, 29)


def applied(net, columns):
    net = copy.deepcopy(net)
    pf.Scenarios({header: [value] for header, value in columns.items()}).apply(net, 0)
    return net


def test_regions_scale_their_own_loads(net):
    net.bus["area"] = net.bus.area.astype(float)
    ward = pp.create_ward(net, 9, 4, 2, 1, 1)
    pf.create_contract(net, sellers={0: 5.0}, buyers={9: 5.0}, name="Mill")
    changed = applied(net, {"load_scale": 2, "Area.3.load_p_scale": 0.5, "zone.NORTH.Load Scale": 3})
    in_pool = net.load.contract.isna().to_numpy()
    both = 2 * np.where(net.load.bus < 2, 3, 1)
    only_p = np.where((net.bus.area[net.load.bus] == 3) & in_pool, 0.5, 1)
    assert_allclose(changed.load.p_mw, net.load.p_mw * both * only_p)
    assert_allclose(changed.load.q_mvar, net.load.q_mvar * both)
    assert changed.ward.loc[ward, ["ps_mw", "qs_mvar"]].tolist() == [4, 4]


def test_a_fuel_scales_its_units_and_their_costs(net):
    net.gen["fuel"] = ["NG", "coal", None, "ng", "coal"]
    net.ext_grid["fuel"] = "ng"
    by_hand = copy.deepcopy(net)
    by_hand.gen.loc[[1, 4], ["p_mw", "min_p_mw", "max_p_mw"]] *= 0.6
    costs = by_hand.poly_cost
    is_gas = (costs.et == "ext_grid") | costs.element.isin([0, 3])
    costs.loc[is_gas, ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]] *= 1.5
    scenarios = pf.Scenarios({"fuel.coal.scale": [0.6], "fuel.ng.cost_scale": [1.5]})
    result = pf.evaluate(net, scenarios=scenarios, n_jobs=1)
    assert result.feasible and result.objective == pytest.approx(pf.evaluate(by_hand, n_jobs=1).objective, rel=1e-7)


@pytest.mark.parametrize("column", ["type", "fuel"])
@pytest.mark.parametrize("table", ["gen", "sgen", "ext_grid"])
def test_wind_is_found_in_every_table(table, column):
    wind = ["wind", "W2", "WT", "WS", "WP", "onwind", "offwind-ac", " Wind Onshore"]
    others = ["wye", "WH", "wood", "two-winding", None]
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 110)
    for _ in wind + others:
        getattr(pp, f"create_{table}")(net, bus, 1.0, max_p_mw=10.0)
    net[table][column] = wind + others
    assert applied(net, {"wind_scale": 0.5})[table].max_p_mw.tolist() == [5] * len(wind) + [10] * len(others)


def test_a_wind_gen_counts_as_wind_elsewhere(net):
    net.gen.loc[1, "type"] = "W2"
    assert applied(net, {"gen.1.p_mw": 7, "gen.2.p_mw": 7}).gen.max_p_mw[[1, 2]].tolist() == [7, net.gen.max_p_mw[2]]
    rng = np.random.default_rng(0)
    load, wind = rng.random((2, 200))
    year = pf.Scenarios({"area.1.load_scale": load, "wind_scale": wind})
    peaks = {f"state {hour}" for series in (load, wind) for hour in (series.argmin(), series.argmax())}
    assert peaks <= set(year.reduce(8, net).names) & set(year.reduce(8).names)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("area.4.load_scale", "net.bus.area has no '4'. Its values are 1, 3, 2"),
        ("fuel.coal.scale", "Their fuels are none"),
        ("zone.North.scale", "comes load_scale or"),
        ("zone.North.load_p_scale", "net.motor change only together"),
    ],
)
def test_a_group_that_cannot_be_scaled_is_refused(net, tmp_path, header, message):
    pp.create_motor(net, 0, 1.0, 0.9)
    (tmp_path / "states.csv").write_text(f"name,{header}\npeak,110%\n")
    with pytest.raises(pf.InputError, match=message):
        pf.Scenarios.read(tmp_path / "states.csv", net=net)
