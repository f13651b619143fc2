"""The command line: `pp-facts allocate NET`."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import Any, NoReturn

import pandapower as pp

from ._version import __version__
from .allocate import allocate
from .elements.kinds import KINDS
from .errors import InputError, listed
from .networks import CASES
from .networks.net_files import read_net
from .search import METHODS
from .studies.economics import Economics
from .studies.objectives import OBJECTIVES, Transfer

_FAILED, _BAD_INPUT, _INFEASIBLE, _INTERRUPTED = 1, 2, 3, 130
_OUTPUTS = {"save": "save", "excel": "to_excel", "report": "to_html"}
_PASSED_ON = (
    *("max_devices", "budget", "scenarios", "contingencies", "shedding_price", "flow_limit"),
    *("method", "seed", "time_limit", "max_evaluations", "n_jobs", "checkpoint"),
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. Returns 0, or 2 for bad input, 3 if no plan is feasible, 1 for other failures."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(argv)
    with warnings.catch_warnings():
        for category in (DeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
        try:
            return _allocate(options)
        except KeyboardInterrupt:
            _tell("error", "Interrupted.")
            return _INTERRUPTED
        except Exception as fault:
            if options.traceback:
                raise
            if isinstance(fault, InputError | OSError | ImportError):
                _tell("error", fault)
                return _BAD_INPUT
            _tell("error", f"{type(fault).__name__}: {fault}. Add --traceback to see where.")
            return _FAILED


def _tell(level: str, message: object) -> None:
    print(f"pp-facts: {level}: {message}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, without the usage, which would bury it."""
        _tell("error", f"{message}. See {self.prog} --help.")
        raise SystemExit(_BAD_INPUT)


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _indices(text: str) -> list[int]:
    if not all(word.isdecimal() for word in _words(text)):
        raise argparse.ArgumentTypeError(f"expected bus indices such as 0,1,5, not {text!r}")
    return [int(word) for word in _words(text)]


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pp-facts", description="Which FACTS devices to build, where, and whether they pay.")
    parser.add_argument("--version", action="version", version=f"pp-facts {__version__}")
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "allocate",
        help="find the best devices for a net",
        usage="%(prog)s NET [options]",
        description="Find which FACTS devices to build, where and how large.",
        epilog="Exit status: 0 a feasible plan, 2 bad input, 3 no feasible plan, 1 any other failure.",
        allow_abbrev=False,
    )
    add = command.add_argument
    add("net", metavar="NET", help=f"pandapower .json or .xlsx, MATPOWER .m, or one of {', '.join(CASES)}")
    add("--traceback", action="store_true", help="show where an error arose")

    add = command.add_argument_group("study").add_argument
    add("--objective", choices=[*OBJECTIVES, "transfer"], help="default: cost, or transfer with --source")
    add("--source", type=_indices, metavar="BUSES", help="a transfer's source, as bus indices: 0,1")
    add("--sink", type=_indices, metavar="BUSES", help="a transfer's sink")
    add("--flow-limit", choices=["current", "apparent"], help="what a branch's rating limits (default: current)")
    add("--scenarios", metavar="FILE", help="operating states, as CSV or .xlsx")
    add("--contingencies", choices=["n-1", "branches", "generators", "areas"], help="outages to withstand")
    add("--shedding-price", type=float, metavar="MONEY", help="per MWh, at which normal states may shed load")

    add = command.add_argument_group("devices and prices").add_argument
    add("--devices", type=_words, metavar="KINDS", help=f"of {', '.join(KINDS)} (default: tcsc,tcpst,upfc,svc)")
    add("--max-devices", type=int, metavar="N", help="default: 3")
    add("--budget", type=float, metavar="MONEY", help="the most that the plan may cost")
    add("--free", action="store_true", help="take devices to cost nothing")
    add("--life", type=float, metavar="YEARS", help=f"default: {Economics.lifetime_years}")
    add("--interest", type=float, metavar="SHARE", help=f"a year (default: {Economics.interest_rate})")
    add("--price-factor", type=float, metavar="X", help="on the default prices, US dollars of about 2001")

    add = command.add_argument_group("search").add_argument
    add("--method", choices=list(METHODS), metavar="NAME", help=f"{', '.join(METHODS)} (default: auto)")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--time-limit", type=float, metavar="SECONDS", help="then return the best plan so far")
    add("--max-evaluations", type=int, metavar="N", help="likewise, after so many plans")
    add("--n-jobs", type=int, metavar="N", help="threads (default: all cores)")
    add("--checkpoint", type=_path, metavar="FILE", help="from which the same command resumes")

    add = command.add_argument_group("output").add_argument
    add("--report", type=_path, metavar="FILE.html", help="a page for those who decide")
    add("--save", type=_path, metavar="FILE.json", help="the plan, for pp_facts.load_plan")
    add("--excel", type=_path, metavar="FILE.xlsx", help="the plan's tables")
    return parser


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _allocate(options: argparse.Namespace) -> int:
    objective, economics = _objective(options), _economics(options)
    _check_outputs(options)
    given = {name: value for name in _PASSED_ON if (value := getattr(options, name)) is not None}
    plan = allocate(_read_net(options.net), objective, devices=options.devices, economics=economics, **given)
    try:
        print(_for_console(str(plan)), flush=True)
    finally:  # A closed pipe must not cost the files.
        for option, method in _OUTPUTS.items():
            if path := getattr(options, option):
                getattr(plan, method)(path)
    if not plan.feasible:
        _tell("error", "No feasible plan was found.")
        return _INFEASIBLE
    return _INTERRUPTED if plan.standing_detail == "interrupted" else 0


