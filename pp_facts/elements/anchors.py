"""Keeps a device with its element through pandapower's toolbox, which knows nothing of our tables.

The element's row gets a tag, which travels with it. The device's `anchor` is that tag and the index
that the element had: "tag@index". An index that differs from the anchor's was edited by the user.
"""

import hashlib
from typing import Any

from pandapower import pandapowerNet

TAG = "facts_tag"
# Its members are anchored too.
INTERFACE_TABLE = "facts_interface"


def anchor_to(net: pandapowerNet, table: str, index: int) -> str:
    """Tag the element, unless it has a tag of its own, and return the anchor."""
    frame = net[table]
    if TAG not in frame or frame[TAG].dtype != object:
        frame[TAG] = None
    tag = frame.at[index, TAG]
    if not isinstance(tag, str) or (frame[TAG] == tag).sum() > 1:
        # Made from the content, so that the same steps give the same net.
        content = (net.name, len(net.bus), table, int(index), [str(value) for value in frame.loc[index]])
        tag = frame.at[index, TAG] = "t" + hashlib.sha256(repr(content).encode()).hexdigest()[:11]
    return f"{tag}@{int(index)}"


def follow(net: pandapowerNet, table: str, index: int, anchor: Any) -> int | str:
    """The element's index today, or why it cannot be told."""
    frame = net[table]
    tag, _, anchored = anchor.partition("@") if isinstance(anchor, str) else ("", "", "")
    found = frame.index[frame[TAG] == tag].tolist() if tag and TAG in frame else []
    remedy = "drop the device, or enter its element's index and set its anchor to None"
    if anchored != str(index):
        if len(found) == 1 and str(found[0]) not in (anchored, str(index)):
            return f"its index was edited and net.{table} was renumbered, in an unknown order: {remedy}"
        return index if index in frame.index else f"net.{table} has no row {index}"
    if len(found) == 1:
        return int(found[0])
    if len(found) == 0:
        return f"its {table} (once number {index}) is no longer in the net: {remedy}"
    return f"rows {found} of net.{table} are all copies of its {table}, as after a merge: {remedy}"
