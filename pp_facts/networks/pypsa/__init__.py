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
    or left out gives a warning too. The network is not changed.

    The components become:

    - snapshots: scenarios, weighted by `objective` and scaled to a year. Of investment periods, the first or `period=`.
    - line, transformer, shunt: the same, with PyPSA's standard types. `s_max_pu` is `max_loading_percent`. Where it is
      zero, the branch is out of service.
    - generator: a gen or sgen with its range and costs in each hour, and its carrier as `fuel`. Each island has one
      ext_grid.
    - extendable capacity: `p_nom_opt` or `s_nom_opt`, if the network is solved.
    - link between electric buses: a dcline for each direction, with the mean of any series. One with a `p_set` is held.
    - DC bus and line: a bus of its own, and lossless dclines.
    - link from a fuel's bus: a generator, at the fuel's price.
    - other link, process: held at its stored dispatch, or idle. Buses that are not electric are left out, and so is a
      store on one.
    - storage unit, store: a storage that is scheduled, with its efficiencies, standing loss, inflow and marginal cost.
      It ends as full as it began, also where it is not cyclic. A `p_set` is kept. So is the stored dispatch, if the
      snapshots have no times that follow one another, or weigh differently.

    Without voltage limits it assumes 0.9 to 1.1 pu. A converter's power factor is 0.95. If no generator holds a
    voltage, those do that do not depend on the weather.

    It refuses stochastic networks, piecewise marginal costs and efficiencies, AC branches without reactance, over 250
    MB in one CSV file, and over 250 million values in a netCDF file. A table that is cut exactly between rows shows
    only if another refers to a lost row, and a plain `.nc` file has no checksum on its values.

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
