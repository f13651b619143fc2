"""The lines of a .con, .mon or .sub file as words, and the phrases that those files share."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

from pp_facts.errors import InputError, listed, warn_user
from pp_facts.files import PathLike
from pp_facts.formats.psse.directory import Directory, Entry
from pp_facts.text import read_text

_WORD = re.compile(r"""'[^']*'|"[^"]*"|/.*|[^\s,/]+""")


class _Fault(Exception):
    """Of one line."""


class Statement:
    """Its words are taken from the left. Keywords may be in any case."""

    def __init__(self, line: int, text: str) -> None:
        self.line = line
        self.text = text.strip()
        self.words = [word for word in _WORD.findall(text) if not word.startswith("/")]

    def starts_with(self, *keywords: str) -> bool:
        return bool(self.words) and self.words[0].upper() in keywords

    def takes(self, *keywords: str) -> str:
        """The one that comes next, or ""."""
        return self.words.pop(0).upper() if self.starts_with(*keywords) else ""

    def keyword(self, *keywords: str) -> str:
        if not self.starts_with(*keywords):
            raise self.fault(f"{' or '.join(keywords)} is expected {self._here}")
        return self.takes(*keywords)

    def label(self) -> str:
        if not self.words:
            raise self.fault("a name is missing")
        return self.words.pop(0).strip("'\"").strip()

    def number(self) -> float:
        try:
            value = float(self.words[0])
        except (IndexError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise self.fault(f"a number is expected {self._here}")
        del self.words[0]
        return value

    @property
    def has_number(self) -> bool:
        return bool(self.words and re.match(r"[-+]?\.?\d", self.words[0]))

    def bus(self, directory: Directory) -> int:
        """Its index."""
        number = self.number()
        if number - directory.offset not in directory.net.bus.index:
            raise self.fault(f"the net has no bus {number:g}")
        return int(number) - directory.offset

    def branch(self, directory: Directory) -> tuple[list[Entry], int]:
        """FROM BUS i TO BUS j [TO BUS k] [CIRCUIT id], or else i j [k] [id].

        Returns the branch, or the sections of a multi-section line, and the bus that is named first.
        """
        buses = []
        circuit = "1"
        if self.has_number:
            buses = [self.bus(directory) for _ in range(3 if len(self.words) > 3 else 2)]
            circuit = self.label() if self.words else circuit
        else:
            while self.takes("TO" if buses else "FROM"):
                self.takes("BUS")
                buses.append(self.bus(directory))
            circuit = self.label() if self.takes("CIRCUIT", "CKT") else circuit
        if len(buses) not in (2, 3):
            raise self.fault(f"FROM BUS and TO BUS are expected {self._here}")
        if circuit.startswith("&") and (sections := directory.sections(buses, circuit)):
            return sections, buses[0]
        found = directory.find("branch", buses, circuit.upper())
        if len(found) != 1:
            raise self.fault(f"the net has {len(found) or 'no'} such lines or transformers")
        return found, buses[0]

    def finish(self) -> None:
        if self.words:
            raise self.fault(f"{' '.join(self.words)!r} is not understood")

    def fault(self, what: str) -> Exception:
        return _Fault(f"line {self.line}, {self.text[:70]!r}: {what}")

    @property
    def _here(self) -> str:
        return f"in place of {self.words[0]!r}" if self.words else "at the end"


class Script:
    """A file's statements, taken in turn. All faults are gathered, so that one reading shows them all."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        self.path = path
        lines = enumerate(read_text(path, encoding).split("\n"), 1)
        statements = [Statement(number, text) for number, text in lines if not text.lstrip().startswith(("!", "@!"))]
        self._left = [one for one in reversed(statements) if one.words and not one.starts_with("COM")]
        self._last_line = self._left[0].line if self._left else 1
        self._faults: list[str] = []
        self._remarks: dict[str, list[int]] = {}

    def block(self) -> Iterator[Statement]:
        """Up to the next END, which closes it."""
        while self._left:
            statement = self._left.pop()
            if len(statement.words) == 1 and statement.takes("END"):
                return
            yield statement
        self._faults.append(f"line {self._last_line}: an END is missing, as in a file that is cut short")

    def whole(self) -> Iterator[Statement]:
        """The file's own block. PSS/E stops at its END, so what follows would be lost."""
        yield from self.block()
        if rest := [one for one in self._left if not one.starts_with("END")]:
            self._faults.append(f"line {rest[-1].line}: this follows the END that closes the file")

    def put_back(self, statement: Statement) -> None:
        """What is left of it."""
        if statement.words:
            self._left.append(statement)

    @contextmanager
    def reading(self, statement: Statement) -> Iterator[None]:
        """The block must use all its words."""
        try:
            yield
            statement.finish()
        except _Fault as fault:
            self._faults.append(str(fault))

    def remark(self, statement: Statement, what: str) -> None:
        """It is understood, but has no effect."""
        self._remarks.setdefault(what, []).append(statement.line)

    def close(self) -> None:
        if faults := list(dict.fromkeys(self._faults)):
            more = f"; and {len(faults) - 20} more" if len(faults) > 20 else ""
            raise InputError(
                f"{self.path}: {'; '.join(faults[:20])}{more}. Correct those lines, or put COM before them."
            )
        for what, lines in self._remarks.items():
            warn_user(f"{self.path}, line {listed(dict.fromkeys(lines), 20)}: {what}.")
