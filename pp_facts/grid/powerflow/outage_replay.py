"""An outage of a preventive study, as pandapower's power flow with reactive limits finds it."""

from dataclasses import replace

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from pp_facts.grid.injections import P, Q
from pp_facts.grid.powerflow.operating_point import OperatingPoint
from pp_facts.grid.powerflow.replay import Replay, drop_flow_options, inspected, not_converged, solve_from
from pp_facts.kernels.records import Array


def replay_outage(net: pandapowerNet, point: OperatingPoint, voltage: Array) -> Replay:
    """`net` has the point's set-points and outage. Its voltages are those before the outage, and `voltage` is after."""
    drop_flow_options(net)
    for column in net.sgen.columns.intersection(["min_q_mvar", "max_q_mvar"]):  # an sgen keeps its Q, whatever they say
        net.sgen[column] = np.nan
    grids, stand_ins = _further_ext_grids_as_gens(net, point)
    if not solve_from(net, point):
        return not_converged(net)
    net.res_ext_grid.loc[grids, ["p_mw", "q_mvar"]] = net.res_gen.loc[stand_ins, ["p_mw", "q_mvar"]].to_numpy()
    return inspected(net, replace(point, vm=np.abs(voltage), va=np.angle(voltage)))


def _further_ext_grids_as_gens(net: pandapowerNet, point: OperatingPoint) -> tuple[Array, list[int]]:
    """An island has one slack. Any other ext_grid keeps its power, where pandapower would hold its angle."""
    injections = point.injections
    further = np.flatnonzero((injections.table == "ext_grid") & point.alive & ~point.slack)
    stand_ins = []
    for i in further:
        row = net.ext_grid.loc[injections.index[i]]
        low, high = (np.clip(bound[0, i, Q] * net.sn_mva, -1e9, 1e9) for bound in (injections.low, injections.high))
        p_mw = point.power[i, P] * net.sn_mva
        stand_ins.append(pp.create_gen(net, row.bus, p_mw, row.vm_pu, min_q_mvar=low, max_q_mvar=high))
    net.ext_grid.loc[injections.index[further], "in_service"] = False
    return injections.index[further], stand_ins
