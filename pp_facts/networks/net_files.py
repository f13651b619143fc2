"""Reads nets from files that may come from anyone: data only, never a pickle or an import."""

import io
import json
import warnings
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs
from pandas.io.json import ujson_loads

from pp_facts.errors import InputError, check_number
from pp_facts.networks.exchange import CGMES_SUFFIXES, UCTE_SUFFIXES, from_cgmes, from_ucte
from pp_facts.networks.matpower import from_matpower
from pp_facts.text import read_bytes, read_text

# pandapower imports whichever module a file names. These are the ones that a net's data needs.
_DATA_CLASSES = {
    "pandapower.auxiliary": {"pandapowerNet"},
    "pandapower.control.util.characteristic": {"Characteristic", "SplineCharacteristic", "LogSplineCharacteristic"},
    "pandas": {"DataFrame", "Series", "Index", "RangeIndex"},
    "pandas.core.frame": {"DataFrame"},
    "pandas.core.series": {"Series"},
    "pandas.core.indexes.base": {"Index"},
    "pandas.core.indexes.range": {"RangeIndex"},
    "geopandas.geodataframe": {"GeoDataFrame"},
    "shapely": {"Point", "LineString", "Polygon"},
    "builtins": {"complex", "tuple", "set", "frozenset"},
    "numpy": {"array", "bool", "bool_", "float32", "float64", "complex128"}
    | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
}
# Any other key of a table would reach pandas.read_json as an argument.
_TABLE_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"} | {
    f"{axis}_name{plural}" for axis in ("index", "column") for plural in ("", "s")
}
# Tables of objects that no study runs.
_CODE_TABLES = ("controller", "output_writer", "protection")


def read_net(paths: list[Path], encoding: str | None = None) -> pp.pandapowerNet:
    """From pandapower JSON or Excel, a MATPOWER or UCTE file, or the files of a CGMES model."""
    path = paths[0]
    suffix = paths[0].suffix.lower()
    is_cgmes = len(paths) > 1 or path.is_dir() or suffix in CGMES_SUFFIXES
    if not is_cgmes and (read_bytes(path).startswith(b"\x80") or suffix in (".p", ".pkl", ".pickle")):
        raise InputError(
            f"{path} is a pickle, which can run code and is never loaded. "
            "If you trust it, convert it with pandapower's from_pickle and to_json."
        )
    if not is_cgmes and suffix in (".m", ".mat"):
        return from_matpower(path, encoding=encoding)
    if not is_cgmes and suffix not in (".json", ".xlsx", *UCTE_SUFFIXES):
        raise InputError(
            f"Cannot tell the format of {path}. Pass pandapower's .json or .xlsx, PSS/E's .raw or .rawx, "
            "MATPOWER's .m, PyPSA's .nc or CSV folder, UCTE's .uct, or the .zip or .xml files of CGMES."
        )
    try:
        if is_cgmes:
            net = from_cgmes(paths, encoding)
        elif suffix in UCTE_SUFFIXES:
            net = from_ucte(path, encoding)
        else:
            net = _from_json(path, encoding) if suffix == ".json" else _from_excel(path)
    except InputError:
        raise
    except ImportError as missing:
        extra = "cgmes" if is_cgmes else "excel"
        raise InputError(f'Cannot read {path}: {missing}. Install: pip install "pp_facts[{extra}]"') from missing
    except Exception as fault:  # pandapower's readers raise all kinds
        kind = "CGMES model" if is_cgmes else "UCTE file" if suffix in UCTE_SUFFIXES else "pandapower net"
        raise InputError(f"{path} is not a readable {kind} ({type(fault).__name__}: {fault}).") from fault
    for number in ("sn_mva", "f_hz"):
        check_number(f"{number} in {path}", net[number], above=True)
    net.name = net.name or path.stem
    return net


def _from_json(path: Path, encoding: str | None) -> pp.pandapowerNet:
    try:
        data = json.loads(read_text(path, encoding))
    except json.JSONDecodeError as fault:
        raise InputError(f"{path} is not JSON: {fault}. Write the net with pandapower.to_json.") from None
    tables = data.get("_object", data) if isinstance(data, dict) else None
    if isinstance(tables, str):  # pandapower 2.0
        data = tables = json.loads(tables)
    if not isinstance(tables, dict) or "bus" not in tables:
        raise InputError(f"{path} holds no pandapower net. Write one with pandapower.to_json.")
    _drop_code(tables, path)
    return net_from_data(data, path)


def net_from_data(data: Any, path: Path) -> pp.pandapowerNet:
    """From decoded pandapower JSON, which came from `path`."""
    _check_data(data, path)
    return pp.from_json_string(json.dumps(data), convert=True)


def _from_excel(path: Path) -> pp.pandapowerNet:
    sheets = pd.read_excel(io.BytesIO(read_bytes(path)), sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets:
        raise InputError(f"{path} has no sheet named bus. Write the net with pandapower.to_excel.")
    _drop_code(sheets, path)
    for sheet in sheets.values():
        _check_data(sheet.select_dtypes(exclude="number").to_numpy().tolist(), path)
    net = from_dict_of_dfs(sheets)
    pp.convert_format(net)
    return net


def _drop_code(tables: dict[str, Any], path: Path) -> None:
    for name in _CODE_TABLES:
        table = tables.pop(name, None)
        cells = table.to_json() if isinstance(table, pd.DataFrame) else json.dumps(table)
        if cells.count("_module") > isinstance(table, dict):
            warnings.warn(f"net.{name} of {path} is left out: a study does not run it.", stacklevel=1)


def _check_data(value: Any, path: Path) -> None:
    """Refuse any object that is not plain data, at any depth: pandapower also decodes JSON inside strings."""
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        try:
            # As each object is decoded: pandapower builds those too that come before a syntax error.
            json.loads(value, object_hook=lambda found: _check_data(found, path) or found)  # type: ignore[func-returns-value]
        except json.JSONDecodeError:
            return
    elif isinstance(value, list):
        for item in value:
            _check_data(item, path)
    elif isinstance(value, dict):
        _check_object(value, path)
        _check_data(list(value.values()), path)


def _check_object(value: dict[str, Any], path: Path) -> None:
    if "_module" not in value:
        return
    module = str(value["_module"])
    name = str(value.get("_class"))
    if name not in _DATA_CLASSES.get(module, ()):
        raise InputError(
            f"{path} holds a Python object, {module}.{name}, and loading it could run code. "
            "Remove it from the net, or load a file that you trust in Python and call pp_facts.allocate."
        )
    if name in ("DataFrame", "Series"):
        # pandas would take any other text for the path of a file.
        if set(value) - _TABLE_KEYS or not str(value.get("_object")).lstrip().startswith(("{", "[")):
            raise InputError(f"{path} holds a table that pandapower.to_json did not write. Save the net again.")
        _check_data(ujson_loads(value["_object"]), path)
