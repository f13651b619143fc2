"""One search, from a checked request to the best plan and what is known about it."""

import numpy as np

from pp_facts.errors import InputError
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.scoring import PlanScore
from pp_facts.investment.sensitivities import candidate_sensitivities
from pp_facts.investment.siting import in_minimum_cut, loss_sensitivities
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import Array
from pp_facts.planning.branch_and_bound import Branching
from pp_facts.planning.cache import EvaluationCache, Stop
from pp_facts.planning.conclusion import Conclusion, SearchResult
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.planning.genomes.codec import Codec
from pp_facts.planning.genomes.dispatch import DispatchGenes
from pp_facts.planning.genomes.population import PopulationRun
from pp_facts.planning.genomes.scorer import GenomeScorer
from pp_facts.planning.methods import as_method, gap_asked_by
from pp_facts.planning.pandapower_engine import pandapower_power_flows, with_pandapower_opf
from pp_facts.planning.request import Request
from pp_facts.planning.samples import FINALISTS, SampleSearch, first_sample_size, leading_plans
from pp_facts.search import HEA, Auto, MinCut, Sensitivity
from pp_facts.search.method import Method
from pp_facts.search.planning import HEURISTIC, INTERRUPTED, PROVEN, STOPPED, WITHIN_GAP, Planner, Standing
from pp_facts.studies.findings import runaway_units
from pp_facts.studies.study import Study
from pp_facts.studies.workers import Workers

# Stages of the cache, and of a plan's history.
ALL_STATES = "all states"
BY_PANDAPOWER = "pandapower"
WATCHED_OUTAGES = "watched outages"
_ROUNDS_ON_A_SAMPLE = 4
# A genome's power flows, as a share of the work of sizing a plan by OPFs.
_POWER_FLOW_WORK = 0.02


