import re
import runpy
from pathlib import Path

import nbformat
import pytest

REFRESH = runpy.run_path(str(Path(__file__).parents[2] / "notebooks" / "refresh.py"))
each_notebook = pytest.mark.parametrize("path", REFRESH["NOTEBOOKS"], ids=lambda path: path.stem)
# The whole study takes as long as all other tests together, so here it has two states and one candidate.
SMALL_STUDY = """
year = pf.Scenarios(year.subset([1471, 4413]).to_frame())
representatives = 2
search = {"devices": pf.Candidates("tcpst", net.line.index[net.line.name == "C6"]), "max_devices": 1}
"""


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@each_notebook
def test_it_is_stored_executed_small_and_clean(path):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert pictures(notebook) and path.stat().st_size < 250_000
    texts = [out.get("text") or out.get("data", {}).get("text/plain", "") for out in outputs(notebook)]
    assert not re.search(r"/(tmp|home|root|Users)/|site-packages|[A-Z]:\\|(plans|runs)/s", "".join(texts))


@each_notebook
def test_it_runs_without_warnings_and_draws_its_pictures(path, tmp_path):
    notebook = REFRESH["execute"](path, tmp_path, SMALL_STUDY)
    assert pictures(notebook) == pictures(nbformat.read(path, as_version=4))
    assert not [out.text for out in outputs(notebook) if "Warning" in out.get("text", "")]
