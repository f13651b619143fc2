"""One search, from a checked request to the best plan and what is known about it."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..kernels.records import SERIES_VOLTAGE, Array
from ..search import HEA, Auto, MinCut, Sensitivity
from ..search.planning import HEURISTIC, PROVEN, STOPPED, Planner, Sites, Standing, without
from ..studies.candidates import Catalogue
from ..studies.dispatch_genes import DispatchGenes
from ..studies.problem import Solution
from ..studies.screening import screened
from ..studies.siting import in_minimum_cut, loss_sensitivities
from ..studies.sizing import Scored, Sizer
from ..studies.study import Study
from .genomes import Codec, GenomeScorer, PopulationRun
from .ledger import Ledger, Stop
from .oracle import StudyOracle
from .request import Request
from .stock_engine import stock_power_flows, with_stock_opf
from .workers import Workers

ALL_STATES, STOCK = "all states", "pandapower"
# Studies of more states are searched on a sample of this many nodes, but within these numbers of states.
_SCREENED_NODES, _SCREENED_STATES = 1500, (12, 40)
_FINALISTS, _FINAL_ROUNDS = 3, 20


@dataclass
class Found:
    """The best plan. `solution` is set where a genome's own operating points are the answer."""

    sizer: Sizer
    plan: Sites
    scored: Scored
    standing: Standing
    known: dict[Sites, Scored]
    notes: list[str] = field(default_factory=list)
    solution: Solution | None = None
    searched: Scored | None = None


