"""A net's elements as PSS/E names them: by the numbers of their buses, and an id."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.tables import missing

Element = tuple[str, int]
BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
# The tables that share their ids.
_KINDS = {
    "branch": tuple(BRANCH_ENDS),
    "machine": ("ext_grid", "gen", "sgen"),
    "load": ("load",),
    "shunt": ("shunt",),
}


class Entry(NamedTuple):
    element: Element
    buses: tuple[int, ...]
    id: str
    in_service: bool


def first_bus_number(net: pandapowerNet) -> int:
    """What is added to a bus's index. PSS/E counts from 1, and a net from MATPOWER has its numbers less one."""
    return int(net.bus.index.min() < 1 or any("matpower_row" in net[table] for table in BRANCH_ENDS))


def name_of(table: str, numbers: Iterable[int], id: str) -> str:
    """Such as "line 1-2/1"."""
    return f"{table} {'-'.join(map(str, numbers))}/{id.upper()}".rstrip("/")


def entries(net: pandapowerNet, kind: str) -> list[Entry]:
    """With the buses' indices. An element without an id takes the first number that is free at its buses."""
    found = []
    for table in _KINDS[kind]:
        frame = net[table]
        ends = frame[list(BRANCH_ENDS.get(table, ("bus",)))].itertuples(index=False, name=None)
        ids = frame.get("circuit" if kind == "branch" else "psse_id", pd.Series(None, frame.index))
        for index, buses, own, in_service in zip(frame.index, ends, ids, frame.in_service, strict=True):
            found.append(Entry((table, int(index)), tuple(map(int, buses)), _as_id(own), bool(in_service)))

    taken = {(frozenset(entry.buses), entry.id) for entry in found}
    latest: Counter[frozenset[int]] = Counter()
    for position, entry in enumerate(found):
        site = frozenset(entry.buses)
        while not found[position].id:
            latest[site] += 1
            if (site, str(latest[site])) not in taken:
                found[position] = entry._replace(id=str(latest[site]))
    return found


def _as_id(value: Any) -> str:
    """A spreadsheet turns "1" into a number."""
    if missing(value):
        return ""
    return str(int(value) if isinstance(value, float) else value).strip().upper()


class Directory:
    def __init__(self, net: pandapowerNet) -> None:
        self.net = net
        self.offset = first_bus_number(net)
        self.entries = {kind: entries(net, kind) for kind in _KINDS}
        self._by_site: dict[tuple[str, frozenset[int]], list[Entry]] = defaultdict(list)
        for kind, own in self.entries.items():
            for entry in own:
                self._by_site[kind, frozenset(entry.buses)].append(entry)
        self._shunts_by_name: dict[str, list[Entry]] = defaultdict(list)
        for entry, name in zip(self.entries["shunt"], net.shunt.name, strict=True):
            self._shunts_by_name[name].append(entry)

    def find(self, kind: str, buses: Sequence[int], id: str | None) -> list[Entry]:
        """Without an id, all at these buses."""
        return [entry for entry in self._by_site.get((kind, frozenset(buses)), []) if id in (None, entry.id)]

    def sections(self, buses: Sequence[int], id: str) -> list[Entry]:
        """Of the multi-section line between these buses."""
        name = name_of("line", sorted(bus + self.offset for bus in buses), id)
        lines = self.net.line.index[self.net.line.reindex(columns=["part_of"]).part_of == name]
        return [entry for entry in self.entries["branch"] if entry.element[0] == "line" and entry.element[1] in lines]

    def name(self, entry: Entry) -> str:
        return name_of(entry.element[0], (bus + self.offset for bus in entry.buses), entry.id)

    def branches_within(self, buses: set[int]) -> list[Entry]:
        return [entry for entry in self.entries["branch"] if buses.issuperset(entry.buses)]

    def ties(self, inside: set[int], outside: set[int] | None = None) -> list[Entry]:
        """By default, to anywhere else."""
        beyond = set(self.net.bus.index) - inside if outside is None else outside - inside
        return [one for one in self.entries["branch"] if inside & set(one.buses) and beyond & set(one.buses)]

    def is_switched_to_others(self, inside: set[int]) -> bool:
        """By a closed bus-bus switch, which is a tie that no study can meter or trip."""
        closed = self.net.switch[(self.net.switch.et == "b") & self.net.switch.closed.astype(bool)]
        return bool((closed.bus.isin(inside) != closed.element.isin(inside)).any())

    def with_their_shunts(self, lost: list[Entry]) -> list[Entry]:
        """A shunt that belongs to a branch is named after it."""
        branches = [entry for entry in lost if entry.element[0] in BRANCH_ENDS]
        return lost + [shunt for entry in branches for shunt in self._shunts_by_name.get(self.name(entry), [])]
