"""A net's devices as stock elements, which keep what a PSS/E user knows their branches by."""

from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device
from pp_facts.formats.psse.directory import BRANCH_ENDS, Element, entries
from pp_facts.grid.adapter.native import stand_ins, to_native


def without_devices(net: pandapowerNet, devices: list[Device]) -> pandapowerNet:
    """What stands in for a branch takes its circuit id, so that the planner's outage files still find it.

    It also gets the columns `stands_for`, and as a phase shifter `shift_room`: how far its angle can move each way.
    """
    ids = {entry.element: entry.id for entry in entries(net, "branch")}
    for table in BRANCH_ENDS:
        net[table]["circuit"] = pd.Series({index: ids[table, index] for index in net[table].index}, dtype=object)
    native = to_native(net, numba=False)
    in_series = [device for device in devices if device.kind.series and device.row["in_service"]]
    for device, (own, elements) in zip(in_series, stand_ins(native, in_series).items(), strict=True):
        branch = next((element for element in elements if element[0] != "shunt"), own)
        columns: dict[str, Any] = {"stands_for": f"with {device.kind.name} {device.index}, as set"}
        if branch != own:
            columns |= net[device.et].loc[device.element].reindex(["circuit", "rate_b_mva", "rate_c_mva"]).to_dict()
            _drop_branch(native, *own)
        if device.kind.name == "tcpst":
            room = [device.row[f"{end}_shift_degree"] - device.row["shift_degree"] for end in ("min", "max")]
            columns["shift_room"] = tuple(-angle if device.at_to else angle for angle in room)
        _describe(native, branch, columns)
    return native


def _describe(net: pandapowerNet, element: Element, columns: dict[str, Any]) -> None:
    table, index = element
    for column, value in columns.items():
        net[table][column] = net[table].get(column, pd.Series(None, net[table].index)).astype(object)
        net[table].at[index, column] = value


def _drop_branch(net: pandapowerNet, table: str, index: int) -> None:
    net[table] = net[table].drop(index)
    code = {"line": "l", "trafo": "t"}.get(table)
    net.switch = net.switch[(net.switch.et != code) | (net.switch.element != index)]
