"""Seeded small nets with every type of element, and every outage of them, against stock pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandapower.topology as top
import pytest
from pytest import approx

import pp_facts as pf
from tests.conftest import DEMAND_TABLES, EXACT, add_demand, add_line, add_unit, chain, voltage_gap

BRANCHES = ("line", "trafo", "trafo3w", "impedance")
UNITS = ("ext_grid", "gen", "sgen", "storage", "dcline")
LIMITS = {"min_vm_pu": 0.85, "max_vm_pu": 1.15}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def random_net(seed, for_runopp=False):
    """A 110 kV mesh with spurs. `for_runopp` leaves out what pandapower's OPF gets wrong."""
    rng = np.random.default_rng(seed)
    net = chain(4)
    net.bus[list(LIMITS)] = list(LIMITS.values())
    net.line["max_i_ka"] = rng.uniform(0.12, 0.4, 3)
    net.line["parallel"] = rng.permutation([1, 1, 2])
    add_line(net, 0, 2, rng.uniform(0.1, 0.3))
    pp.create_impedance(net, 1, 3, 0.01, rng.uniform(0.05, 0.2), 100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 3, min_p_mw=-20, max_p_mw=30), "ext_grid", rng.uniform(40, 70))

    def rated(kv):
        return kv if for_runopp else kv * rng.uniform(0.97, 1.05)

    lv, mv, tertiary, spur = pp.create_buses(net, 4, [20, 20, 10, 110], **LIMITS)
    two_windings = (rng.uniform(8, 15), rated(110), rated(20), 0.3, 11, 10, 0.2)
    pp.create_transformer_from_parameters(
        net, 1, lv, *two_windings, parallel=rng.integers(1, 3), max_loading_percent=95
    )
    three_windings = (rated(110), rated(20), rated(10), 25, rng.uniform(8, 15), 20, 10, 10, 10, 0.3, 0.3, 0.3, 10, 0.2)
    pp.create_transformer3w_from_parameters(net, 2, mv, tertiary, *three_windings, max_loading_percent=100)
    pp.create_switch(net, 3, spur, "b", z_ohm=0.1, in_ka=np.nan if for_runopp else 0.08)
    pp.create_switch(net, 0, 0, "l", in_ka=np.nan if for_runopp else rng.uniform(0.1, 0.3))

    tables = ("load", "motor", "ward", "load", "load") if for_runopp else DEMAND_TABLES
    for table, bus in zip(rng.permutation(tables), (lv, mv, tertiary, spur, 2), strict=True):
        add_demand(net, table, bus, rng.uniform(8, 14))
    add_unit(net, "gen", rng.choice([lv, mv]), 40, rng.uniform(60, 90), min_p_mw=rng.choice([0, 16]))
    for bus in (lv, mv, spur, 2):
        add_unit(net, "sgen", bus, 15, rng.uniform(100, 150), min_q_mvar=-8, max_q_mvar=8)
    pp.create_sgen(net, 1, 3)
    pp.create_storage(net, 1, rng.uniform(-2, 2), 10)
    pp.create_shunt(net, 2, -3)
    if not for_runopp:
        pp.create_asymmetric_sgen(net, 1, 0.5, 0.3, 0.1)
        reactive = {f"{bound}_q_{side}_mvar": q for bound, q in (("min", -5), ("max", 5)) for side in ("from", "to")}
        pp.create_dcline(net, 1, 2, 1, 1.0, 0.05, 1.0, 1.0, max_p_mw=5, **reactive)
    return net


def demand_mw(net, buses):
    """At 1 pu, by pandapower's results of the net's own power flow."""
    total = 0.0
    for table in DEMAND_TABLES:
        frame = net[table]
        power = frame.ps_mw + frame.pz_mw if table.endswith("ward") else net[f"res_{table}"].p_mw
        total += power[frame.bus.isin(buses)].sum()
    return total


def with_outage(net, table, index):
    net = copy.deepcopy(net)
    if table in ("line", "trafo") and net[table].parallel[index] > 1:
        net[table].loc[index, "parallel"] -= 1
    else:
        net[table].loc[index, "in_service"] = False
    return net


def unsupplied_buses(net):
    """By pandapower's connectivity. A gen's island runs on if its demand is above the gen's least output."""
    dark = set()
    for island in top.connected_components(top.create_nxgraph(net, include_dclines=False)):
        has_grid = net.ext_grid.bus[net.ext_grid.in_service].isin(island).any()
        gens = net.gen[net.gen.in_service & net.gen.bus.isin(island)]
        if not has_grid and (gens.empty or gens.min_p_mw.sum() > demand_mw(net, island)):
            dark |= island
    return dark


def outages_of(net):
    return [
        (table, index) for table in (*BRANCHES, *UNITS) for index in net[table].index[: 4 if table == "line" else 2]
    ]


@pytest.mark.parametrize(("seed", "slack_weight"), [(0, 0.0), (2, 1.0)])
def test_every_preventive_outage_agrees_with_pandapower(seed, slack_weight):
    net = random_net(seed)
    net.gen["slack_weight"] = slack_weight
    outages = [*outages_of(net), ("bus", 0), ("bus", 1)]
    verification = pf.evaluate(net, contingencies=pf.Contingencies(outages, security="preventive")).verify()
    assert verification.passed
    assert verification.outages == len(outages)


@pytest.mark.parametrize("seed", range(4))
def test_every_outage_agrees_with_pandapower(seed):
    net = random_net(seed)
    pp.runpp(net, **EXACT)
    outages = outages_of(net)
    result = pf.evaluate(net, contingencies=outages)
    assert result.states.feasible.all()
    for state, outage in enumerate(outages, 1):
        solved = result.solved_net(state)
        stock = copy.deepcopy(solved)
        pp.runpp(stock, **EXACT)
        assert voltage_gap(solved, stock) < 1e-6
        for table in ("line", "trafo", "trafo3w"):
            assert stock[f"res_{table}"].loading_percent.fillna(0).le(net[table].max_loading_percent + 1e-3).all()
        assert stock.res_switch.loading_percent.max() < 100.001

        dark = unsupplied_buses(with_outage(net, *outage))
        assert set(stock.bus.index[stock.res_bus.vm_pu.isna()]) == dark
        lost_mw = demand_mw(net, net.bus.index) - demand_mw(stock, stock.bus.index.difference(dark))
        assert result.states.shed_mw.iloc[state] == approx(lost_mw, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_power_flows_agree_with_pandapower(seed):
    net = random_net(seed)
    pp.set_user_pf_options(net, enforce_q_lims=bool(seed % 2))
    flows = pf.Model(net).power_flows(line_in_service=~np.eye(len(net.line), dtype=bool))
    for line in net.line.index:
        stock = copy.deepcopy(net)
        stock.line.loc[line, "in_service"] = False
        pp.runpp(stock, **EXACT)
        np.testing.assert_allclose(flows.vm_pu[line], stock.res_bus.vm_pu, atol=1e-7)
        np.testing.assert_allclose(flows.va_degree[line], stock.res_bus.va_degree, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_cost_is_pandapowers_where_its_opf_is_right(seed):
    net = random_net(seed, for_runopp=True)
    cost = pf.evaluate(net).objective
    pp.runopp(net, numba=False, init="pf")
    # pandapower also limits a three-winding transformer's current at its star point.
    assert cost == approx(net.res_cost, rel=1e-3 if net.res_trafo3w.loading_percent[0] > 99 else 1e-5)
