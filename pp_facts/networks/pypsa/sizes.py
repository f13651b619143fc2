"""Refuses files that would take all memory, before they are read."""

from pp_facts.errors import InputError
from pp_facts.text import check_file_size

# A year of hours for some 2,000 series. While it is read, a CSV file takes over ten times its size.
MOST_CSV_BYTES = 250_000_000
# Of a netCDF file, whose arrays may be compressed a thousandfold. These take 2 GB.
MOST_VALUES = 250_000_000
_REMEDY = "Export fewer snapshots or a clustered network, or pass the network itself."


def check_bytes(count: int) -> None:
    """Unpacked, of a file or a folder."""
    check_file_size(count, "It has")


def check_csv_files(bytes_by_name: dict[str, int]) -> None:
    check_bytes(sum(bytes_by_name.values()))
    for name, count in bytes_by_name.items():
        if count > MOST_CSV_BYTES:
            raise InputError(
                f"{name} has {count:,} bytes, and the most that is read is {MOST_CSV_BYTES:,}. "
                "Export the network as netCDF, or with fewer snapshots."
            )


def check_values(count: int) -> None:
    if count > MOST_VALUES:
        raise InputError(f"It holds {count:,} values, and the most that is read is {MOST_VALUES:,}. {_REMEDY}")
