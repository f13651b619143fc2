"""Quantities after outages as linear functions of the OPF's variables. `kernels/flow/sensitivity.py` has the method."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.grid.equipment.stepped import at_tap_positions, table_values
from pp_facts.kernels.flow.sensitivity import Seeds, Slopes
from pp_facts.kernels.records import TAP, Array
from pp_facts.operation.limits.keys import VOLTAGES, Limit, is_flow
from pp_facts.operation.preventive.sweep import Solved, Sweep

# Per unit: the step over which a tap's or a shunt's slope is taken.
_NUDGE = 1e-7


class Linear(NamedTuple):
    """A row for each function. Its slopes are in the OPF's `variables`, and in the `settings` after its outage, which
    are (row, control of the power flows, u0 or u1). `adjoint` is its slope in each node's demand after the outage.
    """

    variables: Array
    settings: Array
    adjoint: Array


def linearise(sweep: Sweep, solved: Solved, function: Array, pairs: Array, weight: Array) -> Linear:
    """Function f is the sum of weight·value over the pairs whose `function` it is, all after the outage of member f.

    An imaginary weight stands for the change at right angles to a flow.
    """
    count = len(solved.outages)
    balancing = sweep.balancing
    node = sweep.data.injections.node
    kind = pairs["kind"]
    site = pairs["site"]
    members = solved.members
    seeds = Seeds(
        np.zeros((*members.branch_on.shape, 2), complex),
        np.zeros(members.extra.shape),
        np.zeros(members.extra.shape, complex),
        sweep.devices.series,
    )
    of_flows = is_flow(pairs)
    seeds.flow[function[of_flows], site[of_flows], kind[of_flows]] = weight[of_flows]
    own_power = np.zeros((count, len(node)))
    others = (array[~of_flows].tolist() for array in (function, kind, site, weight.real))
    for row, limit, at, factor in zip(*others, strict=True):
        if limit in VOLTAGES:
            seeds.voltage[row, at] += factor
        elif limit in (Limit.MIN_Q, Limit.MAX_Q):
            seeds.balance[row, node[at]] += 1j * factor
        else:
            # A machine's P is its own, with its share of what is lost. A slack also gives what its node then lacks.
            own_power[row, balancing.shares(solved.outages[row]).left if limit == Limit.RESERVE else at] += factor
            seeds.balance[row, node[at]] += factor

    linear = _through_the_grid(sweep, solved, seeds)
    if balancing.is_distributed:
        linear = _with_shared_losses(sweep, solved, linear, own_power)
    _add_units(sweep, solved, linear, own_power)
    return linear


def _through_the_grid(sweep: Sweep, solved: Solved, seeds: Seeds) -> Linear:
    controls = sweep.solved_controls
    slopes_of = partial(sweep.solvers.slopes, sweep.intact(), solved.members, seeds)
    stepped = np.flatnonzero(IS_STEPPED[controls["model"]])
    if not len(stepped):
        slopes = slopes_of(sweep.untapped[:0])
        return Linear(_in_variables(sweep, slopes), slopes.settings_after, slopes.adjoint)

    taps = stepped[controls["model"][stepped] == TAP]
    nudged_controls = controls.copy()
    nudged_controls["u"][stepped, 0] += _NUDGE
    pieces = sweep.data.network.pieces
    nudged = at_tap_positions(sweep.untapped, nudged_controls, pieces)[controls["site"][taps]]
    nudged["block"] = controls["site"][taps]
    slopes = slopes_of(nudged)

    variables = _in_variables(sweep, slopes)
    first_setting = len(sweep.variables.x)
    variables[:, first_setting + 3 * taps] = slopes.nudged / _NUDGE
    if len(shunts := np.setdiff1d(stepped, taps)):
        nodes = controls["site"][shunts]
        added = (table_values(nudged_controls[shunts], pieces) - table_values(controls[shunts], pieces))[:, 0] / _NUDGE
        squares = np.abs(solved.members.voltage[:, nodes]) ** 2 - sweep.variables.vm[nodes] ** 2
        variables[:, first_setting + 3 * shunts] = (slopes.adjoint[:, nodes] * added).real * squares
    return Linear(variables, slopes.settings_after, slopes.adjoint)


def _in_variables(sweep: Sweep, slopes: Slopes) -> Array:
    variables = sweep.devices.in_variables(slopes.settings)
    of_x = sweep.variables.like(variables[:, : len(sweep.variables.x)])
    of_x.va[:] += slopes.voltages.real
    of_x.vm[:] += slopes.voltages.imag
    return variables


def _with_shared_losses(sweep: Sweep, solved: Solved, linear: Linear, own_power: Array) -> Linear:
    """The machines share out just as much as leaves the slack's node lacking nothing."""
    node = sweep.data.injections.node
    members = solved.members
    shares = np.array([sweep.balancing.shares(outage).other for outage in solved.outages.tolist()])
    balance = np.zeros(members.extra.shape, complex)
    for row, outage in enumerate(solved.outages.tolist()):
        slack_nodes = node[sweep.cases.slacks_after(outage)]
        balance[row, slack_nodes] = sweep.cases.node_island[slack_nodes] == sweep.cases.island[outage]
    seeds = Seeds(
        np.zeros((*members.branch_on.shape, 2), complex), np.zeros(balance.shape), balance, sweep.devices.series
    )
    lacking = _through_the_grid(sweep, solved, seeds)

    by_sharing = ((own_power - linear.adjoint[:, node].real) * shares).sum(axis=1)
    lack_by_sharing = (lacking.adjoint[:, node].real * shares).sum(axis=1)
    factor = np.divide(by_sharing, lack_by_sharing, out=np.zeros(len(shares)), where=shares.any(axis=1))
    return Linear(*(own + np.einsum("f,f...->f...", factor, added) for own, added in zip(linear, lacking, strict=True)))


def _add_units(sweep: Sweep, solved: Solved, linear: Linear, own_power: Array) -> None:
    """The grid's slopes take it that all injections stay. Add those of the ones that do not."""
    data = sweep.data
    injections = data.injections
    at_nodes = linear.adjoint[:, injections.node]
    # By injection: the slope in the P and in the Q that it feeds in.
    slope = own_power + 1j * at_nodes.imag * injections.regulates
    for row, outage in enumerate(solved.outages.tolist()):
        if (loss := sweep.cases.losses.get(outage)) is not None:
            shares = sweep.balancing.shares(outage)
            slope[row, loss.lost] = at_nodes[row, loss.lost]
            slope[row, shares.counted] += (own_power[row] - at_nodes[row].real) @ shares.lost

    offers = data.segments
    fed_in = offers.step[data.table.row[sweep.state.k]] * injections.sign[offers.owner]
    of_units = (slope[:, offers.owner] * fed_in.conj()).real
    if len(injections.sending_ends):
        of_units += slope[:, injections.partner[offers.owner]].real * offers.delivers
    of_x = sweep.variables.like(linear.variables[:, : len(sweep.variables.x)])
    of_x.dispatch[:, : len(offers.owner)] += of_units
