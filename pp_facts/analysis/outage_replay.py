"""Replays the outages of a preventive study through pandapower's power flow."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device, read_devices
from pp_facts.grid.adapter.native import frozen_copy, stand_ins
from pp_facts.grid.powerflow.operating_point import OperatingPoint, write_injections, write_outage
from pp_facts.grid.powerflow.replay import Replay, inspected, not_converged, replay, solve_from
from pp_facts.kernels.records import Array
from pp_facts.operation.contingencies import DEVICE_TABLES
from pp_facts.operation.pairs import Limit
from pp_facts.operation.readout.contingency_analysis import ContingencyAnalysis
from pp_facts.operation.solution import Solution


def outages_to_replay(solution: Solution, k: int, most: int | None) -> Array:
    """Those that bind, the dearest first, and an even spread of the rest. One without a solution has no replay."""
    cases = solution.data.rules.secured
    assert cases is not None
    pairs = solution.security(k).pairs
    solved = np.setdiff1d(np.arange(len(cases)), pairs["outage"][pairs["kind"] == Limit.SOLUTION])
    if most is None or len(solved) <= most:
        return solved
    dearest = pairs["outage"][np.argsort(-pairs["multiplier"], kind="stable")]
    binding = list(dict.fromkeys(dearest[np.isin(dearest, solved)].tolist()))[: (3 * most + 3) // 4]
    rest = np.random.default_rng(k).permutation(np.setdiff1d(solved, binding))
    return np.sort(np.r_[binding, rest][:most].astype(int))


def replay_outages(
    solution: Solution, k: int, devices: tuple[Device, ...], outages: Array, bare: pandapowerNet, solved: pandapowerNet
) -> Iterator[Replay]:
    """`bare` is the net of state k without its set-points and new devices, and `solved` its replay."""
    in_net = read_devices(solved)
    has_converters = any(not part.model.is_constant for device in in_net for part in device.parts)
    are_frozen = has_converters and not solution.data.rules.devices_react
    for point in ContingencyAnalysis(solution, k).points(outages, devices):
        yield _replay_frozen(point, solved) if are_frozen else replay(point, copy.deepcopy(bare))


def _replay_frozen(point: OperatingPoint, solved: pandapowerNet) -> Replay:
    """With the converters as `to_native` freezes them. A branch's stand-ins are lost with it, and have its limit."""
    net = copy.deepcopy(solved)
    of_devices = [element for element in point.lost if element[0] in DEVICE_TABLES]
    write_outage(net, of_devices, one_circuit=False)
    in_net = read_devices(net)
    net = frozen_copy(net, {"init": "results"}, as_transformers=False)
    lost = [element for element in point.lost if element not in of_devices]
    exempt = dict(point.unsecured)
    for branch, own in stand_ins(net, in_net).items():
        lost += own if branch in point.lost else []
        for table, index in own if branch[1] in point.unsecured.get(("loading", branch[0]), ()) else ():
            exempt["loading", table] = np.r_[exempt.get(("loading", table), ()), index]
    write_injections(net, point)
    write_outage(net, lost, point.one_circuit)
    return inspected(net, replace(point, unsecured=exempt)) if solve_from(net, point) else not_converged(net)
