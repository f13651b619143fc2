"""One solve of the OPF with a model of the limits after outages, held near the point that it starts from."""

from typing import Protocol

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.kernels.records import ANCHOR, EXCESS, OPTIMAL, TERM, Array, Points
from pp_facts.kernels.solvers import Effort, Near
from pp_facts.kernels.views import Variables, join_records
from pp_facts.operation.limits.additions import Extras, Terms
from pp_facts.operation.limits.cuts import Model
from pp_facts.operation.limits.reactions import Reactions, reach
from pp_facts.operation.pairs import SIDE, among, is_voltage, payer
from pp_facts.operation.preventive.cuts import as_matrix, times, variables_of
from pp_facts.operation.preventive.position import Step, least_room, merit_of
from pp_facts.operation.preventive.state import SecuredState

# A control gets a reaction to an outage if its range moves a limit there by this much, per unit.
_WORTH_A_REACTION = 1e-4
# In typical marginal costs: the price of a reaction's whole range, which keeps it as small as it can be.
_REACTION_PRICE = 2e-5
# In the squared length of a step, one per unit of power weighs one. So do 0.07 pu of a voltage that is held, and a
# third of a device's range, or a tenth of a series voltage's, whose effect is more curved.
_VOLTAGE_WEIGHT = 200.0
_SETTING_WEIGHT = 10.0
_DISC_WEIGHT = 100.0
# A narrower range weighs as this one. Else the rounds would end before a small device has moved.
_LEAST_RANGE = 0.1
# Each row costs the OPF a solve an iteration. Beyond so many, a voltage that is this far out has none of its own.
_FEW_ROWS = 48
_FAR_BROKEN = 0.01


class Optimise(Protocol):
    def __call__(self, controls: Array, warm: Points | None, extras: Extras, effort: Effort | Near = ...) -> Points: ...


