"""What an importer has assumed, approximated or dropped, kept in `net.facts_import` for `check` to list."""

import json
from collections.abc import Iterable

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.finding import WARNING, Finding
from pp_facts.errors import InputError

TABLE = "facts_import"
FORMAT_VERSION = 1


def note_import(
    net: pandapowerNet,
    table: str,
    rows: Iterable[int],
    text: str,
    remedy: str,
    severity: str = WARNING,
    assumed: str = "",
) -> None:
    """Without rows in a `table` there is nothing to note. What the net has no rows for takes "" as its table.

    The `severity` is "warning" or "note". The texts take no full stop.
    """
    indices = [int(row) for row in rows]
    if table and not indices:
        return
    note = Finding(severity, table, indices, text, assumed, remedy)
    row = note._asdict() | {"rows": json.dumps(indices), "format_version": FORMAT_VERSION}
    net[TABLE] = pd.concat([net.get(TABLE), pd.DataFrame([row])], ignore_index=True)


def read_import_notes(net: pandapowerNet) -> list[Finding]:
    """A note goes when the last of its rows is dropped."""
    frame = net.get(TABLE)
    if frame is None or not len(frame):
        return []
    try:
        if (frame["format_version"] > FORMAT_VERSION).any():
            raise InputError(f"net.{TABLE} was written by a newer pp_facts. Upgrade pp_facts to use it.")
        stored = [Finding(*row) for row in frame[list(Finding._fields)].fillna("").itertuples(index=False)]
        notes = [note._replace(rows=_still_there(net, note.table, json.loads(str(note.rows)))) for note in stored]
    except (KeyError, TypeError, json.JSONDecodeError) as fault:
        raise InputError(f"net.{TABLE} cannot be read. Delete it, or import the net again.") from fault
    return [note for note in notes if note.rows or not note.table]


def _still_there(net: pandapowerNet, table: str, rows: list[int]) -> list[int]:
    return [row for row in rows if row in net[table].index] if table in net else []
