"""What the solved states of a study say about the cost of each scenario, in the powers that its storages take."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.studies.problem import StudyProblem, StudySolution
from pp_facts.studies.storage.bundle import Bundle
from pp_facts.studies.storage.schedule import Schedule
from pp_facts.studies.storage.storages import Storages

# The cut of an infeasible state is at most so many times as steep as the usual price. The solver's own penalty would
# drown the other cuts in rounding errors.
_STEEPEST = 1e3
# A broken limit counts a little more than it is, so that the next schedule is on its feasible side.
_OVERSHOOT = 1.01
# Of an OPF's cost, with some room.
_ACCURACY = 1e-6


class Trial(NamedTuple):
    """A `schedule` with its `solution`, and the mean `cost` of an hour.

    By scenario it has a `cut`, and the `penalty` in that for limits which are broken. That is infinite where no OPF
    has found a point. The `noise` is how far its cost may be from the optimum.
    """

    schedule: Schedule
    solution: StudySolution
    cost: float
    cut: Bundle
    penalty: Array
    noise: Array

    def is_better_than(self, other: "Trial") -> bool:
        """Feasible first."""
        return (self.solution.violation.sum(), self.cost) < (other.solution.violation.sum(), other.cost)

    def overshoot_from(self, feasible: "Trial") -> Array:
        """By scenario: the share of the step from there that, by its cut, lies beyond the limits."""
        step_mw = self.schedule.taken_mw - feasible.schedule.taken_mw
        rise = (self.cut.slope[:, 0] * step_mw).sum(axis=1)
        return np.divide(self.penalty, rise, out=(self.penalty > 0).astype(float), where=rise > self.penalty)


class ScenarioCosts:
    """A scenario's cost is the mean over its outages, per hour. It counts by its `weight`.

    `kink` is by storage: half the step in the slope of its own cost at zero. Cuts would take many rounds to find it,
    so they leave it out.
    """

    def __init__(self, problem: StudyProblem, storages: Storages) -> None:
        table = problem.table
        self._sn_mva = problem.grid.sn_mva
        self._is_normal = table.is_normal
        hours = np.bincount(table.scenario, table.hours)
        # A scenario that lasts no time must still be feasible.
        self.weight = np.maximum(hours, 1e-3 * hours.mean()) / hours.sum()
        self._share = np.where(hours[table.scenario] > 0, table.hours, table.is_normal)
        self._share /= np.bincount(table.scenario, self._share)[table.scenario]

        injections = problem.injections
        at_zero = np.zeros((len(injections.value), len(storages)))
        below, above = injections.cost_slopes(storages.units.tolist(), at_zero)
        self.kink = (above - below).min(axis=0).clip(0) / 2 / self._sn_mva

    def by_scenario(self, values: Array, share: Array | None = None) -> Array:
        share = self._share if share is None else share
        with np.errstate(invalid="ignore"):  # a state without any solution
            return np.add.reduceat((share * values.T).T, np.flatnonzero(self._is_normal))

    def usual_price(self, solution: StudySolution) -> float:
        """The size of a slope. The median leaves out the price of what is shed."""
        slopes = np.abs(solution.figures.storage_slope[self._is_normal & solution.feasible]) / self._sn_mva
        of_slopes = max(np.median(slopes), 0.1 * slopes.mean()) if slopes.size else 0.0
        return float(max(of_slopes, self.kink.max())) or 1.0

    def trial(self, solution: StudySolution, usual_price: float) -> Trial:
        schedule = solution.schedule
        assert schedule is not None
        slope = solution.figures.storage_slope / self._sn_mva
        steepest = _STEEPEST * usual_price
        flattening = np.where(solution.feasible, 1.0, steepest / np.maximum(np.abs(slope).max(axis=1), steepest))
        with np.errstate(invalid="ignore"):
            penalty = _OVERSHOOT * flattening * solution.outcome["penalty"] * solution.violation
        # An outage must be survived, however short it is.
        share = np.where(solution.feasible, self._share, 1.0)
        penalty = self.by_scenario(np.where(solution.failed, np.inf, penalty), share)
        cost = self.by_scenario(solution.cost)

        taken_mw = schedule.taken_mw
        slope = self.by_scenario(flattening[:, None] * slope, share) - np.sign(taken_mw) * self.kink
        cut = Bundle.of_one(taken_mw, cost + penalty - np.abs(taken_mw) @ self.kink, slope)
        noise = _ACCURACY * np.abs(solution.outcome["cost"])
        noise[list(solution.securities)] += [security.accuracy for security in solution.securities.values()]
        return Trial(schedule, solution, float(self.weight @ cost), cut, penalty, self.by_scenario(noise))
