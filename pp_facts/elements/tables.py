"""Reads and writes the rows of the device tables."""

import math
import warnings
from collections import defaultdict
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.anchors import INTERFACE_TABLE, TAG, anchor_to, follow
from pp_facts.elements.kinds import FORMAT_VERSION, KINDS, REGULATED_BUS, SIDES, Kind, Part, row_faults, table_kinds
from pp_facts.errors import InputError, listed, warn_user


@dataclass(frozen=True)
class Device:
    """A checked device. `et` is "bus" for a shunt kind; `index` is its row, or None if it is not built."""

    kind: Kind
    et: str
    element: int
    row: dict[str, Any]
    at_to: bool = False
    index: int | None = None

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.kind.parts(self.row)

    @property
    def side(self) -> str | None:
        return SIDES[self.et][self.at_to] if self.kind.series else None

    def __str__(self) -> str:
        row = f"net.{self.kind.table} row {self.index}" if self.index is not None else self.kind.name
        return f"{row} on {self.et} {self.element}"

    def with_values(self, **values: Any) -> "Device":
        return replace(self, row={**self.row, **values})

    def regulates(self, part: Part) -> bool:
        return bool(part.holds) and not math.isnan(self.row[part.holds[0]])

    @property
    def regulated_bus(self) -> int | None:
        """The bus whose voltage it holds, if it names one."""
        bus = self.row.get(REGULATED_BUS, math.nan)
        return None if math.isnan(bus) else int(bus)

    def bus(self, net: pandapowerNet) -> int:
        """The bus at which the device stands."""
        return int(net[self.et].at[self.element, f"{self.side}_bus"]) if self.kind.series else self.element


def missing(value: Any) -> bool:
    return value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value))


def _is_index(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()


def checked_device(net: pandapowerNet, kind: Kind, values: dict[str, Any], index: int | None = None) -> Device | str:
    """The device that a row describes, or what is wrong with it."""
    row = {name: values.get(name, default) for name, default in kind.defaults.items()}
    row.update({name: math.nan for name in kind.numbers if missing(row[name])})
    if "model" in row and missing(row["model"]):
        row["model"] = kind.defaults["model"]
    faults = row_faults(kind, row)
    for flag in ("controllable", "in_service"):
        if missing(row[flag]) or row[flag] not in (True, False):
            faults.append(f"{flag} must be True or False, not {row[flag]!r}")
    et, element = (values.get("et"), values.get("element")) if kind.series else ("bus", values.get("bus"))
    side = None if missing(values.get("side")) else values["side"]
    if kind.series and str(et) not in SIDES:
        faults.append(f"et must be one of {listed(map(repr, SIDES))}, not {et!r}")
    elif side is not None and side not in SIDES[str(et)]:
        faults.append(f"the side of a {et} is {SIDES[str(et)][0]!r} or {SIDES[str(et)][1]!r}, not {side!r}")
    if not _is_index(element):
        faults.append(f"{'element' if kind.series else 'bus'} must be an index, not {element!r}")
    if faults:
        return "; ".join(faults)
    found = follow(net, str(et), int(element), values.get("anchor"))  # type: ignore[arg-type]
    if isinstance(found, str):
        return found
    if not math.isnan(row.get(REGULATED_BUS, math.nan)):
        regulated = follow(net, "bus", int(row[REGULATED_BUS]), values.get("regulated_anchor"))
        if isinstance(regulated, str):
            return f"{REGULATED_BUS}: {regulated.replace('its anchor', 'its regulated_anchor')}"
        row[REGULATED_BUS] = float(regulated)
    return Device(kind, str(et), found, row, side in ("to", "lv"), index)


def check_is_net(net: object) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"Expected a pandapower net, not {type(net).__name__}.")


def read_devices(net: pandapowerNet) -> list[Device]:
    """All rows of all device tables, each on the element that it follows. The net is not changed."""
    check_is_net(net)
    devices = []
    faults = []
    for kind in table_kinds():
        frame = net.get(kind.table)
        if frame is None or not len(frame):
            continue
        if "format_version" in frame and (frame["format_version"] > FORMAT_VERSION).any():
            raise InputError(f"net.{kind.table} was written by a newer pp_facts. Upgrade pp_facts to open it.")
        if not frame.index.is_unique:
            raise InputError(f"net.{kind.table} repeats an index. Give its rows distinct ones.")
        for index, values in frame.to_dict("index").items():
            device = checked_device(net, kind, values, index)
            if isinstance(device, str):
                faults.append(f"net.{kind.table} row {index}: {device}.")
            else:
                devices.append(device)
    if faults or (faults := _shared_branches(devices)):
        raise InputError("\n".join(faults[:10]))
    if INTERFACE_TABLE not in net and not any(kind.table in net for kind in table_kinds()):
        _warn_of_lost_tables(net)
    return devices


def _shared_branches(devices: list[Device]) -> list[str]:
    hosts = defaultdict(list)
    for device in devices:
        if device.kind.series and not device.kind.is_line and device.row["in_service"]:
            hosts[device.et, device.element].append(device)
    return [
        f"A branch holds one series device at most, but there are {listed(group)}. Drop or move one."
        for group in hosts.values()
        if len(group) > 1
    ]


def _warn_of_lost_tables(net: pandapowerNet) -> None:
    if any(TAG in net[table] and net[table][TAG].notna().any() for table in ("bus", *SIDES)):
        warnings.warn(
            "This net once held FACTS devices but has no device tables; select_subnet drops them. "
            f"Copy net.facts_* from the whole net, or drop the {TAG} columns to go without.",
            stacklevel=4,
        )


