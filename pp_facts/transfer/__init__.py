"""Transfer capability without an optimiser: continuation power flow and linear distribution factors."""

from pp_facts.transfer.continuation import Continuation, continuation
from pp_facts.transfer.linear import LinearAtc, linear_atc

__all__ = ["Continuation", "LinearAtc", "continuation", "linear_atc"]
