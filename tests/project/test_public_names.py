"""A program written against a release keeps working."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest

import pp_facts as pf
from pp_facts.studies.options import StudyOptions
from tests.public_names import DOCUMENTED, interface

RELEASED = json.loads((Path(__file__).parents[1] / "data" / "released_names.json").read_text())
# The package calls these by position, with arrays that no public function returns.
CALLED_BY_POSITION = ("pp_facts.Transfer.formulate", "pp_facts.Transfer.sides")


def is_kept(old, new):
    """A default that is a dataclass may have gained fields."""
    if new is None or old[1] != new[1]:
        return False
    return old[2] == new[2] or str(new[2]).startswith(str(old[2]).removesuffix(")") + ", ")


def breaks(old, new):
    """The parameters with which a call that worked would fail, or mean something else."""
    by_name = {parameter[0]: parameter for parameter in new}
    changed = [parameter[0] for parameter in old if not is_kept(parameter, by_name.get(parameter[0]))]
    positional = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
    moved = [before[0] for before, now in zip(positional, new, strict=False) if before[0] != now[0]]
    known = {parameter[0] for parameter in old}
    required = [name for name, kind, default in new if default is None and "VAR" not in kind and name not in known]
    return changed + moved + required


def test_released_names_keep_their_parameters_and_defaults():
    now = interface()
    assert not set(RELEASED) - set(now)
    broken = {name: found for name, old in RELEASED.items() if old and (found := breaks(old, now[name]))}
    assert set(broken) <= set(CALLED_BY_POSITION)
    assert all(len(now[name]) == len(RELEASED[name]) for name in CALLED_BY_POSITION)


@pytest.mark.parametrize(
    "changed",
    [
        [["a", "POSITIONAL_OR_KEYWORD", "2"]],
        [["b", "POSITIONAL_OR_KEYWORD", "0"], ["a", "POSITIONAL_OR_KEYWORD", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", None]],
        [],
    ],
    ids=["default", "order", "required", "removed"],
)
def test_each_kind_of_break_is_found(changed):
    assert breaks([["a", "POSITIONAL_OR_KEYWORD", "1"]], changed)


@pytest.mark.parametrize("module", DOCUMENTED)
def test_documented_imports_work(module):
    assert set(DOCUMENTED[module]) <= set(dir(importlib.import_module(module)))


@pytest.mark.parametrize("call", [pf.allocate, pf.evaluate])
def test_every_option_of_a_study_is_a_keyword_and_is_stored(call):
    options = {option.name for option in dataclasses.fields(StudyOptions)}
    assert options <= set(inspect.signature(call).parameters)
    assert options == set(StudyOptions.checked(controls="all", violation_price=1.0, commitment="relaxed").to_dict())
