"""Cuts: the excess of pairs as linear functions, made at one point and read at any other."""

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.kernels.records import Array, Points
from pp_facts.kernels.simd import LANES
from pp_facts.operation.limits.cuts import Cuts
from pp_facts.operation.limits.reactions import Reactions, can_react
from pp_facts.operation.pairs import excess
from pp_facts.operation.preventive.linearisation import STICKY, linearise
from pp_facts.operation.preventive.sweep import Sweep, in_batches

# With many variables, a slope below this share of its cut's largest is left out. With few, one below its square.
_NEGLIGIBLE_SLOPE = 1e-4
_MANY_VARIABLES = 1000


def variables_of(points: Points, reactions: Reactions) -> Array:
    """As the OPF numbers them: those of the state, then three for each control, then three for each reaction."""
    settings = np.zeros((points.controls.shape[1] + len(reactions.u), 3))
    settings[:, :2] = np.concatenate([points.controls["u"][0], reactions.u])
    settings[np.isnan(settings)] = 0.0
    return np.concatenate([points.x[0], settings.ravel()])


def make_cuts(
    sweep: Sweep,
    points: Points,
    pairs: Array,
    across: Array | bool = False,
    sticky: tuple[bool, bool] = STICKY,
) -> Cuts:
    """At the sweep's point. `across` and `sticky` are as in `linearise`; a cut across a flow is zero there."""
    across = np.broadcast_to(across, len(pairs))
    controls = sweep.solved_controls
    reacts = can_react(controls) & sweep.data.rules.devices_react
    slopes = np.zeros((len(pairs), points.x.shape[1] + 3 * len(controls)))
    after = np.zeros((len(pairs), len(controls), 2))
    ends = np.flatnonzero(sweep.devices.is_at_an_end)
    by_demand = np.zeros((len(pairs), len(ends)), complex)
    in_order = pairs["outage"].argsort(kind="stable")

    def fill_in(batch: Array) -> None:
        solved = sweep.solve_each(pairs["outage"][batch])
        variables, settings, adjoint = linearise(sweep, solved, pairs[batch], across[batch], sticky)
        by_demand[batch] = adjoint[:, ends]
        if len(controls):
            after[batch, :, 0] = settings[:, : len(controls), 0] * reacts * sweep.devices.sign
            after[batch, :, 1] = settings[:, : len(controls), 1] * reacts * IS_DISC[controls["model"]]
            settings[:, np.flatnonzero(reacts)] = 0.0
            variables += sweep.devices.in_variables(settings)
        slopes[batch] = _thinned(variables, points.x.shape[1])

    size = max(sweep.batch_size // (2 * LANES), 1) * LANES  # a member has more arrays here
    sweep.for_each(fill_in, in_batches(in_order, size))
    cuts = Cuts(pairs, np.zeros(len(pairs)), slopes, after, by_demand)
    return cuts._replace(constant=np.where(across, 0.0, excess(pairs)) - values_at(cuts, points, sweep.reactions))


def _thinned(slopes: Array, n_variables: int) -> Array:
    size = np.abs(slopes)
    share = _NEGLIGIBLE_SLOPE if n_variables > _MANY_VARIABLES else _NEGLIGIBLE_SLOPE**2
    return np.where(size > share * size.max(axis=1, keepdims=True) + 1e-10, slopes, 0.0)


def as_matrix(cuts: Cuts, points: Points, reactions: Reactions) -> Array:
    """The slopes in `variables_of`. After an outage that it has no reaction to, a control keeps its normal setting."""
    count, n_controls, _ = cuts.after.shape
    first_setting = points.x.shape[1]
    first_reaction = first_setting + 3 * points.controls.shape[1]
    if first_setting == first_reaction:
        return cuts.slopes
    matrix = np.zeros((count, first_reaction + 3 * len(reactions.u)))
    matrix[:, : cuts.slopes.shape[1]] = cuts.slopes
    columns = np.tile(first_setting + 3 * np.arange(n_controls), (count, 1))
    rows, own = reactions.matching(cuts.pairs["outage"])
    columns[rows, reactions.control[own]] = first_reaction + 3 * own
    for part in range(2):
        matrix[np.arange(count)[:, None], columns + part] += cuts.after[..., part]
    return matrix


def values_at(cuts: Cuts, points: Points, reactions: Reactions) -> Array:
    return cuts.constant + times(as_matrix(cuts, points, reactions), variables_of(points, reactions))


def times(matrix: Array, vector: Array) -> Array:
    """BLAS would start threads of its own for this, which then spin and take the cores."""
    return np.einsum("ij,j->i", matrix, vector)
