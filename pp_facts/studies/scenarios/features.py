"""A few numbers for each scenario, which are near one another for scenarios that load the grid alike."""

from dataclasses import dataclass

import numpy as np

from pp_facts.studies.scenarios.resolve import Resolver


@dataclass(frozen=True)
class FeatureSettings:
    # Distances survive a projection on so many random directions well enough.
    directions: int = 12
    # This bounds the memory.
    scenarios_at_once: int = 500
    # Elements of one kind tend to change together, so their total counts for more.
    weight_of_totals: float = 2.0
    # In MW: what a change counts as that is no power, such as of a price by its whole value.
    mw_of_a_doubling: float = 100.0


SETTINGS = FeatureSettings()


def scenario_features(resolver: Resolver) -> np.ndarray:
    """In MW."""
    features = np.zeros((len(resolver), SETTINGS.directions))
    for first in range(0, len(resolver), SETTINGS.scenarios_at_once):
        scenarios = np.arange(first, min(first + SETTINGS.scenarios_at_once, len(resolver)))
        for (table, column), values in sorted(resolver.values(scenarios).items()):
            as_set = resolver.as_set(table, column)
            if not column.endswith(("_mw", "_mvar")) or column.startswith("cp"):
                values = values * SETTINGS.mw_of_a_doubling / np.where(np.abs(as_set) > 0, np.abs(as_set), 1.0)
            rng = np.random.default_rng(list(f"{table}.{column}".encode()))
            directions = rng.normal(size=(len(as_set), SETTINGS.directions))
            directions += SETTINGS.weight_of_totals * rng.normal(size=SETTINGS.directions) / np.sqrt(len(as_set))
            features[scenarios] += np.einsum("se,ed->sd", np.where(np.isfinite(values), values, 0.0), directions)
    return features
