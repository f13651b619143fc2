"""What the equipment that the grid owns already would do to a plan's gain, were it all allowed to move."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.analysis.years import build_years_of
from pp_facts.elements.tables import Device
from pp_facts.errors import counted, listed
from pp_facts.grid.equipment.names import ALL_CONTROLS
from pp_facts.investment.scoring import MILLION
from pp_facts.investment.stages import solve_in_stages
from pp_facts.operation.readout.equipment import FrozenState, Move, moves
from pp_facts.results.figures import number
from pp_facts.results.plan import EquipmentGains
from pp_facts.studies.problem import StudyProblem, StudySolution
from pp_facts.studies.sampling import NO_STATES, draw_sample
from pp_facts.studies.state_set import StateSet

ADVICE = 'To plan with that, pass controls="all".'


@dataclass(frozen=True)
class EquipmentSettings:
    # A state takes as long as so many plain OPFs: two studies in whole steps, each with a Python loop around it.
    solves_a_state: int = 16
    overhead_nodes: int = 60
    # The states of a long study are secured from like ones. The few here have none, and take so many times as long.
    secured_alone: int = 6
    # Nobody has asked for these figures, so they get this share of a run's work, within these numbers of states.
    share_of_the_run: float = 0.1
    states: tuple[int, int] = (4, 60)
    # A study whose states are no more than this work in all gets them all.
    quick_study: float = 5e4
    # They are left out where one state is this much work, and the share does not cover the fewest.
    dear_state: float = 1e6
    # When they are asked for later.
    usual_states: int = 24
    # Less than this share of the plan's gain, or of the best move's worth, is not worth a word.
    notable_share: float = 0.1


SETTINGS = EquipmentSettings()


def affordable_states(problem: StudyProblem, work_of_the_search: float) -> int:
    """By the work counted, not by the clock, so that the same seed gives the same figures. Zero to leave them out."""
    a_state = SETTINGS.solves_a_state * (problem.n_nodes + SETTINGS.overhead_nodes) * problem.relative_cost
    if problem.is_long and problem.rules.secured is not None:
        a_state *= SETTINGS.secured_alone
    if len(problem) * a_state <= SETTINGS.quick_study:
        return len(problem)
    count = int(SETTINGS.share_of_the_run * work_of_the_search / a_state)
    if count < min(SETTINGS.states) and a_state > SETTINGS.dear_state:
        return 0
    return int(np.clip(count, *SETTINGS.states))


def equipment_gains(plan: SolvedPlan, count: int | None = None) -> EquipmentGains:
    """A larger study is judged by a sample of about `count` states."""
    objective = plan.states.objective
    gains = _operating_gains(plan.after, count or SETTINGS.usual_states)
    if objective.per_investment:
        return gains._replace(residual=gains.residual / (plan.costs.investment / MILLION or 1.0))
    charge = objective.money_weight * plan.costs.hourly
    return gains._replace(residual=gains.residual - plan.after._running_cost - charge)


def discounted_free_gain(plan: SolvedPlan, count: int) -> float:
    """With each year at its present value, as an NPV needs it."""
    states = plan.states
    as_set = states if len(states) <= count else _sample(states, plan.after._solution, count)
    moving = _with_all_moving(as_set)
    return max(as_set.total(as_set.base.cost - moving.base.cost) - _burnt(as_set, moving), 0.0) if moving else 0.0


def equipment_mends(evaluation: Evaluation) -> bool:
    """Whether it would make feasible the worst of the states that stay broken here."""
    states = evaluation._states
    kept = states.problem.with_normal_states(evaluation._solution.most_violated(SETTINGS.usual_states))
    moving = _with_all_moving(states.take(kept, np.ones(len(np.unique(states.group[kept])))))
    return moving is not None and bool(_solved_again(evaluation, moving).feasible.all())


def _solved_again(evaluation: Evaluation, states: StateSet) -> StudySolution:
    return solve_in_stages(states, evaluation._devices, build_years_of(evaluation))


def _operating_gains(after: Evaluation, count: int) -> EquipmentGains:
    """Before the plan's price."""
    states = after._states.by_hours()
    solution = after._solution
    devices = after._devices
    gain = _cost(states, states.base) - _cost(states, solution, devices)
    as_set = states if len(states) <= count else _sample(states, solution, count)
    moving = _with_all_moving(as_set)
    base_is_feasible = bool(states.base.feasible.all())
    if moving is None:
        return EquipmentGains(0.0 if base_is_feasible else math.nan, gain)

    # The sample's error in the plan's gain is known, and is taken to be that in the residual gain too.
    scale = 1.0
    if as_set.is_sample:
        if states.schedules_storage:  # the sample has another schedule than the plan
            with_plan = _solved_again(after, as_set)
        else:
            with_plan = solution.take(as_set.problem, as_set.positions)
        sampled_gain = _cost(as_set, as_set.base) - _cost(as_set, with_plan, devices)
        scale = gain / sampled_gain if gain > 0 and sampled_gain > 0 else 1.0
    moving_alone = _cost(moving, moving.base)
    moving_with_plan = _cost(moving, _solved_again(after, moving), devices)
    free = _cost(as_set, as_set.base) - moving_alone - _burnt(as_set, moving)
    gains_nothing = free < 1e-9 * states.scale  # it can always stay as it is, and so little is the solver's noise
    return EquipmentGains(
        free=0.0 if gains_nothing else float(free),
        residual=scale * (moving_alone - moving_with_plan),
        mends=not base_is_feasible and bool(moving.base.feasible.all()),
        names=_chief_moves(as_set, moving),
        states=len(as_set) if as_set.is_sample else 0,
    )


