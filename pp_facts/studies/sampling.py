"""The one sampler: a few states that stand for all.

Most objectives are a weighted sum over the states. What is wanted of a sample is the change in that sum when something
is built or moved. The caller says roughly what is `at_stake` in each state, and orders the states so that like ones
stand together. The sample is then systematic, with probability proportional to size:

    chance = a · weight / Σ weight  +  (1 − a) · weight·|at_stake| / Σ weight·|at_stake|

The draws are evenly spaced along the cumulated chances, and each counts as weight / (chance · draws). No random number
takes part. An objective that counts each scenario by its worst state needs no weights: it keeps the nearly worst.
"""

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.studies.state_set import StateSet

NO_STATES = np.zeros(0, int)


def draw_sample(
    states: StateSet,
    count: int,
    at_stake: Array,
    order: Array | None = None,
    required: Array = NO_STATES,
    by_weight: float = 0.2,
) -> StateSet:
    """About `count` states. The `required` ones and the most infeasible come on top, and stand for themselves.

    `required` are positions in the whole study. By default the states are in the order of what is at stake.
    `by_weight` is the `a` above. It is never zero, since what is at stake is a guess: devices save losses where nothing
    is congested. A guess from another question deserves a half.
    """
    required = np.flatnonzero(np.isin(states.positions, required))
    required = np.union1d(required, states.base.most_violated(count // 2))
    if states.objective.worst_case:
        kept = np.union1d(required, _nearly_worst(states, count))
        return states if len(kept) == len(states) else states.take(kept, states.weight)

    weight = np.where(states.base.feasible, states.weight, 0.0)
    weight[required] = 0.0
    at_stake = np.nan_to_num(at_stake, posinf=0.0, neginf=0.0)  # a state without any solution
    order = np.argsort(at_stake, kind="stable") if order is None else order
    drawn = systematic_weights(weight, np.abs(at_stake), order, count, by_weight)
    drawn[required] = states.weight[required]
    kept = states.problem.with_normal_states(np.r_[np.flatnonzero(drawn), required])
    return states if len(kept) == len(states) else states.take(kept, drawn[kept])


def systematic_weights(weight: Array, size: Array, order: Array, draws: int, by_weight: float) -> Array:
    """The weights with which a few stand for all, and zero for the others."""
    if np.count_nonzero(weight) <= draws:
        return weight.copy()
    by_size = weight * size if (weight * size).any() else weight
    chance = by_weight * weight / weight.sum() + (1 - by_weight) * by_size / by_size.sum()

    # One that would be drawn for certain stands for itself, and the others share the remaining draws.
    is_certain = np.zeros(len(weight), bool)
    while (newly_certain := chance * draws > chance.sum()).any():
        is_certain |= newly_certain
        chance[newly_certain] = 0.0
        draws -= int(newly_certain.sum())
    chance /= chance.sum()

    evenly_spaced = (np.arange(draws) + 0.5) / draws
    drawn = order[np.searchsorted(np.cumsum(chance[order]), evenly_spaced)]
    return is_certain * weight + np.bincount(drawn, weight[drawn] / (chance[drawn] * draws), len(weight))


def _nearly_worst(states: StateSet, count: int) -> Array:
    """The worst state of each group, and the `count` states that come closest to theirs."""
    cost = states.base.cost
    with np.errstate(invalid="ignore"):
        below_the_worst = states.worst_by_group(cost)[states.group] - cost
    by_group_and_cost = np.lexsort((-cost, states.group))
    _, firsts = np.unique(states.group[by_group_and_cost], return_index=True)
    return np.union1d(by_group_and_cost[firsts], np.argsort(below_the_worst, kind="stable")[:count])
