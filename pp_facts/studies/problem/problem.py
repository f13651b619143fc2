"""The operating problems of a study, solved for a given set of controls."""

import copy
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from pp_facts.elements.tables import Device
from pp_facts.grid.arrays import Grid
from pp_facts.grid.powerflow.operating_point import OperatingPoint
from pp_facts.kernels.records import ACTIVE_POWER, CONTROL, DEAD, FAILED, OPTIMAL, SUSCEPTANCE, Array, Points, States
from pp_facts.kernels.solvers import Solvers
from pp_facts.studies.contingencies import Contingencies, Outage
from pp_facts.studies.problem.builder import build
from pp_facts.studies.problem.formulation import Formulation
from pp_facts.studies.problem.offers import SHEDDING
from pp_facts.studies.problem.topology import with_circuit_out


@dataclass(frozen=True)
class Solution:
    """`states` are the problems as solved: an outage's depends on the normal dispatch. `cost` is by state."""

    states: States
    points: Points
    cost: Array

    @property
    def feasible(self) -> Array:
        return self.points.outcome["status"] == OPTIMAL


class Problem:
    """State k is row `row[k]` of the formulation after outage `outage[k]` (−1: none); `normal[k]` precedes it."""

    def __init__(
        self,
        grid: Grid,
        form: Formulation,
        outages: list[Outage],
        contingencies: Contingencies | None = None,
        margin: float | None = None,
        shedding_price: float | None = None,
    ) -> None:
        self.grid, self.form, self.outages, self.margin = grid, form, outages, margin
        self.remedies, self.shedding_price = contingencies, shedding_price or 0.0
        self.built = build(grid, form, outages, margin, shedding_price)
        self.solvers = Solvers(self.built.network)
        every = np.arange(len(self.built.offset))
        cases = 1 + len(outages)
        self.row, self.outage = every // cases, every % cases - 1
        self.normal = self.row * cases
        self._circuit_outages = [number for number, outage in enumerate(outages) if outage.circuits > 1]
        self.copies = 1 if margin is None else 2

    def __len__(self) -> int:
        return len(self.row)

    @property
    def n_nodes(self) -> int:
        return self.built.states.nodes.shape[1]

    @property
    def reschedules(self) -> bool:
        return len(self.built.movable) > 0

    def outage_in(self, k: int) -> Outage | None:
        return None if self.outage[k] < 0 else self.outages[self.outage[k]]

    def branches_in(self, k: int) -> Array:
        """The branches as they are in state k."""
        return with_circuit_out(self.grid, self.built.network.branches, self.outage_in(k))

    def by_branches(self, states: Array) -> Iterator[tuple[Array, Array]]:
        """Groups of the states that have the same branches: those, and the group's positions in `states`."""
        if not self._circuit_outages:
            yield self.built.network.branches, np.arange(len(states))
            return
        outage = self.outage[states]
        group = np.where(np.isin(outage, self._circuit_outages), outage, -1)
        for label in np.unique(group):
            positions = np.flatnonzero(group == label)
            yield self.branches_in(states[positions[0]]), positions

    def subset(self, kept: Array) -> "Problem":
        """The problem of some states, in rising order. Rescheduled ones need their normal state with them."""
        part, built = copy.copy(self), self.built
        per_state = {name: getattr(built, name)[kept] for name in ("offset", "alive", "slack", "stranded")}
        part.built = replace(built, states=States(*(array[kept] for array in built.states)), **per_state)
        part.row, part.outage, part.normal = (
            self.row[kept],
            self.outage[kept],
            np.searchsorted(kept, self.normal[kept]),
        )
        return part

    def all_controls(self, new: Array) -> Array:
        """The grid's controls and the `new` ones, and the same again for the stressed copy."""
        controls, own = new, self.grid.controls
        if len(own):
            controls = np.concatenate([np.broadcast_to(own, (*new.shape[:-1], len(own))), new], axis=-1, dtype=CONTROL)
        if self.margin is None:
            return controls
        stressed = controls.copy()
        stressed["site"] += np.where(stressed["model"] < SUSCEPTANCE, len(self.grid.branches), len(self.grid.nodes))
        return np.concatenate([controls, stressed], axis=-1, dtype=CONTROL)

    def new_controls(self, solution: Solution) -> Array:
        """The solved controls of the plan, as (state, copy, control)."""
        return solution.points.controls.reshape(len(self), self.copies, -1)[..., len(self.grid.controls) :]

    def solve(
        self, new: Array, warm: Solution | None = None, unchanged: Array | None = None, threads: Executor | None = None
    ) -> Solution:
        """Solve every state with the controls `new` added. States marked `unchanged` are taken from `warm`."""
        states, offset = self.built.states, self.built.offset
        out = self.solvers.new_points(states, self.all_controls(new))
        todo = np.ones(len(self), bool)
        if warm is not None:
            self._start_controls(out.controls, warm.points.controls)
            if unchanged is not None:
                todo = ~(unchanged & unchanged[self.normal]) if self.reschedules else ~unchanged
                for mine, known in zip(out, warm.points, strict=True):
                    mine[~todo] = known[~todo]

        def optimise(which: Array) -> None:
            def run(part: Array) -> None:
                for branches, positions in self.by_branches(part):
                    solvers = self.solvers.on_branches(branches)
                    solvers.optimise(states, part[positions], out, warm.points if warm else None)

            if threads is None or len(which) < 2:
                run(which)
            else:
                list(threads.map(run, np.array_split(which, min(len(which), 32))))

        if self.reschedules:
            optimise(np.flatnonzero(todo & (self.outage < 0)))
            states, offset = self.rescheduled(out.x)
            todo &= self.outage >= 0
        optimise(np.flatnonzero(todo))
        if self.reschedules:
            out.outcome["status"][out.outcome["status"][self.normal] == FAILED] = FAILED
        return Solution(states, out, out.outcome["cost"] + offset)

    def _start_controls(self, controls: Array, known: Array) -> None:
        """Controls that the warm solution had too start from their settings there."""
        mine, theirs = (array.reshape(len(self), self.copies, -1) for array in (controls, known))
        shared = min(mine.shape[-1], theirs.shape[-1])
        if shared:
            mine, theirs = mine[..., :shared], theirs[..., :shared]
            same = (mine["model"] == theirs["model"]) & (mine["site"] == theirs["site"]) & (mine["high"] > mine["low"])
            mine["u"][same] = theirs["u"][same]

    def rescheduled(self, x: Array) -> tuple[States, Array]:
        """The states and cost offsets once each outage knows its normal dispatch, which `x` holds.

        A unit may rise from there, at a price; its twin in `lowered` holds the fall. Loads may only fall.
        """
        built, injections, remedies, sn_mva = self.built, self.form.injections, self.remedies, self.grid.sn_mva
        assert remedies is not None
        after_outage = np.flatnonzero(self.outage >= 0)
        offers, rows = built.offers.take(built.movable), self.row[after_outage]
        alive, load = built.alive[after_outage][:, offers.owner], injections.is_load[offers.owner]
        before = x[self.normal[after_outage][:, None], 4 * self.n_nodes + built.movable]
        start = np.where(alive, before, 0.0)
        marginal = offers.c1[rows] + 2 * offers.c2[rows] * start
        prices = []
        for column, given in enumerate((remedies.up_price, remedies.down_price)):
            own = injections.redispatch[offers.owner, column] if given is None else np.full(len(load), float(given))
            prices.append(np.where(np.isnan(own), remedies.price_share * np.abs(marginal), own * sn_mva))
        up, down = np.where(load, 0.0, prices[0]), np.where(load, remedies.shedding_price * sn_mva, prices[1])

        # A unit that has lost all its load drops by itself, at nobody's request.
        down[(built.stranded[after_outage] & ~built.stranded[self.normal[after_outage]])[:, offers.owner]] = 0.0
        units = built.states.units.copy()
        rise, fall = (after_outage[:, None], built.movable), (after_outage[:, None], built.lowered)
        units["low"][rise], units["high"][rise] = (
            start,
            start + _room(np.where(alive & ~load, offers.high[rows] - start, 0.0)),
        )
        units["c1"][rise] += up
        units["low"][fall], units["c1"][fall] = (
            -_room(np.where(alive, start - offers.low[rows], 0.0)),
            marginal - down,
        )

        dark = ~built.alive[after_outage] & injections.is_load
        served = built.fixed[rows].real + injections.impedance_load[rows].real
        np.add.at(served.T, offers.owner, before.T)
        lost = (np.maximum(served, 0.0) * dark).sum(axis=1)
        shed_before = -(before * (~alive & (offers.role == SHEDDING))).sum(axis=1)
        offset = built.offset.copy()
        offset[after_outage] += sn_mva * (remedies.shedding_price * lost + self.shedding_price * shed_before)
        offset[after_outage] -= (up * start).sum(axis=1)
        return built.states._replace(units=units), offset

    def powers(self, x: Array, states: Array) -> Array:
        """Each injection's power in these states, as (state, injection, P or Q), from their rows of x."""
        built, injections, rows = self.built, self.form.injections, self.row[states]
        values = x[:, 4 * self.n_nodes :]
        amount = values[:, : len(built.offers.owner)].copy()
        amount[:, built.movable] += values[:, built.lowered]
        power = built.fixed[rows].T.copy()
        np.add.at(power, built.offers.owner, (amount * built.offers.step[rows]).T)
        power = power.T
        if (growth := self.form.growth) is not None:
            t = x[:, 4 * len(self.grid.nodes) * self.copies + 1 :: 4][:, : len(growth)]
            power += np.where(growth.variable >= 0, growth.step[rows] * t[:, growth.variable], 0.0)
        linked = injections.partner >= 0
        power[:, injections.partner[linked]] -= injections.efficiency[linked] * power[:, linked].real
        return np.stack([power.real, power.imag], axis=-1) * built.alive[states][..., None]

    def losses(self, solution: Solution) -> Array:
        """The active losses of each state, a dcline's included."""
        injections = self.form.injections
        power = self.powers(solution.points.x, np.arange(len(self)))[..., 0]
        controls = solution.points.controls.reshape(len(self), self.copies, -1)[:, 0]
        plants = (controls["u"][..., 0] * (controls["model"] == ACTIVE_POWER)).sum(axis=1)
        return (
            power @ (injections.sign * ~np.isin(injections.table, ("dcline", "dcline_far")))
            + plants
            - self.impedance_demand(solution).sum(axis=1)
        )

    def impedance_demand(self, solution: Solution) -> Array:
        """As (state, injection): the active power that the impedances of wards draw."""
        injections = self.form.injections
        return (
            injections.impedance_load[self.row].real
            * solution.points.x[:, 4 * injections.node + 1] ** 2
            * self.built.alive
        )

    def shed(self, solution: Solution) -> Array:
        """By state: the demand that is shed or cut off. After an outage, what a load had before counts too."""
        injections = self.form.injections
        # An impedance counts with what it draws at 1 pu.
        served = self.powers(solution.points.x, np.arange(len(self)))[..., 0]
        served += injections.impedance_load[self.row].real * self.built.alive
        wanted = injections.least_demand[self.row]
        if self.form.reschedules:
            wanted = np.maximum(wanted, served[self.normal] * (self.outage >= 0)[:, None])
        return np.maximum(wanted - np.maximum(served, 0.0), 0.0) @ injections.is_load

    def point(
        self, k: int, x: Array, controls: Array, devices: tuple[Device, ...], stressed: bool = False
    ) -> OperatingPoint:
        """State k at the solution x, or its stressed copy."""
        n = len(self.grid.nodes)
        part = slice(n * stressed, n * (1 + stressed))
        nodes, values = self.built.states.nodes[k, part], x[: 4 * self.n_nodes].reshape(-1, 4)[part]
        va, vm = np.where(nodes["kind"] == DEAD, np.nan, values[:, :2].T)
        power = self.powers(x[None], np.array([k]))[0]
        if stressed:
            power = self._stressed_powers(power, x)
        outage = self.outage_in(k)
        lost = () if outage is None else ((outage.table, outage.element),)
        injections = self.form.injections.in_states(self.row[[k]])
        own = controls.reshape(self.copies, -1)[int(stressed)]
        alive, slack = self.built.alive[k], self.built.slack[k]
        return OperatingPoint(
            self.grid,
            injections,
            power,
            alive,
            slack,
            vm,
            va,
            nodes["v_min"],
            nodes["v_max"],
            own,
            devices,
            lost,
            stressed,
        )

    def _stressed_powers(self, power: Array, x: Array) -> Array:
        """Active power grows by the margin. What has a unit of its own in the stressed copy takes that."""
        built, injections = self.built, self.form.injections
        owners = np.r_[built.offers.owner, built.offers.owner[built.movable]]
        first, units = 4 * self.n_nodes + len(owners), built.states.units[0, : len(owners)]
        separate = units["node2"] < len(self.grid.nodes)
        reactive = (units["s"].real == 0)[separate]
        power = power * (1 + (self.margin or 0.0))
        power[owners[separate], reactive.astype(int)] = 0.0
        np.add.at(power, (owners[separate], reactive.astype(int)), x[first : first + separate.sum()])
        linked = injections.partner >= 0
        power[injections.partner[linked], 0] = (
            built.fixed[0, injections.partner[linked]].real - injections.efficiency[linked] * power[linked, 0]
        )
        return power


def _room(width: Array) -> Array:
    """A range, closed where it is only the solver's distance from a bound."""
    return np.where(width > 1e-7, width, 0.0)
