"""Builds the kernels' arrays for every state: each row of a formulation, normal and after each outage.

Nodes come as the grid's, then a stressed copy of them if a loading margin is asked for, then one for
each growth variable, then one for the balance of a transfer.
"""

from dataclasses import dataclass

import numpy as np

from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import P
from pp_facts.grid.start import start_voltages
from pp_facts.kernels.pattern import analyse, locate
from pp_facts.kernels.records import NODE, REFERENCE, SHARE, UNIT, VIRTUAL, Array, Network, States
from pp_facts.studies.contingencies import Outage
from pp_facts.studies.problem.formulation import Formulation
from pp_facts.studies.problem.offers import OUTPUT, REACTIVE, SHEDDING, Offers, cut_offers
from pp_facts.studies.problem.topology import Topology, after, thevenin_impedances


@dataclass(frozen=True)
class ProblemData:
    """All arrays start with the state. The first units are the `offers`.

    Where outages are rescheduled, the units `lowered` follow, one for each of the offers `movable`.
    """

    network: Network
    states: States
    offers: Offers
    movable: Array
    lowered: Array
    fixed: Array
    offset: Array
    alive: Array
    slack: Array
    stranded: Array


def build(
    grid: Grid, form: Formulation, outages: list[Outage], margin: float | None, shedding_price: float | None
) -> ProblemData:
    injections, cases = form.injections, (None, *outages)
    n_outages = len(cases)
    n_rows = len(form.scenario)
    row, case = np.repeat(np.arange(n_rows), n_outages), np.tile(np.arange(n_outages), n_rows)
    topologies = [after(grid, injections, outage) for outage in cases]
    kind, on, alive, slack, stranded = (np.array(part)[case, row] for part in zip(*topologies, strict=True))
    reschedules = form.reschedules and n_outages > 1

    offers, fixed, constant = cut_offers(injections, reschedules or shedding_price is not None)
    injected = fixed[row] * injections.sign * alive
    nodes = _nodes(grid, form, row, kind, alive, injected)
    units = _units(form, offers, row, alive, (shedding_price or 0.0) * grid.sn_mva, shedding_price is not None)
    movable = np.flatnonzero((offers.role != REACTIVE) & reschedules)
    units = _beside(units, units[:, movable])
    lowered = len(offers.owner) + np.arange(len(movable))
    units["low"][:, lowered] = units["high"][:, lowered] = 0.0

    idle = (
        injections.costs(np.zeros_like(injections.value)) * injections.is_load
    )  # a load that is cut off may count as uncovered
    offset = np.where(alive, constant[row], idle[row]).sum(axis=1)
    branches = _branches(grid, form)
    shares = np.zeros((len(row), 0), SHARE)
    if margin is not None:
        nodes, branches, on, units = _with_stressed_copy(nodes, branches, on, units, margin)
    if form.growth is not None:
        nodes, shares = _with_growth(form, nodes, row, alive)
    if form.vcpi_limit is not None:
        by_case = [_impedances(grid, form, *pair) for pair in zip(topologies, cases, strict=True)]
        impedance = np.array(by_case)[case, row]
        _limit_vcpi(form, nodes, shares, row, alive, impedance / form.vcpi_limit)
    if form.covers_losses is not None:
        nodes, shares = _with_balance(form, nodes, units, shares, offers, row, alive, fixed)

    pairs = [(branches["f"], branches["t"]), (units["node"], units["node2"]), (shares["node"], shares["source"])]
    first, second = (np.concatenate([np.atleast_2d(pair[end])[0] for pair in pairs]).astype(np.int64) for end in (0, 1))
    pattern = analyse(nodes.shape[1], first, second)
    for array, (a, b) in zip((branches, units, shares), pairs, strict=True):
        array["block"], array["flipped"] = locate(pattern, np.atleast_2d(a)[0], np.atleast_2d(b)[0])
    states = States(*map(np.ascontiguousarray, (nodes, on, units, shares)))
    network = Network(pattern, branches, grid.flow_limit == "current")
    return ProblemData(network, states, offers, movable, lowered, fixed, offset, alive, slack, stranded)


def _beside(*arrays: Array) -> Array:
    return np.concatenate(arrays, axis=-1, dtype=arrays[0].dtype)


def _by_node(n_nodes: int, node: Array, values: Array) -> Array:
    total = np.zeros((n_nodes, len(values)), values.dtype)
    np.add.at(total, node, values.T)
    return total.T


