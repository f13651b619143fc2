"""Transfer capability without an optimiser: how far can a transfer grow, at the net's own set-points?

`direction.py` says who moves for each MW. `continuation.py` follows the AC solutions (`equations.py`, `curve.py`) to
the first limit (`margins.py`) and through the nose. `linear.py` gives the quick answer of the DC power flow.
"""

from pp_facts.transfer.continuation import Continuation, continuation
from pp_facts.transfer.linear import LinearAtc, linear_atc

__all__ = ["Continuation", "LinearAtc", "continuation", "linear_atc"]