def _for_console(text: str) -> str:
    for sign, plain in (("→", "->"), ("×", "x"), ("−", "-")):
        if not sign.encode(sys.stdout.encoding or "utf-8", "ignore"):
            text = text.replace(sign, plain)
    return text


def _objective(options: argparse.Namespace) -> Any:
    if options.source is None and options.sink is None and options.objective != "transfer":
        return options.objective or "cost"
    if options.objective not in (None, "transfer"):
        raise InputError(f"--source and --sink describe a transfer. Leave out --objective {options.objective}.")
    if not options.source or not options.sink:
        raise InputError("A transfer needs both --source and --sink, such as --source 0,1 --sink 20,23.")
    return Transfer(options.source, options.sink)


def _economics(options: argparse.Namespace) -> Economics | None:
    terms = {"lifetime_years": options.life, "interest_rate": options.interest, "price_factor": options.price_factor}
    given = {name: value for name, value in terms.items() if value is not None}
    if options.free and (given or options.budget is not None):
        raise InputError("--free leaves no use for --budget, --life, --interest or --price-factor.")
    return None if options.free else Economics(**given)


def _check_outputs(options: argparse.Namespace) -> None:
    """Fail now rather than after an hour's search."""
    written = {f"--{name}": path for name in (*_OUTPUTS, "checkpoint") if (path := getattr(options, name))}
    read = {"NET": None if options.net in CASES else options.net, "--scenarios": options.scenarios}
    files = {name: _path(path) for name, path in read.items() if path} | written
    for (first, one), (second, other) in combinations(files.items(), 2):
        same = one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()
        if same and second in written:
            raise InputError(f"{second} would overwrite {one}, which is also {first}. Choose another file.")
    for option, path in written.items():
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {option} {path}: it is a folder, or its folder does not exist.")
        if not os.access(path.parent, os.W_OK) or (path.exists() and not path.is_file()):
            raise InputError(f"Cannot write {option} {path}: it is no ordinary file in a writable folder.")
    if options.excel and options.excel.suffix.lower() != ".xlsx":
        raise InputError(f"--excel {options.excel} must end in .xlsx, or Excel will not open it.")
    if options.excel and not find_spec("xlsxwriter"):
        raise InputError('--excel needs xlsxwriter. Install it with: pip install "pp_facts[excel]"')


def _read_net(name: str) -> pp.pandapowerNet:
    if name in CASES:
        return CASES[name]()
    path = _path(name)
    if not path.suffix and not path.exists():
        raise InputError(f"{name} is neither a file nor a bundled case. The cases are {listed(CASES, 20)}.")
    return read_net(path)
