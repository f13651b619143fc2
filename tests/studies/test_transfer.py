"""Transfer capability by OPF: the references, who moves, the limits, outages and margins."""

import math

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_facts as pf
from pp_facts.studies.reliability import lole, rts_load_profile
from tests.conftest import bundled
from tests.transfer_nets import X_PU, add_gen, add_line, assert_inside_limits, star, stock, thesis, two_buses

zones = pf.Transfer.between_zones


def checked(net, transfer, flow_limit="apparent", **options):
    """The study, and its states as stock pandapower solves them."""
    result = pf.evaluate(net, transfer, flow_limit=flow_limit, **options)
    assert result.feasible, result.message
    replays = [stock(result.solved_net(state)) for state in result.states.index]
    for replay in replays:
        assert_inside_limits(replay, flow_limit)
    return result, replays


def sink_mw(net, transfer):
    return net.res_load.p_mw[net.load.bus.isin(transfer.sink_buses)].sum()


def losses_mw(net):
    return net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()


@pytest.mark.parametrize(
    ("sides", "ttc", "losses"), [((1, 2), 126.62, 5.08), (None, 40.49, 4.75), ((1, 3), 113.04, 6.31)]
)
def test_thirty_buses_match_ipopt(sides, ttc, losses):
    net = thesis(30)
    transfer = zones(net, *sides, minus_losses=True) if sides else pf.Transfer([0], [20], minus_losses=True)
    result, (replay,) = checked(net, transfer)
    assert (result.objective, result.losses_mw) == approx((ttc, losses), abs=0.01)
    assert (sink_mw(replay, transfer), losses_mw(replay)) == approx((ttc, losses), abs=0.01)
    assert result.increase_mw == approx(ttc - net.load.p_mw[net.load.bus.isin(transfer.sink_buses)].sum(), abs=0.01)


def test_case30_is_infeasible_until_devices_relieve_line_6_8():
    net = bundled("case30")
    transfer = zones(net, 1, 2)
    result = pf.evaluate(net, transfer, flow_limit="apparent")
    assert not result.feasible and math.isnan(result.objective) and "line 6-8" in result.message
    plan = pf.allocate(net, transfer, devices=["tcsc", "svc"], max_devices=2, flow_limit="apparent")
    assert plan.feasible and len(plan.devices)
    replay = stock(plan.solved_net())
    assert_inside_limits(replay)
    assert sink_mw(replay, transfer) == approx(plan.objective)


@pytest.mark.parametrize("flow_limit", ["apparent", "current"])
def test_slack_outside_the_source_covers_only_the_change_in_losses(flow_limit):
    net = thesis(30)
    transfer, base = zones(net, 3, 2), stock(net)
    result, (replay,) = checked(net, transfer, flow_limit)
    rise = replay.res_gen.p_mw - base.res_gen.p_mw
    source = net.gen.bus.isin(transfer.source_buses)
    assert result.increase_mw > 20 and rise[source].sum() == approx(result.increase_mw)
    assert rise[~source].abs().max() < 1e-6
    assert (replay.res_ext_grid.p_mw - base.res_ext_grid.p_mw).sum() == approx(losses_mw(replay) - losses_mw(base))
    others = ~net.load.bus.isin(transfer.sink_buses)
    assert replay.res_load.p_mw[others].values == approx(net.load.p_mw[others].values)
    assert (replay.res_load.q_mvar / replay.res_load.p_mw).values == approx((net.load.q_mvar / net.load.p_mw).values)


def test_the_slack_of_another_island_takes_no_part():
    net = star()
    a, b = pp.create_buses(net, 2, 100.0, min_vm_pu=0.9, max_vm_pu=1.1)
    add_line(net, a, b, 0.05)
    pp.create_ext_grid(net, a)
    pp.create_load(net, b, 15.0)
    assert checked(net, pf.Transfer([1, 2], 3))[0].increase_mw == approx(140)
    assert checked(net, pf.Transfer([1, 2], 3), contingencies=[("ext_grid", 0)])[0].increase_mw < 105
    assert checked(net, pf.Transfer(0, 3))[0].increase_mw > 300
    with pytest.raises(pf.InputError, match=r"No AC path joins net\.gen row 0 to net\.load row 3"):
        pf.evaluate(net, pf.Transfer(1, b))


def test_factors_fix_who_takes_part():
    transfer = pf.Transfer([1, 2], [3, 5], source_factors={1: 1, 2: 3}, sink_factors={3: 0.6, 5: 0.4})
    result, (replay,) = checked(star(), transfer)
    assert replay.res_gen.p_mw.values == approx([40, 70])
    assert replay.res_load.p_mw.values == approx([30 + 48, 25, 10 + 32])
    assert result.binding.query("limit == 'max P'").element.tolist() == [1]


