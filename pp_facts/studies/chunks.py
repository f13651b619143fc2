"""All states of a study, solved in bounded memory.

A study of ordinary size is one chunk, which keeps its arrays: a plan then starts from the solution without it. A larger
one is built and solved a chunk at a time, each state starting from a like one. Only its figures are kept, and a chunk
is solved again when its detail is asked for. Chunks depend on the study alone, so workers cannot change an answer.
"""

import copy
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections
from pp_facts.kernels.records import FAILED, OPTIMAL, Array
from pp_facts.studies.figures import StateFigures, state_figures
from pp_facts.studies.problem import (
    NO_CHANGE,
    Formulation,
    NetworkChange,
    OperatingRules,
    Problem,
    Solution,
    StateTable,
)

# In nodes over all states. The arrays of a node take some 2 kB while plans are solved.
KEPT_NODES = 500_000
CHUNK_NODES = 20_000
# A chunk may have to solve a normal state again for its outages, which must not be most of its work.
_LEAST_STATES = 16
_SOLVES_IN_WHOLE_STEPS = 4.0
_SOLVES_TO_SECURE = 10.0
_SOLVES_AN_OUTAGE = 0.3


class Chunk(NamedTuple):
    """The problem of some `states` of a study, which are at the positions `own` in it. Any others are the normal
    states that they follow.
    """

    problem: Problem
    states: Array
    own: Array


class Part(NamedTuple):
    """A solved `Chunk`."""

    solution: Solution
    states: Array
    own: Array


