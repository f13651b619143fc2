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
from pp_facts.studies.storage_costs import ScenarioCosts, Trial
from pp_facts.workers.deadline import stop_if_due


class Precision(NamedTuple):
    """The rounds stop once one promises less than a share of what storage saves, or than the costs are known to.

    A power that would move by less than `least_move`, as a share of the storage's size, stays.
    """

    of_the_saving: float
    least_move: float
    most_rounds: int


@dataclass(frozen=True)
class StorageSettings:
    # A device's gain is the difference of two costs, and can be a thousandth of either.
    close: Precision = Precision(1e-4, 1e-5, 80)  # noqa: RUF009  (it is frozen)
    # Where a round takes seconds. Prices of a year are not known to a percent either.
    rough: Precision = Precision(1e-2, 2e-2, 12)  # noqa: RUF009
    # The damping, as the share of the usual price by which a storage's whole size is taken to move its price.
    first_damping: float = 0.1
    dampings: tuple[float, float] = (1e-4, 1e6)
    # A round that keeps this share of its promise lowers the damping by that factor. One that loses it all raises it.
    good_round: float = 0.5
    damping_factor: float = 3.0
    # A step into infeasible states goes back this many times as far as their cuts say, in each attempt.
    # Twice is what a violation needs that grows with the square of the power.
    retreats: tuple[float, ...] = (2.0, 8.0, 1e9)
    # A cost has jumped if the cuts miss it by this share of the energy's usual price. Its damping grows by that factor.
    jump: float = 0.2
    stiffening: float = 30.0
    # All that a small storage saves can lie within what a large net's cost is sure to. Costs are mostly far more exact,
    # so it goes on down to this share of what its whole size is worth.
    least_promise: float = 1e-4
    # While states are infeasible, a round must promise to remove this share of their violation.
    worth_mending: float = 0.01
    # Scenarios times the square of the storages in one programme, which bounds its memory. More are taken in turns.
    programme_size: float = 1e6
    # A bid lets a storage move by its whole size when its price changes by this share.
    price_of_a_whole_move: float = 0.5


SETTINGS = StorageSettings()


def solve_from_rest(problem: StudyProblem, storages: Storages) -> StudySolution:
    """The states without a plan. The storages start as near to idle as their limits allow."""
    # No storage can move more power than the whole net does, whatever its own limits.
    whole_net = np.abs(problem.injections.value[..., P]).sum(axis=1).max()
    storages = storages.within(problem.grid.sn_mva * max(whole_net, 1.0))
    idle = np.zeros(storages.least_mw.shape)
    solution = _solve(problem, NO_CHANGE, Schedule(storages, idle, idle, SETTINGS.first_damping), None)

    storages = storages.idle_where(np.isnan(solution.figures.storage_price[problem.table.is_normal]))
    rounds = _Rounds(problem, NO_CHANGE, storages, solution)
    return rounds.improve(rounds.moved_to(rounds.at_rest(), solution))


def solve_rescheduled(problem: StudyProblem, change: NetworkChange, warm: StudySolution) -> StudySolution:
    """The changed network with a schedule of its own, starting from that of `warm`."""
    assert warm.schedule is not None
    schedule = replace(warm.schedule, damping=min(warm.schedule.damping, SETTINGS.first_damping))
    solution = _solve(problem, change, schedule, warm)
    rounds = _Rounds(problem, change, schedule.storages, solution)
    return rounds.improve(rounds.trial(solution))


def _solve(
    problem: StudyProblem,
    change: NetworkChange,
    schedule: Schedule,
    warm: StudySolution | None,
    unchanged: Array | None = None,
) -> StudySolution:
    stop_if_due()
    solution = problem.with_schedule(schedule).solve(change, warm, unchanged)
    solution.schedule = schedule
    return solution


