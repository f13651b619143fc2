"""MATPOWER case files as nets with the same power flow and the same OPF. Nothing in a file is ever run.

1. `parse.py` reads the literal assignments, and `conversions.py` the changes of unit that some cases end with.
2. `tables.py` checks the matrices and names their columns.
3. `convert.py` builds the net, with `branches.py`, `curves.py` and `costs.py`.

The syntax is in `formats/matlab.py`, and change tables are in `formats/change_table.py`.
"""

import os
from pathlib import Path

from pandapower import pandapowerNet

from pp_facts.errors import InputError
from pp_facts.formats.matlab import last_line
from pp_facts.networks.further_ratings import check_emergency_rating, use_as_emergency_rating
from pp_facts.networks.matpower.convert import to_net
from pp_facts.networks.matpower.parse import parse
from pp_facts.networks.matpower.tables import FieldError
from pp_facts.text import read_text

__all__ = ["from_matpower"]


def from_matpower(
    path: str | os.PathLike[str],
    *,
    f_hz: float = 50.0,
    encoding: str | None = None,
    emergency_rating: str | None = None,
) -> pandapowerNet:
    """Read a MATPOWER `.m` case file into a net with the same admittance matrix, limits and costs.

    A bus's index is its MATPOWER number minus one. The column `matpower_row` of branches and
    generators holds their row in the file, from 0. The file is parsed and never run. The unit
    conversions of MATPOWER's distribution cases are recognised; other code raises `InputError`,
    naming the line.

    Args:
        path: the case file.
        f_hz: the frequency in Hz at which line charging is expressed as a capacitance.
        encoding: the file's encoding, if it is neither Unicode nor Windows-1252.
        emergency_rating: "rateB" or "rateC", to make that the limit after an outage. Both are kept in any case, as the
            columns `rate_b_mva` and `rate_c_mva`.
    """
    check_emergency_rating(emergency_rating)
    if Path(path).suffix.lower() == ".mat":
        raise InputError(f"{path} is a binary MAT-file. Write it as text with savecase('case.m', mpc).")
    text = read_text(path, encoding)
    try:
        fields = parse(text)
        net = to_net(fields, name=Path(path).stem, f_hz=f_hz)
    except FieldError as error:
        # What is missing is missed at the end.
        line = fields.lines[error.field][error.row] if error.field else last_line(text)
        raise InputError(f"{path}: line {line}: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if emergency_rating is not None:
        use_as_emergency_rating(net, emergency_rating)
    return net
