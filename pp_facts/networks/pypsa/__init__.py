"""PyPSA networks as a net and its scenarios.

The network is read from its files or from memory, checked, and converted.
"""

from typing import Any

from pandapower import pandapowerNet

from pp_facts.errors import InputError
from pp_facts.studies.scenarios.states import Scenarios

__all__ = ["from_pypsa", "is_pypsa"]


def from_pypsa(network: Any) -> tuple[pandapowerNet, Scenarios]:
    """Read a PyPSA network, its netCDF file or its CSV folder into a net and its scenarios."""
    raise InputError("PyPSA networks cannot be read yet.")


def is_pypsa(path: Any) -> bool:
    """Whether the path is a PyPSA network."""
    return False
