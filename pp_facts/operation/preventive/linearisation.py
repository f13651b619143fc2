"""The excess of pairs as linear functions of the OPF's variables. `kernels/flow/sensitivity.py` has the method."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.grid.equipment.stepped import at_tap_positions, table_values
from pp_facts.grid.injections import P, Q
from pp_facts.kernels.flow.aftermath import GONE
from pp_facts.kernels.flow.sensitivity import ACTIVE, Seeds, Slopes
from pp_facts.kernels.records import TAP, Array
from pp_facts.operation.pairs import INTERFACES, SIDE, Limit, is_flow
from pp_facts.operation.preventive.collapse import weighted_lack
from pp_facts.operation.preventive.sweep import Solved, Sweep, sum_by_area

# Per unit: the step over which a tap's or a shunt's slope is taken.
_NUDGE = 1e-7
STICKY = (True, True)


class Linear(NamedTuple):
    """A row for each pair. Its slopes are in the OPF's `variables`, and in the `settings` after its outage, which
    are (row, control of the power flows, u0 or u1). `adjoint` is its slope in each node's demand after the outage.
    """

    variables: Array
    settings: Array
    adjoint: Array


def linearise(
    sweep: Sweep, solved: Solved, pairs: Array, across: Array | bool = False, sticky: tuple[bool, bool] = STICKY
) -> Linear:
    """`solved` has a member for each pair. For a flow that is marked, it is the change `across` it, at right angles.

    A machine that an outage drives to a limit is there whatever its set-point, until that has moved far enough. Unless
    its (P, Q) are `sticky`, the slopes are those from there on.
    """
    seeds = _seeds(sweep, solved, pairs, across)
    linear = _through_the_grid(sweep, solved, seeds)
    # A shortfall is the sum of the powers of an area's machines.
    own_power = np.where(_is_shortfall(pairs), np.where(pairs["kind"] == Limit.RESERVE, 1.0, -1.0), 0.0)
    _share_losses(sweep, solved, linear, own_power)
    _add_injections(sweep, solved, linear, own_power[:, None] * _in_its_area(sweep, solved, pairs), sticky)

    # A collapse is as far off as the power that is spared must change, to undo a change in the output that decides it.
    for row in np.flatnonzero(pairs["kind"] == int(Limit.SOLUTION)):
        relief = (linear.adjoint[row].conj() * solved.members.extra[row]).real.sum()
        factor = weighted_lack(solved)[row] / relief if abs(relief) > 1e-6 else 0.0
        for slopes in linear:
            slopes[row] = np.nan_to_num(factor * slopes[row])
    return linear


def _is_shortfall(pairs: Array) -> Array:
    return (pairs["kind"] == int(Limit.RESERVE)) | (pairs["kind"] == int(Limit.SURPLUS))


def _no_seeds(sweep: Sweep, solved: Solved) -> Seeds:
    members = solved.members
    flow = np.zeros((*members.branch_on.shape, 3), complex)
    shape = members.extra.shape
    return Seeds(flow, np.zeros(shape), np.zeros(shape, complex), sweep.devices.series, sweep.devices.is_at_an_end)


def _seeds(sweep: Sweep, solved: Solved, pairs: Array, across: Array | bool) -> Seeds:
    seeds = _no_seeds(sweep, solved)
    kind = pairs["kind"]
    site = pairs["site"]
    rows = np.flatnonzero(is_flow(pairs))
    seeds.flow[rows, site[rows], kind[rows]] = np.where(across, 1j, np.ones(len(pairs)))[rows]
    rows = np.flatnonzero((kind == int(Limit.MIN_VOLTAGE)) | (kind == int(Limit.MAX_VOLTAGE)))
    seeds.voltage[rows, site[rows]] = SIDE[kind[rows]]
    for row in np.flatnonzero(kind > int(Limit.MAX_VOLTAGE)):
        if kind[row] == Limit.SOLUTION:
            seeds.balance[row] = 1j * solved.deciding[row]
        elif kind[row] in INTERFACES:
            interfaces = sweep.data.grid.interfaces
            seeds.flow[row, interfaces.branches, ACTIVE] = SIDE[kind[row]] * interfaces.weights[site[row]]
        elif kind[row] in (Limit.MIN_Q, Limit.MAX_Q):
            seeds.balance[row, sweep.data.injections.node[site[row]]] = 1j * SIDE[kind[row]]
        else:
            slack = _slack_for(sweep, solved.outages[row], site[row])
            seeds.balance[row, sweep.machines["node"][slack]] = 1.0 if kind[row] == Limit.RESERVE else -1.0
    return seeds


def _slack_for(sweep: Sweep, outage: int, site: int) -> int:
    """The machine that is the slack of the area for whose reserve that injection stands."""
    state = sweep.state
    variant = sweep.cases.variant[outage]
    machine = int(sweep.cases.machines.searchsorted(site))
    of_its_island = np.flatnonzero(state.areas.is_main[variant] & (state.reserve_site == machine))
    return int(of_its_island[0]) if len(of_its_island) else machine


def _in_its_area(sweep: Sweep, solved: Solved, pairs: Array) -> Array:
    """As (pair, machine): those whose shortfall it is."""
    areas = sweep.state.areas.roles["area"][sweep.cases.variant[solved.outages]]
    marks = np.zeros(areas.shape, bool)
    for row in np.flatnonzero(_is_shortfall(pairs)):
        marks[row] = areas[row] == areas[row, _slack_for(sweep, solved.outages[row], pairs["site"][row])]
    return marks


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
        after = slopes.adjoint[:, nodes] * np.abs(solved.members.voltage[:, nodes]) ** 2
        before = slopes.of_intact[:, nodes] * sweep.variables.vm[nodes] ** 2
        variables[:, first_setting + 3 * shunts] = ((after - before) * added).real
    return Linear(variables, slopes.settings_after, slopes.adjoint)


def _in_variables(sweep: Sweep, slopes: Slopes) -> Array:
    variables = sweep.devices.in_variables(slopes.settings)
    of_x = sweep.variables.like(variables[:, : len(sweep.variables.x)])
    of_x.va[:] += slopes.voltages.real
    of_x.vm[:] += slopes.voltages.imag
    return variables


def _share_losses(sweep: Sweep, solved: Solved, linear: Linear, own_power: Array) -> None:
    """So far a slack takes any change in losses. Where others do, they take as much as leaves its node in balance."""
    node = sweep.machines["node"]
    shares = solved.stages["share"][:, 1]
    roles = sweep.state.areas.roles[sweep.cases.variant[solved.outages]]
    hands_on = (roles["slack"] > 0) & (shares < 1)
    if not len(rows := np.flatnonzero(hands_on.any(axis=1))):
        return
    _, firsts, alike = np.unique(solved.outages[rows], return_index=True, return_inverse=True)
    distinct = solved.take(rows[firsts])
    seeds = _no_seeds(sweep, distinct)
    members, slacks = np.nonzero(hands_on[rows[firsts]])
    seeds.balance[members, node[slacks]] = 1.0
    lacking = Linear(*(slopes[alike] for slopes in _through_the_grid(sweep, distinct, seeds)))

    in_those_areas = lacking.adjoint[:, node].real != 0
    shares = shares[rows] * in_those_areas
    by_sharing = ((own_power[rows, None] - linear.adjoint[rows][:, node].real) * shares).sum(axis=1)
    factor = by_sharing / (lacking.adjoint[:, node].real * shares).sum(axis=1)
    for slopes, added in zip(linear, lacking, strict=True):
        slopes[rows] += np.einsum("f,f...->f...", factor, added)


def _add_injections(sweep: Sweep, solved: Solved, linear: Linear, own_power: Array, sticky: tuple[bool, bool]) -> None:
    """The grid's slopes take it that all injections stay. Add those of the ones that do not."""
    data = sweep.data
    injections = data.injections
    cases = sweep.cases
    variants = cases.variant[solved.outages]
    areas = sweep.state.areas.of_injections[variants]
    at_nodes = linear.adjoint[:, injections.node]
    # By injection: the slope in the P and in the Q that it feeds in.
    slope = np.where(areas == GONE, at_nodes, 0.0)

    holders = np.flatnonzero(injections.regulates)
    at = injections.node[holders]
    stuck = solved.members.holds[:, at] | sticky[Q]
    slope.imag[:, holders] = at_nodes.imag[:, holders] * np.where(areas[:, holders] == GONE, 1.0, stuck)

    # Back through the two stages of sharing. What a machine that is stuck gives more before, the others give less.
    stuck_first, stuck_second = np.moveaxis((solved.stages["overshoot"] > 0) & sticky[P], 1, 0)
    of_machines = areas[:, cases.machines]
    nodal = at_nodes.real[:, cases.machines]
    shared = (own_power - nodal) * (1 - stuck_second)
    of_lost = sum_by_area(shared * solved.stages["share"][:, 0], of_machines, cases.parts.most)
    of_lost[:, GONE] = 0.0
    of_own_area = np.take_along_axis(of_lost, of_machines, axis=1)
    through_sharing = nodal + (1 - stuck_first) * shared + stuck_first * of_own_area
    slope.real[:, cases.machines] = np.where(of_machines == GONE, nodal, through_sharing)
    if variants.any():
        island = cases.island[injections.node]
        main = of_own_area * sweep.state.areas.is_main[variants]
        of_islands = sum_by_area(main, np.broadcast_to(island[cases.machines], main.shape), cases.parts.most)
        slope.real += of_islands[:, island] - np.take_along_axis(of_lost, areas, axis=1)

    # At the ends of a device that reacts, the grid's slopes leave the injections out.
    slope -= at_nodes * sweep.devices.is_at_an_end[injections.node]

    row = data.table.row[sweep.state.k]
    offers = data.segments
    of_x = sweep.variables.like(linear.variables[:, : len(sweep.variables.x)])
    of_units = (slope[:, offers.owner] * (offers.step[row] * injections.sign[offers.owner]).conj()).real
    if len(injections.sending_ends):
        of_units += slope[:, injections.partner[offers.owner]].real * offers.delivers
    of_x.dispatch[:, : len(offers.owner)] += of_units
    if (growth := data.formulation.growth) is not None:
        by_growth = (slope * (growth.step[row] * injections.sign).conj()).real
        variable = np.broadcast_to(growth.variable, slope.shape)
        of_x.vm[:, data.growth_nodes] += sum_by_area(by_growth, variable, len(growth))[:, :-1]
