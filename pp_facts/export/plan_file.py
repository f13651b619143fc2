"""Plans as JSON. docs/files.md gives the format."""

import json
import math
import zlib
from collections.abc import Callable
from dataclasses import asdict
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar, get_origin

import numpy as np
import pandapower as pp
import pandas as pd

from pp_facts.analysis.alternatives import untried_rivals
from pp_facts.analysis.appraisal import gain_unit_of
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.analysis.solved_plan import Asked, SolvedPlan
from pp_facts.elements.kinds import KINDS
from pp_facts.elements.tables import Device, check_same_site
from pp_facts.errors import InputError
from pp_facts.export.packing import packed, unpacked
from pp_facts.files import PathLike, replacing
from pp_facts.networks.net_files import net_from_data
from pp_facts.planning.options import SearchOptions
from pp_facts.results.business_case import Returns
from pp_facts.results.plan import EquipmentGains, OptimalityGap, PlanDetails, PlanResult
from pp_facts.results.summary import EQUIPMENT_LEFT_OUT, as_text
from pp_facts.results.verification import Verification
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.plain_data import study_arguments_from
from pp_facts.text import read_text

FORMAT = "pp_facts plan"
VERSION = 4
T = TypeVar("T")
# The plan's attributes under the keys "tables" and "result".
_TABLES = ("devices", "history", "runners_up")
_FIGURES = (
    *("objective", "base_objective", "seconds", "search_objective", "objective_name", "unit", "feasible"),
    *("standing", "standing_detail", "reason", "notes", "method", "evaluations"),
)