def test_a_factor_on_the_slack_comes_on_top_of_the_losses():
    net = star()
    base = stock(net)
    result, (replay,) = checked(net, pf.Transfer([0, 1], 3, source_factors={0: 1, 1: 2}))
    assert result.increase_mw == approx(120)
    assert (replay.res_ext_grid.p_mw - base.res_ext_grid.p_mw)[0] == approx(40 + losses_mw(replay) - losses_mw(base))


def test_the_slack_alone_may_have_a_factor():
    alone = pf.evaluate(star(), pf.Transfer(0, 3))
    assert alone.increase_mw > 300
    assert checked(star(), pf.Transfer([0, 1], 3, source_factors={0: 1}))[0].objective == approx(alone.objective)


def test_a_lost_generator_no_longer_bounds_the_factors():
    transfer = pf.Transfer([1, 2], 3, source_factors={1: 1, 2: 3})
    result, replays = checked(star(), transfer, contingencies=[("gen", 1)])
    assert [sink_mw(replay, transfer) for replay in replays] == approx([30 + 80, 30 + 80 - 10])
    assert result.objective == approx(100)


def test_angle_limit_matches_its_closed_form():
    net = two_buses()
    add_gen(net, 1, 0.0, 0.0)
    result, _ = checked(net, pf.Transfer(0, 1))
    assert result.objective == approx(100 * math.sin(math.radians(44)) / X_PU)
    assert "max angle" in result.binding.limit.values
    assert pf.evaluate(net, pf.Transfer(0, 1, max_angle_degree=None)).objective == approx(100 / X_PU)


@pytest.mark.parametrize("vcpi", [0.3, 0.6])
def test_vcpi_matches_its_closed_form(vcpi):
    """A resistance R = X / vcpi behind X draws R / (R² + X²)."""
    result, _ = checked(two_buses(), pf.Transfer(0, 1, max_vcpi=vcpi))
    assert result.objective == approx(100 * vcpi / (1 + vcpi**2) / X_PU)
    assert "VCPI" in result.binding.limit.values


def test_without_stability_limits_the_ttc_is_the_nose():
    result = pf.evaluate(two_buses(), pf.Transfer(0, 1, max_vcpi=None, max_angle_degree=None))
    assert result.objective == approx(100 / (2 * X_PU))


def test_vcpi_holds_at_loads_outside_the_sink():
    net = two_buses()
    far = pp.create_bus(net, 100.0, min_vm_pu=0.1, max_vm_pu=1.0)
    add_line(net, 1, far, 1.5)
    pp.create_load(net, far, 15.0)
    _, (replay,) = checked(net, pf.Transfer(0, 1, max_vcpi=0.4))
    assert (X_PU + 1.5) * 0.15 / replay.res_bus.vm_pu[far] ** 2 == approx(0.4)
    with pytest.raises(pf.InputError, match=r"net\.load rows 1 are above max_vcpi"):
        pf.evaluate(net, pf.Transfer(0, 1, max_vcpi=0.25))


def test_a_slack_without_voltage_limits_keeps_its_set_point():
    net = two_buses()
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    assert pf.evaluate(net, pf.Transfer(0, 1)).solved_net().res_bus.vm_pu[0] == approx(1.0)


def test_minus_losses_gives_up_transfer_for_lower_losses():
    most, net_of = (pf.evaluate(thesis(30), pf.Transfer(0, 20, minus_losses=flag)) for flag in (False, True))
    assert net_of.ttc_mw <= most.ttc_mw + 1e-5
    assert net_of.ttc_mw - net_of.losses_mw > most.ttc_mw - most.losses_mw - 1e-5
    free, lean = (pf.evaluate(star(), pf.Transfer(1, 3, minus_losses=flag)) for flag in (False, True))
    assert lean.ttc_mw == approx(free.ttc_mw) and lean.losses_mw < free.losses_mw - 0.01


def test_outages_of_generators_and_islanding():
    outages = [("gen", 0), ("ext_grid", 0), ("line", 5), ("line", 6)]
    transfer = pf.Transfer([1, 2], [3, 5])
    result, replays = checked(star(), transfer, contingencies=outages)
    normal, no_gen, no_slack, other_cut, sink_cut = (sink_mw(replay, transfer) for replay in replays)
    assert (normal, no_gen, other_cut, sink_cut) == approx((180, 80, 205, 180))
    assert no_slack == approx(170 - 25 - losses_mw(replays[2]))
    assert result.states.value.values == approx([normal, no_gen, no_slack, other_cut, sink_cut])
    assert result.objective == approx(80)


def test_the_source_replaces_its_own_slack():
    transfer = pf.Transfer([0, 1], 3)
    result, replays = checked(star(), transfer, contingencies=[("ext_grid", 0)])
    assert result.objective == approx(100 + 10 - 35 - losses_mw(replays[1]))


def test_losing_the_whole_source_is_infeasible():
    result = pf.evaluate(star(), pf.Transfer(1, 3), contingencies=[("gen", 0)])
    assert result.states.feasible.tolist() == [True, False] and math.isnan(result.objective)