class Run:
    def __init__(self, study: Study, request: Request, ledger: Ledger, workers: Workers) -> None:
        self.study, self.request, self.ledger, self.workers = study, request, ledger, workers
        self.notes: list[str] = []
        self._settled: set[Sites] = set()
        self._hurried = False
        self.method, self.catalogue = (
            request.method,
            Catalogue(study.grid, request.groups, not study.objective.worst_case),
        )
        if not len(self.catalogue):
            raise InputError(
                'There is no site for these devices: the net has no free line in service. Pass Candidates(kind, et="trafo"), or a shunt kind.'
            )
        while isinstance(self.method, MinCut | Sensitivity):
            self.catalogue, self.method = (
                self.catalogue.subset(self._shortlist(self.method)),
                self.method.method,
            )
        if request.evaluator == "pf" and isinstance(self.method, Planner):
            if not isinstance(self.method, Auto):
                raise InputError(
                    'method="exhaustive" cannot list continuous genes. Use evaluator="opf", or a population method.'
                )
            self.method = HEA()
            self.notes.append('With evaluator="pf", "auto" runs HEA.')
        self.slots = min(
            request.max_devices, len(np.unique(self.catalogue.place)), int(self.catalogue.max_count.sum())
        )
        self.sizer = Sizer(study, self.catalogue, request.economics)
        self.exact = self._oracle(self.sizer, ALL_STATES)
        self.searching, self.population = self.exact, None

    def _shortlist(self, method: MinCut | Sensitivity) -> Array:
        if isinstance(method, MinCut):
            kept = in_minimum_cut(self.study, self.catalogue)
        else:
            merit, kept = loss_sensitivities(self.study, self.catalogue), np.zeros(len(self.catalogue), bool)
            for members in (
                np.flatnonzero(self.catalogue.group == group) for group in np.unique(self.catalogue.group)
            ):
                kept[members[np.argsort(-merit[members], kind="stable")[: method.count]]] = True
        self.notes.append(f"The {method.name} filter kept {kept.sum()} of {len(kept)} candidates.")
        return kept

    def _oracle(self, sizer: Sizer, stage: str) -> StudyOracle:
        return StudyOracle(sizer, self.slots, self.ledger, self.workers, stage)

    def search(self) -> Found:
        try:
            if not len(self.catalogue):
                standing = Standing(HEURISTIC, "the filter left no candidate")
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
            self.searching = self._oracle(Sizer(with_stock_opf(study), self.catalogue, economics), STOCK)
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
            plan = _best(self.exact.known)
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
            Sizer(with_stock_opf(study), self.catalogue, request.economics)
            if stock and not by_flows
            else self.sizer
        )
        codec = Codec(
            sizer,
            self.slots,
            stock or by_flows,
            DispatchGenes(study.problem, study.base) if by_flows else None,
        )
        scorer = (
            GenomeScorer(codec, stock_power_flows if stock and by_flows else None)
            if stock or by_flows
            else None
        )
        self.population = PopulationRun(self.method, codec, self.exact, scorer)
        return self.population.run(request.seed, request.max_evaluations)

    def _exactly(self, plan: Sites, hints: dict[int, list[float]]) -> Scored:
        """Score a plan on all states, outside the limits of the search: this is the check of its answer."""
        known = self.exact.known
        if plan not in known:
            known[plan] = self.sizer.score(plan, self.sizer.start_from(plan, hints), self.workers.threads)
        return known[plan]

    def _refined(self, plan: Sites, hints: dict[int, list[float]]) -> Scored:
        """Where cutting planes size the plan, give them the rounds that a search has no time for."""
        scored, economics = self._exactly(plan, hints), self.request.economics
        by_cuts = (
            len(self.study) > 1
            or self.study.problem.copies > 1
            or (economics is not None and economics.budget is not None)
        )
        if plan and by_cuts and not self._hurried and plan not in self._settled:
            self._settled.add(plan)
            again = self.sizer.score(
                plan, self.sizer.start_from(plan, hints), self.workers.threads, _FINAL_ROUNDS
            )
            scored = self.exact.known[plan] = min(scored, again, key=lambda option: option.score)
        return scored

    def _conclude(self, standing: Standing) -> Found:
        known, searched = self.exact.known, None
        if self.searching is not self.exact and len(known) == 1:
            for plan in self._finalists()[: 1 if standing.level == STOPPED else None]:
                self._exactly(plan, self.searching.sizes_of(plan))
        if self.population is not None and self.population.best:
            population, strict = self.population, True in self.population.best
            searched, genome = population.best[strict]
            assert population.scorer is not None
            if strict and self.study.objective.name == "custom" and self.request.evaluator == "pf":
                plan, sizes, solution = population.scorer.answer(genome)
                if searched.score < known[()].score:
                    return Found(
                        self.sizer,
                        plan,
                        searched._replace(sizes=sizes),
                        standing,
                        known,
                        self.notes,
                        solution,
                        searched,
                    )
            # An OPF repairs a near miss, and makes the most of a plan in any case.
            for _, genome in population.best.values():
                self._exactly(population.codec.plans(population.codec.space.decode(genome[None]))[0], {})
        self._hurried = standing.level == STOPPED
        plan = self._without_idle_devices(_best(known))
        scored = self._refined(plan, self.exact.sizes_of(plan))
        return Found(self.sizer, plan, scored, standing, known, self.notes, None, searched)

    def _without_idle_devices(self, plan: Sites) -> Sites:
        """Drop what has no size, what is under the method's UPFC threshold, and then what does not pay."""
        threshold = getattr(self.method, "upfc_threshold_pu", 0.0)
        while plan:
            self._refined(plan, self.exact.sizes_of(plan))
            sizes = self.exact.sizes_of(plan)
            if threshold:
                pricing = self.sizer.pricing(plan)
                use = self.sizer.note_currents(
                    pricing, self.sizer.solve(pricing, np.array(self.exact.known[plan].sizes))
                ).max(axis=0)
                weak = [
                    plan[d]
                    for d, model, size in zip(pricing.owner, pricing.controls["model"], use, strict=True)
                    if model == SERIES_VOLTAGE and size < threshold - 1e-6
                ]
                if (
                    weak
                    and self._exactly(without(plan, *weak), sizes).violation
                    <= self.exact.known[plan].violation
                ):
                    plan = without(plan, *weak)
                    continue
            # Each try on a large study costs a pass over all its states, so there only the sizes decide.
            doubtful = [c for c in plan if self.searching is self.exact or not any(sizes[c])]
            options = {
                rest: self._refined(rest, sizes).score for rest in (without(plan, c) for c in doubtful)
            }
            if min(options.values(), default=math.inf) > self.exact.known[plan].score:
                break
            plan = min(options, key=options.__getitem__)
        return plan


def _best(known: dict[Sites, Scored]) -> Sites:
    return min(known, key=lambda plan: (known[plan].score, len(plan), plan))