class StudyProblem:
    """`whole` is the problem of all states, if its arrays are kept. `in_one_piece` asks for that at any size."""

    def __init__(
        self, grid: Grid, formulation: Formulation, table: StateTable, rules: OperatingRules, in_one_piece: bool = False
    ) -> None:
        self.grid = grid
        self.formulation = formulation
        self.table = table
        self.rules = rules
        nodes_a_state = len(grid.nodes) * rules.copies
        self.whole: Problem | None = None
        self.chunk_size = max(CHUNK_NODES // nodes_a_state, _LEAST_STATES)
        if in_one_piece or len(table) * nodes_a_state <= KEPT_NODES:
            self.whole = Problem.of(grid, formulation, table, rules)
            self.chunk_size = len(table)
        first = self.chunk(0).problem
        self.n_nodes = first.data.n_nodes
        self.reschedules = first.data.reschedules

    def __len__(self) -> int:
        return len(self.table)

    @property
    def injections(self) -> Injections:
        return self.formulation.injections

    @property
    def n_chunks(self) -> int:
        return -(-len(self) // self.chunk_size)

    @property
    def in_one_piece(self) -> Problem:
        """`whole`, for a caller that has asked for it."""
        assert self.whole is not None
        return self.whole

    @property
    def relative_cost(self) -> float:
        """What a solve takes, relative to the kernels' plain OPF."""
        of_the_engine = 1.0 if self.whole is None else self.whole.solvers.relative_cost
        cost = of_the_engine * (_SOLVES_IN_WHOLE_STEPS if len(self.grid.stepped) else 1.0)
        if self.rules.secured is not None:
            cost *= _SOLVES_TO_SECURE + _SOLVES_AN_OUTAGE * len(self.rules.secured)
        return cost

    def states_of(self, number: int) -> Array:
        return np.arange(number * self.chunk_size, min((number + 1) * self.chunk_size, len(self)))

    def chunk(self, number: int) -> Chunk:
        states = self.states_of(number)
        return self._built(states) if self.whole is None else Chunk(self.whole, states, states)

    def chunks(self) -> Iterator[Chunk]:
        return map(self.chunk, range(self.n_chunks))

    def _built(self, states: Array) -> Chunk:
        with_normal = np.union1d(states, self.table.normal[states])
        table = self.table.take(with_normal)
        # A transfer is measured from the first row of its scenario.
        rows = np.union1d(table.row, np.searchsorted(self.formulation.scenario, table.scenario))
        table = replace(table, row=np.searchsorted(rows, table.row))
        problem = Problem.of(self.grid, self.formulation.take(rows), table, self.rules)
        return Chunk(problem, states, np.searchsorted(with_normal, states))

    def with_normal_states(self, states: Array) -> Array:
        """In rising order, with those that they need in order to be solved."""
        return np.union1d(states, self.table.normal[states] if self.reschedules else states)

    def take(self, kept: Array) -> "StudyProblem":
        """The problem of a few states, in rising order. Rescheduled ones need their normal state with them."""
        if self.whole is not None:
            return self.holding(self.whole.take(kept))
        return self.rebuilt(self.grid, self.formulation, kept)

    def rebuilt(self, grid: Grid, formulation: Formulation, kept: Array) -> "StudyProblem":
        """As `take`, for a grid in which other equipment moves, and its formulation."""
        other = copy.copy(self)
        other.grid = grid
        other.formulation = formulation
        chunk = other._built(kept)
        return other.holding(chunk.problem.take(chunk.own))

    def holding(self, whole: Problem) -> "StudyProblem":
        """A copy that consists of this one problem."""
        other = copy.copy(self)
        other.whole = whole
        other.formulation = whole.data.formulation
        other.table = whole.data.table
        other.chunk_size = len(whole)
        return other

    def solve(
        self,
        change: NetworkChange = NO_CHANGE,
        warm: "StudySolution | None" = None,
        unchanged: Array | None = None,
        threads: Executor | None = None,
    ) -> "StudySolution":
        """Solve every state of the changed network. States marked `unchanged` may be taken from `warm`."""
        if self.whole is not None:
            start = None if warm is None else warm.whole
            return StudySolution.of(self, self.whole.solve(change, start, unchanged, threads))

        def summary(number: int) -> _Summary:
            if warm is not None and unchanged is not None and self._is_unchanged(number, unchanged):
                return warm.summaries[number]
            return _Summary.of(self.solve_chunk(number, change))

        run = map if threads is None else threads.map
        summaries = tuple(run(summary, range(self.n_chunks)))
        cost = np.concatenate([summary.cost for summary in summaries])
        outcome = np.concatenate([summary.outcome for summary in summaries])
        controls = np.concatenate([summary.new_controls for summary in summaries])
        return StudySolution(self, cost, outcome, controls, change=change, summaries=summaries)

    def _is_unchanged(self, number: int, unchanged: Array) -> bool:
        states = self.states_of(number)
        return bool(unchanged[states].all() and unchanged[self.table.normal[states]].all())

    def solve_chunk(self, number: int, change: NetworkChange) -> Part:
        problem, states, own = self.chunk(number)
        return Part(problem.solve_by_likeness(change), states, own)


class _Summary(NamedTuple):
    """What is kept of a chunk."""

    cost: Array
    outcome: Array
    new_controls: Array
    figures: StateFigures
    highest_currents: Array

    @classmethod
    def of(cls, part: Part) -> "_Summary":
        solution, _, own = part
        with np.errstate(invalid="ignore"):  # a state without any solution has no figures
            figures = StateFigures(*(values[own] for values in state_figures(solution)))
        outcome = solution.points.outcome[own]
        return cls(solution.cost[own], outcome, solution.new_controls[own], figures, solution.highest_currents)


@dataclass
class StudySolution:
    """Arrays have the state as their first axis, and are named as in `Solution`, which `parts` and `state` give.

    It holds either the `whole` solution, or the `summaries` of its chunks and the `change` that they were solved for.
    """

    problem: StudyProblem
    cost: Array
    outcome: Array
    new_controls: Array
    whole: Solution | None = None
    change: NetworkChange = NO_CHANGE
    summaries: tuple[_Summary, ...] = ()
    _latest: tuple[int, Part] | None = None

    @classmethod
    def of(cls, problem: StudyProblem, whole: Solution) -> "StudySolution":
        return cls(problem, whole.cost, whole.points.outcome, whole.new_controls, whole)

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def feasible(self) -> Array:
        return self.outcome["status"] == OPTIMAL

    @property
    def failed(self) -> Array:
        return self.outcome["status"] == FAILED

    @property
    def violation(self) -> Array:
        return self.outcome["violation"]

    def most_violated(self, count: int) -> Array:
        """Of the infeasible states, the worst first."""
        broken = np.flatnonzero(~self.feasible)
        return broken[np.argsort(-self.violation[broken], kind="stable")[:count]]

    @cached_property
    def _figures_of_the_whole(self) -> StateFigures:
        assert self.whole is not None
        return state_figures(self.whole)

    @property
    def figures(self) -> StateFigures:
        if self.whole is not None:
            return self._figures_of_the_whole
        by_figure = zip(*(summary.figures for summary in self.summaries), strict=True)
        return StateFigures(*map(np.concatenate, by_figure))

    @property
    def losses(self) -> Array:
        return self.figures.losses if self.whole is None else self.whole.losses

    @property
    def highest_currents(self) -> Array:
        """By branch, over all states."""
        if self.whole is not None:
            return self.whole.highest_currents
        return np.max([summary.highest_currents for summary in self.summaries], axis=0)

    @property
    def powers(self) -> Array:
        return self.by_state(lambda solution: solution.powers)

    def _part(self, number: int) -> Part:
        if self.whole is not None:
            states = np.arange(len(self))
            return Part(self.whole, states, states)
        latest = self._latest
        if latest is None or latest[0] != number:
            latest = self._latest = number, self.problem.solve_chunk(number, self.change)
        return latest[1]

    def parts(self, states: Array | None = None) -> Iterator[Part]:
        """The detail of all states, or of some in rising order."""
        states = np.arange(len(self)) if states is None else states
        numbers, positions = np.divmod(states, self.problem.chunk_size)
        for number in np.unique(numbers).tolist():
            part = self._part(number)
            wanted = positions[numbers == number]
            yield Part(part.solution, part.states[wanted], part.own[wanted])

    def state(self, k: int) -> tuple[Solution, int]:
        """A solution that holds state k, and its position there."""
        number, position = divmod(int(k), self.problem.chunk_size)
        part = self._part(number)
        return part.solution, int(part.own[position])

    def by_state(self, function: Callable[[Solution], Array]) -> Array:
        """What a function gives for each state of a `Solution`, for all states."""
        if self.whole is not None:
            return function(self.whole)
        return np.concatenate([function(solution)[own] for solution, _, own in self.parts()])

    def take(self, problem: StudyProblem, kept: Array) -> "StudySolution":
        """The states `kept`, which are those of `problem`."""
        if self.whole is None:
            return problem.solve(self.change)
        return StudySolution.of(problem, self.whole.take(problem.in_one_piece.data, kept))
