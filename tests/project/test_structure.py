"""The package's own maps of itself stay true."""

import ast
import re
from pathlib import Path

import pytest

import pp_facts as pf

PACKAGE = Path(pf.__file__).parent
ROOT = Path(__file__).parents[2]
SUBPACKAGES = sorted(path.parent for path in PACKAGE.glob("*/**/__init__.py"))


def named_paths(text):
    return re.findall(r"`([\w/]+(?:\.py|/))`", text)


@pytest.mark.parametrize("folder", SUBPACKAGES, ids=lambda folder: str(folder.relative_to(PACKAGE)))
def test_a_package_opens_with_a_map_of_files_that_exist(folder):
    opening = ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))
    assert len(opening.splitlines()) > 2
    places = (folder, folder.parent, PACKAGE)
    assert not [name for name in named_paths(opening) if not any((place / name).exists() for place in places)]


def test_the_architecture_page_names_files_that_exist():
    names = named_paths((ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"))
    assert len(names) > 20
    assert not [name for name in names if not (ROOT / name).exists() and not any(PACKAGE.rglob(name))]


def test_each_package_has_its_folder_of_tests():
    packages = {folder.name for folder in SUBPACKAGES if folder.parent == PACKAGE}
    assert packages <= {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
