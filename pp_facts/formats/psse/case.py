"""A RAW or RAWX file, parsed by powerio."""

import io
import json
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

from pp_facts.errors import InputError
from pp_facts.formats.psse.raw import read_raw
from pp_facts.formats.psse.rawx import read_rawx
from pp_facts.formats.psse.records import OF_POWERIO, Record, Records

# What powerio says of fields that no study needs, or of the tables that we do not give it.
_HARMLESS = ("READ.PSSE.RETAINED_SOURCE_ONLY", "READ.PSSE.SECTION_UNSUPPORTED")


class PsseCase(NamedTuple):
    """`parsed` is powerio's network: MW, degrees, and per unit on the system's base and the buses' voltages.

    `remarks` say where it has departed from the file.
    """

    parsed: dict[str, Any]
    remarks: list[str]
    records: list[Record]

    def of(self, section: str) -> list[Record]:
        return [record for record in self.records if record.section == section]

    @property
    def lines(self) -> list[dict[str, Any]]:
        return self.parsed["branches"][: len(self.of("acline"))]

    @property
    def transformers(self) -> list[dict[str, Any]]:
        """Of two windings."""
        return self.parsed["branches"][len(self.of("acline")) :]

    @property
    def three_winding(self) -> list[dict[str, Any]]:
        """powerio wraps one with a winding out of service."""
        return [unit.get("value", unit) for unit in self.parsed["transformers_3w"]]


def read_case(text: str) -> PsseCase:
    try:
        import powerio
    except ImportError:
        raise InputError('PSS/E\'s cases need powerio. Install it with: pip install "pp_facts[psse]"') from None

    file = read_rawx(text) if text.lstrip().startswith("{") else read_raw(text)
    records = [record for record in file.records if record.section in OF_POWERIO]
    if not records or records[0].section != "bus":
        raise InputError("line 4: the case has no bus. Save it again.")
    try:
        module = _parse(file, records)
    except powerio.PowerIOError:
        raise _first_fault(file, records) from None
    parsed = json.loads(str(powerio.serialize(module).text))["value"]["data"]
    remarks = [one.message for one in module.diagnostics if one.code not in _HARMLESS and "caseid" not in one.message]
    return PsseCase(parsed, remarks, file.records)


def _parse(file: Records, records: Sequence[Record]) -> Any:
    import powerio

    return powerio.parse(io.BytesIO(file.for_powerio(records).encode()), format=file.format, name="case")


def _first_fault(file: Records, records: list[Record]) -> InputError:
    """powerio names no line. But a file that ends before the faulty record still parses."""
    import powerio

    def fault_up_to(last: int) -> str:
        try:
            _parse(file, records[: last + 1])
        except powerio.PowerIOError as error:
            return str(error).rpartition("read error: ")[2]
        return ""

    first = bisect_left(range(len(records) - 1), True, key=lambda last: bool(fault_up_to(last)))
    return records[first].error(fault_up_to(first) + (", here or in the header" if first == 0 else ""))
