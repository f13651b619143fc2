"""The errors that pp_facts raises, and the wording that they share."""

from collections.abc import Iterable


class InputError(ValueError):
    """The net or an argument cannot be used. The message names the table, the rows and a remedy."""


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