class _Rounds:
    """Prices are measured by those of a `first` solution."""

    def __init__(self, problem: StudyProblem, change: NetworkChange, storages: Storages, first: StudySolution) -> None:
        self._problem = problem
        self._change = change
        self._storages = storages
        self._precision = SETTINGS.rough if problem.is_dear else SETTINGS.close
        self._costs = ScenarioCosts(problem, storages)
        self._price = self._costs.usual_price(first)
        self._size_mw = np.maximum(np.maximum(storages.most_mw, -storages.least_mw).max(axis=0), 1e-9)
        # One cut more than there are storages makes a corner, and a few more spare rounds.
        self._most_cuts = min(2 * len(storages) + 6, 30)

        # What the rounds learn. `_stiffness` is by scenario, and multiplies the damping.
        idle = np.zeros(storages.least_mw.shape)
        self._bundle = Bundle.of_one(idle, np.zeros(len(idle)), idle)
        self._damping = SETTINGS.first_damping
        self._stiffness = np.ones(len(idle))

    def trial(self, solution: StudySolution) -> Trial:
        return self._costs.trial(solution, self._price)

    def moved_to(self, schedule: Schedule, solution: StudySolution) -> Trial:
        """Only the scenarios whose powers differ from the `solution`'s are solved again."""
        assert solution.schedule is not None
        has_stayed = (schedule.taken_mw == solution.schedule.taken_mw).all(axis=1)[self._problem.table.scenario]
        return self.trial(_solve(self._problem, self._change, schedule, solution, has_stayed))

    def at_rest(self) -> Schedule:
        storages = self._storages
        idle = np.zeros(storages.least_mw.shape)
        may_rest = (storages.least_mw <= 0) & (storages.most_mw >= 0) & (storages.retention == 1)
        if may_rest.all():
            return Schedule(storages, idle, idle + storages.resting_mwh, SETTINGS.first_damping)

        model = self._model(self._bundle)
        if proposal := self._proposal(storages, model, idle, 0.0):
            return Schedule(storages, proposal.taken_mw, proposal.energy_mwh, SETTINGS.first_damping)
        each_alone = np.arange(len(storages))[:, None]
        fails = [not propose(storages.take(own), model.of_storages(own, idle), idle[:, own]) for own in each_alone]
        raise InputError(
            f"net.storage rows {listed(storages.index[fails])} cannot end as full as they began, within their limits "
            "of power and energy. Let min_p_mw and max_p_mw include zero, or set controllable=False."
        )

    def improve(self, best: Trial) -> StudySolution:
        if best.solution.failed.any():
            return best.solution
        self._bundle = best.cut
        self._damping = best.schedule.damping
        saved = best.schedule.saved
        for rounds_left in reversed(range(self._precision.most_rounds + 1)):
            model = self._model(best.cut)
            tolerance = self._tolerance(best, saved)
            proposal = self._proposal(self._storages, model, best.schedule.taken_mw, tolerance)
            promise = model.saving(proposal.taken_mw) if proposal else math.inf
            if not (proposal and rounds_left) or promise <= tolerance:
                break
            trial = self._step(proposal, best, tolerance)
            self._damping = _next_damping(self._damping, best, trial, promise)
            if trial.is_better_than(best):
                saved += max(best.cost - trial.cost, 0.0)
                best = trial

        worth = self._worth(best, model, proposal)
        best.solution.schedule = replace(
            best.schedule,
            damping=self._damping,
            worth=worth,
            elasticity=SETTINGS.price_of_a_whole_move * np.maximum(np.abs(worth), self._price) / self._size_mw,
            saved=saved,
            promise=max(promise, 0.0) if proposal else 0.0,
            is_settled=promise <= max(tolerance, self._costs.weight @ best.noise),
            has_jumps=bool((self._stiffness > 1).any()),
        )
        return best.solution

    def _step(self, proposal: Proposal, best: Trial, tolerance: float) -> Trial:
        """Where a few scenarios spoil it, those retreat and the others do not. One hour must not void a year's step."""
        trial, has_jumped = self._tried(proposal, best, best)
        for caution in SETTINGS.retreats if best.solution.feasible.all() else ():
            share_back = np.where(has_jumped, 1.0, np.minimum(caution * trial.overshoot_from(best), 1.0))
            if trial.is_better_than(best) or not share_back.any():
                break
            between = self._storages.between(best.schedule.taken_mw, trial.schedule.taken_mw, share_back)
            if retreat := self._proposal(between, self._model(best.cut), trial.schedule.taken_mw, tolerance):
                trial, has_jumped = self._tried(retreat, best, trial)
        return trial

    def _tried(self, proposal: Proposal, best: Trial, start: Trial) -> tuple[Trial, Array]:
        """Its cut joins the bundle. Also marks the scenarios whose cost has jumped, and damps those more.

        Reactive limits and whole taps make such jumps. No cut can describe them, since the cost is not convex there.
        """
        schedule = replace(best.schedule, taken_mw=proposal.taken_mw, energy_mwh=proposal.energy_mwh)
        trial = self.moved_to(schedule, start.solution)
        self._bundle = self._bundle.joined(trial.cut.or_else(best.cut), proposal.shares, self._most_cuts)

        step_mw = np.abs(proposal.taken_mw - best.schedule.taken_mw).sum(axis=1)
        unexplained = trial.cut.cost[:, 0] - best.cut.cost[:, 0] - self._model(best.cut).rises(proposal.taken_mw)
        is_infeasible = np.isfinite(trial.penalty) & (trial.penalty > 0)
        is_explained = unexplained <= SETTINGS.jump * self._price * step_mw + 2 * (best.noise + trial.noise)
        has_jumped = (trial.penalty == np.inf) | ~(is_explained | is_infeasible)
        self._stiffness[has_jumped] *= SETTINGS.stiffening
        return trial, has_jumped

    def _model(self, centre: Bundle) -> Model:
        damping = np.minimum(self._damping * self._stiffness, max(SETTINGS.dampings))
        return Model(
            centre_mw=centre.taken_mw[:, 0],
            height=self._bundle.heights(centre),
            slope=self._bundle.slope,
            kink=self._costs.kink,
            damping=damping[:, None] * self._price / self._size_mw,
            weight=self._costs.weight,
            size_mw=self._size_mw,
            price=self._price,
        )

    def _tolerance(self, best: Trial, saved: float) -> float:
        weight = self._costs.weight
        if not best.solution.feasible.all():  # it goes on only while that can change
            return SETTINGS.worth_mending * weight @ best.penalty
        noise = weight @ best.noise
        if not best.solution.securities:
            noise = min(noise, SETTINGS.least_promise * self._price * self._size_mw.sum())
        return max(noise, self._precision.of_the_saving * saved, 1e-9 * self._price)

    def _proposal(self, storages: Storages, model: Model, solved_mw: Array, tolerance: float) -> Proposal | None:
        """Of all storages, a few at a time."""
        at_once = max(int(math.sqrt(SETTINGS.programme_size / len(model.weight))), 1)
        taken_mw = model.centre_mw.copy()
        energy_mwh = np.zeros(taken_mw.shape)
        for columns in np.array_split(np.arange(len(storages)), math.ceil(len(storages) / at_once)):
            own_model = model.of_storages(columns, taken_mw)
            own = propose(
                storages.take(columns), own_model, solved_mw[:, columns], self._precision.least_move, tolerance
            )
            if own is None:
                return None
            taken_mw[:, columns] = own.taken_mw
            energy_mwh[:, columns] = own.energy_mwh
            shares = own.shares
        return Proposal(taken_mw, energy_mwh, shares)

    def _worth(self, best: Trial, model: Model, proposal: Proposal | None) -> Array:
        """The nodal prices. At a kink an OPF reports either slope, and the proposal knows the one between."""
        nodal = self._costs.by_scenario(np.nan_to_num(best.solution.figures.storage_price))
        if proposal is None:
            return nodal
        return nodal + np.einsum("tk,tks->ts", proposal.shares, model.slope) - best.cut.slope[:, 0]


def _next_damping(damping: float, best: Trial, trial: Trial, promise: float) -> float:
    saved = best.cost - trial.cost
    if not trial.is_better_than(best) and (saved < -promise or not trial.solution.feasible.all()):
        damping *= SETTINGS.damping_factor
    elif saved > SETTINGS.good_round * promise:
        damping /= SETTINGS.damping_factor
    return float(np.clip(damping, *SETTINGS.dampings))