def _nodes(grid: Grid, form: Formulation, row: Array, kind: Array, alive: Array, injected: Array) -> Array:
    injections = form.injections
    nodes = np.tile(grid.nodes, (len(row), 1))
    nodes["kind"] = kind
    nodes["demand"] -= _by_node(len(grid.nodes), injections.node, injected)
    if grid.ward_shunt.any():
        ward_shunt = _by_node(len(grid.nodes), injections.node, injections.impedance_load[row].conj())
        nodes["shunt"] += ward_shunt - grid.ward_shunt
        nodes["cost2"] = -form.loss_price * ward_shunt.real
    v_min, v_max = nodes["v_min"], nodes["v_max"]
    regulators = np.flatnonzero((injections.v_low > 0).any(axis=0) | np.isfinite(injections.v_high).any(axis=0))
    held = np.full(nodes.shape, np.nan)
    for node, vm_pu in grid.held.items():
        held[:, node] = vm_pu
    clash = np.zeros(len(grid.nodes), bool)
    for i in regulators:
        low, high, node, running = injections.v_low[row, i], injections.v_high[row, i], injections.node[i], alive[:, i]
        holds = running & (low == high)
        clash[node] |= (holds & (np.abs(held[:, node] - low) > 1e-9)).any()
        held[holds, node] = low[holds]
        v_min[running, node] = np.maximum(v_min[:, node], low)[running]
        v_max[running, node] = np.minimum(v_max[:, node], high)[running]
    # As in pandapower, a voltage that is held overrides the limits of its bus.
    v_min[:], v_max[:] = np.where(np.isnan(held), v_min, held), np.where(np.isnan(held), v_max, held)
    if (clash := clash | (v_min > v_max).any(axis=0)).any():
        raise InputError(
            f"The voltage limits and set-points at bus {listed(grid.node_bus[clash])} contradict each other, "
            "counting its generators and the buses switched to it. Widen or align them."
        )
    vm, nodes["angle_start"] = start_voltages(nodes[0], grid.branches, v_min[0], v_max[0], grid.stored_voltages)
    nodes["v_start"] = np.clip(vm, v_min, v_max)
    return nodes


def _units(form: Formulation, offers: Offers, row: Array, alive: Array, shedding_price: float, sheds: bool) -> Array:
    injections, owner = form.injections, offers.owner
    units = np.zeros((len(row), len(owner)), UNIT)
    units["node"] = units["node2"] = injections.node[owner]
    units["s"] = offers.step[row] * injections.sign[owner]
    linked = (injections.partner[owner] >= 0) & (offers.role == OUTPUT)
    units["node2"][:, linked], units["s2"][:, linked] = (
        injections.node[injections.partner[owner[linked]]],
        injections.efficiency[owner[linked]],
    )
    shorted = units["node"] == units["node2"]
    units["s"], units["s2"] = units["s"] + shorted * units["s2"], ~shorted * units["s2"]
    usable = alive[:, owner] & (sheds | (offers.role != SHEDDING))
    units["low"], units["high"] = (np.where(usable, offers.low[row], 0.0), np.where(usable, offers.high[row], 0.0))
    units["c1"] = offers.c1[row] - shedding_price * (offers.role == SHEDDING)
    units["c2"] = offers.c2[row]
    return units


def _branches(grid: Grid, form: Formulation) -> Array:
    branches = grid.branches.copy()
    if form.angle_limit is not None:
        lines = grid.branch_names[:, 0] == "line"
        branches["angle_min"][lines] = np.maximum(branches["angle_min"][lines], -form.angle_limit)
        branches["angle_max"][lines] = np.minimum(branches["angle_max"][lines], form.angle_limit)
    return branches


def _with_stressed_copy(nodes: Array, branches: Array, on: Array, units: Array, margin: float) -> tuple[Array, ...]:
    """A second grid in which all active powers are higher by the margin, and the slacks cover the losses.

    It keeps the voltage and reactive limits, but no thermal ones: the margin is one of voltage stability.
    """
    n = nodes.shape[1]
    stressed, copied = nodes.copy(), branches.copy()
    stressed["demand"] *= 1 + margin
    stressed["cost2"] = 0.0
    copied["f"], copied["t"] = branches["f"] + n, branches["t"] + n
    copied["limit"], copied["angle_min"], copied["angle_max"] = np.inf, -np.inf, np.inf

    separate = (units["s"].real == 0).all(axis=0) | (units["node"] != units["node2"]).any(axis=0)
    own = units[:, separate]
    own["node"], own["node2"], own["c1"], own["c2"] = own["node"] + n, own["node2"] + n, 0.0, 0.0
    units["node2"][:, ~separate] = units["node"][:, ~separate] + n
    units["s2"][:, ~separate] = (1 + margin) * units["s"][:, ~separate]

    reference = nodes["kind"] == REFERENCE
    first = np.argsort(~reference, axis=1, kind="stable")[:, : reference.sum(axis=1).max()]
    losses = np.zeros(first.shape, UNIT)
    losses["node"] = losses["node2"] = first + n
    losses["s"], losses["high"] = 1.0, np.where(np.take_along_axis(reference, first, axis=1), np.inf, 0.0)
    losses["low"] = -losses["high"]
    return _beside(nodes, stressed), _beside(branches, copied), _beside(on, on), _beside(units, own, losses)


