"""The bound of a set of plans at given multipliers and weights."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.planning.bound.plan_sets import Choices, PlanSet
from pp_facts.planning.bound.price_lines import INVESTMENT, PRESENT_COST
from pp_facts.planning.bound.relaxation import Relaxation, RelaxedStates
from pp_facts.planning.bound.shares import UsedShare

# The places of the multipliers. Those of each group's `max_count` follow.
COUNT = 0
BUDGET = 1
GROUPS = slice(2, None)


class Bounded(NamedTuple):
    """No plan of the set has a merit below `lower`, which these `multipliers` and `weights` gave.

    Attributes
    ----------
    active : the controls of the chosen and the undecided candidates.
    weights, aim : as (state, copy of the grid, active control). Each candidate's add up to one. Better weights lie
        towards the aim.
    solved : the OPFs' solutions, unless the study is long.
    share, rating, worth : by candidate: how much of its range it uses, and what all of it would gain.
    largest_sizes : by active control, over all states.
    taken : by multiplier: how much of its limit the solution takes.
    uneven : what the devices would cost more if each paid for its largest share.
    """

    lower: float
    multipliers: Array
    active: Array
    weights: Array
    aim: Array
    solved: list[RelaxedStates]
    share: Array
    rating: Array
    worth: Array
    largest_sizes: Array
    taken: Array
    uneven: float

    @property
    def is_in_use(self) -> Array:
        return self.share > max(0.01 * self.share.max(), 1e-5)

    def likeliest(self, allowed: Array) -> Array:
        """The candidates that are `allowed`: those in use by their share, and then the others by their worth."""
        candidates = np.flatnonzero(allowed)
        share = np.where(self.is_in_use, self.share, 0.0)
        return candidates[np.lexsort((-self.worth[candidates], -share[candidates]))]


def as_weights(worth: Array, owner: Array) -> Array:
    """In proportion to the worth. None is zero, so that each can grow."""
    count = np.bincount(owner) * worth.shape[0] * worth.shape[1]
    mean = np.bincount(owner, worth.sum(axis=(0, 1))) / np.maximum(count, 1)
    worth = worth + 1e-3 * mean[owner] + 1e-300  # no state is left without a weight
    return worth / np.bincount(owner, worth.sum(axis=(0, 1)))[owner]


class Lagrangian:
    """By multiplier: the `room` that the chosen devices leave under its limit, and whether that `can_bind`."""

    def __init__(self, relaxation: Relaxation, choices: Choices, plans: PlanSet) -> None:
        self._relaxation = relaxation
        self._choices = choices
        catalogue = choices.catalogue
        self._free = choices.undecided(plans)
        self._chosen = np.isin(np.arange(len(catalogue)), plans.chosen)
        self._lines = choices.price_lines(plans)
        self.active = np.flatnonzero((self._free | self._chosen)[relaxation.owner])
        self._owner = relaxation.owner[self.active]
        self._mvar_per_size = choices.mvar_per_size[self.active]
        self._controls = relaxation.controls[self.active]
        self._shares = UsedShare(self._controls)
        for candidate, _, highest in plans.ratings:
            self._cap_rating(candidate, highest)

        # As (multiplier, candidate): what a whole device takes of each limit, apart from its rating's price.
        of_groups = catalogue.group == np.arange(len(catalogue.groups))[:, None]
        self._takes = np.vstack([np.ones(len(catalogue)), self._lines.fixed[INVESTMENT], of_groups])
        budget = choices.cost_model.budget
        self.room = np.r_[choices.slots, budget or 0.0, catalogue.max_count] - self._takes @ self._chosen
        self.can_bind = (self._takes @ self._free > self.room) & (self.room > 0)
        self.can_bind[BUDGET] = budget is not None and self.room[BUDGET] > 0
        self.can_bind[GROUPS] &= self.room[GROUPS] < self.room[COUNT]

    def _cap_rating(self, candidate: int, highest: float) -> None:
        own = (self._owner == candidate) & (self._mvar_per_size > 0)
        largest = highest / self._mvar_per_size[own]
        self._controls["high"][own] = np.minimum(self._controls["high"][own], largest)
        self._controls["low"][own] = np.maximum(self._controls["low"][own], -largest)

    def at(self, multipliers: Array, weights: Array, warm: list[RelaxedStates]) -> Bounded | None:
        """None if an OPF fails."""
        relaxation = self._relaxation
        owner = self._owner
        lines = self._lines
        in_force = multipliers * self.can_bind
        # A chosen device pays its fixed price whatever its share.
        of_a_share = (self._choices.money * lines.fixed[PRESENT_COST] + in_force @ self._takes) * self._free
        per_mvar = self._choices.money * lines.per_mvar[PRESENT_COST] + in_force[BUDGET] * lines.per_mvar[INVESTMENT]
        of_a_size = per_mvar[owner] * self._mvar_per_size + self._choices.running_price[self.active]
        size_weights = weights / weights.sum(axis=(0, 1))

        def priced(positions: Array) -> Array:
            by_state = relaxation.weight[positions, None, None]
            controls = self._shares.priced(self._controls, of_a_share[owner] * weights[positions] / by_state)
            controls["price"] += of_a_size * size_weights[positions] / by_state
            return controls

        cost = relaxation.states.cost_of_the_rest
        used, sizes, worth = np.empty((3, *weights.shape))
        kept = []
        for solved in relaxation.solve(self.active, priced, warm):
            if np.isnan(solved.cost).any():
                return None
            cost += relaxation.weight[solved.positions] @ solved.cost
            used[solved.positions] = self._shares.used(solved.controls)
            sizes[solved.positions] = self._shares.sizes(solved.controls)
            worth[solved.positions] = self._shares.worth(solved.controls)
            if not relaxation.states.problem.is_long:
                kept.append(solved)
        worth *= relaxation.weight[:, None, None]

        share = self._by_candidate((weights * used).sum(axis=(0, 1)))
        size = (size_weights * sizes).sum(axis=(0, 1))
        rating = self._by_candidate(self._mvar_per_size * size)
        fixed_price = self._choices.money * lines.fixed[PRESENT_COST] @ self._chosen
        taken = self._takes @ (share * self._free)
        taken[BUDGET] += lines.per_mvar[INVESTMENT] @ rating

        # The best weights are on the states and parts that use the most, in proportion to what those gain.
        largest_sizes = sizes.max(axis=(0, 1))
        largest_share = np.zeros(len(share))
        np.maximum.at(largest_share, owner, used.max(axis=(0, 1)))
        lead = (used - share[owner]) / (largest_share[owner] + 0.01)
        return Bounded(
            lower=float(cost + of_a_share @ share + of_a_size @ size + fixed_price - in_force @ self.room),
            multipliers=multipliers,
            active=self.active,
            weights=weights,
            aim=as_weights(worth * np.exp(lead), owner),
            solved=kept,
            share=share,
            rating=self._choices.lowest + rating,
            worth=self._by_candidate(worth.sum(axis=(0, 1))),
            largest_sizes=largest_sizes,
            taken=taken,
            uneven=of_a_share @ (largest_share - share) + of_a_size @ (largest_sizes - size),
        )

    def gain(self, bounded: Bounded) -> float:
        return self._relaxation.states.base_cost.cost - bounded.lower

    def reweighted(self, bounded: Bounded, stride: float) -> Array:
        """Its weights, moved by this share of the way to its aim."""
        weights = bounded.weights ** (1 - stride) * bounded.aim**stride
        return weights / self._by_candidate(weights.sum(axis=(0, 1)))[self._owner]

    def _by_candidate(self, by_control: Array) -> Array:
        return np.bincount(self._owner, by_control, len(self._free))
