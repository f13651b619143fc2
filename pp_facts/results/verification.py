"""Replays solved states through pandapower's own power flow."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device
from pp_facts.grid.commitment import RELAXED
from pp_facts.grid.powerflow.operating_point import OperatingPoint, write_ranges
from pp_facts.grid.powerflow.replay import TOLERANCE_PU, Replay, replay
from pp_facts.kernels.records import Array
from pp_facts.results.outage_verification import replay_outages, telling_outages
from pp_facts.studies.chunks import StudySolution
from pp_facts.studies.scenarios.write import write_state
from pp_facts.studies.study import Study
from pp_facts.threads import stop_if_due

USUAL_STATES = 24
# Outages of a preventive study, for each state that is usually replayed.
_OUTAGES_A_STATE = 2


@dataclass(frozen=True)
class Verification:
    """What pandapower's power flow found in the states that it replayed, per unit.

    `mismatch` is the largest difference from the solver's voltages and powers, and `violation` the largest
    excess over a limit, which `worst` names. `states` of `of_states` were replayed. In a preventive study,
    so were `outages` of the `of_outages` in all states. Limits that the result lists as `unsecured` do not count.
    """

    mismatch: float
    violation: float
    worst: str
    states: int
    of_states: int
    outages: int = 0
    of_outages: int = 0

    @property
    def passed(self) -> bool:
        """Whether states were replayed, and both figures are within 1e-5 pu."""
        return self.states > 0 and max(self.mismatch, self.violation) <= TOLERANCE_PU

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if not self.states:
            return "not replayed: there is no solution to check"
        scope = f" in {self.states} of {self.of_states} states" if self.of_states > 1 else ""
        if self.of_outages:
            scope += f"{' and' if scope else ''} after {self.outages:,} of {self.of_outages:,} outages"
        figures = f"mismatch {self.mismatch:.0e} pu, violation {self.violation:.0e} pu"
        return (
            f"verified by pandapower{scope} ({figures})"
            if self.passed
            else f"FAILED pandapower's replay{scope} ({figures}; {self.worst})"
        )


def replay_state(
    study: Study, solution: StudySolution, devices: tuple[Device, ...], k: int, stressed: bool = False
) -> tuple[Replay, OperatingPoint]:
    part, position = solution.state(k)
    point = part.point(position, devices, stressed)
    return replay(point, _net_in(study, k, point)), point


def _net_in(study: Study, k: int, point: OperatingPoint) -> pandapowerNet:
    """With the ranges that the study has widened."""
    net = copy.deepcopy(study.grid.net)
    write_state(net, study.resolver.values(study.table.scenario[[k]]))
    if study.objective.is_scheduled or study.options.commitment == RELAXED:
        write_ranges(net, point.injections)
    return net


def verify(study: Study, solution: StudySolution, devices: tuple[Device, ...], most: int | None) -> Verification:
    """Replay all states, or `most` of them; none if any is infeasible."""
    if not solution.feasible.all():
        return Verification(np.nan, np.nan, "", 0, len(study))
    states = _telling_states(study, solution, most)
    outages_a_state = None if most is None else _OUTAGES_A_STATE * most // len(states)
    mismatch = 0.0
    violation = 0.0
    worst = ""
    replays = 0
    for k in solution.each_of(states):
        for found, where in _replays(study, solution, devices, k, outages_a_state):
            stop_if_due()
            replays += 1
            mismatch = max(mismatch, found.mismatch_pu)
            if found.violation_pu > violation:
                violation = found.violation_pu
                worst = f"{found.worst}, {where}"
    outages = replays - len(states) * study.problem.rules.copies
    of_outages = len(study) * len(study.problem.rules.secured or ())
    worst = worst if violation > TOLERANCE_PU else ""
    return Verification(mismatch, violation, worst, len(states), len(study), outages, of_outages)


def _replays(
    study: Study, solution: StudySolution, devices: tuple[Device, ...], k: int, most_outages: int | None
) -> Iterator[tuple[Replay, str]]:
    """Of the state, of its stressed copy, and of its outages; each with the words for where it is."""
    rules = study.problem.rules
    where = f"state {study.state_name(k)!r}"
    normal, point = replay_state(study, solution, devices, k)
    yield normal, where
    if rules.copies > 1:
        yield replay_state(study, solution, devices, k, stressed=True)[0], where
    if rules.secured is not None and normal.confirms:
        part, position = solution.state(k)
        outages = telling_outages(part, position, most_outages)
        replays = replay_outages(part, position, devices, outages, _net_in(study, k, point), normal.net)
        yield from zip(replays, (f"{where} without {study.outages[number].name}" for number in outages), strict=True)


def _telling_states(study: Study, solution: StudySolution, most: int | None) -> Array:
    """The first state, the dearest, those that the plan changes most, and an even spread of the rest."""
    if most is None or len(study) <= most:
        return np.arange(len(study))
    dearest = np.argsort(-solution.cost, kind="stable")[: most // 3]
    changed = np.argsort(solution.cost - study.base.cost, kind="stable")[: most // 3]
    spread = np.linspace(0, len(study) - 1, most).astype(int)
    order = np.r_[0, dearest, changed, np.random.default_rng(0).permutation(spread)]
    return np.array(list(dict.fromkeys(order.tolist()))[:most])
