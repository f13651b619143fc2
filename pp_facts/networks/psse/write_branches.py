"""A net's branches as PSS/E's records. They come from pandapower's matrices, so every model of its own is covered."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError
from pp_facts.formats.psse.directory import Entry, entries
from pp_facts.grid.ratings import SWITCHED_TABLES, limit_mva, numbers, switch_limit_ka
from pp_facts.grid.seams import Case
from pp_facts.grid.two_port import branch_records
from pp_facts.networks.further_ratings import RATINGS, further_rating_mva
from pp_facts.networks.psse.lines import FUSING_X_PU, SWITCH_MARK
from pp_facts.networks.psse.raw_file import BASE_MVA, RawFile
from pp_facts.networks.psse.write_shunts import ShuntWriter

_FIXED, _HELD_SHIFT = 0, -3  # COD


class _Pi(NamedTuple):
    """An ideal `ratio` at the first bus, `z` behind it, and the admittances to earth at both buses."""

    ratio: complex
    z: complex
    first: complex
    second: complex

    @classmethod
    def of(cls, branch: Any, name: str) -> "_Pi":
        """An impedance has its ratio within its admittances, of which only the shift can be told."""
        yff, yft, ytf, ytt, tap = (complex(branch[field]) for field in ("yff", "yft", "ytf", "ytt", "tap"))
        if not math.isclose(abs(yft), abs(ytf), rel_tol=1e-9):
            raise InputError(f"PSS/E has no record for {name}, whose impedance differs by direction. Make them equal.")
        ratio = tap * cmath.exp(0.5j * cmath.phase(branch["z_to"] / branch["z_from"]))
        z = -1 / (ytf * ratio)
        return cls(ratio, z, yff - 1 / z / abs(ratio) ** 2, ytt - 1 / z)

    def turned(self) -> "_Pi":
        return _Pi(1 / self.ratio, self.z * abs(self.ratio) ** 2, self.second, self.first)

    def one_of(self, circuits: int) -> "_Pi":
        return _Pi(self.ratio, self.z * circuits, self.first / circuits, self.second / circuits)


class BranchWriter:
    """Of a solved net without devices. `case` is its internal form."""

    def __init__(self, file: RawFile, net: pandapowerNet, case: Case, shunts: ShuntWriter) -> None:
        self._shunts = shunts
        self._file = file
        self._net = net
        self._branches = {table: branch_records(rows) for table, rows in case.all_branch_rows().items()}
        self._ratings = {table: _ratings(net, table) for table in self._branches if table not in ("switch", "xward")}
        self._with_impedance = net.switch.index[case.impedance_switches()] if "switch" in self._branches else []
        self._dead_buses = set(net.bus.index[~net.bus.in_service.astype(bool)])
        opened = net.switch[~net.switch.closed.astype(bool) & (net.switch.et != "b")]
        self._open_ends = set(zip(opened.et.map(SWITCHED_TABLES), opened.element, opened.bus, strict=True))

    def write(self) -> None:
        for entry in entries(self._net, "branch"):
            if entry.element[0] == "trafo3w":
                self._three_winding(entry)
            else:
                self._two_ended(entry)
        self._switches()

    def _ends(self, entry: Entry) -> tuple[list[int], int]:
        """The buses' numbers, and the status. An open end gets a bus of its own, since the branch stays live."""
        is_dead = [bus in self._dead_buses for bus in entry.buses]
        is_open = [(*entry.element, bus) in self._open_ends or bus in self._dead_buses for bus in entry.buses]
        is_live = entry.in_service and not all(is_open) and (entry.element[0] == "line" or not any(is_dead))
        ends = [
            self._open_end(entry, bus) if opened and is_live else self._file.number(bus)
            for bus, opened in zip(entry.buses, is_open, strict=True)
        ]
        return ends, int(is_live)

    def _open_end(self, entry: Entry, bus: int) -> int:
        table, index = entry.element
        row = self._net[table].loc[index]
        side = next(column[:-4] for column in row.index if column.endswith("_bus") and row[column] == bus)
        voltage = self._net[f"res_{table}"].loc[index, [f"vm_{side}_pu", f"va_{side}_degree"]].astype(float)
        number = self._file.new_number()
        known = voltage.notna().all() and voltage.iloc[0] > 0
        self._file.add("bus", number, "OPEN END", self._net.bus.vn_kv[bus], 1, 1, 1, 1, *(voltage if known else (1, 0)))
        return number

    def _two_ended(self, entry: Entry) -> None:
        table, index = entry.element
        row = self._net[table].loc[index]
        position = self._net[table].index.get_loc(index)
        circuits = max(round(row.get("parallel", 1)), 1)
        pi = _Pi.of(self._branches[table][position], f"net.{table} row {index}").one_of(circuits)
        ratings = self._ratings[table][position] / circuits
        ends, status = self._ends(entry)
        comment = row.get("stands_for") if isinstance(row.get("stands_for"), str) else ""
        if row.get("tap_side") == "lv":
            pi, ends = pi.turned(), ends[::-1]
        for count in range(circuits):
            circuit = self._file.free_id("branch", ends, "" if count else entry.id)
            if table == "trafo" or abs(pi.ratio - 1) > 1e-12:
                self._transformer(ends, circuit, row, pi, ratings, status, comment)
            else:
                charging = pi.first.imag + pi.second.imag if table == "line" else 0.0
                ys = np.array([pi.first, pi.second]) - 0.5j * charging + self._shunts.take_those_of(entry)
                own = [part for y in ys for part in _parts(y)]
                length = 0.0 if row.get("length_km", 1.0) == 1 else row.length_km  # 1 km stands for "unknown"
                record = [*ends, circuit, *_parts(pi.z), charging, *ratings, *own, status, 1, length]
                self._file.add("acline", *record, comment=comment)

    def _transformer(
        self, ends: list[int], circuit: str, row: pd.Series, pi: _Pi, ratings: Any, status: int, comment: str
    ) -> None:
        add = self._file.add
        name = self._file.name(row["name"])
        add("transformer", *ends, 0, circuit, 1, 1, 1, *_parts(pi.first), 2, name, status, comment=comment)
        add("transformer", *_parts(pi.z), BASE_MVA)
        add("transformer", *_winding(pi.ratio, ratings, row))
        add("transformer", 1.0, 0.0)
        if any(_parts(pi.second)):
            own_id = self._file.free_id("fixshunt", ends[1:])
            part_of = f"of the transformer {ends[0]}-{ends[1]}"
            add("fixshunt", ends[1], own_id, status, *_parts(pi.second * BASE_MVA), comment=part_of)

    def _three_winding(self, entry: Entry) -> None:
        frame = self._net.trafo3w
        row = frame.loc[entry.element[1]]
        positions = frame.index.get_loc(entry.element[1]) + len(frame) * np.arange(3)
        hv, mv, lv = (_Pi.of(branch, "a winding") for branch in self._branches["trafo3w"][positions])
        windings = [hv, mv.turned(), lv.turned()]
        # PSS/E has the magnetising branch at the first bus.
        magnetising = sum(winding.first + winding.second for winding in windings)
        ends, status = self._ends(entry)
        circuit = self._file.free_id("branch", ends, entry.id)
        add = self._file.add
        add("transformer", *ends, circuit, 1, 1, 1, *_parts(magnetising), 2, self._file.name(row["name"]), status)
        pairs = [one.z + other.z for one, other in zip(windings, [*windings[1:], hv], strict=True)]
        star = self._net.res_trafo3w.loc[entry.element[1], ["vm_internal_pu", "va_internal_degree"]].astype(float)
        star_voltage = star if star.notna().all() else (1.0, 0.0)
        add("transformer", *(part for z in pairs for part in (*_parts(z), BASE_MVA)), *star_voltage)
        for side, winding, ratings in zip(
            ("hv", "mv", "lv"), windings, self._ratings["trafo3w"][positions], strict=True
        ):
            add("transformer", *_winding(winding.ratio, ratings, row if row.tap_side == side else pd.Series()))

    def _switches(self) -> None:
        switches = self._net.switch
        impedances = dict(zip(self._with_impedance, self._branches.get("switch", ()), strict=False))
        mva = math.sqrt(3) * switch_limit_ka(self._net) * self._net.bus.vn_kv[switches.bus].to_numpy()
        for switch, rating in zip(switches.itertuples(), np.nan_to_num(mva, posinf=0.0), strict=True):
            if switch.et == "b" and switch.bus != switch.element:
                ends = [self._file.number(switch.bus), self._file.number(switch.element)]
                z = complex(impedances[switch.Index]["z_from"]) if switch.Index in impedances else 1j * FUSING_X_PU
                circuit = self._file.free_id("branch", ends, f"{SWITCH_MARK}1")
                status = int(switch.closed and self._net.bus.in_service[[switch.bus, switch.element]].all())
                self._file.add("acline", *ends, circuit, *_parts(z), 0, *[rating] * 3, 0, 0, 0, 0, status)


