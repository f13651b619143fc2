"""Cuts a RAW file of versions 32 to 35 into its records."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from pp_facts.errors import InputError
from pp_facts.formats.psse.records import DEFAULTS, OF_POWERIO, Record, Records

VERSIONS = (32, 33, 34, 35)


class _Section(NamedTuple):
    """Other programs' comments call it by its `title`, or by `other_titles`."""

    title: str
    other_titles: str = ""
    first_version: int = 0


SECTIONS = {
    "system": _Section("SYSTEM-WIDE", "SYSTEM WIDE", 34),
    "bus": _Section("BUS"),
    "load": _Section("LOAD"),
    "fixshunt": _Section("FIXED SHUNT", "FIXED"),
    "generator": _Section("GENERATOR", "GENERAT|MACHINE"),
    "acline": _Section("BRANCH", "NON-?TRANSFORMER"),
    "sysswd": _Section("SYSTEM SWITCHING DEVICE", "SWITCHING", 34),
    "transformer": _Section("TRANSFORMER", "TRANSFORMER BRANCH"),
    "area": _Section("AREA", "AREA"),
    "twotermdc": _Section("TWO-TERMINAL DC", "TWO.TERMINAL"),
    "vscdc": _Section("VOLTAGE SOURCE CONVERTER", "VSC"),
    "impcor": _Section("IMPEDANCE CORRECTION", "(TRANSFORMER )?IMPEDANCE"),
    "ntermdc": _Section("MULTI-TERMINAL DC", "MULTI.TERMINAL"),
    "msline": _Section("MULTI-SECTION LINE", "MULTI.SECTION"),
    "zone": _Section("ZONE"),
    "iatransfer": _Section("INTER-AREA TRANSFER", "INTER.?AREA"),
    "owner": _Section("OWNER"),
    "facts": _Section("FACTS DEVICE", "FACTS"),
    "swshunt": _Section("SWITCHED SHUNT"),
    "gne": _Section("GNE", "GNE"),
    "indmach": _Section("INDUCTION MACHINE", first_version=33),
    "sub": _Section("SUBSTATION", first_version=34),
}
# Older programs stop after this section.
_LAST_NEEDED = "swshunt"

_LCC = "ip{0} nb{0} anmx{0} anmn{0} rc{0} xc{0} ebas{0} tr{0} tap{0}"
_VSC = "ibus{0} type{0} mode{0} dcset{0} acset{0} aloss{0} bloss{0} minloss{0} smax{0} imax{0} pwf{0} maxq{0} minq{0}"
# By line of a record: the names of its first fields.
_NAMES = {
    "bus": ["ibus name baskv ide area zone"],
    "generator": ["ibus machid pg qg qt qb vs ireg mbase zr zx rt xt gtap stat rmpct pt pb " + "_ " * 8 + "wmod wpf"],
    "acline": ["ibus jbus ckt rpu xpu bpu"],
    "area": ["iarea isw pdes ptol arname"],
    "msline": ["ibus jbus mslid met dum1 dum2 dum3 dum4 dum5 dum6 dum7 dum8 dum9"],
    "zone": ["izone zoname"],
    "twotermdc": ["name mdc rdc setvl vschd vcmod rcomp", _LCC.format("r"), _LCC.format("i")],
    "vscdc": ["name mdc rdc", _VSC.format(1) + " vsreg1", _VSC.format(2) + " vsreg2"],
    "facts": ["name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner set1 set2 vsref fcreg"],
    "subswd": ["inode jnode swdid name type stat"],
}
_FIELDS_OF_A_NAMED_BRANCH = 26

# A value with the comma that ends it, a comma alone, or the start of a comment.
_FIELD = re.compile(r"""\s*(?:('[^']*'|"[^"]*"|[^\s,'"/][^\s,/]*)\s*,?|(,)|/|$)""")
_END_OF_SECTION = re.compile(r"\s*0[\s,]*(?:$|/|END)", re.IGNORECASE)
_FORTRAN_NUMBER = re.compile(r"[-+]?[\d.]+[dD][-+]?\d+")

_Line = tuple[int, str]


def read_raw(text: str) -> Records:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    while lines and not lines[0][1].strip():
        del lines[0]
    if not lines:
        raise InputError("line 1: the file is empty. Save the case again.")
    header = _fields(lines[0])
    version = _version(header, lines[0][0])
    body = [line for line in lines[3:] if line[1].strip() and not line[1].lstrip().startswith("/")]
    sections = _sections(body, version, last_line=lines[-1][0])
    records = [record for name, own in sections.items() for record in _records(name, own, version)]
    return Records(records, "psse", partial(_for_powerio, header, version))


def _fields(line: _Line) -> list[str]:
    """Commas or blanks part them. Text keeps its quotes, and a field that is left out is empty."""
    number, text = line
    fields = []
    position = 0
    while (match := _FIELD.match(text, position)) and match.lastindex:
        fields.append(match[1] or "")
        position = match.end()
    if match is None:
        raise InputError(f"line {number}: a quote is not closed. Correct it, or save the case again.")
    return fields


def _version(header: list[str], number: int) -> int:
    try:
        version = float(header[2])
        is_case = float(header[1] or 100) > 0
    except (IndexError, ValueError):
        version, is_case = 0, False
    if not is_case or version not in VERSIONS:
        raise InputError(
            f"line {number}: this is no RAW file of version 32 to 35, which begins as in '0, 100.0, 33'. "
            "Save the case in one of those versions."
        )
    return int(version)


