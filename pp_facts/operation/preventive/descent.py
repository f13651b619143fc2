"""The rounds that lower the merit: model the limits, solve the OPF, sweep the outages, and judge the step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array, Points
from pp_facts.kernels.views import join_records
from pp_facts.operation.limits.cuts import Model
from pp_facts.operation.limits.reactions import Reactions
from pp_facts.operation.pairs import Limit, among, excess, is_broken, look_up, payer
from pp_facts.operation.preventive.linearisation import STICKY
from pp_facts.operation.preventive.model import Modeller, is_near
from pp_facts.operation.preventive.position import Position, Step, merit_of
from pp_facts.operation.preventive.state import SecuredState, has_many_outages
from pp_facts.operation.preventive.step import Optimise, Subproblem
from pp_facts.operation.preventive.survey import screen, survey
from pp_facts.operation.preventive.sweep import Sweep
from pp_facts.workers.deadline import stop_if_due


class Precision(NamedTuple):
    """The rounds end when a step promises less than these shares of the operating cost and of the price of excess.

    After `patience` rounds that bar doubles every second one. The cuts have no curvature, so a step is damped: at first
    by `damping` typical marginal costs for a length of one. If it `corrects`, poor steps are corrected and shortened.
    If it `screens`, all outages are solved exactly only at the end. An estimate has only `rough_rounds`.
    """

    of_cost: float
    of_excess: float
    patience: int
    damping: float = 0.05
    corrects: bool = False
    screens: bool = False
    rough_rounds: int = 3


@dataclass(frozen=True)
class DescentSettings:
    # A step that gains more than the first share of its promise lowers the damping, and below the second raises it.
    good: float = 0.6
    poor: float = 0.1
    lowering: float = 2.0
    raising: float = 4.0
    least_damping: float = 1e-5
    # A poor step is corrected if its errors would cost so many times its promise at most, at the limits' multipliers.
    correctable: float = 2.0
    # The correction is damped so many times as much.
    stiffer: float = 30.0
    # The tolerance grows to these shares at most. Where no limit stays broken, a gain is a small share of the cost.
    loosest_of_cost: float = 1e-4
    loosest_of_excess: float = 2e-2
    # The rounds also end when so many in a row have gained nothing.
    idle_rounds: int = 5
    # A step that is not taken leaves cuts for the limits that it has misjudged by this share of its promise.
    misjudged: float = 0.02
    # A step aims inside the limits by so many times the last one's error, for this share of its promise at most.
    room_per_error: float = 3.0
    room_share: float = 0.1
    most_room: float = 0.01
    # An outage is watched if it comes within so many times the distance at which it would get a cut. The others are
    # swept at the start, after this round, and at the end.
    watched: float = 3.0
    full_sweep: int = 3


SETTINGS = DescentSettings()


class Descent:
    """Of one state. It keeps the outages that are watched, the damping, and its `latest` step."""

    def __init__(self, state: SecuredState, optimise: Optimise, modeller: Modeller, precision: Precision) -> None:
        self.modeller = modeller
        self.latest: Step | None = None
        self.incumbent: Position | None = None
        self._pitfalls = np.zeros(0, int)
        self._state = state
        self._optimise = optimise
        self.precision = precision
        self._outages = self._watched = np.arange(len(state.cases))
        self._damping = precision.damping
        self._room = 0.0
        self.rounds = 0
        self._promise = 0.0

    def descend(self, best: Position, most_rounds: int = 1000, sweeps_all: bool = True) -> Position:
        """The best position that the rounds find, on the outages that are watched."""
        idle = 0
        for _ in range(most_rounds):
            step = self.step_from(best)
            tolerance = self.tolerance(best)
            idle += 1
            if step is not None:
                promises_little = self._promise + self._price_of_room * self._room < tolerance
                if promises_little and (idle > 2 or self._is_tidy(best, step)):
                    break
                trial = self._try(best, step)
                if trial.merit < best.merit - tolerance:
                    idle = 0
                if trial.merit < best.merit:
                    best = trial
                else:
                    self.modeller.learn_from(trial, step, SETTINGS.misjudged * self._promise)
                    if idle > 1 or (self.precision.corrects and is_broken(best.pairs).any()):
                        self._shorten(step)
            if idle >= SETTINGS.idle_rounds:
                break
            if sweeps_all and self.rounds == SETTINGS.full_sweep:
                best = self.after_all_outages(best, screened=self.precision.screens)
            best = self._with_wanted(best)
        return best

    def step_from(self, centre: Position, sticky: tuple[bool, bool] = STICKY) -> Step | None:
        """With a new model there. None if the OPF fails."""
        stop_if_due()
        self.rounds += 1
        gain = centre.merit - centre.points.outcome["cost"][0] if self.latest is None else self._promise / 3
        step = self.step(self.modeller.around(centre, sticky), centre.points, centre.reactions, gain)
        if step is None:
            self._damping *= SETTINGS.raising
        else:
            self._promise = centre.merit - step.merit
        return step

    def step(self, model: Model, points: Points, reactions: Reactions, gain: float) -> Step | None:
        """`gain` is a guess at what it will gain."""
        subproblem = Subproblem(self._state, model, points, reactions, self._room)
        step = subproblem.solve(self._optimise, self._damping, gain)
        self.latest = step or self.latest
        return step

    def _try(self, centre: Position, step: Step) -> Position:
        """Sweep at its end, and set the damping and the room by how it has kept its promise."""
        trial = self.position(step.points, step.reactions)
        self.modeller.note(trial)
        pairs = self.modeller.pairs
        errors = look_up(pairs["key"], trial.pairs["key"], excess(trial.pairs)) - step.excess
        errors[~(_is_kept(pairs) & among(pairs["key"], trial.pairs["key"]))] = 0.0
        is_poor = centre.merit - trial.merit < SETTINGS.poor * self._promise
        is_curved = 0 < pairs["multiplier"] @ errors < SETTINGS.correctable * self._promise
        if is_poor and is_curved and self.precision.corrects:
            trial = self._corrected(trial, centre)

        gained = centre.merit - trial.merit
        if gained > SETTINGS.good * self._promise:
            self._damping = max(self._damping / SETTINGS.lowering, SETTINGS.least_damping)
        elif gained < SETTINGS.poor * self._promise:
            self._damping *= SETTINGS.raising
        affordable = max(SETTINGS.room_share * self._promise, self.tolerance(trial))
        self.leave_room(SETTINGS.room_per_error * errors.max(initial=0.0), affordable)
        return trial

    def _shorten(self, step: Step) -> None:
        """For the price of a broken limit, a step runs to the next kink at any usual damping. This one stops it."""
        typical = step.points.outcome["price"][0]
        self._damping = max(self._damping, SETTINGS.raising * self._promise / (typical * max(step.length, 1e-4)))

    def _corrected(self, trial: Position, centre: Position) -> Position:
        """A short step back inside the limits, if that ends below the `centre`: a second-order correction."""
        modeller = Modeller(self.modeller.pairs)
        subproblem = Subproblem(self._state, modeller.around(trial, STICKY), trial.points, trial.reactions, self._room)
        step = subproblem.solve(self._optimise, SETTINGS.stiffer * self._damping, trial.merit - centre.merit)
        if step is None or step.merit > centre.merit:
            return trial
        corrected = self.position(step.points, step.reactions)
        return corrected if corrected.merit < centre.merit else trial

    def leave_room(self, wanted: float, affordable: float) -> None:
        """A step along a curved limit breaks it, at a price far above its multiplier. So the steps aim inside."""
        self._room = min(wanted, affordable / max(self._price_of_room, 1e-9), SETTINGS.most_room)

    @property
    def _price_of_room(self) -> float:
        pairs = self.modeller.pairs
        return pairs["multiplier"][_is_kept(pairs)].sum()

    def lengthen(self, damping: float | None = None) -> None:
        """The next steps are damped that much at most; by default as the first was."""
        self._damping = min(self._damping, damping or self.precision.damping)

    def tolerance(self, position: Position) -> float:
        """The cost counts with or without its fixed part, whichever is more. One of zero needs a tolerance too."""
        outcome = position.points.outcome[0]
        whole = outcome["cost"] + self._state.data.cost_offset[self._state.k]
        size = max(abs(outcome["cost"]), abs(whole)) + outcome["price"] / 10
        precision = self.precision
        penalty = max(position.merit - outcome["cost"], 0.0)
        wanted = precision.of_cost * size + precision.of_excess * penalty
        loosest = SETTINGS.loosest_of_cost * size + SETTINGS.loosest_of_excess * penalty
        return min(wanted * 2 ** (max(self.rounds - precision.patience, 0) / 2), max(loosest, wanted))

    def _is_tidy(self, position: Position, step: Step) -> bool:
        """Whether it breaks no limit that the step would keep. Even a trace of that would be listed as unsecured."""
        broken = position.pairs[is_broken(position.pairs)]
        return bool(among(payer(broken), payer(self.modeller.pairs[step.excess > -1e-6])).all())

    def watch(self, pairs: Array) -> None:
        """The outages of those that are near their limits, and of the model."""
        if has_many_outages(self._state.data):
            near = pairs["outage"][is_near(pairs, SETTINGS.watched)]
            self._watched = np.union1d(near, np.r_[self.modeller.wanted["outage"], self._pitfalls])

    def position(self, points: Points, reactions: Reactions) -> Position:
        """After the outages that are watched."""
        sweep = Sweep(self._state, points, reactions)
        if self.precision.screens and len(self._watched) == len(self._outages):
            self.watch(screen(sweep, self._outages))
        return self._surveyed(points, sweep, self._watched)

    def after_all_outages(self, position: Position, screened: bool = False) -> Position:
        """Or the `incumbent`, if this one runs into a collapse."""
        if position.worst is not None:
            return position
        if screened:
            self.watch(screen(position.sweep, self._outages))
        surveyed = self._surveyed(position.points, position.sweep, self._watched if screened else self._outages)
        known = self.incumbent
        if known is None or known.points is position.points or surveyed.merit <= known.merit:
            self.incumbent = surveyed
            return surveyed
        collapses = np.setdiff1d(_collapses(surveyed), np.r_[_collapses(known), self._pitfalls])
        if not len(collapses) or self.latest is None:
            return surveyed
        # The way out of a collapse is hard to find. So the rounds go back, and know of it this time.
        self._pitfalls = np.union1d(self._pitfalls, collapses)
        self.modeller.learn_from(surveyed, self.latest, self.tolerance(known))
        self._damping = self.precision.damping
        return self._surveyed(known.points, known.sweep, self._watched)._replace(worst=known.worst)

    def _surveyed(self, points: Points, sweep: Sweep, outages: Array) -> Position:
        pairs, worst = survey(sweep, outages, self.modeller.wanted)
        is_of_all = len(outages) == len(self._outages)
        if is_of_all:
            self.watch(pairs)
        return Position(points, sweep, pairs, worst if is_of_all else None, merit_of(points, pairs))

    def _with_wanted(self, position: Position) -> Position:
        """With the pairs that a step from it has broken."""
        wanted = self.modeller.last_broken
        wanted = wanted[~among(wanted["key"], position.pairs["key"])]
        if not len(wanted):
            return position
        found = survey(position.sweep, np.unique(wanted["outage"]).astype(int), wanted).pairs
        pairs = join_records([position.pairs, found[among(found["key"], wanted["key"])]])
        return position._replace(pairs=pairs[pairs["key"].argsort()])


def _collapses(position: Position) -> Array:
    return position.pairs["outage"][position.pairs["kind"] == int(Limit.SOLUTION)]


def _is_kept(pairs: Array) -> Array:
    """At a cost: it binds, and is not paid for."""
    return (pairs["multiplier"] > 1e-6 * pairs["price"]) & (pairs["multiplier"] < 0.99 * pairs["price"])
