"""The limits that the power flows of a sweep break or come near, and the charge for an outage without a solution."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.flow.aftermath import GONE
from pp_facts.kernels.flow.newton import OFF
from pp_facts.kernels.flow.sensitivity import ACTIVE
from pp_facts.kernels.records import Array
from pp_facts.kernels.views import join_records
from pp_facts.operation.limits.security import WorstLoadings
from pp_facts.operation.pairs import (
    FLOWS,
    INTERFACES,
    NO_PAIRS,
    VOLTAGES,
    Limit,
    among,
    excess,
    limit_number,
    new_pairs,
)
from pp_facts.operation.preventive.collapse import weighted_lack
from pp_facts.operation.preventive.sweep import Solved, Sweep, in_batches, sum_by_area
from pp_facts.workers.deadline import stop_if_due

# So many of a limit's worst outages are noted, if they come this near: to a flow's limit as a share, or else per unit.
_WORST_FEW = 3
_NEAR_FLOW = 0.1
_NEAR = 0.01
# The mismatch of a screening, per unit. Most of an exact power flow goes to machines that let go for less than this.
_ROUGHLY = 5e-3

# Voltages fall ever faster towards a collapse. So their excess is read this share of the way before, and enlarged.
_BEFORE_COLLAPSE = 0.02
_STILL_TO_FALL = 1.5


class Survey(NamedTuple):
    """`pairs` are in the order of their keys."""

    pairs: Array
    worst: WorstLoadings


def survey(sweep: Sweep, outages: Array, wanted: Array = NO_PAIRS) -> Survey:
    """The worst pairs of each limit, and the `wanted` ones, after these outages. They must come in rising order."""

    keep = sweep.can_keep(len(outages))

    def of_batch(batch: Array) -> Survey:
        stop_if_due()
        solved = sweep.solve(batch, keep)
        collapsed = np.flatnonzero(solved.has_collapsed)
        collapses = _collapses(sweep, solved.take(collapsed)) if len(collapsed) else NO_PAIRS
        return _of_batch(sweep, solved, wanted, collapses)

    if not len(outages):
        return Survey(NO_PAIRS, WorstLoadings.none(len(sweep.state.in_grid)))
    if len(outages) <= sweep.batch_size // 2:
        return of_batch(outages)
    # A collapse takes as long as a batch of others, so the known ones come first and apart.
    is_slow = among(outages, wanted["outage"][wanted["kind"] == int(Limit.SOLUTION)])
    batches = [*np.array_split(outages[is_slow], 2), *in_batches(outages[~is_slow], sweep.batch_size)]
    pairs, worst = zip(*sweep.for_each(of_batch, [batch for batch in batches if len(batch)]), strict=True)
    noted = _worst_few(join_records(pairs), wanted)
    return Survey(noted[noted["key"].argsort()], WorstLoadings.of_all(worst))


def screen(sweep: Sweep, outages: Array) -> Array:
    """The pairs of a survey, roughly: enough to choose the outages that are watched. A collapse has no true charge."""

    def of_batch(batch: Array) -> Array:
        stop_if_due()
        solved = sweep.attempt(batch, np.zeros(len(batch)), tolerance=_ROUGHLY)
        failed = batch[solved.diverged]
        return _of_batch(sweep, solved, NO_PAIRS, new_pairs(failed, Limit.SOLUTION, failed, 1.0, 0.0)).pairs

    return _worst_few(join_records(sweep.for_each(of_batch, in_batches(outages, sweep.batch_size))), NO_PAIRS)


def _worst_few(pairs: Array, wanted: Array) -> Array:
    """Of each limit, from those of several batches."""
    limits = limit_number(pairs)
    order = np.lexsort((-excess(pairs), limits))
    place = np.empty(len(pairs), int)
    place[order] = np.arange(len(pairs)) - np.searchsorted(limits[order], limits[order])
    return pairs[(place < _WORST_FEW) | among(pairs["key"], wanted["key"])]


def _of_batch(sweep: Sweep, solved: Solved, wanted: Array, collapses: Array) -> Survey:
    state = sweep.state
    limits = state.limits
    outages = solved.outages
    values, bounds = _values_and_bounds(sweep, solved)
    values[solved.has_collapsed | state.cases.is_void[outages]] = np.nan
    over = np.fmax((values - bounds) * state.sides, -np.inf)

    wanted = wanted[among(wanted["outage"], outages) & (wanted["kind"] != Limit.SOLUTION)]
    rows = outages.searchsorted(wanted["outage"])
    columns = limits["key"].searchsorted(limit_number(wanted))
    cells = [(rows * len(limits) + columns)[np.isfinite(over[rows, columns])]]
    n_flows = len(state.sites[Limit.FLOW_FROM]) + len(state.sites[Limit.FLOW_TO])
    nearest = np.full(len(limits), -_NEAR)
    nearest[:n_flows] = -_NEAR_FLOW * limits["bound"][:n_flows]
    columns = np.flatnonzero(over.max(axis=0) > nearest)
    candidates = over[:, columns]
    for _ in range(_WORST_FEW):
        worst = candidates.argmax(axis=0), np.arange(len(columns))
        cells.append((worst[0] * len(limits) + columns)[candidates[worst] > nearest[columns]])
        candidates[worst] = -np.inf

    rows, columns = np.divmod(np.unique(np.concatenate(cells)), len(limits))
    own = limits[columns]
    pairs = new_pairs(outages[rows], own["kind"], own["site"], values[rows, columns], bounds[rows, columns])
    pairs["price"] = own["price"]
    if len(collapses):
        pairs = join_records([pairs, collapses])
        pairs = pairs[pairs["key"].argsort()]
    return Survey(pairs, _worst_loadings(sweep, outages, values[:, :n_flows] / bounds[:, :n_flows]))


def _worst_loadings(sweep: Sweep, outages: Array, shares: Array) -> WorstLoadings:
    """From the `shares` of their limits, as (member, end of a branch)."""
    shares = np.fmax(shares, 0.0)
    highest = shares.max(axis=0)
    rising = highest.argsort()  # so that the higher end is written last
    branches = sweep.state.limits["site"][rising]
    worst = WorstLoadings.none(len(sweep.state.in_grid))
    worst.share[branches] = highest[rising]
    worst.outage[branches] = outages[shares.argmax(axis=0)[rising]]
    worst.state[:] = sweep.state.k
    return worst


def _collapses(sweep: Sweep, last: Solved) -> Array:
    """A pair for each outage, from the `last` point that solves.

    Its value is the weighted power that the grid could not take over. Its bound lies below zero by the excess over
    all limits at that point, in MVA.
    """
    state = sweep.state
    before = sweep.attempt(last.outages, np.minimum(last.left + _BEFORE_COLLAPSE, 1.0))
    mva_price = state.price * sweep.data.grid.sn_mva

    def total_excess(solved: Solved) -> Array:
        values, bounds = _values_and_bounds(sweep, solved)
        charges = np.fmax((values - bounds) * state.sides, 0.0) * state.limits["price"]
        return charges.sum(axis=1) / mva_price

    broken = np.maximum(total_excess(last), _STILL_TO_FALL * total_excess(before))
    lacking = weighted_lack(last) * (1 + _BEFORE_COLLAPSE / last.left)
    pairs = new_pairs(last.outages, Limit.SOLUTION, last.outages, lacking, -broken)
    pairs["price"] = mva_price
    return pairs


def _values_and_bounds(sweep: Sweep, solved: Solved) -> tuple[Array, Array]:
    """As (member, limit of the state). A value that has no meaning after that outage is NaN."""
    state = sweep.state
    sites = state.sites
    members = solved.members
    loading = sweep.solvers.loadings(members)
    columns = [loading[:, sites[kind], end] for end, kind in enumerate(FLOWS)]
    if any(len(sites[kind]) for kind in VOLTAGES):
        n = len(state.is_set)
        is_idle = (members.nodes["kind"][:, :n] == OFF) | (members.holds[:, :n] & state.is_set)
        vm = np.where(is_idle, np.nan, np.abs(members.voltage[:, :n]))
        columns += [vm[:, sites[kind]] for kind in VOLTAGES]
    bounds = np.tile(state.limits["bound"], (len(loading), 1))
    if state.emergency.counts_units:
        q, q_min, q_max = _reactive_powers(sweep, solved)
        first = sum(column.shape[1] for column in columns)
        lower, upper = (bounds[:, first + side * q.shape[1] :][:, : q.shape[1]] for side in range(2))
        np.minimum(lower, q_min, out=lower)
        np.maximum(upper, q_max, out=upper)
        columns += [q, q, *_shortfalls(sweep, solved)]
    if interfaces := sweep.data.grid.interfaces:
        columns += [interfaces.flows(loading[..., ACTIVE])[:, sites[kind]] for kind in INTERFACES]
    values = np.concatenate(columns, axis=1)
    _derate(sweep, solved, bounds)
    return values, bounds


def _derate(sweep: Sweep, solved: Solved, bounds: Array) -> None:
    """A row that has lost a circuit has lost its rating too."""
    limits = sweep.state.limits
    shares = sweep.cases.shares[solved.outages]
    for row in np.flatnonzero((shares > 0) & (shares < 1)):
        branch = sweep.cases.branches[solved.outages[row], 0]
        own = np.flatnonzero((limits["site"] == branch) & (limits["kind"] <= Limit.FLOW_TO))
        bounds[row, own] = sweep.state.ratings.tightest(shares[row])[branch, limits["kind"][own]]


def _reactive_powers(sweep: Sweep, solved: Solved) -> tuple[Array, Array, Array]:
    """As (member, holder): the reactive power of those that cannot let their voltage go, and its two limits."""
    state = sweep.state
    injections = sweep.data.injections
    members = solved.members
    at = injections.node[state.holders]
    nodes = members.nodes[:, at]
    holds = members.holds[:, at] & (nodes["area"] != GONE)
    holding = sum_by_area(holds, nodes["area"], sweep.cases.parts.most)
    is_firm = np.take_along_axis(holding, nodes["area"], axis=1) == 1
    rows, slacks = np.nonzero(
        state.areas.roles["slack"][sweep.cases.variant[solved.outages]] > state.machines["yields"]
    )
    of_slacks, holders = np.nonzero(at == state.machines["node"][slacks, None])
    is_firm[rows[of_slacks], holders] = True

    before = np.bincount(injections.node, sweep.injected.imag * injections.regulates)[at]
    more = (members.power[:, at] - members.extra[:, at] - nodes["injection"]).imag
    return np.where(holds & is_firm, before + more, np.nan), before + nodes["q_min"], before + nodes["q_max"]


def _shortfalls(sweep: Sweep, solved: Solved) -> Array:
    """As (upward or downward, member, machine): what the machines of an area lack, at the one that stands for them."""
    state = sweep.state
    variants = sweep.cases.variant[solved.outages]
    roles = state.areas.roles[variants]
    rows, slacks = np.nonzero(roles["slack"])
    sites = np.where(state.areas.is_main[variants[rows], slacks], state.reserve_site[slacks], slacks)
    power = solved.stages["power"][rows, 1]
    is_with_it = roles["area"][rows] == roles["area"][rows, slacks, None]
    shortfalls = np.full((2, *roles.shape), np.nan)
    np.fmax.at(shortfalls[0], (rows, sites), (power - sweep.machines["high"]).sum(axis=1, where=is_with_it))
    np.fmax.at(shortfalls[1], (rows, sites), (sweep.machines["low"] - power).sum(axis=1, where=is_with_it))
    return shortfalls