class Subproblem:
    """Its variables are those of `variables_of`, with the reactions that a cut depends on."""

    def __init__(self, state: SecuredState, model: Model, centre: Points, reactions: Reactions, room: float) -> None:
        """It aims that much more `room` inside the limits that are kept, per unit."""
        self._room = room
        self._state = state
        self._model = model
        self._centre = centre
        cuts = model.limits
        controls = centre.controls[0]
        worth_it = np.abs(cuts.after).sum(axis=2) * reach(controls[: cuts.after.shape[1]]) > _WORTH_A_REACTION
        self._reactions = reactions.with_new(cuts.pairs["outage"], worth_it, controls)
        self._is_free = among(self._reactions.outage, cuts.pairs["outage"])
        self._free = self._reactions.take(self._is_free)
        self._start = variables_of(centre, self._free)

    def solve(self, optimise: Optimise, damping: float, gain: float) -> Step | None:
        """A step costs damping·length/2, in typical marginal costs. `gain` is a guess at what it will gain.

        The model gets the multipliers. None if the OPF fails.
        """
        model = self._model
        centre = self._centre
        typical = centre.outcome["price"][0]
        matrix = as_matrix(model.limits, centre, self._free)
        across = as_matrix(model.across, centre, self._free)
        shifted = self._of_shifted()
        limits, excesses, has_row = self._of_limits(matrix)
        weights = self._weights()
        extras = Extras(
            limits=[shifted, limits],
            costs=[Terms.of_matrix(across, bound=-model.across.constant, curvature=model.curvatures)],
            anchors=self._anchors(damping * typical * weights),
            multipliers=np.zeros(len(model.shifted) + len(limits.records)),
            n_local=len(model.shifted),
            excesses=excesses,
        )
        own = centre.controls[0]
        live_node = int(self._state.machines["node"][self._state.areas.roles["slack"][0].argmax()])
        controls = join_records([own, self._free.records(own, live_node, _REACTION_PRICE * typical)])
        solved = optimise(controls, centre, extras, Near(gain / typical))
        if solved.outcome["status"][0] != OPTIMAL:
            return None

        model.shifted["multiplier"], of_rows = np.split(extras.multipliers, [len(model.shifted)])
        model.limits.pairs["multiplier"][has_row] = of_rows[: np.count_nonzero(has_row)]
        if len(model.ends):  # a node's price includes what its demand does after the outages
            after_outages = times(model.limits.by_demand.T, model.limits.pairs["multiplier"])
            variables = Variables(solved.x[0], self._state.data.n_nodes)
            variables.lam_p[model.ends] += after_outages.real
            variables.lam_q[model.ends] += after_outages.imag
        points = solved._replace(controls=solved.controls[:, : len(own)].copy())
        reactions = self._reactions.as_solved(solved.controls[0, len(own) :], self._is_free)
        end = variables_of(points, reactions.take(self._is_free))
        of_shifted = shifted.coefficients * end[shifted.variables] - shifted.records["bound"]
        excess = np.concatenate([model.limits.constant + times(matrix, end), of_shifted])
        bending = model.curvatures @ (model.across.constant + times(across, end)) ** 2 / 2
        merit = merit_of(points, model.pairs, excess) + bending
        return Step(points, reactions, excess, merit, weights @ (end - self._start) ** 2)

    def _of_shifted(self) -> Terms:
        pairs = self._model.shifted
        sides = SIDE[pairs["kind"]]
        records = np.zeros(len(pairs), TERM)
        records["bound"] = sides * (pairs["bound"] - pairs["value"])
        records["price"] = pairs["price"]
        records["multiplier"] = pairs["multiplier"]
        variables = Variables.of_sizes(self._state.data.n_nodes, 0).vm[pairs["site"]]
        return Terms(records, np.ones(len(pairs), int), variables, sides)

    def _of_limits(self, matrix: Array) -> tuple[Terms, Array, Array]:
        """The rows, their excesses, and a mask of the cuts that have a row of their own.

        A limit's only cut is broken at its price. Several share an excess, which has that price. Where there are many,
        the limits that stay broken whatever the step does are summed into a last row.
        """
        cuts = self._model.limits
        constant = cuts.constant + least_room(cuts.pairs) + self._room
        here = constant + times(matrix, self._start)
        _, limit, counts = np.unique(payer(cuts.pairs), return_inverse=True, return_counts=True)
        shares = counts[limit] > 1
        shared = (np.cumsum(counts > 1) - 1)[limit[shares]]
        excesses = np.zeros(np.count_nonzero(counts > 1), EXCESS)
        excesses["price"][shared] = cuts.pairs["price"][shares]
        np.maximum.at(excesses["value"], shared, here[shares])
        excesses["multiplier"] = np.maximum(
            excesses["price"] - np.bincount(shared, cuts.pairs["multiplier"][shares]), 0
        )
        of_excesses = np.zeros((len(matrix), len(excesses)))
        of_excesses[shares, shared] = -1.0

        rows = np.hstack([matrix, of_excesses])
        fields = np.array([-constant, cuts.pairs["price"] * ~shares, cuts.pairs["multiplier"]])
        has_row = np.ones(len(rows), bool)
        if len(rows) > _FEW_ROWS:
            has_row = shares | (matrix.any(axis=1) & ~(is_voltage(cuts.pairs) & (here > _FAR_BROKEN)))
            price = cuts.pairs["price"].max()
            weights = cuts.pairs["price"] / price * (~has_row & (here > 0))
            rows = np.vstack([rows[has_row], times(rows.T, weights)])
            fields = np.c_[fields[:, has_row], [-weights @ constant, price, price]]
            cuts.pairs["multiplier"][~has_row] = price * weights[~has_row]
        terms = Terms.of_matrix(rows, bound=fields[0], price=fields[1], multiplier=fields[2])
        first = matrix.shape[1]
        variables = np.where(terms.variables < first, terms.variables, first - 1 - terms.variables)
        return terms._replace(variables=variables), excesses, has_row

    def _weights(self) -> Array:
        """By variable. The others follow from the units, the voltages that they hold, and the settings."""
        data = self._state.data
        own = self._centre.controls[0]
        first_setting = self._centre.x.shape[1]
        weights = np.zeros(len(self._start))
        of_state = Variables(weights[:first_setting], data.n_nodes)
        of_state.vm[data.injections.node[self._state.holders]] = _VOLTAGE_WEIGHT
        of_state.vm[data.growth_nodes] = of_state.dispatch[:] = 1.0
        if len(own):
            controls = join_records([own, own[self._free.control]])
            of_settings = weights[first_setting:].reshape(-1, 3)
            moves = controls["high"] > controls["low"]
            of_range = np.where(IS_DISC[controls["model"]], _DISC_WEIGHT, _SETTING_WEIGHT)
            of_settings[:, 0] = moves * of_range / np.maximum(reach(controls), _LEAST_RANGE) ** 2
            of_settings[:, 1] = of_settings[:, 0] * IS_DISC[controls["model"]]
        return weights

    def _anchors(self, weights: Array) -> Array:
        anchored = np.flatnonzero(weights)
        anchors = np.zeros(len(anchored), ANCHOR)
        anchors["variable"] = anchored
        anchors["weight"] = weights[anchored]
        anchors["centre"] = self._start[anchored]
        return anchors
