"""The columns that a scenario table may have, and what each one changes."""

import difflib
import re
import unicodedata
from typing import NamedTuple

from pp_facts.errors import InputError
from pp_facts.operation.contingencies import BRANCH_TABLES, DEVICE_TABLES, UNIT_TABLES

P_LIMITS = ("min_p_mw", "max_p_mw")
Q_LIMITS = ("min_q_mvar", "max_q_mvar")
BID_COLUMNS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
POWERS = ("p_mw", "q_mvar", *P_LIMITS, *Q_LIMITS)
_WARD_POWERS = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
LOADING_LIMITS = ("max_loading_percent", "max_loading_percent_nminus1")
_RATED_BY_POWER = ("trafo", "trafo3w", "impedance")

SETTABLE = {
    "load": (*POWERS, "scaling"),
    "sgen": (*POWERS, "scaling"),
    "storage": (*POWERS, "scaling", "inflow_mw"),
    "gen": ("p_mw", "vm_pu", "scaling", *P_LIMITS, *Q_LIMITS),
    "ext_grid": ("vm_pu", *P_LIMITS, *Q_LIMITS),
    "line": ("max_i_ka", *LOADING_LIMITS),
    **dict.fromkeys(_RATED_BY_POWER, LOADING_LIMITS),
}
IN_SERVICE = "in_service"
SWITCHABLE = (*BRANCH_TABLES, *UNIT_TABLES, "load", "shunt", *DEVICE_TABLES)
# What a factor multiplies. A machine's reactive range does not depend on its available power.
SCALED = {
    "load": POWERS,
    "sgen": ("p_mw", "q_mvar", *P_LIMITS),
    "storage": ("p_mw", "q_mvar", *P_LIMITS),
    "gen": ("p_mw", *P_LIMITS),
    "ext_grid": P_LIMITS,
    "motor": ("scaling",),
    "asymmetric_load": ("scaling",),
    "ward": _WARD_POWERS,
    "xward": _WARD_POWERS,
    "line": ("max_i_ka",),
    **dict.fromkeys(_RATED_BY_POWER, (*LOADING_LIMITS, "max_loading_nminus1_percent")),
}
# An element's own factors, and the columns that each multiplies, if not all those.
POWER_FACTORS = {"scale": (), "p_scale": ("p_mw",), "q_scale": ("q_mvar",)}
FACTORS = ("load_scale", "wind_scale", "sgen_scale", "gen_scale", "growth_scale", "rating_scale")
_LOAD_FACTORS = ("load_scale", "load_p_scale", "load_q_scale")
# What may take the place of a table in a header, and the factors on all its members.
GROUPS = {"area": _LOAD_FACTORS, "zone": _LOAD_FACTORS, "fuel": ("scale", "cost_scale")}
TIMES = ("month", "day", "date", "time", "timestamp", "datetime", "hour", "period")
WEIGHTS = ("weight", "hours")
_PLAIN = ("name", *TIMES, *WEIGHTS, "year", *FACTORS)


class Target(NamedTuple):
    """The parts of a column `<table>.<index or name>.<column>`."""

    table: str
    element: str
    column: str


def target(header: str) -> Target:
    """Split a header at its first and last dots, since an element's name may hold more."""
    table, _, rest = header.partition(".")
    element, _, column = rest.rpartition(".")
    return Target(_word(table), element.strip(), _word(column))


def is_branch(table: str) -> bool:
    return table in ("line", *_RATED_BY_POWER)


def is_status(header: str) -> bool:
    """Whether the column says if an element is in service."""
    return header.endswith(f".{IN_SERVICE}")


def is_group_factor(header: str) -> bool:
    """Whether the column is a factor on many elements."""
    return header in FACTORS or target(header).table in GROUPS


def is_factor(header: str) -> bool:
    """Whether the column multiplies values of the net, as opposed to replacing them."""
    return is_group_factor(header) or target(header).column in (*POWER_FACTORS, "cost_scale")


def is_known(header: object) -> bool:
    """Whether a cell looks like a header. It may still name a column that cannot be changed."""
    parts = target(str(header))
    return _word(str(header)) in _PLAIN or (parts.table in (*SWITCHABLE, *GROUPS) and bool(parts.element))


def canonical(header: object) -> str:
    """A header in its standard spelling, or an `InputError` that says what is allowed."""
    text = unicodedata.normalize("NFC", str(header)).strip()
    if _word(text) in _PLAIN:
        return _word(text)
    table, element, column = target(text)
    if not element:
        close = difflib.get_close_matches(_word(text), _PLAIN, n=1)
        raise InputError(
            f"Scenario column '{text}' is not known. "
            + (f"Did you mean '{close[0]}'? " if close else "")
            + f"Remove it, or use one of {', '.join(_PLAIN)}, <table>.<index or name>.<column>, "
            "area.<name>.load_scale, zone.<name>.load_scale or fuel.<name>.scale."
        )
    if table in GROUPS:
        if column not in GROUPS[table]:
            raise InputError(f"Scenario column '{text}': after the {table}'s name comes {' or '.join(GROUPS[table])}.")
        return f"{table}.{element.casefold()}.{column}"
    if table in SWITCHABLE and column == IN_SERVICE:
        return f"{table}.{element}.{column}"
    if table not in SETTABLE:
        others = ", ".join(name for name in SWITCHABLE if name not in SETTABLE)
        raise InputError(
            f"Scenario column '{text}': states cannot change net.{table}, only {', '.join(SETTABLE)}, "
            f"and {IN_SERVICE} of {others}."
        )
    factors = [factor for factor, columns in POWER_FACTORS.items() if set(columns) <= set(SETTABLE[table])]
    allowed = (*SETTABLE[table], *factors, *(() if is_branch(table) else (*BID_COLUMNS, "cost_scale")), IN_SERVICE)
    if column not in allowed:
        raise InputError(
            f"Scenario column '{text}': states cannot change '{column}' of net.{table}, only {', '.join(allowed)}."
        )
    return f"{table}.{element}.{column}"


def _word(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())