class Run:
    """The method asks `searching` for scores. Its answer is checked by `exact`, on all states and with the kernels.

    `stage` names that evaluator's part of the cache.
    """

    def __init__(self, study: Study, request: Request, cache: EvaluationCache, workers: Workers, stage: str) -> None:
        self.study = study
        self.stage = stage
        self.request = request
        self.cache = cache
        self.workers = workers
        self.method = request.method
        self.catalogue = Catalogue(study, request.groups, request.economics)
        self.notes = list(self.catalogue.notes)
        if not len(self.catalogue):
            raise InputError(
                "There is no site for these devices: the net has no free line in service. "
                'Pass Candidates(kind, et="trafo"), or a shunt kind.'
            )
        if request.engine == "pandapower" and study.problem.rules.prices_violations:
            raise InputError(
                "pandapower's OPF knows neither preventive security nor a violation price. "
                'Leave out engine="pandapower": its power flow verifies the answer in any case.'
            )
        self.is_shortlisted = isinstance(self.method, MinCut | Sensitivity)
        while isinstance(self.method, MinCut | Sensitivity):
            self.catalogue = self.catalogue.subset(self._shortlist(self.method))
            self.method = as_method(self.method.method)
        if request.evaluator == "pf" and isinstance(self.method, Planner):
            if not isinstance(self.method, Auto):
                raise InputError(
                    'method="exhaustive" cannot list continuous genes. Use evaluator="opf", or a population method.'
                )
            self.method = HEA()
            self.notes.append('With evaluator="pf", "auto" runs HEA.')
        if study.objective.per_investment and not study.base.feasible.all():
            raise InputError(
                "A benefit needs a transfer that is feasible without devices, and this one is not. "
                'Use goal="ttc" to find devices that make it so.'
            )

        self.slots = self.catalogue.slots(request.max_devices)
        self.sizer = self._sizer(study)
        self.exact = self._evaluator(self.sizer, stage)
        self.searching = self.exact
        self.population: PopulationRun | None = None
        self.samples: SampleSearch | None = None
        self.branching: Branching | None = None

    def search(self) -> Standing:
        try:
            standing = self._run_method()
        except Stop as stop:
            standing = Standing(STOPPED, str(stop))
        except KeyboardInterrupt:
            standing = Standing(STOPPED, INTERRUPTED)
        return standing.on_a_shortlist() if self.is_shortlisted else standing

    def conclude(self, standing: Standing) -> SearchResult:
        found = self._conclude(standing)
        share = _POWER_FLOW_WORK if self.request.evaluator == "pf" else 1.0
        of_scores = self.samples.work if self.samples else share * self.cache.evaluations * self.searching.work
        found.work = of_scores + len(found.known) * self.study.work
        if not self.is_shortlisted and (bounded := self.branching or self.exact.relaxed):
            found.lower = bounded.lower
        return found

    def _run_method(self) -> Standing:
        if not len(self.catalogue):
            return Standing(HEURISTIC, "the filter left no candidate")
        if runaway_units(self.study):
            return Standing(HEURISTIC, "not searched: units without limits would make any gain an artefact")
        method = self.method
        assert not isinstance(method, MinCut | Sensitivity)  # they have made their shortlist
        standing = self._by_planner(method) if isinstance(method, Planner) else self._by_population(method)
        gap = gap_asked_by(method)
        return standing if gap is None or standing.level == PROVEN else self._close(gap, standing)

    def _close(self, gap: float, standing: Standing) -> Standing:
        """Branch and bound, from what the search has found."""
        of_all = self.exact.relax()
        branching = of_all and Branching(self.exact, of_all, gap)
        if branching is None or branching.is_refuted:
            self.notes.append(f"The gap of {100 * gap:g} % was not pursued, since there is no bound to branch on.")
            return standing
        self.branching = branching
        branching.run()
        return Standing(WITHIN_GAP)

    def _shortlist(self, method: MinCut | Sensitivity) -> Array:
        catalogue = self.catalogue
        if isinstance(method, MinCut):
            kept = in_minimum_cut(self.study, catalogue)
        else:
            savings = loss_sensitivities(self.study, catalogue)
            if catalogue.is_line.any():  # a higher rating saves no losses
                savings = np.where(
                    catalogue.is_line, candidate_sensitivities(self._sizer(self.study), self.study.base)[0], savings
                )
            kept = np.zeros(len(catalogue), bool)
            for members in map(catalogue.members, range(len(catalogue.groups))):
                best_first = members[np.argsort(-savings[members], kind="stable")]
                kept[best_first[: method.count]] = True
        self.notes.append(f"The {method.name} filter kept {kept.sum()} of {len(kept)} candidates.")
        return kept

    def _sizer(self, study: Study, **options: int) -> Sizer:
        return Sizer(study, self.catalogue, self.request.economics, **options)

    def _evaluator(self, sizer: Sizer, stage: str) -> PlanEvaluator:
        return PlanEvaluator(sizer, self.slots, self.cache, self.workers, stage)

    def _by_planner(self, planner: Planner) -> Standing:
        study = self.study
        if self.request.engine == "pandapower":
            self.searching = self._evaluator(self._sizer(with_pandapower_opf(study)), BY_PANDAPOWER)
        elif isinstance(planner, Auto) and (size := first_sample_size(study, planner.effort)):
            self.samples = SampleSearch(self.exact, self._search_on)
            return self.samples.run(planner, size)
        elif isinstance(planner, Auto) and (rough := study.rough()):
            self.searching = self._evaluator(self._sizer(rough, rounds=_ROUNDS_ON_A_SAMPLE), WATCHED_OUTAGES)
        return planner.run(self.searching)

    def _search_on(self, sample: Study, number: int) -> PlanEvaluator:
        stage = f"sample {number}" if self.stage == ALL_STATES else f"sample {number} of {self.stage}"
        self.searching = self._evaluator(self._sizer(sample, rounds=_ROUNDS_ON_A_SAMPLE), stage)
        return self.searching

    def _by_population(self, method: Method) -> Standing:
        request = self.request
        study = self.study
        by_pandapower = request.engine == "pandapower"
        if request.needs_one_piece and self.catalogue.is_line.any():
            raise InputError(
                "Genes that hold settings all run on the same lines, so they cannot try a reconductor or a circuit. "
                "Leave out evaluator and engine: every method works with the defaults."
            )
        scorer = None
        if request.evaluator == "pf":
            codec = Codec(self.sizer, self.slots, with_settings=True, dispatch=DispatchGenes(study))
            scorer = GenomeScorer(codec, pandapower_power_flows if by_pandapower else None)
        elif by_pandapower:  # its OPF cannot move a device, so the settings are genes
            codec = Codec(self._sizer(with_pandapower_opf(study)), self.slots, with_settings=True, dispatch=None)
            scorer = GenomeScorer(codec)
        else:
            codec = Codec(self.sizer, self.slots, with_settings=False, dispatch=None)
        self.population = PopulationRun(method, codec, self.exact, scorer)
        return self.population.run(request.seed, request.max_evaluations)

    def _conclude(self, standing: Standing) -> SearchResult:
        """Carry what the search found over to all states, also where it was stopped early."""
        exact = self.exact
        conclusion = Conclusion(
            exact,
            hurried=standing.is_hurried,
            thorough=self.searching is exact,
            upfc_threshold_pu=getattr(self.method, "upfc_threshold_pu", 0.0),
        )
        only_the_base_is_known = len(exact.known) == 1
        if self.searching is not exact and only_the_base_is_known:
            for plan in leading_plans(self.searching, 1 if standing.is_hurried else FINALISTS):
                conclusion.score(plan, self.searching.sizes_of(plan))

        population = self.population
        if population is not None and population.best is not None:
            return self._conclude_genomes(population, conclusion, standing)
        plan = conclusion.best()
        self.cache.close_with(self.stage, exact.known[plan])
        return SearchResult(self.sizer, plan, exact.known[plan], standing, exact.known, self.notes)

    def _conclude_genomes(self, population: PopulationRun, conclusion: Conclusion, standing: Standing) -> SearchResult:
        """Where genes hold the settings, no plan has been scored by an OPF yet."""
        assert population.scorer is not None and population.best is not None
        known = self.exact.known
        genome_score, genome = population.best_feasible or population.best
        if self._is_the_answer(genome_score):
            plan, sizes, solution = population.scorer.answer(genome)
            scored = genome_score._replace(sizes=sizes)
        else:
            # An OPF repairs a near miss, and makes the most of a plan in any case.
            for plan in population.codec.plans(np.array([population.best.genome, genome])):
                conclusion.score(plan, {})
            plan = conclusion.best()
            scored = known[plan]
            solution = None
        return SearchResult(self.sizer, plan, scored, standing, known, self.notes, genome_score, solution)

    def _is_the_answer(self, genome_score: PlanScore) -> bool:
        """No OPF can optimise a user's function, so a good genome's own operating points are the answer."""
        if self.study.objective.solved_by_opf or self.request.evaluator != "pf":
            return False
        return genome_score.feasible and genome_score.score < self.exact.known[()].score
