"""What messages and tables call the elements of a net."""

from collections import Counter

from pandapower import pandapowerNet

from pp_facts.elements.kinds import SIDES
from pp_facts.elements.tables import missing


def label(net: pandapowerNet, table: str, index: int) -> str:
    """An element as its owner knows it: by its name, or a branch by the names of its buses."""
    if index not in net[table].index:
        return "an internal node"
    own = _as_text(net[table].at[index, "name"])
    if not own and table in SIDES:
        buses = [net[table].at[index, f"{side}_bus"] for side in SIDES[table]]
        own = "-".join(_as_text(net.bus.at[bus, "name"]) or str(bus) for bus in buses)
    return f"{table.replace('facts_interface', 'interface')} {own or index}"


def rows_that_share_a_label(net: pandapowerNet, table: str) -> set[int]:
    """By whole columns, since a `label` for each row would be slow on a large net."""
    frame = net[table]
    unnamed = map(str, frame.index)
    if table in SIDES:
        buses = {bus: _as_text(name) or str(bus) for bus, name in net.bus["name"].items()}
        ends = (frame[f"{side}_bus"].map(buses) for side in SIDES[table])
        unnamed = map("{}-{}".format, *ends)
    labels = [_as_text(name) or otherwise for name, otherwise in zip(frame["name"], unnamed, strict=True)]
    counts = Counter(labels)
    return {index for index, own in zip(frame.index, labels, strict=True) if counts[own] > 1}


def _as_text(name: object) -> str:
    """Empty if there is none. pandas turns whole numbers into floats beside a missing name."""
    if missing(name):
        return ""
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)