def _sections(body: list[_Line], version: int, last_line: int) -> dict[str, list[_Line]]:
    to_come = [name for name, section in SECTIONS.items() if section.first_version <= version]
    if to_come[0] == "system" and body and re.match(r"\s*[1-9]", body[0][1]):
        del to_come[0]
    sections: dict[str, list[_Line]] = {name: [] for name in to_come}
    for number, line in body:
        if re.fullmatch(r"\s*Q[\s,]*(/.*)?", line, re.IGNORECASE):
            return sections
        is_end = _END_OF_SECTION.match(line)
        if not to_come and not is_end:
            raise InputError(f"line {number}: data after the last section of version {version}. Check the version.")
        if to_come and (not is_end or to_come[0] == "sub"):  # a substation has sections of its own
            sections[to_come[0]].append((number, line))
        elif to_come:
            to_come = _after_the_end(to_come, number, line)
    if _LAST_NEEDED in to_come or (to_come and sections[to_come[0]] and to_come[0] != "sub"):
        title = SECTIONS[to_come[0]].title.lower()
        raise InputError(f"line {last_line}: the file ends within the {title} data. It is cut short: save it again.")
    return sections


def _after_the_end(to_come: list[str], number: int, line: str) -> list[str]:
    """The comments are optional. Where they name sections, they show one that is left out, or an end that is lost."""
    ended, begun = (_named(re.search(rf"{word}\s+([A-Z -]+)", line.upper())) for word in ("END OF", "BEGIN"))
    if ended in to_come[1:]:
        raise InputError(
            f"line {number} ends the {SECTIONS[ended].title.lower()} data, but the line with 0 that ends the "
            f"{SECTIONS[to_come[0]].title.lower()} data is missing. Add it, or save the case again."
        )
    return to_come[to_come.index(begun) :] if begun in to_come[1:] else to_come[1:]


def _named(comment: re.Match[str] | None) -> str:
    words = comment[1] if comment else ""
    patterns = {name: f"{own.title} DATA|{own.other_titles}".rstrip("|") for name, own in SECTIONS.items()}
    found = (name for name, pattern in patterns.items() if re.match(pattern, words))
    return next(found, "")


def _records(section: str, lines: list[_Line], version: int) -> Iterator[Record]:
    if section == "sub":
        yield from _substations(lines, version)
        return
    start = 0
    while start < len(lines):
        count = _lines_of_a_record(section, lines[start])
        own = lines[start : start + count]
        if len(own) < count:
            raise InputError(f"line {own[0][0]}: this record needs {count} lines. Add them, or save the case again.")
        yield _record(section, own, version)
        start += count


def _lines_of_a_record(section: str, first: _Line) -> int:
    if section == "transformer":
        third_bus = "".join(_fields(first)[2:3])
        return 5 if third_bus.strip("0.+-") else 4
    return len(_NAMES.get(section, [""]))


def _substations(lines: list[_Line], version: int) -> Iterator[Record]:
    """Each has its nodes, its switches and its terminals in turn."""
    ends = 0
    for line in lines:
        if _END_OF_SECTION.match(line[1]):
            ends += 1
        else:
            yield _record("subswd" if ends % 3 == 1 else "sub", [line], version)


def _record(section: str, lines: list[_Line], version: int) -> Record:
    rows = [[_with_plain_exponent(field) for field in _fields(line)] for line in lines]
    if section in OF_POWERIO and section != "impcor" and not re.search("[1-9]", "".join(rows[0][:1])):
        # powerio would take a 0 for the section's end, and pass over the rest.
        raise InputError(f"line {lines[0][0]}: the record begins with no bus. Correct it, or save the case again.")
    fields: dict[str, str] = {}
    for row, names in zip(rows, _NAMES.get(section, []), strict=False):
        in_order = (names.replace("ireg", "ireg nreg").replace("pb", "pb baslod") if version >= 35 else names).split()
        row += [""] * (len(in_order) - len(row))
        for name, default in DEFAULTS.get(section, {}).items():
            row[in_order.index(name)] = row[in_order.index(name)] or str(default)
        fields |= {name: value.strip("'\"") for name, value in zip(in_order, row, strict=False)}
    if section == "acline":
        (row,) = rows
        row[:2] = [bus.removeprefix("-") for bus in row[:2]]  # a minus marks the metered end
        if version >= 34 and "".join(row[6:7])[:1] in "'\"":  # powerio takes a short record for one without a name
            row += [""] * (_FIELDS_OF_A_NAMED_BRANCH - len(row))
    return Record(section, f"line {lines[0][0]}", fields, rows)


def _with_plain_exponent(field: str) -> str:
    return field.upper().replace("D", "E") if "." in field and _FORTRAN_NUMBER.fullmatch(field) else field


def _for_powerio(header: list[str], version: int, records: Sequence[Record]) -> str:
    names = [name for name, section in SECTIONS.items() if section.first_version <= version]
    lines: dict[str, list[str]] = {name: [] for name in names}
    for record in records:
        if record.section in OF_POWERIO:
            lines[record.section] += map(",".join, record.content)
    text = [",".join(header), "", ""]
    for name, following in pairwise(names):
        text += [*lines[name], f"0 / END OF {SECTIONS[name].title} DATA, BEGIN {SECTIONS[following].title} DATA"]
    return "\n".join([*text, f"0 / END OF {SECTIONS[names[-1]].title} DATA", "Q", ""])