def test_areas_are_the_largest_generators_and_the_ties():
    net = star()
    net.bus["zone"] = ["rest", "north", "north", "south", "rest", "south"]
    result, _ = checked(net, zones(net, "north", "south"), contingencies="areas")
    lines = {f"line {i}" for i in range(5)}
    assert set(result.states.outage.dropna()) == {"gen 0", "ext_grid 0"} | lines
    assert result.objective == approx(80)
    assert zones(net, ["north", "rest"], "south").source_buses == (0, 1, 2, 4)


@pytest.mark.parametrize(("buses", "source", "sink", "tie"), [(24, 1, 2, "11-14"), (118, 6, 3, "42-49a")])
def test_reconstructions_replay_inside_their_limits(buses, source, sink, tie):
    net = thesis(buses)
    transfer = zones(net, source, sink)
    outage = ("line", net.line.index[net.line.name == tie][0])
    result, replays = checked(net, transfer, contingencies=[outage])
    assert result.objective == approx(min(sink_mw(replay, transfer) for replay in replays))
    assert result.states.value["base"] >= pf.continuation(net, transfer, flow_limit="apparent").ttc_mw - 1e-3


def test_atc_is_itemised_and_its_draws_are_seeded():
    def study(**options):
        return pf.evaluate(star(), pf.Transfer([1, 2], 3, goal="atc", cbm_mw=7.0, trm_samples=4, **options))

    result = study()
    # The source is what limits, so the worst draw takes off just what it adds to the other loads.
    others = [stock(result.solved_net(k)).res_load.p_mw[[1, 2]].sum() - 35 for k in range(5)]
    assert 0 < max(others) <= 0.02 * 35
    assert (result.ttc_mw, result.trm_mw, result.cbm_mw) == approx((170, max(others), 7), abs=1e-4)
    assert result.objective == result.atc_mw == approx(163 - max(others))
    assert study().trm_mw == result.trm_mw != approx(study(seed=1).trm_mw, abs=1e-3)
    assert study(load_uncertainty=0.0).trm_mw == approx(0, abs=1e-4)


def test_cbm_is_the_import_that_meets_the_criterion():
    net = thesis(24)
    transfer = zones(net, 1, 3, goal="atc", trm_samples=0)
    cbm = pf.evaluate(net, transfer).cbm_mw
    units = net.gen[net.gen.bus.isin(transfer.sink_buses)]
    load = net.load.p_mw[net.load.bus.isin(transfer.sink_buses)].sum() * rts_load_profile()
    with_it, with_less = (
        lole(units.max_p_mw, units.forced_outage_rate, np.maximum(load - mw, 0)) for mw in (cbm, cbm - 0.1)
    )
    assert with_it <= 2.4 < with_less


def test_a_sink_without_generators_imports_all_but_the_hours_allowed():
    profile = np.r_[1.0, 0.9, 0.8, np.full(8757, 0.5)]
    result = pf.evaluate(star(), pf.Transfer(1, 3, goal="atc", trm_samples=0, load_profile=profile))
    assert result.cbm_mw == approx(0.8 * 30, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([], [3]), {}, "source is empty"),
        (([1], []), {}, "sink is empty"),
        (([1, 3], [3]), {}, "overlap in the buses 3"),
        (([1], [2]), {}, "has no load"),
        (([4], [3]), {}, "no headroom"),
        (([1], [99]), {}, "99, which are not in net.bus"),
        (([1], [3]), {"goal": "most"}, "goal must be"),
        (([1], [3]), {"source_factors": {2: 1}}, "must map buses of the source"),
        (([1, 4], [3]), {"source_factors": {4: 1}}, "nothing to move"),
        (([1], [3]), {"cbm_mw": 5}, 'cbm_mw: the margins count only with goal="atc"'),
        (([1], [3]), {"goal": "atc", "cbm_mw": 5, "lole_hours": 1}, "one or the other"),
        (([1], [3]), {"goal": "atc", "load_profile": [1, math.nan]}, "share in load_profile"),
        (([1], [2, 3]), {"goal": "atc"}, "net.gen row 1 lacks one"),
    ],
)
def test_bad_transfers_are_explained(arguments, options, message):
    with pytest.raises(pf.InputError, match=message):
        pf.evaluate(star(), pf.Transfer(*arguments, **options))


def test_bad_nets_are_explained():
    net = star()
    net.gen.loc[0, "p_mw"] = 100.0
    with pytest.raises(pf.InputError, match=r"net\.gen row 0 already run at max_p_mw"):
        pf.evaluate(net, pf.Transfer(1, 3))
    with pytest.raises(pf.InputError, match="no zone 7"):
        zones(thesis(30), 7, 1)
    pp.create_ext_grid(net, 4)
    with pytest.raises(pf.InputError, match=r"another \(net.ext_grid row 1\) is outside"):
        pf.evaluate(net, pf.Transfer(0, 3))
