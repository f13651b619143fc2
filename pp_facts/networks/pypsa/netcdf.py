"""Reads the netCDF file that PyPSA exports, plain or gzipped.

A table has its names in `<table>_i`, and an attribute in `<table>_<attribute>`. A series is `<table>_t_<attribute>`,
with the names of its columns in `<table>_t_<attribute>_i`.
"""

import gzip
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_facts.errors import InputError
from pp_facts.kernels.records import Array
from pp_facts.networks.pypsa import sizes
from pp_facts.networks.pypsa.attributes import CONVERTED, default_of, is_read_as_series
from pp_facts.networks.pypsa.tables import STOCHASTIC, RawNetwork

_GZIP = b"\x1f\x8b"
_CHUNK_BYTES = 1 << 24


def read_netcdf(path: Path) -> RawNetwork:
    try:
        import netCDF4
    except ImportError as missing:
        raise ImportError('netCDF files need netCDF4. Install it with: pip install "pp_facts[pypsa]"') from missing
    content = _content(path)
    try:
        # From memory, a classic file that is cut off gives an error. From disk it would read as zeros.
        with netCDF4.Dataset("network.nc", memory=content) as file:
            file.set_auto_mask(False)
            return _read(file, path.name.split(".")[0])
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, IndexError, AttributeError) as fault:
        raise InputError(
            f"It is damaged, cut off after its {len(content):,} bytes, or no netCDF file of PyPSA's "
            f"({getattr(fault, 'strerror', None) or fault}). Export it again."
        ) from None


def _content(path: Path) -> bytes:
    sizes.check_bytes(path.stat().st_size)
    packed = path.read_bytes()
    if not packed.startswith(_GZIP):
        return packed
    content = bytearray()
    try:
        with gzip.open(path) as file:
            # The size at a gzip file's end is no guide: it wraps at 4 GB, and is noise in one that is cut off.
            while chunk := file.read(_CHUNK_BYTES):
                content += chunk
                sizes.check_bytes(len(content))
    except (EOFError, zlib.error, gzip.BadGzipFile) as fault:
        raise InputError(
            f"It is damaged, or cut off after its {len(packed):,} bytes ({fault}). Copy it again."
        ) from None
    return bytes(content)


def _read(file: Any, name: str) -> RawNetwork:
    variables = file.variables
    if "scenario" in variables:
        raise InputError(STOCHASTIC)
    sizes.check_values(sum(int(np.prod(variable.shape, dtype=float)) for variable in variables.values()))
    raw = RawNetwork(str(getattr(file, "network_name", "") or name), str(getattr(file, "network_pypsa_version", "")))
    if "snapshots" in variables:
        weights_and_labels = _with_prefix(variables, "snapshots_")
        columns = {"snapshot": variables["snapshots"]} | weights_and_labels
        raw.snapshots = pd.DataFrame({column: _labels(variable) for column, variable in columns.items()})
    for table in CONVERTED:
        if f"{table}_i" in variables:
            _read_table(raw, table, _with_prefix(variables, f"{table}_"))
    return raw


def _with_prefix(variables: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): variable for name, variable in variables.items() if name.startswith(prefix)}


def _read_table(raw: RawNetwork, table: str, variables: dict[str, Any]) -> None:
    columns = {}
    for name, variable in variables.items():
        if name in variable.dimensions or f"{table}_{name}" in variable.dimensions:  # the names of rows or columns
            continue
        attribute = name.partition("_")[2]
        if name.startswith("pw_"):
            raw.piecewise.append((table, attribute))
        elif name.startswith("t_") and is_read_as_series(table, attribute):
            values = variable[:] if variable.dimensions[0] == "snapshots" else variable[:].T
            raw.series[table, attribute] = pd.DataFrame(values, columns=variables[f"{name}_i"][:], dtype=float)
        elif name.startswith("t_"):
            raw.unread.append((table, attribute))
        else:
            columns[name] = None if default_of(table, name) is None else variable[:]
    raw.static[table] = pd.DataFrame(columns, index=variables["i"][:])


def _labels(variable: Any) -> Array:
    """Times are stored as counts of a unit, such as "hours since 2011-01-01"."""
    unit, since, start = getattr(variable, "units", "").partition(" since ")
    if not since:
        return variable[:]
    return (pd.Timestamp(start) + pd.to_timedelta(variable[:], unit=unit)).to_numpy()
