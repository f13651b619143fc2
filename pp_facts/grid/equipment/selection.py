"""Which of a net's equipment moves, what is asked to but cannot, and how positions are written back."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_facts.errors import listed, warn_user
from pp_facts.grid.equipment.names import SHUNTS, SLACK_VOLTAGE, TAPS
from pp_facts.grid.equipment.shunts import are_loads, read_shunts
from pp_facts.grid.equipment.stepped import SteppedEquipment
from pp_facts.grid.equipment.taps import read_taps, separate_tap_tables
from pp_facts.grid.injections import NO_LIMIT_MVA, Injections, P
from pp_facts.grid.ratings import WINDINGS, flags, numbers
from pp_facts.grid.seams import Case
from pp_facts.kernels.records import Array


def read_stepped(case: Case, branches: Array, moves: tuple[str, ...], held_shunts: list[int]) -> SteppedEquipment:
    """The taps and shunts that `moves` names, and those that are `controllable`; but no `held_shunts`."""
    net = case.net
    movers = []
    for table in WINDINGS:
        wanted = flags(net[table], "controllable", False) | (TAPS in moves)
        if wanted.any():
            movers += read_taps(case, branches, table, wanted)
    wanted = flags(net.shunt, "controllable", False)
    if SHUNTS in moves:
        wanted |= ~are_loads(case)
    wanted &= ~net.shunt.index.isin(held_shunts)
    return SteppedEquipment.of([*movers, *read_shunts(case, wanted)])


def with_free_slack_voltages(injections: Injections, v_min: Array, v_max: Array) -> Injections:
    """The slacks that hold a voltage inside their node's limits get those instead."""
    low = v_min[injections.node]
    high = v_max[injections.node]
    is_held = injections.slack & (injections.v_low == injections.v_high)
    freed = is_held & (low <= injections.v_low) & (injections.v_high <= high)
    return replace(
        injections, v_low=np.where(freed, low, injections.v_low), v_high=np.where(freed, high, injections.v_high)
    )


def with_reversible_dclines(injections: Injections, net: pandapowerNet) -> Injections:
    """Each sending end may take power in too. `min_p_mw` limits the flow from to_bus, by default to `max_p_mw`."""
    ends = injections.sending_ends
    links = net.dcline.loc[injections.index[ends]]
    forward = numbers(links, "max_p_mw", np.inf)
    backward = np.where(np.isnan(numbers(links, "min_p_mw")), forward, -numbers(links, "min_p_mw"))
    capacity = np.array([forward, backward])
    capacity = np.where(capacity < NO_LIMIT_MVA, capacity / net.sn_mva, np.inf)
    as_set, reversed_ = np.where(injections.at_to[ends], capacity[::-1], capacity)

    fixed_loss = injections.value[:, injections.partner[ends], P]
    arriving = injections.efficiency[ends] * reversed_ - fixed_loss
    low = injections.low.copy()
    high = injections.high.copy()
    low[:, ends, P] = np.where(reversed_ > 0, -np.maximum(arriving, 0.0), -reversed_)
    high[:, ends, P] = np.maximum(as_set, low[:, ends, P])
    return replace(injections, low=low, high=high)


def warn_of_unmoved(
    case: Case, stepped: SteppedEquipment, moves: tuple[str, ...], injections: Callable[[], Injections]
) -> None:
    """Name what was asked to move and stays."""
    stuck = [*_stuck_taps(case, stepped, TAPS in moves)]
    if SHUNTS in moves:
        shunts = case.net.shunt
        stay = are_loads(case) & flags(shunts, "in_service", True) & ~flags(shunts, "controllable", False)
        why = "draw active power, so they count as load and stay as set. Set controllable=True to switch them"
        stuck.append(("shunt", shunts.index[stay], why))
    if SLACK_VOLTAGE in moves:
        stuck += _stuck_slacks(injections())
    for table, rows, why in stuck:
        if len(rows):
            warn_user(f"net.{table} rows {listed(rows)} {why}.")


def _stuck_taps(case: Case, stepped: SteppedEquipment, all_asked: bool) -> Iterator[tuple[str, Array, str]]:
    for table in WINDINGS:
        frame = case.net[table]
        is_flagged = flags(frame, "controllable", False)
        if not (is_flagged | all_asked).any():
            continue
        columns = {mover.element: mover.column for mover in stepped.movers if mover.table == table}
        moving = frame.index.map(lambda index, columns=columns: columns.get(index, ""))
        live = (case.branches(table).reshape(-1, len(frame)) >= 0).any(axis=0)
        width = numbers(frame, "tap_max") - numbers(frame, "tap_min")
        has_a_step = (numbers(frame, "tap_step_percent", 0.0) != 0) | (numbers(frame, "tap_step_degree", 0.0) != 0)
        is_meant_to = np.isfinite(numbers(frame, "tap_pos")) & has_a_step & (width != 0)
        stuck = live & (moving == "") & (is_flagged | (is_meant_to & all_asked))
        remedy = "Enter tap_pos, tap_min, tap_max, tap_changer_type and a step"
        yield table, frame.index[stuck], f"have no tap that can move, and stay as set. {remedy}"
        has_two = (moving == "tap_pos") & (numbers(frame, "tap2_max") > numbers(frame, "tap2_min"))
        yield table, frame.index[has_two], "have two tap changers, and the second stays as set. Swap them to move it"


def _stuck_slacks(injections: Injections) -> Iterator[tuple[str, Array, str]]:
    held = injections.slack & (injections.v_low == injections.v_high).all(axis=0)
    why = "keep their voltage, since min_vm_pu to max_vm_pu of their bus is no range around it. Widen that"
    for table in np.unique(injections.table[held]):
        yield table, injections.index[held & (injections.table == table)], why


def write_positions(net: pandapowerNet, stepped: SteppedEquipment, controls: Array) -> None:
    """Set the taps and shunts of a copy of the grid's net as the solved `controls` have them."""
    positions = stepped.positions(controls)
    places = [(mover.table, mover.column) for mover in stepped.movers]
    for table, column in dict.fromkeys(places):
        own = [k for k, place in enumerate(places) if place == (table, column)]
        by_element = {stepped.movers[k].element: positions[k] for k in own}
        net[table].loc[list(by_element), column] = np.array(list(by_element.values())).astype(net[table][column].dtype)
        if column == "tap_pos":
            separate_tap_tables(net, table, list(by_element))


def report_positions(net: pandapowerNet, stepped: SteppedEquipment) -> None:
    """Copy them into the result tables."""
    for table, column in dict.fromkeys((mover.table, mover.column) for mover in stepped.movers):
        net[f"res_{table}"][column] = net[table][column].astype(float)
