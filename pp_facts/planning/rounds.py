"""One round of choosing a plan: a search on a sample of the states, and the check of its answer on all."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from pp_facts.errors import counted
from pp_facts.investment.scoring import PlanScore
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import Array
from pp_facts.planning.branch_and_bound import BranchAndBound
from pp_facts.planning.cache import EvaluationCache, OutOfEvaluations
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.planning.final_evaluation import FinalEvaluation, SizedPlan
from pp_facts.planning.genomes.population import PopulationRun
from pp_facts.planning.methods import gap_asked_by
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.own_schedule import best_with_own_schedule
from pp_facts.planning.pandapower_engine import with_pandapower_opf
from pp_facts.planning.samples import finalists_sample, search_sample, search_sample_size
from pp_facts.planning.shortlist import shortlist_of
from pp_facts.search import Auto
from pp_facts.search.auto import extend, improve
from pp_facts.search.planning import Planner, Sites, without
from pp_facts.studies.findings import runaway_units
from pp_facts.studies.sampling import NO_STATES
from pp_facts.studies.state_set import StateSet
from pp_facts.termination import HEURISTIC, MAX_EVALUATIONS, PROVEN, STOPPED, WITHIN_GAP, Termination

# The stage of the cache, and of a plan's history, whose scores are exact.
ALL_STATES = "all states"


@dataclass(frozen=True)
class RoundSettings:
    # A sample's own error outweighs what further rounds of sizing would gain there.
    sizing_rounds_on_a_sample: int = 4
    # So many of a sample's best plans become finalists in each round. Each costs as much as a tenth of the search.
    finalists: int = 3
    # A plan comes close to the best if it falls short by less than this share of the gain.
    close_share: float = 0.05
    # So many partners are tried for what such a plan has beside the best's devices.
    other_halves: int = 8
    # So many are carried over to a larger sample, where they are cheaper.
    carried_over: int = 8


SETTINGS = RoundSettings()


class Choice(NamedTuple):
    """The answer of a search, solved on all states.

    Attributes
    ----------
    finalists : the evaluator that ranked it, with the scores of its rivals.
    searching : the one that scored most plans by their OPFs, on the same states or fewer.
    work : what it all took, in nodes of OPFs.
    lower_bound : no plan has a lower merit, if the search has bounded them all.
    genome_score : the best genome's own, where genes hold the ratings or settings.
    staged_rivals : where years were chosen too, the next best plans: in words, their excess of score, and their price.
    """

    answer: SizedPlan
    termination: Termination
    notes: list[str]
    finalists: PlanEvaluator
    searching: PlanEvaluator
    work: float
    lower_bound: float | None
    genome_score: PlanScore | None
    staged_rivals: list[tuple[str, float, float]] | None = None


class Round:
    """The method asks `searching` for scores, and `finalists` ranks its best plans. Without a sample they are the same.

    Both samples hold the `required` states. After an `earlier` round, the search's sample is larger and better drawn,
    and the search only improves on what that round has found.
    """

    def __init__(
        self,
        states: StateSet,
        search: SearchOptions,
        cache: EvaluationCache,
        number: int = 1,
        required: Array = NO_STATES,
        earlier: "Round | None" = None,
    ) -> None:
        self.states = states
        self.termination = Termination(HEURISTIC)
        self._search = search
        self._cache = cache
        self._earlier = earlier
        self._branching: BranchAndBound | None = None
        self._population: PopulationRun | None = None

        of_finalists = earlier.finalists.states if earlier else finalists_sample(states, search, required)
        self._catalogue, self._method, self._is_filtered, self._notes = shortlist_of(of_finalists, search)
        stage = ALL_STATES if of_finalists is states else f"finalists {number}"
        self.finalists: PlanEvaluator = earlier.finalists if earlier else self._evaluator(of_finalists, stage)
        self.searching = self.finalists

        method = self._method
        if not isinstance(method, Planner):
            # Ratings never repeat, so each of some thousand genomes takes its OPFs.
            if search.evaluator == "rating" and (size := search_sample_size(of_finalists, 1.0, is_grown=False)):
                sample = search_sample(of_finalists, self._catalogue, size, required, None)
                self.searching = self._evaluator(sample, f"sample {number}")
            self._population = PopulationRun(method, self.searching, search)
        elif search.engine == "pandapower":
            self.searching = self._evaluator(with_pandapower_opf(of_finalists), "pandapower")
        elif isinstance(method, Auto) and len(self._catalogue):
            rounds = SETTINGS.sizing_rounds_on_a_sample
            if size := search_sample_size(of_finalists, method.effort, is_grown=earlier is not None):
                with_best = self.finalists.solution_of(self.finalists.best_plan()) if earlier else None
                sample = search_sample(of_finalists, self._catalogue, size, required, with_best)
                self.searching = self._evaluator(sample, f"sample {number}", rounds)
            elif (estimated := of_finalists.with_estimated_security()) is not of_finalists:
                self.searching = self._evaluator(estimated, "watched outages", rounds)

    def _evaluator(self, states: StateSet, stage: str, rounds: int | None = None) -> PlanEvaluator:
        sizer = Sizer(states, self._catalogue, self._search.economics, rounds)
        return PlanEvaluator(sizer, self._catalogue.slots(self._search.max_devices), self._cache, stage)

    @property
    def is_sampled(self) -> bool:
        """Whether the search has fewer states than the finalists."""
        return len(self.searching.states) < len(self.finalists.states)

    def search(self) -> None:
        """Until the method ends or a limit stops it."""
        clock = self._cache.clock
        try:
            ended = clock.optional(self._run)
        except OutOfEvaluations:
            ended = Termination(STOPPED, MAX_EVALUATIONS)
        self.termination = ended or Termination(STOPPED, clock.stopped_by)

    def _run(self) -> Termination:
        method = self._method
        if not len(self._catalogue):
            return Termination(HEURISTIC, "the filter left no candidate")
        if runaway_units(self.finalists.states.base, self.states.objective):
            return Termination(HEURISTIC, "not searched: units without limits would make any gain an artefact")
        if self._population is not None:
            return self._population.run(self._search.seed, self._search.max_evaluations)

        assert isinstance(method, Planner)
        termination = method.run(self.searching) if self._earlier is None else self._improve_on(self._earlier)
        if self.is_sampled:
            plans = self._new_finalists()
            self.finalists.evaluate(plans, [self.searching.sizes_of(plan) for plan in plans])
        gap = gap_asked_by(method)
        is_proven = termination.status == PROVEN and not self.is_sampled
        return termination if gap is None or is_proven else self._close(gap) or termination

    def _new_finalists(self) -> list[Sites]:
        """The sample's best. It overrates a device that was chosen on it, so the best smaller plan joins if close.

        Where the search scores by estimates, it joins however far behind it seems.
        """
        known = self.searching.known
        leading = self.searching.leading_plans(len(known))
        is_new = {plan: not plan or plan not in self.finalists.known for plan in leading}
        plans = [plan for plan in leading[: 2 * SETTINGS.finalists] if is_new[plan]][: SETTINGS.finalists]
        smaller = next((plan for plan in leading if len(plan) < len(leading[0])), ())
        may_win = self.searching.states.problem.rules.is_rough or self._comes_close(smaller, leading[0])
        if smaller and is_new[smaller] and smaller not in plans and may_win:
            plans.append(smaller)
        return plans

    def _comes_close(self, plan: Sites, best: Sites) -> bool:
        """On the search's sample."""
        known = self.searching.known
        gain = known[()].score - known[best].score
        return known[()].feasible and known[plan].score - known[best].score < SETTINGS.close_share * gain

    def _improve_on(self, earlier: "Round") -> Termination:
        assert isinstance(self._method, Auto)
        plans = earlier.searching.leading_plans(SETTINGS.carried_over)
        self.searching.evaluate(plans, [earlier.searching.sizes_of(plan) for plan in plans])
        best, *others = self.searching.leading_plans(SETTINGS.carried_over)
        # A larger plan that comes close may hold one half of a better pair.
        larger = [plan for plan in others if len(plan) > len(best) and self._comes_close(plan, best)]
        for plan in larger[:1]:
            extend(self.searching, without(plan, *best), SETTINGS.other_halves)
        improve(self.searching, self.searching.best_plan(), self._method.effort)
        return Termination(HEURISTIC, "the best plan of a sample, improved on all states")

    def _close(self, gap: float) -> Termination | None:
        """Branch and bound, from what the search has found."""
        of_all = self.finalists.relax()
        branching = of_all and BranchAndBound(self.finalists, of_all, gap)
        if branching is None or branching.is_refuted:
            self._notes.append(f"The gap of {100 * gap:g} % was not pursued, since there is no bound to branch on.")
            return None
        self._branching = branching
        branching.run()
        return Termination(WITHIN_GAP)

    def check(self) -> Choice:
        """The final evaluation. Once time is up, it takes the sizes as the search left them."""
        clock = self._cache.clock
        best = clock.optional(partial(self._best, carefully=True))
        if best is None:
            self.termination = Termination(STOPPED, clock.stopped_by)
            best = clock.required(partial(self._best, carefully=False))
        answer = best if isinstance(best, SizedPlan) else self._in_full(best)

        work = self._cache.work + len(self.finalists.known) * self.finalists.states.problem.size
        bounded = None
        if self.finalists.states is not self.states:
            work += 2 * self.states.problem.work
        elif not self._is_filtered:
            bounded = self._branching or self.finalists.relaxed
        population = self._population
        genome_score = clock.required(partial(population.best_score_on, answer.sizer)) if population else None
        lower_bound = bounded.lower if bounded else None
        searching = self.searching if self._search.engine == "numba" else self.finalists
        return Choice(
            answer, self._qualified(), self._notes, self.finalists, searching, work, lower_bound, genome_score
        )

    def _best(self, carefully: bool) -> Sites | SizedPlan:
        """The plan to build. Where genes hold the dispatch for a user's function, that comes with it."""
        searching = self.searching
        threshold = getattr(self._method, "upfc_threshold_pu", 0.0)
        is_thorough = searching is self.finalists or self._population is not None  # genes seldom drop a device
        final = FinalEvaluation(self.finalists, carefully, is_thorough, threshold)
        if self._population is not None:
            if answer := self.own_answer():
                return answer
            # An OPF repairs a near miss, and makes the most of a plan in any case.
            for plan, sizes in self._population.best_plans().items():
                final.score(plan, sizes)
        elif searching is not self.finalists and len(self.finalists.known) == 1:  # none has been scored there yet
            for plan in searching.leading_plans(SETTINGS.finalists if carefully else 1):
                final.score(plan, searching.sizes_of(plan))
        return final.best()

    def own_answer(self) -> SizedPlan | None:
        """The best genome with its own dispatch, where that is the answer."""
        return self._population.own_answer() if self._population else None

    def _in_full(self, plan: Sites) -> SizedPlan:
        clock = self._cache.clock
        scored = self.finalists.known[plan]
        scored = clock.optional(partial(self.finalists.sizer.without_estimates, plan, scored)) or scored
        answer = clock.required(partial(SizedPlan.on, self.states, self.finalists.sizer, plan, scored))
        if self.states.schedules_storage:
            answer = clock.optional(partial(best_with_own_schedule, answer, self.finalists)) or answer
        return clock.required(partial(self._if_it_pays, answer))

    def _if_it_pays(self, answer: SizedPlan) -> SizedPlan:
        finalists = self.finalists
        plan = answer.plan
        sizer = answer.sizer
        if plan and sizer is not finalists.sizer:
            nothing = sizer.score(())
            if nothing.feasible and sizer.scoring.with_margin(answer.scored, len(plan)) > nothing.score:
                devices = counted(len(plan), "device")
                self._notes.append(f"A plan of {devices} seemed to pay, but does not when solved in full.")
                answer = SizedPlan(sizer, (), nothing, self.states.base)
        if self._population is None or self._population.best_score is None:  # else the history is the genomes' own
            self._cache.close_with(ALL_STATES, answer.scored)
        return answer

    def _qualified(self) -> Termination:
        """What the method's verdict on some states or some sites proves about all."""
        status, detail = self.termination
        of_finalists = self.finalists.states
        if status == STOPPED:
            return self.termination
        if of_finalists is not self.states:
            scope = f"on {len(of_finalists)} of {len(self.states)} states" if of_finalists.is_sample else "by estimates"
            return Termination(HEURISTIC, f"chosen {scope}, then solved in full")
        if self.is_sampled and status != WITHIN_GAP:
            scope = (
                f"searched on {len(self.searching.states)} of {len(self.states)} states, the finalists scored on all"
            )
            return Termination(HEURISTIC, scope if status == HEURISTIC else f"{status} there; {scope}")
        if self._is_filtered and status in (PROVEN, WITHIN_GAP):
            return Termination(HEURISTIC, f"{status} on the filter's sites")
        return Termination(status, detail)
