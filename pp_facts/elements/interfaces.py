"""Interfaces: limits on weighted sums of active flows, kept in `net.facts_interface`."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.anchors import INTERFACE_TABLE as TABLE
from pp_facts.elements.anchors import anchor_to, follow
from pp_facts.elements.tables import missing
from pp_facts.errors import InputError, is_number, listed

FORMAT_VERSION = 1
# The end at which each table's flow is taken.
METERED_END = {"line": "from", "impedance": "from", "trafo": "hv", "trafo3w": "hv"}
LIMITS = ("min_p_mw", "max_p_mw", "min_p_nminus1_mw", "max_p_nminus1_mw")
_COLUMNS = {"name": "object", "members": "object", **dict.fromkeys(LIMITS, "float64")}
_COLUMNS |= {"in_service": "bool", "format_version": "int64"}


class Interface(NamedTuple):
    """`members` are (table, index, weight). `limits` are in MW, as (normal or after an outage, lower or upper)."""

    index: int  # type: ignore[assignment]
    members: tuple[tuple[str, int, float], ...]
    limits: tuple[tuple[float, float], tuple[float, float]]


def create_interface(
    net: pandapowerNet,
    members: Iterable[Sequence[Any]],
    max_p_mw: float = math.nan,
    min_p_mw: float = math.nan,
    max_p_nminus1_mw: float = math.nan,
    min_p_nminus1_mw: float = math.nan,
    name: str | None = None,
    in_service: bool = True,
) -> int:
    """Limit a weighted sum of active flows, and return its index in `net.facts_interface`.

    Each of the `members` is (table, index, weight), such as ("line", 8, -1). Its flow is that into the branch at its
    from or hv end. After an outage the normal limits hold, unless the `nminus1` ones are given.

    An interface holds in `runopp` and in every study.

    Args:
        net: the net to change.
        members: the branches with their weights. They must be AC branches.
        max_p_mw: the highest sum.
        min_p_mw: the lowest sum.
        max_p_nminus1_mw: the highest after an outage.
        min_p_nminus1_mw: the lowest after an outage.
        name: a label.
        in_service: whether it holds.
    """
    if isinstance(members, str) or not isinstance(members, Iterable):
        raise InputError(f"An interface's members must be a list of (table, index, weight), not {members!r}.")
    checked = _checked_members(net, [tuple(row) if isinstance(row, tuple | list) else row for row in members], "")
    limits = dict(zip(LIMITS, (min_p_mw, max_p_mw, min_p_nminus1_mw, max_p_nminus1_mw), strict=True))
    _checked_limits(limits, "")
    anchored = [[table, index, weight, anchor_to(net, table, index)] for table, index, weight in checked]
    row = {"name": name, "members": json.dumps(anchored), **limits}
    row |= {"in_service": bool(in_service), "format_version": FORMAT_VERSION}
    frame = net.get(TABLE)
    index = int(frame.index.max()) + 1 if frame is not None and len(frame) else 0
    added = pd.DataFrame([row], [index]).astype(_COLUMNS)
    net[TABLE] = pd.concat([frame, added]) if index else added
    return index


def read_interfaces(net: pandapowerNet) -> list[Interface]:
    """Those in service. Their members are followed through any renumbering."""
    frame = net.get(TABLE)
    if frame is None or not len(frame):
        return []
    if absent := [column for column in _COLUMNS if column not in frame]:
        raise InputError(f"net.{TABLE} lacks the columns {listed(absent)}. Make its rows with create_interface.")
    if (frame.format_version > FORMAT_VERSION).any():
        raise InputError(f"net.{TABLE} was written by a newer pp_facts. Upgrade pp_facts to use it.")
    interfaces = []
    for index, row in frame[frame.in_service.astype(bool)].to_dict("index").items():
        where = f"net.{TABLE} row {index}: "
        members = _checked_members(net, _followed(net, row["members"], where), where)
        interfaces.append(Interface(index, members, _checked_limits({name: row[name] for name in LIMITS}, where)))
    return interfaces


def _followed(net: pandapowerNet, text: Any, where: str) -> list[tuple[Any, ...]]:
    try:
        members = [
            (table, follow(net, table, index, anchor), weight) for table, index, weight, anchor in json.loads(text)
        ]
    except (TypeError, ValueError, KeyError) as fault:
        raise InputError(f"{where}its members cannot be read. Drop it, and make it with create_interface.") from fault
    if lost := [found.partition(":")[0] for _, found, _ in members if isinstance(found, str)]:
        raise InputError(f"{where}{lost[0]}. Drop the interface, and make it again with create_interface.")
    return members


def _checked_members(net: pandapowerNet, members: list[Any], where: str) -> tuple[tuple[str, int, float], ...]:
    if not members:
        raise InputError(f"{where}An interface needs a member. Give a list of (table, index, weight).")
    for row in members:
        if not (
            isinstance(row, tuple) and len(row) == 3 and row[0] in tuple(METERED_END) and all(map(is_number, row[1:]))
        ):
            raise InputError(
                f"{where}An interface's member is {row!r}. Give (table, index, weight), the table one of "
                f"{listed(METERED_END)}."
            )
        if row[1] not in net[row[0]].index:
            raise InputError(f"{where}An interface names net.{row[0]} row {row[1]}, which is not there. Use its index.")
    return tuple((table, int(index), float(weight)) for table, index, weight in members)


def _checked_limits(limits: dict[str, Any], where: str) -> tuple[tuple[float, float], tuple[float, float]]:
    given = {name: value for name, value in limits.items() if not missing(value)}
    if not given:
        raise InputError(f"{where}An interface needs a limit. Give one of {listed(LIMITS)}.")
    if wrong := [name for name, value in given.items() if not (is_number(value) or value in (math.inf, -math.inf))]:
        raise InputError(f"{where}An interface's {listed(wrong)} must be a number of MW.")
    normal = (float(given.get("min_p_mw", -math.inf)), float(given.get("max_p_mw", math.inf)))
    after = (float(given.get("min_p_nminus1_mw", normal[0])), float(given.get("max_p_nminus1_mw", normal[1])))
    if not (normal[0] < normal[1] and after[0] < after[1]):
        raise InputError(f"{where}An interface's lower limit is not below its upper one. Swap or correct them.")
    return normal, after
