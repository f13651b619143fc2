"""The limit on the size of any file that is read."""

import io
import zipfile

import pytest

import pp_facts as pf
from pp_facts.text import read_bytes


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("PP_FACTS_MAX_FILE_MB", "1")
    path = tmp_path / "case.m"
    path.write_bytes(b" " * 10**6)
    assert len(read_bytes(path)) == 10**6
    path.write_bytes(b" " * (10**6 + 1))
    with pytest.raises(pf.InputError, match=r"case\.m has more than 1 MB.*PP_FACTS_MAX_FILE_MB"):
        pf.networks.from_matpower(path)


def zipped(name, content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return stream.getvalue()


def test_an_archive_counts_as_unpacked(tmp_path, monkeypatch):
    monkeypatch.setenv("PP_FACTS_MAX_FILE_MB", "1")
    inner = zipped("sheet.xml", b" " * 2 * 10**6)
    for content in (inner, zipped("inner.zip", inner)):
        (tmp_path / "year.xlsx").write_bytes(content)
        with pytest.raises(pf.InputError, match="unpacks to more than 1 MB"):
            pf.Scenarios.read(tmp_path / "year.xlsx")
