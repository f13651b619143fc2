"""Replays the outages of a preventive study through pandapower's power flow."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device, read_devices
from pp_facts.grid.adapter.native import stand_ins, to_native
from pp_facts.grid.powerflow.operating_point import OperatingPoint, write_injections, write_outage, write_set_points
from pp_facts.grid.powerflow.outage_replay import replay_outage
from pp_facts.grid.powerflow.replay import Replay
from pp_facts.kernels.records import Array
from pp_facts.operation.limits.keys import Limit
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
    analysis = ContingencyAnalysis(solution, k)
    in_net = read_devices(solved)
    has_converters = any(not part.model.is_constant for device in in_net for part in device.parts)
    native = to_native(solved, init="results") if has_converters and not solution.data.rules.devices_react else None
    for number in outages.tolist():
        point, voltage = analysis.point(number, devices)
        net = copy.deepcopy(bare if native is None else native)
        if native is None:
            write_set_points(net, point)
        else:
            point = _with_stand_ins(point, stand_ins(net, in_net))
            write_injections(net, point)
            write_outage(net, point.lost, point.one_circuit)
        yield replay_outage(net, point, voltage)


def _with_stand_ins(point: OperatingPoint, by_branch: dict[tuple[str, int], list[tuple[str, int]]]) -> OperatingPoint:
    """What stands in for a branch is lost with it, and may break the limit that the branch may."""
    lost = [stand_in for branch in point.lost for stand_in in by_branch.get(branch, ())]
    unsecured = {(name[0], *stand_in) for name in point.unsecured for stand_in in by_branch.get(name[1:], ())}
    return replace(point, lost=(*point.lost, *lost), unsecured=point.unsecured | unsecured)
