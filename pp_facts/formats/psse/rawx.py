"""Cuts a RAWX file, which is JSON, into its records."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from pp_facts.errors import InputError
from pp_facts.formats.psse.records import DEFAULTS, OF_POWERIO, Record, Records

# These hold one row each: the header, and options of PSS/E's own solvers.
_PARAMETERS = ("caseid", "general", "gauss", "newton", "adjust", "tysl", "solver", "rating")


def read_rawx(text: str) -> Records:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as fault:
        raise InputError(f"line {fault.lineno}: this is not JSON ({fault.msg}). Save the case again.") from None
    network = data.get("network") if isinstance(data, dict) else None
    if not isinstance(network, dict) or "caseid" not in network:
        raise InputError('line 1: there is no "network" with a "caseid". Is this a RAWX file?')
    records = [record for name, table in network.items() if name not in _PARAMETERS for record in _rows(name, table)]
    records.sort(key=lambda record: record.section != "bus")
    return Records(records, "psse-rawx", partial(_for_powerio, network["caseid"]))


def _rows(section: str, table: Any) -> Iterator[Record]:
    names, rows = (table.get(key) if isinstance(table, dict) else None for key in ("fields", "data"))
    if not (isinstance(names, list) and isinstance(rows, list)):
        raise InputError(f'table {section}: it needs the lists "fields" and "data". Save the case again.')
    names = [str(name).lower() for name in names]
    defaults = DEFAULTS.get(section, {})
    for number, row in enumerate(rows, 1):
        place = f"table {section}, row {number}"
        if not isinstance(row, list) or len(row) > len(names):
            raise InputError(f"{place}: it must be a list of {len(names)} values at most. Save the case again.")
        given = {name: value for name, value in zip(names, row, strict=False) if value is not None}
        yield Record(section, place, dict.fromkeys(names) | defaults | given, None)


def _for_powerio(header: Any, records: Sequence[Record]) -> str:
    network = {"caseid": header}
    for record in records:
        if record.section in OF_POWERIO:
            table = network.setdefault(record.section, {"fields": list(record.fields), "data": []})
            table["data"].append(list(record.fields.values()))
    return json.dumps({"network": network})
