"""Limits and costs that one solve of a state gets on top of its problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import NO_ADDITIONS, TERM, Additions, Array


class Term(NamedTuple):
    """Σ coefficients·x[variables] − bound, with the other fields of a TERM."""

    variables: Array
    coefficients: Array
    bound: float
    price: float = 0.0
    curvature: float = 0.0
    multiplier: float = 0.0


class Extras(NamedTuple):
    """What a caller adds to a solve. The multipliers of its `limits` are written to `multipliers`."""

    limits: Sequence[Term] = ()
    costs: Sequence[Term] = ()
    anchors: Array = NO_ADDITIONS.anchors
    multipliers: Array = np.zeros(0)


def additions_of(
    limits: Sequence[Term],
    costs: Sequence[Term] = (),
    anchors: Array = NO_ADDITIONS.anchors,
    prices: Array = NO_ADDITIONS.prices,
) -> Additions:
    if not (limits or costs or len(anchors) or len(prices)):
        return NO_ADDITIONS
    curved = [cost for cost in costs if cost.curvature]
    terms = [*limits, *curved, *(cost for cost in costs if not cost.curvature)]
    return Additions(
        terms=np.array([term[2:] for term in terms], TERM),
        start=np.cumsum([0, *(len(term.variables) for term in terms)]),
        variable=np.concatenate([NO_ADDITIONS.variable, *(term.variables for term in terms)]),
        coefficient=np.concatenate([NO_ADDITIONS.coefficient, *(term.coefficients for term in terms)]),
        n_limits=len(limits),
        n_bordering=len(limits) + len(curved),
        anchors=anchors,
        prices=prices,
    )
