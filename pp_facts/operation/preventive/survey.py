"""The limits that the power flows of a sweep break."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.flow.newton import CONVERGED, OFF
from pp_facts.kernels.records import Array
from pp_facts.kernels.views import join_records
from pp_facts.operation.limits.keys import NO_PAIRS, Limit, among, new_pairs
from pp_facts.operation.limits.security import WorstLoadings
from pp_facts.operation.preventive.sweep import Solved, Sweep
from pp_facts.workers.deadline import stop_if_due


class Survey(NamedTuple):
    """`pairs` are in the order of their keys. `rise` is by node: the most that its voltage rises."""

    pairs: Array
    worst: WorstLoadings
    rise: Array


def survey(sweep: Sweep, outages: Array, wanted: Array = NO_PAIRS) -> Survey:
    """The pairs that are broken, and the `wanted` ones of these outages, which must come in rising order."""
    size = sweep.batch_size

    def of_batch(first: int) -> Survey:
        stop_if_due()
        return _of_batch(sweep, sweep.solve(outages[first : first + size]), wanted)

    if not len(outages):
        return Survey(NO_PAIRS, WorstLoadings.none(len(sweep.state.in_grid)), np.zeros(sweep.data.n_nodes))
    if len(outages) <= size:
        return of_batch(0)
    threads = sweep.state.threads
    pairs, worst, rise = zip(*(threads.map if threads else map)(of_batch, range(0, len(outages), size)), strict=True)
    return Survey(join_records(pairs), WorstLoadings.of_all(worst), np.max(rise, axis=0))


def _of_batch(sweep: Sweep, solved: Solved, wanted: Array) -> Survey:
    state = sweep.state
    members = solved.members
    outages = solved.outages
    vm = np.where(members.nodes["kind"] == OFF, np.nan, np.abs(members.voltage))
    values, bounds = _values_and_bounds(sweep, solved, vm)
    excess = (values - bounds) * state.sides

    is_found = excess > state.broken_beyond
    wanted = wanted[among(wanted["outage"], outages)]
    is_found[outages.searchsorted(wanted["outage"]), state.positions(wanted)] = True
    diverged = members.status != CONVERGED
    is_found[diverged] = False
    rows, columns = np.divmod(np.flatnonzero(is_found), is_found.shape[1])
    limits = state.limits[columns]
    pairs = new_pairs(outages[rows], limits["kind"], limits["site"], values[rows, columns], bounds[rows, columns])
    if len(unsolved := outages[solved.partial | diverged]):
        pairs = join_records([pairs, new_pairs(unsolved, Limit.SOLUTION, np.zeros(len(unsolved), int), np.nan, np.nan)])
        pairs = pairs[pairs["key"].argsort()]

    of_flows = slice(2 * len(state.in_grid))
    by_end = (values[:, of_flows] / bounds[:, of_flows]).reshape(len(outages), 2, -1)
    shares = np.maximum(by_end[:, 0], by_end[:, 1])
    shares[solved.partial] = 0.0
    worst = WorstLoadings(shares.max(axis=0), outages[shares.argmax(axis=0)], np.full(shares.shape[1], state.k))
    rise = np.fmax.reduce(vm[~solved.partial] - sweep.variables.vm, axis=0, initial=0.0)
    return Survey(pairs, worst, rise)


def _values_and_bounds(sweep: Sweep, solved: Solved, vm: Array) -> tuple[Array, Array]:
    """As (member, limit of the state). A value that has no meaning after that outage is NaN."""
    state = sweep.state
    slacks = sweep.cases.any_slack
    members = solved.members
    is_slack = sweep.cases.is_slack[solved.outages]
    loading = sweep.solvers.loadings(members)
    p = np.where(is_slack, solved.active_powers[:, slacks], np.nan)
    q = np.where(is_slack, sweep.lacking(solved.outages, members).imag, np.nan)
    generation, capacity = _reserves(sweep, solved)
    values = np.concatenate([loading[..., 0], loading[..., 1], vm, vm, p, p, q, q, generation], axis=1)

    bounds = np.empty(values.shape)
    bounds[:] = state.limits["bound"]
    slack_nodes = sweep.data.injections.node[slacks]
    of_slacks = [members.nodes["q_min"][:, slack_nodes], members.nodes["q_max"][:, slack_nodes], capacity]
    bounds[:, -len(of_slacks) * len(slacks) :] = np.concatenate(of_slacks, axis=1)
    _derate(sweep, solved, bounds)
    return values, bounds


def _derate(sweep: Sweep, solved: Solved, bounds: Array) -> None:
    """A row that has lost a circuit has lost its rating too. One that is out, if only in part, has none."""
    shares = sweep.cases.shares[solved.outages]
    for row in np.flatnonzero(((shares > 0) | solved.partial) & (shares < 1)):
        branches = sweep.cases.branches[solved.outages[row]]
        left = sweep.state.ratings.tightest(shares[row])[branches].T if shares[row] else np.inf
        bounds[row, [branches, len(sweep.state.in_grid) + branches]] = left


def _reserves(sweep: Sweep, solved: Solved) -> tuple[Array, Array]:
    """As (member, slack): what the machines give that share a lost power with it, and what they can give."""
    cases = sweep.cases
    generation, capacity = np.full((2, len(solved.outages), len(cases.any_slack)), np.nan)
    for row, outage in enumerate(solved.outages.tolist()):
        if outage in cases.losses:
            left = sweep.balancing.shares(outage).left
            slack = cases.is_slack[outage] & left[cases.any_slack]
            generation[row, slack] = solved.active_powers[row, left].sum()
            capacity[row, slack] = sweep.balancing.high[left].sum()
    return generation, capacity
