"""Whole tap positions for a made-up quadratic cost, against the enumeration of all of them."""

import itertools

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from pp_facts.kernels.records import CONTROL, INFEASIBLE, OPTIMAL, OUTCOME, TAP, UNUSED, Points
from pp_facts.operation.rounding import Rounding

STEP, POSITIONS, PENALTY = 0.0125, 7, 1e4


class Taps:
    """At the positions p they cost 100 + |mixing·(p − ideal)|², and a soft limit asks for p ≤ most."""

    def __init__(self, ideal, given, mixing=None, most=np.inf, follows=False):
        n = len(ideal)
        self.ideal = np.array(ideal)
        self.mixing = np.eye(n) if mixing is None else np.array(mixing)
        self.most, self.follows = np.broadcast_to(most, n), np.broadcast_to(follows, n)
        self.controls = np.zeros(n, CONTROL)
        self.controls[["model", "step", "positions", "high"]] = TAP, STEP, POSITIONS, (POSITIONS - 1) * STEP
        self.controls["site"], self.controls["u"][:, 0] = range(n), np.multiply(given, STEP)

    def rank(self, p):
        return np.maximum(p - self.most, 0).sum(), 100 + np.sum((self.mixing @ (p - self.ideal)) ** 2)

    def solve(self, controls, warm, effort=None):
        """Stands for the OPF: controls with a range move continuously."""
        p = controls["u"][:, 0] / STEP
        free = (controls["high"] > controls["low"]) & (controls["model"] != UNUSED)
        if free.any():
            low, high = controls["low"] / STEP, np.clip(self.most, 1e-9, controls["high"] / STEP)
            wanted = self.mixing @ (self.ideal - np.where(free, 0, p))
            p[free] = lsq_linear(self.mixing[:, free], wanted, (low[free], high[free]), method="bvls").x
        solved, outcome, is_broken = controls.copy(), np.zeros(1, OUTCOME), p > self.most + 1e-12
        solved["u"][:, 0] = p * STEP
        solved["gradient"][:, 0] = (2 * self.mixing.T @ self.mixing @ (p - self.ideal) + PENALTY * is_broken) / STEP
        outcome[["violation", "cost"]] = self.rank(p.round(12))
        outcome["status"] = INFEASIBLE if is_broken.any() else OPTIMAL
        return Points(np.zeros((1, 0)), np.zeros((1, 0)), solved[None], outcome)

    def rounded(self, is_warm):
        warm = self.solve(self.controls, None) if is_warm else None
        points = Rounding(self.solve, self.controls, self.follows, 0.0).best(warm)
        return points.controls["u"][0, :, 0] / STEP, points.outcome["status"][0]

    def assert_finds_the_best(self, is_warm):
        every = np.array(list(itertools.product(range(POSITIONS), repeat=len(self.ideal))))
        in_step = (every == np.roll(every, 1, axis=1))[:, self.follows].all(axis=1)
        positions, status = self.rounded(is_warm)
        assert status == OPTIMAL
        assert positions == pytest.approx(min(every[in_step], key=self.rank))


cold_and_warm = pytest.mark.parametrize("is_warm", [False, True], ids=["cold", "warm"])


@cold_and_warm
def test_independent_taps_take_the_nearest_position_in_their_range(is_warm):
    Taps(ideal=[-1.2, 2.6, 8.0], given=[3, 0, 3]).assert_finds_the_best(is_warm)


@cold_and_warm
def test_a_tap_steps_back_where_its_nearest_position_breaks_a_limit(is_warm):
    Taps(ideal=[5.0, 2.2, 6.0], given=[0, 0, 0], most=[3.8, np.inf, 4.6]).assert_finds_the_best(is_warm)


@cold_and_warm
def test_given_positions_that_break_a_limit_are_left_though_they_cost_less(is_warm):
    Taps(ideal=[5.0, 2.0], given=[5, 2], most=[3.8, np.inf]).assert_finds_the_best(is_warm)


@cold_and_warm
def test_one_tap_makes_up_for_the_rounding_of_another(is_warm):
    """The sum of the positions matters most, and the nearest ones miss it by a step."""
    mixing = np.vstack([np.full(3, 5.0), np.eye(3)])
    Taps(ideal=[2.25, 3.3, 1.45], given=[2, 3, 0], mixing=mixing).assert_finds_the_best(is_warm)


@cold_and_warm
def test_a_weak_tap_moves_several_steps_to_make_up_for_a_strong_one(is_warm):
    Taps(ideal=[2.3, 1.4], given=[2, 0], mixing=[[10, 1], [1, 0], [0, 0.01]]).assert_finds_the_best(is_warm)


@cold_and_warm
def test_a_tap_that_was_rounded_first_may_still_go_to_its_other_neighbour(is_warm):
    Taps(ideal=[3.82, 3.22], given=[2, 2], mixing=[[1, -1], [-1, 3]]).assert_finds_the_best(is_warm)


@cold_and_warm
@pytest.mark.parametrize("ideal", [[1.0, 5.2, 2.1], [6.0, 0.2, 2.1]])
def test_a_follower_shares_the_position_that_is_best_for_both(is_warm, ideal):
    Taps(ideal, given=[0, 0, 0], follows=[False, True, False]).assert_finds_the_best(is_warm)


@cold_and_warm
def test_nothing_moves_for_a_negligible_gain(is_warm):
    assert Taps(ideal=[4.0], given=[1], mixing=[[1e-3]]).rounded(is_warm)[0] == pytest.approx([1])


@cold_and_warm
def test_a_limit_that_no_position_keeps_is_broken_as_little_as_can_be(is_warm):
    positions, status = Taps(ideal=[4.0], given=[3], most=-0.5).rounded(is_warm)
    assert status == INFEASIBLE
    assert positions == pytest.approx([0], abs=1e-6)


@cold_and_warm
@pytest.mark.parametrize("seed", range(5))
def test_coupled_taps_end_whole_within_limits_and_no_worse_than_they_came(is_warm, seed):
    rng = np.random.default_rng(seed)
    ideal = rng.uniform(0, 6, 4)
    given = np.floor(ideal)
    taps = Taps(ideal, given, mixing=rng.normal(size=(4, 4)), most=given + rng.uniform(0, 3, 4))
    positions, status = taps.rounded(is_warm)
    assert status == OPTIMAL
    assert positions == pytest.approx(positions.round())
    assert taps.rank(positions.round()) <= taps.rank(given)
