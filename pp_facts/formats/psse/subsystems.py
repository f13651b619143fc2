"""Sets of buses: those that a .sub file defines, and the phrases that choose one."""

from collections.abc import Iterator
from copy import copy

import numpy as np
import pandas as pd

from pp_facts.files import PathLike, as_path
from pp_facts.formats.psse.directory import Directory
from pp_facts.formats.psse.statements import Script, Statement

# By keyword: the column of net.bus that it chooses by.
_ONE_VALUE = {"BUS": "number", "AREA": "area", "ZONE": "zone", "OWNER": "owner", "KV": "vn_kv"}
_RANGES = {"BUSES": "number", "AREAS": "area", "ZONES": "zone", "OWNERS": "owner", "KVRANGE": "vn_kv"}
_OPENERS = ("SUBSYSTEM", "SYSTEM")


class Subsystems:
    """Those of the file at `path`, or else of the .sub file `beside` another. It is read when one is first named."""

    def __init__(self, directory: Directory, path: PathLike | None, beside: PathLike, encoding: str | None) -> None:
        self._directory = directory
        self._encoding = encoding
        self._beside = [as_path(beside).with_suffix(suffix) for suffix in (".sub", ".SUB")]
        self._by_name = None if path is None else self._read(path)

    def buses(self, statement: Statement) -> set[int]:
        """Such as SUBSYSTEM 'north', AREA 2 or KV 230."""
        if not statement.takes(*_OPENERS):
            return self._chosen(statement)[1]
        if self._by_name is None and (found := [path for path in self._beside if path.is_file()]):
            self._by_name = self._read(found[0])
        name = statement.label()
        if self._by_name is None:
            raise statement.fault("a .sub file must define this subsystem: pass it as subsystems=")
        if name.upper() not in self._by_name:
            raise statement.fault(f"the .sub file has no subsystem {name!r}")
        return self._by_name[name.upper()]

    def buses_with_ties(self, statement: Statement) -> set[int]:
        buses = self.buses(statement)
        if self._directory.is_switched_to_others(buses):
            raise statement.fault("one of these ties is a row of net.switch, which has no flow: make that a short line")
        return buses

    def _chosen(self, statement: Statement) -> tuple[str, set[int]]:
        """With the column that they are chosen by."""
        keyword = statement.keyword(*_ONE_VALUE, *_RANGES)
        if keyword == "BUS":
            return "number", {statement.bus(self._directory)}
        column = (_ONE_VALUE | _RANGES)[keyword]
        low = statement.number()
        high = statement.number() if keyword in _RANGES else low
        bus = self._directory.net.bus
        values = pd.Series(bus.index + self._directory.offset) if column == "number" else bus.get(column)
        if values is None:
            raise statement.fault(f"net.bus has no column {column}")
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
        return column, set(bus.index[(low - 1e-6 <= numbers) & (numbers <= high + 1e-6)].tolist())

    def _read(self, path: PathLike) -> dict[str, set[int]]:
        script = Script(path, self._encoding)
        by_name: dict[str, set[int]] = {}
        for statement in script.whole():
            with script.reading(statement):
                statement.keyword(*_OPENERS)
                name = statement.label().upper()
                _leave_the_rest(script, statement)
                is_new = name not in by_name
                by_name[name] = set().union(*self._parts(script))
                if not is_new:
                    raise statement.fault("a subsystem of this name is defined already")
        script.close()
        return by_name

    def _parts(self, script: Script) -> Iterator[set[int]]:
        """A subsystem has the buses of any of its parts."""
        for statement in script.block():
            with script.reading(statement):
                if statement.takes("JOIN"):
                    if statement.words and not statement.starts_with(*_ONE_VALUE, *_RANGES):
                        statement.label()
                    _leave_the_rest(script, statement)
                    yield self._joined(script)
                elif statement.takes("PARTICIPATE"):
                    script.remark(statement, "PARTICIPATE shares out a transfer, and has no effect here")
                    list(script.block())
                else:
                    yield self._chosen(statement)[1]
                    _leave_the_rest(script, statement)

    def _joined(self, script: Script) -> set[int]:
        """A JOIN has the buses that meet one criterion of each kind."""
        by_column: dict[str, set[int]] = {}
        for statement in script.block():
            with script.reading(statement):
                column, buses = self._chosen(statement)
                by_column.setdefault(column, set()).update(buses)
                _leave_the_rest(script, statement)
        return set.intersection(*by_column.values()) if by_column else set()


def _leave_the_rest(script: Script, statement: Statement) -> None:
    """A line of a .sub file may hold several statements."""
    script.put_back(copy(statement))
    statement.words = []
