"""The unit conversions that end MATPOWER's distribution cases.

Each is recognised by its wording, and its effect is written here. No text of a file is ever evaluated.
"""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

# MATPOWER's names for the columns that its cases convert.
_COLUMNS = {"bus": {"PD": 2, "QD": 3, "GS": 4, "BS": 5}, "branch": {"BR_R": 2, "BR_X": 3}}
_BASE_KV = 9

_NUMBER = r"\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+"
_NAME = r"[A-Za-z]\w*"
_VALUE = rf"{_NUMBER}|{_NAME}"
_SELECTION = r"\.(bus|branch)\(:,\[?([A-Z_,]+)\]?\)"
# Standing alone, and so not part of a longer expression.
_PER_PHASE = re.compile(rf"(?<![\w./*^)])({_NUMBER})/(3|sqrt\(3\))(?![\w./*^(])")


def is_per_phase(code: str) -> bool:
    """Whether the case describes one phase, by dividing its line voltages by √3."""
    return "/sqrt(3)" in code


def per_phase_numbers(code: str) -> str:
    """The code with each `x/3` and `x/sqrt(3)` written as a number."""

    def written_out(match: re.Match[str]) -> str:
        divisor = 3.0 if match[2] == "3" else math.sqrt(3)
        return repr(float(match[1]) / divisor)

    return _PER_PHASE.sub(written_out, code)


class Conversions:
    """Follows the plain numbers that a file names, and applies the conversions that it knows to `fields`."""

    def __init__(self, struct: str, fields: dict[str, Any]) -> None:
        self._struct = re.escape(struct)
        self._fields = fields
        self._scalars: dict[str, float] = {}

    def define(self, name: str, source: str) -> None:
        """Note a variable. One that is set in any other way becomes unknown, and so does what depends on it."""
        text = _compact(source)
        try:
            self._scalars[name] = self._definition(text)
        except (LookupError, TypeError):
            self._scalars.pop(name, None)

    def is_false(self, name: str) -> bool:
        """Whether a variable is known to be zero."""
        return self._scalars.get(name) == 0

    def apply(self, statement: str) -> bool:
        """Convert columns as the statement would, and tell whether it was recognised."""
        selection = self._struct + _SELECTION
        match = re.fullmatch(rf"{selection}={selection}(.+)", _compact(statement))
        if match is None or match[1] != match[3]:
            return False
        matrix = match[1]
        try:
            targets = [_COLUMNS[matrix][name] for name in match[2].split(",")]
            sources = [_COLUMNS[matrix][name] for name in match[4].split(",")]
            convert = self._operation(match[5])
            with np.errstate(all="raise"):
                self._fields[matrix][:, targets] = convert(self._fields[matrix][:, sources])
        except (LookupError, TypeError, ValueError, ArithmeticError):
            return False
        return True

    def _value(self, word: str) -> float:
        return float(word) if re.fullmatch(_NUMBER, word) else self._scalars[word]

    def _definition(self, text: str) -> float:
        """A plain number, or the base voltage or power times one."""
        if match := re.fullmatch(rf"{self._struct}\.bus\(1,BASE_KV\)\*({_NUMBER})", text):
            return float(self._fields["bus"][0, _BASE_KV]) * float(match[1])
        if match := re.fullmatch(rf"{self._struct}\.baseMVA\*({_NUMBER})", text):
            return float(self._fields["baseMVA"][0, 0]) * float(match[1])
        return self._value(text)

    def _operation(self, text: str) -> Callable[[np.ndarray], np.ndarray]:
        if match := re.fullmatch(rf"/({_VALUE})", text):  # kW to MW
            divisor = self._value(match[1])
            return lambda columns: columns / divisor
        if match := re.fullmatch(rf"/\(({_VALUE})\^2/({_VALUE})\)", text):  # ohms to per unit
            base_ohm = self._value(match[1]) ** 2 / self._value(match[2])
            return lambda columns: columns / base_ohm
        if match := re.fullmatch(rf"\*({_VALUE})", text):  # MVA to MW
            factor = self._value(match[1])
            return lambda columns: columns * factor
        if match := re.fullmatch(rf"\*sin\(acos\(({_VALUE})\)\)", text):  # MVA to Mvar
            sine = math.sin(math.acos(self._value(match[1])))
            return lambda columns: columns * sine
        raise LookupError(text)


def _compact(text: str) -> str:
    """Without white space. Between two column names, a space is a comma."""
    separated = re.sub(r"(?<=\w)\s+(?=\w)", ",", text.strip())
    return re.sub(r"\s+", "", separated)
