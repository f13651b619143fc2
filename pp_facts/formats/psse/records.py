"""A case as records, each with its place in the file, and the fields that powerio does not read as PSS/E does."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pp_facts.errors import InputError

# Sections and fields go by their names in RAWX. These are the ones that powerio parses.
OF_POWERIO = ("bus", "load", "fixshunt", "generator", "acline", "sysswd", "transformer", "impcor", "swshunt")
NO_LIMIT = 9999.0
# PSS/E's defaults, where powerio takes zero.
DEFAULTS: dict[str, dict[str, float]] = {
    "bus": {"area": 1, "zone": 1},
    "generator": {"qt": NO_LIMIT, "qb": -NO_LIMIT, "pt": NO_LIMIT, "pb": -NO_LIMIT},
}


class Record(NamedTuple):
    """`place` is such as "line 12". `fields` has those of its values that we read ourselves, by name."""

    section: str
    place: str
    fields: dict[str, Any]
    content: Any

    def text(self, name: str) -> str:
        value = self.fields.get(name)
        return "" if value is None else str(value).strip()

    def number(self, name: str, default: float = 0.0) -> float:
        try:
            value = float(self.text(name) or default)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{name.upper()} must be a number, not {self.text(name)!r}")
        return value

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.place}: {fault}. Correct it, or save the case again.")


class Records(NamedTuple):
    """`for_powerio` writes any of the `records` as a whole file of that `format`."""

    records: list[Record]
    format: str
    for_powerio: Callable[[Sequence[Record]], str]
