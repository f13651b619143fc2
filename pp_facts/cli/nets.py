"""The net that the command line names, and the year that comes with it."""

import argparse
import re
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, NamedTuple

from pandapower import pandapowerNet

from pp_facts.cli.options import user_path
from pp_facts.errors import InputError, listed
from pp_facts.grid.commitment import RELAXED
from pp_facts.networks import CASES, from_psse, from_pypsa
from pp_facts.networks.net_files import read_net
from pp_facts.networks.psse.read import PSSE_SUFFIXES
from pp_facts.networks.pypsa import is_pypsa
from pp_facts.networks.studies import rts_gmlc_study
from pp_facts.studies.definition import USUAL_VIOLATION_PRICE
from pp_facts.studies.objectives.redispatch import Redispatch
from pp_facts.studies.scenarios import Scenarios

_SIMBENCH_CODE = re.compile(r"1-\w+-[\w.-]+-(no_)?sw")
# PSS/E's further files may follow the net, and then stand for these options.
_OPTION_OF = {".con": "contingencies", ".mon": "monitor", ".sub": "subsystems"}


class NamedNet(NamedTuple):
    """`snapshots` are those that its file holds."""

    net: pandapowerNet
    snapshots: Scenarios | None = None


def sort_files(options: argparse.Namespace) -> None:
    """Leave only the net's own in `options.net`."""
    for name in list(options.net):
        if option := _OPTION_OF.get(user_path(name).suffix.lower()):
            if getattr(options, option) is not None:
                raise InputError(f"{name} and {getattr(options, option)} are both --{option}. Keep one.")
            setattr(options, option, name)
            options.net.remove(name)
    if not options.net:
        raise InputError("These files describe a study, but none is its net. Name the .raw file too.")


def named_net(options: argparse.Namespace) -> NamedNet:
    first, *others = options.net
    paths = [user_path(name) for name in options.net]
    if _is_psse(options):
        return NamedNet(from_psse(paths[0], encoding=options.encoding, length_unit=options.length_unit))
    if others and first.lower().endswith(PSSE_SUFFIXES):
        raise InputError(f"Only .con, .mon and .sub files are read with a PSS/E case. Leave out {listed(others)}.")
    if options.length_unit:
        raise InputError("--length-unit is that of a PSS/E file. Leave it out.")
    if first in CASES and not others:
        return NamedNet(CASES[first]())
    if _SIMBENCH_CODE.fullmatch(first) and not others and not paths[0].exists():
        return NamedNet(_simbench_net(first))
    if not others and not paths[0].suffix and not paths[0].exists():
        raise InputError(f"{first} is neither a file nor a bundled case. The cases are {listed(CASES, 20)}.")
    if not others and is_pypsa(paths[0]):
        return NamedNet(*from_pypsa(paths[0], encoding=options.encoding))
    return NamedNet(read_net(paths, options.encoding))


def _is_psse(options: argparse.Namespace) -> bool:
    return len(options.net) == 1 and options.net[0].lower().endswith(PSSE_SUFFIXES)


def _simbench_net(code: str) -> pandapowerNet:
    if not find_spec("simbench"):
        raise InputError(f'{code} needs SimBench. Install it with: pip install "pp_facts[simbench]"')
    import simbench

    if code not in simbench.collect_all_simbench_codes():
        raise InputError(f"SimBench has no net {code}. Its codes are like 1-EHV-mixed--0-no_sw.")
    return simbench.get_simbench_net(code)


def with_own_defaults(options: argparse.Namespace, named: NamedNet, arguments: dict[str, Any]) -> dict[str, Any]:
    """A PSS/E case has a schedule and no costs."""
    if _is_psse(options) and not options.objective and arguments["objective"] == "cost":
        arguments = arguments | {"objective": Redispatch.name}
    return _with_own_year(options, named, arguments)


def _with_own_year(options: argparse.Namespace, named: NamedNet, arguments: dict[str, Any]) -> dict[str, Any]:
    """RTS-GMLC, SimBench's nets and PyPSA's run their own hours, unless the options say otherwise."""
    net = named.net
    if options.snapshot and options.scenarios:
        raise InputError("--snapshot and --scenarios contradict each other. Keep one.")
    wants_the_year = not (options.snapshot or options.scenarios)
    if wants_the_year and named.snapshots is not None:
        return arguments | {"scenarios": named.snapshots}
    if options.net == ["rts_gmlc"]:
        study = rts_gmlc_study(net)
        if options.security and not options.contingencies:
            outages = study["contingencies"].outages
            arguments = arguments | {"contingencies": replace(arguments["contingencies"], outages=outages)}
        return {"commitment": RELAXED} | arguments | {"scenarios": study["scenarios"]} if wants_the_year else arguments
    if wants_the_year and _SIMBENCH_CODE.fullmatch(options.net[0]):
        arguments = arguments | {"scenarios": Scenarios.from_simbench(net)}
        if not options.objective and arguments["objective"] == "cost":
            # They have no costs, and hours that no dispatch mends.
            return {"violation_price": USUAL_VIOLATION_PRICE} | arguments | {"objective": Redispatch.name}
    return arguments
