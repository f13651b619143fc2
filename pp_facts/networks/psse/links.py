"""Two-terminal and VSC DC lines, as dclines that draw and deliver what their converters do at the stored voltages."""

import math
from typing import NamedTuple

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from pp_facts.elements.import_notes import note_import
from pp_facts.formats.psse.case import PsseCase
from pp_facts.formats.psse.records import NO_LIMIT, Record
from pp_facts.networks.placeholders import TRACE_MW
from pp_facts.networks.psse.buses import stored_voltages

# Each table that holds a voltage, with its columns of the bus and the set-point.
VOLTAGE_SET_POINTS = (
    ("ext_grid", "bus", "vm_pu"),
    ("gen", "bus", "vm_pu"),
    ("dcline", "from_bus", "vm_from_pu"),
    ("dcline", "to_bus", "vm_to_pu"),
)
_HOLDS_CURRENT = 2  # MDC of a two-terminal line
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # TYPE of a VSC
_HOLDS_POWER_FACTOR = 2  # MODE of a VSC
# To settle the DC current. The drops and losses that depend on it are small.
_ROUNDS = 8


class _Terminal(NamedTuple):
    """Powers are those that the converter gives to the AC grid."""

    bus: int
    p_mw: float
    vm_pu: float
    min_q_mvar: float
    max_q_mvar: float


def add_links(net: pandapowerNet, case: PsseCase) -> None:
    for record in case.of("twotermdc"):
        index = _add_link(net, record, _line_commutated(net, record), record.number("mdc") > 0)
        finding = f"The two-terminal DC line {record.text('name')} ({record.place}) has no converter model here"
        assumed = "the scheduled power as its rating, and the reactive power that it draws at the stored voltages"
        _note(net, index, finding, assumed)
    for record in case.of("vscdc"):
        types = {record.number("type1"), record.number("type2")}
        in_service = record.number("mdc", 1) > 0 and types == {_HOLDS_DC_VOLTAGE, _HOLDS_POWER}
        ratings = [mva for end in "12" if (mva := record.number(f"smax{end}")) > 0]
        index = _add_link(net, record, _voltage_source(net, record), in_service, min(ratings, default=0.0))
        finding = f"The VSC DC line {record.text('name')} ({record.place}) has no converter model here"
        _note(net, index, finding, "losses in proportion to the power, and each end holds its own bus")


def _note(net: pandapowerNet, index: int, finding: str, assumed: str) -> None:
    rows = [index] if net.dcline.in_service[index] else []
    note_import(net, "dcline", rows, finding, "Check max_p_mw and the reactive limits", assumed=assumed)


def bus_of(net: pandapowerNet, record: Record, field: str) -> int:
    bus = abs(record.number(field))
    if bus not in net.bus.index:
        raise record.error(f"{field.upper()} is {bus:g}, which is no bus of the case")
    return int(bus)


def held_voltages(net: pandapowerNet) -> dict[int, float]:
    """By bus: the set-point of the machines and links in service there."""
    held: dict[int, float] = {}
    for table, bus, set_point in reversed(VOLTAGE_SET_POINTS):
        rows = net[table][net[table].in_service.astype(bool)]
        held.update(zip(rows[bus].tolist(), rows[set_point].tolist(), strict=True))
    return held


def _add_link(net: pandapowerNet, record: Record, ends: list[_Terminal], in_service: bool, rating: float = 0.0) -> int:
    sending, receiving = sorted(ends, key=lambda end: end.p_mw)
    sent = max(-sending.p_mw, TRACE_MW)
    lost = -sending.p_mw - receiving.p_mw
    # An idle link has only its converters' own losses.
    loss_percent = 100 * lost / sent if lost < sent / 2 else 0.0
    held = held_voltages(net)
    return pp.create_dcline(
        net,
        sending.bus,
        receiving.bus,
        p_mw=sent,
        loss_percent=loss_percent,
        loss_mw=0.0 if loss_percent else lost,
        vm_from_pu=held.get(sending.bus, sending.vm_pu),
        vm_to_pu=held.get(receiving.bus, receiving.vm_pu),
        name=record.text("name"),
        max_p_mw=max(rating, sent),
        min_q_from_mvar=sending.min_q_mvar,
        max_q_from_mvar=sending.max_q_mvar,
        min_q_to_mvar=receiving.min_q_mvar,
        max_q_to_mvar=receiving.max_q_mvar,
        in_service=bool(in_service and net.bus.in_service[[sending.bus, receiving.bus]].all()),
    )


def _current_ka(record: Record, power_mw: float, kv: float, rise_ohm: float) -> float:
    """At which a terminal whose voltage is kv + rise_ohm · I passes this power."""
    discriminant = kv**2 + 4 * rise_ohm * power_mw
    if power_mw and (kv <= 0 or discriminant < 0):
        raise record.error(f"{abs(power_mw):g} MW cannot pass this DC line at {kv:g} kV")
    return 2 * power_mw / (kv + math.sqrt(discriminant)) if power_mw else 0.0


