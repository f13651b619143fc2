"""The manual's examples run, its links lead somewhere, and the public names explain themselves."""

import ast
import inspect
import re
import sys
import types
from functools import cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pp_facts as pf

ROOT = Path(__file__).parents[2]
FRONT_PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md"]
PAGES = [*FRONT_PAGES, *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", text(page), re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for number, code in enumerate(examples(page), 1):
        exec(compile(code.replace('"__main__"', '"example"'), f"{page.name}, example {number}", "exec"), vars(module))
    plt.close("all")
    assert "pf" in vars(module)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    """As plain files. The anchors of the reference exist only in the site, whose build checks them."""
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor and path.parent.name != "reference":
            headings = re.findall(r"^#+ (.*)", text(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def public_things():
    for module in (pf, pf.search, pf.networks, pf.plotting):
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing):
                yield name, thing
            if inspect.isclass(thing):
                for attribute, member in vars(thing).items():
                    described = isinstance(member, types.FunctionType | property | cached_property | classmethod)
                    if described and not attribute.startswith("_"):
                        yield f"{name}.{attribute}", getattr(thing, attribute)


def test_every_public_name_has_a_docstring():
    assert [name for name, thing in public_things() if not inspect.getdoc(thing)] == []


def test_every_public_name_is_in_the_reference():
    reference = "\n".join(map(text, ROOT.glob("docs/reference/*.md")))
    listed = set(re.findall(r"^::: pp_facts\.(?:allocate\.)?(\w+)$", reference, re.M))
    assert set(pf.__all__) - listed == {"__version__"}


def test_every_argument_of_a_public_function_is_explained():
    """In its docstring or its module's, or by a pointer to a function that explains it."""
    unexplained = []
    for module in (pf, pf.networks, pf.plotting):
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                words = inspect.getdoc(function)
                pointed_to = [
                    inspect.getdoc(getattr(pf, to, None)) for to in re.findall(r"`(\w+)`", words) if to in pf.__all__
                ]
                words = " ".join([words, module.__doc__, *pointed_to])
                arguments = inspect.signature(function).parameters
                unexplained += [f"{name}({each})" for each in arguments if not re.search(rf"\b{each}\b", words)]
    assert unexplained == []


def test_the_messages_that_troubleshooting_quotes_exist():
    literals = (
        node.value
        for path in (ROOT / "pp_facts").rglob("*.py")
        for node in ast.walk(ast.parse(text(path)))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    source = "\n".join(literals)
    quoted = re.findall(r'^(?:\| )?"([^"]+)"', text(ROOT / "docs" / "troubleshooting.md"), re.M)
    assert len(quoted) > 10 and [message for message in quoted if message not in source] == []
