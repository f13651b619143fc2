"""What the equipment that the grid owns already would do to a plan's gain, were it all allowed to move."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_facts.elements.tables import Device
from pp_facts.errors import counted, listed
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.investment import solve_with
from pp_facts.investment.scoring import MILLION
from pp_facts.investment.screening import systematic_sample
from pp_facts.kernels.records import Array
from pp_facts.operation.readout.equipment import FrozenState, Move, moves
from pp_facts.results.evaluation import Evaluation
from pp_facts.studies.chunks import StudySolution
from pp_facts.studies.study import Study

# A state takes as long as this many plain OPFs: two studies in whole steps, each with a Python loop around it.
_SOLVES_A_STATE = 16
_OVERHEAD_NODES = 60
# The states of a long study are secured from like ones. The few here have none, and take so many times as long.
_SECURED_ALONE = 6
_SHARE_OF_THE_RUN = 0.1
_LEAST_STATES = 4
_MOST_STATES = 60
# In nodes of plain OPFs.
_DEAR_STATE = 1e6
# For a plan that was stored without these figures, and for a single device.
_USUAL_STATES = 24
# A move is named if it is worth this share of the best one.
_WORTH_NAMING = 0.1
_MOST_NAMED = 4
_NO_MOVE = 1e-4
_MOVE_WORDS = {"tap_pos": "tap", "tap2_pos": "second tap", "step": "step", "vm_pu": "pu", "p_mw": "MW"}


class EquipmentGains(NamedTuple):
    """In the objective's unit: the gain of the equipment alone (`free`), and the plan's beside it (`residual`).

    A gain is NaN where either of its sides is infeasible. The equipment `mends` a study that is infeasible without
    devices. `names` are its chief moves, in words. `states` is the size of the sample, or 0 if all were solved.
    """

    free: float
    residual: float
    mends: bool = False
    names: str = ""
    states: int = 0


def affordable_states(study: Study, work_of_the_search: float) -> int:
    """By the work counted, not by the clock, so that the same seed gives the same figures. Zero if even a few states
    would hold up a long run.
    """
    a_state = _SOLVES_A_STATE * (study.problem.n_nodes + _OVERHEAD_NODES) * study.problem.relative_cost
    if study.is_long and study.problem.rules.secured is not None:
        a_state *= _SECURED_ALONE
    count = int(_SHARE_OF_THE_RUN * work_of_the_search / a_state)
    return 0 if count < _LEAST_STATES and a_state > _DEAR_STATE else int(np.clip(count, _LEAST_STATES, _MOST_STATES))


def equipment_gains(after: Evaluation, costs: DeviceCosts, count: int = _USUAL_STATES) -> EquipmentGains:
    """For the plan that `after` evaluates. A larger study is represented by about `count` states."""
    objective = after._study.objective
    gains = _operating_gains(after._study, after._solution, after._devices, count)
    if objective.per_investment:
        return gains._replace(residual=gains.residual / (costs.investment / MILLION or 1.0))
    charge = costs.hourly if objective.money else 0.0
    return gains._replace(residual=gains.residual - after._extra_cost - charge)


def _operating_gains(study: Study, after: StudySolution, devices: tuple[Device, ...], count: int) -> EquipmentGains:
    gain = _cost(study, study.base, ()) - _cost(study, after, devices)
    is_sampled = len(study) > count
    kept, weight = _sample(study, after, count) if is_sampled else (np.arange(len(study)), study.weight)
    moving = study.with_all_controls(kept, weight)
    base_is_feasible = bool(study.base.feasible.all())
    if moving is None:
        return EquipmentGains(0.0 if base_is_feasible else math.nan, gain)

    frozen = study
    scale = 1.0
    if is_sampled:
        frozen = study.sample(kept, weight)
        sampled_gain = _cost(frozen, frozen.base, ()) - _cost(frozen, after.take(frozen.problem, kept), devices)
        scale = gain / sampled_gain if gain > 0 and sampled_gain > 0 else 1.0
    without_plan = _cost(moving, moving.base, ())
    with_plan = _cost(moving, solve_with(moving, devices), devices) if devices else without_plan
    as_it_stands = _cost(frozen, frozen.base, ()) - frozen.cost_of_the_rest
    return EquipmentGains(
        free=float(np.maximum(as_it_stands - without_plan, 0.0)),  # it can always stay as it is
        residual=scale * (without_plan - with_plan),
        mends=not base_is_feasible and bool(moving.base.feasible.all()),
        names=_chief_moves(frozen, moving),
        states=len(kept) if is_sampled else 0,
    )


def equipment_mends(study: Study, solution: StudySolution, devices: tuple[Device, ...]) -> bool:
    """Whether it would make feasible the worst of the states that this solution with the `devices` leaves broken."""
    kept = study.problem.with_normal_states(solution.most_violated(_USUAL_STATES))
    moving = study.with_all_controls(kept, np.ones(len(np.unique(study.group[kept]))))
    return moving is not None and bool(solve_with(moving, devices).feasible.all())


def _cost(study: Study, solution: StudySolution, devices: tuple[Device, ...]) -> float:
    """The objective as a cost, without that of plants; NaN if infeasible."""
    if not solution.feasible.all():
        return math.nan
    if study.is_sample:
        return study.value(solution, lambda: devices).cost
    return study.objective.sign * Evaluation(study, solution, devices).figures["objective"]


def _sample(study: Study, after: StudySolution, count: int) -> tuple[Array, Array]:
    """States and their groups' weights, by systematic sampling. Half follows the hours, and half the plan's gain."""
    shares = study.weight if study.objective.worst_case else study.time_shares
    with np.errstate(invalid="ignore"):  # a state without any solution
        gains = np.nan_to_num(study.by_group(study.base.cost) - study.by_group(after.cost), posinf=0.0, neginf=0.0)
    of_gain = shares * np.abs(gains)
    chance = (shares + of_gain / of_gain.sum()) / 2 if of_gain.any() else shares
    draws = math.ceil(count / 2) if study.objective.worst_case or study.problem.reschedules else count
    weight = systematic_sample(shares, chance, np.argsort(gains, kind="stable"), draws)

    groups = np.flatnonzero(weight)
    states = groups
    if study.objective.worst_case:
        states = np.concatenate(
            [_worst_of(study, after, group, max(count // len(groups), 2)) for group in groups.tolist()]
        )
    kept = study.problem.with_normal_states(np.r_[states, study.base.most_violated(count)])
    return kept, weight[np.unique(study.group[kept])]


def _worst_of(study: Study, after: StudySolution, group: int, count: int) -> Array:
    """The states of a group that are nearest to its worst, without the plan or with it."""
    members = np.flatnonzero(study.group == group)
    ranks = [np.argsort(np.argsort(-solution.cost[members], kind="stable")) for solution in (study.base, after)]
    return members[np.argsort(np.minimum(*ranks), kind="stable")[:count]]


def _chief_moves(frozen: Study, moving: Study) -> str:
    """Those in the state where they count most."""
    if not moving.base.feasible.all():
        return ""
    if frozen.base.feasible.all():
        k = int((frozen.state_weights(frozen.base) * (frozen.base.cost - moving.base.cost)).argmax())
    else:
        k = int(np.where(frozen.base.failed, 0.0, frozen.base.violation + ~frozen.base.feasible).argmax())
    multipliers = None if frozen.base.failed[k] else FrozenState(*frozen.base.state(k))
    moved_before = {(move.et, move.element) for move in moves(*frozen.base.state(k))}
    further = [
        move for move in moves(*moving.base.state(k), multipliers) if (move.et, move.element) not in moved_before
    ]
    made = [move for move in further if abs(move.optimal - move.set) > _NO_MOVE]
    made.sort(key=lambda move: -move.worth)
    return _in_words([move for move in made if move.worth >= _WORTH_NAMING * made[0].worth] or made)


def _in_words(made: Sequence[Move]) -> str:
    texts = []
    for move in made:
        word = _MOVE_WORDS[move.column]
        change = f"{move.set:.4g} to {move.optimal:.4g}"
        texts.append(f"{move.name} ({change} {word})" if word in ("pu", "MW") else f"{move.name} ({word} {change})")
    return listed(texts, _MOST_NAMED)


def scope(gains: EquipmentGains, of_states: int) -> str:
    """For the end of a sentence."""
    return f", judged by {gains.states:,} of {counted(of_states, 'state')}" if gains.states else ""
