"""The interface to the OPFs of a study's states and their solutions. `in_memory.py` and `chunks.py` implement it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from tqdm import tqdm

from pp_facts.elements.tables import Device
from pp_facts.grid.injections import Injections
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.grid.topology import BranchChange
from pp_facts.kernels.records import FAILED, OPTIMAL, Array
from pp_facts.kernels.views import join_records
from pp_facts.operation.formulation import Formulation, Growth, OperatingRules
from pp_facts.operation.limits.security import Security, WorstLoadings
from pp_facts.operation.outages import Outage
from pp_facts.operation.problem import NO_CHANGE, NetworkChange, Problem
from pp_facts.operation.readout.figures import Congestion, StateFigures, worst_loadings
from pp_facts.operation.readout.rents import rents_of
from pp_facts.operation.solution import Solution
from pp_facts.operation.states import FormulatedRows, StateTable
from pp_facts.progress import bar_options
from pp_facts.studies.scenarios.resolve import Resolver
from pp_facts.studies.storage.schedule import Schedule
from pp_facts.workers.sharing import Pool, current_workers

# Users' objectives import the first two from here.
__all__ = ["Formulation", "Growth", "StudyProblem", "StudySolution"]


@dataclass(frozen=True)
class WorkSettings:
    """Work is counted in nodes of plain OPFs, some ten microseconds each. Choices follow it and never the clock, so
    that every machine gives the same answer. The first four are measured numbers of OPFs.
    """

    solves_in_whole_steps: float = 4.0
    solves_to_secure: float = 10.0
    solves_an_outage: float = 0.3
    solves_to_set_devices: float = 150.0
    # A solve with less work takes less time than the Python around it.
    worth_a_thread: float = 60
    # About a second.
    worth_a_bar: float = 1e5
    # A search can afford such a solve for a plan or two only.
    too_dear_to_search: float = 1e6


WORK = WorkSettings()


class Formulator(FormulatedRows, Protocol):
    """Formulates any of a study's rows. `features` are by scenario, and near one another for like ones."""

    resolver: Resolver
    schedule: Schedule | None
    planned: Array | None

    @property
    def features(self) -> Array: ...

    @property
    def template(self) -> Formulation: ...

    def of_rows(self, rows: Array) -> Formulation: ...

    def with_schedule(self, schedule: Schedule) -> "Formulator": ...


class Chunk(NamedTuple):
    """The problem of some `states` of a study, in rising order, which are at the positions `own` in it.

    `solved` are all that it holds. The others are those that they start from.
    """

    problem: Problem
    states: Array
    own: Array
    solved: Array


class SolvedChunk(NamedTuple):
    solution: Solution
    states: Array
    own: Array


