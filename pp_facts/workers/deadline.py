"""How work is called off. Kernels cannot be interrupted, so long loops look at the deadline between them."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class CalledOff(Exception):
    """The work is past its deadline, or nobody waits for it any more."""


@dataclass
class _Deadline:
    at: float


_deadline: ContextVar[_Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def until(deadline: float = math.inf) -> Iterator[None]:
    """Work that starts in this block is called off at the `deadline`, or else once the block is left, as by Ctrl-C."""
    own = _Deadline(deadline)
    token = _deadline.set(own)
    try:
        yield
    finally:
        own.at = -math.inf
        _deadline.reset(token)


def stop_if_due() -> None:
    """For long work to call now and then."""
    if (deadline := _deadline.get()) is not None and time.perf_counter() >= deadline.at:
        raise CalledOff