def _burnt(as_set: StateSet, moving: StateSet) -> float:
    """What moving earns by higher losses at negative prices. That is no reason to move anything."""
    return as_set.total(as_set.gain_from_higher_losses(moving.base)) if moving.base.feasible.all() else 0.0


def _sample(states: StateSet, with_plan: StudySolution, count: int) -> StateSet:
    with np.errstate(invalid="ignore"):  # a state without any solution
        gains = states.base.cost - with_plan.cost
    worst = np.flatnonzero(states.state_weights(with_plan)) if states.objective.worst_case else NO_STATES
    # A rescheduled outage brings its normal state along.
    draws = math.ceil(count / 2) if states.problem.reschedules else count
    return draw_sample(states, draws, gains, required=worst, by_weight=0.5)


def _with_all_moving(states: StateSet) -> StateSet | None:
    """None if no more could move."""
    other = states.study._derived(controls=ALL_CONTROLS)
    if other.controls == states.study.controls:
        return None
    own = states.study._problem
    same_steps = len(other._problem.grid.stepped) == len(own.grid.stepped)
    if same_steps and other._problem.injections.has_the_ranges_of(own.injections):
        return None
    return states.in_study(other)


def _cost(states: StateSet, solution: StudySolution, devices: tuple[Device, ...] = ()) -> float:
    """The objective as a cost, without that of plants; NaN if infeasible."""
    if not solution.feasible.all():
        return math.nan
    if states.is_sample:
        return states.total(states.state_costs(solution, lambda: devices))
    return states.objective.sign * Evaluation(states, solution, devices).figures["objective"]


def _chief_moves(as_set: StateSet, moving: StateSet) -> str:
    """Those in the state where they count most."""
    base = as_set.base
    if not moving.base.feasible.all():
        return ""
    if base.feasible.all():
        k = int((as_set.state_weights(base) * (base.cost - moving.base.cost)).argmax())
    else:
        k = int(np.where(base.failed, 0.0, base.violation + ~base.feasible).argmax())
    multipliers = None if base.failed[k] else FrozenState(*base.state(k))
    moved_before = {(move.et, move.element) for move in moves(*base.state(k))}
    further = [
        move for move in moves(*moving.base.state(k), multipliers) if (move.et, move.element) not in moved_before
    ]
    made = [move for move in further if not math.isclose(move.optimal, move.set, abs_tol=1e-4)]
    made.sort(key=lambda move: -move.worth)
    return _in_words([move for move in made if move.worth >= SETTINGS.notable_share * made[0].worth] or made)


def _in_words(made: Sequence[Move]) -> str:
    forms = {"tap_pos": "tap {}", "tap2_pos": "second tap {}", "step": "step {}", "vm_pu": "{} pu", "p_mw": "{} MW"}
    changes = [forms[move.column].format(f"{move.set:.4g} to {move.optimal:.4g}") for move in made]
    return listed((f"{move.name} ({change})" for move, change in zip(made, changes, strict=True)), most=4)


def equipment_notes(states: StateSet, gain: float, equipment: EquipmentGains) -> list[str]:
    """Says so where the equipment would take over a notable share of the plan's gain, or gain as much by itself."""
    unit = f" {states.objective.operating_unit}".rstrip()
    free = f"{number(equipment.free)}{unit}"
    moves = f" Its chief moves: {equipment.names}." if equipment.names else ""
    judged = scope(equipment, len(states))
    if gain > 0 and gain - equipment.residual >= SETTINGS.notable_share * gain:
        share = min(1 - equipment.residual / gain, 1.0)
        return [
            f"Warning: Existing equipment could give {100 * share:.0f} % of this gain{judged}. "
            f"Moving it gains {free} with nothing built, and the plan's gain is then {number(equipment.residual)}."
            f"{moves} {ADVICE}"
        ]
    # Without a gain to compare with, a thousandth of the objective is notable.
    has_a_gain = gain > 0 and not states.objective.per_investment
    notable = SETTINGS.notable_share * gain if has_a_gain else 1e-3 * states.scale
    note = f"Moving existing equipment gains {free} with nothing built{judged}.{moves} {ADVICE}"
    return [note] if equipment.free >= notable else []


def scope(gains: EquipmentGains, of_states: int) -> str:
    """For the end of a sentence."""
    return f", judged by {gains.states:,} of {counted(of_states, 'state')}" if gains.states else ""
