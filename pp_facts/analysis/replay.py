"""Replays solved states through pandapower's own power flow."""

import copy
from collections.abc import Iterator

import numpy as np
from pandapower import pandapowerNet

from pp_facts.analysis.outage_replay import outages_to_replay, replay_outages
from pp_facts.elements.tables import Device
from pp_facts.grid.commitment import RELAXED
from pp_facts.grid.powerflow.operating_point import OperatingPoint, write_ranges
from pp_facts.grid.powerflow.replay import Replay, replay
from pp_facts.kernels.records import Array
from pp_facts.results.verification import Verification
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.scenarios.write import write_state
from pp_facts.studies.state_set import StateSet
from pp_facts.units import TOLERANCE_PU
from pp_facts.workers.deadline import stop_if_due

# A replay takes as long as a hundred OPFs, so a result has only some states replayed unasked; fewer once time is up.
USUAL_STATES = 24
FEWEST_STATES = 3


def replay_state(
    states: StateSet, solution: StudySolution, devices: tuple[Device, ...], k: int, stressed: bool = False
) -> tuple[Replay, OperatingPoint]:
    part, position = solution.state(k)
    point = part.point(position, solution.devices_in(k, devices), stressed)
    return replay(point, _net_in(states, k, point)), point


def _net_in(states: StateSet, k: int, point: OperatingPoint) -> pandapowerNet:
    """With the ranges that the study has widened."""
    net = copy.deepcopy(states.grid.net)
    write_state(net, states.problem.formulator.resolver.values(states.table.scenario[[k]]))
    if states.objective.is_scheduled or states.study.commitment == RELAXED:
        write_ranges(net, point.injections)
    return net


def verify(states: StateSet, solution: StudySolution, devices: tuple[Device, ...], most: int | None) -> Verification:
    """Replay all states, or `most` of them; none if any is infeasible."""
    if not solution.feasible.all():
        return Verification(np.nan, np.nan, "", 0, len(states))
    positions = _states_to_replay(states, solution, most)
    # Beside a search, two outages for each state that is usually replayed take little time. Beside one solve they would
    # take most of it.
    outages_a_state = None if most is None else max((2 * most if devices else most // 3) // len(positions), 1)
    mismatch = 0.0
    violation = 0.0
    worst = ""
    replays = 0
    for k in solution.each_of(positions):
        for found, where in _replays(states, solution, devices, k, outages_a_state):
            stop_if_due()
            replays += 1
            mismatch = max(mismatch, found.mismatch_pu)
            if found.violation_pu > violation:
                violation = found.violation_pu
                worst = f"{found.worst}, {where}"
    outages = replays - len(positions) * states.problem.rules.copies
    of_outages = len(states) * len(states.problem.rules.secured or ())
    worst = worst if violation > TOLERANCE_PU else ""
    return Verification(mismatch, violation, worst, len(positions), len(states), outages, of_outages)


def _replays(
    states: StateSet, solution: StudySolution, devices: tuple[Device, ...], k: int, most_outages: int | None
) -> Iterator[tuple[Replay, str]]:
    """Of the state, of its stressed copy, and of its outages; each with the words for where it is."""
    rules = states.problem.rules
    where = f"state {states.names[k]!r}"
    normal, point = replay_state(states, solution, devices, k)
    yield normal, where
    if rules.copies > 1:
        yield replay_state(states, solution, devices, k, stressed=True)[0], where
    if rules.secured is not None and normal.confirms:
        part, position = solution.state(k)
        outages = outages_to_replay(part, position, most_outages)
        existing = solution.devices_in(k, devices)
        replays = replay_outages(part, position, existing, outages, _net_in(states, k, point), normal.net)
        yield from zip(
            replays, (f"{where} without {states.problem.outages[number].name}" for number in outages), strict=True
        )


def _states_to_replay(states: StateSet, solution: StudySolution, most: int | None) -> Array:
    """The first state, the dearest, those that the plan changes most, and an even spread of the rest."""
    if most is None or len(states) <= most:
        return np.arange(len(states))
    dearest = np.argsort(-solution.cost, kind="stable")[: most // 3]
    changed = np.argsort(solution.cost - states.base.cost, kind="stable")[: most // 3]
    spread = np.linspace(0, len(states) - 1, most).astype(int)
    order = np.r_[0, dearest, changed, np.random.default_rng(0).permutation(spread)]
    return np.array(list(dict.fromkeys(order.tolist()))[:most])
