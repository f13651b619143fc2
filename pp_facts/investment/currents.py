"""The current that a series device is rated for, per unit: all that its branch may carry, and all that it does."""

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet


class RatedCurrents:
    """By branch: a device is rated for the `least` current, and where it `follows_operation` for any higher one."""

    def __init__(self, states: StateSet, by_operation: bool = False) -> None:
        rules = states.problem.rules
        assert rules.ratings is not None
        nameplate = states.grid.rated_current
        normal, emergency = rules.ratings.highest
        allowed = np.max([nameplate, *np.where(np.isfinite([normal, emergency]), [normal, emergency], 0.0)], axis=0)
        is_rated = np.isfinite(nameplate) & (not by_operation)
        self.least = np.where(is_rated, allowed, 0.0)

        after_outage = np.maximum(emergency, rules.ratings.raised_to)
        is_held = np.isfinite(normal) & (after_outage <= allowed) & (not rules.prices_violations)
        self.follows_operation = ~(is_rated & is_held)
        self.are_the_nameplates = bool((~is_rated | (is_held & np.isclose(allowed, nameplate))).all())
        # Loadings after outages are shares of this. A branch without a limit has none.
        self._limit_after_outage = np.nan_to_num(after_outage, posinf=0.0) if rules.secured is not None else None

    def after_outages(self, solution: StudySolution, branches: Array) -> Array:
        """The highest in a preventive study, whose outages are no states of their own. Zero in any other."""
        if self._limit_after_outage is None:
            return np.zeros(len(branches))
        return solution.worst_loadings.share[branches] * self._limit_after_outage[branches]
