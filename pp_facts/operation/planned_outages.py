"""The planned outages of a study: what each scenario's `in_service` columns leave of the grid.

The grid holds all that is in service in any scenario. As in pandapower, an island with a slack is energised. One
without runs on or goes dark as after any other outage (`islands.py`). A year has few distinct outcomes, and all that
follows is worked out once for each.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from pp_facts.grid.arrays import Grid
from pp_facts.grid.controls import site_of
from pp_facts.grid.equipment.stepped import at_shunt_steps
from pp_facts.grid.injections import Injections, P, net_table
from pp_facts.grid.planned_outage import Element, PlannedOutage
from pp_facts.grid.topology import islands
from pp_facts.kernels.records import Array
from pp_facts.operation.contingencies import GROUP
from pp_facts.operation.islands import Parts, Separation, separate, with_both_ends
from pp_facts.operation.outages import Outage, elements_in_service, lost_controls, lost_shunts

# This bounds the memory.
_SCENARIOS_AT_ONCE = 500


def planned_outages(
    grid: Grid, in_service: Mapping[Element, Array], injections_in: Callable[[Array], Injections]
) -> Array | None:
    """The `PlannedOutage` of each scenario; None if nothing is ever out. `in_service` is by scenario."""
    if all(series.all() for series in in_service.values()):
        return None
    elements = [element for element in elements_in_service(grid) if element in in_service]
    is_out = ~np.array([in_service[element] for element in elements], bool).T
    if not is_out.any():
        return None

    usual = grid.injections()
    planned = np.empty(len(is_out), object)
    count = 0
    patterns, alike = np.unique(is_out, axis=0, return_inverse=True)
    for label, pattern in enumerate(patterns):
        scenarios = np.flatnonzero(alike.ravel() == label)
        members = tuple(element for element, out in zip(elements, pattern, strict=True) if out)
        outage = Outage(GROUP, 0, 0.0, 0.0, members=members)
        separation = separate(grid, usual, outage)
        running = _running_islands(grid, usual, separation, scenarios, injections_in)
        outcomes, same_outcome = np.unique(running, axis=0, return_inverse=True)
        for outcome, runs in enumerate(outcomes):
            planned[scenarios[same_outcome.ravel() == outcome]] = _what_is_left(
                count, grid, usual, outage, separation, runs[separation.island]
            )
            count += 1
    return planned


def _running_islands(
    grid: Grid,
    usual: Injections,
    separation: Separation,
    scenarios: Array,
    injections_in: Callable[[Array], Injections],
) -> Array:
    """As (scenario, island)."""
    own_island = separation.island[usual.node]
    has_a_slack = np.isin(np.arange(separation.island.max() + 1), own_island[usual.slack & separation.alive])
    if has_a_slack[own_island[separation.slack]].all():  # no other has a machine
        return np.tile(has_a_slack, (len(scenarios), 1))
    parts = Parts.of(usual, [separation], islands(len(grid.nodes), grid.branches))
    batches = np.array_split(scenarios, len(scenarios) // _SCENARIOS_AT_ONCE + 1)
    return has_a_slack | np.vstack([parts.running(injections_in(batch)) for batch in batches])


def _what_is_left(
    number: int, grid: Grid, usual: Injections, outage: Outage, separation: Separation, energised: Array
) -> PlannedOutage:
    on = separation.on & energised[grid.branches["f"]]
    alive = with_both_ends(usual, separation.alive & energised[usual.node])
    gone = frozenset([*outage.members, *_without_supply(grid, usual, on, energised, alive)])

    # A switched shunt rests at its step, so what it adds there is out too.
    movers = [k for k, mover in enumerate(grid.stepped.movers) if mover.table == "shunt"]
    resting = [k for k in movers if ("shunt", grid.stepped.movers[k].element) in outage.members]
    shunt = at_shunt_steps(np.zeros(len(grid.nodes), complex), grid.stepped.controls[resting], grid.stepped.pieces)
    for node, admittance in lost_shunts(grid, outage):
        shunt[node] += admittance
    first_step = len(grid.controls) - len(grid.stepped)
    return PlannedOutage(
        number=number,
        elements=outage.members,
        gone=gone,
        on=on,
        energised=energised,
        alive=alive,
        stand_ins=separation.slack & alive & ~usual.slack,
        shunt=shunt,
        controls=lost_controls(grid, outage._replace(members=tuple(gone))),
        resting_steps=[first_step + k for k in resting],
        held=dict(held for holder, held in grid.held_by.items() if holder not in gone),
    )


def _without_supply(grid: Grid, usual: Injections, on: Array, energised: Array, alive: Array) -> Iterator[Element]:
    net = grid.net
    yield from map(tuple, grid.branch_names[~on])
    yield from zip(map(net_table, usual.table[~alive]), usual.index[~alive].tolist(), strict=True)
    for device in grid.devices:
        branch, node = site_of(grid.case, device)
        if device.index is not None and not (on[branch] if device.kind.series else energised[node]):
            yield device.kind.table, device.index
    if not energised.all():
        dark = net.bus.index[(grid.bus_node >= 0) & ~energised[grid.bus_node]]
        yield from (("bus", bus) for bus in dark)
        for table in ("shunt", "svc"):
            yield from ((table, index) for index in net[table].index[net[table].bus.isin(dark)])


def during(planned: Array, injections: Injections) -> Injections:
    """With a planned outage for each state. What is out has no power, range or cost, so that no sum counts it.

    Demand that is only cut off stays, to be counted as shed. A dcline's figures are the same in all states.
    """
    injections = replace(injections, planned=planned)
    is_out = np.zeros(injections.cost_scale.shape, bool)
    for rows, own in injections.by_planned_outage():
        assert own.planned_outage is not None
        taken_out = [index for table, index in own.planned_outage.elements if table == "load"]
        is_out[rows] = (injections.table == "load") & np.isin(injections.index, taken_out)
    is_out |= ~injections.is_connected & ~cut_off_demand(injections) & ~injections.is_dcline

    idle = dict.fromkeys(("value", "low", "high", "impedance_load", "cost_scale", "slope_below_knee"), 0.0)
    arrays = {}
    for name, value in (idle | {"knee": np.nan}).items():
        arrays[name] = getattr(injections, name).copy()
        arrays[name][is_out] = value
    return replace(injections, **arrays)


def cut_off_demand(injections: Injections) -> Array:
    """As (state, injection): the demand that a planned outage leaves without supply."""
    draws = injections.high[..., P] + injections.impedance_load.real > 0
    return injections.is_load & draws & ~injections.is_connected
