"""The default method: rank by the OPF's multipliers, confirm by exact solves, then add, drop and swap."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pp_facts.errors import InputError, check_number, is_number
from pp_facts.search.exhaustive import Exhaustive, count_plans
from pp_facts.search.planning import Evaluator, Planner, Sites, completed, joined, without
from pp_facts.termination import HEURISTIC, LOCAL, Termination

# Work, in nodes of OPFs, for scoring every plan, and for the last check of all swaps.
_ENUMERATION = 1.0e5
_ALL_SWAPS = 1.5e6
# One extension of a plan scores this many candidates, over the root of the work of one.
_SHORTLIST = 4000
_FEWEST = 8
# From this work on, a score takes seconds, and each device is swapped once, for the two likeliest only.
_VERY_DEAR = 2e6
# Its first scores show how far first-order gains overrate each kind. From then on, so many are enough to extend a plan.
_FEWEST_VERY_DEAR = 4
# The relaxation may take as much work as growing one plan. So many of its sites count for each device.
_RELAXED_SITES = 3


@dataclass(frozen=True)
class Auto(Planner):
    """Enumerates where that is cheap, and otherwise searches by ranking and exact solves.

    `effort` multiplies the number of plans that it is willing to score. With a `gap`, such as 0.01, it goes on by
    branch and bound until `plan.gap` is that small, or a limit stops it.
    """

    effort: float = 1.0
    gap: float | None = None
    name = "auto"

    def __post_init__(self) -> None:
        check_number("effort", self.effort, above=True)
        if self.gap is not None and not (is_number(self.gap) and 0 <= self.gap < 1):
            raise InputError(f"gap must be a share from 0 to below 1, such as 0.01 for 1 %, not {self.gap!r}.")

    def run(self, oracle: Evaluator) -> Termination:
        affordable = self.effort * (_ALL_SWAPS if oracle.slots == 1 else _ENUMERATION) / oracle.work
        cheap = count_plans(oracle) - 1 <= min(affordable, oracle.budget)
        return Exhaustive().run(oracle) if cheap else _Search(oracle, self.effort).run()


def improve(oracle: Evaluator, plan: Sites, effort: float) -> None:
    """Only the last step of the search, from a good plan."""
    search = _Search(oracle, effort)
    search.score([plan])
    search.improve(plan)


def extend(oracle: Evaluator, plan: Sites, most: int, among: np.ndarray | bool = True) -> None:
    """Only one step of it: the plan with each of the `most` likeliest further devices."""
    search = _Search(oracle, 1.0)
    search.score([plan])
    search.extend(plan, search.known[plan], most, among)


class _Search:
    def __init__(self, evaluator: Evaluator, effort: float) -> None:
        self.evaluator = evaluator
        self.effort = effort
        self.shortlist = int(
            max(_FEWEST, min(effort * _SHORTLIST / evaluator.work**0.5, evaluator.budget / (3 * evaluator.slots + 1)))
        )
        self.width = max(1, int(effort * min(self.shortlist / 40, 6)))
        self.is_very_dear = evaluator.work >= effort * _VERY_DEAR
        self.known: dict[Sites, float] = {}
        # By candidate: the share of its first-order gain that it had when it was last scored.
        self.realised = np.full(len(evaluator.group), np.nan)
        self.score([()])

    def score(self, plans: list[Sites], parent: Sites = ()) -> None:
        if plans := [plan for plan in dict.fromkeys(plans) if plan not in self.known]:
            self.known.update(zip(plans, self.evaluator.scores(plans, parent).tolist(), strict=True))

    def ranked(self, plans: list[Sites]) -> list[Sites]:
        return sorted(set(plans), key=lambda plan: (self.known[plan], plan))

    @property
    def best(self) -> Sites:
        return min(self.known, key=self.known.__getitem__)

    def run(self) -> Termination:
        self.extend((), self.known[()], 2)  # so that a time limit during the relaxation leaves an answer
        slots = self.evaluator.slots
        most_work = slots * self.shortlist * self.evaluator.work
        relaxed_sites = self.evaluator.relaxed_sites(most_work)[: _RELAXED_SITES * slots]
        finalists = self.grow([()], self.width)
        for plan in finalists[: (self.width + 1) // 2]:
            self.improve(plan)
        if not self.is_very_dear:
            self.improve(self.best)
        if self.width > 1:
            self.rebuild_pairs()
        if relaxed_sites:
            self.follow(relaxed_sites)
        return self.check_all_swaps()

    def follow(self, sites: Sites) -> None:
        """The relaxation sees which sites pay together. Build a plan of them, and swap among those and the best's."""
        evaluator = self.evaluator
        best = self.best
        plan = completed(evaluator, (), sites)
        self.score([plan], best)
        among = np.isin(np.arange(len(evaluator.group)), [*sites, *best])
        for start in (plan, best):
            self.improve(start, among)
        self.improve(self.best)

    def extend(self, plan: Sites, bar: float, most: int, among: np.ndarray | bool = True) -> list[Sites]:
        """Score the plan with each of the `most` likeliest candidates, as long as they could get below `bar`."""
        gain, price = self.evaluator.worth(plan)
        is_calibrated = self.is_very_dear and bool(plan)
        hope = self.known[plan] + price - (gain * self.expected_shares() if is_calibrated else gain)
        allowed = self.evaluator.addable(plan) & (hope < bar) & among
        if is_calibrated:
            order = _two_of_each_kind(allowed, hope, self.evaluator.group)[: min(most, _FEWEST_VERY_DEAR)]
        else:
            order = _interleaved(allowed, gain, price, self.evaluator.group)[:most]
        children = [joined(plan, candidate) for candidate in order]
        self.score(children, plan)
        if self.is_very_dear and np.isfinite(self.known[plan]):
            gained = self.known[plan] + price[order] - [self.known[child] for child in children]
            self.realised[order] = np.clip(gained / np.maximum(gain[order], 1e-300), 0.0, 1.0)
        return children

    def expected_shares(self) -> np.ndarray:
        """Of their first-order gains: each candidate's own, or else the best of its kind, or else all."""
        group = self.evaluator.group
        of_kinds = np.full(group.max() + 1, np.nan)
        np.fmax.at(of_kinds, group, self.realised)
        return np.nan_to_num(np.where(np.isnan(self.realised), of_kinds[group], self.realised), nan=1.0)

    def grow(self, beam: list[Sites], width: int) -> list[Sites]:
        """Add one device at a time to each of the best few plans; return the last of those."""
        while len(beam[0]) < self.evaluator.slots:
            children: list[Sites] = []
            for rank, plan in enumerate(beam):
                bar = self.known[plan]
                distinct = self.ranked(children)  # two parents can have the same child
                if len(distinct) >= width:
                    bar = min(bar, self.known[distinct[width - 1]])
                children += self.extend(plan, bar, max(_FEWEST, self.shortlist // (1 + rank)))
            if not children:
                break
            beam = self.varied(self.ranked(children), width)
        return beam

    def varied(self, plans: list[Sites], width: int) -> list[Sites]:
        """The best plans, but no two on the same places: those tend to lead to the same end."""
        firsts = {}
        for plan in reversed(plans[: 8 * width]):
            firsts[tuple(sorted(self.evaluator.place[list(plan)]))] = plan
        return self.ranked(list(firsts.values()))[:width]

    def improve(self, plan: Sites, among: np.ndarray | bool = True) -> Sites:
        """Drop, swap and add until nothing helps."""
        most = self.shortlist // (4 if self.is_very_dear else 2)
        queue = list(plan)
        while True:
            adding = not queue
            if queue:
                rest = without(plan, queue.pop(0))
                self.score([rest], plan)
                options = [rest, *self.extend(rest, self.known[plan], most, among)]
            elif len(plan) < self.evaluator.slots:
                options = self.extend(plan, self.known[plan], most, among)
            else:
                return plan
            better = self.ranked([plan, *options])[0]
            if self.known[better] < self.known[plan]:
                # Cheap studies look at every device again; dear ones only finish the round.
                queue = [c for c in better if c in plan and (self.width > 1 or c in queue)]
                plan = better
            elif adding:
                return plan

    def rebuild_pairs(self) -> None:
        """For sites that pay only together: take two devices out, and try several first steps back in."""
        tried: set[Sites] = set()
        while (plan := self.best) not in tried:
            tried.add(plan)
            pairs = list(combinations(plan, 2)) if len(plan) > 1 else [plan]
            for pair in pairs:
                rest = without(plan, *pair)
                if len(rest) + 2 > self.evaluator.slots:
                    continue
                self.score([rest], plan)
                firsts = self.ranked(self.extend(rest, np.inf, self.shortlist // len(pairs)))
                firsts = [first for first in firsts if not set(first) & set(pair)]
                for first in firsts[: max(2, 8 * self.width // len(pairs) ** 2)]:
                    self.extend(first, self.known[self.best], max(_FEWEST, self.shortlist // 16))
            self.improve(self.best)

    def check_all_swaps(self) -> Termination:
        evaluator = self.evaluator
        while (len(self.best) + 1) * len(evaluator.group) * evaluator.work <= self.effort * _ALL_SWAPS:
            plan = self.best
            rests = [without(plan, candidate) for candidate in plan]
            if len(plan) < evaluator.slots:
                rests.append(plan)
            for rest in rests:
                addable = np.flatnonzero(evaluator.addable(rest)).tolist()
                self.score([rest, *(joined(rest, candidate) for candidate in addable)], plan)
            if self.best == plan:
                return Termination(LOCAL, "every single addition, removal and swap was scored")
            self.improve(self.best)
        return Termination(
            LOCAL if self.width > 1 else HEURISTIC,
            "swaps were scored for the candidates that the multipliers rank highest",
        )


def _two_of_each_kind(allowed: np.ndarray, hope: np.ndarray, group: np.ndarray) -> list[int]:
    """The allowed candidates with the lowest `hope`, in its order. Further ones are mostly their neighbours."""
    in_order = np.flatnonzero(allowed)[np.argsort(hope[allowed], kind="stable")]
    best = [candidate for kind in np.unique(group) for candidate in in_order[group[in_order] == kind][:2].tolist()]
    return sorted(best, key=hope.__getitem__)


def _interleaved(allowed: np.ndarray, gain: np.ndarray, price: np.ndarray, group: np.ndarray) -> list[int]:
    """The allowed candidates, the kinds taking turns, each by net gain and by gain for the money in turn.

    A first-order gain overrates a strong device, which soon runs out of congestion to relieve, so it does not
    compare across kinds.
    """
    candidates = np.flatnonzero(allowed)
    rank = np.full(len(candidates), np.inf)
    for members in (np.flatnonzero(group[candidates] == g) for g in np.unique(group[candidates])):
        own = candidates[members]
        for merit in (gain[own] - price[own], gain[own] / (price[own] + 1e-300 + (price[own] == 0))):
            order = members[np.argsort(-merit, kind="stable")]
            rank[order] = np.minimum(rank[order], np.arange(len(order)))
    return candidates[np.lexsort((-(gain - price)[candidates], rank))].tolist()
