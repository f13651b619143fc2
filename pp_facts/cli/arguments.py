"""Turns the command line's options into the arguments of `allocate`."""

import argparse
import io
import math
import os
from dataclasses import replace
from importlib.util import find_spec
from itertools import combinations
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.cli.options import is_monitor_file, is_outage_file, user_path
from pp_facts.elements.kinds import Kind, kind_named
from pp_facts.errors import InputError, listed
from pp_facts.grid.ratings import RATED_TABLES, most_loading
from pp_facts.investment.candidates import PAPER_KINDS, Candidates
from pp_facts.investment.economics import Economics
from pp_facts.networks import CASES
from pp_facts.networks.further_ratings import RATINGS, use_as_emergency_rating
from pp_facts.operation.contingencies import CORRECTIVE, PREVENTIVE, Contingencies
from pp_facts.operation.emergency import UNSECURABLE, Monitor, as_monitor
from pp_facts.search import Auto
from pp_facts.studies.objectives import Hosting, Transfer
from pp_facts.studies.scenarios import Scenarios
from pp_facts.text import read_text

# The options that write a file, and the plan's method that does so.
OUTPUTS = {"save": "save", "excel": "to_excel", "report": "to_html"}
_PASSED_ON = (
    *("max_devices", "budget", "shedding_price", "violation_price", "flow_limit", "controls", "commitment"),
    *("seed", "time_limit", "max_evaluations", "n_jobs", "checkpoint", "staged"),
)


def _given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def allocate_arguments(options: argparse.Namespace, net: pandapowerNet) -> dict[str, Any]:
    """All but the net."""
    return {
        "objective": _objective(options),
        "devices": _devices(options),
        "economics": _economics(options),
        "scenarios": _scenarios(options, net),
        "contingencies": _contingencies(options, net),
        "method": _method(options),
        **_given(options, _PASSED_ON),
    }


def _method(options: argparse.Namespace) -> str | Auto:
    if options.gap is None:
        return options.method or Auto.name
    if options.method not in (None, Auto.name):
        raise InputError(f"--gap needs the method auto, not {options.method}. Leave out one of the two.")
    return Auto(gap=options.gap)


def _contingencies(options: argparse.Namespace, net: pandapowerNet) -> Contingencies | None:
    if options.contingencies is None and options.security is None:
        of_outages = ("no_reaction", "emergency_rating", "monitor", "monitor_kv", "subsystems", "waive")
        if given := [f"--{name.replace('_', '-')}" for name in of_outages if _is_set(getattr(options, name))]:
            raise InputError(f"{listed(given)}: these describe outages. Add --contingencies or --security.")
        return None
    if options.no_reaction and options.security != PREVENTIVE:
        raise InputError("--no-reaction needs --security preventive: a corrective study moves everything.")
    outages = options.contingencies or "n-1"
    is_a_con_file = is_outage_file(outages) and not outages.lower().endswith(".m")
    if options.subsystems and not (is_a_con_file or is_monitor_file(options.monitor)):
        raise InputError(
            f"{options.subsystems} defines subsystems for a .con or a .mon file. Name one, or leave it out."
        )
    if is_outage_file(outages):
        subsystems = options.subsystems if is_a_con_file else None
        outages = Contingencies.read(outages, net, subsystems=subsystems, encoding=options.encoding).outages
    return Contingencies(
        outages,
        security=options.security or CORRECTIVE,
        devices_react=not options.no_reaction,
        monitor=_monitor(options, net),
        waive=options.waive if options.waive in (None, UNSECURABLE) else _waivers(options.waive, options.encoding),
    )


def _monitor(options: argparse.Namespace, net: pandapowerNet) -> str | Monitor:
    monitor = options.monitor or "all"
    if is_monitor_file(monitor):
        monitor = Monitor.read(monitor, net, options.subsystems, encoding=options.encoding)
    return monitor if options.monitor_kv is None else replace(as_monitor(monitor), min_kv=options.monitor_kv)


def _is_set(value: object) -> bool:
    return value is not None and value is not False


def _waivers(path: str, encoding: str | None) -> pd.DataFrame:
    try:
        return pd.read_csv(io.StringIO(read_text(user_path(path), encoding)))
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as fault:
        raise InputError(f"--waive {path} is no CSV table ({fault}). Write one with plan.waivers.to_csv.") from fault


def write_emergency_rating(net: pandapowerNet, rating: str | float | None) -> None:
    """A percentage is of each branch's normal limit."""
    if isinstance(rating, str):
        if not any(RATINGS[rating] in net[table] for table in RATED_TABLES):
            raise InputError(f"--emergency-rating {rating} needs a MATPOWER or PSS/E file. Give a percentage instead.")
        use_as_emergency_rating(net, rating)
    elif rating is not None:
        for table in RATED_TABLES:
            net[table]["max_loading_percent_nminus1"] = most_loading(net[table], table) * rating / 100


