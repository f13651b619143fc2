"""The errors that pp_facts raises, and the wording that they share."""

import math
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn


class InputError(ValueError):
    """The net or an argument cannot be used. The message names the table, the rows and a remedy."""


@dataclass(frozen=True)
class LostCode:
    """Takes the place of a user's own code in a loaded plan, and refuses to run. `stored` is what the file has."""

    argument: str
    stored: Any

    def __call__(self, *_: Any) -> NoReturn:
        raise InputError(
            f"The plan's {self.argument} was your own code, which a file cannot hold. "
            f"Pass it again, as in plan.repeat({self.argument}=...)."
        )


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the user's own line, however deep in the package it arises."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("pp_facts"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Such as "1 state" and "8,760 states"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def qualified(text: str, qualifier: str | None) -> str:
    """The text with a unit or a detail in brackets, if there is one."""
    return f"{text} ({qualifier})" if qualifier else text


def code_name(code: object) -> str:
    """What stands for a user's function or object in a message or a file."""
    return getattr(code, "__qualname__", type(code).__qualname__)


def is_number(value: object) -> bool:
    """Finite, and no boolean."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_number(name: str, value: Any, least: float = 0.0, *, above: bool = False, whole: bool = False) -> None:
    """Require a finite number of at least `least`, or `above` it."""
    if not is_number(value) or value < least or (above and value == least) or (whole and value != int(value)):
        bound = f"above {least:g}" if above else f"of at least {least:g}"
        kind = "whole number" if whole else "number"
        raise InputError(f"{name} must be a {kind} {bound}, not {value!r}.")
