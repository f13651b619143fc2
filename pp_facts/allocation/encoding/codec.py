"""Runs a population method: decodes its genomes into plans, and scores them by OPFs or by power flows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pp_facts.allocation.encoding.dispatch import DispatchGenes, Presolve
from pp_facts.allocation.evaluator import PlanEvaluator
from pp_facts.errors import InputError
from pp_facts.grid.controls import setting_sizes
from pp_facts.investment.sizing import PlanScore, Sizer
from pp_facts.kernels.records import (
    FAILED,
    OPTIMAL,
    QUADRATURE_VOLTAGE,
    SERIES_VOLTAGE,
    SUSCEPTANCE,
    UNUSED,
    Array,
    Points,
)
from pp_facts.search import Choice, Decoded, Method, Space
from pp_facts.search.planning import HEURISTIC, Sites, Standing
from pp_facts.studies.problem import Solution

GENOMES = "genomes"
# Generations without a new plan after which a method has run out of them.
_IDLE = 50
# The penalty on squared excesses in per unit, relative to the objective's scale. Jirapong's is 1e6 at some 100 MW.
_PENALTY = 1e4


def plan_of(candidates: Iterable[int]) -> Sites:
    return tuple(sorted(int(candidate) for candidate in candidates if candidate >= 0))


class Codec:
    """Between genomes and controls. With `n_settings`, each state after the first has settings of its own."""

    def __init__(self, sizer: Sizer, slots: int, with_settings: bool, dispatch: DispatchGenes | None) -> None:
        self.sizer, self.dispatch, self.slots = sizer, dispatch, slots
        catalogue, n_states = sizer.catalogue, len(sizer.study)
        self.members = [np.flatnonzero(catalogue.group == group) for group in range(len(catalogue.groups))]
        self.first = np.array([members[0] if len(members) else 0 for members in self.members])
        templates = [catalogue.template_controls(group) for group in range(len(catalogue.groups))]
        counts = [
            with_settings * (len(controls) + (controls["model"] == SERIES_VOLTAGE).sum()) for controls in templates
        ]
        choices = [
            Choice(group.kind, catalogue.place[members], group.max_count, int(count), float(controls["high"][0]))
            for group, members, count, controls in zip(catalogue.groups, self.members, counts, templates, strict=True)
        ]
        self.width = int(max(counts))
        self.n_dispatch = len(dispatch) if dispatch is not None else 0
        later = (n_states - 1) * slots * self.width
        start = np.r_[dispatch.start if dispatch is not None else [], np.full(later, 0.5)]
        self.space = Space(choices, slots, self.n_dispatch + later, start)
        # A last row for "no device".
        self.table = np.zeros((len(templates) + 1, 2), templates[0].dtype)
        self.table["model"], self.table["hold_p"], self.table["hold_q"] = UNUSED, np.nan, np.nan
        for row, controls in zip(self.table, templates, strict=False):
            row[: len(controls)] = controls
        self.fixed = np.array(
            [template.kind.pandapower_table is not None for template in catalogue.templates] + [False]
        )

    def candidates(self, decoded: Decoded) -> Array:
        """(genome, slot), −1 where empty."""
        return np.where(decoded.kind >= 0, self.first[decoded.kind] + decoded.site, -1)

    def plans(self, decoded: Decoded) -> list[Sites]:
        return [plan_of(row) for row in self.candidates(decoded).tolist()]

    def controls(self, decoded: Decoded) -> tuple[Array, Array]:
        """The candidates, sorted with empty slots last, and their fixed controls as (genome, state, two a slot)."""
        catalogue, n_states, count = self.sizer.catalogue, len(self.sizer.study), len(decoded.kind)
        genes = np.zeros((count, n_states, self.slots, 3))
        genes[:, 0] = decoded.settings
        genes[:, 1:, :, : self.width] = decoded.operating[:, self.n_dispatch :].reshape(
            count, n_states - 1, self.slots, self.width
        )
        candidates = self.candidates(decoded)
        rows, order = (
            np.arange(count)[:, None],
            np.argsort(np.where(candidates < 0, len(catalogue), candidates), axis=1),
        )
        candidates, kind = candidates[rows, order], decoded.kind[rows, order]
        genes = np.take_along_axis(genes, order[:, None, :, None], axis=2)
        genes = np.where(self.fixed[kind][:, None, :, None], genes[:, :1], genes)

        controls = np.repeat(self.table.take(kind, axis=0)[:, None], n_states, axis=1)
        model, low, high = controls["model"], controls["low"], controls["high"]
        controls["site"] = np.where(
            model < SUSCEPTANCE,
            catalogue.branch[candidates][:, None, :, None],
            catalogue.node[candidates][:, None, :, None],
        )
        controls["host"][..., 1] = catalogue.branch[candidates][:, None] + 1
        disc = model == SERIES_VOLTAGE
        value = low + (high - low) * np.stack(
            [genes[..., 0], np.where(disc[..., 0], genes[..., 2], genes[..., 1])], axis=-1
        )
        angle = (2 * genes[..., 1:2] - 1) * math.pi
        u = controls["u"]
        u[..., 0] = controls["low"] = controls["high"] = np.where(disc, value * np.cos(angle), value)
        u[..., 1] = np.where(disc, value * np.sin(angle), np.where(model == QUADRATURE_VOLTAGE, np.nan, 0.0))
        return candidates, controls.reshape(count, n_states, 2 * self.slots)


@dataclass
class GenomeScorer:
    """Scores genomes that hold settings: by power flows if they hold the dispatch too, else by the study's OPF."""

    codec: Codec
    presolve: Any = None

    def solutions(self, genomes: Array) -> tuple[Array, Array, Points, Array]:
        """The candidates; their own controls; all points, genome by genome; and the costs as (genome, state)."""
        codec, study = self.codec, self.codec.sizer.study
        decoded = codec.space.decode(genomes)
        candidates, own = codec.controls(decoded)
        if codec.dispatch is None:
            solved = [study.problem.solve(controls, study.base) for controls in own]
            points = Points(
                *(np.concatenate(parts) for parts in zip(*(solution.points for solution in solved), strict=True))
            )
            return candidates, own, points, np.array([solution.cost for solution in solved])
        controls = study.problem.all_controls(own)
        if len(study.grid.controls):  # the devices that the net has already stay where its OPF puts them
            existing = study.base.points.controls.reshape(len(study), study.problem.copies, -1)
            controls.reshape(len(genomes), *existing.shape[:2], -1)[..., : existing.shape[-1]] = existing
        presolve: Presolve | None = self.presolve and self.presolve(codec, plan_of(candidates[0]))
        return (candidates, own, *codec.dispatch.solve(decoded.operating[:, : codec.n_dispatch], controls, presolve))

    def solution(self, points: Points, costs: Array, genome: int) -> Solution:
        """One genome's part, without the controls of its empty slots and parts."""
        study = self.codec.sizer.study
        rows = slice(genome * len(study), (genome + 1) * len(study))
        controls = points.controls[rows]
        kept = np.ascontiguousarray(controls[:, controls["model"][0] != UNUSED])
        return Solution(
            study.problem.built.states,
            Points(points.x[rows], points.z[rows], kept, points.outcome[rows]),
            costs[genome],
        )

    def score(self, genomes: Array) -> list[PlanScore]:
        sizer, study = self.codec.sizer, self.codec.sizer.study
        candidates, own, points, costs = self.solutions(genomes)
        cost_model, outcome, shape = sizer.cost_model, points.outcome.reshape(costs.shape), (*candidates.shape, 2)
        sizes = setting_sizes(own).max(axis=1).reshape(shape)
        solved = points.controls["current"].reshape(*costs.shape, study.problem.copies, -1)
        currents = np.abs(solved[:, :, 0, len(study.grid.controls) :: 2]).max(axis=1)
        investment = cost_model.investments(candidates, sizes, currents).sum(axis=1)
        failed = (outcome["status"] == FAILED).any(axis=1)
        if study.objective.name == "custom":
            for m in np.flatnonzero(~failed).tolist():
                devices = tuple(map(sizer.catalogue.device, plan_of(candidates[m])))
                costs[m] = study.objective.state_costs(
                    study.problem, self.solution(points, costs, m), partial(tuple, devices)
                )
        costs[failed] = 0.0
        cost = costs[:, 0] if len(study) == 1 else np.array([study.total(row) for row in costs])
        cost = cost + (cost_model.running[candidates] * sizes).sum(axis=(1, 2))
        violation = np.where((outcome["status"] == OPTIMAL).all(axis=1), 0.0, outcome["violation"].sum(axis=1))
        if sizer.economics is not None and sizer.economics.budget is not None:
            violation += np.maximum(investment / max(sizer.economics.budget, 1.0) - 1, 0.0) ** 2
        score = sizer.merit(cost, investment, (candidates >= 0).sum(axis=1)) + _PENALTY * study.scale * violation
        return list(map(PlanScore, score.tolist(), cost.tolist(), violation.tolist(), investment.tolist()))

    def answer(self, genome: Array) -> tuple[Sites, tuple[float, ...], Solution]:
        """A genome's plan, the sizes that it uses, and its operating points."""
        candidates, own, points, costs = self.solutions(genome[None])
        plan = plan_of(candidates[0])
        pricing, used = (
            self.codec.sizer.pricing(plan),
            setting_sizes(own[0]).max(axis=0)[own["model"][0, 0] != UNUSED],
        )
        sizes = np.where(pricing.sizable & (pricing.fixed | (pricing.economics is not None)), used, pricing.reach)
        return plan, tuple(sizes.tolist()), self.solution(points, costs, 0)


