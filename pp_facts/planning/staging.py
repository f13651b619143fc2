"""Choosing a staged plan: which candidates to build, how large, and in which year.

The problem
-----------
    maximise    the NPV, over the devices, their sizes and their build years
    subject to  the counts, the budget on the sum of their prices, and every year being feasible with what exists then.

A device is bought at the start of its year. Its benefit, upkeep and losses run from then to the end of the horizon,
which does not move, and the life that is left there is a residual value.

The method
----------
1. The usual search finds the best plan to build at once. Further ones count the later years alone, and so find the
   devices that pay only then.
2. Their leading plans get the best years for their sizes (`build_years.py`), and the best of those get the best sizes
   for their years (`investment/stages.py`), in turn.
3. The best plan tries the devices of the others, and each of its own a year earlier and later.
4. Its years are chosen once more on all states. It is the answer only if it beats the plan that is built at once.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.economics import Economics
from pp_facts.investment.scoring import TIE, PlanScore
from pp_facts.investment.sizing import Hints, Sizer
from pp_facts.investment.stages import stage_shares
from pp_facts.planning.build_years import Scheduler, StagedScore, latest_build_year, sizes_by_control
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.evaluator import is_unused
from pp_facts.planning.final_evaluation import SizedPlan, tiny_devices
from pp_facts.planning.loop import choose_plan
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.rounds import Choice
from pp_facts.planning.samples import finalists_sample
from pp_facts.results.figures import with_years
from pp_facts.search.planning import Sites, without
from pp_facts.studies.findings import runaway_units
from pp_facts.studies.sampling import NO_STATES
from pp_facts.studies.state_set import StateSet
from pp_facts.termination import HEURISTIC, MAX_EVALUATIONS, STOPPED, Termination
from pp_facts.workers.deadline import stop_if_due

CUT_SHORT = "Warning: A limit stopped the staging, so a device that pays only later, or a better year, may be missed."


@dataclass(frozen=True)
class StagingSettings:
    # So many plans of each search get their years, and so many of all are sized for them. Each takes tens of solves.
    leading_plans: int = 3
    # Sizes and years seldom change after the second turn.
    turns: int = 3
    # Step 3 may take as much work as the searches did, and this much in any case: a few seconds.
    least_work: float = 3e5


SETTINGS = StagingSettings()


def choose_with_years(states: StateSet, search: SearchOptions, cache: EvaluationCache) -> Choice:
    """As `choose_plan`, and in stages if the search asks for them."""
    if not has_years_to_choose(states, search) or runaway_units(states.base, states.objective):
        return choose_plan(states, search, cache)
    economics = search.financing
    clock = cache.clock

    # Under a time limit each search leaves half of what remains to the steps after it.
    with cache.within_share(0.5):
        at_once = choose_plan(states, search, cache)
    choices = [at_once]
    stops = [at_once.termination]
    for first in _later_starts(states, economics):
        if clock.stopped_by or cache.evaluations >= cache.max_evaluations:
            stops.append(Termination(STOPPED, clock.stopped_by or MAX_EVALUATIONS))
            break
        with cache.within_share(0.5), cache.apart(f"from year {first}"):
            later = clock.optional(partial(_from_year, first, states, search))
            choices += [choose_plan(later, search, cache)] if later else []
        stops.append(choices[-1].termination)

    stager = _Stager(at_once.finalists.states.with_exact_security(), search, max(cache.work, SETTINGS.least_work))
    clock.optional(partial(stager.search, choices))
    answer = clock.optional(partial(stager.answer, at_once.answer))
    answer = answer or clock.required(partial(stager.answer, at_once.answer, is_hurried=True))
    cache.close_with("staged", answer.scored)

    stops += [Termination(STOPPED, clock.stopped_by)] * bool(clock.stopped_by)
    stopped = [stop for stop in stops if stop.status == STOPPED]
    return at_once._replace(
        answer=answer,
        termination=stopped[-1] if stopped else Termination(HEURISTIC, f"staged from {len(choices)} searches"),
        notes=at_once.notes + [CUT_SHORT] * bool(stopped),
        lower_bound=None,
        staged_rivals=stager.rivals(answer),
    )


def has_years_to_choose(states: StateSet, search: SearchOptions) -> bool:
    """Where all years are alike, a device pays at once or never."""
    years_differ = len(states.study.scenarios._studied_years) > 1
    return search.staged and years_differ and search.max_devices > 0 and latest_build_year(states, search.financing) > 0


def _later_starts(states: StateSet, economics: Economics) -> list[int]:
    """The last year, the middle one, and that from which the limits cost most, should congestion pass."""
    last = latest_build_year(states, economics)
    weights = stage_shares(states, economics, range(last + 1)) * states.weight
    from_each_year = np.cumsum(weights[::-1], axis=0)[::-1]
    mean_rents = from_each_year @ states.base.congestion.rent / from_each_year.sum(axis=1)
    return sorted({last, (last + 1) // 2, int(mean_rents.argmax())} - {0}, reverse=True)


def _from_year(first: int, states: StateSet, search: SearchOptions) -> StateSet:
    """The states as they count from that year on. Prices keep their weight, which is that of a level yearly charge."""
    stop_if_due()
    _, later = stage_shares(states, search.financing, [0, first])
    weight = later * states.weight
    states = replace(states, weight=weight / weight.sum())
    if states.problem.is_long:  # `take` would hold them all in memory
        return finalists_sample(states, search, NO_STATES)
    kept = np.flatnonzero(later)
    return replace(states.take(kept, states.weight[kept]), is_sample=False)  # they are all that this question has


class _Stager:
    """Steps 2 to 4. `_known` has the best years and sizes so far for each set of candidates.

    Candidates have their numbers in the whole catalogue, where a search's filter may have given them others.
    """

    def __init__(self, states: StateSet, search: SearchOptions, most_work: float) -> None:
        self._economics = search.financing
        self._catalogue = Catalogue(states, search.devices, search.economics)
        self._slots = self._catalogue.slots(search.max_devices)
        # A method that drops weak devices does so in its answer alone.
        self._takes_answers_only = bool(getattr(search.method, "upfc_threshold_pu", 0.0))
        self._sizer = Sizer(states, self._catalogue, search.economics)
        self._scheduler = Scheduler(self._sizer, self._economics)
        self._known: dict[Sites, StagedScore] = {}
        self._most_work = most_work
        self._sizing_work = 0.0

    def search(self, choices: list[Choice]) -> None:
        found = [self._sizes_in(choice.answer) for choice in choices]
        for choice in () if self._takes_answers_only else choices:
            finalists = choice.finalists
            leading = finalists.leading_plans(SETTINGS.leading_plans)
            found += [self._renumbered(finalists.sizer.catalogue, finalists.sizes_of(plan)) for plan in leading]
        for sizes in [{}, *found]:
            self._schedule(sizes)
        if not self._known:
            return
        self._refine_the_leading()
        if not self._takes_answers_only:
            self._exchange({candidate: own for sizes in reversed(found) for candidate, own in sizes.items()})
        self._shift_years()
        self._finish()

    def _sizes_in(self, answer: SizedPlan) -> Hints:
        return self._renumbered(answer.sizer.catalogue, answer.sizer.sizes_by_candidate(answer.plan, answer.scored))

    def _renumbered(self, other: Catalogue, sizes: Hints) -> Hints:
        own = self._catalogue

        def number(candidate: int) -> int:
            is_same = (own.group == other.group[candidate]) & (own.element == other.element[candidate])
            return int(np.flatnonzero(is_same & np.equal(own.et, other.et[candidate]))[0])

        return {number(candidate): size for candidate, size in sizes.items() if not is_unused(size)}

    def _sizes_of(self, staged: StagedScore) -> Hints:
        return self._sizer.sizes_by_candidate(staged.plan, staged.scored)

    def _merit(self, staged: StagedScore | SizedPlan) -> float:
        return self._sizer.scoring.with_margin(staged.scored, len(staged.plan))

    def _leading(self) -> list[StagedScore]:
        return sorted(self._known.values(), key=self._merit)

    @property
    def _has_work_left(self) -> bool:
        return self._sizing_work + self._scheduler.solves * self._sizer.states.problem.work < self._most_work

    def _enter(self, staged: StagedScore) -> None:
        known = self._known.get(staged.plan)
        if staged.scored.feasible and (known is None or staged.scored.score < known.scored.score):
            self._known[staged.plan] = staged

    def _schedule(self, sizes: Hints) -> StagedScore | None:
        if staged := self._scheduler.best_years(sizes):
            self._enter(staged)
        return staged

    def _resize(self, staged: StagedScore, years: tuple[int, ...]) -> StagedScore:
        sizer = self._scheduler.staged_sizer(staged.plan, years)
        self._sizing_work += len(set(years)) * sizer.work
        resized = StagedScore(staged.plan, years, sizer.score(staged.plan, self._sizes_of(staged)))
        self._enter(resized)
        return resized

    def _refine(self, staged: StagedScore) -> None:
        """Sizes for the years, and years for the sizes, in turn."""
        for _ in range(SETTINGS.turns if staged.plan else 0):
            resized = self._resize(staged, staged.years)
            again = self._schedule(self._sizes_of(resized)) if resized.scored.feasible else None
            if again is None or not again.plan or (again.plan, again.years) == (staged.plan, staged.years):
                return
            staged = again

    def _refine_the_leading(self, but: frozenset[Sites] = frozenset()) -> None:
        for rank, staged in enumerate(self._leading()[: SETTINGS.leading_plans]):
            if staged.plan not in but and (rank == 0 or self._has_work_left):
                self._refine(staged)

    def _exchange(self, pool: Hints) -> None:
        """The best plan takes a device of the pool, beside its own or in place of one, for as long as that gains."""
        tried: set[Sites] = set()
        while (best := self._leading()[0]).plan not in tried:
            tried.add(best.plan)
            earlier = frozenset(self._known)
            own = self._sizes_of(best)
            for rest in (best.plan, *(without(best.plan, candidate) for candidate in best.plan)):
                fits = self._catalogue.addable(rest) & (len(rest) < self._slots)
                for new in pool:
                    if fits[new] and new not in own and self._has_work_left:
                        self._try({candidate: own[candidate] for candidate in rest} | {new: pool[new]})
            self._refine_the_leading(but=earlier)

    def _try(self, sizes: Hints) -> None:
        """Sizes from different plans may break the budget together."""
        plan = tuple(sorted(sizes))
        if not self._sizer.investment(plan).fits_budget(sizes_by_control(plan, sizes)):
            self._sizing_work += self._sizer.work
            scored = self._sizer.score(plan, sizes)
            if not scored.feasible:
                return
            sizes = self._sizer.sizes_by_candidate(plan, scored)
        self._schedule(sizes)

    def _shift_years(self) -> None:
        """A smaller device may pay a year earlier, or a larger one a year later, where neither change does alone."""
        best = self._leading()[0]
        for device in range(len(best.plan)):
            for step in (-1, 1):
                while best.years[device] + step in self._scheduler.years and self._has_work_left:
                    years = tuple(year + step * (position == device) for position, year in enumerate(best.years))
                    shifted = self._resize(best, years)
                    if shifted.scored.score > best.scored.score - TIE * self._sizer.states.scale:
                        break
                    best = shifted

    def _finish(self) -> None:
        """With the care that an answer deserves."""
        plan, years, scored = best = self._leading()[0]
        if not plan:
            return
        sizer = self._scheduler.staged_sizer(plan, years)
        scored = sizer.from_smaller_starts(plan, sizer.resized(plan, scored, self._sizes_of(best)))
        self._known[plan] = best = StagedScore(plan, years, scored)
        sizes = self._sizes_of(best)
        self._schedule(sizes)
        for left_out in plan:  # as runners-up
            self._schedule({candidate: sizes[candidate] for candidate in without(plan, left_out)})
        tiny = tiny_devices(sizer, plan, scored)
        if tiny and self._schedule({candidate: sizes[candidate] for candidate in without(plan, *tiny)}):
            del self._known[plan]

    def answer(self, at_once: SizedPlan, is_hurried: bool = False) -> SizedPlan:
        """On all states. A sample or an estimate may have misled, so the plan that is built at once is staged too."""
        scheduler = self._scheduler
        best = self._leading()[0] if self._known else None
        if best is None or self._sizer.states is at_once.states:
            return self._better(at_once, best, scheduler)
        scheduler = Scheduler(Sizer(at_once.states, self._catalogue, self._economics), self._economics)
        if is_hurried:
            return self._better(at_once, best, scheduler)
        answer = self._better(at_once, scheduler.best_years(self._sizes_of(best)), scheduler)
        if answer is not at_once and at_once.states.problem.is_dear:
            return answer
        other = self._better(at_once, scheduler.best_years(self._sizes_in(at_once)), scheduler)
        return min(answer, other, key=self._merit)

    def _better(self, at_once: SizedPlan, staged: StagedScore | None, scheduler: Scheduler) -> SizedPlan:
        if staged is None or not staged.plan:
            return at_once
        plan, years, scored = staged
        sizer = scheduler.staged_sizer(plan, years)
        answer = SizedPlan(scheduler.sizer, plan, *sizer.in_stages(plan, np.array(scored.sizes)), years)
        tie = TIE * at_once.states.scale

        # The NPV is read off the solution, which may be a better optimum than the one that was scored.
        investment, sizes = at_once.sizer.investment_as_scored(at_once.plan, at_once.scored)
        as_solved = at_once.sizer.scoring.score_solution(investment, sizes, at_once.solution)

        def by_npv(scored: PlanScore, n_devices: int) -> float:
            """A score charges for what an NPV does not: a little for each device, and any gain from higher losses."""
            return scored.score - tie * n_devices - scored.left_out

        has_more_npv = by_npv(answer.scored, len(plan)) < by_npv(as_solved, len(at_once.plan)) - tie
        is_better = has_more_npv and self._merit(answer) < self._merit(at_once)
        return answer if answer.scored.feasible and is_better else at_once

    def rivals(self, answer: SizedPlan) -> list[tuple[str, float, float]]:
        """The next best plans that are not the answer with more: each in words, its score's excess, and its price."""
        plan = tuple(sorted(self._sizes_in(answer)))
        own = self._known.get(plan, answer).scored.score
        first_year = self._sizer.states.study.scenarios._table.first_year
        rivals = []
        for rival in self._leading():
            if not set(rival.plan) >= set(plan):
                devices = [self._catalogue.describe([candidate]) for candidate in rival.plan]
                in_words = with_years(devices, rival.years, first_year) or "nothing"
                rivals.append((in_words, rival.scored.score - own, rival.scored.investment))
        return rivals
