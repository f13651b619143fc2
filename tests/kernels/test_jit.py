"""The cache of compiled kernels mends itself."""

import numba
import pandapower as pp
import pytest

from pp_facts.kernels import jit


def compiled_anew():
    """A kernel as a later process finds it. Returns its result, and whether it came from the cache."""

    def doubled(x):
        return 2 * x

    kernel = jit.entry(doubled)
    return kernel(21), bool(kernel.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: bytes(len(data)), lambda _: b""])
def test_a_damaged_file_is_compiled_and_stored_again(folder, suffix, damage):
    assert compiled_anew() == (42, False)
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert compiled_anew() == (42, False)
    assert compiled_anew() == (42, True)


def test_a_cache_that_cannot_be_written_is_named(folder, monkeypatch):
    monkeypatch.setattr("os.replace", lambda *_: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.warns(UserWarning, match=f"{folder.name}.*disk full.*NUMBA_CACHE_DIR"):
        assert compiled_anew() == (42, False)


def test_pandapowers_own_cache_mends_itself_too():
    compiled = [value for value in vars(pp.auxiliary).values() if isinstance(value, numba.core.dispatcher.Dispatcher)]
    assert compiled
    assert all(isinstance(helper._cache, jit._SelfMendingCache) for helper in compiled)
