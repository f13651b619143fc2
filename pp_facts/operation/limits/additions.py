"""Limits and costs that one solve of a state gets on top of its problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import NO_ADDITIONS, TERM, Additions, Array
from pp_facts.kernels.views import join_records


class Terms(NamedTuple):
    """TERM `records`, each with so many of the `variables` and their `coefficients` as its entry of `lengths` says."""

    records: Array
    lengths: Array
    variables: Array
    coefficients: Array

    @classmethod
    def one(cls, variables: Array, coefficients: Array, bound: float) -> "Terms":
        """Σ coefficients·x[variables] − bound"""
        record = np.zeros(1, TERM)
        record["bound"] = bound
        return cls(record, np.array([len(variables)]), variables, coefficients)

    @classmethod
    def of_matrix(cls, matrix: Array, **fields: Array) -> "Terms":
        """A term a row."""
        records = np.zeros(len(matrix), TERM)
        for name, values in fields.items():
            records[name] = values
        is_entry = matrix != 0
        return cls(records, is_entry.sum(axis=1), np.flatnonzero(is_entry) % matrix.shape[1], matrix[is_entry])


class Extras(NamedTuple):
    """What a caller adds to a solve. The multipliers of its `limits` are written to `multipliers`.

    The first `n_local` limits and the `excesses` are as in `Additions`.
    """

    limits: Sequence[Terms] = ()
    costs: Sequence[Terms] = ()
    anchors: Array = NO_ADDITIONS.anchors
    multipliers: Array = np.zeros(0)
    n_local: int = 0
    excesses: Array = NO_ADDITIONS.excesses


def additions_of(extras: Extras, prices: Array = NO_ADDITIONS.prices, meters: Array = NO_ADDITIONS.meters) -> Additions:
    """The `meters` are those of the last of the limits, and count its terms and entries from zero."""
    limits, costs, anchors, _, n_local, excesses = extras
    if not (limits or costs or len(anchors) or len(prices)):
        return NO_ADDITIONS
    if len(meters):
        meters = meters.copy()
        meters["term"] += sum(len(terms.records) for terms in limits[:-1])
        meters["entry"] += sum(len(terms.variables) for terms in limits[:-1])
    leading_zero = Terms(NO_ADDITIONS.terms, NO_ADDITIONS.start, NO_ADDITIONS.variable, NO_ADDITIONS.coefficient)
    records, lengths, variables, coefficients = zip(leading_zero, *limits, *costs, strict=True)
    return Additions(
        terms=join_records(records),
        start=np.concatenate(lengths).cumsum(),
        variable=np.concatenate(variables),
        coefficient=np.concatenate(coefficients),
        n_local=n_local,
        excesses=excesses,
        meters=meters,
        n_limits=sum(len(terms.records) for terms in limits),
        anchors=anchors,
        prices=prices,
    )
