"""PSS/E's FACTS records as STATCOMs and UPFCs."""

import math

import pandapower as pp
from pandapower import pandapowerNet

from pp_facts.elements.create import create_statcom, create_upfc
from pp_facts.elements.import_notes import note_import
from pp_facts.formats.psse.records import NO_LIMIT, Record
from pp_facts.networks.psse.links import bus_of, held_voltages

_OUT, _HOLDS_FLOW, _BYPASSED, _CONSTANT_IMPEDANCE = range(4)
# A series device stands in a branch, and PSS/E's is a branch itself. So it gets one of this reactance, per unit.
_HOST_PU = 1e-3


def add_facts_devices(net: pandapowerNet, records: list[Record]) -> None:
    held = set(held_voltages(net))
    for record in records:
        bus = bus_of(net, record, "ibus")
        regulated = bus_of(net, record, "fcreg") if record.number("fcreg") else bus
        is_free = regulated not in held
        in_service = record.number("mode", 1) != _OUT and bool(net.bus.in_service[bus])
        set_vm_pu = record.number("vset", 1.0) if is_free and in_service else None
        most_mvar = abs(record.number("shmx", NO_LIMIT))
        if set_vm_pu is not None and most_mvar:
            held.add(regulated)

        holds_flow = bool(record.number("jbus")) and record.number("mode", 1) == _HOLDS_FLOW
        if record.number("jbus"):
            _add_series_part(net, record, bus, in_service, holds_flow)
        if most_mvar:
            index = create_statcom(
                net,
                bus,
                min_q_mvar=-most_mvar,
                max_q_mvar=most_mvar,
                set_vm_pu=set_vm_pu,
                regulated_bus=regulated if regulated != bus and set_vm_pu is not None else None,
                name=record.text("name"),
                in_service=in_service,
            )
            finding = f"The FACTS device {record.text('name')} ({record.place}) is unknown to pandapower's own runpp"
            assumed = "a STATCOM" if is_free else "a STATCOM at rest, since something else holds that voltage"
            note_import(net, "facts_statcom", [index] * in_service, finding, "Use pp_facts.runpp", assumed=assumed)


def _add_series_part(net: pandapowerNet, record: Record, bus: int, in_service: bool, holds_flow: bool) -> None:
    name = record.text("name")
    mode = record.number("mode", 1)
    z = complex(record.number("set1"), record.number("set2")) if mode == _CONSTANT_IMPEDANCE else 0
    z = z or 1j * _HOST_PU
    kv = net.bus.vn_kv[bus]
    ohm = z * kv**2 / net.sn_mva
    most_ka = record.number("imx") / kv / math.sqrt(3)
    rating = {"max_i_ka": most_ka, "max_loading_percent": 100.0} if most_ka > 0 else {"max_i_ka": math.nan}
    line = pp.create_line_from_parameters(
        net, bus, bus_of(net, record, "jbus"), 1.0, ohm.real, ohm.imag, 0.0, name=name, in_service=in_service, **rating
    )
    assumed = "bypassed" if mode != _CONSTANT_IMPEDANCE else "its impedance"
    if holds_flow:
        p, q = record.number("pdes"), record.number("qdes")
        most_pu = min(abs(record.number("vsmx", 1.0)), 0.5)
        create_upfc(net, line, max_vm_series_pu=most_pu, max_q_shunt_mvar=0.0, set_p_mw=p, set_q_mvar=q, name=name)
        assumed = f"a UPFC of {most_pu:g} pu in a line of {_HOST_PU:g} pu, without the limits TRMX, VTMN and VTMX"
    finding = f"The FACTS device {name} ({record.place}) has a series part in mode {mode:g}"
    severity = "note" if mode in (_BYPASSED, _CONSTANT_IMPEDANCE) else "warning"
    note_import(net, "line", [line] * in_service, finding, "Check its row, and use pp_facts.runpp", severity, assumed)
