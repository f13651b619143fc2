"""A long study, solved in bounded memory.

It is formulated, built and solved a chunk at a time, each state starting from its nearest neighbour. Only a few figures
are kept of each, and a state is solved again when its detail is asked for. Chunks depend on the study alone, so workers
cannot change an answer.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.kernels.solvers import COLD
from pp_facts.operation.formulation import OperatingRules
from pp_facts.operation.limits.security import Security, WorstLoadings
from pp_facts.operation.problem import NO_CHANGE, NetworkChange, Problem
from pp_facts.operation.readout.figures import Congestion, StateFigures, Summary
from pp_facts.operation.refinement import needs_refinement
from pp_facts.operation.states import StateTable
from pp_facts.studies.in_memory import InMemoryProblem, InMemorySolution
from pp_facts.studies.problem import Chunk, Formulator, SolvedChunk, StudyProblem, StudySolution
from pp_facts.studies.storage.schedule import Schedule
from pp_facts.studies.warm_starts import WarmStarts, nearest_neighbour_starts
from pp_facts.workers.deadline import stop_if_due
from pp_facts.workers.sharing import Pool, share_out


@dataclass(frozen=True)
class ChunkSettings:
    # Nodes over all states, of a study in memory and of a chunk. Each takes some 2 kB while plans are solved.
    nodes_in_memory: int = 100_000
    nodes_a_chunk: int = 60_000
    # Securing from a neighbour is several times as fast, so more preventive states than this go in chunks too.
    secured_states_in_memory: int = 48
    # A chunk solves some states again for its own to start from, which must not be most of its work.
    least_states_a_chunk: int = 48
    # Work that takes several times as long as starting a process.
    worth_processes: float = 1.5e6


SETTINGS = ChunkSettings()


def problem_of(grid: StudyGrid, formulator: Formulator, table: StateTable, rules: OperatingRules) -> StudyProblem:
    """In memory if the states fit, and otherwise in chunks."""
    n_nodes = len(table) * len(grid.nodes) * rules.copies
    secures_many = rules.secured is not None and len(table) > SETTINGS.secured_states_in_memory
    if n_nodes <= SETTINGS.nodes_in_memory and not secures_many:
        formulation = formulator.of_rows(np.arange(len(formulator.scenario)))
        return InMemoryProblem(grid, formulator, table, Problem.of(grid, formulation, table, rules), Pool.THREADS)

    rules = replace(rules, is_one_of_many=True)
    first_states = _build(grid, formulator, table.take(np.arange(min(len(table), 2))), rules)
    problem = ChunkedProblem(grid, formulator, table, first_states, Pool.THREADS)
    is_mostly_python = needs_refinement(first_states.data)
    if is_mostly_python and problem.work > SETTINGS.worth_processes:
        return replace(problem, pool=Pool.PROCESSES)
    return problem


def _build(grid: StudyGrid, formulator: Formulator, table: StateTable, rules: OperatingRules) -> Problem:
    """The problem of a part of a study's table, which must include its normal states."""
    # A transfer is measured from the first row of its scenario.
    rows = np.union1d(table.row, np.searchsorted(formulator.scenario, table.scenario))
    table = replace(table, row=np.searchsorted(rows, table.row))
    return Problem.of(grid, formulator.of_rows(rows), table, rules)


class _Job(NamedTuple):
    """To solve these `states`. `known` are securities from another solve, by state."""

    states: Array
    change: NetworkChange
    known: Mapping[int, Security]