def _with_growth(form: Formulation, nodes: Array, row: Array, alive: Array) -> tuple[Array, Array]:
    injections, growth = form.injections, form.growth
    assert growth is not None
    moved = np.flatnonzero(growth.variable >= 0)
    shares = np.zeros((len(row), len(moved)), SHARE)
    shares["node"], shares["source"] = injections.node[moved], nodes.shape[1] + growth.variable[moved]
    shares["s"] = growth.step[row][:, moved] * injections.sign[moved] * alive[:, moved]
    variables = np.zeros((len(row), len(growth)), NODE)
    step, own = growth.step[row][:, moved].real * alive[:, moved], growth.variable[moved]
    left = _by_node(len(growth), own, np.abs(step)) > 0
    variables["kind"], variables["cost"] = (
        VIRTUAL,
        _by_node(len(growth), own, step * injections.poly[row][:, moved, P, 1]),
    )
    variables["v_min"], variables["v_max"] = (np.where(left, bound[row], 0.0) for bound in (growth.low, growth.high))
    for i in moved[injections.sign[moved] > 0]:  # the first generator to be full ends the growth, if it runs
        room = np.maximum(injections.high[row, i, P] - injections.value[row, i, P], 0.0) / growth.step[row, i].real
        most = variables["v_max"][:, growth.variable[i]]
        most[:] = np.minimum(most, np.where(alive[:, i], room, np.inf))
    variables["v_start"] = np.clip(0.0, variables["v_min"], variables["v_max"])
    return _beside(nodes, variables), shares


def _impedances(grid: Grid, form: Formulation, topology: Topology, outage: Outage | None) -> Array:
    """The Thévenin impedances as (row, node), found once for the rows in which the same islands run."""
    _, first, alike = np.unique(topology.kind, axis=0, return_index=True, return_inverse=True)
    distinct = [thevenin_impedances(grid, form.injections, topology.in_state(row), outage) for row in first]
    return np.array(distinct)[alike.ravel()]


def _limit_vcpi(form: Formulation, nodes: Array, shares: Array, row: Array, alive: Array, impedance: Array) -> None:
    """|Z|·|S| ≤ v² at each load bus: a bound on v where the load is fixed, a share's row where it grows."""
    injections, n = form.injections, impedance.shape[1]
    load = (injections.value[row, :, 0] + 1j * injections.value[row, :, 1]) * injections.is_load * alive
    stress = impedance * np.abs(_by_node(n, injections.node, load))
    drawing = np.flatnonzero((shares["s"].real < 0).any(axis=0))
    grown, first = np.unique(shares["node"][0, drawing], return_index=True)
    first = drawing[first]
    shares["stress0"][:, first] = stress[:, grown]
    shares["stress1"][:, first] = (
        impedance * np.abs(_by_node(n, shares["node"][0], shares["s"] * (shares["s"].real < 0)))
    )[:, grown]
    stress[:, grown] *= shares["stress1"][:, first] == 0
    if (hopeless := (np.sqrt(stress) > nodes["v_max"][:, :n]).any(axis=0)[injections.node] & injections.is_load).any():
        raise InputError(
            f"net.load rows {listed(injections.index[hopeless])} are above max_vcpi at any voltage that their bus "
            "allows, as they stand or after an outage. Raise max_vcpi, or lift it with None."
        )
    nodes["v_min"][:, :n] = np.maximum(nodes["v_min"][:, :n], np.sqrt(stress))


def _with_balance(
    form: Formulation, nodes: Array, units: Array, shares: Array, offers: Offers, row: Array, alive: Array, fixed: Array
) -> tuple[Array, Array]:
    injections, growth, node = form.injections, form.growth, nodes.shape[1]
    assert growth is not None and form.covers_losses is not None and form.slack_share is not None
    # A dcline is held, so its two ends are left out.
    member = ~injections.slack & ~np.isin(injections.table, ("dcline", "dcline_far"))
    active = np.asarray((alive & form.covers_losses).any(axis=1))
    nominal = np.searchsorted(form.scenario, form.scenario)[row]
    balance = np.zeros((len(row), 1), NODE)
    balance["kind"] = VIRTUAL
    change = injections.value[nominal, :, P] - fixed[row].real * alive
    balance["demand"][:, 0] = active * (change * injections.sign * member).sum(axis=1)
    # A generator that a growth variable moves keeps its limits as an injection, but its unit stands still.
    pinned = (growth.variable[offers.owner] >= 0) & (offers.role == OUTPUT)
    output = injections.value[row, :, P] * alive
    units["low"][:, pinned] = units["high"][:, pinned] = output[:, offers.owner[pinned]]
    counted = member[offers.owner] & (offers.role == OUTPUT)
    units["node2"][:, counted], units["s2"][:, counted] = node, units["s"][:, counted].real * active[:, None]

    first = node - len(growth)
    moved = member[growth.variable >= 0]
    totals = np.zeros((len(row), len(growth)), SHARE)
    totals["node"], totals["source"] = node, first + np.arange(len(growth))
    net = _by_node(len(growth), shares["source"][0, moved] - first, shares["s"][:, moved].real)
    totals["s"] = (net + form.slack_share) * active[:, None]
    return _beside(nodes, balance), _beside(shares, totals)
