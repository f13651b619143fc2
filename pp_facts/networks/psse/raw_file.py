"""A RAW file of version 33 in the making."""

import math
import re
from collections import defaultdict
from typing import Any

from pandapower import pandapowerNet

from pp_facts.elements.tables import missing
from pp_facts.errors import InputError
from pp_facts.formats.psse.directory import first_bus_number
from pp_facts.formats.psse.raw import SECTIONS

VERSION = 33
BASE_MVA = 100.0
_HIGHEST_BUS = 999_997
_LONGEST_NAME = 12


class RawFile:
    """`departures` has, by what was done, the elements that the file does not hold as they are."""

    def __init__(self, net: pandapowerNet) -> None:
        self._offset = first_bus_number(net)
        self._last_bus = int(net.bus.index.max()) + self._offset
        if self._last_bus + len(net.switch) > _HIGHEST_BUS:
            raise InputError(
                f"PSS/E's bus numbers end at {_HIGHEST_BUS:,}. Renumber net.bus by create_continuous_bus_index."
            )
        self._header = [f"0, {BASE_MVA}, {VERSION}, 0, 1, {net.f_hz:g}", _plain(net.name)[:60], "Written by pp_facts"]
        self._lines: dict[str, list[str]] = defaultdict(list)
        self._taken: set[tuple[str, frozenset[int], str]] = set()
        self.departures: dict[str, list[str]] = defaultdict(list)

    def number(self, bus: int) -> int:
        return int(bus) + self._offset

    def new_number(self) -> int:
        self._last_bus += 1
        return self._last_bus

    def name(self, name: Any) -> str:
        text = _plain(name)[:_LONGEST_NAME]
        if not missing(name) and text != str(name):
            self.departures[f"names are cut to {_LONGEST_NAME} letters, without quotes"].append(repr(name))
        return text

    def free_id(self, section: str, numbers: list[int], wanted: str = "") -> str:
        """PSS/E's have two characters at most. Those that are not wanted count down, to leave the usual ones free."""
        candidates = [_plain(wanted).strip()] if 0 < len(_plain(wanted).strip()) <= 2 else []
        for candidate in [*candidates, *map(str, range(99, 0, -1))]:
            if (key := (section, frozenset(numbers), candidate)) not in self._taken:
                self._taken.add(key)
                return candidate
        raise InputError(f"Bus {numbers[0]} has more elements of one kind than PSS/E has ids. Merge some.")

    def add(self, section: str, *values: Any, comment: str = "") -> None:
        line = ", ".join(map(_field, values))
        self._lines[section].append(f"{line} / {_plain(comment)}" if comment else line)

    def text(self) -> str:
        names = [name for name, section in SECTIONS.items() if section.first_version <= VERSION]
        lines = list(self._header)
        for name, following in zip(names, [*names[1:], None], strict=True):
            begins = f", BEGIN {SECTIONS[following].title} DATA" if following else ""
            lines += [*self._lines[name], f"0 / END OF {SECTIONS[name].title} DATA{begins}"]
        return "\n".join([*lines, "Q", ""])


def or_else(value: Any, default: float) -> float:
    return default if missing(value) or not math.isfinite(value) else float(value)


def _plain(name: Any) -> str:
    """A quote or a line break in a name would end its field, and make the rest data."""
    text = "" if missing(name) else str(name)
    return re.sub("['\"]", "`", "".join(letter if letter.isprintable() else " " for letter in text)).removeprefix("@!")


def _field(value: Any) -> str:
    """None leaves PSS/E its default."""
    if value is None:
        return ""
    return f"'{value}'" if isinstance(value, str) else f"{value + 0:.12g}"
