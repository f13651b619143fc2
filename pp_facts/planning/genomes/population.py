"""Runs a population method: asks it for genomes, scores them, and tells it the scores."""

import math
from typing import NamedTuple

import numpy as np

from pp_facts.errors import InputError
from pp_facts.investment.scoring import PlanScore
from pp_facts.kernels.records import Array
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.planning.genomes.codec import Codec
from pp_facts.planning.genomes.scorer import GenomeScorer
from pp_facts.search.method import Method
from pp_facts.search.planning import HEURISTIC, Standing

# The stage of the cache, and of a plan's history, whose keys are genomes.
GENOMES = "genomes"
# Generations without a new plan after which a method has run out of them.
_IDLE = 50
# Genomes go to the workers in batches of this size, if each has more than this many nodes.
_BATCH = 8
_WORTH_A_THREAD = 500


class ScoredGenome(NamedTuple):
    scored: PlanScore
    genome: Array


class PopulationRun:
    """Without a `scorer` a genome is a plan. With one, the run keeps the best genome, and the best feasible one."""

    def __init__(self, method: Method, codec: Codec, evaluator: PlanEvaluator, scorer: GenomeScorer | None) -> None:
        self.method = method
        self.codec = codec
        self.evaluator = evaluator
        self.scorer = scorer
        self.best: ScoredGenome | None = None
        self.best_feasible: ScoredGenome | None = None

    def run(self, seed: int, budget: int | None) -> Standing:
        cache = self.evaluator.cache
        self.method.start(self.codec.space, np.random.default_rng(seed), budget)
        idle = 0
        while idle < _IDLE and (asked := self.method.ask()) is not None:
            genomes = np.asarray(asked, dtype=float)
            if genomes.ndim != 2 or not len(genomes):
                raise InputError(
                    f"{type(self.method).__name__}.ask must return an array of genomes, a row each, or None."
                )
            cache.stop_at_a_limit()
            before = cache.evaluations
            self.method.tell(self._scores(genomes))
            idle = 0 if cache.evaluations > before else idle + 1
        return Standing(HEURISTIC, "a population method proves nothing")

    def _scores(self, genomes: Array) -> Array:
        scorer = self.scorer
        if scorer is None:
            return self.evaluator.scores(self.codec.plans(genomes))

        def compute(positions: list[int]) -> list[PlanScore]:
            if not scorer.is_slow and scorer.study.work <= _WORTH_A_THREAD:
                return scorer.score(genomes[positions])
            n_batches = len(positions) if scorer.is_slow else math.ceil(len(positions) / _BATCH)
            batches = self.evaluator.workers.map(
                GenomeScorer.score, scorer, np.array_split(genomes[positions], n_batches)
            )
            return [scored for batch in batches for scored in batch]

        cache = self.evaluator.cache
        keys = self.codec.space.keys(genomes)
        try:
            return np.array([scored.score for scored in cache.scores(GENOMES, keys, compute, sliced=scorer.is_slow)])
        finally:  # also for the part of a generation that a limit let through
            for key, genome in zip(keys, genomes, strict=True):
                if (scored := cache.known[GENOMES].get(key)) is not None:
                    self._keep_if_best(scored, genome)

    def _keep_if_best(self, scored: PlanScore, genome: Array) -> None:
        if self.best is None or scored.score < self.best.scored.score:
            self.best = ScoredGenome(scored, genome.copy())
        if scored.feasible and (self.best_feasible is None or scored.score < self.best_feasible.scored.score):
            self.best_feasible = ScoredGenome(scored, genome.copy())
