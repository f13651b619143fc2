"""Versions of pandapower: an untested one is tried and warned of, and a broken one is refused."""

import runpy

import pandapower as pp
import pytest

from pp_facts.grid import seams


def import_with(monkeypatch, version):
    monkeypatch.setattr(pp, "__version__", version)
    runpy.run_path(seams.__file__)


def test_an_old_version_is_refused(monkeypatch):
    with pytest.raises(ImportError, match=r"version 2\.14\.11: it is too old.*pip install"):
        import_with(monkeypatch, "2.14.11")


def test_an_untested_version_that_works_is_warned_of(monkeypatch):
    with pytest.warns(UserWarning, match=r"not been tested with pandapower 4\.0rc1.*pip install"):
        import_with(monkeypatch, "4.0rc1")


def test_a_private_function_that_is_gone_is_named(monkeypatch):
    monkeypatch.delattr(pp.pd2ppc, "_pd2ppc")
    with pytest.raises(ImportError, match=r"does not work with its version.*'_pd2ppc'.*pip install"):
        import_with(monkeypatch, pp.__version__)


@pytest.mark.parametrize("change", [lambda net: None, lambda ppci, *_, **__: ppci | {"success": True}])
def test_a_private_function_that_has_changed_is_found(monkeypatch, change):
    monkeypatch.setattr(pp.powerflow, "_run_pf_algorithm", change)
    with pytest.raises(ImportError, match=r"does not work with its version 3\.9\.0"):
        import_with(monkeypatch, "3.9.0")
