"""Transfer capability without an optimiser: continuation power flow and linear distribution factors."""

from .continuation import Continuation, continuation
from .linear import LinearAtc, linear_atc

__all__ = ["Continuation", "LinearAtc", "continuation", "linear_atc"]
