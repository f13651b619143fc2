"""The OPFs of a study with a device at every site, each setting at a price."""

from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from pp_facts.investment.catalogue import Catalogue
from pp_facts.kernels.records import OPTIMAL, SETTLED_ACCURACY, Array, Points, States
from pp_facts.kernels.solvers import Solvers, Start
from pp_facts.operation.problem import Problem
from pp_facts.planning.bound.pieces import Pieces
from pp_facts.studies.problem import SolvedChunk
from pp_facts.studies.state_set import StateSet
from pp_facts.workers.deadline import stop_if_due
from pp_facts.workers.sharing import on_threads

# By field of a control: the power of its setting's unit.
_DIMENSIONS = {"low": 1, "high": 1, "price": -1, "slope": -1, "curvature": -2}


class RelaxedStates(NamedTuple):
    """Some states, at their `positions` among those that count.

    `cost` is without the settings' prices, and NaN where the OPF failed. `controls` are those that are `active`, as
    (state, copy of the grid, control).
    """

    positions: Array
    cost: Array
    active: Array
    controls: Array
    points: Points


class _Batch(NamedTuple):
    """States with the same branches. `controls` and `reactance_share` are as (copy of the grid, control).

    `at_rest` is their solution without devices.
    """

    solvers: Solvers
    states: States
    positions: Array
    cost_offset: Array
    at_rest: Points
    controls: Array
    reactance_share: Array


class Relaxation:
    """`controls` are those of all candidates, each with an `owner`, and with a range that includes zero.

    Of the `states`, those `counting` have a `weight`. Of a group that counts by its worst, any one gives a bound.
    """

    def __init__(self, states: StateSet, catalogue: Catalogue) -> None:
        self.states = states
        weights = states.state_weights(states.base)
        self.counting = np.flatnonzero(weights)
        self.weight = weights[self.counting]
        self.copies = states.problem.rules.copies
        parts = np.array([len(template.parts) for template in catalogue.templates])[catalogue.group]
        self.owner = np.repeat(np.arange(len(catalogue)), parts)
        self.controls = _able_to_rest(catalogue.controls(range(len(catalogue))))
        self._kept = None
        if not states.problem.is_long:
            self._kept = [part for chunk in states.base.parts(self.counting) for part in self._parts_of(chunk)]

    def _parts_of(self, chunk: SolvedChunk) -> Iterator[_Batch]:
        data = chunk.solution.data
        problem = Problem.of_data(data)
        controls = problem.all_controls(self.controls).copy()
        pieces = Pieces(data.network, data.states, controls)
        controls["site"] = pieces.sites
        by_copy = controls.reshape(self.copies, -1), pieces.reactance_share.reshape(self.copies, -1)
        for whole, alike in problem.solvers_for(chunk.own):
            solvers = Solvers(pieces.network(whole.network.branches))
            for some in np.array_split(alike, min(len(alike), 8)):
                own = chunk.own[some]
                arrays = pieces.states(States(*(array[own] for array in data.states)))
                positions = np.searchsorted(self.counting, chunk.states[some])
                without_devices = Points(*(array[own] for array in chunk.solution.points))
                at_rest = solvers.new_points(arrays, without_devices.controls)
                pieces.carry_over(without_devices, at_rest)
                yield _Batch(solvers, arrays, positions, data.cost_offset[own], at_rest, *by_copy)

    def solve(
        self, active: Array, priced: Callable[[Array], Array], warm: list[RelaxedStates]
    ) -> Iterator[RelaxedStates]:
        """With the controls `active`, whose ranges and prices `priced` gives for the states at some positions.

        `warm` is empty, or an earlier solution with these controls among others.
        """

        def optimise(job: tuple[_Batch, RelaxedStates | None]) -> RelaxedStates:
            part, start = job
            stop_if_due()
            return self._optimise(part, active, priced(part.positions), start)

        if self._kept is not None:
            yield from on_threads(optimise, list(zip_longest(self._kept, warm)))
            return
        for chunk in self.states.base.parts(self.counting):
            yield from on_threads(optimise, list(zip_longest(self._parts_of(chunk), ())))

    def _optimise(self, part: _Batch, active: Array, priced: Array, start: RelaxedStates | None) -> RelaxedStates:
        n_existing = len(self.states.grid.controls)
        count = len(part.positions)
        used = np.r_[np.arange(n_existing), n_existing + active]
        controls = np.repeat(part.controls.take(used, axis=1)[None], count, axis=0)
        new = controls[:, :, n_existing:]
        # A TCSC's setting is a share of its piece's reactance in the kernels, and of its branch's outside.
        unit = part.reactance_share[:, n_existing + active]
        for field, power in _DIMENSIONS.items():
            new[field] = priced[field] / unit**power
        existing = part.at_rest.controls.reshape(count, self.copies, n_existing)
        for field in ("u", "model"):  # a state may have a device out of service
            controls[field][:, :, :n_existing] = existing[field]
        if start is not None:
            new["u"] = start.controls["u"][:, :, np.searchsorted(start.active, active)] / unit[..., None]

        points = part.solvers.new_points(part.states, controls.reshape(count, -1))
        each = np.arange(count)
        known = start.points if start else part.at_rest
        part.solvers.optimise(part.states, each, points, Start(known, each, patient=True))
        solved = points.controls.reshape(controls.shape)[:, :, n_existing:]
        priced["u"] = solved["u"] * unit[..., None]
        priced["gradient"] = solved["gradient"] / unit[..., None]
        outcome = points.outcome
        is_optimal = outcome["status"] == OPTIMAL
        cost = np.where(is_optimal, outcome["cost"], np.nan)
        at_least = cost - SETTLED_ACCURACY * np.abs(cost) * outcome["settled"]
        return RelaxedStates(part.positions, at_least + part.cost_offset, active, priced, points)


def _able_to_rest(controls: Array) -> Array:
    """A device that is not built has no setting, and holds nothing."""
    controls["low"] = np.minimum(controls["low"], 0.0)
    controls["high"] = np.maximum(controls["high"], 0.0)
    controls["hold_p"] = controls["hold_q"] = np.nan
    controls["hold_v"] = 0.0
    return controls