def _parts(value: complex) -> tuple[float, float]:
    """Without the rounding error of a difference."""
    real, imaginary = (0.0 if abs(part) < 1e-11 else part for part in (value.real, value.imag))
    return real, imaginary


def _ratings(net: pandapowerNet, table: str) -> Any:
    """As (branch, rating). Where the net has no second or third, that is its limit after an outage. Zero is none."""
    normal, emergency = (limit_mva(net, table, after_outage) for after_outage in (False, True))
    stated = [further_rating_mva(net[table], column) for column in RATINGS.values()]
    if table == "trafo3w":
        stated = [np.tile(own / numbers(net[table], "sn_hv_mva"), 3) * normal for own in stated]
    further = [np.where(np.isnan(own), emergency, own) for own in stated]
    return np.nan_to_num(np.column_stack([normal, *further]), posinf=0.0)


def _winding(ratio: complex, ratings: Any, row: pd.Series) -> list[float]:
    """With the range of the `row`'s tap changer, or of the phase shifter that it stands for."""
    magnitude, shift = abs(ratio), math.degrees(cmath.phase(ratio))
    names = ["tap_min", "tap_max", "tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree"]
    low, high, present, neutral, percent, degrees = row.reindex(names).astype(float).fillna(0.0)
    control, ends, count = _FIXED, [magnitude] * 2, high - low + 1
    if isinstance(row.get("shift_room"), tuple):
        control, ends, count = _HELD_SHIFT, [shift + room for room in row.shift_room], 33
    elif high > low and degrees and row.get("tap_changer_type") == "Ideal":
        control, ends = _HELD_SHIFT, [shift + (end - present) * degrees for end in (low, high)]
    elif high > low and percent and not degrees and row.get("tap_changer_type") == "Ratio":
        factors = [100 + (position - neutral) * percent for position in (low, high, present)]
        ends = [magnitude * factor / factors[-1] for factor in factors[:2]]
    return [magnitude, 0.0, shift, *ratings, control, 0, max(ends), min(ends), 1.1, 0.9, max(count, 2)]
