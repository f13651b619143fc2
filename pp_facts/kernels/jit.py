"""How the kernels are compiled.

They are built without numba's runtime (`_nrt=False`): an allocation inside one is a compile error, and
no time goes into reference counts.
"""

import contextlib
import sys
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event

from pp_facts.elements import control_models
from pp_facts.errors import warn_user

_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
# The kernels have the control models' codes compiled in, so that file counts as one of their sources.
_PLAIN_PYTHON = ("solvers.py", "views.py")
_FILES = [path for path in sorted(Path(__file__).parent.rglob("*.py")) if path.name not in _PLAIN_PYTHON]
_FILES.append(Path(control_models.__file__))
_SOURCES = f"{zlib.crc32(b''.join(path.read_bytes() for path in _FILES)):08x}"
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    return numba.njit(function, **_OPTIONS, **_NO_WRAPPERS)


def inlined(function: Callable[..., Any]) -> Any:
    """Merge a thin function into its callers. numba optimises a callee anew at each level above it."""
    return numba.njit(function, inline="always", **_OPTIONS, **_NO_WRAPPERS)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk for later processes."""
    # numba names its cache after this, and by itself notices no change in the files of the callees.
    function.__qualname__ += f"_{_SOURCES}"
    kernel = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    keep_on_disk(kernel)
    return kernel


def keep_on_disk(kernel: Any) -> None:
    """As numba's `cache=True`, but a damaged file is compiled again."""
    # RuntimeError: no folder is writable. AttributeError: NUMBA_DISABLE_JIT has left it a plain function.
    with contextlib.suppress(RuntimeError, AttributeError):
        kernel._cache = _SelfMendingCache(kernel.py_func)


class _SelfMendingCache(caching.FunctionCache):
    """A file that a crash has damaged, or a full disk, costs a compilation and not the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise almost anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as fault:
            warn_user(
                f"pp_facts cannot keep its compiled solvers in {self.cache_path} ({fault}), and so compiles them in "
                "each run. Free that disk, delete that folder, or set NUMBA_CACHE_DIR."
            )


class _CompileNotice(event.Listener):
    """Explains the wait, once a process. A kernel that is read from the cache raises no event."""

    def __init__(self) -> None:
        self._first = threading.Lock()

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(__package__) and self._first.acquire(blocking=False):
            print(
                "pp_facts is compiling its solvers. This takes about a minute and is cached for later runs.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
