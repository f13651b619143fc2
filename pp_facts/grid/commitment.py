"""Relaxed commitment: a unit may run anywhere from zero, on the convex hull of its cost.

A unit that is off costs nothing. So the hull is a line from the origin to the output with the lowest average cost, its
*knee*, and the unit's own cost from there on. That line stands for running at the knee for a part of the time.
"""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.grid.costs import Steps
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.ratings import flags
from pp_facts.kernels.records import Array

AS_SET = "fixed"
RELAXED = "relaxed"


def as_commitment(value: object) -> str:
    if value not in (AS_SET, RELAXED):
        raise InputError(f'commitment must be "{AS_SET}" or "{RELAXED}", not {value!r}.')
    return str(value)


def with_relaxed_commitment(injections: Injections, net: pandapowerNet) -> Injections:
    """Of the units that can be dispatched, those that have a least output or a cost at no load."""
    low = injections.low[..., P]
    high = injections.high[..., P]
    starts_at_a_cost = (low > 0) | ((low == 0) & (injections.poly[..., P, 0] > 0))
    relaxed = starts_at_a_cost & _can_be_stopped(injections, net)
    if (unbounded := (relaxed & np.isinf(high)).any(axis=0)).any():
        table = injections.table[unbounded][0]
        rows = listed(injections.index[unbounded & (injections.table == table)])
        raise InputError(f'commitment="relaxed" needs a max_p_mw for net.{table} rows {rows}. Enter one.')

    knee = np.full(low.shape, np.nan)
    for unit in np.flatnonzero(relaxed.any(axis=0)).tolist():
        states = relaxed[:, unit]
        knee[states, unit] = _most_economic_output(injections, unit, states)
    low = injections.low.copy()
    low[relaxed, P] = 0.0
    poly = injections.poly.copy()
    poly[relaxed & (high == 0), P, 0] = 0.0  # it is not available
    average_cost = np.divide(injections.running_costs(knee, P), knee, out=np.zeros(knee.shape), where=knee > 0)
    return replace(injections, low=low, poly=poly, knee=knee, slope_below_knee=average_cost)


def _can_be_stopped(injections: Injections, net: pandapowerNet) -> Array:
    """As (state, injection). An sgen with one fixed output, such as must-take wind, has to run."""
    can_be_stopped = np.zeros(injections.knee.shape, bool)
    can_be_stopped[:, injections.table == "ext_grid"] = True
    gens = injections.table == "gen"
    can_be_stopped[:, gens] = flags(net.gen, "controllable", True)[net.gen.index.get_indexer(injections.index[gens])]
    sgens = injections.table == "sgen"
    can_be_stopped[:, sgens] = injections.low[:, sgens, P] < injections.high[:, sgens, P]
    return can_be_stopped


def _most_economic_output(injections: Injections, unit: int, states: Array) -> Array:
    """On a piece of the cost a + b·p + c·p², the average is lowest at √(a/c), or else at an end."""
    low = injections.low[states, unit, P, None]
    high = injections.high[states, unit, P, None]
    c0, c1, c2 = injections.poly[states, unit, P].T[..., None]
    steps = injections.steps.get((unit, P), Steps(np.zeros(0), np.zeros(1)))
    on_each_piece = np.r_[steps.breaks, steps.breaks.max(initial=0.0)]
    intercepts = c0 + steps.cost(on_each_piece) - steps.slopes * on_each_piece
    with np.errstate(divide="ignore", invalid="ignore"):
        stationary = np.nan_to_num(np.sqrt(intercepts / c2), posinf=0.0)
        outputs = np.clip(np.hstack([low, high, stationary, np.tile(steps.breaks, (len(low), 1))]), low, high)
        averages = (c0 + steps.cost(outputs)) / outputs + c1 + c2 * outputs
    best = np.where(outputs > 0, averages, np.inf).argmin(axis=1)
    return outputs[np.arange(len(outputs)), best]
