"""Plans as JSON. docs/files.md gives the format."""

import json
import math
import zlib
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_facts.elements.kinds import KINDS
from pp_facts.elements.tables import Device
from pp_facts.errors import InputError
from pp_facts.files import PathLike, replacing
from pp_facts.networks.net_files import net_from_data
from pp_facts.results.existing import EquipmentGains
from pp_facts.results.packing import packed, unpacked
from pp_facts.results.provenance import Provenance
from pp_facts.results.result import PlanResult
from pp_facts.results.shortfall import Shortfall
from pp_facts.results.verification import Verification
from pp_facts.text import read_text

FORMAT = "pp_facts plan"
VERSION = 3
_TABLES = ("devices", "history", "runners_up")
_NUMBERS = ("objective", "base_objective", "seconds", "search_objective")
_OTHERS = (
    "objective_name",
    "unit",
    "feasible",
    "standing",
    "standing_detail",
    "reason",
    "notes",
    "method",
    "evaluations",
)


def save_plan(plan: PlanResult, path: PathLike) -> None:
    provenance = plan._provenance
    devices = [
        {"kind": d.kind.name, "et": d.et, "element": d.element, "at_to": d.at_to, "row": d.row}
        for d in provenance.set_devices
    ]
    data = {
        "format": FORMAT,
        "version": VERSION,
        "versions": plan.versions,
        "result": {name: getattr(plan, name) for name in (*_NUMBERS, *_OTHERS)},
        "tables": {name: _table_data(getattr(plan, name)) for name in _TABLES},
        "verification": asdict(plan.verification),
        "devices": devices,
        "sign": provenance.sign,
        "money": provenance.money,
        "running_cost": provenance.running_cost,
        "equipment": provenance.equipment and provenance.equipment._asdict(),
        "caveats": provenance.caveats,
        "bound": provenance.shortfall and provenance.shortfall._asdict(),
        "request": provenance.request | {"scenarios": packed(provenance.request["scenarios"])},
        "net": json.loads(pp.to_json(_without_code(provenance.net))),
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


def read_plan(path: PathLike, allocate: Callable[..., PlanResult]) -> PlanResult:
    try:
        data = json.loads(read_text(path))
    except json.JSONDecodeError as fault:
        raise InputError(f"{path} is not JSON: {fault}. Pass a file that Plan.save wrote.") from fault
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{path} is not a pp_facts plan. Pass a file that Plan.save wrote.")
    try:
        if data["version"] > VERSION:
            raise InputError(f"{path} was written by a newer pp_facts. Upgrade pp_facts to open it.")
        return _plan_from(data, Path(path), allocate)
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, zlib.error) as fault:
        raise InputError(
            f"{path} is a damaged plan ({type(fault).__name__}: {fault}). Save it again from its source."
        ) from fault


def _plan_from(data: dict[str, Any], path: Path, allocate: Callable[..., PlanResult]) -> PlanResult:
    devices = []
    for entry in data["devices"]:
        kind = KINDS[entry["kind"]]
        row = {name: _number(value) if name in kind.numbers else value for name, value in entry["row"].items()}
        row = dict.fromkeys(kind.since_version_2, math.nan) | row
        devices.append(Device(kind, entry["et"], entry["element"], row, entry["at_to"]))
    net = net_from_data(data["net"], path)
    request = data["request"] | {"scenarios": unpacked(data["request"]["scenarios"])}
    provenance = Provenance(net, request, tuple(devices), data["sign"], data["money"], data["running_cost"], allocate)
    provenance.caveats = data.get("caveats", [])
    if gains := data.get("equipment"):
        provenance.equipment = EquipmentGains(**gains | {name: _number(gains[name]) for name in ("free", "residual")})
    if bound := data.get("bound"):
        provenance.shortfall = Shortfall(_number(bound["at_most"]), bound["why_none"])
    checked = data["verification"]
    values = {name: data["result"][name] for name in _OTHERS}
    values |= {name: _number(data["result"][name]) for name in _NUMBERS}
    values |= {name: _table(data["tables"][name]) for name in _TABLES}
    return PlanResult(
        **values,
        verification=Verification(**checked | {name: _number(checked[name]) for name in ("mismatch", "violation")}),
        versions=data["versions"],
        _provenance=provenance,
    )


def _table_data(frame: pd.DataFrame) -> dict[str, Any]:
    return {name: {"type": str(column.dtype), "values": column.tolist()} for name, column in frame.items()}


def _table(data: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            name: pd.Series([math.nan if v is None else v for v in c["values"]], dtype=c["type"])
            for name, c in data.items()
        }
    )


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