class ChunkedProblem(StudyProblem):
    is_long = True

    def solve(
        self, change: NetworkChange = NO_CHANGE, warm: StudySolution | None = None, unchanged: Array | None = None
    ) -> StudySolution:
        known = {} if warm is None else warm.securities
        todo = np.ones(len(self), bool)
        summaries = []
        if isinstance(warm, ChunkedSolution) and unchanged is not None:
            todo = ~(unchanged & unchanged[self.table.normal])
            summaries.append(warm.summary.take(np.flatnonzero(~todo)))

        states = np.flatnonzero(todo)
        solving = self._among(states) if 0 < len(states) < len(self) else self
        jobs = [_Job(chunk, change, solving._needed_by(chunk, known)) for chunk in solving.split(states)]
        with self.progress_bar(len(states)) as bar:
            for summary in share_out(_summarise, solving, jobs, self.pool, singly=True):
                summaries.append(summary)
                bar.update(len(summary.states))
        return ChunkedSolution(self, Summary.joined(summaries), change, known)

    def chunks(self, states: Array | None = None) -> Iterator[Chunk]:
        return map(self._chunk, self.split(np.arange(len(self)) if states is None else states))

    def take(self, kept: Array) -> StudyProblem:
        with_normal = np.union1d(kept, self.table.normal[kept])
        whole = self._arrays_of(with_normal).take(np.searchsorted(with_normal, kept))
        return InMemoryProblem.holding(whole, like=self)

    def with_schedule(self, schedule: Schedule) -> StudyProblem:
        return self._starting_from(self._starts, formulator=self.formulator.with_schedule(schedule))

    def _among(self, states: Array) -> "ChunkedProblem":
        """In which these states start from one another, so that no other has to be solved for them."""
        states = np.union1d(states, self.table.normal[states])
        own = nearest_neighbour_starts(self.table.take(states), self.formulator.features)
        rank, source = np.full((2, len(self)), COLD)
        rank[states] = own.rank
        source[states] = np.where(own.source == COLD, COLD, states[own.source])
        return self._starting_from(WarmStarts(rank, source))

    def _starting_from(self, starts: WarmStarts, **changes: Formulator) -> "ChunkedProblem":
        other = replace(self, **changes)  # type: ignore[arg-type]
        vars(other)["_starts"] = starts
        return other

    @cached_property
    def _starts(self) -> WarmStarts:
        return nearest_neighbour_starts(self.table, self.formulator.features)

    def split(self, states: Array) -> list[Array]:
        """Into chunks of like states."""
        nodes_a_state = len(self.grid.nodes) * self.rules.copies
        size = max(int(SETTINGS.nodes_a_chunk / nodes_a_state / self.relative_cost), SETTINGS.least_states_a_chunk)
        in_order = self._starts.in_order(states)
        return [np.sort(in_order[first : first + size]) for first in range(0, len(states), size)]

    def solve_chunk(self, states: Array, change: NetworkChange, known: Mapping[int, Security]) -> SolvedChunk:
        problem, _, own, solved = self._chunk(states)
        solution = problem.solve_in_sequence(change, *self._starts.take(solved), _renumbered(known, solved))
        return SolvedChunk(solution, states, own)

    def _chunk(self, states: Array) -> Chunk:
        solved = self._starts.with_sources(states)
        return Chunk(self._arrays_of(solved), states, np.searchsorted(solved, states), solved)

    def _arrays_of(self, states: Array) -> Problem:
        return _build(self.grid, self.formulator, self.table.take(states), self.rules)

    def _needed_by(self, states: Array, known: Mapping[int, Security]) -> Mapping[int, Security]:
        """Only these are sent to the worker that solves the `states`."""
        needed = self._starts.with_sources(states).tolist() if known else []
        return {k: known[k] for k in needed if k in known}


def _summarise(problem: ChunkedProblem, job: _Job) -> Summary:
    stop_if_due()
    return Summary.of(*problem.solve_chunk(*job))


def _renumbered(securities: Mapping[int, Security], kept: Array) -> dict[int, Security]:
    return {position: securities[k] for position, k in enumerate(kept.tolist()) if k in securities}


class ChunkedSolution(StudySolution):
    """The `summary` of all states. The `change` and the `known` securities that gave it can solve any of them again."""

    problem: ChunkedProblem

    def __init__(
        self, problem: ChunkedProblem, summary: Summary, change: NetworkChange, known: Mapping[int, Security]
    ) -> None:
        self.problem = problem
        self.summary = summary
        self.cost = summary.cost
        self.outcome = summary.outcome
        self.new_controls = summary.new_controls
        self.built = change.branches
        self.securities = summary.securities
        self._change = change
        self._known = known
        self._latest: SolvedChunk | None = None

    @property
    def figures(self) -> StateFigures:
        return self.summary.figures

    @property
    def congestion(self) -> Congestion:
        return self.summary.congestion

    @property
    def highest_currents(self) -> Array:
        return self.summary.highest_currents

    @property
    def rents(self) -> Array:
        return self.summary.rents

    @property
    def worst_loadings(self) -> WorstLoadings:
        return self.summary.worst_loadings or super().worst_loadings

    def parts(self, states: Array | None = None) -> Iterator[SolvedChunk]:
        for chunk in self.problem.split(np.arange(len(self)) if states is None else states):
            latest = self._latest
            if latest is None or not np.isin(chunk, latest.states).all():
                latest = self._latest = self.problem.solve_chunk(chunk, self._change, self._known)
            yield SolvedChunk(latest.solution, chunk, latest.own[np.searchsorted(latest.states, chunk)])

    def take(self, problem: StudyProblem, kept: Array) -> StudySolution:
        starts = WarmStarts(np.arange(len(kept)), np.full(len(kept), COLD))
        if problem.rules.secured is not None:  # only securing is slow enough to need a neighbour among so few
            starts = nearest_neighbour_starts(problem.table, problem.formulator.features)
        known = _renumbered(self.securities, kept)
        return InMemorySolution(problem, problem.whole.solve_in_sequence(self._change, *starts, known))