class _Bridges:
    """One end of a two-terminal line, by the equations in Kundur, Power System Stability and Control."""

    def __init__(self, net: pandapowerNet, record: Record, end: str) -> None:
        self.bus = bus_of(net, record, f"ip{end}")
        self.vm_pu = stored_voltages(net)[self.bus]
        count = abs(record.number(f"nb{end}"))
        ratio = record.number(f"tr{end}", 1) / (record.number(f"tap{end}") or 1)
        self.no_load_kv = 3 * math.sqrt(2) / math.pi * count * self.vm_pu * record.number(f"ebas{end}") * ratio
        self.overlap_ohm = 3 / math.pi * count * abs(record.number(f"xc{end}"))
        self.sign = -1 if end == "r" else 1
        self.loss_ohm = 2 * count * record.number(f"rc{end}")
        self.angles = sorted(np.radians([record.number(f"anmn{end}"), record.number(f"anmx{end}")]).clip(0, 1.4))

    def most_kv(self, current: float) -> float:
        """The DC voltage at the least angle."""
        return self.no_load_kv * math.cos(self.angles[0]) - (self.overlap_ohm - self.sign * self.loss_ohm) * current

    def terminal(self, dc_kv: float, current: float) -> _Terminal:
        lossless_kv = dc_kv - self.sign * self.loss_ohm * current
        p_mw = self.sign * lossless_kv * current
        if not (p_mw and lossless_kv > 0):
            return _Terminal(self.bus, 0.0, self.vm_pu, 0.0, 0.0)
        drop_kv = self.overlap_ohm * current
        cosine = (lossless_kv + drop_kv) / max(self.no_load_kv, lossless_kv + drop_kv)
        # Where the stored tap does not fit, PSS/E moves it until the angle is in its range.
        angle = float(np.clip(math.acos(cosine), *self.angles))
        after_overlap = math.acos(math.cos(angle) * (lossless_kv - drop_kv) / (lossless_kv + drop_kv))
        tangent = math.tan(angle)
        if angle + 1e-6 < after_overlap < math.pi / 2:
            reactive = 2 * (after_overlap - angle) + math.sin(2 * angle) - math.sin(2 * after_overlap)
            tangent = reactive / (math.cos(2 * angle) - math.cos(2 * after_overlap))
        q_mvar = -abs(p_mw * tangent)
        return _Terminal(self.bus, p_mw, self.vm_pu, q_mvar, q_mvar)


def _line_commutated(net: pandapowerNet, record: Record) -> list[_Terminal]:
    """The scheduled voltage holds RCOMP ohms from the inverter. A negative demand is that of the inverter."""
    demand, scheduled_kv, line_ohm, compounding = (record.number(name) for name in ("setvl", "vschd", "rdc", "rcomp"))
    rectifier, inverter = (_Bridges(net, record, end) for end in "ri")
    kv = scheduled_kv
    for _ in range(_ROUNDS):
        if record.number("mdc") == _HOLDS_CURRENT:
            current = abs(demand) / 1e3
        else:
            current = _current_ka(record, abs(demand), kv, (line_ohm if demand > 0 else 0.0) - compounding)
        inverter_kv = kv - compounding * current
        rectifier_kv = inverter_kv + line_ohm * current
        # The stored taps may not reach the scheduled voltage. Those that miss it by half are of no solution.
        reached = kv + min(rectifier.most_kv(current) - rectifier_kv, inverter.most_kv(current) - inverter_kv)
        kv = reached if scheduled_kv / 2 < reached < scheduled_kv else scheduled_kv
    return [rectifier.terminal(rectifier_kv, current), inverter.terminal(inverter_kv, current)]


def _voltage_source(net: pandapowerNet, record: Record) -> list[_Terminal]:
    """One end holds the power that it gives to the AC grid, and the other the DC voltage."""
    by_power, by_voltage = "12" if record.number("type1") == _HOLDS_POWER else "21"
    given = record.number(f"dcset{by_power}") if record.number(f"type{by_power}") == _HOLDS_POWER else 0.0
    kv = abs(record.number(f"dcset{by_voltage}"))

    def loss_mw(end: str, current_ka: float) -> float:
        loss_kw = record.number(f"aloss{end}") + record.number(f"bloss{end}") * abs(current_ka) * 1e3
        return max(loss_kw, record.number(f"minloss{end}")) / 1e3

    current = 0.0
    for _ in range(_ROUNDS):
        current = _current_ka(record, given + loss_mw(by_power, current), kv, -record.number("rdc")) if kv else 0.0
    taken = kv * current + loss_mw(by_voltage, current)
    return [_vsc_terminal(net, record, by_power, given), _vsc_terminal(net, record, by_voltage, -taken)]


def _vsc_terminal(net: pandapowerNet, record: Record, end: str, p_mw: float) -> _Terminal:
    bus = bus_of(net, record, f"ibus{end}")
    vm = stored_voltages(net)[bus]
    set_point = record.number(f"acset{end}", 1.0)
    if record.number(f"mode{end}", 1) == _HOLDS_POWER_FACTOR:
        factor = float(np.clip(set_point, -1, 1)) or 1.0
        q_mvar = p_mw * math.sqrt(1 - factor**2) / factor
        return _Terminal(bus, p_mw, vm, q_mvar, q_mvar)
    limits = record.number(f"minq{end}", -NO_LIMIT), record.number(f"maxq{end}", NO_LIMIT)
    is_local = record.number(f"vsreg{end}") in (0, bus) and set_point > 0
    return _Terminal(bus, p_mw, set_point if is_local else vm, *limits)
