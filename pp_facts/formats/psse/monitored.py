"""What a .mon file monitors: branches, voltages and interfaces."""

from typing import Any

from pandapower import pandapowerNet

from pp_facts.errors import InputError
from pp_facts.files import PathLike
from pp_facts.formats.psse.directory import Directory, Element, Entry
from pp_facts.formats.psse.statements import Script, Statement
from pp_facts.formats.psse.subsystems import Subsystems

_BRANCHES = ("BRANCHES", "LINES")


def read_monitored(
    path: PathLike, net: pandapowerNet, subsystems: PathLike | None, encoding: str | None
) -> dict[str, Any]:
    """The keywords of a `Monitor`."""
    directory = Directory(net)
    reader = _Reader(Script(path, encoding), directory, Subsystems(directory, subsystems, path, encoding))
    reader.read()
    flows = bool(reader.branches or reader.interfaces)
    if not (flows or reader.buses):
        raise InputError(f"{path} monitors nothing of this net, from line 1 to its end. Is it a .mon file?")
    return {
        "flows": flows,
        "voltages": bool(reader.buses),
        "branches": sorted(reader.branches) if flows else None,
        "buses": sorted(reader.buses) or None,
        "voltage_ranges": reader.voltage_ranges,
        "interfaces": reader.interfaces,
    }


class _Reader:
    def __init__(self, script: Script, directory: Directory, sets: Subsystems) -> None:
        self._script = script
        self._directory = directory
        self._sets = sets
        self.branches: set[Element] = set()
        self.buses: set[int] = set()
        self.voltage_ranges: list[tuple[list[int], float, float | None]] = []
        self.interfaces: list[tuple[str, list[tuple[str, int, float]], float]] = []

    def read(self) -> None:
        for statement in self._script.whole():
            with self._script.reading(statement):
                statement.takes("MONITOR")
                if statement.takes("VOLTAGE"):
                    self._voltages(statement)
                elif statement.takes("INTERFACE"):
                    self._interface(statement)
                else:
                    is_block = len(statement.words) == 1 and statement.takes(*_BRANCHES)
                    named = self._in_block() if is_block else self._named_by(statement)
                    self.branches.update(entry.element for entry, _ in named)
        self._script.close()

    def _named_by(self, statement: Statement) -> list[tuple[Entry, int]]:
        """Branches, each with the bus that its flow is counted from."""
        directory = self._directory
        keyword = "BRANCH" if statement.has_number else statement.keyword("BRANCH", "LINE", "TIES", "ALL", *_BRANCHES)
        if keyword in ("BRANCH", "LINE"):
            sections, first = statement.branch(directory)
            return [(entry, first) for entry in sections]
        if keyword == "ALL":
            statement.keyword(*_BRANCHES)
            return [(entry, entry.buses[0]) for entry in directory.entries["branch"]]
        statement.keyword("FROM" if keyword == "TIES" else "IN")
        if keyword == "TIES":
            inside = self._sets.buses_with_ties(statement)
            found = directory.ties(inside, self._sets.buses(statement) if statement.takes("TO") else None)
        else:
            inside = self._sets.buses(statement)
            found = directory.branches_within(inside)
        if not found:
            self._script.remark(statement, "no branch of the net is of this kind")
        return [(entry, next(bus for bus in entry.buses if bus in inside)) for entry in found]

    def _in_block(self) -> list[tuple[Entry, int]]:
        named = []
        for statement in self._script.block():
            with self._script.reading(statement):
                statement.takes("MONITOR")
                named += self._named_by(statement)
        return named

    def _interface(self, statement: Statement) -> None:
        # A multi-section line is metered once.
        named = [(entry, first) for entry, first in self._in_block() if first in entry.buses]
        name = statement.label()
        ratings = []
        if statement.takes("RATING", "RATINGS"):
            ratings.append(statement.number())
            while statement.has_number:
                ratings.append(statement.number())
            statement.takes("MW")
        if len(set(ratings)) > 1:
            self._script.remark(statement, "of an interface's ratings, the first holds before and after an outage")
        if not (named and ratings and ratings[0] > 0):
            self._script.remark(statement, "an interface without a rating or a branch limits nothing")
            return
        if any(name == known[0] for known in self.interfaces):
            raise statement.fault("an interface of this name is defined already")
        if any(len(entry.buses) == 3 and first != entry.buses[0] for entry, first in named):
            raise statement.fault("an interface can meter a three-winding transformer only at its hv bus")
        members = [(*entry.element, 1.0 if first == entry.buses[0] else -1.0) for entry, first in named]
        self.interfaces.append((name, members, ratings[0]))

    def _voltages(self, statement: Statement) -> None:
        keyword = statement.keyword("RANGE", "LIMIT", "DEVIATION")
        if statement.takes("ALL"):
            statement.keyword("BUSES")
            buses = set(self._directory.net.bus.index.tolist())
        else:
            buses = self._sets.buses(statement)
        if keyword == "LIMIT":
            self.buses |= buses
            return
        low = statement.number()
        high = statement.number() if statement.words else None
        if keyword == "DEVIATION":
            self._script.remark(statement, "no study limits the deviation of a voltage, so this has no effect")
        elif not 0 <= low < (2.0 if high is None else high):
            raise statement.fault("a range is the lowest voltage and then the highest, per unit")
        else:
            self.buses |= buses
            self.voltage_ranges.append((sorted(buses), low, high))
