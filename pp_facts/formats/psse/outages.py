"""The contingencies of a .con file, as named groups of elements."""

from itertools import combinations
from typing import NamedTuple

from pandapower import pandapowerNet

from pp_facts.errors import InputError
from pp_facts.files import PathLike
from pp_facts.formats.psse.directory import Directory, Element, Entry
from pp_facts.formats.psse.statements import Script, Statement
from pp_facts.formats.psse.subsystems import Subsystems

_OPEN = ("OPEN", "TRIP", "DISCONNECT")
_REMOVED = {"UNIT": "machine", "MACHINE": "machine", "LOAD": "load", "SHUNT": "shunt", "SWSHUNT": "shunt"}
_BLOCKED = dict.fromkeys(("TWOTERMDC", "DCLINE", "VSCDC"), ("dcline",)) | {"FACTS": ("facts_statcom", "line")}
_FILLERS = ("FROM", "TO", "BUS", "CKT", "CIRCUIT")
_MOST_AUTOMATIC = 1_000_000


class _Contingency(NamedTuple):
    """One that `is_automatic` comes from SINGLE or DOUBLE, and gives way to SKIP."""

    name: str
    lost: list[Entry]
    statement: Statement
    is_automatic: bool = False


def read_outages(
    path: PathLike, net: pandapowerNet, subsystems: PathLike | None, encoding: str | None
) -> list[tuple[str, list[Element]]]:
    directory = Directory(net)
    sets = Subsystems(directory, subsystems, path, encoding)
    script = Script(path, encoding)
    found: list[_Contingency] = []
    skipped: set[Entry] = set()
    for statement in script.whole():
        with script.reading(statement):
            keyword = statement.keyword("CONTINGENCY", "SINGLE", "DOUBLE", "SKIP")
            if keyword == "CONTINGENCY":
                lost = _lost_in_block(script, directory)
                found.append(_Contingency(_whole_label(statement), lost, statement))
            elif keyword == "SKIP":
                skipped.update(_branches_in_block(script, directory))
            else:
                found += _automatic(statement, directory, sets, together=1 if keyword == "SINGLE" else 2)

    groups: dict[str, list[Element]] = {}
    for name, lost, statement, is_automatic in found:
        if not lost:
            script.remark(statement, "the contingency takes out nothing that is in service, and is left out")
        elif not (is_automatic and skipped.intersection(lost)):
            members = [entry.element for entry in directory.with_their_shunts(lost) if entry.in_service]
            groups[f"{name} (line {statement.line})" if name in groups else name] = list(dict.fromkeys(members))
    script.close()
    if not groups:
        raise InputError(f"{path} has no contingency on this net, from line 1 to its end. Is it a .con file?")
    return list(groups.items())


def _whole_label(statement: Statement) -> str:
    """Files often leave the quotes off a label of several words."""
    words = [statement.label()]
    while statement.words:
        words.append(statement.label())
    return " ".join(words) or f"line {statement.line}"


def _lost_in_block(script: Script, directory: Directory) -> list[Entry]:
    lost = []
    for statement in script.block():
        with script.reading(statement):
            named = _lost_by(statement, directory)
            lost += [entry for entry in named if entry.in_service]
            if not any(entry.in_service for entry in named):
                script.remark(statement, "that element is out of service already")
    return lost


def _lost_by(statement: Statement, directory: Directory) -> list[Entry]:
    action = statement.keyword(*_OPEN, "REMOVE", "BLOCK")
    if action == "BLOCK":
        return _blocked(statement, directory.net)
    what = statement.keyword(*_REMOVED) if action == "REMOVE" else statement.keyword("BRANCH", "LINE", "BUS", *_REMOVED)
    if what == "BUS":
        return [_busbar(directory, statement.bus(directory))]
    if what not in _REMOVED:
        return statement.branch(directory)[0]

    own_id = None if statement.starts_with("FROM", "AT") else statement.label().upper()
    statement.keyword("FROM", "AT")
    statement.keyword("BUS")
    named = directory.find(_REMOVED[what], [statement.bus(directory)], own_id)
    if _REMOVED[what] == "shunt":
        named = _shunts_of_the_kind(directory.net, named, is_switched=what == "SWSHUNT")
    if not named:
        raise statement.fault(f"the net has no such {_REMOVED[what]}")
    return named


def _shunts_of_the_kind(net: pandapowerNet, shunts: list[Entry], is_switched: bool) -> list[Entry]:
    """One under continuous control has an SVC of its name too."""
    if "psse_record" not in net.shunt:
        return shunts
    record = "switched shunt" if is_switched else "fixed shunt"
    shunts = [entry for entry in shunts if net.shunt.psse_record[entry.element[1]] == record]
    names = [net.shunt.name[entry.element[1]] for entry in shunts if is_switched]
    return shunts + _by_name(net, ("facts_svc",), names)


def _blocked(statement: Statement, net: pandapowerNet) -> list[Entry]:
    named = _by_name(net, _BLOCKED[statement.keyword(*_BLOCKED)], [statement.label()])
    if not named:
        raise statement.fault("the net has no device of this name")
    return named


def _by_name(net: pandapowerNet, tables: tuple[str, ...], names: list[str]) -> list[Entry]:
    wanted = [str(name).upper() for name in names]
    return [
        Entry((table, int(index)), (), "", bool(net[table].in_service[index]))
        for table in tables
        if table in net
        for index in net[table].index[net[table].name.astype(str).str.upper().isin(wanted)]
    ]


def _busbar(directory: Directory, bus: int) -> Entry:
    return Entry(("bus", bus), (bus,), "", bool(directory.net.bus.in_service[bus]))


def _branches_in_block(script: Script, directory: Directory) -> list[Entry]:
    branches = []
    for statement in script.block():
        with script.reading(statement):
            # SKIP has them as "i TO j CKT id".
            statement.words = [word for word in statement.words if word.upper() not in _FILLERS]
            branches += statement.branch(directory)[0]
    return branches


def _automatic(statement: Statement, directory: Directory, sets: Subsystems, together: int) -> list[_Contingency]:
    what = statement.keyword("BRANCH", "LINE", "TIE", "UNIT", "MACHINE", "BUS")
    statement.keyword("FROM" if what == "TIE" else "IN")
    buses = sets.buses_with_ties(statement) if what == "TIE" else sets.buses(statement)
    if what == "TIE":
        candidates = directory.ties(buses)
    elif what == "BUS":
        candidates = [_busbar(directory, bus) for bus in sorted(buses)]
    elif what in _REMOVED:
        candidates = [entry for entry in directory.entries["machine"] if entry.buses[0] in buses]
    else:
        candidates = directory.branches_within(buses)
    names = {entry: directory.name(entry) for entry in candidates if entry.in_service}
    if len(names) ** together > _MOST_AUTOMATIC:
        raise statement.fault(f"these {len(names):,} elements make too many pairs to study")
    groups = list(combinations(names, together)) or [()]
    return [_Contingency(" and ".join(names[one] for one in lost), list(lost), statement, True) for lost in groups]
