"""Where a unit pays to run, prices turn negative, and the OPF earns by every MW that it loses in the branches."""

import numpy as np

from pp_facts.grid.injections import P
from pp_facts.kernels.records import Array
from pp_facts.operation.readout.market import Settlement, nodal_prices

# Per MWh: the solver's distance from a price of zero.
_TRACE = 1e-3


def paid_losses(settlement: Settlement) -> tuple[Array, Array]:
    """By state: the most that a per unit of losses earns, and what the branches' losses do earn.

    Congestion alone can make a nodal price negative. Losses there relieve it, so a price counts only down to the
    lowest bid.
    """
    solution = settlement.solution
    data = solution.data
    most_paid = np.zeros(len(solution))
    reward = np.zeros(len(solution))
    states = np.flatnonzero((settlement.price < -_TRACE).any(axis=1) & solution.feasible)
    if not len(states) or data.formulation.is_scheduled or not data.formulation.reschedules:
        return most_paid, reward

    injections = settlement.injections
    moves = (injections.high[..., P] > injections.low[..., P]) & data.topology.alive & ~injections.is_dcline
    moves[:, list(data.rules.storages)] = False
    units = np.flatnonzero(moves.any(axis=0)).tolist()
    bids = injections.sign[units] * injections.cost_slopes(units, settlement.power[:, units, P])
    lowest_bid = bids.min(axis=(0, 2), initial=0.0, where=moves[:, units])

    branches = data.grid.branches
    for k in states[lowest_bid[states] < 0].tolist():
        paid = np.clip(-np.nan_to_num(nodal_prices(solution, k).real) * data.grid.sn_mva, 0.0, -lowest_bid[k])
        losses = solution.flows(k).supplied.real.sum(axis=0)[: len(branches)]
        most_paid[k] = paid.max()
        reward[k] = losses @ (paid[branches["f"]] + paid[branches["t"]]) / 2
    return most_paid, reward
