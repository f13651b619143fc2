"""PyPSA networks as a net with the same AC power flow, and their snapshots as scenarios. PyPSA is not imported.

1. `csv_folder.py` (with `csv_file.py`), `netcdf.py` and `live.py` read the same raw tables, within `sizes.py`.
2. `snapshots.py` picks and weighs the snapshots. `tables.py` checks the tables against `attributes.py`.
3. `convert.py` builds the net in a `draft.py`, with `buses.py`, `branches.py` (and `standard_types.py`), `plants.py`,
   `generators.py`, `links.py` and `storage.py`. Each notes what it assumes, for `check` to list.
4. `left_out.py` names what remains.
"""

import os
import zipfile
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from pp_facts.errors import InputError, is_number
from pp_facts.networks.pypsa.convert import to_net
from pp_facts.networks.pypsa.csv_folder import folders_in, read_folder, read_zip
from pp_facts.networks.pypsa.live import read_live
from pp_facts.networks.pypsa.netcdf import read_netcdf
from pp_facts.networks.pypsa.tables import RawNetwork
from pp_facts.studies.scenarios.states import Scenarios

__all__ = ["from_pypsa", "is_pypsa"]

_NETCDF = (".nc", ".nc.gz", ".nc4")


def from_pypsa(
    network: Any,
    *,
    period: int | None = None,
    load_power_factor: float = 1.0,
    generator_power_factor: float = 0.9,
    encoding: str | None = None,
) -> tuple[pandapowerNet, Scenarios]:
    """Convert a PyPSA network into a net, at its peak load, and a scenario for each of its snapshots.

    `pf.check(net)` lists what is assumed, such as the reactive data that a linear model lacks. What is approximated
    or left out gives a warning too. Storage is held at its stored dispatch, or idle. The network is not changed.

    Args:
        network: a `pypsa.Network`, or the path of its netCDF file (.nc, .nc.gz), its CSV folder or a zip of that.
        period: the investment period to take, if it has several. By default the first.
        load_power_factor: of all loads, inductive, if none has a `q_set`.
        generator_power_factor: each generator's reactive range is what this gives at its capacity.
        encoding: that of the CSV files, if it is neither Unicode nor Windows-1252.
    """
    for name, value in (("load_power_factor", load_power_factor), ("generator_power_factor", generator_power_factor)):
        if not (is_number(value) and 0 < value <= 1):
            raise InputError(f"{name} must be above 0 and at most 1, not {value!r}.")
    if not isinstance(network, str | os.PathLike):
        return to_net(read_live(network), period, load_power_factor, generator_power_factor)
    try:
        return to_net(_read(Path(network).expanduser(), encoding), period, load_power_factor, generator_power_factor)
    except InputError as error:
        raise InputError(f"{network}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or network}: {error.strerror}. Check the path.") from None


def is_pypsa(path: str | os.PathLike[str]) -> bool:
    """Whether it is a netCDF file by its name, or a folder or a zip that holds a buses.csv."""
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            return any(file.name.lower() == "buses.csv" for file in path.iterdir())
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                return bool(folders_in(archive))
    except (OSError, zipfile.BadZipFile):
        return False
    return path.name.lower().endswith(_NETCDF)


def _read(path: Path, encoding: str | None) -> RawNetwork:
    if path.is_dir():
        return read_folder(path, encoding, path.resolve().name)
    if path.suffix.lower() == ".zip":
        return read_zip(path, encoding)
    if path.name.lower().endswith(_NETCDF):
        return read_netcdf(path)
    path.stat()  # a path that does not exist is the likelier fault
    raise InputError(
        "It is no netCDF file (.nc, .nc.gz), CSV folder or zip. Pass the whole folder, or load it with PyPSA and pass "
        "the network."
    )