def check_room(net: pandapowerNet, new: list[Device]) -> None:
    """Refuse devices for branches that are taken."""
    if faults := _shared_branches(read_devices(net) + new):
        raise InputError("\n".join(faults))


def add_device(net: pandapowerNet, device: Device, index: int | None = None) -> int:
    """Append the device to its table, and return its index."""
    kind = device.kind
    row = device.row
    if kind.is_line:
        _reinforce(net.line, device)
        return device.element
    if kind.pandapower_table == "shunt":
        return int(pp.create_shunt(net, device.element, q_mvar=row["q_mvar"], name=row["name"] or kind.name))
    if kind.pandapower_table == "sgen":
        size = {"p_mw": row["p_mw"], "sn_mva": row["p_mw"], "scaling": row.get("scaling", 1.0)}
        label = {"name": row["name"] or kind.name, "type": kind.sgen_type}
        sgen = int(pp.create_sgen(net, device.element, **size, **label, controllable=False))
        if "profile" in row:
            warn_user(
                f"A net holds no profile, so net.sgen row {sgen} has the plant's mean output in every state. "
                f"Give scenarios its shares as the column sgen.{sgen}.scaling, and no other factor on it."
            )
        return sgen
    frame = net.get(kind.table)
    taken = frame.index if frame is not None else pd.Index([])
    if index is None:
        index = int(taken.max()) + 1 if len(taken) else 0
    elif index in taken:
        raise InputError(f"net.{kind.table} has a row {index} already. Choose another index, or none.")
    site = {"et": device.et, "element": device.element, "side": device.side, "bus": device.element}
    values = {
        **site,
        **row,
        "regulated_anchor": None,
        **_anchors(net, device),
        "format_version": kind.format_version(row),
    }
    new = pd.DataFrame({name: pd.Series([values[name]], [index], dtype) for name, dtype in kind.columns.items()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # pandas on columns that are all NaN
        net[kind.table] = pd.concat([frame, new]) if len(taken) else new
    return index


def _reinforce(lines: pd.DataFrame, device: Device) -> None:
    if "rating_factor" in device.row:
        lines["max_i_ka"] = lines.max_i_ka.astype(float)
        ratings = lines.columns.intersection(["max_i_ka", "rate_b_mva", "rate_c_mva"])
        lines.loc[device.element, ratings] *= device.row["rating_factor"]
        lines["std_type"] = lines.std_type.astype(object)
        lines.at[device.element, "std_type"] = None  # it is of that type no more
    else:
        lines.at[device.element, "parallel"] += 1


def _anchors(net: pandapowerNet, device: Device) -> dict[str, str]:
    anchors = {"anchor": anchor_to(net, device.et, device.element)}
    if device.regulated_bus is not None:
        anchors["regulated_anchor"] = anchor_to(net, "bus", device.regulated_bus)
    return anchors


def write_values(net: pandapowerNet, device: Device, values: dict[str, Any]) -> None:
    """Change columns of a device's row."""
    frame = net[device.kind.table]
    for name, value in values.items():
        if name not in frame:
            frame[name] = device.kind.defaults.get(name)
        # Excel returns whole numbers as integers, and a column without text as floats.
        if frame[name].dtype != device.kind.columns[name]:
            frame[name] = frame[name].astype(device.kind.columns[name])
        frame.at[device.index, name] = value


def settle_references(net: pandapowerNet, devices: list[Device]) -> None:
    """Write into the tables where each device stands today."""
    for device in devices:
        frame = net[device.kind.table]
        values: dict[str, Any] = {"element" if device.kind.series else "bus": device.element, **_anchors(net, device)}
        if device.regulated_bus is not None:
            values[REGULATED_BUS] = device.regulated_bus
        if any(name not in frame or frame.at[device.index, name] != value for name, value in values.items()):
            write_values(net, device, values)


def create(net: pandapowerNet, kind_name: str, values: dict[str, Any]) -> int:
    """What all `create_*` functions do with their arguments."""
    kind = KINDS[kind_name]
    index = values.get("index")
    check_is_net(net)
    if index is not None and not _is_index(index):
        raise InputError(f"Cannot add to net.{kind.table}: index must be a whole number, not {index!r}.")
    given = {name: value for name, value in values.items() if value is not None}
    device = checked_device(net, kind, with_neutral_settings(kind, given))
    if isinstance(device, str):
        raise InputError(f"Cannot add to net.{kind.table}: {device}.")
    check_room(net, [device])
    return add_device(net, device, None if index is None else int(index))


def with_neutral_settings(kind: Kind, given: dict[str, Any]) -> dict[str, Any]:
    """The values with each setting that is not given at the point of its range nearest to zero."""
    row = {**kind.defaults, **given}
    for part in kind.variants.get(row.get("model", ""), ()):
        if part.setting not in given:
            try:
                low, high = part.range(row)
                row[part.setting] = min(max(0.0, low), high)
            except (TypeError, ValueError):
                continue  # the check of the row names the column
    return row


def check_same_site(net: pandapowerNet, planned: pandapowerNet, device: Device) -> None:
    """The device's row must be the element that it is in the net that it was `planned` for."""
    columns = [f"{side}_bus" for side in SIDES[device.et]] if device.kind.series else ["vn_kv", "name"]

    def identity(of_net: pandapowerNet) -> list[str]:
        return [_text(of_net[device.et].at[device.element, column]) for column in columns]

    if device.element not in net[device.et].index or identity(net) != identity(planned):
        raise InputError(
            f"The plan has a {device}, but in this net that row is missing or another element. "
            "Apply the plan to the net that it was made for, before any reindexing."
        )


def _text(value: Any) -> str:
    """The same for a value and for what Excel makes of it."""
    return "" if pd.isna(value) else str(value).removesuffix(".0")
