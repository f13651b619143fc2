"""Scores genomes that hold each device's rating. An OPF picks the dispatch, and the settings within that rating."""

from dataclasses import dataclass

import numpy as np

from pp_facts.investment.scoring import PlanScore
from pp_facts.kernels.records import Array
from pp_facts.planning.genomes.codec import Codec, plan_of


@dataclass
class RatingScorer:
    """A device has a gene for each of its parts: the share of its range that is bought."""

    codec: Codec
    is_slow = True

    def score(self, genomes: Array) -> list[PlanScore]:
        decoded = self.codec.space.decode(genomes)
        candidates = self.codec.candidates(decoded).tolist()
        return [self._score(*genome) for genome in zip(candidates, decoded.settings, strict=True)]

    def _score(self, candidates: list[int], genes: Array) -> PlanScore:
        """Both are by slot."""
        sizer = self.codec.sizer
        plan = plan_of(candidates)
        shares = [
            share
            for candidate in plan
            for share in genes[candidates.index(candidate), : len(sizer.catalogue.template_of(candidate).parts)]
        ]
        return sizer.score_at_shares(plan, np.array(shares))
