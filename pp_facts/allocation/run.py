"""One search, from a checked request to the best plan and what is known about it."""

import numpy as np

from pp_facts.allocation.cache import EvaluationCache, Stop
from pp_facts.allocation.conclusion import Conclusion, SearchResult, best_plan
from pp_facts.allocation.encoding.codec import Codec, GenomeScorer, PopulationRun
from pp_facts.allocation.encoding.dispatch import DispatchGenes
from pp_facts.allocation.evaluator import PlanEvaluator
from pp_facts.allocation.pandapower_engine import pandapower_power_flows, with_pandapower_opf
from pp_facts.allocation.request import Request
from pp_facts.allocation.workers import Workers
from pp_facts.errors import InputError
from pp_facts.investment.candidates import Catalogue
from pp_facts.investment.screening import screened
from pp_facts.investment.siting import in_minimum_cut, loss_sensitivities
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import Array
from pp_facts.search import HEA, Auto, MinCut, Sensitivity
from pp_facts.search.planning import HEURISTIC, PROVEN, STOPPED, Planner, Sites, Standing
from pp_facts.studies.findings import runaway
from pp_facts.studies.study import Study

ALL_STATES, STOCK = "all states", "pandapower"
# Studies of more states are searched on a sample of this many nodes, but within these numbers of states.
_SCREENED_NODES, _SCREENED_STATES = 1500, (12, 40)
_FINALISTS = 3


