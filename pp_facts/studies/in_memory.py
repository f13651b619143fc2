"""A study of ordinary size. It keeps the arrays of all states, so a plan starts from the solution without it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.operation.problem import NO_CHANGE, NetworkChange, Problem
from pp_facts.operation.readout.figures import Congestion, StateFigures, congestion_of, state_figures
from pp_facts.operation.solution import Solution
from pp_facts.studies.problem import Chunk, SolvedChunk, StudyProblem, StudySolution
from pp_facts.studies.storage.schedule import Schedule


class InMemoryProblem(StudyProblem):
    is_long = False

    @classmethod
    def holding(cls, whole: Problem, like: StudyProblem) -> "InMemoryProblem":
        """`whole` has states of the study that `like` is of."""
        return cls(like.grid, like.formulator, whole.data.table, whole, like.pool)

    def solve(
        self, change: NetworkChange = NO_CHANGE, warm: StudySolution | None = None, unchanged: Array | None = None
    ) -> StudySolution:
        start = warm.whole if isinstance(warm, InMemorySolution) else None
        return InMemorySolution(self, self.whole.solve(change, start, unchanged))

    def chunks(self, states: Array | None = None) -> Iterator[Chunk]:
        all_states = np.arange(len(self))
        states = all_states if states is None else states
        yield Chunk(self.whole, states, states, all_states)

    def take(self, kept: Array) -> StudyProblem:
        return replace(self, table=self.table.take(kept), prototype=self.whole.take(kept))

    def with_schedule(self, schedule: Schedule) -> StudyProblem:
        formulator = self.formulator.with_schedule(schedule)
        scenarios, rows = np.unique(self.table.scenario, return_inverse=True)  # with a schedule, each is one row
        table = replace(self.table, row=rows)
        whole = Problem.of(self.grid, formulator.of_rows(scenarios), table, self.rules)
        return replace(self, formulator=formulator, table=table, prototype=whole)


class InMemorySolution(StudySolution):
    def __init__(self, problem: StudyProblem, whole: Solution) -> None:
        self.problem = problem
        self.whole = whole
        self.cost = whole.cost
        self.outcome = whole.points.outcome
        self.new_controls = whole.new_controls
        self.built = whole.data.built
        self.securities = whole.securities

    @cached_property
    def figures(self) -> StateFigures:
        return state_figures(self.whole)

    @property
    def losses(self) -> Array:
        return self.whole.losses  # without all the other figures

    @cached_property
    def congestion(self) -> Congestion:
        return congestion_of(self.whole)

    @cached_property
    def highest_currents(self) -> Array:
        return self.whole.highest_currents

    def parts(self, states: Array | None = None) -> Iterator[SolvedChunk]:
        states = np.arange(len(self)) if states is None else states
        if len(states):
            yield SolvedChunk(self.whole, states, states)

    def take(self, problem: StudyProblem, kept: Array) -> StudySolution:
        return InMemorySolution(problem, self.whole.take(kept))
