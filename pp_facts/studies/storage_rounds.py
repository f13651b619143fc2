"""The rounds in which the storages' schedule and the OPFs of the states come to agree."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_facts.errors import InputError, listed
from pp_facts.grid.injections import P
from pp_facts.kernels.records import Array
from pp_facts.operation.problem import NO_CHANGE, NetworkChange
from pp_facts.studies.problem import StudyProblem, StudySolution
from pp_facts.studies.storage.bundle import Bundle
from pp_facts.studies.storage.proposal import Model, Proposal, propose
from pp_facts.studies.storage.schedule import Schedule
from pp_facts.studies.storage.storages import Storages
from pp_facts.workers.deadline import stop_if_due


class Precision(NamedTuple):
    """The rounds stop once one promises less than the larger of two shares: of the cost, and of what storage earns.

    A power that would move by less than `least_move`, as a share of the storage's size, stays.
    """

    of_the_cost: float
    of_the_earnings: float
    least_move: float
    most_rounds: int


@dataclass(frozen=True)
class StorageSettings:
    # A device's gain is the difference of two costs, and can be a thousandth of either.
    close: Precision = Precision(1e-6, 1e-4, 1e-5, 80)  # noqa: RUF009  (it is frozen)
    # Where a round takes seconds. Prices of a year are not known to a percent either.
    rough: Precision = Precision(1e-6, 1e-2, 2e-2, 12)  # noqa: RUF009
    # The damping, as the share of the usual price by which a storage's whole size is taken to move its price.
    first_damping: float = 0.1
    dampings: tuple[float, float] = (1e-4, 1e4)
    # A round that keeps this share of its promise lowers the damping by that factor. One that loses it all raises it.
    good_round: float = 0.5
    damping_factor: float = 3.0
    # A broken limit counts a little more than the solver charged, so that the next schedule is on its feasible side.
    overshoot: float = 1.01
    # While states are infeasible, a round must promise to remove this share of their violation.
    worth_mending: float = 0.01
    # Scenarios times the square of the storages in one programme, which bounds its memory. More are taken in turns.
    programme_size: float = 1e6
    # A bid lets a storage move by its whole size when its price changes by this share.
    price_of_a_whole_move: float = 0.5


SETTINGS = StorageSettings()


class _Solved(NamedTuple):
    """A `schedule` with its `solution`, and the `cut` of each scenario there."""

    schedule: Schedule
    solution: StudySolution
    cut: Bundle


def solve_from_rest(problem: StudyProblem, storages: Storages) -> StudySolution:
    """The states without a plan. The storages start as near to idle as their limits allow."""
    # No storage can move more power than the whole net does, whatever its own limits.
    whole_net = np.abs(problem.injections.value[..., P]).sum(axis=1).max()
    storages = storages.within(problem.grid.sn_mva * max(whole_net, 1.0))
    rounds = _Rounds(problem, storages, NO_CHANGE)
    idle = np.zeros(storages.least_mw.shape)
    first = rounds.solve(Schedule(storages, idle, idle, SETTINGS.first_damping), None)

    is_cut_off = np.isnan(first.solution.figures.storage_price[problem.table.is_normal])
    rounds = _Rounds(problem, storages.idle_where(is_cut_off), NO_CHANGE)
    schedule = rounds.at_rest()
    return rounds.improve(rounds.moved_to(schedule, first))


def solve_rescheduled(problem: StudyProblem, change: NetworkChange, warm: StudySolution) -> StudySolution:
    """The changed network with a schedule of its own, starting from that of `warm`."""
    schedule = warm.schedule
    assert schedule is not None
    rounds = _Rounds(problem, schedule.storages, change)
    damping = min(schedule.damping, SETTINGS.first_damping)
    return rounds.improve(rounds.solve(replace(schedule, damping=damping), warm))


class _Rounds:
    def __init__(self, problem: StudyProblem, storages: Storages, change: NetworkChange) -> None:
        self._problem = problem
        self._change = change
        self._precision = SETTINGS.rough if problem.is_dear else SETTINGS.close
        self._sn_mva = problem.grid.sn_mva
        table = problem.table
        hours = np.bincount(table.scenario, table.hours)
        # A scenario that lasts no time must still be feasible.
        self._weight = np.maximum(hours, 1e-3 * hours.mean()) / hours.sum()
        self._share_of_scenario = np.where(hours[table.scenario] > 0, table.hours, table.is_normal)
        self._share_of_scenario /= np.bincount(table.scenario, self._share_of_scenario)[table.scenario]

        injections = problem.injections
        self._storages = storages
        self._size_mw = np.maximum(np.maximum(storages.most_mw, -storages.least_mw).max(axis=0), 1e-9)
        units = storages.units.tolist()
        below, above = injections.cost_slopes(units, np.zeros((len(injections.value), len(units))))
        # The programme holds a kink at zero in a storage's own cost, which cuts would take many rounds to find.
        self._kink = (above - below).min(axis=0).clip(0) / 2 / self._sn_mva

    def at_rest(self) -> Schedule:
        storages = self._storages
        idle = np.zeros(storages.least_mw.shape)
        may_rest = (storages.least_mw <= 0) & (storages.most_mw >= 0) & (storages.retention == 1)
        if may_rest.all():
            return Schedule(storages, idle, idle + storages.resting_mwh, SETTINGS.first_damping)

        no_cut = np.zeros((len(idle), 1))
        model = Model(idle, no_cut, idle[:, None], self._kink, 1 / self._size_mw, self._weight, self._size_mw, 1.0)
        if proposal := self._proposal(model, 0.0):
            return Schedule(storages, proposal.taken_mw, proposal.energy_mwh, SETTINGS.first_damping)
        each_alone = np.arange(len(storages))[:, None]
        fails = [not propose(storages.take(own), model.of_storages(own, idle), 0.0, 0.0) for own in each_alone]
        raise InputError(
            f"net.storage rows {listed(storages.index[fails])} cannot end as full as they began, within their limits "
            "of power and energy. Let min_p_mw and max_p_mw include zero, or set controllable=False."
        )

    def solve(self, schedule: Schedule, warm: StudySolution | None, unchanged: Array | None = None) -> _Solved:
        stop_if_due()
        solution = self._problem.with_schedule(schedule).solve(self._change, warm, unchanged)
        cost = solution.cost + _penalties(solution)
        cost = self._by_scenario(np.where(solution.failed, np.inf, cost)) - np.abs(schedule.taken_mw) @ self._kink
        slope = self._by_scenario(solution.figures.storage_slope) / self._sn_mva
        slope -= np.sign(schedule.taken_mw) * self._kink
        solution.schedule = schedule
        return _Solved(schedule, solution, Bundle.of_one(schedule.taken_mw, cost, slope))

    def moved_to(self, schedule: Schedule, solved: _Solved) -> _Solved:
        """Only the scenarios whose powers differ are solved again."""
        has_stayed = (schedule.taken_mw == solved.schedule.taken_mw).all(axis=1)
        return self.solve(schedule, solved.solution, has_stayed[self._problem.table.scenario])

    def _by_scenario(self, values: Array) -> Array:
        """The mean over its outages."""
        firsts = np.flatnonzero(self._problem.table.is_normal)
        with np.errstate(invalid="ignore"):
            return np.add.reduceat((self._share_of_scenario * values.T).T, firsts)

    def _merit(self, solved: _Solved) -> float:
        merit = self._weight @ (solved.cut.cost[:, 0] + np.abs(solved.schedule.taken_mw) @ self._kink)
        return float(np.nan_to_num(merit, nan=math.inf, posinf=math.inf))

    def improve(self, best: _Solved) -> StudySolution:
        if best.solution.failed.any():
            return best.solution
        price = self._usual_price(best)
        bundle = best.cut
        damping = best.schedule.damping
        for rounds_left in reversed(range(self._precision.most_rounds + 1)):
            model = self._model(bundle, best, damping, price)
            tolerance = self._tolerance(best, price)
            proposal = self._proposal(model, tolerance)
            promise = model.saving(proposal.taken_mw) if proposal else math.inf
            if not (proposal and rounds_left) or promise <= tolerance:
                break

            schedule = replace(best.schedule, taken_mw=proposal.taken_mw, energy_mwh=proposal.energy_mwh)
            trial = self.moved_to(schedule, best)
            bundle = bundle.joined(trial.cut.or_else(best.cut), proposal.shares, self._most_cuts)
            saved = self._merit(best) - self._merit(trial)
            damping = _next_damping(damping, saved / promise, trial.solution)
            if saved > 0:
                best = trial

        worth = self._worth(best, model, proposal)
        best.solution.schedule = replace(
            best.schedule,
            damping=damping,
            worth=worth,
            elasticity=SETTINGS.price_of_a_whole_move * np.maximum(np.abs(worth), price) / self._size_mw,
            promise=max(promise, 0.0) if proposal else 0.0,
            is_settled=promise <= tolerance,
        )
        return best.solution

    def _model(self, bundle: Bundle, best: _Solved, damping: float, price: float) -> Model:
        return Model(
            centre_mw=best.schedule.taken_mw,
            height=bundle.heights(best.cut),
            slope=bundle.slope,
            kink=self._kink,
            damping=damping * price / self._size_mw,
            weight=self._weight,
            size_mw=self._size_mw,
            price=price,
        )

    @property
    def _most_cuts(self) -> int:
        """One more than there are storages makes a corner."""
        return min(2 * len(self._storages) + 6, 30)

    def _usual_price(self, solved: _Solved) -> float:
        """The median leaves out the price of what is shed or broken."""
        is_feasible = solved.solution.feasible[self._problem.table.is_normal]
        slopes = np.abs(solved.cut.slope[is_feasible if is_feasible.any() else slice(None)])
        return float(max(np.median(slopes), 0.1 * slopes.mean(), self._kink.max())) or 1.0

    def _tolerance(self, best: _Solved, price: float) -> float:
        solution = best.solution
        if not solution.feasible.all():  # it goes on only while that can change
            return SETTINGS.worth_mending * self._weight @ self._by_scenario(_penalties(solution))
        cost = self._weight @ self._by_scenario(np.abs(solution.outcome["cost"]))
        earnings = -self._weight @ (best.cut.slope[:, 0] * best.schedule.taken_mw).sum(axis=1)
        return max(self._precision.of_the_cost * cost, self._precision.of_the_earnings * earnings, 1e-9 * price)

    def _proposal(self, model: Model, tolerance: float) -> Proposal | None:
        storages = self._storages
        at_once = max(int(math.sqrt(SETTINGS.programme_size / len(model.weight))), 1)
        taken_mw = model.centre_mw.copy()
        energy_mwh = np.zeros(taken_mw.shape)
        for columns in np.array_split(np.arange(len(storages)), math.ceil(len(storages) / at_once)):
            own = propose(
                storages.take(columns), model.of_storages(columns, taken_mw), self._precision.least_move, tolerance
            )
            if own is None:
                return None
            taken_mw[:, columns] = own.taken_mw
            energy_mwh[:, columns] = own.energy_mwh
            shares = own.shares
        return Proposal(taken_mw, energy_mwh, shares)

    def _worth(self, best: _Solved, model: Model, proposal: Proposal | None) -> Array:
        """The nodal prices. At a kink an OPF reports either slope, and the proposal knows the one between."""
        nodal = self._by_scenario(np.nan_to_num(best.solution.figures.storage_price))
        if proposal is None:
            return nodal
        return nodal + np.einsum("tk,tks->ts", proposal.shares, model.slope) - best.cut.slope[:, 0]


def _penalties(solution: StudySolution) -> Array:
    """By state: what its solver has charged for broken limits, and so has in its nodal prices."""
    return SETTINGS.overshoot * solution.outcome["penalty"] * np.where(solution.failed, 0.0, solution.violation)


def _next_damping(damping: float, share_kept: float, trial: StudySolution) -> float:
    """A step into infeasible states leaves it, since their cuts bar the way. Where no OPF solves there is no cut."""
    if share_kept > SETTINGS.good_round:
        damping /= SETTINGS.damping_factor
    elif trial.failed.any() or (share_kept < -1 and trial.feasible.all()):
        damping *= SETTINGS.damping_factor
    return float(np.clip(damping, *SETTINGS.dampings))