def _score_batch(scorer: GenomeScorer, genomes: Array) -> list[PlanScore]:
    return scorer.score(genomes)


class PopulationRun:
    """Asks, scores and tells. With a `scorer` it keeps the best genome, and the best that breaks no limit."""

    def __init__(self, method: Method, codec: Codec, evaluator: PlanEvaluator, scorer: GenomeScorer | None) -> None:
        self.method, self.codec, self.evaluator, self.scorer = method, codec, evaluator, scorer
        self.best: dict[bool, tuple[PlanScore, Array]] = {}

    def run(self, seed: Any, budget: int | None) -> Standing:
        cache, idle = self.evaluator.cache, 0
        self.method.start(self.codec.space, np.random.default_rng(seed), budget)
        while idle < _IDLE and (asked := self.method.ask()) is not None:
            genomes, before = np.asarray(asked, dtype=float), cache.evaluations
            if genomes.ndim != 2 or not len(genomes):
                raise InputError(
                    f"{type(self.method).__name__}.ask must return an array of genomes, a row each, or None."
                )
            cache.check()
            self.method.tell(self._scores(genomes))
            idle = 0 if cache.evaluations > before else idle + 1
        return Standing(HEURISTIC, "a population method proves nothing")

    def _scores(self, genomes: Array) -> Array:
        scorer, workers = self.scorer, self.evaluator.workers
        if scorer is None:
            return self.evaluator.scores(self.codec.plans(self.codec.space.decode(genomes)))
        study = self.codec.sizer.study
        slow = self.codec.dispatch is None or scorer.presolve is not None or study.objective.name == "custom"

        def compute(positions: list[int]) -> list[PlanScore]:
            if slow or len(study) * study.problem.n_nodes > 500:
                batches = np.array_split(genomes[positions], len(positions) if slow else -(-len(positions) // 8))
                return [scored for batch in workers.map(_score_batch, scorer, batches) for scored in batch]
            return scorer.score(genomes[positions])

        keys, cache = self.codec.space.keys(genomes), self.evaluator.cache
        try:
            return np.array([scored.score for scored in cache.scores(GENOMES, keys, compute, sliced=slow)])
        finally:  # also for the part of a generation that a limit let through
            for key, genome in zip(keys, genomes, strict=True):
                if (scored := cache.known[GENOMES].get(key)) is not None:
                    for strict in (False, True)[: 1 + scored.feasible]:
                        if strict not in self.best or scored.score < self.best[strict][0].score:
                            self.best[strict] = scored, genome.copy()
