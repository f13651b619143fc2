"""A few numbers for each scenario, which are near one another for scenarios that load the grid alike."""

import numpy as np

from pp_facts.studies.scenarios.resolve import Resolver

# Distances survive a projection on so many random directions well enough.
_DIRECTIONS = 12
_SCENARIOS_AT_ONCE = 500
# Elements of one kind tend to change together, so their total counts for more.
_WEIGHT_OF_TOTALS = 2.0
# In MW: what a change counts as that is no power, such as of a price by its whole value.
_MW_OF_A_DOUBLING = 100.0


def scenario_features(resolver: Resolver) -> np.ndarray:
    """In MW."""
    features = np.zeros((len(resolver), _DIRECTIONS))
    for first in range(0, len(resolver), _SCENARIOS_AT_ONCE):
        scenarios = np.arange(first, min(first + _SCENARIOS_AT_ONCE, len(resolver)))
        for (table, column), values in sorted(resolver.values(scenarios).items()):
            as_set = resolver.as_set(table, column)
            if not column.endswith(("_mw", "_mvar")) or column.startswith("cp"):
                values = values * _MW_OF_A_DOUBLING / np.where(np.abs(as_set) > 0, np.abs(as_set), 1.0)
            rng = np.random.default_rng(list(f"{table}.{column}".encode()))
            directions = rng.normal(size=(len(as_set), _DIRECTIONS))
            directions += _WEIGHT_OF_TOTALS * rng.normal(size=_DIRECTIONS) / np.sqrt(len(as_set))
            features[scenarios] += np.einsum("se,ed->sd", np.where(np.isfinite(values), values, 0.0), directions)
    return features
