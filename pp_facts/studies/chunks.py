"""All states of a study, solved in bounded memory.

A study of ordinary size is one chunk, which keeps its arrays: a plan then starts from the solution without it. A *long*
one is formulated, built and solved a chunk at a time, each state starting from a like one. Only its figures are kept,
and a state is solved again when its detail is asked for. Chunks depend on the study alone, so workers cannot change an
answer.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from tqdm import tqdm

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import Injections
from pp_facts.grid.topology import BranchChange
from pp_facts.kernels.records import FAILED, OPTIMAL, Array
from pp_facts.kernels.solvers import COLD
from pp_facts.operation.formulation import Formulation, OperatingRules
from pp_facts.operation.limits.security import Security, WorstLoadings
from pp_facts.operation.problem import NO_CHANGE, NetworkChange, Problem
from pp_facts.operation.readout.figures import (
    Congestion,
    StateFigures,
    Summary,
    congestion_of,
    state_figures,
    worst_loadings,
)
from pp_facts.operation.refinement import needs_refinement
from pp_facts.operation.solution import Solution
from pp_facts.operation.states import FormulatedRows, StateTable
from pp_facts.progress import bar_options
from pp_facts.studies.warm_starts import WarmStarts, nearest_neighbour_starts
from pp_facts.studies.workers import Workers

# In nodes over all states. The arrays of a node take some 2 kB while plans are solved.
KEPT_NODES = 100_000
CHUNK_NODES = 60_000
# A chunk may have to solve some states again for its own to start from, which must not be most of its work.
_LEAST_STATES = 48
# Securing from a like state is several times as fast, so so many preventive states make a long study.
_KEPT_SECURED_STATES = 48
_SOLVES_IN_WHOLE_STEPS = 4.0
_SOLVES_TO_SECURE = 10.0
_SOLVES_AN_OUTAGE = 0.3
# In nodes of plain OPFs: work that takes a second or so.
_WORTH_A_BAR = 100_000
# And work that takes several times as long as starting a process.
_WORTH_PROCESSES = 1.5e6


class Formulator(FormulatedRows, Protocol):
    """Formulates any of a study's rows. `features` are by scenario, and near one another for like ones."""

    @property
    def features(self) -> Array: ...

    @property
    def template(self) -> Formulation: ...

    def of_rows(self, rows: Array) -> Formulation: ...


class Chunk(NamedTuple):
    """The problem of some `states` of a study, in rising order, which are at the positions `own` in it.

    `solved` are all that it holds. The others are those that they start from.
    """

    problem: Problem
    states: Array
    own: Array
    solved: Array


class Part(NamedTuple):
    """A solved `Chunk`."""

    solution: Solution
    states: Array
    own: Array


class _Order(NamedTuple):
    """To solve these `states`. `known` are securities from another solve, by state."""

    states: Array
    change: NetworkChange
    known: Mapping[int, Security]