class Run:
    def __init__(self, study: Study, request: Request, cache: EvaluationCache, workers: Workers) -> None:
        self.study, self.request, self.cache, self.workers = study, request, cache, workers
        self.notes: list[str] = []
        self.method, self.catalogue = (
            request.method,
            Catalogue(study.grid, request.groups, not study.objective.worst_case),
        )
        if not len(self.catalogue):
            raise InputError(
                "There is no site for these devices: the net has no free line in service. "
                'Pass Candidates(kind, et="trafo"), or a shunt kind.'
            )
        while isinstance(self.method, MinCut | Sensitivity):
            self.catalogue, self.method = (self.catalogue.subset(self._shortlist(self.method)), self.method.method)
        if request.evaluator == "pf" and isinstance(self.method, Planner):
            if not isinstance(self.method, Auto):
                raise InputError(
                    'method="exhaustive" cannot list continuous genes. Use evaluator="opf", or a population method.'
                )
            self.method = HEA()
            self.notes.append('With evaluator="pf", "auto" runs HEA.')
        self.slots = min(request.max_devices, len(np.unique(self.catalogue.place)), int(self.catalogue.max_count.sum()))
        if study.objective.per_investment and not study.base.feasible.all():
            raise InputError(
                "A benefit needs a transfer that is feasible without devices, and this one is not. "
                'Use goal="ttc" to find devices that make it so.'
            )
        self.sizer = Sizer(study, self.catalogue, request.economics)
        self.exact = self._oracle(self.sizer, ALL_STATES)
        self.searching = self.exact
        self.population: PopulationRun | None = None

    def _shortlist(self, method: MinCut | Sensitivity) -> Array:
        if isinstance(method, MinCut):
            kept = in_minimum_cut(self.study, self.catalogue)
        else:
            merit, kept = loss_sensitivities(self.study, self.catalogue), np.zeros(len(self.catalogue), bool)
            for members in (np.flatnonzero(self.catalogue.group == group) for group in np.unique(self.catalogue.group)):
                kept[members[np.argsort(-merit[members], kind="stable")[: method.count]]] = True
        self.notes.append(f"The {method.name} filter kept {kept.sum()} of {len(kept)} candidates.")
        return kept

    def _oracle(self, sizer: Sizer, stage: str) -> PlanEvaluator:
        return PlanEvaluator(sizer, self.slots, self.cache, self.workers, stage)

    def search(self) -> SearchResult:
        try:
            if not len(self.catalogue):
                standing = Standing(HEURISTIC, "the filter left no candidate")
            elif runaway(self.study):
                standing = Standing(HEURISTIC, "not searched, since any gain would be an artefact")
            else:
                standing = self._by_planner() if isinstance(self.method, Planner) else self._by_population()
        except Stop as stop:
            standing = Standing(STOPPED, str(stop))
        except KeyboardInterrupt:
            standing = Standing(STOPPED, "interrupted")
        if standing.level == PROVEN and self.request.method is not self.method:
            standing = Standing(HEURISTIC, "best of all plans on the filter's sites")
        return self._conclude(standing)

    def _by_planner(self) -> Standing:
        study, economics = self.study, self.request.economics
        count = int(np.clip(_SCREENED_NODES / study.problem.n_nodes, *_SCREENED_STATES))
        if self.request.engine == "pandapower":
            self.searching = self._oracle(Sizer(with_pandapower_opf(study), self.catalogue, economics), STOCK)
        elif isinstance(self.method, Auto) and len(study) > 1.5 * count and study.objective.name != "custom":
            return self._on_screened_states(count)
        return self.method.run(self.searching)

    def _on_screened_states(self, count: int) -> Standing:
        """Search on a sample of the states, and again with any that the best plan then leaves infeasible."""
        forced = np.zeros(0, int)
        for attempt in range(1, 4):
            sample = screened(self.study, self.catalogue, count, forced)
            self.searching = self._oracle(
                Sizer(sample, self.catalogue, self.request.economics, rounds=4), f"sample {attempt}"
            )
            standing = self.method.run(self.searching)
            for plan in self._finalists():
                self.exact.scored([plan], self.searching.sizes_of(plan))
            plan = best_plan(self.exact)
            missed = self._missed_states(plan, sample)
            if not len(missed):
                break
            forced = np.r_[forced, missed[:count]]
        detail = f"searched on {len(sample)} of {len(self.study)} states, the finalists scored on all"
        return Standing(HEURISTIC, f"{standing.level} there; {detail}".replace(f"{HEURISTIC} there; ", ""))

    def _missed_states(self, plan: Sites, sample: Study) -> Array:
        """The states outside the sample that decide the plan's score: infeasible ones, or a group's worst."""
        scored = self.exact.known[plan]
        if scored.feasible and not self.study.objective.worst_case:
            return np.zeros(0, int)
        solution = self.sizer.solve(self.sizer.pricing(plan), np.array(scored.sizes), self.workers.threads)
        deciding = ~solution.feasible if not scored.feasible else self.study.state_weights(solution) > 0
        return np.setdiff1d(np.flatnonzero(deciding), sample.kept)

    def _finalists(self) -> list[Sites]:
        known = self.searching.known
        return sorted(known, key=lambda plan: known[plan].score)[:_FINALISTS]

    def _by_population(self) -> Standing:
        request, study = self.request, self.study
        stock, by_flows = request.engine == "pandapower", request.evaluator == "pf"
        sizer = (
            Sizer(with_pandapower_opf(study), self.catalogue, request.economics)
            if stock and not by_flows
            else self.sizer
        )
        codec = Codec(
            sizer, self.slots, stock or by_flows, DispatchGenes(study.problem, study.base) if by_flows else None
        )
        scorer = (
            GenomeScorer(codec, pandapower_power_flows if stock and by_flows else None) if stock or by_flows else None
        )
        self.population = PopulationRun(self.method, codec, self.exact, scorer)
        return self.population.run(request.seed, request.max_evaluations)

    def _conclude(self, standing: Standing) -> SearchResult:
        exact, hurried = self.exact, standing.detail in ("time_limit", "interrupted")
        conclusion = Conclusion(exact, hurried, self.searching is exact, getattr(self.method, "upfc_threshold_pu", 0.0))
        if self.searching is not exact and len(exact.known) == 1:
            for plan in self._finalists()[: 1 if hurried else None]:
                conclusion.score(plan, self.searching.sizes_of(plan))
        searched = None
        if (population := self.population) is not None and population.scorer is not None and population.best:
            searched, genome = population.best[True in population.best]
            own = self.study.objective.name == "custom" and self.request.evaluator == "pf"
            if own and searched.feasible and searched.score < exact.known[()].score:
                # No OPF can optimise a user's function, so the genome's own operating points are the answer.
                plan, sizes, solution = population.scorer.answer(genome)
                return SearchResult(
                    self.sizer,
                    plan,
                    searched._replace(sizes=sizes),
                    standing,
                    exact.known,
                    self.notes,
                    searched,
                    solution,
                )
            # An OPF repairs a near miss, and makes the most of a plan in any case.
            for _, genome in population.best.values():
                conclusion.score(population.codec.plans(population.codec.space.decode(genome[None]))[0], {})
        plan = conclusion.best()
        if searched is None:
            self.cache.close_with(ALL_STATES, exact.known[plan])
        return SearchResult(self.sizer, plan, exact.known[plan], standing, exact.known, self.notes, searched)
