"""Refuses files that would take all memory, before they are read."""

from pp_facts.errors import InputError

# Unpacked. A year of hours for 5,000 series is about this much text.
MOST_BYTES = 1_000_000_000
# Of a netCDF file, whose arrays may be compressed a thousandfold. These take 2 GB.
MOST_VALUES = 250_000_000
_REMEDY = "Export fewer snapshots or a clustered network, or pass the network itself."


def check_bytes(count: int) -> None:
    if count > MOST_BYTES:
        raise InputError(f"It has {count:,} bytes or more, and the most that is read is {MOST_BYTES:,}. {_REMEDY}")


def check_values(count: int) -> None:
    if count > MOST_VALUES:
        raise InputError(f"It holds {count:,} values, and the most that is read is {MOST_VALUES:,}. {_REMEDY}")