class StudyProblem:
    """`whole` is the problem of all states, unless the study is long. `in_one_piece` asks for that at any size.

    `formulation` has all rows where there is a `whole`, and otherwise a few.
    """

    def __init__(
        self,
        grid: Grid,
        formulator: Formulator,
        table: StateTable,
        rules: OperatingRules,
        workers: Workers,
        in_one_piece: bool = False,
    ) -> None:
        self.grid = grid
        self.formulator = formulator
        self.table = table
        self.rules = rules
        self.workers = workers
        self.whole: Problem | None = None
        nodes_a_state = len(grid.nodes) * rules.copies
        self.chunk_size = max(int(CHUNK_NODES / nodes_a_state / self.relative_cost), _LEAST_STATES)
        secures_many = rules.secured is not None and len(table) > _KEPT_SECURED_STATES
        if in_one_piece or not (len(table) * nodes_a_state > KEPT_NODES or secures_many):
            self.formulation = formulator.of_rows(np.arange(len(formulator.scenario)))
            self.whole = some = Problem.of(grid, self.formulation, table, rules)
        else:
            self.formulation = formulator.template
            some = self._built(np.arange(min(len(table), 2)))
        self.n_nodes = some.data.n_nodes
        self.reschedules = some.data.reschedules
        work = len(table) * self.n_nodes * self.relative_cost
        if self.whole is None and needs_refinement(some.data) and work > _WORTH_PROCESSES:
            workers.prefer_processes()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def injections(self) -> Injections:
        return self.formulation.injections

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

    @cached_property
    def starts(self) -> WarmStarts:
        return nearest_neighbour_starts(self.table, self.formulator.features)

    def _split(self, states: Array) -> list[Array]:
        """Into chunks of like states."""
        in_order = self.starts.in_order(states)
        return [np.sort(in_order[first : first + self.chunk_size]) for first in range(0, len(states), self.chunk_size)]

    def chunks(self, states: Array | None = None) -> Iterator[Chunk]:
        """Of all states, or of some in rising order."""
        states = np.arange(len(self)) if states is None else states
        if self.whole is not None:
            return iter([Chunk(self.whole, states, states, np.arange(len(self)))])
        return map(self._chunk, self._split(states))

    def _chunk(self, states: Array) -> Chunk:
        solved = self.starts.with_sources(states)
        return Chunk(self._built(solved), states, np.searchsorted(solved, states), solved)

    def _built(self, states: Array) -> Problem:
        """They must include their normal states."""
        table = self.table.take(states)
        # A transfer is measured from the first row of its scenario.
        rows = np.union1d(table.row, np.searchsorted(self.formulator.scenario, table.scenario))
        table = replace(table, row=np.searchsorted(rows, table.row))
        return Problem.of(self.grid, self.formulator.of_rows(rows), table, self.rules)

    def with_normal_states(self, states: Array) -> Array:
        """In rising order, with those that they need in order to be solved."""
        return np.union1d(states, self.table.normal[states] if self.reschedules else states)

    def take(self, kept: Array) -> "StudyProblem":
        """The problem of a few states, in rising order. Rescheduled ones need their normal state with them."""
        if self.whole is not None:
            return self.holding(self.whole.take(kept))
        return self.rebuilt(self.grid, self.formulator, kept)

    def rebuilt(self, grid: Grid, formulator: Formulator, kept: Array) -> "StudyProblem":
        """As `take`, for a grid in which other equipment moves."""
        other = copy.copy(self)
        other.grid = grid
        other.formulator = formulator
        with_normal = np.union1d(kept, self.table.normal[kept])
        return other.holding(other._built(with_normal).take(np.searchsorted(with_normal, kept)))

    def holding(self, whole: Problem) -> "StudyProblem":
        """A copy that consists of this one problem."""
        other = copy.copy(self)
        vars(other).pop("starts", None)
        other.whole = whole
        other.formulation = whole.data.formulation
        other.table = whole.data.table
        other.rules = whole.data.rules
        return other

    def solve(
        self,
        change: NetworkChange = NO_CHANGE,
        warm: "StudySolution | None" = None,
        unchanged: Array | None = None,
        threads: Executor | None = None,
    ) -> "StudySolution":
        """Solve every state of the changed network. States marked `unchanged` may be taken from `warm`.

        The chunks of a long study go to its `workers`, so no worker may ask for one.
        """
        if self.whole is not None:
            start = None if warm is None else warm.whole
            return StudySolution.of(self, self.whole.solve(change, start, unchanged, threads))

        known = {} if warm is None else warm.securities
        todo = np.ones(len(self), bool)
        summaries = []
        if warm is not None and warm.summary is not None and unchanged is not None:
            todo = ~(unchanged & unchanged[self.table.normal])
            summaries.append(warm.summary.take(np.flatnonzero(~todo)))
        orders = [self._order(states, change, known) for states in self._split(np.flatnonzero(todo))]
        with self.bar(int(todo.sum())) as bar:
            for summary in self.workers.each(_summarise, self, orders):
                summaries.append(summary)
                bar.update(len(summary.states))
        whole = Summary.joined(summaries)
        return StudySolution(self, whole.cost, whole.outcome, whole.new_controls, None, change, known, whole)

    def bar(self, count: int) -> tqdm:
        """For so many states, if they take a while."""
        takes_a_while = count * self.n_nodes * self.relative_cost > _WORTH_A_BAR
        options = bar_options(self.workers.progress if takes_a_while else False, is_long=True)
        return tqdm(total=count, desc="solve", unit=" states", **options)

    def _order(self, states: Array, change: NetworkChange, known: Mapping[int, Security]) -> _Order:
        needed = self.starts.with_sources(states).tolist() if known else []
        return _Order(states, change, {k: known[k] for k in needed if k in known})

    def solve_chunk(self, states: Array, change: NetworkChange, known: Mapping[int, Security]) -> Part:
        problem, _, own, solved = self._chunk(states)
        securities = {position: known[k] for position, k in enumerate(solved.tolist()) if k in known}
        return Part(problem.solve_in_sequence(change, *self.starts.take(solved), securities), states, own)


