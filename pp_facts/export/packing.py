"""Long series as compact text for a JSON file, without any loss. docs/files.md gives the format."""

import base64
import zlib
from typing import Any

import numpy as np

from pp_facts.kernels.records import Array

# A shorter series stays a list that people can read.
_LONG = 200
_MOST_DECIMALS = 9
_BYTES = 8


def packed(scenarios: dict[str, Any]) -> dict[str, Any]:
    """From the data of `Scenarios`. A series that is like an earlier column is stored as that column's header."""
    first_with: dict[bytes, str] = {}
    columns = {}
    for header, series in scenarios["columns"].items():
        first = first_with.setdefault(np.asarray(series, float).tobytes(), header)
        columns[header] = _packed_series(series) if first == header or len(series) < _LONG else {"as": first}
    names = scenarios["names"]
    return scenarios | {
        "names": names if len(names) < _LONG else {"text": _deflated("\0".join(names).encode())},
        "hours": _packed_series(scenarios["hours"]),
        "years": _packed_series(scenarios["years"]),
        "columns": columns,
        "full": scenarios["full"] and packed(scenarios["full"]),
    }


def unpacked(scenarios: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `packed`. The plain lists of older files pass as they are."""
    columns: dict[str, Any] = {}
    for header, series in scenarios["columns"].items():
        columns[header] = columns[series["as"]] if "as" in series else _unpacked_series(series)
    names = scenarios["names"]
    return scenarios | {
        "names": _inflated(names["text"]).decode().split("\0") if isinstance(names, dict) else names,
        "hours": _unpacked_series(scenarios["hours"]),
        "years": _unpacked_series(scenarios["years"]),
        "columns": columns,
        "full": scenarios["full"] and unpacked(scenarios["full"]),
    }


def _packed_series(series: Array) -> Any:
    """Measured values have few decimals and change little, so their differences are small whole numbers."""
    if len(series) < _LONG:
        return np.asarray(series).tolist()
    values = np.asarray(series, "<f8")
    for decimals in range(_MOST_DECIMALS + 1):
        whole = np.rint(values * 10.0**decimals)
        if np.abs(whole).max() < 2**53 and np.array_equal(whole / 10.0**decimals, values):
            return {"decimals": decimals, "steps": _by_bytes(np.diff(whole.astype("<i8"), prepend=0))}
    return {"floats": _by_bytes(values)}


def _unpacked_series(series: Any) -> Any:
    if not isinstance(series, dict):
        return series
    if "floats" in series:
        return _from_bytes(series["floats"], "<f8")
    return np.cumsum(_from_bytes(series["steps"], "<i8")) / 10.0 ** series["decimals"]


def _by_bytes(values: Array) -> str:
    """All first bytes, then all second ones: those are alike, and so compress well."""
    return _deflated(values.view(np.uint8).reshape(-1, _BYTES).T.tobytes())


def _from_bytes(text: str, dtype: str) -> Array:
    return np.frombuffer(_inflated(text), np.uint8).reshape(_BYTES, -1).T.copy().view(dtype).ravel()


def _deflated(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data)).decode()


def _inflated(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text))
