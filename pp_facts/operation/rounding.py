"""Taps and shunts in whole positions.

The OPF moves them continuously, which bounds what whole positions can reach. They are then rounded to the nearest.
If that breaks a limit, the multipliers say which to move on by a step. If it loses too much, they are rounded a few at
a time, and the rest make up for each batch. The positions that they came with compete with the result.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.grid.controls import start_at_known_settings
from pp_facts.kernels.records import FAILED, OPTIMAL, UNUSED, Array, Points
from pp_facts.kernels.solvers import ROUGH_TOLERANCE, Effort


@dataclass(frozen=True)
class RoundingSettings:
    # Rounding may lose this share of the cost, or else this share of what moving gains, before more is tried.
    negligible_loss: float = 2e-6
    tolerated_loss: float = 0.02
    # Stands for that gain, as a share of the cost, where the present positions are infeasible.
    usual_gain: float = 0.01
    # Positions within this share of a step are whole.
    whole: float = 1e-3
    # A rough relaxation will do where moving gains this many times its tolerance.
    clear_gain: float = 5.0
    # A repair moves all that promise this share of the best relief: separate violations are then mended together.
    nearly_as_good: float = 0.5
    # Each repair and each move is an OPF, so both searches give up early.
    most_repairs: int = 8
    most_moves_in_vain: int = 3


SETTINGS = RoundingSettings()


class Solve(Protocol):
    def __call__(self, controls: Array, warm: Points | None, effort: Effort = Effort.FULL) -> Points: ...


def rank(points: Points) -> tuple[float, float]:
    """The lower the better."""
    outcome = points.outcome[0]
    return outcome["violation"], outcome["cost"]


def _cost(points: Points) -> float:
    return points.outcome["cost"][0]


def _is_optimal(points: Points) -> bool:
    return points.outcome["status"][0] == OPTIMAL


class Rounding:
    """Of one state. Arrays run over the stepped controls that have a range, and positions count from their lowest.

    A control that `follows` takes the position of the one before it, once that is whole.
    """

    def __init__(self, solve: Solve, controls: Array, follows: Array, cost_offset: float) -> None:
        self._solve = solve
        self._controls = controls
        self._cost_offset = cost_offset
        self._stepped = np.flatnonzero(IS_STEPPED[controls["model"]] & (controls["high"] > controls["low"]))
        self._step = controls["step"][self._stepped]
        self._highest = controls["positions"][self._stepped] - 1
        self._given = np.rint(controls["u"][self._stepped, 0] / self._step)
        self._leads = ~follows[self._stepped]
        self._leader = np.maximum.accumulate(np.where(self._leads, np.arange(len(self._stepped)), 0))

    def best(self, warm: Points | None) -> Points:
        if not len(self._stepped):
            return self._solve(self._controls, warm)
        best = None if warm else self._clear_gain()
        best = best or self._closely_compared(warm)
        has_followers = np.bincount(self._leader, minlength=len(self._leader)) > 1
        return self._downhill(best, has_followers) if has_followers.any() and _is_optimal(best) else best

    def _clear_gain(self) -> Points | None:
        """From a cold start, rough solves mostly show that rounding keeps nearly all of a large gain."""
        relaxed = self._with(self._given, None, free=self._leads, effort=Effort.ROUGH)
        if not _is_optimal(relaxed):
            return None
        as_set = self._controls.copy()
        as_set["model"][self._stepped] = UNUSED
        frozen = self._solve(as_set, relaxed, Effort.ROUGH)
        gain = _cost(frozen) - _cost(relaxed)
        if not _is_optimal(frozen) or gain < SETTINGS.clear_gain * ROUGH_TOLERANCE * abs(_cost(relaxed)):
            return None
        rounded = self._repaired(np.rint(self._positions(relaxed)), relaxed)
        best = self._improved(rounded, relaxed, SETTINGS.tolerated_loss * gain)
        return best if _is_optimal(best) and _cost(best) < _cost(frozen) - gain / 2 else None

    def _closely_compared(self, warm: Points | None) -> Points:
        as_given = self._with(self._given, warm, effort=Effort.QUICK)
        is_feasible = _is_optimal(as_given)
        relaxed = self._with(self._given, as_given if is_feasible else warm, free=self._leads)
        if not _is_optimal(relaxed):
            return as_given if is_feasible else min(relaxed, self._with(self._given, None), key=rank)
        nearest = np.rint(self._positions(relaxed))
        is_known = is_feasible and (nearest == self._given)[self._leads].all()
        best = as_given if is_known else self._repaired(nearest, relaxed)

        size = abs(_cost(relaxed) + self._cost_offset)
        negligible = SETTINGS.negligible_loss * size
        if is_feasible and (not _is_optimal(best) or _cost(as_given) <= _cost(best) + negligible):
            best = as_given  # nothing moves for no gain
        gain = _cost(as_given) - _cost(relaxed) if is_feasible else SETTINGS.usual_gain * size
        return self._improved(best, relaxed, max(negligible, SETTINGS.tolerated_loss * gain))

    def _improved(self, best: Points, relaxed: Points, tolerated: float) -> Points:
        enough = _cost(relaxed) + tolerated
        if rank(best) > (0.0, enough):
            best = min(best, self._in_batches(relaxed), key=rank)
        if _is_optimal(best) and _cost(best) > enough:
            best = self._after_single_moves(best, self._positions(relaxed), enough)
        return best

    def _positions(self, points: Points) -> Array:
        return points.controls["u"][0, self._stepped, 0] / self._step

    def _slopes(self, points: Points) -> Array:
        """Of the cost and the penalties, for one position more. A leader's includes its followers'."""
        slopes = points.controls["gradient"][0, self._stepped, 0] * self._step
        return np.bincount(self._leader, slopes, len(slopes))

    def _with(
        self, positions: Array, warm: Points | None, free: Array | bool = False, effort: Effort = Effort.FULL
    ) -> Points:
        """The optimum with the controls at these positions, or starting there if they are `free`."""
        controls = self._controls.copy()
        if warm is not None and warm.controls.shape[1] == len(controls) and _is_optimal(warm):
            start_at_known_settings(controls, warm.controls[0])
        setting = np.where(self._leads, positions, np.rint(positions[self._leader])) * self._step
        controls["u"][self._stepped, 0] = setting
        controls["low"][self._stepped] = np.where(free, 0.0, setting)
        controls["high"][self._stepped] = np.where(free, self._highest * self._step, setting)
        return self._solve(controls, warm, effort)

    def _repaired(self, positions: Array, warm: Points, free: Array | bool = False) -> Points:
        """As `_with`. While that breaks a limit, those that relieve it most move by a step, each of them once."""
        best = latest = self._with(positions, warm, free)
        may_move = self._leads & ~np.asarray(free)
        for _ in range(SETTINGS.most_repairs):
            if _is_optimal(latest) or latest.outcome["status"][0] == FAILED:
                break
            slopes = self._slopes(latest)
            moved = np.clip(positions - np.sign(slopes), 0, self._highest)
            relief = np.where(may_move, slopes * (positions - moved), 0.0)
            if not relief.max() > 0:
                break
            moves = relief >= SETTINGS.nearly_as_good * relief.max()
            may_move = may_move & ~moves
            positions = np.where(moves, moved, positions)
            latest = self._with(positions, warm, free)
            best = min(best, latest, key=rank)
        return best

    def _in_batches(self, relaxed: Points) -> Points:
        """Each batch is the half of the free controls that is nearest to whole positions."""
        points = relaxed
        free = self._leads.copy()
        while free.any() and _is_optimal(points):
            positions = self._positions(points)
            distance = np.where(free, np.abs(positions - np.rint(positions)), np.inf)
            fractional = np.sort(distance[free & (distance > SETTINGS.whole)])
            farthest = fractional[math.ceil(len(fractional) / 2) - 1] if len(fractional) else SETTINGS.whole
            # Those at a whole position wait for the last batch: they may yet have to make up for another.
            batch = free & (distance <= farthest) & ((distance > SETTINGS.whole) | (len(fractional) == 0))
            free &= ~batch
            points = self._repaired(np.where(free, positions, np.rint(positions)), points, free)
        return points

    def _after_single_moves(self, best: Points, relaxed_positions: Array, enough: float) -> Points:
        """Try the other neighbour of the relaxed position, for those that promise most."""
        untried = self._leads.copy()
        in_vain = 0
        while in_vain < SETTINGS.most_moves_in_vain:
            positions = np.rint(self._positions(best))
            offset = relaxed_positions - positions
            towards = np.where(np.abs(offset) > SETTINGS.whole, np.sign(offset), 0.0)
            promise = np.where(untried, -self._slopes(best) * towards, 0.0)
            if _cost(best) <= enough or not promise.max() > 0:
                break
            control = promise.argmax()
            untried[control] = False
            positions[control] += towards[control]
            moved = self._with(positions, best, effort=Effort.QUICK)
            if rank(moved) < rank(best):
                best = moved
            else:
                in_vain += 1
        return best

    def _downhill(self, best: Points, which: Array) -> Points:
        """Step these on while that pays. The relaxation has not seen what their followers gain."""
        for control, direction in itertools.product(np.flatnonzero(which), (-1, 1)):
            positions = np.rint(self._positions(best))
            while 0 <= positions[control] + direction <= self._highest[control]:
                positions[control] += direction
                moved = self._with(positions, best, effort=Effort.QUICK)
                if not rank(moved) < rank(best):
                    break
                best = moved
        return best
