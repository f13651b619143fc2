"""What the bundled cases share: package data, names and coordinates."""

import json
from importlib.resources import files
from string import ascii_lowercase
from typing import TYPE_CHECKING

import numpy as np
from pandapower import pandapowerNet

if TYPE_CHECKING:
    from importlib.abc import Traversable

BRANCH_ENDS = {"line": ["from_bus", "to_bus"], "trafo": ["hv_bus", "lv_bus"], "impedance": ["from_bus", "to_bus"]}


def data_path(name: str) -> "Traversable":
    return files("pp_facts.networks") / "data" / name


def data_file(name: str) -> str:
    """The text of a file in the package's data folder."""
    return data_path(name).read_text(encoding="utf-8")


def labelled(net: pandapowerNet) -> pandapowerNet:
    """The net with coordinates, and with names such as "4-7", "G2" and "L5" from its bus numbers."""
    for table, ends in BRANCH_ENDS.items():
        numbers = net[table][ends].to_numpy(int) + 1
        net[table]["name"] = _distinct([f"{min(pair)}-{max(pair)}" for pair in numbers])
    # A slack shares its bus's series of names with the other machines there.
    machines = _distinct([f"G{bus + 1}" for bus in (*net.ext_grid.bus, *net.gen.bus)])
    net.ext_grid["name"] = machines[: len(net.ext_grid)]
    net.gen["name"] = machines[len(net.ext_grid) :]
    net.load["name"] = [name or f"L{bus + 1}" for name, bus in zip(net.load.name, net.load.bus, strict=True)]
    points = json.loads(data_file("coordinates.json"))[str(len(net.bus))]
    net.bus["geo"] = [json.dumps({"coordinates": point, "type": "Point"}) for point in points]
    return net


def _distinct(names: list[str]) -> np.ndarray:
    """The names, with a, b, c after those that repeat."""
    marked = [
        name + ascii_lowercase[names[:position].count(name)] if names.count(name) > 1 else name
        for position, name in enumerate(names)
    ]
    return np.array(marked, dtype=object)
