"""The command line: `pp-facts allocate NET` and `pp-facts check NET`.

It adds nothing to the library. `options.py` declares the options, `nets.py` reads the net, `arguments.py` makes the
keywords, `main` makes the call, and `console.py` prints its answer or its error.
"""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence

from pp_facts.allocate import allocate, check
from pp_facts.cli.arguments import (
    OUTPUTS,
    allocate_arguments,
    check_outputs,
    write_emergency_rating,
)
from pp_facts.cli.console import BAD_INPUT, FAILED, INFEASIBLE, INTERRUPTED, show, tell
from pp_facts.cli.nets import named_net, sort_files, with_own_defaults
from pp_facts.cli.options import parser
from pp_facts.elements.finding import ERROR, Finding
from pp_facts.elements.interfaces import create_interface
from pp_facts.errors import InputError
from pp_facts.studies.findings import NetWarning

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. Returns 0, or 2 for bad input, 3 if no plan is feasible, 1 for other failures."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = parser().parse_args(argv)
    with warnings.catch_warnings():
        for category in (DeprecationWarning, FutureWarning, NetWarning):  # the findings are printed with the result
            warnings.simplefilter("ignore", category)
        warnings.showwarning = lambda message, *_, **__: tell("warning", message)
        try:
            return _check(options) if options.command == "check" else _allocate(options)
        except KeyboardInterrupt:
            tell("error", "Interrupted.")
            return INTERRUPTED
        except Exception as fault:
            if options.traceback:
                raise
            if isinstance(fault, InputError | OSError | ImportError):
                tell("error", fault)
                return BAD_INPUT
            tell("error", f"{type(fault).__name__}: {fault}. Add --traceback to see where.")
            return FAILED


def _check(options: argparse.Namespace) -> int:
    findings = check(named_net(options).net, options.flow_limit or "current")
    lines = [str(Finding(*row)) for row in findings.itertuples(index=False)]
    show("\n".join(lines) or "No findings.")
    return BAD_INPUT if (findings.severity == ERROR).any() else 0


def _allocate(options: argparse.Namespace) -> int:
    sort_files(options)
    check_outputs(options)
    named = named_net(options)
    net = named.net
    arguments = allocate_arguments(options, net)
    write_emergency_rating(net, options.emergency_rating)
    for interface in options.interface or ():
        create_interface(net, **interface)
    plan = allocate(net, **with_own_defaults(options, named, arguments))
    try:
        show(str(plan))
    finally:  # A closed pipe must not cost the files.
        for option, method in OUTPUTS.items():
            if path := getattr(options, option):
                getattr(plan, method)(path, **({"brief": options.brief} if option in ("report", "excel") else {}))
    if not plan.feasible:
        tell("error", "No feasible plan was found.")
        return INFEASIBLE
    return INTERRUPTED if plan.standing_detail == "interrupted" else 0
