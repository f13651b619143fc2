"""`from_psse`."""

from pathlib import Path

import pandapower as pp
from pandapower import pandapowerNet

from pp_facts.elements.finding import WARNING
from pp_facts.elements.import_notes import read_import_notes
from pp_facts.errors import InputError, warn_user
from pp_facts.files import PathLike, as_path
from pp_facts.formats.psse.case import PsseCase, read_case
from pp_facts.networks.further_ratings import check_emergency_rating, use_as_emergency_rating
from pp_facts.networks.psse.audit import compare_with_stored_voltages, note_unsupplied_buses, note_what_is_left_out
from pp_facts.networks.psse.buses import add_buses, add_loads, add_machines, name_regions
from pp_facts.networks.psse.devices import add_facts_devices
from pp_facts.networks.psse.lines import add_lines
from pp_facts.networks.psse.links import add_links
from pp_facts.networks.psse.shunts import add_shunts
from pp_facts.networks.psse.transformers import add_transformers
from pp_facts.text import read_text

PSSE_SUFFIXES = (".raw", ".rawx")
KM_PER_UNIT = {"km": 1.0, "mi": 1.609344}


def from_psse(
    path: PathLike,
    *,
    encoding: str | None = None,
    emergency_rating: str | None = None,
    length_unit: str | None = None,
) -> pandapowerNet:
    """Read PSS/E's RAW file, of version 32 to 35, or its RAWX file. This needs the extra `psse`.

    A bus's index is its number. Branches keep their id in the column `circuit`, and other elements in `psse_id`.
    `pp_facts.check` lists whatever was dropped or approximated, and a warning names what can change a result.

    It runs a power flow, and warns if that is over 0.001 pu from the stored voltages. Where only the stored voltages
    explain the state, as after an OPF, they replace the machines' VS. The net's `user_pf_options` keep the reactive
    limits, unless the stored state breaks them. The records become:

    - bus: its number is its index. It keeps its name, `area` and `zone` with `area_name` and `zone_name`, and its
      normal and emergency voltage limits.
    - ids: the column `circuit` of a branch, and `psse_id` of a load, machine or shunt.
    - ratings 1 to 3: 100 % loading, `rate_b_mva` and `rate_c_mva`. Zero and 9,999 are no limit. `emergency_rating=`
      picks the one that holds after an outage.
    - load: a load, with its current and admittance parts, less its distributed generation.
    - machine: the first at a swing bus is an ext_grid. Others are gens, or sgens if QT, QB and QG are equal. One with
      WMOD counts as wind. One that regulates a remote bus holds its own.
    - branch: a line of 1 km, unless you pass `length_unit="km"` or `"mi"`. Between two voltage levels it is an
      impedance. Jumpers and switching devices are lines of 10⁻⁵ pu or more, so they can trip. Its own shunts are rows
      of `net.shunt`.
    - transformer: a trafo or trafo3w, with the steps of its ratio or angle. A fixed tap whose range is a placeholder
      cannot move. An impedance correction holds at the present position.
    - switched shunt: a shunt for each block. Under continuous control, a shunt at BINIT and an SVC for the rest of the
      range.
    - two-terminal or VSC DC line: a dcline with the converters' losses. A two-terminal line draws the reactive power of
      its stored state, and is rated at its schedule.
    - FACTS device: a STATCOM, and for a series part a UPFC in a short line. Only `pf.runpp` sees these.

    Multi-terminal DC lines, GNE devices, induction machines and open switches within a substation are left out with a
    warning. A file that has lost one whole record cannot be told from a sound one.

    Args:
        path: the case file.
        encoding: the file's encoding, if it is neither Unicode nor Windows-1252.
        emergency_rating: "rateB" or "rateC", to make the second or third rating the limit after an outage. Both are
            kept in any case, as the columns `rate_b_mva` and `rate_c_mva`.
        length_unit: "km" or "mi". The file does not say which its lengths are in, so by default each line has 1 km.
    """
    check_emergency_rating(emergency_rating)
    if length_unit not in (None, *KM_PER_UNIT):
        raise InputError(f'length_unit must be "km", "mi" or None, not {length_unit!r}.')
    if as_path(path).suffix.lower() == ".sav":
        raise InputError(f"{path} is PSS/E's binary case. Save it as a RAW file.")
    text = read_text(path, encoding)
    try:
        net = _to_net(read_case(text), Path(path).stem, KM_PER_UNIT.get(length_unit or ""))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if emergency_rating is not None:
        use_as_emergency_rating(net, emergency_rating)
    if doubts := [note.finding for note in read_import_notes(net) if note.severity == WARNING]:
        warn_user(f"{path}: {'. '.join(doubts)}. pp_facts.check lists these with their remedies.")
    return net


def _to_net(case: PsseCase, name: str, km_per_unit: float | None) -> pandapowerNet:
    parsed = case.parsed
    net = pp.create_empty_network(name=name, f_hz=parsed["base_frequency"] or 60.0, sn_mva=parsed["base_mva"])
    # PSS/E's power flow keeps the machines' reactive limits unless it is told not to.
    pp.set_user_pf_options(net, enforce_q_lims=True)
    add_buses(net, parsed["buses"])
    name_regions(net, case)
    add_loads(net, parsed["loads"])
    add_shunts(net, parsed["shunts"])
    add_lines(net, case, km_per_unit)
    add_transformers(net, case.transformers, case.three_winding)
    add_machines(net, case)
    add_links(net, case)
    add_facts_devices(net, case.of("facts"))
    note_what_is_left_out(net, case)
    note_unsupplied_buses(net)
    compare_with_stored_voltages(net)
    return net
