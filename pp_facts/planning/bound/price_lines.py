"""Lines that never exceed the candidates' prices."""

from typing import NamedTuple

import numpy as np

from pp_facts.elements.prices import bought_rating
from pp_facts.investment.cost_model import CostModel
from pp_facts.kernels.records import Array

# The first axis of the prices.
PRESENT_COST = 0
INVESTMENT = 1
# A price is read at so many ratings.
_SHARES = np.linspace(0.0, 1.0, 65)


class PriceLines(NamedTuple):
    """fixed + per_mvar·rating. Both are as (present cost or investment, candidate)."""

    fixed: Array
    per_mvar: Array


def prices_at(cost_model: CostModel, candidates: Array, ratings: Array, in_steps: bool = True) -> Array:
    """With a first axis as in `PriceLines`."""
    costs = cost_model.costs_at(np.broadcast_to(candidates, ratings.shape), ratings, in_steps)
    return np.array([costs.present, costs.investment])


def lines_below(cost_model: CostModel, candidates: Array, lowest: Array, highest: Array) -> PriceLines:
    """For the ratings from `lowest` to `highest`: each price's chord, lowered until it touches."""
    ratings = lowest + _SHARES[:, None] * (highest - lowest)
    prices = prices_at(cost_model, candidates, ratings)
    # A price in steps holds up to the rating that is sold for it.
    for group in np.unique(cost_model.group[candidates]):
        own = cost_model.group[candidates] == group
        terms = cost_model.terms_of(cost_model.catalogue.templates[group])
        ratings[:, own] = np.minimum(bought_rating(ratings[:, own], terms.smallest, terms.step), highest[own])

    span = ratings[-1] - ratings[0]
    per_mvar = np.maximum(prices[:, -1] - prices[:, 0], 0.0) / np.where(span > 0, span, np.inf)
    # No steeper than the lowest price a Mvar, so that the fixed part is not negative.
    a_mvar = np.divide(prices, ratings, out=np.full_like(prices, np.inf), where=ratings > 0)
    per_mvar = np.minimum(per_mvar, a_mvar.min(axis=1))
    return PriceLines((prices - per_mvar[:, None] * ratings).min(axis=1).clip(0.0), per_mvar)
