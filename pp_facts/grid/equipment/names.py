"""What `controls=` takes."""

from collections.abc import Iterable
from typing import TypeAlias

from pp_facts.errors import InputError, listed

TAPS = "taps"
SHUNTS = "shunts"
SLACK_VOLTAGE = "slack_voltage"
DCLINES = "dclines"
ALL_CONTROLS = (TAPS, SHUNTS, SLACK_VOLTAGE, DCLINES)
ControlsLike: TypeAlias = str | Iterable[str]


def as_controls(controls: ControlsLike | None) -> tuple[str, ...]:
    """The names, each once and in their usual order."""
    if controls is None:
        return ()
    names = list(controls) if isinstance(controls, Iterable) and not isinstance(controls, str) else [controls]
    if unknown := [name for name in names if not isinstance(name, str) or name not in ("all", *ALL_CONTROLS)]:
        raise InputError(
            f'controls takes "all", or a list of {listed(map(repr, ALL_CONTROLS))}, not {listed(map(repr, unknown))}.'
        )
    return tuple(name for name in ALL_CONTROLS if name in names or "all" in names)
