"""The commands and their options."""

import argparse
import math
import os
from pathlib import Path
from typing import Any, NoReturn

from pp_facts._version import __version__
from pp_facts.cli.console import BAD_INPUT, tell
from pp_facts.elements.kinds import KINDS, SIDES
from pp_facts.grid.commitment import AS_SET, RELAXED
from pp_facts.grid.equipment.names import ALL_CONTROLS
from pp_facts.investment.economics import Economics
from pp_facts.networks import CASES
from pp_facts.networks.psse.read import KM_PER_UNIT
from pp_facts.operation.contingencies import CORRECTIVE, PRESETS, PREVENTIVE
from pp_facts.search import METHODS
from pp_facts.studies.objectives import OBJECTIVES


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, without the usage, which would bury it."""
        tell("error", f"{message}. See {self.prog} --help.")
        raise SystemExit(BAD_INPUT)


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog="pp-facts", description="Which FACTS devices to build, where, and whether they pay.")
    main.add_argument("--version", action="version", version=f"pp-facts {__version__}")
    commands = main.add_subparsers(dest="command", required=True)
    allocate = commands.add_parser(
        "allocate",
        help="find the best devices for a net",
        usage="%(prog)s NET [options]",
        description="Find which FACTS devices to build, where and how large.",
        epilog="Exit status: 0 a feasible plan, 2 bad input, 3 no feasible plan, 1 any other failure.",
        allow_abbrev=False,
    )
    _add_net_options(allocate)
    _add_allocate_options(allocate)
    check = commands.add_parser(
        "check",
        help="list what in a net could mislead a study",
        usage="%(prog)s NET [options]",
        description="List what in a net could mislead a study, each with its remedy.",
        epilog="Exit status: 0 the net can be studied, 2 it cannot, 1 any other failure.",
        allow_abbrev=False,
    )
    _add_net_options(check)
    return main


def _add_net_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    files = (
        "pandapower .json or .xlsx, PSS/E .raw or .rawx, MATPOWER .m, PyPSA .nc or its CSV folder, UCTE .uct, "
        "CGMES .zip or .xml files or their folder"
    )
    add("net", nargs="+", metavar="NET", help=f"{files}, a SimBench code, or one of {', '.join(CASES)}")
    add("--flow-limit", choices=["current", "apparent"], help="what a branch's rating limits (default: current)")
    add("--encoding", metavar="NAME", help="of input files that are not Unicode, such as cp1250")
    add("--length-unit", choices=list(KM_PER_UNIT), help="of the lines in a PSS/E file (default: each has 1 km)")
    add("--traceback", action="store_true", help="show where an error arose")


def _add_allocate_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("study").add_argument
    add("--objective", choices=[*OBJECTIVES, "transfer", "hosting"], help="default: cost, or transfer with --source")
    add("--host-load", type=_indices, metavar="BUSES", help="find how much load can be connected there")
    add("--host-generation", type=_indices, metavar="BUSES", help="likewise, generation")
    add("--source", type=_indices, metavar="BUSES", help="a transfer's source, as bus indices: 0,1")
    add("--sink", type=_indices, metavar="BUSES", help="a transfer's sink")
    add("--max-vcpi", type=_limit_or_none, metavar="X", help="a transfer's limit at load buses, or none (default: 1)")
    outages = f"{', '.join(PRESETS)}, a PSS/E .con file, a MATPOWER change table, or a list: line:3,gen:0"
    add("--contingencies", type=_outages, metavar="OUTAGES", help=outages)
    add("--security", choices=[CORRECTIVE, PREVENTIVE], help="against those outages (default: corrective)")
    add("--no-reaction", action="store_true", help="with preventive security, devices keep their setting")
    add("--emergency-rating", type=_rating, metavar="X", help="after an outage: rateB, rateC, or a percentage: 130")
    add("--monitor", type=_monitor, metavar="LIMITS", help="that count after an outage: all (default), flows, FILE.mon")
    add("--subsystems", metavar="FILE.sub", help="for the .con and .mon files (default: that of the same name)")
    add("--monitor-kv", type=float, metavar="KV", help="only those at this rated voltage or above")
    add("--waive", metavar="FILE.csv", help="limits to raise after an outage: a table of waivers, or unsecurable")
    add(
        "--interface",
        type=_interface,
        action="append",
        metavar="FLOWS=MW",
        help="a limit on a sum of flows, and after a slash that after an outage: line:3,-line:8=400/450; repeatable. "
        "Begin with a minus as in --interface=-line:3=50",
    )
    add("--violation-price", type=float, metavar="MONEY", help="per MVA and hour, for limits that cannot be kept")
    add(
        "--controls",
        type=_words,
        metavar="NAMES",
        help=f"what may move beside the units: all, or of {', '.join(ALL_CONTROLS)}",
    )
    add("--commitment", choices=[AS_SET, RELAXED], help="relaxed: units may run from zero (default: fixed)")
    add("--shedding-price", type=float, metavar="MONEY", help="per MWh, at which normal states may shed load")

    add = command.add_argument_group("scenarios").add_argument
    add("--scenarios", metavar="FILE", help="states, as CSV, .xlsx or MATPOWER's .m (default: the net's own, if any)")
    add("--snapshot", action="store_true", help="study the net as it stands, though it has a year")
    add("--sheet", metavar="NAME", help="the sheet that holds them")
    add("--sep", metavar="SIGN", help="the separator of a CSV file")
    add("--decimal", choices=[".", ","], metavar="SIGN", help="the decimal mark, . or ,")
    add("--dayfirst", action="store_const", const=True, help="01/02/2030 is in February")
    add("--monthfirst", dest="dayfirst", action="store_const", const=False, help="01/02/2030 is in January")

    add = command.add_argument_group("devices and prices").add_argument
    add("--devices", type=_words, metavar="KINDS", help=f"of {', '.join(KINDS)} (default: tcsc,tcpst,upfc,svc)")
    add("--et", choices=list(SIDES), help="the table on which series devices may stand (default: line)")
    add("--sites", type=_elements, metavar="SITES", help="the only sites allowed: line:3,trafo:0,bus:7")
    add("--range", type=_range, action="append", metavar="COLUMN=X", help="such as max_compensation=0.8; repeatable")
    add("--max-devices", type=int, metavar="N", help="default: 3")
    add("--budget", type=float, metavar="MONEY", help="the most that the plan may cost")
    add("--staged", action="store_true", help="build each device in the year that is best for the NPV")
    add("--free", action="store_true", help="take devices to cost nothing")
    add("--prices", choices=["papers", "recent"], help="the papers' of about 2001 (the default), or those of 2021")
    add("--life", type=float, metavar="YEARS", help=f"default: {Economics.lifetime_years}")
    add("--interest", type=float, metavar="SHARE", help=f"a year (default: {Economics.interest_rate})")
    add("--rating", choices=["rated", "operating"], help="the current that sizes a series device (default: rated)")
    add("--price-factor", type=float, metavar="X", help="on all prices, for inflation or a currency")

    add = command.add_argument_group("search").add_argument
    add("--method", choices=list(METHODS), metavar="NAME", help=f"{', '.join(METHODS)} (default: auto)")
    add("--gap", type=float, metavar="SHARE", help="go on until no plan can be better by this share, such as 0.01")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--time-limit", type=float, metavar="SECONDS", help="then return the best plan so far")
    add("--max-evaluations", type=int, metavar="N", help="likewise, after so many plans")
    add("--n-jobs", type=int, metavar="N", help="threads (default: all cores)")
    add("--checkpoint", type=user_path, metavar="FILE", help="from which the same command resumes")

    add = command.add_argument_group("output").add_argument
    add("--report", type=user_path, metavar="FILE.html", help="a page for those who decide")
    add(
        "--brief", action="store_true", help="leave the alternatives and the sensitivity, which take time, out of files"
    )
    add("--save", type=user_path, metavar="FILE.json", help="the plan, for pp_facts.load_plan")
    add("--excel", type=user_path, metavar="FILE.xlsx", help="the plan's tables")


def user_path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _indices(text: str) -> list[int]:
    if not all(word.isdecimal() for word in _words(text)):
        raise argparse.ArgumentTypeError(f"expected indices such as 0,1,5, not {text!r}")
    return [int(word) for word in _words(text)]


def _elements(text: str) -> list[tuple[str, int]]:
    pairs = [word.partition(":")[::2] for word in _words(text)]
    if not pairs or not all(index.isdecimal() for _, index in pairs):
        raise argparse.ArgumentTypeError(f"expected tables and indices such as line:3,trafo:0, not {text!r}")
    return [(table, int(index)) for table, index in pairs]


def is_outage_file(value: object) -> bool:
    return isinstance(value, str) and value.lower().endswith((".con", ".m"))


def is_monitor_file(value: object) -> bool:
    return isinstance(value, str) and value.lower().endswith(".mon")


def _outages(text: str) -> str | list[tuple[str, int]]:
    if text in PRESETS or is_outage_file(text):
        return text
    if ":" not in text:
        expected = f"{', '.join(PRESETS)}, a .con or .m file, or a list such as line:3,gen:0"
        raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}")
    return _elements(text)


def _monitor(text: str) -> str:
    if text not in ("all", "flows") and not is_monitor_file(text):
        raise argparse.ArgumentTypeError(f"expected all, flows or a .mon file, not {text!r}")
    return text


def _interface(text: str) -> dict[str, Any]:
    """The arguments of `create_interface`."""
    flows, _, limits = text.partition("=")
    members = [(table.lstrip("-"), index, -1 if table.startswith("-") else 1) for table, index in _elements(flows)]
    try:
        most = dict(zip(("max_p_mw", "max_p_nminus1_mw"), map(float, limits.split("/", 1)), strict=False))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected flows and MW, such as line:3,-line:8=400, not {text!r}") from None
    return {"members": members, "name": flows, **most}


def _rating(text: str) -> str | float:
    if text in ("rateB", "rateC"):
        return text
    if not text.replace(".", "", 1).isdecimal() or float(text) < 100:
        raise argparse.ArgumentTypeError(f"expected rateB, rateC or a percentage of 100 or more, not {text!r}")
    return float(text)


def _range(text: str) -> tuple[str, float]:
    column, _, value = text.partition("=")
    try:
        return column, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a column such as max_compensation=0.8, not {text!r}") from None


def _limit_or_none(text: str) -> float:
    return math.inf if text.lower() == "none" else float(text)
