"""Bid segments, filled at least cost, against the cost curves that they were cut from."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from pp_facts.grid.arrays import Grid
from pp_facts.operation.arrays.segments import OUTPUT, REACTIVE, SHEDDING, cut_into_segments
from tests.conftest import chain

SN_MVA = 100
STEPS = [[0, 20, 10], [20, 50, 25], [50, 100, 40]]


def stepped_cost(p_mw):
    return np.interp(p_mw, [0, 20, 50, 100], [0, 200, 950, 2950])


class Bid:
    """The segments that one element has in one role, in one state."""

    def __init__(self, injections, table, role=OUTPUT, state=0):
        segments, fixed, constant = cut_into_segments(injections, sheds=role == SHEDDING)
        (owner,) = np.flatnonzero(injections.table == table)
        self.segments = own = segments.take(np.flatnonzero((segments.owner == owner) & (segments.role == role)))
        self.low, self.high, self.c1, self.c2 = own.low[state], own.high[state], own.c1[state], own.c2[state]
        self.fixed, self.constant = fixed[state] * SN_MVA, constant[state, owner]
        self.owner = owner
        self.range = self.low.sum() * SN_MVA, self.high.sum() * SN_MVA

    def filled(self, mw):
        """In the order of their marginal costs, as a solver would."""
        order = np.argsort(self.c1 + self.c2 * (self.low + self.high), kind="stable")
        widths = (self.high - self.low)[order]
        x = self.low.copy()
        x[order] += np.clip(mw / SN_MVA - self.low.sum() - (widths.cumsum() - widths), 0, widths)
        return x

    def assert_costs(self, curve, low, high):
        assert self.range == pytest.approx((low, high))
        for mw in np.r_[low, high, np.random.default_rng(0).uniform(low, high, 20)]:
            x = self.filled(mw)
            assert self.constant + (self.c1 + self.c2 * x) @ x == pytest.approx(curve(mw), abs=1e-8), mw


def with_sgen(low, high, steps=None, **poly):
    net = chain(2)
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=low, max_p_mw=high, min_q_mvar=0, max_q_mvar=0)
    if poly:
        pp.create_poly_cost(net, 0, "sgen", **poly)
    if steps:
        pp.create_pwl_cost(net, 0, "sgen", steps, check=False)
    return net


def test_a_quadratic_cost_is_reproduced():
    net = with_sgen(10, 80, cp0_eur=7, cp1_eur_per_mw=20, cp2_eur_per_mw2=0.1)
    Bid(Grid(net).injections(), "sgen").assert_costs(lambda p: 7 + 20 * p + 0.1 * p**2, 10, 80)


@pytest.mark.parametrize(("low", "high"), [(0, 100), (10, 70), (30, 45), (60, 90), (0, 15), (20, 50)])
def test_a_piecewise_cost_is_reproduced_whichever_steps_the_range_covers(low, high):
    Bid(Grid(with_sgen(low, high, STEPS)).injections(), "sgen").assert_costs(stepped_cost, low, high)


def test_a_piecewise_and_a_quadratic_cost_add_up():
    net = with_sgen(10, 80, STEPS, cp1_eur_per_mw=3, cp2_eur_per_mw2=0.1)
    Bid(Grid(net).injections(), "sgen").assert_costs(lambda p: stepped_cost(p) + 3 * p + 0.1 * p**2, 10, 80)


def test_a_piecewise_cost_counts_from_zero_power_where_the_range_goes_below():
    net = with_sgen(-30, 40, [[-30, -10, 5], [-10, 15, 12], [15, 40, 30]])
    bid = Bid(Grid(net).injections(), "sgen")
    bid.assert_costs(lambda p: np.interp(p, [-30, -10, 15, 40], [-220, -120, 180, 930]), -30, 40)


def test_each_scenario_has_its_own_range_and_scale():
    changes = {("sgen", "max_p_mw"): np.array([[90.0], [35.0]]), ("sgen", "cost_scale"): np.array([[1.0], [3.0]])}
    injections = Grid(with_sgen(10, 100, STEPS)).injections(changes, 2)
    Bid(injections, "sgen", state=0).assert_costs(stepped_cost, 10, 90)
    Bid(injections, "sgen", state=1).assert_costs(lambda p: 3 * stepped_cost(p), 10, 35)


def test_below_a_knee_the_cost_is_a_line():
    injections = Grid(with_sgen(0, 100, STEPS)).injections()
    knee = np.where(injections.table == "sgen", 30 / SN_MVA, np.nan)[None]
    injections = replace(injections, knee=knee, slope_below_knee=np.where(np.isnan(knee), 0.0, 15.0 * SN_MVA))
    Bid(injections, "sgen").assert_costs(lambda p: 15 * p if p < 30 else stepped_cost(p), 0, 100)


def test_reactive_power_has_segments_of_its_own():
    net = with_sgen(0, 0, cp1_eur_per_mw=20, cq1_eur_per_mvar=2, cq2_eur_per_mvar2=0.3)
    net.sgen[["min_q_mvar", "max_q_mvar"]] = -10.0, 25.0
    bid = Bid(Grid(net).injections(), "sgen", REACTIVE)
    bid.assert_costs(lambda q: 2 * q + 0.3 * q**2, -10, 25)
    assert bid.segments.step.tolist() == [[1j]]


def test_a_load_that_keeps_its_power_factor_pays_for_both_powers_in_one_segment():
    net = chain(2)
    pp.create_load(net, 1, 40, 10, controllable=True, min_p_mw=0, max_p_mw=40, constant_power_factor=True)
    pp.create_poly_cost(net, 0, "load", -60, cq1_eur_per_mvar=2, cq2_eur_per_mvar2=0.3)
    bid = Bid(Grid(net).injections(), "load")
    bid.assert_costs(lambda p: -60 * p + 2 * p / 4 + 0.3 * (p / 4) ** 2, 0, 40)
    assert bid.segments.step[0] == pytest.approx([1 + 0.25j])


def test_a_fixed_load_can_only_be_shed_and_keeps_its_power_factor_then():
    net = chain(2)
    pp.create_load(net, 1, 40, 10)
    injections = Grid(net).injections()
    shedding = Bid(injections, "load", SHEDDING)
    assert not len(Bid(injections, "load").low)
    assert shedding.fixed[shedding.owner] == pytest.approx(40 + 10j)
    assert shedding.range == pytest.approx((-40, 0))
    assert shedding.segments.step[0] == pytest.approx([1 + 0.25j])


@pytest.mark.parametrize("sent", [-40, -5, 5, 40])
def test_a_dcline_loses_power_in_whichever_direction_it_runs(sent):
    net = chain(2)
    pp.create_dcline(net, 0, 1, 10, loss_percent=10, loss_mw=2, vm_from_pu=1, vm_to_pu=1, max_p_mw=50)
    pp.create_poly_cost(net, 0, "dcline", 0, cp2_eur_per_mw2=0.01)
    injections = Grid(net).injections()
    injections.low[0, injections.table == "dcline", 0] = -50 / SN_MVA
    bid = Bid(injections, "dcline")
    arrives = SN_MVA * bid.segments.delivers @ bid.filled(sent) - bid.fixed[injections.partner[bid.owner]].real
    if sent > 0:
        assert arrives == pytest.approx(0.9 * sent - 2)
    else:
        assert -sent == pytest.approx(0.9 * -arrives - 2)
    bid.assert_costs(lambda p: 0.01 * p**2, -50, 50)
