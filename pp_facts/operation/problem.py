"""The operating problems of a study, solved for a given change to the network."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pp_facts.elements.control_models import GENERATES, ON_BRANCH
from pp_facts.elements.tables import Device
from pp_facts.grid.arrays import Grid
from pp_facts.grid.controls import start_at_known_settings
from pp_facts.grid.topology import BranchChange
from pp_facts.kernels.records import CONTROL, FAILED, INFEASIBLE, UNUSED, Array, Points, States
from pp_facts.kernels.solvers import COLD, Solvers, Start
from pp_facts.operation.arrays.builder import build
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.coupling import Coupling, coupling_of
from pp_facts.operation.formulation import Formulation, OperatingRules
from pp_facts.operation.limits.security import Security
from pp_facts.operation.outages import lost_controls
from pp_facts.operation.refinement import RefinedState, needs_refinement
from pp_facts.operation.setting_search import SettingSearch
from pp_facts.operation.solution import Solution
from pp_facts.operation.states import StateTable
from pp_facts.workers.deadline import stop_if_due
from pp_facts.workers.sharing import idle_threads, on_threads


class NetworkChange(NamedTuple):
    """What an investment does to the network: it adds `controls`, and changes the admittances and ratings of branches.

    The controls are the same in all states, or else a row a state. `devices` are those that they belong to, for a
    study whose `judge` may ask. `output` has factors on their ranges, as (scenario, control), where a plant follows
    a profile.
    """

    controls: Array
    branches: tuple[BranchChange, ...] = ()
    devices: tuple[Device, ...] = ()
    output: Array | None = None


NO_CHANGE = NetworkChange(np.zeros(0, CONTROL))


@dataclass(frozen=True)
class Problem:
    data: ProblemData
    coupling: Coupling
    solvers: Solvers

    @classmethod
    def of(
        cls, grid: Grid, formulation: Formulation, table: StateTable | None = None, rules: OperatingRules | None = None
    ) -> "Problem":
        """By default a state for each row of the formulation, without outages or further rules."""
        return cls.of_data(build(grid, formulation, table or StateTable.of(formulation), rules or OperatingRules()))

    @classmethod
    def of_data(cls, data: ProblemData) -> "Problem":
        return cls(data, coupling_of(data), Solvers(data.network))

    def __len__(self) -> int:
        return len(self.data)

    def take(self, kept: Array) -> "Problem":
        """The problem of some states, in rising order. Rescheduled ones need their normal state with them."""
        return replace(self, data=self.data.take(kept))

    def with_rules(self, **changes: Any) -> "Problem":
        """With other `OperatingRules`, of those that change no array."""
        return replace(self, data=replace(self.data, rules=replace(self.data.rules, **changes)))

    def with_built(self, built: tuple[BranchChange, ...]) -> "Problem":
        """With these changes to the branches. The outage of a line that has gained a circuit takes only one."""
        data = self.data
        if built == data.built:
            return self
        doubled = [tuple(data.grid.branch_names[change.branch]) for change in built if change.adds_a_circuit]
        if (cases := data.rules.secured) is not None:
            data = replace(data, rules=replace(data.rules, secured=cases.with_more_circuits(doubled)))
        elif (table := data.table.with_more_circuits(doubled)) is not data.table:
            data = build(data.grid, data.formulation, table, data.rules)
        solvers = self.solvers if data.network is self.data.network else type(self.solvers)(data.network)
        return Problem(replace(data, built=built), self.coupling, solvers)

    def all_controls(self, new: Array) -> Array:
        """The grid's controls and the `new` ones, and the same again for the stressed copy."""
        grid = self.data.grid
        controls = new
        if len(grid.controls):
            existing = np.broadcast_to(grid.controls, (*new.shape[:-1], len(grid.controls)))
            controls = np.concatenate([existing, new], axis=-1, dtype=CONTROL)
        if self.data.copies == 1:
            return controls
        stressed = controls.copy()
        stressed["site"] += np.where(ON_BRANCH[stressed["model"]], len(grid.branches), len(grid.nodes))
        stressed["regulated"] += len(grid.nodes)
        return np.concatenate([controls, stressed], axis=-1, dtype=CONTROL)

    def _new_points(self, change: NetworkChange) -> Points:
        """With each state's controls: all but those that its outages take."""
        data = self.data
        points = self.solvers.new_points(data.states, self.all_controls(change.controls))
        controls = points.controls.reshape(len(self), data.copies, -1)
        models = controls["model"]
        new = controls[..., len(data.grid.controls) :]
        if change.output is not None:
            new["low"] *= change.output[data.table.scenario, None]
            new["high"] *= change.output[data.table.scenario, None]
        for states, planned in data.planned_outages:
            for control in np.flatnonzero(GENERATES[new["model"][0, 0]]).tolist():
                if not planned.energised[new["site"][0, 0, control]]:  # or the losses would count its output
                    new["low"][states, :, control] = new["high"][states, :, control] = 0.0
            for control in planned.controls:
                models[states, :, control] = UNUSED
            for control in planned.resting_steps:
                step = data.grid.controls["u"][control, 0]
                controls["low"][states, :, control] = controls["high"][states, :, control] = step
        for number, outage in enumerate(data.table.outages if len(data.grid.controls) else ()):
            for control in lost_controls(data.grid, outage):
                models[data.table.outage == number, :, control] = UNUSED
        return points

    def solvers_for(self, states: Array) -> Iterator[tuple[Solvers, Array]]:
        """Groups of the states that have the same branches: their solvers, and their positions in `states`."""
        for positions in self.data.table.by_branch_set(states):
            if len(positions):
                yield self.solvers.on_branches(self.data.branches_in(states[positions[0]])), positions

    def solve(
        self,
        change: NetworkChange = NO_CHANGE,
        warm: Solution | None = None,
        unchanged: Array | None = None,
    ) -> Solution:
        """Solve every state of the changed network. States marked `unchanged` are taken from `warm`."""
        data = self.data
        if change.branches != data.built:
            return self.with_built(change.branches).solve(change, warm, unchanged)
        if warm is not None and warm.states.units.shape != data.states.units.shape:  # it had other islands
            warm = None
        points = self._new_points(change)
        todo = np.ones(len(self), bool)
        if warm is not None:
            start_at_known_settings(points.controls.reshape(len(self), data.copies, -1), warm.controls)
        if warm is not None and unchanged is not None:
            todo = self.coupling.affected(data, ~unchanged)
            for array, known in zip(points, warm.points, strict=True):
                array[~todo] = known[~todo]
        if warm is None:
            return self._as_judged(self._solve(points, todo, None, {}), change)
        has_this_demand = warm.data.states is data.states or np.array_equal(warm.data.fixed_power, data.fixed_power)
        start = Start.same(warm.points)._replace(is_of_this_grid=warm.data.built == data.built and has_this_demand)
        return self._as_judged(self._solve(points, todo, start, dict(warm.securities)), change)

    def solve_in_sequence(
        self, change: NetworkChange, rank: Array, source: Array, known: Mapping[int, Security]
    ) -> Solution:
        """In the order of `rank`, each state from its `source`. `known` has their securities in another solve."""
        if change.branches != self.data.built:
            return self.with_built(change.branches).solve_in_sequence(change, rank, source, known)
        points = self._new_points(change)
        points.outcome["status"] = FAILED  # a state whose like one is not solved yet starts cold
        start = Start(points, source, near=True)
        return self._as_judged(self._solve(points, np.ones(len(self), bool), start, dict(known), rank), change)

    def _as_judged(self, solution: Solution, change: NetworkChange) -> Solution:
        """With the devices at the settings that the study's `judge` likes best, if it has one."""
        judge = self.data.rules.judge
        if judge is None:
            return solution

        def solve(controls: Array, warm: Solution) -> Solution:
            stop_if_due()
            points = self.solvers.new_points(self.data.states, controls.reshape(len(self), -1))
            return self._solve(points, np.ones(len(self), bool), Start.same(warm.points), {})

        return SettingSearch(solution, solve, lambda trial: judge(trial.data, trial, lambda: change.devices)).best()

    def _solve(
        self,
        points: Points,
        todo: Array,
        start: Start | None,
        securities: dict[int, Security],
        rank: Array | None = None,
    ) -> Solution:
        """`securities` come as those of the warm start, and are replaced as the states are solved."""
        data = self.data

        def optimise(states: States, which: Array) -> None:
            def run(part: Array) -> None:
                for solvers, positions in self.solvers_for(part):
                    self._optimise(solvers, states, part[positions], points, start, securities)
                    solvers.confirm(states, part[positions], points)

            if rank is not None:  # each waits for the one that it starts from
                run(which[np.argsort(rank[which])])
            elif len(which) > 1 and idle_threads():
                # Enough parts that no thread waits long for the last.
                list(on_threads(run, np.array_split(which, min(len(which), 32))))
            else:
                run(which)

        states, cost_offset = self.coupling.solve(data, optimise, points, todo)
        return Solution(data, states, points, points.outcome["cost"] + cost_offset, securities)

    def _optimise(
        self,
        solvers: Solvers,
        states: States,
        which: Array,
        points: Points,
        start: Start | None,
        securities: dict[int, Security],
    ) -> None:
        """As `Solvers.optimise`. The states that need more than one OPF are solved one at a time."""
        data = self.data
        if not needs_refinement(data):
            if not data.rules.prices_violations:
                return solvers.optimise(states, which, points, start)
            pays = np.array([k in securities for k in which.tolist()], bool)
            solvers.optimise(states, which[~pays], points, start)
            which = which[pays | (points.outcome["status"][which] == INFEASIBLE)]
        for k in which.tolist():
            stop_if_due()
            warm = like = None
            if start is not None and (source := int(start.source[k])) != COLD:
                warm = Points(*(array[source : source + 1] for array in start.points))
                if source != k:
                    like = securities.get(source)
                elif not start.is_of_this_grid and k in securities:
                    like = securities[k]._replace(model=None)  # its cuts are of another grid
            state = States(*(array[k : k + 1] for array in states))
            refined = RefinedState(data, k, solvers, state, securities.pop(k, None), like)
            solved, security = refined.solve(points.controls[k], warm)
            if data.rules.secured is not None or len(security.pairs):
                securities[k] = security
            for array, values in zip(points, solved, strict=True):
                array[k] = values[0]
