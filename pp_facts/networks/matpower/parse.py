"""Reads the literal assignments and unit conversions of a MATLAB case file. Nothing in the file is ever run."""

import re
from collections.abc import Iterator
from typing import Any

from pp_facts.errors import InputError
from pp_facts.formats import matlab
from pp_facts.networks.matpower.conversions import Conversions, is_per_phase, per_phase_numbers

_SWITCHED_BLOCK = re.compile(r"if\s+(\w+)")
_CONTROL_FLOW = re.compile(r"(if|elseif|else|for|parfor|while|switch|try)\b")
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_REMEDY = "In MATLAB or Octave, savecase('plain.m', loadcase('this file')) writes the finished tables."


class Fields(dict[str, Any]):
    """A case's fields by name: matrices and numbers as 2-D arrays, cells as lists of first entries.

    `lines` has, for each field, the line on which it starts and then those of its rows.
    """

    def __init__(self) -> None:
        self.lines: dict[str, list[int]] = {}


def parse(text: str) -> Fields:
    code = matlab.without_comments(text)
    if is_per_phase(code):
        code = per_phase_numbers(code)
    fields = Fields()
    struct = "mpc"
    conversions = Conversions(struct, fields)
    statements = matlab.statements(code)
    for position, (line, statement) in enumerate(statements):
        header = matlab.HEADER.match(statement)
        switch = _SWITCHED_BLOCK.fullmatch(statement)
        if header and position == 0:
            struct = header[1] or ("" if "=" in statement else struct)
            conversions = Conversions(struct, fields)
        elif statement in matlab.ENDINGS:
            break
        elif switch and conversions.is_false(switch[1]):
            _skip_block(statements, line)
        elif not matlab.is_harmless(statement) and not conversions.apply(statement):
            given = matlab.assignment(statement, line)
            if given is None or not _assign(fields, struct, given, conversions):
                raise matlab.code_error(statement, line, _REMEDY)
    return fields


def _skip_block(statements: Iterator[tuple[int, str]], start: int) -> None:
    """Pass over a block that the file itself has switched off. One with further branches is refused."""
    for line, statement in statements:
        if statement in ("end", "endif"):
            return
        if _CONTROL_FLOW.match(statement):
            raise matlab.code_error(statement, line, _REMEDY)
    raise InputError(f"the `if` on line {start} has no `end`. Is the file cut short?")


def _assign(fields: Fields, struct: str, given: matlab.Assignment, conversions: Conversions) -> bool:
    """Tell whether the assignment was understood."""
    target, source, line = given
    if target == struct:
        fields.clear()
        return bool(re.fullmatch(r"struct(\(\s*\))?|\[\s*\]", source))
    if not (target.startswith(f"{struct}.") or (not struct and target in _VERSION_1)):
        # Any other variable reaches the tables only through a known conversion, or through code that is refused.
        conversions.define(target, source)
        return True
    name = target.removeprefix(f"{struct}.")
    fields.lines[name] = [line]
    if (words := matlab.read_words(source)) is not None:
        fields[name] = words
        return True
    # Each cost row states its own length, so a short one is unambiguous.
    matrix = matlab.read_matrix(given, ragged=name.endswith("cost"))
    if matrix is None:
        return False
    fields[name] = matrix.values
    fields.lines[name] += matrix.lines
    return True
