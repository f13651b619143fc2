"""The bound of a set of plans: its Lagrangian, at ever better multipliers and weights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.scoring import TIE, PlanScore
from pp_facts.investment.sensitivities import first_order_gains
from pp_facts.investment.sizing import Hints, Sizer
from pp_facts.kernels.records import Array
from pp_facts.planning.bound.lagrangian import BUDGET, GROUPS, Bounded, Lagrangian, as_weights
from pp_facts.planning.bound.plan_sets import Choices, PlanSet
from pp_facts.planning.bound.relaxation import Relaxation, RelaxedStates
from pp_facts.search.planning import Sites
from pp_facts.studies.state_set import StateSet


@dataclass(frozen=True)
class AscentSettings:
    # First-order gains overrate a device by about this factor.
    overrated: float = 5.0
    # A multiplier changes by this factor a round at most, or falls by its square where little of its limit is taken.
    longest_step: float = 3.0
    # Its step size falls when it turns, and rises while it does not.
    slower: float = 0.4
    faster: float = 1.3
    # The weights move by this share of the way to their aim, until a bound falls. In the first round that raises the
    # bound by the second share of the gain at most, and in each further one by half as much.
    first_stride: float = 0.5
    by_weights: float = 0.15
    # A round reaches about this share of what its slopes promise.
    reached: float = 0.5
    # For all plans: the most rounds, and the share of the bound that makes another worth while.
    rounds: int = 12
    worth_a_round: float = 5e-3
    # A branch starts from its parent's multipliers, and so needs few.
    rounds_of_a_branch: int = 4
    # OPFs that fail in a row, before the bound is given up.
    most_failures: int = 2
    # A bound of all plans takes as long as so many warm solves, and each candidate counts as so many nodes.
    work_of_a_node: int = 20
    nodes_of_a_candidate: int = 2
    # With converters at all sites, the iterations grow by as much again for each so many nodes.
    nodes_for_more_iterations: int = 250


SETTINGS = AscentSettings()


class Bounder:
    """For plans of `slots` devices at most, in a study that `why_no_bound` accepts."""

    def __init__(self, sizer: Sizer, slots: int) -> None:
        self._states = sizer.states
        self._relaxation = Relaxation(sizer.states, sizer.catalogue)
        self.choices = Choices(sizer, slots, self._relaxation.owner)

    def merit(self, plan: Sites, scored: PlanScore) -> float:
        """What a bound is a bound of."""
        states = self._states
        if not scored.feasible:
            return math.inf
        return scored.score - TIE * states.scale * len(plan) if states.objective.money_weight else scored.cost

    def of_all_plans(self) -> Bounded | None:
        """None if its OPFs fail."""
        lagrangian = Lagrangian(self._relaxation, self.choices, PlanSet())
        gains = self._first_order_gains()
        weights = as_weights(gains, self._relaxation.owner)[..., lagrangian.active]
        best = None
        for bounded, promise in islice(_ascent(lagrangian, self._guess(gains), weights, []), SETTINGS.rounds):
            best = _higher(best, bounded)
            if promise < SETTINGS.worth_a_round * lagrangian.gain(best):
                break
        return best

    def of_some(self, plans: PlanSet, multipliers: Array, of_all: Bounded, bar: float) -> Bounded | None:
        """From the solution for all plans. It ends at the `bar`, or once that is out of reach."""
        lagrangian = Lagrangian(self._relaxation, self.choices, plans)
        weights = of_all.weights[..., np.searchsorted(of_all.active, lagrangian.active)]
        best = None
        rounds = _ascent(lagrangian, multipliers, weights, of_all.solved)
        for bounded, promise in islice(rounds, SETTINGS.rounds_of_a_branch):
            best = _higher(best, bounded)
            if best.lower >= bar or bounded.lower + SETTINGS.reached * promise < bar:
                break
        return best

    def sizes_in(self, bounded: Bounded) -> Hints:
        """Of the candidates that it uses. A range that costs nothing stays whole."""
        cost_model = self.choices.cost_model
        entries = self.choices.entries[bounded.active]
        sizes = np.maximum(bounded.largest_sizes, cost_model.smallest.take(entries))
        sizes = np.where(cost_model.rated_by_size.take(entries), sizes, cost_model.largest.take(entries))
        owner = self._relaxation.owner[bounded.active]
        in_use = np.flatnonzero(bounded.is_in_use).tolist()
        return {candidate: sizes[owner == candidate].tolist() for candidate in in_use}

    def _first_order_gains(self) -> Array:
        """In the shape of the weights."""
        relaxation = self._relaxation
        gains = np.zeros((len(relaxation.counting), relaxation.copies, len(relaxation.owner)))
        for part, positions, own in self._states.base.parts(relaxation.counting):
            by_entry = first_order_gains(part, self.choices.catalogue, own).reshape(len(own), 1, -1)
            gains[np.searchsorted(relaxation.counting, positions)] = by_entry[..., self.choices.entries].clip(0.0)
        return gains * relaxation.weight[:, None, None] / relaxation.copies

    def _guess(self, gains: Array) -> Array:
        """The multipliers, from what the first device would gain that finds no room."""
        choices = self.choices
        best_first = np.sort(np.bincount(self._relaxation.owner, gains.sum(axis=(0, 1))))[::-1]
        left_out = max(best_first[min(choices.slots, len(best_first) - 1)], 1e-3 * best_first[0])
        multipliers = np.full(
            2 + len(choices.catalogue.groups), left_out / SETTINGS.overrated + TIE * self._states.scale
        )
        multipliers[BUDGET] *= choices.slots / max(choices.cost_model.budget or 0.0, 1.0)
        multipliers[GROUPS] /= SETTINGS.longest_step
        return multipliers


def _higher(best: Bounded | None, other: Bounded) -> Bounded:
    return other if best is None or other.lower > best.lower else best


def _ascent(
    lagrangian: Lagrangian, multipliers: Array, weights: Array, warm: list[RelaxedStates]
) -> Iterator[tuple[Bounded, float]]:
    """Bounds, each with the rise that the next one promises. Each multiplier follows the excess over its limit."""
    step_size = np.ones(len(multipliers))
    last_step = np.zeros(len(multipliers))
    last_lower = -math.inf
    stride = SETTINGS.first_stride
    failures = 0
    for number in count():
        bounded = lagrangian.at(multipliers, weights, warm)
        failures = failures + 1 if bounded is None else 0
        if failures == SETTINGS.most_failures:
            return
        if bounded is None:
            multipliers = multipliers * SETTINGS.longest_step  # with fewer devices in use, an OPF is easier
            continue

        load = np.divide(bounded.taken, lagrangian.room, out=np.ones(len(step_size)), where=lagrangian.can_bind)
        step = np.log(np.clip(load, 1e-3, 1e3))
        step_size *= np.select([step * last_step < 0, step * last_step > 0], [SETTINGS.slower, SETTINGS.faster], 1.0)
        least = np.clip(2 * load, 1 / SETTINGS.longest_step**2, 1 / SETTINGS.longest_step)
        change = multipliers * (np.clip(np.exp(step_size * step), least, SETTINGS.longest_step) - 1)
        by_weights = min(SETTINGS.reached * bounded.uneven, SETTINGS.by_weights * lagrangian.gain(bounded) / 2**number)
        yield bounded, change @ (bounded.taken - lagrangian.room) + by_weights

        stride *= SETTINGS.slower if bounded.lower < last_lower else 1.0
        multipliers = multipliers + change
        weights = lagrangian.reweighted(bounded, stride)
        warm = bounded.solved
        last_step = step
        last_lower = bounded.lower


def work_of_a_bound(states: StateSet, catalogue: Catalogue) -> float:
    """That of all plans, in nodes of OPFs."""
    n_nodes = states.problem.n_nodes
    work = SETTINGS.work_of_a_node * len(states) * (n_nodes + SETTINGS.nodes_of_a_candidate * len(catalogue))
    has_converters = any(part.model.is_converter for template in catalogue.templates for part in template.parts)
    return work * (1 + has_converters * n_nodes / SETTINGS.nodes_for_more_iterations)
