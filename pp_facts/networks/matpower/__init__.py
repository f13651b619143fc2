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

    `net.sn_mva` is `baseMVA`. The tables become:

    - bus number n: index n − 1, with n or the `bus_name` entry as its name, and columns `zone` and `area`, which
      outages and scenarios read. A `baseKV` of 0 becomes 100 kV.
    - Vm, Va: `init_vm_pu` and `init_va_degree`, from which pp_facts' solvers start. Left out if all angles are equal.
    - type 4 bus: out of service, with its branches and generators.
    - Pd, Qd; Gs, Bs: a load, or an sgen of type `negative load` if Pd is negative; a shunt.
    - branch without ratio or shift, between equal voltages: a line.
    - other branch: a transformer with the ratio in its tap changer. With line charging, an impedance.
    - `rateA`: 100 % loading. Zero means no limit: `max_loading_percent` is NaN, and an impedance has `sn_mva=1e6`.
    - `angmin`, `angmax`: `min_angle_degree`, `max_angle_degree`: from or hv bus minus to or lv bus. NaN for none.
    - generator: the first at a reference bus is a controllable ext_grid; an island without one takes its largest unit.
      Others are gens, or sgens at a PQ bus.
    - `gentype`, `genfuel`: the columns `type` and `fuel`, by which scenarios find wind and fuels.
    - `Pc1`, `Pc2`, `Qc1min` … `Qc2max`: a capability curve, the slack's too, where the trapezoid cuts into the limits
      on P and Q. If its sides meet, the range of P ends there.
    - dispatchable load: a controllable load with `constant_power_factor`.
    - `rateB`, `rateC`: the columns `rate_b_mva` and `rate_c_mva`. `from_matpower(path, emergency_rating="rateC")` makes
      one the limit after outages.
    - `gencost`, `dclinecost`: `poly_cost` and `pwl_cost`, for P and Q. A piecewise cost's value at zero power goes into
      `cp0_eur`.
    - `dcline`: a dcline, from zero to its rating in the direction of its set-point, or of its range if it is idle. Any
      other range gives a warning; `controls="dclines"` lets it reverse down to `PMIN`.

    It recognises the conversions from kW, kVA and ohms that end the distribution cases, `x/3` and `x/sqrt(3)` in a case
    of one phase, and a block that a variable set to 0 switches off. For any other code, let MATPOWER's `savecase` write
    the finished tables. It refuses costs above second order, `.mat` files, and a file that is cut inside a table. One
    that is cut between two optional tables cannot be told from a whole one.

    A capability curve that is empty or a load's, and fields such as `reserves`, are dropped with a warning. Ramp rates,
    start-up costs, `mpc.areas`, stored flows and prices are not read. A transformer's tap has a range of one step to
    either side.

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