def save_plan(plan: AnalysedPlan, path: PathLike) -> None:
    details = plan._details
    solved = plan._solved
    data = {
        "format": FORMAT,
        "version": VERSION,
        "versions": plan.versions,
        "result": {name: getattr(plan, name) for name in _FIGURES},
        "tables": {name: _table_data(getattr(plan, name)) for name in _TABLES},
        "verification": asdict(plan.verification),
        "devices": [vars(device) | {"kind": device.kind.name} for device in solved.devices],
        "sign": details.sign,
        "money": details.money,
        "running_cost": details.running_cost,
        "returns": details.returns and details.returns._asdict(),
        "equipment": details.equipment and details.equipment._asdict(),
        "caveats": details.caveats,
        "bound": details.optimality_gap and details.optimality_gap._asdict(),
        "waives_unsecurable": solved.asked.waives_unsecurable,
        "request": solved.request | {"scenarios": packed(solved.request["scenarios"])},
        "net": json.loads(pp.to_json(_without_code(solved.study._net))),
    }
    text = json.dumps(_plain(data), allow_nan=False, ensure_ascii=False, indent=1)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _without_code(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """The net without results and controllers. The study ran none, and a custom one would not load elsewhere."""
    bare = pp.pandapowerNet({name: value for name, value in net.items() if name not in ("output_writer", "protection")})
    for name, value in net.items():
        if isinstance(value, pd.DataFrame) and (name.startswith("res_") or name == "controller"):
            bare[name] = value.iloc[:0]
    return bare


def read_plan(path: PathLike, make_study: Callable[..., StudyDefinition]) -> tuple[PlanResult, SolvedPlan]:
    """All of the file is read here, so that damage shows at once. Nothing is solved."""
    try:
        data = json.loads(read_text(path))
    except json.JSONDecodeError as fault:
        raise InputError(
            f"{path} is not JSON, or has been cut short: {fault}. Pass a file that Plan.save wrote, or save it again."
        ) from fault
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{path} is not a pp_facts plan. Pass a file that Plan.save wrote.")
    if isinstance(data.get("version"), int) and data["version"] > VERSION:
        raise InputError(f"{path} was written by a newer pp_facts. Upgrade pp_facts to open it.")
    try:
        return _plan_from(_migrated(data), Path(path), make_study)
    except (LookupError, TypeError, AttributeError, ValueError, zlib.error) as fault:
        raise InputError(
            f"{path} is a damaged plan ({type(fault).__name__}: {str(fault).rstrip('.')}). "
            "Save it again from its source."
        ) from fault


def _migrated(data: dict[str, Any]) -> dict[str, Any]:
    if data["version"] < 2:
        data["equipment"] = None
    if data["version"] < 3:
        data |= {"caveats": [], "bound": None}
    if data["version"] < 4:
        outages = data["request"]["contingencies"]
        if outages and str(outages["outages"]).lower() == "areas":  # those were always net.bus.zone
            outages["outages"] = "zones"
        data |= {"returns": None, "waives_unsecurable": False}
        # That line is now printed wherever "equipment" is missing.
        data["result"]["notes"] = [note for note in data["result"]["notes"] if note != EQUIPMENT_LEFT_OUT]
    return data


def _plan_from(
    data: dict[str, Any], path: Path, make_study: Callable[..., StudyDefinition]
) -> tuple[PlanResult, SolvedPlan]:
    request = data["request"] | {"scenarios": unpacked(data["request"]["scenarios"])}
    study = make_study(net_from_data(data["net"], path), **study_arguments_from(request))
    search = SearchOptions.from_dict(request)
    figures = _typed(PlanResult, {name: data["result"][name] for name in _FIGURES})
    details = PlanDetails(
        **_typed(PlanDetails, {name: data[name] for name in ("sign", "money", "running_cost", "caveats")}),
        untried=untried_rivals(study, search),
        currency=search.financing.currency,
        gain_unit=gain_unit_of(study.objective, figures["unit"]),
        returns=_record(Returns, data["returns"]),
        equipment=_record(EquipmentGains, data["equipment"]),
        optimality_gap=_record(OptimalityGap, data["bound"]),
        first_year=study.scenarios._table.first_year,
    )
    result = PlanResult(
        **figures,
        **{name: _table(data["tables"][name]) for name in _TABLES},
        verification=Verification(**_typed(Verification, data["verification"])),
        versions=dict(data["versions"]),
        _details=details,
    )
    asked = Asked(**_typed(Asked, {"waives_unsecurable": data["waives_unsecurable"]}))
    solved = SolvedPlan(study, search, tuple(map(_device, data["devices"])), result.devices.copy(), asked)
    _check_whole(result, solved)
    return result, solved


def _check_whole(result: PlanResult, solved: SolvedPlan) -> None:
    """The parts of a file must agree with one another."""
    net = solved.study._net
    tables = [name for name in net if f"res_{name}" in net or name in ("poly_cost", "pwl_cost")]
    for name, wanted in (dict.fromkeys(tables, pd.DataFrame) | {"sn_mva": Real, "f_hz": Real}).items():
        if not isinstance(net[name], wanted):
            raise TypeError(f"net.{name} is {net[name]!r}")
    in_table = list(result.devices[["kind", "et", "element"]].itertuples(index=False, name=None))
    if in_table != [(device.kind.name, device.et, device.element) for device in solved.devices]:
        raise ValueError("its table and its list of devices differ")
    for device in solved.devices:
        check_same_site(net, net, device)
    if solved.search.staged != ("build_year" in result.devices):
        raise ValueError("its table and its request differ on stages")
    if not all(year in range(math.ceil(solved.search.financing.lifetime_years)) for year in solved.build_years):
        raise ValueError("a build year lies outside the horizon")
    has_history = {"evaluations", "objective", "feasible", "stage"} <= set(result.history)
    if not (has_history and {"plan", "objective", "investment"} <= set(result.runners_up)):
        raise ValueError("its history or its runners-up lack a column")
    as_text(result, result._details.returns)  # that reads all its other figures


def _device(entry: dict[str, Any]) -> Device:
    kind = KINDS[entry["kind"]]
    row = dict.fromkeys(kind.since_version_2) | entry["row"]
    numbers = {name: _number(row[name]) for name in kind.numbers}
    return Device(kind, entry["et"], entry["element"], row | numbers, bool(entry["at_to"]))


def _record(kind: type[T], values: dict[str, Any] | None) -> T | None:
    return None if values is None else kind(**_typed(kind, values))


def _typed(kind: type, values: dict[str, Any]) -> dict[str, Any]:
    """Each of the type that its field in the class states."""
    typed = {}
    for name, value in values.items():
        wanted: Any = get_origin(kind.__annotations__[name]) or kind.__annotations__[name]
        typed[name] = _number(value) if wanted is float else value
        if not isinstance(typed[name], wanted):
            raise TypeError(f"{name} is {value!r}")
    return typed


def _table_data(frame: pd.DataFrame) -> dict[str, Any]:
    return {name: {"type": str(column.dtype), "values": column.tolist()} for name, column in frame.items()}


def _table(data: dict[str, Any]) -> pd.DataFrame:
    columns = {}
    for name, column in data.items():
        values = [math.nan if value is None else value for value in column["values"]]
        columns[name] = np.array(values, column["type"])
    return pd.DataFrame(columns)  # it refuses arrays of unequal length


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _plain(value: Any) -> Any:
    """JSON has neither NaN, which becomes null, nor infinity, which becomes text."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
