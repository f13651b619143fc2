"""The congestion rents of solved states: what each limit on a flow or an interface earns at its shadow price."""

import numpy as np

from pp_facts.kernels.records import Array, record
from pp_facts.kernels.views import join_records
from pp_facts.operation.pairs import is_flow, is_interface
from pp_facts.operation.solution import Solution
from pp_facts.operation.states import NO_OUTAGE

# Per hour. The `site` is a branch, or an interface counted on from the last of those.
RENT = record(real="rent", integer="state outage site")
# A limit binds if its shadow price is this share of a typical marginal cost.
BINDS = 1e-3


def _rents(states: Array | int, outages: Array, sites: Array, rents: Array) -> Array:
    records = np.zeros(len(sites), RENT)
    records["state"] = states
    records["outage"] = outages
    records["site"] = sites
    records["rent"] = rents
    return records


def rents_of(solution: Solution, states: Array, own: Array) -> Array:
    """Of these `states` of a study, which are at the positions `own`."""
    data = solution.data
    n_branches = len(data.grid.branches)
    least = BINDS * solution.points.outcome["price"]
    prices = solution.multipliers(own).flow[:, :n_branches]
    found = [np.zeros(0, RENT)]
    for alike in data.table.by_branch_set(own):
        rows, sites, ends = np.nonzero(prices[alike] > least[own[alike], None, None])
        rows = alike[rows]
        branches = data.branches_in(own[alike[0]])[sites]
        rents = prices[rows, sites, ends] * branches["limit"][np.arange(len(sites)), ends]
        if data.network.limit_is_current:  # the kernel's row is in the power, which is the current times the voltage
            rents *= solution.vm[own[rows], np.where(ends, branches["t"], branches["f"])] ** 2
        found.append(_rents(states[rows], data.table.outage[own[rows]], sites, rents))

    for k, position in zip(states.tolist(), own.tolist(), strict=True) if solution.securities else ():
        pairs = solution.security(position).pairs
        is_after_outage = pairs["outage"] != NO_OUTAGE
        pairs = pairs[
            (is_interface(pairs) | (is_flow(pairs) & is_after_outage)) & (pairs["multiplier"] > least[position])
        ]
        outages = np.maximum(pairs["outage"], data.table.outage[position])
        sites = pairs["site"] + n_branches * is_interface(pairs)
        found.append(_rents(k, outages, sites, pairs["multiplier"] * np.abs(pairs["bound"])))
    return join_records(found)
