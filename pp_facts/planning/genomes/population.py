"""Runs a population method: asks it for genomes, scores them, and tells it the scores."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_facts.errors import InputError
from pp_facts.investment.scoring import PlanScore
from pp_facts.investment.sizing import Hints, Sizer
from pp_facts.kernels.records import Array
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.planning.final_evaluation import SizedPlan
from pp_facts.planning.genomes.codec import Codec, DeviceGenes
from pp_facts.planning.genomes.dispatch import DispatchGenes
from pp_facts.planning.genomes.pandapower_flows import pandapower_power_flows
from pp_facts.planning.genomes.ratings import RatingScorer
from pp_facts.planning.genomes.scorer import GenomeScorer
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.pandapower_engine import with_pandapower_opf
from pp_facts.search.method import Method
from pp_facts.search.planning import Sites
from pp_facts.termination import HEURISTIC, Termination
from pp_facts.workers.sharing import share_out

# The stage of the cache, and of a plan's history, whose keys are genomes. That of a sample has its name added.
GENOMES = "genomes"


@dataclass(frozen=True)
class PopulationSettings:
    # After so many generations without a new plan, a method has run out of them.
    idle_generations: int = 50
    # Genomes go to the workers as many at a time as the power flow has vector lanes, if each has so many nodes.
    batch: int = 8
    worth_a_thread: int = 500
    # A genome's power flows, as a share of the work of sizing a plan by OPFs.
    power_flow_work: float = 0.02


SETTINGS = PopulationSettings()


class ScoredGenome(NamedTuple):
    scored: PlanScore
    genome: Array


class PopulationRun:
    """A genome is a plan for the `evaluator`, unless it holds more. Then the run scores it and keeps the best."""

    def __init__(self, method: Method, evaluator: PlanEvaluator, search: SearchOptions) -> None:
        self._method = method
        self._evaluator = evaluator
        self._scorer = _scorer_of(evaluator, search)
        self._codec = self._scorer.codec if self._scorer else Codec(evaluator.sizer, evaluator.slots, DeviceGenes.NONE)
        self._stage = f"{GENOMES}, {evaluator.stage}" if evaluator.states.is_sample else GENOMES
        self._best: ScoredGenome | None = None
        self._best_feasible: ScoredGenome | None = None

    def run(self, seed: int, budget: int | None) -> Termination:
        cache = self._evaluator.cache
        method = self._method
        method.start(self._codec.space, np.random.default_rng(seed), budget)
        idle = 0
        while idle < SETTINGS.idle_generations and (asked := method.ask()) is not None:
            genomes = np.asarray(asked, dtype=float)
            if genomes.ndim != 2 or not len(genomes):
                raise InputError(f"{type(method).__name__}.ask must return an array of genomes, a row each, or None.")
            cache.stop_at_a_limit()
            before = cache.evaluations
            method.tell(self._scores(genomes))
            idle = 0 if cache.evaluations > before else idle + 1
        return Termination(HEURISTIC, "a population method proves nothing")

    @property
    def best_score(self) -> PlanScore | None:
        """Of the genomes that hold ratings or settings: a feasible one's if there is any."""
        best = self._best_feasible or self._best
        return None if best is None else best.scored

    def best_score_on(self, sizer: Sizer) -> PlanScore | None:
        """The same genome's on the states of that sizer, of which the run may have had a sample."""
        best = self._best_feasible or self._best
        if best is None or not self._evaluator.states.is_sample:
            return self.best_score
        (plan,) = self._codec.plans(best.genome[None])
        return SizedPlan.on(sizer.states, self._evaluator.sizer, plan, best.scored).scored

    def best_plans(self) -> dict[Sites, Hints]:
        """Those of the best such genome and of the best feasible one, with any ratings that they hold."""
        plans = {}
        for scored, genome in filter(None, (self._best, self._best_feasible)):
            (plan,) = self._codec.plans(genome[None])
            plans[plan] = self._codec.sizer.sizes_by_candidate(plan, scored) if scored.sizes else {}
        return plans

    def own_answer(self) -> SizedPlan | None:
        """No OPF can dispatch for a user's function, so a good genome's own operating points are the answer."""
        sizer = self._evaluator.sizer
        best = self._best_feasible
        if sizer.states.objective.solved_by_opf or self._codec.dispatch is None:
            return None
        if best is None or best.scored.score >= self._evaluator.known[()].score:
            return None
        assert isinstance(self._scorer, GenomeScorer)
        plan, sizes, solution = self._scorer.answer(best.genome)
        if not plan:  # a better dispatch is no gain of a plan
            sizer = Sizer(sizer.states.with_base(solution), sizer.catalogue, sizer.economics)
        return SizedPlan(sizer, plan, best.scored._replace(sizes=sizes), solution)

    def _scores(self, genomes: Array) -> Array:
        scorer = self._scorer
        evaluator = self._evaluator
        if scorer is None:
            return evaluator.scores(self._codec.plans(genomes))

        def compute(positions: list[int]) -> list[PlanScore]:
            problem = evaluator.states.problem
            is_quick = problem.is_tiny if isinstance(scorer, RatingScorer) else not scorer.is_slow
            if is_quick and problem.size <= SETTINGS.worth_a_thread:
                return scorer.score(genomes[positions])
            n_batches = len(positions) if scorer.is_slow else math.ceil(len(positions) / SETTINGS.batch)
            batches = np.array_split(genomes[positions], n_batches)
            by_batch = share_out(type(scorer).score, scorer, batches, problem.pool)
            return [scored for batch in by_batch for scored in batch]

        keys = self._codec.space.keys(genomes)
        work = evaluator.work * (1.0 if self._codec.dispatch is None else SETTINGS.power_flow_work)
        try:
            scores = evaluator.cache.scores(self._stage, keys, compute, work, sliced=scorer.is_slow)
            return np.array([scored.score for scored in scores])
        finally:  # also for the part of a generation that a limit let through
            for key, genome in zip(keys, genomes, strict=True):
                if (scored := evaluator.cache.known[self._stage].get(key)) is not None:
                    self._keep_if_best(scored, genome)

    def _keep_if_best(self, scored: PlanScore, genome: Array) -> None:
        if self._best is None or scored.score < self._best.scored.score:
            self._best = ScoredGenome(scored, genome.copy())
        if scored.feasible and (self._best_feasible is None or scored.score < self._best_feasible.scored.score):
            self._best_feasible = ScoredGenome(scored, genome.copy())


def _scorer_of(evaluator: PlanEvaluator, search: SearchOptions) -> GenomeScorer | RatingScorer | None:
    """None where the genes name only the devices."""
    sizer = evaluator.sizer
    if search.evaluator == "rating":
        return RatingScorer(Codec(sizer, evaluator.slots, DeviceGenes.RATINGS))
    if not search.needs_all_arrays:
        return None
    if sizer.catalogue.is_line.any():
        raise InputError(
            "Genes that hold settings all run on the same lines, so they cannot try a reconductor or a circuit. "
            "Leave out evaluator and engine: every method works with the defaults."
        )
    if search.evaluator == "pf":
        codec = Codec(sizer, evaluator.slots, DeviceGenes.SETTINGS, DispatchGenes(sizer.states))
        return GenomeScorer(codec, pandapower_power_flows if search.engine == "pandapower" else None)
    # pandapower's OPF cannot move a device, so the settings are genes.
    by_pandapower = Sizer(with_pandapower_opf(sizer.states), sizer.catalogue, sizer.economics)
    return GenomeScorer(Codec(by_pandapower, evaluator.slots, DeviceGenes.SETTINGS))
