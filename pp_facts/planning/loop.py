"""Search on a sample of the states, check on all, and grow the sample where it has misled the search."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pp_facts.errors import InputError
from pp_facts.kernels.records import Array
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.clock import Clock
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.rounds import Choice, Round
from pp_facts.studies.sampling import NO_STATES
from pp_facts.studies.state_set import StateSet
from pp_facts.termination import STOPPED, WITHIN_GAP


@dataclass(frozen=True)
class LoopSettings:
    # A third search hardly ever finds what the second has missed.
    most_rounds: int = 3
    # So many missed states join the sample in a round, which at most doubles it.
    most_missed: int = 40
    # As shares of the gain. Errors that differ between the finalists can put the wrong one first.
    tolerated_spread: float = 7.5e-3
    # One that they have in common cannot, but shows that the sample may have hidden a better plan.
    tolerated_error: float = 1.5e-2


SETTINGS = LoopSettings()


def choose_plan(states: StateSet, search: SearchOptions, cache: EvaluationCache) -> Choice:
    if states.objective.per_investment and not states.base.feasible.all():
        raise InputError(
            "A benefit needs a transfer that is feasible without devices, and this one is not. "
            'Use goal="ttc" to find devices that make it so.'
        )
    if search.evaluator == "pf" and not states.objective.solved_by_opf:
        states = _at_the_best_dispatch(states, search, cache.clock)
    required = NO_STATES
    to_improve = None
    number = 1
    while True:
        current = cache.clock.required(partial(Round, states, search, cache, number, required, to_improve))
        current.search()
        number += 1
        may_go_on = number <= SETTINGS.most_rounds and current.termination.status not in (STOPPED, WITHIN_GAP)

        if may_go_on and not to_improve and _is_too_rough(current):
            to_improve = current
            continue

        choice = current.check()
        missed = _missed_states(current, choice)
        if not may_go_on or cache.clock.stopped_by or not len(missed):
            return choice
        required = np.union1d(required, missed)
        to_improve = None


def _at_the_best_dispatch(states: StateSet, search: SearchOptions, clock: Clock) -> StateSet:
    """Genes move the dispatch too, which needs no device. So the base case is this search's best without any."""
    with clock.share(0.5) as half, EvaluationCache(half, search.max_evaluations) as cache:
        without_devices = half.required(partial(Round, states, replace(search, max_devices=0), cache))
        without_devices.search()
    answer = clock.required(without_devices.own_answer)
    return answer.states if answer else states


def _is_too_rough(current: Round) -> bool:
    """Whether the sample's scores of the finalists are far from their true ones, and a larger sample would help.

    It would not where the cost of security is an estimate, or only the worst state counts.
    """
    states = current.states
    is_a_sum_of_opfs = not states.objective.worst_case and states.problem.rules.secured is None
    if not (current.is_sampled and is_a_sum_of_opfs):
        return False
    exact = current.finalists.known
    sampled = current.searching.known
    plans = [plan for plan in exact if plan and plan in sampled and exact[plan].feasible and sampled[plan].feasible]
    errors = [exact[plan].score - sampled[plan].score for plan in plans] or [0.0]
    gain = exact[()].score - exact[current.finalists.best_plan()].score
    differ = np.ptp(errors) > SETTINGS.tolerated_spread * gain
    return bool(gain > 0 and (differ or np.abs(errors).max() > SETTINGS.tolerated_error * gain))


def _missed_states(current: Round, choice: Choice) -> Array:
    """The states that decide the answer, and that the search has not seen.

    They are those that the plan leaves infeasible, or else the worst of each scenario where only that counts.
    """
    solution = choice.answer.solution
    searching = current.searching
    if not searching.known[searching.best_plan()].feasible:  # further states can only make that harder
        return NO_STATES
    deciding = solution.most_violated(len(solution))
    if not len(deciding) and current.states.objective.worst_case:
        deciding = np.flatnonzero(current.states.state_weights(solution))
    positions = current.states.positions[deciding]
    return positions[~np.isin(positions, searching.states.positions)][: SETTINGS.most_missed]
