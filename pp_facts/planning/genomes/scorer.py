"""Scores genomes that hold settings: by power flows if they hold the dispatch too, else by the study's OPF."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import UNUSED
from pp_facts.grid.controls import setting_sizes
from pp_facts.investment.cost_model import MOST_PARTS
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.scoring import PlanScore
from pp_facts.kernels.records import FAILED, OPTIMAL, Array, Points
from pp_facts.operation.problem import NetworkChange, Problem
from pp_facts.operation.readout.contingency_analysis import ContingencyAnalysis
from pp_facts.operation.solution import Solution
from pp_facts.planning.genomes.codec import NO_DEVICE, Codec, filled_slots, plan_of
from pp_facts.planning.genomes.dispatch import Presolve
from pp_facts.search.planning import Sites
from pp_facts.studies.in_memory import InMemorySolution
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet

# The penalty on squared excesses in per unit, relative to the objective's scale. Jirapong's is 1e6 at some 100 MW.
_PENALTY = 1e4


class _Generation(NamedTuple):
    """`candidates` as (genome, slot), their `controls` and the `costs` by (genome, state), and all the `points`."""

    candidates: Array
    controls: Array
    points: Points
    costs: Array


@dataclass
class GenomeScorer:
    """`presolver` makes another solver's power flows for one genome's plan."""

    codec: Codec
    presolver: Callable[[Codec, Sites], Presolve] | None = None

    @property
    def states(self) -> StateSet:
        return self.codec.sizer.states

    @property
    def problem(self) -> Problem:
        return self.states.problem.whole

    @property
    def is_slow(self) -> bool:
        """Whether each genome takes so long that they are better handed out singly."""
        return self.codec.dispatch is None or self.presolver is not None or not self.states.objective.solved_by_opf

    def score(self, genomes: Array) -> list[PlanScore]:
        sizer = self.codec.sizer
        cost_model = sizer.cost_model
        solved = self._solve(genomes)
        candidates = solved.candidates
        sizes = setting_sizes(solved.controls).max(axis=1).reshape(*candidates.shape, MOST_PARTS)
        by_device = cost_model.costs(candidates, sizes, self._highest_currents(solved))
        costs = DeviceCosts(*(figure.sum(axis=1) for figure in by_device))
        price = costs.investment

        outcome = solved.points.outcome.reshape(solved.costs.shape)
        cost = self._operating_costs(solved, failed=(outcome["status"] == FAILED).any(axis=1))
        cost = cost + (cost_model.running_price[candidates] * sizes).sum(axis=(1, 2))
        violation = np.where((outcome["status"] == OPTIMAL).all(axis=1), 0.0, outcome["violation"].sum(axis=1))
        left_out = self._left_out(solved)
        if self.states.problem.rules.secured is not None:
            for genome in np.flatnonzero(np.isfinite(violation)).tolist():
                penalty = self._after_outages(self._solution_of(solved, genome))
                cost[genome] += penalty
                left_out[genome] += penalty * self.states.objective.worst_case
        if cost_model.budget is not None:
            violation += np.maximum(price / max(cost_model.budget, 1.0) - 1, 0.0) ** 2

        n_devices = np.count_nonzero(candidates != NO_DEVICE, axis=1)
        score = sizer.scoring.merit(cost, costs, n_devices) + _PENALTY * self.states.scale * violation
        figures = np.column_stack([score, cost, violation, price, sizer.scoring.surcharge(costs), left_out]).tolist()
        return [PlanScore(row[0], row[1], row[2], row[3], surcharge=row[4], left_out=row[5]) for row in figures]

    def _left_out(self, solved: _Generation) -> Array:
        """By genome: the part of its cost that the objective's figure does not show."""
        states = self.states
        n_genomes, n_states = solved.costs.shape
        if not (states.objective.worst_case and states.problem.formulation.loss_price):
            return np.zeros(n_genomes)
        data = self.problem.data.take(np.tile(np.arange(n_states), n_genomes))
        of_all_genomes = Solution(data, data.states, solved.points, solved.costs.ravel())
        by_state = states.objective.left_out(InMemorySolution(states.problem, of_all_genomes))
        if n_states == 1:
            return by_state
        weights = np.array([states.weights_at(costs) for costs in solved.costs])
        return (weights * by_state.reshape(n_genomes, n_states)).sum(axis=1)

    def _after_outages(self, solution: Solution) -> float:
        """The price of the excess. Genes hold no reactions; the OPF that concludes the search lets devices react."""
        return self.states.total(
            np.array([ContingencyAnalysis(solution, k).cost_of_excess() for k in range(len(solution))])
        )

    def answer(self, genome: Array) -> tuple[Sites, tuple[float, ...], StudySolution]:
        """A genome's plan, the sizes that it uses, and its operating points."""
        solved = self._solve(genome[None])
        plan = plan_of(solved.candidates[0])
        investment = self.codec.sizer.investment(plan)
        controls = solved.controls[0]
        used = setting_sizes(controls).max(axis=0)[controls["model"][0] != UNUSED.code]
        sizes = np.where(investment.follows_use, used, investment.largest)
        outcome = solved.points.outcome
        outcome["violation"][outcome["status"] == OPTIMAL] = 0.0  # as an OPF reports it, and not the last mismatch
        return plan, tuple(sizes.tolist()), InMemorySolution(self.states.problem, self._solution_of(solved, 0))

    def _solve(self, genomes: Array) -> _Generation:
        codec = self.codec
        states = self.states
        base, _ = states.base.state(0)
        decoded = codec.space.decode(genomes)
        candidates, new_controls = codec.controls(decoded)
        if codec.dispatch is None:
            solutions = [self.problem.solve(NetworkChange(controls), base) for controls in new_controls]
            by_field = zip(*(solution.points for solution in solutions), strict=True)
            costs = np.array([solution.cost for solution in solutions])
            return _Generation(candidates, new_controls, Points(*map(np.concatenate, by_field)), costs)

        controls = self.problem.all_controls(new_controls)
        if len(states.grid.controls):  # the devices that the net has already stay where its OPF puts them
            existing = base.controls
            controls.reshape(len(genomes), *existing.shape[:2], -1)[..., : existing.shape[-1]] = existing
        presolve = None if self.presolver is None else self.presolver(codec, plan_of(candidates[0]))
        points, costs = codec.dispatch.solve(decoded.operating[:, : codec.n_dispatch], controls, presolve)
        return _Generation(candidates, new_controls, points, costs)

    def _solution_of(self, solved: _Generation, genome: int) -> Solution:
        """One genome's part, without the controls of its empty slots and parts."""
        data = self.problem.data
        rows = slice(genome * len(data), (genome + 1) * len(data))
        points = Points(*(array[rows] for array in solved.points))
        in_use = points.controls[:, filled_slots(points.controls[0], data)]
        return Solution(data, data.states, points._replace(controls=np.ascontiguousarray(in_use)), solved.costs[genome])

    def _highest_currents(self, solved: _Generation) -> Array:
        """As (genome, slot)."""
        currents = solved.points.controls["current"].reshape(*solved.costs.shape, self.problem.data.copies, -1)
        of_first_parts = currents[:, :, 0, len(self.states.grid.controls) :: MOST_PARTS]
        return np.abs(of_first_parts).max(axis=1)

    def _operating_costs(self, solved: _Generation, failed: Array) -> Array:
        states = self.states
        costs = solved.costs
        if not states.objective.solved_by_opf:
            for genome in np.flatnonzero(~failed).tolist():
                devices = tuple(map(self.codec.sizer.catalogue.device, plan_of(solved.candidates[genome])))
                solution = self._solution_of(solved, genome)
                costs[genome] = states.objective.state_costs(solution.data, solution, partial(tuple, devices))
        costs[failed] = 0.0  # their violation is infinite
        return costs[:, 0] if len(states) == 1 else np.array([states.total(row) for row in costs])
