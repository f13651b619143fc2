import copy
import functools

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

from pp_facts import networks
from pp_facts.errors import InputError


@functools.cache
def solved(name):
    net = networks.CASES[name]()
    pp.runpp(net, numba=False)
    return net


def rating_mva(net, name):
    line = net.line.set_index("name").loc[name]
    return line.max_i_ka * np.sqrt(3) * net.bus.vn_kv[line.from_bus]


def zones(net, *numbers):
    return {net.bus.zone[number - 1] for number in numbers}


def load_by_zone(net):
    return net.load.groupby(net.load.bus.map(net.bus.zone)).p_mw.sum()


@pytest.mark.parametrize("name", networks.CASES)
def test_every_case_is_named_and_solves(name):
    net = solved(name)
    assert net.res_bus.vm_pu.between(0.9, 1.11).all()
    assert [int(str(name).split()[0]) for name in net.bus.name] == (net.bus.index + 1).tolist()
    assert net.bus.geo.is_unique or name == "rts_gmlc"  # the busbars of one station share their place
    for table in ("line", "trafo", "gen", "load"):
        assert net[table].name.notna().all() and net[table].name.is_unique
    assert net.ext_grid.controllable.all()


def test_cai_periods():
    net, periods = copy.deepcopy(solved("cai10")), networks.cai10_periods()
    assert_allclose(periods.hours / 365, [9, 4, 5, 6])
    assert net.poly_cost.cp1_eur_per_mw.tolist() == [30, 60, 60, 150, *4 * [-200]]
    periods.apply(net, "8-12 h")
    assert net.poly_cost.cp1_eur_per_mw.tolist() == [54, 54, 54, 190, *4 * [-360]]
    assert net.load.count_uncovered.all()
    assert_allclose([rating_mva(net, line) for line in ("2-5", "4-5", "5-8", "7-8")], [120, 70, 65, 94])


def test_nguyen_ratings_are_optional():
    assert rating_mva(solved("nguyen14"), "6-13") == pytest.approx(30)
    assert solved("nguyen14").trafo.sn_mva.tolist() == [42, 25, 42]
    free = networks.nguyen14(line_limits=False)
    assert free.line.max_loading_percent.isna().all() and free.trafo.max_loading_percent.isna().all()


def test_balamurugan_costs_give_the_printed_total():
    costs = solved("balamurugan14").poly_cost[:4]
    p = np.array([149.9906, 149.6812, 50.2016, 50.2940])
    assert costs.cp2_eur_per_mw2 @ p**2 + costs.cp1_eur_per_mw @ p == pytest.approx(5030.2, abs=0.05)


def test_eladl_study():
    net, states = solved("eladl14"), networks.eladl14_scenarios()
    sgen = states.resolve(net)["sgen", "p_mw"]
    assert sgen.shape == (90, 2)
    assert_allclose(sgen[[0, -1]], [[20, 35], [10 * 1.05**9, 17.5 * 1.05**9]])
    outages = networks.eladl14_outages(net)
    assert " ".join(net[t].name[i] for t, i in outages) == "1-2 2-3 2-5 4-5 4-7 4-9 5-6 10-11 12-13 13-14"
    with pytest.raises(InputError, match="no branch 4-9"):
        networks.eladl14_outages(solved("cai10"))


def test_jirapong30():
    assert_allclose(load_by_zone(solved("jirapong30"))[[1, 2, 3]], [84.5, 56.2, 48.5])
    assert rating_mva(solved("jirapong30"), "6-8") == pytest.approx(35)


@pytest.mark.parametrize(
    ("name", "areas", "ties"),
    [
        ("jirapong24", {1, 2}, {"21-22", "17-22", "19-20", "11-14"}),
        ("jirapong118", {3, 6}, {"38-65", "42-49", "44-45"}),
    ],
)
def test_reconstructed_areas_have_the_named_ties_and_room_to_spare(name, areas, ties):
    net = solved(name)
    lines = net.line.itertuples()
    assert {r.name.rstrip("ab") for r in lines if zones(net, r.from_bus + 1, r.to_bus + 1) == areas} == ties
    assert net.res_line.loading_percent.max() < 90
    assert net.res_bus.vm_pu.between(net.bus.min_vm_pu + 0.009, net.bus.max_vm_pu - 0.009).all()
    assert net.res_gen.q_mvar.between(net.gen.min_q_mvar, net.gen.max_q_mvar).all()
    assert net.res_ext_grid.p_mw.between(net.ext_grid.min_p_mw, net.ext_grid.max_p_mw - 30).all()


def test_details_of_the_thesis():
    assert load_by_zone(solved("jirapong118"))[3] == 406
    assert solved("jirapong118").trafo.set_index("name").sn_mva["65-66"] == 300
    gen = solved("jirapong24").gen
    assert gen.forced_outage_rate.notna().all() and gen.forced_outage_rate[gen.max_p_mw.idxmax()] == 0.12
