"""What an importer has assumed stays with the net."""

from pathlib import Path

import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.elements.import_notes import read_import_notes

SAMPLE = Path(__file__).parents[1] / "data" / "formats" / "import_notes_1.json"


def test_version_1_opens_whole_and_a_note_goes_with_its_last_row():
    net = pp.from_json(str(SAMPLE))
    assert read_import_notes(net) == [
        ("note", "bus", [1, 2], "BASKV is zero", "110 kV", "Enter it in the file"),
        ("warning", "", [], "The induction machines are left out", "", "Enter them as loads"),
    ]
    net.bus = net.bus.drop(1)
    assert [note.rows for note in read_import_notes(net)] == [[2], []]
    net.bus = net.bus.drop(2)
    assert [note.rows for note in read_import_notes(net)] == [[]]


def test_a_newer_version_is_refused():
    net = pp.from_json(str(SAMPLE))
    net.facts_import["format_version"] = 2
    with pytest.raises(pf.InputError, match="newer"):
        read_import_notes(net)