def _summarise(problem: StudyProblem, order: _Order) -> Summary:
    return Summary.of(*problem.solve_chunk(*order))


@dataclass
class StudySolution:
    """Arrays have the state as their first axis, and are named as in `Solution`, which `parts` and `state` give.

    It holds either the `whole` solution, or its `summary`, with the `change` and the `known` securities that gave it.
    """

    problem: StudyProblem
    cost: Array
    outcome: Array
    new_controls: Array
    whole: Solution | None = None
    change: NetworkChange = NO_CHANGE
    known: Mapping[int, Security] = field(default_factory=dict)
    summary: Summary | None = None
    _latest: Part | None = None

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

    @property
    def _kept(self) -> Solution:
        assert self.whole is not None
        return self.whole

    @cached_property
    def figures(self) -> StateFigures:
        return self.summary.figures if self.summary else state_figures(self._kept)

    @cached_property
    def congestion(self) -> Congestion:
        return self.summary.congestion if self.summary else congestion_of(self._kept)

    @property
    def losses(self) -> Array:
        return self.figures.losses if self.summary else self._kept.losses

    @property
    def securities(self) -> Mapping[int, Security]:
        """Of the states that have one."""
        return (self.summary or self._kept).securities

    @property
    def built(self) -> tuple[BranchChange, ...]:
        return self.change.branches if self.summary else self._kept.data.built

    @property
    def highest_currents(self) -> Array:
        """By branch, over all states."""
        return (self.summary or self._kept).highest_currents

    @property
    def worst_loadings(self) -> WorstLoadings:
        kept = self.summary.worst_loadings if self.summary else None
        return kept or WorstLoadings.of_all([worst_loadings(*part) for part in self.parts()])

    @property
    def powers(self) -> Array:
        return self.by_state(lambda solution: solution.powers)

    def parts(self, states: Array | None = None) -> Iterator[Part]:
        """The detail of all states, or of some in rising order. Those of a long study come in no order."""
        states = np.arange(len(self)) if states is None else states
        if self.whole is not None:
            yield from [Part(self.whole, states, states)] if len(states) else []
            return
        for chunk in self.problem._split(states):
            latest = self._latest
            if latest is None or not np.isin(chunk, latest.states).all():
                latest = self._latest = self.problem.solve_chunk(chunk, self.change, self.known)
            yield Part(latest.solution, chunk, latest.own[np.searchsorted(latest.states, chunk)])

    def each_of(self, states: Array) -> Iterator[int]:
        """These states, in an order in which `state` has each at hand."""
        for part in self.parts(np.unique(states)):
            yield from part.states.tolist()

    def state(self, k: int) -> tuple[Solution, int]:
        """A solution that holds state k, and its position there."""
        ((solution, _, own),) = self.parts(np.array([k]))
        return solution, int(own[0])

    def by_state(self, function: Callable[[Solution], Array]) -> Array:
        """What a function gives for each state of a `Solution`, for all states."""
        if self.whole is not None:
            return function(self.whole)
        states, values = zip(*((states, function(part)[own]) for part, states, own in self.parts()), strict=True)
        return np.concatenate(values)[np.argsort(np.concatenate(states))]

    def take(self, problem: StudyProblem, kept: Array) -> "StudySolution":
        """The states `kept`, which are those of `problem`."""
        whole = problem.in_one_piece
        if self.whole is not None:
            return StudySolution.of(problem, self.whole.take(kept))
        known = {position: self.securities[k] for position, k in enumerate(kept.tolist()) if k in self.securities}
        cold = WarmStarts(np.arange(len(kept)), np.full(len(kept), COLD))
        rank, source = cold if whole.data.rules.secured is None else problem.starts
        return StudySolution.of(problem, whole.solve_in_sequence(self.change, rank, source, known))