def _objective(options: argparse.Namespace) -> str | Transfer | Hosting:
    hosted = {"load": options.host_load, "generation": options.host_generation}
    hosted = {kind: buses for kind, buses in hosted.items() if buses is not None}
    if hosted or options.objective == "hosting":
        has_another = options.objective not in (None, "hosting") or _given(options, ("source", "sink", "max_vcpi"))
        if len(hosted) != 1 or has_another:
            raise InputError("Hosting needs one of --host-load and --host-generation, and no other objective.")
        ((kind, buses),) = hosted.items()
        return Hosting(buses, kind)
    if options.source is None and options.sink is None and options.objective != "transfer":
        if options.max_vcpi is not None:
            raise InputError("--max-vcpi limits a transfer. Add --source and --sink, or leave it out.")
        return options.objective or "cost"
    if options.objective not in (None, "transfer"):
        raise InputError(f"--source and --sink describe a transfer. Leave out --objective {options.objective}.")
    if not options.source or not options.sink:
        raise InputError("A transfer needs both --source and --sink, such as --source 0,1 --sink 20,23.")
    if options.max_vcpi is None:
        return Transfer(options.source, options.sink)
    return Transfer(options.source, options.sink, max_vcpi=None if math.isinf(options.max_vcpi) else options.max_vcpi)


def _devices(options: argparse.Namespace) -> list[Candidates]:
    """Each kind takes the sites and the range columns that it can have."""
    kinds = [kind_named(name) for name in (PAPER_KINDS if options.devices is None else options.devices)]
    ranges = dict(options.range or ())
    if unknown := [column for column in ranges if not any(column in _range_columns(kind) for kind in kinds)]:
        raise InputError(f"--range {listed(unknown)} is no column of {listed(kind.name for kind in kinds)}.")
    if options.et and (options.sites or not any(kind.series for kind in kinds)):
        raise InputError("--et chooses the sites of series devices. It goes with one of those, and without --sites.")

    groups = []
    for kind in kinds:
        own_ranges: dict[str, Any] = {
            column: value for column, value in ranges.items() if column in _range_columns(kind)
        }
        sites = options.sites and [site for site in options.sites if _can_stand(kind, site[0])]
        if sites != []:
            groups.append(
                Candidates(
                    kind.name,
                    sites,
                    et=options.et if options.et and kind.series and not kind.is_line else "line",
                    **own_ranges,
                )
            )
    used = {site for group in groups for site in group.sites or ()}
    if unused := [f"{table}:{index}" for table, index in options.sites or () if (table, index) not in used]:
        raise InputError(f"None of --devices can stand at {listed(unused)}. Series kinds take branches, others buses.")
    return groups


def _can_stand(kind: Kind, table: str) -> bool:
    return table == "line" if kind.is_line else (table != "bus") == kind.series


def _range_columns(kind: Kind) -> set[str]:
    """Those of its default model."""
    return {column for part in kind.parts({}) for column in (part.low, part.high) if column} | set(kind.positive)


def _economics(options: argparse.Namespace) -> Economics | None:
    terms = {"life": "lifetime_years", "interest": "interest_rate", "price_factor": "price_factor", "rating": "rating"}
    given = {terms[name]: value for name, value in _given(options, tuple(terms)).items()}
    if options.free and (given or options.prices or options.budget is not None):
        raise InputError("--free leaves no use for --prices, --budget, --life, --interest, --rating or --price-factor.")
    if options.free:
        return None
    return Economics.recent(**given) if options.prices == "recent" else Economics(**given)


def _scenarios(options: argparse.Namespace, net: pandapowerNet) -> Scenarios | None:
    reading = _given(options, ("sheet", "sep", "decimal", "dayfirst"))
    if options.scenarios is None:
        if reading:
            raise InputError("--sheet, --sep, --decimal, --dayfirst and --monthfirst describe the file of --scenarios.")
        return None
    if reading.get("sep") == r"\t":  # a shell makes a real tab hard to type
        reading["sep"] = "\t"
    return Scenarios.read(options.scenarios, net=net, encoding=options.encoding, **reading)


def check_outputs(options: argparse.Namespace) -> None:
    """Fail now rather than after an hour's search."""
    written = {f"--{name}": path for name in (*OUTPUTS, "checkpoint") if (path := getattr(options, name))}
    read = [("NET", name) for name in options.net if name not in CASES] + [("--scenarios", options.scenarios)]
    if is_outage_file(options.contingencies):
        read.append(("--contingencies", options.contingencies))
    if is_monitor_file(options.monitor):
        read.append(("--monitor", options.monitor))
    read.append(("--subsystems", options.subsystems))
    read += [("--waive", options.waive)] * (options.waive != UNSECURABLE)
    files = [(name, user_path(path)) for name, path in read if path] + list(written.items())
    for (first, one), (second, other) in combinations(files, 2):
        same = one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()
        if same and second in written:
            raise InputError(f"{second} would overwrite {one}, which is also {first}. Choose another file.")
    for option, path in written.items():
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {option} {path}: it is a folder, or its folder does not exist.")
        if not os.access(path.parent, os.W_OK) or (path.exists() and not path.is_file()):
            raise InputError(f"Cannot write {option} {path}: it is no ordinary file in a writable folder.")
    if options.brief and not (options.report or options.excel):
        raise InputError("--brief shortens the report. Add --report or --excel, or leave it out.")
    if options.excel and options.excel.suffix.lower() != ".xlsx":
        raise InputError(f"--excel {options.excel} must end in .xlsx, or Excel will not open it.")
    if options.excel and not find_spec("xlsxwriter"):
        raise InputError('--excel needs xlsxwriter. Install it with: pip install "pp_facts[excel]"')