@dataclass(frozen=True, eq=False)
class StudyProblem(ABC):
    """`prototype` is the problem of some of the states at least. It shows what they have in common.

    Plans and chunks are best solved on the `pool`.
    """

    is_long: ClassVar[bool]

    grid: StudyGrid
    formulator: Formulator
    table: StateTable
    prototype: Problem
    pool: Pool

    @abstractmethod
    def solve(
        self, change: NetworkChange = NO_CHANGE, warm: "StudySolution | None" = None, unchanged: Array | None = None
    ) -> "StudySolution":
        """Solve every state of the changed network. States marked `unchanged` may be taken from `warm`."""

    @abstractmethod
    def chunks(self, states: Array | None = None) -> Iterator[Chunk]:
        """The arrays of all states, or of some in rising order."""

    @abstractmethod
    def take(self, kept: Array) -> "StudyProblem":
        """The problem of a few states in rising order, in memory. Rescheduled ones need their normal state too."""

    @abstractmethod
    def with_schedule(self, schedule: Schedule) -> "StudyProblem":
        """The same states, with this schedule of the storages in place of any other."""

    def __len__(self) -> int:
        return len(self.table)

    @property
    def schedule(self) -> Schedule | None:
        return self.formulator.schedule

    @property
    def whole(self) -> Problem:
        """The problem of all states, for a caller that has seen to it that they are in memory."""
        assert not self.is_long
        return self.prototype

    @property
    def formulation(self) -> Formulation:
        """Of all rows, or of a few where the study is long."""
        return self.formulator.template if self.is_long else self.prototype.data.formulation

    @property
    def injections(self) -> Injections:
        return self.formulation.injections

    @property
    def rules(self) -> OperatingRules:
        return self.prototype.data.rules

    @property
    def outages(self) -> tuple[Outage, ...]:
        return (self.rules.secured or self.table).outages

    @property
    def reschedules(self) -> bool:
        return self.prototype.data.reschedules

    def with_normal_states(self, states: Array) -> Array:
        """In rising order, with those that they need in order to be solved."""
        return np.union1d(states, self.table.normal[states] if self.reschedules else states)

    @property
    def n_nodes(self) -> int:
        return self.prototype.data.n_nodes

    @property
    def size(self) -> int:
        """The nodes of all its OPFs."""
        return len(self) * self.n_nodes

    @property
    def relative_cost(self) -> float:
        """What solving a state takes, in plain OPFs of the kernels."""
        cost = self.prototype.solvers.relative_cost
        if len(self.grid.stepped):
            cost *= WORK.solves_in_whole_steps
        if self.rules.judge is not None:
            cost *= WORK.solves_to_set_devices
        if self.rules.secured is not None:
            cost *= WORK.solves_to_secure + WORK.solves_an_outage * len(self.rules.secured)
        return cost

    @property
    def work(self) -> float:
        """That of one solve of all states."""
        return self.size * self.relative_cost

    @property
    def is_dear(self) -> bool:
        return self.is_long or self.work > WORK.too_dear_to_search

    @property
    def is_tiny(self) -> bool:
        return self.size < WORK.worth_a_thread

    def progress_bar(self, count: int) -> tqdm:
        """For so many states, if they take a while."""
        takes_a_while = self.work * count / len(self) > WORK.worth_a_bar
        options = bar_options(current_workers().progress if takes_a_while else False, is_long=True)
        return tqdm(total=count, desc="solve", unit=" states", **options)


class StudySolution(ABC):
    """Arrays have the state as their first axis, and are named as in `Solution`, which `parts` and `state` give.

    `securities` are those of the states that have one. It has a `schedule` if the storages' was chosen for it.
    """

    problem: StudyProblem
    cost: Array
    outcome: Array
    new_controls: Array
    built: tuple[BranchChange, ...]
    securities: Mapping[int, Security]
    schedule: Schedule | None = None

    @property
    @abstractmethod
    def figures(self) -> StateFigures: ...

    @property
    @abstractmethod
    def congestion(self) -> Congestion: ...

    @property
    @abstractmethod
    def highest_currents(self) -> Array:
        """By branch, over all states."""

    @property
    def losses(self) -> Array:
        return self.figures.losses

    @abstractmethod
    def parts(self, states: Array | None = None) -> Iterator[SolvedChunk]:
        """The detail of all states, or of some in rising order. Those of a long study come in no order."""

    @abstractmethod
    def take(self, problem: StudyProblem, kept: Array) -> "StudySolution":
        """The states `kept`, which are those of `problem`."""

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

    @property
    def worst_loadings(self) -> WorstLoadings:
        return WorstLoadings.of_all([worst_loadings(*part) for part in self.parts()])

    @property
    def rents(self) -> Array:
        return join_records([rents_of(*part) for part in self.parts()])

    def most_violated(self, count: int) -> Array:
        """Of the infeasible states, the worst first."""
        broken = np.flatnonzero(~self.feasible)
        return broken[np.argsort(-self.violation[broken], kind="stable")[:count]]

    def by_stage(self) -> Iterator[tuple["StudySolution", Array]]:
        """The solutions that have one set of new devices each, and the states that they stand for."""
        yield self, np.arange(len(self))

    def devices_in(self, k: int, devices: tuple[Device, ...]) -> tuple[Device, ...]:
        """Of the new `devices` that it was solved for, those that exist in state k."""
        return devices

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
        states, values = zip(*((states, function(part)[own]) for part, states, own in self.parts()), strict=True)
        return np.concatenate(values)[np.argsort(np.concatenate(states))]

    @property
    def powers(self) -> Array:
        return self.by_state(lambda solution: solution.powers)
